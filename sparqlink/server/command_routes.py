"""The server's side of commands that are given its store. `cli/client.py` is the other; neither is a promise.

A command that reads gets a snapshot, and does its own work on that. One that writes follows the rules of every write.
All these routes need a handover folder, so their requests come from this machine.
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
from sparqlink.jobs.inputs.declaration import locate
from sparqlink.jobs.job import Job
from sparqlink.jobs.run import materialize
from sparqlink.server import handover
from sparqlink.server.calls import Call, Handler
from sparqlink.server.confinement import confined_copy, confined_job
from sparqlink.server.failures import RequestError
from sparqlink.server.protocol import permitted, run_update
from sparqlink.sparql.request import read_request

ROUTES: list[tuple[str, str, Handler]] = []
_LIMITS = ("threads", "max_pairs", "max_results")


def _command(work: Callable[[Call, Path], dict[str, Any]]) -> None:
    """List a function as the route of its name."""

    @wraps(work)
    def handler(call: Call) -> Response:
        if call.handover is None:
            raise RequestError(403, "this route is for commands that are given this server's store with --store")
        limits = {name: call.field(name, int) for name in _LIMITS if call.document.get(name)}
        vars(call.execution).update(limits)
        return JSONResponse(work(call, call.handover))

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
    copies = [confined_copy(folder, each) for each in call.field("copies", list)]
    graph, replace, paths = call.field("graph", str), call.field("replace", bool), [copy.path for copy in copies]
    record, sources = TableRecord.of(call.engine, graph), []
    earlier = record.predecessors([path.name for path in paths], replacing=replace)
    for (path, given), name, before in zip(copies, call.field("names", list), earlier, strict=True):
        options = ReadOptions.from_keywords(given)
        sources.append(read_source(path, before, graph, options, record, name=str(name)))
    call.check_graphs({name for source in sources for name in source.graphs})
    return {"reports": [vars(report) for report in write_sources(call.engine, sources, replace=replace)]}


@_command
def _run(call: Call, folder: Path) -> dict[str, Any]:
    """Run the server's own job if the command has the same. Any other comes with copies of its files."""
    call.authorize()
    jobs, graph, text = call.service.jobs, call.field("graph", str), call.field("text", str)
    force, dry_run, home = call.field("force", bool), call.field("dry_run", bool), Path(call.field("folder", str))
    job = jobs.as_written(graph)
    own = job and text == job.to_toml() and _files(job, home) == _files(job, job.folder)
    if job and not own and not dry_run:
        raise RequestError(409, f"the server keeps <{graph}> to another job, {jobs.file(graph)}: edit and run that")
    if job is None or not own:
        if "copies" not in call.document:
            return {"needs_copies": True}
        copies = [each and confined_copy(folder, each) for each in call.field("copies", list)]
        job = confined_job(text, home, call.service.settings, copies)
        if job.graph != graph:
            raise RequestError(400, "the job is not the one that was named")
        if not dry_run:
            jobs.check_beside(job)
    call.execution.max_memory = call.engine.execution().max_memory  # that of a job
    report = materialize(call.engine, job, call.execution, force=force, dry_run=dry_run)
    if not dry_run:
        jobs.follow_up(job, changed=report.outcome == "completed")
    return {**vars(report), "started": report.started.isoformat(), "ended": report.ended.isoformat()}


def _files(job: Job, folder: Path) -> list[Path]:
    return [locate(folder, source.file).resolve() for source in job.input if source.file]
