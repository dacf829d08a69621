"""The pairs worth looking at, found by joins, and the value of every comparison for each."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sparqlink.errors import LimitError
from sparqlink.indexes.arrays import Floats, Positions
from sparqlink.joins import join
from sparqlink.learning.comparisons import compare
from sparqlink.learning.matching import ClassPair, Pair
from sparqlink.learning.profiles import Property
from sparqlink.learning.rivals import ranks
from sparqlink.learning.rule import Comparison
from sparqlink.measures import MEASURES
from sparqlink.measures.cleaners import fold
from sparqlink.measures.literals import Mask

Ends = tuple[Positions, Positions]

_SAMPLE = 3000
"""Sources that are learned from; fewer where they would make more than `_SAMPLED_PAIRS` with all targets."""
_SAMPLED_PAIRS = 100_000_000
_FOUND = 40
"""Pairs that a join should find for each source."""
_KEPT = (6, 2)
"""Nearest neighbours that a resource keeps: by all its values together or the most telling one, and by the others."""
_RIVALS = 10
"""Of all those, how many a source keeps in the end."""
_KEYS = 5
_PROBES = 50_000
_BACKGROUND = 4000
_TEXT = 80
"""Characters of a value that count when neighbours are sought."""


@dataclass(frozen=True, eq=False)
class Candidates:
    left: Positions
    right: Positions
    rough_scores: Floats
    sizes: tuple[int, int]
    """The sources, perhaps a sample, and the targets among which they were sought."""
    possible: int
    """Pairs of all sources and all targets."""
    comparisons: list[Comparison]
    values: Floats
    """A row for each pair and a column for each comparison; NaN where a value is missing."""
    groups: Positions
    """Each comparison's pair of properties."""
    background: Floats
    """As `values`, for random pairs."""

    @property
    def ends(self) -> Ends:
        return self.left, self.right

    def among(self, pairs: Collection[Pair]) -> Mask:
        return np.isin(self.left << 32 | self.right, _codes(pairs))


@dataclass(frozen=True, eq=False)
class Labels:
    """The candidates that are known to be links, and to be none."""

    true: Mask
    false: Mask

    def impose(self, values: Floats, true: float = 1, false: float = 0) -> Floats:
        return np.where(self.true, true, np.where(self.false, false, values))


@dataclass(frozen=True)
class _Key:
    """A value of each resource, or None, by which neighbours are sought."""

    measure: str
    source: NDArray[np.object_]
    target: NDArray[np.object_]
    kept: int


def find_candidates(classes: ClassPair, labelled: Collection[Pair], random: np.random.Generator) -> Candidates:
    keys = list(_keys(classes))
    sources = _sample(keys, labelled, random)
    size = len(classes.target.resources)
    found = [_neighbours(key, sources, np.arange(size), random, classes.source is classes.target) for key in keys]
    known = _codes(labelled)
    known = known[np.isin(known >> 32, sources)]
    left, right = _ends(np.unique(np.concatenate([*found, known])))
    chance_pairs = random.choice(sources, _BACKGROUND), random.integers(size, size=_BACKGROUND)
    scores = _rough_scores(classes, (left, right), chance_pairs)
    kept = (ranks(left, scores) < _RIVALS) | (ranks(right, scores) < 2) | np.isin(left << 32 | right, known)
    left, right, count = left[kept], right[kept], kept.sum()
    both = np.concatenate([left, chance_pairs[0]]), np.concatenate([right, chance_pairs[1]])
    ways = [(group, way, pair) for group, pair in enumerate(classes.properties) for way in pair.ways]
    values = np.array([compare(way, pair.source, pair.target, *both) for _, way, pair in ways]).T
    return Candidates(
        left,
        right,
        rough_scores=scores[kept],
        sizes=(len(sources), size),
        possible=len(classes.source.resources) * size,
        comparisons=[way for _, way, _ in ways],
        values=values[:count],
        groups=np.array([group for group, _, _ in ways]),
        background=values[count:],
    )


def _rough_scores(classes: ClassPair, pairs: Ends, chance_pairs: Ends) -> Floats:
    """The sum over the pairs of properties of the plainest similarity, weighted by how rare so high a one is."""
    total = np.zeros(len(pairs[0]))
    for pair in classes.properties:
        values, usual = (
            np.nan_to_num(compare(pair.ways[0], pair.source, pair.target, *ends)) for ends in (pairs, chance_pairs)
        )
        total -= values * np.log(1 - np.searchsorted(np.sort(usual), values) / (len(usual) + 1))
    return total


def _ends(codes: Positions) -> Ends:
    return codes >> 32, codes & 0xFFFFFFFF


def _codes(pairs: Collection[Pair]) -> Positions:
    return np.array([source << 32 | target for source, target in pairs], np.int64)


def _keys(classes: ClassPair) -> Iterator[_Key]:
    spelled = [pair for pair in classes.properties if pair.source.kind != "coordinates"]
    if spelled:
        sides = [pair.source for pair in spelled], [pair.target for pair in spelled]
        yield _text_key(sides[0], sides[1], _KEPT[0])
    telling = sorted(classes.properties, key=lambda pair: -pair.strength * pair.source.distinctness)
    for pair in telling[:_KEYS]:
        way = pair.ways[0]
        kept = _KEPT[0] if pair is telling[0] or way.measure == "haversine" else _KEPT[1]
        if way.measure == "trigram" or way.cleaner == "number":
            yield _text_key([pair.source], [pair.target], kept)
        else:
            yield _Key(way.measure, _firsts(pair.source), _firsts(pair.target), kept)


def _text_key(source: list[Property], target: list[Property], kept: int) -> _Key:
    """Long texts share too many trigrams for an index to help, and enough words to do without."""
    sides = _texts(source), _texts(target)
    length = min(np.mean([len(text) for text in side if text] or [0]) for side in sides)
    longest = _TEXT if len(sides[0]) * len(sides[1]) <= 10_000_000 else _TEXT // 4
    return _Key("trigram" if length <= longest else "jaccard", *sides, kept)


def _texts(properties: list[Property]) -> NDArray[np.object_]:
    rows = zip(*(each.cells for each in dict.fromkeys(properties)), strict=True)
    return np.array([fold(" ".join(value[:_TEXT] for cell in row for value in cell)) or None for row in rows], object)


def _firsts(side: Property) -> NDArray[np.object_]:
    return np.array([cell[0] if cell else None for cell in side.cells], object)


def _sample(keys: list[_Key], labelled: Collection[Pair], random: np.random.Generator) -> Positions:
    """Sources at random, labelled ones first, and their rivals: a plain sample would seldom hold two of one target."""
    key = keys[0]
    everything = np.arange(len(key.source))
    size = min(max(_SAMPLED_PAIRS // len(key.target), _SAMPLE // 4), _SAMPLE)
    if len(everything) <= 2 * size:
        return everything
    listed = random.permutation(np.unique(_codes(labelled) >> 32))[: size // 4]
    chosen = np.union1d(listed, random.choice(everything, size - len(listed), replace=False))
    left, right, closeness = _near(key, chosen, np.arange(len(key.target)), random)
    favourites = np.unique(right[ranks(left, closeness) == 0])
    left, right, closeness = _near(_Key(key.measure, key.target, key.source, key.kept), favourites, everything, random)
    return np.union1d(chosen, right[ranks(left, closeness) < 2])


def _neighbours(
    key: _Key, sources: Positions, targets: Positions, random: np.random.Generator, same: bool
) -> Positions:
    left, right, closeness = _near(key, sources, targets, random)
    if same:
        left, right, closeness = (column[left != right] for column in (left, right, closeness))
    place = ranks(left, closeness)
    kept = (place < key.kept) | ((ranks(right, closeness) < key.kept // 2) & (place < 3 * key.kept))
    return left[kept] << 32 | right[kept]


def _near(
    key: _Key, sources: Positions, targets: Positions, random: np.random.Generator
) -> tuple[Positions, Positions, Floats]:
    """The pairs within a threshold that random pairs show to leave each source a few dozen."""
    measure = MEASURES[key.measure]
    a, b = key.source[sources].tolist(), key.target[targets].tolist()
    nothing = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
    (first, _), (second, _) = (measure.read_column(side[:: 1 + len(side) // 2000]) for side in (a, b))
    if not (len(first) and len(second)):
        return nothing
    sign = -1 if measure.distance else 1
    probes = random.integers(len(first), size=_PROBES), random.integers(len(second), size=_PROBES)
    closeness = sign * measure.score_pairs(first, second, measure.parameter(None))(*probes)
    share = min(1.0, max(_FOUND / len(b), 3 / _PROBES))
    threshold = sign * float(np.nanquantile(closeness, 1 - share, method="higher"))
    try:
        limit = int(5 * share * len(a) * len(b)) + 10_000
        pairs = join(a, b, key.measure, threshold if measure.distance else max(threshold, 0.02), max_results=limit)
    except LimitError:  # a category, such as a year: it tells pairs apart, but cannot find them
        return nothing
    return sources[pairs.left], targets[pairs.right], sign * pairs.value
