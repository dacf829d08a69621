"""Decorrelate OPTIONAL, EXISTS and LATERAL whose link condition compares a value from outside with one from inside.

The rows so far are read once. The distinct values that the inner group uses go into it as a numbered table, which
makes an ordinary join of it; the numbers that come out tell which outer rows each result belongs to.
"""

from typing import NamedTuple, Protocol

from sparqlink.execute.plan.operators import Distinct, Enumerate, HashJoin, Operator, SemiJoin, project
from sparqlink.sparql.calls import calls_in
from sparqlink.sparql.planning.context import Context
from sparqlink.sparql.planning.modifiers import is_plain_select
from sparqlink.sparql.planning.split import reads, unrelated
from sparqlink.sparql.planning.subplans import is_row_wise, subplan
from sparqlink.sparql.planning.unindexed import decline
from sparqlink.sparql.rewrites.flatten import Flat, flatten, split_filters
from sparqlink.sparql.syntax.scope import (
    NONE,
    Names,
    certain,
    equates,
    has_links,
    joins_like,
    mentioned,
    possible,
    union,
    volatile,
)
from sparqlink.sparql.syntax.tree import Node, brackets, filter_by, group, is_builtin, is_equality, variable


class Planner(Protocol):
    context: Context

    def read(self, node: Node, names: Names) -> Operator: ...

    def for_each(self, query: Node, number: str) -> Operator: ...


def decorrelate(planner: Planner, flat: Flat, needed: Names) -> Flat | None:
    """The group after its first such OPTIONAL, EXISTS or LATERAL has become a join, if it has one."""
    context = planner.context
    for place, node in enumerate((*flat.elements, *flat.conditions)):
        before = flat.elements[:place]
        if (inner := _correlated(context, node, before)) is None:
            continue
        early = [c for c in flat.conditions if flat.sees_all(c, before) and not _correlated(context, c, before)]
        rest = Flat(flat.elements[place:], tuple(c for c in flat.conditions if c not in early))
        later = needed | union(mentioned, [n for n in (*rest.elements, *rest.conditions) if n is not inner])
        visible, bound, number = union(possible, before), union(certain, before), context.fresh()
        used = mentioned(inner) & visible
        rows = planner.read(Flat(before, tuple(early)).group(), (later & visible) | used)
        outer = Enumerate(rows, tuple(sorted(used)), number)
        numbered = subplan(Distinct(project(outer, sorted(used | {number}))), used | {number}, bound | {number})
        if inner.kind != "exists":
            names = possible(inner) & later
            found, left_join = _inner_rows(planner, inner, numbered, number, names)
            joined = HashJoin(outer, found, number, left_join)
            return Flat((_kept(joined, (later & visible) | names, bound), *rest.elements[1:]), rest.conditions)
        found = planner.read(group([numbered, *flatten(inner.children[0]).group().children]), frozenset([number]))
        if inner in rest.conditions:
            passed = _kept(SemiJoin(outer, found, number, inner.value), later & visible, bound)
            return Flat((passed,), tuple(c for c in rest.conditions if c is not inner))
        verdict = context.fresh()  # an EXISTS within a larger expression becomes a column
        judged = _kept(SemiJoin(outer, found, number, inner.value, verdict), (later & visible) | {verdict}, bound)
        return Flat((judged, *_with(rest.elements, inner, verdict)), _with(rest.conditions, inner, verdict))
    return None


class Lateral(NamedTuple):
    """What a LATERAL evaluates for each row."""

    query: Node | None
    """The subquery that it begins with, if any."""
    rest: Node
    """A group of everything else."""
    optional: bool
    """Whether an OPTIONAL keeps the rows for which it finds nothing."""

    @classmethod
    def of(cls, lateral: Node) -> "Lateral":
        body, optional = flatten(lateral.children[0]), False
        while len(body.elements) == 1 and not body.conditions and body.elements[0].kind == "optional":
            body, optional = flatten(body.elements[0].children[0]), True
        if body.elements and body.elements[0].kind == "query":
            return cls(body.elements[0], Flat(body.elements[1:], body.conditions).group(), optional)
        return cls(None, body.group(), optional)


def _inner_rows(planner: Planner, inner: Node, numbered: Node, number: str, names: Names) -> tuple[Operator, bool]:
    """The inner rows with their numbers, and whether they are left-joined."""
    if inner.kind == "optional":  # its filters see the rows outside it; its other elements do not
        body = split_filters(inner.children[0])
        inside, optional = [group(body.elements), *map(filter_by, body.conditions)], True
    else:
        query, rest, optional = Lateral.of(inner)
        inside = list(rest.children)
        if query is not None:
            where, passed = query.all("group")[0], possible(numbered) & possible(query) | {number}
            given = subplan(project(numbered.value.operator, sorted(passed)), passed, certain(numbered))
            rows = planner.for_each(query.swap(where, group([given, *flatten(where).group().children])), number)
            if not inside:
                return project(rows, sorted(names | {number})), optional
            rows = HashJoin(numbered.value.operator, rows, number, left_join=False)
            numbered = subplan(rows, possible(numbered) | possible(query), certain(numbered) | certain(query))
    return project(planner.read(group([numbered, *inside]), names | {number}), sorted(names | {number})), optional


def _correlated(context: Context, node: Node, before: tuple[Node, ...]) -> Node | None:
    """The OPTIONAL, EXISTS or LATERAL at or in an element or condition that can be planned here."""
    outer = union(possible, before)
    if node.kind == "optional":
        body = node.children[0]
        looks_out = union(mentioned, body.all("filter")) & outer - certain(body)
        found = [node] if looks_out and _compares(node, before) else []
    elif node.kind == "lateral":
        found = [node] if before and _compares(node, before) else []
    elif node.kind in ("pattern", "group", "union", "query", "minus", "service", "graph"):
        found = []
    else:
        found = [inner for inner in node.walk(("exists",)) if inner.kind == "exists" and _compares(inner, before)]
    for inner in found:
        if reason := _obstacle(inner, before):
            decline(context, inner, reason)
        else:
            return inner
    return None


def _obstacle(inner: Node, before: tuple[Node, ...]) -> str | None:
    name, outer = inner.kind.upper(), union(possible, before)
    query, body = Lateral.of(inner)[:2] if inner.kind == "lateral" else (None, inner.children[0])
    if query is not None and not (is_plain_select(query) or _is_grouped_select(query)):
        return "the subquery in its LATERAL has an aggregate without GROUP BY, or in ORDER BY, or trailing VALUES"
    tested = union(mentioned, [n for n in (query.walk() if query else ()) if is_builtin(n, "BOUND")])
    if query and tested & outer - possible(
        query
    ):  # Oxigraph's optimizer takes it for bound, and its evaluator does not
        return "the subquery in its LATERAL asks whether an outer variable is bound, and does not select it"
    if volatile(inner):
        return "RAND, UUID or BNODE stands beside it, and must be evaluated for each row"
    scopes = [(outer, body), *([(outer & possible(query), query.all("group")[0])] if query else [])]
    if inner.kind != "optional" and not all(joins_like(names, flatten(part).group()) for names, part in scopes):
        return f"its {name} holds a MINUS, or hands a value into a subquery or a nested group"
    if unrelated(before):
        return f"the patterns before its {name} are unrelated; move it out to them"
    return None


def _is_grouped_select(query: Node) -> bool:
    """Whether it forms groups, and can be ordered by what it selects."""
    order = query.first("order_clause")
    ordered = order is None or (is_row_wise(order) and mentioned(order) <= possible(query))
    return bool(query.first("group_clause")) and ordered and not query.first("values")


def _compares(node: Node, before: tuple[Node, ...]) -> bool:
    """Whether it holds a measure, or an equality that may be one of `link:` keys or all that ties it to the outside."""
    if calls_in(node) or (has_links(node) and any(map(is_equality, node.walk()))):
        return True
    if not any(map(reads, before)):  # for one resource, Oxigraph's loop is a single pass
        return False
    outer = union(possible, before)
    patterns = [inner for inner in node.walk(("pattern",)) if inner.kind == "pattern"]
    return (
        equates(node)
        and bool(mentioned(node) & outer)
        and bool(patterns)
        and union(mentioned, patterns) & outer == NONE
    )


def _kept(operator: Operator, names: Names, bound: Names) -> Node:
    return subplan(project(operator, sorted(names)), names, bound)


def _with(nodes: tuple[Node, ...], test: Node, name: str) -> tuple[Node, ...]:
    return tuple(node.rewrite(lambda part: brackets(variable(name)) if part is test else None) for node in nodes)
