"""From listed links and people's decisions to the resources to link, and the true and false pairs among them."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from sparqlink.errors import NothingToCompareError, SparqlinkError, SparqlinkWarning, counted
from sparqlink.execution import Execution
from sparqlink.formats.truth import Link, Truth
from sparqlink.jobs.graphs.catalog import owned_graphs
from sparqlink.jobs.listings import decisions
from sparqlink.learning.candidates import Candidates
from sparqlink.learning.matching import ClassPair, Pair, match_properties
from sparqlink.learning.profiles import Profile
from sparqlink.learning.scope import Scope, choose_scope
from sparqlink.learning.steering import Steering
from sparqlink.learning.truth import SideResources, among, resolve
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

    def marks(self, candidates: Candidates) -> Marks:
        true, false = ([pair for pair in self.pairs if self.verdict(pair) is each] for each in (True, False))
        return Marks(*map(candidates.among, (self.listed, true, false, self.pairs)))


def verdicts_on(engine: Engine, graph: str) -> dict[Link, bool]:
    """Whether each pair that a person has judged was accepted."""
    made = decisions(engine, graph) if graph in owned_graphs(engine) else []
    return {(each.source, each.target): each.decision == "accept" for each in reversed(made)}


def resources_of(steering: Steering) -> tuple[SideResources, SideResources]:
    iris = [each.iris[each.resources].tolist() for each in steering.graphs]
    iris = [list(chain(*iris))] if steering.pooled else iris
    sides = [SideResources(each, partial(among, set(each))) for each in iris]
    return sides[0], sides[-1]


def pair_up(
    steering: Steering,
    types: tuple[str | None, str | None],
    listed: Truth,
    verdicts: dict[Link, bool],
    answers: Mapping[Link, bool | None],
    execution: Execution,
) -> tuple[Scope, ClassPair, Labels]:
    """The resources to link with their matching properties, and the labels among them."""
    given: dict[Link, bool] = {}
    if listed.links or listed.non_links or verdicts:
        known = resources_of(steering)
        upright = np.logical_and(*(side.exist([link[end] for link in verdicts]) for end, side in enumerate(known)))
        turned = {(a, b) if keep else (b, a): verdicts[a, b] for (a, b), keep in zip(verdicts, upright, strict=True)}
        links = resolve(listed, known).links + [link for link, accepted in turned.items() if accepted]
        scope = choose_scope(steering, types, links, execution)
        anchors = {(scope.source.resources[a], scope.target.resources[b]) for a, b in scope.anchors}
        truth = resolve(listed, known, lambda links: len(anchors.intersection(links)))
        _check_listed(truth.links or truth.non_links, scope.source, scope.target)
        given = dict.fromkeys(truth.non_links, False) | dict.fromkeys(truth.links, True) | turned
    else:
        scope = choose_scope(steering, types, [], execution)
    source, target = scope.source, scope.target
    true, false = (numbered((k for k, v in given.items() if v == each), source, target) for each in (True, False))
    wishes = steering.pairs(source.contents, target.contents)
    classes = match_properties(source, target, scope.anchors or true, wishes)
    if not classes.properties and len(true) >= _ENOUGH:
        classes = match_properties(source, target, true, wishes)
    if not (classes.properties or (classes.anchors and classes.records())):
        names = ["; ".join(each.name for each in side.properties) or "none" for side in (source, target)]
        if source is target:
            raise NothingToCompareError(f"<{source.contents.graph}> has no values to compare, apart from placeholders")
        raise NothingToCompareError(
            "no property of the source ({}) has values like one of the target ({})".format(*names)
        )
    answered = {pair: answer for link, answer in answers.items() for pair in numbered([link], source, target)}
    return scope, classes, Labels(frozenset(true), frozenset(false) - frozenset(true), answered)


def numbered(links: Iterable[Link], source: Profile, target: Profile) -> list[Pair]:
    """The numbers of those links whose resources are on the two sides."""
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
