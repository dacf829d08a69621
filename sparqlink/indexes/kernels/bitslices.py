"""`bitslices`: the Levenshtein distances of one text to 1,024 others at once, each in one bit of a vector.

Neighbouring cells of the table differ by -1, 0 or 1, so a cell is a few logical operations on the differences that
enter it (Myers). Here the bits of a vector belong to different targets of one length, which is called bit slicing. Only
the band of diagonals that the allowed edits can reach is computed. Along the diagonal that ends in the corner the
distance never falls, so a block is left as soon as all of its targets have passed the limit there.

No filter has to be selective, so the time rises evenly with the number of edits.
"""

from typing import Any, NamedTuple

import numpy as np

from sparqlink.indexes.index import SLACK, Indexing
from sparqlink.indexes.kernels.bits import ONE, first_at_least, lowest_bit, opaque, unsigned
from sparqlink.indexes.kernels.compiler import inline, kernel
from sparqlink.indexes.kernels.edits import band_of, banded_distance
from sparqlink.indexes.kernels.heaps import Heaps, admits, offer, rounded
from sparqlink.indexes.kernels.ranking import CompiledNearest, Probes, WithinThreshold
from sparqlink.indexes.kernels.texts import Spelled, Texts, learn_alphabet, read_spelled, spelling, text
from sparqlink.indexes.kernels.vectors import WIDTH, Bits, filled, load, new_bits, nonzero_words, store
from sparqlink.indexes.kernels.workspace import COMPARED, EFFORT, STEP_EFFORT, Workspace
from sparqlink.measures import Measure, Values
from sparqlink.measures.arrays import Array, Positions, lengths, offsets

_LONGEST = 400
"""Longer texts are too rarely of one length to fill a block, and are compared one by one."""
_SYMBOL_BITS = 8
_HALVES = 33
"""Vectors for a column: one for each value of a symbol's two halves, and a spare one to spread them over the cache."""
_BATCH = 512
_SAMPLE = 4096
_CANDIDATE_CELLS = 0.6
"""The cells of a block, in each of its rows, that take as long as finding and verifying a candidate."""
_RAPIDFUZZ_CELLS = 250
"""The cells of one pair that RapidFuzz computes in the time of one cell of a block."""


class Slices(NamedTuple):
    """Each block of a cluster has a vector of the places that hold a target, then one for each bit of each column."""

    bits: Array
    starts: Positions
    """The first vector of each cluster."""


class Scratch(NamedTuple):
    """The vectors that one thread computes a block in."""

    halves: Array
    """For each column of the current block, the targets whose symbol has each upper half and each lower half."""
    steps: Array
    """For each column, the targets for which the last row rises there, and those for which it falls."""
    counter: Array
    """The binary digits of each target's edits along the corner's diagonal."""
    found: Array
    band: Positions


def _slice(texts: Texts) -> Slices:
    sizes = np.diff(texts.firsts)
    blocks = np.where(texts.lengths <= _LONGEST, -(-sizes // WIDTH), 0)
    starts = offsets(blocks * (1 + _SYMBOL_BITS * texts.lengths))
    bits = new_bits(int(starts[-1]))
    for cluster in np.flatnonzero(blocks).tolist():
        size, length, count = sizes[cluster], texts.lengths[cluster], blocks[cluster]
        columns = np.zeros((length, count * WIDTH), np.uint8)
        columns[:, :size] = (
            texts.symbols[texts.starts[texts.firsts[cluster]] :][: size * length].reshape(size, length).T
        )
        vectors = bits.view(np.uint8).reshape(-1, WIDTH // 8)[starts[cluster] : starts[cluster + 1]]
        by_place = vectors.reshape(count, -1, WIDTH // 8).swapaxes(0, 1)
        by_place[0] = np.packbits(np.arange(count * WIDTH) < size, bitorder="little").reshape(count, -1)
        for bit in range(_SYMBOL_BITS):
            packed = np.packbits(columns & (1 << bit), bitorder="little")
            by_place[1 + bit :: _SYMBOL_BITS] = packed.reshape(length, count, WIDTH // 8)
    return Slices(bits, starts)


@inline
def _open_block(bits: Array, first: int, length: int, halves: Array) -> None:
    """Decode each four bits of a column, so that the targets with a given symbol take one operation to find."""
    for half in range(2 * length):
        at, into = first + 1 + 4 * half, half // 2 * _HALVES + half % 2 * 16
        a, b, c, d = load(bits, at), load(bits, at + 1), load(bits, at + 2), load(bits, at + 3)
        for value in range(16):
            low = (a ^ filled(not value & 1)) & (b ^ filled(not value & 2))
            store(halves, into + value, low & (c ^ filled(not value & 4)) & (d ^ filled(not value & 8)))


@inline
def _digits(number: int) -> int:
    """The digits of a counter for this number: four that stay in registers, and more if it needs them."""
    count = 4
    while number >> count:
        count += 1
    return count


@inline
def _enter(steps: Array, column: int) -> None:
    """The row above the band rises all along, like the table's first."""
    store(steps, 2 * column, filled(True))
    store(steps, 2 * column + 1, filled(False))


@inline
def _within(a: Array, length: int, edits: int, alive: Bits, scratch: Scratch) -> Bits:
    """Those of the open block's targets that are at most `edits` from `a`. Each counter starts so far below its
    overflow as there are edits left after making up the difference in length."""
    halves, steps, counter = scratch.halves, scratch.steps, scratch.counter
    goal = length - len(a)
    lowest, highest = band_of(edits, goal)
    spare, digits = edits - abs(goal), _digits(edits - abs(goal))
    ones, twos, fours, eights = (
        filled(not spare & 1),
        filled(not spare & 2),
        filled(not spare & 4),
        filled(not spare & 8),
    )
    for digit in range(4, digits):
        store(counter, digit, filled(not spare >> digit & 1))
    for column in range(min(highest, length)):
        _enter(steps, column)
    for row in range(len(a)):
        _enter(steps, min(row + highest, length))
        low, high = a[row] & 15, 16 + (a[row] >> 4)
        rises, falls, level = filled(True), filled(False), filled(True)
        column, stop = max(row + lowest, 0), min(row + highest + 1, length)
        while column < stop:
            rose, fell = load(steps, 2 * column), load(steps, 2 * column + 1)
            same = load(halves, column * _HALVES + low) & load(halves, column * _HALVES + high) | fell | falls
            store(steps, 2 * column, falls | ~(same | rises))
            store(steps, 2 * column + 1, rises & same)
            rises, falls = fell | ~(same | rose), rose & same
            level = same if column == row + goal else level
            column = opaque(column + 1)
        carry = ~level
        ones, carry = ones ^ carry, ones & carry
        twos, carry = twos ^ carry, twos & carry
        fours, carry = fours ^ carry, fours & carry
        eights, carry = eights ^ carry, eights & carry
        digit = 4
        while digit < digits:
            before = load(counter, digit)
            store(counter, digit, before ^ carry)
            carry, digit = before & carry, opaque(digit + 1)
        alive = alive & ~carry
        if not nonzero_words(alive):
            return alive
    store(counter, 0, ones), store(counter, 1, twos), store(counter, 2, fours), store(counter, 3, eights)
    return alive


@inline
def _allowed(worst: float, longer: int, similarity: bool) -> int:
    """The most edits whose cost is at most `worst`."""
    return int(min(np.floor((1 + worst + SLACK) * longer if similarity else worst), longer))


@inline
def _cost(distance: int, longer: int, similarity: bool) -> float:
    if similarity:
        return -rounded(1 - distance / longer) if longer else 0.0
    return float(distance)


@inline
def _offer_close(
    targets: Spelled,
    first: int,
    probes: Spelled,
    probe: int,
    edits: int,
    close: Bits,
    similarity: bool,
    scratch: Scratch,
    heaps: Heaps,
    slot: int,
) -> None:
    """Offer the targets that `_within` found, nearest first, until the heap has no use for the rest."""
    length, other = len(text(probes.texts, probe)), len(text(targets.texts, first))
    longer, digits = max(length, other), _digits(edits - abs(length - other))
    for distance in range(abs(length - other), edits + 1):
        here = close
        for digit in range(digits):
            here = here & (load(scratch.counter, digit) ^ filled(bool((edits - distance) >> digit & 1)))
        words = nonzero_words(here)
        if not words:
            continue
        cost = _cost(distance, longer, similarity)
        if cost > heaps.worst[slot]:
            return
        store(scratch.found, 0, here)
        while words:
            word = lowest_bit(words)
            places, words = scratch.found[unsigned(word)], words & (words - ONE)
            while places:
                target, places = first + 64 * word + lowest_bit(places), places & (places - ONE)
                row, exact = targets.texts.rows[unsigned(target)], cost
                if probes.texts.rare[probe] and targets.texts.rare[target] and admits(heaps, slot, cost, row):
                    a, b = spelling(probes.spellings, probe), spelling(targets.spellings, target)
                    exact = _cost_of(a, b, heaps.worst[slot], similarity, scratch.band)
                offer(heaps, slot, exact, row)


@inline
def _cost_of(a: Array, b: Array, worst: float, similarity: bool, band: Positions) -> float:
    """Of one pair; or any cost above `worst`, if it is."""
    longer = max(len(a), len(b))
    edits = _allowed(worst, longer, similarity)
    distance = banded_distance(a, b, edits, band)
    return _cost(distance, longer, similarity) if distance <= edits else np.inf


@inline
def _search_one_by_one(
    targets: Spelled,
    cluster: int,
    probes: Spelled,
    probe: int,
    similarity: bool,
    band: Positions,
    heaps: Heaps,
    slot: int,
) -> None:
    for target in range(targets.texts.firsts[cluster], targets.texts.firsts[cluster + 1]):
        if probes.texts.rare[probe] and targets.texts.rare[target]:
            a, b = spelling(probes.spellings, probe), spelling(targets.spellings, target)
            cost = _cost_of(a, b, heaps.worst[slot], similarity, band)
        else:
            cost = _cost_of(text(probes.texts, probe), text(targets.texts, target), heaps.worst[slot], similarity, band)
        offer(heaps, slot, cost, targets.texts.rows[target])


@inline
def _search_cluster(
    targets: Spelled,
    slices: Slices,
    cluster: int,
    probes: Spelled,
    numbers: Positions,
    start: int,
    stop: int,
    similarity: bool,
    scratch: Scratch,
    heaps: Heaps,
    tally: Positions,
) -> None:
    """For the slots from `start` to `stop`, whose probes have one length. They share each block while it is open."""
    length, other = len(text(probes.texts, numbers[start])), targets.texts.lengths[cluster]
    vector, end = slices.starts[cluster], targets.texts.firsts[cluster + 1]
    for first in range(targets.texts.firsts[cluster], end, WIDTH):
        is_open = False
        for slot in range(start, stop):
            edits = _allowed(heaps.worst[unsigned(slot)], max(length, other), similarity)
            if edits < abs(length - other):
                continue
            probe = numbers[unsigned(slot)]
            tally[COMPARED] += min(WIDTH, end - first)
            tally[EFFORT] += length * min(edits + 1, other) * (1 if other <= _LONGEST else end - first) + 16
            if other > _LONGEST:
                _search_one_by_one(targets, cluster, probes, probe, similarity, scratch.band, heaps, slot)
                continue
            if not is_open:
                _open_block(slices.bits, vector, other, scratch.halves)
                is_open = True
            close = _within(text(probes.texts, probe), other, edits, load(slices.bits, vector), scratch)
            if nonzero_words(close):
                _offer_close(targets, first, probes, probe, edits, close, similarity, scratch, heaps, slot)
        if not is_open:
            return
        vector += 1 + _SYMBOL_BITS * other


@kernel
def _search(
    targets: Spelled,
    slices: Slices,
    columns: int,
    probes: Spelled,
    similarity: bool,
    scratch: Scratch,
    numbers: Positions,
    heaps: Heaps,
    tally: Positions,
) -> int:
    """Clusters are taken nearest in length first, since those lower the heaps' worst pairs soonest."""
    widths, start = targets.texts.lengths, 0
    while start < len(numbers) and tally[EFFORT] < STEP_EFFORT:
        length, stop = len(text(probes.texts, numbers[start])), start + 1
        latest = min(len(numbers), start + min(_BATCH, 4 * STEP_EFFORT // (columns * (length + 1))))
        while stop < latest and len(text(probes.texts, numbers[stop])) == length:
            stop += 1
        above = first_at_least(widths, 0, len(widths), length)
        below = above - 1
        for _ in range(len(widths)):
            if below < 0 or (above < len(widths) and widths[above] - length <= length - widths[below]):
                cluster, above = above, above + 1
            else:
                cluster, below = below, below - 1
            _search_cluster(targets, slices, cluster, probes, numbers, start, stop, similarity, scratch, heaps, tally)
        start = stop
    return start


def _sampled_lengths(values: Values) -> Positions:
    return lengths(values[:: 1 + len(values) // _SAMPLE])


def _time_beside_scan(values: Values) -> float:
    """For whole tables. RapidFuzz computes many cells of one pair at once, which beats blocks that are nearly empty."""
    sizes = _sampled_lengths(values)
    scale, long = len(values) / len(sizes), sizes[sizes > _LONGEST].sum()
    columns = np.sum(np.unique(sizes[sizes <= _LONGEST]) + 1) + scale * long * long / (1 + sizes.sum())
    return float(_RAPIDFUZZ_CELLS * columns / (scale * np.sum(sizes + 64)))


class NearestBitSlices(CompiledNearest):
    """The k nearest by `levenshtein` or `levenshteinSimilarity`."""

    name = "bitslices"

    def __init__(self, measure: Measure, values: Values, parameter: Any) -> None:
        super().__init__(measure, values, parameter)
        self.guesses = ((1, 0.3), (2, 0.3)) if measure.distance else ((0.8, 0.3),)
        self.alphabet = learn_alphabet(values, signatures=False)
        self.targets = read_spelled(values, self.alphabet)
        self.slices = _slice(self.targets.texts)
        widths, sizes = self.targets.texts.lengths, np.diff(self.targets.texts.firsts)
        self.columns = int((widths + 1) @ np.where(widths <= _LONGEST, -(-sizes // WIDTH), sizes))
        """Those that one row of a probe can have to pass."""

    @classmethod
    def suits(cls, values: Values) -> bool:
        return _time_beside_scan(values) <= 1

    def arrange(self, values: Values) -> Probes:
        probes, longest = read_spelled(values, self.alphabet), int(self.targets.texts.lengths[-1])
        columns, similarity = min(longest, _LONGEST), not self.measure.distance

        def search(numbers: Positions, heaps: Heaps, work: Workspace) -> int:
            band = np.empty(max(longest, probes.texts.lengths[-1]) + 3, np.int64)
            scratch = Scratch(new_bits(_HALVES * columns), new_bits(2 * columns + 2), new_bits(64), new_bits(1), band)
            return _search(
                self.targets, self.slices, self.columns, probes, similarity, scratch, numbers, heaps, work.tally
            )

        return Probes(probes.texts.rows, np.arange(len(values)), search)


class BitSlices(WithinThreshold):
    """The pairs within a threshold of the same two, for thresholds too loose for segments."""

    name = "bitslices"
    kind = NearestBitSlices

    @classmethod
    def beats(cls, indexing: Indexing, share: float) -> bool:
        values, threshold, sizes = indexing.values, indexing.threshold, _sampled_lengths(indexing.values)
        band = 1 + min(threshold if indexing.measure.distance else (1 - threshold) * sizes.mean(), sizes.mean())
        blocks = len(values) / WIDTH + len(np.unique(sizes)) / 2
        candidate = _CANDIDATE_CELLS * np.where(sizes > 64, 8, 1).mean()  # long ones are verified cell by cell
        return bool(
            _time_beside_scan(values) * band <= 1 + sizes.mean() and blocks * band < candidate * share * len(values)
        )
