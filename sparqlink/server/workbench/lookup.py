"""The Look up page: find a resource, see its entity and its pairs, split the entity, and ask why."""

import re
from contextlib import suppress

from starlette.responses import JSONResponse, Response

from sparqlink.errors import counted
from sparqlink.jobs.deciding import Effect
from sparqlink.jobs.entities import members, split_entity
from sparqlink.jobs.why import why
from sparqlink.measures.cleaners import fold
from sparqlink.server.calls import Call, named_node
from sparqlink.server.failures import RequestError
from sparqlink.server.workbench.confirming import confirm, confirmable
from sparqlink.server.workbench.results import ShownJob, shown_job
from sparqlink.server.workbench.verdicts import link_changes

SHOWN_HITS = 20
SHOWN_MEMBERS = 200
SHOWN_PAIRS = 50


def search(call: Call) -> Response:
    """Search the data that a job reads. An id, an IRI or an entity's identifier gives the first hits."""
    text = call.parameter("text").strip()
    with shown_job(call) as job:
        by_id, by_value, by_words = job.search(text, SHOWN_HITS + 1)
        exact = by_id + _identified(call, job, text)
        hits = [job.resources.named(iri) for iri in dict.fromkeys(exact + by_value + by_words)]
    hits.sort(
        key=lambda hit: (hit["iri"] not in exact, fold(text) not in fold(hit["name"]), len(hit["name"]), hit["name"])
    )
    return JSONResponse({"hits": hits[:SHOWN_HITS], "more": len(hits) > SHOWN_HITS})


def entity(call: Call) -> Response:
    """Give a resource with the other members of its entity, or without clusters with its partners, and its pairs."""
    iri = named_node(call.parameter("iri")).value
    with shown_job(call) as job:
        pairs = job.describe(job.pairs_at(iri)[:SHOWN_PAIRS])
        linked = [pair for pair in pairs if pair["state"] in ("linked", "accepted")]
        name, others = None, [pair[end]["iri"] for pair in linked for end in ("source", "target")]
        if job.policy.clusters and linked:
            name, others = members(call.engine, job.graphs.links, iri)
        every = list(dict.fromkeys([iri, *others]))
        shown = [job.resources.named(each) | {"values": job.resources.values(each)} for each in every[:SHOWN_MEMBERS]]
        standing = {"size": len(every), "links": len(linked), "gone": not job.resources.quads(iri)}
    return JSONResponse({"entity": name, "members": shown, "pairs": pairs, **standing})


@confirmable
def split(call: Call) -> Response:
    graph, leaving, changes = call.field("graph", str), call.field("members", list), list[str]()
    if not all(isinstance(iri, str) for iri in leaving):
        raise RequestError(400, "`members` must be a list of IRIs")

    def check(effect: Effect) -> None:
        staying = len({*members(call.engine, graph, leaving[0])[1]} - {*leaving})
        changes.extend(
            [f"{counted(len(leaving), 'record')} kept apart from the other {staying:,}", link_changes(effect)]
        )
        with shown_job(call) as job:
            confirm(call, changes, pairs=job.describe(effect.removed[:SHOWN_PAIRS]), unshown=effect)

    split_entity(call.engine, graph, leaving, check)
    return JSONResponse({"changes": changes})


def explain(call: Call) -> Response:
    """Give each part of the rule with its values and score for a pair, and say what decided."""
    source, target = (named_node(call.parameter(end)).value for end in ("source", "target"))
    with shown_job(call) as job:
        if not job.policy.symmetric and _is_turned(job, source, target):
            source, target = target, source
        answer = why(call.engine, job.graphs.links, source, target, call.execution)
        pairs = [(answer.source, answer.target), *(rival[:2] for rival in answer.rivals)]
        shown = (text for top in answer.parts for part in top.walk() for _, text in part.values)
        pairs += [found.groups() for text in shown if (found := re.fullmatch(r"<(\S+)> and <(\S+)>", text or ""))]  # type: ignore[misc]
        names = {iri: job.resources.named(iri)["name"] for pair in pairs for iri in pair}
        return JSONResponse(answer.to_json() | {"names": names})


def _identified(call: Call, job: ShownJob, text: str) -> list[str]:
    """Give the resource whose IRI a text is, or the members of the entity whose identifier it is, or ends."""
    start = f"{job.graphs.links}/entity/"
    if re.fullmatch("[0-9a-f]+", key := text.removeprefix(start)):
        return [
            iri for iri in members(call.engine, job.graphs.links, start + key)[1][:SHOWN_MEMBERS] if iri != start + key
        ]
    with suppress(ValueError):
        return [text] if job.resources.quads(text) else []
    return []


def _is_turned(job: ShownJob, first: str, second: str) -> bool:
    """Tell whether a person has named the target first. `why` sees to that only where a link holds both ways."""
    sources = job.last.side_graphs[0]
    homes = [{getattr(quad.graph_name, "value", "") for quad in job.resources.quads(iri)} for iri in (first, second)]
    return sources.isdisjoint(homes[0]) and not sources.isdisjoint(homes[1])
