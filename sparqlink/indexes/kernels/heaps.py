"""The k best pairs of each probe so far, as bounded heaps with the worst pair on top."""

from typing import NamedTuple

import numpy as np

from sparqlink.indexes.kernels.bits import signed, unsigned
from sparqlink.indexes.kernels.compiler import inline, kernel
from sparqlink.indexes.matches import Matches
from sparqlink.measures.arrays import Array, Floats, Positions, ranges
from sparqlink.measures.rounding import COARSE, round_fine

_round_fine = inline(round_fine)


class Heaps(NamedTuple):
    """Each probe has a slot of k places. They are filled in any order, and become a heap when all are taken."""

    costs: Floats
    rows: Array
    counts: Positions
    worst: Floats
    """The highest cost that can still enter each slot. It never rises, so what it rules out stays ruled out."""
    k: int


def new_heaps(slots: int, k: int, most: float) -> Heaps:
    return Heaps(np.empty(slots * k), np.empty(slots * k, np.int32), np.zeros(slots, np.int64), np.full(slots, most), k)


def matches_in(heaps: Heaps, slots: Positions, left: Positions) -> Matches:
    """The pairs in these slots, whose probes have the positions `left`. No value is negative, whatever its cost."""
    counts = heaps.counts[slots]
    is_whole = counts.sum() == len(heaps.counts) * heaps.k
    places = slice(len(slots) * heaps.k) if is_whole else ranges(slots * heaps.k, counts)
    return Matches(left[counts > 0], counts[counts > 0], heaps.rows[places], np.abs(heaps.costs[places]))


@inline
def rounded(value: float) -> float:
    """`round12`."""
    return float(_round_fine(value)) if abs(value) < COARSE else value


@inline
def _comes_later(cost: float, row: int, other_cost: float, other_row: int) -> bool:
    return (cost > other_cost) | ((cost == other_cost) & (row > other_row))


@inline
def _sift_down(costs: Floats, rows: Array, top: int, size: int, place: int, cost: float, row: int) -> None:
    """Put a pair at `place` in the heap that begins at `top`, or as far below as it belongs."""
    while 2 * place + 1 < size:
        child = 2 * place + 1
        one, other = unsigned(top + child), unsigned(top + min(child + 1, size - 1))
        child += _comes_later(costs[other], rows[other], costs[one], rows[one])
        later = unsigned(top + child)
        if not _comes_later(costs[later], rows[later], cost, row):
            break
        costs[unsigned(top + place)], rows[unsigned(top + place)] = costs[later], rows[later]
        place = child
    costs[unsigned(top + place)], rows[unsigned(top + place)] = cost, row


@inline
def _heapify(costs: Floats, rows: Array, top: int, size: int) -> None:
    for place in range(size // 2 - 1, -1, -1):
        _sift_down(costs, rows, top, size, place, costs[unsigned(top + place)], signed(rows[unsigned(top + place)]))


@inline
def admits(heaps: Heaps, slot: int, cost: float, row: int) -> bool:
    """Whether `offer` would keep this pair."""
    worst = heaps.worst[unsigned(slot)]
    if cost != worst:
        return bool(cost < worst)
    return bool(heaps.counts[unsigned(slot)] < heaps.k or row < heaps.rows[unsigned(slot * heaps.k)])


@inline
def offer(heaps: Heaps, slot: int, cost: float, row: int) -> None:
    """Keep a pair if it is among the k best so far. Each pair may be offered once."""
    if not admits(heaps, slot, cost, row):
        return
    top, count = slot * heaps.k, heaps.counts[unsigned(slot)]
    if count == heaps.k:
        _sift_down(heaps.costs, heaps.rows, top, count, 0, cost, row)
    else:
        heaps.costs[unsigned(top + count)], heaps.rows[unsigned(top + count)] = cost, row
        heaps.counts[unsigned(slot)] = count + 1
        if count + 1 < heaps.k:
            return
        _heapify(heaps.costs, heaps.rows, top, heaps.k)
    heaps.worst[unsigned(slot)] = heaps.costs[unsigned(top)]


@kernel
def sort_best_first(heaps: Heaps) -> None:
    costs, rows = heaps.costs, heaps.rows
    for slot, count in enumerate(heaps.counts):
        top = slot * heaps.k
        if count < heaps.k:
            _heapify(costs, rows, top, count)
        for size in range(count - 1, 0, -1):
            cost, row = costs[top + size], signed(rows[top + size])
            costs[top + size], rows[top + size] = costs[top], rows[top]
            _sift_down(costs, rows, top, size, 0, cost, row)
