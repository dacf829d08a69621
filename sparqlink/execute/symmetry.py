"""Recognise a table joined with itself by a rule that treats both sides alike, so that a pair is scored once."""

from collections.abc import Hashable

import numpy as np

from sparqlink.execute.plan.rule import (
    AllOf,
    AnyOf,
    Atom,
    Bound,
    Compare,
    Condition,
    Key,
    Not,
    Number,
    Operation,
    Test,
    Value,
    leaves,
)
from sparqlink.execute.sides import Sides


def is_symmetric(rule: Condition, sides: Sides) -> bool:
    """Whether the rule and each of its measures give the same for the rows (i, j) as for (j, i)."""
    left, right = sides
    if left.size != right.size or left.size < 2:
        return False
    contents: dict[Hashable, Hashable] = {}
    for leaf in set(leaves(rule)):
        if isinstance(leaf, Atom):
            a, b = left.operands[leaf], right.operands[leaf]
            same = a is b or (np.array_equal(a.codes, b.codes) and np.array_equal(a.values, b.values))
            if not (same and leaf.measure.symmetric):
                return False
        elif isinstance(leaf, Key):
            if not np.array_equal(left.arrays[leaf], right.arrays[leaf]) or leaf in left.judges:
                return False
        else:
            contents[leaf] = isinstance(leaf, Test), sides[leaf.side].arrays[leaf].tobytes()
    return _form(rule, contents, 0) == _form(rule, contents, 1)


def _form(node: Condition | Number, contents: dict[Hashable, Hashable], swap: int) -> Hashable:
    """A part of a rule, perhaps with its sides changed round, without the names and orders that do not matter."""

    def forms(parts: tuple[Condition | Number, ...]) -> tuple[Hashable, ...]:
        return tuple(_form(part, contents, swap) for part in parts)

    match node:
        case Test(side) | Value(side):
            return side ^ swap, contents[node]
        case AllOf(parts) | AnyOf(parts):
            return type(node).__name__, frozenset(forms(parts))
        case Bound(inner) | Not(inner):
            return type(node).__name__, forms((inner,))
        case Compare(left, operator, right):
            return operator, forms((left, right))
        case Operation(operator, operands):
            commutes = operator in ("+", "*", "min", "max")
            return operator, frozenset(forms(operands)) if commutes else forms(operands), forms(node.cases)
    return node
