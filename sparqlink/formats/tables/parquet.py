"""Parquet files."""

from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from sparqlink.formats.notes import Notes
from sparqlink.formats.tables.cells import numbers
from sparqlink.formats.tables.grid import Grid
from sparqlink.formats.tables.typed import arrow_columns, typed_grid


def read_parquet(file: BinaryIO, notes: Notes) -> Grid:
    """Its columns keep their types. As in a frame, a named index of pandas comes first, and another is left out."""
    try:
        table = pq.ParquetFile(file, pre_buffer=False).read(use_threads=False)
        table.validate(full=True)
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        for each in index:
            if isinstance(each, dict) and each["name"] is not None:  # evenly spaced numbers, of which the ends are kept
                steps = range(each["start"], each["stop"], each["step"])
                table = table.add_column(0, str(each["name"]), numbers(steps)) if len(steps) == len(table) else table
        named = sorted(zip(table.column_names, table.columns, strict=True), key=lambda column: column[0] not in index)
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        mend = "it may be damaged or cut short, so write or copy it again"
        raise notes.error(f"this is not a readable Parquet file ({str(error).strip()}): {mend}") from None
    columns = []
    for name, values in named:
        if not name.startswith("__index_level_"):
            columns += arrow_columns(name, values, notes)
    if not columns:
        raise notes.error("the table has no columns")
    return typed_grid("parquet", columns, "row")
