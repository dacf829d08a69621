"""Run jobs when they are due, one at a time, on a thread of its own."""

import logging
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Self

from sparqlink.errors import SparqlinkError, StoppedError
from sparqlink.jobs.format import check_format
from sparqlink.jobs.graphs.catalog import in_order
from sparqlink.jobs.graphs.provenance import Linkset, RunReport
from sparqlink.jobs.graphs.records import now
from sparqlink.jobs.job import Job
from sparqlink.jobs.listings import Progress, Status, job_status
from sparqlink.jobs.run import failure_report, materialize
from sparqlink.jobs.scheduling.triggers import Triggers
from sparqlink.jobs.selection.policy import Policy
from sparqlink.sparql.engine import Engine
from sparqlink.storage.changes import Change
from sparqlink.storage.interrupts import drop_results

log = logging.getLogger("sparqlink.jobs")

FIRST_RETRY = timedelta(seconds=15)
LAST_RETRY = timedelta(hours=1)
_LOOK_AT_CLOCK = 10.0
"""Seconds: a wait does not notice that the clock was set, or that the machine slept."""
_LOOK_AT_FILES = 0.2
_FLUSH_EVERY = 10.0


@dataclass
class _Entry:
    """A job in a scheduler."""

    job: Job
    triggers: Triggers | None
    """Of a job that runs on change."""
    due: datetime | None = None
    """By its schedule, on request, or to try again. Such a run reads all of its inputs."""
    force: bool = False
    running: bool = False
    started: datetime | None = None
    cancelled: threading.Event = field(default_factory=threading.Event)
    progress: Progress | None = None
    failures: int = 0
    failure: RunReport | None = None
    """The last run if it failed, which a full disk keeps out of the store."""
    warnings: set[str] = field(default_factory=set)
    """Those of the last run, which are not logged again."""

    @classmethod
    def of(cls, job: Job) -> Self:
        return cls(job, Triggers(job) if job.on_change else None)

    def wait(self) -> float | None:
        """The seconds until it should run, if that is known."""
        waits = [(self.due - now()).total_seconds()] if self.due else []
        if self.triggers:
            waits = [max(wait, self.triggers.unready()) for wait in waits] + self.triggers.waits()
        return min(waits, default=None)

    @property
    def is_busy(self) -> bool:
        """Whether it is running, due, or soon will be because of a change."""
        is_due = self.due is not None and self.due <= now()
        return self.running or is_due or bool(self.triggers and self.triggers.waits())


class Scheduler:
    """Runs jobs by their schedules, and on request.

    A job without a schedule runs at the start, and when a job whose graph it reads has run.
    """

    def __init__(self, engine: Engine, jobs: Iterable[Job]) -> None:
        self._engine = engine
        self._entries = {job.graph: _Entry.of(job) for job in in_order(jobs)}
        """It is replaced, never changed, so that any thread may go through it."""
        self._changed = threading.Condition()
        self._stop = threading.Event()
        self._thread: threading.Thread | None = None
        self._flushed = time.monotonic()
        self.before_run: Callable[[], object] | None = None
        """Called on the scheduler's thread when a job is due. It may call `set_jobs`."""

    def start(self) -> None:
        if self._thread is not None:
            raise SparqlinkError("the scheduler has already been started")
        check_format(self._engine)
        for entry in self._entries.values():
            entry.due = entry.due or self._first_due(entry.job)
        self._stop.clear()
        self._engine.changes.listeners.append(self._note_write)
        self._thread = threading.Thread(target=self._work, name="sparqlink-scheduler", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """Cancel the run in progress, unless it is already writing, and wait for it to end."""
        with self._changed:
            self._stop.set()
            for entry in self._entries.values():
                entry.cancelled.set()
            self._changed.notify_all()
        if self._thread is not None:
            self._thread.join()
            self._thread = None
            self._engine.changes.listeners.remove(self._note_write)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def run_now(self, graph: str, *, force: bool = False) -> None:
        """Make a job due, and return at once. If it is running, it runs once more afterwards."""
        with self._changed:
            entry = self._entry(graph)
            entry.due, entry.force = now(), entry.force or force
            self._changed.notify_all()

    def cancel(self, graph: str) -> bool:
        """End a job's run at its next step, unless it is already writing, and return at once. False if none runs."""
        with self._changed:
            (entry := self._entry(graph)).cancelled.set()
            return entry.running

    @property
    def jobs(self) -> list[Job]:
        """In the order in which they run."""
        return [entry.job for entry in self._entries.values()]

    def set_jobs(self, jobs: Iterable[Job]) -> None:
        """Run these jobs from now on. Jobs that clash are refused, and then nothing changes.

        A job that is as it was goes on undisturbed. A run of one that is changed or left out is cancelled, and has
        ended when this returns. A changed job is due at once, and a new one as it would be at the start.
        """
        entries = [_Entry.of(job) for job in in_order(jobs)]
        for entry in entries:
            is_changed = entry.job.graph in self._entries and not entry.job.on_request
            entry.due = now() if is_changed else self._first_due(entry.job)
        with self._changed:
            leaving = dict(self._entries)
            for at, new in enumerate(entries):
                old = leaving.get(new.job.graph)
                if old and (old.job, old.job.folder) == (new.job, new.job.folder) and _same_frames(old.job, new.job):
                    entries[at] = leaving.pop(new.job.graph)
            self._entries = {entry.job.graph: entry for entry in entries}
            for entry in leaving.values():
                entry.cancelled.set()
            self._changed.notify_all()
            self._changed.wait_for(lambda: not any(entry.running for entry in leaving.values()))

    def wait(self, timeout: float | None = None) -> bool:
        """Wait until no job is running, due, or about to run on a change. False if the time ran out first."""
        with self._changed:
            return self._changed.wait_for(lambda: not any(each.is_busy for each in self._entries.values()), timeout)

    def status(self) -> list[Status]:
        """The status of this scheduler's jobs, in the order in which they run."""
        with self._changed:
            entries = [replace(entry, due=_next_run(entry)) for entry in self._entries.values()]
        with self._engine.reading() as store:
            return [_live(job_status(store, entry.job.graph), entry) for entry in entries]

    def troubles(self) -> dict[str, str]:
        """The jobs that are "failing", or "overdue": also by a run that lasts past the next. It waits for no store."""
        with self._changed:
            entries = self._entries.items()
            overdue = {graph: "overdue" for graph, entry in entries if _is_overdue(entry)}
            return overdue | {graph: "failing" for graph, entry in entries if entry.failure}

    def _entry(self, graph: str) -> _Entry:
        if graph not in self._entries:
            raise SparqlinkError(f"the scheduler has no job for the graph <{graph}>")
        return self._entries[graph]

    def _first_due(self, job: Job) -> datetime | None:
        """Now, unless the last run was a good one of this same rule. All the times missed make one run."""
        if job.on_request:
            return None
        with self._engine.reading() as store:
            last, linkset = job_status(store, job.graph).last_run, Linkset.read(store, job.graph)
        rule: tuple[str, Policy] | None = (linkset.run.get("link:query"), linkset.policy) if linkset else None
        if job.timetable is None or last is None or last.error is not None or rule != (job.query, job.policy):
            return now()
        return job.timetable.after_run(last.started, last.ended)

    def _work(self) -> None:
        """Run jobs in rounds, so that a job that is always due cannot keep the others waiting."""
        while not self._stop.is_set():
            for entry in self._entries.values():
                self._run_if_due(entry)
            with self._changed:
                self._changed.notify_all()  # a file may be as it was again
                waits = [wait for entry in self._entries.values() if (wait := entry.wait()) is not None]
                waits += [_LOOK_AT_FILES for entry in self._entries.values() if entry.triggers and entry.job.input]
                if not self._stop.is_set():
                    self._changed.wait(max(min([_LOOK_AT_CLOCK, *waits]), 0))

    def _note_write(self, changes: list[Change]) -> None:
        """The change log calls this on the writer's thread. What a job's own run writes does not start another."""
        with self._changed:
            own = threading.current_thread() is self._thread
            for entry in self._entries.values():
                if entry.triggers and not (own and entry.running) and entry.triggers.note_write(changes):
                    self._changed.notify_all()

    def _run_if_due(self, entry: _Entry) -> None:
        if self.before_run:
            with self._changed:
                wait = entry.wait()
            if wait is not None and wait <= 0:
                self.before_run()
        with self._changed:
            is_current = self._entries.get(entry.job.graph) is entry and not self._stop.is_set()
            if not is_current or (wait := entry.wait()) is None or wait > 0:
                return
            started, force = now(), False
            if is_due := entry.due is not None and entry.due <= started:
                force, entry.due, entry.force = entry.force, None, False
            inputs = entry.triggers.start_run(all_inputs=is_due) if entry.triggers else None
            entry.running, entry.started = True, started
            entry.cancelled.clear()
        report = self._attempt(entry, force, inputs, started)
        with self._changed:
            entry.running, entry.progress = False, None
            if report is not None:
                self._plan_after(entry, report)
            elif self._stop.is_set():
                entry.due = started
            elif entry.job.timetable:
                entry.due = entry.due or entry.job.timetable.after_run(started, now())
            self._changed.notify_all()

    def _attempt(self, entry: _Entry, force: bool, inputs: set[str] | None, started: datetime) -> RunReport | None:
        """The report of a run, or None if it was stopped."""
        job, execution = entry.job, self._engine.execution(stop=entry.cancelled)
        execution.progress = lambda *progress: setattr(entry, "progress", Progress(*progress))
        try:
            report = materialize(self._engine, job, execution, force=force, inputs=inputs)
        except BaseException as error:  # a panic in Oxigraph is no Exception
            if isinstance(error, StoppedError) and entry.cancelled.is_set():
                log.info("%s: stopped; the links are as they were", job.graph)
                return None
            log.error("%s: failed: %s", job.graph, error, exc_info=not isinstance(error, SparqlinkError))
            drop_results(error)
            return failure_report(self._engine, job.graph, started, error)
        for warning in () if report.skipped else report.warnings:
            if not (report.incremental and warning in entry.warnings):
                log.warning("%s: %s", job.graph, warning)
        entry.warnings = set(report.warnings)
        if not report.skipped:
            self._flush_if_due()
        return report

    def _flush_if_due(self) -> None:
        """RocksDB holds all versions of what a stream of runs writes in memory, until its large buffers are full."""
        if time.monotonic() - self._flushed > _FLUSH_EVERY:
            with suppress(SparqlinkError, OSError), self._engine.reading() as store:
                store.flush()
            self._flushed = time.monotonic()

    def _plan_after(self, entry: _Entry, report: RunReport) -> None:
        times = [entry.due] if entry.due else []  # it was asked for while it ran
        if timetable := entry.job.timetable:
            times.append(timetable.after_run(report.started, report.ended))
        if report.error is None:
            entry.failures, entry.failure = 0, None
            if entry.triggers:
                entry.triggers.note_success()
        else:
            times.append(report.ended + min(FIRST_RETRY * 2 ** min(entry.failures, 20), LAST_RETRY))
            entry.failures, entry.failure = entry.failures + 1, report
        entry.due = min(times, default=None)
        for other in self._entries.values():
            if report.outcome == "completed" and other.job.schedule is None and other.job.follows(entry.job):
                other.due = report.ended


def _same_frames(job: Job, other: Job) -> bool:
    return all(one.frame is another.frame for one, another in zip(job.input, other.input, strict=True))


def _next_run(entry: _Entry) -> datetime | None:
    waits = entry.triggers.waits() if entry.triggers else []
    return min(filter(None, [entry.due, *(now() + timedelta(seconds=wait) for wait in waits)]), default=None)


def _is_overdue(entry: _Entry) -> bool:
    timetable, due = entry.job.timetable, _next_run(entry)
    if entry.running:
        due = timetable.after(entry.started) if timetable and entry.started else None
    return Status(entry.job.graph, next_run=due).overdue


def _live(stored: Status, entry: _Entry) -> Status:
    last = stored.last_run
    if entry.failure and (last is None or last.ended < entry.failure.started):
        last = entry.failure
    job = entry.job
    declared = replace(stored, accept=job.accept, schedule=job.schedule, timezone=job.timezone)
    return replace(declared, last_run=last, next_run=entry.due, running=entry.running, progress=entry.progress)
