"""The rows below a table's header, many at a time and column by column."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import islice
from typing import Any, Self

import pyarrow as pa
import pyarrow.compute as pc

from sparqlink.formats.notes import Notes
from sparqlink.formats.tables.cells import Mask, Strings, is_filled, numbered, numbers, strings, text
from sparqlink.formats.tables.grid import Grid, Row, body

ROWS = 1 << 16


@dataclass(frozen=True)
class Block:
    """Consecutive rows. A column holds trimmed strings, with "" for an empty cell, or lists of such strings."""

    lines: Any
    """The line on which each row starts."""
    columns: list[Any]

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def nbytes(self) -> int:
        return sum(column.nbytes for column in (self.lines, *self.columns))

    def filter(self, mask: Mask) -> Self:
        if not mask.false_count:
            return self
        return type(self)(self.lines.filter(mask), [column.filter(mask) for column in self.columns])

    def texts(self, position: int) -> Strings:
        """A string for each row, also where the column holds lists."""
        column = self.columns[position]
        return pc.binary_join(column, text("; ")) if pa.types.is_list(column.type) else column

    def values(self, position: int, separator: str | None = None) -> tuple[Any, Strings]:
        """The values of a column that are not empty, after the row of each. A list or a split cell has several."""
        rows, cells = numbered(0, len(self)), self.columns[position]
        if pa.types.is_list(cells.type):
            rows, cells = pc.list_parent_indices(cells), cells.flatten()
        if separator:
            parts = pc.split_pattern(cells, separator)
            rows, cells = rows.take(pc.list_parent_indices(parts)), pc.utf8_trim_whitespace(parts.flatten())
        filled = is_filled(cells)
        return (rows.filter(filled), cells.filter(filled)) if filled.false_count else (rows, cells)

    def without_empty_rows(self) -> Self:
        return self.filter(reduce(pc.or_, (is_filled(self.texts(at)) for at in range(len(self.columns)))))


def blocks_of(rows: Iterable[Row]) -> Iterator[Block]:
    """From rows that are equally wide."""
    remaining = iter(rows)
    while batch := list(islice(remaining, ROWS)):
        columns = [strings([cells[at] for _, cells in batch]) for at in range(len(batch[0][1]))]
        yield Block(numbers([line for line, _ in batch]), columns)


def blocks_below(grid: Grid, header: Row, notes: Notes) -> Iterator[Block]:
    return grid.blocks(header) if grid.blocks else blocks_of(body(grid.rows(), header, notes))
