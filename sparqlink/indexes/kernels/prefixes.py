"""`signatures`: the Jaro and Jaro-Winkler join by length, shared prefix and signature.

A pair with no shared prefix needs a far higher Jaro similarity than one with four symbols in common, and nearly all
pairs have none. With a cluster sorted by its first symbols, the targets that share 0, 1, ... 4 of them with a probe
are nested ranges, and each ring between two ranges is swept with the number of matches that it needs.
"""

from functools import partial
from typing import NamedTuple

from sparqlink.indexes.index import Indexing
from sparqlink.indexes.kernels.bits import LANES, Word, first_at_least
from sparqlink.indexes.kernels.compiler import inline, kernel
from sparqlink.indexes.kernels.jaro import Bound, JaroIndex, least_matches, near_clusters
from sparqlink.indexes.kernels.planes import MOST_MISSING, sweep_planes, transpose
from sparqlink.indexes.kernels.signatures import sweep
from sparqlink.indexes.kernels.texts import PREFIX, Texts, prefix_keys, text
from sparqlink.indexes.kernels.workspace import Search, Workspace, claim, may_continue
from sparqlink.measures.arrays import Array, Positions

_LONG_RANGE = 96


class Keyed(NamedTuple):
    texts: Texts
    keys: Positions
    """See `prefix_keys`."""


def keyed(texts: Texts) -> Keyed:
    return Keyed(texts, prefix_keys(texts.symbols, texts.starts))


@inline
def sharing(keys: Positions, low: int, high: int, key: int, prefix: int) -> tuple[int, int]:
    """The part of a range that has the length and the first `prefix` symbols of `key`."""
    rest = 8 * (PREFIX - prefix)
    low = first_at_least(keys, low, high, key >> rest << rest)
    return low, first_at_least(keys, low, high, (key >> rest) + 1 << rest)


@inline
def sweep_range(
    targets: Texts,
    planes: Array,
    start: int,
    stop: int,
    probe: Word,
    missing: int,
    extra: int,
    work: Workspace,
    count: int,
) -> int:
    """`sweep_planes` where that is possible and faster, and otherwise `sweep`."""
    if stop - start > _LONG_RANGE and missing <= MOST_MISSING:
        return sweep_planes(planes, targets.signatures, start, stop, probe, missing, extra, work, count)
    return sweep(targets.signatures, start, stop, probe, missing + extra, work, count)


@kernel
def _propose(
    targets: Keyed, planes: Array, probes: Keyed, bound: Bound, start: int, stop: int, work: Workspace
) -> tuple[int, int]:
    texts, count = targets.texts, 0
    while start < stop and may_continue(work, count):
        length, signature, first = len(text(probes.texts, start)), probes.texts.signatures[start], count
        for cluster in range(*near_clusters(bound, texts, length)):
            other, low, high = texts.lengths[cluster], texts.firsts[cluster], texts.firsts[cluster + 1]
            key = probes.keys[start] + (other - length << 8 * PREFIX)
            fewest = least_matches(bound.jaro[PREFIX], length, other)
            for prefix in range(PREFIX + 1):
                matches = least_matches(bound.jaro[prefix], length, other) if high - low > LANES else fewest
                inner = sharing(targets.keys, low, high, key, prefix + 1) if matches > fewest else (high, high)
                if matches <= min(length, other):
                    missing, extra = length - matches, other - matches
                    for begin, end in (low, inner[0]), (inner[1], high):
                        count = sweep_range(texts, planes, begin, end, signature, missing, extra, work, count)
                low, high = inner
                if low == high:
                    break
        claim(work, start, first, count)
        start += 1
    return start, count


class PrefixIndex(JaroIndex):
    name = "signatures"

    def __init__(self, indexing: Indexing) -> None:
        super().__init__(indexing)
        self.keys = keyed(self.texts).keys
        self.planes = transpose(self.texts.signatures)

    def proposer(self, probes: Texts) -> Search:
        return partial(_propose, Keyed(self.texts, self.keys), self.planes, keyed(probes), self.bound)
