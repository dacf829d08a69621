"""Write a graph to a file: as RDF, or as links with their scores."""

import codecs
import re
from collections.abc import Collection, Iterator, Sequence
from itertools import chain, islice
from typing import Any, BinaryIO

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError, counted, suggest
from sparqlink.formats import link_files
from sparqlink.formats.link_files import LinkRow
from sparqlink.formats.names import named_node
from sparqlink.formats.notes import Notes
from sparqlink.formats.rdf_output import element_name, write_triples
from sparqlink.formats.recognition import RDF_FORMATS
from sparqlink.jobs.export.files import Destination, opened
from sparqlink.prefixes import PREFIXES
from sparqlink.sparql.engine import Engine
from sparqlink.storage.graphs import CATALOG, is_empty
from sparqlink.storage.store import Store

GraphName = ox.NamedNode | ox.DefaultGraph


def write_graph(engine: Engine, graph: str, file: Destination, format: str, license: str) -> int:
    """Returns how many triples were written."""
    license = named_node(license, "a licence").value
    with engine.reading() as store:
        name = existing_graph(engine, store, graph)
        with opened(file) as output:
            if format in RDF_FORMATS:
                return _write_rdf(store, name, output, RDF_FORMATS[format])
            if format == "csv":
                return _write_csv(engine, getattr(name, "value", ""), output)
            return _write_links(engine, store, name, output, format, license)


def existing_graph(engine: Engine, store: Store, graph: str) -> GraphName:
    """A mistyped name must not replace a file with nothing. A job's graph exists even without links."""
    known = sorted({each.value for each in islice(store.named_graphs(), 50)} - {CATALOG})
    if graph == "default":
        if known and is_empty(store, ""):
            raise SparqlinkError(f"the default graph is empty: choose from {', '.join(known)}")
        return ox.DefaultGraph()
    name = named_node(graph)
    if not store.contains_named_graph(name):
        from sparqlink.jobs.graphs.catalog import owned_graphs

        if name.value not in owned_graphs(engine):
            raise SparqlinkError(f"there is no graph {name}: {suggest(name.value, [*known, 'default'])}")
    return name


def prefixes_of(predicates: Collection[str]) -> dict[str, str]:
    """The predeclared prefixes that cover some of them."""
    return {prefix: iri for prefix, iri in PREFIXES.items() if any(used.startswith(iri) for used in predicates)}


def _write_rdf(store: Store, graph: GraphName, output: BinaryIO, format: ox.RdfFormat) -> int:
    uses = store.query("SELECT ?p (COUNT(*) AS ?n) { ?s ?p ?o } GROUP BY ?p", default_graph=graph)
    counts = {row["p"].value: int(row["n"].value) for row in uses}  # type: ignore[union-attr]
    del uses  # an error's traceback could carry it to another thread, which must not free it
    prefixes = prefixes_of(counts)
    if format == ox.RdfFormat.RDF_XML:
        for predicate in sorted(counts):  # refuse before anything is written
            element_name(predicate)
        write_triples(store.quads_for_pattern(None, None, None, graph), output, format)
    elif format in (ox.RdfFormat.N_QUADS, ox.RdfFormat.TRIG):
        ox.serialize(store.quads_for_pattern(None, None, None, graph), output, format, prefixes=prefixes)
    else:
        store.filled([(getattr(graph, "value", ""), None)]).dump(output, format, from_graph=graph, prefixes=prefixes)
    return sum(counts.values())


def _write_links(engine: Engine, store: Store, graph: GraphName, output: BinaryIO, format: str, license: str) -> int:
    from sparqlink.jobs.graphs.records import count
    from sparqlink.jobs.listings import scored_links

    notes = Notes(f"the graph {graph}")
    if not isinstance(graph, ox.NamedNode):
        raise SparqlinkError(f"the format {format} is for the links of a named graph")
    size, queries = count(store, graph.value), _queries(store, graph.value)
    if format == "alignment":
        links = scored_links(engine, graph.value)
        first = list(islice(links, 1))
        text: Any = codecs.getwriter("utf-8")(output)
        ontologies = _ontologies(engine, graph.value, queries, first)
        written = link_files.write_alignment(chain(first, links), text, ontologies, notes)
    else:
        about = link_files.MappingSet(graph.value, license, _matching(queries), _declared(queries))
        written = link_files.write_sssom(list(_mappings(engine, graph.value)), output, about, notes)
    if left_out := size - written:
        notes.warn(f"left out {counted(left_out, 'triple')} with a literal or blank node, which {format} cannot hold")
    return written


def _mappings(engine: Engine, graph: str) -> Iterator[link_files.Mappings]:
    from sparqlink.jobs.export.labels import labels_of
    from sparqlink.jobs.results import Results, in_order
    from sparqlink.storage.columns import Column
    from sparqlink.storage.columns.arrow import take
    from sparqlink.storage.columns.conversion import texts_of

    results = Results(engine, graph)
    for predicate, links in results.links_by_predicate():
        links, labels = in_order(links), labels_of(engine, links.resources)
        iris = [texts_of(Column(links.resources, end)) for end in (links.source, links.target)]
        named = [take(labels, end) for end in (links.source, links.target)]
        yield link_files.Mappings(predicate, iris, named, links.score, results.are_accepted(links))


def _write_csv(engine: Engine, graph: str, output: BinaryIO) -> int:
    """Write the links with their scores, and then any other triples. Each part is in the order of its texts."""
    import numpy as np
    import pyarrow as pa

    from sparqlink.formats.table_files import write_table
    from sparqlink.jobs.results import Results, in_order
    from sparqlink.storage.columns import Column
    from sparqlink.storage.columns.arrow import sort_order_of, strings, take
    from sparqlink.storage.columns.conversion import texts_of
    from sparqlink.storage.triples import ends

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


def _queries(store: Store, graph: str) -> list[str]:
    """The query of the graph's job, if it has one."""
    from sparqlink.jobs.graphs.provenance import Linkset

    linkset = Linkset.read(store, graph)
    return list(linkset.run.all("link:query")) if linkset else []


def _ontologies(engine: Engine, graph: str, queries: list[str], first: Sequence[LinkRow]) -> list[str]:
    """Name each side: by its graph's owl:Ontology, else by its graph, else by the namespace of the first link's end."""
    from sparqlink.jobs.job import Job

    sides = Job(graph, queries[0]).side_graphs if queries else (set(), set())
    ends = (first[0][0], first[0][2]) if first else (graph, graph)
    names = []
    for graphs, end in zip(sides, ends, strict=True):
        if len(graphs) == 1:
            stated = engine.table(f"SELECT ?o {{ GRAPH <{min(graphs)}> {{ ?o a owl:Ontology }} FILTER(isIRI(?o)) }}")
            names.append(stated.column("o").tolist()[0][1:-1] if stated.size == 1 else min(graphs))
        else:
            names.append(re.sub(r"#[^#]*$|(?<=/)[^/#]*$", "", end))
    return names


def _declared(queries: list[str]) -> dict[str, str]:
    """Without the prefixes that the learner numbers."""
    found = re.findall(r"(?i)\bPREFIX\s+(?!ns\d+:)([\w.-]+):\s*<([a-z][\w+.-]*:[^<>\s]+)>", "\n".join(queries))
    return dict(found)


def _matching(queries: list[str]) -> str:
    """SEMAPV's word for how the graph's job found its links, judged by the measures in its query."""
    from sparqlink.measures import MEASURES
    from sparqlink.measures.strings import TextMeasure
    from sparqlink.sparql.syntax.parse import parse

    calls = {node.value for query in queries for node in parse(query).walk() if node.kind == "call"}
    used = {call.removeprefix(PREFIXES["link"]).removesuffix("Join") for call in calls} & MEASURES.keys()
    if len(used) > 1:
        return "CompositeMatching"
    lexical = any(isinstance(MEASURES[name], TextMeasure) for name in used)
    return "LexicalSimilarityThresholdMatching" if lexical else "UnspecifiedMatching"
