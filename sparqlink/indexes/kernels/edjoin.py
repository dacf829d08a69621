"""`edjoin`: the Levenshtein join by q-gram prefixes and mismatch filters (Xiao, Wang and Lin, Ed-Join).

A text's prefix is as many of its rarest q-grams as it takes for k edits not to reach them all. Two texts within k
edits then share a gram of their prefixes, at most k places apart. A text of fewer than q(k + 1) symbols has no such
prefix, so it is compared with every text that its length allows.
"""

from numbers import Integral
from typing import NamedTuple

import numpy as np

from sparqlink.errors import SparqlinkError
from sparqlink.indexes.index import Indexing
from sparqlink.indexes.kernels.bits import GOLDEN, LANES, first_at_least
from sparqlink.indexes.kernels.compiler import inline, kernel, view
from sparqlink.indexes.kernels.edits import Bound, EditIndex, allowed, differences, most_allowed, near_clusters
from sparqlink.indexes.kernels.signatures import sweep
from sparqlink.indexes.kernels.texts import Texts, text
from sparqlink.indexes.kernels.workspace import OWN, Search, Workspace, claim, keep, may_continue
from sparqlink.measures.arrays import Array, Positions, offsets, sort_order

_GRAM_BITS = 16
"""Grams are hashed to this many bits. Taking two for the same can only add candidates."""
_LONGEST_GRAM = 8
_AFTER_PREFIX, _AFTER_LOCATION = OWN, OWN + 1


class Grams(NamedTuple):
    texts: Texts
    q: int
    ranks: Array
    """Beside each symbol, the rank by rarity of the gram that starts there."""
    in_prefix: Array


class Postings(NamedTuple):
    """For each rank, the targets that have that gram in their prefix, in order, and where."""

    starts: Positions
    targets: Positions
    places: Positions
    signatures: Array


def _hash_grams(symbols: Array, q: int) -> Positions:
    """The last q - 1 of each text run into the next, and are never read."""
    padded, grams = np.concatenate([symbols, np.zeros(q, np.uint8)]), np.zeros(len(symbols), np.uint64)
    for place in range(q):
        grams = grams << 8 | padded[place : place + len(symbols)]
    return (grams * GOLDEN >> 64 - _GRAM_BITS).astype(np.int64)


@view
def _ranks(grams: Grams, number: int) -> Array:
    start = grams.texts.starts[number]
    return grams.ranks[start : max(start, grams.texts.starts[number + 1] - grams.q + 1)]


@inline
def _has_prefix(bound: Bound, length: int, q: int) -> bool:
    return length // q > most_allowed(bound, length)


@inline
def _edits_to_destroy(ranks: Array, highest: int, q: int) -> int:
    """The fewest edits that touch every gram up to this rank: one edit reaches q grams in a row."""
    edits = untouched = 0
    for place, rank in enumerate(ranks):
        if rank <= highest and place >= untouched:
            edits, untouched = edits + 1, place + q
    return edits


@kernel
def _mark_prefixes(grams: Grams, bound: Bound) -> None:
    for number in range(len(grams.texts.rows)):
        ranks, length = _ranks(grams, number), len(text(grams.texts, number))
        if _has_prefix(bound, length, grams.q):
            highest = (1 << _GRAM_BITS) - 1
            for bit in range(_GRAM_BITS - 1, -1, -1):
                if _edits_to_destroy(ranks, highest - (1 << bit), grams.q) > most_allowed(bound, length):
                    highest -= 1 << bit
            for place, rank in enumerate(ranks):
                grams.in_prefix[grams.texts.starts[number] + place] = rank <= highest


@inline
def _probe_cluster(
    postings: Postings,
    targets: Texts,
    cluster: int,
    probes: Grams,
    probe: int,
    bound: Bound,
    work: Workspace,
    count: int,
) -> int:
    length, other = len(text(probes.texts, probe)), targets.lengths[cluster]
    edits, most, signature = (
        allowed(bound, length, other),
        differences(bound, length, other),
        probes.texts.signatures[probe],
    )
    first, last = targets.firsts[cluster], targets.firsts[cluster + 1]
    if not (_has_prefix(bound, length, probes.q) and _has_prefix(bound, other, probes.q)):
        return sweep(targets.signatures, first, last, signature, most, work, count)
    for place, rank in enumerate(_ranks(probes, probe)):
        if not probes.in_prefix[probes.texts.starts[probe] + place]:
            continue
        low = first_at_least(postings.targets, postings.starts[rank], postings.starts[rank + 1], first)
        high = first_at_least(postings.targets, low, postings.starts[rank + 1], last)
        for start in range(low, high, last - first):  # a text may repeat a gram, and the workspace holds only so many
            stop = min(high, start + last - first)
            swept = sweep(postings.signatures, start, stop, signature, most, work, count)
            for posting in work.right[count:swept]:
                target = postings.targets[posting]
                if abs(postings.places[posting] - place) <= edits and not work.seen[target]:
                    work.right[count], work.seen[target] = target, True
                    count += 1
    return count


@kernel
def _propose(
    postings: Postings, targets: Texts, probes: Grams, bound: Bound, start: int, stop: int, work: Workspace
) -> tuple[int, int]:
    count = 0
    while start < stop and may_continue(work, count):
        first = count
        for cluster in range(*near_clusters(bound, targets, len(text(probes.texts, start)))):
            count = _probe_cluster(postings, targets, cluster, probes, start, bound, work, count)
        claim(work, start, first, count)
        start += 1
    return start, count


@inline
def _location_bound(a: Array, b: Array, q: int, edits: int) -> int:
    """The fewest edits that touch every gram of `a` which `b` does not have nearby."""
    needed = place = 0
    while place < len(a):
        matched = False
        for rank in b[max(place - edits, 0) : place + edits + 1]:
            matched |= rank == a[place]
        needed += not matched
        place += 1 if matched else q
    return needed


@inline
def _content_bound(a: Array, b: Array, surplus: Positions) -> int:
    """An edit changes the counts of the symbols in any window by at most 2. The windows here start at the start."""
    difference = widest = 0
    for place in range(min(len(a), len(b))):
        difference += 1 if surplus[a[place]] >= 0 else -1
        surplus[a[place]] += 1
        difference += 1 if surplus[b[place]] <= 0 else -1
        surplus[b[place]] -= 1
        widest = max(widest, difference)
    for place in range(min(len(a), len(b))):
        surplus[a[place]] = surplus[b[place]] = 0
    return widest // 2


@kernel
def _filter_mismatches(
    targets: Grams, probes: Grams, bound: Bound, surplus: Positions, work: Workspace, count: int
) -> int:
    kept = 0
    for place in range(count):
        probe, target = work.left[place], work.right[place]
        a, b = text(probes.texts, probe), text(targets.texts, target)
        edits = allowed(bound, len(a), len(b))
        if _location_bound(_ranks(probes, probe), _ranks(targets, target), probes.q, edits) <= edits:
            work.tally[_AFTER_LOCATION] += 1
            keep(work, kept, place, 0.0)
            kept += _content_bound(a, b, surplus) <= edits
    work.tally[_AFTER_PREFIX] += count
    return kept


class EdJoin(EditIndex):
    name = "edjoin"
    counters = ("after_prefix", "after_location")

    def __init__(self, indexing: Indexing, *, q: int = 2, signatures: bool = True) -> None:
        if not isinstance(q, Integral) or not 1 <= q <= _LONGEST_GRAM:
            raise SparqlinkError(f"q must be a whole number from 1 to {_LONGEST_GRAM}, not {q!r}")
        super().__init__(indexing, signatures=signatures)
        self.q: int = int(q)
        counts = np.bincount(_hash_grams(self.texts.symbols, self.q), minlength=1 << _GRAM_BITS)
        self.rank_of: Array = sort_order(sort_order(counts)).astype(np.int32)
        self.grams: Grams = self._grams(self.texts)
        posted = np.flatnonzero(self.grams.in_prefix)
        posted = posted[sort_order(self.grams.ranks[posted])]
        targets = np.searchsorted(self.texts.starts, posted, side="right") - 1
        self.postings: Postings = Postings(
            offsets(np.bincount(self.grams.ranks[posted], minlength=1 << _GRAM_BITS)),
            targets,
            posted - self.texts.starts[targets],
            np.concatenate([self.texts.signatures[targets], np.zeros(LANES, np.uint64)]),
        )

    def _grams(self, texts: Texts) -> Grams:
        ranks = self.rank_of[_hash_grams(texts.symbols, self.q)]
        grams = Grams(texts, self.q, ranks, np.zeros(len(ranks), np.bool_))
        _mark_prefixes(grams, self.bound)
        return grams

    def proposer(self, probes: Texts) -> Search:
        grams = self._grams(probes)

        def propose(start: int, stop: int, work: Workspace) -> tuple[int, int]:
            reached, count = _propose(self.postings, self.texts, grams, self.bound, start, stop, work)
            return reached, _filter_mismatches(self.grams, grams, self.bound, np.zeros(256, np.int64), work, count)

        return propose
