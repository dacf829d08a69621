"""The Look up page: find a resource, see its entity and its pairs, split the entity, and ask why."""

import re
from typing import Any

import pyoxigraph as ox
from starlette.responses import JSONResponse, Response

from sparqlink.jobs.entities import members, split_entity
from sparqlink.jobs.job import Job
from sparqlink.jobs.why import why
from sparqlink.measures.cleaners import fold
from sparqlink.server.calls import Call, named_node
from sparqlink.server.failures import RequestError
from sparqlink.server.workbench.editor import clip
from sparqlink.server.workbench.resources import Resources, id_of
from sparqlink.server.workbench.review import JobResults

SHOWN_HITS = 20
SHOWN_MEMBERS = 200
SHOWN_PAIRS = 50


def search(call: Call) -> Response:
    """Among the data that a job reads."""
    text = call.parameter("text")
    with call.engine.reading(call.execution) as store:
        results = JobResults(call.engine, store, call.parameter("graph"))
        found = results.resources.search(text, results.data_graphs, 10 * SHOWN_HITS, call.execution)
        exact = [iri for iri in found if fold(id_of(iri)) == fold(text)] + _members(call, results, text.strip())
        hits = [_record(results.resources, iri) for iri in dict.fromkeys(exact + found)]
    hits.sort(
        key=lambda hit: (hit["iri"] not in exact, fold(text) not in fold(hit["name"]), len(hit["name"]), hit["name"])
    )
    return JSONResponse({"hits": hits[:SHOWN_HITS], "more": len(hits) > SHOWN_HITS})


def entity(call: Call) -> Response:
    """A resource with the other members of its entity, or without clusters with its partners, and its pairs."""
    graph, iri = call.parameter("graph"), named_node(call.parameter("iri")).value
    with call.engine.reading(call.execution) as store:
        results = JobResults(call.engine, store, graph)
        pairs = [results.describe(*ends) for ends in results.pairs_at(iri)[:SHOWN_PAIRS]]
        linked = [pair for pair in pairs if pair["state"] in ("linked", "accepted")]
        name, others = None, [pair[end]["iri"] for pair in linked for end in ("source", "target")]
        if results.policy.clusters and linked:
            name, others = members(call.engine, graph, iri)
        every = list(dict.fromkeys([iri, *others]))
        shown = [_record(results.resources, member) for member in every[:SHOWN_MEMBERS]]
        standing = {"size": len(every), "links": len(linked), "gone": not results.resources.quads(iri)}
    return JSONResponse({"entity": name, "members": shown, "pairs": pairs, **standing})


def split(call: Call) -> Response:
    leaving = call.field("members", list)
    if not all(isinstance(iri, str) for iri in leaving):
        raise RequestError(400, "`members` must be a list of IRIs")
    return JSONResponse({"rejected": len(split_entity(call.engine, call.field("graph", str), leaving))})


def explain(call: Call) -> Response:
    """A pair's state, each part of the rule with its values and score, and what decided."""
    graph = call.parameter("graph")
    source, target = (named_node(call.parameter(end)).value for end in ("source", "target"))
    with call.engine.reading(call.execution) as store:
        results = JobResults(call.engine, store, graph)
        if not results.policy.symmetric and _is_turned(results, source, target):
            source, target = target, source
        answer = why(call.engine, graph, source, target, call.execution)
        pairs = [(answer.source, answer.target), *(rival[:2] for rival in answer.rivals)]
        shown = (text for top in answer.parts for part in top.walk() for _, text in part.values)
        pairs += [found.groups() for text in shown if (found := re.fullmatch(r"<(\S+)> and <(\S+)>", text or ""))]  # type: ignore[misc]
        names = {iri: results.resources.name(iri) for pair in pairs for iri in pair}
        return JSONResponse({"pair": results.describe(*pairs[0]), "why": answer.to_json() | {"names": names}})


def _members(call: Call, results: JobResults, text: str) -> list[str]:
    """Give the members of the entity whose identifier a text is, whole or from its last slash."""
    start = f"{results.graphs.links}/entity/"
    if not re.fullmatch("[0-9a-f]+", key := text.removeprefix(start)):
        return []
    found = members(call.engine, results.graphs.links, start + key)[1]
    return [iri for iri in found if iri != start + key][: SHOWN_HITS + 1]


def _is_turned(results: JobResults, first: str, second: str) -> bool:
    """Whether a person has named the target first. `why` sees to that only where a link holds both ways."""
    sources, _ = Job(results.graphs.links, results.linkset.run.get("link:query")).side_graphs
    homes = [
        {getattr(quad.graph_name, "value", "") for quad in results.resources.quads(iri)} for iri in (first, second)
    ]
    return sources.isdisjoint(homes[0]) and not sources.isdisjoint(homes[1])


def _record(resources: Resources, iri: str) -> dict[str, Any]:
    graph = next((quad.graph_name for quad in resources.quads(iri)), None)
    values = {property: clip("; ".join(texts)) for property, texts in resources.values(iri).items()}
    return {**resources.named(iri), "graph": graph.value if isinstance(graph, ox.NamedNode) else "", "values": values}
