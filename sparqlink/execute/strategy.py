"""Choose where a join's candidates come from: the necessary condition that a sample shows to be cheapest."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sparqlink.execute.collector import Collector
from sparqlink.execute.plan.bounds import necessary
from sparqlink.execute.plan.rule import (
    ALWAYS,
    AllOf,
    AnyOf,
    Atom,
    Condition,
    Key,
    Missing,
    Number,
    Probe,
    Sum,
    Test,
    Type,
    all_of,
    any_of,
    leaves,
    parts_of,
)
from sparqlink.execute.scoring import TYPED, Candidates, RuleScorer
from sparqlink.execute.sides import Sides
from sparqlink.execute.sums import Levels, addends, lacks, levels_of, sums_of
from sparqlink.indexes.sieve import Addend, Sieve, sift_in_numpy
from sparqlink.measures.arrays import Array

_SAMPLE_PAIRS = 20_000
_NEAR_MISS = 0.2
"""The cost, in checked candidates, of a pair that lies near enough to the threshold to pass an index's filters."""
_ROW = 4
"""The cost of indexing or probing one row."""
_SIFTED_PAIR, _SKETCHED_VALUE, _SIEVE = 0.001, 2, 50_000
"""The costs of the sieve: for a pair, for a measure of a row, and to set it up."""
_SCREENED_A_ROW, _LEAST_SCREENED = 10, 3_000_000
"""Sifting the pairs of equal keys costs about as much as scoring this many for each row, and in all."""
_LOOKUP_ROWS = 64
"""So few rows are better served by an index, which is kept for the next time, than by the sieve, which is not."""
_TRIAL_ROWS = 700


@dataclass(frozen=True)
class Strategy:
    """How a join finds the pairs that meet its rule."""

    rule: Condition
    drivers: tuple[Condition, ...]
    """Their pairs together hold all that pass the rule. Each is a Probe, a Test, keys, or ALWAYS for all pairs.
    The last may be sums."""
    keys: tuple[Key, ...]
    """The equalities that every pair must meet."""
    partitioned: bool
    """Whether each large set of rows with equal keys gets indexes of its own."""
    needs: Condition = field(compare=False)
    """All that the rule was found to need, of which the drivers are the cheapest part."""
    carried: Number | None = None
    """What the result gives for each pair beside its rows."""
    once: bool = False
    """Whether both sides are the same rows, and only pairs whose left row comes first are wanted."""
    index_right: bool = False
    """Whether the right side is indexed, even if it is the smaller."""
    switches: Mapping[str, Any] | None = None
    """For the index that the caller has named."""
    admitted: bool = False
    """Whether its candidates have been allowed as those of a condition without an index."""
    mirrored: bool = False
    """Whether both sides are the same rows, and a pair passes in both orders or in neither."""
    levels: Mapping[Sum, list[tuple[int, Levels]]] = field(default_factory=dict, compare=False)
    """What the sieve knows of the terms of each sum among the drivers."""
    screened: Mapping[Condition, Sum] = field(default_factory=dict, compare=False)
    """The drivers whose equal keys give so many pairs that they are sifted by a sum which every pair must meet."""
    sifted: Mapping[Condition, float] = field(default_factory=dict, compare=False)
    """The candidates that a trial has shown for a sum."""

    @property
    def is_one_search(self) -> bool:
        """Whether the answer is just what one index finds for the left side's values."""
        rule = self.rule
        return self.index_right and isinstance(rule, Probe) and (self.drivers, self.carried) == ((rule,), rule.atom)

    def collector(self, sides: Sides) -> Collector:
        whole = self.is_one_search and isinstance(self.carried, Atom) and self.carried.measure.integer
        dtype = np.int64 if whole else TYPED if self.carried and self.carried.type == Type.MIXED else np.float64
        return Collector((sides[0].size, sides[1].size), dtype if self.carried else None)

    def candidates(self, driver: Condition, estimator: "Estimator") -> float:
        """About how many pairs a driver gives."""
        if driver in self.screened:
            return _SCREENED_A_ROW * estimator.rows
        if driver in self.sifted:
            return self.sifted[driver]
        return estimator.pairs(driver if sums_of(driver) else all_of(*self.keys, driver))


def choose_strategy(rule: Condition, sides: Sides, index: str | None, carried: Number | None) -> Strategy:
    """With `index`, the atoms that it can serve drive wherever they can."""
    needs = necessary(rule, lambda value: sides[value.side].arrays[value])
    if isinstance(needs, Probe):
        return Strategy(rule, (needs,), (), False, needs, carried)
    parts = parts_of(needs)
    keys = tuple(part for part in parts if isinstance(part, Key))
    options = [part for part in parts if part not in keys] + ([all_of(*keys)] if keys else [])
    screen = next((part for part in parts if isinstance(part, Sum)), None)
    estimator = Estimator(sides, keys, screen)
    drivers = estimator.cheapest(options or [ALWAYS], index)
    # One index over all keys is best, unless most of what it finds would then be thrown away.
    wasteful = keys and sum(estimator.pairs(d) for d in drivers if isinstance(d, Probe)) > 10 * estimator.rows
    sums = [driver for driver in drivers if isinstance(driver, Sum)]
    screened = {driver: screen for driver in drivers if screen and estimator.is_worth_sifting(driver, index)}
    levels = {total: estimator.levels(total) for total in (*sums, *screened.values())}
    drivers = (*(driver for driver in drivers if driver not in sums), *[any_of(*sums)] * bool(sums))
    return Strategy(
        rule, drivers, keys, bool(wasteful), needs, carried, levels=levels, screened=screened, sifted=estimator.sifted
    )


def sieve_for(terms: list[Addend], keys: tuple[Key, ...], sides: Sides, *, mirrored: bool = False) -> Sieve:
    left, right = key_codes(keys, sides)[:2] if keys else (np.zeros(side.size, np.int8) for side in sides)
    return Sieve(terms, (left, right), mirrored=mirrored and np.array_equal(left, right))


def key_codes(keys: tuple[Key, ...], sides: Sides) -> tuple[Array, Array, int]:
    """For each side's rows a code that stands for all the keys together, or -1; and the number of codes."""
    left, right = (side.arrays[keys[0]] for side in sides)
    for key in keys[1:]:
        codes, more = np.concatenate([left, right]), np.concatenate([side.arrays[key] for side in sides])
        valid = (codes >= 0) & (more >= 0)
        combined = codes[valid].astype(np.int64) * (more.max(initial=0) + 1) + more[valid]
        codes[valid], codes[~valid] = np.unique(combined, return_inverse=True)[1], -1
        left, right = codes[: len(left)], codes[len(left) :]
    return left, right, int(max(left.max(initial=-1), right.max(initial=-1))) + 1


def keys_of(driver: Condition) -> tuple[Key, ...]:
    return tuple(part for part in parts_of(driver) if isinstance(part, Key))


def _indexes(driver: Condition) -> tuple[str, ...]:
    return driver.atom.measure.indexes if isinstance(driver, Probe) else ("sieve",) * len(sums_of(driver))


class Estimator:
    """Counts and costs, from the same sample of pairs on every run."""

    def __init__(self, sides: Sides, keys: tuple[Key, ...] = (), screen: Sum | None = None) -> None:
        """Every pair must meet the `keys` and the `screen`."""
        self._sides, self._keys, self._screen = sides, keys, screen
        self._keyed_pairs: dict[Condition, float] = {}
        self._levels: dict[Sum, list[tuple[int, Levels]]] = {}
        self.sifted: dict[Condition, float] = {}
        self._scorer = RuleScorer(sides)
        self.rows = sides[0].size + sides[1].size
        self.possible = sides[0].size * sides[1].size

    def cheapest(self, options: list[Condition], index: str | None) -> tuple[Condition, ...]:
        def rank(drivers: tuple[Condition, ...], *, tried: bool = True) -> tuple[bool, float]:
            forced = any(index in _indexes(driver) for driver in drivers)
            return not forced, sum(self._cost(driver, tried=tried) for driver in drivers)

        choices = [self._drivers(option, index) for option in options]
        if len(choices) == 1:
            return choices[0]
        hopeful = min(choices, key=lambda drivers: rank(drivers, tried=False))  # a trial of the sieve takes time
        return min(choices, key=rank) if any(sums_of(d) or self.is_worth_sifting(d) for d in hopeful) else hopeful

    def is_worth_sifting(self, driver: Condition, index: str | None = None) -> bool:
        least = max(_SCREENED_A_ROW * self.rows, _LEAST_SCREENED)
        return bool(self._screen and keys_of(driver)) and (index == "sieve" or self.pairs(driver) > least)

    def levels(self, total: Sum) -> list[tuple[int, Levels]]:
        if total not in self._levels:
            self._levels[total] = levels_of(total, self._sides, self._share_of_way)
        return self._levels[total]

    def _share_of_way(self, way: Condition) -> float:
        if isinstance(way, Missing):
            return sum(float(lacks(way.leaf, self._sides, side).mean()) for side in (0, 1) if self._sides[side].size)
        return self._share(self._scorer.holds(way, self._sample))

    def _sift(self, total: Sum) -> float:
        """How many pairs the sieve leaves, by a trial on some rows."""
        if total not in self.sifted:
            random, left = np.random.default_rng(0), list[int]()
            a, b = (s.take(random.choice(s.size, min(s.size, _TRIAL_ROWS), replace=False)) for s in self._sides)
            sieve, block = sieve_for(addends(self.levels(total), (a, b)), (), (a, b)), 0
            while block < len(sieve.starts):
                block = sieve.search(sift_in_numpy, block, len(sieve.starts), lambda rows, _: left.append(len(rows)))
            self.sifted[total] = self.keyed * sum(left) / max(1, a.size * b.size)
        return self.sifted[total]

    @cached_property
    def keyed(self) -> float:
        return self.pairs(all_of(*self._keys)) if self._keys else self.possible

    def _drivers(self, need: Condition, index: str | None) -> tuple[Condition, ...]:
        match need:
            case AnyOf(parts):
                return tuple(dict.fromkeys(driver for part in parts for driver in self._drivers(part, index)))
            case AllOf(parts) if keys_of(need) != parts:
                return self.cheapest(list(parts), index)
        return (need,)

    def pairs(self, condition: Condition) -> float:
        """About how many pairs meet a condition: exactly, for keys and tests."""
        if sums := sums_of(condition):
            return sum(map(self._sift, sums))
        if isinstance(condition, Test):
            side, other = self._sides[condition.side], self._sides[1 - condition.side]
            return float(side.arrays[condition].sum()) * other.size
        if (keys := keys_of(condition)) and all_of(*keys) == condition and all(key.same for key in keys):
            if condition not in self._keyed_pairs:
                *codes, count = key_codes(keys, self._sides)
                left, right = (np.bincount(side[side >= 0], minlength=count) for side in codes)
                self._keyed_pairs[condition] = float(left @ right)
            return self._keyed_pairs[condition]
        return self.possible * self._share(self._scorer.holds(condition, self._sample))

    def _cost(self, driver: Condition, *, tried: bool = True) -> float:
        if sums := sums_of(driver):
            if min(side.size for side in self._sides) <= _LOOKUP_ROWS:
                return self.possible + _SIEVE + _ROW * self.rows * sum(len(total.terms) for total in sums)
            measures = sum(len({leaf for _, term in total.terms for leaf in leaves(term)}) for total in sums)
            sifting = len(sums) * (_SIEVE + _SIFTED_PAIR * self.keyed) + _SKETCHED_VALUE * measures * self.rows
            return sifting + (self.pairs(driver) if tried else 0)
        if self._screen and self.is_worth_sifting(driver):
            left = min(self._sift(self._screen), self.pairs(driver)) if tried else 0
            return _SCREENED_A_ROW * self.rows + _SIFTED_PAIR * self.pairs(driver) + left
        if not isinstance(driver, Probe):
            return self.pairs(driver)
        return self.pairs(driver) + _NEAR_MISS * self._near_misses(driver.atom, driver.threshold) + _ROW * self.rows

    def _near_misses(self, atom: Atom, threshold: float) -> float:
        values = self._scorer.number(atom, self._sample)
        values = values[np.isfinite(values)]
        if not len(values):
            return 0.0
        tiled = self._sides[0].operands[atom].values.dtype != object
        relaxed = 2 * threshold if tiled else threshold + (values.mean() - threshold) / 3
        return self.possible * self._share(atom.measure.meets(values, relaxed))

    def _share(self, passed: Array) -> float:
        return float(passed.sum()) / max(1, len(self._sample))

    @cached_property
    def _sample(self) -> Candidates:
        """Few rows in many pairs, since preparing a row costs more than scoring a pair."""
        left, right = (side.size for side in self._sides)
        if self.possible <= _SAMPLE_PAIRS // 10:
            return Candidates(np.divmod(np.arange(self.possible), max(1, right)))
        random = np.random.default_rng(0)
        count = min(_SAMPLE_PAIRS, max(_SAMPLE_PAIRS // 10, self.possible // 1000))
        chosen = [random.choice(random.integers(size, size=count // 20), count) for size in (left, right)]
        return Candidates((chosen[0], chosen[1]))
