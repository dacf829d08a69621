"""A rule's conditions and numbers on arrays of candidate pairs."""

from __future__ import annotations

import operator
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from sparqlink.execute.plan.intervals import Interval, interval, widened
from sparqlink.execute.plan.rule import (
    AllOf,
    AnyOf,
    Atom,
    Bound,
    Compare,
    Condition,
    Constant,
    Key,
    Not,
    Number,
    Operation,
    Probe,
    Sum,
    Test,
    Type,
    Value,
    leaves,
    parts_of,
)
from sparqlink.execute.sides import Sides
from sparqlink.measures import round12
from sparqlink.measures.arrays import Array, Floats, Mask
from sparqlink.measures.measure import Scorer

_OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
}
TYPED = np.dtype([("value", np.float64), ("type", np.int8)])
"""The values of a number whose type is MIXED."""
_UNSCORED = -1.0
_FEW = 64
"""So few pairs are scored on their own values, without preparing for those of a whole side."""


@dataclass
class Candidates:
    """Row numbers of both sides, and the values of the atoms that are known for them. One that no pair has
    needed so far is `_UNSCORED`."""

    rows: tuple[Array, Array]
    known: dict[Atom, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows[0])

    def take(self, which: Array | slice) -> Candidates:
        left, right = self.rows
        return Candidates((left[which], right[which]), {atom: values[which] for atom, values in self.known.items()})

    def in_both_orders(self) -> Candidates:
        """With the mirror image of each pair of two different rows."""
        (left, right), apart = self.rows, np.flatnonzero(self.rows[0] != self.rows[1])
        known = {atom: np.append(values, values[apart]) for atom, values in self.known.items()}
        return Candidates((np.append(left, right[apart]), np.append(right, left[apart])), known)


class RuleScorer:
    """Computes a rule on candidates. NaN stands for SPARQL's error, which fails every comparison."""

    def __init__(self, sides: Sides) -> None:
        self.sides = sides
        self._strict = False
        """Whether a key must be judged exactly. Otherwise it holds wherever it might, and a residual decides."""
        self._scorers: dict[Atom, Scorer] = {}

    def passing(self, condition: Condition, pairs: Candidates) -> Candidates:
        """The pairs for which a condition holds, with the values that were computed to find out."""
        for part in sorted(parts_of(condition), key=lambda part: self._cost(part, pairs)):
            passed = self.holds(part, pairs)
            pairs = pairs if passed.all() else pairs.take(np.flatnonzero(passed))
        return pairs

    def holds(self, condition: Condition, pairs: Candidates, among: Mask | None = None) -> Mask:
        """Measures are computed only for the pairs `among` which it is asked. The result for others means nothing."""
        match condition:
            case AllOf(parts) | AnyOf(parts):  # each part is asked only where it can still matter, cheap ones first
                until, open_ = isinstance(condition, AnyOf), np.ones(len(pairs), bool) if among is None else among
                for part in sorted(parts, key=lambda part: self._cost(part, pairs)):
                    open_ = open_ & (self.holds(part, pairs, open_) != until)
                return np.asarray(open_ != until)
            case Bound(number):
                return np.asarray(~np.isnan(self.number(number, pairs, among)))
            case Test(side):
                return self.sides[side].arrays[condition].take(pairs.rows[side])
            case Not(inner):
                return ~self._strictly(inner, pairs, among)
            case Sum():  # the rule that it was derived from is checked anyway
                return np.ones(len(pairs), bool)
            case Key():
                a, b = (side.arrays[condition].take(rows) for side, rows in zip(self.sides, pairs.rows, strict=True))
                held: Mask = ((a == b) == condition.same) & ((a | b) >= 0)
                if self._strict and (judge := self.sides[0].judges.get(condition)):
                    held[held] = judge(*(s.numbered(r[held]) for s, r in zip(self.sides, pairs.rows, strict=True)))
                return held
            case Probe(atom, threshold):
                return np.asarray(atom.measure.meets(self.number(atom, pairs, among), threshold))
            case Compare(left, how, right, exact=True):
                a, b = self.number(left, pairs, among), self._typed(right, pairs, among)[0]
                return np.asarray(_OPERATORS[how](a, b))
        assert isinstance(condition, Compare)
        return self._might_hold(condition, pairs, among)

    def _strictly(self, condition: Condition, pairs: Candidates, among: Mask | None) -> Mask:
        before, self._strict = self._strict, True
        held = self.holds(condition, pairs, among)
        self._strict = before
        return held if among is None else held & among

    def _cost(self, condition: Condition, pairs: Candidates) -> int:
        return sum(isinstance(leaf, Atom) and leaf not in pairs.known for leaf in leaves(condition))

    def _might_hold(self, compare: Compare, pairs: Candidates, among: Mask | None) -> Mask:
        def known(number: Number) -> Interval | None:
            if isinstance(number, Operation) and number.type == Type.OTHER and number.operator == "if":
                cases = zip(number.cases, number.operands, strict=True)
                ends = [np.where(self.holds(c, pairs, among), _columns(interval(n, known)), np.nan) for c, n in cases]
                return Interval(np.fmin(ends[0][0], ends[1][0]), np.fmax(ends[0][1], ends[1][1]))
            if isinstance(number, Constant) or (isinstance(number, Operation) and number.type == Type.OTHER):
                return None
            values = self.number(number, pairs, among)
            endless = np.isinf(values)
            return widened(np.where(endless, -np.inf, values), np.where(endless, np.inf, values))

        left, right = interval(compare.left, known), interval(compare.right, known)
        below, above = left.low <= right.high, left.high >= right.low
        return np.asarray(below & above if compare.operator == "=" else below if "<" in compare.operator else above)

    def number(self, number: Number, pairs: Candidates, among: Mask | None = None) -> Floats:
        values = self._typed(number, pairs, among)[0]
        return values if np.ndim(values) else np.full(len(pairs), values)

    def scores(self, number: Number, pairs: Candidates) -> Array:
        """The values of a number that goes into a result. They are `TYPED` if their type is MIXED."""
        if number.type != Type.MIXED:
            return self.number(number, pairs)
        scores = np.empty(len(pairs), TYPED)
        scores["value"], scores["type"] = self._typed(number, pairs, None)
        return scores

    def _typed(self, number: Number, pairs: Candidates, among: Mask | None) -> tuple[Any, Any]:
        """The values and their types, each as an array or as one that stands for all pairs."""
        match number:
            case Constant(value):
                return np.float64(value), np.int8(number.type)
            case Value(side):
                return self.sides[side].arrays[number][pairs.rows[side]], np.int8(number.type)
            case Atom():
                return self._atom(number, pairs, among), np.int8(number.type)
        kind: Any = np.int8(number.type)
        chosen = [self._strictly(case, pairs, among) for case in number.cases]
        asked = ((each, pairs, chosen[at] if chosen else among) for at, each in enumerate(number.operands))
        values, types = zip(*(self._typed(*part) for part in asked), strict=True)
        if number.operator in ("if", "coalesce"):
            chosen = chosen or [~np.isnan(part) for part in values]
            return _first(chosen, values, np.nan), _first(chosen, types, types[-1]) if kind == Type.MIXED else kind
        if kind == Type.MIXED:
            kind = np.maximum(np.maximum(*types), np.int8(Type.DECIMAL if number.operator == "/" else Type.INTEGER))
        with np.errstate(all="ignore"):
            result = _apply(number.operator, values)
            if np.any(kind < Type.DOUBLE):  # decimal arithmetic is exact, and has no negative zero
                result = np.where(kind < Type.DOUBLE, np.round(result, number.places) + 0.0, result)
        return result, kind

    def _atom(self, atom: Atom, pairs: Candidates, among: Mask | None) -> Floats:
        if atom not in pairs.known:
            pairs.known[atom] = np.full(len(pairs), _UNSCORED)
        values = pairs.known[atom]
        wanted = np.flatnonzero(values == _UNSCORED if among is None else (values == _UNSCORED) & among)
        if len(wanted):
            values[wanted] = self._score(atom, Candidates(pairs.rows).take(wanted))
        return values

    def _score(self, atom: Atom, pairs: Candidates) -> Floats:
        columns = [side.operands[atom] for side in self.sides]
        codes = [column.codes[rows] for column, rows in zip(columns, pairs.rows, strict=True)]
        if atom.flipped:
            columns, codes = columns[::-1], codes[::-1]
        valid = (codes[0] >= 0) & (codes[1] >= 0)
        i, j = codes[0][valid], codes[1][valid]
        first, second = columns[0].values, columns[1].values
        values = np.full(len(pairs), np.nan)
        if len(i) >= _FEW:
            if atom not in self._scorers:
                self._scorers[atom] = atom.measure.score_pairs(first, second, self.sides[0].parameter(atom))
            values[valid] = self._scorers[atom](i, j)
        elif len(i):
            each = np.arange(len(i))
            values[valid] = atom.measure.score_pairs(first[i], second[j], self.sides[0].parameter(atom))(each, each)
        return values


def _columns(ends: Interval) -> Floats:
    return np.reshape(np.broadcast_arrays(*ends), (2, -1))


def _first(chosen: list[Mask], options: tuple[Any, ...], default: Any) -> Any:
    """For each pair, the first option that is chosen."""
    for where, option in zip(chosen[::-1], options[::-1], strict=True):
        default = np.where(where, option, default)
    return default


def _apply(name: str, operands: tuple[Floats, ...]) -> Floats:
    if name in _OPERATORS:
        return np.asarray(_OPERATORS[name](*operands))
    finite = [np.where(np.isfinite(operand), operand, np.nan) for operand in operands]
    result = (
        1 / (1 + finite[0]) if name == "similarity" else reduce(np.minimum if name == "min" else np.maximum, finite)
    )
    return round12(np.atleast_1d(np.where(np.isfinite(result), result, np.nan)))
