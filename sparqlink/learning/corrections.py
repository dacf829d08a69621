"""How labels correct an estimate, and which question would correct it most.

A Bayesian logistic model starts out equal to the estimate. Answers can move the point at which links end, change what
each comparison weighs, and let a resource have further partners.
"""

from dataclasses import replace

import numpy as np

from sparqlink.learning.candidates import Candidates
from sparqlink.learning.estimates import Estimate
from sparqlink.learning.labelling import Marks
from sparqlink.learning.logistic import descend, expit
from sparqlink.learning.rivals import ranks
from sparqlink.measures.arrays import Floats, Mask

_COMMITTEE = 24
_TRUSTED = 4.0, 60.0
"""How many answers the estimate's own likeliest pairs weigh as much as, and how many its hopeless ones."""


class Corrections:
    def __init__(self, candidates: Candidates, estimate: Estimate) -> None:
        self.candidates, self.estimate, self.counted = candidates, estimate, estimate.counts > 0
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
        values = np.column_stack([each.similarity for each in candidates.outcomes])
        usual = np.ma.masked_invalid(values[places < links]).mean(axis=0).filled(0)
        values = np.nan_to_num(values - usual)
        values /= values[near].std(axis=0) + 0.1
        further = [as_winner * (ranks(end, -places) > 0) for end in candidates.ends if estimate.best_only]
        odds = 1 / (1 - chance.clip(0.002, 0.998)) - 1
        self.features = np.column_stack([np.ones(len(chance)), np.log(odds), ahead, *further, values])
        self.prior = np.zeros(self.features.shape[1])
        self.prior[:3] = -1.0 * estimate.nothing, 0.7, 2.0
        ways = np.array([len(candidates.fields[field]) for field, _ in candidates.ways])
        self.spread = np.concatenate(
            [[5.0 if estimate.nothing else 2.0, 0.4, 2.0], [3.0] * len(further), 1.5 / np.sqrt(ways)]
        )
        likely = chance * (places < links / 2) * (not estimate.nothing)
        unlikely = 1.0 * (~near & self.counted) * (np.arange(len(chance)) % (1 + len(chance) // 3000) == 0)
        self.trusted = [
            most * each / max(each.sum(), most) for most, each in zip(_TRUSTED, (likely, unlikely), strict=True)
        ]
        self.asking = np.flatnonzero(self.counted & (places < 10 * links + 1000))

    def corrected(self, marks: Marks) -> Estimate:
        scores = self.features @ self._fit(marks)[0]
        chance = np.where(marks.true, 1.0, expit(scores) * ~marks.false) * self.counted
        return replace(self.estimate, chance=chance, scores=scores)

    def question(self, marks: Marks, random: np.random.Generator) -> int | None:
        """Choose a pair on which models that fit the answers so far disagree, or else the most doubtful.

        It is drawn at random, so that a kind of pair is asked about as often as it matters.
        """
        weights, curvature = self._fit(marks)
        rows = self.asking[~marks.asked[self.asking]]
        draws = np.linalg.solve(np.linalg.cholesky(curvature).T, random.standard_normal((len(weights), _COMMITTEE)))
        votes = np.mean(self.features[rows] @ (weights[:, None] + draws) > 0, axis=1)
        if (discord := (votes * (1 - votes)) ** 3).any():
            return int(random.choice(rows, p=discord / discord.sum()))
        return int(rows[np.abs(self.features[rows] @ weights).argmin()]) if len(rows) else None

    def missed(self, marks: Marks, links: Mask, random: np.random.Generator) -> int | None:
        """Choose a pair that the rule misses, although its records are alike or agree in a telling field."""
        candidates, open_pairs = self.candidates, self.counted & ~marks.asked & ~links
        telling = [ways[0] for field, ways in candidates.fields.items() if field.source.distinctness > 0.2]
        hint = candidates.likeness
        if telling:
            hint = hint + np.nan_to_num(candidates.outcomes[random.choice(telling)].similarity)
        best = np.argsort(-(hint * open_pairs), kind="stable")[: min(open_pairs.sum(), 5 + links.sum() // 5)]
        return int(random.choice(best)) if len(best) else None

    def _fit(self, marks: Marks) -> tuple[Floats, Floats]:
        """Give the likeliest weights, and the curvature of their log-probability there (Laplace's approximation)."""
        listed = min(1.0, marks.false.sum() / max(1, marks.listed.sum()))  # a list of links alone marks no boundary
        true = np.where(marks.listed, listed, marks.true) + self.trusted[0] * ~marks.asked
        total = true + marks.false + self.trusted[1] * ~marks.asked
        used = np.flatnonzero(total)
        features, true, total = self.features[used], true[used], total[used]

        def loss(weights: Floats) -> float:
            logits, off = features @ weights, (weights - self.prior) / self.spread
            return float(total @ np.logaddexp(0, logits) - true @ logits + off @ off / 2)

        def derivatives(weights: Floats) -> tuple[Floats, Floats]:
            chance = expit(features @ weights)
            slope = (total * chance - true) @ features + (weights - self.prior) / self.spread**2
            return slope, (features.T * (total * chance * (1 - chance))) @ features + np.diag(self.spread**-2.0)

        weights = descend(loss, derivatives, self.prior, -np.inf)
        return weights, derivatives(weights)[1]
