"""What every index for the k nearest values offers, and the one that compares all pairs."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import Any

import numpy as np

from sparqlink.indexes.index import SLACK, array_bytes
from sparqlink.indexes.steps import Found, run_steps
from sparqlink.measures import Measure, Values, round12
from sparqlink.measures.arrays import Array, Floats, Positions, ranges, run_starts, sort_order

_STEP_CELLS = 1 << 19


class NearestIndex(ABC):
    """One side's values, arranged to find the best few for any other value. Threads may share it.

    Inside, a pair is known by its cost: the rounded distance, or minus the rounded similarity. Lower is always better.
    """

    name: str

    def __init__(self, measure: Measure, values: Values, parameter: Any) -> None:
        self.measure, self.values, self.parameter = measure, values, parameter
        self.sign = 1.0 if measure.distance else -1.0
        """A value times this is its cost."""
        self.details: dict[str, Any] = {}
        """The settings that it chose."""

    @property
    def nbytes(self) -> int:
        """The memory of its arrays. Strings that it shares with the caller are not counted."""
        return array_bytes(tuple(vars(self).values()))

    def search(
        self, values: Values, k: int, *, floor: float | None = None, threads: int | None = None
    ) -> Generator[Found, None, None]:
        """For each of `values`, the k indexed values that come first by rounded value, and then by position.

        A value has fewer partners only if fewer meet the threshold `floor` or can be computed. One batch holds all of
        them, together and best first. Batches come in any order, and several times a second, even if empty. Closing
        the generator stops the work.
        """
        if len(values) and (k := min(k, len(self.values))) > 0:
            yield from self.find(values, k, self.highest_cost(floor), threads)
        elif len(values):
            yield Found.nothing(len(values))

    def highest_cost(self, floor: float | None) -> float:
        """The highest cost that meets a threshold. It is finite, so that an overflow never does."""
        most = sys.float_info.max if self.measure.distance else 0.0
        return most if floor is None else min(self.sign * float(floor), most)

    @abstractmethod
    def find(self, values: Values, k: int, most: float, threads: int | None) -> Generator[Found, None, None]:
        """The steps of `search`, for a k from 1 to the number of indexed values, and pairs of a cost up to `most`."""


class NearestScan(NearestIndex):
    """`scan`: compares every pair, with RapidFuzz or NumPy, a few rows of the matrix at a time."""

    name = "scan"

    def __init__(self, measure: Measure, values: Values, parameter: Any) -> None:
        super().__init__(measure, values, parameter)
        self._compare = measure.compare_all(values, parameter)

    def find(self, values: Values, k: int, most: float, threads: int | None) -> Generator[Found, None, None]:
        cost = max(self.measure.pair_cost(values), self.measure.pair_cost(self.values))
        cells = min(_STEP_CELLS * 8 / cost, max(_STEP_CELLS, 32 * len(self.values)))  # several rows fill a vector
        rows = max(1, int(cells / len(self.values)))

        def step(start: int, stop: int) -> Found:
            costs = self._compare(values[start : min(stop, start + rows)])
            costs *= self.sign
            left, right, cost = _lowest(costs, k, most)
            return Found(left + start, right, np.abs(cost), len(costs), costs.size)

        return run_steps(step, len(values), threads)


def _lowest(costs: Floats, k: int, most: float) -> tuple[Positions, Positions, Floats]:
    """Give the row, the column and the rounded cost of the first k cells of each row of unrounded costs."""
    last = np.fmin(np.fmin.reduce(costs, axis=1) if k == 1 else np.partition(costs, k - 1, axis=1)[:, k - 1], most)
    close = costs <= (last + SLACK)[:, None]
    if np.count_nonzero(close) > 4 * k * len(costs):  # of the many that tie exactly, only the first k can win
        ties = costs == last[:, None]
        close &= ~ties | (np.cumsum(ties, axis=1, dtype=np.int32) <= k)
    left, right = np.nonzero(close)
    return first_k(left, right, round12(costs[close]), k, most)


def first_k(left: Positions, right: Positions, cost: Floats, k: int, most: float) -> tuple[Array, Array, Floats]:
    """Keep for each left value its first k pairs of a cost up to `most`, by cost and then by position."""
    order = np.flatnonzero(cost <= most)
    order = order[sort_order(left[order])]
    unsorted = (np.diff(left[order]) == 0) & (np.diff(cost[order]) <= 0)
    places = np.flatnonzero(np.isin(left[order], left[order[1:][unsorted]]))  # a tree's lists mostly need no sorting
    order[places] = order[places][np.lexsort([each[order[places]] for each in (right, cost, left)])]
    starts = run_starts(left[order])
    order = order[ranges(starts[:-1], np.minimum(np.diff(starts), k))]
    return left[order], right[order], cost[order]
