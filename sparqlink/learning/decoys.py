"""The chance that a resource's best candidate is its partner, where it has at most one.

A resource without a partner has a best candidate too. Decoys show what those look like: the pair that a resource would
get if its best were not there. Best pairs are links as far as they outnumber the decoys with the same score and the
same lead over their rivals. This is the target-decoy estimate of a false discovery rate. Like Auto-FuzzyJoin's estimate
of precision, it distrusts a pair whose neighbourhood is crowded.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from sparqlink.jobs.selection.cardinality import apply_cardinality
from sparqlink.learning import logistic
from sparqlink.learning.candidates import Candidates
from sparqlink.learning.labelling import Marks
from sparqlink.learning.rivals import leaders, ranks
from sparqlink.measures.arrays import Floats, Mask, Positions

_ROUNDS = 4
_PRIOR = np.array([2.0, 2.0, 1.0, 0.0])
_FIRMNESS = np.array([0.05, 0.05, 0.05, 0.01])
"""The usual weights of a score, its two leads and the constant, and how firmly a fit holds on to them."""


def self_train(candidates: Candidates, marks: Marks, end: int, exclusive: bool) -> tuple[Floats, Floats]:
    """Scores and chances for the pairs of the resources at one end. With `exclusive`, no two may share a partner.

    It starts from the comparison of whole records under which most pairs stand out. Then a logistic model of all
    comparisons learns to tell those pairs from their rivals, which makes more of them stand out.
    """

    def chances(scores: Floats) -> Floats:
        return against_decoys(candidates, marks, scores, end, exclusive)

    def partners(start: tuple[Floats, Floats]) -> float:
        """Each counts once, since a record that is everybody's nearest stands out too."""
        best = start[1][ranks(candidates.ends[1 - end], start[1]) == 0]
        return float(best @ best)

    # A key is the last resort: starting from one, the model learns little else.
    for columns in (candidates.overall, candidates.keys or candidates.overall):
        starts = [np.nan_to_num(candidates.values[:, column]) for column in columns]
        scores, chance = max(((each, chances(each)) for each in starts), key=partners)
        if chance.max() >= 0.5 or len(candidates.classes.properties) < 2:
            break
    counted, weights = candidates.of_searched(end), None
    for _ in range(_ROUNDS):
        true = np.where(marks.true, 1, chance * ~marks.false)
        if true.max() < 0.5:
            break
        weights = logistic.fit(candidates.features, true, (1 - true) * counted, weights)
        scores = candidates.features @ weights
        chance = chances(scores)
    return scores, chance


def against_decoys(candidates: Candidates, marks: Marks, scores: Floats, end: int, exclusive: bool) -> Floats:
    own, other = candidates.ends[end], candidates.ends[1 - end]
    free = _winnable(candidates, scores, other) if exclusive else np.ones(len(scores), np.bool_)
    competing = np.flatnonzero(free & candidates.of_searched(end))
    floor = np.quantile(scores, 0.05)
    padded = np.append(np.maximum(scores, floor), floor)
    best = np.append(competing, -1)[leaders(own[competing], scores[competing], 3)]
    best = best[best[:, 0] >= 0]
    first, second, third = padded[best].T
    held = padded[leaders(other, scores, 2)]
    unit = first.std() + (first - second).mean() + 1e-9

    def described(pairs: Positions, score: Floats, lead: Floats) -> Floats:
        """By its score, its lead over the resource's next pair, and its lag behind the best pair of its other end."""
        rival = np.where(padded[pairs] < held[other[pairs], 0], held[other[pairs], 0], floor)
        lag = np.maximum(rival - score, 0) * (pairs >= 0)
        spans = np.sqrt(lead / unit), -np.sqrt(lag / unit)
        return np.column_stack([(score - first.mean()) / unit, *spans, np.ones(len(pairs))])

    # Where the best is no partner, the second is too low a decoy: in a falling tail the first gap is twice the next.
    gap = second - third
    raised = described(best[:, 1], np.minimum(second + 2 * gap, scores.max()), 2 * gap)
    real = described(best[:, 0], first, first - second)
    chance = np.zeros(len(scores))
    chance[best[:, 0]] = _excess(real, described(best[:, 1], second, gap), raised, marks.true[best[:, 0]])
    return chance


def _winnable(candidates: Candidates, scores: Floats, other: Positions) -> Mask:
    """The pairs whose other end has not gone to a better pair."""
    chosen = apply_cardinality(*candidates.ends, scores, "one-to-one")
    taken = np.full(other.max() + 1, -np.inf)
    taken[other[chosen]] = scores[chosen]
    return chosen | (scores > taken[other])


def _excess(real: Floats, if_linked: Floats, if_not: Floats, known: Mask) -> Floats:
    """The chance that each real pair is a link, given each resource's decoy for either case.

    Real pairs are `false * (1 + odds)` times as frequent as decoys, where `false` is the share without a partner. That
    share shows among the lower half of the decoys, where links are rare (Storey's estimate).
    """
    count, features = len(real), np.concatenate([real, if_linked, if_not])
    is_real = np.arange(len(features)) < count

    def loss(weights: Floats, counts: Floats, false: float) -> tuple[float, Floats]:
        logits, pull = features @ weights, _FIRMNESS * (weights - _PRIOR)
        ratios = np.log(false) + np.logaddexp(0, logits)
        value = counts @ (np.logaddexp(0, ratios) - is_real * ratios) + pull @ (weights - _PRIOR) / 2
        return value, (counts * (expit(ratios) - is_real) * expit(logits)) @ features + pull

    weights, chance = _PRIOR, np.zeros(count)
    for _ in range(5):
        linked = np.maximum(chance, known)
        counts, logits = np.concatenate([np.ones(count), linked, 1 - linked]), features @ weights
        low = logits <= np.quantile(logits[count:], 0.5, weights=counts[count:], method="inverted_cdf")
        false = min(1.0, (low[:count].sum() + 1) / (counts[count:] @ low[count:] + 1))
        bounds = [(0, None)] * 3 + [(None, None)]
        weights = minimize(loss, weights, (counts, false), "L-BFGS-B", jac=True, bounds=bounds).x
        chance = expit(real @ weights)
    return chance
