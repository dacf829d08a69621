"""Arrow arrays of strings: build them, test them, and convert them.

pyarrow imports pandas, where it is installed, as soon as it converts any Python value, which takes longer than reading
a small table. So arrays are built from buffers here, and kernels get their constants from `text` and `number`.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparqlink.measures.arrays import Array, Mask, lengths, offsets

Strings: TypeAlias = Any
"""A pyarrow LargeStringArray. pyarrow has no type annotations."""
STRING = pa.large_string()


def strings(values: Sequence[str | None]) -> Strings:
    encoded = [value.encode() if value else b"" for value in values]
    valid = _bits(np.array([value is not None for value in values])) if None in values else None
    starts, content = pa.py_buffer(offsets(lengths(encoded))), pa.py_buffer(b"".join(encoded))
    return pa.LargeStringArray.from_buffers(len(values), starts, content, valid)


def numbers(values: Any, kind: str = "int64", valid: Mask | None = None) -> Any:
    """Wrap numbers as an Arrow array, which is null where they are not `valid`."""
    content = np.ascontiguousarray(values, kind)
    buffers = [None if valid is None else _bits(valid), pa.py_buffer(content)]
    return pa.Array.from_buffers(pa.type_for_alias(kind), len(content), buffers)


def booleans(mask: Mask) -> Any:
    return pa.Array.from_buffers(pa.bool_(), len(mask), [None, _bits(mask)])


def as_numpy(array: Any) -> Array:
    """Unwrap numbers or booleans that have no nulls."""
    if pa.types.is_boolean(array.type):
        return as_numpy(array.cast(pa.uint8())).astype(np.bool_)
    return np.from_dlpack(array) if len(array) else np.empty(0, np.dtype(str(array.type)))


@lru_cache(1 << 10)
def text(value: str | None) -> Any:
    return strings([value])[0]


def binary(value: bytes) -> Any:
    ends = numbers([0, len(value)]).buffers()[1]
    return pa.Array.from_buffers(pa.large_binary(), 1, [None, ends, pa.py_buffer(value)])[0]


def number(value: float) -> Any:
    return numbers([value], "int64" if isinstance(value, int) else "float64")[0]


def take(array: Any, rows: Array) -> Any:
    """Pick the values in some rows, with null for the row -1."""
    return array.take(numbers(rows, valid=rows >= 0 if len(rows) and rows.min() < 0 else None))


def spread(values: Any, rows: Array, size: int) -> Any:
    """Make an array of this size that has the values in these rows, and null in the others."""
    places = np.full(size, -1)
    places[rows] = np.arange(len(rows))
    return take(values, places)


def places_in(sought: Strings, distinct: Strings) -> Array:
    """Give the place of each string among some distinct ones, or -1. Only the sought ones go into a hash table."""
    coded = sought.dictionary_encode()
    found = pc.index_in(distinct, coded.dictionary)
    places = np.full(len(coded.dictionary), -1, np.int32)
    places[as_numpy(found.drop_null())] = np.flatnonzero(as_numpy(found.is_valid()))
    return places[as_numpy(coded.indices)]


def concatenated(arrays: Sequence[Strings]) -> Strings:
    return arrays[0] if len(arrays) == 1 else pa.concat_arrays([strings([]), *arrays])


def sizes(cells: Strings) -> Array:
    """Give the length of each string in bytes, or of each list."""
    return np.diff(starts_of(cells))


def starts_of(cells: Strings) -> Array:
    """Give the place in the array's buffer at which each string starts, and where the last one ends."""
    if not len(cells):
        return np.zeros(1, np.int64)
    return np.frombuffer(cells.buffers()[1], np.int64, len(cells) + 1, 8 * cells.offset)


def as_buffer(cells: Strings) -> Any:
    """Give all the strings of an array, one after another."""
    starts = starts_of(cells)
    return memoryview(cells.buffers()[2] or b"").cast("B")[starts[0] : starts[-1]]


def signs_in(cells: Strings, signs: str) -> str:
    """Tell which of some ASCII characters occur in any string. This is many times as fast as a regular expression."""
    content = bytes(as_buffer(cells))
    return "".join(sign for sign in signs if ord(sign) in content)


def matching(cells: Strings, pattern: str) -> Mask:
    """Tell which strings match a regular expression of RE2 as a whole."""
    found = pc.match_substring_regex(cells, rf"\A(?:{pattern})\z")
    return as_numpy(pc.and_kleene(found, found.is_valid()) if found.null_count else found)


def all_match(cells: Strings, pattern: str) -> bool:
    """Test a few strings first, which is enough for most columns that do not match."""
    return all(matching(part, pattern).all() for part in (cells[:100], cells[100:]) if len(part))


def where(cells: Any, mask: Mask) -> Any:
    return cells if mask.all() else cells.filter(booleans(mask))


def first(cells: Strings, mask: Mask) -> str | None:
    return cells[int(mask.argmax())].as_py() if mask.any() else None


def joined(*parts: Strings | str) -> Strings:
    return pc.binary_join_element_wise(*(text(part) if isinstance(part, str) else part for part in (*parts, "")))


def replaced(cells: Strings, mask: Mask, change: Callable[[Strings], Strings]) -> Strings:
    """Put in place of the strings that a mask picks what `change` makes of them."""
    if not mask.any():
        return cells
    return change(cells) if mask.all() else pc.replace_with_mask(cells, booleans(mask), change(where(cells, mask)))


def converted(
    cells: Strings,
    convert: Callable[[list[Any]], Sequence[str | None]],
    common: Mask | None = None,
    results: Any = None,
) -> Strings:
    """Take the `results` that Arrow's kernels gave for the `common` cells, and let Python convert each distinct
    other."""
    if common is not None and common.all():
        return results
    coded = (cells if common is None else where(cells, ~common)).dictionary_encode()
    others = strings(convert(coded.dictionary.to_pylist())).take(coded.indices)
    return others if common is None else pc.replace_with_mask(results, booleans(~common), others)


def sort_order_of(*keys: Any) -> Array:
    """Give the stable order by several Arrow arrays, of which the first counts most."""
    table = pa.Table.from_arrays(keys, [str(at) for at in range(len(keys))])
    return as_numpy(pc.sort_indices(table, [(name, "ascending") for name in table.column_names])).astype(np.int64)


def _bits(mask: Mask) -> Any:
    return pa.py_buffer(np.packbits(mask, bitorder="little"))
