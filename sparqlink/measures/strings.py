"""Measures on texts: on their characters, their sets of tokens, or their words."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from rapidfuzz.distance import JaroWinkler

from sparqlink.errors import SparqlinkError
from sparqlink.measures.literals import Literal, Literals, Mask, Values, nfc, texts
from sparqlink.measures.measure import Measure, T
from sparqlink.measures.tokens import TOKENIZERS, tokens, words


@dataclass(frozen=True, kw_only=True)
class TextMeasure(Measure):
    def read_one(self, arguments: Sequence[Literal]) -> str | None:
        lexical = arguments[0].lexical
        return None if lexical is None else nfc(lexical)

    def read(self, columns: Sequence[Literals]) -> tuple[Values, Mask]:
        return texts(columns[0].lexical)


@dataclass(frozen=True, kw_only=True)
class CharacterMeasure(TextMeasure):
    scorer: Callable[..., float]
    """The RapidFuzz function that defines it."""

    def compare(self, left: str, right: str, parameter: None) -> float:
        return self.scorer(left, right) if self.distance or (left and right) else 0.0


@dataclass(frozen=True, kw_only=True)
class SetMeasure(TextMeasure):
    formula: Callable[[Any, Any, Any], Any]
    """The similarity from the number of shared tokens and the two sizes, for numbers or arrays. It must rise with
    the first and not rise with the others: the index derives its filters from it."""
    tokenizer: str | None = None
    """Set where the call cannot choose one."""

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
        if lexical is not None and lexical not in TOKENIZERS:
            raise SparqlinkError(
                f'the tokenizer of link:{self.name} is "words", "limes" or one of "1grams" to "9grams", not '
                f"{lexical!r}; a threshold belongs in link:{self.name}Join"
            )
        return lexical or "words"

    def compare(self, left: str, right: str, parameter: str) -> float:
        a, b = tokens(left, parameter), tokens(right, parameter)
        return float(self.formula(len(a & b), len(a), len(b))) if a and b else 0.0


@dataclass(frozen=True, kw_only=True)
class MongeElkan(TextMeasure):
    def compare(self, left: str, right: str, parameter: None) -> float:
        a, b = words(left), words(right)
        if not a or not b:
            return 0.0
        total = 0.0
        for word in a:  # not sum(), whose order of adding depends on Python's version
            total += max(JaroWinkler.similarity(word, other) for other in b)
        return total / len(a)
