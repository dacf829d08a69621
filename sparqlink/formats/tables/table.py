"""A table as RDF: a subject for each row, and a triple for each cell."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from sparqlink.errors import counted, suggest
from sparqlink.formats.names import column_name, column_names, former_column_name
from sparqlink.formats.notes import Notes
from sparqlink.formats.options import ReadOptions
from sparqlink.formats.replay import Replay
from sparqlink.formats.tables import ids
from sparqlink.formats.tables.blocks import Block, blocks_below
from sparqlink.formats.tables.cells import Strings, as_buffer, chunked, first_true, joined, number, numbered
from sparqlink.formats.tables.columns import Batch, ColumnSurvey, choose_writers, warn_of_merged_cells
from sparqlink.formats.tables.dates import DateSurvey
from sparqlink.formats.tables.grid import SAMPLE, Grid, split_header
from sparqlink.formats.tables.totals import line_of_totals
from sparqlink.prefixes import COLUMN


class TableTriples:
    """A checked table. Making one reads the rows, names them, types the columns and raises any error."""

    def __init__(self, grid: Grid, base: str, options: ReadOptions, notes: Notes) -> None:
        self.format, self.notes = grid.format, notes
        self._grid = grid
        self._header = grid.header or split_header(grid, options.header_line, notes)
        self.names = self._column_names()
        declared = {self._position(name, "types"): kind for name, kind in options.types.items()}
        separators = {self._position(name, "split"): separator for name, separator in options.split.items()}
        self._blocks = Replay(partial(blocks_below, grid, self._header, notes), lambda block: block.nbytes)
        self._total_line = line_of_totals(self._blocks, notes)
        id_column = self._id_column(options.id)
        self.id_name = None if id_column is None else self.names[id_column.position]
        """The column that gives the ids, unless they are made from the cells."""
        self._subjects = self._name_rows(id_column, base, declared)
        if self._total_line:
            notes.skipped += 1
            notes.warn(f"skipped the row of totals on {grid.place} {self._total_line}")
        self._columns = [
            ColumnSurvey(
                at,
                name,
                declared.get(at),
                grid.stated_type(at, self._header[0]),
                separators.get(at),
                DateSurvey(options.date_format),
            )
            for at, name in enumerate(self.names)
            if id_column is None or id_column.keeps_values or at != id_column.position
        ]
        for block, _ in self._named_blocks():
            for column in self._columns:
                column.see(block)
        choose_writers(self._columns, grid, options, notes)
        self.triples = sum(column.triples for column in self._columns)
        if not self.triples:
            has_rows = any(len(block) for block, _ in self._named_blocks())
            cause = "only the id column has values (options id, delimiter)" if has_rows else "there are no rows"
            notes.warn(f"no triples, since {cause}")
        self._batches = Replay(self._write, lambda batch: batch.subjects.nbytes + batch.objects.nbytes)
        warn_of_merged_cells(self._batches, notes)  # which also meets any cell that is not of its declared type

    def columns(self) -> Iterator[tuple[str, Strings, Strings]]:
        """Batches of a predicate's IRI, subjects and objects, each term in N-Triples as the store gives it back.

        A predicate comes in many batches. A triple comes twice if the table states it twice.
        """
        return ((COLUMN + batch.column.name, batch.subjects, batch.objects) for batch in self._batches)

    def ntriples(self) -> Iterator[bytes]:
        for predicate, subjects, objects in self.columns():
            yield bytes(as_buffer(joined(subjects, f" <{predicate}> ", objects, " .\n")))

    def row_iris(self) -> Iterator[tuple[int, str]]:
        """The line of each row that is not left out, and its IRI."""
        for block, subjects in self._named_blocks():
            yield from zip(block.lines.to_pylist(), (term[1:-1] for term in subjects.to_pylist()), strict=True)

    def _body(self) -> Iterator[Block]:
        for block in self._blocks:
            yield block.filter(pc.not_equal(block.lines, number(self._total_line))) if self._total_line else block

    def _named_blocks(self) -> Iterator[tuple[Block, Strings]]:
        """The rows that have an id, and their subjects."""
        for block, subjects in zip(self._body(), self._subjects, strict=True):
            yield block.filter(subjects.is_valid()), subjects.drop_null()

    def _write(self) -> Iterator[Batch]:
        for block, subjects in self._named_blocks():
            for column in self._columns:
                rows, cells = column.values(block)
                if not len(cells):
                    continue
                objects = column.write(cells)
                if objects.null_count:
                    at = first_true(objects.is_null())
                    fault = f"{cells[at].as_py()!r} in the column {column.name} is not of the type {column.declared}"
                    mend = "mend the cell, or change the option types" + " or date_format" * (column.declared == "date")
                    raise self.notes.error(f"{fault}: {mend}", block.lines[rows[at].as_py()].as_py(), self._grid.place)
                one_each = len(rows) == len(block) and rows.equals(numbered(0, len(block)))
                yield Batch(column, subjects if one_each else subjects.take(rows), cells, objects)

    def _column_names(self) -> list[str]:
        line, headers = self._header
        names = column_names(headers)
        first: dict[str, str] = {}
        for name, header in zip(names, headers, strict=True):
            if name in first:
                clash = f"the headers {first[name]!r} and {header!r} would both be col:{name}"
                if self._grid.header:
                    raise self.notes.error(f"{clash}: rename one")
                raise self.notes.error(f"{clash}: rename one, or point the option header_line to the header", line)
            first[name] = header
        if names[0].isdigit() and not self._grid.header:
            self.notes.warn(f"the header on line {line} looks like data: if there is none, set header_line to 0")
        return names

    def _position(self, header: str, option: str) -> int:
        name = column_name(header.removeprefix("col:"))
        if name in self.names:
            return self.names.index(name)
        former = [former_column_name(each) for each in self._header[1]]
        if former.count(name) != 1:
            raise self.notes.error(f"the option {option} names no column with {header!r}: {suggest(name, self.names)}")
        return former.index(name)

    def _filled(self, position: int) -> Strings:
        return chunked([block.values(position)[1] for block in self._body()]).combine_chunks()

    def _id_column(self, option: str | bool | None) -> ids.IdColumn | None:
        if option is False:
            return None
        block, headers = next(self._body(), None), self._header[1]
        lists = [at for at, column in enumerate(block.columns if block else []) if pa.types.is_list(column.type)]
        if option or "id" in self.names:
            position = self._position(str(option or "id"), "id")
            if position in lists:
                mend = "choose another column with the option id, or set it to false"
                raise self.notes.error(f"the column {self.names[position]} holds lists, which are no ids: {mend}")
            return ids.chosen_column(position, headers, self.names, self._filled(position))
        used = (
            at for at, header in enumerate(headers) if header or (block and any(block.texts(at)[:SAMPLE].to_pylist()))
        )
        position = next(used, 0)  # past an empty margin
        if position in lists or self._grid.stated_type(position) == "geometry":
            self.notes.add("each row has an id made from its cells (option id)")
            return None
        return ids.stand_in(position, headers, self.names, self._filled(position), self.format == "frame", self.notes)

    def _name_rows(self, column: ids.IdColumn | None, base: str, declared: dict[int, str]) -> list[Strings]:
        """For each block the subjects of its rows, with null where a row is left out."""
        if column is None:
            return [ids.subjects_of(each, base, False) for each in ids.content_ids(self._body(), self.names)]
        given = [block.columns[column.position] for block in self._body()]
        subjects = [ids.subjects_of(each, base, declared.get(column.position) == "text") for each in given]
        if column.keeps_values and any(each.null_count for each in subjects):
            nameless = (block.filter(each.is_null()) for block, each in zip(self._body(), subjects, strict=True))
            subjects = [
                pc.replace_with_mask(each, each.is_null(), ids.subjects_of(made, base, False))
                for each, made in zip(subjects, ids.content_ids(nameless, self.names), strict=True)
            ]
        if given:
            self._report_ids(self.names[column.position], pa.chunked_array(given), pa.chunked_array(subjects))
        if column.position not in declared and (id := next(filter(None, map(ids.prefixed_id, given)), None)):
            name = self.names[column.position]
            found = f"ids such as {id!r} are taken as IRIs, so the same id in another table is the same resource"
            mend = f'set the type of {name} to "text" with the option types to keep the tables apart, or to "iri"'
            self.notes.warn(f"{found}: {mend}")
        return subjects

    def _report_ids(self, name: str, given: Any, subjects: Any) -> None:
        def place(row: int) -> str:
            return f"{self._grid.place} {pa.chunked_array([block.lines for block in self._body()])[row].as_py()}"

        mend, missing = "the option id chooses another column", subjects.null_count
        if repeated := len(subjects) - missing - pc.count_distinct(subjects).as_py():
            codes = pa.chunked_array([chunk.indices for chunk in subjects.dictionary_encode().chunks])
            new = pc.subtract(pc.cumulative_sum(subjects.is_valid().cast(pa.int64())), number(1))
            row = first_true(pc.not_equal(codes, new))
            found = f"{counted(repeated, 'duplicate id')} in the column {name}, first {given[row].as_py()!r}"
            merged = "rows that share an id became one resource"
            self.notes.warn(f"{found} on {place(row)}: {merged}; {mend}, or with false (--no-id) keeps all rows apart")
        if missing:
            self.notes.skipped += missing
            found = f"{counted(missing, 'row')} with a missing id in the column {name}"
            self.notes.warn(f"skipped {found}, first on {place(first_true(subjects.is_null()))}; {mend}")
        if missing < len(given) and pc.sum(pc.ends_with(given, ".0")).as_py() == len(given) - missing:
            id = pc.min(given.filter(subjects.is_valid())).as_py()
            self.notes.warn(f"every id ends in .0, as {id!r} does: other files may give them as whole numbers")
