"""Tables whose values have types of their own, and may be lists or records: frames, Parquet and JSON."""

import datetime
import decimal
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparqlink.formats.notes import Notes
from sparqlink.formats.tables.grid import NO_VALUE, Grid, filled_rows, rows_of, trimmed
from sparqlink.measures.arrays import lengths, offsets
from sparqlink.storage.columns.arrow import (
    STRING,
    Strings,
    all_match,
    as_numpy,
    converted,
    matching,
    numbers,
    strings,
    text,
)

_SCALARS = {str, int, float, bool, decimal.Decimal}


class TypedColumn(NamedTuple):
    header: str
    cells: Any
    """Strings or lists of strings, as in a Grid."""
    type: str | None


def typed_grid(
    format: str,
    columns: list[TypedColumn],
    place: str,
    line: Callable[[int], int],
    own: Callable[[], Any] | None = None,
) -> Grid:
    """Make a grid of such columns. `own` gives the source as an Arrow table, if it can be one."""
    types = {at: column.type for at, column in enumerate(columns) if column.type}
    rows = filled_rows(cells := [each.cells for each in columns])
    return Grid(format, [each.header for each in columns], rows_of(cells, rows), rows, own, line, place, types)


def cell_text(value: object) -> str:
    """Spell a value of a sheet or frame as a CSV file would."""
    match value:
        case None:
            return ""
        case str():
            return value.strip()
        case bool():
            return str(value).lower()
        case float():
            return "" if value != value else repr(float(value)).removesuffix(".0")
        case int():
            return str(decimal.Decimal(value))  # which has no limit on digits
        case decimal.Decimal() if value.is_finite() and -77 < value.adjusted() < 0:
            return f"{value:f}"
        case _ if type(value).__name__ in ("NaTType", "NAType"):  # pandas's missing values, within a list
            return ""
        case datetime.datetime() if value.tzinfo is None and value.time() == datetime.time():
            return value.date().isoformat()
        case datetime.date():
            return value.isoformat()
        case bytes():
            decoded = value.decode(errors="surrogateescape").strip()
            return decoded if decoded.isprintable() else value.hex()
    return str(value)


def arrow_texts(values: Any) -> Strings | None:
    """Spell an Arrow array by Arrow's kernels, with "" for null. Give None for a type that Python has to spell."""
    kind, types = values.type, pa.types
    if types.is_floating(kind):
        texts = values.cast(pa.float32() if types.is_float16(kind) else kind).cast(STRING).fill_null(text(""))
        plain = ~matching(texts, r".*[en].*|-?0\.0000.*")
        return converted(texts, lambda rest: [cell_text(float(each)) for each in rest], plain, texts)
    if types.is_timestamp(kind) or types.is_time(kind) or types.is_duration(kind):
        if kind.unit != "ns" or not (as_numpy(values.drop_null().view(pa.int64())) % 1000).any():
            return None
        texts = values.cast(STRING).fill_null(text(""))  # Python's own types cannot hold nanoseconds
        return pc.replace_substring(texts, " ", "T")
    tests = types.is_string, types.is_large_string, types.is_string_view, types.is_integer, types.is_boolean
    if any(test(kind) for test in tests) or types.is_null(kind):
        return values.cast(STRING).fill_null(text(""))
    if types.is_date32(kind) and all_match(values.drop_null().cast(STRING), "[0-9-]{10}"):
        return values.cast(STRING).fill_null(text(""))
    return None


def python_values(values: Any) -> list[Any]:
    """Convert an Arrow array. Nanoseconds are known to be whole microseconds, which need no pandas."""
    kind = values.type
    if getattr(kind, "unit", None) == "ns":
        coarser = pa.time64 if pa.types.is_time(kind) else pa.duration
        values = values.cast(pa.timestamp("us", kind.tz) if pa.types.is_timestamp(kind) else coarser("us"))
    objects = values.to_pylist(maps_as_pydicts="strict")
    if pa.types.is_decimal(kind) and all(each == each.to_integral_value() for each in objects if each is not None):
        return [None if each is None else int(each) for each in objects]  # ids, as Oracle stores them
    return list(objects)


def one_array(values: Any) -> Any:
    """Join the chunks of a column, and spell out one that is dictionary-encoded."""
    if pa.types.is_dictionary(values.type):
        values = values.cast(pa.dictionary(pa.int64(), STRING)) if "string" in str(values.type) else values
        values = values.cast(values.type.value_type)
    values = values.cast(STRING) if pa.types.is_string(values.type) or pa.types.is_string_view(values.type) else values
    return values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values


def arrow_columns(header: str, values: Any, notes: Notes) -> list[TypedColumn]:
    kind = (values := one_array(values)).type
    if (texts := arrow_texts(values)) is not None:
        numeric = pa.types.is_integer(kind) or pa.types.is_floating(kind)
        type = "number" if numeric else "boolean" if kind == pa.bool_() else "text" if kind == STRING else None
        return [TypedColumn(header, trimmed(texts), type)]
    try:
        return python_columns(header, python_values(values), notes)
    except (ValueError, ArithmeticError, KeyError, pa.ArrowException) as error:
        raise notes.error(
            f"the column {header!r} holds a value that cannot be read ({error}): cast it to text"
        ) from None


def python_columns(header: str, values: list[Any], notes: Notes, of_strings: str = "text") -> list[TypedColumn]:
    """Convert Python's values. A record gives a column for each key. A column with any string has the type
    `of_strings`."""
    kinds = set(map(type, values)) - {type(None)}
    if str in kinds and len(kinds) > 1 and all(re.fullmatch(NO_VALUE, v.strip()) for v in values if type(v) is str):
        kinds.remove(str)  # n/a among numbers or dates
    if not any(_is_nested(kind) for kind in kinds):
        return [TypedColumn(header, _strings(list(map(cell_text, values)), header, notes), _type(kinds, of_strings))]
    leaves: dict[str, dict[int, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for row, value in enumerate(values):
        try:
            for name, leaf in _leaves(header, value):
                leaves[name][row].append(leaf)
        except RecursionError:
            raise notes.error(f"a value of {header!r} is nested over 100 deep: flatten it") from None
    columns = []
    for name, rows in leaves.items():
        if all(len(cell) == 1 for cell in rows.values()):
            columns += python_columns(name, [rows.get(row, [None])[0] for row in range(len(values))], notes, of_strings)
            continue
        lists = [list(filter(None, map(cell_text, rows.get(row, ())))) for row in range(len(values))]
        cells = _strings([value for cell in lists for value in cell], name, notes)
        kinds = {type(leaf) for cell in rows.values() for leaf in cell}
        nested = pa.LargeListArray.from_arrays(numbers(offsets(lengths(lists))), cells)
        columns.append(TypedColumn(name, nested, _type(kinds, of_strings)))
    return columns or python_columns(header, [None] * len(values), notes)


def _is_nested(kind: type) -> bool:
    return kind not in _SCALARS and issubclass(kind, Iterable) and not issubclass(kind, str | bytes)


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        for key, part in value.items():
            yield from _leaves(f"{name}.{key}", part)
    elif isinstance(value, np.ndarray) or (_is_nested(type(value)) and hasattr(value, "tolist")):
        yield from _leaves(name, value.tolist())
    elif _is_nested(type(value)):
        for part in sorted(value, key=str) if isinstance(value, set | frozenset) else value:
            yield from _leaves(name, part)
    elif value is not None:
        yield name, value


def _strings(cells: list[str], header: str, notes: Notes) -> Strings:
    try:
        return strings(cells)
    except UnicodeEncodeError as error:
        found = f"{error.object[:60]!r} in the column {header!r} holds half of a surrogate pair, which is no character"
        raise notes.error(f"{found}: mend the text") from None


def _type(kinds: set[type], of_strings: str) -> str | None:
    """Give the type that Python's types state. None leaves it to the cells, which suits dates."""
    if kinds == {bool}:
        return "boolean"
    if all(issubclass(kind, int | float | decimal.Decimal) and kind is not bool for kind in kinds):
        return "number"
    return of_strings if any(issubclass(kind, str | bytes) for kind in kinds) else None
