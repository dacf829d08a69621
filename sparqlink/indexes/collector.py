"""From pairs of values to one sorted table of pairs of rows, within a limit."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import NamedTuple

import numpy as np

from sparqlink.errors import LimitError
from sparqlink.indexes.arrays import Array, Positions, offsets, ranges, run_starts, sort_order
from sparqlink.indexes.sides import Side
from sparqlink.indexes.steps import NOTHING, Found, Step, cores, run_steps

_PAIRS_WORTH_A_THREAD = 100_000


class _Part(NamedTuple):
    """Some left rows, how many partners each has, and those partners and values, sorted."""

    left: Positions
    counts: Positions
    right: Array
    value: Array


def _sort(left: Positions, right: Positions, value: Array) -> _Part:
    width = int(right.max()) + 1
    keys = left * width
    keys += right
    order = sort_order(keys)
    left = left.take(order, mode="clip")  # which spares checking the bounds
    starts = run_starts(left)
    right = right.take(order, mode="clip").astype(np.min_scalar_type(width))
    return _Part(left[starts[:-1]], np.diff(starts), right, value.take(order, mode="clip"))


class Collector:
    """Counts the pairs of rows that a step's pairs stand for before it makes any. In a self-join, `source is target`.

    One step finds all pairs of a left row. So each step's are sorted by the thread that found them, while they are in
    its cache, and at the end each row's need only be copied to their place.
    """

    def __init__(self, source: Side, target: Side, limit: int) -> None:
        self.source, self.target, self.limit = source, target, limit
        self.grouped = source.starts is not None or target.starts is not None
        self.parts: list[_Part] = []
        self.count = 0.0
        self.compared = 0
        self._lock = threading.Lock()
        self._refusal = ""

    def collect(self, step: Step, threads: int | None) -> None:
        def step_and_keep(start: int, stop: int) -> Found:
            found = step(start, stop)
            self._keep(found.left, found.right, found.value)
            return NOTHING._replace(finished=found.finished, compared=found.compared)

        with closing(run_steps(step_and_keep, len(self.source.values), threads)) as steps:
            self.compared = sum(found.compared for found in steps)

    def _keep(self, left: Positions, right: Positions, value: Array) -> None:
        if self.source is self.target and not self.grouped:
            once = left < right
            left, right, value = left[once], right[once], value[once]
        if not len(left):
            return
        with self._lock:
            self.count += self._row_pairs(left, right).sum() if self.grouped else len(left)
            if self.count > self.limit:
                self._refusal = self._refusal or self._too_many(left, right)
                raise LimitError(self._refusal)
        left, right, value = self._expand(left, right, value)
        if len(left):
            self.parts.append(_sort(left, right, value))

    def _row_pairs(self, left: Positions, right: Positions) -> Array:
        counts = self.source.counts(left)
        pairs = counts * self.target.counts(right)
        if self.source is self.target and self.grouped:  # each pair comes from both of its ends
            return np.where(left == right, pairs - counts, pairs) / 2
        return pairs

    def _too_many(self, left: Positions, right: Positions) -> str:
        message = f"the join finds more than the limit of {self.limit:,} pairs"
        pairs = self._row_pairs(left, right)
        heaviest = int(pairs.argmax())
        if pairs[heaviest] <= max(1, self.limit // 100):
            return f"{message}: tighten the threshold, or raise max_results"
        a, b = left[heaviest : heaviest + 1], right[heaviest : heaviest + 1]
        return (
            f"{message}: {self.source.values[a].tolist()[0]!r:.80} is on {self.source.counts(a)[0]:,} rows and matches "
            f"{self.target.counts(b)[0]:,}; leave that value out, or raise max_results"
        )

    def sorted_rows(self, rows: int, dtype: type, threads: int | None) -> tuple[Positions, Positions, Array]:
        counts = np.zeros(rows, np.int64)
        for part in self.parts:
            counts[part.left] = part.counts
        starts = offsets(counts)
        right, value = np.empty(starts[-1], np.int64), np.empty(starts[-1], dtype)

        def place(_: int) -> None:
            part = self.parts.pop()
            places = ranges(starts[part.left], part.counts)
            right[places], value[places] = part.right.astype(np.int64), part.value.astype(dtype, copy=False)

        if threads == 1 or self.count < _PAIRS_WORTH_A_THREAD:
            list(map(place, range(len(self.parts))))
        else:
            with ThreadPoolExecutor(threads or cores(), thread_name_prefix="sparqlink-join") as pool:
                list(pool.map(place, range(len(self.parts))))
        return np.repeat(np.arange(rows), counts), right, value

    def _expand(self, left: Array, right: Array, value: Array) -> tuple[Array, Array, Array]:
        left, right, value = self.source.expand(left, right, value)
        right, left, value = self.target.expand(right, left, value)
        if self.source is self.target and self.grouped:
            once = left < right
            return left[once], right[once], value[once]
        return left, right, value
