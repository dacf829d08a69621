"""The shortest distance between two geometries on the globe.

It is 0 where they meet. Elsewhere it lies between a vertex of one and an edge of the other. An edge is straight on the
flat map of degrees, as it is for the relations, so it is cut into pieces that are short enough to pass for arcs.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from sparqlink.measures.arrays import Array, Floats, Mask, Positions, ranges, run_starts
from sparqlink.measures.geometries import read_geometries, read_points
from sparqlink.measures.literals import Literals, Values
from sparqlink.measures.points import by_libm

RADIUS = 6_371_008.8
"""Of the Earth, in metres."""
PLACE = np.dtype([("centre", np.float64, 2), ("radius", np.float64), ("outline", object)], align=True)
"""A geometry lies within `radius` radians of its `centre`. A point has the radius 0 and no outline."""
_PIECE = 0.05
"""The longest piece of an edge, in degrees. It strays from its arc by less than a metre."""
_MOST_DEGREES = 100_000
"""The longest outline. The coast of the whole Earth has less than a third of that."""
_WORTH_A_TREE = 64
_COUPLES_A_STEP = 100_000


class Outline:
    """The vertices of a geometry that is no single point."""

    def __init__(self, shape: Any) -> None:
        self.shape = shape

    @cached_property
    def vertices(self) -> Floats:
        """Give each vertex on the unit sphere, together with the one before it and the one after it."""
        import shapely

        parts = np.array([self.shape])
        while (shapely.get_type_id(parts) > 3).any():  # a collection may hold further ones
            parts = shapely.get_parts(parts)
        lines = np.concatenate([parts[shapely.get_dimensions(parts) < 2], shapely.get_rings(parts)])
        degrees, line = shapely.get_coordinates(lines, return_index=True)
        steps = np.diff(degrees, axis=0, append=degrees[-1:]) * (np.diff(line, append=-1) == 0)[:, None]
        pieces = np.maximum(np.ceil(np.hypot(*steps.T) / _PIECE), 1).astype(np.int64)
        edge = np.repeat(np.arange(len(pieces)), pieces)
        share = ranges(np.zeros(len(pieces), np.int64), pieces) / pieces[edge]
        points, at = on_sphere(degrees[edge] + share[:, None] * steps[edge]), np.arange(len(edge))
        before, after = at - (np.diff(line[edge], prepend=-1) == 0), at + (np.diff(line[edge], append=-1) == 0)
        return np.stack([points, points[before], points[after]], axis=1)

    @cached_property
    def tree(self) -> Any:
        from scipy.spatial import cKDTree

        return cKDTree(self.vertices[:, 0], balanced_tree=False)


def read_places(column: Literals) -> tuple[Values, Mask]:
    """Give an array of `PLACE` for the literals that have a distance, and tell which rows those are."""
    values = np.zeros(len(column.lexical), PLACE)
    points, valid = read_points(column)
    values["centre"][valid], values["outline"] = points, None
    if len(rows := np.flatnonzero(~valid)):
        import shapely

        geometries, read = read_geometries(Literals(*([part[row] for row in rows.tolist()] for part in column)))
        shapes, box = np.asarray(geometries["shape"]), np.asarray(geometries["box"])
        usable = (shapely.length(shapes) <= _MOST_DEGREES) & (np.abs(box) <= [360, 90, 360, 90]).all(axis=1)
        rows, shapes = rows[read][usable], shapely.make_valid(shapes[usable])
        west, south, east, north = shapely.bounds(shapes).T
        widest = np.cos(np.radians(np.clip(0, south, north)))
        values["centre"][rows] = np.column_stack([west + east, south + north]) / 2
        # The margin covers rounding, and the way in which a piece bulges out of the box.
        values["radius"][rows] = np.radians(np.hypot((east - west) * widest, north - south) / 2) + 1e-6
        values["outline"][rows], valid[rows] = list(map(Outline, shapes)), True
    return values if valid.all() else values[valid], valid


def metres(left: Values, right: Values, i: Positions, j: Positions) -> Floats:
    """Give the distances of the listed pairs of places."""
    found = _haversine(left["centre"][i], right["centre"][j])
    if len(rows := np.flatnonzero(left["radius"][i] + right["radius"][j])):
        a, b = left[i[rows]], right[j[rows]]
        close = np.flatnonzero(~(found[rows] > RADIUS * (a["radius"] + b["radius"]) + 1))
        apart = np.ones(len(rows), np.bool_)
        apart[close] = ~_meet(a[close], b[close])
        found[rows] = 0
        if apart.any():
            found[rows[apart]] = RADIUS * (2 * by_libm("asin", np.minimum(_chords(a[apart], b[apart]) / 2, 1)))
    return found


def metres_between_points(a: tuple[float, float], b: tuple[float, float]) -> float:
    """Give the bits of `metres` for two points with finite coordinates, without the cost of arrays."""
    east, north = math.sin(math.radians(b[0] - a[0]) / 2), math.sin(math.radians(b[1] - a[1]) / 2)
    square = north * north + math.cos(math.radians(a[1])) * math.cos(math.radians(b[1])) * (east * east)
    return RADIUS * (2 * math.asin(math.sqrt(square))) if square >= 0 and math.sqrt(square) <= 1 else math.nan


def on_sphere(degrees: Floats) -> Floats:
    longitude, latitude = np.radians(degrees).T
    ring = by_libm("cos", latitude)
    return np.column_stack(
        [ring * by_libm("cos", longitude), ring * by_libm("sin", longitude), by_libm("sin", latitude)]
    )


def _haversine(a: Floats, b: Floats) -> Floats:
    """Apply the haversine formula, in the order in which Oxigraph rounds its steps."""
    with np.errstate(all="ignore"):
        gaps = np.radians(b - a) / 2
        east, north = (by_libm("sin", gap) for gap in np.where(np.isinf(gaps), np.nan, gaps).T)
        cosines = by_libm("cos", np.radians(a[:, 1])) * by_libm("cos", np.radians(b[:, 1]))
        half_chord = np.sqrt(north * north + cosines * (east * east))
    return RADIUS * (2 * by_libm("asin", np.where(half_chord > 1, np.nan, half_chord)))


def _meet(a: Values, b: Values) -> Mask:
    import shapely

    first, second = (shapely.points(side["centre"]) for side in (a, b))
    for shapes, side in ((first, a), (second, b)):
        rows = np.flatnonzero(side["radius"])
        shapes[rows] = [outline.shape for outline in side["outline"][rows]]
    return np.asarray(shapely.intersects(first, second))


def _chords(a: Values, b: Values) -> Floats:
    """Give the shortest chord between the outlines of each pair."""
    (first, first_sizes), (second, second_sizes) = _vertices(a), _vertices(b)
    turned, least = first_sizes > second_sizes, np.full(len(a), np.inf)
    small, large = np.where(turned, second, first), np.where(turned, first, second)
    sizes, outlines = np.sort([first_sizes, second_sizes], axis=0), np.where(turned, a["outline"], b["outline"])
    group = np.where(sizes[1] > _WORTH_A_TREE, [id(outline) for outline in outlines], 0)
    order = np.argsort(group, kind="stable")
    for alike in np.split(order, run_starts(group[order])[1:-1]):
        steps = np.cumsum(sizes[0][alike] * np.minimum(sizes[1][alike], _WORTH_A_TREE)) // _COUPLES_A_STEP
        for pairs in np.split(alike, run_starts(steps)[1:-1]):
            few, owner = np.concatenate(small[pairs]), np.repeat(pairs, sizes[0][pairs])
            if group[pairs[0]]:
                many, (x, y) = large[pairs[0]], _near_couples(few[:, 0], owner, outlines[pairs[0]].tree)
            else:
                many, counts = np.concatenate(large[pairs]), sizes[1][owner]
                starts = np.repeat(np.cumsum(sizes[1][pairs]) - sizes[1][pairs], sizes[0][pairs])
                x, y = np.repeat(np.arange(len(few)), counts), ranges(starts, counts)
            lines = np.flatnonzero(sizes[0][owner[x]] > 1)  # a single point has no edges to come close to
            for vertex, edges, own in ((few[x], many[y], x), (many[y[lines]], few[x[lines]], x[lines])):
                for end in (1, 2) if group[pairs[0]] else (2,):  # among all vertices, each edge follows one
                    np.minimum.at(least, owner[own], _to_arc(vertex[:, 0], edges[:, 0], edges[:, end]))
    return np.asarray(np.sqrt(least))


def _vertices(places: Values) -> tuple[Array, Positions]:
    """Give the vertices of each place, and how many they are."""
    points = np.repeat(on_sphere(places["centre"])[:, None, None], 3, axis=2)
    found = [
        point if outline is None else outline.vertices for point, outline in zip(points, places["outline"], strict=True)
    ]
    return np.fromiter(found, object, len(found)), np.array(list(map(len, found)))


def _near_couples(points: Floats, owner: Positions, tree: Any) -> tuple[Positions, Positions]:
    """Give the couples of a point and a vertex of the tree at which an owner's closest approach may lie.

    That approach is at most half a piece from a vertex, and no longer than the chord of the owner's closest couple.
    """
    nearest, starts = tree.query(points)[0], run_starts(owner)
    closest = np.repeat(np.minimum.reduceat(nearest, starts[:-1]), np.diff(starts))
    reach = np.hypot(closest, math.radians(_PIECE))
    rows = np.flatnonzero(nearest <= reach)
    found = tree.query_ball_point(points[rows], reach[rows])
    return np.repeat(rows, list(map(len, found))), np.concatenate(found).astype(np.int64)


def _to_arc(point: Floats, start: Floats, end: Floats) -> Floats:
    """Give the squared chord from each point to the nearest point of a short arc."""

    def dot(u: Floats, v: Floats) -> Floats:
        return np.asarray(u[:, 0] * v[:, 0] + u[:, 1] * v[:, 1] + u[:, 2] * v[:, 2])

    along = end - start
    # Seen from the centre of the Earth, the point's foot lies where the point does, stretched to the arc's tangent.
    seen = point / np.maximum(dot(point, start), 1e-9)[:, None]
    foot = start + np.clip(dot(seen - start, along) / np.maximum(dot(along, along), 1e-300), 0, 1)[:, None] * along
    gap = point - foot / np.sqrt(dot(foot, foot))[:, None]
    return np.asarray(np.minimum(dot(gap, gap), dot(point - start, point - start)))
