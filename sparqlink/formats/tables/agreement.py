"""Compare the rows of a table with what a graph says of them."""

import re
from functools import cache
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from sparqlink.formats.tables.grid import Grid
from sparqlink.measures.arrays import Array, Mask, offsets, ranges, sort_order
from sparqlink.prefixes import COLUMN, XSD
from sparqlink.storage.columns import Column
from sparqlink.storage.columns.arrow import Strings, as_numpy, sizes, take, where
from sparqlink.storage.columns.conversion import positions, texts_of
from sparqlink.storage.columns.spelling import as_lines, literals
from sparqlink.storage.graph import Graph
from sparqlink.storage.triples import ends


class Agreement(NamedTuple):
    """Tells how far a graph has each row. A cell that is empty, or for which the graph has no value, is not counted."""

    known: Mask
    """Whether the graph says anything of the row."""
    same: Array
    """How many of its cells the graph has."""
    other: Array
    """For how many it has another value."""
    example: Array
    """The position of one such column."""


def agreement(grid: Grid, subjects: Column, graph: Graph) -> Agreement:
    """Compare each row with the resource of its IRI."""
    known, (same, other, example) = np.zeros(len(grid), np.bool_), np.zeros((3, len(grid)), np.int32)
    columns, triples = {COLUMN + name: at for at, name in enumerate(grid.names)}, graph.triples()
    codes_in = cache(lambda terms: positions(subjects.terms, terms)[subjects.codes])
    for predicate in sorted(triples, key=lambda name: name not in columns):
        if predicate not in columns and known.all():
            break
        stored, values = ends(triples[predicate])
        codes, counts = codes_in(stored.terms), np.bincount(stored.codes, minlength=len(stored.terms) + 1)
        known |= counts[codes] > 0
        if predicate in columns:
            cells = grid.texts(columns[predicate])
            own = np.where(sizes(cells) > 0, counts[codes], 0)
            rows, places = np.repeat(np.arange(len(grid)), own), ranges(offsets(counts)[:-1][codes], own)
            agrees = _agreeing(take(cells, rows), values.take(sort_order(stored.codes)[places]))
            found = np.bincount(rows[agrees], minlength=len(grid)) > 0
            differs = (own > 0) & ~found
            same, other, example[differs] = same + found, other + differs, columns[predicate]
    return Agreement(known, same, other, example)


def _agreeing(cells: Strings, values: Column) -> Mask:
    found = as_numpy(pc.equal(cells, texts_of(values)))
    rest = where(cells, ~found).to_pylist(), *literals(as_lines(values.take(~found).tolist()))
    found[~found] = list(map(cache(_agrees), *rest))
    return found


def _agrees(cell: str, stored: str | None, datatype: str | None) -> bool:
    """Tell whether the reader could have made this value of the cell, in another spelling."""
    if stored is None or datatype is None:
        return True
    datatype = datatype.removeprefix(XSD)
    if datatype == "string":
        return re.search(rf"(?<!\w){re.escape(stored)}(?![\w ]*\w)", cell) is not None
    if datatype in ("integer", "decimal", "double"):
        return re.sub(r"\D", "", stored).strip("0") == re.sub(r"[eE].*|\D", "", cell).strip("0")
    if "date" in datatype:  # in any order of day, month and year
        typed, known = ({int(each) % 100 for each in re.findall(r"\d{1,9}", text)[:3]} for text in (cell, stored))
        return typed <= known or cell.isdigit()
    return True
