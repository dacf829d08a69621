"""The pairs that a search finds, as a sorted list of partners for each of some left values."""

from typing import NamedTuple

import numpy as np

from sparqlink.measures.arrays import Array, Floats, Positions, offsets, ranges, run_starts, sort_order

Table = tuple[Positions, Positions, Array]
"""The left, the right and the value of each pair."""


class Matches(NamedTuple):
    left: Positions
    """Each left value that has partners, once, in any order."""
    counts: Positions
    """How many each has."""
    right: Array
    """Those partners end to end, each list rising or, from a search for the nearest, best first."""
    value: Floats

    @classmethod
    def of(cls, left: Positions, right: Positions, value: Floats) -> "Matches":
        """From pairs in any order."""
        keys = left * (int(right.max(initial=0)) + 1)
        keys += right
        if (keys[1:] < keys[:-1]).any():
            order = sort_order(keys)
            left, right, value = left.take(order), right.take(order), value.take(order)
        starts = run_starts(left)
        return cls(left[starts[:-1]], np.diff(starts), right, value)

    def table(self) -> Table:
        return np.repeat(self.left, self.counts), self.right.astype(np.int64, copy=False), self.value

    def ahead(self) -> "Matches":
        """Those whose right is greater than their left: each pair of a self-join once."""
        kept = np.repeat(self.left, self.counts) < self.right
        counts = np.add.reduceat(kept, offsets(self.counts)[:-1], dtype=np.int64)
        return Matches(self.left[counts > 0], counts[counts > 0], self.right[kept], self.value[kept])


NO_MATCHES = Matches(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0))


def place(matches: Matches, starts: Positions, table: Table) -> None:
    """Copy each left value's pairs into the table, from its start on."""
    places = ranges(starts[matches.left], matches.counts)
    for column, part in zip(table, matches.table(), strict=True):
        column[places] = part.astype(column.dtype, copy=False)
