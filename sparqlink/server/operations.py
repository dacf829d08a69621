"""The operations on a store under the server's rules, and the route by which commands ask for them."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from starlette.responses import JSONResponse, Response

from sparqlink.formats.loading import Source
from sparqlink.jobs.backup import snapshot
from sparqlink.jobs.graphs.provenance import RunReport
from sparqlink.jobs.inputs.declaration import locate
from sparqlink.jobs.job import Job
from sparqlink.jobs.operations import Operations, Retirement
from sparqlink.server import handover
from sparqlink.server.calls import Call
from sparqlink.server.confinement import confined_copy
from sparqlink.server.failures import RequestError
from sparqlink.server.isolation.engine import is_direct_update
from sparqlink.server.permissions import check_fetches
from sparqlink.server.uploads import Upload, read_uploads
from sparqlink.sparql.outline import outline


class ServedOperations(Operations):
    """The operations of one request, which must have the right to write. Its sources are Uploads."""

    def __init__(self, call: Call) -> None:
        call.authorize()
        super().__init__(call.engine, call.execution)
        self._call, self._jobs, self._settings = call, call.service.jobs, call.service.settings

    def update(self, text: str, **options: Any) -> None:
        read = partial(outline, text, update=True, **options)
        shape = read() if is_direct_update(text) else self._call.engine.apart(read, self.execution)
        check_fetches(self._settings, shape.fetches)
        self._call.check_graphs(shape.writes)
        super().update(text, **options)

    def read(
        self, sources: Sequence[Upload], graph: str | None, options: Mapping[str, Any], *, replacing: bool
    ) -> list[Source]:
        uploads = [each._replace(options={**options, **each.options}) for each in sources]
        if self._call.handover:  # a command's files have no limit on their size
            return self.engine.isolated(read_uploads, self.execution, uploads, graph or "", replacing, None)
        return [self._jobs.files.read(each, graph or "", self.execution, replacing=replacing) for each in uploads]

    def check_graphs(self, graphs: Collection[str]) -> None:
        self._call.check_graphs(graphs)

    def run(self, job: Job, *, force: bool = False, dry_run: bool = False) -> RunReport:
        self._jobs.check_beside(job)
        report = super().run(job, force=force, dry_run=dry_run)
        self._jobs.follow_up(job, changed=report.outcome == "completed")
        return report

    def retire(self, graph: str, *, keep_decisions: bool) -> Retirement:
        returns = self._jobs.is_given(graph.strip("<>"))
        return Retirement(self._jobs.retire(graph, keep_decisions=keep_decisions), returns)


def command(call: Call) -> Response:
    """Serve a command that was given this server's store. `cli/client.py` is the other side, and neither is public."""
    if (folder := call.handover) is None:
        raise RequestError(403, "this route is for commands that are given this server's store with --store")
    for name in ("threads", "max_pairs", "max_results"):
        setattr(call.execution, name, call.field(name, int, 0) or getattr(call.execution, name))
    call.execution.max_memory = call.engine.execution().max_memory  # that of a job
    result = _perform(call, folder, call.field("operation", str))
    return JSONResponse({"result": result, "warnings": call.execution.warnings, "skipped": call.execution.skipped})


def _perform(call: Call, folder: Path, operation: str) -> Any:
    if operation == "snapshot":
        handover.remove_abandoned(folder.parent)
        return snapshot(call.engine, folder / handover.SNAPSHOT)
    operations = ServedOperations(call)
    match operation:
        case "update":
            return operations.update(call.field("text", str))
        case "load":
            uploads = [
                Upload(*confined_copy(folder, each), str(each.get("name"))) for each in call.field("copies", list)
            ]
            reports = operations.load(uploads, call.field("graph", str), {}, replace=call.field("replace", bool))
            return list(map(vars, reports))
        case "run":
            job = _job(call, folder)
            return job and operations.run(job, force=call.field("force", bool)).to_json()
    raise RequestError(400, "the command is of another release than the server")


def _job(call: Call, folder: Path) -> Job | None:
    """Give the server's own job if the command has the same. For any other, None asks for copies of its files."""
    jobs, graph, text = call.service.jobs, call.field("graph", str), call.field("text", str)
    home = Path(call.field("folder", str))
    if job := jobs.as_written(graph):
        if text != job.to_toml() or _files(job, home) != _files(job, job.folder):
            raise RequestError(409, f"the server keeps <{graph}> to another job, {jobs.file(graph)}: edit and run that")
    elif "copies" in call.document:
        copies = [each and confined_copy(folder, each) for each in call.field("copies", list)]
        job = jobs.parse(text, call.execution, home, copies)
    return job


def _files(job: Job, folder: Path) -> list[Path]:
    return [locate(folder, source.file).resolve() for source in job.input if source.file]
