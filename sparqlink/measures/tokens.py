"""Cutting a text, or a column of texts, into the tokens that the set measures count."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import chain, count, pairwise
from typing import Any, NamedTuple
from unicodedata import category

import numpy as np

from sparqlink.measures.arrays import Array, Positions, distinct, lengths, offsets, ranges, run_starts, sort_order

GRAM_LENGTHS = {f"{q}grams": q for q in range(1, 10)}
TOKENIZERS = ("words", "word3grams", "limes", *GRAM_LENGTHS)
_CHUNK_CHARACTERS = 1 << 16
_CHUNK_OF_WORDS = 1 << 23
_WORTH_LOADING_ARROW = 1 << 21
_TABLE_BITS = 21
"""Grams of at most so many bits, such as three ASCII characters, are looked up in an array."""
_FEW_CHARACTERS = 400
"""So few are cut faster one text at a time."""


class Vocabulary(defaultdict[str, int]):
    """Numbers tokens as they are first seen."""

    def __init__(self) -> None:
        super().__init__(count().__next__)

    @cached_property
    def short_grams(self) -> Array:
        """For each gram of few bits that has been seen, one more than its number. All have the same length."""
        return np.zeros(1 << _TABLE_BITS, np.int32)


class _SeparatorsToSpaces(dict[int, int]):
    """Letters, marks and digits make words; `\\w` would leave the marks out and take the underscore in."""

    def __missing__(self, code: int) -> int:
        return self.setdefault(code, code if category(chr(code))[0] in "LMN" else ord(" "))


_SEPARATORS = {"words": _SeparatorsToSpaces(), "limes": str.maketrans("\t.,?!", "     ")}


def space_separators(text: str, tokenizer: str) -> str:
    """With a space in place of each character that parts this tokenizer's words."""
    return text.translate(_SEPARATORS[tokenizer])


def words(text: str) -> list[str]:
    return space_separators(text, "words").split()


def tokens(text: str, tokenizer: str) -> set[str]:
    if tokenizer == "words":
        return set(words(text))
    if tokenizer == "word3grams":
        return {f" {word} "[start : start + 3] for word in words(text) for start in range(len(word))}
    if tokenizer == "limes":
        # A multiset is the set of its members' first, second, ... occurrences.
        counts = Counter(space_separators(text, tokenizer).split(" "))
        return {f"{word}.{n}" for word, times in counts.items() if word for n in range(times)}
    q = GRAM_LENGTHS[tokenizer]
    padded = " " * (q - 1) + text + " " * (q - 1) if text else ""
    return {padded[start : start + q] for start in range(len(padded) - q + 1)}


class TokenSets(NamedTuple):
    """The token numbers of each of some texts, end to end. Each text's are distinct and rising."""

    members: Array
    starts: Positions

    def owners(self) -> Positions:
        """The text that each member belongs to."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def totals(self, weights: Array) -> Positions:
        """For each text, the sum of its tokens' weights."""
        return np.diff(offsets(weights[self.members])[self.starts])


def token_sets(texts: Sequence[str], tokenizer: str, vocabulary: Vocabulary) -> TokenSets:
    """`tokens` of many texts at array speed. New tokens are added to the vocabulary."""
    sizes = lengths(texts)
    members, counts = [np.empty(0, np.int32)], np.empty(len(texts), np.int64)
    grams = _Grams(vocabulary)
    chunk = _CHUNK_OF_WORDS if tokenizer == "words" else _CHUNK_CHARACTERS
    for start, stop in pairwise(run_starts(offsets(sizes + 1)[:-1] // chunk).tolist()):
        numbers, owners = _occurrences(texts[start:stop], sizes[start:stop], tokenizer, grams)
        bits = len(vocabulary).bit_length()
        kind: Any = np.int32 if (stop - start) << bits < 1 << 31 else np.int64  # which sorts twice as fast
        keys = distinct(owners.astype(kind, copy=False) << bits | numbers.astype(kind, copy=False))
        members.append((keys & (1 << bits) - 1).astype(np.int32, copy=False))
        counts[start:stop] = np.diff(np.searchsorted(keys, np.arange(stop - start + 1, dtype=kind) << bits))
    return TokenSets(np.concatenate(members), offsets(counts))


def code_points(text: str) -> Array:
    return np.frombuffer(text.encode("utf-32-le", "surrogatepass"), np.uint32)


class _Grams:
    """Numbers the q-grams of long texts, of one q. Equal ones are found on arrays, so each is looked up once."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary

    def at(self, text: str, places: Positions, q: int) -> Array:
        codes = code_points(text)
        bits = max(int(codes.max()).bit_length(), _TABLE_BITS // q)
        if q * bits > 63:
            return self._look_up(text, places, q)
        keys: Array = codes[: len(codes) - q + 1].astype(np.int64 if q * bits > _TABLE_BITS else np.uint32)
        for later in range(1, q):
            keys <<= bits
            keys |= codes[later : later + len(keys)]
        keys = keys.take(places).astype(np.int64, copy=False)
        if q * bits > _TABLE_BITS:
            return self._by_sorting(text, places, q, keys)
        table = self.vocabulary.short_grams
        numbers = table.take(keys)
        new = np.flatnonzero(numbers == 0)
        table[keys[new]] = numbers[new] = self._by_sorting(text, places[new], q, keys[new]) + 1
        return numbers - 1

    def _by_sorting(self, text: str, places: Positions, q: int, keys: Positions) -> Array:
        order, numbers = sort_order(keys), np.empty(len(keys), np.int64)
        starts = run_starts(keys[order])
        numbers[order] = np.repeat(self._look_up(text, places[order[starts[:-1]]], q), np.diff(starts))
        return numbers

    def _look_up(self, text: str, places: Positions, q: int) -> Array:
        return np.array([self.vocabulary[text[place : place + q]] for place in places.tolist()], np.int64)


def _number_words(text: str, vocabulary: Vocabulary) -> Array:
    """The number of each word between spaces. In a long text Arrow finds the equal ones, several times faster."""
    if len(text) < _WORTH_LOADING_ARROW:
        return np.fromiter(map(vocabulary.__getitem__, text.split()), np.int64)
    import pyarrow
    import pyarrow.compute

    encoded = text.strip().encode()
    buffers = [None, pyarrow.py_buffer(np.array([0, len(encoded)], np.int64)), pyarrow.py_buffer(encoded)]
    whole = pyarrow.Array.from_buffers(pyarrow.large_string(), 1, buffers)  # `pyarrow.array` would import pandas
    found = pyarrow.compute.ascii_split_whitespace(whole).flatten().dictionary_encode()
    numbers = np.fromiter(map(vocabulary.__getitem__, filter(None, found.dictionary.to_pylist())), np.int64)
    return numbers[np.frombuffer(found.indices.buffers()[1], np.int32, len(found) if encoded else 0)]


def _occurrences(texts: Sequence[str], sizes: Positions, tokenizer: str, grams: _Grams) -> tuple[Array, Array]:
    """The number of each token where it occurs, and the text that it occurs in."""
    each, number = np.arange(len(texts), dtype=np.int32), grams.vocabulary.__getitem__
    if tokenizer == "limes" or sizes.sum() < _FEW_CHARACTERS:
        sets = [tokens(text, tokenizer) for text in texts]
        return np.fromiter(map(number, chain(*sets)), np.int64), np.repeat(each, lengths(sets))
    if q := GRAM_LENGTHS.get(tokenizer):
        joined, counts = (" " * (q - 1)).join(["", *texts, ""]), np.where(sizes > 0, sizes + q - 1, 0)
        return grams.at(joined, ranges(offsets(sizes + q - 1)[:-1], counts), q), np.repeat(each, counts)
    joined = space_separators(" ".join(["", *texts, ""]), "words")
    in_word, owners = code_points(joined) != ord(" "), np.repeat(each, sizes + 1)
    if tokenizer == "words":
        return _number_words(joined, grams.vocabulary), owners[in_word[1:] & ~in_word[:-1]]
    places = np.flatnonzero(in_word[1:])  # each letter is the middle of one gram
    return grams.at(joined, places, 3), owners.take(places)
