"""A trial run of the very job that is to be written, on the executor that will run it."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from sparqlink.execution import Execution
from sparqlink.jobs.selection.clusters import find_clusters
from sparqlink.jobs.selection.entities import find_entities
from sparqlink.jobs.selection.links import select_links
from sparqlink.jobs.selection.pairs import LINKED, REVIEW, Pairs, read_pairs
from sparqlink.learning.candidates import Candidates
from sparqlink.learning.estimates import Estimate
from sparqlink.learning.matching import ClassPair, Pair
from sparqlink.learning.quality import Quality
from sparqlink.learning.rule import Rule
from sparqlink.measures.arrays import Floats, Positions, run_starts
from sparqlink.sparql.engine import Engine
from sparqlink.storage.columns import Terms

_CHAINED = 1.5
"""Clusters are left out if they would join more than so many pairs for each link."""


@dataclass(frozen=True, eq=False)
class Trial:
    rule: Rule
    links: list[Pair]
    """The strongest first."""
    scores: Floats
    review: int
    """Pairs that would wait for review."""
    claimed: list[Pair]
    """The pairs that the job takes for one thing: its links, or with clusters all pairs within those."""

    def unforeseen(self, candidates: Candidates, estimate: Estimate) -> list[Pair]:
        """The links of searched resources that are no candidates, and so were never judged."""
        known = set(zip(candidates.left.tolist(), candidates.right.tolist(), strict=True))
        return [pair for pair in _of_searched(self.links, candidates, estimate) if pair not in known]

    def promise(self, candidates: Candidates, estimate: Estimate) -> Quality:
        """Its quality if the estimate is right. It is never quite certain."""
        pairs = _of_searched(self.claimed, candidates, estimate)
        right = 0 if estimate.nothing else estimate.chance[candidates.among(pairs)].sum()
        return Quality.of(right, len(pairs) + 1, estimate.chance.sum() + 1)


def try_rule(engine: Engine, rule: Rule, graph: str, classes: ClassPair, execution: Execution) -> Trial:
    """The rule's links, and its clusters where they suit it. Nothing is written."""
    job = rule.job(graph)
    found, _ = read_pairs(engine.table(job.query, execution), Terms.of([]), execution)
    pairs = select_links(found, job.policy)
    linked, iris = pairs.having(LINKED), [term[1:-1] for term in pairs.resources.tolist()]
    sources, targets = (
        np.array([side.numbers.get(iri, -1) for iri in iris], np.int64) for side in (classes.source, classes.target)
    )
    left, right = sources[linked.source], targets[linked.target]
    if classes.same:
        left, right = np.minimum(left, right), np.maximum(left, right)
    order = np.lexsort((right, left, -linked.score))
    order = order[np.minimum(left, right)[order] >= 0]  # the store may have changed since it was read
    links = list(zip(left[order].tolist(), right[order].tolist(), strict=True))
    trial = Trial(rule, links, linked.score[order], pairs.count(REVIEW), links)
    return _with_clusters(trial, pairs, sources) if classes.same and rule.cardinality == "many-to-many" else trial


def _with_clusters(trial: Trial, pairs: Pairs, numbers: Positions) -> Trial:
    """Duplicates get clusters, unless those would chain many resources that the rule itself keeps apart."""
    clusters = find_entities(pairs, find_clusters(pairs), strong=True)
    order = np.lexsort((numbers[clusters.source], clusters.target))
    starts = run_starts(clusters.target[order])
    sizes = np.diff(starts)
    if sizes @ (sizes - 1) / 2 > _CHAINED * len(trial.links):
        return trial
    groups = np.split(numbers[clusters.source][order], starts[1:-1])
    claimed = sorted(pair for group in groups for pair in combinations(group[group >= 0].tolist(), 2))
    return replace(trial, rule=replace(trial.rule, clusters="strong"), claimed=claimed)


def _of_searched(pairs: list[Pair], candidates: Candidates, estimate: Estimate) -> list[Pair]:
    searched, ends = candidates.searched[estimate.end], (0, 1) if candidates.classes.same else (estimate.end,)
    return pairs if searched.all() else [pair for pair in pairs if any(searched[pair[end]] for end in ends)]
