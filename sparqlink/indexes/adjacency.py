"""`adjacency`: read a resource's partners by `link:neighbours` from its row of the sparse matrix of all similarities.

Every pair that the matrix lacks has the similarity 0.
"""

from collections.abc import Generator
from typing import Any

import numpy as np

from sparqlink.indexes.index import Index, Indexing
from sparqlink.indexes.matches import Matches
from sparqlink.indexes.nearest import NearestIndex
from sparqlink.indexes.steps import Found, Step, run_steps
from sparqlink.measures import Measure, Values, round12
from sparqlink.measures.arrays import Floats, Positions
from sparqlink.measures.neighbours import Evidence

_PROBES = 4096
_CELLS = 1 << 19


class _Rows:
    """The columns of the matrix that belong to the indexed values."""

    def __init__(self, evidence: Evidence, values: Values) -> None:
        self.find = evidence.network.find
        self.matrix = evidence.with_all(self.find(values))
        self.nbytes = 12 * self.matrix.nnz + evidence.nbytes

    def of(self, probes: Values) -> tuple[Positions, Positions, Floats]:
        cells = self.matrix[self.find(probes)].tocoo()
        return cells.row.astype(np.int64), cells.col.astype(np.int64), round12(cells.data)


class Adjacency(Index):
    """The pairs that meet a threshold above 0."""

    name = "adjacency"

    def __init__(self, indexing: Indexing) -> None:
        super().__init__(indexing)
        self.rows = _Rows(self.parameter, self.values)

    def prepare(self, values: Values) -> Step:
        def step(start: int, stop: int) -> Found:
            left, right, value = self.rows.of(probes := values[start : min(stop, start + _PROBES)])
            kept = value >= self.threshold
            return Found(Matches.of(left[kept] + start, right[kept], value[kept]), len(probes), len(left))

        return step


class NearestAdjacency(NearestIndex):
    """The k best. Where a row has fewer partners, the first k values hold enough zeros to fill it."""

    name = "adjacency"

    def __init__(self, measure: Measure, values: Values, parameter: Any) -> None:
        super().__init__(measure, values, parameter)
        self.rows = _Rows(parameter, values)

    def find(self, values: Values, k: int, most: float, threads: int | None) -> Generator[Found, None, None]:
        def step(start: int, stop: int) -> Found:
            probes = values[start : min(stop, start + min(_PROBES, 1 + _CELLS // k))]
            left, right, value = self.rows.of(probes)
            zeros = np.setdiff1d(np.arange(len(probes) * k), (left * k + right)[right < k], assume_unique=True)
            left, right = np.append(left, zeros // k), np.append(right, zeros % k)
            value = np.append(value, np.zeros(len(zeros)))
            order = np.lexsort((right, -value, left))
            kept = order[(np.arange(len(left)) - left[order].searchsorted(left[order]) < k) & (-value[order] <= most)]
            rows, counts = np.unique(left[kept], return_counts=True)
            return Found(Matches(rows + start, counts, right[kept], value[kept]), len(probes), len(left) - len(zeros))

        return run_steps(step, len(values), threads)
