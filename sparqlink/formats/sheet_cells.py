"""Cells as a spreadsheet holds them: each is a text, or a number with a format, which may show it as a date or time.

A column of them is an Arrow array of structs. Its field "text" has what every cell shows, and "number" is null for
text.
"""

import datetime
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparqlink.formats.tables.sheet_marks import Padded
from sparqlink.formats.tables.typed import arrow_texts, cell_text, one_array, python_values
from sparqlink.measures.arrays import Array
from sparqlink.prefixes import XSD
from sparqlink.storage.columns.arrow import Strings, as_numpy, matching, numbers, strings, take, text, where
from sparqlink.storage.columns.conversion import as_text

GENERAL, BOOLEAN = "General", "boolean"
_DATE, _MOMENT, _TIME, _DURATION = "yyyy\\-mm\\-dd", "yyyy\\-mm\\-dd\\ hh:mm:ss", "hh:mm:ss", "[h]:mm:ss"
_FIELDS = ["text", "number", "format"]
_EPOCH, _FIRST_DAY, _LAST_DAY = 25_569.0, 61.0, 2_958_465.0
"""Excel's numbers for 1970-01-01, for 1900-03-01, before which it counts wrongly, and for 9999-12-31."""
_NUMBER = rf'-?\d{{1,15}}(?:\.\d+)?|"-?[\d.]+"\^\^<{XSD}(?:decimal|double|float)>'
"""A whole number of more digits, such as an id, would lose its last ones."""
_DAYS = rf'"\d{{4}}-[\d-]+"\^\^<{XSD}date>'
_MOMENTS = rf'"\d{{4}}-[\d-]+T[\d:]+(?:\.\d{{1,6}})?"\^\^<{XSD}dateTime>'
_MOST_PLACES = 20


def is_sheet_column(values: Any) -> bool:
    return pa.types.is_struct(values.type) and [field.name for field in values.type] == _FIELDS


def as_strings(values: Any) -> Strings:
    """Spell a column of any type as text, with "" for null."""
    values = one_array(values)
    if is_sheet_column(values):
        return values.flatten()[0].fill_null(text(""))
    if pa.types.is_decimal(values.type):
        return strings(["" if each is None else f"{each:f}" for each in values.to_pylist()])
    texts = arrow_texts(values)
    return strings([_joined(each) for each in python_values(values)]) if texts is None else texts


def sheet_cells(values: Any) -> Any:
    """Convert a column of any type. A value that a sheet cannot hold as a number or date is text."""
    values, types = one_array(values), pa.types
    if is_sheet_column(values):
        return values
    kind, texts = values.type, as_strings(values)
    if types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind) or types.is_boolean(kind):
        exact = texts if types.is_floating(kind) or types.is_decimal(kind) else values
        floats, known = np.full(len(values), np.nan), as_numpy(pc.not_equal(texts, text("")))
        floats[known] = as_numpy(where(exact, known).cast(pa.float64(), safe=False))
        floats[np.abs(floats) >= (np.inf if types.is_floating(kind) else 1e15)] = np.nan
        return _column(texts, floats, [BOOLEAN if types.is_boolean(kind) else GENERAL], np.zeros(len(values), np.int64))
    if (
        types.is_temporal(kind)
        and not getattr(kind, "tz", None)
        and not (getattr(kind, "unit", "") == "ns" and arrow_texts(values))
    ):
        return python_cells(python_values(values), cell_text)
    return _column(texts, np.full(len(values), np.nan), [GENERAL], np.zeros(len(values), np.int64))


def python_cells(values: Sequence[Any], shown: Callable[[Any], str]) -> Any:
    """Convert Python's values, as a workbook gave them."""
    serials = [_serial(value) for value in values]
    formats = {code: at for at, code in enumerate(dict.fromkeys(code for _, code in serials))}
    texts = strings([value if isinstance(value, str) else shown(value) for value in values])
    floats = np.array([number for number, _ in serials], np.float64)
    return _column(texts, floats, list(formats), np.array([formats[code] for _, code in serials], np.int64))


def term_cells(texts: Strings, terms: Strings) -> Any:
    """Convert cells whose terms are known. A number is shown with as many decimal places as it was typed with."""
    floats, codes = np.full(len(texts), np.nan), np.zeros(len(texts), np.int64)
    formats = [GENERAL, *(f"0.{'0' * places}" for places in range(1, _MOST_PLACES + 1)), BOOLEAN, _DATE, _MOMENT]
    if (own := matching(terms, _NUMBER) & ~matching(texts, r"\d+[eE]\d+")).any():
        lexical, typed = as_text(where(terms, own)), where(texts, own)
        floats[own] = as_numpy(lexical.cast(pa.float64()))
        codes[own] = _places(typed, lexical)
    if (own := matching(terms, "true|false")).any():
        floats[own], codes[own] = matching(where(terms, own), "true"), formats.index(BOOLEAN)
    for pattern, code in ((_DAYS, _DATE), (_MOMENTS, _MOMENT)):
        if (own := matching(terms, pattern)).any():
            with suppress(pa.ArrowInvalid):  # RDF may have a date that does not exist
                micros = as_text(where(terms, own)).cast(pa.timestamp("us")).cast(pa.int64())
                days = as_numpy(micros) / 86_400e6 + _EPOCH
                floats[own], codes[own] = (
                    np.where((days >= _FIRST_DAY) & (days < _LAST_DAY + 1), days, np.nan),
                    formats.index(code),
                )
    return _column(texts.fill_null(text("")), floats, formats, codes)


def _places(typed: Strings, lexical: Strings) -> Array:
    """Count the decimal places of the numbers that were typed with a last zero among them, and give 0 for the
    others."""
    padded, places = matching(typed, r"[^eE]*[.,]\d*0\D*"), np.zeros(len(typed), np.int64)
    fractions = pc.replace_substring_regex(where(typed, padded), r"^.*[.,]|\D+$", "")
    digits = pc.replace_substring_regex(where(typed, padded), r"\D", "")
    is_grouped = pc.equal(digits, pc.ascii_ltrim(where(lexical, padded), "-"))  # as in 1.200, for 1200
    places[padded] = as_numpy(pc.binary_length(fractions)) * ~as_numpy(is_grouped)
    return places * (places <= _MOST_PLACES)


def _column(texts: Strings, floats: Array, formats: list[str], codes: Array) -> Any:
    parts = [texts, numbers(floats, "float64", valid=np.isfinite(floats)), take(strings(formats), codes)]
    return pa.StructArray.from_arrays(parts, _FIELDS)


def _serial(value: Any) -> tuple[float, str]:
    """Give the number that stands for a value, and its format. The number is NaN for text."""
    match value:
        case Padded(number, format):
            return number, format
        case bool() | int() | float():
            return value, BOOLEAN if isinstance(value, bool) else GENERAL
        case datetime.timedelta():
            return value / datetime.timedelta(days=1), _DURATION
        case datetime.time():
            return (datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min) / datetime.timedelta(
                1
            ), _TIME
        case datetime.date():
            timed = isinstance(value, datetime.datetime)
            moment = value if timed else datetime.datetime.combine(value, datetime.time())
            days = (moment - datetime.datetime(1970, 1, 1)) / datetime.timedelta(1) + _EPOCH
            return days if days >= _FIRST_DAY else np.nan, _MOMENT if timed else _DATE
    return np.nan, GENERAL


def _joined(value: Any) -> str:
    return "; ".join(map(cell_text, value)) if isinstance(value, list) else cell_text(value)
