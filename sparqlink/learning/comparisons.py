"""The ways to compare two properties of each kind, and what they give for listed pairs of resources."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from sparqlink.learning.profiles import Cells, Property
from sparqlink.learning.rule import CLEANERS, Comparison, Level
from sparqlink.measures import MEASURES, Literals, Values, number
from sparqlink.measures.arrays import Floats, Positions, lengths, offsets, ranges
from sparqlink.measures.cleaners import first_number, sort_words
from sparqlink.prefixes import XSD

LEAST_INFORMATION = 2.5
"""A field with fewer bits than this, such as a gender, hardly tells records apart."""
_SHORT = 30
"""The mean length up to which values are compared character by character."""
_LONG = 150
"""The mean length from which a value is prose, and compared by its words alone."""
_DOCUMENT = 1000
"""The mean length from which joined values hold most 3-grams, so that those tell little."""
_CODE = re.compile(r"[A-Za-z]-?\d")
_MOST_COMMON = 12
_HOURS = 24
_OF_LETTERS = ("fold", "plain", "company", "address", "sortWords", "stripBrackets")
"""The cleaners that give way to `latin` where the two sides are in different scripts."""
_PRECEDENCE = ("phone", "date", "code", "address", "organisation", "person", "email", "place", "text", "number")
"""Of two different kinds, the earlier is that of both."""


class Outcome(NamedTuple):
    """What a comparison gives for each of some pairs. Where a resource has several values, the best count."""

    similarity: Floats
    """It is NaN where a value is missing."""
    level: Positions
    """The first level that holds, or the number of levels if none does."""


@dataclass(frozen=True, eq=False)
class Field:
    """A property of the source and one of the target that hold the same thing."""

    source: Property
    target: Property
    strength: float = 1.0
    """How well their values match, from 0 to 1."""
    other: "Field | None" = None
    """The field in which its value may stand by mistake."""
    is_record: bool = False
    swaps: int = 1
    """How many of its two values must stand there. The second of two fields asks for both, or one would count twice."""

    @property
    def name(self) -> str:
        if self.is_record:
            return "linked names" if self.source.joined == "names" else "the whole record"
        return " ~ ".join(dict.fromkeys((self.source.name, self.target.name)))

    @cached_property
    def kind(self) -> str:
        kinds = {self.source.kind, self.target.kind}
        if kinds == {"number", "text"}:
            return "code"
        return next((kind for kind in _PRECEDENCE if kind in kinds), "coordinates")

    @property
    def is_ideographic(self) -> bool:
        return self.source.is_ideographic and self.target.is_ideographic

    @property
    def has_two_scripts(self) -> bool:
        return len(self.source.scripts | self.target.scripts) > 1

    @cached_property
    def ways(self) -> list[Comparison]:
        """The comparisons that suit it, the usual one first. Their weights are yet to be learned."""
        return list(dict.fromkeys(_ways(self)))

    def as_written(self, way: Comparison) -> Comparison:
        """Tell a comparison what its query may require, and whether it must leave out values that cleaning empties."""
        sides = self.source, self.target
        lost = any(len(each.cleaned(way.cleaner)[1].codes) < len(each.cells.codes) for each in sides)
        gathered = self.is_record and way.joined in ("literals", "values")  # that asks for no property in particular
        optional = not (gathered and sides[0].coverage == 1), not (gathered and sides[1].coverage == 1)
        return replace(way, optional=optional, emptied=lost and way.cleaner not in ("phone", "localPhone", "number"))

    def comparison(self, measure: str, cleaner: str = "none", tokenizer: str | None = None, **more: Any) -> Comparison:
        cleaner = "latin" if self.has_two_scripts and cleaner in _OF_LETTERS else cleaner
        more |= {"joined": self.source.joined or self.target.joined, "several": self.source.several}
        return Comparison(self.source.paths, self.target.paths, measure, cleaner, tokenizer, **more)

    def compare(self, way: Comparison, left: Positions, right: Positions) -> Outcome:
        (ours, a), (theirs, b) = self.source.cleaned(way.cleaner), self.target.cleaned(way.cleaner)
        i, j, counts = _value_pairs(a, b, left, right)
        codes, places = np.unique(i << 32 | j, return_inverse=True)
        x, y = ours[codes >> 32], theirs[codes & 0xFFFFFFFF]
        measure, values = MEASURES[way.measure], self._measure(way, (ours, theirs), (codes >> 32, codes & 0xFFFFFFFF))
        level, same = np.full(len(codes), len(way.levels)), x == y
        for at, each in reversed(list(enumerate(way.levels))):
            if each.test == "close":
                level[measure.meets(values, each.bound)] = at
            elif each.test == "reordered":
                alike = np.flatnonzero(lengths(x) == lengths(y))
                ordered = np.frompyfunc(cache(sort_words), 1, 1)
                level[alike[ordered(x[alike]) == ordered(y[alike])]] = at
            elif each.test != "swapped":
                level[same] = np.where([each.test == "same" or text in way.common for text in x[same]], at, level[same])
        outcome = Outcome(np.full(len(left), np.nan), np.full(len(left), len(way.levels)))
        if len(codes):
            firsts = offsets(counts)[:-1][counts > 0]
            similarity = 1 / (1 + values / way.scale) if measure.distance else values
            outcome.similarity[counts > 0] = np.fmax.reduceat(similarity[places], firsts)
            outcome.level[counts > 0] = np.minimum.reduceat(level[places], firsts)
        if way.swapped and self.other:
            swaps, at = np.zeros(len(left)), [each.test for each in way.levels].index("swapped")
            for sides in ((self.source, self.other.target), (self.other.source, self.target)):
                (ours, a), (theirs, b) = (each.cleaned(way.cleaner) for each in sides)
                i, j, counts = _value_pairs(a, b, left, right)
                swaps[np.repeat(np.arange(len(left)), counts)[ours[i] == theirs[j]]] += 1
            outcome.level[(swaps >= self.swaps) & (outcome.level > at)] = at
        return outcome

    def _measure(self, way: Comparison, texts: tuple[Values, Values], codes: tuple[Positions, Positions]) -> Floats:
        """Compute the measure for pairs of distinct values. As in the query, a corpus is the target's graph."""
        measure, sides, places = MEASURES[way.measure], [], []
        for own, wanted in zip(texts, codes, strict=True):
            used, place = np.unique(wanted, return_inverse=True)
            values, valid = measure.read([Literals(own[used].tolist(), [XSD + "string"] * len(used))])
            sides.append(values)
            places.append(np.where(valid, offsets(valid)[:-1], -1)[place])
        found, valid = np.full(len(codes[0]), np.nan), np.minimum(*places) >= 0
        if valid.any():
            parameter = measure.parameter(way.tokenizer)
            parameter = self.target.contents.corpus(str(parameter)) if measure.uses_corpus else parameter
            found[valid] = measure.score_pairs(sides[0], sides[1], parameter)(places[0][valid], places[1][valid])
        return found


def _value_pairs(a: Cells, b: Cells, left: Positions, right: Positions) -> tuple[Positions, Positions, Positions]:
    """Pair each value of a left resource with each of its right one, and count those pairs."""
    widths = b.starts[right + 1] - b.starts[right]
    counts = (a.starts[left + 1] - a.starts[left]) * widths
    if counts.max(initial=0) <= 1:
        return a.codes[a.starts[left[counts > 0]]], b.codes[b.starts[right[counts > 0]]], counts
    i, j = np.divmod(ranges(np.zeros_like(counts), counts), np.repeat(widths, counts))
    return a.codes[np.repeat(a.starts[left], counts) + i], b.codes[np.repeat(b.starts[right], counts) + j], counts


def _ways(field: Field) -> Iterator[Comparison]:
    sides = field.source, field.target
    sample, length = field.source.sample[::3] + field.target.sample[::3], max(each.length for each in sides)
    words = max(each.words for each in sides)

    def stepped(measure: str, cleaner: str, *bounds: float, tests: tuple[str, ...] = ("same",)) -> Comparison:
        common = _common_values(field, field.comparison(measure, cleaner).cleaner) if tests else ()
        other = field.other if tests else None
        swapped = (other.source.several or (other.source.paths, other.target.paths)) if other else ()
        equal = (*map(Level, ("common",) * bool(common) + tests), *[Level("swapped", field.swaps)] * bool(swapped))
        levels = (*equal, *(Level("close", bound) for bound in bounds))
        return field.comparison(measure, cleaner, levels=levels, high=0.0, common=common, swapped=swapped)

    if field.is_ideographic and field.kind not in ("coordinates", "number", "date", "phone"):
        levels = () if field.is_record else (Level("same"),)
        yield from (field.comparison("tfidf", "compact", each, levels=levels) for each in ("1grams", "2grams"))
        return
    if field.is_record:
        for tokenizer in ("words",) if length > _DOCUMENT else ("word3grams", "words"):
            yield field.comparison("tfidf", "latin" if field.has_two_scripts else "none", tokenizer)
        return
    match field.kind:
        case "coordinates":
            cleaner = "point" if any(each.is_pair for each in sides) else "none"
            yield replace(stepped("haversine", cleaner, 0.02, 0.2, 2, 10, 50, 250, tests=()), scale=10.0)
            return
        case "number":
            cleaner = "number" if any(number(text) is None for text in sample) else "none"
            bounds = _differences(sample)
            yield replace(stepped("euclidean", cleaner, *bounds, tests=()), scale=bounds[-1] or 1.0)
            return
        case "date":
            usual = all(re.fullmatch(r"\d{4}-\d\d-\d\d", text) for each in sides for text in each.texts)
            if all(len({text[11:16] for text in each.sample if text[13:14] == ":"}) > _HOURS for each in sides):
                yield stepped("damerau", "plain", 1, 2)  # both sides know the time of day
                return
            tests = ("same",) if usual else ("same", "reordered")
            yield stepped("damerau", "plain" if usual else "day", 1, 2, tests=tests)
            return
        case "phone":
            widths = {len(text) for text in CLEANERS["phone"].function(sample) if text}
            yield stepped("damerau", "localPhone" if len(widths) > 1 else "phone", 1)
            return
        case "code":
            numeric = [all(number(text) is not None for text in each.sample) for each in sides]
            as_keys = any(numeric) and any(text[0] == "0" or text[-2:] == ".0" for each in sides for text in each.texts)
            spaced = {text.count(" ") for text in CLEANERS["plain"].function(sample) if text}
            cleaner = "key" if as_keys else "compact" if len(spaced) > 1 else "plain"
            yield stepped("damerau", cleaner, *(1, 2, 3)[: int(length // 3)])
            if length > 7 and not any(numeric):
                yield field.comparison("overlap", "compact", "3grams", levels=(Level("same"),))
            return
        case "email" if words > 1.2:  # a cell lists several
            yield field.comparison("overlap", "compact", "3grams", levels=(Level("same"),))
            return
        case "email":
            yield stepped("levenshteinSimilarity", "fold", 0.9, 0.8, 0.65, 0.5)
            return
        case "address":
            yield stepped("addressSimilarity", "address", 0.85, 0.7, 0.5, 0.3)
        case "person":
            bounds = [0.9, 0.8, 0.5] if words < 1.5 else [0.95, 0.85, 0.7, 0.55, 0.4]
            yield stepped("nameSimilarity", "plain", *bounds)
        case "place" | "text" if words < (2.5 if field.kind == "place" else 1.5) and length <= _SHORT:
            yield stepped("levenshteinSimilarity", "plain", 0.8, 0.65, 0.5)
    cleaner, same = "company" if field.kind == "organisation" else "plain", (Level("same"),)
    if length > _LONG:
        yield from (field.comparison(measure, cleaner, "words") for measure in ("tfidf", "overlap"))
        return
    yield from (field.comparison("tfidf", cleaner, each, levels=same) for each in ("word3grams", "words"))
    yield field.comparison("trigram", cleaner, levels=same)
    if sum("(" in text for text in sample) > 0.02 * len(sample):
        yield field.comparison("trigram", "stripBrackets")
    if words > 1.2:
        yield field.comparison("overlap", cleaner, "word3grams", levels=same)
        if sum(bool(_CODE.search(text)) for text in sample) > 0.3 * len(sample):
            yield field.comparison("overlap", "codes", "3grams")


def _common_values(field: Field, cleaner: str) -> tuple[str, ...]:
    """List the commonest values, where two resources share one of them by chance far more often than another."""
    texts, cells = field.target.cleaned(cleaner)
    counts = np.bincount(cells.codes, minlength=len(texts))
    typical = np.median(counts[cells.codes]) if len(cells.codes) else 0
    frequent = np.flatnonzero(counts >= max(8, min(4 * typical, 8 * counts.mean())))
    commonest = sorted(zip(-counts[frequent], texts[frequent], strict=True))[:_MOST_COMMON]
    return tuple(sorted(text for _, text in commonest))


def _differences(sample: list[str]) -> list[float]:
    """Give 0, and round differences that few, some and many random pairs of these numbers stay within."""
    values = np.array([found for text in sample if (found := first_number(text)) is not None] or [0.0])
    gaps = np.abs(values[:, None] - values)
    steps = np.quantile(gaps[gaps > 0] if gaps.any() else [0.0], [0.01, 0.05, 0.2])
    return sorted({0.0, *(float(f"{step:.1g}") for step in steps if step < 1e15)})
