"""What the Jaro and Jaro-Winkler indexes share: the matches that a threshold needs, and verification."""

import math
from typing import NamedTuple

import numpy as np

from sparqlink.indexes.index import SLACK, Indexing
from sparqlink.indexes.kernels.bits import (
    ONE,
    ZERO,
    Word,
    equal_bytes,
    first_at_least,
    low_bits,
    lowest_bit,
    popcount,
    signed,
    span,
    unsigned,
)
from sparqlink.indexes.kernels.compiler import inline, kernel
from sparqlink.indexes.kernels.text_index import TextIndex, Verify
from sparqlink.indexes.kernels.texts import (
    PREFIX,
    Texts,
    clear_masks,
    fetch_ahead,
    set_masks,
    text,
)
from sparqlink.indexes.kernels.workspace import COMPARED, UNSETTLED, Workspace, keep
from sparqlink.measures import Measure, Values
from sparqlink.measures.arrays import Array, Floats

_BOOST_ABOVE = 0.7
_PREFIX_WEIGHT = 0.1
_TAKEN = -1


class Bound(NamedTuple):
    threshold: float
    weight: float
    """Of each symbol of a shared prefix: 0 for plain Jaro."""
    jaro: Floats
    """The Jaro similarity that a pair needs, by the length of its shared prefix."""


class Queues(NamedTuple):
    """For each symbol, its places in a probe as a linked list. Places count from 1, and 0 ends a list."""

    heads: Array
    """All zero between pairs."""
    links: Array
    matched: Array
    """The target's matched symbols, in order."""


def new_queues(probes: Texts, symbols: int) -> Queues:
    longest = probes.lengths[-1]
    return Queues(np.zeros(symbols, np.int32), np.empty(longest + 1, np.int32), np.empty(longest + 1, np.uint32))


def prefix_weight(measure: Measure) -> float:
    return _PREFIX_WEIGHT if measure.name == "jaroWinkler" else 0.0


@inline
def least_jaro(threshold: float, weight: float, prefix: int) -> float:
    """The Jaro similarity that a pair with so long a shared prefix needs. It also runs outside of kernels."""
    return min(threshold, max((threshold - prefix * weight) / (1 - prefix * weight), _BOOST_ABOVE - SLACK))


@inline
def least_matches(jaro: float, length: int, other: int) -> int:
    """Even without transpositions, m matches give only (m / length + m / other + 1) / 3."""
    return max(1, math.ceil((3 * jaro - 1) * length * other / max(length + other, 1)))


@inline
def near_clusters(bound: Bound, targets: Texts, length: int) -> tuple[int, int]:
    """The range filter: at best the shorter text matches whole, which gives (2 + shorter / longer) / 3."""
    ratio, clusters = max(3 * bound.jaro[PREFIX] - 2, 1e-9), len(targets.lengths)
    first = first_at_least(targets.lengths, 0, clusters, math.ceil(length * ratio))
    return first, first_at_least(targets.lengths, first, clusters, int(length / ratio) + 1)


@inline
def _match(masks: Array, length: int, b: Array, shared: int) -> tuple[Word, Word]:
    """The places of the pattern and of `b` that match, as bits. Each symbol of `b` takes the first free equal one
    within the window. So a beginning of `shared` symbols that both have matches itself; it is left out."""
    reach = max(max(length, len(b)) // 2 - 1, 0)
    window = low_bits(shared + reach + 1) & ~low_bits(max(shared - reach, 0))
    in_a, in_b = low_bits(shared), ZERO
    for place in range(shared, len(b)):
        free = masks[b[unsigned(place)]] & window & ~in_a
        in_a |= free & (~free + ONE)
        in_b |= (ONE if free else ZERO) << place
        window = window << 1 | (ONE if place < reach else ZERO)
    return in_a & ~low_bits(shared), in_b


@inline
def _transpositions(a: Array, b: Array, in_a: Word, in_b: Word) -> int:
    crossed = 0
    while in_b:
        crossed += a[unsigned(lowest_bit(in_a))] != b[unsigned(lowest_bit(in_b))]
        in_a, in_b = in_a & (in_a - ONE), in_b & (in_b - ONE)
    return crossed // 2


@inline
def _shared_start(a: Array, b: Array) -> int:
    """How many first symbols are the same, up to `BYTES`."""
    return min(int(lowest_bit(~equal_bytes(a, 0, b, 0))), min(len(a), len(b)))


@inline
def _too_few(bound: Bound, matches: int, length: int, other: int, prefix: int) -> bool:
    return not matches or bool(matches * (length + other) < (3 * bound.jaro[prefix] - 1) * length * other)


@inline
def _count_symbols(a: Array, counts: Array) -> None:
    counts[:] = 0
    for symbol in a:
        counts[symbol] += 1


@inline
def _common_symbols(counts: Array, b: Array) -> int:
    """The frequency filter, for texts too long for a signature to tell much. `counts[0]` are the probe's."""
    _count_symbols(b, counts[1])
    common = 0
    for symbol in range(256):
        common += min(counts[0, symbol], counts[1, symbol])
    return common


@inline
def short_similarity(bound: Bound, a: Array, b: Array, masks: Array, settled: bool) -> float:
    """Of texts of at most 64 symbols, in RapidFuzz's order of operations; 0 if there are too few matches."""
    shared = _shared_start(a, b)
    in_a, in_b = _match(masks, len(a), b, shared)
    matches, prefix = shared + popcount(in_b), min(shared, PREFIX)
    if _too_few(bound, matches, len(a), len(b), prefix):
        return 0.0
    if not settled:  # rare characters can only have added matches, but may have changed their order
        return UNSETTLED
    return _formula(matches, _transpositions(a, b, in_a, in_b), len(a), len(b), prefix * bound.weight)


@inline
def _formula(matches: int, transpositions: int, length: int, other: int, boost: float) -> float:
    jaro = (matches / length + matches / other + (matches - transpositions) / matches) / 3.0
    return jaro + boost * (1.0 - jaro) if jaro > _BOOST_ABOVE else jaro


@inline
def any_similarity(weight: float, a: Array, b: Array, queues: Queues) -> float:
    """Of texts of any length, in linear time. The places of one symbol in `a` are taken in rising order, or passed by
    the window, so only the first of those that are left need be looked at."""
    reach, matches, heads, links = max(max(len(a), len(b)) // 2 - 1, 0), 0, queues.heads, queues.links
    for place in range(len(a), 0, -1):
        links[unsigned(place)], heads[a[unsigned(place - 1)]] = heads[a[unsigned(place - 1)]], place
    for place, symbol in enumerate(b):
        head = heads[symbol]
        while unsigned(head - 1) < unsigned(max(place - reach, 0)):
            head = links[unsigned(head)]
        is_match = unsigned(head - 1) <= unsigned(place + reach)
        heads[symbol], queues.matched[unsigned(matches)] = links[unsigned(head)] if is_match else head, symbol
        links[unsigned(head * is_match)], matches = _TAKEN, matches + signed(is_match)
    done = crossed = prefix = 0
    for place, symbol in enumerate(a):
        is_taken, heads[symbol] = links[unsigned(place + 1)] == _TAKEN, 0
        crossed, done = crossed + (is_taken & (queues.matched[unsigned(done)] != symbol)), done + is_taken
    while prefix < min(PREFIX, len(a), len(b)) and a[prefix] == b[prefix]:
        prefix += 1
    return _formula(matches, crossed // 2, len(a), len(b), prefix * weight) if matches else 0.0


@kernel
def _verify(
    targets: Texts, probes: Texts, bound: Bound, counts: Array, queues: Queues, work: Workspace, count: int
) -> int:
    kept = place = 0
    while place < count:
        probe = work.left[place]
        a = text(probes, probe)
        set_masks(a, work.masks)
        _count_symbols(a, counts[0])
        while place < count and work.left[place] == probe:
            fetch_ahead(targets.symbols, targets.starts, span(work.right, place, count))
            target = work.right[place]
            b, settled = text(targets, target), not (probes.rare[probe] and targets.rare[target])
            if max(len(a), len(b)) <= 64:
                value = short_similarity(bound, a, b, work.masks, settled)
            elif _too_few(bound, _common_symbols(counts, b), len(a), len(b), min(_shared_start(a, b), PREFIX)):
                value = 0.0
                work.tally[COMPARED] -= 1
            else:
                value = any_similarity(bound.weight, a, b, queues) if settled else UNSETTLED
            keep(work, kept, place, value)
            kept += value >= bound.threshold or value == UNSETTLED
            place += 1
        clear_masks(a, work.masks)
    work.tally[COMPARED] += count
    return kept


class JaroIndex(TextIndex):
    most_compared = 0.3

    def __init__(self, indexing: Indexing) -> None:
        super().__init__(indexing)
        threshold, weight = min(self.threshold, 1.0) - SLACK, prefix_weight(self.measure)
        self.bound = Bound(threshold, weight, np.array([least_jaro(threshold, weight, n) for n in range(PREFIX + 1)]))

    def verifier(self, values: Values, probes: Texts) -> Verify:
        def verify(work: Workspace, count: int) -> int:
            return _verify(
                self.texts, probes, self.bound, np.empty((2, 256), np.int32), new_queues(probes, 256), work, count
            )

        return verify
