"""The short rule whose links have the best expected F1, and that the indexes can answer."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from sparqlink.indexes.arrays import Floats
from sparqlink.jobs import apply_cardinality
from sparqlink.learning import logistic
from sparqlink.learning.beliefs import Beliefs
from sparqlink.learning.candidates import Candidates
from sparqlink.measures.literals import Mask

_MAX_TERMS = 6
_PARTS = 20
"""Weights are whole twentieths."""
_GAIN = 0.001
"""What a term must add to the expected F1."""
_PAIRS_A_GAIN = 5_000_000
"""Pairs that the job may check to gain as much."""
_ROWS_A_SOURCE = 20
"""Pairs that may reach the threshold by chance."""
_FEW_LINKS = 50
"""Below this, one property may tell the resources apart by luck, so a second is added if it does no harm."""
_TRIED = 5
_THRESHOLDS = np.arange(1, 100) / 100
_MISSING = (0.0, 0.15, 0.3, 0.45)


@dataclass(frozen=True)
class Choice:
    weights: dict[int, float]
    """By column of the candidates' values."""
    missing: float
    threshold: float
    merit: float


class _Draft(NamedTuple):
    parts: tuple[tuple[int, int], ...] = ()
    """Columns and their weights."""
    missing: float = 0.0

    def weighted(self, weights: Mapping[int, float]) -> Self:
        """With these proportions, rounded by largest remainders. A term that gets nothing is dropped."""
        exact = np.array(list(weights.values())) * _PARTS / sum(weights.values())
        parts = np.floor(exact).astype(int)
        parts[np.argsort(parts - exact, kind="stable")[: _PARTS - parts.sum()]] += 1
        return self._replace(parts=tuple(sorted(part for part in zip(weights, parts.tolist(), strict=True) if part[1])))


def best_rule(candidates: Candidates, beliefs: Beliefs) -> Choice:
    """Add the term that helps most and adjust the rest, for as long as that pays."""
    search = _Search(candidates, beliefs)
    columns = range(len(candidates.comparisons))
    best = draft = search.polish(max((_Draft(((column, _PARTS),)) for column in columns), key=search.merit))
    for _ in range(min(_MAX_TERMS, len(columns)) - 1):
        grown = search.polish(max(search.extensions(draft), key=search.merit))
        if search.merit(grown) < search.merit(draft) + _GAIN / 2:
            break
        draft = grown
        if search.merit(grown) >= search.merit(best) + _GAIN:
            best = grown
    used = {candidates.groups[column] for column, _ in best.parts}
    if beliefs.links < _FEW_LINKS and len(used) == 1:
        wider = [
            each for each in search.extensions(best) if any(candidates.groups[c] not in used for c, _ in each.parts)
        ]
        as_good = [each for each in wider if search.merit(each) >= search.merit(best) - 10 * _GAIN]
        best = max(as_good, key=lambda each: min(parts for _, parts in each.parts), default=best)
    return search.choice(best)


def links_of(choice: Choice, candidates: Candidates, cardinality: str) -> Mask:
    scores = _filled(candidates.values, list(choice.weights), choice.missing) @ list(choice.weights.values())
    return _select(candidates, scores, choice.threshold, cardinality)


def _filled(values: Floats, columns: list[int], missing: float) -> Floats:
    return np.where(np.isnan(chosen := values[:, columns]), missing, chosen)


def _select(candidates: Candidates, scores: Floats, threshold: float, cardinality: str) -> Mask:
    kept = scores >= threshold
    kept[kept] = apply_cardinality(candidates.left[kept], candidates.right[kept], scores[kept], cardinality)
    return kept


class _Search:
    def __init__(self, candidates: Candidates, beliefs: Beliefs) -> None:
        self.candidates, self.beliefs = candidates, beliefs
        self.likely = beliefs.chance >= beliefs.chance.max() / 2
        self.choice = cache(self._with_threshold)

    def merit(self, draft: _Draft) -> float:
        return self.choice(draft).merit

    def _with_threshold(self, draft: _Draft) -> Choice:
        """The middle one of the best thresholds."""
        columns, weights = [column for column, _ in draft.parts], np.array([n for _, n in draft.parts]) / _PARTS
        scores = _filled(self.candidates.values, columns, draft.missing) @ weights
        background = _filled(self.candidates.background, columns, draft.missing)
        lowest = max(self._by_chance(background @ weights), 0.7 * scores[self.likely].min(), draft.missing + 0.045)
        thresholds = _THRESHOLDS[min(lowest, _THRESHOLDS[-1]) <= _THRESHOLDS]
        merits = self._f1(scores, thresholds) - self._cost(background, weights, thresholds)
        best = np.flatnonzero(merits >= merits.max() - _GAIN / 2)
        middle = best[len(best) // 2]
        terms = dict(zip(columns, weights.tolist(), strict=True))
        return Choice(terms, draft.missing, float(thresholds[middle]), float(merits[middle]))

    def _f1(self, scores: Floats, thresholds: Floats) -> Floats:
        """A cardinality takes pairs best first, so one selection serves every threshold."""
        kept = _select(self.candidates, scores, thresholds[0], self.beliefs.cardinality)
        steps = np.searchsorted(thresholds, scores[kept], "right") - 1
        linked, right = (
            np.bincount(steps, counts, len(thresholds))[::-1].cumsum()[::-1]
            for counts in (None, self.beliefs.chance[kept])
        )
        return np.asarray(2 * right / (linked + self.beliefs.links + 1e-9))

    def _by_chance(self, scores: Floats) -> float:
        """A score that few random pairs exceed. Below it, the candidates no longer stand for what the job finds."""
        share = max(_ROWS_A_SOURCE / self.candidates.sizes[1], 5 / len(scores))
        return float(np.quantile(scores, max(0.0, 1 - share))) + 1e-9

    def _cost(self, background: Floats, weights: Floats, thresholds: Floats) -> Floats:
        """The planner checks the pairs in which some term reaches the threshold, or those in which one term reaches
        what the others leave it, whichever are fewer."""
        reaches = np.sort([background.max(axis=1), *(1 - weights * (1 - background)).T])
        share = 1 - np.max([np.searchsorted(each, thresholds) for each in reaches], axis=0) / len(background)
        return np.asarray(_GAIN * share * (2 + self.candidates.possible / _PAIRS_A_GAIN))

    def extensions(self, draft: _Draft) -> Iterator[_Draft]:
        """With one more term. A logistic fit says which are worth trying, and gives weights to start from."""
        values = np.nan_to_num(self.candidates.values, nan=draft.missing)
        weights = dict(draft.parts)
        for column in self._promising(values, list(weights)):
            columns = [*weights, column]
            fitted = self._fit(values[:, columns])[1]
            yield draft.weighted(dict(zip(columns, fitted[:-1] + 1e-9, strict=True)))
            for parts in (3, 7):
                yield draft.weighted({**weights, column: _PARTS * parts / (_PARTS - parts)})

    def _fit(self, values: Floats) -> tuple[Floats, Floats]:
        features = np.column_stack([values, np.ones(len(values))])
        return features, logistic.fit(features, self.beliefs.chance, self.beliefs.ruled_out)

    def _promising(self, values: Floats, columns: list[int]) -> list[int]:
        """By the score test: how steeply the likelihood rises with a column, apart from what the others explain."""
        present, weights = self._fit(values[:, columns])
        fitted, total = logistic.sigmoid(present @ weights), self.beliefs.chance + self.beliefs.ruled_out
        curvature = total * fitted * (1 - fitted)
        weighted = present.T * curvature
        apart = values - present @ np.linalg.lstsq(weighted @ present, weighted @ values)[0]
        rise = (self.beliefs.chance - total * fitted) @ apart / np.sqrt(curvature @ apart**2 + 1e-3)
        order = [column for column in np.argsort(-rise, kind="stable").tolist() if column not in columns]
        groups = self.candidates.groups[order]
        return [order[at] for at in sorted(np.unique(groups, return_index=True)[1])[:_TRIED]]

    def polish(self, draft: _Draft) -> _Draft:
        """Make the small change that helps most, while one does."""
        for _ in range(10):
            better = max(self._changes(draft), key=self.merit, default=draft)
            if self.merit(better) < self.merit(draft) + _GAIN / 3:
                break
            draft = better
        return draft

    def _changes(self, draft: _Draft) -> Iterator[_Draft]:
        """Another weight for a term, another way to compare its properties, or another count for missing values."""
        weights, groups = dict(draft.parts), self.candidates.groups
        for column, parts in draft.parts:
            for change in (1.3, -1.3, 4, -4) if len(weights) > 1 else ():
                yield draft.weighted({**weights, column: max(0, parts + change)})
            for other in np.flatnonzero(groups == groups[column]).tolist():
                if other not in weights:
                    yield draft.weighted({other if each == column else each: n for each, n in draft.parts})
        if np.isnan(self.candidates.values[:, list(weights)]).any():
            yield from (draft._replace(missing=missing) for missing in _MISSING)
