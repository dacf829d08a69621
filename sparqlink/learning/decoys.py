"""The chance that a resource's best candidate is its partner, where it has at most one.

A resource without a partner has a best candidate too. Decoys show what those look like: the pair that a resource would
get if its best were not there. Best pairs are links as far as they outnumber the decoys with the same score and the
same lead over their rivals. This is the target-decoy estimate of a false discovery rate. Like Auto-FuzzyJoin's estimate
of precision, it distrusts a pair whose neighbourhood is crowded.
"""

from typing import NamedTuple, Self

import numpy as np

from sparqlink.jobs.selection.cardinality import apply_cardinality
from sparqlink.learning import logistic
from sparqlink.learning.candidates import Candidates
from sparqlink.learning.logistic import expit
from sparqlink.learning.rivals import leaders, ranks
from sparqlink.measures.arrays import Floats, Mask, Positions

_ROUNDS, _AVERAGED = 4, 3
_PRIOR = np.array([2.0, 2.0, 1.0, 0.0])
_FIRMNESS = np.array([0.05, 0.05, 0.05, 0.01])
"""The usual weights of a score, its two leads and the constant, and how firmly a fit holds on to them."""


class Contest(NamedTuple):
    """Candidates as they compete. Those with the same number in `own` are one resource's choices."""

    rows: Positions
    own: Positions
    other: Positions
    searched: Mask
    """Whether all choices of its resource are here."""

    @classmethod
    def of(cls, candidates: Candidates, end: int) -> Self:
        """Within one set, a pair competes at both its ends. Among several sources, a resource has a choice in each."""
        rows, origins = np.flatnonzero(candidates.near), candidates.classes.source.origins
        own, other = candidates.ends[end][rows], candidates.ends[1 - end][rows]
        if candidates.classes.same:
            rows, own, other = np.tile(rows, 2), np.append(own, other), np.append(other, own)
        searched = candidates.searched[end][own]
        if origins is not None:
            across, count = origins[own] != origins[other], origins.max() + 1
            own, other = own * count + origins[other], other * count + origins[own]
            rows, own, other, searched = rows[across], own[across], other[across], searched[across]
        return cls(rows, own, other, searched)


def self_train(candidates: Candidates, contest: Contest, exclusive: bool) -> tuple[Floats, Floats]:
    """Give each pair a score and a chance. With `exclusive`, no two may share a partner.

    It starts from the comparison of whole records under which most pairs stand out. Then a logistic model of all
    comparisons learns to tell those pairs from their rivals, which makes more of them stand out. Where few have
    partners the rounds vary much, so the chances are the mean of those in which most pairs stand out.
    """

    def chances(scores: Floats) -> Floats:
        return against_decoys(contest, scores, exclusive)

    def partners(start: tuple[Floats, Floats]) -> float:
        """Each counts once, since a record that is everybody's nearest stands out too."""
        best = (chance := start[1][contest.rows])[ranks(contest.other, chance) == 0]
        return float(best @ best)

    overall = [at for at, (field, way) in enumerate(candidates.ways) if field.is_record and way.joined != "names"]
    overall = overall or [at for at, (_, way) in enumerate(candidates.ways[:2]) if way.measure == "tfidf"]
    starts = [candidates.likeness, *(np.nan_to_num(candidates.outcomes[at].similarity) for at in overall)]
    rounds = [max(((each, chances(each)) for each in starts), key=partners)]
    rows, weights = np.unique(contest.rows[contest.searched]), None
    features = candidates.similarities[rows]
    while len(rounds) <= _ROUNDS and (links := rounds[-1][1][rows]).max(initial=0) > 0.5:
        links = links / links.max()
        weights = logistic.fit(features, links, 1 - links, start=weights)
        rounds.append((scores := candidates.similarities @ weights, chances(scores)))
    best = sorted(rounds, key=partners)[::-1][:_AVERAGED]
    return best[0][0], np.mean([each[1] for each in best if partners(each) >= 0.6 * partners(best[0])], axis=0)


def against_decoys(contest: Contest, all_scores: Floats, exclusive: bool) -> Floats:
    rows, own, other, searched = contest
    scores = all_scores[rows]
    competing = np.flatnonzero(searched & _winnable(contest, scores) if exclusive else searched)
    if not len(competing):
        return np.zeros(len(all_scores))
    floor = np.quantile(scores, 0.05)
    padded = np.append(np.maximum(scores, floor), floor)
    best = np.append(competing, -1)[leaders(own[competing], scores[competing], 3)]
    best = best[best[:, 0] >= 0]
    first, second, third = padded[best].T
    held = padded[leaders(other, scores, 1)]
    unit = first.std() + (first - second).mean() + 1e-9

    def described(pairs: Positions, score: Floats, lead: Floats) -> Floats:
        """Describe a pair by its score, its lead over its resource's next, and its lag behind its other end's best."""
        rival = np.where(padded[pairs] < held[other[pairs], 0], held[other[pairs], 0], floor)
        lag = np.maximum(rival - score, 0) * (pairs >= 0)
        spans = np.sqrt(lead / unit), -np.sqrt(lag / unit)
        return np.column_stack([(score - first.mean()) / unit, *spans, np.ones(len(pairs))])

    # Where the best is no partner, the second is too low a decoy: in a falling tail the first gap is twice the next.
    gap = second - third
    raised = described(best[:, 1], np.minimum(second + 2 * gap, scores.max()), 2 * gap)
    real, winners = described(best[:, 0], first, first - second), rows[best[:, 0]]
    chance = np.bincount(winners, _excess(real, described(best[:, 1], second, gap), raised), len(all_scores))
    return np.asarray(chance / np.maximum(np.bincount(rows, searched, len(all_scores)), 1))


def _winnable(contest: Contest, scores: Floats) -> Mask:
    """Tell which pairs have an other end that has not gone to a better pair."""
    chosen = apply_cardinality(contest.own, contest.other, scores, "one-to-one")
    taken = np.full(contest.other.max(initial=0) + 1, -np.inf)
    taken[contest.other[chosen]] = scores[chosen]
    return chosen | (scores > taken[contest.other])


def _excess(real: Floats, if_linked: Floats, if_not: Floats) -> Floats:
    """Give the chance that each real pair is a link, from each resource's decoy for either case.

    Real pairs are `false * (1 + odds)` times as frequent as decoys, where `false` is the share without a partner. That
    share shows among the lower half of the decoys, where links are rare (Storey's estimate).
    """
    count, features = len(real), np.concatenate([real, if_linked, if_not])
    is_real, counts, false = np.arange(len(features)) < count, np.ones(len(features)), 1.0

    def loss(weights: Floats) -> float:
        ratios = false * (1 + np.exp(np.minimum(features @ weights, 60)))
        return float(counts @ np.log1p(ratios) - np.log(ratios[:count]).sum() + _FIRMNESS @ (weights - _PRIOR) ** 2 / 2)

    def derivatives(weights: Floats) -> tuple[Floats, Floats]:
        odds = np.exp(np.minimum(features @ weights, 60))
        share, chance = 1 - 1 / (1 + false * (1 + odds)), odds / (1 + odds)
        slope = (counts * (share - is_real) * chance) @ features + _FIRMNESS * (weights - _PRIOR)
        return slope, (features.T * (counts * share * (1 - share) * chance**2)) @ features + np.diag(_FIRMNESS)

    weights, chance = _PRIOR, np.zeros(count)
    for _ in range(5):
        counts, logits = np.concatenate([np.ones(count), chance, 1 - chance]), features @ weights
        low = logits <= np.quantile(logits[count:], 0.5, weights=counts[count:], method="inverted_cdf")
        false = min(1.0, (low[:count].sum() + 1) / (counts[count:] @ low[count:] + 1))
        weights = logistic.descend(loss, derivatives, weights)
        chance = expit(real @ weights)
    return chance
