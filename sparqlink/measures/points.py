"""Distances between points: in a space of numbers, or on the Earth."""

import math
import re
import sys
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparqlink.errors import CrsError, SparqlinkError
from sparqlink.measures.arrays import Array, Floats, Mask, Positions
from sparqlink.measures.cells import cells_of, coordinates, holds_rows, refuse_other_kind
from sparqlink.measures.crs import in_crs84
from sparqlink.measures.literals import Literal, Literals, Values, finite_rows, number, numbers
from sparqlink.measures.measure import SLACK, Axis, Ball, Measure, Scanner, Scorer, T

MAX_DIMENSIONS = 8
EARTH_RADIUS = 6371.0088
UNDERFLOW = 1e-290
"""A sum of powers below this has lost digits, or all of them."""
_WORTH_LOADING_ARROW = 1 << 15

_WKT_POINT = re.compile(
    r"\s*POINT\s*(?:ZM|Z|M)?\s*\(\s*([^\s()]+)\s+([^\s()]+)(?:\s+[-+.\dE]+){0,2}\s*\)\s*", re.IGNORECASE
)


@dataclass(frozen=True, kw_only=True)
class PointMeasure(Measure):
    """A distance whose values are rows of coordinates."""

    distance: bool = True

    value_type = "point"
    expects = "a number"

    def read_one(self, arguments: Sequence[Literal]) -> Sequence[float] | None:
        point = [value for argument in arguments if (value := number(*argument)) is not None]
        return point if len(point) == len(arguments) else None

    def read(self, columns: Sequence[Literals]) -> tuple[Values, Mask]:
        return self.read_numbers(np.column_stack([numbers(column) for column in columns]))

    def read_column(self, column: Any) -> tuple[Values, Mask]:
        points = coordinates(cells_of(column))
        if not 1 <= points.shape[1] <= MAX_DIMENSIONS:
            raise SparqlinkError(f"{self.name} takes rows of 1 to {MAX_DIMENSIONS} numbers, not {points.shape[1]}")
        return self.read_numbers(points)

    def takes_numbers(self, argument_count: int) -> bool:
        return True

    def read_numbers(self, matrix: Floats) -> tuple[Values, Mask]:
        return finite_rows(matrix)

    @abstractmethod
    def compare_rows(self, left: Floats, right: Floats, parameter: Any) -> Floats:
        """`compare` for corresponding rows, with NaN where the arithmetic overflows."""

    def compare_pairs(self, left: Values, right: Values, parameter: Any) -> Scorer:
        def compare(i: Positions, j: Positions) -> Floats:
            return self.compare_rows(left.take(i, axis=0), right.take(j, axis=0), parameter)

        return compare

    def scanner(self, right: Values, threshold: float, parameter: Any) -> Scanner:
        axes, radius = np.ascontiguousarray(self.embed(right).T), self.ball(threshold, parameter).radius

        def scan(left: Values) -> tuple[Array, Array, Floats]:
            near = np.ones((len(left), len(right)), dtype=bool)
            with np.errstate(over="ignore"):
                for own, axis in zip(self.embed(left).T, axes, strict=True):
                    near &= axis >= (own - radius)[:, None]
                    near &= axis <= (own + radius)[:, None]
            i, j = np.divmod(np.flatnonzero(near), len(right))
            return i, j, self.compare_pairs(left, right, parameter)(i, j)

        return scan

    def axes(self, values: Values, threshold: float, parameter: Any) -> list[Axis]:
        return [Axis(places, self.ball(threshold, parameter).radius) for places in self.embed(values).T]

    def embed(self, points: Floats) -> Floats:
        return np.ascontiguousarray(points)

    def ball(self, threshold: float, parameter: Any) -> Ball:
        return Ball(widened(threshold), parameter)


def widened(threshold: float, unit: float = 1.0) -> float:
    """A finite radius, in a smaller unit, that holds all distances that are rounded to the threshold or less."""
    return min((max(threshold, 0.0) * (1 + SLACK) + SLACK / 100) * unit, sys.float_info.max)


@dataclass(frozen=True, kw_only=True)
class Minkowski(PointMeasure):
    """The p-th root of the sum of the p-th powers of the gaps along each axis."""

    order: float | None = None
    """Set where the call does not give it."""

    option = "p"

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

    def compare_rows(self, left: Floats, right: Floats, parameter: float) -> Floats:
        with np.errstate(over="ignore", under="ignore"):
            norms = _norms(np.abs(left - right), parameter)
        return np.where(np.isfinite(norms), norms, np.nan)


def _sum_of_powers(gaps: list[float], order: float) -> float:
    total = 0.0
    for gap in gaps:  # not sum(), whose order of adding depends on Python's version
        total += gap * gap if order == 2 else math.pow(gap, order)
    return total


def _norms(gaps: Floats, order: float) -> Floats:
    total = _sums_of_powers(gaps, order)
    if order in (1, 2):
        return total if order == 1 else np.sqrt(total)
    norms: Floats = np.float_power(total, 1 / order)
    tiny = np.flatnonzero(total < UNDERFLOW)
    widest = gaps[tiny].max(axis=1)
    scaled = gaps[tiny] / np.where(widest > 0, widest, 1.0)[:, None]
    norms[tiny] = widest * np.float_power(_sums_of_powers(scaled, order), 1 / order)
    return norms


def _sums_of_powers(gaps: Floats, order: float) -> Floats:
    total = np.zeros(len(gaps))
    for gap in gaps.T:  # `float_power` calls the C library's pow, as Python does; `power` may not
        total += gap if order == 1 else gap * gap if order == 2 else np.float_power(gap, order)
    return total


@dataclass(frozen=True, kw_only=True)
class Haversine(PointMeasure):
    """Kilometres along a great circle. Its values are (latitude, longitude), in degrees."""

    value_type = "position"
    expects = "a latitude and a longitude, or a WKT point"

    def split(self, arguments: Sequence[T]) -> tuple[tuple[T, ...], tuple[T, ...], T | None]:
        if len(arguments) not in (2, 4):
            raise self._wrong_count(arguments, "lat1, lon1, lat2, lon2, or two WKT points")
        half = len(arguments) // 2
        return tuple(arguments[:half]), tuple(arguments[half:]), None

    def read_one(self, arguments: Sequence[Literal]) -> Sequence[float] | None:
        point = _position(arguments[0].lexical) if len(arguments) == 1 else super().read_one(arguments)
        if point is None or abs(point[0]) > 90:
            return None
        return point[0], math.fmod(point[1], 360)

    def read(self, columns: Sequence[Literals]) -> tuple[Values, Mask]:
        if len(columns) > 1:
            return super().read(columns)
        return self._read_wkt(columns[0].lexical)

    def read_column(self, column: Any) -> tuple[Values, Mask]:
        cells = cells_of(column)
        if holds_rows(cells):
            points = coordinates(cells)
            if points.shape[1] != 2:
                raise SparqlinkError(
                    f"haversine takes rows of latitude and longitude, not of {points.shape[1]} numbers"
                )
            return self.read_numbers(points)
        lexical = [cell if isinstance(cell, str) else getattr(cell, "wkt", None) for cell in cells]
        if not any(lexical):
            refuse_other_kind(cells, self.name, "rows of latitude and longitude, or WKT points")
        return self._read_wkt(lexical)

    def _read_wkt(self, column: Sequence[str | None]) -> tuple[Values, Mask]:
        points = [_position(lexical) or (math.nan, math.nan) for lexical in column]
        return self.read_numbers(np.array(points, dtype=np.float64).reshape(-1, 2))

    def takes_numbers(self, argument_count: int) -> bool:
        return argument_count == 2

    def read_numbers(self, matrix: Floats) -> tuple[Values, Mask]:
        valid = (np.abs(matrix[:, 0]) <= 90) & np.isfinite(matrix[:, 1])
        points = matrix.copy() if valid.all() else matrix[valid]
        beyond = np.flatnonzero(np.abs(points[:, 1]) >= 360)
        points[beyond, 1] = np.fmod(points[beyond, 1], 360)
        return points, valid

    def compare(self, left: Sequence[float], right: Sequence[float], parameter: None) -> float:
        lat1, lon1, lat2, lon2 = map(math.radians, (*left, *right))
        north, east = math.sin((lat1 - lat2) / 2), math.sin((lon1 - lon2) / 2)
        half_chord = math.sqrt(north * north + math.cos(lat1) * math.cos(lat2) * (east * east))
        return 2 * EARTH_RADIUS * math.asin(min(1.0, half_chord))

    def compare_rows(self, left: Floats, right: Floats, parameter: None) -> Floats:
        left, right = np.radians(left), np.radians(right)
        north, east = (by_libm("sin", gap) for gap in ((left - right) / 2).T)
        cosines = by_libm("cos", left[:, 0]) * by_libm("cos", right[:, 0])
        return 2 * EARTH_RADIUS * by_libm("asin", np.minimum(1.0, np.sqrt(north * north + cosines * (east * east))))

    def embed(self, points: Floats) -> Floats:
        """Points in three dimensions, where neither pole nor date line is special."""
        latitude, longitude = np.radians(points).T
        ring = EARTH_RADIUS * np.cos(latitude)
        return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), EARTH_RADIUS * np.sin(latitude)])

    def ball(self, threshold: float, parameter: None) -> Ball:
        chord = 2 * EARTH_RADIUS * math.sin(min(widened(threshold) / (2 * EARTH_RADIUS), math.pi / 2))
        return Ball(chord * (1 + SLACK) + SLACK, 2.0)


def by_libm(function: str, values: Floats) -> Floats:
    """A function of `math` on an array. NumPy's trigonometry differs from the C library's in the last bit, and by
    processor. Arrow's calls the C library, as Python and the kernels do."""
    if len(values) < (256 if "pyarrow.compute" in sys.modules else _WORTH_LOADING_ARROW):
        return np.fromiter(map(getattr(math, function), values.tolist()), np.float64, len(values))
    import pyarrow
    import pyarrow.compute

    buffers = [None, pyarrow.py_buffer(np.ascontiguousarray(values))]  # `pyarrow.array` would import pandas
    result = pyarrow.compute.call_function(
        function, [pyarrow.Array.from_buffers(pyarrow.float64(), len(values), buffers)]
    )
    return np.frombuffer(result.buffers()[1], np.float64, len(values))


def is_wkt_point(text: str) -> bool:
    """Tell whether a text is a WKT point that can be compared."""
    try:
        return _position(text) is not None
    except CrsError:
        return False


def _position(lexical: str | None) -> tuple[float, float] | None:
    """Give the latitude and longitude of a WKT point. A height is ignored."""
    if (match := _WKT_POINT.fullmatch(in_crs84(lexical or ""))) is None:
        return None
    longitude, latitude = number(match[1]), number(match[2])
    return None if longitude is None or latitude is None else (latitude, longitude)
