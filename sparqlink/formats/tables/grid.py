"""A grid of cells: what every reader of tables gives, before rows are named and columns typed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparqlink.errors import suggest
from sparqlink.formats.names import column_name, column_names
from sparqlink.formats.notes import Notes
from sparqlink.formats.tables.reading import Layout
from sparqlink.measures.arrays import Array
from sparqlink.storage.columns.arrow import Strings, as_numpy, numbers, sizes, text, where

NO_VALUE = "(?i:n/?a|n\\.a\\.|<na>|na[nt]|null|none|nil|\\\\N|[-\u2013\u2014?.]|#[A-Z/0]+[!?]?)"
"""What programs and people write for a missing number or date. It is read both by `re` and by RE2."""


@dataclass(frozen=True)
class Grid:
    """The rows below a table's header that are not empty."""

    format: str
    headers: list[str]
    """As the source has them. They are all empty if it has none."""
    columns: list[Any]
    """Each holds trimmed strings, with "" for an empty cell, or lists of such strings."""
    rows: Array
    """The number of each row among those of `own`."""
    own: Callable[[], Any] | None
    """Gives the source as an Arrow table, with its spaces and its types, and perhaps with empty rows. JSON has none."""
    line: Callable[[int], int]
    """Gives the line on which a row of `own` starts."""
    place: str = "line"
    """What a message calls that."""
    types: dict[int, str] = field(default_factory=dict)
    """The columns, by position, whose type the source itself states: number, boolean, text, geometry, text or date."""
    layout: Layout = field(default_factory=Layout)
    as_json: Callable[[], Any] | None = None
    """Gives the rows of a JSON file with a column of JSON for each key, which is null where a row lacks the key."""

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def names(self) -> list[str]:
        """What follows `col:` in each column's predicate."""
        return column_names(self.headers)

    def take(self, rows: Array) -> Self:
        return replace(self, columns=[column.take(numbers(rows)) for column in self.columns], rows=self.rows[rows])

    def position_of(self, header: str, option: str, notes: Notes) -> int:
        """Find the column that an option names."""
        name = column_name(header.removeprefix("col:"))
        if name not in self.names:
            raise notes.error(f"the option {option} names no column with {header!r}: {suggest(name, self.names)}")
        return self.names.index(name)

    def line_of(self, row: int) -> int:
        return self.line(int(self.rows[row]))

    def has_lists(self, position: int) -> bool:
        return bool(pa.types.is_large_list(self.columns[position].type))

    def texts(self, position: int) -> Strings:
        """Give a string for each row, also where the column holds lists."""
        column = self.columns[position]
        return pc.binary_join(column, text("; ")) if self.has_lists(position) else column

    def values(self, position: int, separator: str | None = None) -> tuple[Array, Strings]:
        """Give the values of a column that are not empty, after the row of each. A list or a split cell has several."""
        rows, cells = np.arange(len(self), dtype=np.int32), self.columns[position]
        if self.has_lists(position):
            rows, cells = rows[as_numpy(pc.list_parent_indices(cells))], cells.flatten()
        if separator:
            parts = pc.split_pattern(cells, separator)
            rows, cells = rows[as_numpy(pc.list_parent_indices(parts))], trimmed(parts.flatten())
        filled = sizes(cells) > 0
        return rows if filled.all() else rows[filled], where(cells, filled)


def trimmed(cells: Strings) -> Strings:
    """Take the white space from both ends. Most columns have none, and are then not copied."""
    starts = np.frombuffer(cells.buffers()[1], np.int64, len(cells) + 1, 8 * cells.offset) if len(cells) else None
    if starts is None or starts[0] == starts[-1]:
        return cells
    data = np.frombuffer(cells.buffers()[2], np.uint8)
    ends = (data.take(places, mode="clip").view(np.int8) for places in (starts[:-1], starts[1:] - 1))
    return pc.utf8_trim_whitespace(cells) if any((signs <= ord(" ")).any() for signs in ends) else cells


def filled_rows(columns: list[Any], headers: Sequence[str] = ()) -> Array:
    """Find the rows that are not empty, and do not repeat a header of several cells, as files put end to end do."""
    filled, repeats = np.zeros(len(columns[0]), np.bool_), np.full(len(columns[0]), sum(map(bool, headers)) > 1)
    for column in columns:
        filled |= filled.all() or sizes(column) > 0
    for column, header in zip(columns, headers, strict=False):
        repeats &= repeats.any() and as_numpy(pc.equal(column, text(header.strip())))
    return np.flatnonzero(filled & ~repeats)


def rows_of(columns: list[Any], rows: Array) -> list[Any]:
    """Pick some rows, which are given in their order."""
    return [column if len(column) == len(rows) else column.take(numbers(rows)) for column in columns]
