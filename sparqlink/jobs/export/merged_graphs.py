"""Merged RDF: the graphs that a job links, with each entity as one resource."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pyoxigraph as ox

from sparqlink.execution import Execution
from sparqlink.formats.rdf_output import element_name, write_triples
from sparqlink.jobs.export.cells import Property
from sparqlink.jobs.export.files import Destination, opened
from sparqlink.jobs.export.graphs import prefixes_of
from sparqlink.jobs.export.merged import Merger
from sparqlink.storage.columns import Column
from sparqlink.storage.columns.arrow import sort_order_of
from sparqlink.storage.columns.conversion import terms_of, united
from sparqlink.storage.graphs import as_trig
from sparqlink.storage.streams import stream_of
from sparqlink.storage.triples import Triples, ends, statements


def write_merged_graphs(merger: Merger, file: Destination, format: ox.RdfFormat, execution: Execution) -> int:
    """Write the inputs' triples, each once, with every member of an entity replaced by it. Count them."""
    written, named = 0, format in (ox.RdfFormat.N_QUADS, ox.RdfFormat.TRIG)
    groups = defaultdict[tuple[str, str], list[Property]](list)
    for each in merger.properties:
        groups[each.graph if named else "", each.predicate].append(each)
        if format == ox.RdfFormat.RDF_XML:  # refuse before anything is written
            element_name(each.predicate)

    def blocks() -> Iterator[bytes]:
        nonlocal written
        for (graph, predicate), parts in groups.items():
            subjects = merger.resources.column(
                np.concatenate([merger.entity[merger.resources.of(each.subjects)] for each in parts])
            )
            table = statements(subjects, united([_with_entities(merger, each.objects) for each in parts]))
            written += table.size
            for lines in Triples({predicate: table.take(sort_order_of(*map(terms_of, ends(table))))}).lines():
                execution.check()
                yield as_trig(graph, lines)

    with opened(file) as output:
        quads = ox.parse(stream_of(blocks()), ox.RdfFormat.TRIG, lenient=True)
        if format == ox.RdfFormat.RDF_XML:
            write_triples(quads, output, format)
        else:
            ox.serialize(quads, output, format, prefixes=prefixes_of([predicate for _, predicate in groups]))
    return written


def _with_entities(merger: Merger, objects: Column) -> Column:
    return (
        merger.resources.column(merger.entity[merger.resources.of(objects)]) if objects in merger.resources else objects
    )
