"""Reading RDF literals as texts and numbers, one at a time or a column at a time. A wrong value reads as None."""

import math
from collections.abc import Callable, Sequence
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


def _all_nfc(column: Sequence[str]) -> Values:
    chunks = (column[start : start + CHUNK] for start in range(0, len(column), CHUNK))
    normalized = (chunk if "".join(chunk).isascii() else map(nfc, chunk) for chunk in chunks)
    return np.fromiter(chain.from_iterable(normalized), object, len(column))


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
