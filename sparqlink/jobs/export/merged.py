"""Merged data: a job's inputs with each entity as one resource, as a table or as RDF."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyoxigraph as ox

from sparqlink.errors import SparqlinkError, suggest
from sparqlink.execution import Execution
from sparqlink.formats.names import column_name
from sparqlink.formats.rdf_output import element_name, write_triples
from sparqlink.formats.tables.blocks import ROWS
from sparqlink.formats.tables.cells import as_buffer, numbers
from sparqlink.jobs.export.cells import POLICIES, PREFER, Cells, RowValues, alphabetical
from sparqlink.jobs.export.files import Destination, opened
from sparqlink.jobs.export.graphs import prefixes_of
from sparqlink.jobs.export.links import LinkGraph
from sparqlink.jobs.export.properties import PropertyTriples, as_columns, read_properties
from sparqlink.jobs.export.terms import Numbering, as_ntriples, as_text, concatenated
from sparqlink.measures.arrays import Array, sort_order
from sparqlink.sparql.engine import Engine
from sparqlink.storage.columns import Column
from sparqlink.storage.columns.arrow import as_arrow, as_numpy
from sparqlink.storage.streams import stream_of


@dataclass(frozen=True)
class _Merger:
    """The inputs' properties, with the entity of each resource that they or the links name."""

    graphs: list[str]
    properties: list[PropertyTriples]
    resources: Numbering
    members: Array
    """The resources that are in a cluster."""
    entity: Array
    """For each resource its entity, which for one that is in no cluster is itself."""

    @classmethod
    def read(cls, engine: Engine, graph: str, *, with_objects: bool) -> Self:
        with engine.reading() as store:
            links = LinkGraph.open(engine, store, graph)
            table, graphs = links.entities(), links.inputs
            if not graphs:
                raise SparqlinkError(f"no graph describes the resources that <{links.name}> links: load them first")
            properties = read_properties(engine, store, graphs)
        members, entities = (table.column(name).encoded() for name in ("subject", "object"))
        objects = [each.objects for each in properties if with_objects and _names_resources(each)]
        resources = Numbering([*(each.subjects for each in properties), *objects, members, entities])
        entity = np.arange(len(resources), dtype=np.int32)
        entity[resources.of(members)] = resources.of(entities)
        return cls(graphs, properties, resources, resources.of(members), entity)


def merged_records(engine: Engine, graph: str, policy: object, *, typed: bool) -> Iterator[Any]:
    """A row for each entity, in batches: its IRI, its members, and a value for each property."""
    merger = _Merger.read(engine, graph, with_objects=False)
    columns = as_columns(merger.properties, ["entity", "members"])
    policies = _policies(policy, list(columns), merger.graphs)
    resources = merger.resources
    members, rows, entities = _records(merger)
    size, (row, rank) = len(entities), np.full((2, len(resources)), -1, np.int32)
    row[members], rank[members] = rows, np.arange(len(members))

    def values(part: PropertyTriples) -> RowValues:
        subjects = resources.of(part.subjects)
        return RowValues.of(part.graph, part.objects, row[subjects], size, rank[subjects])

    own = {"entity": (entities, np.arange(size)), "members": (members, rows)}
    cells = {
        name: Cells.of([RowValues.of("", resources.column(codes), places, size)], "all", typed=False)
        for name, (codes, places) in own.items()
    }
    cells |= {name: Cells.of(map(values, parts), policies[name], typed=typed) for name, parts in columns.items()}
    batches = (np.arange(start, min(start + ROWS, size)) for start in range(0, max(size, 1), ROWS))
    return (pa.Table.from_arrays([each.take(batch) for each in cells.values()], list(cells)) for batch in batches)


def _records(merger: _Merger) -> tuple[Array, Array, Array]:
    """The members by row and IRI, the row of each, and each row's entity. Rows follow their first members."""
    resources = merger.resources
    described = np.zeros(len(resources), np.bool_)
    for subjects in chain([merger.members], (resources.of(each.subjects) for each in merger.properties)):
        described[subjects] = True
    members = np.flatnonzero(described & (resources.initials == ord("<"))).astype(np.int32)
    entity, first = merger.entity[members], np.full(len(resources), len(resources), np.int32)
    np.minimum.at(first, entity, members)
    leads = first[entity] == members
    first[entity[leads]] = np.arange(np.count_nonzero(leads))
    rows = first[entity]
    order = alphabetical(rows, as_text(resources.terms.take(numbers(members))))
    return members[order], rows[order], entity[leads]


def write_merged_graphs(
    engine: Engine, graph: str, file: Destination, format: ox.RdfFormat, execution: Execution
) -> int:
    """The inputs' triples, each once, with every member of an entity replaced by it. Returns their number."""
    merger, written = _Merger.read(engine, graph, with_objects=True), 0
    named = format in (ox.RdfFormat.N_QUADS, ox.RdfFormat.TRIG)
    groups = defaultdict[tuple[str, str], list[PropertyTriples]](list)
    for each in merger.properties:
        groups[each.graph if named else "", each.predicate].append(each)
        if format == ox.RdfFormat.RDF_XML:  # refuse before anything is written
            element_name(each.predicate)

    def lines() -> Iterator[Any]:
        nonlocal written
        for (name, predicate), parts in groups.items():
            for subjects, objects in _rewritten(merger, parts):
                written += len(subjects)
                execution.check()
                end = f" <{name}> .\n" if name else " .\n"
                yield as_buffer(concatenated(subjects, f" <{predicate}> ", objects, end))

    with opened(file) as output:
        if format in (ox.RdfFormat.N_TRIPLES, ox.RdfFormat.N_QUADS):
            for chunk in lines():
                output.write(chunk)
            return written
        quads = ox.parse(stream_of(lines()), ox.RdfFormat.N_QUADS, lenient=True)
        if format == ox.RdfFormat.RDF_XML:
            write_triples(quads, output, format)
        else:
            ox.serialize(quads, output, format, prefixes=prefixes_of([predicate for _, predicate in groups]))
    return written


def _rewritten(merger: _Merger, parts: list[PropertyTriples]) -> Iterator[tuple[Any, Any]]:
    """Batches of the distinct subjects and objects of one predicate, as in N-Triples."""
    resources, triples = merger.resources, []
    for part in parts:
        order = sort_order(subjects := merger.entity[resources.of(part.subjects)])
        triples.append((subjects[order], part.objects.take(order)))
    for start in range(0, len(resources), ROWS):
        spans = [(own, objects, slice(*own.searchsorted([start, start + ROWS]))) for own, objects in triples]
        if len(subjects := np.concatenate([own[span] for own, _, span in spans])):
            terms = [_with_entities(merger, objects.take(span)) for _, objects, span in spans]
            encoded = pa.concat_arrays(terms).dictionary_encode()
            keys = np.sort(subjects.astype(np.int64) << 32 | as_numpy(encoded.indices))
            subject, value = np.divmod(keys[np.diff(keys, prepend=-1) != 0], 1 << 32)
            values = as_ntriples(encoded.dictionary).take(numbers(value))
            yield as_ntriples(resources.terms.take(numbers(subject))), values


def _with_entities(merger: _Merger, objects: Column) -> Any:
    terms = as_arrow(objects.terms).take(numbers(objects.codes))
    if not (iris := pc.starts_with(terms, "<")).true_count:
        return terms
    return pc.if_else(iris, merger.resources.terms.take(numbers(merger.entity[merger.resources.of(objects)])), terms)


def _names_resources(each: PropertyTriples) -> bool:
    return bool((each.objects.terms.initials == ord("<")).any())


def _policies(given: object, columns: list[str], graphs: list[str]) -> dict[str, str]:
    """The policy of each column, from one for all, or from a mapping in which "*" stands for the others."""
    named = given if isinstance(given, Mapping) else {"*": POLICIES[0] if given is None else given}
    known = {name: name for name in POLICIES} | {PREFER + (graph or "default"): PREFER + graph for graph in graphs}
    policies = {"*": POLICIES[0]}
    for name, policy in named.items():
        column = name if name in (*columns, "*") else column_name(str(name))
        if column not in (*columns, "*"):
            raise SparqlinkError(f"the merged records have no column {name!r}: {suggest(column, columns)}")
        if not isinstance(policy, str) or policy not in known:
            raise SparqlinkError(f"there is no policy {policy!r}: choose from {', '.join(known)}")
        policies[column] = known[policy]
    return {name: policies.get(name, policies["*"]) for name in columns}
