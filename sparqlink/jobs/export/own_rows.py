"""A user's table that is to get its matches: which resource each row is, and its cells as they were given."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from sparqlink.errors import SparqlinkError, counted
from sparqlink.execute.frames import is_frame
from sparqlink.formats.loading import file_name
from sparqlink.formats.names import default_base, named_node
from sparqlink.formats.notes import Notes
from sparqlink.formats.options import ReadOptions
from sparqlink.formats.rdf import RdfFile
from sparqlink.formats.sheet_cells import as_strings
from sparqlink.formats.sources import name_of, open_source
from sparqlink.formats.table_files import cells_for
from sparqlink.formats.tables import adoption, ids
from sparqlink.formats.tables.agreement import agreement
from sparqlink.formats.tables.columns import ColumnCells
from sparqlink.formats.tables.grid import Grid
from sparqlink.formats.tables.reading import Reading
from sparqlink.formats.tables.record import TableRecord, readings_of_file
from sparqlink.formats.tables.types import Typing
from sparqlink.jobs.results import Results
from sparqlink.measures.arrays import Mask
from sparqlink.sparql.engine import Engine
from sparqlink.storage.columns import Column
from sparqlink.storage.columns.arrow import Strings, spread
from sparqlink.storage.columns.conversion import united
from sparqlink.storage.graph import Graph


@dataclass(frozen=True)
class OwnRows:
    """A table, with the graph that holds it and the reading under which it does."""

    grid: Grid
    graph: str
    reading: Reading
    subjects: Column
    """The IRI of each row of the grid."""
    options: ReadOptions
    strangers: Mask | None = None
    """The rows that must not get the matches of their IRI."""

    def table(self, format: str) -> Any:
        """Give all rows, the empty ones of a frame included, for a file of some format."""
        grid = self.grid
        if grid.as_json and format in ("json", "jsonl"):
            return grid.as_json()
        own = (
            grid.own()
            if grid.own
            else pa.Table.from_arrays(list(map(grid.texts, range(len(grid.names)))), grid.headers)
        )
        if grid.format in ("frame", "parquet") or grid.format == format == "xlsx":
            return own
        headers = own.column_names if grid.layout.has_header else grid.names
        texts = [as_strings(column) for column in own.columns]
        if format in ("csv", "tsv") or (grid.layout.delimiter and format != "xlsx"):
            return pa.Table.from_arrays(texts, headers)
        return pa.Table.from_arrays(list(map(cells_for, [format] * len(texts), texts, self._terms(len(own)))), headers)

    def _terms(self, size: int) -> Iterator[Strings]:
        grid = self.grid
        columns = [
            ColumnCells(name, *grid.values(at), grid.types.get(at), self.options.date_format)
            for at, name in enumerate(grid.names)
        ]
        typing = Typing(columns, grid, self.options, Notes("", quiet=True))
        for at, column in enumerate(columns):
            earlier = self.reading.columns.get(column.name)
            if not (grid.has_lists(at) or (earlier and earlier.separator)):
                typing.choose(
                    column, None, earlier if earlier and (earlier.declared or earlier.type != "text") else None
                )
            rows, terms = column.terms()
            yield spread(terms, grid.rows[rows], size)


def read_own_rows(results: Results, table: Any, options: ReadOptions) -> OwnRows:
    """Read a table as the job did. Refuse one that no graph of the job's sides holds."""
    if not (isinstance(table, str | os.PathLike) or is_frame(table)):
        raise SparqlinkError(
            f"onto takes a path, a pandas or Polars DataFrame or an Arrow table, not a {type(table).__name__}"
        )
    records, notes = [TableRecord.of(results.engine, graph) for graph in results.inputs], Notes(name_of(table))
    named = [each for record in records for each in record.readings if each.source == file_name(table)]
    grid = open_source(table, options, notes, named[0] if named else None)
    if isinstance(grid, RdfFile):
        raise notes.error("this is RDF, and matches go onto a table: export merged RDF instead")
    graph, reading = _choose(results, records, grid, options, file_name(table), notes)
    subjects, has_repeated = ids.name_rows(grid, reading, graph, Notes("", quiet=True))
    if has_repeated and not reading.has_repeated:  # as in an export that has a row for each of a resource's matches
        subjects = _with_copies(grid, subjects, replace(reading, id_is_set=True), graph)
    is_version = options.id is None or any(reading in record.readings for record in records)
    return OwnRows(grid, graph.name, reading, subjects, options, _strangers(grid, subjects, graph, is_version, notes))


def check_destination(engine: Engine, table: Any, file: Any) -> None:
    """Refuse to write over a table that the store has read, unless that is the `table` which gets its matches.

    A workbook is refused even then, since it would lose its other sheets, its formulas and its formats.
    """
    path = Path(file)
    if isinstance(table, str | os.PathLike) and Path(table).is_file() and path.samefile(table):
        if path.suffix.lower() in (".xlsx", ".xlsm"):
            raise SparqlinkError(f"{file} would lose its other sheets, formulas and formats: write to another file")
        return
    for reading in readings_of_file(engine, file_name(path)):
        names = None
        with suppress(SparqlinkError):
            names = getattr(open_source(path, ReadOptions(), Notes("", quiet=True), reading), "names", None)
        if names == list(reading.names):
            raise SparqlinkError(f"this would overwrite the input {file}: choose another name")


def _choose(
    results: Results, records: list[TableRecord], grid: Grid, options: ReadOptions, name: str, notes: Notes
) -> tuple[Graph, Reading]:
    """Take the reading under which a graph has most of the table's cells."""
    graphs = {record.graph: results.engine.graph(record.graph) for record in records}
    ways = [
        (graphs[each.graph], reading)
        for each in records
        for reading in _readings(each, graphs[each.graph], grid, options, notes)
    ]
    fits = [(adoption.fit(grid, reading, graph), reading.source == name) for graph, reading in ways]
    fitting = [way for way, fit in zip(ways, fits, strict=True) if fit == max(fits) and (fit[0] or not len(grid))]
    if not fitting:
        known = " or ".join(f"<{graph}>" if graph else "the default graph" for graph in graphs)
        found = f"its rows are not those of {known}, which" if known else "no graph describes the resources that"
        raise notes.error(f"{found} <{results.graph}> links: give a table that the job has read, or run it again")
    (graph, reading), *others = fitting
    if len(grid) and (
        twin := next((each for each in others if each[0] != graph and each[1].base != reading.base), None)
    ):
        found = f"it fits both <{graph.name}> and <{twin[0].name}>"
        if options.id is not None and not reading.shares_columns(grid.names):
            raise notes.error(f"{found}: set the option base to {reading.base} or {twin[1].base}")
        notes.warn(f"{found}, and was taken for the first: for the second, set the option base to {twin[1].base}")
    return graph, reading


def _readings(record: TableRecord, graph: Graph, grid: Grid, options: ReadOptions, notes: Notes) -> list[Reading]:
    """List a graph's readings as far as the options leave them open, or without a record, the possible ones."""
    base = options.base and named_node(options.base).value
    id = grid.names[grid.position_of(options.id, "id", notes)] if isinstance(options.id, str) else None
    if record.readings:
        own = [each for each in record.readings if not base or each.iri_of("0") == replace(each, base=base).iri_of("0")]
        if options.id is None:  # a column that holds the rows' own IRIs, as a query gives them, serves too
            return own + [replace(each, id=grid.names[0], id_is_set=True) for each in own if _has_iris(grid)]
        return [each if each.id == id else replace(each, id=id, id_is_set=bool(id), has_repeated=False) for each in own]
    columns = [*sorted(grid.names, key=lambda name: name != "id"), None] if options.id is None else [id]
    bases = (
        [base]
        if base
        else list(dict.fromkeys([*adoption.bases_in(graph), f"{graph.name}/" if graph.name else default_base("frame")]))
    )
    return list(adoption.possible_readings(grid, graph, Reading("", "", id_is_set=id is not None), columns, bases))


def _with_copies(grid: Grid, subjects: Column, by_id: Reading, graph: Graph) -> Column:
    """Let a row that repeats an id stand for the same resource, if the graph has all of its cells there."""
    shared, _ = ids.name_rows(grid, by_id, None, Notes("", quiet=True))
    both = united([subjects, shared])
    codes, others = both.codes[: len(grid)].copy(), both.codes[len(grid) :]
    rows = np.flatnonzero(codes != others)
    known, _, other, _ = agreement(grid.take(rows), shared.take(rows), graph)
    rows = rows[known & (other == 0)]
    codes[rows] = others[rows]
    return Column(both.terms, codes)


def _has_iris(grid: Grid) -> bool:
    return len(grid) > 0 and ":" in grid.texts(0)[0].as_py()


def _strangers(grid: Grid, subjects: Column, graph: Graph, is_version: bool, notes: Notes) -> Mask:
    """Find the rows whose IRI the graph has for what looks like another record, and warn of all that it lacks.

    A table that only cites the ids, and so is no version of the graph's own, may differ from it as it likes.
    """
    known, same, other, example = agreement(grid, subjects, graph)
    strangers, start = (other > same) & is_version, f"the graph <{graph.name or 'default'}>"
    advice = "if the table has changed, run the job on it again"
    if len(rows := np.flatnonzero(~known | strangers)):
        found = f"{counted(len(rows), 'row')}, such as that on {grid.place} {grid.line_of(rows[0])}"
        notes.warn(f"{start} lacks {found}, so they have no match: {advice}")
    if len(rows := np.flatnonzero((other > 0) & ~strangers)):
        found = f"another {grid.names[example[rows[0]]]} than that on {grid.place} {grid.line_of(rows[0])}"
        notes.warn(f"{start} has {found}, so matches may be stale: {advice}")
    return strangers
