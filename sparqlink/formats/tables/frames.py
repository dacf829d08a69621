"""Read a pandas or Polars data frame or an Arrow table as a grid, without importing either library."""

import re
from contextlib import suppress
from typing import Any

import pyarrow as pa

from sparqlink.execute.frames import with_index_as_columns
from sparqlink.formats.notes import Notes
from sparqlink.formats.tables.grid import Grid
from sparqlink.formats.tables.typed import TypedColumn, arrow_columns, cell_text, python_columns, typed_grid
from sparqlink.storage.columns.arrow import strings


def frame_grid(frame: Any, notes: Notes) -> Grid:
    """Its columns keep their types, and a named pandas index comes first."""
    if hasattr(frame, "iloc"):
        frame = with_index_as_columns(frame)
        columns = [each for name, column in frame.items() for each in _pandas_columns(str(name), column, notes)]
    else:
        table = _as_arrow(frame)
        named = zip(table.column_names, table.columns, strict=True)
        columns = [each for name, column in named for each in arrow_columns(name, column, notes)]
    if not columns:
        raise notes.error("it has no columns")
    return typed_grid("frame", columns, "line", lambda row: row + 2, lambda: _as_arrow(frame))


def _pandas_columns(name: str, column: Any, notes: Notes) -> list[TypedColumn]:
    if re.fullmatch(
        r"(?i)(?:u?int|float)\d\d?|bool(?:ean)?|str(?:ing)?|datetime64\[ns\]|.*\[pyarrow\]", str(column.dtype)
    ):
        with suppress(pa.ArrowException, UnicodeError):  # Python's own values will do, or will name the fault
            return arrow_columns(name, pa.array(column, from_pandas=True), notes)
    values = zip(column.to_list(), column.isna().to_list(), strict=True)
    return python_columns(name, [None if missing else value for value, missing in values], notes)


def _as_arrow(frame: Any) -> Any:
    if isinstance(frame, pa.Table):
        return frame
    is_pandas, columns = hasattr(frame, "iloc"), []
    for column in (column for _, column in frame.items()) if is_pandas else frame.get_columns():
        with suppress(pa.ArrowException, OverflowError):
            if str(column.dtype) != "Object":  # which Polars would give as pointers
                columns.append(pa.array(column, from_pandas=True) if is_pandas else column.to_arrow())
                continue
        columns.append(strings([cell_text(value) or None for value in column.to_list()]))  # values of several types
    return pa.Table.from_arrays(columns, list(map(str, frame.columns)))
