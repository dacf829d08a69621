"""The pairs that the learner looks at, which stand for all pairs, and what every comparison gives for each."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product

import numpy as np

from sparqlink.errors import NothingToCompareError
from sparqlink.execution import Execution
from sparqlink.learning.comparisons import LEAST_INFORMATION, Field, Outcome
from sparqlink.learning.matching import ClassPair, Pair
from sparqlink.learning.neighbours import Neighbours, tokenizer_for
from sparqlink.learning.rivals import ranks
from sparqlink.learning.rule import Comparison, Level
from sparqlink.measures.arrays import Floats, Mask, Positions, distinct, run_starts

_SAMPLE = 5000
"""The neighbours of so many resources of a side are sought."""
_PAIRS = 50_000
"""About so many neighbours are looked at within one set of resources."""
_NEAREST, _FEW = 8, 3
"""A resource gets so many neighbours by its whole record, and so many as a rival."""
_ALIKE_IN_SIZE = 3
"""A side that is larger by more than this is not searched from, since too many of its resources have no rivals."""
_BACKGROUND = 15_000
_MANY = 4

Found = list[tuple[Positions, Positions]]


@dataclass(frozen=True, eq=False)
class Candidates:
    """A stratified sample of the pairs of the searched resources: all near neighbours, and a few of the others."""

    classes: ClassPair
    ways: list[tuple[Field, Comparison]]
    searched: tuple[Mask, Mask]
    """The sources and the targets whose nearest neighbours are all here. Other resources come only as rivals."""
    left: Positions
    right: Positions
    """Within one set of resources, a pair stands once, with its lower number on the left."""
    near: Mask
    drawn: Mask
    """The near neighbours, and the pairs that were drawn at random. Any other is here only for its label."""
    each_other: float
    """How many pairs a drawn one stands for."""
    likeness: Floats
    """How alike each pair's records are as a whole."""
    outcomes: list[Outcome]
    """What each way gives."""

    def __len__(self) -> int:
        return len(self.left)

    @property
    def ends(self) -> tuple[Positions, Positions]:
        return self.left, self.right

    @property
    def sizes(self) -> tuple[int, int]:
        return len(self.searched[0]), len(self.searched[1])

    @property
    def directions(self) -> list[int]:
        """The ends that were searched from, the one with fewer resources first."""
        return [end for end in sorted((0, 1), key=self.sizes.__getitem__) if self.searched[end].any()]

    @cached_property
    def fields(self) -> dict[Field, list[int]]:
        """The places of each field's ways."""
        found: dict[Field, list[int]] = {}
        for at, (field, _) in enumerate(self.ways):
            found.setdefault(field, []).append(at)
        return found

    @cached_property
    def similarities(self) -> Floats:
        """For a linear model: each way's similarity, whether each field is missing, and a constant."""
        columns = [np.nan_to_num(each.similarity) for each in self.outcomes]
        for (_, way), outcome in zip(self.ways, self.outcomes, strict=True):
            columns += [np.linspace(1, 0, len(way.levels) + 1)[outcome.level] ** 2] * way.is_stepped
        missing = [np.isnan(self.outcomes[ways[0]].similarity) for ways in self.fields.values()]
        return np.column_stack([*columns, *filter(np.any, missing), np.ones(len(self))])

    def counts(self, end: int) -> Floats:
        """Tell how many pairs of the resources that were searched from at this end each candidate stands for."""
        found = self.searched[end][self.ends[end]]
        found = found | self.searched[0][self.right] if self.classes.same else found
        return np.where(self.drawn, self.each_other, found & self.near)

    def scale(self, end: int) -> float:
        """Tell how many pairs there are for each of those."""
        share = float(self.searched[end].mean())
        return 1 / (1 - (1 - share) ** 2 if self.classes.same else share)

    def among(self, pairs: Collection[Pair]) -> Mask:
        """Tell which candidates are these pairs, which must be among them."""
        found = np.zeros(len(self), np.bool_)
        found[np.searchsorted(self.left << 32 | self.right, _codes([ends_of(pairs)], self.classes.same))] = True
        return found


def find_candidates(
    classes: ClassPair, labelled: Collection[Pair], random: np.random.Generator, execution: Execution
) -> Candidates:
    """The `labelled` pairs are among them, near or not."""
    sizes, same = (len(classes.source.resources), len(classes.target.resources)), classes.same
    if same and sizes[0] < 2:
        raise NothingToCompareError(f"<{classes.source.contents.graph}> has only one resource, so it has no duplicates")
    fields = classes.properties + (classes.records() if _has_free_text(classes) else [])
    searches = _searches(classes, fields, execution)
    if classes.source.origins is not None:
        searched, found = _among(searches, classes.source.origins, random)
    else:
        searched, found = (_within if same else _between)(searches, sizes, random)
    near = _codes(found, same)
    end = int(not searched[0].any())
    probes, count = np.flatnonzero(searched[end]), min(_BACKGROUND, 2000 + len(near) // 2)
    drawn = random.choice(probes, count), random.integers(sizes[1 - end], size=count)
    known = _codes([ends_of(labelled)], same)
    others = np.setdiff1d(_codes([(drawn[end], drawn[1 - end])], same), near)
    every = len(probes) * sizes[1 - end] - (len(probes) * (len(probes) + 1) // 2 if same else 0)
    each_other = max(1.0, (every - len(near)) / max(1, len(others)))
    codes = distinct(np.concatenate([near, others, known]))
    left, right = codes >> 32, codes & 0xFFFFFFFF
    ways, outcomes = _ways(fields, classes.properties), list[Outcome]()
    for field, way in ways:
        execution.advance("comparing values", len(outcomes), len(ways))
        outcomes.append(field.compare(way, left, right))
    strata, likeness = (np.isin(codes, near), np.isin(codes, others)), searches[0].between(left, right)
    return Candidates(classes, ways, searched, left, right, *strata, each_other, likeness, outcomes)


def _ways(fields: list[Field], properties: list[Field]) -> list[tuple[Field, Comparison]]:
    """Try all ways only where the choice matters: among few fields, and for the strongest two of free text."""
    free = [field for field in properties if not field.ways[0].is_stepped][:2]
    found = []
    for field in fields:
        every = len(properties) < _MANY or field in free or field.is_record or field.kind == "code"
        ways = field.ways if every else field.ways[:1]
        if len(fields) == 1 and field.kind in ("text", "place", "organisation") and field.source.length < 100:
            # Nothing else tells pairs apart, and levels alone would leave ties.
            ways = [each for each in ways if not each.is_stepped]
            ways += [field.comparison("levenshteinSimilarity", "sortWords")]
            for measure, tokenizer in (("jaroWinkler", None), ("overlap", "3grams")):
                ways += [field.comparison(measure, "plain", tokenizer, levels=(Level("same"),))]
        found += [(field, field.as_written(way)) for way in ways]
    return found


def _has_free_text(classes: ClassPair) -> bool:
    """Tell whether values may have moved between properties, or lie in those that have no partner."""
    free = any(
        not field.ways[0].is_stepped and field.kind == "text" and field.source.words > 2.2
        for field in classes.properties
    )
    return free or len(classes.properties) < 2 or bool(classes.source.contents.links)


def _searches(classes: ClassPair, fields: list[Field], execution: Execution) -> list[Neighbours]:
    """Search by the matching properties, and by whole records."""
    coarse = [field for field in classes.properties if field.source.information < LEAST_INFORMATION]
    used = [field for field in classes.properties if field not in coarse[_MANY:]]  # or they would drown the rest
    matched = [field.source for field in used], [field.target for field in used]
    views = [(matched, True)] if classes.properties else []
    views += [
        (([each.source], [each.target]), False) for each in fields if each.is_record and each.source.joined != "names"
    ]
    found = [Neighbours(*sides, tokenizer_for(*sides), execution, balanced=balanced) for sides, balanced in views]
    if len(fields) == 1 and tokenizer_for(*views[0][0]) == "word3grams":
        found.append(Neighbours(*views[0][0], "words", execution))
    return found


def _between(
    searches: list[Neighbours], sizes: tuple[int, int], random: np.random.Generator
) -> tuple[tuple[Mask, Mask], Found]:
    """Find the neighbours of a sample of each side, and the rivals that compete for the nearest of them."""
    a, b = (random.permutation(size) < _SAMPLE * (size <= _ALIKE_IN_SIZE * min(sizes)) for size in sizes)
    searched, smaller, found = (a, b), int(sizes[1] < sizes[0]), []
    for neighbours in searches:
        for end in (0, 1):
            *pairs, scores = neighbours.of(end, np.flatnonzero(searched[end]), _NEAREST if end == smaller else _FEW)
            nearest = distinct(pairs[1 - end][ranks(pairs[end], scores) < 2])
            found += [(pairs[0], pairs[1]), neighbours.of(1 - end, nearest[~searched[1 - end][nearest]], _FEW)[:2]]
    return searched, found


def _within(
    searches: list[Neighbours], sizes: tuple[int, int], random: np.random.Generator
) -> tuple[tuple[Mask, Mask], Found]:
    """Each resource needs more neighbours than it has duplicates, so larger clusters mean a smaller sample."""
    order = random.permutation(sizes[0])
    rows, _, scores = searches[0].of(0, order[:100], 40)
    k = max(_NEAREST, 2 * int(np.quantile(np.bincount(rows, scores > 0.5, sizes[0])[order[:100]], 0.9)))
    rows = order[: _PAIRS // k]
    k = max(k, min(_PAIRS // 2 // len(rows), 20))
    found = [neighbours.of(0, rows, k // (1 + bool(at)))[:2] for at, neighbours in enumerate(searches)]
    return (np.isin(np.arange(sizes[0]), rows), np.zeros(sizes[0], np.bool_)), found


def _among(
    searches: list[Neighbours], origins: Positions, random: np.random.Generator
) -> tuple[tuple[Mask, Mask], Found]:
    """Find the neighbours in each of several sources of a sample, and the rivals for the nearest of them."""
    sources = [slice(*ends) for ends in pairwise(run_starts(origins).tolist())]
    searched, found = random.permutation(len(origins)) < _PAIRS // _FEW // len(sources), []
    for neighbours, source in product(searches, sources):
        rows, partners, scores = neighbours.of(0, np.flatnonzero(searched), _FEW + 1, source)
        nearest = distinct(partners[(ranks(rows, scores) == 0) & ~searched[partners]])
        found += [(rows, partners), *(neighbours.of(0, nearest, 1, each)[:2] for each in sources)]
    return (searched, np.zeros_like(searched)), found


def ends_of(pairs: Collection[Pair]) -> tuple[Positions, Positions]:
    left, right = np.array(list(pairs), np.int64).reshape(-1, 2).T
    return left, right


def _codes(pairs: Iterable[tuple[Positions, Positions]], same: bool) -> Positions:
    """Give one number for each distinct pair, in the order of their sources and targets."""
    left, right = (np.concatenate(end) for end in zip(*pairs, strict=True))
    if same:
        left, right = np.minimum(left, right)[left != right], np.maximum(left, right)[left != right]
    return distinct(left << 32 | right)
