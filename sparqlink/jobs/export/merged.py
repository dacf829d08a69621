"""Merged records: the resources that a job links, with one row for each entity."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparqlink.errors import SparqlinkError
from sparqlink.formats.names import free_name
from sparqlink.formats.table_files import cells_for
from sparqlink.jobs.export.cells import Property, Values, as_columns, read_properties, with_markers
from sparqlink.jobs.export.policies import Records, choose_values, read_policies
from sparqlink.jobs.results import Results
from sparqlink.measures.arrays import Array
from sparqlink.storage.columns import Column
from sparqlink.storage.columns.arrow import Strings, numbers, places_in, sort_order_of, strings, take
from sparqlink.storage.columns.conversion import Numbering, texts_of

Names = tuple[Strings, Strings]
"""Some IRIs, and what to call each."""


@dataclass(frozen=True)
class Merger:
    """The inputs' properties, with the entity of each resource that they or the links name."""

    graphs: list[str]
    properties: list[Property]
    resources: Numbering
    members: Array
    """The resources that are in a cluster, and others that count although they may have no values."""
    entity: Array
    """For each resource its entity, which for one that is in no cluster is itself."""

    @classmethod
    def read(cls, results: Results, *, with_objects: bool, rows: Sequence[Column] = ()) -> Self:
        (members, entities), graphs = results.entities(), results.inputs
        if not graphs:
            raise SparqlinkError(f"no graph describes the resources that <{results.graph}> links: load them first")
        properties = read_properties(results.engine, graphs)
        objects = [
            each.objects for each in properties if with_objects and (each.objects.terms.initials == ord("<")).any()
        ]
        resources = Numbering([*(each.subjects for each in properties), *objects, members, entities, *rows])
        entity = np.arange(len(resources), dtype=np.int32)
        entity[resources.of(members)] = resources.of(entities)
        return cls(graphs, properties, resources, np.concatenate(list(map(resources.of, [members, *rows]))), entity)


def merged_records(merger: Merger, format: str, policy: object, *, origins: bool, names: Names | None = None) -> Any:
    """Give an Arrow table with a row for each entity: its IRI, its members, and a cell for each property.

    With `origins`, a column after each says which member the cell came from. Members that have `names` are
    called by those, and stand in their order.
    """
    resources, columns = merger.resources, as_columns(merger.properties, ["entity", "members"])
    policies = read_policies(policy, list(columns), merger.graphs)
    described = np.zeros((len(merger.graphs) + 1, len(resources)), np.bool_)
    for each in merger.properties:
        described[merger.graphs.index(each.graph), resources.of(each.subjects)] = True
    described[-1, merger.members] = ~described[:, merger.members].any(axis=0)
    graph, member = np.nonzero(described & (resources.terms.initials == ord("<")))
    iris = texts_of(resources.column(member))
    known, called = names or (strings([]), strings([]))
    places = places_in(iris, known)
    order = sort_order_of(numbers(graph), numbers(places), pc.binary_length(iris), iris)  # the id 2 comes before 10
    iris = pc.coalesce(take(called, places), iris)
    graph, member, iris = graph[order], member[order], take(iris, order)
    entities, firsts, row = np.unique(merger.entity[member], return_index=True, return_inverse=True)
    row = np.argsort(np.argsort(firsts))[row]
    record = np.full(described.shape, -1, np.int32)
    record[graph, member] = np.arange(len(member))

    values = {
        name: Values.of((each, record[merger.graphs.index(each.graph), resources.of(each.subjects)]) for each in parts)
        for name, parts in columns.items()
    }
    size = len(entities)
    cells = {
        "entity": texts_of(resources.column(entities[np.argsort(firsts)])),
        "members": Values(row, iris, iris).cells(size)[0],
    }
    for name, chosen in choose_values(Records(row, graph, merger.graphs), values, policies).items():
        texts, terms = chosen._replace(rows=row[chosen.rows]).cells(size)
        cells[name] = cells_for(
            format, with_markers(texts, columns[name], resources.column(member[np.sort(firsts)])), terms
        )
        if origins:
            sources = take(iris, chosen.rows)
            cells[free_name(f"{name}_from", {*cells, *columns})] = Values(row[chosen.rows], sources, sources).cells(
                size
            )[0]
    return pa.table(cells)
