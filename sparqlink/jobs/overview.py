"""Where each job stands, and what its runs did."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import pyoxigraph as ox

from sparqlink.engine import Engine
from sparqlink.jobs.format import CATALOG, Graphs
from sparqlink.jobs.graphs.catalog import job_graphs, known_job
from sparqlink.jobs.graphs.provenance import Linkset, RunReport, read_runs
from sparqlink.jobs.graphs.records import Record, count
from sparqlink.jobs.scheduling.schedule import Schedule


@dataclass(frozen=True)
class Status:
    graph: str
    links: int = 0
    review: int = 0
    decisions: int = 0
    accept: float | None = None
    schedule: str | None = None
    timezone: str | None = None
    last_run: RunReport | None = None
    next_run: datetime | None = None
    """When it is due, which is in the past if no scheduler was there to run it."""
    running: bool = False
    """Known only to a scheduler."""

    def to_json(self) -> dict[str, Any]:
        last_run, next_run = self.last_run and self.last_run.to_json(), self.next_run and self.next_run.isoformat()
        return {**vars(self), "last_run": last_run, "next_run": next_run}


def status(engine: Engine) -> list[Status]:
    """Of each job that has run on this store, by graph."""
    with engine.reading() as store:
        return [job_status(store, graph) for graph in job_graphs(store)]


def history(engine: Engine, graph: str) -> list[RunReport]:
    """Newest first."""
    with engine.reading() as store:
        graph = known_job(store, graph)
        return [RunReport.from_record(graph, run) for run in read_runs(store, graph)]


def job_status(store: ox.Store, graph: str) -> Status:
    entry, linkset, graphs = Record(store, CATALOG, graph), Linkset.read(store, graph), Graphs.of(graph)
    schedule, timezone = entry.get("link:schedule"), entry.get("link:timezone")
    last = next((RunReport.from_record(graph, run) for run in read_runs(store, graph, 1)), None)
    return Status(
        graph,
        links=linkset.links if linkset else 0,
        review=count(store, graphs.review, "link:source"),
        decisions=count(store, graphs.decisions, "link:decision"),
        accept=linkset.policy.accept if linkset else None,
        schedule=schedule,
        timezone=timezone,
        last_run=last,
        next_run=Schedule(schedule, timezone).after_run(last.started, last.ended) if schedule and last else None,
    )
