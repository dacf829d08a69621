"""The end of every compiled search: round the values, decide, sort the partners, and copy them to their place."""

from typing import NamedTuple

import numpy as np

from sparqlink.indexes.kernels.bits import prefetch, span, unsigned
from sparqlink.indexes.kernels.compiler import inline, kernel
from sparqlink.indexes.kernels.heaps import rounded
from sparqlink.indexes.kernels.workspace import Workspace
from sparqlink.indexes.matches import Matches, Table
from sparqlink.measures.arrays import Array, Floats, Positions

_DIGIT_BITS = 11
_PLACE_BITS = 32


class Verdict(NamedTuple):
    """A rounded value makes a pair if it lies from `least` to `most`."""

    least: float
    most: float
    rounds: bool


def settle(
    work: Workspace, count: int, probes: int, verdict: Verdict, probe_rows: Positions, rows: Positions
) -> Matches:
    """Of the first `count` pairs in the workspace, which come probe by probe, those that meet the threshold."""
    lists = np.empty((2, min(probes, count) + 1), np.int64)
    found = Matches(lists[0], lists[1], np.empty(count, np.int32), np.empty(count))
    lefts, kept = _settle(work, count, verdict, probe_rows, rows, np.empty(1 << _DIGIT_BITS, np.int32), found)
    return Matches(found.left[:lefts], found.counts[:lefts], found.right[:kept], found.value[:kept])


@inline
def _round(values: Floats) -> None:
    for place in range(len(values)):
        values[place] = rounded(values[place])


@inline
def _decide(
    work: Workspace, count: int, verdict: Verdict, probe_rows: Positions, rows: Positions, found: Matches
) -> tuple[int, int]:
    """For each pair that is kept, leave a word of its target's row and its place, and its list's number as its left.
    Leaves where each list starts as its count."""
    lists, kept, last = 0, 0, -1
    for place in range(count):
        if verdict.least <= work.value[place] <= verdict.most:
            probe = work.left[place]
            found.left[unsigned(lists)], found.counts[unsigned(lists)] = probe, kept
            lists += probe != last
            work.left[place], last = lists - 1, probe
            work.words[0, unsigned(kept)] = rows[unsigned(work.right[place])] << _PLACE_BITS | place
            kept += 1
    for number in range(lists):
        found.left[number] = probe_rows[found.left[number]]
    return lists, kept


@inline
def _sort_by_digit(words: Array, into: Array, shift: int, ends: Array) -> None:
    """One pass of a radix sort."""
    ends[:], mask = 0, len(ends) - 1
    for word in words:
        ends[unsigned(word >> shift & mask)] += 1
    total = 0
    for digit, size in enumerate(ends):
        ends[digit], total = total, total + size
    for word in words:
        own = unsigned(word >> shift & mask)
        into[unsigned(ends[own])] = word
        ends[own] += 1


@kernel
def _settle(
    work: Workspace, count: int, verdict: Verdict, probe_rows: Positions, rows: Positions, digits: Array, found: Matches
) -> tuple[int, int]:
    """Sorts all pairs by their right, and deals them out in that order to their lists. That takes no comparison, so
    it costs the same for short lists and long."""
    if verdict.rounds:
        _round(span(work.value, 0, count))
    lists, kept = _decide(work, count, verdict, probe_rows, rows, found)
    bits = 1
    while len(rows) >> bits:
        bits += 1
    passes = -(-bits // _DIGIT_BITS)
    width = -(-bits // passes)
    for done in range(passes):
        words, into = span(work.words[done % 2], 0, kept), work.words[1 - done % 2]
        _sort_by_digit(words, into, _PLACE_BITS + done * width, span(digits, 0, 1 << width))
    for word in span(work.words[passes % 2], 0, kept):
        place = unsigned(word & (1 << _PLACE_BITS) - 1)
        own = unsigned(work.left[place])
        end = unsigned(found.counts[own])
        found.right[end], found.value[end] = word >> _PLACE_BITS, work.value[place]
        found.counts[own] += 1
    for number in range(lists - 1, 0, -1):
        found.counts[number] -= found.counts[number - 1]
    return lists, kept


def place(matches: Matches, starts: Positions, table: Table) -> None:
    """As `matches.place`. Values are copied as bits, so that one compiled version serves integers and doubles."""
    left, right, value = table
    bits = matches.value.astype(value.dtype, copy=False).view(np.int64)
    _place(matches.left, matches.counts, matches.right, bits, starts, (left, right, value.view(np.int64)))


@kernel
def _place(rows: Positions, counts: Positions, partners: Array, bits: Array, starts: Positions, table: Table) -> None:
    left, right, value = table
    first, last = 0, len(rows) - 1
    for number, row in enumerate(rows):
        soon = starts[rows[min(number + 4, last)]]
        prefetch(left, soon), prefetch(right, soon), prefetch(value, soon)
        prefetch(starts, rows[min(number + 8, last)])
        start, count = starts[row], counts[number]
        for step in range(count):
            here, there = unsigned(first + step), unsigned(start + step)
            left[there], right[there], value[there] = row, partners[here], bits[here]
        first += count
