"""`ppjoin`: the join of token sets by the filters of Xiao, Wang, Lin and Yu's PPJoin+, and signatures.

Each set is sorted with the rarest tokens first. If two sets must share n tokens, the first that they share is followed
by n - 1 more in each. So only the tokens before a set's last n - 1, its prefix, are indexed and probed.
Unlike in the paper, the suffix filter cuts once at three tokens, and not recursively.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sparqlink.indexes.index import SLACK, Indexing
from sparqlink.indexes.kernels.bits import GOLDEN, LANES, ONE, ZERO, first_at_least, popcount, span, unsigned
from sparqlink.indexes.kernels.compiled import CompiledIndex, Reader
from sparqlink.indexes.kernels.compiler import inline, kernel, view
from sparqlink.indexes.kernels.signatures import sweep
from sparqlink.indexes.kernels.texts import fetch_ahead
from sparqlink.indexes.kernels.token_sets import Tokenized, tokenize, translate
from sparqlink.indexes.kernels.workspace import COMPARED, EFFORT, Search, Workspace, claim, keep, may_continue
from sparqlink.measures import Values
from sparqlink.measures.arrays import Array, Positions, offsets, ranges, run_starts, sort_order
from sparqlink.measures.strings import SetMeasure

_SUFFIX_PARTS = 4
_LEAST_SUFFIX = 24
"""Shorter suffixes are merged faster than they are filtered."""
_SHORT_LIST = 256
"""Sweeping so few postings costs less than searching them for the right sizes."""
_POSTING_EFFORT = 32
_FILLS_A_WORD = 32
_TOKENS_A_WORD = 12
_WIDEST = 64


class Sets(NamedTuple):
    """Token sets in clusters of equal size, rising. A token is its rank by rarity; -1 is one that no indexed set
    has."""

    tokens: Array
    starts: Positions
    signatures: Array
    wide: Array
    """For sets so large that they fill a signature, a row of further words. Otherwise the rows are empty."""
    rows: Positions
    clusters: Array
    """The cluster of each set."""
    sizes: Positions
    """Of each cluster."""
    firsts: Positions


class Postings(NamedTuple):
    """For each token, the sets that have it in their prefix, in order, and where they have it."""

    starts: Positions
    targets: Array
    places: Array
    signatures: Array


def _sort_sets(tokenized: Tokenized, ranks: Array, words: int) -> Sets:
    counts = np.diff(tokenized.starts)
    rows = sort_order(counts)
    counts = counts[rows]
    firsts = run_starts(counts)
    clusters = np.repeat(np.arange(len(firsts) - 1, dtype=np.int32), np.diff(firsts))
    tokens, signatures = np.empty_like(tokenized.members), np.empty(len(rows), np.uint64)
    wide = np.zeros((len(rows), words), np.uint64)
    sets = Sets(tokens, offsets(counts), signatures, wide, rows, clusters, counts[firsts[:-1]], firsts)
    _fill(sets, tokenized.members, tokenized.starts, ranks)
    for size, start, stop in zip(sets.sizes, sets.starts[firsts[:-1]], sets.starts[firsts[1:]], strict=True):
        tokens[start:stop].reshape(-1, max(size, 1)).sort()
    return sets


@kernel
def _fill(sets: Sets, members: Array, starts: Positions, ranks: Array) -> None:
    for number, row in enumerate(sets.rows):
        tokens, signature = _tokens(sets, number), ZERO
        for place, member in enumerate(members[starts[row] : starts[row + 1]]):
            tokens[place] = ranks[member]
            digest = np.uint64(ranks[member] + 1) * GOLDEN
            signature |= ONE << (digest >> 58)
            if sets.wide.shape[1]:
                sets.wide[number, np.int64(digest >> 40) % sets.wide.shape[1]] |= ONE << (digest >> 58)
        sets.signatures[number] = signature


def _post(sets: Sets, prefixes: Positions, distinct: int) -> Postings:
    counts = prefixes[sets.clusters]
    members = ranges(sets.starts[:-1], counts)
    tokens = sets.tokens[members]
    order = sort_order(tokens)
    targets = np.repeat(np.arange(len(counts), dtype=np.int32), counts)[order]
    places = (members[order] - sets.starts[targets]).astype(np.int32)
    signatures = np.concatenate([sets.signatures[targets], np.zeros(LANES, np.uint64)])
    return Postings(offsets(np.bincount(tokens, minlength=distinct)), targets, places, signatures)


def _least(enough: Callable[[Array], Array], most: Array) -> Positions:
    """By bisection, the least overlap from 1 to `most` that is enough; `most + 1` where none is."""
    low, high = np.ones_like(most), most + 1
    while (undecided := low < high).any():
        middle = (low + high) // 2
        meets = enough(middle)
        low, high = np.where(undecided & ~meets, middle + 1, low), np.where(meets, middle, high)
    return low


@view
def _tokens(sets: Sets, number: int) -> Array:
    return span(sets.tokens, sets.starts[number], sets.starts[number + 1])


@inline
def _plan_prefix(targets: Sets, needs: Positions, size: int, plan: Array) -> int:
    """The length and prefix filters, for probes of one size. For each place: the range of targets whose first shared
    token can be there, and the most tokens in which one of them may differ. Returns the prefix's length."""
    for place in range(size):
        low, high, differences = len(targets.rows), 0, 0
        for cluster, need in enumerate(needs):
            if need <= min(size - place, targets.sizes[cluster]):
                low, high = min(low, targets.firsts[cluster]), targets.firsts[cluster + 1]
                differences = max(differences, size + targets.sizes[cluster] - 2 * need)
        if low >= high:
            return place
        plan[place, 0], plan[place, 1], plan[place, 2] = low, high, differences
    return size


@inline
def _suffix_bound(a: Array, b: Array) -> int:
    """The suffix filter: cut both at the same tokens, and each pair of parts shares at most its smaller part."""
    if len(b) < _LEAST_SUFFIX:
        return min(len(a), len(b))
    most = a_start = b_start = 0
    for part in range(1, _SUFFIX_PARTS):
        b_stop = len(b) * part // _SUFFIX_PARTS
        a_stop = first_at_least(a, a_start, len(a), b[b_stop])
        most += min(a_stop - a_start, b_stop - b_start)
        a_start, b_start = a_stop, b_stop
    return most + min(len(a) - a_start, len(b) - b_start)


@inline
def _differences(a: Array, b: Array) -> int:
    bits = 0
    for word in range(len(a)):
        bits += popcount(a[word] ^ b[word])
    return bits


@inline
def _sift(
    postings: Postings,
    targets: Sets,
    probes: Sets,
    number: int,
    place: int,
    needs: Positions,
    work: Workspace,
    count: int,
    swept: int,
) -> int:
    """Turn swept postings into new candidates. The position filter is `_suffix_bound` of what follows the token in
    each set; it assumes that the token is their first shared one, and if it is not, that one has decided already."""
    probe, signature = _tokens(probes, number), probes.signatures[number]
    work.tally[EFFORT] += _POSTING_EFFORT * (swept - count)
    for posting in work.right[count:swept]:
        target, theirs = postings.targets[posting], postings.signatures[posting]
        cluster = targets.clusters[target]
        need, size = needs[cluster], targets.sizes[cluster]
        if (
            popcount(signature & ~theirs) <= len(probe) - need
            and popcount(theirs & ~signature) <= size - need
            and not work.seen[target]
            and _differences(probes.wide[number], targets.wide[target]) <= len(probe) + size - 2 * need
            and _suffix_bound(probe[place + 1 :], _tokens(targets, target)[postings.places[posting] + 1 :]) >= need - 1
        ):
            work.right[count], work.seen[target] = target, True
            count += 1
    return count


@kernel
def _propose(
    postings: Postings,
    targets: Sets,
    probes: Sets,
    overlaps: Array,
    plan: Array,
    start: int,
    stop: int,
    work: Workspace,
) -> tuple[int, int]:
    count = prefix = planned_size = 0
    while start < stop and may_continue(work, count):
        probe, signature, first = _tokens(probes, start), probes.signatures[start], count
        needs = overlaps[probes.clusters[start]]
        if len(probe) != planned_size:
            prefix, planned_size = _plan_prefix(targets, needs, len(probe), plan), len(probe)
        for place, token in enumerate(span(probe, 0, prefix)):
            if token < 0:
                continue
            low, high = postings.starts[token], postings.starts[token + 1]
            if high - low > _SHORT_LIST:
                low = first_at_least(postings.targets, low, high, plan[place, 0])
                high = first_at_least(postings.targets, low, high, plan[place, 1])
            swept = sweep(postings.signatures, low, high, signature, plan[place, 2], work, count)
            count = _sift(postings, targets, probes, start, place, needs, work, count, swept)
        claim(work, start, first, count)
        start += 1
    return start, count


@kernel
def _verify(targets: Sets, probes: Sets, overlaps: Array, held: Array, work: Workspace, count: int) -> int:
    """Leaves the number of shared tokens as each pair's value. `held` is a clear flag for each token, and for -1."""
    kept = place = 0
    while place < count:
        probe = work.left[place]
        for token in _tokens(probes, probe):
            held[token] = 1
        while place < count and work.left[place] == probe:
            fetch_ahead(targets.tokens, targets.starts, span(work.right, place, count))
            target, shared = work.right[place], 0
            for token in _tokens(targets, target):
                shared += held[unsigned(token)]
            keep(work, kept, place, float(shared))
            kept += shared >= overlaps[probes.clusters[probe], targets.clusters[target]]
            place += 1
        for token in _tokens(probes, probe):
            held[token] = 0
    work.tally[COMPARED] += count
    return kept


class PPJoin(CompiledIndex):
    name = "ppjoin"
    most_compared = 0.2
    measure: SetMeasure

    def __init__(self, indexing: Indexing) -> None:
        super().__init__(indexing)
        self._read = Reader(partial(tokenize, tokenizer=self.parameter), indexing.awaited)
        tokenized = tokenize(self.values, self.parameter)
        self.vocabulary = tokenized.vocabulary
        distinct = len(self.vocabulary.tokens)
        self.ranks = np.full(distinct + 1, -1, np.int32)  # the last is that of token -1
        self.ranks[sort_order(np.bincount(tokenized.members, minlength=distinct))] = np.arange(distinct)
        mean = len(tokenized.members) // len(self.values)
        words = min(mean // _TOKENS_A_WORD, _WIDEST) if mean >= _FILLS_A_WORD else 0
        self.sets = _sort_sets(tokenized, self.ranks, words)
        self.rows = self.sets.rows
        sizes = self.sets.sizes
        fewest = _least(lambda shared: self._enough(shared, shared, sizes), sizes)  # a subset needs the fewest
        self.postings = _post(self.sets, sizes - fewest + 1, distinct)

    def _enough(self, shared: Array, size: Array, other: Array) -> Array:
        return self.measure.of_counts(shared, size, other) >= self.threshold - SLACK

    def arrange(self, values: Values) -> tuple[Positions, Search]:
        tokenized = self._read(values)
        ranks, targets = self.ranks[translate(tokenized.vocabulary, self.vocabulary)], self.sets
        probes = _sort_sets(tokenized, ranks, targets.wide.shape[1])
        sizes = probes.sizes[:, None]
        overlaps = _least(lambda shared: self._enough(shared, sizes, targets.sizes), np.minimum(sizes, targets.sizes))

        def search(start: int, stop: int, work: Workspace) -> tuple[int, int]:
            plan = np.empty((probes.sizes[-1], 3), np.int64)
            reached, count = _propose(self.postings, targets, probes, overlaps, plan, start, stop, work)
            count = _verify(targets, probes, overlaps, np.zeros(len(self.ranks), np.uint8), work, count)
            left, right = probes.clusters[work.left[:count]], targets.clusters[work.right[:count]]
            shared = work.value[:count]
            shared[:] = self.measure.of_counts(shared, probes.sizes[left], targets.sizes[right])
            return reached, count

        return probes.rows, search
