"""Listings of what jobs have stored: links with their scores, the review queue, decisions, status and history."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from sparqlink.errors import SparqlinkError
from sparqlink.formats.names import named_node
from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.catalog import job_graphs, known_job
from sparqlink.jobs.graphs.decisions import Decision, awaiting_review, read_decisions
from sparqlink.jobs.graphs.provenance import Linkset, RunReport, read_runs
from sparqlink.jobs.graphs.records import Record, count, now
from sparqlink.jobs.results import Results, in_order
from sparqlink.jobs.scheduling.schedule import Schedule
from sparqlink.jobs.selection.pairs import LISTED, REVIEW
from sparqlink.measures.arrays import Floats
from sparqlink.sparql.engine import Engine
from sparqlink.storage.graphs import CATALOG
from sparqlink.storage.store import Store


class Review(NamedTuple):
    """A pair that waits for a decision."""

    source: str
    target: str
    score: float | None


class ScoredLink(NamedTuple):
    source: str
    predicate: str
    target: str
    score: float | None
    decided: bool
    """Whether a person accepted it."""


class Progress(NamedTuple):
    """What a run is doing, and how much of that it has done. `total` is 0 where it is not known."""

    task: str
    done: int
    total: int


@dataclass(frozen=True)
class Status:
    """Where a job stands."""

    graph: str
    links: int = 0
    review: int = 0
    decisions: int = 0
    suspended: int = 0
    """How many of the decisions are not in force."""
    accept: float | None = None
    schedule: str | None = None
    timezone: str | None = None
    last_run: RunReport | None = None
    next_run: datetime | None = None
    """When it is due, which is in the past if no scheduler was there to run it."""
    running: bool = False
    """Known only to a scheduler."""
    progress: Progress | None = None
    """Of the run in progress."""

    @property
    def overdue(self) -> bool:
        """Whether it should have started over a minute ago."""
        return not self.running and self.next_run is not None and self.next_run < now() - timedelta(minutes=1)

    def to_json(self) -> dict[str, Any]:
        last_run, next_run = self.last_run and self.last_run.to_json(), self.next_run and self.next_run.isoformat()
        live = {"progress": self.progress and self.progress._asdict(), "overdue": self.overdue}
        return {**vars(self), "last_run": last_run, "next_run": next_run, **live}


def status(engine: Engine) -> list[Status]:
    """The status of each job that has run on this store, by graph."""
    with engine.reading() as store:
        return [job_status(store, graph) for graph in job_graphs(store)]


def history(engine: Engine, graph: str) -> list[RunReport]:
    """A job's runs, newest first."""
    with engine.reading() as store:
        graph = known_job(store, graph)
        return [RunReport.from_record(graph, run) for run in read_runs(store, graph)]


def job_status(store: Store, graph: str) -> Status:
    entry, linkset, graphs = Record(store, CATALOG, graph), Linkset.read(store, graph), Graphs.of(graph)
    schedule, timezone = entry.get("link:schedule"), entry.get("link:timezone")
    last = next((RunReport.from_record(graph, run) for run in read_runs(store, graph, 1)), None)
    next_run = None
    with suppress(SparqlinkError, OverflowError):  # "on change" has no times
        next_run = Schedule(schedule, timezone).after_run(last.started, last.ended) if schedule and last else None
    return Status(
        graph,
        links=linkset.links if linkset else 0,
        review=count(store, graphs.review, "link:source"),
        decisions=count(store, graphs.decisions, "link:decision"),
        suspended=count(store, graphs.decisions, "link:suspended"),
        accept=linkset.policy.accept if linkset else None,
        schedule=schedule,
        timezone=timezone,
        last_run=last,
        next_run=next_run,
    )


def review_queue(engine: Engine, graph: str, *, limit: int | None = None) -> list[Review]:
    """The pairs that wait for a decision, best first, and in a fixed order among equals.

    Last come those whose decision is suspended because other records have taken over their ids.
    """
    if limit is not None and limit < 0:
        raise SparqlinkError(f"the limit must be 0 or more, not {limit}")
    with engine.reading() as store:
        results = Results.of_job(engine, graph)
        queue, suspended = results.pairs.having(REVIEW), awaiting_review(store, results.graph)
    queue = in_order(queue, np.nan_to_num(-queue.score, nan=np.inf), limit)
    found = [Review(*ends, score) for ends, score in zip(queue.iris(), _or_none(queue.score), strict=True)]
    listed = {frozenset(pair[:2]) for pair in found}
    more = [Review(each.source, each.target, None) for each in suspended if {each.source, each.target} not in listed]
    return (found + more)[:limit]


def decisions(engine: Engine, graph: str, *, suspended: bool = False) -> list[Decision]:
    """Give a job's decisions that are in force, or else those that are `suspended`, newest first."""
    with engine.reading() as store:
        return read_decisions(store, known_job(store, graph), suspended=suspended)[::-1]


def scores(engine: Engine, graph: str) -> Floats:
    """The score of each pair that the query found: links, pairs to review, and pairs that were rejected or beaten."""
    with engine.reading():
        found = Results.of_job(engine, graph).pairs.having(LISTED | REVIEW).score
    return np.sort(found[~np.isnan(found)])


def scored_links(engine: Engine, graph: str) -> Iterator[ScoredLink]:
    """Give the triples between two IRIs in any graph as they are at this call, by predicate and then by their IRIs."""
    with engine.reading():
        results = Results(engine, named_node(graph, "the graph").value)
        parts = [(predicate, in_order(links)) for predicate, links in results.links_by_predicate()]
        accepted = [results.are_accepted(links).tolist() for _, links in parts]
    return (
        ScoredLink(source.decode(), predicate, target.decode(), score, decided)
        for (predicate, links), own in zip(parts, accepted, strict=True)
        for (source, target), score, decided in zip(links.ends(), _or_none(links.score), own, strict=True)
    )


def _or_none(scores: Floats) -> list[float | None]:
    return [None if math.isnan(score) else score for score in scores.tolist()]
