"""Follow one pair through a query, piece by piece.

Where SPARQL would drop a row, the row here goes on with a failed step, so that the rest of the rule is seen too. The
rows without a failed step are those that the query gives for the pair.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal, NamedTuple

from sparqlink.jobs.why.probe import MOST_ROWS, Bindings, Inquirer, TooManyRowsError, as_number, in_graph
from sparqlink.sparql.syntax.scope import NONE, STEPS, Names, certain, kinds, mentioned, possible, union
from sparqlink.sparql.syntax.tree import Node, bare, conjuncts, variable
from sparqlink.storage.columns import Table

ENDS = frozenset(("source", "target"))
_MOST_FAILED = 500
"""Rows with a failed step that are followed further."""


@dataclass(frozen=True)
class Step:
    """What one piece of the query made of a row."""

    kind: Literal["pattern", "filter", "bind", "optional", "alternative", "minus", "subquery", "limit"]
    node: Node
    values: Bindings
    """Those that the piece saw or bound."""
    graph: Node | None
    passed: bool | None
    """None for a step that cannot drop a row."""
    inner: tuple["Step", ...] = ()
    winners: tuple[Bindings, ...] = ()
    """The rows that a limit has kept instead."""


@dataclass(frozen=True)
class Row:
    values: Bindings
    steps: tuple[Step, ...] = ()
    failures: int = 0

    def then(self, *steps: Step, values: Bindings | None = None) -> "Row":
        failures = self.failures + sum(step.passed is False for step in steps)
        return Row({**(values or {}), **self.values}, self.steps + steps, failures)

    @property
    def rank(self) -> tuple[int, float, list[tuple[str, str]]]:
        """Lowest for the row that comes closest to a link. Among equals, the choice is always the same."""
        score = as_number(self.values.get("score"))
        spelled = sorted((name, str(term)) for name, term in self.values.items())
        return self.failures, float("inf") if score is None else -score, spelled


class Scope(NamedTuple):
    """Where a piece stands. A row also has values that the piece cannot see, which only narrow what it matches."""

    graph: Node | None = None
    visible: Names = NONE
    correlated: Names = NONE
    """The variables that a LATERAL hands to everything within it."""

    def nested(self) -> "Scope":
        return self._replace(visible=self.correlated)


@dataclass
class Tracer:
    probe: Inquirer
    _query: Node = field(init=False)

    def __post_init__(self) -> None:
        """Blank nodes become variables, since each pattern is asked by itself."""

        def name(node: Node) -> Node | None:
            return variable(self.probe.name_of(node)) if node.kind == "blank" else None

        query = self.probe.request.tree.children[-1].rewrite(name)
        self._query = Node("query", [part for part in query.parts if getattr(part, "kind", "") != "dataset"], "select")

    def closest(self, ends: Bindings) -> Row:
        """The pair's best row, or else the one that comes closest."""
        return _best([_with_both_ends(row) for row in self._select(self._query, Row(ends), Scope(), whole=True)])

    def finds(self, source: str, target: str) -> bool:
        """Tell whether the query, run as a whole, gives the pair."""
        sources, targets = self._rows.column("source"), self._rows.column("target")
        return bool((sources.among([f"<{source}>"]) & targets.among([f"<{target}>"])).any())

    @cached_property
    def is_exact(self) -> bool:
        """Whether following a pair surely tells if the query gives it.

        The pair's ends are known from the start, whereas SPARQL binds them where the query says. That matters
        where a piece may leave an end unbound for a later one, and where a subquery runs once for each graph.
        """
        for node in self._query.walk():
            if node.kind == "graph" and mentioned(node.children[0]) and "query" in kinds(node):
                return False
            bound = NONE
            for element in node.children if node.kind == "group" else ():
                sure = certain(element.children[-1] if element.kind == "graph" else element)
                if (possible(element) - sure - bound) & ENDS:
                    return False
                bound |= sure
        return not any(possible(values) - certain(values) for values in self._query.all("values"))

    @cached_property
    def _rows(self) -> Table:
        return self.probe.engine.table(self.probe.request.text, self.probe.execution)

    def _group(self, group: Node, rows: list[Row], scope: Scope, for_filters: Names = NONE) -> list[Row]:
        rows = [replace(row, values=_through_renamings(group.all("bind"), row.values)) for row in rows]
        waiting = [each for element in group.children if element.kind != "filter" for each in _patterns(element)]
        while waiting:
            waiting.remove(element := _next(waiting, {name for row in rows for name in row.values}))
            rows = _pruned(self._element(element, rows, scope))
            scope = scope._replace(visible=scope.visible | possible(element))
        conditions = [each for element in group.all("filter") for each in conjuncts(element.children[0])]
        return self._filter(conditions, rows, scope._replace(visible=scope.visible | for_filters))

    def _element(self, element: Node, rows: list[Row], scope: Scope) -> list[Row]:
        seen, body = mentioned(element), element.children[-1] if element.children else element
        match element.kind:
            case "bind":
                return self._bind(element, rows, scope)
            case "group":
                return self._group(element, rows, scope.nested())
            case "graph":
                return self._group(body, rows, scope.nested()._replace(graph=element.children[0]))
            case "lateral":
                return self._group(body, rows, scope._replace(correlated=scope.visible))
            case "optional":
                names = seen & (scope.visible | ENDS)
                return _joined(rows, names, scope, lambda row: self._optional(element, row, scope))
            case "minus":
                return _joined(rows, seen & scope.visible, scope, lambda row: self._minus(element, row, scope))
            case "union":
                return _joined(rows, seen, scope, lambda row: self._union(element, row, scope))
            case "query":
                return _joined(rows, seen, scope, lambda row: self._select(element, row, scope))
        return _joined(rows, seen, scope, lambda row: self._pattern(element, row, scope))

    def _pattern(self, pattern: Node, row: Row, scope: Scope) -> list[Row]:
        if row.failures and pattern.kind == "triples" and not mentioned(pattern) & row.values.keys():
            return [row]  # it hangs on a value that is missing
        if pattern.kind == "triples":
            found = self.probe.rows(in_graph(pattern, scope.graph), row.values)
        else:
            found = self.probe.after([row.values], str(pattern), MOST_ROWS)
        steps = [Step("pattern", pattern, values, scope.graph, True) for values in found]
        failed = Step("pattern", pattern, row.values, scope.graph, False)
        names = possible(pattern) | _names(scope)
        return [row.then(step, values=_only(step.values, names)) for step in steps] or [row.then(failed)]

    def _bind(self, bind: Node, rows: list[Row], scope: Scope) -> list[Row]:
        expression, name = bind.children[0], bind.children[1].value
        seen, results = [_only(row.values, scope.visible) for row in rows], []
        for row, values, term in zip(rows, seen, self.probe.evaluate(expression, seen, scope.graph), strict=True):
            differs = name in row.values and ((term is None and name in ENDS) or term not in (None, row.values[name]))
            step = Step("bind", bind, values, scope.graph, False if differs else None)
            results.append(row.then(step, values={} if term is None else {name: term}))
        return results

    def _filter(self, conditions: Iterable[Node], rows: list[Row], scope: Scope) -> list[Row]:
        for condition in conditions:
            seen = [_only(row.values, scope.visible) for row in rows]
            truths = self.probe.holds(condition, seen, scope.graph)
            rows = [
                row.then(Step("filter", condition, values, scope.graph, bool(truth)))
                for row, values, truth in zip(rows, seen, truths, strict=True)
            ]
        return rows

    def _optional(self, optional: Node, row: Row, scope: Scope) -> list[Row]:
        inner = self._group(optional.children[0], [row], scope.nested(), scope.visible)
        if matched := [each for each in inner if each.failures == row.failures]:
            return matched
        closest = _best(inner)
        return [row.then(Step("optional", optional, closest.values, scope.graph, None, closest.steps))]

    def _minus(self, minus: Node, row: Row, scope: Scope) -> list[Row]:
        kept = self.probe.after([row.values], f"MINUS {{ {in_graph(minus.children[0], scope.graph)} }}", None)
        return [row.then(Step("minus", minus, row.values, scope.graph, bool(kept)))]

    def _union(self, node: Node, row: Row, scope: Scope) -> list[Row]:
        """A row that has taken one alternative also shows how the best row of each other has fared."""
        taken = {branch: self._group(branch, [row], scope.nested()) for branch in node.children}
        others = {
            branch: Step("alternative", branch, row.values, scope.graph, None, _best(rows).steps)
            for branch, rows in taken.items()
        }
        return [
            replace(
                each,
                steps=tuple(
                    replace(step, inner=each.steps, passed=each.failures == row.failures) if other is branch else step
                    for other, step in others.items()
                ),
            )
            for branch, rows in taken.items()
            for each in rows
        ]

    def _select(self, query: Node, row: Row, scope: Scope, *, whole: bool = False) -> list[Row]:
        """A subquery that is about other resources too, such as a source's best score, is only asked for its rows."""
        head, body = query.children[0], query.all("group")[0]
        scope = scope._replace(correlated=scope.correlated & possible(query)).nested()
        hidden = {alias.children[1].value for alias in head.all("alias")}
        given = _through_renamings(head.all("alias"), row.values)
        start = replace(row, values={name: term for name, term in given.items() if name not in hidden})
        try:
            if not (whole or _is_anchored(body, _through_renamings(body.walk(), start.values).keys())):
                raise TooManyRowsError
            rows = self._followed(query, start, row.values, scope)
        except TooManyRowsError:
            found = [each for each in self._answer(query, row.values, scope) if _agree(each, row.values)]
            steps = [Step("subquery", query, values, scope.graph, True) for values in found]
            failed = Step("subquery", query, row.values, scope.graph, False)
            return [row.then(step, values=step.values) for step in steps] or [row.then(failed)]
        if query.first("limit", "offset") and any(each.failures == row.failures for each in rows):
            winners = self._answer(query, row.values, scope)
            places = (_only(each.values, possible(query) - scope.correlated) for each in rows)
            kept = [any(_agree(winner, place) for winner in winners) for place in places]
            rows = [
                each.then(Step("limit", query, each.values, scope.graph, passed, winners=tuple(winners)))
                for each, passed in zip(rows, kept, strict=True)
            ]
        return [replace(each, values=_only(each.values, possible(query) | _names(scope))) for each in rows]

    def _followed(self, query: Node, start: Row, outer: Bindings, scope: Scope) -> list[Row]:
        """The rows of a SELECT before its LIMIT and its projection."""
        head, body = query.children[0], query.all("group")[0]
        rows = self._group(body, [start], scope)
        scope = scope._replace(visible=scope.visible | possible(body))
        nodes = (node for each in query.all("projection", "having_clause") for node in each.walk(("exists",)))
        if (aggregates := [node for node in nodes if node.kind == "aggregate"]) or query.first("group_clause"):
            rows = self._grouped(query, aggregates, start, _best(rows), scope)
            scope = scope._replace(visible=scope.visible.union(*(row.values for row in rows)))
        for values in query.all("values"):
            rows = self._element(values, rows, scope)
            scope = scope._replace(visible=scope.visible | possible(values))
        having = [each for clause in query.all("having_clause") for item in clause.children for each in conjuncts(item)]
        rows = [replace(each, values={**outer, **each.values}) for each in self._filter(having, rows, scope)]
        for alias in head.all("alias"):
            rows = self._bind(alias, rows, scope)
            scope = scope._replace(visible=scope.visible | possible(alias))
        return rows

    def _grouped(self, query: Node, aggregates: list[Node], start: Row, best: Row, scope: Scope) -> list[Row]:
        """A row for each group, with its keys and aggregates. It shows the steps of the best row before grouping."""
        clause = query.first("group_clause")
        keys = [key.children[-1] if key.kind == "alias" else bare(key) for key in (clause.children if clause else ())]
        names, body = [key.value for key in keys if key.kind == "var"], query.all("group")[0]
        items = [*(f"?{name}" for name in names), *(f"({each} AS ?{self.probe.name_of(each)})" for each in aggregates)]
        grouping = in_graph(f"{{ SELECT {' '.join(items)} {body} {clause or ''} }}", scope.graph)
        groups = self._narrowed(grouping, query, _only(start.values, names), scope, MOST_ROWS)
        if best.failures > start.failures:
            return [replace(start, values=values) for values in groups] or [best]
        return [replace(best, values=values) for values in groups] or [best]

    def _answer(self, query: Node, values: Bindings, scope: Scope) -> list[Bindings]:
        """All the rows of a SELECT, as far as they can matter to a row with these values."""
        narrowed = NONE if query.first("limit", "offset") else union(possible, query.children[0].all("var"))
        given = _only(values, scope.correlated | (narrowed & possible(query.all("group")[0])) | _names(scope))
        return self._narrowed(in_graph(f"{{ {query} }}", scope.graph), query, given, scope, None)

    def _narrowed(self, pattern: str, query: Node, given: Bindings, scope: Scope, most: int | None) -> list[Bindings]:
        """The rows of a SELECT's pattern that agree with some values. LATERAL cannot hand in one that it assigns."""
        assignments = [node for node in query.walk(("exists",)) if node.kind in ("values", "bind", "alias")]
        assigned = _only(given, union(possible, assignments) - scope.correlated)
        rows = self.probe.rows(pattern, _only(given, given.keys() - assigned.keys()), most)
        return [{**assigned, **row} for row in rows if _agree(row, assigned)]


def _joined(rows: list[Row], names: Names, scope: Scope, follow: Callable[[Row], list[Row]]) -> list[Row]:
    """Each row with what a piece makes of it. The piece is followed once for rows that agree on the `names`."""
    outcomes: dict[object, list[Row]] = {}
    joined = []
    for row in rows:
        start = Row(_only(row.values, names | _names(scope)), failures=min(row.failures, 1))
        if (key := (frozenset(start.values.items()), start.failures)) not in outcomes:
            outcomes[key] = follow(start)
        for each in outcomes[key]:
            failures = row.failures + each.failures - start.failures
            steps = each.steps
            if not _agree(each.values, row.values):  # an OPTIONAL has bound what the row has otherwise
                failures, steps = failures + 1, (*steps[:-1], replace(steps[-1], passed=False))
            joined.append(Row({**each.values, **row.values}, row.steps + steps, failures))
        if len(joined) > 10 * MOST_ROWS:
            raise TooManyRowsError
    return joined


def taken(steps: Iterable[Step]) -> Iterator[Step]:
    """The steps that a row has gone through, with those of the alternatives that it has taken."""
    for step in steps:
        yield step
        if step.kind == "alternative" and step.passed is not None:
            yield from taken(step.inner)


def _with_both_ends(row: Row) -> Row:
    """The ends are known from the start, so a row fails if the query has bound one only in an OPTIONAL, or nowhere."""
    binding = (step.node for step in taken(row.steps) if step.kind in ("pattern", "bind", "subquery"))
    if row.failures or not (unbound := ENDS - union(possible, binding)):
        return row
    for at, step in reversed(list(enumerate(row.steps))):
        if step.kind == "optional" and unbound & possible(step.node):
            return Row({**step.values, **row.values}, (*row.steps[:at], *step.inner, *row.steps[at + 1 :]), failures=1)
    needed = Node("builtin", ["BOUND(", variable(min(unbound)), ")"], "BOUND")
    return row.then(Step("filter", needed, {}, None, False))


def _patterns(element: Node) -> Iterator[Node]:
    """A subject's list of predicates and objects, as single triple patterns."""
    if element.kind != "triples" or element.children[0].kind == "nested":
        yield element
        return
    subject, *rest = element.children
    for before, node in pairwise(rest):
        if before.kind == "verb":
            verb = before
        if node.kind == "object":
            yield Node("triples", [subject, " ", verb, " ", node])


def _next(waiting: list[Node], bound: Collection[str]) -> Node:
    """Of the elements that may be joined in any order, the first that hangs on a known value."""
    end = next((at for at, each in enumerate(waiting) if each.kind in STEPS), len(waiting))
    return next((each for each in waiting[:end] if not mentioned(each).isdisjoint(bound)), waiting[0])


def _is_anchored(group: Node, known: Collection[str]) -> bool:
    """Whether each triple pattern is connected with a variable whose value is known."""
    patterns = [mentioned(node) for node in group.walk(("exists", "minus")) if node.kind == "triples"]
    reached = set(known)
    while connected := [names for names in patterns if names & reached]:
        reached = reached.union(*connected)
        patterns = [names for names in patterns if names not in connected]
    return not any(patterns)


def _through_renamings(binds: Iterable[Node], values: Bindings) -> Bindings:
    """If ?source is known and is another name for ?x, then ?x is known."""
    known = dict(values)
    for bind in reversed([each for each in binds if each.kind in ("bind", "alias")]):
        if (old := bare(bind.children[0])).kind == "var" and (name := bind.children[1].value) in ENDS and name in known:
            known.setdefault(old.value, known[name])
    return known


def _pruned(rows: list[Row]) -> list[Row]:
    passing, failed = [row for row in rows if not row.failures], [row for row in rows if row.failures]
    if len(passing) > MOST_ROWS:
        raise TooManyRowsError
    return passing + (failed if len(failed) <= _MOST_FAILED else sorted(failed, key=lambda r: r.rank)[:_MOST_FAILED])


def _best(rows: list[Row]) -> Row:
    return min(rows, key=lambda row: row.rank)


def _names(scope: Scope) -> Names:
    return mentioned(scope.graph) if scope.graph else NONE


def _only(values: Bindings, names: Collection[str]) -> Bindings:
    return {name: term for name, term in values.items() if name in names}


def _agree(a: Bindings, b: Bindings) -> bool:
    return all(b.get(name, term) == term for name, term in a.items())
