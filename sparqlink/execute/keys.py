"""Numbering the terms of two columns so that equal values get equal numbers, as a hash join needs."""

import re
from collections.abc import Callable, Hashable
from datetime import date
from typing import NamedTuple

import numpy as np

from sparqlink.execute.plan.rule import Key
from sparqlink.measures.arrays import Array
from sparqlink.prefixes import XSD
from sparqlink.storage.columns import Column, Terms
from sparqlink.storage.columns.spelling import as_lines, literals
from sparqlink.storage.columns.table import recode

_TEMPORAL = {XSD + name for name in ("dateTime", "date", "time", "gYear", "gYearMonth", "gMonth", "gMonthDay", "gDay")}
_NUMERIC = {XSD + name for name in ("integer", "decimal", "double", "float")}
_OFFSET = re.compile(r"[+-]\d\d:\d\d$")
_DAY = re.compile(rf'"(\d{{4}}-\d\d-\d\d)"\^\^<{re.escape(XSD)}date>')
_PLAIN = re.compile(r'<[^<]|_|"[\s\S]*"(?:@[\w-]+)?$|-?\d{1,18}$|true|false')
"""The terms that `=` compares without error, and that equal only themselves."""
_SAMPLE = 2_000


class KeyCodes(NamedTuple):
    codes: tuple[Array, Array]
    """For each side's rows; -1 where there is no value."""
    term: Callable[[int], str] | None
    """What a code stands for, if it is one term."""
    exact: bool
    """If not, values that may be equal have equal codes (for `same`) or all differ, and Oxigraph must decide."""


def number_key(key: Key, left: Column, right: Column) -> KeyCodes:
    if key.identical or (_is_plain(left) and _is_plain(right)) or (_holds_days(left) and _holds_days(right)):
        terms = shared_dictionary(left, right)
        return KeyCodes((left.codes_in(terms), right.codes_in(terms)), lambda code: _term(terms, code), True)
    if not key.same:
        return KeyCodes((np.where(left.bound, 0, -1), np.where(right.bound, 1, -1)), None, False)
    (a, a_codes), (b, b_codes) = left.used(), right.used()
    first, numbers = left.terms.tolist(a), dict[Hashable, int]()
    codes = [numbers.setdefault(value, len(numbers)) for value in _values(first + right.terms.tolist(b))]
    return KeyCodes((recode(a_codes, codes[: len(first)]), recode(b_codes, codes[len(first) :])), None, False)


def number_beside_text(numbers: Column, texts: Column) -> str | None:
    """Find a number of one column that the other holds as text, since SPARQL never takes the two for equal."""

    def sample() -> list[str]:
        used = numbers.used()[0]
        used = np.arange(len(numbers.terms)) if used is None else used
        used = used[np.isin(numbers.terms.data[numbers.terms.starts[used]], list(b"-0123456789"))]
        return numbers.terms.tolist(used[:: 1 + len(used) // _SAMPLE])

    if not texts.derived("quoted", lambda: [ord('"') in texts.terms.initials])[0]:
        return None
    quoted = [f'"{number}"' for number in numbers.derived("numbers as terms", sample)]
    if not (quoted and len(rows := np.flatnonzero(texts.among(quoted)))):
        return None
    return texts.take(rows[:1]).tolist()[0][1:-1]


def shared_dictionary(left: Column, right: Column) -> Terms:
    """That of the longer column. Only the other is renumbered, so a lookup is quick however large the side."""
    return left.terms if len(left) > len(right) else right.terms


def _term(terms: Terms, code: int) -> str:
    return terms.tolist(np.array([code]))[0] if code < len(terms) else ""


def _is_plain(column: Column) -> bool:
    def check() -> list[bool]:
        used, terms = column.used()[0], column.terms
        used = np.arange(len(terms)) if used is None else used
        first, second, last = (
            terms.data[at] for at in (terms.starts[used], terms.starts[used] + 1, terms.starts[used + 1] - 2)
        )
        obvious = ((first == ord("<")) & (second != ord("<"))) | (last == ord('"'))
        return [all(map(_PLAIN.match, terms.tolist(used[~obvious])))]

    return column.derived("plain", check)[0]


def _holds_days(column: Column) -> bool:
    """Whether all its terms are valid dates without a time zone, which are equal only if they are spelled alike."""

    def check() -> list[bool]:
        days = [_DAY.fullmatch(term) for term in column.terms.tolist(column.used()[0])]
        try:
            return [all(day and date.fromisoformat(day[1]) for day in days)]
        except ValueError:
            return [False]

    return column.derived("days", check)[0]


def _values(terms: list[str]) -> list[Hashable]:
    """For each term something that all terms with an equal value share, as 1, 1.0 and 1e0 do."""
    read = literals(as_lines(terms))
    single = XSD + "float" in read.datatype
    shifted = any(kind in _TEMPORAL and _OFFSET.search(text or "") for text, kind in zip(*read, strict=True))

    def value(term: str, text: str | None, kind: str | None) -> Hashable:
        if text is None or kind is None:
            return "triple" if term.startswith("<<") else term
        if kind in _NUMERIC:
            return _number(text, kind, single)
        if kind in _TEMPORAL:
            return kind, None if shifted else text.removesuffix("Z")
        return "duration" if kind.lower().endswith("duration") else term

    return list(map(value, terms, *read))


def _number(text: str, kind: str, single: bool) -> Hashable:
    """As Oxigraph promotes it: a decimal is its digits over a power of ten, and beside a float all are floats."""
    try:
        whole, _, fraction = text.partition(".")
        number = float(int(whole + fraction)) / 10.0 ** len(fraction) if kind == XSD + "decimal" else float(text)
    except (ValueError, OverflowError):
        return text
    with np.errstate(over="ignore"):
        return float(np.float32(number)) if single else number
