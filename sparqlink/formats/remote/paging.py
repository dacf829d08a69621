"""Fetch every row of a remote query exactly once, or fail."""

import re
from collections.abc import Iterator

from sparqlink.formats.notes import Notes
from sparqlink.formats.remote.floats import maybe_rounded, with_all_digits
from sparqlink.formats.remote.protocol import Client, RefusedError
from sparqlink.formats.remote.query import RemoteQuery
from sparqlink.formats.remote.results import Cell, Row
from sparqlink.formats.remote.terms import holds_in_every_answer

_SORTED_TOO_FAR = "SR353"
"""Virtuoso's error for ORDER BY with an OFFSET past its MaxSortedTopRows."""
_SMALLER = "split the query into several inputs, or load a dump"


def pages(client: Client, query: RemoteQuery, notes: Notes) -> Iterator[list[Row]]:
    """As many distinct rows as the endpoint counts before and afterwards.

    Each page starts where the rows received so far end, so a cap on the size of an answer loses nothing.
    """
    total, size = _count(client, query, notes), client.endpoint.page_size
    pager, received = _Pager(client, query), 0
    seen: set[int] = set()
    while rows := pager.page(size, received):
        if len(rows) < size and received + len(rows) < total:
            size = len(rows)
            notes.add(f"the server caps its results at {size:,} rows, so the rest was fetched in pages of that size")
        received += len(rows)
        digests = {hash(row) for row in rows if all(map(holds_in_every_answer, row))}
        if not seen.isdisjoint(digests):
            cause = "its data changed, or it does not keep to ORDER BY and OFFSET"
            raise notes.error(f"its pages overlap, so rows would be missing: {cause}; run again, or raise page_size")
        seen |= digests
        if received > total:
            raise notes.error(f"it counted {total:,} rows but sent more: its data changed, or it caps its counts")
        yield rows
    if (now := _count(client, query, notes)) != total:
        raise notes.error(f"its data changed during the fetch, from {total:,} rows to {now:,}: run again")
    if received < total:
        cause = "the server ran out of time, or caps its results"
        raise notes.error(f"{cause}: it sent {received:,} of {total:,} rows; {_SMALLER}")


class _Pager:
    """Asks for pages, in the form that this server has turned out to need."""

    def __init__(self, client: Client, query: RemoteQuery) -> None:
        self._client, self._query = client, query
        self._nested = False
        self._spelled: list[int] = []

    def page(self, size: int, offset: int) -> list[Row]:
        while True:
            text, variables = self._query.page(size, offset, self._spelled, nested=self._nested)
            try:
                rows = self._client.select(text, variables)
            except RefusedError as error:
                if self._nested or _SORTED_TOO_FAR not in str(error):
                    raise
                self._nested = True
                continue
            if more := maybe_rounded(rows, len(self._query.variables)).difference(self._spelled):
                self._spelled += sorted(more)
            else:
                return [with_all_digits(row, self._spelled) for row in rows] if self._spelled else rows


def _count(client: Client, query: RemoteQuery, notes: Notes) -> int:
    match client.select(query.count()):
        case [(Cell("literal", digits),)] if re.fullmatch("[0-9]{1,18}", digits):
            return int(digits)
        case [] | [(None,)]:
            cause = "which is how some servers say that they ran out of time"
            raise notes.error(f"it answers a COUNT query with no number at all, {cause}: {_SMALLER}")
    raise notes.error("it does not answer a COUNT query with a number, so a fetch could not be checked")
