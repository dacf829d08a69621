"""Get all the digits of floating-point numbers. Virtuoso rounds them to six in its results, but not in STR."""

import re

import numpy as np

from sparqlink.formats.remote.results import Cell, Row
from sparqlink.prefixes import XSD

_FLOATS = (f"{XSD}float", f"{XSD}double")
_NUMERAL = re.compile(r"[-+]?([0-9]*\.?[0-9]*)(?:[eE][-+]?[0-9]+)?")


def maybe_rounded(rows: list[Row], width: int) -> set[int]:
    """The positions among the first `width` that hold floats, none of which has more than six digits."""
    digits: dict[int, int] = {}
    for row in rows:
        for at, cell in enumerate(row[:width]):
            if cell and cell.datatype in _FLOATS and (numeral := _NUMERAL.fullmatch(cell.value)):
                digits[at] = max(digits.get(at, 0), len(numeral[1].replace(".", "").strip("0")))
    return {at for at, most in digits.items() if most <= 6}


def with_all_digits(row: Row, spelled: list[int]) -> Row:
    """From a row that ends with the STR of the cells at the positions `spelled`."""
    cells = list(row[: -len(spelled)])
    for at, text in zip(spelled, row[-len(spelled) :], strict=True):
        if (cell := cells[at]) and text and cell.datatype in _FLOATS and text.value not in ("", cell.value):
            cells[at] = _respelled(cell, text.value)
    return tuple(cells)


def _respelled(cell: Cell, text: str) -> Cell:
    try:
        if cell.datatype == _FLOATS[0] and _NUMERAL.fullmatch(text) and abs(float(text)) < 3e38:
            text = str(np.float32(text))  # 52.520008, not 52.5200080871582
    except ValueError:
        return cell
    return cell._replace(value=text) if _NUMERAL.fullmatch(text) else cell
