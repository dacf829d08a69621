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
_FEW = 64
"""So few pairs are scored on their own values, without preparing for those of a whole side."""


@dataclass
class Candidates:
    """Row numbers of both sides, and the values of the atoms that are known for them."""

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
        if isinstance(condition, AllOf):
            return self._undecided(condition.parts, pairs, until=False)[0]
        passed = self.holds(condition, pairs)
        return pairs if passed.all() else pairs.take(passed)

    def holds(self, condition: Condition, pairs: Candidates) -> Mask:
        match condition:
            case AllOf(parts) | AnyOf(parts):
                until = isinstance(condition, AnyOf)
                verdicts = np.full(len(pairs), until)
                verdicts[self._undecided(parts, pairs, until)[1]] = not until
                return verdicts
            case Bound(number):
                return np.asarray(~np.isnan(self.number(number, pairs)))
            case Test(side):
                return self.sides[side].arrays[condition][pairs.rows[side]]
            case Not(inner):
                return ~self._strictly(inner, pairs)
            case Sum():  # the rule that it was derived from is checked anyway
                return np.ones(len(pairs), bool)
            case Key():
                a, b = (side.arrays[condition][rows] for side, rows in zip(self.sides, pairs.rows, strict=True))
                held: Mask = ((a == b) == condition.same) & (a >= 0) & (b >= 0)
                if self._strict and (judge := self.sides[0].judges.get(condition)):
                    held[held] = judge(*(s.numbered(r[held]) for s, r in zip(self.sides, pairs.rows, strict=True)))
                return held
            case Probe(atom, threshold):
                return np.asarray(atom.measure.meets(self.number(atom, pairs), threshold))
            case Compare(left, how, right, exact=True):
                return np.asarray(_OPERATORS[how](self.number(left, pairs), self.number(right, pairs)))
        assert isinstance(condition, Compare)
        return self._might_hold(condition, pairs)

    def _strictly(self, condition: Condition, pairs: Candidates) -> Mask:
        before, self._strict = self._strict, True
        held = self.holds(condition, pairs)
        self._strict = before
        return held

    def _undecided(self, parts: tuple[Condition, ...], pairs: Candidates, until: bool) -> tuple[Candidates, Array]:
        """The pairs for which no part gives `until`, and their places. Each part sees only those, cheap ones first."""
        places = np.arange(len(pairs))
        for part in sorted(parts, key=lambda part: self._cost(part, pairs)):
            still = self.holds(part, pairs) != until
            if not still.all():
                pairs, places = pairs.take(still), places[still]
        return pairs, places

    def _cost(self, condition: Condition, pairs: Candidates) -> int:
        return sum(isinstance(leaf, Atom) and leaf not in pairs.known for leaf in leaves(condition))

    def _might_hold(self, compare: Compare, pairs: Candidates) -> Mask:
        def known(number: Number) -> Interval | None:
            if isinstance(number, Operation) and number.type == Type.OTHER and number.operator == "if":
                cases = zip(number.cases, number.operands, strict=True)
                ends = [np.where(self.holds(c, pairs), _columns(interval(n, known)), np.nan) for c, n in cases]
                return Interval(np.fmin(ends[0][0], ends[1][0]), np.fmax(ends[0][1], ends[1][1]))
            if isinstance(number, Constant) or (isinstance(number, Operation) and number.type == Type.OTHER):
                return None
            values = self.number(number, pairs)
            endless = np.isinf(values)
            return widened(np.where(endless, -np.inf, values), np.where(endless, np.inf, values))

        left, right = interval(compare.left, known), interval(compare.right, known)
        below, above = left.low <= right.high, left.high >= right.low
        return np.asarray(below & above if compare.operator == "=" else below if "<" in compare.operator else above)

    def number(self, number: Number, pairs: Candidates) -> Floats:
        values = self._typed(number, pairs)[0]
        return values if np.ndim(values) else np.full(len(pairs), values)

    def scores(self, number: Number, pairs: Candidates) -> Array:
        """The values of a number that goes into a result. They are `TYPED` if their type is MIXED."""
        if number.type != Type.MIXED:
            return self.number(number, pairs)
        scores = np.empty(len(pairs), TYPED)
        scores["value"], scores["type"] = self._typed(number, pairs)
        return scores

    def _typed(self, number: Number, pairs: Candidates) -> tuple[Any, Any]:
        """The values and their types, each as an array or as one that stands for all pairs."""
        match number:
            case Constant(value):
                return np.float64(value), np.int8(number.type)
            case Value(side):
                return self.sides[side].arrays[number][pairs.rows[side]], np.int8(number.type)
            case Atom():
                if number not in pairs.known:
                    pairs.known[number] = self._score(number, pairs)
                return pairs.known[number], np.int8(number.type)
        values, types = zip(*(self._typed(operand, pairs) for operand in number.operands), strict=True)
        kind: Any = np.int8(number.type)
        if number.operator in ("if", "coalesce"):
            chosen = [self._strictly(case, pairs) for case in number.cases] or [~np.isnan(part) for part in values]
            return _first(chosen, values, np.nan), _first(chosen, types, types[-1]) if kind == Type.MIXED else kind
        if kind == Type.MIXED:
            kind = np.maximum(np.maximum(*types), np.int8(Type.DECIMAL if number.operator == "/" else Type.INTEGER))
        with np.errstate(all="ignore"):
            result = _apply(number.operator, values)
            if np.any(kind < Type.DOUBLE):  # decimal arithmetic is exact, and has no negative zero
                result = np.where(kind < Type.DOUBLE, np.round(result, number.places) + 0.0, result)
        return result, kind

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
