"""Graphs by their names, where "" stands for the default graph."""

from typing import Any

import pyoxigraph as ox


def graph_term(graph: str) -> ox.NamedNode | ox.DefaultGraph:
    return ox.NamedNode(graph) if graph else ox.DefaultGraph()


def in_graph(graph: str, pattern: str) -> str:
    """A SPARQL pattern that is matched in one graph."""
    return f"GRAPH <{graph}> {{ {pattern} }}" if graph else pattern


def has_match(store: ox.Store, *pattern: Any) -> bool:
    """Whether any quad has this subject, predicate, object and graph. None stands for any."""
    return next(store.quads_for_pattern(*pattern), None) is not None


def is_empty(store: ox.Store, graph: str) -> bool:
    return not has_match(store, None, None, None, graph_term(graph))
