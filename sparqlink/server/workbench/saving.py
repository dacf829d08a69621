"""From the rule builder to a saved job and back, and a saved job's schedule."""

from typing import Any

import tomlkit
from starlette.responses import JSONResponse, Response

from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.catalog import check_claim, job_graphs
from sparqlink.jobs.graphs.decisions import Decision, read_decisions
from sparqlink.jobs.graphs.locks import graph_lock
from sparqlink.jobs.graphs.records import now
from sparqlink.server.calls import Call
from sparqlink.server.failures import RequestError
from sparqlink.server.workbench.builder import job_text, read_job
from sparqlink.server.workbench.learning import read_answers
from sparqlink.server.workbench.notes import JsonFolder
from sparqlink.storage.transaction import Transaction

_RULE_KEYS = ("query", "cardinality", "accept", "margin", "clusters")


def save(call: Call) -> Response:
    """With `replace`, the rule takes the place of a saved job's, and the rest of that file stays."""
    call.authorize()
    jobs, replace, draft = call.service.jobs, call.field("replace", bool, False), call.field("draft", dict)
    (_, job), text, answers = read_job(call), job_text(call), read_answers(call)
    if replace and (old := _saved_text(call, job.graph)):
        keys = tomlkit.parse(text)
        text = _with_keys(old, {name: keys.get(name) for name in _RULE_KEYS})
    # The answers go first, for the run that saving starts, and so the graph is checked here already.
    with call.engine.reading(call.execution) as store:
        if jobs.is_given(job.graph) or (not replace and job.graph in [*jobs, *job_graphs(store)]):
            raise RequestError(409, f"there is a job for <{job.graph}> already: choose another graph")
        check_claim(store, job)
    jobs.check_beside(job)
    _record_answers(call, job.graph, answers)
    job = jobs.save(text, call.execution, replace=replace)
    JsonFolder(call, "rules").write(job.graph, {"query": job.query, "draft": draft | {"answers": [], "settled": 0}})
    return JSONResponse({"graph": job.graph})


def draft(call: Call) -> Response:
    """What the builder saved a job from, or null if it did not, or the query has been edited since."""
    graph = call.parameter("graph")
    job, note = call.service.jobs.get(graph), JsonFolder(call, "rules").read(graph)
    if job is None or note.get("query") != job.query:
        return JSONResponse(None)
    settings = {"cardinality": job.cardinality, "accept": job.accept, "margin": job.margin, "clusters": job.clusters}
    return JSONResponse(note["draft"] | settings)


def schedule(call: Call) -> Response:
    call.authorize()
    graph = call.field("graph", str)
    if (text := _saved_text(call, graph)) is None:
        raise RequestError(409, f"the job <{graph}> was not saved on this server: edit its own file")
    keys = {name: call.document.get(name) for name in ("schedule", "timezone")}
    if not all(isinstance(value, str | None) for value in keys.values()):
        raise RequestError(400, "`schedule` and `timezone` must be strings, or null")
    call.service.jobs.save(_with_keys(text, keys), call.execution, replace=True, run=False)
    return Response(status_code=204)


def _saved_text(call: Call, graph: str) -> str | None:
    return call.service.jobs.text(graph) if graph in call.service.jobs else None


def _with_keys(text: str, keys: dict[str, Any]) -> str:
    """A job file with these keys set, or for None removed, and its comments as they were."""
    try:
        document = tomlkit.parse(text)
    except tomlkit.exceptions.TOMLKitError as error:
        raise RequestError(409, f"the job's file is not valid TOML, so mend it first: {error}") from None
    for name, value in keys.items():
        if value is None:
            document.pop(name, None)
        else:
            document[name] = value
    return tomlkit.dumps(document)


def _record_answers(call: Call, graph: str, answers: dict[tuple[str, str], bool | None]) -> None:
    """The answers to the learner become decisions, which the next run applies. A later decision stands."""
    with graph_lock(call.engine, "write", graph):
        transaction = Transaction()
        with call.engine.reading() as store:
            earlier = read_decisions(store, graph) + read_decisions(store, graph, suspended=True)
            decided = {frozenset((made.source, made.target)) for made in earlier}
        time = now()
        for (source, target), answer in answers.items():
            if answer is not None and frozenset((source, target)) not in decided:
                decision = Decision(source, target, "accept" if answer else "reject", time)
                transaction.insert(Graphs.of(graph).decisions, decision.lines(graph))
        transaction.commit(call.engine)
    with call.engine.reading() as store:
        store.flush()
