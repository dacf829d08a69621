"""The GeoSPARQL functions that Oxigraph has, by what the planner can make of them."""

from sparqlink.prefixes import OF_ONE, OF_TWO, PREFIXES, TO_CRS84
from sparqlink.sparql.syntax.tree import Node

_GEOF = PREFIXES["geof"]

_NAMES = {_GEOF + name: name for name in OF_TWO | OF_ONE}


def geo_name(node: Node) -> str | None:
    """The local name of the function, if the node calls one of them."""
    return _NAMES.get(node.value) if node.kind == "call" else None


def with_crs84(node: Node) -> Node:
    """Give the text for Oxigraph, in which each geometry that a function takes is first converted to CRS84."""
    if node.kind == "service":
        return node
    node, name = node.map(with_crs84), geo_name(node)
    geometries = node.children[: 1 + (name in OF_TWO)] if name else ()
    return node.map(lambda each: Node("text", [f"<{TO_CRS84}>(", each, ")"]) if each in geometries else each)


def among_geosparql(iris: frozenset[str]) -> frozenset[str]:
    return frozenset(iris & _NAMES.keys())


def as_unknown(node: Node, iris: frozenset[str]) -> Node:
    """The same text, in which the calls of some functions are no longer recognised, since the caller has own ones."""
    node = node.map(lambda child: as_unknown(child, iris))
    if node.kind == "call" and node.value in iris:
        return Node(node.kind, node.parts, f"own:{node.value}", node.start, node.end)
    return node
