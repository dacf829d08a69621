"""The SPARQL 1.1 Graph Store Protocol. Each write is one transaction."""

import uuid
from urllib.parse import quote

import pyoxigraph as ox
from starlette.responses import Response

from sparqlink.formats.rdf_output import write_triples
from sparqlink.server.calls import Call, Stream, named_node
from sparqlink.server.failures import RequestError
from sparqlink.server.negotiation import DATASET_FORMATS, GRAPH_FORMATS, negotiate
from sparqlink.server.uploads import read_upload, upload_format
from sparqlink.sparql.updates import changes_of_quads
from sparqlink.storage.changes import Change

Graph = ox.NamedNode | ox.DefaultGraph


def graph_store(call: Call) -> Response | Stream:
    method = call.request.method
    if method in ("GET", "HEAD"):
        graph = _target(call)
        return _get_dataset(call) if graph is None else _get(call, graph)
    call.authorize()
    if method == "POST" and not call.body:  # as the protocol asks: there is nothing to merge, so no graph is made
        return Response(status_code=204)
    format = None if method == "DELETE" else upload_format(call)
    graph = _target(call)
    if graph is None:
        if format is None or method != "POST":
            raise RequestError(400, f"{method} needs a graph: add ?graph=IRI or ?default")
        return _post_dataset(call, format) if format.supports_datasets else _post_new_graph(call, format)
    call.check_graphs([_name(graph)])
    return _delete(call, graph) if format is None else _write(call, graph, format, replace=method == "PUT")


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
    triples = read_upload(call, format, base_iri=_name(graph), named_graphs=False)
    added = None if replace else changes_of_quads(ox.parse(triples, ox.RdfFormat.N_TRIPLES), _name(graph))
    with call.engine.writing(added or [Change(_name(graph))], call.execution) as store:
        existed = store.contains_named_graph(graph)
        if replace and existed:
            name = "DEFAULT" if isinstance(graph, ox.DefaultGraph) else f"GRAPH {graph}"
            data = triples.decode() if name == "DEFAULT" else f"{name} {{ {triples.decode()} }}"
            store.update(f"CLEAR {name}; INSERT DATA {{ {data} }}")
        else:
            store.load(triples, ox.RdfFormat.N_TRIPLES, to_graph=graph)
            store.add_graph(graph)
    return Response(status_code=204 if existed else 201)


def _post_new_graph(call: Call, format: ox.RdfFormat) -> Response:
    graph = ox.NamedNode(uuid.uuid4().urn)
    response = _write(call, graph, format, replace=False)
    response.headers["Location"] = f"{call.request.url.replace(query='')}?graph={quote(graph.value)}"
    return response


def _post_dataset(call: Call, format: ox.RdfFormat) -> Response:
    quads = read_upload(call, format, base_iri="", named_graphs=True)
    graphs = {_name(quad.graph_name) for quad in ox.parse(quads, ox.RdfFormat.N_QUADS)}
    call.check_graphs(graphs)
    with call.engine.writing(changes_of_quads(ox.parse(quads, ox.RdfFormat.N_QUADS)), call.execution) as store:
        store.load(quads, ox.RdfFormat.N_QUADS)
    return Response(status_code=204)


def _delete(call: Call, graph: Graph) -> Response:
    with call.engine.writing([Change(_name(graph))], call.execution) as store:
        _check_exists(store, graph)
        store.remove_graph(graph)
    return Response(status_code=204)


def _check_exists(store: ox.Store, graph: Graph) -> None:
    if not store.contains_named_graph(graph):
        raise RequestError(404, f"there is no graph {graph}")


def _name(graph: Graph | ox.BlankNode) -> str:
    return "" if isinstance(graph, ox.DefaultGraph) else graph.value
