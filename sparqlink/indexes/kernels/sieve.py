"""The kernel of `indexes.sieve`.

A block's matrix has a line for each feature, and in it half a byte for each target: 1 if the target has the feature.
Adding up a probe's lines counts its hits among all 256 targets at once. The first half of the targets has the lower
halves of the bytes. A target that stays within the budget by the block's tables is looked up again in its own.

Probes go through the terms in small batches, and those that are over the budget drop out without a branch.
"""

from typing import NamedTuple

import numpy as np

from sparqlink.indexes.kernels.bits import BYTES, ONE, equal_bytes, low_bits, lowest_bit, opaque, signed, span, unsigned
from sparqlink.indexes.kernels.compiler import inline, kernel
from sparqlink.indexes.kernels.lanes import (
    WIDTH,
    Lanes,
    add,
    filled,
    is_full,
    least,
    load,
    look_up,
    masked,
    saturated_sum,
    shifted,
    store,
)
from sparqlink.indexes.kernels.vectors import new_bits
from sparqlink.indexes.sieve import BLOCK, BUDGET, COARSE, LOST, Arrays
from sparqlink.measures.arrays import Array, Positions

_ROOM = 1 << 16
_BATCH = 32
_ROUND = 15
"""Half a byte counts this far."""


class Scratch(NamedTuple):
    matrix: Array
    totals: Array
    """For each probe of the batch, each target's loss so far. It starts so high that it is `LOST` beyond the budget."""
    losses: Array
    """The same for a term that has further comparisons to come."""
    hits: Array
    """For one probe, by comparison and target; and before them some bytes of `LOST`."""
    smallest: Positions
    """For each comparison, the first class of the block's targets. Its coarse tables hold for all later classes."""
    alive: Positions
    """The probes of the batch that may still have a target."""
    found: Array


def sift(arrays: Arrays, block: int, start: int, stop: int) -> tuple[int, Array, Array]:
    count = len(arrays.shifts)
    sizes = arrays.height * WIDTH, _BATCH * BLOCK, _BATCH * BLOCK, (count + 1) * BLOCK
    matrix, totals, losses, hits = (new_bits(size // WIDTH).view(np.uint8) for size in sizes)
    hits[:BLOCK], found = LOST, np.empty((2, _ROOM + _BATCH * BLOCK), np.int32)
    scratch = Scratch(matrix, totals, losses, hits, np.empty(count, np.int64), np.empty(_BATCH, np.int64), found)
    reached, count = _sift(arrays, block * BLOCK, start, stop, scratch)
    return reached, found[0, :count], found[1, :count]


@inline
def _mark(arrays: Arrays, first: int, size: int, scratch: Scratch) -> None:
    for part in range(len(arrays.shifts)):
        scratch.smallest[part] = arrays.classes[part, first]
        for lane in range(size):
            scratch.smallest[part] = min(scratch.smallest[part], arrays.classes[part, first + lane])
            for place in range(arrays.line_starts[part, first + lane], arrays.line_starts[part, first + lane + 1]):
                scratch.matrix[signed(arrays.lines[place]) * WIDTH + lane % WIDTH] |= 1 << lane // WIDTH * 4


@inline
def _count(arrays: Arrays, part: int, probe: int, matrix: Array) -> tuple[Lanes, Lanes]:
    """A probe's hits among the two halves of the block."""
    slot, end = (
        arrays.slot_starts[unsigned(part), unsigned(probe)],
        arrays.slot_starts[unsigned(part), unsigned(probe + 1)],
    )
    low = high = filled(0)
    while slot < end:
        both, stop = filled(0), min(slot + _ROUND, end)
        while slot < stop:
            both = add(both, load(matrix, signed(arrays.slots[unsigned(slot)]) * WIDTH))
            slot = opaque(slot + 1)
        low, high = add(low, masked(both, filled(_ROUND))), add(high, shifted(both, filled(4)))
    return low, high


@inline
def _coarse_losses(tables: Array, table: int, shift: int, hits: Lanes) -> Lanes:
    if shift:
        hits = shifted(add(hits, filled((1 << shift) - 1)), filled(shift))
    return look_up(tables, table, least(hits, filled(COARSE - 1)))


@inline
def _compare(arrays: Arrays, place: int, part: int, first: int, batch: int, count: int, scratch: Scratch) -> int:
    """Take the probes that are alive through one comparison of the term at a place. Returns how many are left."""
    term, opens, closes = arrays.terms[place, 0], part == arrays.terms[place, 1], part + 1 == arrays.terms[place, 2]
    caps, shift, smallest = term * arrays.target_caps.shape[1] + first, arrays.shifts[part], scratch.smallest[part]
    kept = 0
    for own in span(scratch.alive, 0, count):
        probe, at = unsigned(batch + own), own * BLOCK
        low, high = _count(arrays, part, batch + own, scratch.matrix)
        table = smallest + arrays.kinds[unsigned(part), probe]
        low, high = _coarse_losses(arrays.tables, table, shift, low), _coarse_losses(arrays.tables, table, shift, high)
        if opens:
            cap = filled(signed(arrays.probe_caps[unsigned(term), probe]))
            low = least(least(low, cap), load(arrays.target_caps, caps))
            high = least(least(high, cap), load(arrays.target_caps, caps + WIDTH))
        else:
            low, high = least(low, load(scratch.losses, at)), least(high, load(scratch.losses, at + WIDTH))
        if not closes:
            store(scratch.losses, at, low), store(scratch.losses, at + WIDTH, high)
            continue
        if place:
            low, high = (
                saturated_sum(low, load(scratch.totals, at)),
                saturated_sum(high, load(scratch.totals, at + WIDTH)),
            )
        else:
            low, high = saturated_sum(low, filled(LOST - 1 - BUDGET)), saturated_sum(high, filled(LOST - 1 - BUDGET))
        store(scratch.totals, at, low), store(scratch.totals, at + WIDTH, high)
        scratch.alive[unsigned(kept)] = own
        kept += not is_full(masked(low, high))
    return kept if closes else count


@inline
def _loss(arrays: Arrays, probe: int, first: int, lane: int, hits: Array) -> int:
    total, row, target = 0, unsigned(probe), unsigned(first + lane)
    for place in range(len(arrays.terms)):
        term = unsigned(arrays.terms[place, 0])
        loss = min(arrays.probe_caps[term, row], arrays.target_caps[term, target])
        for part in range(arrays.terms[place, 1], arrays.terms[place, 2]):
            table = arrays.kinds[unsigned(part), row] + arrays.classes[unsigned(part), target] + COARSE
            loss = min(loss, arrays.tables[unsigned(table + hits[unsigned((part + 1) * BLOCK + lane)])])
        total += signed(loss)
    return total


@inline
def _keep(arrays: Arrays, first: int, size: int, batch: int, own: int, scratch: Scratch, found: int) -> int:
    """Append a probe's targets that stay within the budget by their own tables. Returns the new count."""
    for part in range(len(arrays.shifts)):
        low, high = _count(arrays, part, batch + own, scratch.matrix)
        store(scratch.hits, (part + 1) * BLOCK, low), store(scratch.hits, (part + 1) * BLOCK + WIDTH, high)
    for start in range(0, size, BYTES):
        lanes = ~equal_bytes(scratch.totals, own * BLOCK + start, scratch.hits, 0) & low_bits(min(BYTES, size - start))
        while lanes:
            lane, lanes = start + lowest_bit(lanes), lanes & (lanes - ONE)
            scratch.found[0, unsigned(found)], scratch.found[1, unsigned(found)] = batch + own, first + lane
            found += _loss(arrays, batch + own, first, lane, scratch.hits) <= BUDGET
    return found


@kernel
def _sift(arrays: Arrays, first: int, batch: int, stop: int, scratch: Scratch) -> tuple[int, int]:
    found, size = 0, min(BLOCK, arrays.classes.shape[1] - first)
    _mark(arrays, first, size, scratch)
    while batch < stop and found < _ROOM:
        count = min(_BATCH, stop - batch)
        for own in range(count):
            scratch.alive[own] = own
        for place in range(len(arrays.terms)):
            for part in range(arrays.terms[place, 1], arrays.terms[place, 2] if count else 0):
                count = _compare(arrays, place, part, first, batch, count, scratch)
        for own in span(scratch.alive, 0, count):
            found = _keep(arrays, first, size, batch, own, scratch, found)
        batch += _BATCH
    return min(batch, stop), found
