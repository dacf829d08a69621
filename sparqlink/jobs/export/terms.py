"""Columns of terms as Arrow arrays: one numbering for several, and the text or the value of each term.

Here a term is spelled as in `sparqlink.storage.columns`, and keeps the line break that follows it there.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyoxigraph as ox

from sparqlink.formats.tables.blocks import ROWS
from sparqlink.formats.tables.cells import all_match, numbers, strings, text
from sparqlink.measures.arrays import Array
from sparqlink.prefixes import XSD
from sparqlink.storage.columns import Column
from sparqlink.storage.columns.arrow import as_arrow, as_numpy, as_terms
from sparqlink.storage.columns.spelling import literals

_BARE = {"integer": r"[-+]?\d+", "decimal": r"[-+]?\d*\.\d+", "boolean": "true|false", "double": r"[-+.\d][^\n]*"}
_SMALL_INTEGER = r"-?\d{1,18}"
_FLOAT = rf'-?\d{{1,15}}|-?\d{{1,15}}\.\d+|"[^"]*"\^\^<{XSD}(?:double|float)>'
_TYPES = {
    _SMALL_INTEGER: [pa.int64()],
    _FLOAT: [pa.float64()],
    _BARE["boolean"]: [pa.bool_()],
    rf'"\d{{4}}-\d\d-\d\d"\^\^<{XSD}date>': [pa.date32()],
    rf'"[^"]*"\^\^<{XSD}dateTime>': [pa.timestamp("us"), pa.timestamp("us", "UTC")],
}


class Numbering:
    """One number for each term of some columns, whose dictionaries may differ."""

    def __init__(self, columns: Iterable[Column], *, distinct: bool = False) -> None:
        """With `distinct`, the caller knows that no two dictionaries share a term."""
        own = list(dict.fromkeys(column.terms for column in columns))
        arrays = pa.chunked_array([as_arrow(terms) for terms in own], pa.large_string())
        if distinct or not len(arrays):
            self.terms, codes = arrays.combine_chunks(), np.arange(len(arrays), dtype=np.int32)
        else:
            chunks = pc.dictionary_encode(arrays).chunks
            self.terms, codes = chunks[-1].dictionary, np.concatenate([as_numpy(chunk.indices) for chunk in chunks])
            pa.default_memory_pool().release_unused()  # the hash table, which is several times as large
        self._codes = dict(zip(own, np.split(codes, np.cumsum([len(terms) for terms in own])), strict=False))

    def __len__(self) -> int:
        return len(self.terms)

    def of(self, column: Column) -> Array:
        """The number of each row's term. No row is unbound."""
        return np.asarray(self._codes[column.terms][column.codes])

    def column(self, codes: Array) -> Column:
        return Column(as_terms(self.terms), codes)

    @cached_property
    def initials(self) -> Array:
        return as_terms(self.terms).initials


def large(value: str) -> Any:
    return text(value).cast(pa.large_string())


def concatenated(*parts: Any) -> Any:
    return pc.binary_join_element_wise(*(large(part) if isinstance(part, str) else part for part in (*parts, "")))


def as_text(terms: Any) -> Any:
    """An IRI without its brackets, and a literal's lexical form."""
    spelled = as_terms(terms)
    data, starts, stops = spelled.data, spelled.starts[:-1], spelled.starts[1:] - 1
    quoted = data[starts] == ord('"')
    bracketed = (data[starts] == ord("<")) & (data[starts + 1] != ord("<"))
    stops = stops - bracketed
    if quoted.any():
        quotes = np.flatnonzero(data == ord('"'))
        stops[quoted] = quotes[quotes.searchsorted(stops[quoted]) - 1]
    # Every other string of this array is a text, and those between them are what is cut away.
    cuts = np.append(np.stack([starts + (quoted | bracketed), stops], axis=1), len(data))
    pieces = pa.LargeStringArray.from_buffers(len(cuts) - 1, pa.py_buffer(cuts), pa.py_buffer(data))
    texts = pieces.take(numbers(np.arange(0, len(pieces), 2)))
    if (data == ord("\\")).any():
        escaped = pc.and_(pc.starts_with(terms, '"'), pc.match_substring(terms, "\\"))
        unescaped = literals("".join(terms.filter(escaped).to_pylist()))[0]
        texts = pc.replace_with_mask(texts, escaped, strings(unescaped).cast(pa.large_string()))
    return texts


def common_type(columns: Sequence[Column]) -> Any:
    """Arrow's type if all terms are numbers, booleans, dates or times, to which their text can be cast. Else None."""

    def batches() -> Iterator[Any]:
        for column in columns:
            for start in range(0, len(column), ROWS):
                yield as_arrow(column.terms).take(numbers(column.codes[start : start + ROWS]))

    for pattern, types in _TYPES.items() if any(map(len, columns)) else ():
        for type in types:
            with suppress(pa.ArrowInvalid):
                if all(all_match(terms, rf"(?:{pattern})\n") and len(as_text(terms).cast(type)) for terms in batches()):
                    return type
    return None


def as_ntriples(terms: Any) -> Any:
    """Without the line break, and with the datatypes that numbers and booleans leave out in a column."""
    spelled = pc.binary_slice(terms.view(pa.large_binary()), 0, -1).view(pa.large_string())
    if not np.isin(as_terms(terms).initials, list(b'<_"')).all():
        for datatype, pattern in _BARE.items():
            if (bare := pc.match_substring_regex(spelled, rf"^(?:{pattern})$")).true_count:
                spelled = pc.if_else(bare, concatenated('"', spelled, f'"^^<{XSD}{datatype}>'), spelled)
    if (nested := pc.starts_with(spelled, "<<")).true_count:
        lines = "".join(f"<a:a> <a:a> {term} .\n" for term in spelled.filter(nested).to_pylist())
        triples = [f"<<( {quad.object} )>>" for quad in ox.parse(lines, ox.RdfFormat.TURTLE, lenient=True)]
        spelled = pc.replace_with_mask(spelled, nested, strings(triples).cast(pa.large_string()))
    return spelled
