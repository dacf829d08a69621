"""A user's own table with its matches: each row with its partner, their score, the partner's values and its entity."""

from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparqlink.execute.frames import library_of
from sparqlink.formats.names import free_name
from sparqlink.formats.options import ReadOptions
from sparqlink.formats.table_files import as_frame, cells_for
from sparqlink.formats.tables.columns import ColumnCells
from sparqlink.formats.tables.record import TableRecord
from sparqlink.formats.tables.table import TableRows
from sparqlink.formats.tables.typed import one_array
from sparqlink.jobs.export.cells import Property, Values, as_columns, read_properties, with_markers
from sparqlink.jobs.export.own_rows import OwnRows, read_own_rows
from sparqlink.jobs.results import Results
from sparqlink.measures.arrays import Array, offsets, ranges, sort_order
from sparqlink.storage.columns import Column
from sparqlink.storage.columns.arrow import Strings, numbers, sort_order_of, spread, strings, take, text
from sparqlink.storage.columns.conversion import Numbering, texts_of


def rows_with_matches(results: Results, table: Any, format: str, options: dict[str, Any]) -> Any:
    """Give the rows as an Arrow table, for a file of some format."""
    rows = read_own_rows(results, table, ReadOptions.from_keywords(options))
    own = rows.table(format)
    return beside(own, *find_matches(results, rows, len(own), format))


def frame_with_matches(results: Results, frame: Any, options: dict[str, Any]) -> Any:
    """Give a frame of the same library, whose own columns and index keep their types."""
    rows = read_own_rows(results, frame, ReadOptions.from_keywords(options))
    return beside(frame, *find_matches(results, rows, len(frame), "frame"))


def beside(own: Any, repeated: Array, columns: dict[str, Any]) -> Any:
    """Take some rows of a data frame or an Arrow table, and put new columns beside them."""
    if library := library_of(own):
        added = as_frame(pa.table(columns), library)
        if library == "polars":
            return own[repeated].hstack(added)
        result, levels = own.iloc[repeated].copy(), own.columns.nlevels
        for name, column in added.items():
            result[(name, *[""] * (levels - 1)) if levels > 1 else name] = column.array
        return result
    given = own.columns if len(repeated) == len(own) else [take(one_array(each), repeated) for each in own.columns]
    names = [*own.column_names, *columns]
    return pa.Table.from_arrays([*given, *columns.values()], names, metadata=own.schema.metadata)


def find_matches(
    results: Results,
    rows: OwnRows,
    size: int,
    format: str,
    *,
    partners: bool | TableRows = True,
    taken: Collection[str] = (),
) -> tuple[Array, dict[str, Any]]:
    """Give, for each row of the result, which of the table's `size` rows it repeats, and the new columns.

    Without `partners`, there are only the columns about entities. Given their table, its cells are taken as they are,
    which spares spelling them anew from their graph. No new column has one of the `taken` names.
    """
    table = None if isinstance(partners, bool) else partners
    is_source, is_target = (rows.graph in side for side in results.sides)
    directions = [0] * is_source + [1] * (is_target and (results.symmetric or not is_source))
    only_entities = not partners or (results.has_entities and results.inputs == [rows.graph])
    graphs = [] if only_entities else list(dict.fromkeys(each for end in directions for each in results.sides[1 - end]))
    properties, links = read_properties(results.engine, [] if table else graphs), results.links
    ends = [Column(links.resources, codes) for codes in (links.source, links.target)]
    members = results.entities() if results.has_entities else ()
    others = [table.subjects] if table else [each.subjects for each in properties]
    resources = Numbering([rows.subjects, *others, *ends, *members])
    resource, taken = np.full(size, -1), {*rows.grid.headers, *taken}
    resource[rows.grid.rows] = np.where(
        rows.strangers if rows.strangers is not None else False, -1, resources.of(rows.subjects)
    )
    repeated, columns = np.arange(size), dict[str, Any]()

    if not only_entities:
        own, other = (np.concatenate([resources.of(ends[abs(end - each)]) for each in directions]) for end in (0, 1))
        scores = np.tile(links.score, len(directions))
        repeated, link = _expand(resource, own, _best_first(own, scores, resources.column(other)), len(resources))
        matched, score = np.append(other, -1)[link], np.append(scores, np.nan)[link]
        used, partner = resources.column(matched).used()
        used = np.arange(len(resources)) if used is None else used
        row = np.full(len(resources), -1)
        row[used] = np.arange(len(used))
        if table:
            own_rows = row[resources.of(table.subjects)]
            ids = partial(_ids_of_table, table, own_rows, len(used))
            cells = {
                name: partial(_cells_of_table, each, own_rows, len(used), format)
                for name, each in table.columns.items()
            }
        else:
            ids = partial(_ids, [TableRecord.of(results.engine, graph) for graph in graphs], resources.column(used))
            parts = as_columns(properties, ())
            cells = {name: partial(_cells_of_graph, own, resources, row, used, format) for name, own in parts.items()}
        with ThreadPoolExecutor(2, "sparqlink-writer") as pool:
            # A graph is read by this thread alone, which holds the store's lock.
            made = (pool.map if table else map)(lambda make: take(make(), partner), [ids, *cells.values()])
            columns[free_name("match", taken)] = texts_of(resources.column(matched))
            columns[free_name("match_id", taken)] = next(made)
            columns[free_name("match_score", taken)] = numbers(score, "float64", valid=~np.isnan(score))
            for name, values in zip(cells, made, strict=True):
                columns[free_name(f"match_{name}", {*taken, *columns})] = values
    if members:
        entity = np.arange(len(resources) + 1)
        entity[resources.of(members[0])], entity[-1] = resources.of(members[1]), -1
        sizes, own = np.bincount(resources.of(members[1]), minlength=len(resources) + 1), entity[resource[repeated]]
        columns[free_name("entity", taken)] = texts_of(resources.column(own))
        columns[free_name("entity_size", taken)] = numbers(np.maximum(sizes[own], 1), valid=own >= 0)
    return repeated, columns


def _expand(resource: Array, own: Array, order: Array, count: int) -> tuple[Array, Array]:
    """Repeat each row for each of its links, which stand in an order by their `own` ends. One without any has the
    link -1."""
    counts = np.append(np.bincount(own, minlength=count), 0)
    rows = np.repeat(np.arange(len(resource)), np.maximum(counts[resource], 1))
    link = np.full(len(rows), -1)
    link[counts[resource][rows] > 0] = order[ranges(offsets(counts)[:-1][resource], counts[resource])]
    return rows, link


def _best_first(own: Array, scores: Array, partners: Column) -> Array:
    if np.bincount(own).max(initial=0) <= 1:
        return sort_order(own)
    return sort_order_of(numbers(own), numbers(np.nan_to_num(-scores, nan=np.inf), "float64"), texts_of(partners))


def _ids(records: list[TableRecord], partners: Column) -> Strings:
    """Give each partner's id as the table that has it typed it, and null where that table has no ids."""
    found = iris = texts_of(partners)
    for record in records:
        found = pc.if_else(pc.equal(found, iris), record.ids(partners), found)
    return pc.if_else(pc.equal(found, text("")), text(None), found)


def _ids_of_table(table: TableRows, row: Array, size: int) -> Strings:
    """Give the ids of `size` partners. `row` says which of them each row of the table is, or is -1."""
    grid, place = table.grid, np.full(size, -1)
    if table.reading.id:
        place[row[row >= 0]] = np.flatnonzero(row >= 0)
    ids = take(grid.texts(grid.names.index(table.reading.id)) if table.reading.id else strings([]), place)
    return pc.if_else(pc.equal(ids, text("")), text(None), ids)


def _cells_of_table(column: ColumnCells, row: Array, size: int, format: str) -> Any:
    terms = column.cells if format in ("csv", "tsv") else column.terms()[1]  # plain text never looks at them
    if len(terms) < len(column.cells):
        terms = spread(terms, np.flatnonzero(~column.markers), len(column.cells))
    values = Values(row[column.rows], column.cells, terms)
    return cells_for(format, *values.take(np.flatnonzero(values.rows >= 0)).cells(size))


def _cells_of_graph(parts: list[Property], resources: Numbering, row: Array, used: Array, format: str) -> Any:
    texts, terms = Values.of((part, row[resources.of(part.subjects)]) for part in parts).cells(len(used))
    return cells_for(format, with_markers(texts, parts, resources.column(used)), terms)
