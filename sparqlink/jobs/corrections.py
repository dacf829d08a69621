"""Tell a record that was corrected from another record, such as a namesake, that stands in its place."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import pyoxigraph as ox
from rapidfuzz.distance import OSA, Indel

from sparqlink.jobs.labels import word_of
from sparqlink.measures.cleaners import fold

_ALIKE = 0.75
"""Two texts of this similarity are taken for spellings of one value."""
_MOST_YEARS = 3
"""An age may change by so much."""
_PASSING_PROPERTY = re.compile("updat|modif|last(?!name)|status|price|stock|count$|rating")
_PASSING_VALUE = re.compile(r"true|false|-?\d{1,3}|-?\d+\.\d+|[\d-]+T[\d:].*")
"""States, amounts and timestamps change while a record stays the same."""
_BIRTH = re.compile("birth(?!place)|born|^dob$|geburtsd|naissance")
_DATE = re.compile(r"\d+[-./]\d+[-./]\d+")
_IDENTIFIER = re.compile(r"(?s)(?=.*[\d@]).{6,}")
"""An e-mail address, a phone number, a date of birth or a street with its number belongs to few records."""


class Value(NamedTuple):
    predicate: str
    term: Any

    @property
    def text(self) -> str:
        """The text of an IRI is its last part."""
        return str(re.split("[/#]", self.term.value)[-1] if isinstance(self.term, ox.NamedNode) else self.term.value)


def is_correction(name: str, old: Mapping[Value, int], new_name: str, new: Sequence[Value], *, doubted: bool) -> bool:
    """Compare a record's old values, each with the number of records that have it, with some new ones.

    Under much the same name, one property may have another value, and two more for each identifier that has stayed.
    A record that is `doubted`, because it was away or has another id, lacks the first allowance. Nobody gets another
    date of birth, beyond a slip.
    """
    if old.keys() <= set(new):
        return True
    births = [(first, second) for first in _births(old) for second in _births(new)]
    if births and not any(sorted(a) == sorted(b) or OSA.distance("".join(a), "".join(b)) <= 1 for a, b in births):
        return False
    if not (name and _similarity(name, new_name) >= _ALIKE):
        return not doubted and _keeps_most(name, old, new)
    agrees: dict[str, bool] = {}
    allowed = -(OSA.distance(fold(name), fold(new_name)) > 1) if doubted else 1
    for value, sharers in old.items():
        if word_of(value.predicate) == "age" and value.text.isdecimal():
            ages = [int(each.text) for each in new if each.predicate == value.predicate and each.text.isdecimal()]
            agrees[value.predicate] = all(abs(age - int(value.text)) <= _MOST_YEARS for age in ages)
        if _PASSING_PROPERTY.search(word_of(value.predicate)) or _PASSING_VALUE.fullmatch(value.text):
            continue
        allowed += 2 * (value in new and sharers <= 5 and bool(_IDENTIFIER.fullmatch(value.text)))
        if texts := [each.text for each in new if each.predicate == value.predicate]:
            is_kept = value.text in name or any(_agree(value.text, text) for text in texts)
            agrees[value.predicate] = agrees.get(value.predicate) or is_kept
    return list(agrees.values()).count(False) <= allowed


def _births(values: Iterable[Value]) -> list[list[str]]:
    """Give each date of birth as the last two digits of its parts, since a century may have been guessed."""
    dates = (each.text for each in values if _BIRTH.search(word_of(each.predicate)) and _DATE.fullmatch(each.text))
    return [[part.zfill(2)[-2:] for part in re.findall(r"\d+", date)] for date in dates]


def _keeps_most(name: str, old: Mapping[Value, int], new: Sequence[Value]) -> bool:
    """Tell whether more than half is left of what was particular to a record.

    A value counts by its length, and is shared among the records that have it. A name counts twice.
    """
    kept = total = 0.0
    for value, sharers in old.items():
        weight = min(len(value.text), 20) * (2 if value.text in name else 1) / sharers
        others = [each for each in new if each.predicate == value.predicate] or new  # a column may have been renamed
        kept += weight * max(_similarity(value.text, other.text) for other in others)
        total += weight
    return 2 * kept > total


def _agree(first: str, second: str) -> bool:
    """Tell whether two texts are spellings of one value. Their digits may differ by one typing error, or a prefix."""
    short, long = sorted((re.sub(r"\D", "", text).lstrip("0") for text in (first, second)), key=len)
    if len(short) >= 6 and long.endswith(short):
        return True
    return OSA.distance(short, long) <= 1 and _similarity(first, second) >= _ALIKE


def _similarity(first: str, second: str) -> float:
    """Compare two texts by their spelling if that is close, and else by the words that they share."""
    words = [re.findall(r"\w+", fold(text)) for text in (first, second)]
    spelling = Indel.normalized_similarity(*("".join(each) for each in words))
    shared = 2 * len(set(words[0]) & set(words[1])) / max(len(set(words[0])) + len(set(words[1])), 1)
    return max(spelling if spelling >= _ALIKE else 0, shared)
