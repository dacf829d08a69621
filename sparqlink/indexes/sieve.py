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
_SAMPLE = 128
_COMMON = 32
_OVERHEAD = 12
"""What a comparison costs the kernel beside its slots, in slots."""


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
    """At least one."""
    caps: tuple[Array, Array]
    """For each side's rows, a loss that the term can have with any partner, as when a value is missing."""


class Arrays(NamedTuple):
    """What the kernel reads. Two-dimensional arrays have a row for each comparison or term, and a column for each probe
    or target in the sieve's order."""

    slots: Array
    """The lines of the matrix that each probe adds up. A heavy feature has several slots."""
    slot_starts: Positions
    kinds: Array
    probe_caps: Array
    lines: Array
    """The lines in which each target is marked."""
    line_starts: Positions
    classes: Array
    target_caps: Array
    tables: Array
    """Losses by the number of slots that hit. A pair's table starts at the sum of its `kinds` and `classes`."""
    shifts: Positions
    """For each comparison, the shift that makes its hits a place among the first `COARSE` losses."""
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
        parts = [_lay_out(comparison, min(_LINES, FEATURES // (len(comparisons) + 1))) for comparison in comparisons]
        bounds = offsets(np.array([len(addend.comparisons) for addend in addends]))
        terms = np.column_stack([np.arange(len(addends)), bounds[:-1], bounds[1:]])
        rows = [np.flatnonzero(group >= 0) for group in groups]
        if all(map(len, rows)):
            terms = _most_telling_first(_arrays(addends, parts, [r[:: 1 + len(r) // _SAMPLE] for r in rows], terms))
        parts_in_turn = [parts[place] for _, first, end in terms for place in range(first, end)]
        self.rows = [_alike_together(parts_in_turn, groups[side], rows[side], side) for side in (0, 1)]
        self.rows[1] = self.rows[0] if mirrored else self.rows[1]
        self.arrays, self.mirrored = _arrays(addends, parts, self.rows, terms), mirrored
        probes, targets = (group[rows] for group, rows in zip(groups, self.rows, strict=True))
        ends = np.minimum(np.arange(BLOCK, len(targets) + BLOCK, BLOCK), len(targets))
        self.starts = np.searchsorted(probes, targets[::BLOCK])
        self.stops = ends if mirrored else np.searchsorted(probes, targets[ends - 1], side="right")
        """For each block, the probes that it has to meet."""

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


def _most_telling_first(sample: Arrays) -> Positions:
    """The terms, by what they lose on a sample for what they cost."""
    slots = np.diff(sample.slot_starts).mean(axis=1) + _OVERHEAD
    costs = [slots[first:end].sum() + 1 for _, first, end in sample.terms]
    losses = _losses(sample, np.arange(sample.kinds.shape[1]), np.arange(sample.classes.shape[1]))
    return sample.terms[
        np.argsort([-loss.mean() / cost for loss, cost in zip(losses, costs, strict=True)], kind="stable")
    ]


def _alike_together(parts: list["_Part"], groups: Array, rows: Positions, side: int) -> Positions:
    """Sort rows by group, and then by the sizes and the commonest features of the first values that are looked at.

    A block's bounds are then tight, and the few targets that are close to a probe lie in few blocks."""
    keys = []
    for part in parts[:2]:
        members, starts = part.features[side][:2]
        bits = np.where(np.arange(_LINES + 1) <= _COMMON, 1 << np.maximum(_COMMON - np.arange(_LINES + 1), 0), 0)
        bits[0] = 0
        common = np.bitwise_or.reduceat(np.append(bits.astype(np.uint32)[members], np.uint32(0)), starts[:-1])
        codes = part.codes[side][rows]
        keys += [part.tables_of[side][codes], np.append(common, 0)[codes]]
    return rows[np.lexsort([*keys[::-1], groups[rows]])]


def _rounded_down(sizes: Array) -> Array:
    shifts = np.maximum(np.frexp(sizes)[1] - _SIZE_BITS, 0)
    return np.asarray(sizes >> shifts << shifts)


def _rounded_up(sizes: Array) -> Array:
    return -_rounded_down(-sizes)


class _Part(NamedTuple):
    """One comparison's share of the `Arrays`, for each value. Each pair is for the probes and for the targets."""

    codes: tuple[Array, Array]
    features: tuple[Features, Features]
    """The slots, and the lines."""
    tables_of: tuple[Array, Array]
    """The kinds, and the classes. The last is that of a row without a value."""
    tables: Array
    shift: int
    height: int


def _lay_out(comparison: Comparison, most_lines: int) -> _Part:
    probes, targets, best = comparison.sketch
    line_of, (slots, units, rests) = _lines(targets.members, most_lines), _slots(probes)
    sizes, counts = _rounded_down(probes.sizes), np.diff(slots.starts)
    spans = int(units.max()) + 1, int(rests.max()) + 1
    _, firsts, kinds = np.unique((sizes * spans[0] + units) * spans[1] + rests, return_index=True, return_inverse=True)
    widths, classes = np.unique(_rounded_down(targets.sizes), return_inverse=True)
    most, shift = int(counts.max()), int(counts.mean() / (1.4 * COARSE)).bit_length()
    shared = rests[firsts, None] + units[firsts, None] * np.arange(most + 1)
    fine = np.full((len(widths) + 1, len(firsts) + 1, most + 1), LOST, np.uint8)
    fine[:-1, :-1] = comparison.loss(best(shared, sizes[firsts, None], widths[:, None, None]))
    coarse = fine[:, :, np.append(np.minimum(np.arange(COARSE - 1) << shift, most), most)]
    tables = np.concatenate([np.minimum.accumulate(coarse[::-1])[::-1], fine], axis=2)
    return _Part(
        comparison.codes,
        (slots._replace(members=line_of[slots.members]), targets._replace(members=line_of[targets.members])),
        (np.append(kinds, len(firsts)) * tables[0, 0].size, np.append(classes, len(widths)) * tables[0].size),
        tables.ravel(),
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


def _arrays(addends: Sequence[Addend], parts: list[_Part], rows: list[Positions], terms: Positions) -> Arrays:
    """For these probes and targets."""
    tops = (1 + offsets(np.array([part.height for part in parts], int))).tolist()
    table_starts = offsets(np.array([len(part.tables) for part in parts], int))

    def of_side(side: int) -> tuple[Array, Positions, Array, Array]:
        starts, tables_of = (
            np.empty((len(parts), len(rows[side]) + 1), np.int64),
            np.empty((len(parts), len(rows[side])), np.int32),
        )
        lines, held = [], 0
        for place, part in enumerate(parts):
            codes, features = part.codes[side][rows[side]], part.features[side]
            counts = np.append(np.diff(features.starts), 0)[codes]
            for chunk in (slice(at, at + _BATCH // 8) for at in range(0, len(codes), _BATCH // 8)):
                lines.append(features.members[ranges(features.starts[codes[chunk]], counts[chunk])] + tops[place])
            starts[place], held = held + offsets(counts), held + int(counts.sum())
            tables_of[place] = part.tables_of[side][codes] + side * table_starts[place]
        caps = np.array([addend.caps[side][rows[side]] for addend in addends])
        return np.concatenate([*lines, np.zeros(1, np.uint16)]), starts, tables_of, np.pad(caps, [(0, 0), (0, BLOCK)])

    tables = np.concatenate([np.empty(0, np.uint8), *(part.tables for part in parts)])
    return Arrays(*of_side(0), *of_side(1), tables, np.array([part.shift for part in parts], np.int64), terms, tops[-1])
