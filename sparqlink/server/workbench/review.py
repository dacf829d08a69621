"""The Review page: the lists of a job's pairs, and the rivals of one."""

from typing import Any

import numpy as np
from starlette.responses import JSONResponse, Response

from sparqlink.jobs import listings
from sparqlink.jobs.graphs.decisions import Decision
from sparqlink.jobs.graphs.records import Record, select
from sparqlink.jobs.results import in_order
from sparqlink.jobs.selection.pairs import LINKED, REVIEW
from sparqlink.server.calls import Call, named_node
from sparqlink.server.failures import RequestError
from sparqlink.server.workbench.notes import JsonFolder
from sparqlink.server.workbench.results import MOST_FOUND, ShownJob, shown_job

LISTED = 40
_FEW = 20_000
MOST_RIVALS = 8
LATEST_DECISIONS = 5


def pairs(call: Call) -> Response:
    """Give the pairs around a place in a list: `review` best first, `links` weakest first, `decided`, `suspended`."""
    view, start = call.parameter("view"), max(0, call.count("position", 0, 10**9) - LISTED // 2)
    with shown_job(call) as job:
        graph, every = job.graphs.links, job.results.pairs
        found = job.search(text)[-1] if (text := call.parameter("search").strip()) else None
        suspended = listings.decisions(call.engine, graph, suspended=True)
        if view in ("review", "links"):
            listed = (every if found is None else every.around(found)).having(REVIEW if view == "review" else LINKED)
            order = np.nan_to_num(-listed.score if view == "review" else listed.score, nan=np.inf)
            order += listed.source * 1e-15 * (len(listed) > _FEW)  # many ties would take long to sort by their IRIs
            first, total = in_order(listed, order, start + LISTED), len(listed)
            shown = first.take(np.arange(len(first))[-LISTED:]).iris()
        elif view in ("decided", "suspended"):
            made, wanted = listings.decisions(call.engine, graph) if view == "decided" else suspended, set(found or ())
            ends = [(each.source, each.target) for each in made if not text or {each.source, each.target} & wanted]
            shown, total = ends[: start + LISTED][-LISTED:], len(ends)
        else:
            raise RequestError(400, "`view` must be review, links, decided or suspended")
        decided, latest = _latest_decisions(job)
        sizes = {"review": every.count(REVIEW), "links": every.count(LINKED), "suspended": len(suspended)}
        return JSONResponse(
            {
                "pairs": job.describe(shown),
                "start": min(start + LISTED, total) - len(shown),
                "total": total,
                "cut": len(found or ()) >= MOST_FOUND,
                "sizes": sizes | {"decided": decided - len(suspended)},
                "latest": latest,
                "undoable": bool(JsonFolder(call, "undo").read(graph).get(call.parameter("reviewer"))),
            }
        )


def rivals(call: Call) -> Response:
    """Describe a pair, and the other pairs of its two resources."""
    source, target = (named_node(call.parameter(end)).value for end in ("source", "target"))
    with shown_job(call) as job:
        others = [ends for ends in job.pairs_at(source, target) if job.key(ends) != job.key((source, target))]
        pair, *rest = job.describe([(source, target), *others[:MOST_RIVALS]])
    return JSONResponse({"pair": pair, "others": rest})


def _latest_decisions(job: ShownJob) -> tuple[int, list[dict[str, Any]]]:
    """Count all decisions without reading them, and describe the latest. Those of one moment were made together."""
    home, latest = job.graphs.decisions, []
    query = f"""SELECT (COUNT(*) AS ?pairs) (SAMPLE(?pair) AS ?first) {{
        GRAPH <{home}> {{ ?pair dcterms:created ?time }} }} GROUP BY ?time ORDER BY DESC(?time)"""
    moments = [(int(pairs.value), first.value) for pairs, first in select(job.store, query)]
    for count, node in moments:
        made = Decision.from_record(Record(job.store, home, node))
        if made and not made.suspended:
            latest.append((count, made))
        if len(latest) == LATEST_DECISIONS:
            break
    described = job.describe([(made.source, made.target) for _, made in latest])
    shown = [pair | {"pairs": count} for pair, (count, _) in zip(described, latest, strict=True)]
    return sum(count for count, _ in moments), shown
