"""The rule that listed links lead to. It replaces the rule from the data alone only if they show it to be better."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sparqlink.learning import logistic
from sparqlink.learning.candidates import Candidates
from sparqlink.learning.estimates import Estimate
from sparqlink.learning.search import Choice, choose_rule
from sparqlink.measures.arrays import Mask

_FEW = 10
"""So many listed links are needed to judge a rule by them."""
_SIGNIFICANT = 2.0
"""A gain counts from so many standard errors on."""


class Draft(NamedTuple):
    estimate: Estimate
    choice: Choice


def with_listed(candidates: Candidates, draft: Draft, listed: Mask, cardinality: str | None) -> tuple[Draft, int, int]:
    """Give the better draft, how many listed links were hidden from it or its like, and how many of those it found.

    If the list is a random share of the links, a rule's F1 follows from how many of them it finds and how many links it
    makes. A list of only the easy links favours strict rules, so a rule must find more of them to win.
    """
    listed = listed & (draft.estimate.counts > 0)
    found = draft.choice.links & listed
    if listed.sum() < (3 if draft.estimate.nothing else _FEW):
        return draft, 0, 0
    half, held = np.cumsum(listed) % 2 == 0, np.zeros_like(listed)
    for hidden in (listed & half, listed & ~half):
        held |= choose_rule(candidates, _from_listed(candidates, draft, listed & ~hidden), cardinality).links & hidden
    other = Draft(estimate := _from_listed(candidates, draft, listed), choose_rule(candidates, estimate, cardinality))
    before, after = (float(each.choice.links @ estimate.counts) + estimate.links for each in (draft, other))
    gain = held.sum() / after - found.sum() / before
    better = held.sum() > found.sum() and gain * after > _SIGNIFICANT * np.sqrt((held != found).sum())
    better |= draft.estimate.nothing
    return other if better else draft, int(listed.sum()), int((held if better else found).sum())


def _from_listed(candidates: Candidates, draft: Draft, listed: Mask) -> Estimate:
    """A pair is a link as far as pairs like it are listed as often as the likeliest are (Elkan and Noto)."""
    from scipy.optimize import isotonic_regression

    counts, chance = draft.estimate.counts, draft.estimate.chance
    rows = np.flatnonzero(counts > 0)
    features = np.column_stack([chance, draft.choice.scores, candidates.similarities])
    weights = logistic.fit(features[rows], listed[rows].astype(np.float64), (counts * ~listed)[rows])
    scores = np.dot(features, weights)
    order = rows[np.argsort(-scores[rows], kind="stable")]
    rates = isotonic_regression(listed[order] / counts[order], weights=counts[order], increasing=False).x
    share = rates[np.searchsorted(np.cumsum(listed[order]), listed.sum() / 3)]
    chance = np.zeros(len(candidates))
    chance[order] = np.minimum(rates / share, 1.0)
    return replace(draft.estimate, chance=np.maximum(chance, listed), scores=scores, best_only=False)
