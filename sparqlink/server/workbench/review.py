"""The Review page: a job's pairs by name, their rivals, and deciding a whole range of scores."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import groupby, islice
from typing import Any

import numpy as np
import pyoxigraph as ox
from starlette.responses import JSONResponse, Response

from sparqlink.jobs import deciding, listings
from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.catalog import known_job, not_run
from sparqlink.jobs.graphs.decisions import Decision
from sparqlink.jobs.graphs.provenance import Linkset
from sparqlink.jobs.graphs.records import Record, count, subjects
from sparqlink.jobs.results import Results
from sparqlink.jobs.selection.cardinality import LIMITED_ENDS
from sparqlink.jobs.selection.pairs import Pairs
from sparqlink.server.calls import Call, named_node
from sparqlink.server.failures import RequestError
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

    def describe(self, source: str, target: str) -> dict[str, Any]:
        """Its state is accepted, rejected, suspended, review, linked, or unlinked."""
        ways = [(source, target), (target, source)][: 1 + self.policy.symmetric]
        homes = self.graphs.decisions, self.graphs.review, self.graphs.scores
        decided, waiting, listed = (
            next(filter(None, (self._record(home, *way) for way in ways)), None) for home in homes
        )
        if decided:
            state = "suspended" if decided.get("link:suspended") else f"{decided.get('link:decision')}ed"
        else:
            state = "review" if waiting else "linked" if any(self._links(*way) for way in ways) else "unlinked"
        scored = waiting or listed
        ends = {"source": self.resources.named(source), "target": self.resources.named(target)}
        return {**ends, "score": scored and scored.get("link:score"), "state": state}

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
        found = None
        if search:
            found = set(results.resources.search(search, results.data_graphs, _MOST_FOUND, call.execution))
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


def score_range(call: Call) -> Response:
    """Count the waiting pairs with a score from `low` to `high`, and make the `decision` on them if one is given.

    Pairs that wait because they compete with each other are never accepted together, and stay in the queue.
    """
    graph, decision = call.field("graph", str), call.field("decision", str, "")
    low, high = (call.document.get(name) for name in ("low", "high"))
    if not (isinstance(low, int | float) and isinstance(high, int | float)):
        raise RequestError(400, "the body needs `low` and `high`, as numbers")
    if decision:
        call.authorize()
    with call.engine.reading(call.execution) as store:
        results, queue = JobResults(call.engine, store, graph), listings.review_queue(call.engine, graph)
        chosen = [pair for pair in queue if pair.score is not None and low <= pair.score <= high]
        takers = Counter(place for pair in queue for place in _places(results, pair))
        free = [pair for pair in chosen if all(takers[place] == 1 for place in _places(results, pair))]
        examples = [results.describe(pair.source, pair.target) for pair in chosen[:2] + chosen[2:][-3:]]
    decided = free if decision == "accept" else chosen if decision else []
    answer = {"pairs": len(chosen), "contested": len(chosen) - len(free), "examples": examples, "time": None}
    if decided:
        call.execution.check()
        deciding.decide_all(call.engine, graph, [(pair.source, pair.target, decision) for pair in decided])
        made = (
            each for each in listings.decisions(call.engine, graph) if {each.source, each.target} == {*decided[0][:2]}
        )
        answer["time"] = next((each.time.isoformat() for each in made), None)
    return JSONResponse(answer)


def take_back(call: Call) -> Response:
    """Undo the decisions that were made together at a `time`, and that nobody has changed since."""
    graph, time = call.field("graph", str), call.field("time", str)
    made = [each for each in listings.decisions(call.engine, graph) if each.time.isoformat() == time]
    if made:
        deciding.decide_all(call.engine, graph, [(each.source, each.target, None) for each in made])
    return JSONResponse({"undone": len(made)})


def _weakest_links(links: Pairs, found: set[str] | None, limit: int) -> tuple[list[Ends], int]:
    """The first of the links at the resources found, and how many those are. Links without a score come last."""
    if found is not None:
        numbers = links.resources.find([f"<{iri}>" for iri in found])
        links = links.take(np.isin(links.source, numbers) | np.isin(links.target, numbers))
    return links.take(np.lexsort((links.target, links.source, links.score))[:limit]).iris(), len(links)


def _places(results: JobResults, pair: listings.Review) -> list[tuple[int, str]]:
    """The resources that a pair would keep from other pairs, each after its end."""
    limited = LIMITED_ENDS[results.policy.cardinality]
    ends_are_alike = results.policy.symmetric and all(limited)
    return [(0 if ends_are_alike else end, iri) for end, iri in enumerate((pair.source, pair.target)) if limited[end]]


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
