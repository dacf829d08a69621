"""GeoSPARQL's relations and its distance as measures, so that rules and indexes treat them like any other.

They are Oxigraph's functions, and no `link:` functions: these measures only give its very values for many pairs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from sparqlink.errors import SparqlinkError
from sparqlink.measures.arrays import Floats, Mask, Positions
from sparqlink.measures.geometries import read_geometries, read_points
from sparqlink.measures.literals import Literal, Literals, Values
from sparqlink.measures.measure import Axis, Measure, Scorer
from sparqlink.measures.points import by_libm
from sparqlink.measures.registry import MEASURES
from sparqlink.measures.topology import relate

RADIUS = 6_371_008.8
"""Of the Earth, in metres."""
_UOM = "http://www.opengis.net/def/uom/OGC/1.0/"
_UNITS = {f"{_UOM}metre": 0, f"{_UOM}meter": 0, f"{_UOM}kilometre": 3, f"{_UOM}kilometer": 3}


@dataclass(frozen=True, kw_only=True)
class GeoMeasure(Measure):
    """A `geof:` function of two geometries. As in Oxigraph, its values are not rounded."""

    def score(self, left: Any, right: Any, parameter: Any) -> float | None:
        value = self.compare(left, right, parameter)
        return None if np.isnan(value) else value

    def compare(self, left: Any, right: Any, parameter: Any) -> float:
        only = np.zeros(1, np.int64)
        return float(self.compare_pairs(left, right, parameter)(only, only)[0])

    def score_pairs(self, left: Values, right: Values, parameter: Any) -> Scorer:
        return self.compare_pairs(left, right, parameter)

    def read_one(self, arguments: Sequence[Literal]) -> Any:
        values, valid = self.read([Literals([lexical], [datatype]) for lexical, datatype in arguments])
        return values if valid[0] else None

    def read_column(self, column: Any) -> tuple[Values, Mask]:
        raise SparqlinkError(f"{self.name} compares RDF literals, so it can only be used in a query")


@dataclass(frozen=True, kw_only=True)
class Relation(GeoMeasure):
    """A topological relation that implies contact, as a similarity: 1 where it holds, and 0 elsewhere."""

    function: str
    swapped: bool = False
    """The left geometry is the function's second argument."""
    symmetric: bool = False
    """On invalid geometries, not even sfEquals is sure to be."""
    indexes: tuple[str, ...] = ("rtree",)

    value_type = "geometry"
    expects = "a geometry in CRS84"

    @property
    def converse(self) -> Measure:
        return replace(self, swapped=not self.swapped)

    def read(self, columns: Sequence[Literals]) -> tuple[Values, Mask]:
        return read_geometries(columns[0])

    def compare_pairs(self, left: Values, right: Values, parameter: None) -> Scorer:
        if self.swapped:
            return lambda i, j: relate(self.function, right, left, j, i)
        return lambda i, j: relate(self.function, left, right, i, j)

    def pair_cost(self, values: Values) -> float:
        return 40.0  # where the boxes meet

    def axes(self, values: Values, threshold: float, parameter: None) -> list[Axis]:
        """A shape may be of any size, so the reach is endless, and each block's own index does the pruning."""
        return [Axis(np.asarray(values["box"][:, 0]), math.inf)]


@dataclass(frozen=True, kw_only=True)
class Distance(GeoMeasure):
    """The great-circle distance of two points (longitude, latitude). Its parameter n says that the unit is 10ⁿ m."""

    distance: bool = True
    indexes: tuple[str, ...] = ("globe",)
    nearest_indexes: tuple[str, ...] = ("globe",)

    value_type = "point geometry"
    expects = "a point in CRS84"

    def parameter(self, lexical: str | None) -> int:
        if lexical not in _UNITS:
            raise SparqlinkError(f"the unit of {self.name} is <{_UOM}metre> or <{_UOM}kilometre>")
        return _UNITS[lexical]

    def read(self, columns: Sequence[Literals]) -> tuple[Values, Mask]:
        return read_points(columns[0])

    def compare_pairs(self, left: Values, right: Values, parameter: int) -> Scorer:
        def compare(i: Positions, j: Positions) -> Floats:
            return _metres(left.take(i, axis=0), right.take(j, axis=0)) / float(10**parameter)

        return compare

    def axes(self, values: Values, threshold: float, parameter: int) -> list[Axis]:
        """Oxigraph takes any number for a coordinate, so no reach is sure. Each block's own index does the pruning."""
        return [Axis(values[:, 0], math.inf)]


def _metres(a: Floats, b: Floats) -> Floats:
    """The haversine formula, in the order in which Oxigraph rounds its steps."""
    with np.errstate(all="ignore"):
        gaps = np.radians(b - a) / 2
        east, north = (by_libm("sin", gap) for gap in np.where(np.isinf(gaps), np.nan, gaps).T)
        cosines = by_libm("cos", np.radians(a[:, 1])) * by_libm("cos", np.radians(b[:, 1]))
        half_chord = np.sqrt(north * north + cosines * (east * east))
    return RADIUS * (2 * by_libm("asin", np.where(half_chord > 1, np.nan, half_chord)))


def measure_named(name: str) -> Measure:
    """A measure by its local name after `link:`, or one of GeoSPARQL's by a name such as `geof:sfWithin`."""
    return MEASURES.get(name) or _geo_measure(name)


@cache
def _geo_measure(name: str) -> GeoMeasure:
    function = name.removeprefix("geof:")
    return Distance(name=name) if function == "distance" else Relation(name=name, function=function)
