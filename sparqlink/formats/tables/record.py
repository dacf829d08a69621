"""What the catalog records of the tables in a graph: how each was read, and how their cells were typed.

Oxigraph keeps the value of a number or date, and not its spelling. So each column has a usual spelling, and the few
cells that depart from it are listed one by one.
"""

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self, cast

import numpy as np
import pyarrow.compute as pc
import pyoxigraph as ox

from sparqlink.formats.tables import ids
from sparqlink.formats.tables.columns import spelled
from sparqlink.formats.tables.reading import ColumnReading, Reading
from sparqlink.formats.tables.table import TableRows
from sparqlink.prefixes import LINK
from sparqlink.sparql.engine import Engine
from sparqlink.storage.columns import Column, Numbers, Table
from sparqlink.storage.columns.arrow import (
    Strings,
    as_numpy,
    concatenated,
    joined,
    number,
    strings,
    take,
    text,
    where,
)
from sparqlink.storage.columns.conversion import encoded, string_terms, terms_of, texts_of
from sparqlink.storage.graphs import CATALOG, SUBJECT, has_match
from sparqlink.storage.transaction import Rewrite, Transaction
from sparqlink.storage.triples import Triples, ends, statements

_READINGS = ox.NamedNode(f"{LINK}readings")


@dataclass(frozen=True)
class TableRecord:
    """The record of one graph. That of a graph which has been emptied or dropped says nothing."""

    engine: Engine
    graph: str
    readings: Sequence[Reading] = ()
    spellings: dict[str, ColumnReading] = field(default_factory=dict)
    """For each column, the reading by which its values are spelled. Where tables differ, it is that of the first."""

    @classmethod
    def of(cls, engine: Engine, graph: str) -> Self:
        record = cls(engine, graph)
        with engine.reading():
            stored = [getattr(quad.object, "value", "") for quad in record._stored()]
            if not stored or engine.graph(graph).is_empty():
                return record
        with suppress(ValueError, TypeError, KeyError, AttributeError):  # anyone may write the store
            given = json.loads(stored[0])
            spellings = {name: ColumnReading(**each) for name, each in given["spellings"].items()}
            return cls(engine, graph, list(map(Reading.from_json, given["readings"])), spellings)
        return record

    def predecessors(self, names: Sequence[str], *, replacing: bool) -> list[Reading | None]:
        """Find for each source the table of which it is a later version: one of its name, or else one that it
        replaces."""
        left = [reading for reading in self.readings if replacing or reading.source]
        found = [next((left.pop(at) for at, each in enumerate(left) if each.source == name), None) for name in names]
        return [each or (left.pop(0) if left and replacing else None) for each in found]

    def replace(self, transaction: Transaction, after: Triples, tables: Sequence[TableRows]) -> Rewrite:
        """Make some triples all that the graph holds, and record the tables among their sources.

        Of a later version of one table, only the rows whose digests differ are turned into triples and compared.
        """
        before = self.engine.graph(self.graph).triples()
        digests = tables[0].digests() if len(tables) == 1 and after is tables[0].triples else None
        if digests is not None:
            key = f"rows {self.graph} {json.dumps(tables[0].reading.to_json())}"
            transaction.keep(key, digests, [(self.graph, None), (CATALOG, self._node.value)])
            if (earlier := self.engine.kept.get(key)) and (subjects := _edited(earlier, digests)) is not None:
                part = tables[0].part(tables[0].subjects.among(subjects))
                self.write(transaction, [part], replacing=True, subjects=subjects)
                return transaction.rewrite_subjects(self.graph, before, subjects, part.triples)
        self.write(transaction, tables, replacing=True)
        return transaction.rewrite(self.graph, before, after, whole=True)

    def write(
        self,
        transaction: Transaction,
        tables: Sequence[TableRows],
        *,
        replacing: bool,
        subjects: list[str] | None = None,
    ) -> None:
        """Record tables that are added to the graph, or are all that it will hold, perhaps only of some `subjects`."""
        own = [table.reading for table in tables]
        renewed = {(each.source, each.base, each.id) for each in own}
        earlier = [each for each in self.readings if not replacing and (each.source, each.base, each.id) not in renewed]
        spellings = {
            name: each for reading in reversed(own) for name, each in reading.columns.items() if each.type != "text"
        }
        spellings |= {} if replacing else self.spellings
        value = {
            "readings": [each.to_json() for each in [*earlier, *own]],
            "spellings": {n: vars(s) for n, s in spellings.items()},
        }
        line = f"{self._node} {_READINGS} {ox.Literal(json.dumps(value, separators=(',', ':')))} .".encode()
        transaction.replace(
            CATALOG, [f"{quad.triple} .".encode() for quad in self._stored()], [line] * bool(earlier or own)
        )

        odd = concatenated([lines for table in tables for lines in table.odd_cells(spellings)])
        if subjects is not None:
            others = ~as_numpy(pc.is_in(self._odd_cells[1], strings(subjects)))
            odd = concatenated([odd, where(pc.binary_join_element_wise(*self._odd_cells, text("\t")), others)])
        table = statements(Column.repeated(str(self._node), len(odd)), encoded(string_terms(odd)))
        new = Triples({self._node.value: table} if len(odd) else {})
        if replacing or not self.readings:
            transaction.rewrite(CATALOG, self._stored_cells(), new)
        else:
            transaction.insert(CATALOG, new)

    def as_typed(self, name: str, subjects: Column, objects: Column) -> Strings:
        """Give the text that each value of a column had in its table."""
        terms = terms_of(objects)
        return self._corrected(name, subjects, terms, spelled(terms, self.spellings.get(name, ColumnReading())))

    def markers(self, name: str, subjects: Column) -> Strings:
        """Give the cell of each row that says n/a or the like and so has no triple, and null for the others."""
        return self._corrected(name, subjects, "", take(strings([]), np.full(len(subjects), -1)))

    def ids(self, subjects: Column) -> Strings:
        """Give each row's id as it was typed. That of a resource which no table has named is its IRI."""
        return self._corrected("", subjects, "", ids.ids_of(subjects, self.readings))

    @property
    def _node(self) -> ox.NamedNode:
        return ox.NamedNode(f"{LINK}tables:{hashlib.sha256(self.graph.encode()).hexdigest()[:32]}")

    def _stored(self) -> list[ox.Quad]:
        with self.engine.reading() as store:
            return list(store.quads_for_pattern(self._node, _READINGS, None, ox.NamedNode(CATALOG)))

    def _stored_cells(self) -> Triples:
        with self.engine.reading() as store:
            found = has_match(store, None, self._node, None, ox.NamedNode(CATALOG))
            return Triples({self._node.value: self.engine.graph(CATALOG).column(self._node.value)} if found else {})

    @cached_property
    def _odd_cells(self) -> list[Strings]:
        """The columns, the rows' IRIs, the terms and the cells."""
        tables = self._stored_cells().values() if self.readings else ()
        parts = pc.split_pattern(concatenated([texts_of(ends(table)[1]) for table in tables]), "\t", max_splits=3)
        parts = where(parts, as_numpy(pc.list_value_length(parts)) == 4)
        return [pc.list_element(parts, number(at)) for at in range(4)]

    def _corrected(self, name: str, subjects: Column, terms: Strings | str, texts: Strings) -> Strings:
        own = as_numpy(pc.equal(self._odd_cells[0], text(name)))
        if not own.any():
            return texts
        _, rows, values, cells = (where(part, own) for part in self._odd_cells)
        places = pc.index_in(joined(terms_of(subjects), "\t", terms), joined(rows, "\t", values))
        return pc.coalesce(cells.take(places), texts)


def readings_of_file(engine: Engine, name: str) -> list[Reading]:
    """Give the readings of the tables that any graph has from a file of this name."""
    found: list[Reading] = []
    for quad in engine.graph(CATALOG).find(_READINGS.value):
        with suppress(ValueError, TypeError, KeyError, AttributeError):  # anyone may write the store
            found += map(Reading.from_json, json.loads(getattr(quad.object, "value", ""))["readings"])
    return [each for each in found if each.source == name]


def _edited(before: Table, after: Table) -> list[str] | None:
    """List the subjects of the rows that only one version of a table has, unless they are a large part of it."""
    old, new = (cast(dict[str, Numbers], each.columns) for each in (before, after))
    _, was, now = np.intersect1d(old["first"].values, new["first"].values, return_indices=True)
    same = old["second"].values[was] == new["second"].values[now]
    if 4 * same.sum() < 3 * max(before.size, after.size):
        return None
    gone, come = (each.take(np.delete(np.arange(each.size), own[same])) for each, own in ((before, was), (after, now)))
    return list(dict.fromkeys([*gone.column(SUBJECT).tolist(), *come.column(SUBJECT).tolist()]))
