"""A truth's table: where its rows begin, and what its columns are called, if anything."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

from sparqlink.formats.names import as_iri, column_name
from sparqlink.formats.notes import Notes
from sparqlink.formats.tables.grid import SAMPLE, Grid, Row, count_titles, split_header
from sparqlink.formats.truth.pairs import KnownIds
from sparqlink.prefixes import PREFIXES

_HEADER_WORD = re.compile(r"^id|(?:^|_)(?:source|target|left|right|subject|object|uri|iri|cluster)|id(?:$|_|\d$)")
_HEADER_ONLY = re.compile(r"(?:^|_)(?:id|source|target|left|right|cluster|label)(?:$|_|\d$)")
_PREFIX_LINE = re.compile(r"""#\s+["']?([\w.-]+)["']?:\s+["']?([a-zA-Z][\w+.-]*:(?:[^\s"']|'(?=\S))*)""")
_MISSING = ("NA", "N/A", "NaN", "nan", "<NA>", "NULL", "null", "None", "#N/A", "\\N", "-")


@dataclass(frozen=True)
class TruthTable:
    names: list[str]
    """One for each column, in lower case with `_` between words. They are empty where there is no header."""
    rows: list[Row]
    """Each as wide as `names`."""
    prefixes: dict[str, str]
    """Those of an SSSOM file."""
    sides: KnownIds

    @cached_property
    def sample(self) -> list[list[str]]:
        """Rows from all over the table."""
        return [cells for _, cells in self.rows[:: len(self.rows) // SAMPLE + 1]]

    def column(self, at: int) -> list[str]:
        return [cells[at] for _, cells in self.rows]

    def id(self, cell: str) -> str:
        """The id or IRI in a cell; empty where it has none."""
        prefix, colon, local = cell.partition(":")
        if colon:
            return self.prefixes[prefix] + local if prefix in self.prefixes else as_iri(cell) or cell
        return "" if cell in _MISSING and not self.sides.know(cell) else cell

    def share_of_ids(self, at: int) -> float:
        """Of the column's filled cells, those that name a resource of either side."""
        ids = [id for cells in self.sample if (id := self.id(cells[at]))]
        return sum(map(self.sides.know, ids)) / max(len(ids), 1)


def read_table(grid: Grid, header_line: int | None, sides: KnownIds, notes: Notes) -> TruthTable:
    rows = list(grid.rows())
    if grid.header:  # `rows` begins with it
        line, header, rows = 0, grid.header[1], rows[1:]
    else:
        line, header = _header(grid, rows, header_line, sides, notes)
    names = [column_name(re.sub("(?<=[a-z])(?=[A-Z])", "_", cell)).strip("_") for cell in header]
    prefixes = _curie_map(takewhile(lambda row: row[0] < line, rows)) if "subject_id" in names else {}
    below = [row for row in rows if row[0] > line and not _is_filler(row[1])]
    below = [row for row in below if row[1] != header or all(map(str.isdigit, header))]
    width = max([len(names), 2, *(len(cells) for _, cells in below)])
    for cells in (names, *(cells for _, cells in below)):
        cells += [""] * (width - len(cells))
    return TruthTable(names, below, prefixes, sides)


def _header(grid: Grid, rows: list[Row], header_line: int | None, sides: KnownIds, notes: Notes) -> Row:
    """The last line before the pairs, and the header if there is one."""
    if header_line is None:
        header_line = next((line for line, cells in rows if "subject_id" in map(str.lower, cells)), None)
    if header_line or not rows:
        return split_header(grid, header_line, notes) if rows else (0, [])
    titles = 0 if header_line == 0 else count_titles(rows[:SAMPLE])
    # A short row of ids is a pair, or a small cluster, and no title.
    start = next((at for at in range(titles) if all(map(sides.know, filter(None, rows[at][1])))), titles)
    (line, cells), *below = rows[start : start + SAMPLE]
    is_header = header_line is None and _is_header(cells, [row for _, row in below if not _is_filler(row)], sides)
    if not is_header:
        return line - 1, []
    if len(below) > 1 and any(_HEADER_ONLY.search(column_name(cell)) for cell in below[0][1]):
        is_second = _is_header(below[0][1], [row for _, row in below[1:]], sides)
        return below[0] if is_second else (line, cells)  # the first row may only name groups of columns
    return line, cells


def _is_header(cells: list[str], below: list[list[str]], sides: KnownIds) -> bool:
    """It has no id where the rows below have theirs or, where none is known, it is unlike them or sounds like one."""
    numbers = [str(number) for number in range(len(cells))]
    if len(cells) > 2 and cells == ["", *numbers[:-1]]:  # how pandas writes columns without names
        return True
    if cells == numbers and not sides.know("0") and any(sides.know(row[0]) for row in below):
        return True
    columns = [[row[at] for row in below if at < len(row)] for at in range(len(cells))]
    of_ids = [at for at, column in enumerate(columns) if 2 * sum(map(sides.know, column)) > len(column)]
    if any(sides.know(cells[at]) for at in of_ids) or any(re.search("://|^<?urn:", cell) for cell in cells):
        return False
    if of_ids:
        return not all(_is_like(cells[at], columns[at]) for at in of_ids)
    if any(map(as_iri, cells)) or all(map(sides.know, cells[:2])):
        return False
    if below and _shape(cells[:2]) not in {_shape(row[:2]) for row in below} and not any(map(str.isdigit, cells)):
        return True
    return all(_HEADER_WORD.search(column_name(cell)) for cell in cells[:2]) and not _is_like(cells[0], columns[0])


def _shape(cells: list[str]) -> tuple[tuple[bool, ...], ...]:
    """Whether each id has digits, has letters, and is a path or IRI."""
    return tuple(tuple(bool(re.search(kind, cell)) for kind in (r"\d", r"[^\W\d_]", "[:/]")) for cell in cells)


def _is_like(cell: str, column: list[str]) -> bool:
    """Whether a cell differs from one of the column only in its digits, as id1 from id2."""
    return re.sub(r"\d+", "0", cell) in {re.sub(r"\d+", "0", other) for other in column}


def _is_filler(cells: list[str]) -> bool:
    """A comment, or a rule of dashes."""
    return cells[0].startswith("# ") or not any(sign.isalnum() for cell in cells for sign in cell)


def _curie_map(comments: Iterable[Row]) -> dict[str, str]:
    found = (_PREFIX_LINE.match(cells[0]) for _, cells in comments)
    return PREFIXES | {entry[1]: entry[2] for entry in found if entry}
