"""`globe`: the geometries within some `geof:distance`, or the k nearest, by SciPy's k-d tree on the unit sphere.

The square of the chord between two points is four times their haversine, from which the distance is computed. The
tree looks further than needed by all that rounding can add to that square, and the measure decides among what it finds.
A line or an area is indexed by a circle around it, and the search looks further by the radii.
"""

import math
from collections.abc import Generator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sparqlink.indexes.index import Index, Indexing
from sparqlink.indexes.matches import Matches
from sparqlink.indexes.nearest import NearestIndex
from sparqlink.indexes.pacing import paced
from sparqlink.indexes.steps import Found, Step, run_steps
from sparqlink.measures import Measure, Values
from sparqlink.measures.arrays import Floats, Positions, ranges, run_starts
from sparqlink.measures.globe import RADIUS, on_sphere

_WORTH_A_TREE = 200_000
"""The pairs, over all searches, that are compared in about the time that it takes to load SciPy."""
_WILD = 1e8
"""Degrees beyond which rounding blurs a position too much: such a point is compared with all others."""
_BLUR, _BLUR_A_DEGREE = 6e-14, 3e-16
_CIRCLE_BLUR = 1e-6
"""Radians by which the search among circles looks further than it needs to."""
_FIRST_DEPTH, _GROWTH = 4, 4
_BYTES_A_VALUE = 80

PairPositions = tuple[Positions, Positions]


class Globe(Index):
    name = "globe"

    def __init__(self, indexing: Indexing) -> None:
        super().__init__(indexing)
        self._points = _Points(self.measure, self.values, self.parameter)

    def prepare(self, values: Values) -> Step:
        def search(probes: Values) -> tuple[Matches, int]:
            i, j, value = self._points.near(probes, self.threshold, len(self.values))
            kept = value <= self.threshold
            return Matches.of(i[kept], j[kept], value[kept]), len(i)

        self._points.expect(len(values))
        return paced(search, values, len(self.values))


class NearestOnGlobe(NearestIndex):
    name = "globe"

    def __init__(self, measure: Measure, values: Values, parameter: Any) -> None:
        super().__init__(measure, values, parameter)
        self._points = _Points(measure, values, parameter)

    def find(self, values: Values, k: int, most: float, threads: int | None) -> Generator[Found, None, None]:
        def search(probes: Values) -> tuple[Matches, int]:
            i, j, value = self._points.near(probes, most, k)
            order = np.flatnonzero(value <= most)
            order = order[np.lexsort((j[order], value[order], i[order]))]
            order = order[np.arange(len(order)) - np.searchsorted(i[order], i[order]) < k]
            left, counts = np.unique(i[order], return_counts=True)
            return Matches(left, counts, j[order], value[order]), len(i)

        self._points.expect(len(values))
        return run_steps(paced(search, values, len(self.values)), len(values), threads)


class _Tree(NamedTuple):
    """Equal points are one in the tree: the rows of its point p are `rows[starts[p] : starts[p + 1]]`, rising."""

    tree: Any
    rows: Positions
    starts: Positions
    wild: Positions
    extent: float


class _Points:
    def __init__(self, measure: Measure, values: Values, parameter: int) -> None:
        self._measure, self._values, self._parameter = measure, values, parameter
        self._pairs, self._has_shapes = 0, bool(values["radius"].any())
        self.nbytes = _BYTES_A_VALUE * len(values)

    def expect(self, probes: int) -> None:
        """Build the tree once the searches repay it, and before threads share it."""
        self._pairs += probes * len(self._values)
        if self._pairs > _WORTH_A_TREE:
            self._tree  # noqa: B018

    def near(self, probes: Values, most: float, k: int) -> tuple[Positions, Positions, Floats]:
        """Pairs with their distances, among them each probe's k nearest within the distance `most`."""
        score, everything = self._measure.score_pairs(probes, self._values, self._parameter), len(self._values)
        shaped = self._has_shapes or probes["radius"].any()
        unsure = (_extents(probes["centre"]) > _WILD) | (self._pairs <= _WORTH_A_TREE and not shaped)
        found = []
        if len(rows := np.flatnonzero(~unsure)):
            i, j = (
                self._search_circles(probes[rows], most, k) if shaped else self._search(probes["centre"][rows], most, k)
            )
            i, value = rows[i], score(rows[i], j)
            unsure[i[np.isnan(value)]] = True  # an error has taken the place of a neighbour
            found.append((i[~unsure[i]], j[~unsure[i]], value[~unsure[i]]))
        if unsure.any():
            i, j = _product(np.flatnonzero(unsure), np.arange(everything))
            found.append((i, j, score(i, j)))
        i, j, value = map(np.concatenate, zip(*found, strict=True))
        return i, j, value

    def _search_circles(self, probes: Values, most: float, k: int) -> PairPositions:
        """Give the pairs whose circles are close enough. The k nearest centres tell how far the k nearest can be."""
        unit, values = 10**self._parameter / RADIUS, self._values
        reach = np.full(len(probes), min(max(most, 0.0) * unit, math.pi))
        if k < len(values):
            i, j = self._search(probes["centre"], math.inf, k)
            value = self._measure.score_pairs(probes, values, self._parameter)(i, j)
            order = np.lexsort((value, i))
            last = order[np.arange(len(i)) - np.searchsorted(i[order], i[order]) == k - 1]
            reach[i[last]] = np.fmin(reach[i[last]], value[last] * unit)
        reach += probes["radius"] + _CIRCLE_BLUR
        points, found = on_sphere(probes["centre"]), [_product(np.arange(len(probes)), self._tree.wild)]
        for rows, radius, tree in self._trees_by_size:
            near = tree.query_ball_point(points, _chord(reach + radius))
            i, j = np.repeat(np.arange(len(probes)), list(map(len, near))), np.concatenate(near).astype(np.int64)
            close = np.linalg.norm(points[i] - tree.data[j], axis=1) <= _chord(reach[i] + values["radius"][rows[j]])
            found.append((i[close], rows[j[close]]))
        i, j = map(np.concatenate, zip(*found, strict=True))
        return i, j

    @cached_property
    def _trees_by_size(self) -> list[tuple[Positions, float, Any]]:
        """Give a tree for the centres of each size of circle, so that one large area does not widen every search."""
        from scipy.spatial import cKDTree

        centres, radii = self._values["centre"], self._values["radius"]
        tame, sizes = _extents(centres) <= _WILD, np.frexp(radii + _CIRCLE_BLUR)[1] // 2
        groups = (np.flatnonzero(tame & (sizes == size)) for size in np.unique(sizes[tame]))
        return [(rows, float(radii[rows].max()), cKDTree(on_sphere(centres[rows]))) for rows in groups]

    def _search(self, probes: Floats, most: float, k: int) -> PairPositions:
        """Ask the tree for more and more neighbours, until the last is too far to matter."""
        tree, rows, starts, wild, extent = self._tree
        blur = _BLUR + _BLUR_A_DEGREE * (extent + float(_extents(probes).max()))
        chord = 2 * math.sin(min(max(most, 0.0) * 10**self._parameter / (2 * RADIUS), math.pi / 2))
        reach, points, pending = math.sqrt(chord**2 + blur), on_sphere(probes), np.arange(len(probes))
        found, depth = [_product(pending, wild)], k + 1 if k < tree.n else _FIRST_DEPTH
        while len(pending) and tree.n:
            chords, places = tree.query(points[pending], depth, distance_upper_bound=reach)
            limit = np.minimum(np.sqrt(chords[:, k - 1 : k] ** 2 + blur), reach) if k <= depth else reach
            close = chords <= limit
            finished = ~close[:, -1]
            probe, place = np.nonzero(close & finished[:, None])
            places = places[probe, place]
            counts = np.minimum(starts[places + 1] - starts[places], k)
            found.append((np.repeat(pending[probe], counts), rows[ranges(starts[places], counts)]))
            pending, depth = pending[~finished], min(_GROWTH * depth, tree.n + 1)
        i, j = map(np.concatenate, zip(*found, strict=True))
        return i, j

    @cached_property
    def _tree(self) -> _Tree:
        from scipy.spatial import cKDTree

        centres = np.ascontiguousarray(self._values["centre"])
        extents, keys = _extents(centres), centres.view(np.complex128).ravel()
        rows = np.flatnonzero(extents <= _WILD)
        rows = rows[np.argsort(keys[rows], kind="stable")]
        starts = run_starts(keys[rows])
        tree = cKDTree(on_sphere(centres[rows[starts[:-1]]]), balanced_tree=False)
        return _Tree(tree, rows, starts, np.flatnonzero(extents > _WILD), float(extents[rows].max(initial=0)))


def _chord(angle: Floats) -> Floats:
    return np.asarray(2 * np.sin(np.minimum(angle, math.pi) / 2) + 1e-12)


def _extents(points: Floats) -> Floats:
    return np.asarray(np.maximum(np.abs(points[:, 0]), np.abs(points[:, 1])))


def _product(left: Positions, right: Positions) -> PairPositions:
    return np.repeat(left, len(right)), np.tile(right, len(left))
