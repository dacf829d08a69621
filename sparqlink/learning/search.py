"""The weights, the cardinality and the threshold whose links have the best expected F1."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from sparqlink.jobs.selection.cardinality import LIMITED_ENDS, choose
from sparqlink.learning.candidates import Candidates
from sparqlink.learning.estimates import Estimate, duplicate_free
from sparqlink.learning.evidence import bits, weigh
from sparqlink.learning.rule import Comparison
from sparqlink.measures.arrays import Floats, Mask

_THRESHOLDS = np.arange(1, 101) / 100
_MARGINS = (0.0, 0.02, 0.05, 0.1)
_TIE = 0.002
"""Thresholds whose expected F1 is within this of the best are as good."""


@dataclass(frozen=True, eq=False)
class Choice:
    comparisons: dict[int, Comparison]
    """Each is under the place of its way among the candidates."""
    threshold: float
    cardinality: str
    duplicate_free: list[int]
    scores: Floats = field(repr=False)
    links: Mask = field(repr=False)
    margin: float | None = None


class _Cut(NamedTuple):
    f1: float
    cardinality: str
    threshold: float
    margin: float | None
    links: Mask


def choose_rule(candidates: Candidates, found: Estimate, cardinality: str | None) -> Choice:
    comparisons = _only_equals(candidates) if found.nothing else weigh(candidates, found)
    evidence = sum(bits(candidates.ways[at][1], each, candidates.outcomes[at]) for at, each in comparisons.items())
    scores = np.round(evidence / sum(each.weight for each in comparisons.values()), 12)
    free, allowed = (
        duplicate_free(candidates, found),
        [cardinality] if cardinality else _cardinalities(candidates, found),
    )
    if found.nothing:
        winners = _winners(candidates, scores, allowed[0], free)
        return Choice(comparisons, 1.0, allowed[0], free, scores, winners & (scores >= 1))
    cuts = (each for name in allowed for each in _cuts(candidates, scores, found, name, free))
    best = max(cuts, key=lambda each: each.f1)
    return Choice(comparisons, best.threshold, best.cardinality, free, scores, best.links, best.margin)


def _only_equals(candidates: Candidates) -> dict[int, Comparison]:
    """Make the rule for data without links, which asks for the same value in every field."""
    firsts = [ways[0] for each, ways in candidates.fields.items() if not each.is_record] or [0]
    ways = {at: candidates.ways[at][1] for at in firsts}
    same = {at: [each for each in way.levels if each.test in ("same", "close")][:1] for at, way in ways.items()}
    return {
        at: replace(way, levels=tuple(same[at]), common=(), swapped=(), high=1.0 * (not same[at]))
        for at, way in ways.items()
    }


def _cardinalities(candidates: Candidates, found: Estimate) -> list[str]:
    """List those that are worth a try, the strictest first."""
    if not candidates.classes.same:
        return sorted(LIMITED_ENDS, key=lambda name: -sum(LIMITED_ENDS[name]))
    in_twos = found.best_only and candidates.classes.source.origins is None and not found.nothing
    return ["one-to-one" if in_twos else "many-to-many"]


def _winners(candidates: Candidates, scores: Floats, cardinality: str, free: list[int]) -> Mask:
    rows, origins = np.flatnonzero(scores > 0), candidates.classes.source.origins
    left, right = candidates.left[rows], candidates.right[rows] + candidates.sizes[0] * (not candidates.classes.same)
    winners = np.zeros(len(scores), np.bool_)
    if origins is not None and free:  # a resource has at most one partner in such a source, and none in its own
        count, ours, theirs = origins.max() + 1, origins[left], origins[right]
        apart = np.arange(len(rows)) + count * candidates.sizes[0]
        a = np.where(np.isin(theirs, free), left * count + theirs, apart)
        b = np.where(np.isin(ours, free), right * count + ours, apart)
        kept = (ours != theirs) | ~np.isin(ours, free)
        winners[rows[kept]] = choose(a[kept], b[kept], scores[rows[kept]], "one-to-one")
    else:
        winners[rows] = choose(left, right, scores[rows], cardinality)
    return winners


def _cuts(candidates: Candidates, scores: Floats, found: Estimate, cardinality: str, free: list[int]) -> Iterator[_Cut]:
    """Give the middle one of the best thresholds for each margin. A margin or a looser cardinality has a price."""
    winners = _winners(candidates, scores, cardinality, free)

    def reaching(values: Floats, amounts: Floats) -> Floats:
        steps = np.searchsorted(_THRESHOLDS, values[winners], "right")
        return np.bincount(steps, amounts[winners], len(_THRESHOLDS) + 1)[:0:-1].cumsum(dtype=np.float64)[::-1]

    rivals = _best_rivals(candidates, scores, winners, cardinality)
    for margin in (None, *_MARGINS) if rivals.any() else (None,):
        # A pair is a link at the thresholds that it reaches and its close rival does not.
        close = np.minimum(rivals, scores) * (margin is not None and np.abs(scores - rivals) <= margin + 1e-9)
        linked, right = (
            reaching(scores, each) - reaching(close, each) for each in (found.counts, found.counts * found.chance)
        )
        f1 = 2 * right / (linked + found.links)
        best = _THRESHOLDS[f1 >= f1.max() - _TIE]
        threshold = float(best[len(best) // 2])
        price = (margin is not None) * (2 * _TIE + 2 / (1 + found.links))
        price += 2 * _TIE * LIMITED_ENDS[cardinality].count(False)
        links = winners & (scores >= threshold) & (close < threshold)
        yield _Cut(f1.max() - price, cardinality, threshold, margin, links)


def _best_rivals(candidates: Candidates, scores: Floats, winners: Mask, cardinality: str) -> Floats:
    """Give each pair the best score of a loser that competes for one of its resources."""
    ends = candidates.left, candidates.right + candidates.sizes[0] * (not candidates.classes.same)
    limited = list(compress(ends, LIMITED_ENDS[cardinality]))
    best = np.zeros(sum(candidates.sizes))
    for end in limited:
        np.maximum.at(best, end[~winners], scores[~winners])
    return np.max([np.zeros(len(scores)), *(best[end] for end in limited)], axis=0)  # type: ignore[no-any-return]
