"""Whether two geometries stand in a topological relation, with Oxigraph's verdict for every pair.

Oxigraph parses both texts and builds their whole DE-9IM matrix for each pair. Most pairs lie in a simple way, which
Shapely tells a thousand times sooner: apart, one in the other's interior, or two areas overlapping. Both libraries
decide those from the exact side of a line on which a vertex lies, so they agree, and Oxigraph's verdict on one small
example holds for all pairs that lie that way. Pairs that only touch, cross as lines or are irregular go to Oxigraph.
"""

import threading
from functools import cache
from typing import Any

import numpy as np

from sparqlink.arrays import Array, Floats, Positions, run_starts, sort_order
from sparqlink.measures.geometries import IRREGULAR, WKT, ask_oxigraph
from sparqlink.measures.literals import Mask, Values

_DOUBTFUL, _APART, _OVERLAPPING, _MEETING, _INSIDE, _AROUND = -1, 0, 1, 2, 3, 6
"""How the first geometry lies to the second. To the last two is added the dimension of the inner one."""
_AREA = "POLYGON((0 0,9 0,0 9,0 0))"
_INNER = ("POINT(1 1)", "LINESTRING(1 1,2 2)", "POLYGON((1 1,2 1,1 2,1 1))")
_EXAMPLES = [
    (_AREA, "POINT(8 8)"),
    (_AREA, "POLYGON((1 1,9 1,9 9,1 1))"),
    (_AREA, _AREA),
    *((inner, _AREA) for inner in _INNER),
    *((_AREA, inner) for inner in _INNER),
]
_POLYGONS = (3, 6)
_WORTH_FACES = 16
_AREAS_AT_A_TIME = 1024
_MARGIN = 1e-6
"""In proportion to its coordinates, far more than GEOS moves a line when it cuts it at its crossings."""
_PREPARED = threading.Lock()
"""A prepared shape builds its indexes as it is used, so only one thread may use it at a time."""


def relate(function: str, first: Values, second: Values, i: Positions, j: Positions) -> Floats:
    """1 for the listed pairs for which a `geof:` function is true, and 0 for the rest. It must imply contact."""
    first, second, values = np.asarray(first), np.asarray(second), np.zeros(len(i))
    a, b = first["box"][i].T, second["box"][j].T
    near = np.flatnonzero((a[0] <= b[2]) & (b[0] <= a[2]) & (a[1] <= b[3]) & (b[1] <= a[3]))
    if not len(near):
        return values
    i, j = i[near], j[near]
    ways = _ways(first, second, i, j, meeting_is_enough=function == "sfIntersects")
    values[near] = _verdicts(function)[ways]
    if len(doubtful := np.flatnonzero(ways == _DOUBTFUL)):
        i, j, alike = i[doubtful], j[doubtful], np.arange(len(doubtful))
        _group_points(first, second, i, j, alike)
        _group_points(second, first, j, i, alike)
        asked, places = np.unique(alike, return_inverse=True)
        literals = (side[["text", "datatype"]][rows[asked]].tolist() for side, rows in ((first, i), (second, j)))
        values[near[doubtful]] = _ask(function, *literals)[places]
    return values


def _ask(function: str, first: list[Any], second: list[Any]) -> Floats:
    answers = ask_oxigraph([f"geof:{function}(?a, ?b)"], first, second)
    return np.array([answer == "true" if answer else np.nan for (answer,) in answers], np.float64)


@cache
def _verdicts(function: str) -> Floats:
    return _ask(function, *([(text, WKT) for text in texts] for texts in zip(*_EXAMPLES, strict=True)))


def _ways(first: Values, second: Values, i: Positions, j: Positions, *, meeting_is_enough: bool) -> Array:
    """How each pair lies. Of the two, the *outer* is the one that could hold the other, and it is prepared."""
    import shapely

    ways, a, b = np.full(len(i), _DOUBTFUL), first["dimension"][i], second["dimension"][j]
    around, same = a > b, np.flatnonzero(a == b)
    around[same] = _girth(first["box"][i[same]]) > _girth(second["box"][j[same]])
    shapes, high, low = (first["shape"][i], second["shape"][j]), np.maximum(a, b), np.minimum(a, b)
    outer, inner = np.where(around, *shapes), np.where(around, *shapes[::-1])

    def holds(predicate: Any, among: Mask) -> Positions:
        rows = np.flatnonzero(among & (ways == _DOUBTFUL))
        return np.asarray(rows[predicate(outer[rows], inner[rows])])

    with _PREPARED, np.errstate(all="ignore"):
        shapely.prepare(outer[(low != IRREGULAR) & (high > 0)])
        ways[holds(lambda *pair: ~shapely.intersects(*pair), low != IRREGULAR)] = _APART
        if meeting_is_enough:  # Oxigraph can miss a point on a boundary, and two lines that barely cross
            ways[(ways == _DOUBTFUL) & (low > 0) & (high == 2)] = _MEETING
        single = shapely.get_type_id(inner) == 0
        for predicate, among in ((shapely.contains, single), (shapely.contains_properly, ~single)):
            rows = holds(predicate, among & (high == 2) & (low != IRREGULAR))
            ways[rows] = np.where(around[rows], _AROUND, _INSIDE) + low[rows]
        ways[holds(_surely_overlap, low == 2)] = _OVERLAPPING
    return ways


def _surely_overlap(outer: Array, inner: Array) -> Mask:
    """Whether the inner area has a vertex inside the outer and one outside it, and its box does not hold the outer.

    Shapely's own `overlaps` can err where two rings of one area touch.
    """
    import shapely

    beyond = shapely.bounds(outer) - shapely.bounds(inner)
    sure = (beyond[:, :2] < 0).any(axis=1) | (beyond[:, 2:] > 0).any(axis=1)
    for start in range(0, len(sure), _AREAS_AT_A_TIME):
        part = slice(start, start + _AREAS_AT_A_TIME)
        vertices, pairs = shapely.get_coordinates(inner[part], return_index=True)
        areas, size = outer[part][pairs], len(sure[part])
        for found in (shapely.contains_xy(areas, *vertices.T), ~shapely.intersects_xy(areas, *vertices.T)):
            sure[part] &= np.bincount(pairs[found], minlength=size) > 0
    return np.asarray(sure)


def _girth(boxes: Floats) -> Floats:
    return np.asarray(boxes[:, 2] - boxes[:, 0] + boxes[:, 3] - boxes[:, 1])


def _group_points(areas: Values, points: Values, i: Positions, j: Positions, alike: Positions) -> None:
    """Among the pairs of an invalid area and a point, let `alike` name one pair for all that must get its verdict.

    Whatever Oxigraph takes for the inside of such an area, it is made of the faces into which the rings cut the plane.
    """
    import shapely

    wanted = (areas["dimension"][i] == IRREGULAR) & np.isin(shapely.get_type_id(areas["shape"][i]), _POLYGONS)
    pairs = np.flatnonzero(wanted & (shapely.get_type_id(points["shape"][j]) == 0))
    if len(pairs) < _WORTH_FACES:
        return
    pairs = pairs[sort_order(i[pairs])]
    for run in np.split(pairs, run_starts(i[pairs])[1:-1]):
        if len(run) >= _WORTH_FACES:
            faces = _faces(areas["shape"][i[run[0]]], points["shape"][j[run]])
            _, firsts, places = np.unique(faces, return_index=True, return_inverse=True)
            alike[run] = run[firsts[places]]


def _faces(area: Any, points: Array) -> Positions:
    """A number for the face in which each point lies. A point close to a ring gets a number of its own."""
    import shapely

    own, rings = -2 - np.arange(len(points)), shapely.boundary(area)
    try:
        with np.errstate(all="ignore"):
            polygons, _, _, invalid = shapely.polygonize_full(shapely.get_parts(shapely.union_all(rings)))
            shapely.prepare(rings)
            close = shapely.dwithin(rings, points, _MARGIN * np.abs(shapely.bounds(rings)).max())
            face, point = shapely.STRtree(points).query(shapely.get_parts(polygons), predicate="contains")
    except shapely.errors.GEOSException:
        return own
    faces = np.full(len(points), -1)
    faces[point] = face
    return np.where(close | (not invalid.is_empty), own, faces)
