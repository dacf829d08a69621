"""Tables whose values have types of their own, and may be lists or records: frames, Parquet and JSON."""

import decimal
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import accumulate
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from sparqlink.formats.notes import Notes
from sparqlink.formats.tables.blocks import ROWS, Block
from sparqlink.formats.tables.cells import all_match, chunked, converted, numbered, numbers, strings, text
from sparqlink.formats.tables.grid import NO_VALUE, Grid, Row, cell_text

_SCALARS = {str, int, float, bool, decimal.Decimal}


class TypedColumn(NamedTuple):
    header: str
    cells: Any
    """A chunked array of strings or of lists of strings, as in a Block."""
    type: str | None


def typed_grid(format: str, columns: list[TypedColumn], place: str, lines: Any = None) -> Grid:
    """`lines` numbers the rows for messages, and counts from 1 by default."""
    count = len(columns[0].cells)
    lines = numbered(1, count) if lines is None else lines
    header = (0, [column.header for column in columns])

    def blocks(_: Row) -> Iterator[Block]:
        for start in range(0, count, ROWS):
            cells = [column.cells.slice(start, ROWS).combine_chunks() for column in columns]
            yield Block(lines.slice(start, ROWS), cells).without_empty_rows()

    def rows() -> Iterator[Row]:
        yield 1, header[1]
        for block in blocks(header):
            texts = [block.texts(at).to_pylist() for at in range(len(columns))]
            for line, *cells in zip(block.lines.to_pylist(), *texts, strict=True):
                yield line + (format != "frame"), cells

    types = {at: column.type for at, column in enumerate(columns) if column.type}
    return Grid(format, rows, types=types, blocks=blocks, header=header, place=place)


def arrow_columns(header: str, values: Any, notes: Notes) -> list[TypedColumn]:
    """From a chunked array. The usual types are spelt by Arrow's kernels."""
    if pa.types.is_dictionary(values.type):
        values = pa.chunked_array([chunk.dictionary_decode() for chunk in values.chunks], values.type.value_type)
    kind = values.type
    type: str | None
    if pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind):
        cells, type = pc.utf8_trim_whitespace(values.cast(pa.string())), "text"
    elif pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        cells, type = values.cast(pa.string()), "number" if pa.types.is_integer(kind) else "boolean"
    elif pa.types.is_floating(kind):
        cells, type = pa.chunked_array(map(_float_cells, values.chunks), pa.string()), "number"
    elif pa.types.is_date32(kind) and all_match(values.drop_null().cast(pa.string()), "[0-9-]{10}"):
        cells, type = values.cast(pa.string()), None
    else:
        if pa.types.is_timestamp(kind) and kind.unit == "ns":  # which Python's datetime cannot hold
            values = values.cast(pa.timestamp("us", kind.tz), safe=False)
        try:
            objects = values.to_pylist()
        except (ValueError, ArithmeticError, KeyError, pa.ArrowException) as error:
            raise notes.error(
                f"the column {header!r} holds a value that cannot be read ({error}): cast it to text"
            ) from None
        if pa.types.is_map(kind):
            objects = [dict(entries or ()) for entries in objects]
        return python_columns(header, objects, notes)
    return [TypedColumn(header, cells.fill_null(text("")), type)]


def _float_cells(floats: Any) -> Any:
    if floats.type != pa.float64():  # 0.1, not 0.10000000149011612
        return converted(floats.cast(pa.float64()), lambda rest: [cell_text(float(f"{value:.7g}")) for value in rest])
    texts = floats.cast(pa.string())
    plain = pc.and_not(pc.greater_equal(pc.abs(floats), 1e-4), pc.match_substring(texts, "e"))
    return converted(floats, lambda rest: [cell_text(value) for value in rest], plain.fill_null(True), texts)


def python_columns(header: str, values: list[Any], notes: Notes, of_strings: str = "text") -> list[TypedColumn]:
    """From Python's values. A record gives a column for each key, and `of_strings` is the type of a column with any."""
    kinds = set(map(type, values)) - {type(None)}
    if str in kinds and len(kinds) > 1 and all(NO_VALUE.fullmatch(v.strip()) for v in values if type(v) is str):
        kinds.remove(str)  # n/a among numbers or dates
    if not any(_is_nested(kind) for kind in kinds):
        return [
            TypedColumn(
                header, _chunked(list(map(cell_text, values)), strings, header, notes), _type(kinds, of_strings)
            )
        ]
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
        kinds = {type(leaf) for cell in rows.values() for leaf in cell}
        columns.append(TypedColumn(name, _chunked(lists, _lists, name, notes), _type(kinds, of_strings)))
    return columns or python_columns(header, [None] * len(values), notes)


def _is_nested(kind: type) -> bool:
    return kind not in _SCALARS and issubclass(kind, Iterable) and not issubclass(kind, str | bytes)


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        for key, part in value.items():
            yield from _leaves(f"{name}.{key}", part)
    elif _is_nested(type(value)) and hasattr(value, "tolist"):  # NumPy's arrays
        yield from _leaves(name, value.tolist())
    elif _is_nested(type(value)):
        for part in sorted(value, key=str) if isinstance(value, set | frozenset) else value:
            yield from _leaves(name, part)
    elif value is not None:
        yield name, value


def _lists(cells: list[list[str]]) -> Any:
    offsets = numbers([0, *accumulate(map(len, cells))], "int32")
    return pa.ListArray.from_arrays(offsets, strings([value for cell in cells for value in cell]))


def _chunked(cells: list[Any], build: Callable[[list[Any]], Any], header: str, notes: Notes) -> Any:
    try:
        return chunked([build(cells[at : at + ROWS]) for at in range(0, len(cells), ROWS)])
    except UnicodeEncodeError as error:
        found = f"{error.object[:60]!r} in the column {header!r} holds half of a surrogate pair, which is no character"
        raise notes.error(f"{found}: mend the text") from None


def _type(kinds: set[type], of_strings: str) -> str | None:
    """None leaves it to the cells, which suits dates."""
    if kinds == {bool}:
        return "boolean"
    if all(issubclass(kind, int | float | decimal.Decimal) and kind is not bool for kind in kinds):
        return "number"
    return of_strings if any(issubclass(kind, str | bytes) for kind in kinds) else None
