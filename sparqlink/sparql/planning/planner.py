"""The planner walks a query, and replaces each part that holds a link condition by a subplan."""

from collections.abc import Mapping
from typing import Any, cast

from sparqlink.execute.plan.operators import Operator, Plan, Row, project
from sparqlink.sparql.calls import calls_in
from sparqlink.sparql.constants import spell_term
from sparqlink.sparql.planning.choice import possible_joins
from sparqlink.sparql.planning.context import Context
from sparqlink.sparql.planning.correlated import decorrelate
from sparqlink.sparql.planning.modifiers import is_plain_select, select
from sparqlink.sparql.planning.narrow import narrow
from sparqlink.sparql.planning.pitfalls import warn_of_laterals, warn_of_unbound
from sparqlink.sparql.planning.ranking import RankLimit, ranking_of, ranking_of_groups
from sparqlink.sparql.planning.scores import score_rows
from sparqlink.sparql.planning.sides import read_side
from sparqlink.sparql.planning.subplans import absorb, as_text, only_subplan, subplan
from sparqlink.sparql.planning.unindexed import check_leftovers, decline
from sparqlink.sparql.request import Request, check_syntax
from sparqlink.sparql.rewrites import rewrite
from sparqlink.sparql.rewrites.flatten import Flat, flatten, split_filters
from sparqlink.sparql.rewrites.inline import drop_unused_binds
from sparqlink.sparql.syntax import footprint
from sparqlink.sparql.syntax.scope import (
    NONE,
    Names,
    certain,
    joins_like,
    kinds,
    mentioned,
    needs_planning,
    only_looks_up_geometry,
    possible,
    repeatable,
    union,
    volatile,
)
from sparqlink.sparql.syntax.tree import Node, filter_by, group, projection, variable
from sparqlink.storage.changes import Place, overlap

_FEW_ROWS = 20


def plan_request(request: Request, options: Mapping[str, Any], max_pairs: int) -> dict[Node, Plan]:
    """A plan for each operation that needs one. Without options it is kept with the request, for any arguments.

    All sides of an update are read before any of it runs, since the whole update is one transaction.
    """
    reusable = options.keys() <= {"prefixes", "base_iri", "custom_functions"}
    if reusable and max_pairs in request.plans:
        return cast(dict[Node, Plan], request.plans[max_pairs])
    check_syntax(request, options)
    plans, prologue, written = {}, "", set[Place]()
    for part in request.tree.children:
        if part.kind == "prologue":
            prologue += f"{part}\n"
        elif needs_planning(part):
            context = Context(request, part, prologue, options, max_pairs)
            if overlap(written, footprint.reads(part)):
                context.blocked = "an earlier operation of the update may change its sides; send them separately"
            plans[part] = _plan(context)
        written |= footprint.writes(part) if part.kind == "operation" else set()
    if reusable and repeatable(request.tree):
        request.plans[max_pairs] = plans
    return plans


def _plan(context: Context) -> Plan:
    operation, planned = rewrite("request", context.operation, context.setting), None
    if (where := operation.first("group")) is not None:
        warn_of_laterals(context, context.operation)
        given = context.options.get("substitutions") or {}
        names = frozenset(name.value for name in given)
        if given:
            row, body = (
                Row(tuple((name.value, spell_term(term)) for name, term in given.items())),
                flatten(where).group(),
            )
            if not joins_like(names, body):
                context.blocked = "a substituted variable reaches into a MINUS, a subquery or a nested group"
            operation = operation.swap(where, group([subplan(row, names, names, few=True), *body.children]))
        if any(node.kind == "service" and node.children[0].kind == "var" for node in where.walk()):
            context.blocked = "a SERVICE is named by a variable"
        if context.operation.value == "select" and not possible(context.operation):
            context.blocked = "the query selects no variable"
        planned = _Planner(context).query(operation, names)
        check_leftovers(context, planned)
    result: Any = None
    if planned and "subplan" in kinds(planned) and not context.blocked:
        result = planned.value.operator if planned.kind == "subplan" else as_text(planned)
    optional = only_looks_up_geometry(context.request.tree)
    return Plan(
        result=result,
        prologue=context.prologue,
        dataset=context.dataset.clauses,
        default_graph=None if context.dataset.clauses else context.dataset.written,
        corpora=tuple(
            dict.fromkeys(pair for call in calls_in(context.operation) for pair in call.corpora(context.constant))
        ),
        unindexed=() if optional else tuple(context.unindexed),
        warnings=() if optional else tuple(context.warnings),
        calls_functions=bool(planned and "call" in kinds(planned)),
        optional=optional,
    )


class _Planner:
    def __init__(self, context: Context) -> None:
        self.context = context
        self._unbound: set[str] = set()

    def query(self, query: Node, given: Names = NONE) -> Node:
        """A subplan if nothing is left for Oxigraph to do; otherwise the query with subplans in it."""
        query, where = self._where(query, given)
        if is_plain_select(query) and (rows := only_subplan(where)):
            operator, limit = select(query, rows.value.operator, self.context.fresh), query.first("limit")
            return subplan(operator, possible(query), certain(query), few=bool(limit and limit.value < _FEW_ROWS))
        return query

    def for_each(self, query: Node, number: str) -> Operator:
        """The rows of a subquery for each value of `number`, which its group binds."""
        context, per = self.context, frozenset([number])
        if is_plain_select(query):
            query, where = self._where(query, per, per)
            needed = union(mentioned, query.all("projection", "order_clause")) | per
            return select(query, self._rows(where, needed & possible(where)), context.fresh, number)
        head, keys, names = query.children[0], query.all("group_clause")[0], possible(query)
        parts = [projection([*head.children, variable(number)]), query.all("group")[0]]
        parts += [Node(keys.kind, [*keys.parts, " ", variable(number)]), *query.all("having_clause")]
        grouped = Node("query", ["{ ", *(piece for part in parts for piece in (part, " ")), "}"], "select")
        ordered = Node(
            "query",
            [projection(map(variable, sorted(names)), head.value), *query.all("order_clause", "offset", "limit")],
        )
        return select(
            ordered,
            self._rows(group([self._where(grouped, NONE, per, ordered)[0]]), names | per),
            context.fresh,
            number,
        )

    def read(self, node: Node, names: Names) -> Operator:
        return self._rows(self.group(node, names), names)

    def _rows(self, planned: Node, names: Names) -> Operator:
        if (rows := only_subplan(planned)) is not None:
            return project(rows.value.operator, sorted(names))
        check_leftovers(self.context, planned)
        return read_side(self.context, planned, names)

    def _where(self, query: Node, given: Names, per: Names = NONE, ordered: Node | None = None) -> tuple[Node, Node]:
        """The query with its group planned, and that group. `ordered` has the ORDER BY that follows a grouped query."""
        query = rewrite("query", query, self.context.setting)
        where = query.all("group")[0]
        clauses = [child for child in query.children if child is not where]
        counts_all = any(_counts_rows(node) for clause in clauses for node in clause.walk())
        needed = possible(where) if counts_all else union(mentioned, clauses)
        paged = is_plain_select(query) and bool(query.first("limit")) and not query.first("order_clause")
        outer, self.context.stops_early = self.context.stops_early, not per and (paged or query.value == "ask")
        ranking = ranking_of_groups(query, ordered, per) or ranking_of(query) if ordered else ranking_of(query, per)
        planned = self.group(where, needed | given, ranking)
        self.context.stops_early = outer
        return query.swap(where, planned), planned

    def group(self, node: Node, needed: Names, ranking: RankLimit | None = None) -> Node:
        """`needed` are the variables that anything outside the group may look at."""
        context = self.context
        if not needs_planning(node):
            return node
        if not context.blocked:
            warn_of_unbound(context, flatten(node), self._unbound)
        flat = split_filters(rewrite("group", node, context.setting))
        while joined := self._join(flat, needed, ranking):
            flat = joined
        while not context.blocked and (matched := decorrelate(self, flat, needed)):
            flat = matched
        flat = score_rows(context, flat, needed)
        elements = []
        for place, element in enumerate(flat.elements):
            others = [other for other in (*flat.elements, *flat.conditions) if other is not element]
            narrowed = narrow(element, flat.elements[0]) if flat.elements[0].kind == "subplan" else element
            elements.append(self._element(narrowed, needed | union(mentioned, others), flat.elements[:place]))
        flat = Flat(tuple(elements), flat.conditions)
        return (flat if context.blocked else absorb(flat)).group()

    def _element(self, element: Node, needed: Names, before: tuple[Node, ...]) -> Node:
        if not needs_planning(element):
            return element
        match element.kind:
            case "group":
                return self.group(element, needed)
            case "union" | "minus":
                return element.map(lambda branch: self.group(branch, needed))
            case "query":
                return self.query(element)
            case "optional":
                body = split_filters(element.children[0])
                outside = union(possible, before) - union(certain, body.elements)
                seeing = [c for c in body.conditions if mentioned(c) & outside or volatile(c)]
                own = Flat(body.elements, tuple(c for c in body.conditions if c not in seeing))
                planned = self.group(own.group(), needed | union(mentioned, seeing))
                return element.map(lambda _: group([planned, *map(filter_by, seeing)]))
            case "lateral":
                decline(self.context, element, "it stands in a LATERAL that nothing comes before")
        return element

    def _join(self, flat: Flat, needed: Names, ranking: RankLimit | None) -> Flat | None:
        """The group after one more join, if any can be made."""
        used = () if self.context.stops_early else drop_unused_binds(flat, needed).elements
        scores = [element.children[0] for element in used if element.kind == "bind" and calls_in(element, "exists")]
        scores = [ranking.score, *scores] if ranking else scores
        for join in possible_joins(self.context, flat, scores):
            if joined := join.plan(self.read, needed, ranking):
                return joined
        return None


def _counts_rows(node: Node) -> bool:
    """COUNT(DISTINCT *) looks at every variable."""
    return node.kind == "aggregate" and not node.children and "DISTINCT" in str(node).upper()
