"""Measures without a kernel of their own, which the index of a simpler measure serves without losing a pair."""

import re
from abc import abstractmethod
from collections import Counter
from dataclasses import dataclass
from functools import cache
from itertools import chain

import numpy as np
from rapidfuzz.distance import JaroWinkler, Levenshtein
from rapidfuzz.process import cpdist

from sparqlink.measures.arrays import Floats, Positions, lengths
from sparqlink.measures.cleaners import plain, plain_texts
from sparqlink.measures.literals import Values
from sparqlink.measures.measure import SLACK, Scorer
from sparqlink.measures.spellings import address
from sparqlink.measures.strings import CharacterMeasure, TextMeasure
from sparqlink.measures.tokens import Vocabulary

_TITLES = frozenset({"mr", "mrs", "ms", "miss", "mx", "dr", "prof"})
_MOST_WORDS = 8
_NICKNAME, _INITIAL, _LEAST_SPELLING = 0.9, 0.8, 0.8
"""What two words of a name score if one is short for the other, and the least Jaro-Winkler similarity that counts."""

_UNIT = re.compile(r"\bunit (\w+)")
_ORDINAL = re.compile(r"\d+(st|nd|rd|th)")
_DIRECTIONS = frozenset({"n", "s", "e", "w", "ne", "nw", "se", "sw"})
_OTHER_DOOR = 0.4
"""What is left of the similarity of two addresses that name different houses or flats."""


@dataclass(frozen=True, kw_only=True)
class BoundedMeasure(TextMeasure):
    """Two texts can meet a threshold only if a key of each meets the bound, which is another measure's threshold."""

    @abstractmethod
    def bound(self, threshold: float) -> tuple[str, float]:
        """Give the name of the other measure, and its threshold."""

    @abstractmethod
    def keys(self, texts: Values, threshold: float, *, probing: bool) -> list[list[str]]:
        """Give the keys under which each text is indexed, or with `probing` those by which it searches."""


@dataclass(frozen=True, kw_only=True)
class Damerau(CharacterMeasure, BoundedMeasure):
    """The optimal string alignment distance. Levenshtein's counts a swap twice, so it is at most twice as large."""

    def bound(self, threshold: float) -> tuple[str, float]:
        return "levenshtein", 2 * int(min(threshold, 2**29))

    def keys(self, texts: Values, threshold: float, *, probing: bool) -> list[list[str]]:
        return [[text] for text in texts]


@dataclass(frozen=True, kw_only=True)
class NameSimilarity(BoundedMeasure):
    """The words of two names are paired off, the most alike first, and their scores are averaged."""

    def compare(self, left: str, right: str, parameter: None) -> float:
        a, b = sorted(_name_words(plain(text)) for text in (left, right))
        scored = [(_word_score(x, y), i, j) for i, x in enumerate(a) for j, y in enumerate(b)]
        total = 0.0
        while scored:
            score, i, j = max(scored, key=lambda each: each[0])
            total += score
            scored = [each for each in scored if each[1] != i and each[2] != j]
        return total / _divisor(len(a), len(b)) if total else 0.0

    def compare_pairs(self, left: Values, right: Values, parameter: None) -> Scorer:
        whole, asked = cache(lambda: _Names([*left.tolist(), *right.tolist()])), 0

        def compare(i: Positions, j: Positions) -> Floats:
            """Split only the names that are asked for, until splitting all of them once would have been quicker."""
            nonlocal asked
            if (asked := asked + len(i)) > len(left) + len(right):
                return whole().compare(i, len(left) + j)
            (rows, i), (columns, j) = (np.unique(each, return_inverse=True) for each in (i, j))
            return _Names([*left[rows].tolist(), *right[columns].tolist()]).compare(i, len(rows) + j)

        return compare

    def bound(self, threshold: float) -> tuple[str, float]:
        """Two words score only if their spelling is so alike, or one searches for the other by a key."""
        return "jaroWinkler", _LEAST_SPELLING - SLACK

    def keys(self, texts: Values, threshold: float, *, probing: bool) -> list[list[str]]:
        """A name must find partners for so many of its words, that one of its rarest few is among them.

        A word searches for itself, its nicknames and its initial. An initial searches for the mark `jjjjj`, which each
        word with that first letter leaves. It is so long that the key `j` does not find it.
        """
        names = list(map(_name_words, plain_texts(texts.tolist())))
        if not probing:
            return [[*name, *(word[0] * 5 for word in name)] for name in names]
        counts = Counter(chain.from_iterable(names))

        def keys(name: tuple[str, ...]) -> list[str]:
            size = len(name)
            needed = next((n for n in range(1, size) if n / _divisor(n, size) >= threshold - SLACK), size)
            rarest = sorted(name, key=lambda word: (len(word) == 1, counts[word]))[: size - needed + 1]
            return [key for w in rarest for key in (w, w[0] if w[1:] else w * 5, *nicknames().get(w, ()))]

        return list(map(keys, names))

    def pair_cost(self, values: Values) -> float:
        return 100.0


@cache
def nicknames() -> dict[str, frozenset[str]]:
    """Give for each English given name those that are short for it, or that it is short for."""
    from nicknames import NickNamer

    namer = NickNamer()
    names = {*namer.nickname_lookup, *namer.canonical_lookup}
    return {name: frozenset(namer.nicknames_of(name) | namer.canonicals_of(name)) for name in names}


def _name_words(name: str) -> tuple[str, ...]:
    words = name.split()
    return tuple(sorted(([word for word in words if word not in _TITLES] or words)[:_MOST_WORDS]))


def _divisor(size: int, other: int) -> float:
    """A word that only the longer name has counts a quarter, or a half beside a name of one word."""
    least = min(size, other)
    return least + abs(size - other) / (2 if least == 1 else 4)


def _word_score(a: str, b: str) -> float:
    if len(a) == 1 or len(b) == 1:
        return 1.0 if a == b else _INITIAL * (a[0] == b[0])
    spelling = JaroWinkler.similarity(a, b)
    return max(spelling * (spelling >= _LEAST_SPELLING), _NICKNAME * (b in nicknames().get(a, ())))


class _Names:
    """Some texts as names, each of which is a row of its words' numbers."""

    def __init__(self, texts: list[str]) -> None:
        found, vocabulary = list(map(_name_words, plain_texts(texts))), Vocabulary()
        names = sorted(set(found))
        self.numbers = np.fromiter(map({name: at for at, name in enumerate(names)}.__getitem__, found), np.int64)
        self.sizes, self.members = lengths(names), np.zeros((len(names), _MOST_WORDS), np.int64)
        self.members[np.arange(_MOST_WORDS) < self.sizes[:, None]] = [vocabulary[w] for name in names for w in name]
        self.words, self.initial = np.array(list(vocabulary), object), lengths(vocabulary) == 1
        self.letters = np.array([ord(word[0]) for word in vocabulary])
        related = ((at, other) for word, at in vocabulary.items() for other in nicknames().get(word, ()))
        self.short = np.array([at << 32 | vocabulary[other] for at, other in related if other in vocabulary], np.int64)

    def compare(self, i: Positions, j: Positions) -> Floats:
        """Compare listed pairs of texts. Those with the same numbers of words are paired off together, on one array."""
        sizes, members = self.sizes, self.members
        left, right = np.minimum(self.numbers[i], self.numbers[j]), np.maximum(self.numbers[i], self.numbers[j])
        values, shapes = np.zeros(len(left)), sizes[left] * (_MOST_WORDS + 1) + sizes[right]
        for shape in np.unique(shapes[(sizes[left] > 0) & (sizes[right] > 0)]).tolist():
            (m, n), rows = divmod(shape, _MOST_WORDS + 1), np.flatnonzero(shapes == shape)
            codes, places = np.unique(members[left[rows], :m, None] << 32 | members[right[rows], None, :n], False, True)
            grid = self._word_scores(codes)[places].reshape(-1, m, n)
            each, total = np.arange(len(rows)), np.zeros(len(rows))
            for _ in range(min(m, n)):
                a, b = np.divmod(grid.reshape(len(rows), -1).argmax(axis=1), n)
                total += grid[each, a, b]
                grid[each, a] = grid[each, :, b] = 0
            values[rows] = total / _divisor(m, n)
        return values

    def _word_scores(self, codes: Positions) -> Floats:
        a, b, words = codes >> 32, codes & 0xFFFFFFFF, self.words
        spelling = cpdist(words[a].tolist(), words[b].tolist(), scorer=JaroWinkler.similarity, dtype=np.float64)
        scores = np.maximum(spelling * (spelling >= _LEAST_SPELLING), _NICKNAME * np.isin(codes, self.short))
        by_initial = (self.initial[a] | self.initial[b]) & (a != b)
        return np.asarray(np.where(by_initial, _INITIAL * (self.letters[a] == self.letters[b]), scores))


@dataclass(frozen=True, kw_only=True)
class AddressSimilarity(BoundedMeasure):
    """The edit similarity of two addresses in one spelling and order, lowered if they name different doors."""

    def compare(self, left: str, right: str, parameter: None) -> float:
        (a, *ours), (b, *theirs) = _address_parts(left), _address_parts(right)
        differ = any(x and y and x != y for x, y in zip(ours, theirs, strict=True))
        return Levenshtein.normalized_similarity(a, b) * (_OTHER_DOOR if differ else 1.0) if a and b else 0.0

    def compare_pairs(self, left: Values, right: Values, parameter: None) -> Scorer:
        parts = cache(_address_parts)

        def read(texts: Values, positions: Positions) -> Values:
            used, places = np.unique(positions, return_inverse=True)
            return np.array(list(map(parts, texts[used].tolist())), object).reshape(-1, 5)[places]

        def compare(i: Positions, j: Positions) -> Floats:
            a, b = read(left, i), read(right, j)
            both = (a != "") & (b != "")
            differ = (both & (a != b))[:, 1:].any(axis=1)
            scorer = Levenshtein.normalized_similarity
            values = cpdist(a[:, 0].tolist(), b[:, 0].tolist(), scorer=scorer, dtype=np.float64)
            return np.asarray(values * np.where(differ, _OTHER_DOOR, 1.0) * both[:, 0])

        return compare

    def bound(self, threshold: float) -> tuple[str, float]:
        return "levenshteinSimilarity", threshold - SLACK

    def keys(self, texts: Values, threshold: float, *, probing: bool) -> list[list[str]]:
        return [[_address_parts(text)[0]] for text in texts]

    def pair_cost(self, values: Values) -> float:
        return 40.0


def _address_parts(text: str) -> tuple[str, str, str, str, str]:
    """Give the address with its house first and its unit last; and its house, unit, numbered street and direction."""
    spelled = address(text)
    unit = found[1] if (found := _UNIT.search(spelled)) else ""
    words = _UNIT.sub("", spelled, 1).split()
    street = next((word for word in words if _ORDINAL.fullmatch(word)), "")
    house = next((word for word in words if word[0].isdigit() and not _ORDINAL.fullmatch(word)), "")
    direction = next((word for word in words if word in _DIRECTIONS), "")
    words.sort(key=lambda word: word != house)
    return " ".join([*words, unit] if unit else words), house, unit, street, direction
