"""A query's rows as a pandas or Polars data frame. Neither library is imported unless it is asked for."""

import datetime
from collections.abc import Callable
from typing import Any

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError
from sparqlink.execute.frames import import_library
from sparqlink.prefixes import XSD

_NATIVE: dict[str, Callable[[str], Any]] = {
    f"{XSD}integer": int,
    f"{XSD}decimal": float,
    f"{XSD}double": float,
    f"{XSD}float": float,
    f"{XSD}boolean": {"true": True, "1": True, "false": False, "0": False}.__getitem__,
    f"{XSD}date": lambda text: datetime.date.fromisoformat(text[:10]),
    f"{XSD}dateTime": datetime.datetime.fromisoformat,
}


def to_frame(solutions: object, library: str = "pandas") -> Any:
    """The rows of a SELECT query. A column whose values share no native type holds their text."""
    module = import_library(library)
    if not isinstance(solutions, ox.QuerySolutions):
        raise SparqlinkError("only the result of a SELECT query can be a frame")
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
