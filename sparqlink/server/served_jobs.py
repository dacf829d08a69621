"""The jobs that a server runs: those of its command line, and those saved in its store's directory."""

import logging
import re
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from hashlib import sha256
from pathlib import Path

from sparqlink.errors import SparqlinkError
from sparqlink.execution import Execution
from sparqlink.formats.atomic import replace_atomically
from sparqlink.formats.decoding import read_text
from sparqlink.formats.names import named_node
from sparqlink.jobs.graphs.catalog import check_claim, in_order, job_graphs
from sparqlink.jobs.inputs.declaration import Copy, Input
from sparqlink.jobs.job import Job
from sparqlink.jobs.retiring import retire
from sparqlink.jobs.scheduling.scheduler import Scheduler
from sparqlink.server.confinement import confined_job
from sparqlink.server.failures import RequestError
from sparqlink.server.files import UploadedFiles, names_read
from sparqlink.server.isolation.engine import ServedEngine
from sparqlink.server.settings import Settings

log = logging.getLogger("sparqlink.jobs")


class ServedJobs(Mapping[str, Job]):
    """Each job by its graph. The scheduler and the job files are changed together, and only here."""

    def __init__(self, engine: ServedEngine, given: Iterable[Job | Path], folder: Path, settings: Settings) -> None:
        self._engine, self.folder, self._settings = engine, folder, settings
        self.files = UploadedFiles(engine, folder, settings.max_body)
        jobs = [(each, each if isinstance(each, Job) else Job.from_file(each)) for each in given]
        self.scheduler = Scheduler(engine, [job for _, job in jobs])
        self._jobs = {job.graph: job for _, job in jobs}
        """Replaced and never changed, so that readers need no lock."""
        self._graphs = {file: job.graph for file, job in jobs if isinstance(file, Path)}
        self._given = list(self._graphs)
        self._saved_job = lru_cache(1000)(self._parse_saved)
        """The files are read before each run, and a text is parsed only once."""
        self.problems: dict[str, str] = {}
        """By file: why what it holds now is not used."""
        self._lock = threading.RLock()

    def start(self) -> None:
        """Take up the saved jobs, and start the scheduler, which has the files read again before each run."""
        self.reload()
        self.scheduler.before_run = self.reload
        self.scheduler.start()

    def __getitem__(self, graph: str) -> Job:
        return self._jobs[graph]

    def __iter__(self) -> Iterator[str]:
        return iter(self._jobs)

    def __len__(self) -> int:
        return len(self._jobs)

    def file(self, graph: str) -> Path | None:
        return next((file for file, its in list(self._graphs.items()) if its == graph), None)

    def text(self, graph: str) -> str | None:
        """The file of a saved job. Those of the command line may name what clients should not see."""
        file = self._saved_file(graph)
        return read_text(file) if file else None

    def is_given(self, graph: str) -> bool:
        """Whether a job is from the command line."""
        return graph in self and self._saved_file(graph) is None

    def reload(self) -> set[str]:
        """Take up the files that have been edited, added or removed. Gives the jobs that changed, which now run."""
        with self._lock:
            before = self._jobs
            given = {file.resolve() for file in self._given}
            saved = [file for file in sorted(self.folder.glob("[!.]*.toml")) if file.resolve() not in given]
            for file in {*self._graphs, *map(Path, self.problems)} - {*self._given, *saved}:
                log.info("%s is gone, so its job runs no more", file)
                self._forget(file)
            edited = {}
            for file in (*self._given, *saved):
                try:
                    job = self._read(file)
                    if job != before.get(self._graphs.get(file, "")) or str(file) in self.problems:
                        edited[file] = job
                except SparqlinkError as error:
                    self._report(file, error)
            try:
                self._adopt(edited)  # together, as jobs that share an input must change it together
            except SparqlinkError:
                for file, job in edited.items():
                    try:
                        self._adopt({file: job})
                    except SparqlinkError as error:
                        self._report(file, error)
            return {graph for graph, job in self._jobs.items() if before.get(graph) != job}

    def as_written(self, graph: str) -> Job | None:
        """A job as its file has it now, which the scheduler may not have read yet."""
        if file := self.file(graph):
            with suppress(SparqlinkError):
                if (job := self._read(file)).graph == graph:
                    return job
        return self.get(graph)

    def follow_up(self, job: Job, *, changed: bool) -> None:
        """After a good run that was not the scheduler's: have it run the jobs that wait on that one, or its retry."""
        with self._lock:
            due = {graph for graph, other in self.items() if changed and other.schedule is None and other.follows(job)}
            for graph in (due | {job.graph}.intersection(self.scheduler.troubles())) - self.reload():
                if graph in self:
                    self.scheduler.run_now(graph)

    def check_beside(self, job: Job) -> None:
        """Raise if a job clashes with those for other graphs."""
        in_order([*(other for other in self._jobs.values() if other.graph != job.graph), job])

    def parse(
        self, text: str, execution: Execution, folder: Path | None = None, copies: Sequence[Copy | None] | None = None
    ) -> Job:
        """Make a job of a text that a client has sent. Its constants can take as much time and memory as a query."""
        return self._engine.apart(partial(confined_job, text, folder or self.folder, self._settings, copies), execution)

    def save(
        self, text: str, execution: Execution, *, replace: bool = False, run: bool = True, seen: str | None = None
    ) -> Job:
        """Check the text of a job file, keep it in the store's directory, and schedule it.

        A new or changed job runs at once, and with `run` one that is as it was, or runs on request, does too.
        With `seen`, the text replaces only a file that still holds that.
        """
        with self._lock:
            job = self.parse(text, execution)
            if self.is_given(job.graph):
                raise RequestError(409, f"the job <{job.graph}> was given to `sparqlink serve`: edit its own file")
            if seen is not None and seen != self.text(job.graph):
                raise RequestError(409, "the job has been changed or retired since you opened it, so nothing was saved")
            with self._engine.reading(execution) as store:
                if not replace and (job.graph in self or job.graph in job_graphs(store)):
                    raise RequestError(409, f"there is a job for <{job.graph}>: replace it, or choose another graph")
                check_claim(store, job)
            self.check_beside(job)
            for source in job.input:
                for name in names_read(source)[:1]:
                    self.files.read(self.files.upload(name, source.options), source.graph, execution)
            file = self.file(job.graph) or self._file_for(job.graph)
            self.folder.mkdir(exist_ok=True)
            with replace_atomically(file) as output:
                output.write(text.encode())
            unchanged = self.get(job.graph) == job
            self._adopt({file: job})
            if run and (unchanged or job.on_request):
                self.scheduler.run_now(job.graph)
            return job

    def retire(self, graph: str, *, keep_decisions: bool = True) -> int:
        """Stop running a job, remove its graphs and its saved file, and give the number of its decisions."""
        with self._lock:
            graph = named_node(graph, "the link graph").value
            file = self.file(graph) or self._file_for(graph)
            known = graph in self or file.exists()
            if file in self._given:
                self._given.remove(file)
            else:
                file.unlink(missing_ok=True)
            self._forget(file)
            self._drop(graph)
            with self._engine.reading() as store:
                if known and graph not in job_graphs(store):  # it has never run
                    return 0
            return retire(self._engine, graph, keep_decisions=keep_decisions)

    def readers(self, name: str) -> dict[str, list[Input]]:
        """The saved jobs that read an uploaded file, each with the inputs that do."""
        saved = {graph: job for graph, job in self._jobs.items() if self._saved_file(graph)}
        found = {graph: [each for each in job.input if name in names_read(each)] for graph, job in saved.items()}
        return {graph: inputs for graph, inputs in found.items() if inputs}

    def save_file(self, name: str, content: bytes, execution: Execution) -> None:
        """Add or replace an uploaded file, and run the jobs that read it."""
        with self._lock:
            readers = self.readers(name)
            self.files.save(name, content, [each for inputs in readers.values() for each in inputs], execution)
            for graph in readers:
                self.scheduler.run_now(graph)

    def remove_file(self, name: str) -> None:
        with self._lock:
            if readers := self.readers(name):
                raise RequestError(409, f"the job <{min(readers)}> reads {name}: edit or retire that job first")
            self.files.path(name).unlink()

    def _read(self, file: Path) -> Job:
        if file in self._given:
            return Job.from_file(file)
        if file.is_symlink():
            raise SparqlinkError("a saved job may not be a symbolic link: give its file to `sparqlink serve`")
        return self._saved_job(read_text(file))

    def _parse_saved(self, text: str) -> Job:
        job = self.parse(text, self._engine.execution(deadline=time.monotonic() + self._settings.timeout))
        for source in job.input:
            names_read(source)
        return job

    def _adopt(self, jobs: dict[Path, Job]) -> None:
        """Put jobs in place of those that their files held. If they clash with others, nothing changes."""
        if not jobs:
            return
        former = {self._graphs[file] for file in jobs if file in self._graphs}
        wanted = in_order([*(job for graph, job in self._jobs.items() if graph not in former), *jobs.values()])
        changed = {file: job for file, job in jobs.items() if self._jobs.get(job.graph) != job}
        if changed:
            self.scheduler.set_jobs(wanted)
        self._jobs = {job.graph: job for job in wanted}
        self._graphs = self._graphs | {file: job.graph for file, job in jobs.items()}
        self.problems = {name: problem for name, problem in self.problems.items() if Path(name) not in jobs}
        for file, job in changed.items():
            log.info("%s: read from %s", job.graph, file)

    def _report(self, file: Path, error: SparqlinkError) -> None:
        problem = str(error).removeprefix(f"{file}: ")
        if self.problems.get(str(file)) != problem:
            outcome = "the last good job stays" if file in self._graphs else "it is not run"
            log.error("%s cannot be used, so %s: %s", file, outcome, problem)
        self.problems = self.problems | {str(file): problem}

    def _forget(self, file: Path) -> None:
        self.problems = {name: problem for name, problem in self.problems.items() if name != str(file)}
        if graph := self._graphs.pop(file, None):
            self._drop(graph)

    def _drop(self, graph: str) -> None:
        if graph in self:
            self._jobs = {other: job for other, job in self._jobs.items() if other != graph}
            self.scheduler.set_jobs(self._jobs.values())

    def _saved_file(self, graph: str) -> Path | None:
        file = self.file(graph)
        return None if file in self._given else file

    def _file_for(self, graph: str) -> Path:
        words = re.sub(r"[^a-z0-9]+", "-", graph.lower())[-60:].strip("-")
        file = self.folder / f"{words}-{sha256(graph.encode()).hexdigest()[:8]}.toml"
        while file in self._graphs:  # someone has edited it into the job for another graph
            file = file.with_stem(f"{file.stem}-")
        return file
