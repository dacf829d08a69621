"""Columns of cells as Arrow string arrays: test them, convert them, and spell them as RDF terms.

pyarrow imports pandas, where it is installed, as soon as it converts any Python value, which takes longer than reading
a small table. So arrays are built from buffers here, and kernels get their constants from `text` and `number`.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyoxigraph as ox

Strings: TypeAlias = Any
"""A pyarrow StringArray. pyarrow has no type annotations."""
Mask: TypeAlias = Any
"""A pyarrow BooleanArray."""

_ESCAPED = r'["\\\x00-\x1f\x7f\x{fffe}\x{ffff}]'


def strings(values: Sequence[str | None]) -> Strings:
    encoded = [value.encode() if value else b"" for value in values]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    valid = (
        pa.py_buffer(np.packbits([value is not None for value in values], bitorder="little"))
        if None in values
        else None
    )
    content = pa.py_buffer(b"".join(encoded))
    return pa.LargeStringArray.from_buffers(len(values), pa.py_buffer(offsets), content, valid).cast(pa.string())


def numbers(values: Any, kind: str = "int64") -> Any:
    content = np.ascontiguousarray(values, kind)
    return pa.Array.from_buffers(pa.type_for_alias(kind), len(content), [None, pa.py_buffer(content)])


def numbered(start: int, count: int) -> Any:
    return numbers(np.arange(start, start + count))


@lru_cache(1 << 10)
def text(value: str) -> Any:
    return strings([value])[0]


def number(value: float) -> Any:
    return numbers([value], "int64" if isinstance(value, int) else "float64")[0]


def chunked(arrays: Sequence[Strings]) -> Any:
    return pa.chunked_array(arrays or [strings([])])


def is_filled(cells: Strings) -> Mask:
    return pc.not_equal(cells, text(""))


def first_true(mask: Mask) -> int:
    return int(pc.indices_nonzero(mask)[0].as_py())


def matching(cells: Strings, pattern: str) -> Mask:
    """Which cells match a regular expression of RE2 as a whole."""
    return pc.match_substring_regex(cells, rf"\A(?:{pattern})\z")


def all_match(cells: Strings, pattern: str) -> bool:
    """Looks at a few cells first, which is enough for most columns that do not."""
    return all(pc.all(matching(part, pattern), min_count=0).as_py() for part in (cells[:100], cells[100:]))


def first(cells: Strings, mask: Mask) -> str | None:
    return cells[first_true(mask)].as_py() if mask.true_count else None


def joined(*parts: Strings | str) -> Strings:
    return pc.binary_join_element_wise(*(text(part) if isinstance(part, str) else part for part in (*parts, "")))


def converted(
    cells: Strings,
    convert: Callable[[list[Any]], list[str | None]],
    common: Mask | None = None,
    results: Strings | None = None,
) -> Strings:
    """The `results` that Arrow's kernels gave for the `common` cells, and what Python makes of each distinct other."""
    if common is not None and not common.false_count:
        return results
    rare = None if common is None else pc.invert(common)
    coded = (cells if rare is None else cells.filter(rare)).dictionary_encode()
    others = strings(convert(coded.dictionary.to_pylist())).take(coded.indices)
    return others if rare is None else pc.replace_with_mask(results, rare, others)


def text_terms(cells: Strings) -> Strings:
    plain = pc.invert(pc.match_substring_regex(cells, _ESCAPED))
    return converted(cells, lambda rest: [str(ox.Literal(cell)) for cell in rest], plain, joined('"', cells, '"'))


def as_stored(terms: list[str | None]) -> list[str | None]:
    """Terms as a store gives them back: Oxigraph keeps the value of a number or date, and not its spelling."""
    store, stored = ox.Store(), list(terms)
    lines = "".join(f"<row:{at}> <row:value> {term} .\n" for at, term in enumerate(terms) if term)
    store.load(lines, ox.RdfFormat.N_TRIPLES, lenient=True)
    for quad in store:
        stored[int(str(quad.subject)[5:-1])] = str(quad.object)
    return stored


def as_buffer(texts: Strings) -> Any:
    """All the strings of an array, one after another."""
    if not len(texts):
        return b""
    width = np.int64 if pa.types.is_large_string(texts.type) else np.int32
    ends = np.frombuffer(texts.buffers()[1], width)[[texts.offset, texts.offset + len(texts)]]
    return memoryview(texts.buffers()[2])[ends[0] : ends[1]].cast("B")
