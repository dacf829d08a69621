"""A last row of totals, which is no record."""

import math
import re
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from sparqlink.formats.notes import Notes
from sparqlink.formats.tables.grid import Grid
from sparqlink.storage.columns.arrow import Strings, as_numpy, matching, where

_LABEL = re.compile(
    r"(?i)(?:(?:grand )?total(?:s|e|t| g[eé]n[eé]ral)?|totaal|sum(?:me|ma|a)?|gesamt(?:summe|ergebnis)?|insgesamt"
    r"|razem|итого|合[计計]) ?:?"
)


def without_totals(grid: Grid, has_totals: bool | None, notes: Notes) -> Grid:
    """Leave out a row called Total if the table `has_totals`, and ask if only its numbers suggest so.

    It is the last row, or has only a remark or two below it.
    """
    for row in range(max(len(grid) - 3, 1), len(grid))[::-1]:
        cells = [grid.texts(at)[row].as_py() for at in range(len(grid.names))]
        if is_total := _LABEL.fullmatch(label := next(filter(None, cells), "")):
            columns = (grid.texts(at)[: row + 1] for at, cell in enumerate(cells) if cell)
            if has_totals:
                notes.add(f"the row {label!r} holds totals and is no record (option totals)")
                grid = grid.take(np.delete(np.arange(len(grid)), row))
            elif has_totals is None and any(map(_adds_up, columns)):
                mend = "set the option totals to true to leave it out, or to false if it is a record"
                found = f"the row {label!r} seems to hold the sums of those above it"
                raise notes.error(f"{found}: {mend}", grid.line_of(row), grid.place)
        if is_total or sum(map(bool, cells)) > 1:
            break
    return replace(grid, layout=replace(grid.layout, totals=has_totals))


def _adds_up(cells: Strings) -> bool:
    """Tell whether the last cell is the rounded sum of two or more others, with either decimal mark."""
    for mark in ".,":
        bare = pc.replace_substring(pc.replace_substring_regex(cells, f"[^0-9{mark}-]", ""), mark, ".")
        numeric = matching(bare, r"-?[0-9]+(?:\.[0-9]+)?")
        values = as_numpy(where(bare, numeric).cast("float64"))
        if numeric[-1] and np.count_nonzero(values) > 2 and math.isclose(values[:-1].sum(), values[-1], rel_tol=1e-3):
            return True
    return False
