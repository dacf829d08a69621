"""The properties of some graphs, and the names that they have as columns of a table."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import NamedTuple

import pyoxigraph as ox

from sparqlink.jobs.export.links import predicates_of
from sparqlink.measures.cleaners import local_name
from sparqlink.prefixes import COLUMN
from sparqlink.sparql.engine import Engine
from sparqlink.storage.columns import Column


class PropertyTriples(NamedTuple):
    """The triples of one predicate in one graph."""

    graph: str
    predicate: str
    subjects: Column
    objects: Column


def read_properties(engine: Engine, store: ox.Store, graphs: Iterable[str]) -> list[PropertyTriples]:
    return [
        PropertyTriples(graph, predicate, table.column("subject").encoded(), table.column("object").encoded())
        for graph in graphs
        for predicate in predicates_of(engine, store, graph)
        for table in [engine.property(graph, predicate)]
    ]


def as_columns(
    properties: Iterable[PropertyTriples], taken: Collection[str], prefix: str = ""
) -> dict[str, list[PropertyTriples]]:
    """Those of one predicate together, under its local name."""
    by_predicate, columns = defaultdict[str, list[PropertyTriples]](list), dict[str, list[PropertyTriples]]()
    for each in properties:
        by_predicate[each.predicate].append(each)
    for predicate, parts in by_predicate.items():
        name = predicate.removeprefix(COLUMN) if predicate.startswith(COLUMN) else local_name(predicate)
        columns[free_name(prefix + (name or predicate), {*taken, *columns})] = parts
    return columns


def free_name(name: str, taken: Collection[str]) -> str:
    """With a number after it, if need be."""
    candidates = (name, *(f"{name}_{number}" for number in range(2, len(taken) + 2)))
    return next(each for each in candidates if each not in taken)
