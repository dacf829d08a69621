"""The ways to compare two properties, and their values for listed pairs of resources."""

import math
import re
from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np

from sparqlink.learning.profiles import Property, spread
from sparqlink.learning.rule import CLEANERS, Comparison
from sparqlink.measures import MEASURES, Literals, Values, number
from sparqlink.measures.arrays import Floats, Positions, offsets, ranges
from sparqlink.measures.cleaners import first_number
from sparqlink.prefixes import XSD

_SHORT = 30
"""The mean length up to which values are compared character by character."""
_LONG = 150
"""The mean length from which a value is prose, and compared by its words alone."""
_DOCUMENT = 1000
"""The mean length from which joined values hold most 3-grams, so that those tell little."""
_CODE = re.compile(r"[A-Za-z]-?\d")
_PADDED = re.compile(r"0\d+")
_KILOMETRES = (1.0, 0.1, 10.0, 100.0)
_DAYS = (1.0, 30.0, 365.0)


def ways_to_compare(source: Property, target: Property) -> list[Comparison]:
    """The plainest comes first."""
    located = "coordinates" in (source.kind, target.kind)
    if located and source.kind != target.kind:
        return []
    optional = source.coverage < 1, target.coverage < 1
    measure = "haversine" if located else "trigram"
    plain = Comparison(source.paths, target.paths, measure, optional=optional, joined=source.joined)
    if source.joined:
        tokenizers = ("words",) if max(source.length, target.length) > _DOCUMENT else ("word3grams", "words")
        return [replace(plain, measure="tfidf", tokenizer=each) for each in tokenizers]
    spelling = (replace(plain, measure=name) for name in ("levenshteinSimilarity", "levenshtein"))
    match source.kind, target.kind:
        case "coordinates", "coordinates":
            return [replace(plain, measure="haversine", scale=scale) for scale in _KILOMETRES]
        case "date", "date":
            return [*(replace(plain, measure="days", scale=scale) for scale in _DAYS), *spelling]
        case "number", "number" if _has_zeros(source) != _has_zeros(target):
            return [_as_keys(plain), *_for_numbers(plain, source.sample + target.sample)]
        case ("number", "text") | ("text", "number") if _are_whole(source if source.kind == "number" else target):
            return [_as_keys(plain), *_for_texts(plain, source.sample, target.sample)]
        case "number", "number":
            return [*_for_numbers(plain, source.sample + target.sample), *spelling]
    return list(_for_texts(plain, source.sample, target.sample))


def _as_keys(plain: Comparison) -> Comparison:
    """For codes that one side has as text, and the other as numbers, which lose their leading zeros."""
    return replace(plain, measure="levenshteinSimilarity", cleaner="key")


def _has_zeros(numbers: Property) -> bool:
    return any(map(_PADDED.fullmatch, numbers.sample))


def _are_whole(numbers: Property) -> bool:
    return all((number(text) or 0.0).is_integer() for text in numbers.sample)


def _for_numbers(plain: Comparison, sample: list[str]) -> Iterator[Comparison]:
    cleaner = "number" if sum(number(text) is None for text in sample) > 0.1 * len(sample) else "none"
    numbers = sorted({found for text in sample if (found := first_number(text)) is not None})
    width = numbers[len(numbers) * 3 // 4] - numbers[len(numbers) // 4] if numbers else 0
    order = min(max(round(math.log10(width)), -9), 15) if 0 < width < math.inf else 1
    for shift in (2, 4, 1):
        yield replace(plain, measure="euclidean", cleaner=cleaner, scale=10.0 ** (order - shift))


def _for_texts(plain: Comparison, source: list[str], target: list[str]) -> Iterator[Comparison]:
    sample = spread(source, 100) + spread(target, 100)
    length = max(sum(map(len, side)) / len(side) for side in (source, target))

    def changes(cleaner: str) -> bool:
        clean, fold = CLEANERS[cleaner].function, CLEANERS["fold"].function
        return sum(clean(text) != fold(text) for text in sample) > 0.02 * len(sample)

    compact = "compact" if changes("compact") else "fold"
    ways: list[tuple[str, str, str | None]] = [("trigram", "fold", None), ("tfidf", "none", "word3grams")]
    ways += [("tfidf", "none", "words"), ("trigram", compact, None)]
    if changes("stripBrackets"):
        ways += [("trigram", "stripBrackets", None)]
    if length <= _SHORT:
        ways += [
            ("levenshteinSimilarity", compact, None),
            ("levenshtein", compact, None),
            ("jaroWinkler", "fold", None),
        ]
    if sum(" " in text for text in sample) > 0.2 * len(sample):
        ways += [("overlap", "fold", None), ("overlap", compact, "3grams")]
        ways += [("cosine", compact, "5grams")] if length > _SHORT else [("levenshteinSimilarity", "sortWords", None)]
        if sum(bool(_CODE.search(text)) for text in sample) > 0.3 * len(sample):
            ways += [("trigram", "codes", None), ("overlap", "codes", "3grams")]
        if length > _LONG:
            ways = [("cosine", "fold", None), ("tfidf", "none", "words"), ("overlap", "fold", None)]
    for measure, cleaner, tokenizer in dict.fromkeys(ways):
        yield replace(plain, measure=measure, cleaner=cleaner, tokenizer=tokenizer)


def compare(comparison: Comparison, source: Property, target: Property, left: Positions, right: Positions) -> Floats:
    """For each pair of resources the best of their values' similarities, or NaN where one of them has no value."""
    measure = MEASURES[comparison.measure]
    (_, a_codes, a_starts), (_, b_codes, b_starts) = source.encoded, target.encoded
    a_count, b_count = np.diff(a_starts)[left], np.diff(b_starts)[right]
    counts = a_count * b_count
    pair = np.repeat(np.arange(len(left)), counts)
    i, j = np.divmod(ranges(np.zeros_like(counts), counts), b_count[pair])
    distinct, place = np.unique(
        a_codes[a_starts[left][pair] + i] << 32 | b_codes[b_starts[right][pair] + j], False, True
    )
    (a, i), (b, j) = read(comparison, source, distinct >> 32), read(comparison, target, distinct & 0xFFFFFFFF)
    values, valid = np.full(len(distinct), np.nan), (i >= 0) & (j >= 0)
    values[valid] = measure.score_pairs(a, b, parameter_of(comparison, target))(i[valid], j[valid])
    if measure.distance:
        values = 1 / (1 + values / comparison.scale)
    best = np.full(len(left), np.nan)
    best[counts > 0] = np.fmax.reduceat(values[place], offsets(counts)[:-1][counts > 0])
    return best


def parameter_of(comparison: Comparison, target: Property) -> Hashable:
    """The measure's parameter. As in the rule's query, a corpus is the target's graph."""
    measure = MEASURES[comparison.measure]
    parameter = measure.parameter(comparison.tokenizer)
    return target.contents.corpus(str(parameter)) if measure.uses_corpus else parameter


def read(comparison: Comparison, side: Property, codes: Positions) -> tuple[Values, Positions]:
    """Some of a property's distinct values, cleaned and read, and each code's place there: -1 for a wrong value."""
    used = np.flatnonzero(np.bincount(codes))
    texts = list(map(CLEANERS[comparison.cleaner].function, map(side.encoded[0].__getitem__, used.tolist())))
    values, valid = MEASURES[comparison.measure].read([Literals(texts, [XSD + "string"] * len(texts))])
    places = np.full(len(side.encoded[0]), -1)
    places[used[valid]] = np.arange(len(values))
    return values, places[codes]
