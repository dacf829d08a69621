"""Which properties of two sides hold the same thing, as anchors show: pairs of records that clearly match."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress, product

import numpy as np

from sparqlink.execution import Execution
from sparqlink.jobs.selection.cardinality import apply_cardinality
from sparqlink.learning.comparisons import Field
from sparqlink.learning.neighbours import Neighbours, tokenizer_for
from sparqlink.learning.profiles import Contents, Profile, Property, join_values
from sparqlink.learning.rivals import score_at
from sparqlink.learning.rule import Comparison, Path
from sparqlink.learning.steering import Steering
from sparqlink.measures import MEASURES
from sparqlink.measures.arrays import Positions
from sparqlink.measures.cleaners import fold, plain
from sparqlink.sparql.engine import Engine

Pair = tuple[int, int]
_PROBES = 1500
"""An anchor is sought for so many resources."""
_ANCHORS = 250
_MIN_STRENGTH = 0.12
_MAX_PAIRS = 16
_CLASS_PAIRS = 6


@dataclass(frozen=True, eq=False)
class ClassPair:
    source: Profile
    target: Profile
    properties: list[Field]
    """The strongest come first."""
    anchors: list[Pair] = field(repr=False)

    @property
    def same(self) -> bool:
        """Whether the links are duplicates within one set of resources."""
        return self.source is self.target

    def iris(self, pair: Pair) -> tuple[str, str]:
        return self.source.resources[pair[0]], self.target.resources[pair[1]]

    def records(self) -> list[Field]:
        """Give the ways to read both sides' records as one text each, which no moved or merged value can mislead."""
        found = []
        if max(len(self.source.properties), len(self.target.properties)) > 1 or not self.properties:
            a = self.source.whole("literals")
            b = a if self.same else self.target.whole("literals")
            if a and b and a.joined != b.joined:  # a comparison reads both sides in one way
                a, b = (side.whole("literals", by_columns=False) for side in (self.source, self.target))
            found.append((a, b))
        for kind in ("values", "names") if _iris_tell(self.source, self.target) else ():
            a = self.source.whole(kind)
            found.append((a, a if self.same else self.target.whole(kind)))
        lone = all(sum(len(each.paths[0]) == 1 for each in side.properties) == 1 for side in (self.source, self.target))
        repeats = "literals" if lone and self.properties else None
        return [Field(a, b, is_record=True) for a, b in found if a and b and a.joined != repeats]


def match_graphs(engine: Engine, source: str, target: str, execution: Execution | None = None) -> list[ClassPair]:
    """Find the classes of two graphs that hold the same things, the likeliest first, with their matching properties.

    If none do, the one result is all resources of each graph, with no properties that match.
    """
    execution = execution or engine.execution()
    graphs = [Contents(engine, graph, execution) for graph in dict.fromkeys((source, target))]
    steering = Steering(graphs)
    everything = [steering.profile(each, None) for each in graphs]
    profiles = [
        [whole if type is None else steering.profile(each, type) for type in each.usual_classes()] or [whole]
        for each, whole in zip(graphs, everything, strict=True)
    ]
    anchors = find_anchors(everything[0], everything[-1], execution)
    iris = [(everything[0].resources[a], everything[-1].resources[b]) for a, b in anchors]
    pairs = list(product(profiles[0], profiles[-1]))
    held = [[(s.numbers[a], t.numbers[b]) for a, b in iris if a in s.numbers and b in t.numbers] for s, t in pairs]
    evidence = np.array([len(found) * len(s.properties) for found, (s, _) in zip(held, pairs, strict=True)])
    left, right = np.divmod(np.arange(len(pairs)), len(profiles[-1]))
    stable = np.flatnonzero(apply_cardinality(left, right, evidence, "one-to-one"))
    best = sorted(stable.tolist(), key=lambda at: -evidence[at])[:_CLASS_PAIRS]
    matched = (match_properties(*pairs[at], held[at]) for at in best)
    return [pair for pair in matched if pair.properties] or [ClassPair(everything[0], everything[-1], [], [])]


def find_anchors(source: Profile, target: Profile, execution: Execution) -> list[Pair]:
    """Find the clearer half of the pairs of records that are each other's best, the clearest first."""
    leads: dict[Pair, float] = {}
    same, turned = source is target, len(target.resources) < len(source.resources)
    views = [
        [[each for each in side.properties if not each.counts_rows] or side.properties for side in (source, target)]
    ]
    if _iris_tell(source, target) and (a := source.whole("values")) and (b := a if same else target.whole("values")):
        views.append([[a], [b]])
    for ours, theirs in filter(all, views):
        rows = np.random.default_rng(0).permutation((ours, theirs)[turned][0].size)[:_PROBES]
        left, right, scores = Neighbours(ours, theirs, tokenizer_for(ours, theirs), execution).of(turned, rows, 3)
        if same:  # a rival may be a third copy
            lead = scores * (scores >= score_at(left, scores, 0))
        else:
            lead = scores - np.maximum(score_at(left, scores, 1), score_at(right, scores, 1))
            lead += 1e-3 * (lead >= 0) * scores
        order = np.lexsort((right, left, -lead))[: np.count_nonzero(lead > 0)]
        for at in order[: max(10, len(order) // (4 if same else 2))].tolist():
            leads[int(left[at]), int(right[at])] = lead[at]
    return sorted(leads, key=lambda pair: -leads[pair])


def match_properties(
    source: Profile, target: Profile, anchors: Sequence[Pair], wishes: Sequence[tuple[Path | None, Path | None]] = ()
) -> ClassPair:
    """Pair the properties off by a stable matching, or as `wishes` says. Within one set, each matches itself."""
    if source is target:
        varying = list(filter(_varies, source.properties)) or source.properties
        fields = [Field(each, each, min(1.0, each.information / 12) * each.coverage**0.5) for each in varying]
        return ClassPair(source, target, _finished(fields), list(anchors))
    ends = np.array(anchors[:: 1 + len(anchors) // _ANCHORS], np.int64).reshape(-1, 2).T
    pairs = [Field(a, b) for a, b in product(source.properties, target.properties)]
    pairs = [replace(each, strength=_strength(each, *ends)) for each in pairs]
    if wishes:
        options = ([each for each in pairs if _fulfils(each, wish)] for wish in wishes)
        chosen = list(dict.fromkeys(max(each, key=lambda pair: pair.strength) for each in options if each))
    else:
        left, right = np.divmod(np.arange(len(pairs)), max(1, len(target.properties)))
        strength = np.array([each.strength for each in pairs])
        kept = apply_cardinality(left, right, strength, "one-to-one") & (strength >= _MIN_STRENGTH)
        first = list(compress(pairs, kept))
        for cardinality in ("many-to-one", "one-to-many"):  # a label and its synonyms, or a person's or a firm's name
            for at in np.flatnonzero(
                apply_cardinality(left, right, strength, cardinality) & (strength >= 2 * _MIN_STRENGTH)
            ):
                kept[at] |= bool(source.contents.links) or any(_take_turns(pairs[at], each) for each in first)
        alike = [each for each in pairs if each.source.kind == each.target.kind or each.strength > _MIN_STRENGTH / 2]
        chosen = list(compress(pairs, kept)) or sorted(alike, key=lambda each: -each.strength)[: not anchors]
    for end in (0, 1):
        chosen = _with_parts(chosen, chosen if wishes else pairs, end, ends)
    return ClassPair(source, target, _finished(chosen), list(anchors))


def _finished(fields: list[Field]) -> list[Field]:
    """Keep the strongest fields, without those that repeat others, as a full name does its parts."""
    fields = sorted(fields, key=lambda each: -each.strength)
    for each in sorted(fields, key=lambda each: -each.source.length):
        others = (other for other in fields if other is not each and each.kind != "number")
        parts = (part for part in others if _holds(each.source, part.source) and _holds(each.target, part.target))
        if sum(part.source.length + 1 for part in parts) > 0.75 * (each.source.length + 1):
            fields.remove(each)
    return _with_swaps(fields[:_MAX_PAIRS])


def _holds(whole: Property, part: Property) -> bool:
    """Tell whether a resource's value of one property usually holds its value of another."""
    rows = np.arange(0, whole.size, 1 + whole.size // 60)
    fits = whole.is_single and part.is_single and part.length <= whole.length + 1
    telling = part.coverage >= 0.7 * whole.coverage and part.information > 0.4 * whole.information
    return fits and telling and _place_in(part, whole, rows, rows) >= 0


def simplest_way(field: Field) -> Comparison:
    """Give a comparison without levels that suits a field."""
    if field.kind in ("coordinates", "number"):
        way = field.ways[0]
        return field.comparison(way.measure, way.cleaner, scale=way.scale / 10)
    if cleaner := {"date": "day", "phone": "localPhone", "code": "key"}.get(field.kind):
        return field.comparison("levenshteinSimilarity", cleaner)
    return (
        field.comparison("dice", "compact", "1grams") if field.is_ideographic else field.comparison("trigram", "fold")
    )


def _fulfils(field: Field, wish: tuple[Path | None, Path | None]) -> bool:
    sides = field.source, field.target
    named = all(path is None or path in side.paths for path, side in zip(wish, sides, strict=True))
    return named and any(wish) and _comparable(field)


def _comparable(field: Field) -> bool:
    return (field.source.kind == "coordinates") == (field.target.kind == "coordinates")


def _take_turns(one: Field, other: Field) -> bool:
    """Tell whether two fields share a property at one end, and at the other have two that few resources both have."""
    a, b = (one.source, other.source) if one.target is other.target else (one.target, other.target)
    shared = one.target is other.target or one.source is other.source
    return shared and bool(np.mean(a.cells.counts * b.cells.counts > 0) < 0.1 * min(a.coverage, b.coverage))


def _varies(property: Property) -> bool:
    return len(property.texts) > 1 or len(property.cells.codes) <= 2


def _with_parts(chosen: list[Field], pairs: list[Field], end: int, anchors: Positions) -> list[Field]:
    """Join the columns at one end that are parts of one at the other, as a given name and a surname are of a name."""

    def own(field: Field) -> Property:
        return field.target if end else field.source

    def whole(field: Field) -> Property:
        return field.source if end else field.target

    for pair in list(chosen):
        if pair not in chosen or pair.kind in ("coordinates", "number", "date") or whole(pair).joined:
            continue
        taken = {path for each in chosen if whole(each) is not whole(pair) for path in own(each).paths}
        options = [own(each) for each in pairs if whole(each) is whole(pair) and taken.isdisjoint(own(each).paths)]
        rows = anchors[end], anchors[1 - end]
        places = {each: _place_in(each, whole(pair), *rows) for each in options if each.is_single and not each.joined}
        parts = sorted((each for each in places if places[each] >= 0), key=places.__getitem__)
        if len(parts) > 1 and whole(pair).is_single:
            kind = "person" if own(pair).kind == "person" else whole(pair).kind
            sides = whole(pair), join_values(parts, "columns", kind)
            joined = Field(sides[1 - end], sides[end])
            if (strength := _strength(joined, *anchors)) > pair.strength + 0.05:
                rest = [each for each in chosen if whole(each) is not whole(pair)]
                chosen = [*rest, replace(joined, strength=strength)]
    return chosen


def _place_in(part: Property, whole: Property, rows: Positions, partners: Positions) -> float:
    """Tell where a part's value usually begins in the value of its anchor, or give -1 if it is usually not there."""
    both = (part.cells.counts[rows] > 0) & (whole.cells.counts[partners] == 1)
    ours, theirs = part.texts[part.cells.take(rows[both]).codes], whole.texts[whole.cells.take(partners[both]).codes]
    places = [f" {plain(b)} ".find(f" {plain(a)} ") for a, b in zip(ours, theirs, strict=True)]
    return float(np.mean([each for each in places if each >= 0])) if places and np.median(places) >= 0 else -1


def _with_swaps(fields: list[Field]) -> list[Field]:
    """Two columns that each hold a part of a name, or a phone, may be filled the other way round."""
    for kind in ("person", "phone"):
        alike = [each for each in fields if each.kind == kind and not (each.source.joined or each.target.joined)]
        alike = [each for each in alike if kind == "phone" or max(each.source.words, each.target.words) < 1.5]
        if len(alike) > 1:
            a, b = sorted(alike, key=lambda each: -each.target.coverage)[:2]
            swaps = {a: replace(a, other=b), b: replace(b, other=a, swaps=2)}
            fields = [swaps.get(each, each) for each in fields]
    return fields


def _iris_tell(source: Profile, target: Profile) -> bool:
    """Tell whether the IRIs that resources point to are values: both sides use them, or only their names are known.

    Otherwise they are each graph's own ids, such as those of addresses, which could only agree by their numbering.
    """
    for side, other in ((source, target), (target, source)) if source.contents.links else ():
        described = set(side.contents.iris[side.contents.described])
        if sum(iri in other.objects or iri not in described for iri in side.objects) > len(side.objects) / 10:
            return source.origins is None
    return False


def _strength(field: Field, left: Positions, right: Positions) -> float:
    """Agreement on the anchors counts most. Alike values and names settle ties, and decide where anchors are few."""
    source, target = field.source, field.target
    if not _comparable(field) or not (_varies(source) or _varies(target)):
        return 0.0
    if source.counts_rows and target.counts_rows:  # any two such columns look alike
        return 0.8 * _agreement(field, left, right)
    names = MEASURES["trigram"].score(fold(source.name), fold(target.name), "3grams") or 0.0
    return 0.8 * _agreement(field, left, right) + 0.12 * _likeness(source, target) + 0.08 * names


def _agreement(field: Field, left: Positions, right: Positions) -> float:
    """Tell how much more alike the anchors' values are than those of other pairs."""
    if len(left) < 2:
        return 0.0
    few, rows = Field(field.source.of_rows(left), field.target.of_rows(right)), np.arange(len(left))
    if not (len(few.source.texts) and len(few.target.texts)):
        return 0.0
    others = np.concatenate([rows, np.random.default_rng(0).permutation(rows)])
    values = few.compare(simplest_way(few), np.tile(rows, 2), others).similarity.reshape(2, -1)
    counts = (~np.isnan(values)).sum(axis=1)
    alike, by_chance = np.nansum(values, axis=1) / np.maximum(counts, 1)
    return float(max(0.0, alike - by_chance) / max(1 - by_chance, 0.5) * counts[0] / (counts[0] + 3))


def _likeness(source: Property, target: Property) -> float:
    """Tell how alike two properties' values are as a whole, by their kinds or by the cosine of their words."""
    if source.kind == target.kind and source.kind in ("coordinates", "date", "phone", "email"):
        return 1.0
    first, second = source.vocabulary, target.vocabulary
    shared = sum(math.sqrt(count * second[word]) for word, count in first.items())
    return shared / math.sqrt(first.total() * second.total() or 1)
