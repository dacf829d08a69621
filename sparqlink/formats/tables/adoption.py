"""Find the reading under which a graph holds a table.

A graph that has a record of its readings needs only a choice among those. The others were written by a store of format
1, or came as RDF. For them each way to name the rows is tried on some, and the one wins whose cells the graph has.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from sparqlink.formats.notes import Notes
from sparqlink.formats.options import ReadOptions
from sparqlink.formats.tables import ids
from sparqlink.formats.tables.agreement import agreement
from sparqlink.formats.tables.grid import Grid
from sparqlink.formats.tables.reading import DATES, NUMBERS, ColumnReading, Reading
from sparqlink.prefixes import COLUMN, XSD
from sparqlink.storage.columns.spelling import literals
from sparqlink.storage.graph import Graph
from sparqlink.storage.triples import ends

_SAMPLE = 200
_MOST_BASES = 3
_AGREEING = 0.75
"""From this share of its cells, a row counts as the one in the graph."""


def fit(grid: Grid, reading: Reading, graph: Graph) -> int:
    """Count the rows and cells of a sample that the graph holds as they are. Give 0 if most rows that it knows
    differ."""
    if reading.id is not None and (reading.id not in grid.names or grid.has_lists(grid.names.index(reading.id))):
        return 0
    sample = grid.take(np.arange(0, len(grid), len(grid) // _SAMPLE + 1))
    subjects, _ = ids.name_rows(sample, replace(reading, has_repeated=False), None, Notes("", quiet=True))
    iris = [term[1:-1] for term in subjects.tolist()]
    # Without a cell to compare, an id such as 1 proves little, unless the user says so or has given nothing else.
    id_is_enough = reading.id_is_set or len(grid.names) == 1 or not all(map(reading.id_of, iris))
    known, same, other, _ = agreement(sample, subjects, graph)
    alike = known & np.where(same + other, same >= _AGREEING * (same + other), id_is_enough)
    return int((1 + same[alike]).sum()) if 2 * alike.sum() >= known.sum() else 0


def possible_readings(
    grid: Grid, graph: Graph, start: Reading, columns: Iterable[str | None], bases: list[str]
) -> Iterator[Reading]:
    """List the ways in which a graph without a record may have named the rows, the likeliest first."""
    predicates = graph.predicates()
    for column, base in product(columns, bases):
        reading = replace(
            start, base=base, id=column, id_is_value=COLUMN + str(column) in predicates, names=tuple(grid.names)
        )
        yield reading
        if column and any(":" in id for id in grid.texts(grid.names.index(column))[:_SAMPLE].to_pylist()):
            yield replace(reading, ids_are_iris=True)


def bases_in(graph: Graph) -> list[str]:
    """List what some of a graph's resources have before their ids."""
    found: dict[str, None] = {}
    for predicate in graph.predicates()[:_MOST_BASES]:
        subjects = ends(graph.column(predicate))[0]
        terms = sorted(subjects.take(slice(None, None, len(subjects) // _SAMPLE + 1)).tolist())
        found |= dict.fromkeys(start[1] for term in terms if (start := re.match(r"<(.*[/#])", term)))
    return list(found)[:_MOST_BASES]


def adopt(grid: Grid, graph: Graph, start: Reading, options: ReadOptions, notes: Notes) -> Reading | None:
    """Work out how a store of format 1 has read an earlier version of a table, so that its rows keep their IRIs."""
    if not any(COLUMN + name in graph.predicates() for name in grid.names):
        return None
    columns = ["id" if "id" in grid.names else grid.names[ids.first_column(grid)], None]
    if options.id is not None:
        columns = [grid.names[grid.position_of(options.id, "id", notes)] if options.id else None]
        start = replace(start, id_is_set=bool(options.id))
    fits = [(fit(grid, each, graph), each) for each in possible_readings(grid, graph, start, columns, [start.base])]
    best, reading = max(fits, key=lambda each: each[0])
    known = (name for name in grid.names if COLUMN + name in graph.predicates())
    return replace(reading, columns={name: _type_in(graph, name) for name in known}) if best else None


def _type_in(graph: Graph, name: str) -> ColumnReading:
    """Give the type of a column's values. Where each number has a datatype of its own, the narrowest stands for
    that."""
    terms = ends(graph.column(COLUMN + name))[1].terms
    types = {
        (each or "iri").removeprefix(XSD)
        for each in literals(terms.lines(np.arange(min(len(terms), _SAMPLE)))).datatype
    }
    type = next((each for each in (*NUMBERS, *DATES) if each in types), None)
    return ColumnReading(type) if type else ColumnReading(undecided=types != {"string"})
