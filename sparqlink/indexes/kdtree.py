"""`kdtree`: the k nearest points, by SciPy's k-d tree in the space where a measure embeds them.

The measure rises with the distance there, but rounds. So the tree gives all points that lie within a little more than
the k-th smallest distance, and the measure ranks those.
"""

from collections.abc import Callable, Generator
from typing import Any

import numpy as np

from sparqlink.indexes.index import SLACK
from sparqlink.indexes.nearest import NearestIndex, NearestScan, first_k
from sparqlink.indexes.pacing import paced
from sparqlink.indexes.steps import Found, run_steps
from sparqlink.measures import Measure, Values
from sparqlink.measures.arrays import Array, Floats, Positions, mix, ranges, run_starts, sort_order
from sparqlink.measures.points import UNDERFLOW, PointMeasure

_FIRST_DEPTH, _GROWTH = 4, 4
_BYTES_A_POINT = 80


class PointTree:
    """Equal values are one point of the tree: the rows of its point p are `rows[starts[p] : starts[p + 1]]`, rising."""

    def __init__(self, values: Floats, embed: Callable[[Floats], Floats], order: float = 2.0) -> None:
        from scipy.spatial import cKDTree

        # Sorted by a hash, equal values stand together. A collision only leaves some of them apart.
        digests = np.zeros(len(values), np.uint64)
        for axis in values.T:
            digests = mix(digests ^ axis.view(np.uint64))
        self.rows, self.order = sort_order((digests >> np.uint64(len(values).bit_length() + 1)).view(np.int64)), order
        ordered = values[self.rows]
        self.starts = run_starts(np.cumsum((ordered != np.roll(ordered, 1, axis=0)).any(axis=1)))
        self.tree = cKDTree(embed(ordered[self.starts[:-1]]), balanced_tree=False, compact_nodes=False)
        self.nbytes = _BYTES_A_POINT * len(values)

    def near(self, points: Floats, k: int, reach: float, widen: Callable[[Floats], Floats]) -> tuple[Array, Array]:
        """Give the pairs within `reach` that lie no further than each point's k-th distance, once that is widened."""
        pending, depth = np.arange(len(points)), k + 1 if k < self.tree.n else _FIRST_DEPTH
        found = [(pending[:0], pending[:0])]
        while len(pending) and self.tree.n:  # ask for more and more neighbours, until the last is too far to matter
            distances, places = self.tree.query(points[pending], depth, p=self.order, distance_upper_bound=reach)
            close = np.isfinite(distances) & (distances <= widen(distances[:, k - 1 : k]) if k <= depth else True)
            probe, place = np.nonzero(close & ~close[:, -1:])
            starts = self.starts[places := places[probe, place]]
            counts = np.minimum(self.starts[places + 1] - starts, k)
            found.append((np.repeat(pending[probe], counts), self.rows[ranges(starts, counts)]))
            pending, depth = pending[close[:, -1]], min(_GROWTH * depth, self.tree.n + 1)
        left, right = map(np.concatenate, zip(*found, strict=True))
        return left, right


class KdTree(NearestIndex):
    """The k nearest by any distance between points."""

    name = "kdtree"
    measure: PointMeasure

    def __init__(self, measure: Measure, values: Values, parameter: Any) -> None:
        super().__init__(measure, values, parameter)
        self.slack, order = self.measure.ball(0.0, parameter)
        self.points = PointTree(values, self.measure.embed, order)

    def find(self, values: Values, k: int, most: float, threads: int | None) -> Generator[Found, None, None]:
        points, tree, order = self.measure.embed(values), self.points.tree, self.points.order
        extent = max(np.abs(each).max() for each in (points, tree.mins, tree.maxes))
        if order * np.log10(2 * extent + 1) > 300:  # SciPy's sums of powers could overflow
            return NearestScan(self.measure, self.values, self.parameter).find(values, k, most, threads)
        slack = self.slack + UNDERFLOW ** (1 / order)  # below which they have lost digits
        reach = self.measure.ball(most, self.parameter).radius + slack
        score, rows = self.measure.score_pairs(values, self.values, self.parameter), _neighbours_together(points)

        def search(probes: Positions) -> Found:
            i, j = self.points.near(points[probes], k, reach, lambda distance: distance * (1 + SLACK) + slack)
            return Found(*first_k(i, j, score(probes[i], j), k, most), len(probes), len(i))

        step = paced(search, rows, len(self.values))

        def in_callers_order(start: int, stop: int) -> Found:
            found = step(start, stop)
            return found._replace(left=rows[found.left])

        return run_steps(in_callers_order, len(values), threads)


def _neighbours_together(points: Floats) -> Positions:
    """Order points by the cells of a grid, so that one search finds in the cache what the last one read."""
    low, width = points[:, :3].min(axis=0), np.ptp(points[:, :3], axis=0).max() + SLACK
    return sort_order(((points[:, :3] - low) * (255 / width)).astype(np.int64) @ 256 ** np.arange(len(low)))
