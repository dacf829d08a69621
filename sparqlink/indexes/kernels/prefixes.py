"""`signatures`: the Jaro and Jaro-Winkler join by length, shared prefix and signature.

A pair with no shared prefix needs a far higher Jaro similarity than one with four symbols in common, and nearly all
pairs have none. With a cluster sorted by its first symbols, the targets that share 0, 1, ... 4 of them with a probe
are nested ranges, and each ring between two ranges is swept with the number of matches that it needs.
"""

from functools import partial

from sparqlink.indexes.arrays import Positions
from sparqlink.indexes.kernels.bits import first_at_least
from sparqlink.indexes.kernels.compiled import Room, Search, claim, has_room
from sparqlink.indexes.kernels.compiler import inline, kernel
from sparqlink.indexes.kernels.jaro import Bound, JaroIndex, least_jaro, least_matches, near_clusters
from sparqlink.indexes.kernels.signatures import sweep
from sparqlink.indexes.kernels.texts import PREFIX, Texts, prefix_keys, text
from sparqlink.measures import Measure, Values


@inline
def _sharing(keys: Positions, low: int, high: int, key: int, prefix: int) -> tuple[int, int]:
    """The part of a range that has the length and the first `prefix` symbols of `key`."""
    rest = 8 * (PREFIX - prefix)
    low = first_at_least(keys, low, high, key >> rest << rest)
    return low, first_at_least(keys, low, high, (key >> rest) + 1 << rest)


@kernel
def _propose(
    targets: Texts, keys: Positions, probes: Texts, own_keys: Positions, bound: Bound, start: int, stop: int, room: Room
) -> tuple[int, int]:
    count = 0
    while start < stop and has_room(room, count):
        length, signature, first = len(text(probes, start)), probes.signatures[start], count
        for cluster in range(*near_clusters(bound, targets, length)):
            other, low, high = targets.lengths[cluster], targets.firsts[cluster], targets.firsts[cluster + 1]
            key = own_keys[start] + (other - length << 8 * PREFIX)
            fewest, prefix = least_matches(least_jaro(bound, PREFIX), length, other), 0
            while low < high:
                matches = least_matches(least_jaro(bound, prefix), length, other)
                prefix += 1
                inner_low, inner_high = _sharing(keys, low, high, key, prefix) if matches > fewest else (high, high)
                if matches <= min(length, other):
                    missing, extra = length - matches, other - matches
                    count = sweep(targets.signatures, low, inner_low, signature, missing, extra, room, count)
                    count = sweep(targets.signatures, inner_high, high, signature, missing, extra, room, count)
                low, high = inner_low, inner_high
        claim(room, start, first, count)
        start += 1
    return start, count


class PrefixIndex(JaroIndex):
    name = "signatures"

    def __init__(self, measure: Measure, values: Values, threshold: float, parameter: None) -> None:
        super().__init__(measure, values, threshold, parameter)
        self.keys = prefix_keys(self.texts.symbols, self.texts.starts)

    def proposer(self, probes: Texts) -> Search:
        return partial(_propose, self.texts, self.keys, probes, prefix_keys(probes.symbols, probes.starts), self.bound)
