"""How answers and rejected pairs correct an estimate, and which question would correct it most.

A Bayesian logistic model starts out equal to the estimate. Answers can move the point at which links end, change what
each comparison weighs, and let a resource have further partners.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from sparqlink.learning.candidates import Candidates
from sparqlink.learning.estimates import Estimate
from sparqlink.learning.labelling import Marks
from sparqlink.learning.rivals import ranks
from sparqlink.measures.arrays import Floats

_COMMITTEE = 24
_TRUSTED = 4.0, 60.0
"""How many answers the estimate's own likeliest pairs weigh as much as, and how many its hopeless ones."""


class Corrections:
    def __init__(self, candidates: Candidates, estimate: Estimate) -> None:
        self.estimate, self.counted = estimate, candidates.of_searched(estimate.end)
        chance, links = estimate.chance, max(float(estimate.chance.sum()), 1.0)
        if estimate.nothing:
            links = max(links, candidates.searched[estimate.end].sum() / 10)
        # A pair without a chance has lost to a rival. It ranks as a winner with its score would, but far lower.
        lost = (chance == 0) & self.counted
        as_winner = estimate.as_if_best()
        places = np.empty(len(chance))
        places[np.lexsort((-estimate.scores, -np.where(lost, as_winner / 20, chance)))] = np.arange(len(chance))
        ahead = -np.log((places + 1 + links / 10) / (1.1 * links))
        near = places < 3 * links + 30
        values = candidates.features[:, : len(candidates.comparisons)]
        values = (values - values[places < links].mean(axis=0)) / (values[near].std(axis=0) + 0.1)
        second = [ranks(end, -places) > 0 for end in candidates.ends] if not candidates.classes.same else []
        further = [(each * as_winner) for each in second]
        self.features = np.column_stack(
            [np.ones(len(chance)), logit(chance.clip(0.002, 0.998)), ahead, *further, values]
        )
        self.prior = np.zeros(self.features.shape[1])
        self.prior[:3] = -5.0 * estimate.nothing, 0.7, 2.0
        ways = np.bincount(candidates.groups)[candidates.groups]
        self.spread = np.concatenate(
            [[5.0 if estimate.nothing else 2.0, 0.4, 2.0], [3.0] * len(further), 0.7 / np.sqrt(ways)]
        )
        likely = chance * (places < links / 2) * (not estimate.nothing)
        unlikely = 1.0 * ((places > 3 * links + 30) & self.counted)
        self.trusted = [
            most * each / max(each.sum(), most) for most, each in zip(_TRUSTED, (likely, unlikely), strict=True)
        ]

    def corrected(self, marks: Marks) -> Estimate:
        if not (marks.false.any() or (marks.true & ~marks.listed).any()):
            return self.estimate
        scores = self.features @ self._fit(marks)[0]
        chance = np.where(marks.true, 1.0, expit(scores) * ~marks.false) * self.counted
        return replace(self.estimate, chance=chance, scores=scores, nothing=not (chance > 0.5).any())

    def question(self, marks: Marks, random: np.random.Generator) -> int | None:
        """A pair on which models that fit the answers so far disagree (query by committee), or else the most doubtful.

        It is drawn at random, so that a kind of pair is asked about as often as it matters.
        """
        weights, curvature = self._fit(marks)
        open_pairs = self.counted & ~marks.asked
        draws = np.linalg.solve(np.linalg.cholesky(curvature).T, random.standard_normal((len(weights), _COMMITTEE)))
        votes = np.mean(self.features @ (weights[:, None] + draws) > 0, axis=1)
        discord = (votes * (1 - votes)) ** 3 * open_pairs
        if discord.any():
            return int(random.choice(len(discord), p=discord / discord.sum()))
        return int(np.where(open_pairs, np.abs(self.features @ weights), np.inf).argmin()) if open_pairs.any() else None

    def _fit(self, marks: Marks) -> tuple[Floats, Floats]:
        """The likeliest weights, and the curvature of their log-probability there (Laplace's approximation)."""
        listed = min(1.0, marks.false.sum() / max(1, marks.listed.sum()))  # a list of links alone marks no boundary
        true = np.where(marks.listed, listed, marks.true) + self.trusted[0] * ~marks.asked
        total = true + marks.false + self.trusted[1] * ~marks.asked
        used = np.flatnonzero(total)
        features, true, total = self.features[used], true[used], total[used]

        def loss(weights: Floats) -> float:
            logits, off = features @ weights, (weights - self.prior) / self.spread
            return float(total @ np.logaddexp(0, logits) - true @ logits + off @ off / 2)

        weights = self.prior
        for _ in range(20):
            chance = expit(features @ weights)
            slope = (total * chance - true) @ features + (weights - self.prior) / self.spread**2
            curvature = (features.T * (total * chance * (1 - chance))) @ features + np.diag(self.spread**-2.0)
            step = np.linalg.solve(curvature, slope)
            if step @ slope < 1e-3:
                break
            weights = min((weights - length * step for length in (1, 0.3, 0.05)), key=loss)
        return weights, curvature
