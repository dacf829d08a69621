"""The weights, the cardinality and the threshold whose links have the best expected F1."""

from dataclasses import dataclass, field, replace
from itertools import compress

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


def choose_rule(candidates: Candidates, found: Estimate, cardinality: str | None) -> Choice:
    comparisons = _only_equals(candidates) if found.nothing else weigh(candidates, found)
    evidence = sum(bits(candidates.ways[at][1], each, candidates.outcomes[at]) for at, each in comparisons.items())
    scores = np.round(evidence / sum(each.weight for each in comparisons.values()), 12)
    cardinality, free = cardinality or _cardinality(candidates, found), duplicate_free(candidates, found)
    winners = _winners(candidates, scores, cardinality, free)
    if found.nothing:
        return Choice(comparisons, 1.0, cardinality, free, scores, winners & (scores >= 1))
    threshold, margin, links = _cut(candidates, scores, winners, found, cardinality)
    return Choice(comparisons, threshold, cardinality, free, scores, links, margin)


def _only_equals(candidates: Candidates) -> dict[int, Comparison]:
    """Make the rule for data without links, which asks for the same value in every field."""
    firsts = [ways[0] for each, ways in candidates.fields.items() if not each.is_record] or [0]
    ways = {at: candidates.ways[at][1] for at in firsts}
    same = {at: [each for each in way.levels if each.test in ("same", "close")][:1] for at, way in ways.items()}
    return {
        at: replace(way, levels=tuple(same[at]), common=(), swapped=(), high=1.0 * (not same[at]))
        for at, way in ways.items()
    }


def _cardinality(candidates: Candidates, found: Estimate) -> str:
    """Let an end have several partners if more than a few of the likely links share one."""
    if candidates.classes.same:
        in_twos = found.best_only and candidates.classes.source.origins is None and not found.nothing
        return "one-to-one" if in_twos else "many-to-many"
    # Among the pairs of a sample, rivals at the other end are seen only as often as they are in the sample.
    seen = [1.0 if end == found.end else candidates.searched[found.end].mean() for end in (0, 1)]
    ends = [end[found.sure] for end in candidates.ends]
    most = 0.05 if len(candidates.directions) == 2 else 0.01
    limited = tuple(len(end) - len(set(end)) <= most * share * len(end) for end, share in zip(ends, seen, strict=True))
    return next(name for name, each in LIMITED_ENDS.items() if each == limited)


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


def _cut(
    candidates: Candidates, scores: Floats, winners: Mask, found: Estimate, cardinality: str
) -> tuple[float, float | None, Mask]:
    """Give the middle one of the best thresholds, a margin if that is worth its reviews, and the links."""

    def reaching(values: Floats, amounts: Floats) -> Floats:
        steps = np.searchsorted(_THRESHOLDS, values[winners], "right")
        return np.bincount(steps, amounts[winners], len(_THRESHOLDS) + 1)[:0:-1].cumsum(dtype=np.float64)[::-1]

    rivals, options = _best_rivals(candidates, scores, winners, cardinality), []
    for margin in (None, *_MARGINS) if rivals.any() else (None,):
        # A pair is a link at the thresholds that it reaches and its close rival does not.
        close = np.minimum(rivals, scores) * (margin is not None and np.abs(scores - rivals) <= margin + 1e-9)
        linked, right = (
            reaching(scores, each) - reaching(close, each) for each in (found.counts, found.counts * found.chance)
        )
        f1 = 2 * right / (linked + found.links)
        best = _THRESHOLDS[f1 >= f1.max() - _TIE]
        threshold, price = float(best[len(best) // 2]), (margin is not None) * (2 * _TIE + 2 / (1 + found.links))
        options.append((f1.max() - price, threshold, margin, winners & (scores >= threshold) & (close < threshold)))
    return max(options, key=lambda each: each[0])[1:]


def _best_rivals(candidates: Candidates, scores: Floats, winners: Mask, cardinality: str) -> Floats:
    """Give each pair the best score of a loser that competes for one of its resources."""
    ends = candidates.left, candidates.right + candidates.sizes[0] * (not candidates.classes.same)
    limited = list(compress(ends, LIMITED_ENDS[cardinality]))
    best = np.zeros(sum(candidates.sizes))
    for end in limited:
        np.maximum.at(best, end[~winners], scores[~winners])
    return np.max([np.zeros(len(scores)), *(best[end] for end in limited)], axis=0)  # type: ignore[no-any-return]
