"""The properties of some graphs as the columns of a table, with each value as it was typed."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparqlink.formats.names import free_name
from sparqlink.formats.tables.record import TableRecord
from sparqlink.measures.arrays import Array, run_starts
from sparqlink.measures.cleaners import local_name
from sparqlink.prefixes import COLUMN
from sparqlink.sparql.engine import Engine
from sparqlink.storage.columns import Column
from sparqlink.storage.columns.arrow import Strings, as_numpy, concatenated, numbers, sort_order_of, spread, take, text
from sparqlink.storage.columns.conversion import terms_of
from sparqlink.storage.triples import ends

SEPARATOR = "; "


class Property(NamedTuple):
    """The triples of one predicate in one graph."""

    record: TableRecord
    predicate: str
    subjects: Column
    objects: Column

    @property
    def graph(self) -> str:
        return self.record.graph


class Values(NamedTuple):
    """The values of a column, of which a row may have any number."""

    rows: Array
    texts: Strings
    terms: Strings

    @classmethod
    def of(cls, parts: Iterable[tuple[Property, Array]]) -> Self:
        """Take properties, each with the row of each triple, which is -1 for one that is not wanted."""
        rows, texts, terms = [np.empty(0, np.int64)], [], []
        for (record, predicate, subjects, objects), own in parts:
            wanted = np.flatnonzero((own >= 0) & (objects.terms.initials[objects.codes] != ord("_")))  # no blank node
            rows.append(own[wanted])
            terms.append(terms_of(objects.take(wanted)))
            texts.append(record.as_typed(predicate.removeprefix(COLUMN), subjects.take(wanted), objects.take(wanted)))
        return cls(np.concatenate(rows), concatenated(texts), concatenated(terms))

    def take(self, places: Array) -> Self:
        return type(self)(self.rows[places], take(self.texts, places), take(self.terms, places))

    def cells(self, size: int) -> tuple[Strings, Strings]:
        """Give each row's text and term, or null. Several values are joined in alphabetical order, and then all are
        text."""
        rows, texts, terms = self
        if np.bincount(rows).max(initial=0) > 1:
            rows, texts, terms = self.take(sort_order_of(numbers(rows), texts))
            differs = np.append(True, (rows[1:] != rows[:-1]) | as_numpy(pc.not_equal(texts[1:], texts[:-1])))
            rows, texts, terms = Values(rows, texts, terms).take(np.flatnonzero(differs))
            if len(starts := run_starts(rows)) <= len(rows):
                texts = pc.binary_join(pa.LargeListArray.from_arrays(numbers(starts), texts), text(SEPARATOR))
                rows, terms = rows[starts[:-1]], take(terms, np.full(len(texts), -1))
        return spread(texts, rows, size), spread(terms, rows, size)


def read_properties(engine: Engine, graphs: Iterable[str]) -> list[Property]:
    """Read those of each graph, in the order of its tables' columns, and else in that of their IRIs."""
    found = []
    for graph in graphs:
        record, triples = TableRecord.of(engine, graph), engine.graph(graph).triples()
        columns = [COLUMN + name for reading in record.readings for name in reading.names]
        found += [
            Property(record, name, *ends(triples[name]))
            for name in dict.fromkeys([*columns, *triples])
            if name in triples
        ]
    return found


def with_markers(texts: Strings, parts: Sequence[Property], resources: Column) -> Strings:
    """Fill the gaps among the texts of some resources with the n/a or the like that their tables have there."""
    for part in parts:
        texts = pc.coalesce(texts, part.record.markers(part.predicate.removeprefix(COLUMN), resources))
    return texts


def as_columns(properties: Sequence[Property], taken: Collection[str]) -> dict[str, list[Property]]:
    """Put the properties of one predicate together, under its local name. `Price $` stays apart from `Price €`."""
    alike, columns = defaultdict[str, list[Property]](list), dict[str, list[Property]]()
    for each in properties:
        signs = (reading.signs.get(each.predicate.removeprefix(COLUMN)) for reading in each.record.readings)
        alike["".join(next(filter(None, signs), "").lower().split()) or each.predicate].append(each)
    for parts in alike.values():
        predicate = parts[0].predicate
        name = predicate.removeprefix(COLUMN) if predicate.startswith(COLUMN) else local_name(predicate)
        columns[free_name(name or predicate, {*taken, *columns})] = parts
    return columns
