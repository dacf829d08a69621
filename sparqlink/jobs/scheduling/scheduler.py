"""Run jobs when they are due, one at a time, on a thread of its own."""

import logging
import threading
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Self

from sparqlink.engine import Engine
from sparqlink.errors import SparqlinkError, StoppedError
from sparqlink.jobs.format import check_format
from sparqlink.jobs.graphs.provenance import Linkset, RunReport
from sparqlink.jobs.graphs.records import now
from sparqlink.jobs.job import Job
from sparqlink.jobs.overview import Status, job_status
from sparqlink.jobs.run import failure_report, materialize
from sparqlink.jobs.scheduling.order import in_order, reads
from sparqlink.jobs.selection.policy import Policy

log = logging.getLogger("sparqlink.jobs")

FIRST_RETRY = timedelta(seconds=15)
LAST_RETRY = timedelta(hours=1)
_LOOK_AT_CLOCK = 10.0
"""Seconds: a wait does not notice that the clock was set, or that the machine slept."""


@dataclass
class _Entry:
    job: Job
    due: datetime | None = None
    force: bool = False
    running: bool = False
    failures: int = 0
    failure: RunReport | None = None
    """The last run if it failed, which a full disk keeps out of the store."""


class Scheduler:
    """A job without a schedule runs at the start, on request, and when a job whose graph it reads has run."""

    def __init__(self, engine: Engine, jobs: Iterable[Job]) -> None:
        self._engine = engine
        self._entries = {job.graph: _Entry(job) for job in in_order(jobs)}
        self._changed = threading.Condition()
        self._stop = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        if self._thread is not None:
            raise SparqlinkError("the scheduler has already been started")
        check_format(self._engine)
        for entry in self._entries.values():
            entry.due = entry.due or self._first_due(entry.job)
        self._stop.clear()
        self._thread = threading.Thread(target=self._work, name="sparqlink-scheduler", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """Cancel the run in progress, unless it is already writing, and wait for it to end."""
        with self._changed:
            self._stop.set()
            self._changed.notify_all()
        if self._thread is not None:
            self._thread.join()
            self._thread = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def run_now(self, graph: str, *, force: bool = False) -> None:
        """Make a job due, and return at once. If it is running, it runs once more afterwards."""
        if graph not in self._entries:
            raise SparqlinkError(f"the scheduler has no job for the graph <{graph}>")
        with self._changed:
            entry = self._entries[graph]
            entry.due, entry.force = now(), entry.force or force
            self._changed.notify_all()

    def wait(self, timeout: float | None = None) -> bool:
        """Until no job is running or due. False if the time ran out first."""
        with self._changed:
            entries = self._entries.values()
            return self._changed.wait_for(lambda: not any(each.running or _is_due(each) for each in entries), timeout)

    def status(self) -> list[Status]:
        """Of this scheduler's jobs, in the order in which they run."""
        with self._changed:
            entries = [replace(entry) for entry in self._entries.values()]
        with self._engine.reading() as store:
            return [_live(job_status(store, entry.job.graph), entry) for entry in entries]

    def _first_due(self, job: Job) -> datetime:
        """Now, unless the last run was a good one of this same rule. All the times missed make one run."""
        with self._engine.reading() as store:
            last, linkset = job_status(store, job.graph).last_run, Linkset.read(store, job.graph)
        rule: tuple[str, Policy] | None = (linkset.run.get("link:query"), linkset.policy) if linkset else None
        if job.timetable is None or last is None or last.error is not None or rule != (job.query, job.policy):
            return now()
        return job.timetable.after_run(last.started, last.ended)

    def _work(self) -> None:
        """In rounds, so that a job that is always due cannot keep the others waiting."""
        while not self._stop.is_set():
            for entry in self._entries.values():
                if _is_due(entry) and not self._stop.is_set():
                    self._run(entry)
            with self._changed:
                waits = [(entry.due - now()).total_seconds() for entry in self._entries.values() if entry.due]
                if not self._stop.is_set():
                    self._changed.wait(max(min([_LOOK_AT_CLOCK, *waits]), 0))

    def _run(self, entry: _Entry) -> None:
        with self._changed:
            force, started = entry.force, now()
            entry.due, entry.force, entry.running = None, False, True
        report = self._attempt(entry.job, force, started)
        with self._changed:
            entry.running = False
            if report is None:
                entry.due = started
            else:
                self._plan_after(entry, report)
            self._changed.notify_all()

    def _attempt(self, job: Job, force: bool, started: datetime) -> RunReport | None:
        """None if the run was stopped."""
        try:
            report = materialize(self._engine, job, self._engine.execution(stop=self._stop), force=force)
        except BaseException as error:  # a panic in Oxigraph is no Exception
            if isinstance(error, StoppedError) and self._stop.is_set():
                log.info("%s: stopped; the links are as they were", job.graph)
                return None
            log.error("%s: failed: %s", job.graph, error, exc_info=not isinstance(error, SparqlinkError))
            return failure_report(self._engine, job.graph, started, error)
        for warning in () if report.skipped else report.warnings:
            log.warning("%s: %s", job.graph, warning)
        return report

    def _plan_after(self, entry: _Entry, report: RunReport) -> None:
        times = [entry.due] if entry.due else []  # it was asked for while it ran
        if timetable := entry.job.timetable:
            times.append(timetable.after_run(report.started, report.ended))
        if report.error is None:
            entry.failures, entry.failure = 0, None
        else:
            times.append(report.ended + min(FIRST_RETRY * 2 ** min(entry.failures, 20), LAST_RETRY))
            entry.failures, entry.failure = entry.failures + 1, report
        entry.due = min(times, default=None)
        for other in self._entries.values():
            if report.outcome == "completed" and other.job.schedule is None and reads(other.job, entry.job):
                other.due = report.ended


def _is_due(entry: _Entry) -> bool:
    return entry.due is not None and entry.due <= now()


def _live(stored: Status, entry: _Entry) -> Status:
    last = stored.last_run
    if entry.failure and (last is None or last.ended < entry.failure.started):
        last = entry.failure
    job = entry.job
    declared = replace(stored, accept=job.accept, schedule=job.schedule, timezone=job.timezone)
    return replace(declared, last_run=last, next_run=entry.due, running=entry.running)
