"""Reading RDF literals as texts and numbers, one at a time or a column at a time. A wrong value reads as None."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from sparqlink.measures.arrays import Mask
from sparqlink.prefixes import XSD

_DIGITS_BUT_NO_NUMBER = frozenset({XSD + "boolean", XSD + "hexBinary", XSD + "base64Binary"})
CHUNK = 2048
"""Strings handled together: few enough to stay in the processor's cache from one pass to the next."""
SEPARATOR = "\0"

Values = NDArray[Any]
"""One side's values: a flat object array of NFC strings, or a float64 array with a row for each point."""


class Literal(NamedTuple):
    """An argument's lexical form and full datatype IRI. Both are None for an IRI, a blank node or no value."""

    lexical: str | None
    datatype: str | None


class Literals(NamedTuple):
    """An argument's values on all rows of a side, as in `Literal`."""

    lexical: Sequence[str | None]
    datatype: Sequence[str | None]


nfc: Callable[[str], str] = partial(normalize, "NFC")


def texts(column: Sequence[Any]) -> tuple[Values, Mask]:
    """The strings of a column in NFC, and the rows that hold one."""
    try:
        values, valid = _all_nfc(column), np.ones(len(column), dtype=bool)
    except TypeError:
        valid = np.fromiter((isinstance(cell, str) for cell in column), bool, len(column))
        values = _all_nfc([cell for cell in column if isinstance(cell, str)])
    return values, valid


class _TextsWithChunks(np.ndarray[Any, Any]):
    """An array of strings that also holds each chunk of them as one text, for `joined_chunks`. A copy or a selection
    of it holds none."""

    joined: Sequence[str] = ()


def _all_nfc(column: Sequence[str]) -> Values:
    joined = []

    def normalized(start: int) -> Sequence[str]:
        chunk = column[start : start + CHUNK]
        if not (text := SEPARATOR.join(chunk)).isascii():
            chunk = list(map(nfc, chunk))
            text = SEPARATOR.join(chunk)
        joined.append(text)
        return chunk

    chunks = map(normalized, range(0, len(column), CHUNK))
    values = np.fromiter(chain.from_iterable(chunks), object, len(column)).view(_TextsWithChunks)
    values.joined = joined
    return values


def joined_chunks(values: Values) -> Iterable[str]:
    """Each `CHUNK` of strings as one text. The first to ask takes over those that reading made, and so need not
    fetch each string from memory again, which costs a quarter of a fast join."""
    if isinstance(values, _TextsWithChunks) and (joined := values.joined):
        values.joined = ()
        return joined
    return (SEPARATOR.join(values[start : start + CHUNK].tolist()) for start in range(0, len(values), CHUNK))


def number(lexical: str | None, datatype: str | None = None) -> float | None:
    """The finite number that a literal spells, whether it is typed as one or is a plain string."""
    if lexical is None or "_" in lexical or datatype in _DIGITS_BUT_NO_NUMBER:
        return None
    try:
        value = float(lexical)
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def numbers(column: Literals) -> NDArray[np.float64]:
    """`number` of each row, with NaN for a wrong value."""
    lexical: Sequence[Any] = column.lexical
    try:
        if "_" not in "".join(lexical) and _DIGITS_BUT_NO_NUMBER.isdisjoint(column.datatype):
            values = np.fromiter(map(float, lexical), np.float64, len(lexical))
            return np.where(np.isfinite(values), values, np.nan)
    except (TypeError, ValueError):
        pass  # some value is wrong: find it row by row
    return np.array(list(map(number, *column)), dtype=np.float64)


def finite_rows(points: NDArray[np.float64]) -> tuple[Values, Mask]:
    """The points whose coordinates are all finite, and which rows those are."""
    finite = np.isfinite(points)
    if finite.all():
        return points, np.ones(len(points), dtype=bool)
    valid = np.asarray(finite.all(axis=1))
    return points[valid], valid
