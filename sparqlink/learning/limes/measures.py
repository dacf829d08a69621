"""LIMES's measures in SPARQL."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from sparqlink.errors import SparqlinkError
from sparqlink.learning.limes.configuration import Findings

_POINT_SETS = ("geo_min", "geo_max", "geo_mean", "geo_avg", "geo_frechet", "geo_link", "geo_sum_of_min")
_SLACK = 1e-9


@dataclass(frozen=True)
class Counterpart:
    """A measure of LIMES in SPARQL. Both functions take the source's arguments followed by the target's."""

    score: Callable[[list[str]], str]
    condition: Callable[[list[str], float], str]
    dimensions: range = range(1, 2)
    numeric: bool = False
    fallible: bool = False
    """Some texts are wrong values for it."""
    links_empty: bool = False
    """An empty text can score above 0."""
    note: str | None = None


def decimal(number: float) -> str:
    return f"{number:.12f}".rstrip("0").removesuffix(".")


def _similarity(name: str, *, tokenizer: str = "", clean: str = "{}", note: str | None = None) -> Counterpart:
    def listed(arguments: list[str]) -> str:
        return ", ".join([*map(clean.format, arguments), *filter(None, [tokenizer])])

    return Counterpart(
        lambda arguments: f"link:{name}({listed(arguments)})",
        lambda arguments, threshold: f"link:{name}Join({listed(arguments)}, {decimal(threshold)})",
        note=note,
    )


def _distance(name: str, dimensions: range = range(1, 2), note: str | None = None) -> Counterpart:
    """LIMES scores a distance d as 1 / (1 + d)."""
    edits = name == "levenshtein"

    def condition(arguments: list[str], threshold: float) -> str:
        radius = 1 / threshold - 1
        return f"link:{name}Join({', '.join(arguments)}, {decimal(math.floor(radius + _SLACK) if edits else radius)})"

    return Counterpart(
        lambda arguments: f"link:similarity(link:{name}({', '.join(arguments)}))",
        condition,
        dimensions,
        numeric=not edits,
        fallible=not edits,
        links_empty=edits,
        note=note,
    )


def _soundex_score(arguments: list[str]) -> str:
    a, b = (f"link:soundex({argument})" for argument in arguments)
    return f"({' + '.join(f'IF(SUBSTR({a}, {at}, 1) = SUBSTR({b}, {at}, 1), 0.25, 0)' for at in range(1, 5))})"


def _soundex_condition(arguments: list[str], threshold: float) -> str:
    """Codes that differ in k positions are at most k edits apart, which an index can find."""
    differing = math.floor(4 * (1 - threshold) + _SLACK)
    near = f"link:levenshteinJoin(link:soundex({arguments[0]}), link:soundex({arguments[1]}), {differing})"
    return near if differing < 2 else f"({near} && {_soundex_score(arguments)} >= {decimal(threshold)})"


def _topological(function: str, note: str | None = None, pattern: str = "") -> Counterpart:
    """LIMES reads any text as WKT, and scores a relation 1 where it holds. A DE-9IM `pattern` narrows it."""

    def holds(arguments: list[str], _: float = 1) -> str:
        shapes = ", ".join(f"STRDT({argument}, gsp:wktLiteral)" for argument in arguments)
        call = f"geof:{function}({shapes})"
        return f'({call} && geof:relate({shapes}, "{pattern}"))' if pattern else call

    return Counterpart(lambda arguments: f"IF({holds(arguments)}, 1, 0)", holds, fallible=True, note=note)


_words = partial(_similarity, tokenizer='"limes"')
_LOST = "LIMES's own index for it can lose links, so the job may find more"
# A name matches by its start, so the longer of two such names comes first.
_MEASURES = {
    "levenshtein": _distance(
        "levenshtein",
        note="levenshtein scores 1 / (1 + edits), as in LIMES, so a threshold above 0.5 asks for equal texts "
        f"(link:levenshteinSimilarity scales by length); {_LOST}",
    ),
    "jarowinkler": _similarity(
        "jaroWinkler", clean=r'UCASE(REPLACE({}, "^\\s+|\\s+$", ""))', note=f"jarowinkler is exact here; {_LOST}"
    ),
    "jaro": _similarity("jaro"),
    "trigram": _similarity("trigram"),
    "qgrams": _similarity("trigram"),
    "jaccard": _words("jaccard"),
    "cosine": _words("cosine"),
    "overlap": _words("overlap", note="overlap is the coefficient that LIMES documents; LIMES itself runs Dice"),
    "exactmatch": Counterpart(
        lambda arguments: f"IF({arguments[0]} = {arguments[1]}, 1, 0)",
        lambda arguments, _: f"link:levenshteinJoin({', '.join(arguments)}, 0)",
        links_empty=True,
    ),
    "soundex": Counterpart(_soundex_score, _soundex_condition, fallible=True),
    "euclidean": _distance("euclidean", range(1, 9)),
    "manhattan": _distance("manhattan", range(1, 9), "manhattan is as documented; LIMES itself runs it as euclidean"),
    "geo_orthodromic": _distance("haversine", range(1, 3)),
    "top_contains": _topological("sfContains"),
    "top_covered_by": _topological("sfIntersects", pattern="**F**F***"),
    "top_covers": _topological("sfIntersects", pattern="******FF*"),
    "top_crosses": _topological("sfCrosses"),
    "top_disjoint": _topological("sfDisjoint", "no index serves top_disjoint: alone, it compares every pair"),
    "top_equals": _topological("sfEquals"),
    "top_intersects": _topological("sfIntersects"),
    "top_overlaps": _topological("sfOverlaps"),
    "top_touches": _topological("sfTouches"),
    "top_within": _topological("sfWithin"),
}


def find_measure(name: str, findings: Findings) -> Counterpart:
    measure = next((measure for start, measure in _MEASURES.items() if name.startswith(start)), None)
    if name.startswith(_POINT_SETS) or (name.startswith("geo_") and "hausdorff" in name):
        findings.note(f"{name} is translated for single points only: a run skips other geometries, and counts them")
        return _MEASURES["geo_orthodromic"]
    if measure is None:
        raise SparqlinkError(f"the measure {name} has no counterpart; those that have one are {', '.join(_MEASURES)}")
    if measure.note:
        findings.note(measure.note)
    return measure
