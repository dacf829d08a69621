"""The operations on a store that a server holds, as a command sends them to `server/operations.py`."""

from __future__ import annotations

import json
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from datetime import datetime
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from sparqlink.errors import SparqlinkError
from sparqlink.execution import Execution
from sparqlink.jobs.operations import Operations, Retirement
from sparqlink.server import handover
from sparqlink.sparql.engine import Engine
from sparqlink.storage.changes import Change

if TYPE_CHECKING:
    from sparqlink.formats.notes import LoadReport
    from sparqlink.jobs.deciding import Effect
    from sparqlink.jobs.graphs.provenance import RunReport
    from sparqlink.jobs.job import Job


class ServerClient:
    """Has the server write, under its rules of access. The command reads and writes all of the user's files itself."""

    def __init__(self, url: str, folder: Path, execution: Execution) -> None:
        self._url, self._folder, self.execution = url, folder, execution

    @contextmanager
    def readable(self) -> Iterator[Engine]:
        shutil.rmtree(self._folder / handover.SNAPSHOT, ignore_errors=True)
        self._ask("snapshot")
        with closing(_Snapshot(self._folder / handover.SNAPSHOT, self.execution)) as engine:
            yield engine

    def update(self, text: str) -> None:
        self._ask("update", text=text)

    def load(
        self, sources: Sequence[Any], graph: str | None, options: Mapping[str, Any], *, replace: bool
    ) -> list[LoadReport]:
        from sparqlink.formats.notes import LoadReport

        copies = [self._hand_over(Path(path), options) | {"name": str(path)} for path in sources]
        reports = self._ask("load", copies=copies, graph=graph or "", replace=replace)
        return [LoadReport(**report | {"notes": tuple(report["notes"])}) for report in reports]

    def run(self, job: Job, *, force: bool = False, dry_run: bool = False) -> RunReport:
        from sparqlink.jobs.graphs.provenance import RunReport
        from sparqlink.jobs.inputs.declaration import locate

        if dry_run:
            with self.readable() as engine:
                return Operations(engine, self.execution).run(job, force=force, dry_run=True)
        asked = {"graph": job.graph, "text": job.to_toml(), "folder": str(job.folder), "force": force}
        if (report := self._ask("run", **asked)) is None:
            copies = [each.file and self._hand_over(locate(job.folder, each.file), each.options) for each in job.input]
            report = self._ask("run", **asked, copies=copies)
        times = {name: datetime.fromisoformat(report[name]) for name in ("started", "ended")}
        return RunReport(**report | times | {"warnings": tuple(report["warnings"])})

    def decide(self, graph: str, decisions: Sequence[tuple[str | int, str | int, str | None]]) -> Effect:
        from sparqlink.jobs.deciding import Effect

        return Effect(**self._post("/api/decisions", graph=graph, decisions=decisions))

    def retire(self, graph: str, *, keep_decisions: bool) -> Retirement:
        return Retirement(**self._post("/api/jobs/retire", graph=graph, decisions="keep" if keep_decisions else "drop"))

    def _hand_over(self, file: Path, options: Mapping[str, Any]) -> dict[str, Any]:
        """Copy a file and its JSON-LD contexts, and give the copy's name with options that read the same from it."""
        from sparqlink.formats.notes import Notes
        from sparqlink.formats.options import ReadOptions
        from sparqlink.formats.rdf import RdfFile
        from sparqlink.formats.sources import open_source

        (copy := self._folder / os.urandom(6).hex() / file.name).parent.mkdir()
        if is_pipe := file.is_fifo():  # which can be read only once
            copy.write_bytes(file.read_bytes())
        notes, options = Notes(str(file), quiet=True), dict(options)
        content = open_source(copy if is_pipe else file, ReadOptions.from_keywords(options), notes)
        if isinstance(content, RdfFile) and content.format not in ("nt", "nq"):
            options["base"] = options.get("base") or file.absolute().as_uri()
        if not is_pipe:
            shutil.copyfile(file, copy)
        for number, (address, name) in enumerate(options.get("contexts", {}).items()):
            shutil.copyfile(file.parent / name if (file.parent / name).exists() else name, f"{copy}.{number}")
            options["contexts"] = options["contexts"] | {address: f"{copy.name}.{number}"}
        return {"file": copy.relative_to(self._folder).as_posix(), "options": options}

    def _ask(self, operation: str, **fields: Any) -> Any:
        self.execution.check()
        limits = {name: getattr(self.execution, name) or 0 for name in ("threads", "max_pairs", "max_results")}
        said = self._post("/commands", operation=operation, **limits, **fields)
        for warning in said["warnings"]:
            self.execution.warn(warning)
        self.execution.skipped += said["skipped"]
        return said["result"]

    def _post(self, path: str, **fields: Any) -> dict[str, Any]:
        headers = {"Content-Type": "application/json", handover.HEADER: self._folder.name}
        if fields.get("operation") != "snapshot" and (token := os.environ.get("SPARQLINK_TOKEN", "").strip()):
            headers["Authorization"] = f"Bearer {token}"
        try:
            with closing(HTTPConnection(urlsplit(self._url).netloc)) as connection:
                connection.request("POST", path, json.dumps(fields), headers)
                answer = connection.getresponse()
                said = dict(json.load(answer))
        except (OSError, HTTPException, ValueError) as error:
            raise SparqlinkError(f"the server at {self._url}, which holds the store, did not answer: {error}") from None
        if answer.status == 200:
            return said
        holder = f"the server at {self._url} holds the store"
        if answer.status == 401:
            raise SparqlinkError(f"{holder}: to write, set SPARQLINK_TOKEN to its token")
        raise SparqlinkError(
            f"{holder}, and refuses: {said['error']}" if answer.status in (403, 409) else said["error"]
        )


class _Snapshot(Engine):
    """A write to a copy would be lost without a word."""

    def writing(self, changes: Iterable[Change] | None = None, execution: Execution | None = None) -> Any:
        if changes is None or list(changes):
            raise SparqlinkError("this command cannot write through the server that holds the store: stop that first")
        return super().writing([], execution)
