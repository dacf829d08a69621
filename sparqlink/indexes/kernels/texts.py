"""Texts as kernels read them: a byte for each character, end to end, in clusters of equal length.

The 128 commonest characters of the indexed side have a byte each, and all others share the remaining bytes. Sharing
only makes texts look more alike, so no filter loses a pair by it; and it changes nothing unless both texts of a pair
hold such a rare character. Those pairs are compared again, by code points, once they have passed everything else.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sparqlink.indexes.kernels.bits import BYTES, LANES, ONE, ZERO, prefetch, span, unsigned
from sparqlink.indexes.kernels.compiler import inline, kernel, view
from sparqlink.indexes.kernels.signatures import OCCURRENCES, choose_bits
from sparqlink.measures import Values
from sparqlink.measures.arrays import Array, Positions, lengths, offsets, sort_order
from sparqlink.measures.literals import CHUNK, SEPARATOR, joined_chunks
from sparqlink.measures.tokens import code_points

COMMON = 128
PREFIX = 4
"""The symbols that `prefix_keys` holds."""
_SAMPLE = 1024
_AHEAD = 8


class Alphabet(NamedTuple):
    common: Array
    """The byte of each code point up to the highest common one."""
    bits: Array
    """See `choose_bits`."""


class Chunk(NamedTuple):
    rows: slice
    codes: Array
    """The code points of these strings, with a separator after each."""
    ends: Positions
    """Where those separators are."""
    joined: str | None
    """The strings with a separator between each two; None if one of them holds a separator itself."""


class Encoded(NamedTuple):
    """Texts as symbols in the caller's order, with a spare symbol after each text."""

    symbols: Array
    starts: Positions


class Texts(NamedTuple):
    """Texts as symbols, sorted by length and then by their first symbols."""

    symbols: Array
    starts: Positions
    signatures: Array
    rare: Array
    """Whether each text holds a character that shares its byte."""
    rows: Positions
    """Each text's position among the caller's values."""
    lengths: Positions
    """Of each cluster, rising."""
    firsts: Positions
    """The first text of each cluster, and the end of the last."""


class Spellings(NamedTuple):
    """The code points of the texts that hold a rare character. The others are empty here."""

    codes: Array
    starts: Positions


class Spelled(NamedTuple):
    """All that a kernel needs to settle any pair by itself."""

    texts: Texts
    spellings: Spellings


def learn_alphabet(values: Values, signatures: bool = True) -> Alphabet:
    sample = values[:: 1 + len(values) // _SAMPLE]
    codes, places, counts = np.unique(code_points("".join(sample)), return_inverse=True, return_counts=True)
    common = codes[np.argsort(-counts, kind="stable")[:COMMON]]
    table = (COMMON + np.arange(int(common.max(initial=0)) + 1) % COMMON).astype(np.uint8)
    table[common] = np.arange(len(common))
    bits = choose_bits(_symbols(codes, table)[places], lengths(sample))
    return Alphabet(table, bits if signatures else np.zeros_like(bits))


def chunks_of(values: Values) -> Iterator[Chunk]:
    """The strings as code points, a chunk at a time so that four-byte codes never pile up. Finding a separator after
    each string is several times faster than asking each for its length."""
    for first, joined in zip(range(0, len(values), CHUNK), joined_chunks(values), strict=True):
        rows, codes = slice(first, first + CHUNK), code_points(joined + SEPARATOR)
        ends = (codes == ord(SEPARATOR)).nonzero()[0]
        if len(ends) == min(CHUNK, len(values) - first):
            yield Chunk(rows, codes, ends, joined)
        else:  # some string holds the separator
            yield Chunk(rows, codes, np.cumsum(lengths(values[rows]) + 1) - 1, None)


def encode(values: Values, alphabet: Alphabet) -> Encoded:
    parts, starts = [], np.zeros(len(values) + 1, np.int64)
    for chunk in chunks_of(values):
        np.add(chunk.ends, starts[chunk.rows.start] + 1, out=starts[1:][chunk.rows])
        parts.append(_symbols(chunk.codes, alphabet.common))
    return Encoded(parts[0] if len(parts) == 1 else np.concatenate(parts), starts)


def pack(encoded: Encoded, alphabet: Alphabet) -> Texts:
    """Sorted by length, and within a length by their first symbols."""
    rows = sort_order(prefix_keys(*encoded, spare=1))
    count, total = len(rows), len(encoded.symbols) - len(rows)
    most_lengths = math.isqrt(2 * total) + 2  # since n different ones add up to n(n - 1) / 2 or more
    texts = Texts(
        symbols=np.zeros(total + 3 * BYTES, np.uint8)[BYTES:],
        starts=np.zeros(count + 1, np.int64),
        signatures=np.zeros(count + LANES, np.uint64),
        rare=np.empty(count, np.bool_),
        rows=rows,
        lengths=np.empty(most_lengths, np.int64),
        firsts=np.empty(most_lengths + 1, np.int64),
    )
    clusters = _fill(texts, *encoded, alphabet.bits, np.zeros(256, np.int64))
    return Texts(*texts[:-2], texts.lengths[:clusters], texts.firsts[: clusters + 1])


def spell_rare(values: Values, texts: Texts) -> Spellings:
    return Spellings(code_points("".join(values[texts.rows[texts.rare]])), offsets(np.diff(texts.starts) * texts.rare))


def read_spelled(values: Values, alphabet: Alphabet) -> Spelled:
    texts = pack(encode(values, alphabet), alphabet)
    return Spelled(texts, spell_rare(values, texts))


def prefix_keys(symbols: Array, starts: Positions, spare: int = 0) -> Positions:
    """For each text, its length and then a byte for each of its first symbols, as one number. So many `spare` symbols
    follow each text."""
    keys = np.empty(len(starts) - 1, np.int64)
    _fill_prefix_keys(symbols, starts, spare, keys)
    return keys


def _symbols(codes: Array, common: Array) -> Array:
    symbols = np.empty(len(codes), np.uint8)
    codes.flags.writeable = False  # as most are already, so that one compiled version serves all
    _translate(codes, common, symbols)
    return symbols


@kernel
def _translate(codes: Array, common: Array, symbols: Array) -> None:
    for place, code in enumerate(codes):
        symbols[place] = common[code] if code < len(common) else COMMON + code % COMMON


@kernel
def _fill(texts: Texts, symbols: Array, starts: Positions, bits: Array, counts: Positions) -> int:
    """Copies the texts into their order, signs them, and returns the number of clusters. A symbol's count in a text
    starts from that text's `base`, which is above all earlier counts, so nothing needs clearing."""
    clusters, last = 0, -1
    for number, row in enumerate(texts.rows):
        fetch_ahead(symbols, starts, span(texts.rows, number, len(texts.rows)))
        length = starts[row + 1] - starts[row] - 1
        texts.starts[number + 1] = texts.starts[number] + length
        if length != last:
            texts.lengths[clusters], texts.firsts[clusters] = length, number
            clusters, last = clusters + 1, length
        copy, base, highest, signature = text(texts, number), texts.starts[number], 0, ZERO
        for place, symbol in enumerate(span(symbols, starts[row], starts[row] + len(copy))):
            copy[place] = symbol
            highest |= symbol
            earlier = max(counts[symbol] - base, 0)
            signature |= bits[symbol, min(earlier, OCCURRENCES)]
            counts[symbol] = base + earlier + 1
        texts.rare[number], texts.signatures[number] = highest >= COMMON, signature
    texts.firsts[clusters] = len(texts.rows)
    return clusters


@kernel
def _fill_prefix_keys(symbols: Array, starts: Positions, spare: int, keys: Positions) -> None:
    for number in range(len(keys)):
        key = length = starts[number + 1] - starts[number] - spare
        for place in range(PREFIX):
            key = key << 8 | (symbols[starts[number] + place] if place < length else 0)
        keys[number] = key


@view
def text(texts: Texts, number: Any) -> Array:
    return span(texts.symbols, texts.starts[unsigned(number)], texts.starts[unsigned(number + 1)])


@view
def spelling(spellings: Spellings, number: Any) -> Array:
    return span(spellings.codes, spellings.starts[unsigned(number)], spellings.starts[unsigned(number + 1)])


@inline
def fetch_ahead(symbols: Array, starts: Positions, coming: Array) -> None:
    """Have a text that a loop will soon come to in the cache by then; and for a later one, where it starts."""
    prefetch(symbols, starts[unsigned(coming[unsigned(min(_AHEAD, len(coming) - 1))])])
    prefetch(starts, coming[unsigned(min(2 * _AHEAD, len(coming) - 1))])


@inline
def set_masks(pattern: Array, masks: Array) -> None:
    """For bit-parallel comparing: give each symbol the bits of its places among the pattern's first 64."""
    for place in range(min(len(pattern), 64)):
        masks[pattern[place]] |= ONE << place


@inline
def clear_masks(pattern: Array, masks: Array) -> None:
    for place in range(min(len(pattern), 64)):
        masks[pattern[place]] = ZERO
