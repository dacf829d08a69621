"""The ways to compare two properties, and their values for listed pairs of resources."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sparqlink.indexes.arrays import Floats, Positions, offsets, ranges
from sparqlink.learning.profiles import Property, spread
from sparqlink.learning.rule import CLEANERS, Comparison
from sparqlink.measures import MEASURES, Literals, Values, number
from sparqlink.measures.cleaners import first_number
from sparqlink.prefixes import XSD

_SHORT = 30
"""The mean length up to which values are compared character by character."""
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
    plain = Comparison(source.paths, target.paths, "haversine" if located else "trigram", optional=optional)
    match source.kind, target.kind:
        case "coordinates", "coordinates":
            return [replace(plain, measure="haversine", scale=scale) for scale in _KILOMETRES]
        case "date", "date":
            return [
                *(replace(plain, measure="days", scale=scale) for scale in _DAYS),
                replace(plain, measure="levenshteinSimilarity"),
            ]
        case "number", "number" if _has_zeros(source) != _has_zeros(target):
            return [_as_keys(plain), *_for_numbers(plain, source.sample + target.sample)]
        case ("number", "text") | ("text", "number") if _are_whole(source if source.kind == "number" else target):
            return [_as_keys(plain), *_for_texts(plain, source.sample, target.sample)]
        case "number", "number":
            return [
                *_for_numbers(plain, source.sample + target.sample),
                replace(plain, measure="levenshteinSimilarity"),
            ]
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
    ways: list[tuple[str, str, str | None]] = [("trigram", "fold", None), ("trigram", compact, None)]
    if changes("stripBrackets"):
        ways += [("trigram", "stripBrackets", None)]
    if length <= _SHORT:
        ways += [("levenshteinSimilarity", compact, None), ("jaroWinkler", "fold", None)]
    if sum(" " in text for text in sample) > 0.2 * len(sample):
        ways += [("cosine", "fold", None), ("overlap", "fold", None), ("overlap", compact, "3grams")]
        ways += [("cosine", compact, "5grams")] if length > _SHORT else [("levenshteinSimilarity", "sortWords", None)]
        if sum(bool(_CODE.search(text)) for text in sample) > 0.3 * len(sample):
            ways += [("trigram", "codes", None), ("overlap", "codes", "3grams")]
    for measure, cleaner, tokenizer in dict.fromkeys(ways):
        yield replace(plain, measure=measure, cleaner=cleaner, tokenizer=tokenizer)


def compare(comparison: Comparison, source: Property, target: Property, left: Positions, right: Positions) -> Floats:
    """For each pair of resources the best of their values' similarities, or NaN where one of them has no value."""
    measure = MEASURES[comparison.measure]
    (a, a_first, a_count), (b, b_first, b_count) = _read(comparison, source, left), _read(comparison, target, right)
    counts = a_count * b_count
    pair = np.repeat(np.arange(len(left)), counts)
    i, j = np.divmod(ranges(np.zeros_like(counts), counts), b_count[pair])
    values = measure.score_pairs(a, b, measure.parameter(comparison.tokenizer))(a_first[pair] + i, b_first[pair] + j)
    best = np.full(len(left), np.nan)
    best[counts > 0] = np.fmax.reduceat(values, offsets(counts)[:-1][counts > 0])
    return 1 / (1 + best / comparison.scale) if measure.distance else best


def _read(comparison: Comparison, side: Property, rows: Positions) -> tuple[Values, Positions, Positions]:
    """The readable values of these resources, and for each row where its own begin and how many they are."""
    distinct, place = np.unique(rows, return_inverse=True)
    cells = [side.cells[row] for row in distinct.tolist()]
    clean = CLEANERS[comparison.cleaner].function
    texts = [clean(text) for cell in cells for text in cell]
    values, valid = MEASURES[comparison.measure].read([Literals(texts, [XSD + "string"] * len(texts))])
    owners = np.repeat(np.arange(len(cells)), np.fromiter(map(len, cells), np.int64, len(cells)))
    counts = np.bincount(owners[valid], minlength=len(cells))
    return values, offsets(counts)[place], counts[place]
