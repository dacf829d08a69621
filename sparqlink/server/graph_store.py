"""The SPARQL 1.1 Graph Store Protocol. Each write is one transaction."""

import json
import re
import tempfile
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pyoxigraph as ox
from starlette.responses import Response

from sparqlink.formats.loading import Source, write_sources
from sparqlink.formats.rdf_output import write_triples
from sparqlink.server.calls import Call, Stream, named_node
from sparqlink.server.failures import RequestError
from sparqlink.server.negotiation import DATASET_FORMATS, GRAPH_FORMATS, TABLE_FORMATS, negotiate
from sparqlink.server.operations import ServedOperations
from sparqlink.server.protocol import endpoint_iri
from sparqlink.server.uploads import Upload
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
    if method != "DELETE" and call.media_type not in GRAPH_FORMATS | TABLE_FORMATS:
        raise RequestError(415, f"the Content-Type must be one of: {', '.join([*GRAPH_FORMATS, *TABLE_FORMATS])}")
    graph = _target(call)
    if method != "DELETE" and call.media_type in TABLE_FORMATS and not isinstance(graph, ox.NamedNode):
        raise RequestError(400, "a table needs a named graph, after which its rows are named: add ?graph=IRI")
    if graph is None:
        if method != "POST":
            raise RequestError(400, f"{method} needs a graph: add ?graph=IRI or ?default")
        return _post_dataset(call) if GRAPH_FORMATS[call.media_type].supports_datasets else _post_new_graph(call)
    call.check_graphs([_name(graph)])
    return _delete(call, graph) if method == "DELETE" else _write(call, graph)


def _read_body(call: Call, graph: str) -> Source:
    stated = dict(re.findall(r';\s*([\w-]+)="?([^";\s]*)', call.request.headers.get("content-type", "").lower()))
    options: dict[str, Any] = {"encoding": stated.get("charset")}
    if format := TABLE_FORMATS.get(call.media_type):
        options["header_line"] = 0 if stated.get("header") == "absent" else None  # RFC 7111, section 5.1
        options |= {name: _reading_option(name, call.parameter(name)) for name in call.parameters if name != "graph"}
    else:
        format = GRAPH_FORMATS[call.media_type].file_extension
        options |= {"format": format, "base": graph or endpoint_iri(call)}
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, f"table.{format}")).write_bytes(call.body)
        replacing = call.request.method == "PUT"
        (source,) = ServedOperations(call).read([Upload(file, options, "the body")], graph, {}, replacing=replacing)
    call.execution.skipped += source.report.notes
    return source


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


def _write(call: Call, graph: Graph) -> Response:
    source = _read_body(call, name := _name(graph))
    if others := source.graphs.keys() - {name}:
        raise RequestError(400, f"the body names the graph <{min(others)}>: POST it to /store without a graph")
    with call.engine.writing([], call.execution) as store:
        existed = store.contains_named_graph(graph)
        write_sources(call.engine, [source], replace=call.request.method == "PUT")
        if not store.contains_named_graph(graph):  # the body was empty
            with call.engine.writing([Change(name)]):
                store.filled(()).add_graph(graph)
    return Response(status_code=204 if existed else 201)


def _post_new_graph(call: Call) -> Response:
    graph = ox.NamedNode(uuid.uuid4().urn)
    response = _write(call, graph)
    response.headers["Location"] = f"{call.request.url.replace(query='')}?graph={quote(graph.value)}"
    return response


def _post_dataset(call: Call) -> Response:
    source = _read_body(call, "")
    call.check_graphs(set(source.graphs))
    write_sources(call.engine, [source], replace=False, execution=call.execution)
    return Response(status_code=204)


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
