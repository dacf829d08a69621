"""Read a sheet of an Excel workbook. calamine gives the values, and `sheet_marks` what it leaves out."""

import datetime
import io
import re
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from sparqlink.errors import suggest
from sparqlink.formats.notes import Notes
from sparqlink.formats.options import ReadOptions
from sparqlink.formats.sheet_cells import python_cells
from sparqlink.formats.tables.grid import NO_VALUE, Grid, filled_rows, rows_of, trimmed
from sparqlink.formats.tables.header import SAMPLE, Row, find_header
from sparqlink.formats.tables.reading import Layout, Reading
from sparqlink.formats.tables.sheet_marks import Padded, WorkbookParts
from sparqlink.formats.tables.typed import cell_text
from sparqlink.storage.columns.arrow import strings


def read_workbook(content: bytes, options: ReadOptions, earlier: Reading | None, notes: Notes) -> Grid:
    """Read the named sheet, or the one that was read before, or else the first visible one that holds a table."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    try:
        book, parts = CalamineWorkbook.from_filelike(io.BytesIO(content)), WorkbookParts(content, notes)
    except Exception as error:  # each of the parsers has errors of its own
        raise notes.error(f"this is not a readable xlsx workbook: {error}") from None
    shown = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
    before = earlier.layout.sheet if earlier else None
    name = options.sheet or (before if before in book.sheet_names else None)
    if name is None:
        name = _choose_sheet({each: parts.xml(each) for each in shown}, before, notes)
    if name not in book.sheet_names:
        raise notes.error(f"there is no sheet {name!r}: {suggest(name, book.sheet_names)}")
    parts.check(name)
    try:
        sheet = book.get_sheet_by_name(name, load_merged_cells=True)
        values: list[list[Any]] = sheet.to_python(skip_empty_area=False)
    except Exception as error:
        raise notes.error(f"the sheet {name!r} is damaged: {error}") from None
    parts.pad_numbers(name, values)
    margin = next((at for at in range(len(values[0]) if values else 0) if any(row[at] != "" for row in values)), 0)
    rows = ((line, list(map(_shown, row[margin:]))) for line, row in enumerate(values, 1))
    top: list[Row] = list(islice((row for row in rows if any(row[1])), SAMPLE + (options.header_line or 0)))
    position = find_header(top, options.header_line, earlier, notes)
    line, headers = (0, [""] * len(top[0][1])) if position is None else top[position]
    for (first, left), (last, _) in sheet.merged_cell_ranges or ():
        for row in values[first + 1 : last + 1] if first >= line else ():  # each row shows the value, once
            row[left : left + 1] = values[first][left : left + 1]
    cells = [list(column) for column in islice(zip(*values[line:], strict=True), margin, None)] or [[] for _ in headers]
    columns = [trimmed(strings([cell if type(cell) is str else _shown(cell) for cell in column])) for column in cells]
    kept = filled_rows(columns, headers)

    def own() -> Any:
        return pa.Table.from_arrays(rows_of([python_cells(column, _shown) for column in cells], kept), headers)

    types = {at: "text or date" for at, column in enumerate(cells) if _has_digits_as_text(column)}
    details = own, lambda row: line + 1 + int(kept[row]), "line", types, Layout(sheet=name, has_header=line > 0)
    return Grid("xlsx", headers, rows_of(columns, kept), np.arange(len(kept)), *details)


def _choose_sheet(sheets: dict[str, bytes], before: str | None, notes: Notes) -> str:
    def wide_rows(xml: bytes) -> int:
        return sum(len(re.findall(rb"</(?:\w+:)?c>", row)) > 1 for row in xml[:200_000].split(b"row>"))

    filled = [name for name, xml in sheets.items() if re.search(rb"</(?:\w+:)?c>", xml)]
    filled.sort(key=lambda name: wide_rows(sheets[name]) < 2)
    if not filled:
        raise notes.error("the workbook is empty")
    if filled[1:] and before:
        raise notes.error(
            f"the sheet {before!r}, which was read before, is gone: set the option sheet to one of {filled}"
        )
    if filled[1:]:
        notes.warn(f"read the sheet {filled[0]!r} and not {', '.join(map(repr, filled[1:]))} (option sheet)")
    return filled[0]


def _has_digits_as_text(column: list[Any]) -> bool:
    """Beside real dates, digits in a text cell do not count, since Excel has no dates before 1900."""
    kinds = set(map(type, column))
    if str not in kinds or kinds & {datetime.date, datetime.datetime}:
        return False
    return any(type(cell) is str and re.search(r"\d", cell) and not re.fullmatch(NO_VALUE, cell) for cell in column)


def _shown(value: Any) -> str:
    """Spell a cell's value, to Excel's 15 digits."""
    if type(value) is float:
        text = f"{value:.15g}"
        return cell_text(float(text)) if "e" in text else text
    return value.text if type(value) is Padded else cell_text(value)
