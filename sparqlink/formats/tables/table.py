"""A table as RDF: a subject for each row, and a triple for each cell."""

import re
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, Self

import numpy as np
import pyarrow.compute as pc
from xxhash import xxh3_128_digest

from sparqlink.formats.notes import Notes
from sparqlink.formats.options import ReadOptions
from sparqlink.formats.tables import ids
from sparqlink.formats.tables.columns import ColumnCells, spelled
from sparqlink.formats.tables.grid import Grid
from sparqlink.formats.tables.reading import ColumnReading, Reading
from sparqlink.formats.tables.types import Typing
from sparqlink.formats.values import first_past_limit
from sparqlink.indexes.steps import cores
from sparqlink.measures.arrays import Array, Mask
from sparqlink.prefixes import COLUMN
from sparqlink.storage.columns import Numbers, Table
from sparqlink.storage.columns.arrow import Strings, as_buffer, as_numpy, binary, joined, where
from sparqlink.storage.columns.conversion import terms_of
from sparqlink.storage.graph import Graph
from sparqlink.storage.graphs import SUBJECT
from sparqlink.storage.triples import Triples, ends, statements

_SIGN = re.compile(r"[$€£¥₹%#+<>]")
_BATCH = 1 << 15


class TableRows:
    """A checked table. Making one names the rows, types the columns and raises any error.

    `start` gives the source and the base, or else is the reading of an earlier version, which `stored` holds.
    """

    def __init__(self, grid: Grid, start: Reading, options: ReadOptions, stored: Graph | None, notes: Notes) -> None:
        self.grid, self._notes = grid, notes
        declared = {grid.position_of(name, "types", notes): type for name, type in options.types.items()}
        separators = {grid.position_of(name, "split", notes): each for name, each in options.split.items()}
        reading = self._identified(start, options)
        if reading.id and (type := declared.get(grid.names.index(reading.id))):
            reading = replace(reading, ids_are_iris=type == "iri")
        if reading.id and options.id_values is not None:
            reading = replace(reading, id_is_value=options.id_values)
        self.subjects, has_repeated = ids.name_rows(grid, reading, stored, notes)
        signs = {name: each for name, each in zip(grid.names, grid.headers, strict=True) if _SIGN.search(each)}
        found: Any = {"has_repeated": has_repeated, "layout": grid.layout, "names": tuple(grid.names), "signs": signs}
        self._reading = replace(reading, **found)
        self.columns: dict[str, ColumnCells] = {}
        for at, name in enumerate(grid.names):
            if fault := first_past_limit(grid.texts(at)):
                raise notes.error(fault[1], grid.line_of(fault[0]), grid.place)
            before = reading.columns.get(name, ColumnReading())
            rows, cells = grid.values(at, separator := separators.get(at, before.separator))
            pattern = options.date_format or (before.order if "%" in (before.order or "") else None)
            if len(cells) and (name != reading.id or reading.id_is_value):
                own = ColumnReading(separator=separator)
                self.columns[name] = ColumnCells(name, rows, cells, grid.types.get(at), pattern, own)
        self._typing = Typing(self.columns.values(), grid, options, notes)
        for name, column in self.columns.items():
            self._typing.choose(column, declared.get(grid.names.index(name)), reading.columns.get(name))
        self.triples = self._triples()
        self._remark()

    @property
    def reading(self) -> Reading:
        own = {name: column.reading for name, column in self.columns.items()}
        kept = {name: each for name, each in self._reading.columns.items() if name in self.grid.names}
        return replace(self._reading, columns=kept | own)

    @property
    def size(self) -> int:
        """The number of triples, of which one that the table states twice counts twice."""
        return sum(column.size for column in self.columns.values())

    def retype(self, name: str, type: str) -> None:
        """Give a column another type, as far as its cells allow."""
        column = self.columns[name]
        self._typing.choose(column, None, replace(column.reading, type=type, undecided=False), insist=True)
        self.triples = self._triples()

    def digests(self) -> Table | None:
        """Give each row's IRI with the two halves of a hash of that and its cells, in the order of the hashes.

        A table that holds lists has none.
        """
        if any(map(self.grid.has_lists, range(len(self.grid.columns)))):
            return None
        cells = [each.cast("large_binary") for each in (terms_of(self.subjects), *self.grid.columns)]
        between, end = binary(b"\xff"), binary(b"\xfe")  # which UTF-8 never holds
        digests = list[bytes]()
        for start in range(0, len(self.grid), _BATCH):
            rows = pc.binary_join_element_wise(*(each[start : start + _BATCH] for each in cells), end, between)
            digests.append(b"".join(map(xxh3_128_digest, bytes(as_buffer(rows)).split(b"\xfe")[:-1])))
        halves: Array = np.frombuffer(b"".join(digests), np.int64)
        first, second = halves[::2], halves[1::2]
        columns: Any = {SUBJECT: self.subjects, "first": Numbers(first), "second": Numbers(second)}
        return Table(len(first), columns).take(np.argsort(first))

    def part(self, wanted: Mask) -> Self:
        """Give some rows, which are read just as they are in the whole table."""
        part, places = copy(self), np.cumsum(wanted) - 1
        part.grid, part.subjects = self.grid.take(np.flatnonzero(wanted)), self.subjects.take(np.flatnonzero(wanted))
        part.columns = {
            name: replace(each, rows=places[each.rows[own := wanted[each.rows]]], cells=where(each.cells, own))
            for name, each in self.columns.items()
        }
        part.triples = part._triples()
        return part

    def odd_cells(self, spellings: Mapping[str, ColumnReading]) -> list[Strings]:
        """Give the cells that their terms and their columns' spellings do not lead back to.

        Each is one text of four parts with tabs between them: the column, the row's IRI, the term, and the cell.
        """
        with ThreadPoolExecutor(cores(), "sparqlink-reader") as pool:
            of_ids = pool.submit(self._odd_ids)
            return [*chain(*pool.map(partial(self._odd_values, spellings), self.columns.values()), of_ids.result())]

    def _odd_values(self, spellings: Mapping[str, ColumnReading], column: ColumnCells) -> list[Strings]:
        objects = ends(self.triples[COLUMN + column.name])[1] if column.size else self.subjects.take(slice(0))
        if column.reading.type == "text":
            return []
        rows, terms = (
            (column.rows[~column.markers], terms_of(objects)) if len(objects) == column.size else column.terms()
        )
        odd = as_numpy(pc.not_equal(spelled(terms, spellings[column.name]), column.values))
        return [
            self._lines(column.name, rows[odd], where(terms, odd), where(column.values, odd)),
            self._lines(column.name, column.rows[column.markers], "", where(column.cells, column.markers)),
        ]

    def _odd_ids(self) -> list[Strings]:
        if self._reading.id is None:
            return []
        given = self.grid.texts(self.grid.names.index(self._reading.id))
        odd = as_numpy(pc.not_equal(ids.ids_of(self.subjects, [self._reading]), given))
        return [self._lines("", np.flatnonzero(odd), "", where(given, odd))]

    def _lines(self, name: str, rows: np.ndarray, terms: Strings | str, cells: Strings) -> Strings:
        return joined(f"{name}\t", terms_of(self.subjects.take(rows)), "\t", terms, "\t", cells)

    def _triples(self) -> Triples:
        def table(column: ColumnCells) -> Table:
            rows, objects = column.objects()
            return statements(self.subjects.take(rows), objects)

        return Triples({COLUMN + name: partial(table, column) for name, column in self.columns.items() if column.size})

    def _identified(self, start: Reading, options: ReadOptions) -> Reading:
        """Decide what identifies a row: an option, else what did before, else a column named id or the first one."""
        grid, notes = self.grid, self._notes
        position = grid.position_of(options.id, "id", notes) if isinstance(options.id, str) else None
        if options.id is False:
            return replace(start, id=None, id_is_set=False, id_is_value=False, has_repeated=False)
        if position is None and start.names:
            if start.id is not None and start.id not in grid.names:
                found = f"the column {start.id}, which gave the rows their ids, is gone, so they would lose their links"
                raise notes.error(f"{found}: put it back, or set the option id to another column or to false")
            reading = start
        elif position is not None and grid.names[position] == start.id:
            reading = replace(start, id_is_set=True)
        elif position is not None or "id" in grid.names:
            reading = ids.with_id(
                start, grid, grid.names.index("id") if position is None else position, is_set=position is not None
            )
        else:
            reading = ids.with_stand_in(start, grid, notes)
        if reading.id and grid.has_lists(grid.names.index(reading.id)):
            mend = "choose another column with the option id, or set it to false"
            raise notes.error(f"the column {reading.id} holds lists, which are no ids: {mend}")
        return reading

    def _remark(self) -> None:
        grid = self.grid
        if not self.size:
            cause = "only the id column has values (options id, delimiter)" if len(grid) else "there are no rows"
            self._notes.warn(f"no triples, since {cause}")
