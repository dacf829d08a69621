"""The signature filter: a word for each value, with a bit for each feature that it has.

A text's features are its first `a`, its second `a`, and so on; a set's are its tokens. Features may share a bit or have
none, yet a bit that one signature has and another lacks always proves a feature that the other value lacks. So
counting such bits never overstates a difference, and the filter cannot lose a pair.
"""

import heapq

import numpy as np

from sparqlink.indexes.kernels.bits import LANES, ONE, Word, close_lanes, low_bits, lowest_bit
from sparqlink.indexes.kernels.compiler import inline
from sparqlink.indexes.kernels.workspace import EFFORT, Workspace
from sparqlink.measures.arrays import Array, Positions

OCCURRENCES = 32
"""Later occurrences of a symbol are no features."""
_SWEEP_EFFORT = 64


def choose_bits(symbols: Array, lengths: Positions) -> Array:
    """From a sample of texts, the bit of each symbol's nth occurrence.

    A bit tells most when half of the texts have it. So the features nearest to that come first, each taking the bit
    that is set least often so far, and a feature that nearly every text has, as in a shared prefix, gets none.
    """
    cells, counts = np.unique(np.repeat(np.arange(len(lengths)), lengths) * 256 + symbols, return_counts=True)
    exactly = np.zeros((256, OCCURRENCES + 1))
    np.add.at(exactly, (cells % 256, np.minimum(counts, OCCURRENCES) - 1), 1 / max(len(lengths), 1))
    shares = exactly[:, ::-1].cumsum(axis=1)[:, ::-1].ravel()
    bits = np.zeros((256, OCCURRENCES + 1), np.uint64)
    bits[:, 0] = np.where(shares[:: OCCURRENCES + 1] > 0, 0, ONE << np.arange(256, dtype=np.uint64) % np.uint64(64))
    features = np.flatnonzero((shares > 0) & (shares < 0.9))
    loads = [(0.0, bit) for bit in reversed(range(64))]
    heapq.heapify(loads)
    for feature in features[np.argsort(np.abs(shares[features] - 0.5), kind="stable")].tolist():
        load, bit = loads[0]
        if load > 0.5:
            break
        bits.flat[feature] = 1 << bit
        heapq.heapreplace(loads, (load + shares[feature], bit))
    return bits


@inline
def sweep(signatures: Array, start: int, stop: int, probe: Word, differences: int, work: Workspace, count: int) -> int:
    """Append to `work.right` the places from `start` to `stop` whose value may differ from the probe in at most
    so many features. Returns the new count."""
    work.tally[EFFORT] += _SWEEP_EFFORT + stop - start
    while True:  # an empty range is tested too: that costs less than a branch that cannot be predicted
        lanes = close_lanes(signatures, start, probe, differences)
        if lanes:
            lanes &= low_bits(stop - start)
            while lanes:
                work.right[count] = start + lowest_bit(lanes)
                count += 1
                lanes &= lanes - ONE
        start += LANES
        if start >= stop:
            return count
