"""Read files, frames and rdflib graphs into columns, and load those. `load`, job inputs and uploads all come this
way."""

from __future__ import annotations

import os
import sys
from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from itertools import chain, combinations
from pathlib import Path
from typing import Any, cast

import numpy as np
import pyoxigraph as ox

from sparqlink.errors import SparqlinkError
from sparqlink.execute.frames import is_frame
from sparqlink.execution import Execution
from sparqlink.formats.containers import plain_name
from sparqlink.formats.names import default_base, named_node
from sparqlink.formats.notes import LoadReport, Notes
from sparqlink.formats.ntriples import by_graph, read_ntriples
from sparqlink.formats.options import ReadOptions
from sparqlink.formats.rdf import RdfFile, as_nquads
from sparqlink.formats.rdflib_graphs import quads_of
from sparqlink.formats.sources import name_of, open_source
from sparqlink.formats.tables.adoption import adopt
from sparqlink.formats.tables.reading import Reading
from sparqlink.formats.tables.record import TableRecord
from sparqlink.formats.tables.table import TableRows
from sparqlink.indexes.steps import cores
from sparqlink.prefixes import spell_iri
from sparqlink.sparql.engine import Engine
from sparqlink.sparql.places import places_of
from sparqlink.storage.columns.conversion import Numbering, texts_of
from sparqlink.storage.graph import Graph
from sparqlink.storage.store import chunks_of
from sparqlink.storage.transaction import Transaction
from sparqlink.storage.triples import Triples, difference, ends

_FEW_ROWS = 1_000
_MOST_GRAPHS = 50


@dataclass(frozen=True)
class Source:
    """A source that has been read and found sound, and not yet written anywhere."""

    notes: Notes
    format: str
    target: str
    """The graph that it was read for, with "" for the default graph."""
    table: TableRows | None = None
    rdf: Mapping[str, tuple[Triples, int]] | None = None
    """For each graph its triples, and how many statements gave them."""
    rest: Mapping[str, list[bytes]] = field(default_factory=dict)
    """Of a dataset with very many graphs, the lines of the smaller ones, which are not worth turning into columns."""

    @property
    def graphs(self) -> Mapping[str, Triples]:
        """The triples for each graph. An empty source has its target, and a blank node's label may name a graph."""
        own = {graph: triples for graph, (triples, _) in (self.rdf or {}).items()}
        if self.rest:
            return ChainMap(own, cast(dict[str, Triples], _ReadOnDemand(self.rest)))
        return own or {self.target: self.table.triples if self.table else Triples()}

    def retype(self, name: str, type: str) -> None:
        """Give a table's column another type, unless an option has declared its own."""
        column = self.table and self.table.columns.get(name)
        if self.table and column and not column.reading.declared and column.reading.type != type:
            self.table.retype(name, type)

    @property
    def report(self) -> LoadReport:
        size = sum(count for _, count in (self.rdf or {}).values()) + sum(map(len, self.rest.values()))
        return self.notes.report(self.format, self.table.size if self.table else size)


@dataclass(frozen=True)
class _ReadOnDemand(Mapping[str, Triples]):
    lines: Mapping[str, list[bytes]]

    def __getitem__(self, graph: str) -> Triples:
        return read_ntriples(chunks_of(self.lines[graph]), Notes(""))[0]

    def __iter__(self) -> Iterator[str]:
        return iter(self.lines)

    def __len__(self) -> int:
        return len(self.lines)


def load(engine: Engine, source: Any, graph: str | None = None, *, replace: bool = False, **options: Any) -> LoadReport:
    """Add all of a source, or on an error nothing. With `replace`, its graph holds nothing else afterwards."""
    return load_together(engine, [source], graph, replace=replace, **options)[0]


def load_together(
    engine: Engine, sources: Sequence[Any], graph: str | None, *, replace: bool, **options: Any
) -> list[LoadReport]:
    """Load several sources in one transaction. They `replace` what the graph holds together."""
    return write_sources(engine, read_sources(engine, sources, graph, options, replacing=replace), replace=replace)


def read_sources(
    engine: Engine, sources: Sequence[Any], graph: str | None, options: Mapping[str, Any], *, replacing: bool = False
) -> list[Source]:
    """Read sources for a graph of a store. A later version of a table is read as the earlier one was."""
    target, settings = "" if graph is None else named_node(graph).value, ReadOptions.from_keywords(options)
    record = TableRecord.of(engine, target)
    earlier = record.predecessors(list(map(file_name, sources)), replacing=replacing)
    return [read_source(*each, target, settings, record) for each in zip(sources, earlier, strict=True)]


def read_for_query(reads: Sequence[Callable[[], Source]], query: str | None) -> list[Source]:
    """Read sources side by side, each on a thread that also builds the columns which a query names."""
    places = places_of(query, False, {}) if query else ()

    def read(source: Source) -> Source:
        for graph, predicate in places:
            if graph is not None and predicate is not None and graph not in source.rest:
                source.graphs.get(graph, Triples()).get(predicate)
        return source

    with ThreadPoolExecutor(cores(), "sparqlink-reader") as pool:
        return list(pool.map(lambda each: read(each()), reads))


def file_name(source: Any) -> str:
    return Path(source).name.encode(errors="replace").decode() if isinstance(source, str | os.PathLike) else ""


def read_source(
    source: Any,
    earlier: Reading | None,
    target: str,
    options: ReadOptions,
    record: TableRecord | None = None,
    scope: str | None = None,
    name: str | None = None,
) -> Source:
    """Read and check a path, a frame or an rdflib graph. `record` is that of the target graph in a store.

    With a `scope` the source is a job's input: all of its triples go to the target, and keep their blank nodes.
    Messages call it by its `name`, if it has another than its path.
    """
    notes = Notes(name or name_of(source))
    if "rdflib" in sys.modules and isinstance(source, sys.modules["rdflib"].Graph):
        return rdf_source(
            by_graph(as_nquads(quads_of(source, ox.DefaultGraph(), notes))), "rdflib", target, notes, scope
        )
    if not (isinstance(source, str | os.PathLike) or is_frame(source)):
        expected = "a path, an rdflib Graph or Dataset, a pandas or Polars DataFrame, or an Arrow table"
        raise SparqlinkError(f"cannot load a {type(source).__name__}: give {expected}")
    content = open_source(source, options, notes, earlier)
    if isinstance(content, RdfFile):
        return rdf_source(content.ntriples(), content.format, target, notes, scope)
    stem = plain_name(source).stem if file_name(source) else "frame"
    start = Reading("", f"{target}/" if target else default_base(stem))
    start = earlier if earlier and earlier.shares_columns(content.names) else start
    start = replace(
        start, source=file_name(source), base=named_node(options.base).value if options.base else start.base
    )
    stored = record.engine.graph(target) if record else None
    if record and stored and not record.readings and not stored.is_empty():
        start = adopt(content, stored, start, options, notes) or start
    return Source(notes, content.format, target, TableRows(content, start, options, stored, notes))


def rdf_source(
    chunks: Mapping[str, Iterable[bytes]], format: str, target: str, notes: Notes, scope: str | None
) -> Source:
    """Make a source from the N-Triples of each graph. Those of the default graph go to the target."""
    homes: dict[str, list[Iterable[bytes]]] = {}
    for graph, lines in chunks.items():
        homes.setdefault(graph if graph and scope is None else target, []).append(lines)
    rest: dict[str, list[bytes]] = {}
    if len(homes) > _MOST_GRAPHS:  # which have all been read into lists
        contents = {graph: b"".join(chain(*parts)) for graph, parts in homes.items()}
        smaller = sorted(contents, key=lambda graph: len(contents[graph]))[:-_MOST_GRAPHS]
        read_ntriples(map(contents.__getitem__, smaller), notes)  # for its errors
        rest = {graph: contents.pop(graph).split(b"\n")[:-1] for graph in smaller}
        homes = {graph: [[content]] for graph, content in contents.items()}
    graphs = {graph: read_ntriples(chain(*parts), notes, scope) for graph, parts in homes.items()}
    if format in ("rdflib", "endpoint"):
        pass
    elif not any(count for _, count in graphs.values()):
        cause = ": JSON-LD needs an @context, and plain JSON the format json" if format == "jsonld" else ""
        notes.warn(f"it holds no triples{cause}")
    elif target and "" not in chunks and scope is None:
        notes.warn(f"all of its triples are in graphs that it names itself, so none was moved to <{target}>")
    return Source(notes, format, target, rdf=graphs, rest=rest)


def write_sources(
    engine: Engine, sources: Sequence[Source], *, replace: bool, record: bool = True, execution: Execution | None = None
) -> list[LoadReport]:
    """Add sources that were read for one graph, or put them in place of what it holds, in one transaction.

    Without `record`, the catalog is not told how tables were read, which only a store that lasts has any use for.
    """
    graphs = list(dict.fromkeys(graph for source in sources for graph in source.graphs if graph not in source.rest))
    if replace and (graphs[1:] or graphs[0].startswith("_:")):
        raise SparqlinkError("the data is for several graphs, and replace takes one: DROP them, and then load it")
    transaction, tables = Transaction(), [source.table for source in sources if source.table]
    if engine.path:  # Oxigraph will need every column, and its loader waits for the last
        with ThreadPoolExecutor(cores(), "sparqlink-reader") as pool:
            for triples in (triples for source in sources for triples, _ in (source.rdf or {}).values()):
                list(pool.map(triples.get, triples))
    with engine.writing([], execution):
        for graph in graphs:
            stored = None if graph.startswith("_:") else engine.graph(graph, execution)
            whole = stored is not None and (replace or stored.is_empty())
            triples = united(sources, graph, None if whole else stored)
            own = tables * (graph == sources[0].target)
            if record and whole:
                TableRecord.of(engine, graph).replace(transaction, triples, own)
            elif stored and whole:
                transaction.rewrite(graph, stored.triples(), triples, whole=True)
            else:
                transaction.insert(graph, triples)
                if record and own:
                    TableRecord.of(engine, graph).write(transaction, own, replacing=False)
        for graph, lines in (each for source in sources for each in source.rest.items()):
            transaction.insert(graph, [] if graph in graphs else lines)
        transaction.commit(engine, execution)
    return [source.report for source in sources]


def united(sources: Sequence[Source], graph: str, stored: Graph | None = None) -> Triples:
    """Give the triples that sources have for a graph. Refuse tables that would merge different rows by a guessed id."""
    parts = [source for source in sources if graph in source.graphs]
    tables = [(source, source.table) for source in parts if source.table]
    for (other, first), (source, table) in combinations(overlapping(tables), 2):
        if not (first.reading.id_is_set and table.reading.id_is_set):
            _refuse_clash(source, first.triples, other.notes.source, "")
    for source, table in tables:
        if stored and not table.reading.id_is_set and _may_hold_rows(stored, table):
            _refuse_clash(source, stored.triples(), "the graph", "load it with replace if it is a new version; else ")
    return Triples.union([source.graphs[graph] for source in parts]) if parts[1:] else parts[0].graphs[graph]


def overlapping(tables: list[tuple[Source, TableRows]]) -> list[tuple[Source, TableRows]]:
    """Give the tables that share a row's IRI with another."""
    if not tables[1:]:
        return []
    numbering = Numbering(table.subjects for _, table in tables)
    rows = [np.unique(numbering.of(table.subjects)) for _, table in tables]
    is_shared = np.bincount(np.concatenate(rows)) > 1
    return [each for each, own in zip(tables, rows, strict=True) if is_shared[own].any()]


def _may_hold_rows(stored: Graph, table: TableRows) -> bool:
    """A few rows are looked up, which spares reading the graph's columns."""
    iris = (ox.NamedNode(term[1:-1]) for term in table.subjects.take(slice(_FEW_ROWS)).tolist())
    return len(table.subjects) > _FEW_ROWS or any(map(stored.about, iris))


def _refuse_clash(source: Source, others: Triples, other: str, advice: str) -> None:
    assert source.table
    for predicate in [name for name in source.table.triples if name in others]:
        theirs, own = difference(*(Triples({predicate: each[predicate]}) for each in (others, source.table.triples)))
        if theirs and own:
            (subjects, values), their_subjects = ends(own[predicate]), ends(theirs[predicate])[0]
            if len(rows := np.flatnonzero(np.isin(subjects.codes_in(their_subjects.terms), their_subjects.codes))):
                iri, value = (texts_of(column.take(rows[:1]))[0].as_py() for column in (subjects, values))
                id = source.table.reading.id_of(iri) or iri
                raise source.notes.error(
                    f"the id {id!r} has {value!r} for {spell_iri(predicate)}, and {other} gives it another value: "
                    f"{advice}keep the rows apart with a graph or a `base` for each table, or set the option id to "
                    "false; or set id to the column if they are the same records"
                )
