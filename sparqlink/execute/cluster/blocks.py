"""Cut a join into blocks: a box of left rows, and a box of right rows that may be their partners.

Rows are points, whose axes are what the indexes prune on: lengths, coordinates and equality keys. A row's partners lie
within a fixed reach of it on every axis. An axis of endless reach prunes nothing, and only spreads rows over blocks.

A cut halves one side's box, and narrows the other side's to the halo of each half. A pair's row on the side that was
cut falls in exactly one half, whose halo holds the other row. So every pair is in exactly one block, however poor
the samples that chose the cuts: those decide only how even the blocks are.
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from sparqlink.measures.arrays import Array, Floats, Positions
from sparqlink.measures.measure import Axis

BLOCK_ROWS = 2_000_000
"""The most rows that a block should have, both sides together."""
SAMPLE_ROWS = 20_000
_BLOCKS_A_SLOT = 2
_FEWEST_BLOCKS = 4
_GOLDEN = (math.sqrt(5) - 1) / 2


class Box(NamedTuple):
    """Both ends are inside."""

    low: tuple[float, ...]
    high: tuple[float, ...]

    def within(self, axis: int, low: float, high: float) -> "Box":
        lows, highs = list(self.low), list(self.high)
        lows[axis], highs[axis] = max(lows[axis], low), min(highs[axis], high)
        return Box(tuple(lows), tuple(highs))


Block = tuple[Box, Box]


class Cloud(NamedTuple):
    """Rows as points. The last axis is the rows' own, and parts equal values: it is cut only as a last resort."""

    points: Floats
    """Axes by rows."""
    reach: tuple[float, ...]
    weight: float = 1.0
    """How many rows each point stands for."""

    @classmethod
    def of(cls, axes: Sequence[Axis]) -> Self:
        places, reach = zip(*axes, spread(np.arange(len(axes[0].places))), strict=True)
        return cls(np.array(places, dtype=np.float64), reach)

    @property
    def rows(self) -> float:
        return self.weight * int(self.points.shape[1])

    def inside(self, box: Box) -> Positions:
        kept = np.ones(self.points.shape[1], dtype=bool)
        for places, low, high in zip(self.points, box.low, box.high, strict=True):
            if (low, high) != (-math.inf, math.inf):
                kept &= (low <= places) & (places <= high)
        return np.flatnonzero(kept)

    def sample(self, size: int = SAMPLE_ROWS, seed: int = 0) -> Self:
        count = self.points.shape[1]
        if count <= size:
            return self
        chosen = np.random.default_rng(seed).choice(count, size, replace=False)
        return self._replace(points=self.points[:, chosen], weight=self.rows / size)


class _Region(NamedTuple):
    """A block, and the sampled points in it."""

    block: Block
    clouds: tuple[Cloud, Cloud]

    @property
    def rows(self) -> float:
        return self.clouds[0].rows + self.clouds[1].rows


class _Cut(NamedTuple):
    cost: float
    axis: int
    halves: list[list[tuple[float, float]]]
    """For each half, the interval of the axis that is left to each side."""


def spread(numbers: Array) -> Axis:
    """Deals consecutive numbers out evenly."""
    return Axis(numbers * _GOLDEN % 1, math.inf)


def plan_blocks(left: Cloud, right: Cloud, slots: int) -> list[Block]:
    """Enough blocks to keep `slots` busy and each below BLOCK_ROWS, largest first. The largest is always cut next."""
    everywhere = Box((-math.inf,) * len(left.reach), (math.inf,) * len(left.reach))
    whole = _Region((everywhere, everywhere), (left, right))
    wanted = max(_FEWEST_BLOCKS, _BLOCKS_A_SLOT * slots)
    waiting, blocks = [(-whole.rows, whole.block, whole)], list[Block]()
    while waiting:
        region = heapq.heappop(waiting)[2]
        needed = region.rows > BLOCK_ROWS or len(blocks) + len(waiting) + 1 < wanted
        halves = _halves(region) if needed else []
        for half in halves:
            heapq.heappush(waiting, (-half.rows, half.block, half))
        if not halves:
            blocks.append(region.block)
    return blocks


def _halves(region: _Region) -> list[_Region]:
    *axes, last = range(len(region.clouds[0].reach))
    cuts = list(_cuts(region, axes)) or list(_cuts(region, [last] if region.rows > BLOCK_ROWS else []))
    if not cuts:
        return []
    cut, halves = min(cuts), []
    for intervals in cut.halves:
        boxes = [box.within(cut.axis, *interval) for box, interval in zip(region.block, intervals, strict=True)]
        left, right = (
            cloud._replace(points=cloud.points[:, cloud.inside(box)])
            for cloud, box in zip(region.clouds, boxes, strict=True)
        )
        halves.append(_Region((boxes[0], boxes[1]), (left, right)))
    return halves


def _cuts(region: _Region, axes: list[int]) -> Iterator[_Cut]:
    """Each way to halve a side. The squares of the halves' rows cost least for even halves with thin halos."""
    for axis in axes:
        reach = region.clouds[0].reach[axis]
        places = [np.sort(cloud.points[axis]) for cloud in region.clouds]
        for side in (0, 1):
            for below in _middles(places[side]):
                above = math.nextafter(below, math.inf)
                own = (-math.inf, below), (above, math.inf)
                halo = (-math.inf, below + reach), (above - reach, math.inf)
                halves = [list(half) for half in zip(*((halo, own) if side else (own, halo)), strict=True)]
                yield _Cut(sum(_rows(region, places, half) ** 2 for half in halves), axis, halves)


def _middles(ordered: Floats) -> Iterator[float]:
    """The middle of the gap on each side of the median: one heavy value can then go to either half."""
    median = ordered[len(ordered) // 2 :][:1]
    for after in (*np.searchsorted(ordered, median), *np.searchsorted(ordered, median, "right")):
        if 0 < after < len(ordered):
            low, high = float(ordered[after - 1]), float(ordered[after])
            yield middle if low <= (middle := low / 2 + high / 2) < high else low


def _rows(region: _Region, places: list[Floats], intervals: list[tuple[float, float]]) -> float:
    return sum(
        cloud.weight * int(np.searchsorted(ordered, high, "right") - np.searchsorted(ordered, low))
        for cloud, ordered, (low, high) in zip(region.clouds, places, intervals, strict=True)
    )
