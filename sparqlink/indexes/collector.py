"""From batches of pairs of values to one sorted table of pairs of rows, within a limit."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from sparqlink.errors import LimitError
from sparqlink.indexes.arrays import Array, Positions, offsets, ranges, run_starts, sort_order
from sparqlink.indexes.index import Batch
from sparqlink.indexes.sides import Side

_PAIRS_WORTH_A_THREAD = 100_000


class Collector:
    """Counts the pairs of rows that each batch stands for before it makes any. In a self-join, `source is target`."""

    def __init__(self, source: Side, target: Side, limit: int) -> None:
        self.source, self.target, self.limit = source, target, limit
        self.grouped = source.starts is not None or target.starts is not None
        self.parts: list[Any] = []
        self.count = 0.0
        self.compared = 0

    def add(self, batch: Batch) -> None:
        left, right, value = batch.left, batch.right, batch.value
        if self.source is self.target and not self.grouped:
            once = left < right
            left, right, value = left[once], right[once], value[once]
        self.compared += batch.compared
        self.count += self._row_pairs(left, right).sum() if self.grouped else len(left)
        if self.count > self.limit:
            raise LimitError(self._too_many(left, right))
        if len(left):
            self.parts.append((left, right, value))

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

    def sorted_rows(self, rows: int, dtype: type, threads: int) -> tuple[Positions, Positions, Array]:
        """All pairs of a left row are in one batch. So each batch is sorted by itself, within the processor's cache
        and beside the others, and its rows are then copied to their places."""
        counts = np.zeros(rows, np.int64)

        def sort(number: int) -> None:
            left, right, value = self._expand(*self.parts[number])
            order = sort_order(left * (right.max(initial=0) + 1) + right)
            left = left.take(order)
            starts = run_starts(left)
            left = left[starts[:-1]]
            counts[left] = np.diff(starts)
            self.parts[number] = left, right.take(order), value.take(order)

        def place(number: int) -> None:
            (left, right, value), self.parts[number] = self.parts[number], None
            places = ranges(starts[left], counts[left])
            all_right[places], all_values[places] = right, value

        self._for_each_part(sort, threads)
        starts = offsets(counts)
        all_right, all_values = np.empty(starts[-1], np.int64), np.empty(starts[-1], dtype)
        self._for_each_part(place, threads)
        return np.repeat(np.arange(rows), counts), all_right, all_values

    def _expand(self, left: Array, right: Array, value: Array) -> tuple[Array, Array, Array]:
        left, right, value = self.source.expand(left, right, value)
        right, left, value = self.target.expand(right, left, value)
        if self.source is self.target and self.grouped:
            once = left < right
            return left[once], right[once], value[once]
        return left, right, value

    def _for_each_part(self, work: Callable[[int], None], threads: int) -> None:
        if threads == 1 or self.count < _PAIRS_WORTH_A_THREAD:
            for number in range(len(self.parts)):
                work(number)
            return
        with ThreadPoolExecutor(threads, thread_name_prefix="sparqlink-join") as pool:
            list(pool.map(work, range(len(self.parts))))
