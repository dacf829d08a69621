"""Which classes and properties of two graphs mean the same, judged by their values.

Records that are far more like each other than like any rival are probably one thing; they are called anchors.
Two properties match as far as they agree more on the anchors than on other pairs, after Bilke and Naumann, "Schema
Matching using Duplicates". A stable matching then pairs them off, as in COLANUT.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product

import numpy as np

from sparqlink.execution import Execution
from sparqlink.jobs.selection.cardinality import apply_cardinality
from sparqlink.learning.comparisons import compare, ways_to_compare
from sparqlink.learning.neighbours import Neighbours
from sparqlink.learning.profiles import Cells, Contents, Profile, Property
from sparqlink.learning.rivals import score_at
from sparqlink.learning.rule import Comparison
from sparqlink.measures import MEASURES, number
from sparqlink.measures.arrays import Positions
from sparqlink.measures.cleaners import fold
from sparqlink.measures.tokens import words
from sparqlink.sparql.engine import Engine

Pair = tuple[int, int]
_PROBES = 1500
"""Resources for which an anchor is sought."""
_ANCHORS = 300
_MIN_STRENGTH = 0.12
_MAX_PAIRS = 12
_CLASS_PAIRS = 6


@dataclass(frozen=True, eq=False)
class PropertyPair:
    source: Property
    target: Property
    strength: float
    """From 0 to 1."""

    @cached_property
    def ways(self) -> list[Comparison]:
        return ways_to_compare(self.source, self.target)


@dataclass(frozen=True, eq=False)
class ClassPair:
    source: Profile
    target: Profile
    properties: list[PropertyPair]
    """The strongest first."""
    anchors: list[Pair] = field(repr=False)

    @property
    def same(self) -> bool:
        """Whether the links are duplicates within one set of resources."""
        return self.source is self.target

    def iris(self, pair: Pair) -> tuple[str, str]:
        return self.source.resources[pair[0]], self.target.resources[pair[1]]

    def records(self) -> list[PropertyPair]:
        """The ways to read both sides' records as one text each, which no moved or merged value can mislead."""
        sides = self.source, self.target
        every = [{path for each in side.properties for path in each.paths if len(path) == 1} for side in sides]
        strong = [pair for pair in self.properties if pair.strength >= _MIN_STRENGTH]
        matched = [
            every[0] & {path for pair in strong for path in pair.source.paths},
            every[1] & {path for pair in strong for path in pair.target.paths},
        ]
        kinds = ("literals", "values", "names") if _iris_tell(*sides) else ("literals",)
        pairs = [(self.source.joined(kind), self.target.joined(kind)) for kind in kinds]
        if matched != every and all(matched) and len(strong) > 1:
            a, b = (side.joined("literals", tuple(sorted(own))) for side, own in zip(sides, matched, strict=True))
            pairs.insert(0, (a, b))
        if len(self.properties) == 1 and pairs[0][0].cells + pairs[0][1].cells == _cells(self.properties[0]):
            del pairs[0]
        return [PropertyPair(a, b, 1.0) for a, b in pairs if a.values and b.values]


def match_graphs(engine: Engine, source: str, target: str, execution: Execution | None = None) -> list[ClassPair]:
    """The classes of two graphs that hold the same things, the likeliest first, each with its matching properties."""
    execution = execution or engine.execution()
    with engine.reading(execution) as store:
        contents = Contents(store, source)
        others = contents if target == source else Contents(store, target)
    everything = contents.profile(None), others.profile(None)
    anchors = find_anchors(*everything, execution)
    iris = [(everything[0].resources[a], everything[1].resources[b]) for a, b in anchors]
    sources, targets = contents.profiles(), others.profiles()
    pairs = list(product(sources, targets))
    held = [[(s.numbers[a], t.numbers[b]) for a, b in iris if a in s.numbers and b in t.numbers] for s, t in pairs]
    evidence = np.array([len(found) * (1 + len(s.properties)) for found, (s, _) in zip(held, pairs, strict=True)])
    left, right = np.divmod(np.arange(len(pairs)), len(targets))
    stable = np.flatnonzero(apply_cardinality(left, right, evidence, "one-to-one"))
    best = sorted(stable.tolist(), key=lambda at: -evidence[at])[:_CLASS_PAIRS]
    matched = (match_properties(*pairs[at], held[at]) for at in best)
    return [pair for pair in matched if pair.properties]


def find_anchors(source: Profile, target: Profile, execution: Execution) -> list[Pair]:
    """The clearer half of the pairs of records that are each other's best, the clearest first."""
    leads: dict[Pair, float] = {}
    same, turned = source is target, len(target.resources) < len(source.resources)
    for kind in ("literals", "values") if _iris_tell(source, target) else ("literals",):
        a = source.joined(kind)
        b = a if same else target.joined(kind)
        if not (a.values and b.values):
            continue
        count = len((a, b)[turned].cells)
        rows = np.random.default_rng(0).permutation(count)[:_PROBES]
        left, right, scores = Neighbours(ways_to_compare(a, b)[0], a, b, same, execution).of(turned, rows, 3)
        if same:  # a rival may be a third copy
            lead = scores * (scores >= score_at(left, scores, 0))
        else:
            lead = scores - np.maximum(score_at(left, scores, 1), score_at(right, scores, 1))
        order = np.argsort(-lead, kind="stable")[: np.count_nonzero(lead > 0)]
        for at in order[: max(10, len(order) // (4 if same else 2))].tolist():
            leads[int(left[at]), int(right[at])] = lead[at]
    return sorted(leads, key=lambda pair: -leads[pair])


def match_properties(source: Profile, target: Profile, anchors: Sequence[Pair]) -> ClassPair:
    """A stable matching, and each property's favourite besides: a name may hold a given name and a surname.

    Within one set of resources each property matches itself, however little the anchors agree on it.
    """
    same = source is target
    pairs = [(a, b) for a, b in product(source.properties, target.properties) if a is b or not same]
    rows, columns = np.array(anchors[:: 1 + len(anchors) // _ANCHORS], np.int64).reshape(-1, 2).T
    strength = np.array([_strength(a, b, rows, columns) for a, b in pairs])
    chosen = strength > 0
    if not same:
        left, right = np.divmod(np.arange(len(pairs)), max(1, len(target.properties)))
        chosen = apply_cardinality(left, right, strength, "one-to-one") & (strength >= _MIN_STRENGTH)
        for cardinality in ("many-to-one", "one-to-many"):
            chosen |= apply_cardinality(left, right, strength, cardinality) & (strength >= 2 * _MIN_STRENGTH)
    best = sorted(np.flatnonzero(chosen).tolist(), key=lambda at: -strength[at])[:_MAX_PAIRS]
    return ClassPair(source, target, [PropertyPair(*pairs[at], float(strength[at])) for at in best], list(anchors))


def _iris_tell(source: Profile, target: Profile) -> bool:
    """Whether the IRIs that resources point to are values: both sides use them, or their names are all that is known.

    Otherwise they are each graph's own ids, such as those of addresses, which could only agree by their numbering.
    """
    for side, other in ((source, target), (target, source)):
        telling = sum(iri in other.objects or not side.contents.own_values(iri, "literals", ()) for iri in side.objects)
        if telling > len(side.objects) / 10:
            return True
    return False


def _cells(pair: PropertyPair) -> Cells:
    return pair.source.cells + pair.target.cells


def _strength(source: Property, target: Property, left: Positions, right: Positions) -> float:
    """Agreement on the anchors counts most. Alike values and names settle ties, and decide where anchors are few."""
    ways = ways_to_compare(source, target)
    if not ways or max(len(set(source.sample)), len(set(target.sample))) == 1 < len(source.sample):
        return 0.0
    names = MEASURES["trigram"].score(fold(source.name), fold(target.name), "3grams") or 0.0
    return 0.8 * _agreement(ways[0], source, target, left, right) + 0.12 * _likeness(source, target) + 0.08 * names


def _agreement(way: Comparison, source: Property, target: Property, left: Positions, right: Positions) -> float:
    if len(left) < 2:
        return 0.0
    others = np.random.default_rng(0).permutation(right)
    values = compare(way, source, target, np.tile(left, 2), np.concatenate([right, others])).reshape(2, -1)
    counts = (~np.isnan(values)).sum(axis=1)
    alike, by_chance = np.nansum(values, axis=1) / np.maximum(counts, 1)
    return float(max(0.0, alike - by_chance) * counts[0] / (counts[0] + 3))


def _likeness(source: Property, target: Property) -> float:
    """How alike two properties' values are as a whole: the overlap of their ranges, or the cosine of their words."""
    if source.kind == target.kind in ("coordinates", "date"):
        return 1.0
    if source.kind == target.kind == "number":
        (a, b), (c, d) = (np.quantile([number(x) or 0 for x in side.sample], [0.1, 0.9]) for side in (source, target))
        return float(max(0, min(b, d) - max(a, c)) / (max(b, d) - min(a, c) or 1))
    first, second = (Counter(words(fold(" ".join(side.sample)))) for side in (source, target))
    shared = sum(math.sqrt(count * second[word]) for word, count in first.items())
    return shared / math.sqrt(first.total() * second.total() or 1)
