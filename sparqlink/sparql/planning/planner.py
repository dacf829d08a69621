"""Walk a query, and replace each part that holds a link condition by a table of its rows."""

from collections.abc import Iterator

import numpy as np

from sparqlink.sparql.calls import calls_in
from sparqlink.sparql.planning import correlated
from sparqlink.sparql.planning.context import Context
from sparqlink.sparql.planning.join import Join
from sparqlink.sparql.planning.scores import score_rows
from sparqlink.sparql.planning.splice import only_table, table_node
from sparqlink.sparql.planning.tables import Column, Table
from sparqlink.sparql.planning.unindexed import check_leftovers
from sparqlink.sparql.request import has_links, spell_term
from sparqlink.sparql.rewrites.flatten import Flat, flatten, push_conditions, split_filters
from sparqlink.sparql.rewrites.inline import definitions, inline_conditions
from sparqlink.sparql.rewrites.normalize import normalize
from sparqlink.sparql.rewrites.split import Halves, split
from sparqlink.sparql.syntax.scope import NONE, Names, certain, joins_like, kinds, mentioned, possible, union, volatile
from sparqlink.sparql.syntax.tree import Node, brackets, filter_by, group, variable


def plan(context: Context) -> Node:
    """The operation with tables in it; the very same node if there is nothing to index."""
    operation = normalize(context.operation, context.fresh)
    where = operation.first("group")
    if where is None:
        return context.operation
    if given := context.options.get("substitutions"):
        row = Table(1, {name.value: Column.of([spell_term(term)]) for name, term in given.items()})
        body = flatten(where).group()
        if not joins_like(frozenset(row.columns), body):
            context.blocked = "a substituted variable reaches into a MINUS, a subquery or a nested group"
        operation = operation.swap(where, group([table_node(row), *body.children]))
    if "service" in kinds(where) and any(n.kind == "service" and n.children[0].kind == "var" for n in where.walk()):
        context.blocked = "a SERVICE is named by a variable"
    if context.operation.value == "select" and not possible(context.operation):
        context.blocked = "the query selects no variable"
    planned = _Planner(context).query(operation, frozenset(name.value for name in given or ()))
    check_leftovers(context, planned)
    return planned if "table" in kinds(planned) and not context.blocked else context.operation


class _Planner:
    def __init__(self, context: Context) -> None:
        self.context = context

    def query(self, query: Node, given: Names = NONE) -> Node:
        where = query.first("group")
        assert where is not None
        clauses = [child for child in query.children if child is not where]
        counts_all = any(_counts_rows(node) for clause in clauses for node in clause.walk())
        describes_all = query.value == "describe" and not query.all("var", "iri")
        needed = possible(where) if counts_all or describes_all else union(mentioned, clauses)
        return query.swap(where, self.group(where, needed | given))

    def read(self, node: Node, names: Names) -> tuple[Table, bool]:
        planned = self.group(node, names)
        if (table := only_table(planned)) is not None:
            return table.select(names), False
        check_leftovers(self.context, planned)
        return self.context.fetch(planned, names)

    def group(self, node: Node, needed: Names) -> Node:
        """`needed` are the variables that anything outside the group may look at."""
        if not has_links(node):
            return node
        flat = push_conditions(inline_conditions(flatten(node)))
        while joined := self._join(flat, needed):
            flat = joined
        while not self.context.blocked and (matched := self._correlate(flat, needed)):
            flat = matched
        flat = score_rows(self.context, flat, needed)
        elements = []
        for place, element in enumerate(flat.elements):
            others = [other for other in (*flat.elements, *flat.conditions) if other is not element]
            elements.append(self._element(element, needed | union(mentioned, others), flat.elements[:place]))
        return Flat(tuple(elements), flat.conditions).group()

    def _element(self, element: Node, needed: Names, before: tuple[Node, ...]) -> Node:
        if not has_links(element):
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
                self._decline(element, "it stands in a LATERAL")
        return element

    def _join(self, flat: Flat, needed: Names) -> Flat | None:
        """Make one join: between two sides before one with a constant, and one that an index serves before others."""
        if not flat.conditions:
            return None
        defined = definitions(flat.elements)
        bound = union(possible, flat.elements)
        wanted = {c: list(self._halves(c, flat.elements, bound)) for c in flat.conditions}
        for two_sided in (True, False):
            fitting = {c: [pair for pair in halves if all(pair) == two_sided] for c, halves in wanted.items()}
            hints = [pair for pairs in fitting.values() for pair in pairs]
            slow = []
            for condition, halves in fitting.items():
                used = mentioned(condition) & bound
                if halves and (sides := split(flat.elements, [*halves, *hints], used, frozenset(defined))):
                    join = Join(self.context, flat, condition, sides, defined)
                    if not join.indexable:
                        slow.append(join)
                    elif done := join.run(self.read, needed):
                        return done
            for join in slow:
                if (join.serves_lead or join.shared) and (done := join.run(self.read, needed)):
                    return done
        return None

    def _halves(self, condition: Node, elements: tuple[Node, ...], bound: Names) -> Iterator[Halves]:
        """The variables that a condition compares: by a measure, or by an equality of keys that `link:` makes."""
        context = self.context
        for call in calls_in(condition, "exists"):
            if call.node not in context.settled:
                left, right = (union(mentioned, half) for half in call.halves)
                for name in sorted((left | right) - bound) if not context.blocked else ():
                    line = context.request.line(call.node)
                    context.execution.warn(f"line {line}: nothing binds ?{name} in the group of this FILTER")
                if (left | right) & bound:
                    yield (left & bound, right & bound) if right & bound else (NONE, left & bound)
        if condition.kind == "compare" and condition.value == "=" and condition not in context.settled:
            keys = union(possible, [element for element in elements if element.kind == "bind" and has_links(element)])
            left, right = (mentioned(operand) & bound for operand in condition.children)
            if left and right and not calls_in(condition) and (has_links(condition) or (left | right) & keys):
                yield left, right

    def _correlate(self, flat: Flat, needed: Names) -> Flat | None:
        """Answer the first OPTIONAL or EXISTS whose link condition looks outside."""
        context = self.context
        for place, node in enumerate((*flat.elements, *flat.conditions)):
            before, after = flat.elements[:place], flat.elements[place:]
            inner = self._looking_out(node, before)
            if inner is None:
                continue
            early = [c for c in flat.conditions if flat.sees_all(c, before) and not self._looking_out(c, before)]
            late = [condition for condition in flat.conditions if condition not in early]
            later = needed | union(mentioned, [other for other in (*after, *late) if other is not inner])
            outer, _ = self.read(
                Flat(before, tuple(early)).group(), (later | mentioned(inner)) & union(possible, before)
            )
            if inner.kind == "optional":
                table = correlated.left_join(context, self.read, outer, inner, later)
                return Flat((table_node(table), *after[1:]), tuple(late))
            passed = correlated.exists(context, self.read, outer, inner)
            if inner in late:
                table = outer.select(later).take(np.flatnonzero(passed))
                return Flat((table_node(table),), tuple(condition for condition in late if condition is not inner))
            flag = context.fresh()
            verdicts = Column.of(["false", "true"]).take(passed.astype(np.int32))
            changed = node.rewrite(lambda part: brackets(variable(flag)) if part is inner else None)  # noqa: B023
            elements, conditions = ([changed if part is node else part for part in parts] for parts in (after, late))
            return Flat((table_node(Table(outer.size, outer.columns | {flag: verdicts})), *elements), tuple(conditions))
        return None

    def _looking_out(self, node: Node, before: tuple[Node, ...]) -> Node | None:
        """The OPTIONAL or EXISTS at or in an element or condition that `correlated` should answer."""
        outer = union(possible, before)
        if node.kind == "optional":
            body = node.children[0]
            looks_out = union(mentioned, body.all("filter")) & outer - certain(body)
            found = [node] if looks_out and _compares(node) else []
        elif node.kind in ("pattern", "group", "union", "query", "minus", "lateral", "service", "graph"):
            found = []
        else:
            found = [inner for inner in node.walk(("exists",)) if inner.kind == "exists" and _compares(inner)]
        for inner in found:
            if volatile(inner):
                self._decline(inner, "RAND, UUID or BNODE stands beside it, and must be evaluated for each row")
            elif inner.kind == "exists" and not joins_like(outer, flatten(inner.children[0]).group()):
                self._decline(inner, "its EXISTS hands a variable into a MINUS, a subquery or a nested group")
            else:
                return inner
        return None

    def _decline(self, node: Node, reason: str) -> None:
        self.context.reasons.update((call.node.start, reason) for call in calls_in(node))


def _counts_rows(node: Node) -> bool:
    """COUNT(DISTINCT *) looks at every variable."""
    return node.kind == "aggregate" and not node.children and "DISTINCT" in str(node).upper()


def _compares(node: Node) -> bool:
    """Whether it holds a measure, or an equality of keys that `link:` makes."""
    equalities = (inner for inner in node.walk() if inner.kind == "compare" and inner.value == "=")
    return bool(calls_in(node)) or any(map(has_links, equalities))
