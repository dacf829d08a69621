"""Give the columns that a job compares for equality one type, where its tables have given them several.

Each table is typed by its own cells, so postcodes can be numbers in one and text in the other, and SPARQL never finds
the two equal.
"""

from collections.abc import Collection, Mapping, Sequence

from sparqlink.formats.tables.reading import DATES, NUMBERS, Reading
from sparqlink.jobs.job import Job
from sparqlink.prefixes import COLUMN
from sparqlink.sparql.diagnosis import PropertyValues, doubts_of
from sparqlink.sparql.request import read_request

Place = tuple[str, str]
"""A graph, and the name of a column."""
_RANKING = ("date", "dateTime", "text", *NUMBERS)
"""Of several types, the first one holds all that could be equal: midnight is a day, and any number can be text."""


def shared_types(job: Job, readings: Mapping[str, Sequence[Reading]]) -> dict[Place, str]:
    """Give the type that each such column should have, if one of the tables in its graph has another."""
    groups: list[set[Place]] = []
    for kind, one, other in doubts_of(read_request(job.query).tree):
        if isinstance(other, PropertyValues):
            group = {*_places(one, readings), *_places(other, readings)}
            types = _types(group, readings)
            if kind == "joined" or not types <= {*NUMBERS}:  # `=` compares numbers of any type
                groups = [each for each in groups if not each & group] + [
                    group.union(*(each for each in groups if each & group))
                ]
    shared: dict[Place, str] = {}
    for group in (group for group in groups if (types := _types(group, readings)) <= {*_RANKING} and len(types) > 1):
        type = "text" if types & {*NUMBERS} and types & {*DATES} else min(types, key=_RANKING.index)
        if type == "text" and types & {"decimal", "double"} and not types & {*DATES}:  # 53111.0 is not the text 53111
            type = "integer"
        shared |= {place: type for place in group if _types([place], readings) - {type}}
    return shared


def _places(values: PropertyValues, readings: Mapping[str, Sequence[Reading]]) -> list[Place]:
    graphs = [graph for graph in readings if graph in values.graphs or None in values.graphs]
    return [(graph, values.predicate.removeprefix(COLUMN)) for graph in graphs]


def _types(places: Collection[Place], readings: Mapping[str, Sequence[Reading]]) -> set[str]:
    return {each.columns[name].type for graph, name in places for each in readings[graph] if name in each.columns}
