"""The kernel of `indexes.sieve`.

A block's matrix has a line for each feature, and in it half a byte for each target: 1 if the target has the feature.
Adding up a probe's lines counts its hits among all 256 targets at once. The first half of the targets has the lower
halves of the bytes. A target that stays within the budget by the block's tables is looked up again in its own.
"""

from typing import NamedTuple

import numpy as np

from sparqlink.indexes.kernels.bits import ONE, equal_bytes, low_bits, lowest_bit, opaque, signed, unsigned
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
from sparqlink.indexes.sieve import BLOCK, BUDGET, COARSE, LOST, Arrays
from sparqlink.measures.arrays import Array, Positions

_ROOM = 1 << 16
_ROUND = 15
"""Half a byte counts this far."""


class Scratch(NamedTuple):
    matrix: Array
    smallest: Positions
    """For each comparison, the first class of the block's targets. Its coarse tables hold for all later classes."""
    hits: Array
    """For each comparison and target."""
    totals: Array
    """Each target's loss so far, and then as many bytes of `LOST`."""
    found: Array


def sift(arrays: Arrays, block: int, start: int, stop: int) -> tuple[int, Array, Array]:
    memory, count = np.zeros((arrays.height + 1) * WIDTH, np.uint8), len(arrays.shifts)
    matrix = memory[-memory.ctypes.data % WIDTH :]  # aligned with the lines of the cache
    hits, totals = np.empty(count * BLOCK, np.uint8), np.full(2 * BLOCK, LOST, np.uint8)
    scratch = Scratch(matrix, np.empty(count, np.int64), hits, totals, np.empty((2, _ROOM + BLOCK), np.int32))
    reached, found = _sift(arrays, block * BLOCK, start, stop, scratch)
    return reached, scratch.found[0, :found], scratch.found[1, :found]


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
def _any_left(arrays: Arrays, first: int, probe: int, scratch: Scratch) -> bool:
    """Whether some target may be within the budget. Totals start so high that they reach `LOST` when they pass it."""
    low = high = filled(LOST - 1 - BUDGET)
    for place in range(len(arrays.terms)):
        term = unsigned(arrays.terms[place, 0])
        cap, caps = filled(signed(arrays.probe_caps[term, unsigned(probe)])), signed(term) * arrays.target_caps.shape[1]
        low_loss = least(cap, load(arrays.target_caps, caps + first))
        high_loss = least(cap, load(arrays.target_caps, caps + first + WIDTH))
        for part in range(arrays.terms[place, 1], arrays.terms[place, 2]):
            low_hits, high_hits = _count(arrays, part, probe, scratch.matrix)
            store(scratch.hits, part * BLOCK, low_hits), store(scratch.hits, part * BLOCK + WIDTH, high_hits)
            table = scratch.smallest[unsigned(part)] + arrays.kinds[unsigned(part), unsigned(probe)]
            shift = arrays.shifts[unsigned(part)]
            low_loss = least(low_loss, _coarse_losses(arrays.tables, table, shift, low_hits))
            high_loss = least(high_loss, _coarse_losses(arrays.tables, table, shift, high_hits))
        low, high = saturated_sum(low, low_loss), saturated_sum(high, high_loss)
        if is_full(masked(low, high)):
            return False
    store(scratch.totals, 0, low), store(scratch.totals, WIDTH, high)
    return True


@inline
def _loss(arrays: Arrays, probe: int, first: int, lane: int, hits: Array) -> int:
    total, row, target = 0, unsigned(probe), unsigned(first + lane)
    for place in range(len(arrays.terms)):
        term = unsigned(arrays.terms[place, 0])
        loss = min(arrays.probe_caps[term, row], arrays.target_caps[term, target])
        for part in range(arrays.terms[place, 1], arrays.terms[place, 2]):
            table = arrays.kinds[unsigned(part), row] + arrays.classes[unsigned(part), target] + COARSE
            loss = min(loss, arrays.tables[unsigned(table + hits[unsigned(part * BLOCK + lane)])])
        total += signed(loss)
    return total


@kernel
def _sift(arrays: Arrays, first: int, probe: int, stop: int, scratch: Scratch) -> tuple[int, int]:
    count, size = 0, min(BLOCK, arrays.classes.shape[1] - first)
    _mark(arrays, first, size, scratch)
    while probe < stop and count < _ROOM:
        if _any_left(arrays, first, probe, scratch):
            for start in range(0, size, 32):
                lanes = ~equal_bytes(scratch.totals, start, scratch.totals, BLOCK) & low_bits(min(32, size - start))
                while lanes:
                    lane, lanes = start + lowest_bit(lanes), lanes & (lanes - ONE)
                    scratch.found[0, unsigned(count)], scratch.found[1, unsigned(count)] = probe, first + lane
                    count += _loss(arrays, probe, first, lane, scratch.hits) <= BUDGET
        probe += 1
    return probe, count
