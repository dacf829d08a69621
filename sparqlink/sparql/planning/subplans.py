"""Where syntax and plan meet: an operator standing in a group, and a piece of syntax within an operator."""

from collections.abc import Iterator
from itertools import groupby

from sparqlink.execute.plan.operators import Expression, Extend, Filter, Operator, Text
from sparqlink.measures import HELPERS
from sparqlink.sparql.calls import link_name
from sparqlink.sparql.rewrites.flatten import Flat
from sparqlink.sparql.syntax.geosparql import with_crs84
from sparqlink.sparql.syntax.scope import NONE, Names, certain, kinds, mentioned, possible, repeatable
from sparqlink.sparql.syntax.tree import Node, Subplan, bare, is_builtin, truth_of


def subplan(operator: Operator, variables: Names, bound: Names = NONE, *, few: bool = False) -> Node:
    """An element of a group that stands for an operator's rows. `bound` are the variables that all of them bind."""
    return Node("subplan", [], Subplan(operator, variables, bound & variables, few))


def only_subplan(group: Node) -> Node | None:
    """The one element of a group that holds nothing but a subplan."""
    while group.kind == "group" and len(group.children) == 1:
        group = group.children[0]
    return group if group.kind == "subplan" else None


def as_text(node: Node) -> Text:
    def pieces(part: str | Node) -> Iterator[str | Operator]:
        if isinstance(part, str) or "subplan" not in kinds(part):
            yield str(part)
        elif part.kind == "subplan":
            yield part.value.operator
        else:
            yield from (piece for inner in part.parts for piece in pieces(inner))

    runs = groupby(pieces(with_crs84(node)), lambda piece: isinstance(piece, str))
    return tuple(piece for is_text, run in runs for piece in (["".join(map(str, run))] if is_text else run))


def is_row_wise(expression: Node) -> bool:
    """Whether an expression needs only its own row: neither the store nor other rows."""
    return not kinds(expression) & {"exists", "aggregate"}


def as_expression(expression: Node) -> Expression:
    node, cleaners = bare(expression), list[str]()
    while (name := _cleaner(node)) is not None:
        node, cleaners = bare(node.children[0]), [name, *cleaners]
    simple = node.kind == "var" or (node.kind == "parameter" and node.value)
    text, variables = str(with_crs84(node)), tuple(sorted(mentioned(node)))
    return Expression(text, variables, tuple(cleaners), simple, repeatable(node), "exists" in kinds(node))


def as_condition(condition: Node) -> Expression:
    """An expression that is `true` where a FILTER would keep the row."""
    return as_expression(truth_of(condition))


def _cleaner(node: Node) -> str | None:
    if is_builtin(node, "STR") and len(node.children) == 1:
        return "STR"
    name = link_name(node)
    return name if name in HELPERS and not HELPERS[name].numeric and len(node.children) == 1 else None


def absorb(flat: Flat) -> Flat:
    """The BINDs and filters that follow a group's first subplan become operators on its columns."""
    if not flat.elements or flat.elements[0].kind != "subplan":
        return flat
    while True:
        first, *rest = flat.elements
        operator, variables, conditions = first.value.operator, possible(first), []
        for condition in flat.conditions:
            if is_row_wise(condition) and (flat.sees_all(condition, (first,)) or not rest):
                operator = Filter(operator, as_condition(condition))
            else:
                conditions.append(condition)
        extends = bool(rest) and rest[0].kind == "bind" and is_row_wise(rest[0]) and not possible(rest[0]) & variables
        if extends:
            expression, name = rest.pop(0).children
            operator, variables = Extend(operator, name.value, as_expression(expression)), variables | {name.value}
        flat = Flat((subplan(operator, variables, certain(first), few=first.value.few), *rest), tuple(conditions))
        if not extends:
            return flat
