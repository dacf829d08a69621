"""From a weighted sum to the sieve: the least that each term loses, by each of its measures and by a row alone."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from sparqlink.execute.plan.bounds import needs_by_shortfall
from sparqlink.execute.plan.rule import (
    ALWAYS,
    AllOf,
    AnyOf,
    Atom,
    Condition,
    Key,
    Leaf,
    Missing,
    Probe,
    Sum,
    Test,
)
from sparqlink.execute.sides import Sides
from sparqlink.indexes.sieve import BUDGET, LOST, Addend, Comparison
from sparqlink.indexes.sketches import sketch_of, sketch_of_codes
from sparqlink.measures import MEASURES
from sparqlink.measures.arrays import Array, Floats, Mask
from sparqlink.measures.measure import SLACK

Levels = dict[Atom | Key | Test | Missing, list[tuple[int, float]]]
"""For each leaf of a term, the losses that it can lead to, rising, and the threshold that it must meet for each."""


def sums_of(driver: Condition) -> tuple[Sum, ...]:
    """The sums of a driver that the sieve serves."""
    return tuple(part for part in (driver.parts if isinstance(driver, AnyOf) else (driver,)) if isinstance(part, Sum))


def levels_of(total: Sum, sides: Sides, share: Callable[[Condition], float]) -> list[tuple[int, Levels]]:
    """For each term, the heaviest first, a loss that any pair may have, and the ways to a smaller one.

    Of several things that a term needs together, the sieve checks the one that the smallest `share` of pairs has.
    """
    shortfalls, found = (total.spare * np.arange(1, BUDGET + 2) / BUDGET).tolist(), []

    def ways(need: Condition) -> Iterator[Condition]:
        if isinstance(need, AnyOf):
            yield from (way for part in need.parts for way in ways(part))
        elif isinstance(need, AllOf) and need != ALWAYS:
            yield from min((list(ways(part)) for part in need.parts), key=lambda option: sum(map(share, option)))
        else:
            yield need

    for term, greatest in zip(total.terms, total.greatest, strict=True):
        cap, levels = LOST, Levels()
        needs = needs_by_shortfall(term, greatest, shortfalls, lambda value: sides[value.side].arrays[value])
        for loss, way in ((loss, way) for loss, need in needs.items() for way in ways(need)):
            if isinstance(way, Probe):
                levels.setdefault(way.atom, []).append((loss, way.threshold))
            elif isinstance(way, Key | Test | Missing):
                levels.setdefault(way, [(loss, 1.0)])
            else:
                cap = loss
                break
        found.append((cap, levels))
    return sorted(found, key=lambda term: -term[0])


def addends(terms: list[tuple[int, Levels]], sides: Sides) -> list[Addend]:
    return [_addend(cap, levels, sides) for cap, levels in terms]


def lacks(leaf: Leaf, sides: Sides, side: int) -> Mask:
    """The rows of a side with which a leaf may be an error."""
    own = sides[side]
    if isinstance(leaf, Atom):
        operands = own.operands[leaf]
        if leaf.name not in MEASURES:
            return np.ones(own.size, bool)
        if operands.values.ndim == 1 or leaf.measure.value_type != "point":
            return np.asarray(operands.codes < 0)
        overflows = np.abs(operands.values).max(axis=1, initial=0) > 10 ** (60 / max(2, own.parameter(leaf))) - 1
        return np.append(overflows | (own.parameter(leaf) > 60), True)[operands.codes]
    if isinstance(leaf, Key):
        return np.asarray((own.arrays[leaf] < 0) | (leaf in own.judges))
    if leaf.side != side or not isinstance(leaf, Test):
        return np.full(own.size, leaf.side == side)
    return np.asarray(~(own.arrays[leaf] | own.arrays.get(Test(side, leaf.column, not leaf.wanted), False)))


def _addend(cap: int, levels: Levels, sides: Sides) -> Addend:
    addend = Addend([], (np.full(sides[0].size, cap, np.uint8), np.full(sides[1].size, cap, np.uint8)))

    def lower(side: int, rows: Mask, loss: int) -> None:
        np.minimum(addend.caps[side], loss, out=addend.caps[side], where=rows)

    for leaf, steps in levels.items():
        if isinstance(leaf, Missing):
            for side in (0, 1):
                lower(side, lacks(leaf.leaf, sides, side), steps[0][0])
        elif isinstance(leaf, Test):
            lower(leaf.side, sides[leaf.side].arrays[leaf], steps[0][0])
        elif isinstance(leaf, Key):
            codes = sides[0].arrays[leaf], sides[1].arrays[leaf]
            sketch = sketch_of_codes(int(max(side.max(initial=0) for side in codes)) + 1)
            addend.comparisons.append(Comparison(sketch, codes, partial(_loss, steps, 1)))
        else:
            left, right = (side.operands[leaf] for side in sides)
            thresholds = sorted({threshold for _, threshold in steps}, reverse=not leaf.measure.distance)
            if not (len(left.values) and len(right.values)):
                continue
            if found := sketch_of(leaf.measure, left.values, right.values, sides[0].parameter(leaf), thresholds):
                loss = partial(_loss, steps, -1 if leaf.measure.distance else 1)
                addend.comparisons.append(Comparison(found, (left.codes, right.codes), loss))
            else:
                lower(0, left.codes >= 0, steps[0][0])
    if not addend.comparisons:
        nothing = np.full(sides[0].size, -1), np.full(sides[1].size, -1)
        addend.comparisons.append(Comparison(sketch_of_codes(1), nothing, partial(_loss, [(LOST, 1.0)], 1)))
    return addend


def _loss(steps: list[tuple[int, float]], sign: int, best: Floats) -> Array:
    """The first loss whose threshold each value meets. A distance is exact, and a similarity may be rounded up."""
    losses, thresholds = zip(*steps, strict=True)
    loosest = np.maximum.accumulate(-sign * np.array(thresholds))
    return np.array([*losses, LOST], np.uint8)[np.searchsorted(loosest, -best - SLACK if sign > 0 else best)]
