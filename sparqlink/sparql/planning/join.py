"""Plan one join: part a group into the two sides of a link condition, and put a subplan in place of both.

{ ?s :name ?a . ?t :name ?b  BIND(link:jaro(?a, ?b) AS ?score)  FILTER(?score >= 0.9)  OPTIONAL { ?s :p ?t } }
{ [SimilarityJoin: ?s ?t ?score]  OPTIONAL { ?s :p ?t } }
"""

from collections.abc import Callable

from sparqlink.execute.plan.bounds import necessary
from sparqlink.execute.plan.operators import Computed, Operator, Residual, SimilarityJoin, TopK, Unindexed
from sparqlink.execute.plan.rule import ALWAYS, LEFT, RIGHT, Key, Leaf, all_of, columns_read, leaves
from sparqlink.sparql.calls import calls_in
from sparqlink.sparql.planning.arguments import Arguments
from sparqlink.sparql.planning.conditions import as_number, translate
from sparqlink.sparql.planning.context import Context
from sparqlink.sparql.planning.numbers import Translated, is_numeric
from sparqlink.sparql.planning.ranking import RankLimit
from sparqlink.sparql.planning.scores import Scores
from sparqlink.sparql.planning.sides import describe_side
from sparqlink.sparql.planning.split import Split, subjects
from sparqlink.sparql.planning.subplans import as_condition, subplan
from sparqlink.sparql.planning.unindexed import NO_BOUND, NO_FILTER, NO_RANKING, OPAQUE
from sparqlink.sparql.rewrites.flatten import Flat
from sparqlink.sparql.rewrites.inline import drop_unused_binds, inline
from sparqlink.sparql.syntax.scope import Names, certain, kinds, mentioned, needs_planning, possible, union, volatile
from sparqlink.sparql.syntax.tree import Node, bare, is_builtin

_NOT_PER_ROW = {"minus", "query", "lateral", "service"}
"""In an EXISTS, these may depend on variables of the row that it does not name."""
Read = Callable[[Node, Names], Operator]
"""Plans a group in turn, and gives its rows."""


class Join:
    """One way to part a group. `lead` is the condition or the score that the sides were parted for."""

    def __init__(self, context: Context, flat: Flat, lead: Node, split: Split, defined: dict[str, Node]) -> None:
        self.context, self.lead, self.split = context, lead, split
        self.arguments = Arguments(context, split, defined)
        self.own: tuple[list[Node], list[Node]] = ([], [])
        """The conditions that each side can check alone."""
        self.across: dict[Node, Translated] = {}
        """The conditions that need both sides."""
        for condition in flat.conditions:
            for side in (sides := self.arguments.sides_of(condition)):
                self.own[side].append(condition.copy() if len(sides) > 1 else condition)
            if not sides:
                self.across[condition] = translate(self.arguments, condition)
        self.shared = union(possible, split.sides[LEFT]) & union(possible, split.sides[RIGHT])
        self.bound = union(certain, split.sides[LEFT]), union(certain, split.sides[RIGHT])
        self.rule = all_of(*(translated.condition for translated in self.across.values()))

    @property
    def indexable(self) -> bool:
        return self.serves_lead and necessary(self.rule, None) != ALWAYS

    @property
    def serves_lead(self) -> bool:
        return self.lead in self.across and self.across[self.lead].condition != ALWAYS

    @property
    def follows_links(self) -> bool:
        """Whether patterns lead from one side's resources to the other's, so that Oxigraph reads only their pairs."""
        joined = [element for element in self.split.rest if element.kind not in ("bind", "optional", "minus")]
        return bool(joined or self.shared & union(subjects, [*self.split.sides[LEFT], *self.split.sides[RIGHT]]))

    def plan(self, read: Read, needed: Names, ranking: RankLimit | None) -> Flat | None:
        """The group after the join; None if it may not be made, or would compute nothing."""
        context, after = self.context, Scores(self.arguments, self.context.fresh)
        # Which keys Oxigraph must check again shows only in their values, so each stays as a residual.
        doubtful = {condition: found for condition, found in self.across.items() if not found.exact or _keys(found)}
        rest = after.apply(drop_unused_binds(Flat(self.split.rest, tuple(map(self._spelled_out, doubtful))), needed))
        if not (self.serves_lead or after.numbers):
            return None
        read_names = needed | mentioned(rest.group()) | self.shared
        residuals, rest = self._residuals(rest, list(doubtful.values()), ranking is not None)
        rest = drop_unused_binds(rest, needed)
        keeps_rows = not rest.conditions and all(element.kind in ("bind", "optional") for element in rest.elements)
        top = self._top_k(ranking, after) if ranking and keeps_rows and not volatile(rest.group()) else None
        read_names |= frozenset(top.expression.variables if top and top.expression else ())
        wanted = [
            *leaves(self.rule),
            *after.leaves(),
            *(leaf for score in (top.scores if top else ()) for leaf in leaves(score)),
        ]
        left, right = (self._side(side, read, read_names | _ranked_by(top, side), wanted) for side in (LEFT, RIGHT))
        own = union(possible, [*self.split.sides[LEFT], *self.split.sides[RIGHT]])
        variables = (needed | mentioned(rest.group())) & (own | after.numbers.keys())
        served = [condition for condition, translated in self.across.items() if translated.condition != ALWAYS]
        calls = {call.node for part in (*served, self.lead) for call in calls_in(part, "exists")}
        labels = [describe_side(Flat(self.split.sides[side], tuple(self.own[side]))) for side in (LEFT, RIGHT)]
        join = SimilarityJoin(
            sides=(left, right),
            rule=self.rule,
            shared=tuple((name, (name in self.bound[LEFT], name in self.bound[RIGHT])) for name in sorted(self.shared)),
            residuals=residuals,
            scores=tuple(Computed(*score) for score in after.numbers.items()),
            variables=tuple(sorted(variables)),
            line=context.request.line(self.lead),
            labels=(labels[LEFT], labels[RIGHT]),
            measured=bool(calls),
            top=top,
            stops_early=context.stops_early,
            reason=self._reason(ranking),
        )
        context.settled |= calls | {self.lead}
        if context.blocked:
            context.unindexed += [Unindexed(join.line, context.blocked, join=join)] if context.request.has_links else []
            return None
        context.settled |= after.calls
        found = subplan(join, variables, self.bound[LEFT] | self.bound[RIGHT], few=not all(self.split.sides))
        return Flat((found, *rest.elements), rest.conditions)

    def _reason(self, ranking: RankLimit | None) -> str:
        if ranking and not self.serves_lead and calls_in(inline(ranking.score, self.arguments.defined)):
            return NO_RANKING
        return NO_BOUND if self.serves_lead else OPAQUE if self.lead in self.across else NO_FILTER

    def _top_k(self, ranking: RankLimit, after: Scores) -> TopK | None:
        top = ranking.top_k(self.arguments, self.across, after)
        if top and top.grouped and sum(element.kind != "bind" for element in self.split.sides[top.side]) > 1:
            return None  # a group would have pairs of several rows
        later = union(possible, self.split.rest) - self.bound[LEFT] - self.bound[RIGHT] - after.numbers.keys()
        return None if top and top.expression and later & set(top.expression.variables) else top

    def _spelled_out(self, condition: Node) -> Node:
        """`BOUND(?score)` in a form that need not wait for the BIND."""
        node = bare(condition)
        score = self.arguments.defined.get(node.children[0].value) if is_builtin(node, "BOUND") else None
        number = score and calls_in(score) and as_number(self.arguments, score)
        if not (score and number and is_numeric(number)):
            return condition
        return Node("builtin", ["isNUMERIC(", score, ")"], "ISNUMERIC")

    def _residuals(self, rest: Flat, translations: list[Translated], ranked: bool) -> tuple[tuple[Residual, ...], Flat]:
        """The conditions that can be checked on the pairs at once, and the rest of the group without them."""
        later = union(possible, rest.elements) - self.bound[LEFT] - self.bound[RIGHT]
        residuals, waiting = [], []
        for condition, translated in zip(rest.conditions, translations, strict=True):
            tests = [node for node in condition.walk(("exists",)) if node.kind == "exists"]
            at_once = not tests or (ranked and not any(needs_planning(t) or kinds(t) & _NOT_PER_ROW for t in tests))
            if at_once and not volatile(condition) and not mentioned(condition) & later:
                residuals.append(Residual(as_condition(condition), _keys(translated) if translated.exact else None))
            else:
                waiting.append(condition)
        return tuple(residuals), Flat(rest.elements, tuple(waiting))

    def _side(self, side: int, read: Read, needed: Names, wanted: list[Leaf]) -> Operator:
        columns = needed | columns_read(wanted, side)
        group = Flat((*self.split.sides[side], *self.arguments.binds(side, columns)), tuple(self.own[side])).group()
        return read(group, columns & possible(group))


def _keys(translated: Translated) -> frozenset[Key]:
    return frozenset(leaf for leaf in leaves(translated.condition) if isinstance(leaf, Key))


def _ranked_by(top: TopK | None, side: int) -> Names:
    if top is None or side == top.side:
        return frozenset()
    return frozenset([*(key.variable for key in top.ties or ()), *(top.distinct or ())]) | _ranked_by(top.then, side)
