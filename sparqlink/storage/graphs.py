"""Graphs by their names, where "" stands for the default graph."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pyoxigraph as ox

from sparqlink.prefixes import LINK

if TYPE_CHECKING:
    from sparqlink.storage.store import Store

CATALOG = f"{LINK}catalog"
"""The graph in which a store describes its jobs, and how its tables were read."""
SUBJECT, OBJECT = "subject", "object"
"""The columns that hold the triples of one predicate."""


def graph_term(graph: str) -> ox.NamedNode | ox.DefaultGraph:
    return ox.NamedNode(graph) if graph else ox.DefaultGraph()


def in_graph(graph: str, pattern: str) -> str:
    """Wrap a SPARQL pattern so that it is matched in one graph."""
    return f"GRAPH <{graph}> {{ {pattern} }}" if graph else pattern


def as_trig(graph: str, lines: bytes) -> bytes:
    """Wrap triples in a block of TriG. The graph may also be the label of a blank node."""
    name = graph if graph.startswith("_:") else graph and f"GRAPH <{graph}>"
    return b"%b {\n%b}\n" % (name.encode(), lines)


def has_match(store: Store, *pattern: Any) -> bool:
    """Tell whether any quad has this subject, predicate, object and graph. None stands for any."""
    return next(store.quads_for_pattern(*pattern), None) is not None


def is_empty(store: Store, graph: str) -> bool:
    return not has_match(store, None, None, None, graph_term(graph))
