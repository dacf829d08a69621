"""The GeoSPARQL functions that Oxigraph has, by what the planner can make of them."""

from sparqlink.prefixes import PREFIXES
from sparqlink.sparql.syntax.tree import Node

_GEOF = PREFIXES["geof"]

CONTACT = frozenset(
    {"sfContains", "sfCrosses", "sfEquals", "sfIntersects", "sfOverlaps", "sfTouches", "sfWithin"}
    | {"ehContains", "ehCoveredBy", "ehCovers", "ehEquals", "ehInside", "ehMeet", "ehOverlap"}
    | {"rcc8ec", "rcc8eq", "rcc8ntpp", "rcc8ntppi", "rcc8po", "rcc8tpp", "rcc8tppi"}
)
"""The relations that hold only between geometries with a point in common, or between empty ones."""
DISJOINT = frozenset({"sfDisjoint", "ehDisjoint", "rcc8dc"})
"""Each is the opposite of sfIntersects."""
OF_TWO = CONTACT | DISJOINT | {"distance", "relate", "intersection", "union", "difference", "symDifference"}
"""Those whose first two arguments are geometries."""
_OF_ONE = frozenset(
    {"area", "asGeoJSON", "centroid", "convexHull", "coordinateDimension", "dimension", "envelope", "getSRID"}
    | {"isEmpty", "isSimple", "length", "perimeter", "spatialDimension"}
)
_NAMES = {_GEOF + name: name for name in OF_TWO | _OF_ONE}


def geo_name(node: Node) -> str | None:
    """The local name of the function, if the node calls one of them."""
    return _NAMES.get(node.value) if node.kind == "call" else None


def among_geosparql(iris: frozenset[str]) -> frozenset[str]:
    return frozenset(iris & _NAMES.keys())


def as_unknown(node: Node, iris: frozenset[str]) -> Node:
    """The same text, in which the calls of some functions are no longer recognised, since the caller has own ones."""
    node = node.map(lambda child: as_unknown(child, iris))
    if node.kind == "call" and node.value in iris:
        return Node(node.kind, node.parts, f"own:{node.value}", node.start, node.end)
    return node
