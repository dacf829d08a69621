"""How likely each candidate is to be a link, from few labels or none.

Two steps take turns. A logistic model of all comparisons learns to tell the sure links from the pairs that they rule
out. Then its scores are turned into chances, which yields more sure links. It starts from the listed links or, if
those are few, from the pairs that are furthest ahead of their rivals.
"""

from dataclasses import dataclass

import numpy as np

from sparqlink.indexes.arrays import Floats, Positions
from sparqlink.jobs.selection.cardinality import LIMITED_ENDS
from sparqlink.learning import logistic
from sparqlink.learning.calibration import against_decoys, by_halves, by_listing, by_rejections
from sparqlink.learning.candidates import Candidates, Labels
from sparqlink.learning.rivals import others, ranks, score_at
from sparqlink.measures.literals import Mask

FEW = 10
"""Listed links that are needed to learn from them alone."""
_ROUNDS = 12
_SURE = 0.6
_REJECTION = 10
"""Pairs that a rejected one weighs as much as: it stands for others like it that nobody has seen."""
_SEVERAL = 0.1
"""The share of additional links from which an end is taken to have several partners."""


@dataclass(frozen=True, eq=False)
class Beliefs:
    cardinality: str
    scores: Floats
    chance: Floats
    """That each candidate is a link."""
    ruled_out: Floats

    @property
    def links(self) -> float:
        return float(self.chance.sum())

    @property
    def sure(self) -> Mask:
        return self.chance > _SURE


def believe(candidates: Candidates, labels: Labels, cardinality: str | None) -> Beliefs:
    """Without a cardinality, an end may have several partners if the list shows that, or if allowing it finds them."""
    if cardinality is not None:
        return _infer(candidates, labels, cardinality)
    strict, *loose = (_infer(candidates, labels, name) for name in ("one-to-one", "one-to-many", "many-to-one"))
    ends = candidates.left, candidates.right
    listed_share = labels.true.sum() / max(1.0, *(each.links for each in (strict, *loose)))
    shares = [
        _with_listed(
            _additional(ends[side], ends[1 - side], loose[side], strict), ends[side][labels.true], listed_share
        )
        for side in (0, 1)
    ]
    side = int(np.argmax(shares))
    if shares[side] < _SEVERAL:
        return strict
    if _contested(ends[1 - side], loose[side]) > 2 * _SEVERAL:
        return _infer(candidates, labels, "many-to-many")
    return loose[side]


def _additional(freed: Positions, limited: Positions, loose: Beliefs, strict: Beliefs) -> float:
    """The share of links that are an end's second or later, and whose other end has no link under one-to-one."""
    first = ranks(freed, loose.scores) == 0
    usual = np.quantile(loose.scores[loose.sure & first], 0.15) if (loose.sure & first).any() else np.inf
    later = loose.sure & ~first & (loose.scores >= usual) & ~np.isin(limited, limited[strict.sure])
    return float(later.sum() / (loose.sure.sum() + 3 * FEW))


def _with_listed(inferred: float, listed: Positions, listed_share: float) -> float:
    """A list shows a second link only if it holds the first too, so it weighs by its length times its share."""
    repeats = len(listed) - len(np.unique(listed))
    return float((repeats + 2 * FEW * inferred) / (len(listed) * listed_share + 2 * FEW))


def _contested(limited: Positions, beliefs: Beliefs) -> float:
    """For each sure link, how many resources have a second pair as good as a usual link."""
    usual = np.quantile(beliefs.scores[beliefs.sure], 0.25) if beliefs.sure.any() else np.inf
    seconds = (ranks(limited, beliefs.scores) == 1) & (beliefs.scores >= usual)
    return float(seconds.sum() / (beliefs.sure.sum() + 3 * FEW))


def _infer(candidates: Candidates, labels: Labels, cardinality: str) -> Beliefs:
    missing = np.isnan(candidates.values[:, np.unique(candidates.groups, return_index=True)[1]])
    features = np.column_stack([np.nan_to_num(candidates.values), missing, np.ones(len(candidates.left))])
    beliefs, weights = _first_beliefs(candidates, labels, cardinality), None
    for _ in range(_ROUNDS):
        sure = beliefs.chance * beliefs.sure
        weights = logistic.fit(features, sure, beliefs.ruled_out + _REJECTION * labels.false, weights)
        previous, beliefs = beliefs, _revised(candidates, labels, cardinality, features @ weights, sure)
        if not beliefs.sure.any():
            return previous
        if np.abs(beliefs.chance - previous.chance).sum() < 0.005 * beliefs.links:
            break
    return beliefs


def _revised(candidates: Candidates, labels: Labels, cardinality: str, scores: Floats, sure: Floats) -> Beliefs:
    doubt = by_rejections(scores, labels, sure)
    if cardinality != "many-to-many":
        chance, chosen = against_decoys(candidates, labels, cardinality, scores, sure)
        chance = labels.impose(chance * doubt)
        return Beliefs(cardinality, scores, chance, np.where(chosen, 0, 1 - chance))
    chance = by_listing(scores, labels.true) if labels.true.sum() >= FEW else by_halves(scores, sure > 0)
    chance = labels.impose(chance * doubt)
    return Beliefs(cardinality, scores, chance, (1 - chance) * (chance < 1 - _SURE))


def _first_beliefs(candidates: Candidates, labels: Labels, cardinality: str) -> Beliefs:
    scores = candidates.rough_scores
    ends = [end for end, one in zip(candidates.ends, LIMITED_ENDS[cardinality], strict=True) if one]
    chance = labels.true.astype(float)
    if chance.sum() < FEW:
        rival = np.max([score_at(end, scores, 1) for end in ends] or [score_at(candidates.left, scores, 5)], axis=0)
        lead = np.where(labels.false, -np.inf, scores - rival)
        clearest = np.argsort(-lead, kind="stable")[: max(FEW, int(min(candidates.sizes) * 0.01))]
        chance[clearest[lead[clearest] >= min(lead.max(), lead.max() * 0.5)]] = 1
    # Where no end is limited, a link rules out only those pairs of its source that are far behind the best.
    behind = scores < (score_at(candidates.left, scores, 0) + np.median(scores)) / 2
    taken = sum(others(end, chance) for end in ends) if ends else others(candidates.left, chance) * behind
    return Beliefs(cardinality, scores, chance, np.clip(taken + labels.false, 0, 1 - chance))
