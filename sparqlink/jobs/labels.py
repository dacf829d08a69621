"""What a resource is called: which properties are labels, and which of their values comes first."""

import re
from collections.abc import Iterable
from functools import lru_cache

import pyoxigraph as ox

from sparqlink.measures.cleaners import local_name
from sparqlink.prefixes import PREFIXES

MAIN = (
    *("preflabel", "preferredlabel", "authoritativelabel", "preferredname.*", "name", "fullname", "label", "title"),
    *("(official|legal|display|common|scientific)name", "fn", "nom", "nombre", "nome", "naam", "titel", "titre"),
)
"""Patterns for the `word_of` a label, the best first."""
NAMELIKE = re.compile("name|label|title")
GIVEN, FAMILY = re.compile("(first|given|fore)name"), re.compile("(last|family|sur)name")
HONORIFICS = (f"{PREFIXES['foaf']}title", "http://www.w3.org/2006/vcard/ns#title")
_STANDARD = (f"{PREFIXES['skos']}prefLabel", f"{PREFIXES['rdfs']}label")


@lru_cache(1024)
def word_of(predicate: str) -> str:
    """Its local name in lower case and without punctuation."""
    return re.sub(r"[\W_]", "", local_name(predicate)).lower()


def english_first(literal: ox.Literal) -> tuple[bool, str]:
    """A key that sorts texts in English or in no language before the others."""
    return (literal.language or "en").partition("-")[0] != "en", literal.value


def label_of(quads: Iterable[ox.Quad]) -> str:
    """The label among the statements about one resource, or else its given and family name, or else ""."""
    named = sorted(
        (rank, *english_first(value), word_of(predicate.value))
        for _, predicate, value, _ in quads
        if isinstance(value, ox.Literal) and (rank := _rank(predicate.value)) is not None
    )
    if not named:
        return ""
    given, family = ([text for _, _, text, word in named if part.fullmatch(word)] for part in (GIVEN, FAMILY))
    rank, _, best, word = named[0]
    is_name = rank < len(MAIN) and word != "title"  # beside a person's name, a title is "Dr"
    return f"{given[0]} {family[0]}" if given and family and not is_name else best


@lru_cache(1024)
def _rank(predicate: str) -> int | None:
    if predicate in _STANDARD:
        return _STANDARD.index(predicate) - len(_STANDARD)
    word = word_of(predicate)
    if predicate in HONORIFICS:
        return None
    other = len(MAIN) + len(word) if NAMELIKE.search(word) else None
    return next((at for at, pattern in enumerate(MAIN) if re.fullmatch(pattern, word)), other)
