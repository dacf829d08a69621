"""The short rule whose links have the best expected F1."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sparqlink.indexes.arrays import Floats
from sparqlink.jobs import apply_cardinality
from sparqlink.learning import logistic
from sparqlink.learning.beliefs import Beliefs
from sparqlink.learning.candidates import Candidates
from sparqlink.measures.literals import Mask

MAX_TERMS = 6
_PARTS = 20
"""Weights are whole twentieths."""
_GAIN = 0.001
"""What a term must add to the expected F1."""
_TRIED = 5
_THRESHOLDS = np.arange(1, 100) / 100

Weights = dict[int, int]
"""The parts of each column of the candidates' values."""


@dataclass(frozen=True)
class Choice:
    weights: dict[int, float]
    threshold: float
    f1: float


def best_rule(candidates: Candidates, beliefs: Beliefs) -> Choice:
    """Add the term that helps most and adjust the weights, for as long as that pays."""
    search = _Search(candidates, beliefs)
    best: Weights = {}
    weights: Weights = {}
    while len(weights) < min(MAX_TERMS, len(candidates.comparisons)):
        grown = search.polish(max(search.extensions(weights), key=search.merit))
        if best and search.merit(grown) < search.merit(weights) + _GAIN / 2:
            break
        weights = grown
        if not best or search.merit(grown) >= search.merit(best) + _GAIN:
            best = grown
    return search.choice(best)


def links_of(choice: Choice, candidates: Candidates, cardinality: str) -> Mask:
    scores = candidates.values[:, list(choice.weights)] @ list(choice.weights.values())
    return _select(candidates, scores, choice.threshold, cardinality)


def _select(candidates: Candidates, scores: Floats, threshold: float, cardinality: str) -> Mask:
    kept = scores >= threshold
    kept[kept] = apply_cardinality(candidates.left[kept], candidates.right[kept], scores[kept], cardinality)
    return kept


class _Search:
    def __init__(self, candidates: Candidates, beliefs: Beliefs) -> None:
        self.candidates, self.beliefs = candidates, beliefs
        self.likely = beliefs.chance > 0.5 * beliefs.chance.max()
        self.choices: dict[frozenset[tuple[int, int]], Choice] = {}

    def merit(self, weights: Weights) -> float:
        return self.choice(weights).f1

    def choice(self, weights: Weights) -> Choice:
        key = frozenset(weights.items())
        if key not in self.choices:
            self.choices[key] = self._with_threshold({column: parts / _PARTS for column, parts in weights.items()})
        return self.choices[key]

    def _with_threshold(self, weights: dict[int, float]) -> Choice:
        """The middle of the best thresholds. None is so low that random pairs meet it, or the job would be slow."""
        columns, factors = list(weights), list(weights.values())
        scores = self.candidates.values[:, columns] @ factors
        by_chance = np.quantile(self.candidates.background[:, columns] @ factors, 0.98)
        crowded = min(self.candidates.sizes) > 100
        lowest = min(max(by_chance * crowded, 0.7 * scores[self.likely].min()), _THRESHOLDS[-1])
        thresholds = _THRESHOLDS[lowest <= _THRESHOLDS]
        kept = _select(self.candidates, scores, thresholds[0], self.beliefs.cardinality)
        steps = np.searchsorted(thresholds, scores[kept], "right") - 1
        linked, right = (
            np.bincount(steps, counts, len(thresholds))[::-1].cumsum()[::-1]
            for counts in (None, self.beliefs.chance[kept])
        )
        f1 = 2 * right / (linked + self.beliefs.links + 1e-9)
        best = np.flatnonzero(f1 >= f1.max() - _GAIN / 2)
        return Choice(weights, float(thresholds[best[len(best) // 2]]), float(f1[best[len(best) // 2]]))

    def extensions(self, weights: Weights) -> Iterator[Weights]:
        """The rule with one more term. A logistic fit says which are worth trying, and gives weights to start from."""
        values, chance, ruled_out = self.candidates.values, self.beliefs.chance, self.beliefs.ruled_out
        if not weights:
            yield from ({column: _PARTS} for column in range(values.shape[1]))
            return
        for column in self._promising(list(weights)):
            columns = [*weights, column]
            fitted = logistic.fit(np.column_stack([values[:, columns], np.ones(len(values))]), chance, ruled_out)
            yield _in_parts(dict(zip(columns, fitted[:-1] + 1e-9, strict=True)))
            for parts in (3, 7):
                yield _in_parts({**weights, column: _PARTS * parts / (_PARTS - parts)})

    def _promising(self, columns: list[int]) -> list[int]:
        """By the score test: how steeply the likelihood rises with a column, apart from what the others explain."""
        values, chance = self.candidates.values, self.beliefs.chance
        total = chance + self.beliefs.ruled_out
        present = np.column_stack([values[:, columns], np.ones(len(values))])
        fitted = logistic.sigmoid(present @ logistic.fit(present, chance, self.beliefs.ruled_out))
        curvature = total * fitted * (1 - fitted)
        weighted = present.T * curvature
        apart = values - present @ np.linalg.lstsq(weighted @ present, weighted @ values)[0]
        rise = (chance - total * fitted) @ apart / np.sqrt(curvature @ apart**2 + 1e-3)
        return [column for column in np.argsort(-rise, kind="stable").tolist() if column not in columns][:_TRIED]

    def polish(self, weights: Weights) -> Weights:
        """Move weight to or from one term at a time, while that helps."""
        for step in (3, 1):
            for _ in range(3):
                moves = (
                    _in_parts({**weights, column: max(0, weights[column] + change)})
                    for column in (weights if len(weights) > 1 else ())
                    for change in (1.3 * step, -1.3 * step)
                )
                better = max(moves, key=self.merit, default=weights)
                if self.merit(better) < self.merit(weights) + _GAIN / 5:
                    break
                weights = better
        return weights


def _in_parts(weights: dict[int, float]) -> Weights:
    """Scaled to add up to the whole, by largest remainders. A term that gets nothing is dropped."""
    exact = np.array(list(weights.values())) * _PARTS / sum(weights.values())
    parts = np.floor(exact).astype(int)
    parts[np.argsort(parts - exact, kind="stable")[: _PARTS - parts.sum()]] += 1
    return {column: int(count) for column, count in zip(weights, parts, strict=True) if count}
