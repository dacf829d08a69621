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
from sparqlink.learning.comparisons import Field
from sparqlink.learning.logistic import expit
from sparqlink.learning.rivals import ranks
from sparqlink.measures.arrays import Floats, Mask, Positions
from sparqlink.measures.spellings import company, latin

_TINY = 15
"""With fewer resources a side, there is nothing to fit."""
_CERTAIN, _CLEAR = 0.95, 0.85
"""An estimate with these clarities leaves next to no doubt, and little."""
_CREDIBLE = 0.7
"""Below this clarity, the mixture's links may be no more than the likeliest of the other pairs."""
_SOME_NAMES, _MOST_NAMES = 0.2, 0.5
"""These shares of the supposed links, if their names agree, lend an estimate some support, and enough."""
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
        """The positions of the candidates, the likeliest first."""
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
    within = candidates.classes.same and candidates.classes.source.origins is None
    found = _within(candidates) if within else _between(candidates, cardinality)
    if not found.best_only:
        return found
    # Decoys leave a small chance to many pairs, and too little to the rest. Squared and raised odds mend both.
    raised = 1.5 * found.chance**2
    return replace(found, chance=raised / (raised + (1 - found.chance) ** 2))


def _by_likeness(candidates: Candidates) -> Estimate:
    """Take a pair for a link if its records are alike. They must be more so if its names differ or it has lost."""
    scores, end = candidates.likeness, candidates.directions[0]
    best = np.logical_and(*(ranks(each, scores) == 0 for each in candidates.ends))
    needed = np.full(len(scores), 0.55) if candidates.classes.same else np.where(best, 0.3, 0.9)
    rows = np.flatnonzero(scores > needed - 0.2)
    differing = rows[(_names_agree(candidates, rows) == 0).any(axis=0)]
    needed[differing] = np.maximum(needed[differing], 0.75)
    return Estimate(expit(15 * (scores - needed)), scores, candidates.counts(end), end)


def _by_mixture(candidates: Candidates) -> Estimate:
    end, scores = candidates.directions[0], mixture.log_odds(candidates)
    return Estimate(expit(scores), scores, candidates.counts(end), end)


def _within(candidates: Candidates) -> Estimate:
    """Duplicates may be many, so the mixture comes first. Where they come in twos, decoys may know better."""
    found = _by_mixture(candidates)
    partners = _partners(candidates, found)
    distinct = found.clarity >= _CREDIBLE or np.mean(partners > 0) > 0.25
    credible = distinct and _agreement(candidates, found) >= _SOME_NAMES
    if credible and np.median(partners[partners > 0]) > 1:
        return found
    pairs = _by_decoys(candidates, None)
    if not credible:  # relatives stand out too, but less clearly, and their names differ
        agreement, formal = _agreement(candidates, pairs), any(each.ways[0].is_stepped for each in _keys(candidates))
        return pairs if agreement >= _SOME_NAMES * formal and pairs.clarity + agreement >= 0.9 else pairs.emptied()
    covered = np.mean(_partners(candidates, pairs)[partners > 0] > 0) > 0.8
    return pairs if covered and pairs.clarity > found.clarity + 0.03 else found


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
    other = _by_mixture(candidates)
    partners = candidates.ends[1 - best.end][other.sure]
    if crowded or best.nothing:
        better = other.clarity >= _CREDIBLE
    elif best.clarity >= _CLEAR:  # but each resource may have further partners, which no other claims
        several = len(set(partners)) > max(0.9 * len(partners), 1.5 * best.sure.sum()) and other.end == best.end
        better = several and other.clarity >= _CLEAR and _agreement(candidates, other) > 0.75
    else:
        better = other.clarity >= _CLEAR
    return other if better and _agreement(candidates, other) >= 2 * _SOME_NAMES else best


def _by_decoys(candidates: Candidates, cardinality: str | None) -> Estimate:
    """Try each end whose resources may be those with at most one partner, and prefer the smaller."""
    limited, found = LIMITED_ENDS[cardinality or "one-to-one"], []
    for end in [end for end in candidates.directions if limited[end]] or candidates.directions:
        contest = decoys.Contest.of(candidates, end)
        scores, chance = decoys.self_train(candidates, contest, cardinality == "one-to-one")
        each = Estimate(chance, scores, candidates.counts(end), end, best_only=True)
        partners = candidates.ends[1 - end][each.sure]
        if cardinality is None and len(set(partners)) > max(0.9 * len(partners), 0.7 * candidates.sizes[1 - end]):
            # Most partners are taken, and each only once, so a pair gains by the others' being out of the way.
            chance = np.sqrt(np.maximum(chance, each.as_if_best()) * decoys.against_decoys(contest, scores, True))
        elif cardinality is None and not candidates.classes.same:
            # A resource without a partner often finds that of a lookalike, which has a better pair.
            beaten = ranks(candidates.ends[1 - end], np.where(candidates.near, scores, -np.inf)) > 0
            beaten &= scores < np.median(scores[each.sure]) if each.sure.any() else False
            chance = chance * np.where(beaten, each.links / candidates.searched[end].sum(), 1)
        for copied in () if cardinality or candidates.classes.same else (0, 1):
            chance = _shared_by_copies(candidates, chance, copied)
        found.append(replace(each, chance=chance))
        if found[-1].clarity > _CERTAIN:
            break
    best = max(found, key=lambda each: each.clarity + 0.05 * (each is found[0]))
    free = not (candidates.classes.same or (cardinality and limited[best.end]))
    return _with_further_partners(candidates, best) if free and best.clarity >= _CREDIBLE else best


def _shared_by_copies(candidates: Candidates, chance: Floats, end: int) -> Floats:
    """Give resources that have just the same values the same chance with one partner, since no rule tells them
    apart."""
    rows = np.flatnonzero(np.isin(partners := candidates.ends[1 - end], partners[chance > 0.5]) & candidates.near)
    sides = [(field.source, field.target)[end] for field in candidates.fields]
    values = (each.cells.take(candidates.ends[end][rows]) for each in sides)
    marks = [np.bincount(cells.owners, cells.codes + 1, len(rows)) for cells in values]
    groups = np.unique(np.column_stack([partners[rows], *marks]), axis=0, return_inverse=True)[1]
    best, shared = np.zeros(len(rows)), chance.copy()
    np.maximum.at(best, groups, chance[rows])
    shared[rows] = best[groups]
    return shared


def _with_further_partners(candidates: Candidates, found: Estimate) -> Estimate:
    """If many resources have a second pair as good as a usual link, judge such pairs as if they were the best.

    With one property, a near miss can score as high as a link, so the second pairs must be as good as equal.
    """
    free = (found.chance < 0.5) & (ranks(candidates.ends[1 - found.end], found.scores) == 0) & (found.counts > 0)
    free &= np.isin(own := candidates.ends[found.end], own[found.sure])
    good = free & (found.scores >= np.quantile(found.scores[found.sure], 0.25)) if free.any() else free
    if len(candidates.classes.properties) < 2:
        good &= candidates.likeness > 0.99
    if good.sum() < found.sure.sum() / 8:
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
    return np.flatnonzero(inner <= 0.025 * np.bincount(origins, candidates.searched[0])).tolist()


def _unrelated(candidates: Candidates, found: Estimate) -> bool:
    """Tell whether the supposed links only stand out among strangers or relatives, as some pairs always do."""
    size, agreement = candidates.searched[found.end].sum(), _agreement(candidates, found)
    partners = len(set(candidates.ends[1 - found.end][found.sure]))
    formal = any(each.ways[0].is_stepped for each in _keys(candidates))  # as a person's name is, and no title
    if found.nothing or (formal and agreement < _SOME_NAMES and found.clarity < _CERTAIN):
        return True
    many = partners > max(3 * size**0.5, size / 4)
    if agreement < _SOME_NAMES / 2:
        return not (many and found.clarity >= _CREDIBLE)
    alike = partners > size**0.5 and np.quantile(candidates.likeness[found.sure], 0.9) > 0.6
    return not (many or alike or agreement > _MOST_NAMES)


def _keys(candidates: Candidates) -> list[Field]:
    fields = candidates.classes.properties or list(candidates.fields)
    return mixture.identifying(fields) or [max(fields, key=lambda each: each.source.information)]


def _agreement(candidates: Candidates, found: Estimate) -> float:
    """Give the share of the supposed links whose names agree, in the field in which they do so least."""
    rows = np.flatnonzero(found.sure)
    agree = _names_agree(candidates, rows[:: 1 + len(rows) // 100])
    return float(min((each[each >= 0].mean() for each in agree if (each >= 0).any()), default=len(rows) > 0))


def _names_agree(candidates: Candidates, rows: Positions) -> Positions:
    """Give a row for each field of names, with 1 for the pairs that agree in it, 0 for the others and -1 for a gap."""

    def agree(field: Field, row: int) -> int:
        ours, theirs = field.source.cell(candidates.left[row]), field.target.cell(candidates.right[row])
        names = (map(company, map(latin, each) if field.has_two_scripts else each) for each in (ours, theirs))
        return max(starmap(_is_variant, product(*names)), default=-1)

    keys = _keys(candidates)
    names = [each for each in keys if each.kind in ("person", "organisation", "text")] or keys
    return np.array([[agree(field, row) for row in rows] for field in names], np.int64)


def _is_variant(a: str, b: str) -> bool:
    """Tell whether two names are the same but for additions, shortened words, their order and typing errors.

    The names of relatives and of the variants of a product are alike too, but each has a word that the other lacks.
    """

    def alike(x: str, y: str) -> bool:
        close = OSA.distance(x, y) <= min(2, (max(len(x), len(y)) + 1) // 4) or x.startswith(y) or y.startswith(x)
        return close and _NUMBERS.findall(x) == _NUMBERS.findall(y)

    ours, theirs = a.split(), b.split()
    within = (all(any(alike(x, y) for y in long) for x in short) for short, long in ((ours, theirs), (theirs, ours)))
    return bool(ours and theirs) and (any(within) or alike("".join(ours), "".join(theirs)))
