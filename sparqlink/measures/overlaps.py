"""The weight of the tokens that texts share, for listed pairs or for all pairs, in NumPy."""

import threading
from collections.abc import Callable, Collection, Sequence
from itertools import islice, pairwise, repeat

import numpy as np

from sparqlink.measures.arrays import Array, Positions, distinct, offsets, ranges, run_starts, sort_order
from sparqlink.measures.literals import Values
from sparqlink.measures.tokens import Vocabulary, token_sets

Weigh = Callable[[Collection[str]], Positions]
"""From tokens to what each adds to the size of a set, and to an overlap."""

_TOKENS_AT_ONCE = 1 << 17


def weigh_equally(tokens: Collection[str]) -> Positions:
    return np.ones(len(tokens), np.int64)


def numbers_in(vocabulary: Vocabulary, tokens: Collection[str]) -> Positions:
    """The number of each token, or -1 for one that the vocabulary lacks."""
    return np.fromiter(map(vocabulary.get, tokens, repeat(-1)), np.int64, len(tokens))


def _parts(counts: Positions) -> list[slice]:
    """Consecutive parts whose counts add up to about what is handled at once."""
    return [slice(*ends) for ends in pairwise(run_starts(offsets(counts)[:-1] // _TOKENS_AT_ONCE).tolist())]


class Overlaps:
    """Some texts as an inverted file: for each token, the texts that hold it."""

    def __init__(self, texts: Sequence[str], tokenizer: str, weigh: Weigh = weigh_equally) -> None:
        self.tokenizer, self.weigh, self.vocabulary = tokenizer, weigh, Vocabulary()
        sets = token_sets(texts, tokenizer, self.vocabulary)
        self.sizes = sets.totals(weigh(self.vocabulary))
        self.holders = sets.owners()[sort_order(sets.members)]
        self.counts = np.bincount(sets.members, minlength=len(self.vocabulary) + 1)  # the last is that of token -1
        self.starts = offsets(self.counts)[:-1]

    def with_all(self, texts: Sequence[str]) -> tuple[Array, Array, Array]:
        """A matrix of overlaps with a row for each of these texts, a column of their sizes, and a row of the others."""
        own = Vocabulary()
        sets = token_sets(texts, self.tokenizer, own)
        weights, tokens, rows = self.weigh(own), numbers_in(self.vocabulary, own)[sets.members], sets.owners()
        shared = np.zeros((len(texts), len(self.sizes)))
        for part in _parts(self.counts[tokens]):
            counts = self.counts[tokens[part]]
            cells = (
                np.repeat(rows[part] * len(self.sizes), counts)
                + self.holders[ranges(self.starts[tokens[part]], counts)]
            )
            np.add.at(shared.ravel(), cells, np.repeat(weights[sets.members[part]].astype(np.float64), counts))
        return shared, sets.totals(weights)[:, None], self.sizes


class ListedOverlaps:
    """Two sides of texts, each cut into tokens when it is first asked for. Threads may share it."""

    def __init__(
        self, left: Values, right: Values, clean: Callable[[list[str]], list[str]], tokenizer: str, weigh: Weigh
    ) -> None:
        self.sides, self.clean, self.tokenizer, self.weigh = (left, right), clean, tokenizer, weigh
        self.vocabulary, self.weights = Vocabulary(), np.empty(0, np.int64)
        self.members, self.used = np.empty(0, np.int32), 0
        self.spans = [np.zeros((3, len(side)), np.int64) for side in self.sides]
        """For each text, where its members start, how many they are, and its size."""
        self.known = [np.zeros(len(side), np.bool_) for side in self.sides]
        self.lock = threading.Lock()

    def of(self, i: Positions, j: Positions) -> tuple[Array, Array, Array]:
        """For each pair its overlap, the size on the left, and the size on the right."""
        with self.lock:
            a, b = self._spans(0, i), self._spans(1, j)
        shared = np.empty(len(i))
        for part in _parts(a[1] + b[1] + 1):
            pairs = np.arange(part.stop - part.start) << 32
            keys = np.concatenate(
                [np.repeat(pairs, n[part]) | self.members[ranges(at[part], n[part])] for at, n, _ in (a, b)]
            )
            keys.sort()
            twice = keys[1:][keys[1:] == keys[:-1]]
            shared[part] = np.bincount(twice >> 32, self.weights[twice & 0xFFFFFFFF], len(pairs))
        return shared, a[2], b[2]

    def _spans(self, side: int, positions: Positions) -> Positions:
        new = distinct(positions[~self.known[side][positions]])
        if len(new):
            numbered = len(self.vocabulary)
            sets = token_sets(self.clean(self.sides[side][new].tolist()), self.tokenizer, self.vocabulary)
            latest = list(islice(reversed(self.vocabulary), len(self.vocabulary) - numbered))[::-1]
            self.weights = _extended(self.weights, numbered, self.weigh(latest))
            self.members = _extended(self.members, self.used, sets.members)
            self.spans[side][:, new] = sets.starts[:-1] + self.used, np.diff(sets.starts), sets.totals(self.weights)
            self.known[side][new], self.used = True, self.used + len(sets.members)
        return self.spans[side].take(positions, axis=1)


def _extended(array: Array, used: int, more: Array) -> Array:
    if used + len(more) > len(array):
        array = np.concatenate([array[:used], np.empty(used + len(more), array.dtype)])
    array[used : used + len(more)] = more
    return array
