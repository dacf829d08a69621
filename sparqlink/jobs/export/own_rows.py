"""A user's table as it was given: the cells that a reader sees, and the same cells untouched."""

import csv
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparqlink.errors import SparqlinkError
from sparqlink.execute.frames import is_frame, with_index_as_columns
from sparqlink.formats.containers import open_bytes
from sparqlink.formats.decoding import decode
from sparqlink.formats.names import column_names
from sparqlink.formats.notes import Notes
from sparqlink.formats.options import ReadOptions
from sparqlink.formats.replay import Replay
from sparqlink.formats.sources import open_source
from sparqlink.formats.tables.blocks import ROWS, Block, blocks_below
from sparqlink.formats.tables.cells import all_match, is_filled, strings
from sparqlink.formats.tables.frames import frame_grid
from sparqlink.formats.tables.grid import Grid, Row, cell_text, split_header
from sparqlink.measures.arrays import Array
from sparqlink.storage.columns.arrow import as_numpy

_SHEET_TYPES = {
    r"0|-?[1-9]\d{0,14}": pa.int64(),
    r"-?(?:0|[1-9]\d{0,14})(?:\.\d{1,15})?": pa.float64(),
    r"\d{4}-\d\d-\d\d": pa.date32(),
    r"\d{4}-\d\d-\d\d(?:T\d\d:\d\d:\d\d(?:\.\d+)?)?": pa.timestamp("us"),
    "true|false": pa.bool_(),
}


@dataclass(frozen=True)
class OwnRows:
    """A table's rows, numbered from 0. `blocks` are those from which the reader makes triples."""

    source: Any
    options: ReadOptions
    notes: Notes
    grid: Grid
    header: Row
    blocks: Replay[Block]

    @property
    def names(self) -> list[str]:
        """What follows `col:` in each column's predicate."""
        return column_names(self.header[1])

    @property
    def is_typed(self) -> bool:
        """Whether the source has values with types of their own, and rows that are empty."""
        return self.grid.format in ("frame", "parquet")

    def positions(self) -> Array:
        """The number of each row of the blocks."""
        if not self.is_typed:
            return np.arange(sum(map(len, self.blocks)))
        lines = np.concatenate([np.empty(0, np.int64), *(as_numpy(block.lines) for block in self.blocks)])
        return np.asarray(lines - (2 if self.grid.format == "frame" else 1))

    def batches(self, format: str) -> Iterator[Any]:
        """All rows as Arrow tables, at least one, for a file of some format."""
        if self.is_typed:
            table = _frame_table(self.source) if self.grid.format == "frame" else _parquet_table(self.source)
            yield from (table.slice(start, ROWS) for start in range(0, max(len(table), 1), ROWS))
            return
        headers = self.header[1] if self.header[0] or self.grid.header else self.names
        wants_types = format == "xlsx" or (self.grid.delimiter is None and format not in ("csv", "tsv"))
        types = [self._type(at) if wants_types else None for at in range(len(headers))]
        restore = _restorer(self) if self.grid.delimiter else lambda _, columns: columns
        headers = [each[0].as_py() for each in restore([self.header[0]], [strings([name]) for name in headers])]
        empty = [] if any(True for _ in self.blocks) else [Block(strings([]), [strings([])] * len(headers))]
        for block in empty or self.blocks:
            columns = restore(block.lines.to_pylist(), [block.texts(at) for at in range(len(headers))])
            typed = zip(columns, map(block.texts, range(len(headers))), types, strict=True)
            yield pa.Table.from_arrays([_cast(cells, type) if type else own for own, cells, type in typed], headers)

    def _type(self, position: int) -> Any:
        """The type that a column's cells can take with no loss, as a spreadsheet would hold them."""
        if self.grid.stated_type(position, self.header[0]) == "text":
            return None
        columns = [block.values(position)[1] for block in self.blocks]
        if any(pa.types.is_list(block.columns[position].type) for block in self.blocks) or not any(map(len, columns)):
            return None
        for pattern, type in _SHEET_TYPES.items():
            with suppress(pa.ArrowInvalid):
                if all(all_match(cells, pattern) and cells.cast(type) is not None for cells in columns):
                    long = type == pa.float64() and not all(all_match(cells, r"-?0?\.?0*.{0,16}") for cells in columns)
                    return None if long else type
        return None


@contextmanager
def open_rows(source: Any, options: ReadOptions) -> Iterator[OwnRows]:
    if is_frame(source):
        yield _rows_of(source, frame_grid(source), options, Notes("the frame"))
        return
    if not isinstance(source, str | os.PathLike):
        raise SparqlinkError(f"onto takes a path, or a pandas or Polars DataFrame, not a {type(source).__name__}")
    with open_source(source, options, notes := Notes(str(source))) as grid:
        if not isinstance(grid, Grid):
            raise notes.error("this is RDF, and matches go onto a table: export merged RDF instead")
        yield _rows_of(source, grid, options, notes)


def _rows_of(source: Any, grid: Grid, options: ReadOptions, notes: Notes) -> OwnRows:
    header = grid.header or split_header(grid, options.header_line, notes)

    def read() -> Iterator[Block]:
        return filter(len, blocks_below(grid, header, notes))

    return OwnRows(source, options, notes, grid, header, Replay(read, lambda block: block.nbytes))


def _cast(cells: Any, type: Any) -> Any:
    return pc.if_else(is_filled(cells), cells, strings([None])[0]).cast(type)


def _restorer(rows: OwnRows) -> Callable[[list[int], list[Any]], list[Any]]:
    """The reader trims cells. This gives them their spaces back, for rows that come in the order of their lines."""
    padded = _padded_records(rows)
    line, record = next(padded, (np.inf, []))

    def restore(lines: list[int], columns: list[Any]) -> list[Any]:
        nonlocal line, record
        if not lines or line > lines[-1]:
            return columns
        places, cells = {each: place for place, each in enumerate(lines)}, [each.to_pylist() for each in columns]
        while line <= lines[-1]:
            if (place := places.get(int(line))) is not None:
                for column, cell in zip(cells, record, strict=False):
                    column[place] = cell if cell.strip() == column[place] else column[place]
            line, record = next(padded, (np.inf, []))
        return [strings(column) for column in cells]

    return restore


def _padded_records(rows: OwnRows) -> Iterator[tuple[float, list[str]]]:
    """The line and cells of each record of a delimited file in which a cell begins or ends with white space."""
    if not Path(rows.source).is_file():
        return  # a pipe can be read only once
    delimiter = str(rows.grid.delimiter)
    edge, space = rf'(?:^|$|[\r\n"]|\x{{{ord(delimiter):x}}})', r"[ \pZ\v\f]" if delimiter == "\t" else r"[\t\pZ\v\f]"
    pattern = rf'{edge}{space}|{space}{edge}|(?:^|\x{{{ord(delimiter):x}}})"[\r\n]|[\r\n]"\x{{{ord(delimiter):x}}}'
    with open_bytes(rows.source) as file, suppress(csv.Error):
        content = decode(file, Notes("", quiet=True), rows.options.encoding)
        lines = content.open()
        chunks = iter(lambda: lines.read(1 << 22) + lines.readline(), "")
        if not any(pc.match_substring_regex(strings([chunk]), pattern).true_count for chunk in chunks):
            return
        reader, line = csv.reader(content.open(), delimiter=delimiter), 1
        for record in reader:
            if record != list(map(str.strip, record)):
                yield line, record
            line = reader.line_num + 1


def _frame_table(frame: Any) -> Any:
    if not hasattr(frame, "iloc"):
        return frame.to_arrow()
    frame, columns = with_index_as_columns(frame), []
    for _, column in frame.items():
        try:
            columns.append(pa.array(column, from_pandas=True))
        except (pa.ArrowException, OverflowError):  # values of several types
            columns.append(strings([cell_text(value) or None for value in column.to_list()]))
    return pa.Table.from_arrays(columns, list(map(str, frame.columns)))


def _parquet_table(path: str | os.PathLike[str]) -> Any:
    from sparqlink.formats.tables.parquet import read_arrow

    with open_bytes(path) as file:
        return read_arrow(file, Notes(str(path)))[0]
