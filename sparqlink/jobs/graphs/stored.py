"""What a job's graphs hold now: its pairs and clusters as the last run kept them, or else read back from the store."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from operator import eq

import numpy as np

from sparqlink.execute.oxigraph import read_solutions
from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.keys import checksum, pair_keys, pair_nodes
from sparqlink.jobs.graphs.provenance import Linkset
from sparqlink.jobs.graphs.records import select
from sparqlink.jobs.selection.pairs import ARRAYS, LINKED, LISTED, REVIEW, Pairs, number_ends
from sparqlink.measures.arrays import Array
from sparqlink.prefixes import LINK
from sparqlink.sparql.engine import Engine
from sparqlink.storage.changes import Place
from sparqlink.storage.columns import AnyColumn, Column, Numbers, Table, Terms
from sparqlink.storage.transaction import Transaction

CANONICAL = f"{LINK}canonical"
_PAIR = "?pair link:source ?source ; link:target ?target OPTIONAL { ?pair link:score ?score }"
_KEPT = ("pairs", "clusters", "entities")
_SPARE_RESOURCES = 10_000


@dataclass(frozen=True)
class Stored:
    """A job's results before a run or a decision changes them. They are read under the graph's write lock."""

    graph: str
    linkset: Linkset | None
    version: int
    """Of the change log."""
    pairs: Pairs
    """Pairs that were read back have a row for each graph that holds them, and no other state."""
    clusters: Pairs
    entities: Pairs
    """Each member with the smallest of its entity. They are not read back: all are then found anew."""
    kept: bool = False
    """Whether they were not read back."""
    has_decisions: bool = False
    """Whether the pairs' state holds the decisions as they are now."""
    strangers: dict[str, int] = field(default_factory=dict)
    """For the link, scores and review graphs, how many triples belong to none of these pairs."""

    @classmethod
    def of(cls, engine: Engine, graph: str) -> Stored:
        """Give the results to one who only reads them, with one row for each pair. What is read back is cached."""
        with engine.reading() as store:
            if found := cls.recall(engine, graph):
                return found
            linkset, table = Linkset.read(store, graph), engine.kept.get(key := f"read back {graph}")
            if table is not None:
                pairs = Pairs(table.column("source").encoded().terms, *_arrays(table))
                return cls(graph, linkset, engine.changes.version, pairs, none := Pairs.of(pairs.resources), none)
            found = replace(read := cls.read(engine, graph), pairs=read.pairs.distinct())
            if not any(found.strangers.values()):
                engine.kept.put(
                    key, _to_table(found.pairs, ARRAYS, with_resources=True), in_graphs(Graphs.of(graph).results)
                )
            return found

    @classmethod
    def recall(cls, engine: Engine, graph: str) -> Stored | None:
        """What `commit` kept, if nothing has written the graphs since."""
        with engine.reading() as store:
            linkset, version = Linkset.read(store, graph), engine.changes.version
            pairs, clusters, entities = (engine.kept.get(f"{name} {graph}") for name in _KEPT)
            entities = entities if clusters and clusters.size else clusters
            mark = engine.changes.marked(f"decisions {graph}")
            decided = mark and not engine.changes.written_since(mark.version, [(Graphs.of(graph).decisions, None)])
        if linkset is None or pairs is None or clusters is None or entities is None:
            return None
        resources = pairs.column("source").encoded().terms
        groups = Pairs.of(resources, *_arrays(clusters)), Pairs.of(resources, *_arrays(entities))
        return cls(
            graph, linkset, version, Pairs(resources, *_arrays(pairs)), *groups, kept=True, has_decisions=bool(decided)
        )

    @classmethod
    def read(cls, engine: Engine, graph: str, around: Collection[str] | None = None) -> Stored:
        """Read back all that the graphs hold, or only what has one of some IRIs at either end."""
        graphs, iris = Graphs.of(graph), " ".join(f"<{iri}>" for iri in around or ())
        starts = [""] if around is None else [f"VALUES ?{end} {{ {iris} }} LATERAL" for end in ("source", "target")]

        def query(name: str, where: str) -> str:
            ways = " UNION ".join(f"{{ {start} {{ GRAPH <{name}> {{ {where} }} }} }}" for start in starts)
            return f"SELECT ?source ?target ?score ?pair {{ {ways} }}"

        with engine.reading() as store:
            linkset, version = Linkset.read(store, graph), engine.changes.version
            link = f"?source <{linkset.policy.predicate if linkset else CANONICAL}> ?target"
            patterns = zip(graphs.results, (link, _PAIR, _PAIR, f"?source <{CANONICAL}> ?target"), strict=True)
            solutions = [select(store, query(*each)) for each in patterns]
            sizes = [store.count(name) for name in graphs.results[:3] if around is None]
        *parts, clusters = _read_pairs(graph, [read_solutions(each, engine.execution()) for each in solutions])
        triples = [len(parts[0]), *(2 * len(part) + int(np.isfinite(part.score).sum()) for part in parts[1:])]
        strangers = {name: size - own for name, size, own in zip(graphs.results, sizes, triples, strict=False)}
        read = Pairs.concat(parts), clusters, Pairs.of(clusters.resources)
        return cls(graph, linkset, version, *read, strangers=strangers)

    @property
    def is_empty(self) -> bool:
        return not (len(self.clusters) or self.pairs.count(LINKED | LISTED | REVIEW) or any(self.strangers.values()))

    def without_damaged_graphs(self) -> Stored:
        """The same, as if a scores or review graph that has strangers had been cleared."""
        graphs = Graphs.of(self.graph)
        lost = LISTED * bool(self.strangers.get(graphs.scores)) | REVIEW * bool(self.strangers.get(graphs.review))
        return replace(self, pairs=self.pairs.take(~self.pairs.has(lost))) if lost else self

    @property
    def link_checksum(self) -> int:
        """That of the links that the graph does hold. Its provenance has that of those which it should."""
        if self.kept and self.linkset:
            return self.linkset.checksum
        return checksum(pair_keys(self.graph, self.pairs.having(LINKED).ends()))

    def commit(self, engine: Engine, transaction: Transaction, pairs: Pairs, clusters: Pairs, entities: Pairs) -> bool:
        """Write the transaction that leads to these new results, and keep them for the next run or decision.

        False if they cannot be kept, because something else has written the graphs since they were read.
        """
        graphs = Graphs.of(self.graph)
        places = in_graphs(graphs.results)
        if len(pairs.resources) > 4 * len(pairs) + _SPARE_RESOURCES:
            pairs, clusters, entities = _without_unused_resources(pairs, clusters, entities)
        with engine.writing([]):
            undisturbed = not engine.changes.written_since(self.version, [*places, (graphs.decisions, None)])
            transaction.commit(engine)
            if not (self.kept and undisturbed):
                engine.changes.unmark(query_mark(self.graph))
            if undisturbed:
                tables = (
                    _to_table(pairs, ARRAYS, with_resources=True),
                    *(_to_table(each, ARRAYS[:2], with_resources=False) for each in (clusters, entities)),
                )
                for name, table in zip(_KEPT, tables, strict=True):
                    engine.kept.put(f"{name} {self.graph}", table, places, later=True)
                engine.changes.mark(f"decisions {self.graph}", None)
        return undisturbed


def query_mark(graph: str) -> str:
    """The name of the mark that says of which query and version a job's kept pairs are all the rows."""
    return f"job {graph}"


def in_graphs(graphs: Iterable[str]) -> list[Place]:
    return [(graph, None) for graph in graphs]


def _read_pairs(graph: str, tables: list[Table]) -> list[Pairs]:
    """Number the pairs of the link, scores, review and clusters graphs together, less what a job would not write."""
    resources, parts = Terms.of([]), []
    for table, state in zip(tables, (LINKED, LISTED, REVIEW, 0), strict=True):
        resources, source, target = number_ends(table, resources)
        pairs = Pairs.of(resources, source, target, state, table.column("score").numbers())
        rows = np.flatnonzero((source >= 0) & (target >= 0))
        if state & (LISTED | REVIEW):
            names = pair_nodes(pair_keys(graph, pairs.take(rows).ends())).tolist()
            rows = rows[np.fromiter(map(eq, names, table.column("pair").take(rows).tolist()), np.bool_, len(rows))]
        parts.append(pairs.take(rows).distinct())
    return [replace(part, resources=resources) for part in parts]


def _to_table(pairs: Pairs, names: Collection[str], *, with_resources: bool) -> Table:
    columns: dict[str, AnyColumn] = {name: Numbers(getattr(pairs, name)) for name in names}
    return Table(len(pairs), columns | {"source": Column(pairs.resources, pairs.source)} if with_resources else columns)


def _arrays(table: Table) -> list[Array]:
    return [column.codes if isinstance(column, Column) else column.values for column in table.columns.values()]


def _without_unused_resources(pairs: Pairs, *groups: Pairs) -> list[Pairs]:
    used = pairs.resources_of(slice(None))
    resources = Terms.of(pairs.resources.tolist(np.flatnonzero(used)))
    numbers = (np.cumsum(used) - 1).astype(np.int32)
    return [
        replace(each, resources=resources, source=numbers[each.source], target=numbers[each.target])
        for each in (pairs, *groups)
    ]
