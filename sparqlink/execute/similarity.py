"""Running a plan's similarity join on two tables: from columns to arrays, to pairs, and back to a table."""

import time
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sparqlink.errors import LimitError
from sparqlink.execute.collector import Joined
from sparqlink.execute.describe import describe
from sparqlink.execute.inputs import read_inputs
from sparqlink.execute.join import BATCH, Tally, run_join
from sparqlink.execute.limits import FEW_PAIRS_A_ROW, admit_unindexed, check_common_values, most_unindexed, warn_if_slow
from sparqlink.execute.oxigraph import booleans
from sparqlink.execute.plan.bounds import needed_atoms
from sparqlink.execute.plan.explain import JoinReport
from sparqlink.execute.plan.operators import Computed, Expression, SimilarityJoin, SortKey, TopK
from sparqlink.execute.plan.rule import (
    ALWAYS,
    LEFT,
    RIGHT,
    AllOf,
    AnyOf,
    Atom,
    Bound,
    Compare,
    Condition,
    Key,
    Leaf,
    Not,
    Number,
    Operation,
    Probe,
    Test,
    Type,
    all_of,
    any_of,
    leaves,
)
from sparqlink.execute.relational import coalesce
from sparqlink.execute.scoring import TYPED, Candidates, RuleScorer
from sparqlink.execute.sides import Sides
from sparqlink.execute.strategy import Estimator, choose_strategy
from sparqlink.execute.sums import sums_of
from sparqlink.execute.symmetry import is_symmetric
from sparqlink.execute.top import Ranking, run_top
from sparqlink.execute.top.lists import usable_rows
from sparqlink.execution import Execution
from sparqlink.measures.arrays import Array, Floats, Mask
from sparqlink.prefixes import XSD
from sparqlink.storage.columns import AnyColumn, Column, Numbers, Table
from sparqlink.storage.columns.spelling import literals, spell_number

_DEEP = (
    "the nearest partners of many rows fail a further filter, or score no better than distant ones; add a FILTER with "
    "the lowest score of interest, or an equality as a key"
)
_WRONG_VALUES = "one wrong value leaves a group's MIN or MAX unbound; BIND the score, and add FILTER(BOUND(?score))"
_DENSE, _DENSE_FOR_FIRST_ROWS, _FEW_PAIRS = 0.25, 0.001, 100_000
"""The shares of all pairs from which Oxigraph's own loop finds equal values about as fast, and needs no memory."""

Outdated = tuple[int, Callable[[Array], Array]]
"""A side, and what tells for some of its rows which are no longer in the store."""


@dataclass(frozen=True)
class Services:
    """What a join needs of the executor."""

    execution: Execution
    evaluate: Callable[[Expression, Table], AnyColumn]
    sort: Callable[[Table, tuple[SortKey, ...]], Array]
    corpus: Callable[[str, str], Hashable]
    refuse: Callable[[LimitError], None]
    """Raises, unless the plan is only being explained."""


class TableJoin:
    """A `SimilarityJoin` whose sides have been read. Making one reads its inputs and chooses its strategy."""

    def __init__(self, join: SimilarityJoin, tables: tuple[Table, Table], services: Services) -> None:
        self.join, self.services, self.execution = join, services, services.execution
        self.tables, shared = _share_variables(join, tables)
        rule = all_of(shared, join.rule)
        deciding: list[Condition | Number] = [rule, *(join.top.scores if join.top else ())]
        scores = [score.number for score in join.scores]
        self.leaves = [leaf for part in (*deciding, *scores) for leaf in leaves(part)]
        # A score may be a part of the rule that Oxigraph puts back into its COALESCE.
        optional = _only_in_coalesce(deciding) | _only_in_coalesce([*deciding, *scores])
        inputs = read_inputs(self.leaves, self.tables, services.corpus, optional)
        self.sides, self.skipped, self.mismatches = inputs.sides, inputs.skipped, inputs.mismatches
        self.residuals = [r.condition for r in join.residuals if r.keys is None or r.keys & inputs.loose_keys]
        for key in inputs.loose_keys & {leaf for part in (*deciding, *scores) for leaf in _judged(part)}:
            self.sides[LEFT].judges[key] = self.sides[RIGHT].judges[key] = partial(self._judge, key)
        carried = next((score.number for score in join.scores if score.name in join.variables), None)
        self.strategy = choose_strategy(rule, self.sides, self.execution.index, None if join.top else carried)
        if not join.top and is_symmetric(rule, self.sides):
            self.strategy = replace(self.strategy, mirrored=True)
        self.tally = Tally()
        if join.top and join.top.grouped:
            self._without_spoilt_groups(join.top)

    @property
    def keyed_pairs(self) -> int:
        keys, (left, right) = self.strategy.keys, self.sides
        return int(Estimator(self.sides).pairs(all_of(*keys))) if keys else left.size * right.size

    @property
    def within_oxigraphs_reach(self) -> bool:
        """Whether no threshold speeds it up, and Oxigraph, which holds no pairs in memory, may compare them itself."""
        if not self.join.measured or not (
            self.join.rule == ALWAYS or (self.strategy.drivers == (ALWAYS,) and self.residuals)
        ):
            return False
        return self.keyed_pairs <= self.execution.max_pairs

    @property
    def is_dense(self) -> bool:
        """Whether so many pairs have equal keys that hashing them is no gain."""
        share, (left, right) = _DENSE_FOR_FIRST_ROWS if self.join.stops_early else _DENSE, self.sides
        possible, estimator = left.size * right.size, Estimator(self.sides)
        if self.join.shared and (shared := [key for key in self.strategy.keys if key.columns[0] == key.columns[1]]):
            possible = int(estimator.pairs(all_of(*shared)))
        driven = sum(self.strategy.candidates(driver, estimator) for driver in self.strategy.drivers)
        return min(self.keyed_pairs, driven) > max(_FEW_PAIRS, share * possible)

    def admit(self) -> None:
        """Warn of a condition that no index serves, or refuse it. A top-k join finds that out only as it runs."""
        strategy, (left, right) = self.strategy, (side.size for side in self.sides)
        if not strategy.drivers and left and right:
            self.execution.warn(f"line {self.join.line}: no pair can meet this condition; look at its threshold")
        listed = [
            driver
            for driver in strategy.drivers
            if not (isinstance(driver, Probe) or sums_of(driver) or driver in strategy.screened)
        ]
        searched = len(strategy.drivers) == 1 and any(isinstance(leaf, Atom) for leaf in leaves(strategy.needs))
        if self.join.measured and listed and not searched and not self.join.top:
            estimator = Estimator(self.sides)
            pairs = left * right if listed == [ALWAYS] else min(left * right, int(sum(map(estimator.pairs, listed))))
            crossed = listed == [ALWAYS] and (self.join.rule != ALWAYS or min(left, right) > 1)
            share = 0.5 if len(strategy.drivers) > 1 else 0.05  # alternative keys are blocking that someone chose
            if crossed or pairs > max(FEW_PAIRS_A_ROW * (left + right), share * left * right):
                self._admit_pairs(pairs)
        if not self.join.top:
            warn_if_slow(strategy, self.sides, self.execution)

    def _admit_pairs(self, pairs: int, searched: bool = False) -> None:
        if all(self.join.labels):  # a constant meets each row once
            keeps_too_many = self.join.rule == ALWAYS and not self.join.top and pairs > self.execution.max_results
            limit = most_unindexed(
                self.execution, None if self.residuals or keeps_too_many else self.leaves, self.sides
            )
            try:
                admit_unindexed(self.execution, self.join.line, pairs, limit, _DEEP if searched else self.join.reason)
            except LimitError as error:
                self.services.refuse(error)

    def check_common_values(self) -> None:
        if self.execution.forms_clusters and not self.join.top:
            check_common_values(
                self.strategy, self.sides, self.execution, partial(self._refine, None, sides=self.sides)
            )

    def _refine(self, outdated: Outdated | None, pairs: Candidates, sides: Sides) -> Candidates:
        rows = sides[LEFT].numbered(pairs.rows[LEFT]), sides[RIGHT].numbered(pairs.rows[RIGHT])
        places = np.flatnonzero(~outdated[1](rows[outdated[0]])) if outdated else np.arange(len(pairs))
        for condition in self.residuals if len(places) else ():
            table = self._table(Joined(rows[LEFT][places], rows[RIGHT][places]), condition.variables)
            places = places[self.services.evaluate(condition, table).among(["true"])]
        return pairs.take(places)

    def run(self, outdated: Outdated | None = None) -> Table:
        join = self.join
        refining = partial(self._refine, outdated) if outdated or self.residuals else None
        if join.top:
            found = run_top(
                self._ranking(join.top),
                self.strategy,
                self.sides,
                self.execution,
                self.tally,
                refining,
                self._admit_pairs,
            )
            self._warn_of_errors_first(join.top, found)
            return self._table(found._replace(value=None), join.variables)
        return self._table(run_join(self.strategy, self.sides, self.execution, self.tally, refining), join.variables)

    def report(self, report: JoinReport, started: float | None) -> None:
        """Fill in the strategy and, if the join was `started`, what it took."""
        report.skipped += self.skipped
        if started is not None:
            report.compared, report.found = self.tally.compared, self.tally.found
            report.seconds = time.perf_counter() - started
        describe(self.join, self.strategy, self.sides, self.tally, self.execution, report)

    def _judge(self, key: Key, left: Array, right: Array) -> Mask:
        a, b = (table.column(name) for table, name in zip(self.tables, key.columns, strict=True))
        question = Expression("?a = ?b" if key.same else "?a != ?b", ("a", "b"))
        return self.services.evaluate(question, Table(len(left), {"a": a.take(left), "b": b.take(right)})).among(
            ["true"]
        )

    def _ranking(self, top: TopK) -> Ranking:
        partners = self.tables[1 - top.side]
        ranks = identities = None
        if top.ties:
            ties, columns = top.ties, [partners.column(key.variable) for key in top.ties]
            key = ("ranks", *(key.descending for key in ties), *columns[1:])
            ranks = columns[0].derived(key, lambda: np.argsort(self.services.sort(partners, ties)))
        if top.distinct is not None:
            identities = partners.select(top.distinct).distinct()[1]
        evaluate = partial(self._evaluate, top.expression) if top.expression else None
        return Ranking(top, ranks, identities, evaluate, self._ranking(top.then) if top.then else None)

    def _evaluate(self, score: Expression, pairs: Candidates, sides: Sides) -> Floats:
        rows = (side.numbered(rows) for side, rows in zip(sides, pairs.rows, strict=True))
        column = self.services.evaluate(score, self._table(Joined(*rows), score.variables)).encoded()
        # Oxigraph sorts NaN by its spelling, after all other numbers.
        values = [float(str(lexical).replace("NaN", "INF")) for lexical in literals(column.terms.lines()).lexical]
        return np.asarray(np.array([*values, np.nan])[column.codes])

    def _without_spoilt_groups(self, top: TopK) -> None:
        """A group with a wrong value scores an error, so only its wrong rows may be ranked. Where the rule might drop
        those for some partners and not for others, all pairs are kept."""
        side, atoms = self.sides[1 - top.side], {leaf for leaf in leaves(top.score) if isinstance(leaf, Atom)}
        wrong = np.logical_or.reduce([side.operands[atom].codes < 0 for atom in atoms])
        if not (wrong & usable_rows(self.strategy, side)).any():
            return
        if self.strategy.rule != ALWAYS or self.residuals or needed_atoms(top.score) != atoms:
            self.join = replace(self.join, top=None, reason=_WRONG_VALUES)
            return
        groups = self.tables[1 - top.side].select(top.distinct or ()).distinct()[1]
        kept = np.flatnonzero(wrong | ~np.isin(groups, groups[wrong]))
        left, right = (table if place == top.side else table.take(kept) for place, table in enumerate(self.tables))
        judges, self.tables = self.sides[LEFT].judges, (left, right)
        self.sides = read_inputs(self.leaves, self.tables, self.services.corpus).sides
        for side in self.sides:
            side.judges.update(judges)

    def _warn_of_errors_first(self, top: TopK, found: Joined) -> None:
        if top.errors_first and found.value is not None and (errors := int(np.isnan(found.value).sum())):
            self.execution.warn(
                f"line {self.join.line}: in {errors:,} of the best pairs the score is an error, which comes first "
                "in an ascending order and leaves a MIN or MAX unbound: BIND the score to ?score, and add "
                "FILTER(BOUND(?score))"
            )

    def _table(self, found: Joined, names: Iterable[str]) -> Table:
        left, right = self.tables
        scores = {score.name: score for score in self.join.scores}
        columns: dict[str, AnyColumn] = {}
        for name in names:
            if name in scores and found.value is not None and scores[name].number == self.strategy.carried:
                columns[name] = _as_column(found.value, scores[name].number.type)
            elif name in scores:
                columns |= score_columns([scores[name]], self.sides, (found.left, found.right), self.execution)
            elif name not in left.columns:
                columns[name] = right.column(name).take(found.right)
            else:
                columns[name] = left.column(name).take(found.left)
                if name in right.columns:
                    columns[name] = coalesce(columns[name], right.column(name).take(found.right))
        return Table(len(found.left), columns)


def score_columns(
    scores: Iterable[Computed], sides: Sides, rows: tuple[Array, Array], execution: Execution
) -> dict[str, AnyColumn]:
    """The scores of some pairs."""
    size, scorer = len(rows[LEFT]), RuleScorer(sides)
    columns = {score: np.empty(size, TYPED if score.number.type == Type.MIXED else np.float64) for score in scores}
    for start in range(0, size, BATCH):
        execution.check()
        pairs = Candidates(rows).take(slice(start, start + BATCH))
        for score, values in columns.items():
            values[start : start + BATCH] = scorer.scores(score.number, pairs)
    return {score.name: _as_column(values, score.number.type) for score, values in columns.items()}


def _as_column(scores: Array, kind: Type) -> AnyColumn:
    """Decimals are spelled at once, as Oxigraph spells them. They come from a rule's constants, and so are few."""
    values, types = (scores["value"], scores["type"]) if kind == Type.MIXED else (scores, np.full(len(scores), kind))
    for same in (Type.DOUBLE, Type.INTEGER):
        if ((types == same) | np.isnan(values)).all():
            return Numbers(np.ascontiguousarray(values), same == Type.INTEGER)
    spelled, codes = list[str](), np.empty(len(values), np.int32)
    for own in (Type.INTEGER, Type.DECIMAL, Type.DOUBLE):
        bits, places = np.unique(values[types == own].view(np.int64), return_inverse=True)
        codes[types == own] = len(spelled) + places
        spelled += [_spell(value, own) for value in bits.view(np.float64).tolist()]
    return Column.of(spelled).take(codes)


def _spell(value: float, kind: Type) -> str:
    if kind != Type.DECIMAL or value != value:
        return spell_number(value, kind == Type.INTEGER)
    return f'"{value:.0f}"^^<{XSD}decimal>' if value.is_integer() else np.format_float_positional(value)


def _judged(part: Condition | Number) -> Iterator[Leaf]:
    """The leaves of which it is not enough to know where they might hold, since they choose a number or are negated."""
    match part:
        case Operation() | Not():
            yield from leaves(part)
        case AllOf(inner) | AnyOf(inner):
            yield from (leaf for each in inner for leaf in _judged(each))
        case Compare(left, _, right):
            yield from (*_judged(left), *_judged(right))
        case Bound(number):
            yield from _judged(number)


def _only_in_coalesce(parts: Iterable[Condition | Number]) -> set[Leaf]:
    """The leaves for whose missing values a rule provides."""

    def bare(part: Condition | Number) -> Iterator[Leaf]:
        match part:
            case Operation("coalesce", operands):
                yield from bare(operands[-1])
            case Operation("if") | Not() | AnyOf():
                yield from needed_atoms(part)
            case AllOf(inner) | Operation(_, inner):
                yield from (leaf for each in inner for leaf in bare(each))
            case Compare(left, _, right):
                yield from (*bare(left), *bare(right))
            case _:
                yield from leaves(part)

    return {leaf for part in parts for leaf in leaves(part)} - {leaf for part in parts for leaf in bare(part)}


def _share_variables(join: SimilarityJoin, tables: tuple[Table, Table]) -> tuple[tuple[Table, Table], Condition]:
    """A variable on both sides must have the same value there, or none on one of them."""
    conditions, flagged = [], list(tables)
    for name, certain in join.shared:
        options: list[Condition] = [Key((name, name), identical=True, text=f"the same ?{name}")]
        for side, table in enumerate(tables):
            if not certain[side] and not (bound := table.column(name).bound).all():
                flagged[side] = flagged[side].with_columns({f"bound {name}": booleans(bound)})
                options.append(Test(side, f"bound {name}", False, f"?{name} is bound"))
        conditions.append(any_of(*options))
    return (flagged[LEFT], flagged[RIGHT]), all_of(*conditions)
