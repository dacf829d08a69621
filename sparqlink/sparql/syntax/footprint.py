"""Which graphs and predicates an operation may read and write. None stands for any; "" is the default graph."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sparqlink.prefixes import LINK
from sparqlink.sparql.syntax.scope import fact, has_links
from sparqlink.sparql.syntax.tree import Node, bare
from sparqlink.storage.changes import Place

DATASET_OPTIONS = ("use_default_graph_as_union", "default_graph", "named_graphs")
"""pyoxigraph's options by which a query reads other graphs than its text tells."""


class Dataset(NamedTuple):
    """What the FROM, USING and WITH clauses of an operation say."""

    default: list[str]
    """The graphs that a pattern outside GRAPH reads."""
    named: list[str] | None
    """Those that GRAPH can name; None for all."""
    clauses: str
    """Its FROM or USING clauses as those of a query."""
    written: str
    """The graph that a template outside GRAPH writes."""


@fact
def dataset_of(operation: Node) -> Dataset:
    """USING replaces WITH as the dataset of the WHERE clause, but not as the graph to write."""
    using = [clause for clause in operation.all("dataset") if clause.value != "WITH"]
    written = next((clause.children[0].value for clause in operation.all("dataset") if clause.value == "WITH"), "")
    if not using:
        return Dataset([written], None, "", written)
    default, named = ([each.children[0].value for each in using if each.value == role] for role in ("FROM", "NAMED"))
    clauses = "".join(f"FROM {'NAMED ' * (each.value == 'NAMED')}{each.children[0]} " for each in using)
    return Dataset(default, named, clauses, written)


@fact
def reads(operation: Node) -> set[Place]:
    """What the WHERE clause of a query or an update operation looks at."""
    body = [child for child in operation.children if child.kind != "template"]
    found = {place for child in body for place in _places(child, dataset_of(operation).default)}
    found |= {(graph, None) for graph in corpora(operation)}
    return found | {(None, None)} if operation.value == "describe" else found


def corpora(node: Node) -> set[str]:
    """The graphs that calls of link:tfidf and link:neighbours name."""
    return _named_by(node, "tfidf", slice(2, 3)) | _named_by(node, "neighbours", slice(2, None))


def link_graphs(node: Node) -> set[str]:
    """The graphs from which calls of link:neighbours take their links."""
    return _named_by(node, "neighbours", slice(4, None))


def _named_by(node: Node, measure: str, arguments: slice) -> set[str]:
    if not has_links(node):
        return set()
    calls = [call for call in node.walk() if call.kind == "call" and call.value.removesuffix("Join") == LINK + measure]
    return {graph.value for call in calls for graph in map(bare, call.children[arguments]) if graph.kind == "iri"}


def writes(operation: Node) -> set[Place]:
    templates = operation.all("template")
    if templates:
        return {place for template in templates for place in _places(template, [dataset_of(operation).written])}
    graphs = [c.value if c.kind == "iri" else "" if c.value == "DEFAULT" else None for c in operation.children]
    if operation.value in ("load", "add", "copy"):
        graphs = graphs[1:] or [""]
    return {(graph, None) for graph in graphs}


def graphs_of(places: set[Place]) -> frozenset[str] | None:
    graphs = frozenset(graph for graph, _ in places if graph is not None)
    return None if any(graph is None for graph, _ in places) else graphs


def _places(node: Node, graphs: Sequence[str | None]) -> Iterator[Place]:
    if node.kind == "graph":
        name, body = node.children
        graphs = [name.value if name.kind == "iri" else None]
        if body.kind == "group" and not (body.children and body.children[0].kind == "triples"):
            yield graphs[0], None  # it may ask whether the graph exists
        yield from _places(body, graphs)
    elif node.kind in ("triples", "data"):
        yield from ((graph, predicate) for predicate in predicates(node) for graph in graphs)
    elif node.kind != "service":
        for child in node.children:
            yield from _places(child, graphs)


def predicates(triples: Node) -> set[str | None]:
    steps = [step for verb in triples.walk() if verb.kind == "verb" for step in verb.walk()]
    unnamed = any(step.kind == "var" or (step.kind == "path" and not step.value) for step in steps)
    # Collections, reifiers and the like stand for triples with predicates that the text does not show.
    plain = all(node.kind != "nested" or node.value == "[" for node in triples.walk()) and "~" not in str(triples)
    if unnamed or not plain or triples.kind == "data":
        return {None}
    return {step.value for step in steps if step.kind == "iri"}
