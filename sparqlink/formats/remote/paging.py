"""Fetch every row of a remote query exactly once, or fail."""

import re
from collections.abc import Iterator

import pyoxigraph as ox

from sparqlink.formats.notes import Notes
from sparqlink.formats.remote.floats import maybe_rounded, with_all_digits
from sparqlink.formats.remote.protocol import Client, RefusedError
from sparqlink.formats.remote.query import RemoteQuery
from sparqlink.formats.remote.results import Row

_SORTED_TOO_FAR = "SR353"
"""Virtuoso's error for ORDER BY with an OFFSET past its MaxSortedTopRows."""
_SMALLER = "split the query into several inputs, or load a dump"


def pages(client: Client, query: RemoteQuery, notes: Notes) -> Iterator[list[Row]]:
    """Give as many distinct rows as the endpoint counts before and afterwards.

    Each page starts where the rows received so far end, so a cap on the size of an answer loses nothing. An edit
    between two pages can hide a row and keep the count, so several pages must give the same rows a second time.
    """
    total, size = _count(client, query.count(), notes), client.endpoint.page_size
    pager, received, checksum, sizes = _Pager(client, query), 0, 0, []
    seen: set[int] = set()
    blank_nodes: list[int] = []
    while rows := pager.page(size, received):
        sizes.append((size, received))
        if len(rows) < size and received + len(rows) < total:
            size = len(rows)
            notes.add(f"the server caps its results at {size:,} rows, so the rest was fetched in pages of that size")
        received, checksum = received + len(rows), checksum + _checksum(rows)
        if not seen.isdisjoint(map(hash, rows)):
            cause = "its data changed, or it does not keep to ORDER BY and OFFSET"
            raise notes.error(f"its pages overlap, so rows would be missing: {cause}; run again, or raise page_size")
        seen.update(map(hash, rows))
        labels = {term.value for row in rows for term in row if isinstance(term, ox.BlankNode)}
        blank_nodes.append(sum(not label.startswith(client.terms.fetch) for label in labels))  # Virtuoso's last
        if received > total:
            raise notes.error(f"it counted {total:,} rows but sent more: its data changed, or it caps its counts")
        yield rows
    if (now := _count(client, query.count(), notes)) != total:
        raise notes.error(f"its data changed during the fetch, from {total:,} rows to {now:,}: run again")
    if received < total:
        cause = "the server ran out of time, or caps its results"
        raise notes.error(f"{cause}: it sent {received:,} of {total:,} rows; {_SMALLER}")
    mend, pager = f"raise page_size to {total:,}", _Pager(client, query)
    if sizes[1:] and checksum != sum(_checksum(pager.page(*each)) for each in sizes):
        raise notes.error(f"its data changed during the fetch, or its answers vary by themselves: run again, or {mend}")
    if sum(map(bool, blank_nodes)) > 1 and sum(blank_nodes) > _count(client, query.count_blank_nodes(), notes):
        cause = "a blank node is on two pages, and would become two nodes"
        raise notes.error(f"{cause}: {mend}, or select the values behind it with a property path")


def _checksum(rows: list[Row]) -> int:
    """Sum the rows, without the labels of blank nodes, which may differ from one answer to the next."""
    return sum(hash(re.sub(r"_:\w+", "", " ".join(map(str, row)))) for row in rows)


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


def _count(client: Client, query: str, notes: Notes) -> int:
    match client.select(query):
        case [(ox.Literal(value=digits),)] if re.fullmatch("[0-9]{1,18}", digits):
            return int(digits)
        case [] | [(None,)]:
            cause = "which is how some servers say that they ran out of time"
            raise notes.error(f"it answers a COUNT query with no number at all, {cause}: {_SMALLER}")
    raise notes.error("it does not answer a COUNT query with a number, so a fetch could not be checked")
