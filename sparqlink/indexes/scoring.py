"""A measure's values for many listed pairs at once, bit for bit as its definition gives them. No Numba."""

import math
import sys
from collections.abc import Callable, Hashable, Iterable
from itertools import chain
from typing import Any

import numpy as np
from rapidfuzz.distance import JaroWinkler, LCSseq
from rapidfuzz.process import cpdist

from sparqlink.indexes.arrays import Array, Floats, Positions, lengths, offsets, ranges
from sparqlink.measures import Measure, Values, round12
from sparqlink.measures.dates import DAY, Days
from sparqlink.measures.points import EARTH_RADIUS, UNDERFLOW, Haversine, PointMeasure
from sparqlink.measures.strings import CharacterMeasure, MongeElkan, SetMeasure
from sparqlink.measures.tokens import tokens, words

Scorer = Callable[[Positions, Positions], Floats]
_SLICE = 1 << 16


def scorer(measure: Measure, left_values: Values, right_values: Values, *, parameter: Hashable) -> Scorer:
    """A function from left and right positions to those pairs' rounded values; NaN where one overflows."""
    compare = comparer(measure, left_values, right_values, parameter)

    def score(left: Positions, right: Positions) -> Floats:
        values = np.empty(len(left))
        for start in range(0, len(left), _SLICE):
            part = slice(start, start + _SLICE)
            values[part] = round12(compare(left[part], right[part]))
        return values

    return score


def comparer(measure: Measure, left: Values, right: Values, parameter: Any) -> Scorer:
    """As `scorer`, but before rounding."""
    match measure:
        case CharacterMeasure():
            return lambda i, j: _characters(measure, left[i], right[j])
        case SetMeasure():
            return _sets(measure, left, right, parameter)
        case MongeElkan():
            return _monge_elkan(left, right)
        case PointMeasure():
            return lambda i, j: distances(measure, left[i], right[j], parameter)
    raise NotImplementedError(measure.name)


def _characters(measure: CharacterMeasure, left: Values, right: Values) -> Floats:
    values: Floats = cpdist(left.tolist(), right.tolist(), scorer=measure.scorer, dtype=np.float64)
    if not measure.distance:
        equal = np.flatnonzero(values == 1)
        values[equal[left[equal] == ""]] = 0.0
    return values


class Vocabulary(dict[str, int]):
    """Numbers tokens as they are first seen."""

    def __missing__(self, token: str) -> int:
        return self.setdefault(token, len(self))


def spell(numbers: Iterable[int]) -> str | list[int]:
    """A set of token numbers as a sorted sequence. The longest common subsequence of two such is their intersection,
    which RapidFuzz counts in compiled code, and fastest for strings."""
    ordered = sorted(numbers)
    return ordered if ordered and ordered[-1] > sys.maxunicode else "".join(map(chr, ordered))


def set_similarity(measure: SetMeasure, shared: Array, left_sizes: Array, right_sizes: Array) -> Floats:
    """An empty set shares nothing, so it scores 0 whatever size it is given."""
    return np.asarray(measure.formula(shared, np.maximum(left_sizes, 1), np.maximum(right_sizes, 1)))


class _Prepared:
    """Sequences made from texts, each when it is first asked for: a rule's candidates often touch few of them."""

    def __init__(self, texts: Values, prepare: Callable[[str], Any]) -> None:
        self.texts, self.prepare = texts, prepare
        self.sequences = np.empty(len(texts), dtype=object)
        self.sizes = np.full(len(texts), -1)

    def at(self, positions: Positions) -> tuple[list[Any], Positions]:
        new = np.unique(positions[self.sizes[positions] < 0])
        self.sequences[new] = np.fromiter(map(self.prepare, self.texts[new]), object, len(new))
        self.sizes[new] = lengths(self.sequences[new])
        return self.sequences[positions].tolist(), self.sizes[positions]


def _sets(measure: SetMeasure, left: Values, right: Values, tokenizer: str) -> Scorer:
    number = Vocabulary().__getitem__
    sides = [_Prepared(side, lambda text: spell(map(number, tokens(text, tokenizer)))) for side in (left, right)]

    def compare(i: Positions, j: Positions) -> Floats:
        (a, a_sizes), (b, b_sizes) = sides[0].at(i), sides[1].at(j)
        return set_similarity(measure, cpdist(a, b, scorer=LCSseq.similarity, dtype=np.int64), a_sizes, b_sizes)

    return compare


def _monge_elkan(left: Values, right: Values) -> Scorer:
    sides = _Prepared(left, words), _Prepared(right, words)

    def compare(i: Positions, j: Positions) -> Floats:
        (a, a_sizes), (b, b_sizes) = sides[0].at(i), sides[1].at(j)
        if len(i) > 1 and a_sizes @ b_sizes > 16 * _SLICE:
            half = len(i) // 2
            return np.concatenate([compare(i[:half], j[:half]), compare(i[half:], j[half:])])
        a_words, b_words = (np.fromiter(chain.from_iterable(side), object) for side in (a, b))
        pair = np.repeat(np.arange(len(i)), a_sizes)  # for each word on the left
        rivals = b_sizes[pair]
        scores = cpdist(
            np.repeat(a_words, rivals).tolist(),
            b_words[ranges(offsets(b_sizes)[pair], rivals)].tolist(),
            scorer=JaroWinkler.similarity,
            dtype=np.float64,
        )
        best = np.maximum.reduceat(scores, offsets(rivals)[:-1][rivals > 0])
        return np.bincount(pair[rivals > 0], best, len(i)) / np.maximum(a_sizes, 1)

    return compare


def distances(measure: PointMeasure, left: Floats, right: Floats, parameter: Any) -> Floats:
    """Between corresponding rows; NaN where the arithmetic overflows."""
    if isinstance(measure, Haversine):
        return _haversine(np.radians(left), np.radians(right))
    with np.errstate(over="ignore", under="ignore"):
        gaps = np.abs(left - right)
        values = gaps[:, 0] / DAY if isinstance(measure, Days) else _norms(gaps, parameter)
    return np.where(np.isfinite(values), values, np.nan)


def _norms(gaps: Floats, order: float) -> Floats:
    total = _sum_of_powers(gaps, order)
    if order in (1, 2):
        return total if order == 1 else np.sqrt(total)
    norms: Floats = np.float_power(total, 1 / order)
    tiny = np.flatnonzero(total < UNDERFLOW)
    widest = gaps[tiny].max(axis=1)
    scaled = gaps[tiny] / np.where(widest > 0, widest, 1.0)[:, None]
    norms[tiny] = widest * np.float_power(_sum_of_powers(scaled, order), 1 / order)
    return norms


def _sum_of_powers(gaps: Floats, order: float) -> Floats:
    total = np.zeros(len(gaps))
    for gap in gaps.T:  # `float_power` calls the C library's pow, as Python does; `power` may not
        total += gap if order == 1 else gap * gap if order == 2 else np.float_power(gap, order)
    return total


def _haversine(left: Floats, right: Floats) -> Floats:
    north, east = (_by_libm(math.sin, gap) for gap in ((left - right) / 2).T)
    cosines = _by_libm(math.cos, left[:, 0]) * _by_libm(math.cos, right[:, 0])
    return 2 * EARTH_RADIUS * _by_libm(math.asin, np.minimum(1.0, np.sqrt(north * north + cosines * (east * east))))


def _by_libm(function: Callable[[float], float], values: Floats) -> Floats:
    """NumPy's own vectorized trigonometry differs from the C library's in the last bit, and by processor."""
    return np.fromiter(map(function, values.tolist()), np.float64, len(values))
