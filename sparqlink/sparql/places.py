"""Tell which graphs and predicates Oxigraph needs for a text, so that it is filled with no others."""

from collections.abc import Collection, Mapping
from typing import Any

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError
from sparqlink.prefixes import PREFIXES
from sparqlink.sparql.syntax import footprint
from sparqlink.sparql.syntax.parse import parse
from sparqlink.storage.changes import ANYWHERE, Place


def places_of(text: str, update: bool, options: Mapping[str, Any]) -> Collection[Place]:
    """Give the places that a query may read, or that an update may read or write."""
    prefixes = PREFIXES | (options.get("prefixes") or {})
    try:
        tree = parse(text, update=update, prefixes=prefixes, base_iri=options.get("base_iri"))
    except (SparqlinkError, RecursionError):  # Oxigraph may still take it
        return [ANYWHERE]
    places: set[Place] = set()
    for operation in tree.all("operation") if update else tree.children[-1:]:
        places |= footprint.reads(operation) | (footprint.writes(operation) if update else set())
        if operation.value in ("add", "copy"):  # whose source neither names
            places.add(ANYWHERE)
    chosen = options.keys() & footprint.DATASET_OPTIONS
    if chosen == {"default_graph"} and isinstance(default := options["default_graph"], ox.NamedNode | ox.DefaultGraph):
        return places | {(getattr(default, "value", ""), predicate) for _, predicate in places}
    return {(None, predicate) for _, predicate in places} if chosen else places
