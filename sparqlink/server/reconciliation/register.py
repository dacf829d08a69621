"""The graphs that a server offers for reconciliation, and what it remembers of them until they are written."""

import threading
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import islice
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
from sparqlink.storage.graphs import graph_term, has_match
from sparqlink.storage.store import Store

TYPE = f"{PREFIXES['rdf']}type"
_SUBCLASS = f"{PREFIXES['rdfs']}subClassOf"
_DEFAULT_GRAPH = f"{LINK}default"
_MOST_PARTS = 8
"""Indexes of the resources of some types that are kept at a time."""
_FEW_SUBJECTS = 10_000
T = TypeVar("T")


class Register:
    """Reads only its own graphs. Callers hold the store's read lock, and pass the store.

    A resource without a class, such as a table's row, has its graph for a type.
    """

    def __init__(self, engine: Engine, graphs: Sequence[str]) -> None:
        self.engine, self.graphs = engine, list(dict.fromkeys(graphs))
        self._stop = threading.Event()
        """Ends the building of an index, which a request's time limit does not: the next would start it again."""
        self._memory: dict[str, tuple[int, Hashable, Any]] = {}
        self._predicates: dict[str, tuple[int, frozenset[str]]] = {}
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
        with suppress(StoppedError), self.engine.reading(execution := self._execution()) as store:
            for graph in self.graphs:
                if names := [str(each) for each in self.namings(store) if each.graph == graph]:
                    logger.info("reconciling against <%s> by %s", graph or "default", ", ".join(names))
                else:
                    logger.warning("<%s> holds no names to reconcile against yet", graph or "default")
            self.labels(store).near(["first"], 1, execution)

    def predicates(self, store: Store) -> list[str]:
        return sorted({each for graph in self.graphs for each in self._predicates_of(store, graph)})

    def namings(self, store: Store) -> list[Naming]:
        def find() -> list[Naming]:
            return [
                each for graph in self.graphs for each in find_namings(store, graph, self._predicates_of(store, graph))
            ]

        return self._remembered("namings", None, self._places(None), find)

    def labels(self, store: Store, types: Collection[str] = (), *, every: bool = False) -> Labels:
        """The names of all resources, or of those that have any or `every` one of some types."""
        namings = self.namings(store)
        places: list[Place] = [(each.graph, predicate) for each in namings for predicate in each.predicates]

        def build() -> Labels:
            return Labels.of([each.table(self.engine, self._execution()) for each in namings])

        def restrict(types: frozenset[str], every: bool) -> Labels:
            members = [self._members(store, each) for each in types]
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

    def quads(self, store: Store, subject: str | None, predicate: str | None, value: Any = None) -> Iterator[ox.Quad]:
        nodes = [None if iri is None else ox.NamedNode(iri) for iri in (subject, predicate)]
        for graph in self.graphs:
            yield from store.quads_for_pattern(nodes[0], nodes[1], value, graph_term(graph))

    def holds(self, store: Store, text: str) -> bool:
        """Whether a text is the IRI of a resource that is described here."""
        return as_iri(text) == text and any(True for _ in islice(self.quads(store, text, None), 1))

    def names(self, store: Store, iri: str) -> Iterator[str]:
        """All of a resource's names, with the one to show first."""
        return (name for naming in self.namings(store) for name in naming.names(store, ox.NamedNode(iri)))

    def name(self, store: Store, iri: str) -> str:
        """Of a resource, a class or a property. One that has none is shown by the end of its IRI."""
        return next(self.names(store, iri), None) or local_name(iri) or iri

    def types_of(self, store: Store, iri: str) -> list[str]:
        classes = {quad.object.value for quad in self.quads(store, iri, TYPE) if isinstance(quad.object, ox.NamedNode)}
        homes = (getattr(quad.graph_name, "value", "") for quad in islice(self.quads(store, iri, None), 1))
        return sorted(classes) or [_graph_type(graph) for graph in homes]

    def find_predicate(self, store: Store, text: str) -> str | None:
        """The property that a client means: by its IRI, its prefixed name, or its name as a person types it."""
        known = self.predicates(store)
        if (iri := expanded(text)) in known:
            return iri
        wanted, *keys = keys_of([text, *map(local_name, known)])
        return next((each for each, key in zip(known, keys, strict=True) if key == wanted), None)

    def _members(self, store: Store, type: str) -> set[str]:
        """The resources of a class and of its subclasses, or of a graph, as terms."""
        classes, execution = [type] if as_iri(type) == type else [], self._execution()
        for known in classes:
            below = (quad.subject for quad in self.quads(store, None, _SUBCLASS, ox.NamedNode(known)))
            classes += {each.value for each in below if isinstance(each, ox.NamedNode)}.difference(classes)
        tables = [each.table(self.engine, execution) for each in self.namings(store) if _graph_type(each.graph) == type]
        for graph in self.graphs:
            typed = self.engine.graph(graph, execution).column(TYPE)
            tables.append(typed.where(typed.column("object").among([f"<{each}>" for each in classes])))
        return {term for table in tables for term in table.column("subject").tolist()}

    def _predicates_of(self, store: Store, graph: str) -> frozenset[str]:
        """After a small write, only the subjects written are looked at, since a scan of a graph takes seconds."""
        with self._lock:
            version, known = self._predicates.get(graph, (None, frozenset()))
            changed = None if version is None else self.engine.changes.since(version, [(graph, None)])
            if changed is not None and not changed:
                return known
            if changed is not None and len(changed) <= _FEW_SUBJECTS and all(map(as_iri, changed)):
                place = graph_term(graph)
                nodes = [ox.NamedNode(term[1:-1]) for term in changed]
                known |= {q.predicate.value for node in nodes for q in store.quads_for_pattern(node, None, None, place)}
                known = frozenset(p for p in known if has_match(store, None, ox.NamedNode(p), None, place))
            else:
                known = frozenset(self.engine.graph(graph).predicates())
            self._predicates[graph] = self.engine.changes.version, known
            return known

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
