"""Read CSV and TSV files, whatever their delimiter and their quoting."""

import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib.util import find_spec, module_from_spec
from itertools import islice
from statistics import multimode
from typing import Any, TextIO

import numpy as np
import pyarrow as pa
from pyarrow import csv

from sparqlink.formats.decoding import Text
from sparqlink.formats.notes import Notes
from sparqlink.formats.options import ReadOptions
from sparqlink.formats.tables.grid import Grid, filled_rows, rows_of, trimmed
from sparqlink.formats.tables.header import (
    HEADS_NAMES,
    SAMPLE,
    Row,
    extent,
    find_header,
    is_header_of,
    looks_like_header,
)
from sparqlink.formats.tables.reading import Layout, Reading
from sparqlink.storage.columns.arrow import STRING, Strings, concatenated, matching, numbers, strings

_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*(?:[\r\n]|\Z)', re.IGNORECASE)
_QUOTED_WITH_SPACES = re.compile(r'"[^"\r\n]*"(?: "[^"\r\n]*")+[\r\n]')
"""The header that R's write.table gives by default."""
_SELDOM_QUOTED = "\t|"
"""These delimiters are so rare in text that many programs write such files without quoting anything."""


def _own_csv_module() -> Any:
    """Make a second instance of the csv module's parser, whose limit on a cell's length is not the host program's."""
    spec = find_spec("_csv")
    assert spec and spec.loader
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    module.field_size_limit(2**31 - 1)
    return module


_csv = _own_csv_module()


def read_delimited(text: Text, format: str, options: ReadOptions, earlier: Reading | None, notes: Notes) -> Grid:
    content = text.utf8.replace(b"\0", b"").rstrip(b"\x1a")  # the padding of fixed-width exports, and DOS's end of file
    head = Text(content).head
    if declared := _SEPARATOR_LINE.match(head):
        content = content[len(declared[0].rstrip("\r\n").encode()) :]
        head = Text(content).head
    delimiter = options.separator or (
        declared[1] if declared else _find_delimiter(head, format, options, earlier, notes)
    )
    file = _DelimitedFile(content, delimiter, options.quotes is not False, notes)
    if options.quotes is None and not file.has_real_quotes(earlier.layout.quotes if earlier else None):
        file = replace(file, quotes=False)
    top = list(
        islice((each for each in file.records() if any(map(str.strip, each[2]))), SAMPLE + (options.header_line or 0))
    )
    rows = [(line, [cell.strip() for cell in cells]) for line, _, cells in top]
    position = find_header(rows, options.header_line, earlier, notes)
    line, below, headers = (0, 1, [""] * max(len(cells) for _, cells in rows)) if position is None else top[position]
    if position is not None and _has_row_names(rows[position][1], rows[position + 1 :], head):
        headers = ["", *headers]
    own = file.columns(below, line, len(headers))
    headers = headers if line else [""] * len(own)
    layout = Layout(
        text.encoding if text.was_named else None,
        delimiter,
        options.quotes,
        has_header=position is not None,
    )
    layout = replace(layout, quotes=earlier.layout.quotes) if earlier and options.quotes is None else layout
    kept = filled_rows(columns := list(map(trimmed, own)), headers)

    @cache
    def lines() -> list[int]:
        return [line for line, _, _ in file.records(below)]

    def line_of(row: int) -> int:
        return lines()[int(kept[row])]

    def untrimmed() -> Any:
        return pa.Table.from_arrays(rows_of(own, kept), headers)

    format = "tsv" if delimiter == "\t" else "csv"
    return Grid(format, headers, rows_of(columns, kept), np.arange(len(kept)), untrimmed, line_of, layout=layout)


def _split(head: str, delimiter: str) -> list[list[str]]:
    rows = _csv.reader(io.StringIO(head, newline=""), delimiter=delimiter, skipinitialspace=True)
    return [row for row in islice(rows, SAMPLE) if row]


def _find_delimiter(head: str, format: str, options: ReadOptions, earlier: Reading | None, notes: Notes) -> str:
    """Take the one that gave these columns before, or that cuts the largest share of the rows into equally many
    cells."""

    def merit(delimiter: str) -> tuple[float, bool, int]:
        widths = Counter(len(row) for row in _split(head, delimiter) if not row[0].startswith("#"))
        count, width = max(((count, width) for width, count in widths.items() if width > 1), default=(0, 0))
        if 2 * (widths.total() - widths[1]) < widths.total() and widths[1] > 5:
            return 0, False, 0
        return count / max(widths.total(), 1), count > 0 and delimiter in "\t;", width

    if (
        earlier
        and (known := earlier.layout.delimiter)
        and any(is_header_of(row, earlier) for row in _split(head, known))
    ):
        return known
    if _QUOTED_WITH_SPACES.match(head):
        return " "
    delimiter = max("\t,;|" if format == "tsv" else ",\t;|", key=merit)
    if (options.header_line or 0) > 1 or not _is_one_column(head, delimiter):
        return delimiter
    if delimiter in head:
        notes.add(f"read it as one column, in whose cells {delimiter!r} is text (option delimiter)")
    return "\t"


def _is_one_column(head: str, delimiter: str) -> bool:
    """Tell whether this is a list below one header, in which a name such as `Berg, Anna` may lack its quotes."""
    header, *lines = head.splitlines()[:SAMPLE] or [""]
    if delimiter in header or "\t" in head or header.startswith("#"):
        return False
    rows = [re.sub(r'^".*"$', "text", line).split(delimiter) for line in lines if line.strip()]
    cut = [(at, [cell.strip() for cell in row]) for at, row in enumerate(rows) if row[1:]]
    if not cut:
        return True
    some_uncut = len(cut) < len(rows) - cut[0][0]
    if not some_uncut and looks_like_header(cut[0][1], cut[1:]) and not HEADS_NAMES.fullmatch(header.strip(' "')):
        return False
    as_in_prose = all(cell.startswith(" ") for row in rows for cell in row[1:]) and bool(lines[0].strip())
    return as_in_prose or 2 * len(cut) < len(rows) or (some_uncut and bool(HEADS_NAMES.fullmatch(header.strip(' "'))))


def _has_row_names(header: list[str], rows: list[Row], head: str) -> bool:
    """Tell whether each row begins with a name of its own for which the header has no cell, as R writes it."""
    names = [cells[0] for _, cells in rows if len(cells) == len(header) + 1 and cells[-1]]
    if not rows or len(set(names)) < len(rows):
        return False
    counted = names == [str(number) for number in range(1, len(names) + 1)] and "id" not in header[0].lower()
    return (counted and ", " not in head) or (head.startswith('"') and f'"{names[0]}"' in head)


def _are_rows(lines: list[list[str]], seldom_quoted: bool, square: bool) -> bool:
    """Tell whether the lines of a quoted cell begin alike, or end in a size in inches, as from `"Heroes` to `12"`."""
    if lines[-1][-1].endswith("\r\n") and not lines[0][-1].endswith("\r\n"):  # as writers that quote end their rows
        return False
    alike = len(lines[0]) > 1 and len({re.sub(r"\d+", "0", row[0]) for row in lines}) == 1
    inches = any(re.search(r'(?<![\d-])\d\d?"\s*$', cell) for cell in lines[-1])
    return alike or (seldom_quoted and (inches or (square and len(lines) > 2 and len(lines[0]) > 1)))


@dataclass(frozen=True)
class _DelimitedFile:
    content: bytes
    delimiter: str
    quotes: bool
    notes: Notes

    def columns(self, first: int, header_line: int, width: int) -> list[Strings]:
        """Read the rows from a line on. Arrow parses a file that keeps to RFC 4180, and the csv module any other."""
        start = sum(len(line.encode()) for line in islice(self._text(), first - 1))
        with suppress(pa.ArrowException):
            if self.delimiter.isascii() and self._keeps_rules and self.content[start : start + 1] < b"\xef":
                return self._parse_strictly(start, width)
        records = list(self.records(first))
        width = width if header_line else max(len(cells) for _, _, cells in records)
        rows = [self._squared(line, cells, header_line, width) for line, _, cells in records]
        return [strings([cells[at] for cells in rows]) for at in range(width)]

    def records(self, line: int = 1) -> Iterator[tuple[int, int, list[str]]]:
        """Give each record from a line on, after the line on which it starts and that on which the next one does."""
        taken: list[str] = []

        def remembered(lines: Iterable[str]) -> Iterator[str]:
            for text in lines:
                taken.append(text)
                yield text

        quoting = _csv.QUOTE_MINIMAL if self.quotes else _csv.QUOTE_NONE
        padded = self.quotes and not self._keeps_rules  # as in `1, "Berg, Anna"`
        lines = remembered(islice(self._text(), line - 1, None))
        reader = _csv.reader(lines, delimiter=self.delimiter, quoting=quoting, skipinitialspace=padded, strict=True)
        while True:
            try:
                cells = next(reader)
            except StopIteration:
                return
            except _csv.Error:
                cells = self._loosely_quoted(taken, line)
            yield line, line + len(taken), cells
            line += len(taken)
            taken.clear()

    def has_real_quotes(self, earlier: bool | None) -> bool:
        """Tell whether quotes enclose cells. Refuse a file that could be read either way, unless it was settled
        before."""
        mark, seldom = self.delimiter, self.delimiter in _SELDOM_QUOTED
        if b'"' not in self.content or self._is_quoted_well(" *", without=rf"\r\n{self._mark * seldom}"):
            return True
        if not (self._keeps_rules or self._is_quoted_well(" *")):
            return not seldom
        lines = list(self._text())
        sample = [line for line in lines[:SAMPLE] if line.strip() and '"' not in line] or lines[:1]
        width = 1 + max(multimode(line.count(mark) for line in sample))
        for first, end, cells in self.records():
            if end == first + 1 and len(cells) >= width:
                continue
            parts = [line.split(mark) for line in lines[first - 1 : end - 1] if line.strip()]
            square = bool(parts) and all(len(row) == width for row in parts)
            if seldom and square and len(cells) < width:
                return False
            if parts[1:] and len(parts[0]) == width and (seldom or square) and _are_rows(parts, seldom, square):
                if earlier is not None:
                    return earlier
                found = f"the quotes here and on line {end - 1} make one cell of what look like rows"
                raise self.notes.error(f"{found}: set the option quotes to false if they are rows, or to true", first)
        return True

    def _text(self) -> TextIO:
        return io.TextIOWrapper(io.BytesIO(self.content), "utf-8", newline="")

    @cached_property
    def _keeps_rules(self) -> bool:
        return not self.quotes or b'"' not in self.content or self._is_quoted_well("")

    @property
    def _mark(self) -> str:
        return rf"\x{{{ord(self.delimiter):x}}}"

    def _is_quoted_well(self, gap: str, without: str = "") -> bool:
        """Tell whether each cell is unquoted, or is in quotes with a `gap` around them and `without` some signs
        inside."""
        mark = self._mark
        cell = rf'(?:{gap}"(?:[^"{without}]|"")*"{gap}| *(?:[^ "\r\n{mark}][^\r\n{mark}]*)?)'
        ends = numbers([0, len(self.content)]).buffers()[1]
        whole = pa.LargeStringArray.from_buffers(1, ends, pa.py_buffer(self.content))
        return self.delimiter != " " and bool(matching(whole, rf"(?:{cell}[\r\n{mark}])*{cell}")[0])

    def _parse_strictly(self, start: int, width: int) -> list[Strings]:
        keys, quoted = [str(at) for at in range(width)], self.quotes and self.content.find(b'"', start) >= 0
        table = csv.read_csv(
            pa.BufferReader(pa.py_buffer(self.content).slice(start)),
            csv.ReadOptions(column_names=keys, block_size=1 << 22, use_threads=False),
            csv.ParseOptions(
                delimiter=self.delimiter, quote_char=quoted and '"', newlines_in_values=quoted, ignore_empty_lines=False
            ),
            csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(keys, STRING)),
        )
        return [concatenated(column.chunks) for column in table.columns]

    def _squared(self, line: int, cells: list[str], header_line: int, width: int) -> list[str]:
        if any(map(str.strip, cells[width:])):
            found = f"the row has {extent(cells)} cells, but the header on line {header_line} has {width}"
            mend = "put quotes around a cell that holds the delimiter, or set the option delimiter or header_line"
            raise self.notes.error(f"{found}: {mend}", line)
        return cells + [""] * (width - len(cells))

    def _loosely_quoted(self, lines: list[str], line: int) -> list[str]:
        """Read a record that breaks RFC 4180: with spaces after quotes, backslash escapes, or quotes within a text."""
        with suppress(_csv.Error, ValueError):
            dialect = {"delimiter": self.delimiter, "skipinitialspace": True, "escapechar": "\\"}
            return list(next(_csv.reader(lines, strict=True, **dialect)))
        if len(lines) > 1 or lines[0].count('"') % 2:
            raise self.notes.error('a quote that opens a cell is not closed: write a quote inside a cell as ""', line)
        mark = re.escape(self.delimiter)
        cells = re.findall(rf' *(?:"(.*?)" *|([^{mark}]*))(?:{mark}|\Z)', lines[0].rstrip("\r\n"))
        return [quoted.replace('""', '"') or bare for quoted, bare in cells]
