"""Listings of what jobs have stored: links with their scores, the review queue, decisions, status and history."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
import pyoxigraph as ox

from sparqlink.errors import SparqlinkError
from sparqlink.formats.names import named_node
from sparqlink.jobs.format import CATALOG, Graphs
from sparqlink.jobs.graphs.catalog import job_graphs, known_job
from sparqlink.jobs.graphs.decisions import Decision, awaiting_review, read_decisions
from sparqlink.jobs.graphs.keys import KEY, PAIR, Keys, hexadecimal, joined, key_order, pair_keys, search
from sparqlink.jobs.graphs.provenance import Linkset, RunReport, read_runs
from sparqlink.jobs.graphs.records import Record, count, now, select
from sparqlink.jobs.graphs.spool import Spool, is_iri, parse_scores
from sparqlink.jobs.graphs.stored import Stored
from sparqlink.jobs.scheduling.schedule import Schedule
from sparqlink.jobs.selection.pairs import LINKED, Pairs
from sparqlink.measures.arrays import Floats
from sparqlink.sparql.engine import Engine

_PAIR_IRI = re.compile(rb"<%b([0-9a-f]{32})>" % PAIR.encode())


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


def job_status(store: ox.Store, graph: str) -> Status:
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
        home = Graphs.of(known_job(store, graph)).review
        queue = _ScoreTable(Spool(_select_scores(store, home), engine.path))
        best = queue.keys[np.argsort(-queue.scores, kind="stable")[:limit]]
        records = [Record(store, home, PAIR + key.decode()) for key in hexadecimal(best)]
        suspended = awaiting_review(store, known_job(store, graph))
    found = [Review(*(record.get(f"link:{name}") for name in Review._fields)) for record in records]
    found = [pair for pair in found if pair.source and pair.target]
    found.sort(key=lambda pair: (np.inf if pair.score is None else -pair.score, pair.source, pair.target))
    listed = {frozenset(pair[:2]) for pair in found}
    more = [Review(each.source, each.target, None) for each in suspended if {each.source, each.target} not in listed]
    return (found + more)[:limit]


def decisions(engine: Engine, graph: str, *, suspended: bool = False) -> list[Decision]:
    """Give a job's decisions that are in force, or else those that are `suspended`, newest first."""
    with engine.reading() as store:
        return read_decisions(store, known_job(store, graph), suspended=suspended)[::-1]


def scores(engine: Engine, graph: str) -> Floats:
    """The score of each pair that the query found: links, pairs to review, and pairs that were rejected or beaten."""
    with engine.reading() as store:
        graphs = Graphs.of(known_job(store, graph))
        solutions = select(store, f"SELECT ?v FROM <{graphs.scores}> FROM <{graphs.review}> {{ ?pair link:score ?v }}")
    return np.concatenate([np.empty(0), *(parse_scores(terms) for (terms,) in Spool(solutions, engine.path))])


def scored_links(engine: Engine, graph: str) -> Iterator[ScoredLink]:
    """The triples between two IRIs in any graph, as they are at this call. Any thread may read the iterator."""
    graph = named_node(graph, "the graph").value
    with engine.reading() as store:
        accepted = _accepted(store, graph)
        if (stored := Stored.recall(engine, graph)) and stored.linkset:  # several times as fast as to read the graphs
            return _kept_links(stored.pairs.having(LINKED), stored.linkset.policy.predicate, accepted)
        solutions = select(store, f"SELECT ?s ?p ?o {{ GRAPH <{graph}> {{ ?s ?p ?o }} }}")
        scored = _select_scores(store, Graphs.of(graph).scores)
    return _with_scores(graph, Spool(solutions, engine.path), _ScoreTable(Spool(scored, engine.path)), accepted)


class _ScoreTable:
    """The pairs of a scores or review graph, sorted by key. Their ends are not read: a key stands for them."""

    def __init__(self, rows: Spool) -> None:
        keys, scores = [], [np.empty(0)]
        for names, terms in rows:
            digits = _PAIR_IRI.findall(b"".join(names))
            if len(digits) < len(names):  # someone else has written the graph
                terms = [term for name, term in zip(names, terms, strict=True) if _PAIR_IRI.search(name)]
            keys.append(np.frombuffer(bytes.fromhex(b"".join(digits).decode()), KEY))
            scores.append(parse_scores(terms))
        order = key_order(unsorted := joined(keys))
        self.keys, self.scores = unsorted[order], np.concatenate(scores)[order]

    def lookup(self, keys: Keys) -> Floats:
        """The score of each pair, or NaN for one that is not there."""
        return np.append(self.scores, np.nan)[search(keys, self.keys)]


def _select_scores(store: ox.Store, graph: str) -> ox.QuerySolutions:
    pattern = "?pair link:score ?score"
    if count(store, graph, "link:score") != count(store, graph, "link:source"):
        pattern = f"?pair link:source ?source OPTIONAL {{ {pattern} }}"
    return select(store, f"SELECT ?pair ?score {{ GRAPH <{graph}> {{ {pattern} }} }}")


def _accepted(store: ox.Store, graph: str) -> set[tuple[str, str]]:
    linkset = Linkset.read(store, graph)
    pairs = {(made.source, made.target) for made in read_decisions(store, graph) if made.decision == "accept"}
    return pairs | {pair[::-1] for pair in pairs} if linkset and linkset.policy.symmetric else pairs


def _kept_links(links: Pairs, predicate: str, accepted: set[tuple[str, str]]) -> Iterator[ScoredLink]:
    _, sources, targets = links.ranks()
    links = links.take(np.lexsort((targets, sources)))  # their own order depends on the runs that led to them
    for ends, score in zip(links.ends(), map(float, links.score), strict=True):
        source, target = ends[0].decode(), ends[1].decode()
        yield ScoredLink(source, predicate, target, None if math.isnan(score) else score, (source, target) in accepted)


def _with_scores(graph: str, rows: Spool, table: _ScoreTable, accepted: set[tuple[str, str]]) -> Iterator[ScoredLink]:
    for subjects, predicates, objects in rows:
        ends = zip([term[1:-1] for term in subjects], [term[1:-1] for term in objects], strict=True)
        found = table.lookup(pair_keys(graph, ends)).tolist()
        for subject, predicate, object, score in zip(subjects, predicates, objects, found, strict=True):
            if is_iri(subject) and is_iri(object):
                source, target = subject[1:-1].decode(), object[1:-1].decode()
                known = None if math.isnan(score) else score
                yield ScoredLink(source, predicate[1:-1].decode(), target, known, (source, target) in accepted)
