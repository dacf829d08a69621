"""A pandas or Polars data frame as a grid, without importing either library."""

import re
from typing import Any

from sparqlink.errors import SparqlinkError
from sparqlink.execute.frames import with_index_as_columns
from sparqlink.formats.notes import Notes
from sparqlink.formats.tables.grid import Grid


def frame_grid(frame: Any) -> Grid:
    """A frame's rows below a header. Its columns keep their types, and a named pandas index comes first."""
    import pyarrow as pa

    from sparqlink.formats.tables.cells import numbered
    from sparqlink.formats.tables.typed import arrow_columns, python_columns, typed_grid

    is_pandas, notes, columns = hasattr(frame, "iloc"), Notes("the frame"), []
    frame = with_index_as_columns(frame)
    for position, name in enumerate(frame.columns):
        column = frame.iloc[:, position] if is_pandas else frame.to_series(position)
        if re.fullmatch(r"(?i)(?:u?int|float)\d\d?|bool(?:ean)?|str(?:ing)?", str(column.dtype)):
            try:
                values = pa.array(column, from_pandas=True) if is_pandas else column.to_arrow()
                chunks = values if isinstance(values, pa.ChunkedArray) else pa.chunked_array([values])
                columns += arrow_columns(str(name), chunks, notes)
                continue
            except (pa.ArrowException, UnicodeError):  # Python's own values will do, or will name the fault
                pass
        values = column.to_list()
        if is_pandas:
            values = [
                None if missing else value for value, missing in zip(values, column.isna().to_list(), strict=True)
            ]
        columns += python_columns(str(name), values, notes)
    if not columns:
        raise SparqlinkError("the frame has no columns")
    return typed_grid("frame", columns, "line", numbered(2, len(frame)))
