"""The pairs that a job's graphs hold at one resource, looked up without reading the rest."""

from collections.abc import Collection, Iterable, Iterator

import pyoxigraph as ox

from sparqlink.jobs.graphs.records import Record, subjects
from sparqlink.storage.store import Store

_ENDS = ("link:source", "link:target")


def pairs_at(
    store: Store, graph: str, predicate: str, companions: Collection[str], iri: str, ends: Iterable[int] = (0, 1)
) -> Iterator[tuple[str, str]]:
    """The links of a graph, and the pairs of some of its companions, that have `iri` as source (0) or target (1).

    A pair comes once for each graph that holds it.
    """
    node = ox.NamedNode(iri)
    for end in ends:
        source, target = (None, node) if end else (node, None)
        for quad in store.quads_for_pattern(source, ox.NamedNode(predicate), target, ox.NamedNode(graph)):
            if isinstance(quad.subject, ox.NamedNode) and isinstance(quad.object, ox.NamedNode):
                yield quad.subject.value, quad.object.value
        for home in companions:
            for name in subjects(store, home, _ENDS[end], node):
                first, second = map(Record(store, home, name).get, _ENDS)
                if first and second:
                    yield first, second
