"""`signatures`: the Jaro and Jaro-Winkler join by length, shared prefix and signature.

A pair with no shared prefix needs a far higher Jaro similarity than one with four symbols in common, and nearly all
pairs have none. With a cluster sorted by its first symbols, the targets that share 0, 1, ... 4 of them with a probe
are nested ranges, and each ring between two ranges is swept with the number of matches that it needs.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from sparqlink.arrays import Array, Positions
from sparqlink.indexes.index import Indexing
from sparqlink.indexes.kernels.bits import LANES, Word, first_at_least
from sparqlink.indexes.kernels.compiler import inline, kernel
from sparqlink.indexes.kernels.jaro import Bound, JaroIndex, least_matches, near_clusters
from sparqlink.indexes.kernels.planes import MOST_MISSING, sweep_planes, turn
from sparqlink.indexes.kernels.rooms import Room, Search, claim, has_room
from sparqlink.indexes.kernels.signatures import sweep
from sparqlink.indexes.kernels.texts import PREFIX, Texts, prefix_keys, text

_LONG_RANGE = 96


class Keyed(NamedTuple):
    texts: Texts
    keys: Positions
    """See `prefix_keys`."""


def _keyed(texts: Texts) -> Keyed:
    return Keyed(texts, prefix_keys(texts.symbols, texts.starts, np.diff(texts.starts)))


@inline
def _sharing(keys: Positions, low: int, high: int, key: int, prefix: int) -> tuple[int, int]:
    """The part of a range that has the length and the first `prefix` symbols of `key`."""
    rest = 8 * (PREFIX - prefix)
    low = first_at_least(keys, low, high, key >> rest << rest)
    return low, first_at_least(keys, low, high, (key >> rest) + 1 << rest)


@inline
def _sweep_ring(
    targets: Texts,
    planes: Array,
    ring: tuple[int, int, int, int],
    probe: Word,
    missing: int,
    extra: int,
    room: Room,
    count: int,
) -> int:
    for start, stop in (ring[:2], ring[2:]):
        if stop - start > _LONG_RANGE and missing <= MOST_MISSING:
            count = sweep_planes(planes, targets.signatures, start, stop, probe, missing, extra, room, count)
        else:
            count = sweep(targets.signatures, start, stop, probe, missing + extra, room, count)
    return count


@kernel
def _propose(
    targets: Keyed, planes: Array, probes: Keyed, bound: Bound, start: int, stop: int, room: Room
) -> tuple[int, int]:
    texts, count = targets.texts, 0
    while start < stop and has_room(room, count):
        length, signature, first = len(text(probes.texts, start)), probes.texts.signatures[start], count
        for cluster in range(*near_clusters(bound, texts, length)):
            other, low, high = texts.lengths[cluster], texts.firsts[cluster], texts.firsts[cluster + 1]
            key = probes.keys[start] + (other - length << 8 * PREFIX)
            fewest = least_matches(bound.jaro[PREFIX], length, other)
            for prefix in range(PREFIX + 1):
                matches = least_matches(bound.jaro[prefix], length, other) if high - low > LANES else fewest
                inner = _sharing(targets.keys, low, high, key, prefix + 1) if matches > fewest else (high, high)
                if matches <= min(length, other):
                    ring = low, inner[0], inner[1], high
                    count = _sweep_ring(texts, planes, ring, signature, length - matches, other - matches, room, count)
                low, high = inner
                if low == high:
                    break
        claim(room, start, first, count)
        start += 1
    return start, count


class PrefixIndex(JaroIndex):
    name = "signatures"

    def __init__(self, indexing: Indexing) -> None:
        super().__init__(indexing)
        self.keys = _keyed(self.texts).keys
        self.planes = turn(self.texts.signatures)

    def proposer(self, probes: Texts) -> Search:
        return partial(_propose, Keyed(self.texts, self.keys), self.planes, _keyed(probes), self.bound)
