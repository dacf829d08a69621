"""CSV and TSV: find the delimiter, and read rows whatever the quoting."""

from __future__ import annotations

import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec, module_from_spec
from itertools import chain, islice
from typing import TYPE_CHECKING, Any

from sparqlink.formats.decoding import TextFile
from sparqlink.formats.notes import Notes
from sparqlink.formats.options import ReadOptions
from sparqlink.formats.tables.grid import HEADS_NAMES, SAMPLE, Grid, Row, body, is_numeric

if TYPE_CHECKING:
    from sparqlink.formats.tables.blocks import Block

_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*(?:[\r\n]|\Z)', re.IGNORECASE)
_SELDOM_QUOTED = "\t|"
"""Delimiters so rare in text that many programs write such files without quoting anything."""
_CHUNK = 1 << 22


def _own_csv_module() -> Any:
    """A second instance of the csv module's parser, whose limit on a cell's length is not the host program's."""
    spec = find_spec("_csv")
    assert spec and spec.loader
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    module.field_size_limit(2**31 - 1)
    return module


_csv = _own_csv_module()


def read_delimited(text: TextFile, format: str, options: ReadOptions, notes: Notes) -> Grid:
    head, delimiter = text.head(), options.separator
    declared = _SEPARATOR_LINE.match(head)
    separator = delimiter or (declared[1] if declared else _likely_delimiter(head, format))
    format = "tsv" if separator == "\t" else "csv"
    if not (delimiter or declared or (options.header_line or 0) > 1) and _is_one_column(head, separator):
        if separator in head:
            notes.add(f"read it as one column, in whose cells {separator!r} is text (option delimiter)")
        separator = "\t"
    widths = _widths(head, separator)
    file = _DelimitedFile(text, separator, 2 if declared else 1, max(widths, key=widths.__getitem__, default=1), notes)
    return Grid(format, file.rows, separator, blocks=file.blocks)


def _widths(head: str, delimiter: str) -> Counter[int]:
    rows = _csv.reader(io.StringIO(head, newline=""), delimiter=delimiter, skipinitialspace=True)
    return Counter(len(row) for row in islice(rows, SAMPLE) if row and not row[0].startswith("#"))


def _likely_delimiter(head: str, format: str) -> str:
    """The one that cuts the largest share of the rows into the same number of cells."""

    def merit(delimiter: str) -> tuple[float, bool, int]:
        widths = _widths(head, delimiter)
        count, width = max(((count, width) for width, count in widths.items() if width > 1), default=(0, 0))
        if 2 * (widths.total() - widths[1]) < widths.total() and widths[1] > 5:
            return 0, False, 0
        return count / max(widths.total(), 1), count > 0 and delimiter in "\t;", width

    return max("\t,;|" if format == "tsv" else ",\t;|", key=merit)


def _is_one_column(head: str, delimiter: str) -> bool:
    """Whether this is a list below one header, in which a name such as `Berg, Anna` may lack its quotes."""
    header, *lines = head.splitlines()[:SAMPLE] or [""]
    rows = [re.sub(r'^".*"$', "text", line).split(delimiter) for line in lines if line.strip()]
    if (
        delimiter in header
        or "\t" in head
        or header.startswith("#")
        or any(row[1:] and is_numeric(row[0]) for row in rows)
    ):
        return False
    cut, of_names = [row for row in rows if row[1:]], bool(HEADS_NAMES.fullmatch(header.strip(' "')))
    if not cut or (of_names and 2 * len(cut) < len(rows)):
        return True
    as_in_prose = all(cell.startswith(" ") for row in cut for cell in row[1:]) and bool(lines[0].strip())
    return as_in_prose and (of_names or 2 * len(cut) < len(rows))


@dataclass
class _DelimitedFile:
    text: TextFile
    delimiter: str
    first_line: int
    width: int
    """The usual number of cells in a row."""
    notes: Notes
    warned: bool = False

    def rows(self) -> Iterator[Row]:
        for line, _, records in self._records(islice(self.text.open(), self.first_line - 1, None), self.first_line):
            yield from _trimmed(records, line)

    def blocks(self, header: Row) -> Iterator[Block]:
        """Arrow parses each chunk that keeps strictly to the rules, and the csv module the others."""
        from sparqlink.formats.tables.blocks import blocks_of

        text, line = self.text.open(), self.first_line

        def rows(lines: Iterable[str], last: int) -> Iterator[Row]:
            """Up to the row that holds the line `last`, which may take further lines from the file."""
            nonlocal line
            for start, end, records in self._records(chain(lines, text), line):
                yield from _trimmed(records, start)
                line = end
                if end > last:
                    return

        list(islice(text, line - 1))
        if header[0]:
            yield from blocks_of(body(rows([], header[0]), header, self.notes))
        while chunk := text.read(_CHUNK) + text.readline():
            if parsed := self._parse_strictly(chunk, line, header[1]):
                line, block = parsed
                yield block
            else:
                lines = io.StringIO(chunk, newline="").readlines()
                yield from blocks_of(body(rows(lines, line + len(lines) - 1), header, self.notes))

    def _parse_strictly(self, chunk: str, line: int, names: list[str]) -> tuple[int, Block] | None:
        """The next line and the rows, if each line is one row as wide as the header, with nothing odd in its quotes."""
        import pyarrow as pa
        import pyarrow.compute as pc
        from pyarrow import csv

        from sparqlink.formats.tables.blocks import Block
        from sparqlink.formats.tables.cells import all_match, numbered, strings, text

        if "\0" in chunk or "\x1a" in chunk or chunk[0] == "\ufeff" or not "\t" <= self.delimiter <= "~":
            return None
        mark = rf"\x{ord(self.delimiter):02x}"
        inner = mark if self.delimiter in _SELDOM_QUOTED else ""
        cell = rf'(?:"(?:[^"\r\n{inner}]|"")*"| *(?:[^ "\r\n{mark}][^\r\n{mark}]*)?)'
        if self.delimiter == " " or (
            '"' in chunk and not all_match(strings([chunk]), rf"(?:{cell}[\r\n{mark}])*{cell}")
        ):
            return None
        keys, content = [str(at) for at in range(len(names))], chunk.encode()
        try:
            table = csv.read_csv(
                pa.BufferReader(content),
                csv.ReadOptions(use_threads=False, block_size=len(content) + 1, column_names=keys),
                csv.ParseOptions(delimiter=self.delimiter, ignore_empty_lines=False),
                csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(keys, pa.string())),
            )
        except pa.ArrowInvalid:
            return None
        columns = [pc.utf8_trim_whitespace(column.combine_chunks()) for column in table.columns]
        block = Block(numbered(line, len(table)), columns).without_empty_rows()
        differs = pc.not_equal(block.columns[0], text(names[0]))
        for column, name in zip(block.columns, names, strict=True):
            differs = pc.or_(differs, pc.not_equal(column, text(name))) if differs.false_count else differs
        return line + len(table), block.filter(differs)

    def _records(self, lines: Iterable[str], line: int) -> Iterator[tuple[int, int, list[list[str]]]]:
        """Each record, or the several that loose quotes ran together, after its first line and the next one's."""
        taken: list[str] = []

        def remembered() -> Iterator[str]:
            for text in lines:
                taken.append(text := text.replace("\0", ""))  # padding from fixed-width exports
                yield text

        reader = _csv.reader(remembered(), delimiter=self.delimiter, skipinitialspace=True, strict=True)
        while True:
            try:
                records = [next(reader)]
                if (len(taken) > 1 or len(records[0]) < self.width) and self._quotes_are_text(taken, line):
                    records = self._split(taken)
            except StopIteration:
                return
            except _csv.Error:
                records = self._loosely_quoted(taken, line)
            yield line, line + len(taken), records
            line += len(taken)
            taken.clear()

    def _split(self, lines: list[str]) -> list[list[str]]:
        return [text.split(self.delimiter) for text in lines]

    def _quotes_are_text(self, lines: list[str], line: int) -> bool:
        """Whether what reads as one quoted cell is several cells or rows, from a title `"Heroes` to a size `12"`."""
        rows = self._split([text for text in lines if text.strip()])
        full = self.width > 1 and all(len(row) == self.width for row in rows)
        if len(rows) < 2:
            return full and self.delimiter == "\t" and not re.search(r'""|^"[^\t]*"\t', lines[0])
        alike = len({re.sub(r"\d+", "0", row[0]) for row in rows}) == 1 and all(len(row) > 1 for row in rows)
        inches = self.width == 1 and re.search(
            r'(?<![\d-])\d\d?"\s*$', lines[-1]
        )  # one column has no other sign of rows
        if self.delimiter in _SELDOM_QUOTED and (full or alike or inches):
            return True
        if ((full and alike) or self.width == 1) and not self.warned:
            self.warned = True
            found = f"the quotes on lines {line} and {line + len(lines) - 1} make one cell of what look like rows"
            self.notes.warn(f'{found}: if they are rows, put their cells in quotes, and write a quote inside as ""')
        return False

    def _loosely_quoted(self, lines: list[str], line: int) -> list[list[str]]:
        """Lines that break RFC 4180: TSV that quotes nothing, backslash escapes, and quotes that are part of a text."""
        if self.delimiter == "\t" or (len(lines) > 1 and self.delimiter == "|" and self._quotes_are_text(lines, line)):
            return self._split(lines)
        with suppress(_csv.Error, ValueError):
            return list(
                _csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True, escapechar="\\")
            )
        if len(lines) > 1 or lines[0].count('"') % 2:
            raise self.notes.error('a quote that opens a cell is not closed: write a quote inside a cell as ""', line)
        mark = re.escape(self.delimiter)
        cells = re.findall(rf' *(?:"(.*?)" *|([^{mark}]*))(?:{mark}|\Z)', lines[0].rstrip("\r\n"))
        return [[quoted.replace('""', '"') or bare for quoted, bare in cells]]


def _trimmed(records: list[list[str]], first_line: int) -> Iterator[Row]:
    for line, record in enumerate(records, first_line):
        cells = [cell.strip() for cell in record]
        if any(cells) and cells != ["\x1a"]:  # DOS's end of file
            yield line, cells
