"""Read a job's results: its links with their scores, its review queue and its decisions."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyoxigraph as ox

from sparqlink.engine import Engine
from sparqlink.errors import SparqlinkError
from sparqlink.formats.names import named_node
from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.catalog import known_job
from sparqlink.jobs.graphs.decisions import Decision, read_decisions
from sparqlink.jobs.graphs.provenance import Linkset
from sparqlink.jobs.graphs.records import Record, select
from sparqlink.jobs.graphs.spool import Rows, is_iri
from sparqlink.jobs.graphs.stored import ScoreTable, select_scores, unbracketed
from sparqlink.jobs.selection.pairs import Scores, pair_iris, pair_keys, parse_scores


class Review(NamedTuple):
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


def review_queue(engine: Engine, graph: str, *, limit: int | None = None) -> list[Review]:
    """The pairs that wait for a decision, best first, and in a fixed order among equals."""
    if limit is not None and limit < 0:
        raise SparqlinkError(f"the limit must be 0 or more, not {limit}")
    with engine.reading() as store:
        home = Graphs.of(known_job(store, graph)).review
        queue = ScoreTable(Rows(select_scores(store, home), engine.path))
        best = queue.keys[np.argsort(-queue.scores, kind="stable")[:limit]]
        records = [Record(store, home, pair) for pair in pair_iris(best)]
    found = [Review(*(record.get(f"link:{name}") for name in Review._fields)) for record in records]
    return sorted(found, key=lambda pair: (np.inf if pair.score is None else -pair.score, pair.source, pair.target))


def decisions(engine: Engine, graph: str) -> list[Decision]:
    """Newest first."""
    with engine.reading() as store:
        return read_decisions(store, known_job(store, graph))[::-1]


def scores(engine: Engine, graph: str) -> Scores:
    """The score of each pair that the query found: links, pairs to review, and pairs that were rejected or beaten."""
    with engine.reading() as store:
        graphs = Graphs.of(known_job(store, graph))
        solutions = select(store, f"SELECT ?v FROM <{graphs.scores}> FROM <{graphs.review}> {{ ?pair link:score ?v }}")
    return np.concatenate([np.empty(0), *(parse_scores(terms) for (terms,) in Rows(solutions, engine.path))])


def scored_links(engine: Engine, graph: str) -> Iterator[ScoredLink]:
    """The triples between two IRIs in any graph, as they are at this call. Any thread may read the iterator."""
    graph = named_node(graph, "the graph").value
    with engine.reading() as store:
        solutions = select(store, f"SELECT ?s ?p ?o {{ GRAPH <{graph}> {{ ?s ?p ?o }} }}")
        scored = select_scores(store, Graphs.of(graph).scores)
        accepted = _accepted(store, graph)
    return _with_scores(graph, Rows(solutions, engine.path), ScoreTable(Rows(scored, engine.path)), accepted)


def _accepted(store: ox.Store, graph: str) -> set[tuple[str, str]]:
    linkset = Linkset.read(store, graph)
    pairs = {(made.source, made.target) for made in read_decisions(store, graph) if made.decision == "accept"}
    return pairs | {pair[::-1] for pair in pairs} if linkset and linkset.policy.symmetric else pairs


def _with_scores(graph: str, rows: Rows, table: ScoreTable, accepted: set[tuple[str, str]]) -> Iterator[ScoredLink]:
    for subjects, predicates, objects in rows:
        found = table.lookup(pair_keys(graph, unbracketed(subjects, objects))).tolist()
        for subject, predicate, object, score in zip(subjects, predicates, objects, found, strict=True):
            if is_iri(subject) and is_iri(object):
                source, target = subject[1:-1].decode(), object[1:-1].decode()
                known = None if math.isnan(score) else score
                yield ScoredLink(source, predicate[1:-1].decode(), target, known, (source, target) in accepted)
