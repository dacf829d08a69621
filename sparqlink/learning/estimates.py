"""How likely each candidate is to be a link, from few labels or none: several models, and the choice among them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import expit

from sparqlink.execution import Execution
from sparqlink.jobs.selection.cardinality import LIMITED_ENDS
from sparqlink.learning import decoys, mixture
from sparqlink.learning.candidates import Candidates
from sparqlink.learning.labelling import Marks
from sparqlink.learning.rivals import ranks
from sparqlink.measures.arrays import Floats, Mask, Positions

FEW = 10
"""Listed links that are needed to judge a model by them."""
_TINY = 15
"""With fewer resources a side, there is nothing to fit."""
_CLEAR, _CLEAN = 0.85, 0.95
"""The clarity from which the decoys need no second opinion, and that which a second opinion needs."""
_SELDOM = 0.1
_NAME = 100
"""The mean length up to which a text may be a name."""


@dataclass(frozen=True, eq=False)
class Estimate:
    chance: Floats
    """That each candidate is a link."""
    scores: Floats
    """Orders the pairs that have the same chance."""
    end: int
    """The end whose searched resources it is about."""
    nothing: bool = False
    """Whether the data seems to hold no links at all."""

    @property
    def sure(self) -> Mask:
        return self.chance > 0.5

    @cached_property
    def order(self) -> Positions:
        """The candidates, the likeliest first."""
        return np.lexsort((-self.scores, -self.chance))

    @cached_property
    def clarity(self) -> float:
        """The best F1 that the chances promise, which is high where they leave little doubt."""
        right = np.cumsum(self.chance[self.order])
        return float(np.max(2 * right / (np.arange(1, len(right) + 1) + right[-1])))

    def as_if_best(self) -> Floats:
        """For each pair, the usual chance at its score among the pairs that have not lost to a rival."""
        judged = self.chance > 0
        if not judged.any():
            return self.chance
        return np.interp(self.scores, np.sort(self.scores[judged]), np.sort(self.chance[judged]), left=0)


def estimate(candidates: Candidates, marks: Marks, cardinality: str | None, execution: Execution) -> Estimate:
    execution.advance("judging the pairs", 0, 1)
    if min(candidates.sizes) < _TINY:
        found = _by_likeness(candidates)
    elif candidates.classes.same:
        found = _within(candidates, marks)
    else:
        found = _between(candidates, marks, cardinality, execution)
    if marks.listed.sum() >= FEW:
        found = _with_listed(found, marks.listed, candidates.of_searched(found.end))
    return replace(found, nothing=bool(found.nothing and marks.true.sum() < 3))


def _by_likeness(candidates: Candidates) -> Estimate:
    """A pair is a link if its records are alike: nearly the same within one set, and else each other's best."""
    scores = np.nan_to_num(candidates.values[:, candidates.overall]).max(axis=1)
    best = np.logical_and(*(ranks(end, scores) == 0 for end in candidates.ends))
    chance = expit(15 * (scores - (0.6 if candidates.classes.same else np.where(best, 0.3, 0.9))))
    return Estimate(chance, scores, candidates.directions[0], nothing=chance.max() < 0.5)


def _by_mixture(candidates: Candidates, marks: Marks, cut: float) -> Estimate:
    end, scores = candidates.directions[0], mixture.log_odds(candidates, marks, cut)
    chance = expit(scores) * candidates.of_searched(end)
    return Estimate(chance, scores, end, nothing=_lookalikes(candidates, chance > 0.5))


def _within(candidates: Candidates, marks: Marks) -> Estimate:
    """Duplicates may be many, so there are no decoys. Listed links give further starts, and choose among them."""
    cuts = [mixture.valley(candidates.likeness)]
    if marks.listed.sum() < FEW:
        return _without_labels(candidates, marks, cuts[0])
    cuts += np.quantile(candidates.likeness[marks.listed], [0.02, 0.1, 0.3]).tolist()
    found = (_by_mixture(candidates, marks, cut) for cut in cuts)
    return max(
        found,
        key=lambda each: np.log(each.chance[marks.listed] / (each.chance.sum() + 1) + 0.1 / len(candidates)).sum(),
    )


def _without_labels(candidates: Candidates, marks: Marks, cut: float) -> Estimate:
    """The links above the valley, unless a stricter start shows that some of them are only lookalikes."""
    wide = _by_mixture(candidates, marks, cut)
    if wide.sure.any() and len(candidates.classes.properties) >= 3:
        tight = _by_mixture(candidates, marks, float(np.median(candidates.likeness[wide.sure])))
        dropped = wide.sure & ~tight.sure
        if tight.clarity >= _CLEAN and not tight.nothing and dropped.any() and _lookalikes(candidates, dropped):
            return tight
    linked = len(np.union1d(candidates.left[wide.sure], candidates.right[wide.sure]))
    if len(candidates.classes.properties) == 1 and wide.clarity >= _CLEAN and wide.sure.sum() < 2 * linked:
        # Misspelt names are never the same either. But variants come in long series, or fade into the other pairs.
        return replace(wide, nothing=bool(np.median(candidates.likeness[wide.sure]) < 0.5))
    rare = linked < 2 * _SELDOM * candidates.searched[0].sum()
    return replace(wide, nothing=wide.nothing or (rare and wide.clarity < _CLEAR))


def _between(candidates: Candidates, marks: Marks, cardinality: str | None, execution: Execution) -> Estimate:
    """By decoys if partners stand out clearly. Else by the mixture, if that finds a clean class of links."""
    first, *others = _by_decoys(candidates, marks, cardinality, execution)
    best = max(
        [first, *(each for each in others if each.clarity > first.clarity + 0.05)], key=lambda each: each.clarity
    )
    if best.clarity >= _CLEAR and cardinality != "many-to-many":
        return best
    likeliest = best.order[: max(FEW, int(best.chance.sum()))]
    cuts = float(np.median(candidates.likeness[likeliest])), mixture.valley(candidates.likeness)
    if marks.listed.sum() >= FEW:
        cuts = float(np.quantile(candidates.likeness[marks.listed], 0.1)), cuts[1]
    tight, wide = (_by_mixture(candidates, marks, cut) for cut in cuts)
    if len(candidates.classes.properties) >= 3:
        for each in (tight, wide):
            if each.clarity >= _CLEAN and not each.nothing:
                return each
    lost = best.nothing or best.clarity < 0.5 or cardinality == "many-to-many"
    return wide if lost and wide.clarity >= _CLEAR and not wide.nothing else best


def _by_decoys(
    candidates: Candidates, marks: Marks, cardinality: str | None, execution: Execution
) -> Iterator[Estimate]:
    """One estimate for each end whose resources may be those with at most one partner."""
    limited = LIMITED_ENDS[cardinality or "one-to-one"]
    ends = [end for end in candidates.directions if limited[end]] or candidates.directions
    for end in ends:
        execution.advance("judging the pairs", ends.index(end), len(ends))
        scores, chance = decoys.self_train(candidates, marks, end, cardinality == "one-to-one")
        found = Estimate(chance, scores, end)
        partners = candidates.ends[1 - end][found.sure]
        taken = len(set(partners))
        # Where most partners are taken, and each only once, a pair gains by the others' being out of the way.
        if cardinality is None and taken > max(0.9 * len(partners), 0.7 * candidates.sizes[1 - end]):
            alone = np.maximum(chance, found.as_if_best())
            found = replace(found, chance=np.sqrt(alone * decoys.against_decoys(candidates, marks, scores, end, True)))
        if len(candidates.directions) == 1 and not (cardinality and limited[end]):
            found = _with_further_partners(candidates, found)
        yield replace(found, nothing=_unrelated(candidates, found))


def _with_further_partners(candidates: Candidates, found: Estimate) -> Estimate:
    """If many resources have a second pair as good as a usual link, such pairs are judged as if they were the best.

    With one property, a near miss can score as high as a link, so the second pairs must be as good as equal.
    """
    free = (found.chance == 0) & (ranks(candidates.ends[1 - found.end], found.scores) == 0)
    free &= candidates.of_searched(found.end)
    if not found.sure.any():
        return found
    good = free & (found.scores >= np.quantile(found.scores[found.sure], 0.25))
    if len(candidates.classes.properties) < 2:
        good &= candidates.likeness > 0.99
    if good.sum() < found.sure.sum() / 5:
        return found
    return replace(found, chance=np.where(free, found.as_if_best(), found.chance))


def _agreement(candidates: Candidates, links: Mask) -> Iterator[tuple[bool, float, bool]]:
    """For each property that tells resources apart: whether it is a name, the share of the links that fully agree on
    it, and whether they are more alike in it than random pairs are."""
    properties = candidates.classes.properties
    for group, pair in enumerate(properties):
        columns = np.flatnonzero(candidates.groups == group).tolist()
        if len(properties) == 1 and candidates.classes.same:  # nothing else confirms that a part stands for the whole
            columns = [at for at in columns if candidates.comparisons[at].tokenizer == "words"] or columns
        values = candidates.values[:, columns]
        there = ~np.isnan(values[:, 0])
        sides = pair.source, pair.target
        if (links & there).sum() > links.sum() / 3 and min(each.distinctness for each in sides) > 0.7:
            is_name = all(each.kind == "text" and each.length <= _NAME for each in sides)
            usual = np.append(candidates.background[:, columns[0]], 0)
            usual = usual[~np.isnan(usual)]
            alike = values[links & there, 0].mean() > np.mean(usual) + 0.2
            yield is_name, float(np.mean(values[links & there].max(axis=1) > 0.99)), bool(alike)


def _lookalikes(candidates: Candidates, links: Mask) -> bool:
    """Whether supposed links are variants or relatives: alike in a name but hardly ever the same in it."""
    found = list(_agreement(candidates, links)) if links.any() else []
    never = [share < _SELDOM for _, share, _ in found]
    if not links.any() or np.median(candidates.likeness[links]) < 0.3 or (never and all(never)):
        return True
    return any(is_name and alike and share < _SELDOM for is_name, share, alike in found)


def _unrelated(candidates: Candidates, found: Estimate) -> bool:
    """Whether supposed links are few and doubtful, or only stand out among strangers and agree on nothing."""
    links = found.sure
    if links.sum() < 3 or (found.clarity < 0.5 and links.mean(where=found.chance > 0) < _SELDOM / 2):
        return True
    if len(set(candidates.ends[1 - found.end][links])) > 0.8 * candidates.searched[found.end].sum():
        return False  # so many partners, each another, do not come by chance
    likeness = np.nan_to_num(candidates.values[links][:, candidates.overall]).max(axis=1)
    return bool(np.quantile(likeness, 0.9) < 0.4) and all(
        share < _SELDOM for _, share, _ in _agreement(candidates, links)
    )


def _with_listed(found: Estimate, listed: Mask, counted: Mask) -> Estimate:
    """Where doubtful pairs are listed nearly as often as the likeliest are, they are links as often.

    No chance is lowered, since a list may hold only the easy links.
    """
    order = found.order[counted[found.order]]
    top, order = np.split(order, [max(int(found.sure.sum()), int(listed[order].sum()))])
    if not (listed[top].any() and len(order)):
        return found
    share = listed[top].mean()
    steps = np.arange(len(order)) // int(FEW / share)
    rates = isotonic_regression(np.bincount(steps, listed[order]) / np.bincount(steps), increasing=False).x
    chance = found.chance.copy()
    chance[order] = np.maximum(chance[order], np.minimum(rates[steps] / share, 0.95) * (rates[steps] > share / 2))
    return replace(found, chance=chance)
