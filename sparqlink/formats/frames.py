"""pandas and Polars data frames, in and out. Neither library is imported unless it is asked for."""

import datetime
import decimal
import sys
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError
from sparqlink.formats.rows import Grid, Row, cell_text
from sparqlink.prefixes import XSD

_LIBRARIES = ("pandas", "polars")
_BATCH = 10_000
_NATIVE: dict[str, Callable[[str], Any]] = {
    f"{XSD}integer": int,
    f"{XSD}decimal": float,
    f"{XSD}double": float,
    f"{XSD}float": float,
    f"{XSD}boolean": {"true": True, "1": True, "false": False, "0": False}.__getitem__,
    f"{XSD}date": lambda text: datetime.date.fromisoformat(text[:10]),
    f"{XSD}dateTime": datetime.datetime.fromisoformat,
}


def is_frame(source: object) -> bool:
    return any(name in sys.modules and isinstance(source, sys.modules[name].DataFrame) for name in _LIBRARIES)


def frame_grid(frame: Any) -> Grid:
    """A frame's rows below a header. Its columns keep their types, and a named pandas index comes first."""
    if hasattr(frame, "iloc"):
        if any(name is not None and name not in frame.columns for name in frame.index.names):
            frame = frame.reset_index()
        columns = [frame.iloc[:, position] for position in range(frame.shape[1])]
    else:
        columns = frame.get_columns()

    def rows() -> Iterator[Row]:
        yield 1, [str(name) for name in frame.columns]
        for start in range(0, len(frame), _BATCH):
            texts = [map(cell_text, _values(column, start)) for column in columns]
            yield from ((line, list(row)) for line, row in enumerate(zip(*texts, strict=True), start + 2) if any(row))

    if not columns:
        raise SparqlinkError("the frame has no columns")
    return Grid("frame", rows, types={at: kind for at, column in enumerate(columns) if (kind := _type_of(column))})


def _values(column: Any, start: int) -> list[Any]:
    """A batch of a column as Python's own values, with None for missing ones."""
    is_pandas = hasattr(column, "iloc")
    part = column.iloc[start : start + _BATCH] if is_pandas else column.slice(start, _BATCH)
    values: list[Any] = part.to_list()
    if is_pandas:
        values = [None if missing else value for value, missing in zip(values, part.isna().to_list(), strict=True)]
    if str(column.dtype).lower() == "float32":  # 0.1, not 0.10000000149011612
        values = [value and float(f"{value:.7g}") for value in values]
    return values


def _type_of(column: Any) -> str | None:
    """None leaves it to the cells, which suits dates."""
    kinds = {type(v) for start in range(0, len(column), _BATCH) for v in _values(column, start) if v is not None}
    if any(hasattr(kind, "__len__") and not issubclass(kind, str) for kind in kinds):
        raise SparqlinkError(f"the frame's column {column.name!r} holds lists or the like: explode or drop it first")
    if kinds == {bool}:
        return "boolean"
    if all(issubclass(kind, int | float | decimal.Decimal) and kind is not bool for kind in kinds):
        return "number"
    return "text" if any(issubclass(kind, str) for kind in kinds) else None


def to_frame(solutions: object, library: str = "pandas") -> Any:
    """The rows of a SELECT query. A column whose values share no native type holds their text."""
    if library not in _LIBRARIES:
        raise SparqlinkError(f'a frame\'s library is "pandas" or "polars", not {library!r}')
    if not isinstance(solutions, ox.QuerySolutions):
        raise SparqlinkError("only the result of a SELECT query can be a frame")
    try:
        module = import_module(library)
    except ImportError:
        raise SparqlinkError(f"{library} is not installed: pip install {library}") from None
    names = [variable.value for variable in solutions.variables]
    rows = [tuple(solution) for solution in solutions]
    columns = {name: _native([row[position] for row in rows]) for position, name in enumerate(names)}
    if library == "polars":
        return module.DataFrame(columns, strict=False)
    return module.DataFrame({name: _pandas_column(module, values) for name, values in columns.items()})


def _native(terms: list[Any]) -> list[Any]:
    try:
        values = [None if term is None else _NATIVE[term.datatype.value](term.value) for term in terms]
    except (AttributeError, KeyError, ValueError):
        return list(map(_text, terms))
    kinds = {type(value) for value in values if value is not None}
    if kinds == {int, float}:
        return [None if value is None else float(value) for value in values]
    if kinds == {datetime.datetime} and any(value and value.tzinfo for value in values):
        utc = datetime.UTC
        return [value and value.replace(tzinfo=value.tzinfo or utc).astimezone(utc) for value in values]
    return values if len(kinds) == 1 else list(map(_text, terms))


def _text(term: Any) -> str | None:
    return None if term is None else term.value if isinstance(term, ox.NamedNode | ox.Literal) else str(term)


def _pandas_column(pandas: Any, values: list[Any]) -> Any:
    """pandas would make floats of integers with gaps, and leave dates as objects."""
    first = next((value for value in values if value is not None), None)
    if isinstance(first, datetime.date):
        return pandas.to_datetime(values)
    return pandas.array(values) if isinstance(first, int) and None in values else values
