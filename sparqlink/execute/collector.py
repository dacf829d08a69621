"""Gather a join's pairs from several threads, and sort them by left row and then right."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from sparqlink.measures.arrays import Array, Positions, sort_order


class Joined(NamedTuple):
    """The rows of each pair, and the value that the join was asked to carry, if any."""

    left: Array
    right: Array
    value: Array | None = None


class Collector:
    """It takes pairs in any order. `dtype` is that of their values, if they carry any."""

    def __init__(self, right_rows: int, dtype: DTypeLike | None) -> None:
        self._bits, self._dtype = right_rows.bit_length(), dtype
        self._pairs: list[tuple[Positions, Array | None]] = [(np.empty(0, np.int64), np.empty(0, dtype))]

    def add(self, left: Array, right: Array, value: Array | None) -> None:
        keys = np.left_shift(left, self._bits, dtype=np.int64)
        keys |= right
        self._pairs.append((keys, value))

    def sorted(self) -> Joined:
        """Empty the collector, so that the pairs are never held three times."""
        keys = np.concatenate([keys for keys, _ in self._pairs])
        value = None if self._dtype is None else np.concatenate([each for _, each in self._pairs if each is not None])
        self._pairs.clear()
        if value is not None:
            value = value.take(sort_order(keys))
        keys.sort()
        return Joined((keys >> self._bits).astype(np.int32), (keys & (1 << self._bits) - 1).astype(np.int32), value)
