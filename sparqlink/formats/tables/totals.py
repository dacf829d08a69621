"""The row of totals that a spreadsheet has at its foot."""

import math
import re
from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

from sparqlink.formats.notes import Notes
from sparqlink.formats.tables.blocks import Block
from sparqlink.formats.tables.cells import Strings
from sparqlink.formats.tables.numbers import number_values

_TOTAL = re.compile(r"(?i)(?:grand )?totals?:?|sum:?|summe|gesamt|totale|totaal")


def line_of_totals(blocks: Iterable[Block], notes: Notes) -> int | None:
    """The last row's line, if it is labelled as totals and its numbers are the sums, beside any means and counts."""
    last = None
    for block in blocks:
        last = block if len(block) else last
    if last is None:
        return None
    row = [(at, last.texts(at)[-1].as_py()) for at in range(len(last.columns))]
    (_, label), *cells = [(at, cell) for at, cell in row if cell]
    if not _TOTAL.fullmatch(label) or any(sign.isalpha() for _, cell in cells for sign in cell):
        return None
    line: int = last.lines[-1].as_py()
    found = [
        _summary(pa.concat_arrays([block.texts(at) for block in blocks]))
        for at, cell in cells
        if any(map(str.isdigit, cell))
    ]
    if "sum" in found and all(found):
        return line
    if found:
        remark = f"kept the row {label!r} on line {line}, since its numbers are not the sums of their columns"
        (notes.warn if "sum" in found else notes.add)(remark)
    return None


def _summary(cells: Strings) -> str | None:
    """What the last cell is of those above it, allowing for their rounding."""
    cells = pc.utf8_rtrim(cells, "% ")
    for mark in ".,":
        values = number_values(cells, mark)
        total, above = values[-1].as_py(), values[:-1].drop_null()
        if total is None:
            continue
        places = len(re.sub(r"\D", "", cells[-1].as_py().partition(mark)[2]))
        slack = 0.1**places * (max(1, math.sqrt(len(above)) / 2) if places else 0.5)
        whole = pc.sum(above).as_py()
        summaries = {"sum": whole, "mean": whole and whole / len(above), "count": len(values) - 1}
        for kind, value in summaries.items():
            if value is not None and math.isclose(total, value, rel_tol=1e-12, abs_tol=slack):
                return kind
    return None
