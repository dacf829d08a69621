"""How two geometries lie to each other, where that is beyond doubt.

GEOS can misjudge on which side of an edge a vertex lies, if rounding hides the gap. So Shapely is believed only about
vertices and edges that keep a margin from the other geometry's edges.
"""

import threading

import numpy as np

from sparqlink.measures.arrays import Array, Floats, Mask, Positions
from sparqlink.measures.geometries import IRREGULAR
from sparqlink.measures.literals import Values

DOUBTFUL, APART, OVERLAPPING, MEETING, ONE_POINT, INSIDE, AROUND = -1, 0, 1, 2, 3, 4, 7
"""How the first lies to the second. MEETING says only that they intersect. To INSIDE and AROUND, which leave the
boundary untouched, is added the dimension of the inner geometry."""

_MARGIN = 1e-11
"""In proportion to the coordinates. On the Earth it is at most a fifth of a millimetre."""
_WIDE_MARGIN = 1e-6
"""Far more than GEOS moves a line when it buffers it, or cuts it at its crossings."""
_POINTS_A_VERTEX, _WORTH_A_STRIP = 3, 200
_SHAPES_AT_A_TIME = 1024
_PREPARED = threading.Lock()
"""A prepared shape builds its indexes as it is used, so only one thread may use it at a time."""


def placements(first: Values, second: Values, i: Positions, j: Positions) -> Array:
    """For listed pairs whose boxes meet. The *outer* of a pair is the one that could hold the other."""
    found, a, b = np.full(len(i), DOUBTFUL), first["dimension"][i], second["dimension"][j]
    around, same = a > b, np.flatnonzero(a == b)
    around[same] = _girth(first["box"][i[same]]) > _girth(second["box"][j[same]])
    found[same[first["is_point"][i[same]] & second["is_point"][j[same]]]] = ONE_POINT
    regular = (a != IRREGULAR) & (b != IRREGULAR) & (found == DOUBTFUL)
    for inside, outer, inner, k, m in ((AROUND, first, second, i, j), (INSIDE, second, first, j, i)):
        pairs = np.flatnonzero(regular & (around == (inside == AROUND)))
        is_point = (np.maximum(a, b)[pairs] == 2) & inner["is_point"][m[pairs]]
        with _PREPARED, np.errstate(all="ignore"):
            if len(rows := pairs[is_point]):
                found[rows] = _of_points(outer, inner, k[rows], m[rows], inside)
            if len(rows := pairs[~is_point]):
                found[rows] = _of_shapes(outer[k[rows]], inner[m[rows]], inside)
    return found


def _of_points(areas: Values, points: Values, i: Positions, j: Positions, inside: int) -> Array:
    """Where an area has many points, a strip along its edges shows soonest that most keep the margin."""
    import shapely

    used, places, counts = np.unique(i, return_inverse=True, return_counts=True)
    areas, x, y = areas[used], points["box"][:, 0][j], points["box"][:, 1][j]
    shapely.prepare(areas["shape"])
    shapely.prepare(areas["edges"])
    extents = _extent(areas["box"])
    crowded = counts > _WORTH_A_STRIP + _POINTS_A_VERTEX * shapely.get_num_coordinates(areas["edges"])
    strips = np.full(len(areas), None)
    strips[crowded] = shapely.buffer(areas["edges"][crowded], _WIDE_MARGIN * extents[crowded], quad_segs=1)
    shapely.prepare(strips)
    rows = np.flatnonzero(~crowded[places] | shapely.intersects_xy(strips[places], x, y))
    close = shapely.dwithin(areas["edges"][places[rows]], points["shape"][j[rows]], _MARGIN * extents[places[rows]])
    found = np.where(shapely.contains_xy(areas["shape"][places], x, y), inside, APART)
    found[rows[close]] = DOUBTFUL
    return found


def _of_shapes(outer: Values, inner: Values, inside: int) -> Array:
    import shapely

    shapely.prepare(outer["shape"])
    shapely.prepare(outer["edges"])
    found, is_area = np.full(len(outer), DOUBTFUL), outer["dimension"] == 2
    margins = _MARGIN * np.maximum(_extent(outer["box"]), _extent(inner["box"]))
    rows = np.flatnonzero(~shapely.dwithin(outer["edges"], inner["shape"], margins))
    meeting = shapely.intersects(outer["shape"][rows], inner["shape"][rows])
    found[rows[~meeting]], rows = APART, rows[meeting & is_area[rows]]
    rows = rows[shapely.contains_properly(outer["shape"][rows], inner["shape"][rows])]
    found[rows] = inside + inner["dimension"][rows]
    rest = np.flatnonzero((found == DOUBTFUL) & is_area & (inner["dimension"] > 0))
    for rows in (rest[start : start + _SHAPES_AT_A_TIME] for start in range(0, len(rest), _SHAPES_AT_A_TIME)):
        found[rows] = _by_vertices(outer[rows], inner[rows], margins[rows])
    return found


def _by_vertices(areas: Values, inner: Values, margins: Floats) -> Array:
    """A vertex well inside an area shows that they meet. With another well outside it, two areas overlap, unless the
    one with these vertices holds the other."""
    import shapely

    vertices, pairs = shapely.get_coordinates(inner["shape"], return_index=True)
    within = shapely.contains_xy(areas["shape"][pairs], *vertices.T)

    def has_vertex(among: Mask) -> Mask:
        """Only the first such vertex of each pair is tried."""
        rows, firsts = np.unique(pairs[among], return_index=True)
        found = np.zeros(len(areas), bool)
        found[rows] = ~shapely.dwithin(areas["edges"][rows], shapely.points(vertices[among][firsts]), margins[rows])
        return found

    beyond = ((areas["box"] - inner["box"]) * [-1, -1, 1, 1] > 0).any(axis=1)
    overlapping = (inner["dimension"] == 2) & beyond & has_vertex(~within)
    return np.where(has_vertex(within), np.where(overlapping, OVERLAPPING, MEETING), DOUBTFUL)


def faces(area: object, points: Array) -> Positions:
    """For each point, a number for the face that it lies in, of those into which an invalid area's rings cut the plane.
    A point close to a ring gets a number of its own."""
    import shapely

    own, rings = -2 - np.arange(len(points)), shapely.boundary(area)
    try:
        with np.errstate(all="ignore"):
            polygons, _, _, invalid = shapely.polygonize_full(shapely.get_parts(shapely.union_all(rings)))
            shapely.prepare(rings)
            close = shapely.dwithin(rings, points, _WIDE_MARGIN * np.abs(shapely.bounds(rings)).max())
            face, point = shapely.STRtree(points).query(shapely.get_parts(polygons), predicate="contains")
    except shapely.errors.GEOSException:
        return own
    found = np.full(len(points), -1)
    found[point] = face
    return np.where(close | (not invalid.is_empty), own, found)


def _girth(boxes: Floats) -> Floats:
    return np.asarray((boxes[:, 2] - boxes[:, 0]) + (boxes[:, 3] - boxes[:, 1]))


def _extent(boxes: Floats) -> Floats:
    return np.asarray(np.abs(boxes).max(axis=1))
