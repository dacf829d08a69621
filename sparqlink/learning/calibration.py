"""From scores, which only rank the candidates, to the chance that each is a link."""

from itertools import product

import numpy as np

from sparqlink.indexes.arrays import Floats, Positions
from sparqlink.jobs import apply_cardinality
from sparqlink.jobs.selection.cardinality import LIMITED_ENDS
from sparqlink.learning import logistic
from sparqlink.learning.candidates import Candidates, Labels
from sparqlink.learning.rivals import others, ranks
from sparqlink.measures.literals import Mask

_BINS = 40
_SLOPES = (0.5, 1.0, 2.0)
"""Of the chance's log-odds over the score, which is itself a logistic model's log-odds."""


def against_decoys(
    candidates: Candidates, labels: Labels, cardinality: str, scores: Floats, sure: Floats
) -> tuple[Floats, Mask]:
    """The chances, and which pairs the cardinality would choose.

    A resource without a partner has a best candidate too, and no label shows how high those score. Decoys do: the
    pair that a surely linked resource would get if its partner were not there. The chosen pairs at a score are links
    as far as they outnumber what the decoys predict for the resources without a partner.
    """
    chosen = apply_cardinality(*candidates.ends, labels.impose(scores, np.inf, -np.inf), cardinality) & ~labels.false
    if not chosen.any():
        return np.zeros(len(scores)), chosen
    limited = LIMITED_ENDS[cardinality]
    steps = np.linspace(0, 1, _BINS)
    edges = np.union1d(np.quantile(scores[chosen], steps), np.linspace(scores[chosen].min(), scores.max(), _BINS))
    bins = np.maximum(np.searchsorted(edges, scores, "right") - 1, 0)
    decoys = np.zeros(len(edges))
    for own, other, one in zip(candidates.ends, candidates.ends[::-1], limited, strict=True):
        if one:
            found = _decoys(own, other, scores, chosen, all(limited))
            decoys += np.bincount(bins[found], np.bincount(own, sure * chosen)[own[found]], len(edges))
    most = max(candidates.sizes[side] for side in (0, 1) if limited[side]) / max(1, sure[chosen].sum()) / sum(limited)
    curve = _excess(edges, np.bincount(bins[chosen], None, len(edges)).astype(float), decoys, most)
    even = edges[np.argmin(np.abs(curve - 0.5))]
    odds = labels.impose(np.exp(np.clip(scores - even + 3, -40, 30)), 1e15, 0)
    return np.interp(scores, edges, curve) * _share_among_rivals(candidates, odds, limited), chosen


def _excess(scores: Floats, chosen: Floats, decoys: Floats, most: float) -> Floats:
    """The share of links among the chosen pairs at each score, given the counts of those and of the decoys.

    False pairs are a multiple of the decoys, up to `most`, and the odds of a link grow exponentially with the score.
    The result is the mean over a grid of such models, weighted by their likelihood, so few decoys give a wary curve.
    """
    middles = np.linspace(scores[0] - 2, scores[-1], 60)
    multiples = np.geomspace(0.002 * most, most, 25)
    slope, middle, multiple = (axis.reshape(-1, 1) for axis in np.meshgrid(_SLOPES, middles, multiples))
    odds = np.exp(np.clip(slope * (scores - middle), -30, 30))
    chosen_to_decoys = multiple * (1 + odds)
    likelihood = np.log(chosen_to_decoys) @ chosen - np.log1p(chosen_to_decoys) @ (chosen + decoys)
    return np.asarray(np.average(odds / (1 + odds), axis=0, weights=np.exp(likelihood - likelihood.max())))


def _decoys(own: Positions, other: Positions, scores: Floats, chosen: Mask, exclusive: bool) -> Positions:
    """For each resource, the best pair that it could win besides its own."""
    held = np.full(other.max() + 1, -np.inf)
    if exclusive:
        held[other[chosen]] = scores[chosen]
    winnable = np.flatnonzero(~chosen & (scores >= held[other]))
    return np.compress(ranks(own[winnable], scores[winnable]) == 0, winnable)


def _share_among_rivals(candidates: Candidates, odds: Floats, limited: tuple[bool, bool]) -> Floats:
    """Each pair's chance, given that pairs with one limited end exclude each other: belief propagation."""
    at_source = at_target = np.ones(len(odds))
    for _ in range(15 if all(limited) else 1):
        if limited[0]:
            at_source = 1 + others(candidates.left, odds / at_target)
        if limited[1]:
            at_target = 1 + others(candidates.right, odds / at_source)
    return odds / (odds + at_source * at_target)


def by_listing(scores: Floats, listed: Mask) -> Floats:
    """The chances of unlisted pairs where no link rules out another, and so there are no decoys.

    If the list is a random share of the links, that share of the pairs is listed at high scores, and ever less of
    them where links give out. The logistic curve that explains this best is the chance.
    """
    middles = np.quantile(scores[listed], np.linspace(0, 0.5, 26))
    best, chance = -np.inf, np.zeros(len(scores))
    for middle, slope in product([*middles, *(middles[0] - np.arange(1, 6))], _SLOPES):
        curve = logistic.sigmoid(slope * (scores - middle))
        shown = curve * min(listed.sum() / curve.sum(), 0.999)
        likelihood = np.log(shown[listed] + 1e-12).sum() + np.log1p(-shown[~listed]).sum()
        if likelihood > best:
            best, chance = likelihood, (curve - shown) / (1 - shown)
    return chance


def by_halves(scores: Floats, sure: Mask) -> Floats:
    """With neither decoys nor a list, links begin halfway between the usual candidate and the usual link."""
    low, high = np.quantile(scores, 0.25), np.median(scores[sure])
    return logistic.sigmoid(20 * (scores - (low + high) / 2) / max(high - low, 1e-6))


def by_rejections(scores: Floats, labels: Labels, sure: Floats) -> Floats:
    """A factor for the chances that falls where people have rejected pairs, and is 1 for the best links.

    Without accepted pairs, the sure links that score above every rejected one take their place.
    """
    if not labels.false.any():
        return np.ones(len(scores))
    true = labels.true if labels.true.any() else (sure > 0) & (scores > scores[labels.false].max())
    if not true.any():
        return np.ones(len(scores))
    features = np.column_stack([scores, np.ones(len(scores))])
    accepted = logistic.sigmoid(features @ logistic.fit(features, true.astype(float), labels.false.astype(float)))
    return np.asarray(np.minimum(1, accepted / max(np.quantile(accepted[true], 0.75), 1e-9)))
