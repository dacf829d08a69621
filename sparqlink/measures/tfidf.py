"""`link:tfidf`: the cosine of two sets of tokens, in which a token weighs more the fewer documents hold it."""

import json
import math
import weakref
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import sha256
from itertools import repeat
from typing import Any

import numpy as np

from sparqlink.errors import SparqlinkError
from sparqlink.measures.arrays import Array, Floats, Positions, distinct
from sparqlink.measures.cleaners import plain, plain_texts
from sparqlink.measures.literals import Values
from sparqlink.measures.measure import Scorer, T
from sparqlink.measures.overlaps import ListedOverlaps, Overlaps
from sparqlink.measures.strings import TokenMeasure, check_tokenizer, mean_length
from sparqlink.measures.tokens import TokenSets, Vocabulary, token_sets, tokens


@dataclass(frozen=True, eq=False, repr=False)
class Corpus:
    """The weights that some documents give to tokens. Two are equal if they weigh every token alike."""

    tokenizer: str
    weights: Mapping[str, int]
    unseen: int
    """The weight of a token that no document holds."""
    _sets_of_texts: list[tuple["weakref.ref[Values]", TokenSets]] = field(default_factory=list)
    """If it was made of an array of texts: their tokens, for as long as that array exists."""

    @classmethod
    def of(cls, tokenizer: str, texts: Sequence[str] | Values, documents: Array | None = None) -> "Corpus":
        vocabulary = Vocabulary()
        sets = token_sets(
            plain_texts(texts.tolist() if isinstance(texts, np.ndarray) else texts), tokenizer, vocabulary
        )
        held, count = sets.members, len(texts)
        if documents is not None:
            names, numbers = np.unique(documents, return_inverse=True)
            held, count = distinct(numbers[sets.owners()] << 32 | held).astype(np.int32), len(names)
        unseen, bit_lengths = 1 + count.bit_length(), np.frexp(np.bincount(held, minlength=len(vocabulary)))[1]
        corpus = cls(tokenizer, dict(zip(vocabulary, (unseen - bit_lengths).tolist(), strict=True)), unseen)
        if isinstance(texts, np.ndarray):
            kept = corpus._sets_of_texts
            kept.append((weakref.ref(texts, lambda _: kept.clear()), sets))
        return corpus

    def token_sets(self, values: Values, vocabulary: Vocabulary) -> TokenSets:
        """The tokens of some texts. Those that the corpus was made of are not cut a second time."""
        texts = values.tolist()
        for reference, sets in self._sets_of_texts.copy():
            own = reference()
            if own is not None and len(own) == len(texts) and own.tolist() == texts and not vocabulary:
                for token in self.weights:  # in the order of their numbers
                    _ = vocabulary[token]
                return sets._replace(members=sets.members.copy())
        return token_sets(plain_texts(texts), self.tokenizer, vocabulary)

    def squares(self, tokens: Collection[str]) -> Positions:
        """The square of each token's weight, which is what it adds to a dot product."""
        return np.fromiter(map(self.weights.get, tokens, repeat(self.unseen)), np.int64, len(tokens)) ** 2

    @cached_property
    def digest(self) -> str:
        """A hash of its content that is the same in every process."""
        return sha256(json.dumps([self.tokenizer, self.unseen, self.weights], sort_keys=True).encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Corpus) and self.digest == other.digest)

    def __hash__(self) -> int:
        return hash((self.tokenizer, self.unseen, len(self.weights)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Corpus, (self.tokenizer, self.weights, self.unseen)

    def __repr__(self) -> str:
        return f"Corpus({self.tokenizer!r}, {self.digest[:16]})"


@dataclass(frozen=True, kw_only=True)
class TfIdf(TokenMeasure):
    """Its parameter is a tokenizer at first, and a `Corpus` once it is bound."""

    uses_corpus = True
    preparing_cost = 300.0

    def split(self, arguments: Sequence[T]) -> tuple[tuple[T, ...], tuple[T, ...], T | None]:
        if len(arguments) not in (3, 4):
            expected = (
                'two values, the IRI of the graph that is their corpus, and perhaps a tokenizer such as "word3grams"'
            )
            raise self._wrong_count(arguments, expected)
        return (arguments[0],), (arguments[1],), arguments[3] if len(arguments) == 4 else None

    def corpus_arguments(self, arguments: Sequence[T]) -> Sequence[T]:
        return arguments[2:3]

    def parameter(self, lexical: str | None) -> str:
        return check_tokenizer(self.name, lexical)

    def with_corpus(self, parameter: Hashable, texts: Sequence[str] | Values, documents: Array | None = None) -> Corpus:
        return Corpus.of(parameter.tokenizer if isinstance(parameter, Corpus) else str(parameter), texts, documents)

    def compare(self, left: str, right: str, parameter: Corpus) -> float:
        corpus = self.corpus(parameter)
        a, b = tokens(plain(left), corpus.tokenizer), tokens(plain(right), corpus.tokenizer)
        shared, *sizes = (
            sum(corpus.weights.get(token, corpus.unseen) ** 2 for token in part) for part in (a & b, a, b)
        )
        return shared / math.sqrt(math.prod(sizes)) if shared else 0.0

    def compare_pairs(self, left: Values, right: Values, parameter: Corpus) -> Scorer:
        corpus = self.corpus(parameter)
        overlaps = ListedOverlaps(left, right, plain_texts, corpus.tokenizer, corpus.squares)
        return lambda i, j: _cosines(*overlaps.of(i, j))

    def compare_all(self, right: Values, parameter: Corpus) -> Callable[[Values], Floats]:
        corpus = self.corpus(parameter)
        overlaps = Overlaps(plain_texts(right.tolist()), corpus.tokenizer, corpus.squares)
        return lambda left: _cosines(*overlaps.with_all(plain_texts(left.tolist())))

    def weighted_sets(self, values: Values, parameter: Corpus, vocabulary: Vocabulary) -> tuple[TokenSets, Positions]:
        corpus = self.corpus(parameter)
        return corpus.token_sets(values, vocabulary), corpus.squares(vocabulary)

    def pair_cost(self, values: Values) -> float:
        return 2 * max(1.0, mean_length(values) / 24)

    def corpus(self, parameter: Any) -> Corpus:
        """The parameter, which must have been bound."""
        if not isinstance(parameter, Corpus):
            raise SparqlinkError(f"link:{self.name} cannot compare anything before it is given a corpus")
        return parameter


def _cosines(shared: Floats, left_sizes: Array, right_sizes: Array) -> Floats:
    products = np.maximum(left_sizes, 1.0) * np.maximum(right_sizes, 1.0)
    return np.divide(shared, np.sqrt(products, out=products), out=products)  # type: ignore[no-any-return]
