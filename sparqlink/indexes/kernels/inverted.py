"""`inverted`: the most similar sets of weighted tokens, by adding up weights along each token's list of targets.

The size of a set is the sum of its tokens' weights. With sizes A and B, a cosine of c needs an overlap of c√(AB). Let a
and b be the shares of the two sizes that a shared token and all commoner ones make up. The overlap among those tokens
is at most √(aAbB), so where ab < (βc)² it is less than βc√(AB), and they are left out: each list is sorted by b, and
read only so far. What is read must then make up the other (1 - β)c√(AB), and a target is compared in full once its sum
gets there. This is the bound by suffix norms of Anastasiu and Karypis's L2AP. The heap's worst pair gives c, which only
rises.

A cosine is at least the Dice coefficient, which rises with Jaccard's, so the same bound serves those two.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sparqlink.arrays import Array, Positions, offsets, sort_order
from sparqlink.indexes.index import SLACK
from sparqlink.indexes.kernels.bits import first_at_least, prefetch, signed, span, unsigned
from sparqlink.indexes.kernels.compiler import inline, kernel, view
from sparqlink.indexes.kernels.heaps import Heaps, offer, rounded
from sparqlink.indexes.kernels.ranking import CompiledNearest, Probes, WithinThreshold
from sparqlink.indexes.kernels.workspace import COMPARED, EFFORT, STEP_EFFORT, Workspace
from sparqlink.measures import Measure, Values
from sparqlink.measures.overlaps import numbers_in
from sparqlink.measures.strings import TokenMeasure
from sparqlink.measures.tokens import TokenSets, Vocabulary

_COSINE, _DICE, _JACCARD, _OVERLAP = range(4)
_FORMULAS = {
    "tfidf": _COSINE,
    "cosine": _COSINE,
    "dice": _DICE,
    "jaccard": _JACCARD,
    "trigram": _JACCARD,
    "overlap": _OVERLAP,
}
_LEFT_OUT = 0.5
"""β. A higher one reads less of the lists, and compares more pairs in full."""
_LEVELS = 32
"""The share b is rounded up to so many levels."""
_LOOSER = 1 - 1e-6
"""Allows for the precision of the lists' floats."""
_POSTING_EFFORT = 3
_CHUNK = 256


class Sets(NamedTuple):
    """A token is its rank, rarest first. A probe's tokens that no target has count in its size, but are not listed."""

    tokens: Array
    starts: Positions
    sizes: Positions


class Lists(NamedTuple):
    """For each token, the targets that hold it, by falling share b."""

    starts: Positions
    weights: Array
    targets: Array
    levels: Array
    """Level n has shares of at most 1 - n / `_LEVELS`."""
    roots: Array
    """The square root of each of those targets' size."""


class Scratch(NamedTuple):
    sums: Array
    """Each target's sum so far, counted from a base that is above all earlier probes' sums."""
    held: Array
    """For each token, its weight if the probe holds it, and otherwise 0."""


def _ranked(sets: TokenSets, ranks: Array, weights: Positions) -> Sets:
    keys = sets.owners() << 32 | ranks[sets.members]  # negative for a rank of -1
    keys = np.sort(keys[keys >= 0])
    return Sets(keys.astype(np.int32), np.searchsorted(keys, np.arange(len(sets.starts)) << 32), sets.totals(weights))


def _invert(sets: Sets, weights: Array) -> Lists:
    count = len(sets.tokens)
    starts = offsets(np.bincount(sets.tokens, minlength=len(weights)))
    lists = Lists(starts, weights, np.empty(count, np.int32), np.empty(count, np.uint8), np.empty(count, np.float32))
    levels, owners = np.empty(count, np.uint8), np.empty(count, np.int32)
    _grade(sets, weights, levels, owners)
    _deal(sets, np.argsort(levels, kind="stable"), levels, owners, starts[:-1].copy(), lists)
    return lists


@view
def _tokens(sets: Sets, number: Any) -> Array:
    return span(sets.tokens, sets.starts[unsigned(number)], sets.starts[unsigned(number + 1)])


@kernel
def _grade(sets: Sets, weights: Array, levels: Array, owners: Array) -> None:
    for number, size in enumerate(sets.sizes):
        before = 0
        for place in range(sets.starts[number], sets.starts[number + 1]):
            levels[place], owners[place] = int(before * (_LEVELS * _LOOSER / size)), number
            before += weights[sets.tokens[place]]


@kernel
def _deal(sets: Sets, order: Positions, levels: Array, owners: Array, ends: Positions, lists: Lists) -> None:
    for place in order:
        token, target = sets.tokens[place], owners[place]
        end, ends[token] = ends[token], ends[token] + 1
        lists.targets[end], lists.levels[end], lists.roots[end] = target, levels[place], math.sqrt(sets.sizes[target])


@inline
def _similarity(formula: int, shared: int, size: int, other: int) -> float:
    """As the measures compute it, for sets that share something."""
    if formula == _COSINE:
        return shared / math.sqrt(float(size) * float(other))
    if formula == _DICE:
        return 2 * shared / (size + other)
    return shared / (size + other - shared if formula == _JACCARD else min(size, other))


@inline
def _least(formula: int, worst: float) -> float:
    """The cosine, or for `_OVERLAP` the overlap coefficient, that a pair needs to have a cost of at most `worst`."""
    least = max(-worst - SLACK, 0.0) * _LOOSER
    return 2 * least / (1 + least) if formula == _JACCARD else least


@inline
def _add_up(
    lists: Lists,
    start: int,
    stop: int,
    weight: int,
    base: int,
    size: int,
    slope: float,
    most: float,
    sums: Array,
    ready: Array,
) -> int:
    """Add a token's weight to these targets' sums. Leaves in `ready` those whose sum is enough, and returns their
    number. A sum above `size` marks a target that has been compared."""
    count = 0
    for place in range(start, stop):
        target, root = unsigned(lists.targets[unsigned(place)]), lists.roots[unsigned(place)]
        total = max(sums[target] - base, 0) + weight
        sums[target] = base + total
        ready[unsigned(count)] = target
        count += (total >= slope * (min(root * root, most) if most else root)) & (total <= size)
    return count


@inline
def _search_one(
    targets: Sets,
    lists: Lists,
    tokens: Array,
    size: int,
    formula: int,
    base: int,
    scratch: Scratch,
    heaps: Heaps,
    slot: int,
    work: Workspace,
) -> None:
    rest = 0
    for token in tokens:
        scratch.held[token] = lists.weights[token]
        rest += lists.weights[token]
    for token in tokens:
        start, stop, weight = lists.starts[token], lists.starts[token + 1], signed(lists.weights[token])
        if formula != _OVERLAP:  # for which any one token can be enough
            least_share = (_LEFT_OUT * _least(formula, heaps.worst[slot])) ** 2 * size / rest
            stop = first_at_least(lists.levels, start, stop, math.floor((1 - least_share) * _LEVELS) + 1)
        rest -= weight
        work.tally[EFFORT] += _POSTING_EFFORT * (stop - start + 16)
        for first in range(start, stop, _CHUNK):
            least, last = _least(formula, heaps.worst[slot]), min(first + _CHUNK, stop)
            if formula == _OVERLAP:
                count = _add_up(lists, first, last, weight, base, size, least, float(size), scratch.sums, work.right)
            else:
                slope = (1 - _LEFT_OUT) * least * math.sqrt(size)
                count = _add_up(lists, first, last, weight, base, size, slope, 0.0, scratch.sums, work.right)
            for target in span(work.right, 0, count):
                prefetch(targets.tokens, targets.starts[unsigned(target)])
            for target in span(work.right, 0, count):
                scratch.sums[unsigned(target)], shared = base + size + 1, 0
                for theirs in _tokens(targets, target):
                    shared += scratch.held[unsigned(theirs)]
                value = _similarity(formula, shared, size, targets.sizes[unsigned(target)])
                if value + SLACK >= -heaps.worst[slot]:
                    offer(heaps, slot, -rounded(value), signed(target))
            work.tally[COMPARED] += count
            work.tally[EFFORT] += count * (32 + 2 * len(tokens))
    for token in tokens:
        scratch.held[token] = 0


@kernel
def _search(
    targets: Sets,
    lists: Lists,
    probes: Sets,
    formula: int,
    scratch: Scratch,
    numbers: Positions,
    heaps: Heaps,
    work: Workspace,
) -> int:
    base = 0
    for slot, probe in enumerate(numbers):
        size = probes.sizes[probe]
        if slot and (work.tally[EFFORT] >= STEP_EFFORT or base + 2 * size + 2 >= 1 << 31):
            return slot
        _search_one(targets, lists, _tokens(probes, probe), size, formula, base, scratch, heaps, slot, work)
        target = 0
        while heaps.counts[slot] < heaps.k and heaps.worst[slot] >= 0 and target < len(targets.sizes):
            if scratch.sums[target] <= base:  # it shares no token, and the first of those fill the places that are left
                offer(heaps, slot, 0.0, target)
            target += 1
        base += 2 * size + 2
    return len(numbers)


class NearestInverted(CompiledNearest):
    name = "inverted"
    measure: TokenMeasure

    def __init__(self, measure: Measure, values: Values, parameter: Any) -> None:
        super().__init__(measure, values, parameter)
        self.guesses = ((0.6, 0.3),)
        self.vocabulary = Vocabulary()
        sets, weights = self.measure.weighted_sets(values, parameter, self.vocabulary)
        order = sort_order(np.bincount(sets.members, minlength=len(weights)))
        self.ranks = np.full(len(order) + 1, -1)  # the last is that of token -1
        self.ranks[order] = np.arange(len(order))
        self.targets = _ranked(sets, self.ranks, weights)
        self.lists = _invert(self.targets, weights[order].astype(np.int16))

    def arrange(self, values: Values) -> Probes:
        own = Vocabulary()
        sets, weights = self.measure.weighted_sets(values, self.parameter, own)
        probes, formula = (
            _ranked(sets, self.ranks[numbers_in(self.vocabulary, own)], weights),
            _FORMULAS[self.measure.name],
        )
        kind = np.int32 if probes.sizes.max() < 1 << 29 else np.int64

        def search(numbers: Positions, heaps: Heaps, work: Workspace) -> int:
            scratch = Scratch(np.zeros(len(self.values), kind), np.zeros(len(self.ranks), np.int16))
            return _search(self.targets, self.lists, probes, formula, scratch, numbers, heaps, work)

        each = np.arange(len(values))
        return Probes(each, each, search)


class Inverted(WithinThreshold):
    name = "inverted"
    kind = NearestInverted
