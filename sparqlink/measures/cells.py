"""The cells of users' lists, arrays, series and frames, read without importing their libraries."""

import math
from collections.abc import Iterable, Mapping
from datetime import date, time
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from sparqlink.errors import SparqlinkError
from sparqlink.measures.arrays import Array, Floats
from sparqlink.measures.literals import number

Cells = list[Any] | Array
_ROWS = (list, tuple, np.ndarray)


def cells_of(column: Any) -> Cells:
    if isinstance(column, list):
        return column
    if isinstance(column, np.ma.MaskedArray):
        return list(column.tolist())
    if hasattr(column, "__array__") and np.ndim(array := np.asarray(column)):
        return array
    if isinstance(column, str | bytes | Mapping | set | frozenset) or not isinstance(column, Iterable):
        raise SparqlinkError(f"a side of a join is a list, an array or a column, not a {type(column).__name__}")
    return list(column)


def holds_rows(cells: Cells) -> bool:
    """Whether this is a table, and not one column."""
    return (not isinstance(cells, list) and cells.ndim > 1) or any(isinstance(cell, _ROWS) for cell in cells)


def one_column(column: Any, measure: str) -> Cells:
    cells = cells_of(column)
    if isinstance(cells, list) or cells.ndim == 1:
        return cells
    if cells.shape[1:] != (1,):
        raise SparqlinkError(f"{measure} takes one column a side, not a table of {cells.shape[1]}: choose one")
    return cells[:, 0]


def as_typed(cell: Any) -> str | None:
    """The text of a number or a date among texts, as a spreadsheet has them. None for a missing or any other value."""
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool) and math.isfinite(cell):
        return str(int(cell)) if isinstance(cell, float | np.floating) and float(cell).is_integer() else str(cell)
    if isinstance(cell, date | time) and cell == cell:  # pandas' NaT is a date
        return cell.isoformat().removesuffix("T00:00:00")
    return None


def refuse_other_kind(cells: Iterable[Any], measure: str, expected: str) -> None:
    """Raise for a column with no readable value: that is a mistake in the call, unless all of it is missing."""
    for cell in cells:
        if isinstance(cell, (int, bytes, np.integer, *_ROWS)) or (isinstance(cell, float) and np.isfinite(cell)):
            raise SparqlinkError(f"{measure} compares {expected}, but was given values such as {cell!r}")


def coordinates(cells: Cells) -> Floats:
    """A matrix with a row for each cell, and NaN for what is no number."""
    try:
        points = np.asarray(cells)
    except ValueError:  # rows of several lengths, or missing ones among them
        points = np.empty(0, dtype=object)
    if points.dtype.kind in "mMc" or points.ndim > 2:
        raise SparqlinkError(f"points are rows of real numbers, not a {points.ndim}-dimensional {points.dtype} array")
    if points.dtype.kind in "fiub":
        return (points[:, None] if points.ndim == 1 else points).astype(np.float64, copy=False)
    widths = {len(cell) for cell in cells if isinstance(cell, _ROWS)} or {1}
    if len(widths) > 1:
        raise SparqlinkError(f"all points need the same number of coordinates, but these have {sorted(widths)}")
    (width,) = widths
    rows = (cell if isinstance(cell, _ROWS) else [cell if width == 1 else None] * width for cell in cells)
    return np.array([[number(str(x)) for x in row] for row in rows], dtype=np.float64).reshape(len(cells), width)
