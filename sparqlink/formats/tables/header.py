"""Find the header of a table as people save it, below a title or comments."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest

from sparqlink.errors import counted
from sparqlink.formats.names import column_name
from sparqlink.formats.notes import Notes
from sparqlink.formats.tables.reading import Reading

Row = tuple[int, list[str]]
"""The line on which a row starts, and its trimmed cells."""
SAMPLE = 200
"""The header is sought among so many rows."""
HEADS_NAMES = re.compile(r"(?i)(?:\w+[ _]?)?(?:names?|title|label|address)|company|author|person|place")
_USUAL_HEADER = re.compile(rf"{HEADS_NAMES.pattern}|(?:\w+[ _])?(?:id|code|city|town|country|e?-?mail|phone|date)")
_NUMERIC = re.compile(r"[-+]?\d[\d.,/: -]*")
_KINDS = [
    re.compile(pattern)
    for pattern in (
        r"(?:19|20)\d\d",
        r"\d+[-/.]\d+[-/.]\d+",
        _NUMERIC.pattern,
        r"\S+@\S+\.\w+",
        r"[A-Za-z]{1,4}[-_]?\d{3,}",
    )
]
"""Years, dates, other numbers, e-mail addresses and codes."""


def find_header(rows: Sequence[Row], header_line: int | None, earlier: Reading | None, notes: Notes) -> int | None:
    """Give the position of the header among the first rows that are not empty, or None if there is no header."""
    if header_line:
        found = next((at for at, (line, _) in enumerate(rows) if line == header_line), None)
        if found is None:
            raise notes.error("the option header_line points to no row", header_line)
        return found
    if not rows:
        raise notes.error("the table is empty: it needs at least a header")
    if header_line == 0 or (earlier and not earlier.layout.has_header and len(rows[0][1]) == len(earlier.names)):
        return None
    known = (at for at, (_, cells) in enumerate(rows) if earlier and is_header_of(cells, earlier))
    position = next(known, None)
    if position is None:
        position = _count_titles(rows[:SAMPLE], notes)
        line, cells = rows[position]
        if cell := _data_in(cells, rows[position + 1 : SAMPLE]):
            doubt = f"{cell!r} is like the cells below it, so this may be a record and no header"
            raise notes.error(f"{doubt}: set the option header_line to 0 if it is, and else to {line}", line)
    if position:
        notes.add(
            f"took line {rows[position][0]} as the header, below {counted(position, 'title line')} (option header_line)"
        )
    return position


def is_header_of(cells: list[str], earlier: Reading) -> bool:
    """Tell whether a row names most of the columns that an earlier version of the table had."""
    return 2 * len({*map(column_name, cells)}.intersection(earlier.names)) > len(earlier.names)


def looks_like_header(cells: list[str], below: Sequence[Row]) -> bool:
    """Tell whether a row is free of numbers, and either stands above a column of them or has a usual word."""
    if any(map(_NUMERIC.fullmatch, cells)):
        return False
    columns = zip(cells, *(row for _, row in below), strict=False)
    numeric = (head and any(rest) and all(map(_NUMERIC.fullmatch, filter(None, rest))) for head, *rest in columns)
    return any(map(_USUAL_HEADER.fullmatch, cells)) or any(numeric)


def extent(cells: Sequence[str]) -> int:
    """Count the cells up to the last one that is filled."""
    return max((position for position, cell in enumerate(cells, 1) if cell), default=0)


def _data_in(cells: list[str], below: Sequence[Row]) -> str | None:
    """Find a cell that makes a row look like a record. Years and counts such as 0, 1, 2 are usual in a header."""
    numbers = [cell for cell in cells if cell.isdigit()]
    counts = len(numbers) > 1 and numbers == list(map(str, range(len(numbers))))
    counts |= len(numbers) > 2 and numbers == list(map(str, range(1, len(numbers) + 1)))
    if counts or any(map(_USUAL_HEADER.fullmatch, cells)):
        return None
    for head, *rest in zip_longest(cells, *(row for _, row in below if row != cells), fillvalue=""):
        kind = next((kind for kind in _KINDS if kind.fullmatch(head)), None)
        if head and any(rest) and (head in rest or (kind and all(map(kind.fullmatch, filter(None, rest))))):
            return head
    return None


def _count_titles(rows: Sequence[Row], notes: Notes) -> int:
    """Count the rows at the top that are a title or comments. A row is left out only on evidence."""
    extents = Counter(extent(cells) for _, cells in rows)
    width = max(extents, key=lambda each: (extents[each], each))
    for position, (line, cells) in enumerate(rows[:-1]):
        filled, (next_line, following), below = sum(map(bool, cells)), rows[position + 1], rows[position + 2 :]
        narrow, apart = extent(cells) < width, next_line > line + 1
        fuller = sum(map(bool, following)) > filled and not any(map(_NUMERIC.fullmatch, following))
        heads = looks_like_header(following, below) and (fuller or width == 1)
        is_remark = (
            extent(cells) > width or apart or following[0].startswith("#") or looks_like_header(following, below)
        )
        is_comment = cells[0].startswith("#") and (narrow or (cells[0].startswith("# ") and is_remark))
        is_sparse = (narrow and 2 * filled <= width > 2) or filled == 1 < width - 1
        names_groups = (
            fuller and 2 * filled <= width and sum(bool(_USUAL_HEADER.fullmatch(each)) for each in following) > 1
        )
        if is_comment or names_groups or (narrow and apart) or (heads and (apart or narrow or filled == 1 < width)):
            continue
        if is_sparse and not any(map(_NUMERIC.fullmatch, following[:1]) if position == 0 and filled > 1 else ()):
            continue
        if narrow and filled == 1 and fuller:
            found = f"{cells[0]!r} may be a title, or the header of a list whose cells hold the delimiter"
            raise notes.error(f"{found}: set the option header_line to {next_line}, or delimiter to tab", line)
        return position
    return len(rows) - 1 if len(rows) > 1 and width > 1 else 0
