"""The pairs worth looking at, which are near neighbours by some comparison, and every comparison's value for each."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sparqlink.errors import SparqlinkError
from sparqlink.execution import Execution
from sparqlink.learning.comparisons import compare
from sparqlink.learning.matching import ClassPair, Pair, PropertyPair
from sparqlink.learning.neighbours import Neighbours
from sparqlink.learning.rivals import ranks
from sparqlink.learning.rule import Comparison
from sparqlink.measures.arrays import Floats, Mask, Positions

_SAMPLE = 5000
"""Resources of a side whose neighbours are sought."""
_PAIRS = 100_000
"""About how many pairs are looked at within one set of resources."""
_NEAREST, _FEW = 8, 3
"""Neighbours of a resource: by its whole record, and by one property or as a rival."""
_KEYS = 3
_ALIKE_IN_SIZE = 3
"""A side that is larger by more than this is not searched from: too many of its resources have no rivals."""
_BACKGROUND = 10_000


@dataclass(frozen=True, eq=False)
class Candidates:
    classes: ClassPair
    fields: list[PropertyPair]
    """The matching properties, and then the records."""
    comparisons: list[Comparison]
    groups: Positions
    """The field of each comparison."""
    searched: tuple[Mask, Mask]
    """The sources and the targets whose nearest neighbours are all here. Other resources come only as rivals."""
    left: Positions
    right: Positions
    """Within one set of resources, a pair stands once, with its lower number on the left."""
    values: Floats
    """A row for each pair and a column for each comparison; NaN where a value is missing."""
    background: Floats
    """As `values`, for random pairs that are no candidates."""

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

    def of_searched(self, end: int) -> Mask:
        """The pairs of the resources that were searched from at this end, which stand for all pairs."""
        found = self.searched[end][self.ends[end]]
        return found | self.searched[0][self.right] if self.classes.same else found

    @cached_property
    def overall(self) -> list[int]:
        """The columns that compare whole records, and first those of a property that is all their text."""
        weighted = [at for at, each in enumerate(self.comparisons) if each.measure == "tfidf"]
        whole = [at for at in weighted if self.comparisons[at].joined in ("literals", "values")]
        if any(self.comparisons[at].joined == "literals" for at in whole):
            return whole
        own = [at for at in weighted if not self.groups[at] and self.comparisons[0].cleaner != "key"]
        return (own or [0]) + whole

    @property
    def keys(self) -> list[int]:
        """The plainest column of each of the properties that best tell resources apart."""
        return [self.comparisons.index(pair.ways[0]) for pair in _keys(self.classes.properties)[:_KEYS]]

    @cached_property
    def likeness(self) -> Floats:
        """How alike each pair's records are as a whole."""
        return np.nan_to_num(self.values[:, self.overall[0]])

    @cached_property
    def features(self) -> Floats:
        """For a linear model: the values, whether each field is missing, and a constant."""
        missing = np.isnan(self.values[:, np.unique(self.groups, return_index=True)[1]])
        return np.column_stack([np.nan_to_num(self.values), missing, np.ones(len(self))])

    def among(self, pairs: Collection[Pair]) -> Mask:
        return np.isin(self.left << 32 | self.right, _codes([_ends(pairs)], self.classes.same))

    def including(self, pairs: Collection[Pair], execution: Execution) -> "Candidates":
        new = np.setdiff1d(_codes([_ends(pairs)], self.classes.same), old := self.left << 32 | self.right)
        order = np.argsort(codes := np.concatenate([old, new]))
        values = np.concatenate([self.values, _compare(self.fields, new, execution)])[order]
        return replace(self, left=codes[order] >> 32, right=codes[order] & 0xFFFFFFFF, values=values)


def find_candidates(
    classes: ClassPair, known: Collection[Pair], random: np.random.Generator, execution: Execution
) -> Candidates:
    """The `known` pairs are among them, near or not."""
    records = classes.records()
    fields = classes.properties + records
    searches = [
        (Neighbours(way, pair.source, pair.target, classes.same, execution), whole)
        for pair, way, whole in _searches(classes.properties, records)
    ]
    sizes = len(classes.source.resources), len(classes.target.resources)
    searched, found = (_within if classes.same else _between)(searches, sizes, random)
    codes = _codes([*found, _ends(known)], classes.same)
    end = int(not searched[0].any())
    drawn = random.choice(np.flatnonzero(searched[end]), _BACKGROUND), random.integers(sizes[1 - end], size=_BACKGROUND)
    others = np.setdiff1d(_codes([(drawn[end], drawn[1 - end])], classes.same), codes)
    if not len(codes):  # no two records share anything
        codes, others = others, codes
    if not len(codes):
        raise SparqlinkError(f"<{classes.source.contents.graph}> has only one resource, so it has no duplicates")
    values, background = np.split(_compare(fields, np.concatenate([codes, others]), execution), [len(codes)])
    groups = np.repeat(np.arange(len(fields)), [len(pair.ways) for pair in fields])
    comparisons = [way for pair in fields for way in pair.ways]
    return Candidates(
        classes, fields, comparisons, groups, searched, codes >> 32, codes & 0xFFFFFFFF, values, background
    )


def _keys(properties: list[PropertyPair]) -> list[PropertyPair]:
    """Those first that best tell resources apart."""
    return sorted(properties, key=lambda pair: -pair.strength * min(pair.source.distinctness, pair.target.distinctness))


def _searches(
    properties: list[PropertyPair], records: list[PropertyPair]
) -> list[tuple[PropertyPair, Comparison, bool]]:
    """By whole records, and by the best keys. The flag says which of the two."""
    whole = [] if any(pair.source.joined == "literals" for pair in records) else properties[:1]
    whole += [pair for pair in records if pair.source.joined != "names"]

    def ways(pair: PropertyPair) -> list[Comparison]:
        weighted = [way for way in pair.ways if way.measure == "tfidf"]
        return weighted if weighted and pair.ways[0].cleaner != "key" else pair.ways[:1]

    found = [(pair, way, True) for at, pair in enumerate(whole) for way in (ways(pair)[-1:] if at else ways(pair))]
    return found + [(pair, ways(pair)[0], False) for pair in _keys(properties)[:_KEYS] if pair not in whole]


Found = list[tuple[Positions, Positions]]


def _between(
    searches: list[tuple[Neighbours, bool]], sizes: tuple[int, int], random: np.random.Generator
) -> tuple[tuple[Mask, Mask], Found]:
    """The neighbours of a sample of each side, and the rivals that compete for the nearest of them."""
    a, b = (random.permutation(size) < _SAMPLE * (size <= _ALIKE_IN_SIZE * min(sizes)) for size in sizes)
    searched, smaller, found = (a, b), int(sizes[1] < sizes[0]), []
    for neighbours, whole in searches:
        for end in (0, 1):
            k = _NEAREST if whole and end == smaller else _FEW
            *pairs, scores = neighbours.of(end, np.flatnonzero(searched[end]), k)
            nearest = pairs[1 - end][ranks(pairs[end], scores) < 1 + whole]
            rivals = neighbours.of(1 - end, nearest[~searched[1 - end][nearest]], _FEW if whole else 1)
            found += [(pairs[0], pairs[1]), rivals[:2]]
    return searched, found


def _within(
    searches: list[tuple[Neighbours, bool]], sizes: tuple[int, int], random: np.random.Generator
) -> tuple[tuple[Mask, Mask], Found]:
    """Each resource needs more neighbours than it has duplicates, so larger clusters mean a smaller sample."""
    order = random.permutation(sizes[0])
    rows, _, scores = searches[0][0].of(0, order[:200], 200)
    k = max(_NEAREST, 2 * int(np.quantile(np.bincount(rows, scores > 0.5, sizes[0])[order[:200]], 0.9)))
    rows = order[: _PAIRS // k]
    k = max(k, min(_PAIRS // 2 // len(rows), 40))
    found = [neighbours.of(0, rows, k if whole else k // 3)[:2] for neighbours, whole in searches]
    return (np.isin(np.arange(sizes[0]), rows), np.zeros(sizes[0], np.bool_)), found


def _ends(pairs: Collection[Pair]) -> tuple[Positions, Positions]:
    left, right = np.array(list(pairs), np.int64).reshape(-1, 2).T
    return left, right


def _codes(pairs: Iterable[tuple[Positions, Positions]], same: bool) -> Positions:
    """One number for each distinct pair, in the order of their sources and targets."""
    left, right = (np.concatenate(end) for end in zip(*pairs, strict=True))
    if same:
        left, right = np.minimum(left, right)[left != right], np.maximum(left, right)[left != right]
    return np.unique(left << 32 | right)


def _compare(fields: list[PropertyPair], codes: Positions, execution: Execution) -> Floats:
    ways = [(way, pair) for pair in fields for way in pair.ways]
    values = np.empty((len(codes), len(ways)), order="F")
    for column, (way, pair) in enumerate(ways):
        execution.advance("comparing values", column, len(ways))
        values[:, column] = compare(way, pair.source, pair.target, codes >> 32, codes & 0xFFFFFFFF)
    return values
