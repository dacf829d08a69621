"""Gathers a join's pairs from several threads, and sorts them by left row and then right."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from sparqlink.indexes.matches import Matches
from sparqlink.indexes.steps import cores
from sparqlink.measures.arrays import Array, Floats, Positions, offsets, sort_order

_PAIRS_WORTH_A_THREAD = 100_000
_SHELF = 1 << 21

Placer = Callable[[Matches, Positions, tuple[Positions, Positions, Array]], None]


class Joined(NamedTuple):
    """The rows of each pair, and the value that the join was asked to carry, if any."""

    left: Array
    right: Array
    value: Array | None = None


class _Shelves:
    """Keeps many small arrays in a few large ones, for which NumPy asks the system for huge pages. Growing the heap by
    small pages instead costs as much as sorting the pairs, and makes threads wait for one another."""

    def __init__(self, dtype: type) -> None:
        self._free: Array = np.empty(0, dtype)
        self._used, self._lock = 0, threading.Lock()

    def keep(self, array: Array) -> Array:
        with self._lock:
            self._used += len(array)
            if len(array) > len(self._free):
                self._free = np.empty(max(len(array), _SHELF * (self._used > _SHELF // 16)), self._free.dtype)
            kept, self._free = self._free[: len(array)], self._free[len(array) :]
        kept[:] = array
        return kept


class Collector:
    """Takes pairs in any order, or else whole runs: all the partners of some left rows, each list sorted."""

    def __init__(self, sizes: tuple[int, int], dtype: DTypeLike | None) -> None:
        """`dtype` is that of the values, if the pairs carry any."""
        self._sizes, self._dtype = sizes, dtype
        self._pairs: list[tuple[Positions, Floats | None]] = []
        self._runs: list[Matches] = []
        self._rights, self._values = _Shelves(np.int32), _Shelves(np.float64)
        self._place: Placer | None = None

    def add(self, left: Array, right: Array, value: Floats | None) -> None:
        self._pairs.append((left.astype(np.int64) * self._sizes[1] + right, value))

    def add_runs(self, runs: Matches, place: Placer) -> None:
        """Runs need no sorting, only to be copied to their places."""
        self._place = place
        self._runs.append(runs._replace(right=self._rights.keep(runs.right), value=self._values.keep(runs.value)))

    def sorted(self, threads: int | None) -> Joined:
        """Empties the collector, so that the pairs are never held three times."""
        if self._place:
            return self._placed(self._place, threads)
        keys, value = np.concatenate([np.empty(0, np.int64), *(keys for keys, _ in self._pairs)]), None
        if self._dtype is not None:
            value = np.concatenate(
                [np.empty(0, self._dtype), *(value for _, value in self._pairs if value is not None)]
            )
        self._pairs.clear()
        if value is None:
            keys.sort()
        elif len(keys) > 1:
            order = sort_order(keys)
            keys, value = keys[order], value[order]
        left, right = np.empty(len(keys), np.int32), np.empty(len(keys), np.int32)
        np.divmod(keys, max(1, self._sizes[1]), out=(left, right), casting="unsafe")
        return Joined(left, right, None if value is None else value.astype(self._dtype, copy=False))

    def _placed(self, place: Placer, threads: int | None) -> Joined:
        counts = np.zeros(self._sizes[0], np.int64)
        for runs in self._runs:
            counts[runs.left] = runs.counts
        starts = offsets(counts)
        table = np.empty(starts[-1], np.int64), np.empty(starts[-1], np.int64), np.empty(starts[-1], self._dtype)

        def place_one(_: int) -> None:
            place(self._runs.pop(), starts, table)

        if threads == 1 or starts[-1] < _PAIRS_WORTH_A_THREAD:
            list(map(place_one, range(len(self._runs))))
        else:
            with ThreadPoolExecutor(threads or cores(), thread_name_prefix="sparqlink-join") as pool:
                list(pool.map(place_one, range(len(self._runs))))
        return Joined(*table)
