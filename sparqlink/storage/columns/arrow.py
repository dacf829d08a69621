"""Columns as Arrow arrays and back, without copying. There a term keeps the line break that follows it here."""

from typing import Any

import numpy as np
import pyarrow as pa

from sparqlink.measures.arrays import Array
from sparqlink.storage.columns.terms import Terms


def as_arrow(terms: Terms) -> Any:
    starts = np.ascontiguousarray(terms.starts, np.int64)
    return pa.LargeStringArray.from_buffers(len(terms), pa.py_buffer(starts), pa.py_buffer(terms.data))


def as_terms(terms: Any) -> Terms:
    """The reverse of `as_arrow`."""
    if not len(terms):
        return Terms.of([])
    starts = np.frombuffer(terms.buffers()[1], np.int64, len(terms) + 1, 8 * terms.offset)
    return Terms(np.frombuffer(terms.buffers()[2], np.uint8, starts[-1]), starts)


def as_numpy(array: Any) -> Array:
    """An array of numbers that has no nulls. `to_numpy` would import pandas."""
    return np.from_dlpack(array) if len(array) else np.empty(0, np.dtype(str(array.type)))
