"""Parquet files."""

from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from sparqlink.formats.notes import Notes
from sparqlink.formats.tables.cells import numbers
from sparqlink.formats.tables.grid import Grid
from sparqlink.formats.tables.typed import arrow_columns, typed_grid


def read_parquet(file: BinaryIO, notes: Notes) -> Grid:
    """Its columns keep their types. As in a frame, those of pandas's index come first."""
    table, index = read_arrow(file, notes)
    columns = []
    for name, values in sorted(zip(table.column_names, table.columns, strict=True), key=lambda c: c[0] not in index):
        columns += arrow_columns(name, values, notes)
    if not columns:
        raise notes.error("the table has no columns")
    return typed_grid("parquet", columns, "row")


def read_arrow(file: BinaryIO, notes: Notes) -> tuple[Any, list[str]]:
    """The file's table, and its columns that were a named index of pandas. Any other index is left out."""
    try:
        table = pq.ParquetFile(file, pre_buffer=False).read(use_threads=False)
        table.validate(full=True)
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        names = [each for each in index if isinstance(each, str)]
        for each in index:
            if isinstance(each, dict) and each["name"] is not None:  # evenly spaced numbers, of which the ends are kept
                steps = range(each["start"], each["stop"], each["step"])
                table = table.add_column(0, str(each["name"]), numbers(steps)) if len(steps) == len(table) else table
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        mend = "it may be damaged or cut short, so write or copy it again"
        raise notes.error(f"this is not a readable Parquet file ({str(error).strip()}): {mend}") from None
    named = [at for at, name in enumerate(table.column_names) if not name.startswith("__index_level_")]
    return table.select(named).replace_schema_metadata(), names
