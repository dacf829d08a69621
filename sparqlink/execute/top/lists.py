"""Each row's nearest partners to some depth, and the best that any other partner can score."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from sparqlink.execute.join import Tally
from sparqlink.execute.limits import watched
from sparqlink.execute.plan.bounds import needed_atoms
from sparqlink.execute.plan.intervals import Interval, interval, widened
from sparqlink.execute.plan.rule import (
    ALWAYS,
    AllOf,
    AnyOf,
    Atom,
    Bound,
    Condition,
    Constant,
    Number,
    Operation,
    Probe,
    Value,
    leaves,
    parts_of,
)
from sparqlink.execute.scoring import Candidates, RuleScorer
from sparqlink.execute.sides import Operands, Side, Sides
from sparqlink.execute.strategy import Strategy
from sparqlink.execute.top.ranking import Ranking, ranked_atoms
from sparqlink.execution import Execution
from sparqlink.indexes.choice import build_nearest
from sparqlink.indexes.nearest import NearestIndex
from sparqlink.measures import MEASURES
from sparqlink.measures.arrays import Array, Floats, Mask, Positions, offsets, ranges, run_starts, sort_order


def usable_rows(strategy: Strategy, side: Side) -> Mask:
    """The rows that have a value for each measure that the rule cannot pass without."""
    usable = np.ones(side.size, bool)
    for atom in needed_atoms(strategy.rule):
        usable[side.operands[atom].wrong] = False
    return usable


def _needs_likeness(score: Number) -> bool:
    """Whether a score is never negative, and is 0 or an error unless one of its similarities is above 0."""
    match score:
        case Atom():
            return not score.measure.distance
        case Operation("*", (Constant(factor), other) | (other, Constant(factor))) | Operation(
            "/", (other, Constant(factor))
        ):
            return factor > 0 and _needs_likeness(other)
        case Operation("+" | "*" | "min" | "max" | "coalesce", operands):
            return all(map(_needs_likeness, operands))
    return isinstance(score, Constant) and score.value == 0


class Listed(NamedTuple):
    """The pairs that lists of some depth hold, and for each row what is known of all its other pairs."""

    pairs: Candidates
    in_order: bool
    """Whether each row's pairs stand together, best first."""
    merit: Floats
    rank: Array
    """They have less merit, or the same and a higher rank."""
    complete: Mask
    """Whether none of them can pass the rule."""


class Lists:
    """Sorted access to each row's partners: by each ranked measure, and by rank to those whose score is an error."""

    def __init__(self, ranking: Ranking, strategy: Strategy, sides: Sides, execution: Execution, tally: Tally) -> None:
        self.ranking, self.strategy, self.sides, self.execution, self.tally = ranking, strategy, sides, execution, tally
        self.top, self.mine, self.other = ranking.top, sides[ranking.top.side], sides[1 - ranking.top.side]
        self.atoms, self.scorer = (atoms := ranked_atoms(ranking.top)), RuleScorer(sides)
        self.exact = atoms == [self.top.score] and self.top.exact
        """Whether the one list has the very order of the ranking."""
        self.scored = [leaf for leaf in dict.fromkeys(leaves(self.top.score)) if isinstance(leaf, Atom)]
        self.sound = bool(atoms) and not (self.top.errors_first and any(map(self._may_overflow, self.scored)))
        self.floors = {part.atom: part.threshold for part in parts_of(strategy.needs) if isinstance(part, Probe)}
        then = Lists(ranking.then, strategy, sides, execution, tally) if ranking.then else None
        self.then: Lists | None = then if then and then.sound else None

    @property
    def are_the_answer(self) -> bool:
        """Whether the rule asks only for a score that meets the list's floor, and its first k are all that is kept."""
        atom, rule = self.atoms[0] if self.exact else None, self.strategy.rule
        if atom is None or self.ranking.identities is not None or self.top.ties is None:
            return False
        asked = set(parts_of(rule))
        return (
            asked - {Bound(atom)} == {Probe(atom, self.floors[atom])} if atom in self.floors else asked == {Bound(atom)}
        )

    @property
    def can_be_swept(self) -> bool:
        """Whether a score of several measures follows from their rounded values on a matrix of pairs."""
        rounded = all(atom.measure.symmetric and atom.name in MEASURES for atom in self.scored)
        return rounded and set(leaves(self.top.score)) == set(self.scored) and self.top.exact and not self.exact

    def _may_overflow(self, atom: Atom) -> bool:
        """No list holds a pair whose distance overflows, and as an error it would come first."""
        values = [side.operands[atom].values for side in self.sides]
        values = [side["centre"] if atom.measure.value_type == "place" else side for side in values]
        if values[0].dtype == object:
            return False
        widest = sum(float(np.abs(side).max(initial=0)) for side in values)
        return math.log10(max(widest, 1.0)) * max(2.0, float(self.other.parameter(atom) or 0)) > 300

    def read(self, rows: Array, depth: int) -> Listed:
        ranking, parts, last = self.ranking, [], {}
        rank = np.full(len(rows), -1)
        for atom in self.atoms:
            places, partners, values = self.nearest(atom, rows, depth)
            parts.append((places, partners))
            counts = np.bincount(places, minlength=len(rows))
            full = np.flatnonzero(counts == depth)
            ends = offsets(counts)[full + 1] - 1
            # Where a list has ended, only errors and misses of its floor remain.
            last[atom] = np.full(len(rows), np.nan)
            last[atom][full] = values[ends]
            if self.exact:
                rank[full] = ranking.rank(self.other.numbered(partners[ends]))
        merit = ranking.merit(last[self.atoms[0]] if self.exact else self._best_unlisted(rows, last))
        merit[np.isinf(merit)] = -math.inf  # errors that count are listed below
        complete = ~self._might_pass(self.strategy.needs, last, len(rows))
        for atom in needed_atoms(self.strategy.rule) & last.keys():
            complete |= np.isnan(last[atom])
        if depth >= self.other.size:
            complete |= np.logical_or.reduce([~np.isnan(values) for values in last.values()])
        for places, partners, bounded in self._errors(rows, depth):
            parts.append((np.repeat(places, len(partners)), np.tile(partners, len(places))))
            if bounded:
                merit[places], rank[places] = ranking.error, ranking.rank(self.other.numbered(partners[-1:]))
        if self.top.errors_first:
            doubtful = (self._may_fail(self.top.score, rows, last) | self._extreme(rows)) & ~self._lacking(rows)
            merit[doubtful], rank[doubtful] = ranking.error, -1
        known = {self.atoms[0]: values}
        if len(parts) > 1:
            keys = np.unique(np.concatenate([places * self.other.size + partners for places, partners in parts]))
            (places, partners), known = np.divmod(keys, self.other.size), {}
        pairs = (partners, rows[places]) if self.top.side else (rows[places], partners)
        return Listed(Candidates(pairs, known), self.exact and len(parts) == 1, merit, rank, complete)

    def nearest(self, atom: Atom, rows: Array, depth: int) -> tuple[Positions, Positions, Floats]:
        """Places in `rows`, rising, with their nearest partners and the measure's values."""
        own = self.mine.operands[atom].take(rows)
        parts, held = [(np.empty(0, np.int64), np.empty(0))], 0
        firsts, counts = np.zeros((2, len(own.values)), np.int64)
        if len(own.values) and len(self.other.operands[atom].values):
            index = self._index(atom, len(own.values))
            self.tally.indexes[Probe(atom, 0.0)], self.tally.details = index.name, index.nearest.details
            batches = index.nearest.search(
                own.values, depth, floor=self.floors.get(atom), threads=self.execution.threads
            )
            with closing(batches):
                for batch in watched(batches, len(own.values), f"ranking by {atom.name}", self.execution):
                    self.tally.compared += batch.compared
                    runs = run_starts(batch.left)
                    sought = batch.left[runs[:-1]]
                    firsts[sought], counts[sought], held = held + runs[:-1], np.diff(runs), held + len(batch.left)
                    parts.append((index.rows.take(batch.right), batch.value))
        partners, values = map(np.concatenate, zip(*parts, strict=True))
        places = np.flatnonzero(own.codes >= 0)
        firsts, counts = firsts.take(own.codes[places]), counts.take(own.codes[places])
        if held == depth * len(own.values):  # all lists are full, and so can be moved whole
            lists = (np.reshape(part, (-1, depth)).take(firsts // depth, axis=0).ravel() for part in (partners, values))
            return np.repeat(places, depth), next(lists), next(lists)
        order = ranges(firsts, counts)
        return np.repeat(places, counts), partners.take(order), values.take(order)

    def _index(self, atom: Atom, probes: int) -> "_RankedIndex":
        operands, ranks = self.other.operands[atom], self.ranking.ranks
        forced = self.execution.index
        name = forced if forced in atom.measure.nearest_indexes else None

        def make(probes: int | None) -> _RankedIndex:
            rows = self._in_order(np.flatnonzero(operands.codes >= 0))
            settings = {"parameter": self.other.parameter(atom), "name": name}
            index = build_nearest(atom.measure, _values_at(operands, rows), probes=probes, **settings)
            return _RankedIndex(index, rows, ranks)

        key = "nearest", atom.name, atom.parameter, atom.corpus, name, id(ranks)
        return operands.index(key, self.other.parameter(atom), probes, make)

    def _in_order(self, partners: Array) -> Array:
        if self.ranking.ranks is None:
            return partners
        return np.asarray(partners[sort_order(self.ranking.rank(self.other.numbered(partners)))])

    def _errors(self, rows: Array, depth: int) -> Iterator[tuple[Positions, Positions, bool]]:
        """Places in `rows`, and by rank their first partners whose score may be an error that counts. The flag says
        that more of them follow, and that none of the row's unlisted pairs can be better than such an error."""
        lacking = self._lacking(rows)
        wrong = [self.other.operands[atom].wrong for atom in self.scored if self.top.errors_first]
        if not (lacking.any() or any(map(len, wrong))):
            return
        usable = usable_rows(self.strategy, self.other)
        suspects = np.unique(np.concatenate([np.empty(0, np.int64), *wrong]))
        for places, partners in ((lacking, np.flatnonzero(usable)), (~lacking, suspects[usable[suspects]])):
            if places.any() and len(partners):
                yield np.flatnonzero(places), self._in_order(partners)[:depth], len(partners) > depth

    def _lacking(self, rows: Array) -> Mask:
        """The rows whose score may be an error that counts, because they have no value for one of its measures."""
        lacking = np.zeros(len(rows), bool)
        for atom in self.scored if self.top.errors_first else needed_atoms(self.top.score):
            lacking |= self.mine.operands[atom].codes[rows] < 0
        return lacking

    def _may_fail(self, number: Number, rows: Array, last: dict[Atom, Floats]) -> Mask:
        """The rows that may have an error which no list foresees: from a number that is missing, or a divisor of 0."""
        failing = np.zeros(len(rows), bool)
        if isinstance(number, Value):
            failing |= self._meet(number, np.isnan, rows)
        elif isinstance(number, Operation):
            for operand in number.operands[-1:] if number.operator == "coalesce" else number.operands:
                failing |= self._may_fail(operand, rows, last)
            if number.operator == "/":
                low, high = self._unlisted(number.operands[1], rows, last)
                failing |= (low <= 0) & (high >= 0)
        return failing

    def _extreme(self, rows: Array) -> Mask:
        """The rows that meet a number which is infinite, or could overflow. `link:min` and `link:max` refuse those."""
        extreme = np.zeros(len(rows), bool)
        for number in leaves(self.top.score):
            if isinstance(number, Value):
                extreme |= self._meet(number, lambda values: np.isinf(values) | (abs(np.frexp(values)[1]) > 100), rows)
        return extreme

    def _meet(self, number: Value, test: Callable[[Array], Mask], rows: Array) -> Mask:
        """The rows whose own number passes a test, or all of them if that of any partner does."""
        values = self.sides[number.side].arrays[number]
        return test(values[rows]) if number.side == self.top.side else np.full(len(rows), test(values).any())

    def _best_unlisted(self, rows: Array, last: dict[Atom, Floats]) -> Floats:
        """The best score of a pair that no list holds. NaN if all such pairs are errors or fail the rule."""
        low, high = self._unlisted(self.top.score, rows, last)
        best = np.broadcast_to(high if self.top.descending else low, len(rows))
        if self.then and self.top.descending and set(last) == set(self.scored) and _needs_likeness(self.top.score):
            best = np.where(np.any([values > 0 for values in last.values()], axis=0), best, best * 0)  # with no slack
        return np.where(np.isnan(best), -math.inf if self.top.descending else math.inf, best)

    def _unlisted(self, part: Number, rows: Array, last: dict[Atom, Floats]) -> Interval:
        """Where a part of the score lies for the pairs that no list holds."""

        def known(number: Number) -> Interval | None:
            if isinstance(number, Value):
                return self._range(number, rows)
            if not isinstance(number, Atom):
                return None
            lacking = np.where(self.mine.operands[number].codes[rows] < 0, np.nan, 0.0)
            if number.measure.distance:
                return Interval(widened(last.get(number, lacking), 0.0).low, last.get(number, lacking) + math.inf)
            return widened(last.get(number, lacking) * 0, last.get(number, lacking + 1))

        return interval(part, known)

    def _range(self, number: Value, rows: Array) -> Interval:
        """Of a row's own number, or of all its partners'."""
        values = self.sides[number.side].arrays[number]
        if number.side == self.top.side:
            low = high = values[rows]
        else:
            low, high = np.fmin.reduce(values, initial=math.inf), np.fmax.reduce(values, initial=-math.inf)
        known = np.isfinite(low) & np.isfinite(high)
        return widened(np.where(known, low, -math.inf), np.where(known, high, math.inf))

    def _might_pass(self, need: Condition, last: dict[Atom, Floats], count: int) -> Mask:
        match need:
            case Probe(atom, threshold) if atom in last:
                return np.asarray(atom.measure.meets(last[atom], threshold))
            case AllOf(parts) | AnyOf(parts) if need != ALWAYS:
                combine = np.logical_and if isinstance(need, AllOf) else np.logical_or
                return np.asarray(combine.reduce([self._might_pass(part, last, count) for part in parts]))
        return np.ones(count, bool)


class _RankedIndex(NamedTuple):
    """An index of a side's rows in the order of their ranks, so that its ties fall as the ranking's do."""

    nearest: NearestIndex
    rows: Positions
    ranks: Array | None
    """Held so that no other array gets the identity under which the index is kept."""

    @property
    def name(self) -> str:
        return str(self.nearest.name)

    @property
    def nbytes(self) -> int:
        return int(self.nearest.nbytes + 2 * self.rows.nbytes)


def _values_at(operands: Operands, rows: Array) -> Array:
    return np.asarray(operands.values[operands.codes[rows]])
