"""Write an Arrow table as CSV, TSV, XLSX, Parquet or JSON, or into a data frame."""

import json
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparqlink.execute.frames import import_library
from sparqlink.formats.names import free_name
from sparqlink.formats.sheet_cells import as_strings, term_cells
from sparqlink.formats.spreadsheets import FORMULA, HARMLESS
from sparqlink.measures.arrays import Mask
from sparqlink.storage.columns import Table
from sparqlink.storage.columns.arrow import (
    Strings,
    as_buffer,
    booleans,
    joined,
    matching,
    replaced,
    signs_in,
    starts_of,
    strings,
    text,
    where,
)
from sparqlink.storage.columns.conversion import as_text, as_values, terms_of

_ABSENT = object()
_ROWS = 1 << 16


def cells_for(format: str, texts: Strings, terms: Strings) -> Any:
    """Give a column's cells as they were typed, or as numbers and dates where a format has those and nothing is lost.

    A cell without a term is empty, says n/a or the like, or has several values.
    """
    if format in ("csv", "tsv"):
        return texts
    if format == "xlsx":
        return term_cells(texts, terms)
    if (values := as_values(terms)) is None:
        return texts
    nonzero = pc.and_(terms.is_valid(), booleans(~matching(terms, '"?-?0(?:".*)?')))
    merges = pa.types.is_floating(values.type) and len(texts.filter(nonzero).unique()) > len(
        values.filter(nonzero).unique()
    )
    return texts if merges else values  # as the codes 250.1 and 250.10 would


def write_table(table: Any, output: BinaryIO, format: str, check: Callable[[], None], delimiter: str = ",") -> int:
    """Write all rows, and count them. `check` is called from time to time."""
    if format == "parquet":
        import pyarrow.parquet as pq

        pq.write_table(_with_distinct_names(table), output)
    elif format == "xlsx":
        from sparqlink.formats.workbook_files import write_workbook

        write_workbook(table, output, check)
    elif format in ("json", "jsonl"):
        _write_json(_with_distinct_names(table), output, format, check)
    else:
        header = pa.Table.from_arrays([strings([name]) for name in table.column_names], table.column_names)
        batches = header, *(table.slice(start, _ROWS) for start in range(0, len(table), _ROWS))
        with ThreadPoolExecutor(2, "sparqlink-writer") as pool:
            for lines in pool.map(partial(delimited_lines, delimiter="\t" if format == "tsv" else delimiter), batches):
                check()
                output.write(as_buffer(lines))
    return len(table)


def as_frame(table: Any, library: str) -> Any:
    module, table = import_library(library), _with_distinct_names(table)
    if library == "polars":
        return module.from_arrow(table)
    nullable = {pa.int64(): module.Int64Dtype(), pa.bool_(): module.BooleanDtype()}  # or a gap would make floats
    return table.to_pandas(types_mapper=nullable.get, date_as_object=False)


def result_frame(rows: Table, library: str) -> Any:
    """Convert the rows of a query. A column whose values share no native type holds their text."""
    terms = {name: terms_of(column.encoded()) for name, column in rows.columns.items()}
    values = {name: as_values(each) for name, each in terms.items()}
    return as_frame(
        pa.table({name: as_text(terms[name]) if each is None else each for name, each in values.items()}), library
    )


def delimited_lines(batch: Any, delimiter: str, end: str = "\r\n") -> Strings:
    """Spell each row as a line of CSV, in which no cell can run as a formula."""
    columns = [as_strings(column) for column in batch.columns]
    # A spreadsheet that splits at semicolons must not find the start of a formula within one of our cells.
    risky = np.zeros(len(batch), np.bool_)
    for cells in (cells for cells in columns if signs_in(cells, ";")):
        risky |= matching(cells, rf'(?s).*;"*{FORMULA}.*')
    for at, cells in enumerate(columns):
        if not pa.types.is_primitive(batch.columns[at].type):
            cells = replaced(cells, _formulas(cells), lambda own: joined("'", own))
        needs = (
            risky | matching(cells, rf'(?s).*["\r\n\x{{{ord(delimiter):x}}}].*')
            if signs_in(cells, f'"\r\n{delimiter}')
            else risky
        )
        columns[at] = replaced(cells, needs, lambda own: joined('"', pc.replace_substring(own, '"', '""'), '"'))
    return joined(pc.binary_join_element_wise(*columns, text(delimiter)), end)


def _formulas(cells: Strings) -> Mask:
    """Find the cells that a spreadsheet would run. The first byte of most shows that they are not among them."""
    starts = starts_of(cells)
    initials = np.append(np.frombuffer(as_buffer(cells), np.uint8), np.uint8(0))[starts[:-1] - starts[0]]
    found = np.asarray((initials < ord("0")) | (initials > ord("z")) | (initials == ord("=")) | (initials == ord("@")))
    found[found] = ~matching(where(cells, found), HARMLESS)
    found[found] = matching(where(cells, found), f"(?s){FORMULA}.*")
    return found


def _write_json(table: Any, output: BinaryIO, format: str, check: Callable[[], None]) -> None:
    """Write an object for each row. What JSON has no type for is text."""

    def values(column: Any) -> list[Any]:
        if isinstance(kind := column.type, pa.JsonType):
            return [_ABSENT if text is None else json.loads(text) for text in column.to_pylist()]
        texts = as_strings(column).to_pylist()
        if pa.types.is_integer(kind) or pa.types.is_boolean(kind) or pa.types.is_nested(kind):
            return list(column.to_pylist(maps_as_pydicts="strict"))
        return [
            float(each) if each and pa.types.is_floating(kind) and "n" not in each else each or None for each in texts
        ]

    output.write(b"[" * (format == "json"))
    for start in range(0, len(table), _ROWS):
        check()
        rows = zip(*map(values, table.slice(start, _ROWS).columns), strict=True)
        objects = (
            {key: each for key, each in zip(table.column_names, row, strict=True) if each is not _ABSENT}
            for row in rows
        )
        lines = [json.dumps(each, ensure_ascii=False, default=str) for each in objects]
        output.write(
            (("," * bool(start) + "\n" + ",\n".join(lines)) if format == "json" else "\n".join([*lines, ""])).encode()
        )
    output.write(b"\n]\n" * (format == "json"))


def _with_distinct_names(table: Any) -> Any:
    names: dict[str, None] = {}
    for number, name in enumerate(table.column_names, 1):
        names[free_name(name or f"column_{number}", names)] = None
    return table if list(names) == table.column_names else table.rename_columns(list(names))
