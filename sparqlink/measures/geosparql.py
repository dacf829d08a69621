"""GeoSPARQL's relations and its distance as measures, and the `geof:` functions that replace Oxigraph's.

Oxigraph has no distance but that of two points, takes a clockwise ring for the rest of the globe, and departs from the
patterns of some Egenhofer relations. Its other functions are used as they are.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
import pyoxigraph as ox

from sparqlink.errors import SparqlinkError
from sparqlink.measures.arrays import Floats, Mask, Positions
from sparqlink.measures.crs import term_in_crs84
from sparqlink.measures.geometries import GEOJSON, ask_oxigraph, read_geometries
from sparqlink.measures.globe import metres, metres_between_points, read_places
from sparqlink.measures.literals import Literal, Literals, Values
from sparqlink.measures.measure import Axis, Measure, Scorer
from sparqlink.measures.registry import MEASURES
from sparqlink.measures.topology import PATTERNS, relate
from sparqlink.prefixes import OF_ONE, OF_TWO, PREFIXES, TO_CRS84, XSD

_UOM = "http://www.opengis.net/def/uom/OGC/1.0/"
_UNITS = {f"{_UOM}metre": 0, f"{_UOM}meter": 0, f"{_UOM}kilometre": 3, f"{_UOM}kilometer": 3}
_empty_store = cache(ox.Store)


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
    expects = "a geometry"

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
    """The shortest distance of two geometries on the globe. Its parameter n says that the unit is 10ⁿ m."""

    distance: bool = True
    indexes: tuple[str, ...] = ("globe",)
    nearest_indexes: tuple[str, ...] = ("globe",)

    value_type = "place"
    expects = "a geometry"

    def parameter(self, lexical: str | None) -> int:
        if lexical not in _UNITS:
            raise SparqlinkError(f"the unit of {self.name} is <{_UOM}metre> or <{_UOM}kilometre>")
        return _UNITS[lexical]

    def read(self, columns: Sequence[Literals]) -> tuple[Values, Mask]:
        return read_places(columns[0])

    def compare_pairs(self, left: Values, right: Values, parameter: int) -> Scorer:
        def compare(i: Positions, j: Positions) -> Floats:
            return metres(left, right, i, j) / float(10**parameter)

        return compare

    def axes(self, values: Values, threshold: float, parameter: int) -> list[Axis]:
        """Oxigraph takes any number for a coordinate, so no reach is sure. Each block's own index does the pruning."""
        return [Axis(values["centre"][:, 0], math.inf)]


def measure_named(name: str) -> Measure:
    """A measure by its local name after `link:`, or one of GeoSPARQL's by a name such as `geof:sfWithin`."""
    return MEASURES.get(name) or _geo_measure(name)


@cache
def _geo_measure(name: str) -> GeoMeasure:
    function = name.removeprefix("geof:")
    return Distance(name=name) if function == "distance" else Relation(name=name, function=function)


@cache
def geo_functions() -> dict[ox.NamedNode, Callable[..., ox.Literal | None]]:
    """Give our `geof:` functions as Oxigraph calls them. None is an error, as for a wrong value."""
    functions = {"distance": _distance, "area": _area, **{name: partial(_holds, name) for name in PATTERNS}}
    named = {PREFIXES["geof"] + name: function for name, function in functions.items()} | {TO_CRS84: term_in_crs84}
    return {ox.NamedNode(iri): function for iri, function in named.items()}  # type: ignore[misc]


def converting_functions() -> dict[ox.NamedNode, Callable[..., Any]]:
    """Give all `geof:` functions, for a query that we do not get to rewrite so that it converts their arguments."""
    functions = {ox.NamedNode(PREFIXES["geof"] + name): partial(_converting, name) for name in sorted(OF_ONE | OF_TWO)}
    return {iri: geo_functions().get(iri, function) for iri, function in functions.items()}


def _converting(name: str, *terms: Any) -> Any:
    arguments = list(map(term_in_crs84, terms))
    if not all(isinstance(argument, ox.Literal | ox.NamedNode) for argument in arguments):
        return None
    call = f"<{PREFIXES['geof']}{name}>({', '.join(map(str, arguments))})"
    rows: Any = _empty_store().query(f"SELECT ({call} AS ?value) {{}}")
    return next(rows)[0]


def _distance(*terms: Any) -> ox.Literal | None:
    if len(terms) != 3 or (unit := _UNITS.get(_iri(terms[2]))) is None:
        return None
    a, b = (_value("distance", term) for term in terms[:2])
    if a is None or b is None:
        return None
    first, second = a.item()[0].tolist(), b.item()[0].tolist()
    if a.item()[1] or b.item()[1] or max(map(abs, first + second)) > 1e300:
        found = _geo_measure("geof:distance").compare(a, b, unit)
    else:
        found = metres_between_points(first, second) / 10**unit
    return None if math.isnan(found) else ox.Literal(found)


def _holds(name: str, *terms: Any) -> ox.Literal | None:
    if len(terms) != 2 or (a := _value(name, terms[0])) is None or (b := _value(name, terms[1])) is None:
        return None
    found = _geo_measure(f"geof:{name}").score(a, b, None)
    return None if found is None else ox.Literal(bool(found))


def _area(*terms: Any) -> ox.Literal | None:
    """Give Oxigraph's area on the ellipsoid, once each ring runs the way that it expects."""
    import shapely

    if len(terms) != 2 or not _iri(terms[1]) or (geometry := _value("sfEquals", terms[0])) is None:
        return None
    literal = geometry["text"][0], geometry["datatype"][0]
    if (shape := geometry["shape"][0]) is not None:
        literal = shapely.to_geojson(shapely.reverse(shapely.normalize(shape))), GEOJSON
    ((area,),) = ask_oxigraph(["geof:area(?a, ?b)"], [literal], [(_iri(terms[1]), f"{XSD}anyURI")])
    return ox.Literal(float(area)) if area else None


def _value(function: str, term: Any) -> Any:
    """Read a term as a function's argument."""
    return _read(function, term) if isinstance(term := term_in_crs84(term), ox.Literal) else None


@lru_cache(4096)  # a query that compares every pair meets each term many times
def _read(function: str, term: ox.Literal) -> Any:
    return _geo_measure(f"geof:{function}").read_one([Literal(term.value, term.datatype.value)])


def _iri(term: Any) -> str:
    is_iri = isinstance(term, ox.NamedNode) or (isinstance(term, ox.Literal) and term.datatype.value == f"{XSD}anyURI")
    return term.value if is_iri else ""
