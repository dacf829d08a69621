"""The graph reader: how every feature reads one graph of the store."""

from __future__ import annotations

from collections.abc import Callable, Collection
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice
from typing import TYPE_CHECKING, Any

import pyoxigraph as ox

from sparqlink.storage.changes import ChangeLog
from sparqlink.storage.graphs import graph_term, is_empty
from sparqlink.storage.store import MOST_KEPT, Store

if TYPE_CHECKING:
    from sparqlink.storage.columns import Table
    from sparqlink.storage.triples import Triples

_FEW_SUBJECTS = 10_000


@dataclass(frozen=True)
class Graph:
    """One graph, read a predicate or a resource at a time. The name "" stands for the default graph.

    The caller need not know whether the triples are held as columns, cached as columns, or only in Oxigraph.
    """

    name: str
    _reading: Callable[[], AbstractContextManager[Store]]
    _scan: Callable[[Collection[str]], dict[str, Table]]
    _changes: ChangeLog

    def is_empty(self) -> bool:
        with self._reading() as store:
            return is_empty(store, self.name)

    def predicates(self) -> list[str]:
        """List the IRIs of the graph's predicates, in alphabetical order."""
        with self._reading() as store:
            mark = self._changes.marked(name := predicates_mark(self.name))
            if mark and not self._changes.written_since(mark.version, [(self.name, None)]):
                return list(mark.value)
            written = self._changes.since(mark.version, [(self.name, None)]) if mark else None
            if mark and written is not None and len(written) <= _FEW_SUBJECTS and all(s[0] == "<" for s in written):
                # A scan of a large graph takes seconds, so after a small write only its subjects are looked at.
                new = {quad.predicate.value for term in written for quad in self.about(ox.NamedNode(term[1:-1]))}
                predicates = sorted(each for each in new.union(mark.value) if self.find(each, most=1))
            else:
                predicates = store.predicates(self.name)
            self._changes.mark(name, predicates)
            return predicates

    def column(self, predicate: str) -> Table:
        """Give the triples of one predicate as the columns "subject" and "object", in no particular order."""
        return self._scan([predicate])[predicate]

    def triples(self) -> Triples:
        """Give all triples. A predicate's columns are read when first used, or among very many with all others."""
        from sparqlink.storage.triples import Triples

        every = cache(partial(self._scan, names := self.predicates()))
        read = self.column if len(names) <= MOST_KEPT else lambda predicate: every()[predicate]
        return Triples({predicate: partial(read, predicate) for predicate in names})

    def about(self, subject: ox.NamedNode | ox.BlankNode) -> list[ox.Quad]:
        """Give the statements about one resource."""
        with self._reading() as store:
            return list(store.quads_for_pattern(subject, None, None, graph_term(self.name)))

    def find(self, predicate: str | None, value: Any = None, *, most: int | None = None) -> list[ox.Quad]:
        """Give the first statements that have a predicate and a value. None stands for any."""
        with self._reading() as store:
            node = None if predicate is None else ox.NamedNode(predicate)
            return list(islice(store.quads_for_pattern(None, node, value, graph_term(self.name)), most))


def predicates_mark(graph: str) -> str:
    """Name the mark of the change log that lists a graph's predicates."""
    return f"predicates {graph}"
