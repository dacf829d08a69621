"""The type of each column of a table, decided from all of its cells."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from sparqlink.errors import counted
from sparqlink.formats.names import as_iri
from sparqlink.formats.notes import Notes
from sparqlink.formats.options import ReadOptions
from sparqlink.formats.tables.blocks import Block
from sparqlink.formats.tables.cells import Strings, chunked, converted, first, joined, matching, number, text_terms
from sparqlink.formats.tables.dates import DateSurvey, date_terms
from sparqlink.formats.tables.grid import NO_VALUE, Grid
from sparqlink.formats.tables.numbers import NumberSurvey, number_terms
from sparqlink.prefixes import XSD

Writer = Callable[[Strings], Strings]
"""Gives each cell's term as the store spells it in N-Triples, or null if the cell is not of the declared type."""

_WKT = "http://www.opengis.net/ont/geosparql#wktLiteral"
_ABOUT_DATES = re.compile(
    r"date|datum|fecha|birth|(?:^|_)(?:dob|born|died|day|since|until|start|end|due|time)(?:_|$)"
    r"|(?:creat|modifi|open|clos|found|join|issu|register)ed|_(?:at|on)$"
)
_TRUTHS = {
    spelling: f'"{spellings[0]}"^^<{XSD}boolean>'
    for spellings in (("true", "yes", "1"), ("false", "no", "0"))
    for spelling in spellings
}


@dataclass
class ColumnSurvey:
    """A column's name, what its cells have shown, and at last how they are written."""

    position: int
    name: str
    declared: str | None
    """The type that the option `types` gives it."""
    stated: str | None
    """The type that the source gives it: see `Grid.types`."""
    separator: str | None
    dates: DateSurvey
    numbers: NumberSurvey = field(default_factory=NumberSurvey)
    filled: int = 0
    markers: int = 0
    """How many of the filled cells say n/a or the like, which counts as empty unless the column is text."""
    marker: str | None = None
    write: Writer = text_terms

    def see(self, block: Block) -> None:
        _, cells = block.values(self.position, self.separator)
        self.filled += len(cells)
        typed = self.declared or self.stated in ("number", "boolean")
        if self.declared == "text" or not (typed or self.numbers.marks or self.dates.readings):
            return
        if (markers := matching(cells, NO_VALUE.pattern)).true_count:
            self.markers += markers.true_count
            self.marker = self.marker or first(cells, markers)
            cells = cells.filter(pc.invert(markers))
        if self.declared in (None, "number"):
            self.numbers.see(cells)
        if self.declared in (None, "date"):
            self.dates.see(cells)

    @property
    def triples(self) -> int:
        return self.filled - (0 if self.write is text_terms else self.markers)

    def values(self, block: Block) -> tuple[Any, Strings]:
        """The cells that give a triple, after the row of each."""
        rows, cells = block.values(self.position, self.separator)
        if self.triples == self.filled:
            return rows, cells
        kept = pc.invert(matching(cells, NO_VALUE.pattern))
        return rows.filter(kept), cells.filter(kept)


class Batch(NamedTuple):
    """The triples of one column in one block."""

    column: ColumnSurvey
    subjects: Strings
    cells: Strings
    objects: Strings


def choose_writers(columns: list[ColumnSurvey], grid: Grid, options: ReadOptions, notes: Notes) -> None:
    """Where a column alone leaves its decimal mark or date order open, the table's other columns settle it."""
    typed = [column for column in columns if column.declared or column.stated in (None, "text or date")]
    marks = {mark for column in typed if (mark := column.numbers.proven_mark)}
    orders = {column.dates.readings[0] for column in typed if len(column.dates.readings) == 1}
    mark = options.decimal or (marks.pop() if len(marks) == 1 else None)
    order = orders.pop() if len(orders) == 1 else None

    def writer(column: ColumnSurvey) -> Writer | None:
        own_mark = "." if column.stated == "number" else options.decimal or column.numbers.proven_mark or mark or "."
        if column.declared is None and column.filled == column.markers:
            return None
        if column.declared is None and column.dates.fits_pattern:
            return _dates(column, options.date_format, order, notes)
        match column.declared or column.stated:
            case "text":
                if column.declared is None and grid.format == "xlsx":
                    _explain_stored_text(column, notes.warn, notes)
                return None
            case "iri":
                return partial(
                    converted, convert=lambda cells: [(iri := as_iri(cell)) and f"<{iri}>" for cell in cells]
                )
            case "boolean":
                return partial(converted, convert=lambda cells: [_TRUTHS.get(cell.lower()) for cell in cells])
            case "geometry":
                return lambda cells: joined(text_terms(cells), f"^^<{_WKT}>")
            case "number" if column.declared or grid.format == "frame" or "." not in column.numbers.marks:
                return partial(number_terms, mark=own_mark)
            case "number":
                return partial(column.numbers.terms, mark=".")
            case "date":
                return _dates(column, options.date_format, order, notes)
            case None if column.numbers.marks:
                _warn_of_dates_as_numbers(column, notes)
                return _numbers(column, mark, grid.delimiter, notes)
        if column.dates.readings:
            return _dates(column, options.date_format, order, notes)
        if column.stated is None:
            _explain_text(column, notes)
        else:
            _explain_stored_text(column, notes.add, notes)
        return None

    for column in columns:
        column.write = writer(column) or text_terms
        if column.declared is None and column.triples < column.filled:
            found = f"took {counted(column.markers, 'cell')} such as {column.marker!r} in the column {column.name}"
            notes.warn(f'{found} as empty: to keep them, set its type to "text" with the option types')


def warn_of_merged_cells(batches: Iterable[Batch], notes: Notes) -> None:
    """Of cells that differ and were taken for the same number or date, as the codes 12e3 and 12000 would be.

    One of two such cells is not spelt as its value is, so the second pass looks only at the values of those.
    """
    respelt: dict[str, list[Strings]] = defaultdict(list)
    for column, _, cells, objects in batches:
        if not (column.declared or column.stated in ("number", "boolean") or column.write is text_terms):
            ending = objects[0].as_py()[1:].partition('"')[2]
            respelt[column.name].append(objects.filter(pc.not_equal(objects, joined('"', cells, f'"{ending}'))))
    suspects = {name: values for name, parts in respelt.items() if len(values := chunked(parts).unique())}
    spellings = defaultdict(list)
    for column, _, cells, objects in batches if suspects else ():
        if column.name in suspects:
            spellings[column.name].append(pa.table({"cell": cells, "term": objects}))
    for name, parts in spellings.items():
        pairs = pa.concat_tables(parts)
        pairs = pairs.filter(pc.is_in(pairs["term"], suspects[name]))
        if pc.count_distinct(pairs["cell"]).as_py() > len(suspects[name]):
            groups = pairs.group_by("term", use_threads=False).aggregate([("cell", "distinct")])["cell_distinct"]
            one, other, *_ = groups.filter(pc.greater(pc.list_value_length(groups), number(1)))[0].as_py()
            found = f"{one!r} and {other!r} in the column {name} became the same value"
            notes.warn(f'{found}: if they are codes, set its type to "text" with the option types')


def _explain_text(column: ColumnSurvey, notes: Notes) -> None:
    if spoiler := column.numbers.spoiler:
        mend = 'set its type to "number" or "text" with the option types'
        notes.warn(f"the column {column.name} looks numeric, but stays text because of {spoiler!r}: {mend}")
    elif padded := column.numbers.padded:
        mend = 'where another table has it as numbers, set its type there to "text" with the option types'
        notes.add(f"the column {column.name} stays text to keep the zero of {padded!r}: {mend}")
    elif spoiler := column.dates.spoiler:
        mend = 'mend the cell, or set the type to "text" with the option types'
        notes.warn(f"the column {column.name} looks like dates, but stays text because of {spoiler!r}: {mend}")


def _explain_stored_text(column: ColumnSurvey, say: Callable[[str], None], notes: Notes) -> None:
    if kind := "number" if column.numbers.marks else "date" if column.dates.readings else None:
        mend = f'set its type to "{kind}" or "text" with the option types'
        say(f"the column {column.name} looks like {kind}s, but stays text because the file stores it so: {mend}")
    else:
        _explain_text(column, notes)


def _warn_of_dates_as_numbers(column: ColumnSurvey, notes: Notes) -> None:
    if column.dates.as_numbers and _ABOUT_DATES.search(column.name):
        doubt = f"the column {column.name} may hold {column.dates.as_numbers}, and was read as numbers"
        notes.warn(f'{doubt}: set its type to "date" or "number" with the option types')


def _numbers(column: ColumnSurvey, table_mark: str | None, delimiter: str | None, notes: Notes) -> Writer | None:
    survey = column.numbers
    if table_mark in survey.marks:
        return partial(survey.terms, mark=table_mark)
    if survey.marks == [","] and not survey.proven_mark:
        return None  # 192.168.100.200
    if len(survey.marks) == 1 or survey.separated is None:
        return partial(survey.terms, mark=survey.marks[0])
    doubt = f"{survey.separated!r} in the column {column.name} may be a fraction or have a mark for thousands"
    if "," in survey.fractions:
        notes.warn(f'{doubt}, so the column stays text: set the option decimal to "," or "."')
        return None
    if delimiter == ";":
        notes.warn(f'{doubt}, and was read as a fraction: set the option decimal to "." or ","')
    return partial(survey.terms, mark=".")


def _dates(column: ColumnSurvey, pattern: str | None, table_order: str | None, notes: Notes) -> Writer | None:
    survey = column.dates
    if pattern in survey.readings or (pattern and not survey.readings):
        reading = pattern
    elif table_order in survey.readings:
        reading = table_order
    elif len(survey.readings) > 1 and survey.ambiguous:
        doubt = f"{survey.ambiguous!r} in the column {column.name} may have its day or its month first"
        mend = 'set the option date_format, such as "%d/%m/%Y" or "%m/%d/%Y"'
        if column.declared:
            raise notes.error(f"{doubt}: {mend}")
        notes.warn(f"{doubt}, so the column stays text: {mend}")
        return None
    else:
        reading = (survey.readings or DateSurvey().readings)[0]
    if survey.short_year and reading != pattern:
        notes.warn(f"years such as that of {survey.short_year!r} in the column {column.name} were put in 1969 to 2068")
    return partial(date_terms, reading=reading, timed=survey.timed)
