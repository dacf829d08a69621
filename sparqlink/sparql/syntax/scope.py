"""Which variables a piece of a query mentions, may bind and must bind. Every rewrite argues from these."""

from collections.abc import Callable, Iterable
from functools import wraps
from typing import TypeVar, cast

from sparqlink.prefixes import LINK, OF_TWO, XSD
from sparqlink.sparql.syntax.geosparql import geo_name
from sparqlink.sparql.syntax.tree import Node, is_equality

Names = frozenset[str]
NONE: Names = frozenset()
STEPS = ("optional", "minus", "bind", "lateral")
"""The elements of a group that act on the rows before them. All others but filters are joined, in any order."""
_VOLATILE = ("RAND", "UUID", "STRUUID", "BNODE")
T = TypeVar("T")


def fact(compute: Callable[[Node], T]) -> Callable[[Node], T]:
    """Remember a function's answer on the node."""

    @wraps(compute)
    def remembered(node: Node) -> T:
        facts: dict[object, T] = node.facts
        if compute not in facts:
            facts[compute] = compute(node)
        return facts[compute]

    return remembered


def union(of: Callable[[Node], Names], nodes: Iterable[Node]) -> Names:
    return NONE.union(*map(of, nodes))


@fact
def mentioned(node: Node) -> Names:
    """The variables whose values from outside could matter to the node, or that it may bind."""
    match node.kind:
        case "var":
            return frozenset([node.value])
        case "subplan" | "query":
            return possible(node)
    return union(mentioned, node.children)


@fact
def possible(node: Node) -> Names:
    """The variables that some solution of a pattern may bind."""
    match node.kind:
        case "filter" | "minus":
            return NONE
        case "bind" | "alias":
            return mentioned(node.children[1])
        case "subplan":
            return cast(Names, node.value.variables)
        case "query":
            head = node.children[0]
            return union(possible, head.children or node.all("group", "values"))
        case "service":
            return possible(node.children[1])
        case "group" | "union" | "optional" | "lateral" | "graph":
            return union(possible, node.children)
    return mentioned(node)


@fact
def certain(node: Node) -> Names:
    """The variables that every solution of a pattern binds."""
    match node.kind:
        case "pattern" | "triples":
            return mentioned(node)
        case "group":
            return union(certain, node.children)
        case "union":
            return frozenset.intersection(*map(certain, node.children))
        case "values":
            return cast(Names, node.value)
        case "subplan":
            return cast(Names, node.value.bound)
        case "query":
            head = node.children[0]
            return union(certain, node.all("group")) & union(possible, head.all("var") if head.children else [node])
    return NONE


@fact
def volatile(node: Node) -> bool:
    """Whether evaluating the node more or less often could change the answer."""
    return (node.kind == "builtin" and node.value in _VOLATILE) or any(map(volatile, node.children))


@fact
def repeatable(node: Node) -> bool:
    """Whether the same graphs give the same answer at any time."""
    if node.kind == "service" or (node.kind == "builtin" and node.value in ("NOW", *_VOLATILE)):
        return False
    custom = node.kind in ("call", "aggregate") and ":" in node.value and not node.value.startswith((LINK, XSD))
    if custom and not geo_name(node):
        return False
    return all(map(repeatable, node.children))


def has_links(node: Node) -> bool:
    """Whether it calls a `link:` function, or a GeoSPARQL function of two geometries."""
    return _calls_link(node) or bool(_geometry_calls(node))


@fact
def _calls_link(node: Node) -> bool:
    return (node.kind == "call" and node.value.startswith(LINK)) or any(map(_calls_link, node.children))


@fact
def _geometry_calls(node: Node) -> tuple[Node, ...]:
    inner = () if node.kind == "service" else tuple(call for part in node.children for call in _geometry_calls(part))
    return (node, *inner) if geo_name(node) in OF_TWO else inner


@fact
def calls_geosparql(node: Node) -> bool:
    return geo_name(node) is not None or any(map(calls_geosparql, node.children))


def only_looks_up_geometry(node: Node) -> bool:
    """Whether all that `has_links` finds compares a geometry with a constant one, which Oxigraph does in one pass."""
    return not (_calls_link(node) or any(all(map(mentioned, call.children[:2])) for call in _geometry_calls(node)))


@fact
def equates(node: Node) -> bool:
    """Whether it holds an equality of two expressions with different variables, by which two sides might be joined."""
    if is_equality(node):
        left, right = map(mentioned, node.children)
        if left and right and left.isdisjoint(right):
            return True
    return node.kind != "service" and any(map(equates, node.children))


def needs_planning(node: Node) -> bool:
    """Anything else goes to Oxigraph as it is written."""
    if node.kind == "request" and (query := node.first("query")) and stops_early(query) and not equates(node):
        return not only_looks_up_geometry(node)
    return has_links(node) or equates(node)


def stops_early(query: Node) -> bool:
    """Whether Oxigraph reads only until it has the first rows, where an index would read all."""
    whole = query.first("order_clause", "group_clause") or kinds(query) & {"aggregate"}
    return query.value == "ask" or bool(query.first("limit") and not whole)


@fact
def kinds(node: Node) -> frozenset[str]:
    """The kinds of this node and of all below it."""
    return frozenset([node.kind]).union(*map(kinds, node.children))


def blind_to(outer: Names, elements: Iterable[Node]) -> bool:
    """Whether the steps among the elements do the same when rows that bind `outer` are joined in before them."""
    bound = NONE
    for element in elements:
        if element.kind in STEPS and (volatile(element) or not mentioned(element) & outer <= bound):
            return False
        bound |= certain(element)
    return True


def joins_like(outer: Names, group: Node) -> bool:
    """Whether handing values of `outer` into a group, as EXISTS does, equals writing them first in it as VALUES.

    Oxigraph hands them into every nested part too. There they must meet only variables that the part binds anyway.
    """
    for place, element in enumerate(group.children):
        # Both of a MINUS's sides get the values, and so share a variable. That is harmless if they share one anyway.
        harmless = element.kind == "minus" and certain(element.children[0]) & union(certain, group.children[:place])
        if kinds(element.children[0] if harmless else element) & {"minus", "lateral", "service"}:
            return False
    if union(possible, group.all("bind")) & outer:
        return False
    return all(_sealed(outer, element) for element in group.children)


def _sealed(outer: Names, element: Node) -> bool:
    if not mentioned(element) & outer or element.kind in ("pattern", "values", "subplan", "bind", "filter"):
        return True
    if element.kind == "union":
        return all(_sealed(outer, branch) for branch in element.children)
    if element.kind not in ("group", "optional"):
        return False
    body = element if element.kind == "group" else element.children[0]
    seen = union(mentioned, element.all("filter")) & outer  # an OPTIONAL's own filters see outside in any case
    return seen <= certain(body) and blind_to(outer, body.children) and all(_sealed(outer, e) for e in body.children)
