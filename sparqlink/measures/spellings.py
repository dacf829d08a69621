"""Cleaners that know what a text holds: a telephone number, a company's name, or an address.

Each takes NFC text, and None is a type error. Their libraries are imported at the first call, to keep starts quick.
"""

import re
from functools import cache

from sparqlink.errors import SparqlinkError
from sparqlink.measures.cleaners import plain

_EXTENSION = re.compile(r"(?<=\d)[\s,;]*(x|ext?n?|extension|#)[\s.:]*\d{1,6}\s*$|(?<=\d{7})\.0$", re.IGNORECASE)
"""It also finds the `.0` of a number that has been through a column of floats."""
_NO_DIGITS = re.compile(r"[^0-9]+")
_INTERNATIONAL = re.compile(r"\D*(\+|00[\s\-.]?(?=[1-9]))")
_PHONE_DIGITS = range(5, 18)

_LEADING_FORMS = re.compile(r"(n ?v|b ?v|ooo|oao|zao|pao|uab|sia|sarl|ооо|оао|зао|пао) (?=.)")
"""Legal forms that stand before the name in their countries, and that begin no ordinary names."""
_FURTHER_FORMS = ("aktiengesellschaft", "se", "ug", "mbh", "pty", "pvt", "and co", "gmbh co kg", "gmbh und co kg")
_LONGEST_FORM = 6

_SHORT_FORMS = {
    "st": "street saint",
    "ave": "avenue av avenida avda",
    "rd": "road",
    "blvd": "boulevard boul bd",
    "dr": "drive drv",
    "ln": "lane",
    "ct": "court crt",
    "pl": "place platz",
    "sq": "square",
    "ter": "terrace terr",
    "cres": "crescent",
    "cl": "close",
    "cir": "circle",
    "cct": "circuit",
    "gdns": "gardens",
    "hwy": "highway",
    "pkwy": "parkway pky",
    "expy": "expressway",
    "plz": "plaza",
    "trl": "trail",
    "rte": "route",
    "mt": "mount",
    "ft": "fort",
    "str": "strasse straat",
    "n": "north",
    "s": "south",
    "e": "east",
    "w": "west",
    "ne": "northeast",
    "nw": "northwest",
    "se": "southeast",
    "sw": "southwest",
    "unit": "apartment apt flat suite ste room rm",
    "fl": "floor flr",
    "bldg": "building",
}
_ORDINALS = "first second third fourth fifth sixth seventh eighth ninth tenth"
_ADDRESS_WORDS = {word: short for short, words in _SHORT_FORMS.items() for word in words.split()} | {
    word: f"{number}{word[-2:]}" for number, word in enumerate(_ORDINALS.split(), 1)
}
_JOINED_STREET = re.compile(r"(?<=\w{3})(strasse|straat|str|platz)\b")
_ADDRESS_GAPS = re.compile(r"\b(?:([ns]) ([ew])|(p) (o)(?= box)|(\d+) ([a-d])|(unit) unit)\b")


def phone(text: str, region: str | None = None) -> str | None:
    """Spell a telephone number as E.164 does if its country is known, and otherwise as its digits."""
    text = _EXTENSION.sub("", text if text.isascii() else latin(text))
    digits, international = _NO_DIGITS.sub("", text), _INTERNATIONAL.match(text)
    if len(digits) not in _PHONE_DIGITS:
        return None
    if region is None and not international:
        return digits
    import phonenumbers

    region = None if region is None else check_region(region)
    try:
        number = phonenumbers.parse("+" + text[international.end() :] if international else text, region)
    except phonenumbers.NumberParseException:
        return digits
    return phonenumbers.format_number(number, phonenumbers.PhoneNumberFormat.E164)


def check_region(region: str) -> str:
    """Give a country's code in capitals, or raise an error if it is none."""
    import phonenumbers

    if region.upper() not in phonenumbers.SUPPORTED_REGIONS:
        raise SparqlinkError(f'the region of link:phone is the two letters of a country, such as "GB", not {region!r}')
    return region.upper()


@cache
def legal_forms() -> frozenset[str]:
    """Give the legal forms of companies in plain spelling, each with and without spaces between its letters."""
    from cleanco.termdata import terms_by_country, terms_by_type

    terms = {term for table in (terms_by_type, terms_by_country) for terms in table.values() for term in terms}
    spellings = {plain(each) for term in terms for each in (term, term.replace(".", ""))}
    return frozenset(spellings - {"uk", "nl"} | set(_FURTHER_FORMS))


def company(text: str) -> str:
    """Give the plain name without its legal forms. A name that is nothing but a legal form keeps its first word."""
    text = plain(text)
    words, forms = text[found.end() if (found := _LEADING_FORMS.match(text)) else 0 :].split(), legal_forms()
    start = max(1, len(words) - _LONGEST_FORM)
    while start < len(words):
        if " ".join(words[start:]) in forms:
            del words[start:]
            start = max(0, len(words) - _LONGEST_FORM - 1)
        start += 1
    return " ".join(words)


def address(text: str) -> str:
    """Give the plain address with the short form of each street type and direction, and `unit` for any flat."""
    words = _JOINED_STREET.sub(r" \1", plain(text[:1] + text[1:].replace("#", " unit "))).split()
    short = " ".join([_ADDRESS_WORDS.get(word, word) for word in words])
    return _ADDRESS_GAPS.sub(lambda found: "".join(filter(None, found.groups())), short)


def latin(text: str) -> str:
    """Give the text in the letters of ASCII."""
    from anyascii import anyascii

    return anyascii(text)


def metaphone(text: str) -> str | None:
    """Give the Metaphone code of each word. A text without one has no value, so that such texts do not all match."""
    import jellyfish

    return " ".join(filter(None, map(jellyfish.metaphone, plain(latin(text)).split()))) or None
