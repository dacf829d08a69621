"""Every `link:` function, by its local name."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from rapidfuzz.distance import OSA, Jaro, JaroWinkler, Levenshtein

from sparqlink.errors import SparqlinkError
from sparqlink.measures import cleaners, spellings
from sparqlink.measures.bounded import AddressSimilarity, Damerau, NameSimilarity
from sparqlink.measures.dates import Days
from sparqlink.measures.measure import Measure
from sparqlink.measures.neighbours import Neighbours
from sparqlink.measures.points import Haversine, Minkowski
from sparqlink.measures.strings import CharacterMeasure, MongeElkan, SetMeasure
from sparqlink.measures.tfidf import TfIdf


def _indexes(within: str, nearest: str) -> dict[str, Any]:
    return {"indexes": (*within.split(), "scan"), "nearest_indexes": (nearest, "scan")}


_EDITS = _indexes("segments bitslices optsema sema edjoin counts", nearest="bitslices")
_JARO = _indexes("signatures trie", nearest="signatures")
_SETS = _indexes("ppjoin inverted counts", nearest="inverted")
_POINTS = _indexes("hr3 hyppo", nearest="kdtree")
_BOUNDED = ("bounded", "scan")


def _jaccard(shared: Any, a: Any, b: Any) -> Any:
    return shared / (a + b - shared)


def _jaro_ratio(similarity: float) -> float:
    """At best the shorter text matches whole, which gives (2 + shorter / longer) / 3."""
    return 3 * similarity - 2


def _jaro_winkler_ratio(similarity: float) -> float:
    """A shared prefix makes up at most 0.4 of what Jaro falls short by."""
    return _jaro_ratio((similarity - 0.4) / 0.6)


MEASURES: dict[str, Measure] = {
    measure.name: measure
    for measure in (
        CharacterMeasure(name="levenshtein", scorer=Levenshtein.distance, distance=True, integer=True, **_EDITS),
        CharacterMeasure(
            name="levenshteinSimilarity", scorer=Levenshtein.normalized_similarity, least_ratio=float, **_EDITS
        ),
        CharacterMeasure(name="jaro", scorer=Jaro.similarity, least_ratio=_jaro_ratio, **_JARO),
        CharacterMeasure(name="jaroWinkler", scorer=JaroWinkler.similarity, least_ratio=_jaro_winkler_ratio, **_JARO),
        Damerau(name="damerau", scorer=OSA.distance, distance=True, integer=True, indexes=_BOUNDED),
        NameSimilarity(name="nameSimilarity", indexes=_BOUNDED),
        AddressSimilarity(name="addressSimilarity", indexes=_BOUNDED),
        SetMeasure(name="trigram", formula=_jaccard, tokenizer="3grams", **_SETS),
        SetMeasure(name="jaccard", formula=_jaccard, **_SETS),
        SetMeasure(name="dice", formula=lambda shared, a, b: 2 * shared / (a + b), **_SETS),
        SetMeasure(name="cosine", formula=lambda shared, a, b: shared / np.sqrt(a * b), **_SETS),
        SetMeasure(name="overlap", formula=lambda shared, a, b: shared / np.minimum(a, b), **_SETS),
        TfIdf(name="tfidf", **_indexes("inverted", nearest="inverted")),
        Neighbours(name="neighbours", **_indexes("adjacency", nearest="adjacency")),
        MongeElkan(name="mongeElkan", symmetric=False),
        Minkowski(name="euclidean", order=2.0, **_POINTS),
        Minkowski(name="manhattan", order=1.0, **_POINTS),
        Minkowski(name="minkowski", **_POINTS),
        Haversine(name="haversine", **_POINTS),
        Days(name="days", **_POINTS),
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
    option: str | None = None
    """What a second argument says, if it may have one."""

    def check_count(self, count: int) -> None:
        if count < 2 if self.variadic else count not in (1, 1 + bool(self.option)):
            expected = "two or more arguments" if self.variadic else "one argument"
            expected += f" and perhaps {self.option}" if self.option else ""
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
        Helper("metaphone", spellings.metaphone),
        Helper("latin", spellings.latin),
        Helper("phone", spellings.phone, option="a region"),
        Helper("company", spellings.company),
        Helper("address", spellings.address),
        Helper("number", cleaners.first_number),
    )
}
