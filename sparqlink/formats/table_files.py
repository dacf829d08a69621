"""Write a table, which comes as Arrow tables of some rows each: as CSV, TSV, XLSX or Parquet, or into a data frame."""

from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from itertools import chain
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from sparqlink.execute.frames import import_library
from sparqlink.formats.tables.cells import Strings, as_buffer, joined, matching, strings, text
from sparqlink.formats.tables.grid import cell_text

_FORMULA = r"^(?:[\s\pZ]*[-=+@\x{ff0b}\x{ff0d}\x{ff1d}\x{ff20}]|[\t\r\n])"
_HARMLESS = r" *(?:-|[-+][0-9.,]+(?:[eE][-+]?[0-9]+)?%?) *"
"""What begins like a formula, and is only a number or a dash."""
_ROWS = 1 << 14


def write_table(batches: Iterable[Any], output: BinaryIO, format: str, check: Callable[[], None]) -> int:
    """There is at least one batch, all have the same columns, and `check` is called at each. Counts the rows."""
    written = 0

    def counted(most: int) -> Iterator[Any]:
        nonlocal written
        for batch in batches:
            check()
            written += len(batch)
            yield from (batch.slice(start, most) for start in range(0, max(len(batch), 1), most))

    if format == "parquet":
        _write_parquet(counted(16 * _ROWS), output)
    elif format == "xlsx":
        from sparqlink.formats.workbook_files import write_workbook

        write_workbook(counted(_ROWS), output)
    else:
        _write_delimited(counted(_ROWS), output, "\t" if format == "tsv" else ",")
    return written


def as_frame(batches: Iterable[Any], library: str) -> Any:
    module = import_library(library)
    table = pa.concat_tables(map(_with_distinct_names, batches))
    if library == "polars":
        return module.from_arrow(table)
    nullable = {pa.int64(): module.Int64Dtype(), pa.bool_(): module.BooleanDtype()}  # or a gap would make floats
    return table.to_pandas(types_mapper=nullable.get, date_as_object=False)


def as_strings(column: Any) -> Strings:
    """A column of any type as text, with "" for null."""
    kind, types = column.type, pa.types
    plain = types.is_string, types.is_large_string, types.is_string_view, types.is_integer, types.is_floating
    if types.is_dictionary(kind):
        return as_strings(column.cast(kind.value_type))
    if any(test(kind) for test in (*plain, types.is_boolean, types.is_date32, types.is_decimal)):
        texts = column.cast(pa.string())
        if types.is_floating(kind):
            texts = pc.if_else(pc.is_nan(column), text(""), texts)
        return (texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts).fill_null(text(""))
    values = column.to_pylist()
    return strings(["; ".join(map(cell_text, each)) if isinstance(each, list) else cell_text(each) for each in values])


def _write_delimited(batches: Iterator[Any], output: BinaryIO, delimiter: str) -> None:
    first = next(batches)
    header = pa.Table.from_arrays([strings([name]) for name in first.column_names], first.column_names)
    for batch in chain([header, first], batches):
        columns = [as_strings(column) for column in batch.columns]
        contents = [bytes(as_buffer(cells)) for cells in columns]
        # A spreadsheet that splits at semicolons must not find the start of a formula within one of our cells.
        risks = [
            pc.match_substring_regex(cells, rf';"*{_FORMULA[1:]}')
            for cells, content in zip(columns, contents, strict=True)
            if b";" in content
        ]
        risky = reduce(pc.or_, risks) if any(risk.true_count for risk in risks) else None
        for at, (column, content) in enumerate(zip(batch.columns, contents, strict=True)):
            cells = columns[at] if pa.types.is_primitive(column.type) else _as_text_cells(columns[at])
            if risky is not None or any(sign in content for sign in f'"\r\n{delimiter}'.encode()):
                needed = pc.match_substring_regex(cells, f'["\r\n{delimiter}]')
                quoted = joined('"', pc.replace_substring(cells, '"', '""'), '"')
                cells = pc.if_else(needed if risky is None else pc.or_(needed, risky), quoted, cells)
            columns[at] = cells
        output.write(as_buffer(joined(pc.binary_join_element_wise(*columns, text(delimiter)), "\r\n")))


def _as_text_cells(cells: Strings) -> Strings:
    """With an apostrophe before what a spreadsheet would run as a formula."""
    if not (formulas := pc.match_substring_regex(cells, _FORMULA)).true_count:
        return cells
    return pc.if_else(pc.and_not(formulas, matching(cells, _HARMLESS)), joined("'", cells), cells)


def _write_parquet(batches: Iterator[Any], output: BinaryIO) -> None:
    import pyarrow.parquet as pq

    first = _with_distinct_names(next(batches))
    with pq.ParquetWriter(output, first.schema) as writer:
        for batch in chain([first], batches):
            writer.write_table(batch.rename_columns(first.column_names))


def _with_distinct_names(table: Any) -> Any:
    """Only columns without a header can share one."""
    return table.rename_columns([name or f"column_{number}" for number, name in enumerate(table.column_names, 1)])
