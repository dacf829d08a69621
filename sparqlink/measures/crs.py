"""The coordinate reference system (CRS) of a WKT text. Oxigraph knows only CRS84, which has the longitude first."""

import re
from itertools import accumulate
from typing import Any

import pyoxigraph as ox

from sparqlink.errors import CrsError, LimitError, defer

_NAMED = re.compile(
    r"\s*(?:<([^>]*)>|(SRID\s*=\s*\d+)\s*;)\s*(?=POINT|LINESTRING|POLYGON|MULTI[LP]|GEOMETRYCOLLECTION)", re.IGNORECASE
)
_LONGITUDE_FIRST = re.compile(
    r"(https?://www\.opengis\.net/def/crs/OGC/[\d.]+/|urn:ogc:def:crs:OGC:[\d.]*:)CRS84h?|(?i:SRID)\s*=\s*(4326|4979)"
)
_LATITUDE_FIRST = re.compile(
    r"(https?://www\.opengis\.net/def/crs/EPSG/[\d.]+/|urn:ogc:def:crs:EPSG:[\d.]*:)(4326|4979)"
)
_OTHER_GLOBE = "http://www.wikidata.org/entity/"
"""Wikidata names the Moon or Mars in place of a CRS. Such a place is a wrong value, as it has no distance on Earth."""
_POSITION = re.compile(r"([(,]\s*)([-+.\d][^\s(),]*)(\s+)([^\s(),]+)")
_DEEPEST = 100
SHORTEST_TOO_DEEP = len("GEOMETRYCOLLECTION()") * _DEEPEST
TOO_DEEP = f"a geometry whose collections nest over {_DEEPEST} deep: flatten it"


def nests_too_deeply(text: str) -> bool:
    """Tell whether a WKT text is past the limit on nesting. Oxigraph's parser recurses, and would end the process."""
    if len(text) < SHORTEST_TOO_DEEP or text.upper().count("GEOMETRYCOLLECTION") <= _DEEPEST:
        return False
    return max(accumulate(1 if mark == "(" else -1 for mark in re.findall(r"[()]", text)), default=0) > _DEEPEST


def in_crs84(wkt: str) -> str:
    """Give a geometry of WGS 84 with its longitudes first, and without the name of its CRS. Refuse any other CRS."""
    if (named := _NAMED.match(wkt)) is None or (crs := named[1] or named[2] or "").startswith(_OTHER_GLOBE):
        return wkt
    if _LONGITUDE_FIRST.fullmatch(crs):
        return wkt[named.end() :]
    if _LATITUDE_FIRST.fullmatch(crs):
        return _POSITION.sub(r"\1\4\3\2", wkt[named.end() :])
    raise CrsError(
        f"a geometry is in the coordinate system {crs}, and only CRS84 and EPSG:4326 can be compared: convert it, as "
        f'with ogr2ogr -t_srs EPSG:4326, or leave it out with BIND(IF(CONTAINS(STR(?g), "{crs}"), "", ?g) AS ?usable)'
    )


def term_in_crs84(term: Any) -> Any:
    """Apply `in_crs84` to an argument of one of Oxigraph's own functions."""
    if not (isinstance(term, ox.Literal) and term.datatype.value.endswith("#wktLiteral")):
        return term
    if nests_too_deeply(term.value):  # a query can compute what no file or text may hold
        defer(LimitError(f"the query meets {TOO_DEEP}"))
        return None
    try:
        return term if (wkt := in_crs84(text := term.value)) is text else ox.Literal(wkt, datatype=term.datatype)
    except CrsError as error:
        defer(error)
        return None
