"""Write a graph to a file: as RDF, or as links with their scores."""

from collections.abc import Collection
from itertools import islice
from typing import BinaryIO

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError, suggest
from sparqlink.formats.names import named_node
from sparqlink.formats.rdf_output import element_name, write_triples
from sparqlink.formats.recognition import RDF_FORMATS
from sparqlink.jobs.export.files import Destination, opened
from sparqlink.prefixes import PREFIXES
from sparqlink.sparql.engine import Engine
from sparqlink.storage.graphs import CATALOG, is_empty
from sparqlink.storage.store import Store

GraphName = ox.NamedNode | ox.DefaultGraph


def write_graph(engine: Engine, graph: str, file: Destination, format: str, license: str) -> int:
    """Write a graph in some format, and count the triples that were written."""
    license = named_node(license, "a licence").value
    with engine.reading() as store:
        name = existing_graph(engine, store, graph)
        with opened(file) as output:
            if format in RDF_FORMATS:
                return _write_rdf(store, name, output, RDF_FORMATS[format])
            from sparqlink.jobs.export.links import write_csv, write_links

            iri = getattr(name, "value", "")
            return (
                write_csv(engine, iri, output) if format == "csv" else write_links(engine, iri, output, format, license)
            )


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
