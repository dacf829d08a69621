"""The SPARQL 1.1 Graph Store Protocol. Each write is one transaction."""

import json
import re
import tempfile
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pyoxigraph as ox
from starlette.responses import Response

from sparqlink.formats.loading import Source, rdf_source, read_sources, write_sources
from sparqlink.formats.notes import LoadReport, Notes
from sparqlink.formats.rdf import RdfFile
from sparqlink.formats.rdf_output import write_triples
from sparqlink.server.calls import Call, Stream, named_node
from sparqlink.server.failures import RequestError
from sparqlink.server.negotiation import DATASET_FORMATS, GRAPH_FORMATS, TABLE_FORMATS, negotiate
from sparqlink.server.uploads import read_rdf, try_file, without_folder
from sparqlink.storage.changes import Change
from sparqlink.storage.store import Store

Graph = ox.NamedNode | ox.DefaultGraph


def graph_store(call: Call) -> Response | Stream:
    method = call.request.method
    if method in ("GET", "HEAD"):
        graph = _target(call)
        return _get_dataset(call) if graph is None else _get(call, graph)
    call.authorize()
    if method == "POST" and not call.body:  # as the protocol asks: there is nothing to merge, so no graph is made
        return Response(status_code=204)
    if method != "DELETE" and call.media_type in TABLE_FORMATS:
        return _write_table(call, TABLE_FORMATS[call.media_type])
    format = None if method == "DELETE" else _upload_format(call)
    graph = _target(call)
    if graph is None:
        if format is None or method != "POST":
            raise RequestError(400, f"{method} needs a graph: add ?graph=IRI or ?default")
        return _post_dataset(call, format) if format.supports_datasets else _post_new_graph(call, format)
    call.check_graphs([_name(graph)])
    return _delete(call, graph) if format is None else _write(call, graph, format, replace=method == "PUT")


def load_file(call: Call, file: Path, graph: str, options: Mapping[str, Any], *, replace: bool) -> LoadReport:
    """Load a file that has passed `try_file`, unless it has triples for a job's graph."""
    sources = read_sources(call.engine, [file], graph, options, replacing=replace)
    call.check_graphs(set(sources[0].graphs))
    return write_sources(call.engine, sources, replace=replace, execution=call.execution)[0]


def _upload_format(call: Call) -> ox.RdfFormat:
    if call.media_type not in GRAPH_FORMATS:
        raise RequestError(415, f"the Content-Type must be one of: {', '.join([*GRAPH_FORMATS, *TABLE_FORMATS])}")
    return GRAPH_FORMATS[call.media_type]


def _write_table(call: Call, format: str) -> Response:
    graph = _target(call)
    if not isinstance(graph, ox.NamedNode):
        raise RequestError(400, "a table needs a named graph, after which its rows are named: add ?graph=IRI")
    options = {name: _reading_option(name, call.parameter(name)) for name in call.parameters if name != "graph"}
    parameters = dict(re.findall(r';\s*([\w-]+)="?([^";\s]*)', call.request.headers.get("content-type", "").lower()))
    stated = {"header_line": 0 if parameters.get("header") == "absent" else None, "encoding": parameters.get("charset")}
    options = {name: value for name, value in stated.items() if value is not None} | options  # RFC 7111, section 5.1
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, f"table.{format}")).write_bytes(call.body)
        try_file(file, graph.value, options, call.service.settings.max_body, call.execution)
        with call.engine.reading(call.execution) as store:
            existed = store.contains_named_graph(graph)
        report = load_file(call, file, graph.value, options, replace=call.request.method == "PUT")
    call.execution.skipped += [without_folder(note, file) for note in report.notes]
    return Response(status_code=204 if existed else 201)


def _reading_option(name: str, text: str) -> Any:
    if name in ("types", "split", "header_line", "skip_bad_lines", "quotes", "totals") or (name, text) == (
        "id",
        "false",
    ):
        with suppress(ValueError, RecursionError):
            return json.loads(text)
    return text


def _target(call: Call) -> Graph | None:
    if "graph" not in call.parameters:
        return ox.DefaultGraph() if "default" in call.parameters else None
    if "default" in call.parameters:
        raise RequestError(400, "give either `graph` or `default`, not both")
    return named_node(call.parameter("graph"))


def _get(call: Call, graph: Graph) -> Stream:
    format = negotiate(call.request.headers.get("accept"), GRAPH_FORMATS)
    with call.engine.reading(call.execution) as store:
        _check_exists(store, graph)
        # Unlike `dump`, a query keeps its snapshot once the lock is let go, so a slow client holds up no writer.
        triples = store.query("CONSTRUCT WHERE { ?s ?p ?o }", default_graph=graph)
    assert isinstance(triples, ox.QueryTriples)
    return Stream(format.media_type, lambda file: write_triples(triples, file, format))


def _get_dataset(call: Call) -> Stream:
    format = negotiate(call.request.headers.get("accept"), DATASET_FORMATS)
    with call.engine.reading(call.execution) as store:
        quads = store.quads_for_pattern(None, None, None)
    return Stream(format.media_type, lambda file: ox.serialize(quads, file, format))


def _write(call: Call, graph: Graph, format: ox.RdfFormat, *, replace: bool) -> Response:
    name = _name(graph)
    source = _read_body(call, format, name, named_graphs=False)
    with call.engine.writing([], call.execution) as store:
        existed = store.contains_named_graph(graph)
        write_sources(call.engine, [source], replace=replace)
        if not store.contains_named_graph(graph):  # the body was empty
            with call.engine.writing([Change(name)]):
                store.filled(()).add_graph(graph)
    return Response(status_code=204 if existed else 201)


def _post_new_graph(call: Call, format: ox.RdfFormat) -> Response:
    graph = ox.NamedNode(uuid.uuid4().urn)
    response = _write(call, graph, format, replace=False)
    response.headers["Location"] = f"{call.request.url.replace(query='')}?graph={quote(graph.value)}"
    return response


def _post_dataset(call: Call, format: ox.RdfFormat) -> Response:
    source = _read_body(call, format, "", named_graphs=True)
    call.check_graphs(set(source.graphs))
    write_sources(call.engine, [source], replace=False, execution=call.execution)
    return Response(status_code=204)


def _read_body(call: Call, format: ox.RdfFormat, graph: str, *, named_graphs: bool) -> Source:
    quads = read_rdf(call.body, format, call.execution, base_iri=graph, named_graphs=named_graphs)
    document = RdfFile(quads, "nq" if named_graphs else "nt", "", Notes("the body", quiet=True))
    return rdf_source(document.ntriples(), document.format, graph, document.notes, None)


def _delete(call: Call, graph: Graph) -> Response:
    with call.engine.writing([Change(_name(graph))], call.execution) as store:
        _check_exists(store, graph)
        store.filled([(_name(graph), None)]).remove_graph(graph)
    return Response(status_code=204)


def _check_exists(store: Store, graph: Graph) -> None:
    if not store.contains_named_graph(graph):
        raise RequestError(404, f"there is no graph {graph}")


def _name(graph: Graph | ox.BlankNode) -> str:
    return "" if isinstance(graph, ox.DefaultGraph) else graph.value
