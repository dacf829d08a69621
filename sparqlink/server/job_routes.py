"""The JSON routes for jobs, their review queues and decisions."""

import numpy as np
from starlette.responses import JSONResponse, Response

from sparqlink.errors import SparqlinkError, StoppedError
from sparqlink.jobs import listings
from sparqlink.jobs.graphs.catalog import job_graphs, known_job
from sparqlink.jobs.graphs.feed import link_changes
from sparqlink.jobs.listings import job_status
from sparqlink.server.calls import Call
from sparqlink.server.failures import RequestError
from sparqlink.server.operations import ServedOperations

BINS = 40
MOST_PAIRS = 100_000


def list_jobs(call: Call) -> Response:
    """The jobs whose files the server has, then those that only the store knows."""
    served = call.service.scheduler.status()
    with call.engine.reading(call.execution) as store:
        others = [job_status(store, graph) for graph in job_graphs(store) if graph not in call.service.jobs]
    listed = [{**status.to_json(), "served": True} for status in served]
    return JSONResponse(listed + [{**status.to_json(), "next_run": None, "served": False} for status in others])


def history(call: Call) -> Response:
    graph = call.parameter("graph")
    return JSONResponse(
        [run.to_json() for run in listings.history(call.engine, graph)] if _has_run(call, graph) else []
    )


def changes(call: Call) -> Response:
    """The links added and removed since a cursor."""
    graph, since = call.parameter("graph"), call.parameter("since") if "since" in call.parameters else None
    if not _has_run(call, graph):
        raise RequestError(409, f"the job <{graph}> has not run yet: try again when it has")
    return JSONResponse(vars(link_changes(call.engine, graph, since)))


def histogram(call: Call) -> Response:
    graph = call.parameter("graph")
    scores = listings.scores(call.engine, graph) if _has_run(call, graph) else np.empty(0)
    return JSONResponse(score_histogram(scores))


def score_histogram(scores: np.ndarray) -> dict[str, list[float]]:
    """Bins of a round width, so that a round threshold falls between two. Each holds its lower edge."""
    scores = scores[np.abs(scores) < 1e15]
    if not scores.size:
        return {"edges": [], "counts": []}
    low, high = scores.min(), scores.max()
    least = max((high - low) / BINS, max(abs(low), abs(high), 1e-6) / 1000)
    width = next(width for width in 10 ** np.floor(np.log10(least)) * np.array([1, 2.5, 5, 10, 25]) if width >= least)
    first, last = np.floor(round(low / width, 6)), np.ceil(round(high / width, 6))
    edges = np.round(np.arange(min(first, last - 1), last + 1) * width, 12)
    return {"edges": edges.tolist(), "counts": np.histogram(scores.clip(edges[0], edges[-1]), edges)[0].tolist()}


def run_now(call: Call) -> Response:
    call.authorize()
    graph = call.field("graph", str)
    force, due = call.field("force", bool, False), call.service.jobs.reload()
    if graph not in call.service.jobs:
        raise RequestError(404, f"this server has no job file for <{graph}>")
    if force or graph not in due or call.service.jobs[graph].on_request:
        call.service.scheduler.run_now(graph, force=force)
    return Response(status_code=202)


def review(call: Call) -> Response:
    graph, limit = call.parameter("graph"), call.count("limit", 100, MOST_PAIRS)
    queue = listings.review_queue(call.engine, graph, limit=limit) if _has_run(call, graph) else []
    return JSONResponse([pair._asdict() for pair in queue])


def decisions(call: Call) -> Response:
    if call.request.method == "POST":
        return _decide(call)
    graph = call.parameter("graph")
    limit = call.count("limit", 0, MOST_PAIRS) if "limit" in call.parameters else None
    made = []
    if _has_run(call, graph):
        made = listings.decisions(call.engine, graph) + listings.decisions(call.engine, graph, suspended=True)
    return JSONResponse([each.to_json() for each in sorted(made, key=lambda each: each.time, reverse=True)[:limit]])


def _decide(call: Call) -> Response:
    operations, graph, document = ServedOperations(call), call.field("graph", str), call.document
    one = [document.get("source"), document.get("target"), document.get("decision", "")]  # a forgotten one is no undo
    asked = call.field("decisions", list, [one])
    for each in asked:
        match each:
            case [str(), str(), "accept" | "reject" | None]:
                pass
            case _:
                mend = '`source` and `target` as strings, and `decision`: "accept", "reject", or null to undo one'
                raise RequestError(400, f"the body needs {mend}")
    if not _has_run(call, graph):
        raise RequestError(409, f"the job <{graph}> has not run yet: try again when it has")
    return JSONResponse(vars(operations.decide(graph, asked)))


def _has_run(call: Call, graph: str) -> bool:
    """False for a job of this server whose first run is still to come."""
    try:
        with call.engine.reading(call.execution) as store:
            return bool(known_job(store, graph))
    except StoppedError:
        raise
    except SparqlinkError as error:
        if graph in call.service.jobs:
            return False
        raise RequestError(404, str(error)) from None
