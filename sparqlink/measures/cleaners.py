"""Functions that bring a text into shape before it is measured. Each takes NFC text; None is a type error."""

import re
from itertools import groupby
from unicodedata import normalize
from urllib.parse import unquote

from sparqlink.measures.literals import nfc, number
from sparqlink.measures.tokens import words

# Accents, and the optional vowel points of Hebrew and Arabic. The marks of other scripts are parts of letters.
_ACCENTS = re.compile(
    "[\u0300-\u036f\u1ab0-\u1aff\u1dc0-\u1dff\ufe20-\ufe2f\u0591-\u05bd\u05bf\u05c1\u05c2\u05c7\u064b-\u0652\u0670]"
)
_STROKED_LETTERS = str.maketrans("øłđħŧı", "oldhti")
_BRACKET = re.compile(r"([][(){}])")
_OPENER = {")": "(", "]": "[", "}": "{"}
_NUMBER = re.compile(r"(?:(?<!\w)[-+])?(?:(?:\d{1,3}(?:,\d{3})+(?!\d)|\d+)(?:\.\d+)?|(?<!\w)\.\d+)(?:[eE][-+]?\d+)?")
_SOUNDEX_DIGITS = str.maketrans("bfpvcgjkqsxzdtlmnraeiouy", "111122222222334556000000", "hw")


def fold(text: str) -> str:
    """Without case, accents, or runs of white space."""
    if text.isascii():
        return " ".join(text.lower().split())
    decomposed = normalize("NFKD", normalize("NFKD", text).casefold())
    return nfc(" ".join(_ACCENTS.sub("", decomposed).translate(_STROKED_LETTERS).split()))


def sort_words(text: str) -> str:
    return " ".join(sorted(words(text)))


def strip_brackets(text: str) -> str:
    """Without what stands in round, square or curly brackets. A bracket without its partner stays."""
    kept: list[str] = []
    opened: list[int] = []
    for piece in _BRACKET.split(text):
        if opened and kept[opened[-1]] == _OPENER.get(piece):
            kept[opened.pop() :] = [" "]
            continue
        if piece in _OPENER.values():
            opened.append(len(kept))
        kept.append(piece)
    return " ".join("".join(kept).split())


def local_name(iri: str) -> str:
    """What follows the last `#` or `/`, or failing those the last `:`, percent-decoded."""
    iri = iri.rstrip("/#")
    cut = max(iri.rfind("#"), iri.rfind("/"))
    return nfc(unquote(iri[(cut if cut >= 0 else iri.rfind(":")) + 1 :]))


def soundex(text: str) -> str | None:
    """The American Soundex code. A text without Latin letters has none, so that such texts do not all match."""
    letters = re.sub("[^a-z]", "", fold(text))
    if not letters:
        return None
    digits = (letters[0].translate(_SOUNDEX_DIGITS) or "0") + letters[1:].translate(_SOUNDEX_DIGITS)
    sounds = "".join(digit for digit, _ in groupby(digits))[1:].replace("0", "")
    return (letters[0].upper() + sounds + "000")[:4]


def first_number(text: str) -> float | None:
    """The first number in a text. Commas may group thousands; the decimal mark is a point."""
    match = _NUMBER.search(text.replace("\N{MINUS SIGN}", "-"))
    return None if match is None else number(match[0].replace(",", ""))
