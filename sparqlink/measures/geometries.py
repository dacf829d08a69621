"""GeoSPARQL's geometry literals, read as Oxigraph reads them.

Parsers of WKT differ at the edges: Oxigraph closes an open ring and refuses `POINT(1 2 3)`, and Shapely does the
opposite. So only the plainest WKT is read without Oxigraph. It is asked what any other literal means.
"""

import json
import re
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import islice
from typing import Any

import numpy as np
import pyoxigraph as ox

from sparqlink.measures.arrays import Array, Mask
from sparqlink.measures.crs import in_crs84, nests_too_deeply
from sparqlink.measures.literals import Literal, Literals, Values, finite_rows
from sparqlink.prefixes import PREFIXES

WKT, GEOJSON = PREFIXES["gsp"] + "wktLiteral", PREFIXES["gsp"] + "geoJSONLiteral"
GEOMETRY = np.dtype(
    [
        ("text", object),
        ("datatype", object),
        ("shape", object),  # Shapely's, or None where it has none or its arithmetic could overflow
        ("edges", object),  # the boundary of a valid area, and of anything else the shape itself
        ("box", np.float64, 4),  # west, south, east, north
        ("dimension", np.int8),  # 0, 1 or 2, or IRREGULAR
        ("is_point", bool),
    ],
    align=True,
)
IRREGULAR = -1
"""An invalid or empty geometry, a line that crosses itself, or a collection: libraries disagree about these."""

_NUMBER = r"-?[0-9]++(?:\.[0-9]++)?+(?:[eE][-+]?[0-9]++)?+"
_PLAIN_POINT = re.compile(rf"(?i:POINT) ?\(({_NUMBER}) ({_NUMBER})\)", re.ASCII)
_PLAIN_WKT = re.compile(
    r"((?i:(?:MULTI)?(?:POINT|LINESTRING|POLYGON))[ (]++(?:[-.0-9][-+.0-9eE]*+ [-+.0-9eE]++[,)][ (),]*+)++)",
    re.ASCII,
)
_SMALLEST, _LARGEST = 1e-20, 1e20
"""Products of coordinates between these neither overflow nor vanish."""
_FAR = 1e300
_NOWHERE, _EVERYWHERE = (_FAR,) * 4, (-_FAR, -_FAR, _FAR, _FAR)
"""The boxes of an empty geometry, since any two of them are equal, and of one with an infinite coordinate."""
_POINT, _COLLECTION = 0, 7
"""Shapely's numbers for the types."""
_ROWS_A_QUERY = 128


class _Geometries(np.ndarray[Any, Any]):
    """An array of `GEOMETRY` that tells a cache about how much memory its texts and shapes take."""

    @property
    def nbytes(self) -> int:
        sample = self["text"][:: 1 + len(self) // 256].tolist()
        return len(self) * (500 + 6 * sum(map(len, sample)) // max(1, len(sample)))


def read_geometries(column: Literals) -> tuple[Values, Mask]:
    """An array of `GEOMETRY` for the literals that Oxigraph can use, and which rows those are."""
    import shapely

    column, values = _converted(column), np.empty(len(column.lexical), GEOMETRY)
    values["text"], values["datatype"] = column
    matches = (datatype == WKT and _PLAIN_WKT.fullmatch(text or "") for text, datatype in zip(*column, strict=True))
    plain = np.fromiter((match[1] if match else None for match in matches), object, len(values))
    with np.errstate(all="ignore"):
        shapes = _moderate(shapely.from_wkt(plain, on_invalid="ignore"))
    values["box"], valid = shapely.bounds(shapes), ~shapely.is_missing(shapes)
    others, geojson = np.flatnonzero(~valid), np.full(len(values), None)
    for row, geometry, envelope in _as_geojson(column, others, "?a", "geof:envelope(?a)"):
        if "null" not in geometry:
            corners = np.array(json.loads(envelope)["coordinates"][0] if envelope else [_NOWHERE[:2]])
            values["box"][row] = np.clip([*corners.min(axis=0), *corners.max(axis=0)], -_FAR, _FAR)
            valid[row], geojson[row] = True, None if "[]" in geometry else geometry
        elif "nan" not in values["text"][row].lower():  # on which Oxigraph would end the process
            valid[row], values["box"][row] = True, _EVERYWHERE
    shapes[others] = _moderate(shapely.from_geojson(geojson[others], on_invalid="ignore"))
    values["shape"], values["edges"], values["dimension"] = shapes, shapes, _dimensions(shapes)
    values["is_point"] = shapely.get_type_id(shapes) == _POINT
    areas = np.flatnonzero(values["dimension"] == 2)
    values["edges"][areas] = shapely.boundary(shapes[areas])
    return (values if valid.all() else values[valid]).view(_Geometries), valid


def read_points(column: Literals) -> tuple[Values, Mask]:
    """The longitude and latitude of the literals that Oxigraph takes for one point, and which rows those are."""
    column = _converted(column)
    matches = (datatype == WKT and _PLAIN_POINT.fullmatch(text or "") for text, datatype in zip(*column, strict=True))
    numbers = (number for match in matches for number in (match.groups() if match else ("nan", "nan")))
    points = np.fromiter(map(float, numbers), np.float64, 2 * len(column.lexical)).reshape(-1, 2)
    for row, geometry in _as_geojson(column, np.flatnonzero(np.isnan(points[:, 0])), "?a"):
        if geometry.startswith('{"type":"Point"'):
            points[row] = np.array(json.loads(geometry)["coordinates"], np.float64)
    return finite_rows(points)


def ask_oxigraph(expressions: Sequence[str], *arguments: Sequence[tuple[str, str]]) -> Iterator[list[str]]:
    """For each row of the literals ?a and ?b, the lexical form of each expression, or "" where it is an error."""
    names, term = (
        "ab"[: len(arguments)],
        cache(lambda text, datatype: ox.Literal(text, datatype=ox.NamedNode(datatype))),
    )
    selected = " ".join(f"({expression} AS ?value{place})" for place, expression in enumerate(expressions))
    query = f"SELECT ?row {selected} {{ {' '.join(f'?row <urn:{name}> ?{name} .' for name in names)} }}"
    predicates, rows = [ox.NamedNode(f"urn:{name}") for name in names], zip(*arguments, strict=True)
    while part := list(islice(rows, _ROWS_A_QUERY)):
        store, subjects = ox.Store(), [ox.NamedNode(f"urn:{place}") for place in range(len(part))]
        store.extend(
            ox.Quad(subject, predicate, term(*literal))
            for subject, row in zip(subjects, part, strict=True)
            for predicate, literal in zip(predicates, row, strict=True)
        )
        answers = _by_subject(store.query(query, prefixes={"geof": PREFIXES["geof"]}))
        yield from map(answers.__getitem__, subjects)


def _converted(column: Literals) -> Literals:
    texts = [in_crs84(text) if text and datatype == WKT else text for text, datatype in zip(*column, strict=True)]
    return column._replace(lexical=texts)


def _by_subject(solutions: Any) -> dict[ox.NamedNode, list[str]]:
    return {subject: ["" if value is None else value.value for value in values] for subject, *values in solutions}


def _as_geojson(column: Literals, rows: Array, *expressions: str) -> Iterator[tuple[Any, ...]]:
    """Those of the rows that hold a geometry, each with Oxigraph's GeoJSON for some expressions of it."""
    typed = [row for row in rows.tolist() if column.datatype[row] in (WKT, GEOJSON)]
    typed = [row for row in typed if not nests_too_deeply(column.lexical[row] or "")]
    literals: list[Any] = [Literal(column.lexical[row], column.datatype[row]) for row in typed]
    answers = ask_oxigraph([f"geof:asGeoJSON({expression})" for expression in expressions], literals)
    return ((row, *answer) for row, answer in zip(typed, answers, strict=True) if answer[0])


def _moderate(shapes: Array) -> Array:
    """The shapes, with None for those that have a huge or a tiny coordinate."""
    import shapely

    coordinates, owners = shapely.get_coordinates(shapes, return_index=True)
    sizes = np.abs(coordinates)
    shapes[owners[np.nonzero((sizes > _LARGEST) | ((sizes < _SMALLEST) & (sizes > 0)))[0]]] = None
    return shapes


def _dimensions(shapes: Array) -> Array:
    import shapely

    dimensions = np.where(shapely.get_type_id(shapes) == _COLLECTION, IRREGULAR, shapely.get_dimensions(shapes))
    for dimension, check in ((1, shapely.is_valid), (1, shapely.is_simple), (2, shapely.is_valid)):
        rows = np.flatnonzero(dimensions == dimension)
        dimensions[rows[~check(shapes[rows])]] = IRREGULAR
    return dimensions
