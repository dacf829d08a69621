"""What each property holds, as its values and its name suggest, and which properties belong together."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from sparqlink.learning.profiles import Profile, Property, join_values
from sparqlink.learning.rule import Path
from sparqlink.measures import number
from sparqlink.measures.bounded import nicknames
from sparqlink.measures.cleaners import plain
from sparqlink.measures.points import is_wkt_point
from sparqlink.measures.spellings import address, company

KINDS = ("person", "organisation", "address", "phone", "email", "date", "code", "place", "number", "text")
"""Within the learner, a place that is given by its position has the kind "coordinates"."""

_NAMES = {
    kind: re.compile(rf"\b({words})\d?\b")
    for kind, words in {
        "person": r"(first|given|last|family|middle|maiden|full|fore|sur|vor|nach|nick|[fl]) ?name|prenom|apellidos?"
        r"|^(first|last|given|family)$",
        "organisation": r"company|organi[sz]ation|org|employer|firma?|business|supplier|vendor|institution|agency",
        "address": r"(?<!mail )(?<!web )(?<!ip )addr(ess)?|adresse|street|strasse|direccion",
        "email": r"e?mail",
        "phone": r"(tele)?phone|tel(efono?)?|mobile|cell|fax",
        "code": r"\w*code|zip|plz|isbn|issn|ean|upc|sku|ssn|id",
        "place": r"city|town|village|suburb|county|state|province|country|\w*place|location|ort|stadt",
        "latitude": r"lat(itude)?|breite(ngrad)?",
        "longitude": r"lng|long?([a-z]*tude)?|lange(ngrad)?",
        "year": r"\w*year|yyyy|jahr",
        "month": r"\w*month|mm|monat",
        "day": r"\w*day|dd|tag",
    }.items()
}
"""The words in a property's name that speak for a kind, or for a part of one."""
_EMAIL = re.compile(r"[^@\s]+@[^@\s]+\.\w+")
_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?([T ].*|Z|[-+]\d\d:\d\d)?|\d\d?[-/.]\d\d?[-/.](\d\d){1,2}")
_PHONE = re.compile(r"[+(]*(\d[\s\-./()]*){7,15}((x|ext)[.\s]*\d+)?", re.IGNORECASE)
_DIALLED = re.compile(r"\+\d.*|\(\d+\).*|\d{3}[-./ ] ?\d{3}[-. ]\d{4}|0\d{1,4}[-/ ][\d\- ]{6,}")
_AMOUNT = re.compile(r"[$€£¥] ?[\d,]+(\.\d+)?|[\d,]+(\.\d+)? ?[$€£¥%]")
_PAIR = re.compile(r"\(?-?[1-8]?\d\.\d+, ?-?(1[0-7]|[1-9])?\d\.\d+\)?")
"""A latitude and a longitude, as maps give them to copy."""
_YEAR = re.compile(r"(1[5-9]|20)\d\d(\.0)?")
_STREET = re.compile(r"\b(st|ave|rd|blvd|dr|ln|ct|pl|sq|way|hwy|pkwy|cres|str|rue|calle|via|weg|pobox)\b|^\d+ [nsew] ")
_INSTITUTION = re.compile(r"\b(school|academy|cent(er|re)|universit\w+|institute|hospital|association|bank|group)\b")
_DATE_PARTS = {"year": (1500, 2100), "month": (1, 12), "day": (1, 31)}


def with_kinds(profile: Profile, given: Mapping[Path, str]) -> Profile:
    """Give each property its kind, and make one of a latitude and a longitude, and of the three parts of a date."""
    properties = [replace(each, kind=_kind(each, given.get(each.paths[0]))) for each in profile.properties]
    properties = [
        replace(each, kind="coordinates", is_pair=True) if _holds_pairs(each, given) else each for each in properties
    ]
    parts = [each for each in properties if each.is_single and given.get(each.paths[0]) in (None, "place", "date")]
    for group, whole in (*_positions(parts), *_dates(parts)):
        if len(whole.texts):
            properties = [whole if each is group[0] else each for each in properties if each not in group[1:]]
    return replace(profile, properties=properties)


def _kind(property: Property, given: str | None) -> str:
    def share(test: Callable[[str], object]) -> float:
        return _share(map(test, property.sample[:: 1 + len(property.sample) // 150]))

    def named(kind: str) -> bool:
        return bool(_NAMES[kind].search(_words_of_name(property)))

    if given in (None, "place") and share(is_wkt_point) > 0.9:
        return "coordinates"
    if given:
        return given
    if share(_EMAIL.fullmatch) > 0.6 or (named("email") and share(lambda text: "@" in text) > 0.2):
        return "email"
    if share(_DATE.fullmatch) > 0.7:
        return "date"
    if named("year") and share(_YEAR.search) > 0.8:
        return "number"
    if share(_PHONE.fullmatch) > 0.6 and (named("phone") or share(_DIALLED.fullmatch) > 0.5):
        return "phone"
    if share(lambda text: number(text) is not None or _AMOUNT.fullmatch(text)) > 0.9:
        # Amounts differ in their number of digits. Codes do not, unless they have lost a leading zero.
        least, usual, most = np.quantile([len(text.removesuffix(".0")) for text in property.sample], [0.02, 0.2, 1])
        fixed = (least == most == 4 or usual >= max(5, most - 1)) and share(_YEAR.fullmatch) < 0.9
        whole = share(lambda text: text.removesuffix(".0").isdigit()) > 0.95
        return "code" if whole and (fixed or named("code")) else "number"
    numbered = share(re.compile(r"\d").search)
    if property.words < 2.2 and property.length < 25 and (numbered > 0.7 or (named("code") and numbered > 0.2)):
        return "code"
    if property.words > 12:
        return "text"
    if (numbered > 0.5 and share(lambda text: _STREET.search(address(text))) > 0.4) or named("address"):
        return "address"
    if named("place"):
        return "place"
    if named("organisation") or share(lambda text: company(text) != plain(text)) > 0.15:
        return "organisation"
    if share(lambda text: _INSTITUTION.search(text.lower())) > 0.3:
        return "organisation"
    distinct = [plain(text).split() for text in dict.fromkeys(property.sample)]
    given_names = _share(not nicknames().keys().isdisjoint(words[:2]) for words in distinct) * min(
        1, len(distinct) / 15
    )
    return "person" if property.words < 3.6 and (named("person") or given_names > 0.35) else "text"


def _holds_pairs(property: Property, given: Mapping[Path, str]) -> bool:
    return given.get(property.paths[0]) in (None, "place") and _share(map(_PAIR.fullmatch, property.sample)) > 0.9


def _share(results: Iterable[object]) -> float:
    return float(np.mean(list(map(bool, results))))


def _words_of_name(property: Property) -> str:
    return plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", property.name))


def _within(property: Property, low: float, high: float) -> bool:
    return _share((value := number(text)) is not None and low <= value <= high for text in property.sample) > 0.9


def _positions(properties: list[Property]) -> Iterable[tuple[list[Property], Property]]:
    """Pair latitudes with longitudes by the rest of their names, so that `home_lat` meets `home_lon`."""
    norths, easts = (
        {
            rest.strip(): each
            for each in properties
            if (rest := _NAMES[angle].sub("", _words_of_name(each))) != _words_of_name(each)
            and _within(each, -limit, limit)
        }
        for angle, limit in (("latitude", 90), ("longitude", 360))
    )
    for place in sorted(norths.keys() & easts.keys()):
        north, east = norths[place], easts[place]
        rows = np.flatnonzero(north.cells.counts * east.cells.counts)
        y, x = (each.texts[each.cells.take(rows).codes] for each in (north, east))
        zeros = {a for a, b in zip(y, x, strict=True) if a in ("0", "0.0") and number(b) == 0}
        north.contents.placeholders[north.paths[0][-1]] |= zeros  # a failed geocoding gives 0, 0
        known = ~np.isin(y, list(zeros))
        points = map("POINT({} {})".format, x[known], y[known])
        yield [north, east], Property.of(north.paths + east.paths, points, rows[known], north, kind="coordinates")


def _dates(properties: list[Property]) -> Iterable[tuple[list[Property], Property]]:
    """Find a year, a month and a day by their ranges. Without a telling name, each must also fill its range."""
    parts: list[Property] = []
    for part, (low, high) in _DATE_PARTS.items():
        fitting = [each for each in properties if each not in parts and _within(each, low, high)]
        named = [each for each in fitting if _NAMES[part].search(_words_of_name(each))]
        middles = ((each, np.median([number(text) or 0 for text in each.sample])) for each in fitting)
        even = [each for each, middle in middles if part == "year" or abs(middle - (low + high) / 2) <= high / 8]
        if len(named or even) != 1:
            return
        parts += named or even
    yield parts, join_values(parts, "parts", "date")
