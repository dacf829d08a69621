"""The cells of a column whose rows may have several values, and the policies that choose among those."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparqlink.formats.tables.cells import numbers
from sparqlink.jobs.export.terms import as_text, common_type, large
from sparqlink.measures.arrays import Array, offsets, ranges, run_starts, sort_order
from sparqlink.storage.columns import Column
from sparqlink.storage.columns.arrow import as_arrow, as_numpy

POLICIES = ("commonest", "all", "longest")
PREFER = "prefer:"
_SEPARATOR = "; "


class RowValues(NamedTuple):
    """Those that one graph has for a column. Row i has those from `starts[i]` to `starts[i + 1]`."""

    graph: str
    starts: Array
    terms: Column
    ranks: Array
    """Of values that a policy holds equal, that of the earlier graph wins, and then that of the lower rank."""

    @classmethod
    def of(cls, graph: str, terms: Column, rows: Array, size: int, ranks: Array | None = None) -> Self:
        """From the row of each term, which is -1 for one that is not wanted."""
        usable = np.flatnonzero((rows >= 0) & (terms.terms.initials[terms.codes] != ord("_")))  # no blank node's label
        order = usable[sort_order(rows[usable])]
        starts = offsets(np.bincount(rows[usable], minlength=size + 1)).astype(np.int32)
        return cls(graph, starts, terms.take(order), np.broadcast_to(0, len(order)) if ranks is None else ranks[order])


@dataclass(frozen=True)
class Cells:
    """A column. Its cells are worked out for some rows at a time, so the terms stay where they are kept."""

    parts: list[RowValues]
    policy: str
    type: Any
    """Arrow's type of the values, or None for text."""

    @classmethod
    def of(cls, values: Iterable[RowValues], policy: str, *, typed: bool) -> Self:
        parts = list(values)
        typed = typed and (policy != "all" or np.diff(sum(part.starts for part in parts)).max() <= 1)
        return cls(parts, policy, common_type([part.terms for part in parts]) if typed else None)

    def take(self, rows: Array) -> Any:
        """An Arrow array, with null for a row that has no value, and for the row -1."""
        places, terms, orders = [], [], []
        for number, part in enumerate(self.parts):
            counts = np.where(rows < 0, 0, part.starts[rows + 1] - part.starts[rows])
            chosen = ranges(part.starts[rows], counts)
            places.append(np.repeat(np.arange(len(rows)), counts))
            terms.append(as_arrow(part.terms.terms).take(numbers(part.terms.codes[chosen])))
            orders.append(part.ranks[chosen] + np.int64(number << 32))
        row, texts = np.concatenate(places), as_text(pa.concat_arrays(terms))
        if np.bincount(row).max(initial=0) > 1:
            row, texts = self._choose(row, texts, np.concatenate(orders))
        return spread(texts if self.type is None else texts.cast(self.type), row, len(rows))

    def _choose(self, row: Array, texts: Any, order: Array) -> tuple[Array, Any]:
        """One text for each row that has any."""
        encoded = texts.dictionary_encode()
        texts, value = encoded.dictionary, as_numpy(encoded.indices)
        if self.policy.startswith(PREFER):
            preferred = np.array([part.graph == self.policy.removeprefix(PREFER) for part in self.parts])
            kept = _best(row, [preferred[order >> 32]])
            row, value, order = row[kept], value[kept], order[kept]
        row, value, count, order = _counted(row, value, order)
        if self.policy != "all":
            lengths = [as_numpy(pc.utf8_length(texts))[value]] if self.policy == "longest" else []
            kept = _best(row, [*lengths, count, -order])
            row, value = row[kept], value[kept]
        texts, starts = texts.take(numbers(value)), run_starts(row)
        texts = texts.take(numbers(alphabetical(row, texts)))
        if self.policy != "all":
            return row[starts[:-1]], texts.take(numbers(starts[:-1]))
        return row[starts[:-1]], pc.binary_join(
            pa.LargeListArray.from_arrays(numbers(starts), texts), large(_SEPARATOR)
        )


def alphabetical(row: Array, texts: Any) -> Array:
    """The order by row, and within a row by text."""
    table = pa.Table.from_arrays([numbers(row), texts], ["row", "text"])
    return as_numpy(pc.sort_indices(table, [("row", "ascending"), ("text", "ascending")])).astype(np.int64)


def spread(values: Any, rows: Array, size: int) -> Any:
    """An array of this size with the values in these rows, and null in the others."""
    places = np.full(size, -1)
    places[rows] = np.arange(len(rows))
    valid = pa.py_buffer(np.packbits(places >= 0, bitorder="little"))
    return values.take(pa.Array.from_buffers(pa.int64(), size, [valid, pa.py_buffer(places)]))


def _counted(row: Array, value: Array, order: Array) -> tuple[Array, Array, Array, Array]:
    """Each value of a row once, by rows, with how often the row has it, and the lowest `order` at which it does."""
    keys = row << 32 | value
    sorting = np.argsort(keys)
    starts = run_starts(keys[sorting])
    first = sorting[starts[:-1]]
    return row[first], value[first], np.diff(starts), np.minimum.reduceat(order[sorting], starts[:-1])


def _best(row: Array, merits: list[Array]) -> Array:
    """The entries of each row with the highest merits, which are taken in turn."""
    kept = np.arange(len(row))
    for merit in merits:
        own, rows, highest = merit[kept].astype(np.int64), row[kept], np.full(row.max() + 1, np.iinfo(np.int64).min)
        np.maximum.at(highest, rows, own)
        kept = kept[own == highest[rows]]
    return kept
