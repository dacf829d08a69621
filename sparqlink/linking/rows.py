"""The tables that `link` and `dedupe` give. A `form` is a file's format, or "pandas", "polars" or "arrow"."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparqlink.execute.frames import import_library, index_labels, is_frame, library_of, with_index_as_columns
from sparqlink.formats.loading import file_name
from sparqlink.formats.names import free_name
from sparqlink.formats.options import ReadOptions
from sparqlink.formats.sheet_cells import as_strings
from sparqlink.formats.table_files import as_frame
from sparqlink.formats.tables.reading import Reading
from sparqlink.jobs.export.merged import Merger, Names, merged_records
from sparqlink.jobs.export.onto import beside, find_matches
from sparqlink.jobs.export.own_rows import OwnRows
from sparqlink.jobs.listings import scored_links
from sparqlink.linking.linkage import Linkage
from sparqlink.storage.columns.arrow import concatenated, strings
from sparqlink.storage.columns.conversion import texts_of

_LIBRARIES = ("pandas", "polars", "arrow")


def matched_rows(linkage: Linkage, form: str) -> Any:
    """Give the first source's rows with their matches, or for RDF the links."""
    if not linkage.sources[0].table:
        return _links(linkage, form)
    rows, own = _own(linkage, 0, form)
    with linkage.engine.reading():
        repeated, columns = find_matches(
            linkage.results, rows, len(own), _format(form), partners=linkage.sources[1].table or True
        )
    if is_frame(linkage.given[1]):
        match, match_id = list(columns)[:2]
        columns[match_id] = _labels(linkage, columns[match], columns[match_id])
    return _in(form, beside(own, repeated, columns))


def entity_rows(linkage: Linkage, form: str, *, with_source: bool) -> Any:
    """Give the rows of all sources with their entities, or for RDF the links."""
    if not all(source.table for source in linkage.sources):
        return _links(linkage, form)
    tables, parts = [_own(linkage, at, form) for at in range(len(linkage.sources))], []
    taken = {name for rows, _ in tables for name in rows.grid.headers}
    for (rows, own), label in zip(tables, _source_labels(linkage.given), strict=True):
        with linkage.engine.reading():
            repeated, added = find_matches(linkage.results, rows, len(own), _format(form), partners=False, taken=taken)
        if with_source:
            added = {free_name("source", taken): pa.repeat(label, len(own)), **added}
        parts.append(_in(form, beside(own, repeated, added)))
    return _stacked(parts, list(added), form) if parts[1:] else parts[0]


def merged_rows(linkage: Linkage, form: str, policy: object, *, origins: bool) -> Any:
    """Give one record for each entity."""
    linkage.record_tables()
    with linkage.engine.reading():
        rows = [source.table.subjects for source in linkage.sources if source.table]
        merger = Merger.read(linkage.results, with_objects=False, rows=rows)
        return _in(form, merged_records(merger, _format(form), policy, origins=origins, names=_row_names(linkage)))


def _own(linkage: Linkage, at: int, form: str) -> tuple[OwnRows, Any]:
    """Give a source's rows, and its cells: the frame itself if it is of the form asked for, or else an Arrow table."""
    table, given = linkage.sources[at].table, linkage.given[at]
    assert table
    options = ReadOptions.from_keywords(linkage.options)
    is_json = all(source.table and source.table.grid.as_json for source in linkage.sources) or not linkage.pooled
    grid = table.grid if is_json else replace(table.grid, as_json=None)  # or its columns could not be stacked
    rows = OwnRows(grid, linkage.graphs[at], table.reading, table.subjects, options)
    is_own = (library_of(given) or "arrow") == form and is_frame(given)
    return rows, given if is_own else rows.table(_format(form))


def _id_column(reading: Reading) -> str | None:
    """Name the column of ids, unless it is one of data that only stands in for them."""
    return reading.id if reading.id_is_set or not reading.id_is_value else None


def _labels(linkage: Linkage, matches: Any, ids: Any) -> Any:
    """Give each partner's id in the type that its frame has, or in a frame without ids its index label."""
    table, frame = linkage.sources[1].table, linkage.given[1]
    assert table
    id_column, found = _id_column(table.reading), pc.index_in(matches, texts_of(table.subjects))
    rows = pa.array(np.arange(len(frame))[table.grid.rows]).take(found)
    try:
        if id_column:
            column = table.grid.names.index(id_column)
            frame = with_index_as_columns(frame)
            cells = frame.iloc[:, column] if hasattr(frame, "iloc") else frame[:, column] if library_of(frame) else None
            return (frame.column(column) if cells is None else pa.chunked_array(cells)).take(rows)
        return rows if (labels := index_labels(frame)) is None else pa.array(labels).take(rows)
    except (pa.ArrowInvalid, pa.ArrowTypeError):  # they are of several types
        return ids if id_column else pa.array(map(str, index_labels(frame)), pa.string()).take(rows)


def _links(linkage: Linkage, form: str) -> Any:
    links = list(scored_links(linkage.engine, linkage.results.graph))
    kinds = {"source": pa.string(), "predicate": pa.string(), "target": pa.string(), "score": pa.float64()}
    return _in(form, pa.table({n: pa.array([getattr(each, n) for each in links], kind) for n, kind in kinds.items()}))


def _source_labels(given: Any) -> list[Any]:
    """Call files by their names, or their paths if those repeat, and frames by their places in the list."""
    names = list(map(file_name, given))
    if all(names) and len({*names}) == len(names):
        return names
    return [str(each) if file_name(each) else str(at) if any(names) else at for at, each in enumerate(given)]


def _row_names(linkage: Linkage) -> Names:
    """Call each row of a table without ids by its index label, its position or its line, where its IRI says nothing."""
    iris, names = [], list[str]()
    for given, source, label in zip(linkage.given, linkage.sources, _source_labels(linkage.given), strict=True):
        if (table := source.table) and not _id_column(table.reading):
            grid, start = table.grid, f"{label}: " * (len(linkage.given) > 1)
            if is_frame(given):
                own = grid.rows if (labels := index_labels(given)) is None else labels[grid.rows]
            else:
                own = [f"{grid.place} {grid.line_of(row)}" for row in range(len(grid))]
            iris.append(texts_of(table.subjects))
            names += [f"{start}{each}" for each in own]
    return concatenated(iris), strings(names)


def _stacked(parts: list[Any], last: list[str], form: str) -> Any:
    """Put tables under each other. A column that a table lacks is empty there, and the `last` ones stay last."""
    if form in ("pandas", "polars"):
        options = {"how": "diagonal_relaxed"} if form == "polars" else {}
        whole = import_library(form).concat(parts, **options)
        return whole[sorted(whole.columns, key=lambda name: (name[0] if isinstance(name, tuple) else name) in last)]
    columns: dict[tuple[str, int], dict[int, Any]] = {}
    for at, part in enumerate(parts):
        for place, name in enumerate(part.column_names):
            columns.setdefault((name, part.column_names[:place].count(name)), {})[at] = part.column(place)
    keys, arrays = sorted(columns, key=lambda key: key[0] in last), []
    for own in map(columns.__getitem__, keys):
        if len({each.type for each in own.values()}) > 1:
            own = {at: pa.chunked_array([as_strings(each)]) for at, each in own.items()}
        kind = next(iter(own.values())).type
        chunks = [own[at].chunks if at in own else [pa.nulls(len(part), kind)] for at, part in enumerate(parts)]
        arrays.append(pa.chunked_array([chunk for each in chunks for chunk in each], kind))
    return pa.Table.from_arrays(arrays, [name for name, _ in keys])


def _format(form: str) -> str:
    return "frame" if form in _LIBRARIES else form


def _in(form: str, table: Any) -> Any:
    return as_frame(table, form) if form in ("pandas", "polars") and isinstance(table, pa.Table) else table
