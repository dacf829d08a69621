"""What the Levenshtein indexes share: the edits that a threshold allows, and the verification of candidates."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sparqlink.indexes.index import SLACK, Indexing
from sparqlink.indexes.kernels.bits import BYTES, ZERO, first_at_least, low_bits, popcount, span, unsigned
from sparqlink.indexes.kernels.compiler import inline, kernel
from sparqlink.indexes.kernels.diagonals import (
    LONGEST,
    MOST_EDITS,
    PAIRS,
    Diagonals,
    agreement,
    distance_of,
    enter,
    follow,
    list_close,
    new_diagonals,
)
from sparqlink.indexes.kernels.text_index import TextIndex, Verify
from sparqlink.indexes.kernels.texts import (
    Spellings,
    Texts,
    clear_masks,
    fetch_ahead,
    set_masks,
    spell_rare,
    spelling,
    text,
)
from sparqlink.indexes.kernels.workspace import COMPARED, LEFT_OVER, UNSETTLED, Workspace, keep
from sparqlink.measures import Values
from sparqlink.measures.arrays import Array, Positions

_ANY_EDITS = 1 << 30
_MOST_SHIFTS = 12
_FEW_RARE_PAIRS = 100
"""So few are left to RapidFuzz, which spares most users the compiling of a kernel."""
_WIDEST_BAND = 24
"""Past this many edits, RapidFuzz's blocks of 64 cells beat a band computed cell by cell."""


class Bound(NamedTuple):
    """The edits that a threshold allows: a fixed number for a distance, a share of the longer length otherwise."""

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
def differences(bound: Bound, length: int, other: int) -> int:
    """In how many features two texts of these lengths may differ. An edit removes at most one and adds at most one,
    and the edits that make up the difference in length do only one of the two."""
    return 2 * allowed(bound, length, other) - abs(length - other)


@inline
def band_of(edits: int, goal: int) -> tuple[int, int]:
    """A path that strays from the diagonal must come back to end in the corner, which lies on diagonal `goal`. So
    `edits + 1` diagonals are enough: this is length-aware verification."""
    return -((edits - goal) >> 1), (edits + goal) >> 1


@inline
def _may_align(a: Array, b: Array, edits: int) -> bool:
    """A symbol of `b` that has no equal on any of the diagonals is inserted or substituted. This looks at its first
    `BYTES` all at once; reading past either end of `a` can only find more equals."""
    if edits > _MOST_SHIFTS:
        return True
    lowest, highest = band_of(edits, len(b) - len(a))
    equal = ZERO
    for diagonal in range(lowest, highest + 1):
        equal |= agreement(a, b, diagonal)
    return bool(popcount(~equal & low_bits(min(len(b), BYTES))) <= edits - max(len(a) - len(b), 0))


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

    It ends early once every cell of a row, plus its distance from the corner's diagonal, is too high.
    """
    goal, too_many = len(b) - len(a), edits + 1
    if abs(goal) > edits:
        return too_many
    lowest, highest = band_of(edits, goal)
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


@inline
def _value(bound: Bound, distance: int, length: int, other: int) -> float:
    if bound.share:
        return 1 - distance / max(length, other) if length else 0.0
    return float(distance)


@inline
def _verify_short(
    targets: Texts, probes: Texts, bound: Bound, diagonals: Diagonals, work: Workspace, count: int
) -> tuple[int, int]:
    """Probes come shortest first. Verifies those that suit `diagonals`; returns the pairs done and the pairs kept."""
    kept = 0
    for start in range(0, count, PAIRS):
        stop = min(start + PAIRS, count)
        longest = len(text(probes, work.left[stop - 1]))
        edits = most_allowed(bound, longest)
        if edits > MOST_EDITS or longest + edits > LONGEST:
            return start, kept
        for place in range(start, stop):
            fetch_ahead(targets.symbols, targets.starts, span(work.right, place, count))
            a, b = text(probes, work.left[unsigned(place)]), text(targets, work.right[unsigned(place)])
            enter(diagonals, place - start, a, b, edits)
        follow(diagonals, edits)
        for pair in span(diagonals.close, 0, list_close(diagonals, stop - start, edits)):
            place = start + pair
            probe, target = work.left[unsigned(place)], work.right[unsigned(place)]
            length, other = len(text(probes, probe)), len(text(targets, target))
            distance = distance_of(diagonals, pair, edits)
            settled = not (probes.rare[probe] and targets.rare[target])
            keep(work, kept, place, _value(bound, distance, length, other) if settled else UNSETTLED)
            kept += distance <= allowed(bound, length, other)
    return count, kept


@inline
def _drop_unaligned(targets: Texts, probes: Texts, bound: Bound, work: Workspace, start: int, count: int) -> int:
    kept = start
    for place in range(start, count):
        fetch_ahead(targets.symbols, targets.starts, span(work.right, place, count))
        probe, target = work.left[place], work.right[place]
        a, b = text(probes, probe), text(targets, target)
        work.left[unsigned(kept)], work.right[unsigned(kept)] = probe, target
        kept += _may_align(a, b, allowed(bound, len(a), len(b)))
    return kept


@kernel
def _verify(
    targets: Texts, probes: Texts, bound: Bound, diagonals: Diagonals, band: Positions, work: Workspace, count: int
) -> int:
    work.tally[COMPARED] += count
    place, kept = _verify_short(targets, probes, bound, diagonals, work, count)
    count = _drop_unaligned(targets, probes, bound, work, place, count)
    while place < count:
        probe = work.left[place]
        a = text(probes, probe)
        set_masks(a, work.masks)
        while place < count and work.left[place] == probe:
            target = work.right[place]
            b = text(targets, target)
            edits, settled = allowed(bound, len(a), len(b)), not (probes.rare[probe] and targets.rare[target])
            if len(a) <= 64:
                distance = bit_parallel_distance(work.masks, len(a), b)
            elif edits <= _WIDEST_BAND:
                distance = banded_distance(a, b, edits, band)
            else:
                distance, settled = 0, False
            keep(work, kept, place, _value(bound, distance, len(a), len(b)) if settled else UNSETTLED)
            kept += distance <= edits
            place += 1
        clear_masks(a, work.masks)
    return kept


@kernel
def _verify_rare(
    targets: Spellings, probes: Spellings, bound: Bound, band: Positions, work: Workspace, count: int
) -> int:
    """Settle the pairs whose bytes may have made them look closer than they are."""
    kept = work.tally[LEFT_OVER] = 0
    for place in range(count):
        value, close = work.value[place], True
        a, b = spelling(probes, work.left[place]), spelling(targets, work.right[place])
        edits = allowed(bound, len(a), len(b))
        if len(a) and len(b) and edits <= _WIDEST_BAND:
            distance = banded_distance(a, b, edits, band)
            value, close = _value(bound, distance, len(a), len(b)), distance <= edits
        keep(work, kept, place, value)
        kept += close
    return kept


class EditIndex(TextIndex):
    most_compared = 0.06

    def __init__(self, indexing: Indexing, *, signatures: bool = True) -> None:
        super().__init__(indexing, signatures=signatures)
        if self.measure.distance:
            self.bound = Bound(int(min(max(self.threshold, 0), _ANY_EDITS)), 0.0)
        else:
            self.bound = Bound(0, max(1 - self.threshold, 0) + SLACK)

    @cached_property
    def _spellings(self) -> Spellings:
        return spell_rare(self.values, self.texts)

    def verifier(self, values: Values, probes: Texts) -> Verify:
        spelled = (self._spellings, spell_rare(values, probes)) if probes.rare.any() else None

        def verify(work: Workspace, count: int) -> int:
            band = np.empty(_WIDEST_BAND + 3, np.int64)
            count = _verify(self.texts, probes, self.bound, new_diagonals(), band, work, count)
            if spelled and work.tally[LEFT_OVER] > _FEW_RARE_PAIRS:
                return _verify_rare(*spelled, self.bound, band, work, count)
            return count

        return verify
