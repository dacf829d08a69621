"""`bounded`: find candidates with the index of a simpler measure, and verify them."""

from collections.abc import Callable
from itertools import chain

import numpy as np

from sparqlink.indexes.index import Index, Indexing
from sparqlink.indexes.matches import Matches
from sparqlink.indexes.steps import Found, Step
from sparqlink.measures import MEASURES, Measure, Values
from sparqlink.measures.arrays import Positions, distinct, lengths, offsets, ranges, sort_order
from sparqlink.measures.bounded import BoundedMeasure
from sparqlink.measures.tokens import Vocabulary

_PROBES = 256
_CANDIDATES = 200_000
"""A step takes at most so many probes, and only as many of them as have about so many candidates."""


class Bounded(Index):
    """The measure gives each value keys, and a bound that two keys of any matching pair meet. So no pair is lost."""

    name = "bounded"

    def __init__(self, indexing: Indexing, build: Callable[[Measure, Values, float], Index]) -> None:
        super().__init__(indexing)
        assert isinstance(self.measure, BoundedMeasure)
        self.keys_of = self.measure.keys
        keys, numbers, owners = _numbered(self.keys_of(self.values, self.threshold, probing=False))
        self.holders, self.counts = owners[sort_order(numbers)], np.bincount(numbers, minlength=len(keys))
        self.starts = offsets(self.counts)
        name, bound = self.measure.bound(self.threshold)
        self.inner = build(MEASURES[name], keys, bound)

    def prepare(self, values: Values) -> Step:
        own_keys = self.keys_of(values, self.threshold, probing=True)
        score = self.measure.score_pairs(values, self.values, self.parameter)

        def step(start: int, stop: int) -> Found:
            size = min(stop - start, _PROBES)
            keys, numbers, owners = _numbered(own_keys[start : start + size])
            found = [np.stack(batch[:2]) for batch in self.inner.search(keys, threads=1)]
            asked, near = np.concatenate([np.empty((2, 0), np.int64), *found], axis=1)
            counts = np.bincount(asked, minlength=len(keys))
            near = near[sort_order(asked)][ranges(offsets(counts)[numbers], counts[numbers])]
            owners = np.repeat(owners, counts[numbers])
            size = int(np.searchsorted(offsets(np.bincount(owners, self.counts[near], size))[:-1], _CANDIDATES))
            owners, near = owners[owners < size], near[owners < size]
            holders = self.holders[ranges(self.starts[near], self.counts[near])]
            pairs = distinct(np.repeat(owners + start, self.counts[near]) << 32 | holders)
            left, right = pairs >> 32, pairs & 0xFFFFFFFF
            kept = self.measure.meets(value := score(left, right), self.threshold)
            return Found(Matches.of(left[kept], right[kept], value[kept]), size, len(pairs))

        return step


def _numbered(keys: list[list[str]]) -> tuple[Values, Positions, Positions]:
    """Give the distinct keys, and for each occurrence of one its number and the value that has it."""
    vocabulary = Vocabulary()
    numbers = np.fromiter(map(vocabulary.__getitem__, chain.from_iterable(keys)), np.int64)
    return np.array(list(vocabulary), object), numbers, np.repeat(np.arange(len(keys)), lengths(keys))
