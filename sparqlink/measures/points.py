"""Distances between points: in a space of numbers, or on the Earth."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sparqlink.errors import SparqlinkError
from sparqlink.measures.literals import Literal, Literals, Mask, Values, finite_rows, number, numbers
from sparqlink.measures.measure import Measure, T

MAX_DIMENSIONS = 8
EARTH_RADIUS = 6371.0088
UNDERFLOW = 1e-290
"""A sum of powers below this has lost digits, or all of them."""

_WKT_POINT = re.compile(
    r"\s*(?:<(?P<crs>[^>]*)>\s*)?POINT\s*(?:ZM|Z|M)?\s*\(\s*([^\s()]+)\s+([^\s()]+)(?:\s+[-+.\dE]+){0,2}\s*\)\s*",
    re.IGNORECASE,
)
_LONGITUDE_FIRST = re.compile(r"https?://www\.opengis\.net/def/crs/OGC/[\d.]+/CRS84|urn:ogc:def:crs:OGC:[\d.]*:CRS84")
_LATITUDE_FIRST = re.compile(r"https?://www\.opengis\.net/def/crs/EPSG/[\d.]+/4326|urn:ogc:def:crs:EPSG:[\d.]*:4326")


@dataclass(frozen=True, kw_only=True)
class PointMeasure(Measure):
    distance: bool = True

    def read_one(self, arguments: Sequence[Literal]) -> Sequence[float] | None:
        point = [value for argument in arguments if (value := number(*argument)) is not None]
        return point if len(point) == len(arguments) else None

    def read(self, columns: Sequence[Literals]) -> tuple[Values, Mask]:
        return self.valid_points(np.column_stack([numbers(column) for column in columns]))

    def valid_points(self, points: NDArray[np.float64]) -> tuple[Values, Mask]:
        """`read` for coordinates that are numbers already."""
        return finite_rows(points)


@dataclass(frozen=True, kw_only=True)
class Minkowski(PointMeasure):
    order: float | None = None
    """Set where the call does not give it."""

    def split(self, arguments: Sequence[T]) -> tuple[tuple[T, ...], tuple[T, ...], T | None]:
        coordinates = arguments if self.order else arguments[:-1]
        half, odd = divmod(len(coordinates), 2)
        if odd or not 1 <= half <= MAX_DIMENSIONS:
            points = f"1 to {MAX_DIMENSIONS} coordinates of one point, then as many of the other"
            raise self._wrong_count(arguments, points if self.order else points + ", then the order p")
        return tuple(coordinates[:half]), tuple(coordinates[half:]), None if self.order else arguments[-1]

    def parameter(self, lexical: str | None) -> float:
        if self.order:
            super().parameter(lexical)
            return self.order
        order = number(lexical)
        if order is None or order < 1:
            given = "none was given" if lexical is None else f"not {lexical!r}"
            raise SparqlinkError(f"the order p of link:{self.name} is a number of 1 or more: {given}")
        return order

    def compare(self, left: Sequence[float], right: Sequence[float], parameter: float) -> float:
        gaps = [abs(x - y) for x, y in zip(left, right, strict=True)]
        total = _sum_of_powers(gaps, parameter)
        if parameter in (1, 2):
            return total if parameter == 1 else math.sqrt(total)
        if total < UNDERFLOW and (widest := max(gaps)) > 0:
            return widest * math.pow(_sum_of_powers([gap / widest for gap in gaps], parameter), 1 / parameter)
        return math.pow(total, 1 / parameter)


def _sum_of_powers(gaps: list[float], order: float) -> float:
    total = 0.0
    for gap in gaps:  # not sum(), whose order of adding depends on Python's version
        total += gap * gap if order == 2 else math.pow(gap, order)
    return total


@dataclass(frozen=True, kw_only=True)
class Haversine(PointMeasure):
    """Its values are (latitude, longitude), in degrees."""

    def split(self, arguments: Sequence[T]) -> tuple[tuple[T, ...], tuple[T, ...], T | None]:
        if len(arguments) not in (2, 4):
            raise self._wrong_count(arguments, "lat1, lon1, lat2, lon2, or two WKT points")
        half = len(arguments) // 2
        return tuple(arguments[:half]), tuple(arguments[half:]), None

    def read_one(self, arguments: Sequence[Literal]) -> Sequence[float] | None:
        point = wkt_point(arguments[0].lexical) if len(arguments) == 1 else super().read_one(arguments)
        if point is None or abs(point[0]) > 90:
            return None
        return point[0], math.fmod(point[1], 360)

    def read(self, columns: Sequence[Literals]) -> tuple[Values, Mask]:
        if len(columns) > 1:
            return super().read(columns)
        points = [wkt_point(lexical) or (math.nan, math.nan) for lexical in columns[0].lexical]
        return self.valid_points(np.array(points, dtype=np.float64).reshape(-1, 2))

    def valid_points(self, points: NDArray[np.float64]) -> tuple[Values, Mask]:
        valid = (np.abs(points[:, 0]) <= 90) & np.isfinite(points[:, 1])
        return np.column_stack([points[valid, 0], np.fmod(points[valid, 1], 360)]), valid

    def compare(self, left: Sequence[float], right: Sequence[float], parameter: None) -> float:
        lat1, lon1, lat2, lon2 = map(math.radians, (*left, *right))
        north, east = math.sin((lat1 - lat2) / 2), math.sin((lon1 - lon2) / 2)
        half_chord = math.sqrt(north * north + math.cos(lat1) * math.cos(lat2) * (east * east))
        return 2 * EARTH_RADIUS * math.asin(min(1.0, half_chord))


def wkt_point(lexical: str | None) -> tuple[float, float] | None:
    """The latitude and longitude of a GeoSPARQL point in CRS84 (the default) or EPSG:4326. A height is ignored."""
    match = _WKT_POINT.fullmatch(lexical or "")
    if match is None:
        return None
    crs, first, second = match["crs"], number(match[2]), number(match[3])
    if first is None or second is None:
        return None
    if crs is None or _LONGITUDE_FIRST.fullmatch(crs):
        return second, first
    return (first, second) if _LATITUDE_FIRST.fullmatch(crs) else None
