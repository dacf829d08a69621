"""The server's side of commands that are given its store. `cli/client.py` is the other; neither is a promise.

A command that reads gets a snapshot, and does its own work on that. One that writes has a route here, under the rules
of every write. All of them need a handover folder, so they come from this machine, and have no time limit.
"""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

from starlette.responses import JSONResponse, Response

from sparqlink.formats.loading import read_source, write_sources
from sparqlink.formats.options import ReadOptions
from sparqlink.formats.tables.record import TableRecord
from sparqlink.jobs.backup import snapshot
from sparqlink.jobs.deciding import decide_all
from sparqlink.jobs.job import Job
from sparqlink.jobs.run import materialize
from sparqlink.server import handover
from sparqlink.server.calls import Call, Handler
from sparqlink.server.confinement import check_options, confined_job, file_within
from sparqlink.server.failures import RequestError
from sparqlink.server.protocol import permitted, run_update
from sparqlink.sparql.request import read_request

ROUTES: list[tuple[str, str, Handler]] = []
_LIMITS = ("threads", "max_pairs", "max_results")


def _command(work: Callable[[Call, Path], dict[str, Any]]) -> None:
    """List a function as the route of its name."""

    @wraps(work)
    def handler(call: Call) -> Response:
        folder = handover.find_folder(call.engine.path, call.field("folder", str))
        if folder is None:
            raise RequestError(403, "this route is for commands that are given this server's store with --store")
        limits = {name: call.field(name, int) for name in _LIMITS if call.document.get(name)}
        vars(call.execution).update(limits)
        return JSONResponse(work(call, folder))

    ROUTES.append((f"/commands/{work.__name__.strip('_')}", "POST", handler))


@_command
def _snapshot(call: Call, folder: Path) -> dict[str, Any]:
    if query := call.field("query", str, ""):
        permitted(call, query, update=call.field("update", bool, False))
    handover.remove_abandoned(folder.parent)
    snapshot(call.engine, folder / handover.SNAPSHOT)
    return {}


@_command
def _update(call: Call, _: Path) -> dict[str, Any]:
    call.authorize()
    text = call.field("text", str)
    call.engine.warn_of_absences(read_request(text, update=True), call.execution)
    run_update(call, text)
    return {"warnings": call.execution.warnings, "skipped": call.execution.skipped}


@_command
def _load(call: Call, folder: Path) -> dict[str, Any]:
    """The command has left copies of the user's files in the folder."""
    call.authorize()
    given, graph, replace = call.field("files", list), call.field("graph", str), call.field("replace", bool)
    paths = [file_within(folder, each["file"]) for each in given]
    record, sources = TableRecord.of(call.engine, graph), []
    earlier = record.predecessors([path.name for path in paths], replacing=replace)
    for each, path, before in zip(given, paths, earlier, strict=True):
        check_options(path, each["options"])
        options = ReadOptions.from_keywords(each["options"])
        sources.append(read_source(path, before, graph, options, record, name=each["name"]))
    call.check_graphs({name for source in sources for name in source.graphs})
    return {"reports": [vars(report) for report in write_sources(call.engine, sources, replace=replace)]}


@_command
def _decide(call: Call, _: Path) -> dict[str, Any]:
    call.authorize()
    decisions = call.field("decisions", list)
    if not all(isinstance(each, list) and len(each) == 3 and isinstance(each[2], str | None) for each in decisions):
        raise RequestError(400, "each of `decisions` is a source, a target and a decision")
    return vars(decide_all(call.engine, call.field("graph", str), decisions))


@_command
def _retire(call: Call, _: Path) -> dict[str, Any]:
    call.authorize()
    jobs, graph = call.service.jobs, call.field("graph", str)
    returns = jobs.is_given(graph.strip("<>"))
    return {"decisions": jobs.retire(graph, keep_decisions=call.field("keep_decisions", bool)), "returns": returns}


@_command
def _run(call: Call, folder: Path) -> dict[str, Any]:
    """Run the server's own job if the command has the same. Any other comes with copies of its files."""
    call.authorize()
    jobs, graph, keys = call.service.jobs, call.field("graph", str), call.field("source_keys", dict)
    force, dry_run = call.field("force", bool), call.field("dry_run", bool)
    job = jobs.as_written(graph)
    own = job and call.field("text", str) == job.to_toml() and keys == {each: job.source_key(each) for each in keys}
    if job and not own and not dry_run:
        raise RequestError(409, f"the server keeps <{graph}> to another job, {jobs.file(graph)}: edit and run that")
    if job is None or not own:
        if "copied" not in call.document:
            return {"needs_files": True}
        job = confined_job(call.field("copied", str), folder, call.service.settings, _CopiedJob)
        vars(job)["_keys"] = keys
        if job.graph != graph or keys.keys() != {*job.input_graphs}:
            raise RequestError(400, "the job is not the one that was named")
        if not dry_run:
            jobs.check_beside(job)
    call.execution.max_memory = call.engine.execution().max_memory  # that of a job
    report = materialize(call.engine, job, call.execution, force=force, dry_run=dry_run)
    if not dry_run:
        jobs.follow_up(job, changed=report.outcome == "completed")
    return {**vars(report), "started": report.started.isoformat(), "ended": report.ended.isoformat()}


class _CopiedJob(Job):
    """A job that reads copies, and is recorded as reading the files that they were made from."""

    _keys: dict[str, str]

    def source_key(self, graph: str) -> str:
        return str(self._keys[graph])
