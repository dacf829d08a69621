"""The graph reader: how every feature reads one graph of the store."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pyoxigraph as ox

from sparqlink.storage.graphs import graph_term, in_graph

if TYPE_CHECKING:
    from sparqlink.storage.columns import Table


@dataclass(frozen=True)
class Graph:
    """One graph, read a predicate or a resource at a time. The name "" stands for the default graph."""

    name: str
    _reading: Callable[[], AbstractContextManager[ox.Store]]
    _scan: Callable[[str], Table]

    def predicates(self) -> list[str]:
        """Give the IRIs of the graph's predicates."""
        with self._reading() as store:
            rows = store.query(f"SELECT DISTINCT ?p {{ {in_graph(self.name, '?s ?p ?o')} }}")
            assert isinstance(rows, ox.QuerySolutions)
            return sorted(row[0].value for row in rows)

    def column(self, predicate: str) -> Table:
        """Give the triples of one predicate as the columns "subject" and "object", in no particular order."""
        return self._scan(predicate)

    def about(self, subject: ox.NamedNode | ox.BlankNode) -> list[ox.Quad]:
        """Give the statements about one resource."""
        with self._reading() as store:
            return list(store.quads_for_pattern(subject, None, None, graph_term(self.name)))
