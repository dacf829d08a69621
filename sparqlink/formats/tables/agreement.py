"""Compare some rows of a table with what a graph says of them."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import pyoxigraph as ox

from sparqlink.formats.tables.grid import Grid
from sparqlink.prefixes import COLUMN, XSD
from sparqlink.storage.graph import Graph


def agreements(grid: Grid, iris: Sequence[str], graph: Graph) -> Iterator[dict[str, bool] | None]:
    """Tell for each row, by column, whether the graph has its cell. Give None for a row that the graph lacks.

    A column is left out where the cell is empty, or the graph has no value.
    """
    columns = {COLUMN + name: grid.texts(at).to_pylist() for at, name in enumerate(grid.names)}
    for row, iri in enumerate(iris):
        quads, found = graph.about(ox.NamedNode(iri)), dict[str, bool]()
        for quad in quads:
            if (cells := columns.get(predicate := quad.predicate.value)) and cells[row]:
                name = predicate.removeprefix(COLUMN)
                found[name] = found.get(name, False) or _agrees(cells[row], quad.object)
        yield found if quads else None


def _agrees(cell: str, value: Any) -> bool:
    """Tell whether the reader could have made this value of the cell, in any spelling."""
    stored = str(getattr(value, "value", ""))
    datatype = value.datatype.value.removeprefix(XSD) if isinstance(value, ox.Literal) else "string"
    if datatype == "string":
        return re.search(rf"(?<!\w){re.escape(stored)}(?![\w ]*\w)", cell) is not None if stored != cell else True
    if datatype in ("integer", "decimal", "double"):
        return re.sub(r"\D", "", stored).strip("0") == re.sub(r"[eE].*|\D", "", cell).strip("0")
    if "date" in datatype:  # in any order of day, month and year
        typed, known = ({int(each) % 100 for each in re.findall(r"\d{1,9}", text)[:3]} for text in (cell, stored))
        return typed <= known or cell.isdigit()
    return True
