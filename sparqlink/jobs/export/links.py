"""Write the links of a graph with their scores: as CSV, SSSOM or an Alignment."""

import codecs
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from sparqlink.errors import SparqlinkError, counted
from sparqlink.formats import link_files
from sparqlink.formats.link_files import LinkRow
from sparqlink.formats.notes import Notes
from sparqlink.formats.table_files import write_table
from sparqlink.jobs.export.labels import labels_of
from sparqlink.jobs.listings import scored_links
from sparqlink.jobs.results import Results, in_order
from sparqlink.measures import MEASURES
from sparqlink.measures.strings import TextMeasure
from sparqlink.prefixes import PREFIXES
from sparqlink.sparql.engine import Engine
from sparqlink.sparql.syntax.parse import parse
from sparqlink.storage.columns import Column
from sparqlink.storage.columns.arrow import sort_order_of, strings, take
from sparqlink.storage.columns.conversion import texts_of
from sparqlink.storage.triples import ends


def write_links(engine: Engine, graph: str, output: BinaryIO, format: str, license: str) -> int:
    """Write the triples between two IRIs as SSSOM or as an Alignment, and count them."""
    if not graph:
        raise SparqlinkError(f"the format {format} is for the links of a named graph")
    results, notes = Results(engine, graph), Notes(f"the graph <{graph}>")
    if format == "alignment":
        links = scored_links(engine, graph)
        first = list(islice(links, 1))
        text: Any = codecs.getwriter("utf-8")(output)
        written = link_files.write_alignment(chain(first, links), text, _ontologies(results, first), notes)
    else:
        query = results.job.query if results.job else "ASK {}"
        about = link_files.MappingSet(graph, license, _matching(query), _declared(query))
        written = link_files.write_sssom(list(_mappings(results)), output, about, notes)
    with engine.reading() as store:
        left_out = store.count(graph) - written
    if left_out:
        notes.warn(f"left out {counted(left_out, 'triple')} with a literal or blank node, which {format} cannot hold")
    return written


def _mappings(results: Results) -> Iterator[link_files.Mappings]:
    for predicate, links in results.links_by_predicate():
        links, labels = in_order(links), labels_of(results.engine, links.resources)
        iris = [texts_of(Column(links.resources, end)) for end in (links.source, links.target)]
        named = [take(labels, end) for end in (links.source, links.target)]
        yield link_files.Mappings(predicate, iris, named, links.score, results.are_accepted(links))


def write_csv(engine: Engine, graph: str, output: BinaryIO) -> int:
    """Write the links with their scores, and then any other triples. Each part is in the order of its texts."""

    def rows(predicate: str, pair: Sequence[Column], scores: Any) -> Any:
        distinct, places = np.unique(scores, return_inverse=True)
        spelled = strings(["" if np.isnan(score) else repr(score) for score in distinct.tolist()])
        columns = [texts_of(pair[0]), take(strings([predicate]), places * 0), texts_of(pair[1]), take(spelled, places)]
        return pa.Table.from_arrays(columns, ["source", "predicate", "target", "score"])

    parts = [rows("", [Column.of([])] * 2, np.empty(0))]
    for predicate, links in Results(engine, graph).links_by_predicate() if graph else ():
        links = in_order(links)
        parts.append(
            rows(predicate, [Column(links.resources, end) for end in (links.source, links.target)], links.score)
        )
    with engine.reading() as store:
        has_others = sum(map(len, parts)) < store.count(graph)
    for predicate, table in engine.graph(graph).triples().items() if has_others else ():
        subjects, objects = ends(table)
        are_links = [
            ((each.terms.initials == ord("<")) & ~each.terms.may_be_blank)[each.codes] for each in (subjects, objects)
        ]
        others = table.where(~(are_links[0] & are_links[1] & bool(graph)))
        part = rows(predicate, ends(others), np.full(others.size, np.nan))
        parts.append(take(part, sort_order_of(part["source"], part["target"])))
    return write_table(pa.concat_tables(parts), output, "csv", engine.execution().check)


def _ontologies(results: Results, first: Sequence[LinkRow]) -> list[str]:
    """Name each side: by its graph's owl:Ontology, else by its graph, else by the namespace of the first link's end."""
    engine, graph = results.engine, results.graph
    sides = results.job.side_graphs if results.job else (set[str](), set[str]())
    ends = (first[0][0], first[0][2]) if first else (graph, graph)
    names = []
    for graphs, end in zip(sides, ends, strict=True):
        if len(graphs) == 1:
            stated = engine.table(f"SELECT ?o {{ GRAPH <{min(graphs)}> {{ ?o a owl:Ontology }} FILTER(isIRI(?o)) }}")
            names.append(stated.column("o").tolist()[0][1:-1] if stated.size == 1 else min(graphs))
        else:
            names.append(re.sub(r"#[^#]*$|(?<=/)[^/#]*$", "", end))
    return names


def _declared(query: str) -> dict[str, str]:
    """Give the prefixes that a query declares, without those that the learner numbers."""
    found = re.findall(r"(?i)\bPREFIX\s+(?!ns\d+:)([\w.-]+):\s*<([a-z][\w+.-]*:[^<>\s]+)>", query)
    return dict(found)


def _matching(query: str) -> str:
    """SEMAPV's word for how the graph's job found its links, judged by the measures in its query."""
    calls = {node.value for node in parse(query).walk() if node.kind == "call"}
    used = {call.removeprefix(PREFIXES["link"]).removesuffix("Join") for call in calls} & MEASURES.keys()
    if len(used) > 1:
        return "CompositeMatching"
    lexical = any(isinstance(MEASURES[name], TextMeasure) for name in used)
    return "LexicalSimilarityThresholdMatching" if lexical else "UnspecifiedMatching"
