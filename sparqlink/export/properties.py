"""The properties of some graphs as columns of a table, with a policy for a row that has several values."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyoxigraph as ox

from sparqlink.arrays import Array, run_starts
from sparqlink.columns import Column
from sparqlink.engine import Engine
from sparqlink.export.links import predicates_of
from sparqlink.export.terms import Numbering, as_numpy, as_text, as_values, large
from sparqlink.formats.tables.cells import numbers
from sparqlink.measures.cleaners import local_name
from sparqlink.prefixes import COLUMN

POLICIES = ("commonest", "all", "longest")
PREFER = "prefer:"
SEPARATOR = "; "


class Property(NamedTuple):
    """The triples of one predicate in one graph."""

    graph: str
    predicate: str
    subjects: Column
    objects: Column


class Cells(NamedTuple):
    """A column whose row i holds `values[places[i]]`, or nothing where that place is -1."""

    values: Any
    places: Array

    def take(self, rows: Array) -> Any:
        """As an Arrow array, with null also for the row -1."""
        places = np.where(rows < 0, -1, self.places[rows]) if len(self.places) else np.full(len(rows), -1)
        valid = pa.py_buffer(np.packbits(places >= 0, bitorder="little"))
        indices = pa.py_buffer(np.ascontiguousarray(places, np.int64))
        return self.values.take(pa.Array.from_buffers(pa.int64(), len(places), [valid, indices]))


def read_properties(engine: Engine, store: ox.Store, graphs: Iterable[str]) -> list[Property]:
    return [
        Property(graph, predicate, table.column("subject").encoded(), table.column("object").encoded())
        for graph in graphs
        for predicate in predicates_of(engine, store, graph)
        for table in [engine.property(graph, predicate)]
    ]


def as_columns(properties: Iterable[Property], taken: Collection[str], prefix: str = "") -> dict[str, list[Property]]:
    """Those of one predicate together, under its local name."""
    by_predicate, columns = defaultdict[str, list[Property]](list), dict[str, list[Property]]()
    for each in properties:
        by_predicate[each.predicate].append(each)
    for predicate, parts in by_predicate.items():
        name = predicate.removeprefix(COLUMN) if predicate.startswith(COLUMN) else local_name(predicate)
        columns[free_name(prefix + (name or predicate), {*taken, *columns})] = parts
    return columns


def free_name(name: str, taken: Collection[str]) -> str:
    """With a number after it, if need be."""
    candidates = (name, *(f"{name}_{number}" for number in range(2, len(taken) + 2)))
    return next(each for each in candidates if each not in taken)


def choose(
    parts: Sequence[Property], rows: Sequence[Array], size: int, policy: str, ranks: Array | None = None, *, typed: bool
) -> Cells:
    """A cell for each of `size` rows. `rows` tells for each part to which row each triple belongs, or -1 for none.

    Of values that the policy holds equal, that of the earlier part wins, and then that of the triple of lower rank.
    """
    values = Numbering([part.objects for part in parts], distinct=len(parts) == 1)
    row, value = np.concatenate(rows), np.concatenate([values.of(part.objects) for part in parts])
    order = np.repeat(np.arange(len(parts)) << 32, list(map(len, rows))) + (0 if ranks is None else ranks)
    usable = (row >= 0) & (values.initials[value] != ord("_"))  # a blank node's label means nothing outside
    row, value, order = row[usable], value[usable], order[usable]
    if policy.startswith(PREFER):
        preferred = np.array([part.graph == policy.removeprefix(PREFER) for part in parts])
        row, value, order = _best(row, [preferred[order >> 32]], size, value, order)
    if np.bincount(row).max(initial=0) > 1:
        row, value, count, order = _counted(row, value, order)
        if policy != "all":
            lengths = [as_numpy(pc.utf8_length(as_text(values.terms)))[value]] if policy == "longest" else []
            row, value = _best(row, [*lengths, count, -order], size, value)
    if np.bincount(row).max(initial=0) > 1:
        texts = as_text(values.terms.take(numbers(value)))
        order = alphabetical(row, texts)
        if policy == "all":
            return joined_by_row(row[order], texts.take(numbers(order)), size)
        first = order[run_starts(row[order])[:-1]]
        row, value = row[first], value[first]
    chosen = values.terms.take(numbers(value))
    return Cells(as_values(chosen) if typed else as_text(chosen), _places(row, size))


def alphabetical(row: Array, texts: Any) -> Array:
    """The order by row, and within a row by text."""
    table = pa.Table.from_arrays([numbers(row), texts], ["row", "text"])
    return as_numpy(pc.sort_indices(table, [("row", "ascending"), ("text", "ascending")])).astype(np.int64)


def joined_by_row(row: Array, texts: Any, size: int) -> Cells:
    """All the texts of each row in one cell. They come in the `alphabetical` order."""
    new = np.ones(len(row), np.bool_)
    new[1:] = (row[1:] != row[:-1]) | as_numpy(pc.not_equal(texts[1:], texts[:-1]).cast(pa.uint8())).view(np.bool_)
    if not new.all():  # terms that differ in datatype or language alone
        row, texts = row[new], texts.take(numbers(np.flatnonzero(new)))
    starts = run_starts(row)
    lists = pa.LargeListArray.from_arrays(numbers(starts), texts)
    return Cells(pc.binary_join(lists, large(SEPARATOR)), _places(row[starts[:-1]], size))


def _counted(row: Array, value: Array, order: Array) -> tuple[Array, Array, Array, Array]:
    """Each value of a row once, with how often the row has it, and the lowest `order` at which it does."""
    keys = row.astype(np.int64) << 32 | value
    sorting = np.argsort(keys)
    starts = run_starts(keys[sorting])
    first = sorting[starts[:-1]]
    return row[first], value[first], np.diff(starts), np.minimum.reduceat(order[sorting], starts[:-1])


def _best(row: Array, merits: list[Array], size: int, *others: Array) -> list[Array]:
    """`row` and the other arrays, cut to the entries of each row with the highest merits, taken in turn."""
    kept = np.arange(len(row))
    for merit in merits:
        own, rows, highest = merit[kept].astype(np.int64), row[kept], np.full(size, np.iinfo(np.int64).min)
        np.maximum.at(highest, rows, own)
        kept = kept[own == highest[rows]]
    return [each[kept] for each in (row, *others)]


def _places(row: Array, size: int) -> Array:
    places = np.full(size, -1, np.int32)
    places[row] = np.arange(len(row))
    return places
