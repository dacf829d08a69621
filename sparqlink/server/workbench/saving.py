"""From the rule builder to a saved job and back, and a saved job's schedule and end."""

from typing import Any

import tomlkit
from starlette.responses import JSONResponse, Response

from sparqlink.errors import counted
from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.catalog import check_claim, job_graphs
from sparqlink.jobs.graphs.decisions import Decision, read_decisions
from sparqlink.jobs.graphs.keys import digest
from sparqlink.jobs.graphs.locks import graph_lock
from sparqlink.jobs.graphs.records import now
from sparqlink.jobs.job import Job
from sparqlink.jobs.listings import job_status
from sparqlink.learning import Rule
from sparqlink.learning.query import write_query
from sparqlink.server.calls import Call, named_node
from sparqlink.server.failures import RequestError
from sparqlink.server.workbench.builder import job_text, read_job
from sparqlink.server.workbench.confirming import confirm, confirmable
from sparqlink.server.workbench.drafts import answers_of, changing_draft, read_draft
from sparqlink.server.workbench.notes import JsonFolder
from sparqlink.storage.transaction import Transaction

_RULE_KEYS = ("query", "cardinality", "accept", "margin", "clusters", "duplicate_free")


def version(call: Call) -> Response:
    """Give the version of the rule that a save for this graph would replace, or null if it would make a new job."""
    return JSONResponse(_version(call, call.parameter("graph")))


def save(call: Call) -> Response:
    """Save the builder's rule. If it `replaces` a version of a saved job's rule, the rest of that file stays."""
    call.authorize()
    (_, job), text = read_job(call), job_text(call)
    if call.document.get("replaces") != _version(call, job.graph):
        raise RequestError(409, f"the job <{job.graph}> has changed meanwhile, so nothing was saved")
    if old := _saved_text(call, job.graph):
        keys = tomlkit.parse(text)
        text = with_keys(old, {name: keys.get(name) for name in _RULE_KEYS})
    _save_with_answers(call, job, text, old)
    JsonFolder(call, "rules").write(job.graph, {name: call.field(name, dict, {}) for name in ("rule", "draft")})
    return JSONResponse({"graph": job.graph, "version": _version(call, job.graph)})


def save_text(call: Call) -> Response:
    """Save a job's file, which the page has `seen`. A text that names another graph can only make a new job."""
    call.authorize()
    job = call.service.jobs.parse(text := call.field("text", str), call.execution)
    _save_with_answers(call, job, text, call.field("seen", str) if job.graph == call.document.get("graph") else None)
    return JSONResponse({"graph": job.graph})


def _save_with_answers(call: Call, job: Job, text: str, old: str | None) -> None:
    """Save a job in place of its `old` text. The answers that were given for the `draft` become its decisions."""
    jobs, graphs = call.service.jobs, [str(call.field("draft", dict, {}).get(side)) for side in ("source", "target")]
    # The answers go first, for the run that saving starts, and so the graph is checked here already.
    if answers := answers_of(read_draft(call, *graphs)):
        with call.engine.reading(call.execution) as store:
            if not old and job.graph in [*jobs, *job_graphs(store)]:
                raise RequestError(409, f"there is a job for <{job.graph}> already: choose another graph")
            check_claim(store, job)
        jobs.check_beside(job)
        _record_answers(call, job.graph, answers)
    jobs.save(text, call.execution, replace=bool(old), seen=old)
    with changing_draft(call, *graphs) as note:  # the learner now reads them as decisions, which can be taken back
        note.update(answers=[each for each in note["answers"] if tuple(each[:2]) not in answers], settled=0)


def draft(call: Call) -> Response:
    """Give the form from which a job was saved, or null unless that form still gives the job's query."""
    graph = call.parameter("graph")
    job, note = call.service.jobs.as_written(graph), JsonFolder(call, "rules").read(graph)
    if job is None or "rule" not in note or write_query(Rule.from_dict(note["rule"])) != job.query:
        return JSONResponse(None)
    settings: dict[str, Any] = {"accept": job.accept, "margin": job.margin, "clusters": job.clusters}
    settings |= {"rule": note["draft"].get("rule", {}) | {"cardinality": job.cardinality}}
    return JSONResponse(note["draft"] | settings | {"graph": graph, "savedAs": [graph, _version(call, graph)]})


def schedule(call: Call) -> Response:
    call.authorize()
    graph = call.field("graph", str)
    if (text := _saved_text(call, graph)) is None:
        raise RequestError(409, f"the job <{graph}> was not saved on this server: edit its own file")
    keys = {name: call.document.get(name) for name in ("schedule", "timezone")}
    if not all(isinstance(value, str | None) for value in keys.values()):
        raise RequestError(400, "`schedule` and `timezone` must be strings, or null")
    job = call.service.jobs[graph]
    if call.document.get("seen") != [job.schedule, job.timezone]:
        raise RequestError(409, "the schedule has been changed since you opened it, so nothing was saved")
    call.service.jobs.save(with_keys(text, keys), call.execution, replace=True, run=False, seen=text)
    return Response(status_code=204)


@confirmable
def retire(call: Call) -> Response:
    """Delete a job and its results. Its decisions go only if the person has `chosen` that."""
    jobs, graph, drop = call.service.jobs, named_node(call.field("graph", str)).value, call.field("chosen", bool, False)
    with call.engine.reading(call.execution) as store:
        status = job_status(store, graph)
    results = f"{counted(status.links, 'link')} and {counted(status.review, 'pair')} to review deleted"
    changes = [f"the job {graph} deleted, with its schedule and history", results]
    readers = (job.graph for job in jobs.values() if {*Graphs.of(graph)} & {*(job.outline.graphs or ())})
    changes += [f"the job {other} left without these links, which it reads" for other in readers if other != graph]
    decisions = counted(status.decisions, "decision")
    choice = f"Delete its {decisions} too, which would otherwise apply to a new job for this graph"
    confirm(call, changes, choice=choice if status.decisions else None)
    jobs.retire(graph, keep_decisions=not drop)
    fate = [f"{decisions} {'deleted' if drop else 'kept'}"] if status.decisions else []
    return JSONResponse({"changes": changes + fate})


def _version(call: Call, graph: str) -> str | None:
    job = call.service.jobs.as_written(graph) if _saved_text(call, graph) else None
    return digest([getattr(job, name) for name in _RULE_KEYS]) if job else None


def _saved_text(call: Call, graph: str) -> str | None:
    return call.service.jobs.text(graph) if graph in call.service.jobs else None


def with_keys(text: str, keys: dict[str, Any]) -> str:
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
    call.engine.sync()
