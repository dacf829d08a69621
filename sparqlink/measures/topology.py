"""Whether two geometries stand in a topological relation, by the DE-9IM matrix that Oxigraph computes.

Oxigraph parses both texts and builds their whole DE-9IM matrix for each pair. Most pairs lie in a simple way, which
Shapely tells far sooner: apart, one in the other's interior, or two areas overlapping. Oxigraph's verdict on one small
example holds for all pairs that lie that way. It decides the doubtful pairs one by one.
"""

from functools import cache
from typing import Any

import numpy as np

from sparqlink.measures.arrays import Floats, Positions, run_starts, sort_order
from sparqlink.measures.geometries import IRREGULAR, WKT, ask_oxigraph
from sparqlink.measures.literals import Values
from sparqlink.measures.placement import (
    APART,
    AROUND,
    DOUBTFUL,
    INSIDE,
    MEETING,
    ONE_POINT,
    OVERLAPPING,
    faces,
    placements,
)

PATTERNS = {
    "ehOverlap": "T*T***T**",
    "ehCovers": "T*TFT*FF*",
    "ehCoveredBy": "TFF*TFT**",
    "ehInside": "TFF*FFT**",
    "ehContains": "T*TFF*FF*",
}
"""GeoSPARQL's definitions of the relations for which Oxigraph's own functions do not follow them."""
_AREA = "POLYGON((0 0,9 0,0 9,0 0))"
_INNER = ("POINT(1 1)", "LINESTRING(1 1,2 2)", "POLYGON((1 1,2 1,1 2,1 1))")
_EXAMPLES = {
    APART: (_AREA, "POINT(8 8)"),
    OVERLAPPING: (_AREA, "POLYGON((1 1,9 1,9 9,1 1))"),
    MEETING: (_AREA, _AREA),
    ONE_POINT: (_INNER[0], _INNER[0]),
    **{INSIDE + dimension: (inner, _AREA) for dimension, inner in enumerate(_INNER)},
    **{AROUND + dimension: (_AREA, inner) for dimension, inner in enumerate(_INNER)},
}
_POLYGONS = (3, 6)
"""Shapely's numbers for the types."""
_WORTH_FACES = 16


def relate(function: str, first: Values, second: Values, i: Positions, j: Positions) -> Floats:
    """1 for the listed pairs for which a `geof:` function is true, and 0 for the rest. It must imply contact."""
    first, second, values = np.asarray(first), np.asarray(second), np.zeros(len(i))
    a, b = first["box"].T, second["box"].T
    near = np.flatnonzero((a[0][i] <= b[2][j]) & (b[0][j] <= a[2][i]) & (a[1][i] <= b[3][j]) & (b[1][j] <= a[3][i]))
    if not len(near):
        return values
    i, j = i[near], j[near]
    ways = placements(first, second, i, j)
    if function != "sfIntersects":
        ways[ways == MEETING] = DOUBTFUL
    values[near] = _verdicts(function)[ways]
    if len(doubtful := np.flatnonzero(ways == DOUBTFUL)):
        i, j, alike = i[doubtful], j[doubtful], np.arange(len(doubtful))
        _group_points(first, second, i, j, alike)
        _group_points(second, first, j, i, alike)
        asked, places = np.unique(alike, return_inverse=True)
        literals = (side[["text", "datatype"]][rows[asked]].tolist() for side, rows in ((first, i), (second, j)))
        values[near[doubtful]] = _ask(function, *literals)[places]
    return values


def _ask(function: str, first: list[Any], second: list[Any]) -> Floats:
    call = f"geof:relate(?a, ?b, '{PATTERNS[function]}')" if function in PATTERNS else f"geof:{function}(?a, ?b)"
    answers = ask_oxigraph([call], first, second)
    return np.array([answer == "true" if answer else np.nan for (answer,) in answers], np.float64)


@cache
def _verdicts(function: str) -> Floats:
    """For each placement."""
    return _ask(function, *([(_EXAMPLES[way][side], WKT) for way in range(len(_EXAMPLES))] for side in (0, 1)))


def _group_points(areas: Values, points: Values, i: Positions, j: Positions, alike: Positions) -> None:
    """Among the pairs of an invalid area and a point, let `alike` name one pair for all that must get its verdict.

    Whatever Oxigraph takes for the inside of such an area, it is made of the faces into which the rings cut the plane.
    """
    import shapely

    wanted = (areas["dimension"][i] == IRREGULAR) & np.isin(shapely.get_type_id(areas["shape"][i]), _POLYGONS)
    pairs = np.flatnonzero(wanted & points["is_point"][j])
    if len(pairs) < _WORTH_FACES:
        return
    pairs = pairs[sort_order(i[pairs])]
    for run in np.split(pairs, run_starts(i[pairs])[1:-1]):
        if len(run) >= _WORTH_FACES:
            found = faces(areas["shape"][i[run[0]]], points["shape"][j[run]])
            _, firsts, places = np.unique(found, return_index=True, return_inverse=True)
            alike[run] = run[firsts[places]]
