"""Why a pattern matches nothing: the graphs, predicates and classes that it needs, and the store lacks."""

import re
from collections.abc import Collection, Iterator
from itertools import chain, islice

import pyoxigraph as ox

from sparqlink.prefixes import COLUMN, PREFIXES, spell_iri
from sparqlink.sparql.request import Request
from sparqlink.sparql.syntax.footprint import dataset_of
from sparqlink.sparql.syntax.tree import Node
from sparqlink.storage.graphs import CATALOG, graph_term, is_empty
from sparqlink.storage.store import Store

MatchedIn = tuple[ox.NamedNode | ox.DefaultGraph | None, ...]
"""Where a pattern is matched. None stands for any graph."""
_TYPE = ox.NamedNode(f"{PREFIXES['rdf']}type")
_SAMPLE = 10_000
"""Triples in which to look for what was meant."""
_LISTED = 8


def absences(request: Request, store: Store) -> list[str]:
    """A sentence for each, from a look-up or two. What OPTIONAL, UNION, a path or a filter names may well be absent.

    Of an update only the first operation is judged, since it may write what the others read.
    """
    operation = request.tree.first("query", "operation")
    if operation is None or operation.value in ("ask", "data"):
        return []
    defaults = tuple(map(graph_term, dataset_of(operation).default))
    body = operation.first("template" if operation.value == "delete where" else "group")
    patterns = _required(body, defaults or (ox.DefaultGraph(),)) if body else ()
    return list(dict.fromkeys(cause for graphs, triples in patterns for cause in _causes(store, graphs, triples)))


def _required(node: Node, graphs: MatchedIn) -> Iterator[tuple[MatchedIn, Node]]:
    if node.kind == "triples":
        yield graphs, node
    elif node.kind == "graph":
        name, body = node.children
        yield from _required(body, (ox.NamedNode(name.value) if name.kind == "iri" else None,))
    elif node.kind in ("group", "template", "query"):
        for child in node.children:
            yield from _required(child, graphs)


def _causes(store: Store, graphs: MatchedIn, triples: Node) -> Iterator[str]:
    def quads(predicate: ox.NamedNode | None = None, value: ox.NamedNode | None = None) -> Iterator[ox.Quad]:
        found = chain.from_iterable(store.quads_for_pattern(None, predicate, value, graph) for graph in graphs)
        return islice(found, _SAMPLE)

    if next(quads(), None) is None:
        yield _empty(store, graphs[0])
        return
    place = " or ".join(map(_name, graphs))
    predicate = None
    for node in triples.children[1:]:
        iri = ox.NamedNode(node.children[0].value) if node.children[0].kind == "iri" else None
        if node.kind == "verb":
            predicate = iri
            if iri is not None and next(quads(iri), None) is None:
                known = {quad.predicate.value for quad in quads()}
                yield f"{place} has no predicate {spell_iri(iri.value)}: {_instead(iri.value, known)}"
        elif predicate == _TYPE and iri is not None and next(quads(_TYPE, iri), None) is None:
            known = {quad.object.value for quad in quads(_TYPE) if isinstance(quad.object, ox.NamedNode)}
            if known:
                yield f"{place} has nothing of the class {spell_iri(iri.value)}: {_instead(iri.value, known)}"


def _empty(store: Store, graph: ox.NamedNode | ox.DefaultGraph | None) -> str:
    names = (each.value for each in islice(store.named_graphs(), _SAMPLE) if isinstance(each, ox.NamedNode))
    named = [name for name in names if name != CATALOG and not is_empty(store, name)]
    if graph is None or (not named and is_empty(store, "")):
        return "the store is empty"
    if isinstance(graph, ox.DefaultGraph):
        return f"the default graph is empty: put the pattern in GRAPH <...> {{ }}, with one of {_listed(named)}"
    mend = _instead(graph.value, named) if named else "all of the data is in the default graph"
    return f"the graph {graph} is empty: {mend}"


def _instead(iri: str, known: Collection[str]) -> str:
    """Close spellings are judged by what follows the namespace, which would make all of them alike."""
    from difflib import get_close_matches

    by_word = {_word(each): each for each in sorted(known, reverse=True)}
    if close := get_close_matches(_word(iri), by_word, n=1, cutoff=0.65):
        return f"did you mean {spell_iri(by_word[close[0]])}?"
    tabular = iri.startswith(COLUMN) and any(each.startswith(COLUMN) for each in known)
    return f"there is {_listed(known)}" + (" (the column of ids gives no predicate)" if tabular else "")


def _word(iri: str) -> str:
    return re.split("[/#:]", iri.rstrip("/#"))[-1].lower()


def _listed(iris: Collection[str]) -> str:
    first = sorted(iris, key=lambda iri: (len(iri), iri))[:_LISTED]
    return ", ".join(sorted(map(spell_iri, first))) + (", ..." if len(iris) > _LISTED else "")


def _name(graph: ox.NamedNode | ox.DefaultGraph | None) -> str:
    return "the store" if graph is None else "the default graph" if isinstance(graph, ox.DefaultGraph) else str(graph)
