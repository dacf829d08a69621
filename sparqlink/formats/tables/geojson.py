"""GeoJSON (RFC 7946) as a table: a feature is a row of its properties and its geometry in WKT."""

import re
from decimal import Decimal
from typing import Any

from sparqlink.formats.names import column_name
from sparqlink.formats.notes import Notes

_DEPTHS = {"Point": 0, "MultiPoint": 1, "LineString": 1, "MultiLineString": 2, "Polygon": 2, "MultiPolygon": 3}
"""How many lists lie around a position in the coordinates of each type."""
CONVERT = "convert it first, as with ogr2ogr -t_srs EPSG:4326"
_LONGITUDE_LATITUDE = re.compile(r"CRS:?84|\b4326\b")


def check_system(name: str, notes: Notes) -> None:
    """Refuse coordinates in another reference system than that of the geometry functions."""
    if not _LONGITUDE_LATITUDE.search(name):
        raise notes.error(f"its coordinates are in {name}, not longitude and latitude of WGS 84: {CONVERT}")


def features_of(document: Any, notes: Notes) -> list[Any] | None:
    """Give the features of a collection, or a lone geometry as one. Give None if the document is neither."""
    match document:
        case {"crs": {"properties": {"name": str(system)}}}:
            check_system(system, notes)
    match document:
        case {"type": "Topology", "arcs": _}:
            raise notes.error("this is TopoJSON: convert it to GeoJSON")
        case {"type": "FeatureCollection", "features": list(features)}:
            return [
                {"properties": None, **each, "type": "Feature"} if isinstance(each, dict) else each for each in features
            ]
        case {"type": "FeatureCollection"}:
            raise notes.error('a FeatureCollection needs an array under the key "features"')
        case {"type": str(kind)} if kind in (*_DEPTHS, "GeometryCollection") and {"coordinates", "geometries"} & {
            *document
        }:
            return [{"type": "Feature", "geometry": document}]
    return None


def feature_row(feature: dict[str, Any], notes: Notes, line: int, place: str) -> dict[str, Any]:
    """A property that is named like the feature's own id or geometry goes to properties.id or properties.geometry."""
    properties, geometry = feature.get("properties") or {}, feature.get("geometry")
    if not isinstance(properties, dict):
        raise notes.error("the properties of a feature must be an object or null", line, place)
    try:
        row = {"geometry": None if geometry is None else _wkt(geometry)}
    except (ValueError, RecursionError) as error:
        raise notes.error(
            f"the geometry is not valid GeoJSON: {error}; mend it, or make it null", line, place
        ) from None
    if feature.get("id") is not None:
        row = {"id": feature["id"]} | row
    return row | {f"properties.{key}" if column_name(key) in row else key: value for key, value in properties.items()}


def _wkt(geometry: Any) -> str:
    match geometry:
        case {"type": "GeometryCollection", "geometries": list(parts)}:
            return f"GEOMETRYCOLLECTION({', '.join(map(_wkt, parts))})" if parts else "GEOMETRYCOLLECTION EMPTY"
        case {"type": str(kind), "coordinates": list(coordinates)} if kind in _DEPTHS:
            if not coordinates:
                return f"{kind.upper()} EMPTY"
            if kind == "MultiPoint":
                return "MULTIPOINT" + _nested([[position] for position in coordinates], 2)
            return kind.upper() + _nested([coordinates] if kind == "Point" else coordinates, max(_DEPTHS[kind], 1))
    raise ValueError(f"it needs coordinates and one of the types {', '.join(_DEPTHS)}")


def _nested(coordinates: Any, depth: int) -> str:
    """A height is left out, since the geometry functions work on the map."""
    if not isinstance(coordinates, list):
        raise ValueError("its coordinates are not nested as its type needs")
    if depth:
        return f"({', '.join(_nested(part, depth - 1) for part in coordinates)})" if coordinates else "EMPTY"
    if len(coordinates) < 2 or not {type(coordinates[0]), type(coordinates[1])} <= {int, Decimal}:
        raise ValueError("a position must be two numbers, the longitude and the latitude")
    return f"{coordinates[0]} {coordinates[1]}"
