"""What a job's graphs say of one pair, and of the pairs that compete with it."""

from dataclasses import dataclass
from typing import Literal, Self

import pyoxigraph as ox

from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.decisions import Decision, records_of
from sparqlink.jobs.graphs.keys import pair_iri
from sparqlink.jobs.graphs.neighbours import pairs_at
from sparqlink.jobs.graphs.records import Record
from sparqlink.jobs.selection.cardinality import LIMITED_ENDS
from sparqlink.jobs.selection.policy import Policy
from sparqlink.jobs.why.report import Rival
from sparqlink.storage.graphs import has_match
from sparqlink.storage.store import Store


@dataclass(frozen=True)
class Standing:
    """Where a pair stands after the last run and the decisions since. Under a symmetric job its mirror image counts."""

    outcome: Literal["linked", "review", "unlinked"]
    found: bool
    """Whether the graphs have a record of it."""
    score: float | None
    decision: Decision | None

    @classmethod
    def read(cls, store: Store, graph: str, policy: Policy, source: str, target: str) -> Self:
        graphs, ways = Graphs.of(graph), [(source, target), (target, source)][: 1 + policy.symmetric]
        linked = any(has_match(store, *map(ox.NamedNode, (a, policy.predicate, b, graph))) for a, b in ways)
        waiting, listed = (
            [record for way in ways if (record := Record(store, home, pair_iri(graph, *way)))]
            for home in (graphs.review, graphs.scores)
        )
        scores = [score for record in waiting + listed for score in record.all("link:score")]
        made = [Decision.from_record(record) for way in ways for record in records_of(store, graph, *way)]
        decision = max((each for each in made if each and not each.suspended), key=lambda each: each.time, default=None)
        outcome: Literal["linked", "review", "unlinked"] = "linked" if linked else "review" if waiting else "unlinked"
        return cls(outcome, linked or bool(waiting or listed), max(scores, default=None), decision)


def neighbours(store: Store, graph: str, policy: Policy, source: str, target: str, *, limited: bool) -> list[Rival]:
    """The other links and waiting pairs, best first, at either end of a pair or only at those that are `limited`."""
    per_source, per_target = LIMITED_ENDS[policy.cardinality] if limited else (True, True)
    places = [(source, 0)] * per_source + [(target, 1)] * per_target
    places += [(iri, 1 - end) for iri, end in places if policy.merges_mirrors]
    review = [Graphs.of(graph).review]
    pairs = {pair for iri, end in places for pair in pairs_at(store, graph, policy.predicate, review, iri, [end])}
    others = (pair for pair in pairs if {*pair} != {source, target})
    return best_first([Rival(*pair, Standing.read(store, graph, policy, *pair).score) for pair in others])


def best_first(rivals: list[Rival]) -> list[Rival]:
    return sorted(rivals, key=lambda rival: (rival.score is None, -(rival.score or 0), rival[:2]))
