"""See through BIND: `BIND(link:trigram(?a, ?b) AS ?score) FILTER(?score >= 0.6)` is a condition on ?a and ?b."""

from collections import Counter

from sparqlink.sparql.calls import calls_in, is_constant
from sparqlink.sparql.rewrites.flatten import Flat, split_filters
from sparqlink.sparql.rewrites.setting import Setting
from sparqlink.sparql.syntax.expressions import REPARSED
from sparqlink.sparql.syntax.scope import NONE, Names, certain, fact, kinds, mentioned, possible, union, volatile
from sparqlink.sparql.syntax.tree import Node, brackets, conjuncts, is_builtin

_MAX_NODES, _MAX_DEPTH = 2_000, 60
"""Definitions that use each other twice would otherwise double at each step."""


def definitions(elements: tuple[Node, ...]) -> dict[str, Node]:
    """The variables that stand for a constant, a measure or a mix of resources, with what they mean at the end.

    That needs the BIND to be the variable's only source, and nothing after it to change what it read.
    """
    found: dict[str, Node] = {}
    later = Counter(name for element in elements for name in possible(element))
    owners = _owners(elements) if any(element.kind == "bind" for element in elements) else {}
    bound = NONE
    for element in elements:
        later.subtract(possible(element))
        bound |= certain(element)
        if element.kind != "bind" or volatile(element) or "exists" in kinds(element):
            continue
        expression, name = element.children[0], element.children[1].value
        if name in mentioned(expression) or any(later[other] for other in mentioned(element) - bound):
            continue
        expression = inline(expression, found)
        nodes, depth = _extent(expression)
        spans = len({owners[other] for other in mentioned(expression) if other in owners}) > 1
        if nodes <= _MAX_NODES and depth <= _MAX_DEPTH and (is_constant(expression) or calls_in(expression) or spans):
            found[name] = brackets(expression)
    return found


def inline(expression: Node, defined: dict[str, Node]) -> Node:
    def replace(node: Node) -> Node | None:
        if node.kind == "exists" or (is_builtin(node, "BOUND")) or not mentioned(node):
            return node  # these ask about the variable itself
        return defined.get(node.value) if node.kind == "var" else None

    return expression.rewrite(replace) if defined else expression


def inline_binds(node: Node, setting: Setting) -> Node:
    """`BIND(link:jaro(?a, ?b) AS ?w) FILTER(?w >= 0.9)` gets `FILTER(link:jaro(?a, ?b) >= 0.9)`. The BIND stays."""
    flat = split_filters(node)
    defined = definitions(flat.elements)
    return Flat(flat.elements, tuple(part for c in flat.conditions for part in conjuncts(inline(c, defined)))).group()


def drop_unused_binds(flat: Flat, needed: Names) -> Flat:
    used = needed | union(mentioned, flat.conditions)
    kept: list[Node] = []
    for element in reversed(flat.elements):
        if element.kind != "bind" or possible(element) & used:
            kept.append(element)
            used |= mentioned(element)
    return Flat(tuple(reversed(kept)), flat.conditions)


@fact
def _extent(node: Node) -> tuple[int, int]:
    below = [_extent(child) for child in node.children]
    own = 5 if node.kind == "builtin" and node.value in REPARSED else 1
    return 1 + sum(nodes for nodes, _ in below), own + max((depth for _, depth in below), default=0)


def _owners(elements: tuple[Node, ...]) -> dict[str, object]:
    """For each variable, the subject that it describes, or else the element that binds it."""
    owners: dict[str, object] = {}
    for element in elements:
        patterns = [node for node in element.walk(("pattern",)) if node.kind == "pattern" and node.value]
        sources = [owners[name] for name in sorted(mentioned(element)) if name in owners and element.kind == "bind"]
        for name in possible(element):
            subjects = [pattern.value for pattern in patterns if name in possible(pattern)]
            owners.setdefault(name, next(iter(subjects + sources), element))
    return owners
