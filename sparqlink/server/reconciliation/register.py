"""The graphs that a server offers for reconciliation, and what it remembers of them until they are written."""

import threading
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import groupby
from typing import Any, TypeVar, cast

import numpy as np
import pyoxigraph as ox

from sparqlink.errors import StoppedError
from sparqlink.execution import Execution
from sparqlink.formats.names import as_iri
from sparqlink.measures.cleaners import local_name
from sparqlink.prefixes import LINK, PREFIXES, expanded
from sparqlink.server.failures import logger
from sparqlink.server.reconciliation.labels import Labels, keys_of
from sparqlink.server.reconciliation.naming import Naming, find_namings
from sparqlink.sparql.engine import Engine
from sparqlink.storage.changes import Place

TYPE = f"{PREFIXES['rdf']}type"
_SUBCLASS = f"{PREFIXES['rdfs']}subClassOf"
_DEFAULT_GRAPH = f"{LINK}default"
_MOST_PARTS = 8
"""Indexes of the resources of some types that are kept at a time."""
T = TypeVar("T")


class Register:
    """Reads only its own graphs. Callers hold the store's read lock.

    A resource without a class, such as a table's row, has its graph for a type.
    """

    def __init__(self, engine: Engine, graphs: Sequence[str]) -> None:
        self.engine, self.graphs = engine, list(dict.fromkeys(graphs))
        self._stop = threading.Event()
        """Ends the building of an index, which a request's time limit does not: the next would start it again."""
        self._memory: dict[str, tuple[int, Hashable, Any]] = {}
        self._readers = {graph: engine.graph(graph) for graph in self.graphs}
        self._lock = threading.RLock()
        self._preparing = threading.Thread(target=self._prepare, name="sparqlink-labels", daemon=True)

    def start(self) -> None:
        """Build the index before anyone asks, and log what it holds."""
        self._preparing.start()

    def close(self) -> None:
        self._stop.set()
        if self._preparing.is_alive():
            self._preparing.join()

    def _prepare(self) -> None:
        with suppress(StoppedError), self.engine.reading(execution := self._execution()):
            for graph in self.graphs:
                if names := [str(each) for each in self.namings() if each.graph == graph]:
                    logger.info("reconciling against <%s> by %s", graph or "default", ", ".join(names))
                else:
                    logger.warning("<%s> holds no names to reconcile against yet", graph or "default")
            self.labels().near(["first"], 1, execution)

    def predicates(self) -> list[str]:
        return sorted({each for graph in self._readers.values() for each in graph.predicates()})

    def namings(self) -> list[Naming]:
        def find() -> list[Naming]:
            return [each for graph in self._readers.values() for each in find_namings(graph)]

        return self._remembered("namings", None, self._places(None), find)

    def labels(self, types: Collection[str] = (), *, every: bool = False) -> Labels:
        """The names of all resources, or of those that have any or `every` one of some types."""
        namings = self.namings()
        places: list[Place] = [(each.graph, predicate) for each in namings for predicate in each.predicates]

        def build() -> Labels:
            return Labels.of([each.table(self.engine, self._execution()) for each in namings])

        def restrict(types: frozenset[str], every: bool) -> Labels:
            members = [self._members(each) for each in types]
            return whole.only(list(set.intersection(*members) if every else set.union(*members)))

        whole = self._remembered("labels", tuple(namings), places, build)
        if not types or (len(self.graphs) == 1 and {*types} == {_graph_type(self.graphs[0])}):
            return whole
        places += [*self._places(TYPE), *self._places(_SUBCLASS)]
        parts = self._remembered("parts", tuple(namings), places, lambda: lru_cache(_MOST_PARTS)(restrict))
        with self._lock:
            return parts(frozenset(types), every)

    def types(self) -> list[str]:
        """The classes, most used first, and the graphs that have none."""

        def count() -> list[str]:
            sizes, untyped = Counter[str](), []
            for graph in self.graphs:
                classes = self.engine.graph(graph, self._execution()).column(TYPE).column("object").encoded()
                counts = zip(classes.terms.tolist(), np.bincount(classes.codes).tolist(), strict=False)
                sizes.update({term[1:-1]: size for term, size in counts if size and as_iri(term)})
                untyped += [] if len(classes) else [_graph_type(graph)]
            return [*untyped, *sorted(sizes, key=lambda each: (-sizes[each], each))]

        return self._remembered("types", None, self._places(TYPE), count)

    def about(self, iri: str) -> list[ox.Quad]:
        return [quad for graph in self._readers.values() for quad in graph.about(ox.NamedNode(iri))]

    def values(self, iri: str, predicate: str) -> list[Any]:
        return [quad.object for quad in self.about(iri) if quad.predicate.value == predicate]

    def having(self, predicate: str, value: ox.NamedNode | ox.Literal, most: int | None = None) -> list[str]:
        """Give the IRIs of the first resources that have a value."""
        quads = [quad for graph in self._readers.values() for quad in graph.find(predicate, value, most=most)]
        return [quad.subject.value for quad in quads[:most] if isinstance(quad.subject, ox.NamedNode)]

    def holds(self, text: str) -> bool:
        """Whether a text is the IRI of a resource that is described here."""
        return as_iri(text) == text and bool(self.about(text))

    def names(self, iri: str) -> Iterator[str]:
        """All of a resource's names, with the one to show first."""
        for name, namings in groupby(self.namings(), lambda naming: naming.graph):
            quads = self._readers[name].about(ox.NamedNode(iri))
            yield from (text for naming in namings for text in naming.names(self._readers[name], quads))

    def name(self, iri: str) -> str:
        """Of a resource, a class or a property. One that has none is shown by the end of its IRI."""
        return next(self.names(iri), None) or local_name(iri) or iri

    def types_of(self, iri: str) -> list[str]:
        classes = {each.value for each in self.values(iri, TYPE) if isinstance(each, ox.NamedNode)}
        homes = (getattr(quad.graph_name, "value", "") for quad in self.about(iri)[:1])
        return sorted(classes) or [_graph_type(graph) for graph in homes]

    def find_predicate(self, text: str) -> str | None:
        """The property that a client means: by its IRI, its prefixed name, or its name as a person types it."""
        known = self.predicates()
        if (iri := expanded(text)) in known:
            return iri
        wanted, *keys = keys_of([text, *map(local_name, known)])
        return next((each for each, key in zip(known, keys, strict=True) if key == wanted), None)

    def _members(self, type: str) -> set[str]:
        """The resources of a class and of its subclasses, or of a graph, as terms."""
        classes, execution = [type] if as_iri(type) == type else [], self._execution()
        for known in classes:
            classes += set(self.having(_SUBCLASS, ox.NamedNode(known))).difference(classes)
        tables = [each.table(self.engine, execution) for each in self.namings() if _graph_type(each.graph) == type]
        for graph in self.graphs:
            typed = self.engine.graph(graph, execution).column(TYPE)
            tables.append(typed.where(typed.column("object").among([f"<{each}>" for each in classes])))
        return {term for table in tables for term in table.column("subject").tolist()}

    def _remembered(self, slot: str, key: Hashable, places: Collection[Place], make: Callable[[], T]) -> T:
        """What `make` gives for a key, made again only after a write to one of the places."""
        changes = self.engine.changes

        def recall() -> Any:
            version, its_key, value = self._memory.get(slot, (0, None, None))
            return value if its_key == key and not changes.written_since(version, places) else None

        if (found := recall()) is None:
            with self._lock:
                if (found := recall()) is None:
                    self._memory.pop(slot, None)  # which frees its memory for the new one
                    self._memory[slot] = changes.version, key, (found := make())
        return cast(T, found)

    def _places(self, predicate: str | None) -> list[Place]:
        return [(graph, predicate) for graph in self.graphs]

    def _execution(self) -> Execution:
        return self.engine.execution(stop=self._stop)


def _graph_type(graph: str) -> str:
    return graph or _DEFAULT_GRAPH
