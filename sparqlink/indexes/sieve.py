"""`sieve`: the pairs for which a weighted sum of several measures may reach its threshold.

Each term of the sum has a *loss*: how far it falls short of its greatest value, in units of which all terms together
may lose `BUDGET`. A pair's shared features bound each measure (see `sketches`), and a table turns their number into
the least loss that the term can have. Losses are rounded down, so no pair that passes the rule is sifted out.

It looks at all pairs, but at a block of targets at a time, and only until all of those are over the budget. So it needs
no single term to be selective, and takes a fraction of a nanosecond for a pair.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sparqlink.indexes.sketches import FEATURES, Features, Sketch
from sparqlink.measures.arrays import Array, Floats, Positions, offsets, ranges

BUDGET = 250
LOST = 255
"""The loss of a term that cannot be good enough. Sums of losses stop here."""
BLOCK = 256
COARSE = 16
"""A table begins with so many losses that hold for a whole block. The kernel looks up all its targets there at once."""
_LINES = 1024
"""The most lines that a measure has in a block's matrix. Rare features share theirs."""
_MOST_SLOTS = 120
_SIZE_BITS = 5
_BATCH = 1 << 16
_TURN = 0.1


class Comparison(NamedTuple):
    """One measure of a term."""

    sketch: Sketch
    codes: tuple[Array, Array]
    """For the probes and for the targets, each row's value in the sketch, or -1."""
    loss: Callable[[Floats], Array]
    """From the closest that a pair can be to the least loss of a term that owes its value to this measure."""


class Addend(NamedTuple):
    """A term of the sum. Its loss is the least of those that its comparisons and a pair's two rows allow."""

    comparisons: list[Comparison]
    caps: tuple[Array, Array]
    """For each side's rows, a loss that the term can have with any partner, as when a value is missing."""


class Arrays(NamedTuple):
    """What the kernel reads. Two-dimensional arrays have a row for each comparison or term, and a column for each probe
    or target in the sieve's order."""

    slots: Array
    """The lines of the matrix that each probe adds up. A heavy feature has several slots."""
    slot_starts: Positions
    lines: Array
    """The lines in which each target is marked."""
    line_starts: Positions
    tables: Array
    """Losses by the number of slots that hit. A pair's table starts at the sum of its `kinds` and `classes`."""
    kinds: Array
    classes: Array
    shifts: Positions
    """For each comparison, the shift that makes its hits a place among the first `COARSE` losses."""
    probe_caps: Array
    target_caps: Array
    terms: Positions
    """In the order in which to add them: each term's number, its first comparison, and the end of its comparisons."""
    height: int
    """The lines of the matrix. The first has no marks."""


Sift = Callable[[Arrays, int, int, int], tuple[int, Array, Array]]
"""From a block and a range of probes to the probe that it got to, and the probes and targets that are left."""


class Sieve:
    """Two sides, in an order that makes the targets of a block alike. Threads may share it."""

    def __init__(self, addends: Sequence[Addend], groups: tuple[Array, Array], *, mirrored: bool = False) -> None:
        """Only rows of the same group meet, and those of group -1 meet none. If both sides are the same rows and the
        sum is `mirrored`, each pair comes in one order only."""
        comparisons = [comparison for addend in addends for comparison in addend.comparisons]
        self.rows = tuple(_order(addends, groups[side], side) for side in (0, 1))
        probes, targets = (group[rows] for group, rows in zip(groups, self.rows, strict=True))
        ends = np.minimum(np.arange(BLOCK, len(targets) + BLOCK, BLOCK), len(targets))
        self.starts = np.searchsorted(probes, targets[::BLOCK])
        self.stops = ends if mirrored else np.searchsorted(probes, targets[ends - 1], side="right")
        """For each block, the probes that it has to meet."""
        self.mirrored = mirrored
        parts = [_lay_out(part, self.rows, min(_LINES, FEATURES // (len(comparisons) + 1))) for part in comparisons]
        bounds = offsets(np.array([len(addend.comparisons) for addend in addends]))
        terms = np.column_stack([np.arange(len(addends)), bounds[:-1], bounds[1:]])
        caps = [np.array([addend.caps[side][self.rows[side]] for addend in addends], np.uint8) for side in (0, 1)]
        caps[1] = np.pad(caps[1], [(0, 0), (0, -len(targets) % BLOCK)])
        self.arrays = _joined(parts, (len(probes), len(targets)), caps, terms)
        if len(probes) and len(targets):  # the terms that lose most for their cost come first
            sample = (np.arange(0, len(side), 1 + len(side) // 64) for side in (probes, targets))
            slots = np.diff(offsets(np.array([len(part.slots) / len(probes) + 8 for part in parts], int))[bounds]) + 1
            gains = [losses.mean() for losses in _losses(self.arrays, *sample)] / slots
            self.arrays = self.arrays._replace(terms=terms[np.argsort(-gains, kind="stable")])

    @property
    def pairs(self) -> Positions:
        """The pairs that each block looks at."""
        return (self.stops - self.starts) * np.minimum(BLOCK, len(self.rows[1]) - BLOCK * np.arange(len(self.starts)))

    def search(self, sift: Sift, first: int, stop: int, take: Callable[[Array, Array], None]) -> int:
        """Hand the rows that are left of some blocks to `take`, in batches. Returns the block that it got to."""
        until, held = time.perf_counter() + _TURN, list[Array]()

        def hand_over() -> None:
            probes, targets = np.concatenate(held, axis=1)
            kept = probes <= targets if self.mirrored else slice(None)
            take(self.rows[0][probes[kept]], self.rows[1][targets[kept]])
            held.clear()

        for block in range(first, stop):
            start = int(self.starts[block])
            while start < self.stops[block]:
                start, *found = sift(self.arrays, block, start, int(self.stops[block]))
                held.append(np.array(found))
                if sum(part.shape[1] for part in held) >= _BATCH:
                    hand_over()
            if time.perf_counter() > until:
                break
        if held:
            hand_over()
        return block + 1


def sift_in_numpy(arrays: Arrays, block: int, start: int, stop: int) -> tuple[int, Array, Array]:
    """What the kernel does, for work that is done before Numba would have loaded."""
    stop, targets = min(stop, start + 2048), np.arange(block * BLOCK, min((block + 1) * BLOCK, arrays.classes.shape[1]))
    total = np.sum(list(_losses(arrays, np.arange(start, stop), targets)), axis=0, dtype=np.uint16)
    probes, places = np.nonzero(total <= BUDGET)
    return stop, start + probes, targets[places]


def _losses(arrays: Arrays, probes: Positions, targets: Positions) -> Iterator[Array]:
    """For each term, a matrix with a row for each of these probes."""
    marks = np.zeros((arrays.height, len(targets)), np.uint8)
    for starts in arrays.line_starts:
        counts = starts[targets + 1] - starts[targets]
        marks[arrays.lines[ranges(starts[targets], counts)], np.repeat(np.arange(len(targets)), counts)] = 1
    for term, first, end in arrays.terms:
        least = np.minimum.outer(arrays.probe_caps[term, probes], arrays.target_caps[term, targets])
        for part in range(first, end):
            starts, stops, hits = arrays.slot_starts[part, probes], arrays.slot_starts[part, probes + 1], 0 * least
            for slot in range((stops - starts).max()):
                hits += marks[np.where(starts + slot < stops, arrays.slots.take(starts + slot, mode="clip"), 0)]
            tables = np.add.outer(arrays.kinds[part, probes] + COARSE, arrays.classes[part, targets])
            least = np.minimum(least, arrays.tables.take(tables + hits))
        yield least


def _order(addends: Sequence[Addend], groups: Array, side: int) -> Positions:
    """By group, and then by the sizes of the values, of the heaviest term first."""
    keys = [
        np.append(_rounded_down(part.sketch[side].sizes), -1)[part.codes[side]].clip(-1, 2**15 - 1).astype(np.int16)  # type: ignore[union-attr]
        for addend in addends
        for part in addend.comparisons
    ]
    order = np.lexsort([*keys[:3][::-1], groups])
    return order[groups[order] >= 0]


def _rounded_down(sizes: Array) -> Array:
    shifts = np.maximum(np.frexp(sizes)[1] - _SIZE_BITS, 0)
    return np.asarray(sizes >> shifts << shifts)


def _rounded_up(sizes: Array) -> Array:
    return -_rounded_down(-sizes)


class _Part(NamedTuple):
    """One comparison's share of the `Arrays`."""

    slots: Array
    slot_starts: Positions
    lines: Array
    line_starts: Positions
    tables: Array
    kinds: Array
    classes: Array
    shift: int
    height: int


def _lay_out(comparison: Comparison, rows: tuple[Array, ...], most_lines: int) -> _Part:
    (probes, targets, best), codes = comparison.sketch, [c[r] for c, r in zip(comparison.codes, rows, strict=True)]
    line_of = _lines(targets.members, most_lines)
    slots, units, rests = _slots(probes)
    sizes = _rounded_down(probes.sizes)
    spans = int(units.max(initial=0)) + 1, int(rests.max(initial=0)) + 1
    _, firsts, kinds = np.unique((sizes * spans[0] + units) * spans[1] + rests, return_index=True, return_inverse=True)
    widths, classes = np.unique(_rounded_down(targets.sizes), return_inverse=True)
    counts = np.diff(slots.starts)
    most, shift = int(counts.max(initial=0)), max(0, int(counts.mean() / 22).bit_length()) if len(counts) else 0
    shared = rests[firsts, None] + units[firsts, None] * np.arange(most + 1)
    # The last class and the last kind are those of rows without a value.
    fine = np.full((len(widths) + 1, len(firsts) + 1, most + 1), LOST, np.uint8)
    fine[:-1, :-1] = comparison.loss(best(shared, sizes[firsts, None], widths[:, None, None]))
    coarse = fine[:, :, np.append(np.minimum(np.arange(COARSE - 1) << shift, most), most)]
    tables = np.concatenate([np.minimum.accumulate(coarse[::-1])[::-1], fine], axis=2)
    kinds, classes = np.append(kinds, len(firsts))[codes[0]], np.append(classes, len(widths))[codes[1]]
    return _Part(
        *_of_rows(line_of[slots.members], slots.starts, codes[0]),
        *_of_rows(line_of[targets.members], targets.starts, codes[1]),
        tables.ravel(),
        kinds * tables.strides[1],
        classes * tables.strides[0],
        shift,
        int(line_of.max()) + 1,
    )


def _lines(members: Array, most: int) -> Array:
    """The line of each feature. The commonest have their own, and those that no target has share one without marks."""
    counts = np.bincount(members, minlength=FEATURES)
    held = np.flatnonzero(counts)
    ranks, own, lines = np.arange(1, len(held) + 1), most // 2, np.zeros(FEATURES, np.uint16)
    lines[held[np.argsort(-counts[held], kind="stable")]] = np.where(ranks < own, ranks, own + ranks % own)
    return lines


def _slots(probes: Features) -> tuple[Features, Array, Array]:
    """Each value's slots, the most weight that one of them stands for, and the weight that has no slot."""
    members, starts, counts = probes.members, probes.starts, np.diff(probes.starts)
    units = np.ones(len(counts), np.int64)
    if probes.weights is not None:
        units = _rounded_up(-(-probes.sizes // np.clip(2 * counts, 12, _MOST_SLOTS // 2))).clip(1)
        repeats = -(-probes.weights // np.repeat(units, counts))
        members, starts = np.repeat(members, repeats), offsets(repeats)[starts]
        counts = np.diff(starts)
    kept = np.minimum(counts, _MOST_SLOTS)
    if (kept < counts).any():
        members, starts = members[ranges(starts[:-1], kept)], offsets(kept)
    return Features(members, starts, probes.sizes), units, _rounded_up((counts - kept) * units)


def _of_rows(members: Array, starts: Positions, codes: Array) -> tuple[Array, Positions]:
    """From a list for each value to one for each row."""
    counts = np.append(np.diff(starts), 0)[codes]
    chunks = (slice(at, at + _BATCH // 8) for at in range(0, len(codes) + 1, _BATCH // 8))
    return np.concatenate([members[ranges(starts[codes[at]], counts[at])] for at in chunks]), offsets(counts)


def _joined(parts: list[_Part], sizes: tuple[int, int], caps: list[Array], terms: Positions) -> Arrays:
    def flat(arrays: list[Array], dtype: type) -> tuple[Array, Positions]:
        return np.concatenate([*arrays, np.zeros(1, dtype)]), offsets(np.array([len(array) for array in arrays], int))

    def stacked(arrays: list[Array], firsts: Positions, width: int, dtype: type) -> Array:
        return np.array([array + first for array, first in zip(arrays, firsts, strict=False)], dtype).reshape(
            len(parts), width
        )

    tops = (1 + offsets(np.array([part.height for part in parts], int))).tolist()
    slots, slot_firsts = flat([part.slots + top for part, top in zip(parts, tops, strict=False)], np.uint16)
    lines, line_firsts = flat([part.lines + top for part, top in zip(parts, tops, strict=False)], np.uint16)
    tables, table_firsts = flat([part.tables for part in parts], np.uint8)
    return Arrays(
        slots,
        stacked([part.slot_starts for part in parts], slot_firsts, sizes[0] + 1, np.int64),
        lines,
        stacked([part.line_starts for part in parts], line_firsts, sizes[1] + 1, np.int64),
        tables,
        stacked([part.kinds for part in parts], table_firsts, sizes[0], np.int32),
        stacked([part.classes for part in parts], 0 * table_firsts, sizes[1], np.int32),
        np.array([part.shift for part in parts], np.int64),
        caps[0],
        caps[1],
        terms,
        tops[-1],
    )
