"""The server that holds a command's store, as the command sees it. `server/command_routes.py` is the other side."""

import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import datetime
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from sparqlink.errors import SparqlinkError
from sparqlink.execution import Execution
from sparqlink.server import handover
from sparqlink.sparql.engine import Engine
from sparqlink.sparql.outline import is_update
from sparqlink.storage.changes import Change

if TYPE_CHECKING:
    from sparqlink.formats.notes import LoadReport
    from sparqlink.jobs.deciding import Effect
    from sparqlink.jobs.graphs.provenance import RunReport
    from sparqlink.jobs.inputs.declaration import Input
    from sparqlink.jobs.job import Job


class ServerClient:
    """Has the server write, under its rules of access. The command reads and writes all of the user's files itself."""

    def __init__(self, url: str, folder: Path, defaults: Execution) -> None:
        self._url, self._folder, self._defaults = url, folder, defaults

    def execution(self, **settings: Any) -> Execution:
        return replace(self._defaults, warnings=[], skipped=[], **settings)

    @contextmanager
    def snapshot(self, query: str = "") -> Iterator[Engine]:
        """The store as it is now, to read. The server first says whether it allows the query."""
        shutil.rmtree(self._folder / handover.SNAPSHOT, ignore_errors=True)
        self._post("snapshot", query=query, update=is_update(query))
        with closing(_Snapshot(self._folder / handover.SNAPSHOT, self._defaults)) as engine:
            yield engine

    def update(self, text: str, execution: Execution) -> None:
        said = self._post("update", text=text)
        for warning in said["warnings"]:
            execution.warn(warning)
        execution.skipped += said["skipped"]

    def load_together(
        self, sources: Sequence[Any], graph: str | None, *, replace: bool, **options: Any
    ) -> list["LoadReport"]:
        from sparqlink.formats.notes import LoadReport
        from sparqlink.jobs.inputs.declaration import Input

        given = {name: value for name, value in options.items() if value is not None}
        copies = [
            _copy_input(Input("urn:x", str(path), options=given), Path(path), self._folder, os.urandom(6).hex())
            for path in sources
        ]
        files = [
            {"file": copy.file, "name": str(path), "options": copy.options}
            for copy, path in zip(copies, sources, strict=True)
        ]
        said = self._post("load", files=files, graph=graph or "", replace=replace)
        return [LoadReport(**report | {"notes": tuple(report["notes"])}) for report in said["reports"]]

    def decide(self, graph: str, decisions: Sequence[tuple[str, str, str | None]]) -> "Effect":
        from sparqlink.jobs.deciding import Effect

        return Effect(**self._post("decide", graph=graph, decisions=decisions))

    def retire(self, graph: str, *, keep_decisions: bool) -> tuple[int, bool]:
        """The number of its decisions, and whether the job is on the server's command line."""
        answer = self._post("retire", graph=graph, keep_decisions=keep_decisions)
        return answer["decisions"], answer["returns"]

    def materialize(self, job: "Job", execution: Execution, *, force: bool, dry_run: bool) -> "RunReport":
        from sparqlink.jobs.graphs.provenance import RunReport

        execution.check()
        keys = {graph: job.source_key(graph) for graph in job.input_graphs}
        request = {"graph": job.graph, "text": job.to_toml(), "source_keys": keys, "force": force, "dry_run": dry_run}
        originals: dict[str, str] = {}

        def as_given(message: str) -> str:
            copy = rf"\S*{self._folder.name}[/\\]files[/\\](\d+)[/\\]"
            return re.sub(copy, lambda found: originals[found[1]], message)

        try:
            if "needs_files" in (report := self._post("run", **request)):
                report = self._post("run", **request, copied=self._with_copies(job, originals))
        except SparqlinkError as error:
            raise SparqlinkError(as_given(str(error))) from None
        times = {name: datetime.fromisoformat(report[name]) for name in ("started", "ended")}
        report.update(times, warnings=tuple(map(as_given, report["warnings"])))
        return RunReport(**report)

    def _with_copies(self, job: "Job", originals: dict[str, str]) -> str:
        """The text of the job as one that reads copies in the handover folder. `originals` gets their folders."""
        from copy import copy

        from sparqlink.jobs.inputs.declaration import locate

        shutil.rmtree(self._folder / "files", ignore_errors=True)
        inputs = []
        for number, source in enumerate(job.input):
            if source.file is not None:
                file = locate(job.folder, source.file)
                originals[str(number)] = f"{file.parent}{os.sep}"
                source = _copy_input(source, file, self._folder, f"files/{number}")
            inputs.append(source)
        vars(copied := copy(job))["input"] = tuple(inputs)
        return copied.to_toml()

    def _post(self, command: str, **fields: Any) -> dict[str, Any]:
        limits = {name: getattr(self._defaults, name) for name in ("threads", "max_pairs", "max_results")}
        body = json.dumps({"folder": self._folder.name, **limits, **fields})
        headers = {"Content-Type": "application/json"}
        if command != "snapshot" and (token := os.environ.get("SPARQLINK_TOKEN", "").strip()):
            headers["Authorization"] = f"Bearer {token}"
        try:
            with closing(HTTPConnection(urlsplit(self._url).netloc)) as connection:
                connection.request("POST", f"/commands/{command}", body, headers)
                answer = connection.getresponse()
                text = answer.read().decode(errors="replace")
        except (OSError, HTTPException, ValueError) as error:
            raise SparqlinkError(f"the server at {self._url}, which holds the store, did not answer: {error}") from None
        if answer.status == 200:
            return dict(json.loads(text))
        if answer.status == 401:
            raise SparqlinkError(
                f"the server at {self._url} holds the store: to write, set SPARQLINK_TOKEN to its token"
            )
        if answer.status in (403, 404, 409):
            raise SparqlinkError(f"the server at {self._url} holds the store, and refuses: {text.strip()}")
        raise SparqlinkError(text.strip())


class _Snapshot(Engine):
    """A write to a copy would be lost without a word."""

    def writing(self, changes: Iterable[Change] | None = None, execution: Execution | None = None) -> Any:
        if changes is None or list(changes):
            raise SparqlinkError("this command cannot write through the server that holds the store: stop that first")
        return super().writing([], execution)


def _copy_input(source: "Input", file: Path, folder: Path, place: str) -> "Input":
    """An input that reads a copy of its file, and of its JSON-LD contexts, to the same triples."""
    from sparqlink.formats.notes import Notes
    from sparqlink.formats.options import ReadOptions
    from sparqlink.formats.rdf import RdfFile
    from sparqlink.formats.sources import open_source

    options = dict(source.options)
    content = open_source(file, ReadOptions.from_keywords(options), Notes(str(file), quiet=True))
    if isinstance(content, RdfFile) and content.format not in ("nt", "nq"):
        options["base"] = content.base
    (folder / place).mkdir(parents=True)
    shutil.copyfile(file, folder / place / file.name)
    for number, (address, name) in enumerate(source.options.get("contexts", {}).items()):
        copy = folder / place / f"{file.name}.{number}"
        shutil.copyfile(file.parent / name if (file.parent / name).exists() else name, copy)
        options["contexts"] = options["contexts"] | {address: copy.name}
    return replace(source, file=f"{place}/{file.name}", options=options)
