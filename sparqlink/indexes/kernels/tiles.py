"""`hyppo` and `hr3`: the join of points by tiling space into cubes (Ngonga Ngomo).

With cubes of width radius / granularity, a point's partners lie at most `granularity` cubes away along each axis:
that is HYPPO. HR3 also leaves out the cubes whose nearest corner is out of reach. Points are sorted by their cube, axis
after axis, and searched the same way, so only occupied cubes are visited and a row of them is one run of points.
Our HR3 sums max(offset - 1, 0)^p over the axes, which is tighter than the paper's index.

Cube numbers are floats, so that no coordinate overflows them; comparisons allow for the digits that large ones lose.
"""

import math
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from sparqlink.errors import SparqlinkError
from sparqlink.indexes.index import SLACK, Indexing
from sparqlink.indexes.kernels.bits import first_at_least, unsigned
from sparqlink.indexes.kernels.compiled import CompiledIndex, Reader
from sparqlink.indexes.kernels.compiler import inline, kernel
from sparqlink.indexes.kernels.distances import great_circle, in_radians, power
from sparqlink.indexes.kernels.workspace import COMPARED, EFFORT, LEFT_OVER, UNSETTLED, Search, Workspace, may_continue
from sparqlink.indexes.space import Ball, ball, embed
from sparqlink.measures import Measure, Values
from sparqlink.measures.arrays import Array, Floats, Positions, run_starts, sort_order
from sparqlink.measures.dates import DAY
from sparqlink.measures.points import UNDERFLOW

_HUGE = 1e300
_LOST = 1e-15
"""More than the relative error of a cube number."""
_FINEST = 1024
_SAMPLE = 2048
_POINTS_IN_A_CUBE = 16
_SHORT_RUN = 12
_POINT_EFFORT = 16


class Tiling(NamedTuple):
    granularity: float
    prunes: bool
    """HR3, not HYPPO."""
    short_run: int
    """So few points are compared rather than narrowed down along further axes."""


class Points(NamedTuple):
    axes: Floats
    """A row for each axis, as in `cubes`."""
    cubes: Floats
    rows: Positions


def _cubes(axes: Floats, width: float) -> Floats:
    with np.errstate(over="ignore"):
        cubes = axes / width
    return np.floor(np.clip(cubes, -_HUGE, _HUGE, out=cubes), out=cubes)


def _cube_order(cubes: Floats) -> Positions:
    lowest = cubes.min(axis=1, keepdims=True)
    spans = cubes.max(axis=1, keepdims=True) - lowest + 1
    if np.log2(spans).sum() > 52:
        return np.lexsort(cubes[::-1])
    keys = np.zeros(cubes.shape[1])
    for axis, span in zip(cubes - lowest, spans, strict=True):
        keys = keys * span + axis
    return sort_order(keys.astype(np.int64))


def _tile(points: Floats, width: float) -> Points:
    axes = np.ascontiguousarray(points.T)
    cubes = _cubes(axes, width)
    rows = _cube_order(cubes)
    return Points(axes.take(rows, axis=1), cubes.take(rows, axis=1), rows)


def _arranged(measure: Measure, width: float, values: Values, points: Floats | None = None) -> tuple[Points, Any]:
    """The values in cubes and, if they are on the Earth, their radians in that order. `points` is their embedding."""
    tiled = _tile(embed(measure, values) if points is None else points, width)
    return tiled, in_radians(values.take(tiled.rows, axis=0)) if measure.value_type == "position" else None


def _choose_granularity(points: Floats, radius: float) -> int:
    """Finer cubes save comparisons and cost searches: split them while a typical point's cube stays well filled."""
    sample = _tile(points[:: 1 + len(points) // _SAMPLE], radius).cubes
    counts = np.diff(run_starts(np.cumsum(np.diff(sample, prepend=0).any(axis=0))))
    neighbours = (counts @ (counts - 1)) / sample.shape[1] ** 2 * len(points)
    dimensions = points.shape[1]
    return int(min(max((neighbours / _POINTS_IN_A_CUBE) ** (1 / dimensions), 1), 16 / dimensions))


@inline
def _first_above(ordered: Floats, start: int, stop: int, value: float) -> int:
    """Usually near the start, so gallop there first."""
    stride = 1
    while start + stride <= stop and ordered[start + stride - 1] <= value:
        start, stride = start + stride, 2 * stride
    stop = min(stop, start + stride - 1)
    while start < stop:
        middle = (start + stop) >> 1
        start, stop = (middle + 1, stop) if ordered[unsigned(middle)] <= value else (start, middle)
    return start


@inline
def _narrow(cubes: Floats, low: int, high: int, own: float, spent: float, tiling: Tiling, order: float) -> Any:
    """The part of a range that is within reach along one axis, when the axes before have spent this share of
    radius ** order. Points in cubes n apart are more than n - 1 widths apart."""
    reach = tiling.granularity
    if tiling.prunes and spent > 0:
        left = max(1 - spent, 0.0) + SLACK
        reach = min(reach, 1 + reach * (math.sqrt(left) if order == 2 else math.pow(left, 1 / order)))
    if _LOST * abs(own) > SLACK:  # more than the radius was widened by, so a point may be a cube off
        reach += 1 + _LOST * abs(own)
    low = first_at_least(cubes, low, high, own - reach)
    return low, _first_above(cubes, low, high, own + reach)


@inline
def _find_runs(
    targets: Points, probes: Points, probe: int, tiling: Tiling, order: float, stack: Array, runs: Array
) -> int:
    """Walk the occupied cubes around a probe's, depth first. Leaves the ends of each run of points in `runs`."""
    last, axis, count = len(targets.cubes) - 1, 0, 0
    low, high, spent = 0, len(targets.rows), 0.0
    while True:
        low, high = _narrow(targets.cubes[axis], low, high, probes.cubes[axis, probe], spent, tiling, order)
        if axis == last or high - low <= tiling.short_run:
            runs[2 * count], runs[2 * count + 1] = low, high
            count += low < high
            axis -= 1
        else:
            stack[axis]["low"], stack[axis]["high"], stack[axis]["spent"] = low, high, spent
        spent = math.inf
        while spent > 1 + SLACK:  # find the next slab of cubes that is not out of reach already
            while axis >= 0 and stack[axis]["low"] == stack[axis]["high"]:
                axis -= 1
            if axis < 0:
                return count
            level, cubes, own = stack[axis], targets.cubes[axis], probes.cubes[axis, probe]
            low = level["low"]
            high = level["low"] = _first_above(cubes, low, level["high"], cubes[low])
            gap = max(abs(cubes[low] - own) - 1 - 2 * _LOST * abs(own), 0.0) if tiling.prunes else 0.0
            spent = level["spent"] + power(gap / tiling.granularity, order)
        axis += 1


@inline
def _same_cube(points: Points, one: int, other: int) -> bool:
    same = True
    for cubes in points.cubes:
        same &= cubes[one] == cubes[other]
    return same


@inline
def _compare(
    targets: Points,
    probes: Points,
    probe: int,
    axes: int,
    order: float,
    most: float,
    work: Workspace,
    runs: int,
    count: int,
) -> int:
    """Keep the points of the runs that lie within the ball, with the sum of their gaps' powers."""
    for run in range(runs):
        low, high = work.notes[unsigned(2 * run)], work.notes[unsigned(2 * run + 1)]
        for target in range(low, high):
            total = 0.0
            for axis in range(axes):
                total += power(abs(probes.axes[axis, unsigned(probe)] - targets.axes[axis, unsigned(target)]), order)
            place = unsigned(count)
            work.left[place], work.right[place], work.value[place] = probe, target, total
            count += total <= most
        work.tally[COMPARED] += high - low
        work.tally[EFFORT] += _POINT_EFFORT * (high - low + _SHORT_RUN)
    return count


@kernel
def _search(
    targets: Points, probes: Points, tiling: Tiling, near: Ball, stack: Array, start: int, stop: int, work: Workspace
) -> tuple[int, int]:
    """Leaves the sum of the gaps' powers as each pair's value."""
    axes, order, most = len(targets.axes), near.order, max(power(near.radius, near.order), UNDERFLOW)
    first, count, runs = start, 0, 0
    while start < stop and may_continue(work, count):
        if start == first or not _same_cube(probes, start, start - 1):
            runs = _find_runs(targets, probes, start, tiling, order, stack, work.notes)
        if order == 2 and axes == 2:  # given constants, the compiler unrolls the plane's and the globe's loops
            count = _compare(targets, probes, start, 2, 2.0, most, work, runs, count)
        elif order == 2 and axes == 3:
            count = _compare(targets, probes, start, 3, 2.0, most, work, runs, count)
        else:
            count = _compare(targets, probes, start, axes, order, most, work, runs, count)
        start += 1
    return start, count


@kernel
def _great_circles(targets: Floats, probes: Floats, work: Workspace, count: int) -> None:
    for place in range(count):
        work.value[place] = great_circle(probes[work.left[place]], targets[work.right[place]])


_LEVEL = np.dtype([("low", np.int64), ("high", np.int64), ("spent", np.float64)])


class HR3(CompiledIndex):
    name = "hr3"
    step_pairs = 1 << 15  # most of them are results, which are sorted fastest within the cache

    def __init__(self, indexing: Indexing, *, granularity: int | None = None) -> None:
        if granularity is not None and not (isinstance(granularity, Integral) and 1 <= granularity <= _FINEST):
            raise SparqlinkError(f"granularity must be a whole number from 1 to {_FINEST}, not {granularity!r}")
        super().__init__(indexing)
        self.ball = ball(self.measure, self.threshold, self.parameter)
        points = embed(self.measure, self.values)
        self.details["granularity"] = chosen = granularity or _choose_granularity(points, self.ball.radius)
        self.tiling = Tiling(float(chosen), self.name == "hr3", 0 if granularity else _SHORT_RUN)
        self.width = self.ball.radius / chosen
        self._read = Reader(partial(_arranged, self.measure, self.width), indexing.awaited)
        self.points, self.radians = _arranged(self.measure, self.width, self.values, points)
        self.rows = self.points.rows

    def arrange(self, values: Values) -> tuple[Positions, Search]:
        probes, radians = self._read(values)

        def search(start: int, stop: int, work: Workspace) -> tuple[int, int]:
            stack = np.empty(len(probes.axes), _LEVEL)
            reached, count = _search(self.points, probes, self.tiling, self.ball, stack, start, stop, work)
            if radians is None:
                self._take_roots(work, count)
            else:
                _great_circles(self.radians, radians, work, count)
            return reached, count

        return probes.rows, search

    def _take_roots(self, work: Workspace, count: int) -> None:
        totals, order = work.value[:count], self.ball.order
        if self.measure.value_type == "date":
            totals /= DAY
        elif order == 2:
            np.sqrt(totals, out=totals)
        elif order != 1:
            totals[:] = np.where(totals < UNDERFLOW, UNSETTLED, np.float_power(totals, 1 / order))
            work.tally[LEFT_OVER] = 1


class Hyppo(HR3):
    name = "hyppo"
