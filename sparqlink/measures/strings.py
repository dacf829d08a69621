"""Measures on texts: on their characters, their sets of tokens, or their words."""

import math
import sys
from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, pairwise
from typing import Any
from zlib import crc32

import numpy as np
from rapidfuzz.distance import JaroWinkler, LCSseq
from rapidfuzz.process import Matcher, cpdist

from sparqlink.errors import SparqlinkError
from sparqlink.measures.arrays import Array, Floats, Mask, Positions, distinct, lengths, offsets, ranges
from sparqlink.measures.cells import as_typed, one_column, refuse_other_kind
from sparqlink.measures.literals import Literal, Literals, Values, nfc, texts
from sparqlink.measures.measure import SLACK, SLICE, Axis, Measure, Scanner, Scorer, T
from sparqlink.measures.overlaps import Overlaps
from sparqlink.measures.tokens import TOKENIZERS, TokenSets, Vocabulary, token_sets, tokens, words

_PAIRS_IN_CACHE = 1024
"""Listed pairs whose strings stay in the processor's cache from being fetched until they are compared and let go."""


@dataclass(frozen=True, kw_only=True)
class TextMeasure(Measure):
    """A measure whose values are strings in NFC."""

    value_type = "text"
    expects = "a literal"

    def read_one(self, arguments: Sequence[Literal]) -> str | None:
        lexical = arguments[0].lexical
        return None if lexical is None else nfc(lexical)

    def read(self, columns: Sequence[Literals]) -> tuple[Values, Mask]:
        return texts(columns[0].lexical)

    def read_column(self, column: Any) -> tuple[Values, Mask]:
        cells = one_column(column, self.name)
        listed = cells if isinstance(cells, list) else cells.tolist()
        values, valid = texts(listed)
        if not len(values):
            refuse_other_kind(cells, self.name, "strings")
        elif spelled := {row: text for row in np.flatnonzero(~valid).tolist() if (text := as_typed(listed[row]))}:
            return texts([spelled.get(row, cell) for row, cell in enumerate(listed)])
        return values, valid

    def pair_cost(self, values: Values) -> float:
        length = mean_length(values)
        return max(1.0, length / 24 * (1 + length // 64))

    def axes(self, values: Values, threshold: float, parameter: Any) -> list[Axis]:
        """The last is a hash of endless reach, which prunes nothing and only spreads the values evenly."""
        digests = np.fromiter((crc32(text.encode("utf-8", "replace")) for text in values), np.uint32, len(values))
        return [*self.size_axes(values, threshold, parameter), Axis(digests, math.inf)]

    def size_axes(self, values: Values, threshold: float, parameter: Any) -> list[Axis]:
        """The length filter as an axis, if the measure has one."""
        return []


def _ratio_axes(sizes: Positions, least_ratio: float) -> list[Axis]:
    """A bound on the ratio of two sizes is one on the difference of their logarithms."""
    return [Axis(np.log(np.maximum(sizes, 1)), SLACK - math.log(least_ratio))] if least_ratio > SLACK else []


def mean_length(values: Values) -> float:
    """The mean length of texts, from a sample; 0 for points."""
    sample = values[:: 1 + len(values) // 64]
    return sum(map(len, sample)) / len(sample) if values.ndim == 1 and len(sample) else 0.0


@dataclass(frozen=True, kw_only=True)
class CharacterMeasure(TextMeasure):
    """A measure on two sequences of characters."""

    scorer: Callable[..., float]
    """The RapidFuzz function that defines it."""
    least_ratio: Callable[[float], float] = lambda similarity: 0.0
    """For a similarity: how short one text can be beside another, if the two are to be this similar. A distance must
    be at least the difference of their lengths."""

    def size_axes(self, values: Values, threshold: float, parameter: None) -> list[Axis]:
        if self.distance:
            return [Axis(lengths(values), threshold)]
        return _ratio_axes(lengths(values), self.least_ratio(threshold - SLACK))

    def compare(self, left: str, right: str, parameter: None) -> float:
        return self.scorer(left, right) if self.distance or (left and right) else 0.0

    def compare_pairs(self, left: Values, right: Values, parameter: None) -> Scorer:
        def compare(i: Positions, j: Positions) -> Floats:
            values = np.empty(len(i))
            for start in range(0, len(i), _PAIRS_IN_CACHE):
                part = slice(start, start + _PAIRS_IN_CACHE)
                a, b, scores = left[i[part]], right[j[part]], values[part]
                scores[:] = cpdist(a.tolist(), b.tolist(), scorer=self.scorer, dtype=np.float64)
                if not self.distance:
                    equal = (scores == 1).nonzero()[0]
                    scores[equal[a[equal] == ""]] = 0.0
            return values

        return compare

    def compare_all(self, right: Values, parameter: None) -> Callable[[Values], Floats]:
        matcher = Matcher(right.tolist(), scorer=self.scorer)

        def compare(left: Values) -> Floats:
            values: Floats = matcher.all(left.tolist(), dtype=np.float64)
            if not self.distance:
                values[left == ""] = 0.0
            return values

        return compare

    def scanner(self, right: Values, threshold: float, parameter: None) -> Scanner:
        matcher = Matcher(right.tolist(), scorer=self.scorer)

        def distance(left: Values) -> tuple[Array, Array, Floats]:
            return _within(matcher, left.tolist(), int(min(max(threshold, 0), 2**30)))

        def similarity(left: Values) -> tuple[Array, Array, Floats]:
            # RapidFuzz drops some pairs that lie exactly on its cutoff, and takes two empty strings for equal.
            i, j, value = _within(matcher, left.tolist(), min(max(threshold - 1e-4, 0.0), 1.0))
            value[(left == "")[i]] = 0.0
            return i, j, value

        return distance if self.distance else similarity


def _within(matcher: Matcher, left: list[Any], cutoff: float) -> tuple[Array, Array, Floats]:
    starts, right, scores = matcher.within(left, score_cutoff=cutoff)
    return np.repeat(np.arange(len(left)), np.diff(starts)), right.astype(np.int64), scores.astype(np.float64)


@dataclass(frozen=True, kw_only=True)
class TokenMeasure(TextMeasure):
    """A similarity of two sets of tokens, which may have weights."""

    option = "tokenizer"

    @abstractmethod
    def weighted_sets(self, values: Values, parameter: Any, vocabulary: Vocabulary) -> tuple[TokenSets, Positions]:
        """The tokens of these values, and what each of the vocabulary then adds to a set's size and to an overlap."""


@dataclass(frozen=True, kw_only=True)
class SetMeasure(TokenMeasure):
    """A similarity of two sets of tokens that all count alike."""

    formula: Callable[[Any, Any, Any], Any]
    """The similarity from the number of shared tokens and the two sizes, for numbers or arrays. It must rise with
    the first and not rise with the others: the index derives its filters from it."""
    tokenizer: str | None = None
    """Set where the call cannot choose one."""

    preparing_cost = 1000.0

    def split(self, arguments: Sequence[T]) -> tuple[tuple[T, ...], tuple[T, ...], T | None]:
        if self.tokenizer is not None:
            return super().split(arguments)
        if len(arguments) not in (2, 3):
            raise self._wrong_count(arguments, 'two values and perhaps a tokenizer such as "3grams"')
        return (arguments[0],), (arguments[1],), arguments[2] if len(arguments) == 3 else None

    def parameter(self, lexical: str | None) -> str:
        if self.tokenizer is not None:
            super().parameter(lexical)
            return self.tokenizer
        return check_tokenizer(self.name, lexical)

    def compare(self, left: str, right: str, parameter: str) -> float:
        a, b = tokens(left, parameter), tokens(right, parameter)
        return float(self.formula(len(a & b), len(a), len(b))) if a and b else 0.0

    def weighted_sets(self, values: Values, parameter: str, vocabulary: Vocabulary) -> tuple[TokenSets, Positions]:
        return token_sets(values.tolist(), parameter, vocabulary), np.ones(len(vocabulary), np.int64)

    def least_ratio(self, threshold: float) -> float:
        """How small one set can be beside another, if the two are to be this similar."""
        ratios = np.linspace(0, 1, 1001)
        too_small = self.formula(ratios[1:], ratios[1:], 1.0) < threshold - SLACK  # even as a subset
        return float(ratios[np.count_nonzero(too_small)])

    def size_axes(self, values: Values, threshold: float, parameter: str) -> list[Axis]:
        sizes = np.diff(token_sets(values.tolist(), parameter, Vocabulary()).starts)
        return _ratio_axes(sizes, self.least_ratio(threshold))

    def of_counts(self, shared: Array, left_sizes: Array, right_sizes: Array) -> Floats:
        """The formula, for sets of any size. An empty one shares nothing, so it scores 0 whatever size it is given."""
        return np.asarray(self.formula(shared, np.maximum(left_sizes, 1), np.maximum(right_sizes, 1)))

    def compare_pairs(self, left: Values, right: Values, parameter: str) -> Scorer:
        spelled = partial(_spell_all, tokenizer=parameter, vocabulary=Vocabulary())
        sides = Sequences(left, spelled), Sequences(right, spelled)

        def compare(i: Positions, j: Positions) -> Floats:
            (a, a_sizes), (b, b_sizes) = sides[0].at(i), sides[1].at(j)
            return self.of_counts(cpdist(a, b, scorer=LCSseq.similarity, dtype=np.int64), a_sizes, b_sizes)

        return compare

    def compare_all(self, right: Values, parameter: str) -> Callable[[Values], Floats]:
        overlaps = Overlaps(right.tolist(), parameter)
        return lambda left: self.of_counts(*overlaps.with_all(left.tolist()))

    def scanner(self, right: Values, threshold: float, parameter: str) -> Scanner:
        vocabulary = Vocabulary()
        spelled = _spell_all(right.tolist(), parameter, vocabulary)
        matcher, sizes = Matcher(spelled, scorer=LCSseq.similarity), lengths(spelled)

        def scan(left: Values) -> tuple[Array, Array, Floats]:
            sets = [tokens(text, parameter) for text in left]
            known = [spell(vocabulary[token] for token in found if token in vocabulary) for found in sets]
            i, j, shared = _within(matcher, known, int(threshold > 0))
            return i, j, self.of_counts(shared, lengths(sets)[i], sizes[j])

        return scan


def check_tokenizer(measure: str, lexical: str | None) -> str:
    """The tokenizer that a call names, or the default."""
    if lexical is not None and lexical not in TOKENIZERS:
        raise SparqlinkError(
            f'the tokenizer of link:{measure} is "words", "word3grams", "limes" or one of "1grams" to "9grams", not '
            f"{lexical!r}; a threshold belongs in link:{measure}Join"
        )
    return lexical or "words"


def spell(numbers: Iterable[int]) -> str | list[int]:
    """A set of token numbers as a sorted sequence. The longest common subsequence of two such is their intersection,
    which RapidFuzz counts in compiled code, and fastest for strings."""
    ordered = sorted(numbers)
    return ordered if ordered and ordered[-1] > sys.maxunicode else "".join(map(chr, ordered))


def _spell_all(texts: list[str], tokenizer: str, vocabulary: Vocabulary) -> list[str | list[int]]:
    """`spell` for the tokens of each text."""
    members, starts = token_sets(texts, tokenizer, vocabulary)
    fits = len(vocabulary) <= sys.maxunicode
    whole = members.astype("<u4").tobytes().decode("utf-32-le", "surrogatepass") if fits else members.tolist()
    return [whole[start:stop] for start, stop in pairwise(starts.tolist())]


class Sequences:
    """Sequences made from texts, each when it is first asked for: a rule's candidates often touch few of them."""

    def __init__(self, texts: Values, prepare: Callable[[list[str]], Iterable[Any]]) -> None:
        self.texts, self.prepare = texts, prepare
        self.sequences = np.empty(len(texts), dtype=object)
        self.sizes = np.full(len(texts), -1)

    def at(self, positions: Positions) -> tuple[list[Any], Positions]:
        """The sequences of the texts at these positions, and their lengths."""
        new = distinct(positions[self.sizes[positions] < 0])
        self.sequences[new] = np.fromiter(self.prepare(self.texts[new].tolist()), object, len(new))
        self.sizes[new] = lengths(self.sequences[new])
        return self.sequences[positions].tolist(), self.sizes[positions]


@dataclass(frozen=True, kw_only=True)
class MongeElkan(TextMeasure):
    """The mean, over the words on the left, of the best Jaro-Winkler similarity with a word on the right."""

    def compare(self, left: str, right: str, parameter: None) -> float:
        a, b = words(left), words(right)
        if not a or not b:
            return 0.0
        total = 0.0
        for word in a:  # not sum(), whose order of adding depends on Python's version
            total += max(JaroWinkler.similarity(word, other) for other in b)
        return total / len(a)

    def compare_pairs(self, left: Values, right: Values, parameter: None) -> Scorer:
        sides = Sequences(left, partial(map, words)), Sequences(right, partial(map, words))

        def compare(i: Positions, j: Positions) -> Floats:
            (a, a_sizes), (b, b_sizes) = sides[0].at(i), sides[1].at(j)
            if len(i) > 1 and a_sizes @ b_sizes > 16 * SLICE:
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

    def compare_all(self, right: Values, parameter: None) -> Callable[[Values], Floats]:
        """Each word is compared once with each distinct word on the right."""
        vocabulary = Vocabulary()
        sets = token_sets(right.tolist(), "words", vocabulary)
        matcher, worded = Matcher(list(vocabulary), scorer=JaroWinkler.similarity), np.flatnonzero(np.diff(sets.starts))
        at_once = 1 + 16 * SLICE // (1 + len(vocabulary))

        def compare(left: Values) -> Floats:
            own = list(map(words, left))
            all_words, sizes = list(chain.from_iterable(own)), lengths(own)
            rows, totals = np.repeat(np.arange(len(left)), sizes), np.zeros((len(left), len(worded)))
            for start in range(0, len(all_words) if vocabulary else 0, at_once):
                scores = matcher.all(all_words[start : start + at_once], dtype=np.float64)
                for row, of_word in zip(rows[start:], scores, strict=False):
                    totals[row] += np.maximum.reduceat(of_word[sets.members], sets.starts[worded])
            values = np.zeros((len(left), len(right)))
            values[:, worded] = totals / np.maximum(sizes, 1)[:, None]
            return values

        return compare

    def pair_cost(self, values: Values) -> float:
        return 100 * super().pair_cost(values)
