"""What the workbench shows of the server and of the graphs in its store."""

import hashlib
from itertools import islice

import pyoxigraph as ox
from starlette.responses import JSONResponse, Response

from sparqlink.jobs.graphs.catalog import job_graphs, written_graphs
from sparqlink.jobs.graphs.records import select
from sparqlink.measures.functions import link_functions
from sparqlink.prefixes import PREFIXES
from sparqlink.server.calls import Call
from sparqlink.server.workbench.examples import examples, take_sample
from sparqlink.storage.graphs import has_match, in_graph
from sparqlink.storage.store import Store

LISTED_GRAPHS = 100
SAMPLED_GRAPHS = 8
COUNTED_TRIPLES = 100_000


def setup(call: Call) -> Response:
    settings = call.service.settings
    with call.engine.reading(call.execution) as store:
        empty = not has_match(store, None, None, None, None)
    return JSONResponse(
        {
            "prefixes": PREFIXES,
            "functions": sorted(function.value for function in link_functions(None)),
            "readOnly": settings.read_only or (settings.exposed and not settings.token),
            "temporary": call.service.settings.temporary,
            "store": hashlib.sha256(bytes(call.service.jobs.folder.absolute())).hexdigest()[:12],
            "empty": empty,
            "maxBody": settings.max_body,
        }
    )


def overview(call: Call) -> Response:
    """The graphs with their sizes, and queries to try on them. The default graph is named ""."""
    with call.engine.reading(call.execution) as store:
        links = job_graphs(store)
        hidden = written_graphs(store)
        named = (graph.value for graph in store.named_graphs() if isinstance(graph, ox.NamedNode))
        data = ["", *sorted(islice((graph for graph in named if graph not in hidden), LISTED_GRAPHS))]
        sizes = {graph: _size(store, graph) for graph in data + links}
        data = [graph for graph in data if sizes[graph]["triples"]]
        largest = sorted(data, key=lambda graph: -sizes[graph]["triples"])[:SAMPLED_GRAPHS]
        samples = [take_sample(call.engine.graph(graph)) for graph in largest]
    return JSONResponse(
        {
            "graphs": [{"iri": graph, "links": graph in links, **sizes[graph]} for graph in data + links],
            "properties": sorted({name for sample in samples for name in sample.values}),
            "examples": [example._asdict() for example in examples(samples, links, call.service.jobs.values())],
        }
    )


def _size(store: Store, graph: str) -> dict[str, int]:
    some = f"SELECT ?p {{ {in_graph(graph, '?s ?p ?o')} }} LIMIT {COUNTED_TRIPLES + 1}"
    count = int(next(select(store, f"SELECT (COUNT(*) AS ?n) {{ {some} }}"))[0].value)
    return {"triples": min(count, COUNTED_TRIPLES), "more": count > COUNTED_TRIPLES}
