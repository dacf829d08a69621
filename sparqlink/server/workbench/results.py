"""A job's results as the pages show them: each pair with its names, its score and its state."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from sparqlink.formats.names import row_iri
from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.decisions import Decision, records_at
from sparqlink.jobs.results import Results
from sparqlink.jobs.selection.pairs import LINKED, REVIEW
from sparqlink.server.calls import Call
from sparqlink.server.workbench.resources import Resources
from sparqlink.server.workbench.search import search
from sparqlink.storage.store import Store

MOST_FOUND = 20_000
"""The search of a list of pairs considers so many resources of each graph."""
Ends = tuple[str, str]


class ShownJob:
    """The job that a request names as its `graph`, which must have run. Get one from `shown_job`."""

    def __init__(self, call: Call, store: Store) -> None:
        graph = call.parameter("graph") if "graph" in call.parameters else call.field("graph", str)
        self.results, self.resources = Results.of_job(call.engine, graph), Resources(call.engine)
        linkset, self.last = self.results.last_run()
        self.graphs, self.policy = Graphs.of(self.results.graph), linkset.policy
        self.store, self._call = store, call

    def search(self, text: str, most: int = MOST_FOUND) -> list[list[str]]:
        """Search the graphs that the job's query names, or all data if it may read any."""
        graphs = sorted({*(self.last.outline.graphs or self._call.engine.graph_names())} - self.resources.hidden)
        return search(self._call.engine, graphs, text, most, self._call.execution)

    def meant_by(self, text: str) -> tuple[list[str], list[str]]:
        """Give the resources whose id or IRI a text is, also those that are gone, and then all that it finds."""
        by_id, _, by_words = self.search(text)
        named = [*by_id, text, *(row_iri(text, graph) for side in self.last.side_graphs for graph in side)]
        return named, named + by_words

    def describe(self, pairs: Sequence[Ends]) -> list[dict[str, Any]]:
        """A pair's state is accepted, rejected, suspended, review, linked or unlinked. `time` is its decision's."""
        near = self.results.pairs.around(source for source, _ in pairs)
        found = dict(zip(map(self.key, near.iris()), zip(near.state, near.score.tolist(), strict=True), strict=True))
        return [self._described(ends, *found.get(self.key(ends), (0, math.nan))) for ends in pairs]

    def pairs_at(self, *iris: str) -> list[Ends]:
        """Give the pairs with one of some resources at either end: the found ones, best first, then the decided."""
        near, records = self.results.pairs.around(iris), records_at(self.store, self.graphs.links, iris)
        decided = [made.ends for made in map(Decision.from_record, records) if made]
        found = {self.key(ends): ends for ends in near.take((-near.score).argsort(kind="stable")).iris()}
        return [*found.values(), *{self.key(ends): ends for ends in decided if self.key(ends) not in found}.values()]

    def decision(self, source: str, target: str) -> tuple[str | None, str | None]:
        """Give the decision in force on a pair, and the time of its last one, which serves as its version."""
        made = self.results.decision(source, target)
        return (None if made.suspended else made.decision, made.time.isoformat()) if made else (None, None)

    def key(self, ends: Ends) -> Ends:
        """Give the same for a pair and its mirror image, where those are one link."""
        return (min(ends), max(ends)) if self.policy.symmetric else ends

    def _described(self, ends: Ends, bits: int, score: float) -> dict[str, Any]:
        decision, time = self.decision(*ends)
        undecided = "suspended" if time else "review" if bits & REVIEW else "linked" if bits & LINKED else "unlinked"
        source, target = map(self.resources.named, ends)
        standing = {"state": f"{decision}ed" if decision else undecided, "time": time}
        return {"source": source, "target": target, "score": None if math.isnan(score) else score, **standing}


@contextmanager
def shown_job(call: Call) -> Iterator[ShownJob]:
    with call.engine.reading(call.execution) as store:
        yield ShownJob(call, store)
