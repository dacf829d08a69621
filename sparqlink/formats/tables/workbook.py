"""Excel workbooks."""

import datetime
import re
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any, BinaryIO

from sparqlink.errors import suggest
from sparqlink.formats.notes import Notes
from sparqlink.formats.tables.grid import NO_VALUE, SAMPLE, Grid, Row, cell_text


class _Text(str):
    """A cell that the workbook holds as text."""


class _Date(str):
    """A cell that the workbook holds as a date."""


def read_workbook(file: BinaryIO, sheet: str | None, notes: Notes) -> Grid:
    """The named sheet, or else the first visible one that holds a table. Formulas give their saved results."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that it does not know
            sheets = {each.title: each for each in openpyxl.load_workbook(file, True, data_only=True).worksheets}
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise notes.error(f"this is not a readable xlsx workbook: {error}") from None
    if sheet is None:
        shown = [name for name, each in sheets.items() if each.sheet_state == "visible"]
        starts = {name: list(islice(_rows(sheets[name], notes), SAMPLE)) for name in shown}
        filled = sorted((name for name in shown if starts[name]), key=lambda name: not _is_table(starts[name]))
        if not filled:
            raise notes.error("the workbook is empty")
        sheet = filled[0]
        if filled[1:]:
            notes.warn(f"read the sheet {sheet!r} and not {', '.join(map(repr, filled[1:]))} (option sheet)")
    if sheet not in sheets:
        raise notes.error(f"there is no sheet {sheet!r}: {suggest(sheet, sheets)}")
    rows = list(_rows(sheets[sheet], notes))  # parsed once: that is slow, and a sheet ends at a million rows
    width = max((len(cells) for _, cells in rows), default=0)
    margin = min((next(at for at, cell in enumerate(cells) if cell) for _, cells in rows), default=0)

    def squared() -> Iterator[Row]:
        return ((line, (cells + [""] * width)[margin:width]) for line, cells in rows)

    def text_below(position: int, header_line: int) -> bool:
        """Whether the column has digits as text. Beside real dates they do not count: Excel has none before 1900."""
        at = margin + position
        cells = [cells[at] for line, cells in rows if line > header_line and at < len(cells)]
        texts = (cell for cell in cells if isinstance(cell, _Text) and not NO_VALUE.fullmatch(cell))
        return any(any(map(str.isdigit, cell)) for cell in texts) and not any(isinstance(cell, _Date) for cell in cells)

    return Grid("xlsx", squared, text_below=text_below)


def _is_table(rows: list[Row]) -> bool:
    return sum(sum(map(bool, cells)) > 1 for _, cells in rows) > 1


def _rows(sheet: Any, notes: Notes) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs save wrong ones
    try:
        for line, row in enumerate(sheet.iter_rows(), 1):
            cells = [_shown(cell) for cell in row]
            if any(cells):
                yield line, cells
    except Exception as error:
        raise notes.error(f"the sheet {sheet.title!r} is damaged: {error}") from None


def _shown(cell: Any) -> str:
    """A cell's value, to Excel's 15 digits, and with the zeros that a format such as 00000 puts before a postcode."""
    value = cell.value
    if cell.data_type == "e":  # #N/A and its kin
        return ""
    if isinstance(value, str | datetime.date):
        return (_Text if isinstance(value, str) else _Date)(cell_text(value))
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return cell_text(float(f"{value:.15g}") if type(value) is float else value)
