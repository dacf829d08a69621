"""A grid of cells as people save it: find its header, and square its rows."""

import datetime
import decimal
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import dropwhile, islice
from typing import TYPE_CHECKING

from sparqlink.errors import counted
from sparqlink.formats.notes import Notes

if TYPE_CHECKING:
    from sparqlink.formats.tables.blocks import Block

Row = tuple[int, list[str]]
"""The line on which a row starts, and its trimmed cells."""
SAMPLE = 200
NO_VALUE = re.compile("(?i:n/?a|n\\.a\\.|<na>|na[nt]|null|none|nil|\\\\N|[-\u2013\u2014?.]|#[A-Z/0]+[!?]?)")
"""What programs and people write for a missing value. It is read both by `re` and by RE2."""
HEADS_NAMES = re.compile(r"(?i)(?:\w+[ _]?)?(?:names?|title|label|address)|company|author|person|place")
_NUMERIC = re.compile(r"[-+]?\d[\d.,/: -]*")


@dataclass(frozen=True)
class Grid:
    """The rows of a CSV file, a sheet or the like. `rows` starts afresh each time, and leaves out empty ones."""

    format: str
    rows: Callable[[], Iterator[Row]]
    delimiter: str | None = None
    types: dict[int, str] = field(default_factory=dict)
    """The columns, by position, whose type the source itself states: number, boolean, text, geometry, text or date."""
    blocks: "Callable[[Row], Iterator[Block]] | None" = None
    """The rows below a header, where the source has a quicker way to them than `rows`."""
    header: Row | None = None
    """Where the source names its columns itself."""
    place: str = "line"
    """What a message calls the position of a row."""
    text_below: Callable[[int, int], bool] | None = None
    """Whether the source holds cells of text in the column at a position, below a line."""

    def stated_type(self, position: int, header_line: int = 0) -> str | None:
        return "text" if self.text_below and self.text_below(position, header_line) else self.types.get(position)


def split_header(grid: Grid, header_line: int | None, notes: Notes) -> Row:
    """The header. Without one, it has line 0 and empty names."""
    if header_line:
        found = next(dropwhile(lambda row: row[0] < header_line, grid.rows()), None)
        if found is None or found[0] != header_line:
            raise notes.error("the option header_line points to no row", header_line)
        return found
    sample = list(islice(grid.rows(), SAMPLE))
    if not sample:
        raise notes.error("the table is empty: it needs at least a header")
    if header_line == 0:
        return 0, [""] * max(len(cells) for _, cells in sample)
    titles = count_titles(sample)
    if titles:
        line = sample[titles][0]
        notes.add(f"took line {line} as the header, below {counted(titles, 'title line')} (option header_line)")
    return sample[titles]


def count_titles(sample: list[Row]) -> int:
    """How many rows at the top are a title or comments, and no part of the table."""
    usual_length = Counter(len(cells) for _, cells in reversed(sample)).most_common(1)[0][0]
    width = min(usual_length, max(_extent(cells) for _, cells in sample))
    for position, (line, cells) in enumerate(sample[:-1]):
        filled, (next_line, next_cells) = sum(map(bool, cells)), sample[position + 1]
        narrow, apart = _extent(cells) < width, next_line > line + 1
        comment = cells[0].startswith("#") and (len(cells) != usual_length or narrow or cells[0].startswith("# "))
        comment = comment and (len(cells) != usual_length or not _heads(cells, sample[position + 1 :]))
        sparse = 2 * filled <= width and (narrow or (filled == 1 and width > 2))
        above_header = (narrow or apart) and _heads(next_cells, sample[position + 2 :])
        above_header = above_header or (width == 1 and apart and bool(HEADS_NAMES.fullmatch(next_cells[0])))
        if not (comment or sparse or above_header or (narrow and apart)):
            return position
    return 0


def body(rows: Iterable[Row], header: Row, notes: Notes) -> Iterator[Row]:
    """The rows below the header, each exactly as wide. A header that is repeated among them is left out."""
    header_line, names = header
    width = len(names)
    for line, cells in rows:
        if line <= header_line or cells == names:
            continue
        if len(cells) != width:
            if any(cells[width:]):
                found = f"the row has {_extent(cells)} cells, but the header on line {header_line} has {width}"
                mend = "put quotes around a cell that holds the delimiter, or set the option delimiter or header_line"
                raise notes.error(f"{found}: {mend}", line)
            cells = cells[:width] + [""] * (width - len(cells))
        yield line, cells


def cell_text(value: object) -> str:
    """A value of a sheet or frame, as a CSV file would spell it."""
    match value:
        case None:
            return ""
        case str():
            return value.strip()
        case bool():
            return str(value).lower()
        case float():
            return "" if value != value else repr(float(value)).removesuffix(".0")
        case int():
            return str(decimal.Decimal(value))  # which has no limit on digits
        case _ if type(value).__name__ in ("NaTType", "NAType"):  # pandas's missing values, within a list
            return ""
        case datetime.datetime() if value.tzinfo is None and value.time() == datetime.time():
            return value.date().isoformat()
        case datetime.date():
            return value.isoformat()
        case bytes():
            text = value.decode(errors="surrogateescape").strip()
            return text if text.isprintable() else value.hex()
    return str(value)


def is_numeric(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell))


def _extent(cells: list[str]) -> int:
    return max((position for position, cell in enumerate(cells, 1) if cell), default=0)


def _heads(cells: list[str], below: list[Row]) -> bool:
    """Whether a row looks like a header: full, free of numbers, and above a column of them."""
    if not below or not all(cells) or any(map(_NUMERIC.fullmatch, cells)):
        return False
    columns = zip(*(row for _, row in below), strict=False)
    return any(all(map(_NUMERIC.fullmatch, column)) for column in columns)
