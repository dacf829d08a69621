"""What every index for the k nearest values offers, and the one that compares all pairs."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Generator
from contextlib import closing
from typing import Any

import numpy as np

from sparqlink.indexes.index import SLACK, Batch, array_bytes
from sparqlink.indexes.matches import NO_MATCHES, Matches
from sparqlink.indexes.steps import Found, run_steps
from sparqlink.measures import Measure, Values, round12
from sparqlink.measures.arrays import Floats, Positions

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
    ) -> Generator[Batch, None, None]:
        """For each of `values`, the k indexed values that come first by rounded value, and then by position.

        A value has fewer partners only if fewer meet the threshold `floor` or can be computed. One batch holds all of
        them, together and best first. Batches come in any order, and several times a second, even if empty. Closing
        the generator stops the work.
        """
        if not len(values):
            return
        if (k := min(k, len(self.values))) <= 0:
            yield Batch(*NO_MATCHES.table(), len(values), 0)
            return
        done = 0
        with closing(self.find(values, k, self.highest_cost(floor), threads)) as steps:
            for found in steps:
                done += found.finished
                yield Batch(*found.matches.table(), done, found.compared)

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
            left, counts, right, cost = _lowest(costs, k, most)
            return Found(Matches(left + start, counts, right, np.abs(cost)), len(costs), costs.size)

        return run_steps(step, len(values), threads)


def _lowest(costs: Floats, k: int, most: float) -> tuple[Positions, Positions, Positions, Floats]:
    """Of each row of unrounded costs, the first k by rounded cost and column, as the parts of `Matches`."""
    last = np.fmin(np.fmin.reduce(costs, axis=1) if k == 1 else np.partition(costs, k - 1, axis=1)[:, k - 1], most)
    close = costs <= (last + SLACK)[:, None]
    if np.count_nonzero(close) > 4 * k * len(costs):  # of the many that tie exactly, only the first k can win
        ties = costs == last[:, None]
        close &= ~ties | (np.cumsum(ties, axis=1, dtype=np.int32) <= k)
    places = np.flatnonzero(close)
    cost = round12(costs.ravel()[places])
    places, cost = places[cost <= most], cost[cost <= most]
    left, right = np.divmod(places, costs.shape[1])
    order = np.lexsort((cost, left))
    kept = order[np.arange(len(left)) - np.searchsorted(left, left) < k]
    counts = np.bincount(left[kept])
    return np.flatnonzero(counts), counts[counts > 0], right[kept], cost[kept]
