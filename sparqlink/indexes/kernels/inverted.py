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

from sparqlink.indexes.index import SLACK, Indexing
from sparqlink.indexes.kernels.bits import opaque, prefetch, signed, span, unsigned
from sparqlink.indexes.kernels.compiler import inline, kernel, view
from sparqlink.indexes.kernels.heaps import Heaps, offer, rounded
from sparqlink.indexes.kernels.ranking import CompiledNearest, Probes, WithinThreshold
from sparqlink.indexes.kernels.workspace import COMPARED, EFFORT, STEP_EFFORT, Workspace
from sparqlink.measures import Measure, Values
from sparqlink.measures.arrays import Array, Positions, offsets, sort_order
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
_LEFT_OUT = 0.55
"""β. A higher one reads less of the lists, and compares more pairs in full."""
_LEVELS = 32
"""The share b is rounded up to so many levels."""
_LOOSER = 1 - 1e-6
"""Allows for the precision of the lists' floats."""
_POSTING_EFFORT = 3
_CHUNK = 64
_SMALL_SET = 32


class Sets(NamedTuple):
    """Token sets, each sorted with the rarest first. A token is its rank. A probe's tokens that no target has count in
    its size, but are not listed."""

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


class Probe(NamedTuple):
    size: int
    root: float
    base: int
    """What its sums are counted from. That is above all earlier probes' sums, so nothing needs clearing."""


class Scratch(NamedTuple):
    sums: Array
    """Each target's sum of shared weights so far."""
    held: Array
    """For each token, its weight if the probe holds it, and otherwise 0."""


def _ranked(sets: TokenSets, ranks: Array, weights: Positions) -> Sets:
    """It overwrites the members of `sets`."""
    tokens, starts = np.empty(len(sets.members), np.int32), np.zeros(len(sets.starts), np.int64)
    ranked = Sets(tokens, starts, np.zeros(len(sets.starts) - 1, np.int64))
    _rank(sets, ranks, weights, ranked)
    large = np.flatnonzero(np.diff(starts) > _SMALL_SET)
    for start, stop in zip(starts[large].tolist(), starts[large + 1].tolist(), strict=True):
        tokens[start:stop].sort()
    return ranked._replace(tokens=tokens[: starts[-1]])


def _invert(sets: Sets, weights: Array) -> Lists:
    count, starts = len(sets.tokens), offsets(np.bincount(sets.tokens, minlength=len(weights)))
    lists = Lists(starts, weights, np.empty(count, np.int32), np.empty(count, np.uint8), np.empty(count, np.float32))
    _post(sets, starts[:-1].copy(), np.empty(len(sets.sizes), np.int64), np.empty(_LEVELS + 1, np.int64), lists)
    return lists


@view
def _tokens(sets: Sets, number: Any) -> Array:
    return span(sets.tokens, sets.starts[unsigned(number)], sets.starts[unsigned(number + 1)])


@kernel
def _rank(sets: TokenSets, ranks: Array, weights: Positions, ranked: Sets) -> None:
    """Small sets are also sorted, by counting each token's smaller ones, which takes no branch."""
    for number in range(len(ranked.sizes)):
        start, count = ranked.starts[number], 0
        members = span(sets.members, sets.starts[number], sets.starts[number + 1])
        for member in members:
            ranked.sizes[number] += weights[unsigned(member)]
            members[unsigned(count)] = ranks[unsigned(member)]
            count += members[unsigned(count)] >= 0
        ranked.starts[number + 1] = start + count
        for place in range(count):
            smaller = place
            if count <= _SMALL_SET:
                smaller = other = 0
                while other < count:
                    smaller, other = smaller + (members[unsigned(other)] < members[place]), opaque(other + 1)
            ranked.tokens[unsigned(start + smaller)] = members[place]


@kernel
def _post(sets: Sets, ends: Positions, postings: Positions, levels: Positions, lists: Lists) -> None:
    """Deals the targets out to the lists, and then sorts each list by counting its levels."""
    for number, size in enumerate(sets.sizes):
        before, scale = 0, _LEVELS * _LOOSER / size
        for token in _tokens(sets, number):
            end = unsigned(ends[unsigned(token)])
            lists.targets[end], lists.levels[end] = number, int(before * scale)
            ends[unsigned(token)] += 1
            before += lists.weights[unsigned(token)]
    for token in range(len(ends)):
        start, stop = lists.starts[token], lists.starts[token + 1]
        levels[:], levels[0] = 0, start
        for place in range(start, stop):
            postings[unsigned(place - start)] = (
                signed(lists.targets[unsigned(place)]) * _LEVELS + lists.levels[unsigned(place)]
            )
            levels[lists.levels[unsigned(place)] + 1] += 1
        for level in range(_LEVELS):
            levels[level + 1] += levels[level]
        for posting in span(postings, 0, stop - start):
            target, own = unsigned(posting // _LEVELS), unsigned(posting % _LEVELS)
            end = unsigned(levels[own])
            lists.targets[end], lists.levels[end], lists.roots[end] = target, own, math.sqrt(sets.sizes[target])
            levels[own] += 1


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
def _needed(least: float, root: float, own_root: float, by_smaller: bool) -> float:
    """The overlap that a pair needs, from the square roots of its two sizes."""
    return least * min(root, own_root) ** 2 if by_smaller else least * own_root * root


@inline
def _add_up(
    lists: Lists,
    start: int,
    stop: int,
    weight: int,
    probe: Probe,
    least: float,
    by_smaller: bool,
    sums: Array,
    ready: Array,
) -> int:
    """Add a token's weight to the sums of these postings' targets. Leaves in `ready` those postings whose sum makes up
    a coefficient of `least`, and returns their number. A sum above the probe's size marks a target as settled."""
    count = 0
    for place in range(unsigned(start), unsigned(stop)):
        target = unsigned(lists.targets[place])
        total = max(sums[target] - probe.base, 0) + weight
        sums[target], ready[unsigned(count)] = probe.base + total, place - unsigned(start)
        count += (total >= _needed(least, lists.roots[place], probe.root, by_smaller)) & (total <= probe.size)
    return count


@inline
def _drop_hopeless(
    lists: Lists,
    start: int,
    count: int,
    weight: int,
    rest: int,
    probe: Probe,
    least: float,
    by_smaller: bool,
    sums: Array,
    ready: Array,
) -> int:
    """The position filter: this token and the commoner ones can add only as much as both sets have left. Settles the
    ready postings' targets, and leaves in their place those that may still be close enough."""
    kept = 0
    for offset in span(ready, 0, count):
        place = unsigned(start + offset)
        target, root = unsigned(lists.targets[place]), lists.roots[place]
        left = min(rest, root * root * (1 - lists.levels[place] / _LEVELS))
        most, sums[target] = sums[target] - probe.base - weight + left, probe.base + probe.size + 1
        ready[unsigned(kept)] = target
        kept += most >= _needed(least, root, probe.root, by_smaller)
    return kept


@inline
def _verify(targets: Sets, found: Array, size: int, formula: int, held: Array, heaps: Heaps, slot: int) -> None:
    for target in found:
        prefetch(targets.tokens, targets.starts[unsigned(target)]), prefetch(targets.sizes, signed(target))
    for target in found:
        place, stop, shared = targets.starts[unsigned(target)], targets.starts[unsigned(target + 1)], 0
        while place < stop:
            shared, place = shared + held[unsigned(targets.tokens[unsigned(place)])], opaque(place + 1)
        value = _similarity(formula, shared, size, targets.sizes[unsigned(target)])
        if value + SLACK >= -heaps.worst[slot]:
            offer(heaps, slot, -rounded(value), signed(target))


@inline
def _search_one(
    targets: Sets,
    lists: Lists,
    tokens: Array,
    probe: Probe,
    formula: int,
    scratch: Scratch,
    heaps: Heaps,
    slot: int,
    work: Workspace,
) -> None:
    rest, by_smaller, sums, ready = 0, formula == _OVERLAP, scratch.sums, work.right
    for token in tokens:
        scratch.held[token], first = lists.weights[token], lists.starts[token]
        prefetch(lists.targets, first), prefetch(lists.roots, first), prefetch(lists.levels, first)
        rest += lists.weights[token]
    for token in tokens:
        start, end, weight = lists.starts[token], lists.starts[token + 1], signed(lists.weights[token])
        while start < end:
            least, stop = _least(formula, heaps.worst[slot]), min(start + _CHUNK, end)
            if by_smaller:  # any one token can be enough, so none is left out
                count = _add_up(lists, start, stop, weight, probe, least, True, sums, ready)
            elif rest * (1 - lists.levels[start] / _LEVELS) >= (_LEFT_OUT * least) ** 2 * probe.size:
                count = _add_up(lists, start, stop, weight, probe, (1 - _LEFT_OUT) * least, False, sums, ready)
            else:
                break
            count = _drop_hopeless(lists, start, count, weight, rest, probe, least, by_smaller, sums, ready)
            _verify(targets, span(ready, 0, count), probe.size, formula, scratch.held, heaps, slot)
            work.tally[COMPARED] += count
            work.tally[EFFORT] += _POSTING_EFFORT * _CHUNK + count * (64 + 2 * len(tokens))
            start = stop
        rest -= weight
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
        _search_one(
            targets,
            lists,
            _tokens(probes, probe),
            Probe(size, math.sqrt(size), base),
            formula,
            scratch,
            heaps,
            slot,
            work,
        )
        target = 0
        while heaps.counts[slot] < heaps.k and heaps.worst[slot] >= 0 and target < len(targets.sizes):
            if scratch.sums[target] <= base:  # it shares no token, and the first of those fill the places that are left
                offer(heaps, slot, 0.0, target)
            target += 1
        base += 2 * size + 2
    return len(numbers)


class NearestInverted(CompiledNearest):
    """The k nearest by `tfidf` or a set measure."""

    name = "inverted"
    measure: TokenMeasure

    def __init__(self, measure: Measure, values: Values, parameter: Any) -> None:
        super().__init__(measure, values, parameter)
        self.guesses = ((0.4, 0.8),)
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

        # Probes with the same token in their middle tend to share their longest lists, which then stay in the cache.
        middles = np.append(probes.tokens, 0)[(probes.starts[:-1] + probes.starts[1:]) // 2]
        return Probes(np.arange(len(values)), sort_order(middles), search)


class Inverted(WithinThreshold):
    """The pairs within a threshold of the same measures."""

    name = "inverted"
    kind = NearestInverted

    @classmethod
    def beats(cls, indexing: Indexing, share: float) -> bool:
        """Its sums rule out much more than a prefix does, and more so among long texts."""
        return share * indexing.measure.pair_cost(indexing.values) > 0.05
