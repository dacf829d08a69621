"""Recognise a query that wants only the best rows: ORDER BY with LIMIT, or nothing but MIN or MAX of one score."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from sparqlink.execute.plan.operators import SortKey, TopK
from sparqlink.execute.plan.rule import LEFT, RIGHT, Type, Value, leaves
from sparqlink.sparql.calls import calls_in
from sparqlink.sparql.planning.arguments import Arguments
from sparqlink.sparql.planning.conditions import as_number
from sparqlink.sparql.planning.numbers import is_numeric
from sparqlink.sparql.planning.scores import Scores
from sparqlink.sparql.planning.subplans import as_expression, is_row_wise
from sparqlink.sparql.rewrites.flatten import flatten
from sparqlink.sparql.rewrites.inline import definitions, inline
from sparqlink.sparql.syntax.scope import NONE, Names, kinds, mentioned, repeatable, union
from sparqlink.sparql.syntax.tree import Node, bare, brackets, is_builtin, variable


@dataclass(frozen=True)
class RankLimit:
    """For each combination of the variables `per`, only the first k rows by a score matter to the query."""

    per: Names
    k: int
    score: Node
    descending: bool
    errors_first: bool
    ties: tuple[tuple[Node, bool], ...] = ()
    """The further keys of ORDER BY, each with whether it descends."""
    distinct: tuple[Node, ...] | None = None
    """What a DISTINCT selects, if two of the k rows could become one."""
    grouped: bool = False
    """Whether `distinct` are the keys of groups, which are ranked by the MIN or MAX of the score."""

    def top_k(self, arguments: Arguments, conditions: Iterable[Node], computed: Scores) -> TopK | None:
        """What to ask of a join with these conditions, after which no row is dropped. None if all pairs count."""
        defined = arguments.defined
        number = as_number(arguments, score := inline(self.score, defined))
        side = next((side for side in (LEFT, RIGHT) if arguments.sees(side, *map(variable, self.per))), None)
        if not (number and calls_in(score) and is_numeric(number)) or side is None:
            return None
        errors_first = self.errors_first and not any(_needs(condition, score, defined) for condition in conditions)
        # Which pairs are errors must be known from their measures, if those come first or spoil their groups.
        if (errors_first or self.grouped) and any(is_builtin(node, "IF") for node in score.walk()):
            return None
        expression = None
        if number.type == Type.OTHER:
            theirs = any(isinstance(leaf, Value) and leaf.side != side for leaf in leaves(number))
            if self.grouped or self.distinct is not None or (errors_first and theirs) or not is_row_wise(score):
                return None
            expression = as_expression(computed.replaced(score))
        keys = [(inline(key, defined), descending) for key, descending in self.ties]
        varying = [(key, descending) for key, descending in keys if side not in arguments.sides_of(key)]
        ties = None
        if all(arguments.sides_of(key) for key, _ in varying):
            ties = tuple(SortKey(arguments.name(1 - side, key), descending) for key, descending in varying)
        selected = [inline(item, defined) for item in self.distinct or ()]
        others = [item for item in selected if side not in arguments.sides_of(item)]
        scores = [item for item in others if as_number(arguments, item) == number]
        columns = [item for item in others if item not in scores]
        if scores and number.type == Type.MIXED:  # 0 and 0e0 are two terms
            return None
        if self.distinct is not None and (ties is None or not all(map(arguments.sides_of, columns))):
            return None
        distinct = None if self.distinct is None else tuple(arguments.name(1 - side, item) for item in columns)
        overall = not self.per and distinct is None
        then: Any = None
        if ties is None and self.per and expression is None:
            (key, descending), *rest = varying
            then = replace(self, score=key, descending=descending, errors_first=not descending, ties=tuple(rest))
            then = then.top_k(arguments, conditions, computed)
        details = ties, distinct, bool(scores), overall, expression, self.grouped, then if then and then.exact else None
        return TopK(side, self.k, number, self.descending, errors_first, *details)


def _needs(condition: Node, score: Node, defined: dict[str, Node]) -> bool:
    """Whether a condition fails wherever the score is an error."""
    node = bare(condition)
    tested = node.children if node.kind == "compare" or is_builtin(node, "BOUND") else ()
    return any(str(bare(inline(part, defined))) == str(bare(score)) for part in tested)


def ranking_of(query: Node, per: Names = NONE) -> RankLimit | None:
    """`per` are the variables of the outer row, for each of which a subquery in a LATERAL is answered."""
    clauses = query.all("projection", "group_clause", "having_clause", "order_clause")
    if query.value not in ("select", "construct") or query.first("values") or not all(map(repeatable, clauses)):
        return None
    if query.first("group_clause") or any("aggregate" in kinds(clause) for clause in clauses):
        return _of_aggregates(query, clauses, per)
    head, order, limit, offset = (query.first(kind) for kind in ("projection", "order_clause", "limit", "offset"))
    if not (order and limit and all(map(is_row_wise, clauses))):
        return None
    aliases: dict[str, Node] = {}
    for alias in head.all("alias") if head else ():
        aliases[alias.children[1].value] = brackets(inline(alias.children[0], aliases))
    keys = [(inline(key, aliases), descending) for key, descending in zip(order.children, order.value, strict=True)]
    items = [inline(item.children[1] if item.children else item, aliases) for item in (head.children if head else ())]
    if any(mentioned(node) & aliases.keys() for node in (*items, *(key for key, _ in keys))):  # as in BOUND(?alias)
        return None
    k, (score, descending) = limit.value + (offset.value if offset else 0), keys[0]
    distinct = tuple(items) if head and head.value and k > 1 else None
    return RankLimit(per, min(k, 2**31), score, descending, not descending, tuple(keys[1:]), distinct)


def _of_aggregates(query: Node, clauses: list[Node], per: Names) -> RankLimit | None:
    """One error among its rows leaves Oxigraph's MIN or MAX unbound, so a pair that is one must not be left out."""
    aggregates = [
        node for clause in clauses for node in clause.walk(("aggregate", "exists")) if node.kind == "aggregate"
    ]
    keys, where = query.first("group_clause"), query.all("group")[0]
    defined = definitions(flatten(where).elements)
    scores = [node for node in aggregates if calls_in(inline(node, defined))]
    if len({(node.value, *(str(bare(argument)) for argument in node.children)) for node in scores}) != 1:
        return None
    if scores[0].value not in ("MIN", "MAX") or any(key.kind != "var" for key in (keys.children if keys else ())):
        return None
    # Each row of the grouped side keeps a pair, which is all that these need if they tell of that side alone.
    others = [node for node in aggregates if node not in scores]
    if any(node.value not in ("MIN", "MAX", "SAMPLE") for node in others):
        return None
    per |= union(mentioned, [*([keys] if keys else []), *others])
    return RankLimit(per, 1, scores[0].children[0], scores[0].value == "MAX", errors_first=True)


def ranking_of_groups(grouped: Node, ordered: Node, per: Names) -> RankLimit | None:
    """For a subquery in a LATERAL that keeps its first groups by their best score, as with several labels.

    `grouped` forms the groups, and `ordered` has the ORDER BY and LIMIT that follow.
    """
    best, order, limit = ranking_of(grouped, per), ordered.first("order_clause"), ordered.first("limit")
    if not (best and order and limit) or grouped.first("having_clause") or ordered.children[0].value:
        return None
    totals = {a.children[1].value for a in grouped.children[0].all("alias") if bare(a.children[0]).kind == "aggregate"}
    (first, descending), *ties = zip(map(bare, order.children), order.value, strict=True)
    if len(totals) > 1 or first.kind != "var" or first.value not in totals or descending != best.descending:
        return None
    if (
        best.per != per | mentioned(grouped.all("group_clause")[0])
        or not union(mentioned, order.children[1:]) <= best.per
    ):
        return None
    k = min(limit.value + sum(offset.value for offset in ordered.all("offset")), 2**31)
    keys = tuple(map(variable, sorted(best.per)))
    return RankLimit(per, k, best.score, descending, not descending, tuple(ties), keys, grouped=True)
