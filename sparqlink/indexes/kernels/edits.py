"""What the Levenshtein indexes share: the edits that a threshold allows, and the verification of candidates."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from sparqlink.indexes.arrays import Array, Positions
from sparqlink.indexes.index import SLACK
from sparqlink.indexes.kernels.bits import ZERO, Word, first_at_least, low_bits, popcount, span
from sparqlink.indexes.kernels.compiled import COMPARED, UNSETTLED, CompiledIndex, Room, Search, keep
from sparqlink.indexes.kernels.compiler import inline, kernel
from sparqlink.indexes.kernels.signatures import sweep
from sparqlink.indexes.kernels.texts import Texts, clear_masks, fetch_ahead, learn_alphabet, pack, set_masks, text
from sparqlink.measures import Measure, Values

_MOST_EDITS = 1 << 30
_WIDEST_BAND = 24
"""Past this many edits, RapidFuzz's blocks of 64 cells beat a band computed cell by cell."""


class Bound(NamedTuple):
    """A distance allows a fixed number of edits, and a similarity a share of the longer length."""

    fixed: int
    share: float


@inline
def allowed(bound: Bound, length: int, other: int) -> int:
    return bound.fixed + int(bound.share * max(length, other))


@inline
def most_allowed(bound: Bound, length: int) -> int:
    """Against any other text: the longest that can match has `length / (1 - share)` symbols."""
    return bound.fixed + int(bound.share * (length / (1 - bound.share)) + SLACK)


@inline
def near_clusters(bound: Bound, targets: Texts, length: int) -> tuple[int, int]:
    """The length filter: each symbol of difference in length takes an edit."""
    clusters = len(targets.lengths)
    first = first_at_least(targets.lengths, 0, clusters, length - allowed(bound, length, length))
    return first, first_at_least(targets.lengths, first, clusters, length + most_allowed(bound, length) + 1)


@inline
def leeway(edits: int, longer_by: int) -> tuple[int, int]:
    """How many features a target may lack, and have besides, if the probe is longer by so much. An edit removes at
    most one and adds at most one, and the edits that make up the difference in length do only one of the two."""
    return edits + min(longer_by, 0), edits - max(longer_by, 0)


@inline
def sweep_edits(
    signatures: Array, start: int, stop: int, probe: Word, edits: int, longer_by: int, room: Room, count: int
) -> int:
    missing, extra = leeway(edits, longer_by)
    return sweep(signatures, start, stop, probe, missing, extra, room, count)


@inline
def bit_parallel_distance(masks: Array, length: int, other: Array) -> int:
    """Myers's algorithm, for a pattern of at most 64 symbols: two words hold where a column of the table rises and
    where it falls, and the last column's steps add up to the distance."""
    rises, falls = ~ZERO, ZERO
    for symbol in other:
        equal = masks[symbol]
        carried = (equal & rises) + rises
        no_rise_across = ((carried | rises | equal) & ~falls) << 1
        fall_across = (rises & (equal | ~carried)) << 1
        rises, falls = fall_across | no_rise_across & ~(equal | falls), (equal | falls) & ~no_rise_across
    return int(len(other) + popcount(rises & low_bits(length)) - popcount(falls & low_bits(length)))


@inline
def banded_distance(a: Array, b: Array, edits: int, band: Positions) -> int:
    """The distance, or `edits + 1` if it is more. `band` needs `edits + 3` cells.

    Length-aware: a path that strays from the diagonal must come back to end in the corner, so `edits + 1` diagonals
    are enough. It ends early once every cell of a row, plus its distance from the corner's diagonal, is too high.
    """
    goal, too_many = len(b) - len(a), edits + 1
    if abs(goal) > edits:
        return too_many
    lowest, highest = -((edits - goal) // 2), (edits + goal) // 2
    for diagonal in range(lowest - 1, highest + 2):
        band[diagonal - lowest + 1] = diagonal if 0 <= diagonal <= highest else too_many
    for row in range(1, len(a) + 1):
        best = too_many
        for diagonal in range(max(lowest, -row), min(highest, len(b) - row) + 1):
            cell, column = diagonal - lowest + 1, row + diagonal
            replace = band[cell] + (a[row - 1] != b[column - 1]) if column else too_many
            band[cell] = min(replace, min(band[cell - 1], band[cell + 1]) + 1)
            best = min(best, band[cell] + abs(goal - diagonal))
        if best > edits:
            return too_many
    return int(band[goal - lowest + 1])


@kernel
def _verify(targets: Texts, probes: Texts, bound: Bound, band: Positions, room: Room, count: int) -> int:
    kept = place = 0
    while place < count:
        probe = room.left[place]
        a = text(probes, probe)
        set_masks(a, room.masks)
        while place < count and room.left[place] == probe:
            target = room.right[place]
            b = text(targets, target)
            fetch_ahead(targets.symbols, targets.starts, span(room.right, place, count))
            edits, settled = allowed(bound, len(a), len(b)), not (probes.rare[probe] and targets.rare[target])
            if len(a) <= 64:
                distance = bit_parallel_distance(room.masks, len(a), b)
            elif edits <= _WIDEST_BAND:
                distance = banded_distance(a, b, edits, band)
            else:
                distance, settled = 0, False
            value = float(distance)
            if bound.share:
                value = 1 - distance / max(len(a), len(b)) if len(a) else 0.0
            keep(room, kept, place, value if settled else UNSETTLED)
            kept += distance <= edits
            place += 1
        clear_masks(a, room.masks)
    room.tally[COMPARED] += count
    return kept


class EditIndex(CompiledIndex):
    most_compared = 0.06

    def __init__(
        self, measure: Measure, values: Values, threshold: float, parameter: None, *, signatures: bool = True
    ) -> None:
        super().__init__(measure, values, threshold, parameter)
        if measure.distance:
            self.bound = Bound(int(min(max(threshold, 0), _MOST_EDITS)), 0.0)
        else:
            self.bound = Bound(0, max(1 - threshold, 0) + SLACK)
        self.alphabet = learn_alphabet(values, signatures)
        self.texts = pack(values, self.alphabet)
        self.rows = self.texts.rows

    @abstractmethod
    def proposer(self, probes: Texts) -> Search:
        """A search that leaves candidates in the room, each once."""

    def arrange(self, values: Values) -> tuple[Positions, Search]:
        probes = pack(values, self.alphabet)
        propose = self.proposer(probes)

        def search(start: int, stop: int, room: Room) -> tuple[int, int]:
            reached, count = propose(start, stop, room)
            return reached, _verify(self.texts, probes, self.bound, np.empty(_WIDEST_BAND + 3, np.int64), room, count)

        return probes.rows, search
