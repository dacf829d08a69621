"""Interval arithmetic, on numbers or arrays: where a number must lie, whatever type SPARQL computes it in."""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from sparqlink.execute.plan.rule import Constant, Number, Operation

RELATIVE, ABSOLUTE = 1e-6, 1e-11
"""More than one step can err by: in xsd:float, in 18-place decimals, or by rounding to 12 places."""


class Interval(NamedTuple):
    """Both ends are NaN where the number is an error."""

    low: Any
    high: Any


def widened(low: Any, high: Any) -> Interval:
    return Interval(low - RELATIVE * abs(low) - ABSOLUTE, high + RELATIVE * abs(high) + ABSOLUTE)


def interval(number: Number, known: Callable[[Number], Interval | None]) -> Interval:
    """`known` gives the intervals of the leaves, and of any operation that it knows better."""
    if (found := known(number)) is not None:
        return found
    if isinstance(number, Constant):
        return widened(number.value, number.value)
    assert isinstance(number, Operation)
    with np.errstate(all="ignore"):
        return widened(*_apply(number.operator, [interval(operand, known) for operand in number.operands]))


def _apply(operator: str, operands: list[Interval]) -> Interval:
    lows, highs = zip(*operands, strict=True)
    a, b = operands[0], operands[-1]
    match operator:
        case "+":
            return Interval(a.low + b.low, a.high + b.high)
        case "-":
            return Interval(a.low - b.high, a.high - b.low)
        case "*":
            return _product(a, b)
        case "/":
            return _product(a, _inverse(b))
        case "similarity":
            return _inverse(widened(1 + a.low, 1 + a.high))
        case "min":
            return Interval(reduce(np.minimum, lows), reduce(np.minimum, highs))
        case "max":
            return Interval(reduce(np.maximum, lows), reduce(np.maximum, highs))
    return Interval(reduce(np.fmin, lows), reduce(np.fmax, highs))  # coalesce and if: any one that is no error


def _product(a: Interval, b: Interval) -> Interval:
    """No end is 0, thanks to widening, so infinite ends give no NaN."""
    corners = [x * y for x in a for y in b]
    return Interval(reduce(np.minimum, corners), reduce(np.maximum, corners))


def _inverse(a: Interval) -> Interval:
    spans_zero = (a.low <= 0) & (a.high >= 0)
    low, high = np.divide(1, a.high), np.divide(1, a.low)
    return widened(np.where(spans_zero, -np.inf, low), np.where(spans_zero, np.inf, high))
