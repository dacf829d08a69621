"""The short rule whose links have the best expected F1, and that the indexes can answer."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit

from sparqlink.execution import Execution
from sparqlink.jobs.selection.cardinality import LIMITED_ENDS
from sparqlink.learning import logistic
from sparqlink.learning.candidates import Candidates
from sparqlink.learning.estimates import Estimate
from sparqlink.learning.rivals import ranks
from sparqlink.measures.arrays import Array, Floats, Mask, Positions

_MAX_TERMS = 6
_PARTS = 20
"""Weights are whole twentieths."""
_GAIN = 0.001
"""What a term must add to the expected F1."""
_PAIRS_A_GAIN = 5_000_000
"""Pairs that the job may check to gain as much."""
_ROWS = 1_000_000
"""Pairs that may reach the threshold by chance."""
_LARGE = 100_000_000
"""Possible pairs from which a sum of comparisons is too slow to search by itself."""
_LOST = 0.005
_FLOORS = {"words": 0.15, "word3grams": 0.25}
"""The share of its links that a rule may lose to blocking, and the lowest floors that an index can use."""
_FEW_LINKS = 50
"""Below this, one property may tell the resources apart by luck, so a second is added if it does no harm."""
_CONTENDERS = 10_000
_TRIED = 5
_THRESHOLDS = np.arange(1, 100) / 100
_MARGINS = (0.0, 0.02, 0.05, 0.1)
_MISSING = (0.0, 0.15, 0.3, 0.45, 0.6)


@dataclass(frozen=True)
class Choice:
    weights: dict[int, float]
    """By column of the candidates' values."""
    missing: float
    threshold: float
    cardinality: str
    margin: float | None = None
    merit: float = 0.0
    blocking: int | None = None
    floor: float = 0.0
    """A column, and what it must reach besides."""

    def scores(self, values: Floats) -> Floats:
        return np.asarray(_filled(values, list(self.weights), self.missing) @ list(self.weights.values()))

    def links(self, candidates: Candidates) -> Mask:
        scores = self.scores(candidates.values)
        if self.blocking is not None:
            scores *= candidates.values[:, self.blocking] >= self.floor
        kept, rivals = _chosen(candidates.ends, scores, self.threshold, self, candidates.classes.same)
        return np.isin(np.arange(len(candidates)), kept[rivals == 0])


class _Draft(NamedTuple):
    cardinality: str
    parts: tuple[tuple[int, int], ...] = ()
    """Columns and their weights."""
    missing: float = 0.0
    margin: float | None = None

    def weighted(self, weights: Mapping[int, float]) -> Self:
        """With these proportions, rounded by largest remainders. A term that gets nothing is dropped."""
        exact = np.array(list(weights.values())) * _PARTS / sum(weights.values())
        parts = np.floor(exact).astype(int)
        parts[np.argsort(parts - exact, kind="stable")[: _PARTS - parts.sum()]] += 1
        return self._replace(parts=tuple(sorted(part for part in zip(weights, parts.tolist(), strict=True) if part[1])))


def best_rule(candidates: Candidates, estimate: Estimate, cardinality: str | None, execution: Execution) -> Choice:
    if estimate.nothing:
        return _only_equals(candidates, cardinality)
    search = _Search(candidates, estimate, execution)
    start = _Draft(cardinality or _cardinality(candidates, estimate))
    gain = _GAIN + 0.5 / (1 + estimate.chance.sum())  # among few links, a term may help by luck
    columns = range(len(candidates.comparisons))
    singles = [start.weighted({column: 1}) for column in columns]
    # The best single comparison may be a key that leaves no room for others, so the whole record gets its turn too.
    seeds = (max(each, key=search.merit) for each in (singles, [singles[at] for at in candidates.overall]))
    grown = [search.grow(seed, gain) for seed in dict.fromkeys(seeds)]
    best = max(grown, key=lambda each: search.merit(each) - gain * len(each.parts))
    if best.cardinality != "many-to-many":
        wary = search.polish(max((best._replace(margin=each) for each in _MARGINS), key=search.merit))
        best = wary if search.merit(wary) >= search.merit(best) + 3 * gain else best
    used = {candidates.groups[column] for column, _ in best.parts}
    if estimate.chance.sum() < _FEW_LINKS and len(used) == 1 and not candidates.fields[min(used)].source.joined:
        wider = [
            each for each in search.extensions(best) if any(candidates.groups[c] not in used for c, _ in each.parts)
        ]
        as_good = [each for each in wider if search.merit(each) >= search.merit(best) - 10 * _GAIN]
        best = max(as_good, key=lambda each: min(parts for _, parts in each.parts), default=best)
    choice = search.choice(best)
    return _blocked(choice, candidates, estimate) if search.possible > _LARGE and len(best.parts) > 1 else choice


def _blocked(choice: Choice, candidates: Candidates, estimate: Estimate) -> Choice:
    """With a floor under the likeness of whole records that loses hardly a link, by words if that can be done."""
    right = estimate.chance * choice.links(candidates)
    if not right.any():
        return choice
    options = []
    for column in candidates.overall:
        lowest = _FLOORS.get(candidates.comparisons[column].tokenizer or "", 1.0)
        kept = _reaching(np.nan_to_num(candidates.values[:, column]), right) / right.sum()
        floor = max(lowest, _THRESHOLDS[kept >= 1 - _LOST].max(initial=0))
        lost = max(1 - kept[floor <= _THRESHOLDS].max(initial=0), _LOST)
        options.append((lost + lowest / 100, column, float(floor)))
    lost, column, floor = min(options)
    return replace(choice, blocking=column, floor=floor) if lost < 10 * _LOST else choice


def _only_equals(candidates: Candidates, cardinality: str | None) -> Choice:
    """The rule for data without links: records that have the same words."""
    usual = "many-to-many" if candidates.classes.same else "one-to-one"
    return Choice({candidates.overall[-1]: 1.0}, 0.0, 1.0, cardinality or usual)


def _cardinality(candidates: Candidates, estimate: Estimate) -> str:
    """An end may have several partners if more than a few of the likely links share one."""
    if candidates.classes.same:
        return "many-to-many"
    # Among the pairs of a sample, rivals at the other end are seen only as often as they are in the sample.
    seen = [1.0 if end == estimate.end else candidates.searched[estimate.end].mean() for end in (0, 1)]
    ends = [end[estimate.sure] for end in candidates.ends]
    most = 0.05 if len(candidates.directions) == 2 else 0.01
    limited = tuple(len(end) - len(set(end)) <= most * share * len(end) for end, share in zip(ends, seen, strict=True))
    return next(name for name, each in LIMITED_ENDS.items() if each == limited)


def _filled(values: Floats, columns: list[int], missing: float) -> Floats:
    return np.where(np.isnan(chosen := values[:, columns]), missing, chosen)


def _chosen(
    ends: tuple[Positions, Positions], scores: Floats, threshold: float, rule: Choice | _Draft, same: bool
) -> tuple[Positions, Floats]:
    """The pairs that a job would choose, and for each the score of a rival within the margin, or 0.

    Each round takes all the pairs that beat their rivals, which is faster than one by one.
    """
    pairs = reaching = np.flatnonzero(scores >= threshold - 1e-9)
    limited = [end for end, one in zip(ends, LIMITED_ENDS[rule.cardinality], strict=True) if one]
    if not limited or not len(pairs):
        return pairs, np.zeros(len(pairs))
    size = max(map(np.max, ends)) + 1
    limited = list(ends) if same else [end + at * size for at, end in enumerate(limited)]
    chosen, rank = [], scores - 1e-15 * np.arange(len(scores))
    for _ in range(4):
        best, taken = np.full(2 * size, -np.inf), np.zeros(2 * size, np.bool_)
        own, ranked = [end[pairs] for end in limited], rank[pairs]
        for end in own:
            np.maximum.at(best, end, ranked)
        wins = np.logical_and.reduce([ranked == best[end] for end in own])
        chosen.append(pairs[wins])
        for end in own:
            taken[end[wins]] = True
        pairs = pairs[~np.logical_or.reduce([taken[end] for end in own])]
    kept = np.concatenate(chosen)
    if rule.margin is None:
        return kept, np.zeros(len(kept))
    losers, second = np.setdiff1d(reaching, kept, assume_unique=True), np.zeros(2 * size)
    for end in limited:
        np.maximum.at(second, end[losers], scores[losers])
    rivals = np.max([second[end[kept]] for end in limited], axis=0)
    return kept, np.where(np.abs(scores[kept] - rivals) <= rule.margin + 1e-9, np.minimum(rivals, scores[kept]), 0)


class _Search:
    """Looks only at the pairs that have some hope: the likeliest, the most alike, and each resource's best few."""

    def __init__(self, candidates: Candidates, estimate: Estimate, execution: Execution) -> None:
        self.candidates, self.execution = candidates, execution
        hopeful = np.zeros(len(candidates), np.bool_)
        count = _CONTENDERS + 2 * int(estimate.chance.sum())
        hopeful[estimate.order[: count // 2]] = True
        for scores in (estimate.scores, candidates.likeness):
            hopeful[np.argsort(-scores, kind="stable")[:count]] = True
            hopeful |= ranks(candidates.ends[estimate.end], scores) < 2
        self.ends = candidates.left[hopeful], candidates.right[hopeful]
        self.values, self.chance = np.asfortranarray(candidates.values[hopeful]), estimate.chance[hopeful]
        self.counted, self.links = candidates.of_searched(estimate.end)[hopeful], estimate.chance.sum()
        # The other candidates and the random pairs stand for all the false links that a loose rule would make.
        others = np.flatnonzero(~hopeful & candidates.of_searched(estimate.end))
        step = 1 + len(others) // 5000
        self.others, self.each_other = np.asfortranarray(candidates.values[others[::step]]), step
        self.background = np.asfortranarray(candidates.background)
        self.possible = candidates.sizes[0] * candidates.sizes[1]
        self.choice = cache(self._with_threshold)

    def merit(self, draft: _Draft) -> float:
        return self.choice(draft).merit

    def _with_threshold(self, draft: _Draft) -> Choice:
        """The middle one of the best thresholds."""
        self.execution.check()
        columns, weights = [column for column, _ in draft.parts], np.array([n for _, n in draft.parts]) / _PARTS
        scores = _filled(self.values, columns, draft.missing) @ weights
        background = _filled(self.background, columns, draft.missing)
        by_chance = _reaching(background @ weights) / max(1, len(background))
        likely = scores[self.chance >= self.chance.max() / 2]
        allowed = (by_chance <= max(_ROWS / self.possible, 2e-4)) & (
            max(draft.missing + 0.045, 0.7 * likely.min()) < _THRESHOLDS
        )
        allowed[-1] = True
        lowest = _THRESHOLDS[allowed][0]
        kept, rivals = _chosen(self.ends, scores, lowest, draft, self.candidates.classes.same)
        # A pair is a link at the thresholds that it reaches and its close rival does not.
        linked, right = (
            _reaching(scores[kept], each[kept]) - _reaching(rivals, each[kept]) for each in (self.counted, self.chance)
        )
        if draft.cardinality == "many-to-many":
            linked += self.each_other * _reaching(_filled(self.others, columns, draft.missing) @ weights)
        linked += by_chance * (self.possible / 2 if draft.cardinality == "many-to-many" else max(self.candidates.sizes))
        f1 = 2 * right / (linked + self.links + 1e-9)
        merits = np.where(allowed, f1 - self._cost(background, weights), -np.inf)
        best = np.flatnonzero(merits >= merits.max() - _GAIN / 2)
        middle = best[len(best) // 2]
        terms = dict(zip(columns, weights.tolist(), strict=True))
        return Choice(
            terms, draft.missing, float(_THRESHOLDS[middle]), draft.cardinality, draft.margin, float(merits[middle])
        )

    def _cost(self, background: Floats, weights: Floats) -> Floats:
        """The planner checks the pairs in which some term reaches the threshold, or those in which one term reaches
        what the others leave it, whichever are fewer."""
        reaches = [background.max(axis=1, initial=0), *(1 - weights * (1 - background)).T]
        share = np.min([_reaching(each) for each in reaches], axis=0) / max(1, len(background))
        return np.asarray(_GAIN * share * (2 + self.possible / _PAIRS_A_GAIN))

    def extensions(self, draft: _Draft) -> Iterator[_Draft]:
        """With one more term. A logistic fit says which are worth trying, and gives weights to start from."""
        values = np.nan_to_num(self.values, nan=draft.missing)
        weights = dict(draft.parts)
        for column in self._promising(values, list(weights)):
            columns = [*weights, column]
            fitted = self._fit(values[:, columns])[1]
            yield draft.weighted(dict(zip(columns, fitted[:-1] + 1e-9, strict=True)))
            for parts in (3, 7):
                yield draft.weighted({**weights, column: _PARTS * parts / (_PARTS - parts)})

    def _fit(self, values: Floats) -> tuple[Floats, Floats]:
        features = np.column_stack([values, np.ones(len(values))])
        return features, logistic.fit(features, self.chance, self.counted - self.chance)

    def _promising(self, values: Floats, columns: list[int]) -> list[int]:
        """By the score test: how steeply the likelihood rises with a column, apart from what the others explain."""
        present, weights = self._fit(values[:, columns])
        fitted = expit(present @ weights) * self.counted
        curvature = fitted * (1 - fitted)
        weighted = present.T * curvature
        apart = values - present @ np.linalg.lstsq(weighted @ present, weighted @ values)[0]
        rise = (self.chance - fitted) @ apart / np.sqrt(curvature @ apart**2 + 1e-3)
        order = [column for column in np.argsort(-rise, kind="stable").tolist() if column not in columns]
        groups = self.candidates.groups[order]
        return [order[at] for at in sorted(np.unique(groups, return_index=True)[1])[:_TRIED]]

    def grow(self, draft: _Draft, gain: float) -> _Draft:
        """Add the term that helps most and adjust the rest, for as long as each term gains so much."""
        best = draft = self.polish(draft)
        for count in range(1, min(_MAX_TERMS, self.values.shape[1])):
            self.execution.advance("searching for a rule", count, _MAX_TERMS)
            draft = self.polish(max(self.extensions(draft), key=self.merit))
            if self.merit(draft) >= self.merit(best) + gain:
                best = draft
            elif len(draft.parts) < count or self.merit(draft) < self.merit(best) + gain / 3:
                break
        return best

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
        if np.isnan(self.values[:, list(weights)]).any():
            yield from (draft._replace(missing=missing) for missing in _MISSING)


def _reaching(scores: Floats, amounts: Array | None = None) -> Floats:
    """For each threshold, how many of the scores reach it, or the sum of their amounts."""
    steps = np.minimum(100 * scores + 1e-7, len(_THRESHOLDS)).astype(np.int64)
    return np.bincount(steps, amounts, len(_THRESHOLDS) + 1)[:0:-1].cumsum(dtype=np.float64)[::-1]
