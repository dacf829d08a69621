"""Names for the kinds of array, and the ragged-array idioms that NumPy lacks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Positions = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Array = NDArray[Any]


def lengths(rows: Any) -> Positions:
    return np.fromiter(map(len, rows), np.int64, len(rows))


def offsets(counts: Array) -> Positions:
    """Where each of consecutive runs of these lengths starts, and where the last one ends."""
    starts = np.zeros(len(counts) + 1, dtype=np.int64)
    np.cumsum(counts, out=starts[1:])
    return starts


def run_starts(values: Array) -> Positions:
    """Where each run of equal values starts, and where the last one ends."""
    changes = np.ones(len(values) + 1, dtype=bool)
    np.not_equal(values[1:], values[:-1], out=changes[1:-1])
    return changes.nonzero()[0]


def ranges(starts: Array, counts: Array) -> Positions:
    """`arange(start, start + count)` for each start and count, end to end."""
    ends = offsets(counts)
    places: Positions = np.repeat(starts - ends[:-1], counts)
    places += np.arange(ends[-1])
    return places


def sort_order(keys: Array) -> Positions:
    """A stable argsort of integers that are not negative.

    Where key and position fit one word, sorting those words is several times faster than `argsort`.
    """
    bits = len(keys).bit_length()
    if len(keys) < 64 or int(keys.max()).bit_length() + bits > 63:
        return np.argsort(keys, kind="stable")
    words = np.left_shift(keys, bits, dtype=np.int64)
    words |= np.arange(len(keys))
    words.sort()
    words &= (1 << bits) - 1
    return words


def distinct(keys: Array) -> Array:
    """`numpy.unique`, which is several times slower. Sorts its argument."""
    keys.sort()
    firsts = np.ones(len(keys), np.bool_)
    np.not_equal(keys[1:], keys[:-1], out=firsts[1:])
    return keys.compress(firsts)


def mix(words: Array) -> Array:
    """Scramble 64-bit words by the finalizer of SplitMix64, after which sums of different words do not coincide."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(words ^ (words >> np.uint64(31)))
