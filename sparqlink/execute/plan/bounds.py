"""What each atom must reach for a rule to hold: the rewriting of section 4 of Ngonga Ngomo's paper on LIMES.

    0.7 * trigram + 0.3 * similarity(haversine) >= 0.8    needs    trigram >= 0.714 and haversine <= 2
    0.5 * trigram + 0.5 * jaccard >= 0.5                  needs    trigram >= 0.5 or jaccard >= 0.5

A sum of several terms is also handed on whole, as a `Sum` for the sieve. Each derived bound is a little too wide, so
that no rounding can lose a pair; the rule itself decides afterwards.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sparqlink.execute.plan.intervals import ABSOLUTE, RELATIVE, Interval, interval, widened
from sparqlink.execute.plan.rule import (
    ALWAYS,
    NEVER,
    AllOf,
    AnyOf,
    Atom,
    Bound,
    Compare,
    Condition,
    Constant,
    Key,
    Missing,
    Not,
    Number,
    Operation,
    Probe,
    Sum,
    Term,
    Test,
    Type,
    Value,
    all_of,
    any_of,
)
from sparqlink.measures.arrays import Floats

_HALVINGS = 5
"""They find a term's leeway to a thirtieth of its range, which is less than a learned rule leaves spare."""
_MAX_STEPS = 4_000
"""Sums within sums are tried at several bounds each, which multiplies."""

ValuesOf = Callable[[Value], Floats]


def necessary(condition: Condition, values: ValuesOf | None) -> Condition:
    """A condition of probes, sums, keys and tests alone that holds for every pair for which `condition` does.

    Without the `values` of the sides, it tells only the shape that the answer is likely to have.
    """
    return _Bounds(values).of(condition)


def needs_by_shortfall(
    term: Term, greatest: float, shortfalls: Sequence[float], values: ValuesOf
) -> dict[int, Condition]:
    """What a term needs to fall short of its greatest value by at most each of some rising amounts, by their places.

    A place is left out if it lies between two with the same need, as most do for a term of a few levels.
    """
    bounds, needs = _Bounds(values, of_term=True), dict[int, Condition]()

    def need(place: int) -> Condition:
        if place not in needs:
            bounds.steps = 0
            needs[place] = bounds.within(term, greatest - shortfalls[place])
        return needs[place]

    def bisect(low: int, high: int) -> None:
        if need(low) != need(high) and high - low > 1:
            bisect(low, (low + high) // 2)
            bisect((low + high) // 2, high)

    bisect(0, len(shortfalls) - 1)
    return dict(sorted(needs.items()))


def needed_atoms(part: Condition | Number) -> set[Atom]:
    """The atoms without whose values a condition cannot hold, or a number is an error."""
    match part:
        case Atom():
            return {part}
        case Probe(number) | Bound(number):
            return needed_atoms(number)
        case Compare(left, _, right):
            return needed_atoms(left) | needed_atoms(right)
        case Operation("if", operands, cases=cases):
            return set.intersection(*(needed_atoms(c) | needed_atoms(n) for c, n in zip(cases, operands, strict=True)))
        case AnyOf(parts) | Operation("coalesce", parts) if parts:
            return set.intersection(*map(needed_atoms, parts))
        case AllOf(parts) | Operation(_, parts):
            return set().union(*map(needed_atoms, parts))
    return set()


def direction(number: Number, atom: Atom) -> int | None:
    """1 if a number rises with an atom, -1 if it falls, 0 if it does not depend on it, and None if it may do either.

    It only chooses what to search by. Intervals, not this, decide when a search may end.
    """
    match number:
        case Operation("-", (a, b)):
            signs = [direction(a, atom), (sign := direction(b, atom)) and -sign]
        case Operation("*", (Constant(factor), a) | (a, Constant(factor))) | Operation("/", (a, Constant(factor))):
            signs = [(sign := direction(a, atom)) and sign * (-1 if factor < 0 else 1)]
        case Operation("/", (a, b)):
            signs = [direction(a, atom), (sign := direction(b, atom)) and -sign]
        case Operation("similarity", (a,)):
            signs = [(sign := direction(a, atom)) and -sign]
        case Operation(_, operands):
            signs = [direction(operand, atom) for operand in operands]
        case _:
            return int(number == atom)
    found = set(signs) - {0}
    return None if len(found) > 1 else next(iter(found), 0)


class _Bounds:
    def __init__(self, values: ValuesOf | None, *, of_term: bool = False) -> None:
        self._values, self.steps = values, 0
        self._tells_missing, self._in_sum = of_term, of_term
        self._ranges: dict[int, tuple[Number, Interval]] = {}
        self._cases: dict[int, Condition] = {}
        """Both are by the identity of a part of the rule, since hashing one walks through all of it."""

    def of(self, condition: Condition) -> Condition:
        match condition:
            case AllOf(parts):
                return all_of(*map(self.of, parts))
            case AnyOf(parts):
                return _widest(any_of(*map(self.of, parts)))
            case Not(Bound(number)):
                return self._error(number)
            case Key(same=False) | Bound() | Not():
                return ALWAYS
            case Compare():
                return self._compared(condition)
        return condition

    def within(self, term: Term, least: float) -> Condition:
        """What it needs for a weighted number to be at least so much."""
        weight, number = term
        return self._reach(number, 1 if weight > 0 else -1, least / abs(weight))

    def _error(self, part: Condition | Number) -> Condition:
        """What it needs for an exact number, or for the condition of an `if`, to be an error."""
        match part:
            case _ if not self._tells_missing:
                return ALWAYS
            case Atom() | Value() | Key() | Test():
                return Missing(part)
            case Operation("coalesce", operands):
                return all_of(*map(self._error, operands))
            case Operation("similarity", (operand,)) if not self._never_negative(operand):
                return ALWAYS
            case Operation(_, operands, cases=cases):
                return any_of(*map(self._error, (*cases, *operands)))
            case AllOf(parts) | AnyOf(parts):
                return any_of(*map(self._error, parts))
            case Compare(left, _, right):
                return any_of(self._error(left), self._error(right))
        return NEVER

    def _compared(self, compare: Compare) -> Condition:
        left, right, needs = compare.left, compare.right, []
        if compare.operator in (">", ">=", "="):
            needs.append(self._ordered(left, right, compare.exact, strict=compare.operator == ">"))
        if compare.operator in ("<", "<=", "="):
            needs.append(self._ordered(right, left, compare.exact, strict=compare.operator == "<"))
        return all_of(*needs)

    def _ordered(self, large: Number, small: Number, exact: bool, strict: bool) -> Condition:
        match large, small:
            case Atom(), Constant(bound) if exact:
                return _probe(large, 1, math.nextafter(bound, math.inf) if strict else bound)
            case Constant(bound), Atom() if exact:
                return _probe(small, -1, -(math.nextafter(bound, -math.inf) if strict else bound))
        return self._reach(Operation("-", (large, small)), 1, 0.0)

    def _range(self, number: Number) -> Interval:
        if id(number) not in self._ranges:
            low, high = map(
                float, interval(number, lambda part: self._leaf_range(part) if part is number else self._range(part))
            )
            self._ranges[id(number)] = (
                number,
                Interval(max(low, -ABSOLUTE) if self._never_negative(number) else low, high),
            )
        return self._ranges[id(number)][1]

    def _of_case(self, case: Condition) -> Condition:
        if id(case) not in self._cases:
            self._cases[id(case)] = self.of(case)
        return self._cases[id(case)]

    def _never_negative(self, number: Number) -> bool:
        """Intervals are too wide to tell, and it matters: a quotient by what may be just below zero has no bound."""
        match number:
            case Constant(value):
                return math.copysign(1, value) > 0
            case Value() if self._values:
                values = self._values(number)
                return not (np.signbit(values) & ~np.isnan(values) | np.isinf(values)).any()
            case Operation(operator, operands):
                return operator != "-" and all(map(self._never_negative, operands))
        return True

    def _leaf_range(self, number: Number) -> Interval | None:
        if isinstance(number, Atom):
            return widened(0.0, math.inf if number.measure.distance else 1.0)
        if not isinstance(number, Value):
            return None
        values = self._values(number) if self._values else np.array([0.5])
        values = values[~np.isnan(values)]
        if np.isinf(values).any():
            return Interval(-math.inf, math.inf)
        return widened(values.min(), values.max()) if len(values) else widened(0.0, 0.0)

    def _reach(self, number: Number, sign: int, bound: float) -> Condition:
        """What `sign * number >= bound` needs."""
        self.steps += 1
        if self.steps > _MAX_STEPS:
            return ALWAYS
        bound = widened(bound, bound).low if math.isfinite(bound) else bound
        low, high = sorted(sign * end for end in self._range(number))
        if high < bound:
            return NEVER
        if not low < bound:
            return ALWAYS
        if isinstance(number, Atom):
            return _probe(number, sign, bound)
        if not isinstance(number, Operation):
            return ALWAYS
        operands = number.operands
        if number.operator in ("min", "max", "coalesce", "if"):
            every = number.operator == ("min" if sign > 0 else "max")
            needs = [self._reach(operand, sign, bound) for operand in operands]
            if number.operator == "if":
                cases = zip(needs, number.cases, strict=True)
                needs = [all_of(need, self._of_case(case)) for need, case in cases if need != NEVER]
            elif number.operator == "coalesce" and number.type != Type.OTHER:
                needs[1:] = [all_of(need, self._error(operands[0])) for need in needs[1:]]
            return all_of(*needs) if every else _widest(any_of(*needs))
        if number.operator == "/" and (split := _first_cases(operands[1])):  # as by the weights of the known values
            ways = [(self._reach(_assuming(number, split, way), sign, bound), split[way]) for way in (0, 1)]
            return _widest(any_of(*(all_of(need, self._of_case(case)) for need, case in ways if need != NEVER)))
        if (terms := _terms(sign, number)) != [(sign, number)]:
            return self._sum(terms, bound)
        if number.operator == "/" and sign < 0 and bound < 0 and self._never_negative(operands[1]):
            return self._reach(operands[0], -1, bound * self._range(operands[1]).high)  # as edits over a length
        return self._ratio(number, bound) if sign > 0 and bound > 0 else ALWAYS

    def _ratio(self, number: Operation, bound: float) -> Condition:
        """What it needs for a product or quotient of numbers that are not negative to reach a positive bound."""
        a, b = number.operands[0], number.operands[-1]
        (a_low, a_high), (b_low, b_high) = self._range(a), self._range(b)
        match number.operator:
            case "similarity" if a_low > -0.5:
                return self._reach(a, -1, 1 - widened(1 / bound, 1 / bound).high)
            case "/" if b_low > 0:
                return all_of(self._reach(b, -1, -a_high / bound), self._reach(a, 1, bound * b_low))
            case "*" if min(a_low, 0) * min(b_low, 0) < bound and min(a_high, b_high) > 0:
                # The factors cannot both be negative, so each must be positive.
                return all_of(self._reach(a, 1, bound / b_high), self._reach(b, 1, bound / a_high))
        return ALWAYS

    def _sum(self, terms: list[Term], bound: float) -> Condition:
        """No term can fall short of its greatest value by more than all together may. Nor can each fall short by
        more than its share of that, so at least one is within its share."""
        ranges = [sorted(weight * end for end in self._range(number)) for weight, number in terms]
        greatest = [high for _, high in ranges]
        if not all(map(math.isfinite, greatest)):
            return ALWAYS
        # Rounding errs in proportion to the terms' size, and a term that is very negative fails the rule anyway.
        rounding = len(terms) * (RELATIVE * (sum(map(abs, greatest)) + abs(bound)) + ABSOLUTE)
        spare = sum(greatest) - bound + rounding

        outermost, self._in_sum = not self._in_sum, True

        def within(place: int, shortfall: float) -> Condition:
            return self.within(terms[place], greatest[place] - shortfall)

        spans = [high - low for low, high in ranges]
        leeways = {p: room for p, span in enumerate(spans) if (room := self._leeway(terms[p], greatest[p], span))}
        shares = [within(place, spare * room / sum(leeways.values())) for place, room in leeways.items()]
        alone = [within(place, spare) for place in range(len(terms))]
        need = all_of(*alone, any_of(*shares) if len(shares) > 1 else ALWAYS)
        self._in_sum = not outermost
        varying = [place for place, (_, number) in enumerate(terms) if not isinstance(number, Constant)]
        if not outermost or len(varying) < 2:
            return need
        if need == ALWAYS:  # the sieve may still serve, since it knows which rows lack values
            sieve = _Bounds(self._values, of_term=True)
            if sum(sieve._leeway(terms[p], greatest[p], min(spans[p], 2 * spare)) for p in varying) <= spare:
                return need
        return all_of(need, Sum(tuple(terms[p] for p in varying), tuple(greatest[p] for p in varying), spare))

    def _leeway(self, term: Term, greatest: float, span: float) -> float:
        """About how far a term can fall short and still be found by an index. Shares go by this."""
        found, too_far = 0.0, 0.99 * span
        if not 0 < span < math.inf or isinstance(term[1], Constant):
            return found
        if self.within(term, greatest - too_far) != ALWAYS:
            return too_far
        for _ in range(_HALVINGS):
            middle = (found + too_far) / 2
            found, too_far = (found, middle) if self.within(term, greatest - middle) == ALWAYS else (middle, too_far)
        return found


def _first_cases(number: Number) -> tuple[Condition, ...] | None:
    """Find the exact cases of an `if` of which a pair must meet one, or else the number is an error."""
    match number:
        case Operation("if", cases=cases) if number.type != Type.OTHER:
            return cases
        case Operation("+" | "-" | "*", operands):
            return next(filter(None, map(_first_cases, operands)), None)
    return None


def _assuming(number: Number, cases: tuple[Condition, ...], way: int) -> Number:
    """Simplify a number for the pairs that meet one of two cases."""
    match number:
        case Operation("if", operands) if number.cases == cases and number.type != Type.OTHER:
            return _assuming(operands[way], cases, way)
        case Operation("coalesce", (first, second)) if number.type != Type.OTHER and any(
            cases[way] == Not(Bound(atom)) for atom in needed_atoms(first)
        ):
            return _assuming(second, cases, way)
        case Operation(operator, operands):
            operands = tuple(_assuming(operand, cases, way) for operand in operands)
            match operator, operands:
                case "+", (Constant(a), Constant(b)) if min(a, b) >= 0:
                    return Constant(a + b)
            return replace(number, operands=operands)
    return number


def _widest(condition: Condition) -> Condition:
    """Of alternatives that probe one atom, keep only the one that finds all that the others do."""
    if not isinstance(condition, AnyOf):
        return condition
    widest: dict[Atom, Probe] = {}
    for part in condition.parts:
        if isinstance(part, Probe) and part.atom.measure.meets(widest.get(part.atom, part).threshold, part.threshold):
            widest[part.atom] = part
    return any_of(*(widest[part.atom] if isinstance(part, Probe) else part for part in condition.parts))


def _terms(weight: float, number: Number) -> list[Term]:
    """`weight * number` as a weighted sum."""
    match number:
        case Operation("+" | "-" as operator, (a, b)):
            return _terms(weight, a) + _terms(weight if operator == "+" else -weight, b)
        case Operation("*", (Constant(factor), other) | (other, Constant(factor))):
            return _terms(weight * factor, other) if weight * factor else []
        case Operation("/", (other, Constant(divisor))) if divisor and weight / divisor:
            return _terms(weight / divisor, other)
    return [(weight, number)]


def _probe(atom: Atom, sign: int, bound: float) -> Condition:
    """What `sign * atom >= bound` needs. An index finds close pairs, never far ones."""
    measure, threshold = atom.measure, sign * bound
    if measure.distance != (sign < 0) or measure.indexes == ("scan",):
        return ALWAYS
    if measure.distance:
        if threshold < 0 or math.isinf(threshold):
            return NEVER if threshold < 0 else ALWAYS
        return Probe(atom, float(math.floor(threshold)) if measure.integer else threshold)
    return NEVER if threshold > 1 else ALWAYS if threshold <= 0 else Probe(atom, threshold)
