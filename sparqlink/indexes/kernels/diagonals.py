"""The Levenshtein distances of many short pairs at once, by how far each diagonal of their tables can be followed.

With e edits, a diagonal is reached one column beyond where e - 1 edits took it or its lower neighbour, or as far as
they took its upper one, and is then followed for as long as the symbols agree (Ukkonen). Columns are bits of a word, so
all that takes a few operations without a branch, which the compiler applies to a vector of pairs. What lies around a
text does no harm: no cell of the table depends on later symbols, and diagonal d is entered only at column d.
"""

from typing import NamedTuple

import numpy as np

from sparqlink.indexes.kernels.bits import BYTES, Word, equal_bytes, unsigned
from sparqlink.indexes.kernels.compiler import inline
from sparqlink.measures.arrays import Array

PAIRS = 128
LONGEST = BYTES - 1
MOST_EDITS = 6
_MAIN = MOST_EDITS + 1
"""The place of the main diagonal."""


class Diagonals(NamedTuple):
    agree: Array
    """For each diagonal and pair, the columns that an agreeing symbol leads to."""
    reached: Array
    """For each number of edits (from -1), diagonal and pair, the columns up to the furthest one reached."""
    corners: Array
    """For each pair, the diagonal and the column in which its table ends."""
    close: Array


def new_diagonals() -> Diagonals:
    shape = 2 * _MAIN + 1, PAIRS
    agree, reached = np.empty(shape, np.uint32), np.zeros((MOST_EDITS + 2, *shape), np.uint32)
    return Diagonals(agree, reached, np.empty((PAIRS, 2), np.uint32), np.empty(PAIRS, np.uint32))


@inline
def agreement(a: Array, b: Array, diagonal: int) -> Word:
    """A bit for each of the first symbols of `b` that equals the one `diagonal` places earlier in `a`."""
    return equal_bytes(a, -diagonal, b, 0)


@inline
def enter(diagonals: Diagonals, pair: int, a: Array, b: Array, edits: int) -> None:
    diagonals.corners[unsigned(pair), 0], diagonals.corners[unsigned(pair), 1] = _MAIN + len(b) - len(a), len(b)
    for diagonal in range(-edits, edits + 1):
        diagonals.agree[unsigned(_MAIN + diagonal), unsigned(pair)] = agreement(a, b, diagonal) << 1


@inline
def follow(diagonals: Diagonals, edits: int) -> None:
    for spent in range(edits + 1):
        before, now, start = diagonals.reached[spent], diagonals.reached[spent + 1], np.uint32(spent == 0)
        for diagonal in range(_MAIN - spent, _MAIN + spent + 1):
            lower, same, upper = before[diagonal - 1], before[diagonal], before[diagonal + 1]
            agree, reached = diagonals.agree[diagonal], now[diagonal]
            for pair in range(PAIRS):
                stepped = lower[pair] | same[pair]
                columns = np.uint32(start | stepped | stepped << np.uint32(1) | upper[pair] | agree[pair])
                reached[pair] = columns & ~(columns + np.uint32(1))  # up to the first gap


@inline
def within(diagonals: Diagonals, pair: Word, edits: int) -> bool:
    """Whether so many edits reach the corner of the pair's table."""
    diagonal, column = diagonals.corners[pair, 0], diagonals.corners[pair, 1]
    return bool(diagonals.reached[unsigned(edits + 1), diagonal, pair] >> column & 1)


@inline
def list_close(diagonals: Diagonals, pairs: int, edits: int) -> int:
    """Leave in `close` the pairs that are within so many edits. Returns their number."""
    count = 0
    for pair in range(pairs):
        diagonals.close[unsigned(count)] = pair
        count += within(diagonals, unsigned(pair), edits)
    return count


@inline
def distance_of(diagonals: Diagonals, pair: Word, edits: int) -> int:
    """Of a pair that is within `edits`."""
    distance = edits
    for fewer in range(edits):
        distance -= within(diagonals, pair, fewer)
    return distance
