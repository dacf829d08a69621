"""Get all the digits of floating-point numbers. Virtuoso rounds them to six in its results, but not in STR."""

import re

import numpy as np
import pyoxigraph as ox

from sparqlink.formats.remote.results import Row
from sparqlink.prefixes import XSD

_FLOATS = (ox.NamedNode(f"{XSD}float"), ox.NamedNode(f"{XSD}double"))
_NUMERAL = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")


def maybe_rounded(rows: list[Row], width: int) -> set[int]:
    """Give the positions among the first `width` that hold floats, none of which has more than six digits."""
    digits: dict[int, int] = {}
    for row in rows:
        for at, term in enumerate(row[:width]):
            if getattr(term, "datatype", None) in _FLOATS and (numeral := _NUMERAL.fullmatch(term.value)):
                digits[at] = max(digits.get(at, 0), len(numeral[1].replace(".", "").strip("0")))
    return {at for at, most in digits.items() if most <= 6}


def with_all_digits(row: Row, spelled: list[int]) -> Row:
    """Mend a row that ends with the STR of the terms at the positions `spelled`."""
    terms = list(row[: -len(spelled)])
    for at, text in zip(spelled, (getattr(term, "value", "") for term in row[-len(spelled) :]), strict=True):
        datatype = getattr(terms[at], "datatype", None)
        if datatype in _FLOATS and text != terms[at].value and _NUMERAL.fullmatch(text):
            is_single = datatype == _FLOATS[0] and abs(float(text)) < 3e38  # 52.520008, not 52.5200080871582
            terms[at] = ox.Literal(str(np.float32(text)) if is_single else text, datatype=datatype)
    return tuple(terms)
