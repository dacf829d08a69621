"""What a resource is called: by the names of its properties, or else by what their values look like."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache

import pyoxigraph as ox

from sparqlink.measures.cleaners import local_name
from sparqlink.prefixes import PREFIXES, XSD

NAMELIKE = re.compile("name|label|title")
_MAIN = (
    *("preflabel", "preferredlabel", "authoritativelabel", "preferredname.*", "name", "fullname", "label"),
    *("(official|legal|display|common|scientific)name", "fn", "nom", "nombre", "nome", "naam"),
)
"""Patterns for the `word_of` a label, the best first."""
_TITLE, _GIVEN, _FAMILY = "title|titel|titre", "(first|given|fore)name", "(last|family|sur)name"
_HONORIFICS = (f"{PREFIXES['foaf']}title", "http://www.w3.org/2006/vcard/ns#title")
_STANDARD = (f"{PREFIXES['skos']}prefLabel", f"{PREFIXES['rdfs']}label")


def label_of(quads: Iterable[ox.Quad], *, guess: bool = False) -> str:
    """Give the name among the statements about one resource, or "".

    With `guess`, a resource that has no property called like a name is shown by the two values that look most like one.
    """
    values = defaultdict(list)
    for quad in quads:
        if isinstance(quad.object, ox.Literal):
            values[quad.predicate.value].append(quad.object)
    if predicates := naming_properties(frozenset(values)):
        return " ".join(min(values[each], key=english_first).value for each in predicates)
    likeliest = by_likeness(values) or sorted(values) if guess else []
    return " · ".join(min(values[each], key=english_first).value for each in likeliest[:2])


def naming_properties(predicates: frozenset[str]) -> tuple[str, ...]:
    """Give those of a resource's properties whose values make its label, if any do."""
    return next(iter(label_properties(predicates) or _namelike(predicates)), ())


@lru_cache(1024)
def label_properties(predicates: frozenset[str]) -> list[tuple[str, ...]]:
    """Give the properties that are called like a label, the best first. A given and a family name come as one.

    Beside a person's name, a title is "Dr", so titles come last.
    """

    def called(pattern: str) -> list[str]:
        return [each for each in sorted(predicates) if re.fullmatch(pattern, word_of(each)) and each not in _HONORIFICS]

    main = [each for each in _STANDARD if each in predicates] + [each for name in _MAIN for each in called(name)]
    joined = list(zip(called(_GIVEN)[:1], called(_FAMILY)[:1], strict=False))
    return [*((each,) for each in dict.fromkeys(main)), *joined, *((each,) for each in called(_TITLE))]


def by_likeness(values: Mapping[str, Collection[object]]) -> list[str]:
    """Give the properties of which some sampled values look like names, the likeliest first.

    Names are many, distinct, short, and made of letters, unlike categories, notes, codes and addresses.
    """
    weights = {}
    for predicate in sorted(set(values) - set(_HONORIFICS)):
        literals = (value for value in values[predicate] if isinstance(value, ox.Literal))
        texts = {each.value for each in literals if each.language or each.datatype.value == f"{XSD}string"}
        weights[predicate] = sum(map(name_likeness, sorted(texts))) * (3 if NAMELIKE.search(word_of(predicate)) else 1)
    return sorted(filter(weights.get, weights), key=lambda predicate: -weights[predicate])


def name_likeness(text: str) -> float:
    """Tell from 0 to 1 how much a text looks like a name."""
    letters = sum(sign.isalpha() or sign in " .,'-" for sign in text) / max(len(text), 1)
    is_code = (text.isupper() and len(text) <= 4) or "@" in text or "://" in text
    return letters**8 * min(1, 40 / max(len(text), 1)) * (0.1 if is_code else 1)


@lru_cache(1024)
def word_of(predicate: str) -> str:
    """Give its local name in lower case and without punctuation."""
    return re.sub(r"[\W_]", "", local_name(predicate)).lower()


def english_first(literal: ox.Literal) -> tuple[bool, str]:
    """Give a key that sorts texts in English or in no language before the others."""
    return (literal.language or "en").partition("-")[0] != "en", literal.value


@lru_cache(1024)
def _namelike(predicates: frozenset[str]) -> list[tuple[str, ...]]:
    """Give the properties with a word such as "name" within their own, the shortest first."""
    found = [each for each in predicates if NAMELIKE.search(word_of(each)) and each not in _HONORIFICS]
    return [(each,) for each in sorted(found, key=lambda each: (len(word_of(each)), each))]
