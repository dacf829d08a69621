"""The Review page: a job's pairs by name, and their rivals."""

import math
from collections.abc import Collection, Sequence
from itertools import groupby, islice
from typing import Any

import numpy as np
import pyoxigraph as ox
from starlette.responses import JSONResponse, Response

from sparqlink.execution import Execution
from sparqlink.jobs import listings
from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.catalog import known_job, not_run
from sparqlink.jobs.graphs.decisions import Decision
from sparqlink.jobs.graphs.provenance import Linkset
from sparqlink.jobs.graphs.records import LONG_AGO, Record, count, subjects
from sparqlink.jobs.results import Results
from sparqlink.jobs.selection.pairs import Pairs
from sparqlink.server.calls import Call, named_node
from sparqlink.server.failures import RequestError
from sparqlink.server.workbench.notes import JsonFolder
from sparqlink.server.workbench.resources import Resources
from sparqlink.sparql.engine import Engine
from sparqlink.sparql.outline import outline
from sparqlink.storage.store import Store

MOST_LISTED = 5000
MOST_RIVALS = 8
LATEST_DECISIONS = 5
_MOST_FOUND = 20_000
"""Resources that one search considers."""
Ends = tuple[str, str]


class JobResults:
    """What the store holds of one job that has run, pair by pair."""

    def __init__(self, engine: Engine, store: Store, graph: str) -> None:
        self.store, self.resources = store, Resources(engine)
        self.graphs = Graphs.of(known_job(store, graph))
        if (linkset := Linkset.read(store, self.graphs.links)) is None:
            raise RequestError(409, str(not_run(graph)))
        self.linkset, self.policy = linkset, linkset.policy

    @property
    def data_graphs(self) -> Collection[str] | None:
        """Those that its query reads, or None if it may read any."""
        return outline(self.linkset.run.get("link:query", "ASK {}")).graphs

    def search(self, text: str, execution: Execution) -> set[str] | None:
        """Find resources among the job's data. For no text it gives None, which stands for all."""
        return set(self.resources.search(text, self.data_graphs, _MOST_FOUND, execution)) if text.strip() else None

    def describe(self, source: str, target: str) -> dict[str, Any]:
        """Give a pair's state: accepted, rejected, suspended, review, linked or unlinked. `time` is its decision's."""
        ways = [(source, target), (target, source)][: 1 + self.policy.symmetric]
        homes = self.graphs.decisions, self.graphs.review, self.graphs.scores
        decided, waiting, listed = (self._either_way(home, source, target) for home in homes)
        if decided:
            state = "suspended" if decided.get("link:suspended") else f"{decided.get('link:decision')}ed"
        else:
            state = "review" if waiting else "linked" if any(self._links(*way) for way in ways) else "unlinked"
        scored = waiting or listed
        ends = {"source": self.resources.named(source), "target": self.resources.named(target)}
        return {**ends, "score": scored and scored.get("link:score"), "state": state, "time": _time(decided)}

    def decision(self, source: str, target: str) -> tuple[str | None, str | None]:
        """Give the decision in force on a pair, and the time of its last one, which serves as its version."""
        record = self._either_way(self.graphs.decisions, source, target)
        return record.get("link:decision") if record and not record.get("link:suspended") else None, _time(record)

    def pairs_at(self, iri: str) -> list[Ends]:
        """Those that were found or decided with this resource at either end, best first."""
        scores = dict.fromkeys([*self._links(iri, None), *self._links(None, iri)], math.inf)
        for home in (self.graphs.decisions, self.graphs.review, self.graphs.scores):
            for end in ("link:source", "link:target"):
                for node in subjects(self.store, home, end, ox.NamedNode(iri))[:MOST_LISTED]:
                    record = Record(self.store, home, node)
                    scores[record.get("link:source"), record.get("link:target")] = record.get("link:score", math.inf)
        ranked = sorted((ends for ends in scores if all(ends)), key=lambda ends: (-scores[ends], ends))
        return list({self.key(ends): ends for ends in ranked}.values())

    def key(self, ends: Ends) -> Ends:
        """The same for a pair and its mirror image, where those are one link."""
        return (min(ends), max(ends)) if self.policy.symmetric else ends

    def _either_way(self, home: str, source: str, target: str) -> Record | None:
        record = self._record(home, source, target)
        return record or (self._record(home, target, source) if self.policy.symmetric else None)

    def _record(self, home: str, source: str, target: str) -> Record | None:
        first = subjects(self.store, home, "link:source", ox.NamedNode(source))
        both = set(first).intersection(subjects(self.store, home, "link:target", ox.NamedNode(target)) if first else ())
        records = (Record(self.store, home, each) for each in sorted(both))
        return min(records, key=lambda record: bool(record.get("link:suspended")), default=None)

    def _links(self, source: str | None, target: str | None) -> list[Ends]:
        subject, object = (None if end is None else ox.NamedNode(end) for end in (source, target))
        predicate, graph = ox.NamedNode(self.policy.predicate), ox.NamedNode(self.graphs.links)
        quads: Any = islice(self.store.quads_for_pattern(subject, predicate, object, graph), MOST_LISTED)
        return [(quad.subject.value, quad.object.value) for quad in quads]


def pairs(call: Call) -> Response:
    """Give the first pairs of a list: `review` best first, `links` weakest first, or `decided` or `suspended`."""
    graph, view, limit = call.parameter("graph"), call.parameter("view"), call.count("limit", 100, MOST_LISTED)
    search = call.parameter("search").strip() if "search" in call.parameters else ""
    with call.engine.reading(call.execution) as store:
        results, made = JobResults(call.engine, store, graph), listings.decisions(call.engine, graph)
        suspended = listings.decisions(call.engine, graph, suspended=True)
        sizes = {
            "review": count(store, results.graphs.review, "link:source"),
            "links": results.linkset.links,
            "decided": len(made),
            "suspended": len(suspended),
        }
        if view not in sizes:
            raise RequestError(400, f"`view` must be one of {', '.join(sizes)}")
        found = results.search(search, call.execution)
        if view == "links":
            first, total = _weakest_links(Results.of_job(call.engine, graph).links, found, limit)
        else:
            listed: Sequence[Decision | listings.Review] = suspended if view == "suspended" else made
            if view == "review":
                listed = listings.review_queue(call.engine, graph, limit=None if search else limit)[: sizes[view]]
            ends = [(pair.source, pair.target) for pair in listed]
            ends = [pair for pair in ends if found is None or not found.isdisjoint(pair)]
            first, total = ends[:limit], len(ends)
        return JSONResponse(
            {
                "pairs": [results.describe(*pair) for pair in first],
                "total": total if search else sizes[view],
                "cut": found is not None and len(found) == _MOST_FOUND,
                "sizes": sizes,
                "latest": _latest(results, made),
                "undoable": bool(JsonFolder(call, "undo").read(graph).get(call.parameters.get("reviewer", [""])[0])),
            }
        )


def rivals(call: Call) -> Response:
    """The other pairs of a pair's two resources."""
    source, target = (named_node(call.parameter(end)).value for end in ("source", "target"))
    with call.engine.reading(call.execution) as store:
        results = JobResults(call.engine, store, call.parameter("graph"))
        near = [ends for iri in (source, target) for ends in results.pairs_at(iri)[: MOST_RIVALS + 1]]
        others = [results.describe(*ends) for ends in near if results.key(ends) != results.key((source, target))]
    return JSONResponse(sorted(others, key=lambda pair: -(pair["score"] or 0))[:MOST_RIVALS])


def _weakest_links(links: Pairs, found: set[str] | None, limit: int) -> tuple[list[Ends], int]:
    """The first of the links at the resources found, and how many those are. Links without a score come last."""
    if found is not None:
        numbers = links.resources.find([f"<{iri}>" for iri in found])
        links = links.take(np.isin(links.source, numbers) | np.isin(links.target, numbers))
    return links.take(np.lexsort((links.target, links.source, links.score))[:limit]).iris(), len(links)


def _time(decided: Record | None) -> str | None:
    return decided.get("dcterms:created", LONG_AGO).isoformat() if decided else None


def _latest(results: JobResults, made: list[Decision]) -> list[dict[str, Any]]:
    """Decisions of one moment were made together, and count as one."""
    latest = []
    for time, group in islice(groupby(made, lambda each: each.time), LATEST_DECISIONS):
        first, *others = group
        pair = results.describe(first.source, first.target)
        if any(other.decision != first.decision for other in others):
            pair["state"] = "decided"
        latest.append({"time": time.isoformat(), "pairs": 1 + len(others), "first": pair})
    return latest
