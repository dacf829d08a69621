"""Every `link:` function, by its local name."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from rapidfuzz.distance import Jaro, JaroWinkler, Levenshtein

from sparqlink.errors import SparqlinkError
from sparqlink.measures import cleaners
from sparqlink.measures.dates import Days
from sparqlink.measures.measure import Measure
from sparqlink.measures.points import Haversine, Minkowski
from sparqlink.measures.strings import CharacterMeasure, MongeElkan, SetMeasure
from sparqlink.measures.tfidf import TfIdf

_EDITS = ("segments", "optsema", "sema", "edjoin", "scan")
_JARO = ("signatures", "trie", "scan")
_SETS = ("ppjoin", "scan")
_TILES = ("hr3", "hyppo", "scan")


def _jaccard(shared: Any, a: Any, b: Any) -> Any:
    return shared / (a + b - shared)


MEASURES: dict[str, Measure] = {
    measure.name: measure
    for measure in (
        CharacterMeasure(name="levenshtein", scorer=Levenshtein.distance, distance=True, integer=True, indexes=_EDITS),
        CharacterMeasure(name="levenshteinSimilarity", scorer=Levenshtein.normalized_similarity, indexes=_EDITS),
        CharacterMeasure(name="jaro", scorer=Jaro.similarity, indexes=_JARO),
        CharacterMeasure(name="jaroWinkler", scorer=JaroWinkler.similarity, indexes=_JARO),
        SetMeasure(name="trigram", formula=_jaccard, tokenizer="3grams", indexes=_SETS),
        SetMeasure(name="jaccard", formula=_jaccard, indexes=_SETS),
        SetMeasure(name="dice", formula=lambda shared, a, b: 2 * shared / (a + b), indexes=_SETS),
        SetMeasure(name="cosine", formula=lambda shared, a, b: shared / np.sqrt(a * b), indexes=_SETS),
        SetMeasure(name="overlap", formula=lambda shared, a, b: shared / np.minimum(a, b), indexes=_SETS),
        TfIdf(name="tfidf"),
        MongeElkan(name="mongeElkan", symmetric=False),
        Minkowski(name="euclidean", order=2.0, indexes=_TILES),
        Minkowski(name="manhattan", order=1.0, indexes=_TILES),
        Minkowski(name="minkowski", indexes=_TILES),
        Haversine(name="haversine", indexes=_TILES),
        Days(name="days", indexes=_TILES),
    )
}


@dataclass(frozen=True)
class Helper:
    """A `link:` function that is no measure: it combines numbers, or cleans a text."""

    name: str
    function: Callable[..., str | float | None]
    numeric: bool = False
    """It takes numbers, and its result is a rounded xsd:double."""
    variadic: bool = False
    """It takes two or more arguments, not one."""
    takes_iris: bool = False

    def check_count(self, count: int) -> None:
        if count < 2 if self.variadic else count != 1:
            expected = "two or more arguments" if self.variadic else "one argument"
            raise SparqlinkError(f"link:{self.name} takes {expected}, not {count}")


HELPERS: dict[str, Helper] = {
    helper.name: helper
    for helper in (
        Helper("min", min, numeric=True, variadic=True),
        Helper("max", max, numeric=True, variadic=True),
        Helper("similarity", lambda distance: None if distance == -1 else 1 / (1 + distance), numeric=True),
        Helper("fold", cleaners.fold),
        Helper("plain", cleaners.plain),
        Helper("sortWords", cleaners.sort_words),
        Helper("stripBrackets", cleaners.strip_brackets),
        Helper("localName", cleaners.local_name, takes_iris=True),
        Helper("soundex", cleaners.soundex),
        Helper("number", cleaners.first_number),
    )
}
