"""Decide the type of each column of a table, from all of its cells."""

import re
from collections.abc import Iterable
from dataclasses import replace

from sparqlink.errors import counted
from sparqlink.formats.notes import Notes
from sparqlink.formats.options import ReadOptions
from sparqlink.formats.tables import dates, numbers
from sparqlink.formats.tables.columns import TRUTHS, ColumnCells, typed_terms
from sparqlink.formats.tables.dates import DAY_FIRST
from sparqlink.formats.tables.geojson import CONVERT
from sparqlink.formats.tables.grid import Grid
from sparqlink.formats.tables.reading import DATES, NUMBERS, ColumnReading
from sparqlink.measures.arrays import Mask
from sparqlink.storage.columns.arrow import (
    Strings,
    all_match,
    as_numpy,
    first,
    matching,
    signs_in,
)

_ABOUT_DATES = re.compile(
    r"date|datum|fecha|birth|(?:^|_)(?:dob|born|died|day|since|until|start|end|due|time)(?:_|$)"
    r"|(?:creat|modifi|open|clos|found|join|issu|register)ed|_(?:at|on)$"
)
_WKT = r"(?is)(?:<[^>]*> *)?(?:(?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)"
_WKT += r" *[ZM]{0,2} *(?:\([-(\d .pmlg].*\)|EMPTY)"
_BEYOND_DEGREES = r"(?s)[^<].*?[(,] *(?:-?(?:\d{4,}|[4-9]\d\d|3[7-9]\d)(?:\.\d*)? |\S+ +-?(?:\d{3,}|9[1-9])\b).*"


class Typing:
    """Chooses how the columns of one table are read. Where one leaves its spelling open, the others settle it."""

    def __init__(self, columns: Iterable[ColumnCells], grid: Grid, options: ReadOptions, notes: Notes) -> None:
        self._grid, self._options, self._notes = grid, options, notes
        open_ones = [column for column in columns if column.stated in (None, "text or date") and len(column.sample)]
        marks = {column.proven_mark for column in open_ones if column.stated is None} - {None}
        orders = {column.orders[0] for column in open_ones if len(column.orders) == 1}
        self._mark = options.decimal or (marks.pop() if len(marks) == 1 else None)
        self._order = options.date_format or (orders.pop() if len(orders) == 1 else None)

    def choose(
        self, column: ColumnCells, declared: str | None, earlier: ColumnReading | None, *, insist: bool = False
    ) -> None:
        """Settle a column's reading. It keeps the type that it had in an `earlier` version, unless one is declared."""
        if declared:
            reading = self._declared(column, declared, earlier or ColumnReading())
        else:
            reading = (earlier and not earlier.undecided and self._as_before(column, earlier, insist)) or self._guessed(
                column
            )
        column.reading = replace(reading, separator=column.reading.separator)
        if column.reading.type == "geometry" and (far := matching(column.values, _BEYOND_DEGREES)).any():
            found = f"the coordinates in the column {column.name} are not longitude and latitude of WGS 84"
            raise self._error(f'{found}: {CONVERT}, or set its type to "text" with the option types', column, far)
        if not declared and column.size < len(column.cells) and not (earlier and earlier.type != "text"):
            count, marker = len(column.cells) - column.size, first(column.cells, column.markers)
            found = f"took {counted(count, 'cell')} such as {marker!r} in the column {column.name} as empty"
            self._notes.warn(f'{found}: to compare them, set its type to "text" with the option types')

    def _declared(self, column: ColumnCells, type: str, earlier: ColumnReading) -> ColumnReading:
        if type == "text":
            return ColumnReading(declared=True)
        if type == "number":
            reading = replace(numbers.number_reading(column.values, self._mark_for(column, earlier)), type="integer")
        elif type == "date":
            if (order := self._order_for(column, earlier)) is None and (doubt := self._doubt_of_order(column)):
                raise self._notes.error(": ".join(doubt))
            reading = dates.date_reading(column.values, column.name, order, declared=True)
        else:
            reading = ColumnReading(type, template=_truths(column.values) if type == "boolean" else None)
        misfits = as_numpy(typed_terms(column.values, reading := replace(reading, declared=True)).is_null())
        if misfits.any():
            fault = f"{first(column.values, misfits)!r} in the column {column.name} is not of the type {type}"
            mend = "mend the cell, or change the option types" + " or date_format" * (type == "date")
            raise self._error(f"{fault}: {mend}", column, misfits)
        return reading

    def _as_before(self, column: ColumnCells, earlier: ColumnReading, insist: bool) -> ColumnReading | None:
        """Keep the type while most cells have it, or if the caller can `insist`. The others are then text, so that
        no link is lost over one cell."""
        if earlier.type == "text" or not len(column.values):
            return None if self._fits_pattern(column) and not earlier.declared else earlier
        if earlier.type in NUMBERS:
            reading = numbers.number_reading(column.values, self._mark_for(column, earlier))
            reading = replace(reading, mark=reading.mark or earlier.mark)
        elif earlier.type in DATES:
            if (order := self._order_for(column, earlier)) is None and self._doubt_of_order(column):
                return None
            reading = dates.date_reading(column.values, column.name, order or earlier.order, declared=earlier.declared)
        else:
            reading = earlier
        reading = replace(reading, type=earlier.type, declared=earlier.declared or column.stated == "number")
        if not (earlier.type in NUMBERS and (reading.mark or ".") in column.marks):
            misfits = as_numpy(typed_terms(column.values, reading).is_null())
            if 2 * misfits.sum() > len(misfits) and not insist:
                return None
            if misfits.any():
                found = f"{counted(int(misfits.sum()), 'cell')} such as {first(column.values, misfits)!r}"
                self._notes.add(f"the column {column.name} keeps its type, and has {found} as text (option types)")
        return reading

    def _guessed(self, column: ColumnCells) -> ColumnReading:
        if not len(column.sample) and not len(column.values):
            return ColumnReading(undecided=True)
        if self._fits_pattern(column):
            return dates.date_reading(column.values, column.name, self._options.date_format)
        if column.stated == "geometry" or (all_match(column.sample, _WKT) and all_match(column.values, _WKT)):
            projected = column.stated != "geometry" and matching(column.values, _BEYOND_DEGREES).any()
            if not projected:
                return ColumnReading("geometry")
            self._notes.warn(f"the column {column.name} stays text, since its coordinates are no degrees: {CONVERT}")
            return ColumnReading(undecided=True)
        if column.stated == "boolean":
            return ColumnReading("boolean")
        if column.stated == "number":
            reading = numbers.number_reading(column.values, ".", declared=True)
            return replace(reading, type="integer") if self._grid.format == "frame" or not column.marks else reading
        if column.stated is None and column.marks:
            return self._numbers(column)
        if column.stated != "text" and column.orders:
            order = self._order_for(column, ColumnReading())
            if order or not (doubt := self._doubt_of_order(column)):
                return dates.date_reading(column.values, column.name, order)
            self._notes.warn(f"{doubt[0]}, so the column stays text: {doubt[1]}")
            return ColumnReading(undecided=True)
        return ColumnReading(undecided=self._explain_text(column))

    def _numbers(self, column: ColumnCells) -> ColumnReading:
        values, marks = column.values, column.marks
        if _ABOUT_DATES.search(column.name):
            for kind in [kind for kind, pattern in dates.AS_NUMBERS.items() if all_match(values, pattern)][:1]:
                doubt = f"the column {column.name} may hold {kind}, and was read as numbers"
                self._notes.warn(f'{doubt}: set its type to "date" or "number" with the option types')
        if self._mark not in marks and marks == [","] and not column.proven_mark:
            return ColumnReading()  # 192.168.100.200
        signs = signs_in(values, ".,eE")
        if (
            self._mark not in marks
            and len(marks) > 1
            and ("," in signs or ("." in signs and self._grid.layout.delimiter == ";"))
        ):
            example = first(values, matching(values, ".*[.,].*"))
            doubt = f"{example!r} in the column {column.name} may be a fraction or have a mark for thousands"
            self._notes.warn(f'{doubt}, so the column stays text: set the option decimal to "," or "."')
            return ColumnReading(undecided=True)
        reading = numbers.number_reading(values, self._mark if self._mark in marks else marks[0])
        if set(signs) & set("eE") and (codes := matching(values, r"\d+[eE]\d+")).any():
            distinct = values.unique()
            if len(numbers.number_terms(distinct, reading).unique()) < len(distinct):
                self._notes.add(
                    f"the column {column.name} stays text, or codes such as {first(values, codes)!r} would merge"
                )
                return ColumnReading()
        return reading

    def _explain_text(self, column: ColumnCells) -> bool:
        """Say why a column that looks like numbers or dates is text, and tell whether mending a cell could change
        that."""
        sample, name = column.sample.to_pylist(), column.name
        if column.stated and column.marks:
            say = self._notes.warn if self._grid.format == "xlsx" else self._notes.add
            mend = 'set its type to "number" or "text" with the option types'
            if self._grid.format not in ("frame", "parquet"):
                say(f"the column {name} looks like numbers, but stays text because the file stores it so: {mend}")
            return False
        if column.stated == "text":
            return False
        meant = list(filter(numbers.may_be_number, sample))
        if 2 * len(meant) >= len(sample) and any(re.fullmatch(r"\D*\d+[.,\uff0e]\d+\D*", cell) for cell in meant):
            point, comma = (matching(column.values, pattern) for pattern in numbers.SPELLINGS.values())
            spoiler = first(column.values, ~(point | comma)) or first(column.values, ~point)
            mend = 'set its type to "number" or "text" with the option types'
            self._notes.warn(f"the column {name} looks numeric, but stays text because of {spoiler!r}: {mend}")
            return True
        if all_match(column.sample, "[0-9]+") and (padded := first(column.values, matching(column.values, "0[0-9]+"))):
            self._notes.add(f"the column {name} stays text to keep the zero of {padded!r} (option types)")
            return False
        if 2 * sum(map(dates.is_date, sample)) > len(sample):
            distinct = column.values.unique().to_pylist()
            others = (cell for cell in distinct if not dates.is_date(cell))
            spoiler = next(others, None) or next(cell for cell in distinct if not dates.iso_date(cell, DAY_FIRST))
            mend = 'mend the cell, or set the type to "text" with the option types'
            self._notes.warn(f"the column {name} looks like dates, but stays text because of {spoiler!r}: {mend}")
            return True
        return False

    def _fits_pattern(self, column: ColumnCells) -> bool:
        pattern = self._options.date_format
        return bool(pattern and pattern in column.orders and dates.fills_pattern(column.values, pattern))

    def _mark_for(self, column: ColumnCells, earlier: ColumnReading) -> str:
        if column.stated == "number":
            return "."
        possible = [mark for mark in (self._mark, earlier.mark) if mark in (column.marks or [".", ","])]
        grouped = "," if earlier.type == "integer" and len(column.marks) > 1 and signs_in(column.values, ".") else None
        return (
            self._options.decimal or column.proven_mark or next(filter(None, [*possible, grouped, *column.marks]), ".")
        )

    def _order_for(self, column: ColumnCells, earlier: ColumnReading) -> str | None:
        """Give the order or pattern that an option, the other columns, an earlier version or the cells have shown."""
        known = [
            order for order in (self._order, earlier.order) if order and (order in column.orders or not column.orders)
        ]
        return next(iter(known or (column.orders if len(column.orders) == 1 else ())), None)

    def _doubt_of_order(self, column: ColumnCells) -> tuple[str, str] | None:
        cell = dates.ambiguous_date(column.values)
        doubt = f"{cell!r} in the column {column.name} may have its day or its month first"
        return (doubt, 'set the option date_format, such as "%d/%m/%Y" or "%m/%d/%Y"') if cell else None

    def _error(self, message: str, column: ColumnCells, among_values: Mask) -> Exception:
        row = column.rows[~column.markers][among_values.argmax()]
        return self._notes.error(message, self._grid.line_of(row), self._grid.place)


def _truths(cells: Strings) -> str:
    """Give a column's words for true and for false."""
    words = {TRUTHS.get(cell.lower()): cell for cell in cells[:200].to_pylist()}
    return f"{words.get('true', 'true')}/{words.get('false', 'false')}"
