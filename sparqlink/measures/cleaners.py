"""Functions that bring a text into shape before it is measured. Each takes NFC text; None is a type error."""

import re
from collections.abc import Sequence
from itertools import groupby
from unicodedata import category, decimal, normalize
from urllib.parse import unquote

import numpy as np

from sparqlink.measures.literals import CHUNK, nfc, number
from sparqlink.measures.tokens import words

# Accents, and the optional vowel points of Hebrew and Arabic. The marks of other scripts are parts of letters.
_ACCENTS = re.compile(
    "[\u0300-\u036f\u1ab0-\u1aff\u1dc0-\u1dff\ufe20-\ufe2f\u0591-\u05bd\u05bf\u05c1\u05c2\u05c7\u064b-\u0652\u0670]"
)
_STROKED_LETTERS = str.maketrans("øłđħŧı", "oldhti")
_BRACKET = re.compile(r"([][(){}])")
_OPENER = {")": "(", "]": "[", "}": "{"}
_NUMBER = re.compile(r"(?:(?<!\w)[-+])?(?:(?:\d{1,3}(?:,\d{3})+(?!\d)|\d+)(?:\.\d+)?|(?<!\w)\.\d+)(?:[eE][-+]?\d+)?")
_SPACE = ord(" ")
_NO_LETTERS = re.compile("[^a-z]+")
_SOUNDEX_DIGITS = str.maketrans("bfpvcgjkqsxzdtlmnraeiouy", "111122222222334556000000", "hw")

_APOSTROPHES = "'`´‘’‛′ʹʻʼʽʾʿ＇՚׳"
# What is invisible without being a control or a format character: fillers, variation selectors, and the Arabic tatweel.
_FILLERS = re.compile("[\u0640\u115f\u1160\u17b4\u17b5\u180b-\u180f\u3164\uffa0\ufe00-\ufe0f\U000e0100-\U000e01ef]")
_LATIN_LETTERS = {"æ": "ae", "œ": "oe", "þ": "th", "ŋ": "ng"} | dict(zip("ðəǝɛɔɓɗɖƙƴƒĸ", "deeeobddkyfq", strict=True))
_ARABIC_LETTERS = {
    variant: letter
    for letter, variants in {
        "\N{ARABIC LETTER ALEF}": "\u0622\u0623\u0625\u0671",  # with madda, hamza or wasla
        "\N{ARABIC LETTER YEH}": "\u0649\u06cc\u06d2",  # without dots, Persian, and Urdu
        "\N{ARABIC LETTER KAF}": "\u06a9\u06aa",
        "\N{ARABIC LETTER HEH}": "\u0629\u06be\u06c0\u06c1\u06c2\u06c3\u06d5",  # teh marbuta; Persian and Urdu forms
    }.items()
    for variant in variants
}


def _is_silent(character: str) -> bool:
    invisible = category(character) in ("Cc", "Cf") and not character.isspace()
    return invisible or character in _APOSTROPHES or bool(_FILLERS.match(character))


class _WithoutSilent(dict[int, str]):
    """A table for `str.translate` that removes apostrophes and invisible characters."""

    def __missing__(self, code: int) -> str:
        return self.setdefault(code, "" if _is_silent(chr(code)) else chr(code))


class _PlainSpellings(dict[int, str]):
    """A table for `str.translate` from each folded character to its plain spelling."""

    def __missing__(self, code: int) -> str:
        character = chr(code)
        if _is_silent(character):
            return self.setdefault(code, "")
        if category(character)[0] == "P" or character.isspace():
            return self.setdefault(code, " ")
        return self.setdefault(code, str(decimal(character, character)) if 0x660 <= code <= 0x6F9 else character)


_WITHOUT_SILENT = _WithoutSilent()
_PLAIN = _PlainSpellings({ord(old): new for old, new in (_LATIN_LETTERS | _ARABIC_LETTERS).items()})
_PLAIN_ASCII = bytes(ord(_PLAIN[code].lower() or " ") for code in range(128)).ljust(256)
_SILENT_ASCII = bytes(code for code in range(128) if not _PLAIN[code])


def fold(text: str) -> str:
    """Without case, accents, or runs of white space."""
    if text.isascii():
        return " ".join(text.lower().split())
    decomposed = normalize("NFKD", normalize("NFKD", text).casefold())
    return nfc(" ".join(_ACCENTS.sub("", decomposed).translate(_STROKED_LETTERS).split()))


def plain(text: str) -> str:
    """`fold`, and then one spelling for what people take to be the same, without punctuation."""
    if text.isascii():
        return " ".join(text.encode().translate(_PLAIN_ASCII, _SILENT_ASCII).decode().split())
    folded = fold(text.translate(_WITHOUT_SILENT))  # first, since folding makes a space of an acute accent
    return nfc(" ".join(folded.translate(_PLAIN).replace("\u0647\u0654", "\u0647").split()))


def plain_texts(texts: Sequence[str]) -> list[str]:
    """`plain` of many texts in any normal form. Those in ASCII are cleaned as one long text, several times faster."""
    cleaned: list[str] = []
    for start in range(0, len(texts), CHUNK):
        chunk = texts[start : start + CHUNK]
        joined = "\0".join(chunk)
        spaced = joined.encode("ascii", "ignore").translate(b"\0" + _PLAIN_ASCII[1:], _SILENT_ASCII[1:])
        parts = _without_spare_spaces(spaced).decode().split("\0")
        if len(parts) != len(chunk):  # some text holds the separator
            parts = [plain(nfc(text)) for text in chunk]
        elif not joined.isascii():
            parts = [part if text.isascii() else plain(nfc(text)) for text, part in zip(chunk, parts, strict=True)]
        cleaned += parts
    return cleaned


def _without_spare_spaces(joined: bytes) -> bytes:
    """Without repeated spaces, and those at either end of each part between null characters."""
    codes = np.frombuffer(b"\0" + joined + b"\0", np.uint8)  # all other codes are above the space
    codes = np.delete(codes, np.flatnonzero((codes[1:] == _SPACE) & (codes[:-1] <= _SPACE)) + 1)
    return np.delete(codes, np.flatnonzero((codes[:-1] == _SPACE) & (codes[1:] == 0)))[1:-1].tobytes()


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
    letters = _NO_LETTERS.sub("", text.lower() if text.isascii() else plain(text))
    if not letters:
        return None
    digits = (letters[0].translate(_SOUNDEX_DIGITS) or "0") + letters[1:].translate(_SOUNDEX_DIGITS)
    sounds = "".join(digit for digit, _ in groupby(digits))[1:].replace("0", "")
    return (letters[0].upper() + sounds + "000")[:4]


def first_number(text: str) -> float | None:
    """The first number in a text. Commas may group thousands; the decimal mark is a point."""
    match = _NUMBER.search(text.replace("\N{MINUS SIGN}", "-"))
    return None if match is None else number(match[0].replace(",", ""))
