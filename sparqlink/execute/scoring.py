"""A rule's conditions and numbers on arrays of candidate pairs."""

from __future__ import annotations

import operator
from dataclasses import dataclass, field
from functools import reduce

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
    Number,
    Probe,
    Test,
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


class RuleScorer:
    """Computes a rule on candidates. NaN stands for SPARQL's error, which fails every comparison."""

    def __init__(self, sides: Sides) -> None:
        self.sides = sides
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
            case Key():
                a, b = (side.arrays[condition][rows] for side, rows in zip(self.sides, pairs.rows, strict=True))
                return np.asarray(((a == b) == condition.same) & (a >= 0) & (b >= 0))
            case Probe(atom, threshold):
                return np.asarray(atom.measure.meets(self.number(atom, pairs), threshold))
            case Compare(left, how, right, exact=True):
                return np.asarray(_OPERATORS[how](self.number(left, pairs), self.number(right, pairs)))
        return self._might_hold(condition, pairs)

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
            if not isinstance(number, Atom | Value):
                return None
            values = self.number(number, pairs)
            endless = np.isinf(values)
            return widened(np.where(endless, -np.inf, values), np.where(endless, np.inf, values))

        left, right = interval(compare.left, known), interval(compare.right, known)
        below, above = left.low <= right.high, left.high >= right.low
        return np.asarray(below & above if compare.operator == "=" else below if "<" in compare.operator else above)

    def number(self, number: Number, pairs: Candidates) -> Floats:
        match number:
            case Constant(value):
                return np.full(len(pairs), value)
            case Value(side):
                return self.sides[side].arrays[number][pairs.rows[side]]
            case Atom():
                if number not in pairs.known:
                    pairs.known[number] = self._score(number, pairs)
                return pairs.known[number]
        with np.errstate(all="ignore"):
            return _apply(number.operator, [self.number(operand, pairs) for operand in number.operands])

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


def _apply(name: str, operands: list[Floats]) -> Floats:
    if name in _OPERATORS:
        return np.asarray(_OPERATORS[name](*operands))
    if name == "coalesce":
        return reduce(lambda found, other: np.where(np.isnan(found), other, found), operands)
    finite = [np.where(np.isfinite(operand), operand, np.nan) for operand in operands]
    result = (
        1 / (1 + finite[0]) if name == "similarity" else reduce(np.minimum if name == "min" else np.maximum, finite)
    )
    return round12(np.where(np.isfinite(result), result, np.nan))
