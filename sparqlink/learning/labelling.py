"""From listed links and people's decisions to the resources to link, and the true and false pairs among them."""

import warnings
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, Self

from sparqlink.errors import NothingToCompareError, SparqlinkError, SparqlinkWarning, counted
from sparqlink.execution import Execution
from sparqlink.formats.truth import Link, Truth
from sparqlink.jobs.graphs.catalog import owned_graphs
from sparqlink.jobs.listings import decisions
from sparqlink.learning.answers import read_answers
from sparqlink.learning.candidates import Candidates
from sparqlink.learning.matching import ClassPair, Pair, match_properties
from sparqlink.learning.profiles import Profile
from sparqlink.learning.scope import Scope, choose_scope
from sparqlink.learning.steering import Steering
from sparqlink.learning.truth import SideResources, among, read_about, resolve
from sparqlink.measures.arrays import Mask
from sparqlink.sparql.engine import Engine

_ENOUGH = 20
"""Listed links that can take the anchors' place."""


class Marks(NamedTuple):
    """Labels as masks of the candidates."""

    listed: Mask
    true: Mask
    """The listed links and those that an answer confirmed."""
    false: Mask
    asked: Mask


@dataclass(frozen=True)
class Labels:
    """What is known of pairs. Within one set of resources, a pair has its lower number first."""

    listed: frozenset[Pair]
    """Links that were given, and so say nothing of how many others are false."""
    rejected: frozenset[Pair]
    answers: dict[Pair, bool | None]
    """To the learner's questions; None for "cannot tell". It grows as they are asked."""

    @property
    def pairs(self) -> set[Pair]:
        return {*self.listed, *self.rejected, *self.answers}

    def verdict(self, pair: Pair) -> bool | None:
        return True if pair in self.listed else False if pair in self.rejected else self.answers.get(pair)

    def __str__(self) -> str:
        counts = {"listed link": len(self.listed), "rejected pair": len(self.rejected), "answer": len(self.answers)}
        given = [counted(count, noun) for noun, count in counts.items() if count]
        return f"from {' and '.join(given)}" if given else "without labels"

    def marks(self, candidates: Candidates) -> Marks:
        true, false = ([pair for pair in self.pairs if self.verdict(pair) is each] for each in (True, False))
        return Marks(*map(candidates.among, (self.listed, true, false, self.pairs)))


class Known(NamedTuple):
    """What a person has said of pairs of IRIs: in a truth, by decisions on the job's graph, and in answers."""

    truth: Truth
    """Its columns may still be the wrong way round."""
    sides: tuple[SideResources, SideResources] | None
    verdicts: dict[Link, bool]
    answers: Mapping[Link, bool | None]

    @classmethod
    def read(cls, engine: Engine, graph: str, steering: Steering, truth: Any, answers: Path | None, **how: Any) -> Self:
        made = decisions(engine, graph) if graph in owned_graphs(engine) else []
        kept = read_answers(answers) if answers else {}
        if truth is None and not made:
            return cls(Truth([], []), None, {}, kept)
        iris = [each.iris[each.resources].tolist() for each in steering.graphs]
        iris = [list(chain(*iris))] if steering.pooled else iris
        found = [SideResources(each, partial(among, set(each))) for each in iris]
        sides, verdicts = (found[0], found[-1]), {}
        for each in reversed(made):
            upright = sides[0].exist([each.source])[0] and sides[1].exist([each.target])[0]
            verdicts[(each.source, each.target) if upright else (each.target, each.source)] = each.decision == "accept"
        listed = Truth([], []) if truth is None else read_about(truth, sides, len(found) == 1, shared=True, **how)
        return cls(listed, sides, verdicts, kept)

    def listed(self, likely: Set[Link] = frozenset()) -> Truth:
        """Give the truth in IRIs. Where its ids fit either way round, the `likely` links decide."""
        return resolve(self.truth, self.sides, lambda links: len(likely & {*links})) if self.sides else self.truth

    def labels(self, source: Profile, target: Profile, anchors: Sequence[Pair] = ()) -> Labels:
        truth = self.listed({(source.resources[a], target.resources[b]) for a, b in anchors})
        _check_listed(truth.links or truth.non_links, source, target)
        given = dict.fromkeys(truth.non_links, False) | dict.fromkeys(truth.links, True) | self.verdicts
        true, false = (numbered((k for k, v in given.items() if v == each), source, target) for each in (True, False))
        answered = {pair: each for link, each in self.answers.items() for pair in numbered([link], source, target)}
        return Labels(frozenset(true), frozenset(false) - frozenset(true), answered)


def pair_up(
    steering: Steering, types: tuple[str | None, str | None], known: Known, execution: Execution
) -> tuple[Scope, ClassPair, Labels]:
    """Give the resources to link with their matching properties, and the labels among them."""
    for each in steering.graphs:
        each.require_values()
    links = known.listed().links + [link for link, accepted in known.verdicts.items() if accepted]
    scope = choose_scope(steering, types, links, execution)
    source, target = scope.source, scope.target
    labels, wishes = known.labels(source, target, scope.anchors), steering.pairs(source.contents, target.contents)
    classes = match_properties(source, target, scope.anchors or sorted(labels.listed), wishes)
    if not classes.properties and len(labels.listed) >= _ENOUGH:
        classes = match_properties(source, target, sorted(labels.listed), wishes)
    if not (classes.properties or (classes.anchors and classes.records())):
        names = ["; ".join(each.name for each in side.properties) or "none" for side in (source, target)]
        if source is target:
            raise NothingToCompareError(f"<{source.contents.graph}> has no values to compare, apart from placeholders")
        raise NothingToCompareError(
            "no property of the source ({}) has values like one of the target ({})".format(*names)
        )
    return scope, classes, labels


def numbered(links: Iterable[Link], source: Profile, target: Profile) -> list[Pair]:
    """Give the numbers of those links whose resources are on the two sides."""
    known = (link for link in links if link[0] in source.numbers and link[1] in target.numbers and link[0] != link[1])
    pairs = ((source.numbers[a], target.numbers[b]) for a, b in known)
    return sorted({(min(pair), max(pair)) if source is target else pair for pair in pairs})


def _check_listed(links: list[Link], source: Profile, target: Profile) -> None:
    strays = [(a, b) for a, b in links if a not in source.numbers or b not in target.numbers]
    if not strays:
        return
    example = strays[0][strays[0][0] in source.numbers]
    if len(strays) == len(links):
        raise SparqlinkError(
            f"no link of the truth joins a source and a target: there is no <{example}>. The resources look like "
            f"<{source.resources[0]}> and <{target.resources[0]}>; for a table, check which column is its id"
        )
    message = f"left out {counted(len(strays), 'link')} of the truth whose resources are not there, such as <{example}>"
    warnings.warn(message, SparqlinkWarning, stacklevel=2)
