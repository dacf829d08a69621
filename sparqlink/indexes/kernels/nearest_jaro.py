"""`signatures` for the k nearest by Jaro and Jaro-Winkler: the rings of `prefixes.py`, under a bound that tightens.

The rings of a long shared prefix are small and hold the likeliest partners, so they come first. By the time the large
ring of no shared prefix is swept, the heap's worst pair asks for so many matches that few signatures pass.
"""

import sys
from typing import Any, NamedTuple

import numpy as np

from sparqlink.indexes.index import SLACK
from sparqlink.indexes.kernels.bits import first_at_least, span, unsigned
from sparqlink.indexes.kernels.compiler import inline, kernel
from sparqlink.indexes.kernels.heaps import Heaps, offer, rounded
from sparqlink.indexes.kernels.jaro import (
    Bound,
    Queues,
    any_similarity,
    least_jaro,
    least_matches,
    new_queues,
    prefix_weight,
    short_similarity,
)
from sparqlink.indexes.kernels.planes import BLOCK, transpose
from sparqlink.indexes.kernels.prefixes import keyed, sharing, sweep_range
from sparqlink.indexes.kernels.ranking import CompiledNearest, Probes
from sparqlink.indexes.kernels.texts import (
    PREFIX,
    Spelled,
    clear_masks,
    fetch_ahead,
    learn_alphabet,
    read_spelled,
    set_masks,
    spelling,
    text,
)
from sparqlink.indexes.kernels.workspace import COMPARED, EFFORT, STEP_EFFORT, UNSETTLED, Workspace
from sparqlink.measures import Measure, Values
from sparqlink.measures.arrays import Array, Positions, sort_order

_PREFIX_BITS = 8 * PREFIX
_PAIR_EFFORT = 64


class Rings(NamedTuple):
    """For each cluster and length of prefix, the targets that share so much with the last probe that asked."""

    ranges: Positions
    prefixes: Positions
    """That probe's first symbols, for each cluster."""


@inline
def _find_rings(keys: Positions, firsts: Positions, cluster: int, key: int, rings: Rings) -> None:
    """Probes come in the order of their prefixes, so most of the last one's ranges still hold."""
    changed, ranges = rings.prefixes[cluster] ^ key, rings.ranges[cluster]
    rings.prefixes[cluster] = key
    ranges[0, 0], ranges[0, 1] = firsts[cluster], firsts[cluster + 1]
    for prefix in range(1, PREFIX + 1):
        if changed >> 8 * (PREFIX - prefix):
            ranges[prefix, 0], ranges[prefix, 1] = sharing(
                keys, ranges[prefix - 1, 0], ranges[prefix - 1, 1], key, prefix
            )
    ranges[PREFIX + 1, 0] = ranges[PREFIX + 1, 1] = ranges[PREFIX, 1]


@inline
def _tighten(bound: Bound, worst: float) -> None:
    for prefix in range(PREFIX + 1):
        bound.jaro[prefix] = least_jaro(-worst - SLACK, bound.weight, prefix)


@inline
def _verify(
    targets: Spelled,
    probes: Spelled,
    probe: int,
    count: int,
    bound: Bound,
    queues: Queues,
    heaps: Heaps,
    slot: int,
    work: Workspace,
) -> None:
    a, texts = text(probes.texts, probe), targets.texts
    work.tally[COMPARED] += count
    work.tally[EFFORT] += _PAIR_EFFORT * count * (1 + len(a) // 8)
    for place in range(count):
        fetch_ahead(texts.symbols, texts.starts, span(work.right, place, count))
        target = work.right[place]
        b, settled, value = text(texts, target), not (probes.texts.rare[probe] and texts.rare[target]), UNSETTLED
        if max(len(a), len(b)) <= 64:
            value = short_similarity(bound, a, b, work.masks, settled)
        elif settled:
            value = any_similarity(bound.weight, a, b, queues)
        if value == UNSETTLED:
            value = any_similarity(
                bound.weight, spelling(probes.spellings, probe), spelling(targets.spellings, target), queues
            )
        if value + SLACK >= -heaps.worst[unsigned(slot)]:
            offer(heaps, slot, -rounded(value), texts.rows[unsigned(target)])
            _tighten(bound, heaps.worst[unsigned(slot)])


@kernel
def _search(
    targets: Spelled,
    keys: Positions,
    planes: Array,
    probes: Spelled,
    prefixes: Positions,
    bound: Bound,
    rings: Rings,
    queues: Queues,
    numbers: Positions,
    heaps: Heaps,
    work: Workspace,
) -> int:
    texts, lengths = targets.texts, targets.texts.lengths
    for slot, probe in enumerate(numbers):
        if work.tally[EFFORT] >= STEP_EFFORT:
            return slot
        a, signature = text(probes.texts, probe), probes.texts.signatures[probe]
        middle = first_at_least(lengths, 0, len(lengths), len(a))
        set_masks(a, work.masks)
        _tighten(bound, heaps.worst[slot])
        for prefix in range(PREFIX, -1, -1):
            below, above = middle - 1, middle
            while below >= 0 or above < len(lengths):
                if below < 0 or (above < len(lengths) and lengths[above] * lengths[below] <= len(a) * len(a)):
                    cluster, above = above, above + 1
                else:
                    cluster, below = below, below - 1
                other = lengths[cluster]
                if min(len(a), other) < (3 * bound.jaro[prefix] - 2) * max(len(a), other):
                    break  # the range filter: the lengths that are left differ by still more
                key = other << _PREFIX_BITS | prefixes[probe]
                if rings.prefixes[cluster] != key:
                    _find_rings(keys, texts.firsts, cluster, key, rings)
                outer, inner = rings.ranges[cluster, prefix], rings.ranges[cluster, prefix + 1]
                for start, stop in (outer[0], inner[0]), (inner[1], outer[1]):
                    stride = BLOCK
                    while start < stop:  # in ever longer parts, since the bound soon stops moving
                        end = min(stop, start // BLOCK * BLOCK + stride)
                        matches = least_matches(bound.jaro[prefix], len(a), other) if bound.jaro[prefix] > 0 else 0
                        count = (
                            sweep_range(
                                texts, planes, start, end, signature, len(a) - matches, other - matches, work, 0
                            )
                            if matches <= min(len(a), other)
                            else 0
                        )
                        _verify(targets, probes, probe, count, bound, queues, heaps, slot, work)
                        start, stride = end, 4 * stride
        clear_masks(a, work.masks)
    return len(numbers)


class NearestJaro(CompiledNearest):
    """The k nearest by `jaro` or `jaroWinkler`."""

    name = "signatures"

    def __init__(self, measure: Measure, values: Values, parameter: Any) -> None:
        super().__init__(measure, values, parameter)
        self.guesses = ((0.92, 0.3),)
        self.alphabet = learn_alphabet(values)
        self.targets = read_spelled(values, self.alphabet)
        self.keys, self.planes = keyed(self.targets.texts).keys, transpose(self.targets.texts.signatures)

    def arrange(self, values: Values) -> Probes:
        probes, lengths = read_spelled(values, self.alphabet), self.targets.texts.lengths
        prefixes = keyed(probes.texts).keys % (1 << _PREFIX_BITS)

        def search(numbers: Positions, heaps: Heaps, work: Workspace) -> int:
            bound = Bound(0.0, prefix_weight(self.measure), np.empty(PREFIX + 1))
            rings = Rings(np.empty((len(lengths), PREFIX + 2, 2), np.int64), np.full(len(lengths), -1))
            queues = new_queues(probes.texts, sys.maxunicode + 1 if probes.texts.rare.any() else 256)
            return _search(
                self.targets, self.keys, self.planes, probes, prefixes, bound, rings, queues, numbers, heaps, work
            )

        return Probes(probes.texts.rows, sort_order(prefixes), search)
