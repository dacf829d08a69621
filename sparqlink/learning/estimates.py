"""How likely each candidate is to be a link, with no labels: by the mixture or by decoys, whichever suits the data."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product, starmap

import numpy as np
from rapidfuzz.distance import OSA

from sparqlink.jobs.selection.cardinality import LIMITED_ENDS
from sparqlink.learning import decoys, mixture
from sparqlink.learning.candidates import Candidates
from sparqlink.learning.logistic import expit
from sparqlink.learning.rivals import ranks
from sparqlink.measures.arrays import Floats, Mask, Positions
from sparqlink.measures.cleaners import plain, sort_words

_TINY = 15
"""With fewer resources a side, there is nothing to fit."""
_CLEAR = 0.85
"""An estimate with this clarity needs no second opinion."""
_DIM = 0.65
"""Below this clarity, the supposed links are little more than the likeliest of the other pairs."""
_CREDIBLE = 0.7
"""Within one set the mixture needs more, since no rival speaks against a pair of namesakes."""
_SELDOM = 0.1
_NUMBERS = re.compile(r"\d+")


@dataclass(frozen=True, eq=False)
class Estimate:
    chance: Floats
    """The chance that each candidate is a link."""
    scores: Floats
    """They order the pairs that have the same chance."""
    counts: Floats
    """How many pairs each stands for."""
    end: int
    """It is about the searched resources of this end."""
    best_only: bool = False
    """Whether it gives a resource at most one partner, or one in each other source."""

    @cached_property
    def sure(self) -> Mask:
        return (self.chance > 0.5) & (self.counts > 0)

    @property
    def nothing(self) -> bool:
        return not self.sure.any()

    @property
    def links(self) -> float:
        return float(self.chance @ self.counts)

    @cached_property
    def order(self) -> Positions:
        """The candidates, the likeliest first."""
        return np.lexsort((-self.scores, -self.chance))

    @cached_property
    def clarity(self) -> float:
        """The best F1 that the chances promise, which is high where they leave little doubt."""
        right = np.cumsum((self.chance * self.counts)[self.order])
        return float(np.max(2 * right / (np.cumsum(self.counts[self.order]) + right[-1] + 1e-9)))

    def as_if_best(self) -> Floats:
        """Give each pair the usual chance at its score among the pairs that have not lost to a rival."""
        judged = self.chance > 0
        if not judged.any():
            return self.chance
        return np.interp(self.scores, np.sort(self.scores[judged]), np.sort(self.chance[judged]), left=0)

    def emptied(self) -> "Estimate":
        return replace(self, chance=self.chance * 1e-3)


def estimate(candidates: Candidates, cardinality: str | None) -> Estimate:
    if min(candidates.sizes) < _TINY:
        return _by_likeness(candidates)
    if candidates.classes.same and candidates.classes.source.origins is None:
        return _within(candidates)
    return _between(candidates, cardinality)


def _by_likeness(candidates: Candidates) -> Estimate:
    """Take a pair for a link if its records are alike: nearly the same within one set, and else each other's best."""
    scores, end = candidates.likeness, candidates.directions[0]
    best = np.logical_and(*(ranks(each, scores) == 0 for each in candidates.ends))
    chance = expit(15 * (scores - (0.55 if candidates.classes.same else np.where(best, 0.3, 0.9))))
    return Estimate(chance, scores, candidates.counts(end), end)


def _by_mixture(candidates: Candidates) -> Estimate:
    end, scores = candidates.directions[0], mixture.log_odds(candidates)
    return Estimate(expit(scores), scores, candidates.counts(end), end)


def _within(candidates: Candidates) -> Estimate:
    """Duplicates may be many, so the mixture comes first. Where they come in twos, decoys may know better."""
    found = _by_mixture(candidates)
    credible = found.clarity >= _CREDIBLE and _agreement(candidates, found) >= _SELDOM / 2
    partners = _partners(candidates, found)
    if credible and np.median(partners[partners > 0]) > 1:
        return found
    pairs = _by_decoys(candidates, None)
    if not credible:
        return pairs if pairs.clarity >= _CLEAR else pairs.emptied()
    if pairs.clarity > max(found.clarity, 0.95) and np.mean(_partners(candidates, pairs)[partners > 0] > 0) > 0.9:
        return replace(pairs, chance=np.where(pairs.chance > 0, pairs.chance, pairs.as_if_best()), best_only=False)
    return found


def _partners(candidates: Candidates, found: Estimate) -> Positions:
    """Count the likely partners of each searched resource within one set."""
    ends = np.concatenate([end[found.sure] for end in candidates.ends])
    return np.bincount(ends, minlength=candidates.sizes[0])[candidates.searched[0]]


def _between(candidates: Candidates, cardinality: str | None) -> Estimate:
    """Judge by decoys if partners stand out clearly, and else by the mixture if that leaves less doubt."""
    best, origins = _by_decoys(candidates, cardinality), candidates.classes.source.origins
    best = best.emptied() if _unrelated(candidates, best) else best
    has_duplicates = origins is not None and len(duplicate_free(candidates, best)) <= origins.max()
    crowded = has_duplicates or cardinality == "many-to-many"
    if not crowded and best.clarity >= (_CLEAR if len(candidates.classes.properties) > 2 else _DIM):
        return best
    other = _by_mixture(candidates)
    clearer = other.clarity >= (_DIM if crowded else max(best.clarity, _CLEAR - _SELDOM * best.nothing))
    return other if clearer and _agreement(candidates, other) >= 2 * _SELDOM else best


def _by_decoys(candidates: Candidates, cardinality: str | None) -> Estimate:
    """Try each end whose resources may be those with at most one partner, and prefer the smaller."""
    limited, found = LIMITED_ENDS[cardinality or "one-to-one"], []
    for end in [end for end in candidates.directions if limited[end]] or candidates.directions:
        contest = decoys.Contest.of(candidates, end)
        scores, chance = decoys.self_train(candidates, contest, cardinality == "one-to-one")
        each = Estimate(chance, scores, candidates.counts(end), end, best_only=True)
        partners = candidates.ends[1 - end][each.sure]
        # Where most partners are taken, and each only once, a pair gains by the others' being out of the way.
        if cardinality is None and len(set(partners)) > max(0.9 * len(partners), 0.7 * candidates.sizes[1 - end]):
            alone = np.maximum(chance, each.as_if_best())
            each = replace(each, chance=np.sqrt(alone * decoys.against_decoys(contest, scores, True)))
        if not (candidates.classes.same or (cardinality and limited[end])):
            each = _with_further_partners(candidates, each)
        found.append(each)
        if each.clarity > 0.95:
            break
    return max(found, key=lambda each: each.clarity + 0.05 * (each is found[0]))


def _with_further_partners(candidates: Candidates, found: Estimate) -> Estimate:
    """If many resources have a second pair as good as a usual link, judge such pairs as if they were the best.

    With one property, a near miss can score as high as a link, so the second pairs must be as good as equal.
    """
    free = (found.chance == 0) & (ranks(candidates.ends[1 - found.end], found.scores) == 0) & (found.counts > 0)
    if found.nothing:
        return found
    good = free & (found.scores >= np.quantile(found.scores[found.sure], 0.25))
    if len(candidates.classes.properties) < 2:
        good &= candidates.likeness > 0.99
    if good.sum() < found.sure.sum() / 5:
        return found
    return replace(found, chance=np.where(free, found.as_if_best(), found.chance))


def duplicate_free(candidates: Candidates, found: Estimate) -> list[int]:
    """Find those of several sources in which few pairs are as good as the usual link to another source."""
    origins = candidates.classes.source.origins
    if origins is None:
        return []
    first, second = origins[candidates.left], origins[candidates.right]
    across = found.sure & (first != second)
    good = (found.scores >= np.median(found.scores[across])) if across.any() else candidates.likeness > 0.99
    inner = np.bincount(first, good * (first == second) * found.counts, origins.max() + 1)
    return np.flatnonzero(inner <= _SELDOM / 4 * np.bincount(origins, candidates.searched[0])).tolist()


def _agreement(candidates: Candidates, found: Estimate) -> float:
    """Give the share of the supposed links whose names are the same but for an addition or a typing error.

    Relatives and the variants of a product are alike in their names, but hardly ever as alike as that.
    """
    rows, fields = np.flatnonzero(found.sure), candidates.classes.properties or list(candidates.fields)
    keys = mixture.identifying(fields)
    names = [each for each in keys if each.kind in ("person", "organisation", "text")]
    pairs, shares = np.column_stack(candidates.ends)[rows[:: 1 + len(rows) // 100]], []
    for field in names or keys or [max(fields, key=lambda each: each.source.information)]:
        cells = [(field.source.cell(left), field.target.cell(right)) for left, right in pairs]
        if same := [any(starmap(_is_typo, product(a, b))) for a, b in cells if a and b]:
            shares.append(np.mean(same))
    return float(min(shares, default=len(rows) > 0))


def _is_typo(a: str, b: str) -> bool:
    a, b = plain(a), plain(b)
    edits = min(OSA.distance(a, b), OSA.distance(sort_words(a), sort_words(b)))
    within = f" {a} " in f" {b} " or f" {b} " in f" {a} "
    return within or (edits <= min(3, 1 + len(a) // 10) and _NUMBERS.findall(a) == _NUMBERS.findall(b))


def _unrelated(candidates: Candidates, found: Estimate) -> bool:
    """Tell whether supposed links are doubtful, or only stand out among strangers, and hardly ever share a name."""
    links = found.sure
    if not links.any():
        return True
    if len(set(candidates.ends[1 - found.end][links])) > 0.8 * candidates.searched[found.end].sum():
        return False  # so many partners, each another, do not come by chance
    few = links.sum() < _SELDOM / 2 * np.count_nonzero(found.chance)
    doubtful = found.clarity < (_DIM if few or len(candidates.classes.properties) > 2 else 0.5)
    unlike = float(np.quantile(candidates.likeness[links], 0.9)) < 0.4
    return (doubtful or unlike) and _agreement(candidates, found) < 2 * _SELDOM
