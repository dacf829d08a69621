"""`counts`: the join of long texts, by counting a probe's features that each of 1,024 targets lacks.

Long texts share so many q-grams that no prefix or segment is rare. But cut a probe into disjoint q-grams, and k edits
must leave all but k of them whole, and move none by more than k places. So a feature is a gram with the stretch of
the text that it lies in. A set measure's threshold likewise bounds the tokens that a partner may lack.

A block of targets has a plane for each hashed feature, with a bit for each target that has it. A probe's planes are
added up in binary counters, which start so high that they overflow at the first missing feature too many.
"""

import threading
from typing import NamedTuple
from zlib import crc32

import numpy as np

from sparqlink.indexes.index import SLACK, Index, Indexing
from sparqlink.indexes.kernels.bits import GOLDEN, ONE, lowest_bit, opaque, prefetch, signed, span, unsigned
from sparqlink.indexes.kernels.compiled import Reader
from sparqlink.indexes.kernels.compiler import inline, kernel
from sparqlink.indexes.kernels.vectors import WIDTH, WORDS, Bits, filled, load, new_bits, nonzero_words, store
from sparqlink.indexes.matches import Matches
from sparqlink.indexes.steps import Found, Step
from sparqlink.measures import Values
from sparqlink.measures.arrays import Array, Positions, lengths, offsets, ranges
from sparqlink.measures.measure import Scorer
from sparqlink.measures.strings import SetMeasure, mean_length
from sparqlink.measures.tokens import Vocabulary, code_points, token_sets

_PLANES_A_FEATURE, _MOST_PLANES = 8, 1 << 16
_SPOILT = 0.5
"""Grams are so long that the allowed edits can spoil about this share of them."""
_LAST_STRETCH = 15
_CHUNK = 2048
_STEP_PAIRS, _MOST_PROBES = 1 << 22, 256
_ROUND = 7
"""Features that are counted in three digits, before those are added to the whole counter."""


class Featured(NamedTuple):
    """The planes of some texts' features, end to end, and each text's length or number of tokens."""

    planes: Array
    starts: Positions
    sizes: Positions


@kernel
def _hash(codes: Array, firsts: Positions, starts: Positions, q: int, stride: int, mask: int, planes: Array) -> None:
    for text in range(len(starts) - 1):
        for gram in range(starts[text + 1] - starts[text]):
            digest, first = np.uint64(0), firsts[text] + gram * stride
            for code in span(codes, first, first + q):
                digest = (digest + np.uint64(code) + ONE) * GOLDEN
            planes[unsigned(starts[text] + gram)] = signed((digest ^ digest >> 29) * GOLDEN >> 48) & mask


@kernel
def _mark(targets: Featured, rows: Positions, moves: Positions, stretch: int, height: int, bits: Array) -> None:
    """A gram is marked for each stretch that the edits can have moved it from. That has 2 ** `stretch` places."""
    for number, row in enumerate(rows):
        first = number // WIDTH * height * WORDS + number % WIDTH // 64
        for place, plane in enumerate(span(targets.planes, targets.starts[row], targets.starts[row + 1])):
            low = min(max(place - moves[row], 0) >> stretch, _LAST_STRETCH)
            for shift in range(low, min(place + moves[row] >> stretch, _LAST_STRETCH) + 1):
                bits[unsigned(first + (signed(plane) + shift & height - 1) * WORDS)] |= ONE << number % 64


@inline
def _few_missing(bits: Array, first: int, planes: Array, allowed: int, counter: Array) -> Bits:
    """The targets of a block that lack at most so many of these features."""
    digits, alive = 3, filled(True)
    while allowed >> digits:
        digits += 1
    for digit in range(digits):
        store(counter, digit, filled(not allowed >> digit & 1))
    for start in range(0, len(planes), _ROUND):
        for plane in span(planes, min(start + _ROUND, len(planes)), min(start + 2 * _ROUND, len(planes))):
            prefetch(bits, (first + signed(plane)) * WORDS), prefetch(bits, (first + signed(plane)) * WORDS + 8)
        ones = twos = fours = carry = filled(False)
        for plane in span(planes, start, min(start + _ROUND, len(planes))):
            missing = ~load(bits, first + signed(plane))
            ones, twos, fours = ones ^ missing, twos ^ ones & missing, fours | twos & ones & missing
        for digit, added in enumerate((ones, twos, fours)):
            before = load(counter, digit)
            store(counter, digit, before ^ added ^ carry)
            carry = before & added | carry & (before ^ added)
        digit = 3
        while digit < digits:
            before = load(counter, digit)
            store(counter, digit, before ^ carry)
            carry, digit = before & carry, opaque(digit + 1)
        alive = alive & ~carry
        if not nonzero_words(alive):
            break
    return alive


@kernel
def _propose(bits: Array, height: int, probes: Featured, asked: Array, counter: Array, found: Array) -> int:
    """`asked` has a row for each probe: its number, the features that it may miss, and its range of targets."""
    count = 0
    for block in range(len(bits) // (height * WORDS)):
        for place in range(len(asked)):
            probe, low, high = asked[place, 0], asked[place, 2], asked[place, 3]
            if low >= (block + 1) * WIDTH or high <= block * WIDTH:
                continue
            planes = span(probes.planes, probes.starts[probe], probes.starts[probe + 1])
            store(counter, 0, _few_missing(bits, block * height, planes, asked[place, 1], counter))
            for word in range(WORDS):
                alive = counter[word]
                while alive:
                    target, alive = block * WIDTH + 64 * word + lowest_bit(alive), alive & (alive - ONE)
                    found[0, unsigned(count)], found[1, unsigned(count)] = probe, target
                    count += low <= target < high
    return count


class Counts(Index):
    name = "counts"
    most_compared = 0.05

    def __init__(self, indexing: Indexing) -> None:
        super().__init__(indexing)
        measure, length = self.measure, mean_length(self.values)
        self.edits = int(min(max(self.threshold, 0), 2**30)) if measure.distance else 0
        ratio = measure.least_ratio(self.threshold) if isinstance(measure, SetMeasure) else self.threshold - SLACK
        self.ratio = 1.0 if measure.distance else max(ratio, SLACK)
        """A text's partner is at least so large beside it, but for the `edits`."""
        self.q = int(np.clip(round(_SPOILT * length / (1 + self.edits + (1 - self.ratio) * length)), 3, 8))
        self.of_sets = isinstance(measure, SetMeasure)
        self.stretch = 62 if self.of_sets else int(self._allowed(np.array(length))).bit_length()
        self.height = min(1 << int(_PLANES_A_FEATURE * length * (2 - self.of_sets)).bit_length(), _MOST_PLANES)
        self._read = Reader(self._probes, indexing.awaited)
        targets = self._features(self.values, stride=1)
        self.rows = np.argsort(targets.sizes, kind="stable")
        self.sizes, self.bits = targets.sizes[self.rows], new_bits(-(-len(self.rows) // WIDTH) * self.height)
        _mark(targets, self.rows, self._allowed(targets.sizes), self.stretch, self.height, self.bits)

    def _allowed(self, sizes: Array) -> Positions:
        """The most tokens of a set that a partner may lack, or the most edits between a text and a partner."""
        allowed = sizes * (1 - self.ratio) if self.of_sets else sizes / self.ratio - sizes + self.edits
        return np.asarray(np.minimum(allowed + SLACK, 2**30), np.int64)

    def _probes(self, values: Values) -> Featured:
        probes = self._features(values, stride=self.q)
        if not self.of_sets:
            places = self.q * ranges(0 * probes.sizes, np.diff(probes.starts))
            probes.planes[:] = probes.planes + np.minimum(places >> self.stretch, _LAST_STRETCH) & self.height - 1
        return probes

    def _features(self, values: Values, stride: int) -> Featured:
        parts, counts, sizes, vocabulary = [], np.empty(len(values), np.int64), lengths(values), Vocabulary()
        for part in (slice(at, at + _CHUNK) for at in range(0, len(values), _CHUNK)):
            if self.of_sets:
                members, starts = token_sets(values[part].tolist(), self.parameter, vocabulary)
                digests = [crc32(token.encode("utf-8", "replace")) % self.height for token in vocabulary]
                parts.append(np.array(digests, np.uint16)[members])
                counts[part] = sizes[part] = np.diff(starts)
            else:
                counts[part] = np.maximum((sizes[part] - self.q) // stride + 1, 0)
                parts.append(np.empty(counts[part].sum(), np.uint16))
                codes = code_points("".join(values[part]))
                _hash(codes, offsets(sizes[part]), offsets(counts[part]), self.q, stride, self.height - 1, parts[-1])
        return Featured(np.concatenate(parts), offsets(counts), sizes)

    def prepare(self, values: Values) -> Step:
        probes, scorers = self._read(values), dict[int, Scorer]()
        least, most = probes.sizes * self.ratio - self.edits, probes.sizes / self.ratio + self.edits
        targets = np.searchsorted(self.sizes, [least - SLACK, most + 1])
        asked = np.column_stack([np.arange(len(values)), self._allowed(probes.sizes), *targets])
        at_once = min(1 + _STEP_PAIRS // len(self.rows), _MOST_PROBES)

        def step(start: int, stop: int) -> Found:
            part = asked[start : min(stop, start + at_once)]
            found = np.empty((2, len(part) * len(self.rows) + 1), np.int32)
            count = _propose(self.bits, self.height, probes, part, new_bits(64), found)
            left, right = found[0, :count].astype(np.int64), self.rows[found[1, :count]]
            if (thread := threading.get_ident()) not in scorers:  # a scorer prepares values as it meets them
                scorers[thread] = self.measure.score_pairs(values, self.values, self.parameter)
            value = scorers[thread](left, right)
            kept = self.measure.meets(value, self.threshold)
            return Found(Matches.of(left[kept], right[kept], value[kept]), len(part), count)

        return step
