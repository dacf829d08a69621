"""Cutting a text, or a column of texts, into the tokens that the set measures count."""

from collections import Counter
from collections.abc import Sequence
from itertools import chain, pairwise
from typing import NamedTuple
from unicodedata import category

import numpy as np

from sparqlink.arrays import Array, Positions, lengths, offsets, ranges, run_starts, sort_order

GRAM_LENGTHS = {f"{q}grams": q for q in range(1, 10)}
TOKENIZERS = ("words", "word3grams", "limes", *GRAM_LENGTHS)
_CHUNK_CHARACTERS = 1 << 18
_FEW_CHARACTERS = 400
"""So few are cut faster one text at a time."""


class Vocabulary(dict[str, int]):
    """Numbers tokens as they are first seen."""

    def __missing__(self, token: str) -> int:
        return self.setdefault(token, len(self))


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
        return {f"{word}.{n}" for word, count in counts.items() if word for n in range(count)}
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
    for start, stop in pairwise(run_starts(offsets(sizes + 1)[:-1] // _CHUNK_CHARACTERS).tolist()):
        numbers, owners = _occurrences(texts[start:stop], sizes[start:stop], tokenizer, vocabulary)
        keys = distinct(owners << 32 | numbers)
        members.append(keys.astype(np.int32))
        counts[start:stop] = np.diff(np.searchsorted(keys, np.arange(stop - start + 1) << 32))
    return TokenSets(np.concatenate(members), offsets(counts))


def distinct(keys: Positions) -> Positions:
    """`numpy.unique`, which is several times slower. Sorts its argument."""
    keys.sort()
    return keys[run_starts(keys)[:-1]]


def code_points(text: str) -> Array:
    return np.frombuffer(text.encode("utf-32-le", "surrogatepass"), np.uint32)


def _occurrences(texts: Sequence[str], sizes: Positions, tokenizer: str, vocabulary: Vocabulary) -> tuple[Array, Array]:
    """The number of each token where it occurs, and the text that it occurs in."""
    each = np.arange(len(texts))
    if tokenizer == "limes" or sizes.sum() < _FEW_CHARACTERS:
        sets = [tokens(text, tokenizer) for text in texts]
        return np.fromiter(map(vocabulary.__getitem__, chain(*sets)), np.int64), np.repeat(each, lengths(sets))
    if q := GRAM_LENGTHS.get(tokenizer):
        joined, counts = (" " * (q - 1)).join(["", *texts, ""]), np.where(sizes > 0, sizes + q - 1, 0)
        return _number_grams(joined, ranges(offsets(sizes + q - 1)[:-1], counts), q, vocabulary), np.repeat(
            each, counts
        )
    joined = space_separators(" ".join(["", *texts, ""]), "words")
    in_word, owners = code_points(joined) != ord(" "), np.repeat(each, sizes + 1)
    if tokenizer == "words":
        return np.fromiter(map(vocabulary.__getitem__, joined.split()), np.int64), owners[in_word[1:] & ~in_word[:-1]]
    places = np.flatnonzero(in_word[1:])  # each letter is the middle of one gram
    return _number_grams(joined, places, 3, vocabulary), owners[places]


def _number_grams(text: str, places: Positions, q: int, vocabulary: Vocabulary) -> Array:
    """The number of the q-gram at each place. Equal ones are found by sorting, so each is looked up once."""
    codes = code_points(text).astype(np.int64)
    bits = int(codes.max()).bit_length()
    if q * bits > 63:
        return np.fromiter((vocabulary[text[place : place + q]] for place in places.tolist()), np.int64, len(places))
    keys = codes[: len(codes) - q + 1].copy()
    for later in range(1, q):
        keys <<= bits
        keys |= codes[later : later + len(keys)]
    keys = keys[places]
    order = sort_order(keys)
    starts = run_starts(keys[order])
    found = [vocabulary[text[place : place + q]] for place in places[order[starts[:-1]]].tolist()]
    keys[order] = np.repeat(np.array(found, np.int64), np.diff(starts))
    return keys
