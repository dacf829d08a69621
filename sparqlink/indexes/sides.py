"""A side of a join as its distinct values, and the way back from pairs of those to pairs of rows."""

import math
from typing import NamedTuple

import numpy as np

from sparqlink.indexes.arrays import Array, Floats, Positions, offsets, ranges, sort_order
from sparqlink.measures import Values
from sparqlink.measures.literals import Mask


class Side(NamedTuple):
    values: Values
    rows: Positions | None
    """The user's row numbers, grouped by value. None where each row is its own value."""
    starts: Positions | None
    """Where each value's group begins in `rows`. None where each has one row."""

    def counts(self, positions: Positions) -> Positions:
        """How many rows hold each of these values."""
        if self.starts is None:
            return np.ones(len(positions), dtype=np.int64)
        return self.starts[positions + 1] - self.starts[positions]

    def expand(self, positions: Positions, *beside: Array) -> tuple[Array, ...]:
        """The rows that hold each of these values, with the arrays beside them repeated to match."""
        if self.starts is not None:
            counts = self.counts(positions)
            positions = ranges(self.starts[positions], counts)
            beside = tuple(np.repeat(array, counts) for array in beside)
        return positions if self.rows is None else self.rows[positions], *beside


def group(values: Values, valid: Mask) -> Side:
    """Equal values are joined once, if a sample shows that there are enough of them to repay finding them."""
    rows = None if len(values) == len(valid) else np.flatnonzero(valid)
    if not _repeats(values):
        return Side(values, rows, None)
    first = _first_equal(values)
    order = sort_order(first)
    counts = np.bincount(first)
    distinct = np.flatnonzero(counts)
    return Side(values[distinct], order if rows is None else rows[order], offsets(counts[distinct]))


def _repeats(values: Values) -> bool:
    """Among 8√n of n rows, 64 times the number of equal pairs per row are expected: look for one in eight rows."""
    size = 8 * math.isqrt(len(values))
    if size >= len(values):
        return len(set(_keys(values))) < len(values)
    sample = np.unique(np.random.default_rng(0).integers(len(values), size=size))
    return len(sample) - len(set(_keys(values[sample]))) >= 8


def _first_equal(values: Values) -> Positions:
    """For each value, the first position that holds an equal one."""
    first: dict[object, int] = {}
    return np.fromiter(map(first.setdefault, _keys(values), range(len(values))), np.int64, len(values))


def _keys(values: Values | Floats) -> list[object]:
    if values.ndim > 1:
        values = np.ascontiguousarray(values).view(f"V{values.itemsize * values.shape[1]}").ravel()
    return list(values.tolist())
