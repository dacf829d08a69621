"""The candidates for a query, their scores, and whether one of them is a clear winner."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice
from typing import NamedTuple

import pyoxigraph as ox
from rapidfuzz.distance import OSA

from sparqlink.execution import Execution
from sparqlink.formats.names import as_iri
from sparqlink.measures.cleaners import local_name
from sparqlink.prefixes import XSD
from sparqlink.server.reconciliation.labels import Labels, keys_of
from sparqlink.server.reconciliation.register import Register

LEAST_SCORE = 0.4
MATCH_SCORE, MATCH_LEAD = 0.9, 0.1
"""What a match must have, and by how much it must lead, unless it alone is exact."""
_MOVED_WORDS, _SHARED_WORDS = 0.95, 0.85
"""The most that names can score whose words are in another order, and that share only some words."""
_PROPERTY_WEIGHT = 0.3
_LEAST_AGREEMENT = 0.8
_NEAREST, _NEAREST_WITH_PROPERTIES = 8, 25
_MOST_NAMESAKES = 10_000
_FEW = 50
_DESIGNATORS = re.compile(r"\w*\d\w*|\b(?:\w|[ivx]+)\b|[〇一二三四五六七八九十]")
"""Numbers, codes and single letters, which tell one flat, edition or school from the next."""
_SIGNS = re.compile(r"(?<=\w)[+#]+(?!\w)")


@dataclass(frozen=True)
class Query:
    text: str
    limit: int
    types: frozenset[str] = frozenset()
    every_type: bool = False
    properties: tuple[tuple[str, tuple[str, ...]], ...] = ()
    """Each predicate with some values, of which a candidate should have one."""


class Candidate(NamedTuple):
    iri: str
    score: float
    """From 0 to 1."""
    match: bool = False


def reconcile(register: Register, queries: Sequence[Query], run: Execution) -> list[list[Candidate]]:
    """The candidates for each query, best first. Queries for the same types share one search."""
    keys, groups = keys_of([query.text for query in queries]), defaultdict(list)
    for at, query in enumerate(queries):
        groups[query.types, query.every_type].append(at)
    results: list[list[Candidate]] = [[] for _ in queries]
    for (types, every), members in groups.items():
        labels, named = register.labels(types, every=every), [at for at in members if keys[at]]
        k = max(
            max(queries[at].limit, _NEAREST_WITH_PROPERTIES if queries[at].properties else _NEAREST) for at in members
        )
        near = dict(zip(named, labels.near([keys[at] for at in named], k, run), strict=True))
        for at in members:
            run.check()
            results[at] = _Search(register, labels, queries[at], keys[at]).candidates(near.get(at, set()))
    return results


def name_similarity(key: str, other: str) -> float:
    """One less the share of letters to edit, where a swap is one edit; or a little less, by words."""
    score: float = OSA.normalized_similarity(key, other)
    if score < _MOVED_WORDS and (" " in key or " " in other):
        words, others = sorted(key.split()), sorted(other.split())
        moved = OSA.normalized_similarity(" ".join(words), " ".join(others))
        shared = sum(map(len, {*words} & {*others}))
        fewer, more = sorted(sum(map(len, {*each})) for each in (words, others))
        score = max(score, _MOVED_WORDS * moved, _SHARED_WORDS * shared / fewer * (0.7 + 0.3 * fewer / more))
    return score


def is_misspelling(key: str, other: str) -> bool:
    """Tell whether two names differ only by slips within words, and not by a number, a letter or a whole word."""
    if _DESIGNATORS.findall(key) != _DESIGNATORS.findall(other):
        return False
    words, others = Counter(key.split()), Counter(other.split())
    left, right = list((words - others).elements()), list((others - words).elements())
    if len(left) != len(right):  # a space may be missing, or one too many
        return OSA.distance("".join(left), "".join(right)) <= 1
    return all(
        sorted(a) == sorted(b) or OSA.distance(a, b) <= min(max(len(a), len(b)) // 4, 2)
        for a, b in zip(left, right, strict=True)
    )


@dataclass
class _Search:
    """The work on one query."""

    register: Register
    labels: Labels
    query: Query
    key: str

    def candidates(self, near: set[int]) -> list[Candidate]:
        names, complete = self._by_name(near)
        for iri in self._by_value():
            keys = keys_of(list(self.register.names(iri)))
            if iri not in names and self.labels.has(iri, keys):
                scored = [(name_similarity(self.key, key) if self._is_by_name(iri) else 1.0, key) for key in keys]
                names[iri] = max(scored)
        agreements = {iri: self._agreements(iri) for iri in names}
        scores = {iri: round(score * _share_left(agreements[iri]), 6) for iri, (score, _) in names.items()}
        ranked = sorted((iri for iri in scores if scores[iri] >= LEAST_SCORE), key=lambda iri: -scores[iri])
        if not ranked:
            return []
        best, second = scores[ranked[0]], scores[ranked[1]] if ranked[1:] else 0.0
        if best == second:
            tied = [iri for iri in ranked[:_FEW] if scores[iri] == best]
            ranked[: len(tied)] = sorted(tied, key=self._spelling)
        winner = ranked[0]
        close = best >= MATCH_SCORE and round(best - second, 6) >= MATCH_LEAD
        match = complete and (best == 1 > second or close) and all(agreements[winner])
        if match and self._is_by_name(winner):
            signs = (_SIGNS.findall(name) for name in self.register.names(winner))
            match = is_misspelling(self.key, names[winner][1]) and _SIGNS.findall(self.query.text) in signs
        return [Candidate(iri, scores[iri], match and not at) for at, iri in enumerate(ranked[: self.query.limit])]

    def _spelling(self, iri: str) -> tuple[int, int]:
        """What breaks a tie: the edits to a name with its case and accents, and whether that is the main name."""
        names = enumerate(islice(self.register.names(iri), _MOST_NAMESAKES))
        return min(((OSA.distance(self.query.text, name), min(at, 1)) for at, name in names), default=(0, 0))

    def _is_by_name(self, iri: str) -> bool:
        return bool(self.key) and self.query.text != iri

    def _by_name(self, near: set[int]) -> tuple[dict[str, tuple[float, str]], bool]:
        """Each resource with the score and key of its closest name, and whether no namesake was left out unseen."""
        keys, letters = self.labels.keys, sorted(self.key)
        # Of equally close names, the likelier has the same letters, and then the more bearers.
        scored = sorted(
            (-name_similarity(self.key, keys[at]), sorted(keys[at]) != letters, -self.labels.bearers(at), at)
            for at in near
        )
        room = _MOST_NAMESAKES if self.query.properties else max(self.query.limit, _NEAREST)
        found: dict[str, tuple[float, str]] = {}
        for cost, _, _, at in scored:
            # Properties can lower the best name's score only so far.
            outrun = -cost < (1 - _PROPERTY_WEIGHT) * -scored[0][0] or not self.query.properties
            if len(found) >= room or (outrun and len(found) >= max(self.query.limit, _NEAREST)):
                break
            for iri in self.labels.resources(at, room):
                found.setdefault(iri, (-cost, keys[at]))
        return found, len(found) < _MOST_NAMESAKES

    def _by_value(self) -> list[str]:
        """The resource whose IRI the query is, and those with a rare value that it gives, such as an identifier."""
        found = [self.query.text] if self.register.holds(self.query.text) else []
        most = _FEW if self.key else _MOST_NAMESAKES
        for predicate, values in self.query.properties:
            for term in (term for value in values for term in _spellings(value)):
                if len(subjects := self.register.having(predicate, term, most)) < most or not self.key:
                    found += subjects
        return list(dict.fromkeys(found))

    def _agreements(self, iri: str) -> list[float]:
        """Tell how far each property agrees. 0 is a contradiction, and a missing value is half of one."""
        found = []
        for predicate, wanted in self.query.properties:
            held = [text for value in self.register.values(iri, predicate) for text in self._texts(value)]
            found.append(max((_value_similarity(one, other) for one in wanted for other in held), default=0.5))
        return found

    def _texts(self, term: object) -> list[str]:
        if isinstance(term, ox.NamedNode):
            return [term.value, *(list(self.register.names(term.value)) or [local_name(term.value)])]
        return [term.value] if isinstance(term, ox.Literal) else []


def _share_left(agreements: list[float]) -> float:
    """Give the share of a name's score that its properties leave."""
    return 1 - _PROPERTY_WEIGHT * (1 - sum(agreements) / len(agreements)) if agreements else 1.0


def _value_similarity(wanted: str, held: str) -> float:
    """Texts may differ a little. Numbers, codes and IRIs are the same or not, but a year agrees with its dates."""
    if wanted == held:
        return 1.0
    if all(re.fullmatch(r"[-+]?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]{1,3})?", text) for text in (wanted, held)):
        a, b = Decimal(wanted), Decimal(held)
        # A measurement may have been rounded on its way, but each digit of a whole number counts.
        return float(a == b or (a != int(a) and b != int(b) and math.isclose(a, b, rel_tol=1e-12)))
    one, other = sorted(keys_of([wanted, held]), key=len)
    if as_iri(wanted) or as_iri(held):
        return 0.0
    if re.search(r"\d", one + other):
        is_date = re.fullmatch(r"\d{4}( \d\d){0,2}", one) and re.match(rf"{one}[ t]\d\d", other)
        return float(bool(is_date) or one.replace(" ", "") == other.replace(" ", ""))
    score = name_similarity(one, other) if one else 0.0
    return score if score >= _LEAST_AGREEMENT and _DESIGNATORS.findall(one) == _DESIGNATORS.findall(other) else 0.0


def _spellings(value: str) -> list[ox.Literal | ox.NamedNode]:
    """The terms that a cell may stand for."""
    terms: list[ox.Literal | ox.NamedNode] = [ox.Literal(value)]
    if re.fullmatch(r"-?[0-9]+", value):
        terms.append(ox.Literal(value, datatype=ox.NamedNode(f"{XSD}integer")))
    return [*terms, ox.NamedNode(iri)] if (iri := as_iri(value)) else terms
