"""Warn where a predeclared prefix stands for another namespace than the endpoint's data uses."""

from contextlib import suppress

from sparqlink.formats.notes import Notes
from sparqlink.formats.remote.protocol import Client, RefusedError
from sparqlink.formats.remote.query import RemoteQuery
from sparqlink.prefixes import PREFIXES

RIVALS = {"schema": "http://schema.org/", "geo": "http://www.opengis.net/ont/geosparql#"}
"""What these prefixes mean on Wikidata, and in much other data."""


def warn_of_rivals(client: Client, query: RemoteQuery, unbound: list[str], notes: Notes) -> None:
    """For each such prefix that the query leaves undeclared, if the endpoint has its terms in the rival namespace or
    some variables were `unbound` in every row."""
    for prefix, rival in RIVALS.items():
        if not (names := query.undeclared_names(prefix)):
            continue
        found = False
        with suppress(RefusedError):  # the rows are whole, and only this advice is at stake
            found = bool(client.select(query.any_use([rival + name for name in names]), ["s"]))
        if found or unbound:
            sign = f"?{unbound[0]} has no value in any row. " if unbound else ""
            theirs = "this endpoint uses" if found else "Wikidata and others use"
            notes.warn(
                f"{sign}The query does not declare {prefix}:, so it stands for <{PREFIXES[prefix]}>, but {theirs} "
                f"<{rival}>: if that is meant, begin the query with PREFIX {prefix}: <{rival}>"
            )
