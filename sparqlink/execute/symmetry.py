"""Recognise a table joined with itself by a rule that treats both sides alike, so that a pair is scored once."""

from collections.abc import Hashable
from itertools import product
from typing import Any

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
from sparqlink.measures.arrays import Array


def is_symmetric(rule: Condition, sides: Sides) -> bool:
    """Whether the rule and each of its measures give the same for the rows (i, j) as for (j, i)."""
    left, right = sides
    if left.size != right.size or left.size < 2 or next(leaves(rule), None) is None:
        return False
    contents: dict[Hashable, Any] = {}
    for leaf in set(leaves(rule)):
        if isinstance(leaf, Atom):
            a, b = left.operands[leaf], right.operands[leaf]
            same = a is b or (np.array_equal(a.codes, b.codes) and np.array_equal(a.values, b.values))
            if not (same and leaf.measure.symmetric):
                return False
        elif isinstance(leaf, Key):
            if leaf in left.judges:
                return False
            contents[leaf] = _key_contents(left.arrays[leaf], right.arrays[leaf])
        else:
            contents[leaf] = isinstance(leaf, Test), sides[leaf.side].arrays[leaf].tobytes()
    every = set(leaves(rule))
    for key, test in product((each for each in every if isinstance(each, Key) and each.same), every):
        if isinstance(test, Test) and _decides(left.arrays[key], right.arrays[key], sides[test.side].arrays[test]):
            contents[key, test] = True
    return _form(rule, contents, 0) == _form(rule, contents, 1)


def _key_contents(left: Array, right: Array) -> tuple[bytes, bytes]:
    """Describe which rows a key pairs, as it stands and with its sides changed round, whatever its numbering."""
    if np.array_equal(left, right):
        return left.tobytes(), left.tobytes()

    def numbered(a: Array, b: Array) -> bytes:
        codes = np.append(a, b)
        _, first, places = np.unique(codes, return_index=True, return_inverse=True)
        shared = np.isin(codes, np.intersect1d(a, b))
        return np.where(codes < 0, -1, np.where(shared, first[places], -2)).tobytes()

    return numbered(left, right), numbered(right, left)


def _decides(left: Array, right: Array, passed: Array) -> bool:
    """Tell whether any two rows that a key pairs give a test the same result."""
    results = np.zeros(left.max(initial=0) + 2, np.bool_)
    results[left] = passed
    return np.array_equal(left, right) and np.array_equal(results[left][left >= 0], passed[left >= 0])


def _form(node: Condition | Number, contents: dict[Hashable, Any], swap: int, equal: Key | None = None) -> Hashable:
    """A part of a rule, perhaps with its sides changed round, without the names and orders that do not matter.

    It counts only for pairs that meet the key `equal`, so a test that this key decides may look at either side.
    """

    def forms(parts: tuple[Condition | Number, ...]) -> tuple[Hashable, ...]:
        return tuple(_form(part, contents, swap, equal) for part in parts)

    match node:
        case Test(side) | Value(side):
            return None if (equal, node) in contents else side ^ swap, contents[node]
        case Key(same=same):
            return same, contents[node][swap]
        case Operation("if", (then, otherwise), cases=(Key(same=True) as key, _)):
            return "if", _form(then, contents, swap, key), forms((otherwise, *node.cases))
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
