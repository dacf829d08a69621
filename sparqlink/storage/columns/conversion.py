"""Convert between columns of terms and Arrow arrays of texts, of values and of N-Triples.

Outside Oxigraph a term has one spelling, that of `spelling.py`. In an Arrow array it has no line break after it.
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparqlink.measures.arrays import Array
from sparqlink.prefixes import XSD
from sparqlink.storage.columns.arrow import (
    STRING,
    Strings,
    all_match,
    as_buffer,
    as_numpy,
    concatenated,
    converted,
    joined,
    matching,
    numbers,
    places_in,
    replaced,
    signs_in,
    starts_of,
    take,
    where,
)
from sparqlink.storage.columns.spelling import ESCAPES, as_lines, as_stored, literals
from sparqlink.storage.columns.table import Column
from sparqlink.storage.columns.terms import Terms

_TYPED = rf'"\^\^<{re.escape(XSD)}'
_WHOLE, _FRACTION = r"0|-?[1-9]\d{0,14}", r"-?(?:0|[1-9]\d{0,14})\.\d{0,16}[1-9]"
_TO_BARE = (rf'"(?:{_WHOLE}){_TYPED}integer>', rf'"{_FRACTION}{_TYPED}decimal>', rf'"(?:true|false){_TYPED}boolean>')
"""The canonical literals that are spelled without their quotes and datatype."""
_UNCHANGED = (
    r'<[^<].*|_:.*|"(?:[^"\\]|\\["\\nrt])*"(?:@[a-z0-9-]+|\^\^<http://www\.opengis\.net/[^>]*>)?'
    rf'|"(?:{_WHOLE}){_TYPED}(?:decimal|double)>|"-?(?:0|[1-9]\d{{0,5}})\.\d{{0,8}}[1-9]{_TYPED}double>'
    rf'|"[1-9]\d{{3}}(?:{_TYPED}gYear|-\d\d-\d\d(?:{_TYPED}date|T(?:[01]\d|2[0-3]):\d\d:\d\dZ?{_TYPED}dateTime))>'
)
"""Terms of N-Triples that a store gives back as they are. A double of up to 15 digits is its own shortest spelling."""
_VALUE_TYPES = {
    r"-?\d{1,19}": [pa.int64()],
    rf'-?\d{{1,15}}|-?\d+\.\d+|"[^"]*{_TYPED}(?:double|float)>|"-?\d{{1,15}}{_TYPED}decimal>': [pa.float64()],
    "true|false": [pa.bool_()],
    rf'"\d{{4}}-\d\d-\d\d{_TYPED}date>': [pa.date32()],
    rf'"\d{{4}}-[^"T]*(?:T[\d:.]*)?{_TYPED}date(?:Time)?>': [pa.timestamp("us"), pa.timestamp("ns")],
    rf'"[1-8]\d{{3}}-[^"]*{_TYPED}dateTime>': [pa.timestamp("us", "UTC"), pa.timestamp("ns", "UTC")],
}


def as_terms(distinct: Strings) -> Terms:
    """Make the dictionary of a column from terms that Oxigraph is known to accept."""
    lines = joined(distinct, "\n")
    terms = Terms(np.frombuffer(as_buffer(lines), np.uint8), starts_of(lines))
    terms.readable = True
    return terms


def encoded(terms: Strings) -> Column:
    """Make a column from each row's term. If all are numbers, their values are kept beside them."""
    coded = terms.dictionary_encode()
    dictionary = as_terms(coded.dictionary)
    if re.match(r'"?-?\d', dictionary.lines(np.arange(min(len(dictionary), 1)))):
        with suppress(pa.ArrowInvalid):
            values = as_numpy(as_text(coded.dictionary).cast(pa.float64()))
            if not signs_in(coded.dictionary, "y"):  # as in xsd:hexBinary, whose digits are no number
                dictionary.parsed = np.where(np.isfinite(values), values, np.nan)
    return Column(dictionary, as_numpy(coded.indices))


def terms_of(column: Column) -> Strings:
    """Give each row's term, and null where it is unbound."""
    used, codes = column.used() if 16 * len(column) < len(column.terms) else (slice(None), column.codes)
    starts = column.terms.starts
    return pieces_of(column.terms.data, starts[:-1][used], starts[1:][used] - 1, codes)


def texts_of(column: Column) -> Strings:
    return as_text(terms_of(column))


def string_terms(texts: Strings) -> Strings:
    """Spell texts as plain literals."""
    for sign in signs_in(texts, "".join(ESCAPES)):
        texts = pc.replace_substring(texts, sign, ESCAPES[sign])
    return joined('"', texts, '"')


def from_ntriples(terms: Strings) -> Strings:
    """Respell terms as a store gives them back. Oxigraph keeps the value of a number or date, and not its spelling."""
    results, done = terms, np.zeros(len(terms), np.bool_)
    for pattern in sorted((_UNCHANGED, *_TO_BARE), key=lambda each: -int(matching(terms[:100], each).sum())):
        if len(rest := np.flatnonzero(~done)):
            found = np.zeros(len(terms), np.bool_)
            found[rest] = matching(where(terms, ~done), pattern)
            results, done = results if pattern == _UNCHANGED else replaced(results, found, as_text), done | found
    return converted(terms, as_stored, done, results)


def as_text(terms: Strings) -> Strings:
    """Give an IRI without its brackets, and a literal's lexical form. A null stays null."""
    if terms.null_count:
        return replaced(terms, as_numpy(terms.is_valid()), as_text)
    data, bounds = np.frombuffer(as_buffer(terms), np.uint8), starts_of(terms)
    starts, stops = bounds[:-1] - bounds[0], bounds[1:] - bounds[0]
    quoted = data[starts] == ord('"')
    bracketed = (data[starts] == ord("<")) & (data.take(starts + 1, mode="clip") != ord("<"))
    if not (quoted.any() or bracketed.any()):
        return terms
    stops -= quoted | bracketed
    if len(typed := np.flatnonzero(quoted & (data[stops - 1 + (quoted | bracketed)] != ord('"')))):
        quotes = np.flatnonzero(data == ord('"'))
        stops[typed] = quotes[quotes.searchsorted(stops[typed]) - 1]
    texts = pieces_of(data, starts + (quoted | bracketed), stops)
    if not signs_in(terms, "\\"):
        return texts
    plain = ~(quoted & as_numpy(pc.match_substring(terms, "\\")))
    return converted(terms, lambda escaped: literals(as_lines(escaped)).lexical, plain, texts)


def as_values(terms: Strings) -> Any:
    """Give numbers, booleans, dates or times if all terms are of one such type, and else None."""
    present = terms.drop_null()
    for pattern, types in _VALUE_TYPES.items() if len(present) else ():
        for type in types if all_match(present, pattern) else ():
            with suppress(pa.ArrowInvalid):
                return as_text(terms).cast(type)
    return None


_PARTS: WeakKeyDictionary[Terms, WeakKeyDictionary[Terms, Array]] = WeakKeyDictionary()
"""For a dictionary that was merged from others, where their terms stand in it."""


class Numbering:
    """Gives one number to each term of some columns, whose dictionaries may differ."""

    def __init__(self, columns: Iterable[Column]) -> None:
        own = list(dict.fromkeys(column.terms for column in columns))
        parts = {whole: dict(_PARTS.get(whole, {})) for whole in own}
        outer = [terms for terms in own if not any(terms in each for each in parts.values())]
        self.terms, codes = (outer[0], np.arange(len(outer[0]), dtype=np.int32)) if len(outer) == 1 else _merged(outer)
        self._codes = dict(zip(outer, np.split(codes, np.cumsum([len(terms) for terms in outer])), strict=False))
        self._codes |= {part: self._codes[whole][codes] for whole in outer for part, codes in parts[whole].items()}
        if len(outer) != 1:
            _PARTS[self.terms] = WeakKeyDictionary(self._codes)

    def __len__(self) -> int:
        return len(self.terms)

    def __contains__(self, column: Column) -> bool:
        return column.terms in self._codes

    def of(self, column: Column) -> Array:
        """Give the number of each row's term. No row may be unbound."""
        return np.asarray(self._codes[column.terms][column.codes])

    def column(self, codes: Array) -> Column:
        return Column(self.terms, codes)


def _merged(dictionaries: Sequence[Terms]) -> tuple[Terms, Array]:
    """Give the terms of all dictionaries once, and the new position of each of their entries."""
    parts = [terms.as_arrow() for terms in dictionaries if len(terms)]
    spans = sorted(tuple(pc.min_max(part).as_py().values()) for part in parts)
    if all(first[1] < second[0] for first, second in pairwise(spans)):  # as the IRIs of different tables are
        lines = concatenated(parts)
        codes = np.arange(len(lines), dtype=np.int32)
    else:
        chunks = pc.dictionary_encode(pa.chunked_array(parts, STRING)).chunks
        lines, codes = chunks[-1].dictionary, np.concatenate([as_numpy(chunk.indices) for chunk in chunks])
        pa.default_memory_pool().release_unused()  # the hash table, which is several times as large
    merged = Terms(np.frombuffer(as_buffer(lines), np.uint8), starts_of(lines))
    merged.readable = all(terms.readable for terms in dictionaries)
    return merged, codes


def positions(terms: Terms, among: Terms) -> Array:
    """Give the position of each term in another dictionary, or -1."""
    if np.array_equal(terms.data, among.data):
        return np.arange(len(terms))
    return places_in(terms.as_arrow(), among.as_arrow())


def united(columns: Sequence[Column]) -> Column:
    """Put the rows of large columns one after another, under one dictionary."""
    numbering = Numbering(columns)
    return numbering.column(np.concatenate([np.empty(0, np.int32), *map(numbering.of, columns)]))


def pieces_of(data: Array, starts: Array, stops: Array, rows: Array | None = None) -> Strings:
    """Cut pieces out of UTF-8 in which they stand in order: all, or those in some rows, with null for the row -1."""
    cuts = np.append(np.stack([starts, stops], axis=1), len(data))  # every other string is what lies between pieces
    pieces = pa.LargeStringArray.from_buffers(len(cuts) - 1, numbers(cuts).buffers()[1], pa.py_buffer(data))
    return take(pieces, 2 * (np.arange(len(starts)) if rows is None else rows.astype(np.int64)))
