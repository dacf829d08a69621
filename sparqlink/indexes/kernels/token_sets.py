"""Texts as sets of token numbers: the tokenizers of `measures.tokens`, compiled."""

from typing import Any, NamedTuple

import numpy as np

from sparqlink.indexes.kernels.bits import GOLDEN, ONE, ZERO, Word, span, unsigned
from sparqlink.indexes.kernels.compiler import inline, kernel
from sparqlink.indexes.kernels.texts import chunks_of
from sparqlink.measures import Values
from sparqlink.measures.arrays import Array, Positions, offsets
from sparqlink.measures.literals import SEPARATOR
from sparqlink.measures.tokens import GRAM_LENGTHS, code_points, space_separators

_SPACE = ord(" ")
_FREE = -1
_CODE_BITS, _TAIL_CODES = 21, 3
TOKEN = np.dtype([("start", "i8"), ("tail", "u8"), ("width", "i4"), ("repeat", "i4"), ("last_text", "i8")])


class Vocabulary(NamedTuple):
    """Distinct tokens, each a span of `codes`. In a multiset, a word's second occurrence is a token of its own."""

    codes: Array
    tokens: Array
    slots: Array
    """A hash table of token numbers, at most half full."""


class Tokenized(NamedTuple):
    vocabulary: Vocabulary
    members: Array
    """The token numbers of each text, end to end."""
    starts: Positions


def tokenize(values: Values, tokenizer: str) -> Tokenized:
    in_words = tokenizer == "word3grams"
    q = 3 if in_words else GRAM_LENGTHS.get(tokenizer, 0)
    joined, bounds = _padded(values, " " * max(q - 1, 0))
    codes = code_points(joined if tokenizer in GRAM_LENGTHS else space_separators(joined, "words" if q else tokenizer))
    members, starts = np.empty(len(codes), np.int32), np.zeros(len(values) + 1, np.int64)
    capacity = 1 << min(len(codes).bit_length(), 16)
    while True:
        vocabulary = Vocabulary(codes, np.empty(capacity, TOKEN), np.full(2 * capacity, _FREE, np.int32))
        distinct = _tokenize(vocabulary, bounds, q, in_words, tokenizer == "limes", members, starts)
        if distinct < capacity:
            return Tokenized(vocabulary._replace(tokens=vocabulary.tokens[:distinct]), members[: starts[-1]], starts)
        capacity *= 4


def _padded(values: Values, padding: str) -> tuple[str, Positions]:
    """The texts with the padding around each, and where each begins."""
    parts, sizes = [""], np.empty(len(values), np.int64)
    for rows, _, ends, joined in chunks_of(values):
        parts.append(padding.join(values[rows]) if joined is None else joined.replace(SEPARATOR, padding))
        sizes[rows] = np.diff(ends, prepend=-1) - 1
    return padding.join([*parts, ""]), offsets(sizes + len(padding))


def translate(vocabulary: Vocabulary, into: Vocabulary) -> Array:
    """The number that each token has in another vocabulary, or -1."""
    numbers = np.empty(len(vocabulary.tokens), np.int32)
    _translate(vocabulary, into, numbers)
    return numbers


@inline
def _tail(word: Array) -> Word:
    """Holds the last three code points whole, so that a short token is known without fetching its codes."""
    tail = ZERO
    for code in word:
        tail = tail << _CODE_BITS | code
    return tail


@inline
def _spells(vocabulary: Vocabulary, token: Any, word: Array, repeat: int) -> bool:
    if token["tail"] != _tail(word) or token["width"] != len(word) or token["repeat"] != repeat:
        return False
    differences = 0
    for place, code in enumerate(span(word, 0, max(len(word) - _TAIL_CODES, 0))):
        differences |= vocabulary.codes[unsigned(token["start"] + place)] ^ code
    return differences == 0


@inline
def _slot(vocabulary: Vocabulary, word: Array, repeat: int) -> int:
    """Where this token's number is, or is to go."""
    digest = np.uint64(repeat)
    for code in word:
        digest = (digest + np.uint64(code) + ONE) * GOLDEN
    slots = vocabulary.slots
    slot = np.int64((digest ^ digest >> 29) * GOLDEN >> 32) & len(slots) - 1
    while slots[slot] != _FREE and not _spells(vocabulary, vocabulary.tokens[slots[slot]], word, repeat):
        slot = slot + 1 & len(slots) - 1
    return int(slot)


@inline
def _next_span(codes: Array, start: int, end: int, q: int, in_words: bool) -> tuple[int, int]:
    """The next q-gram or, for q = 0, word. It is empty when there is none. The 3-grams of padded words are those
    without a space in the middle."""
    if q:
        while in_words and start < end and codes[start + 1] == _SPACE:
            start += 1
        return start, start + q if start < end else start
    while start < end and codes[start] == _SPACE:
        start += 1
    stop = start
    while stop < end and codes[stop] != _SPACE:
        stop += 1
    return start, stop


@kernel
def _tokenize(
    vocabulary: Vocabulary, bounds: Positions, q: int, in_words: bool, multiset: bool, members: Array, starts: Positions
) -> int:
    """Returns the number of distinct tokens, and gives up when they fill the vocabulary."""
    distinct = count = 0
    for text in range(len(bounds) - 1):
        end, repeat = bounds[text + 1], 0
        empty = end - bounds[text] < q
        start, stop = _next_span(vocabulary.codes, end if empty else bounds[text], end, q, in_words)
        while start < stop:
            word = span(vocabulary.codes, start, stop)
            slot = _slot(vocabulary, word, repeat)
            if vocabulary.slots[slot] == _FREE:
                vocabulary.slots[slot], token = distinct, vocabulary.tokens[distinct]
                token["start"], token["tail"], token["width"] = start, _tail(word), len(word)
                token["repeat"], token["last_text"] = repeat, -1
                distinct += 1
                if distinct == len(vocabulary.tokens):
                    return distinct
            token = vocabulary.tokens[vocabulary.slots[slot]]
            if token["last_text"] != text:
                token["last_text"], members[count] = text, vocabulary.slots[slot]
                count += 1
            elif multiset:
                repeat += 1
                continue
            repeat = 0
            start, stop = _next_span(vocabulary.codes, start + 1 if q else stop, end, q, in_words)
        starts[text + 1] = count
    return distinct


@kernel
def _translate(vocabulary: Vocabulary, into: Vocabulary, numbers: Array) -> None:
    for number, token in enumerate(vocabulary.tokens):
        word = vocabulary.codes[token["start"] : token["start"] + token["width"]]
        repeat: Any = np.int64(token["repeat"])  # as `_tokenize` passes it, so that one compiled version serves both
        numbers[number] = into.slots[_slot(into, word, repeat)]
