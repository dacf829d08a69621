"""Which texts of a column only say that the value is missing, such as `N/A`, `Unknown` or `000-000-0000`."""

import re
from collections.abc import Sequence

import numpy as np

from sparqlink.measures.arrays import Array

_WORDS = (
    r"n[./] ?[ad]|none|unknown|unspecified|undefined|unavailable|missing|tb[acd]|xxx+"
    r"|not (available|applicable|known|given|provided|specified|stated|set)"
    r"|no (data|value|name|e-?mail|phone|address)|unbekannt|k\. ?a|keine angabe|inconnue?|desconocid[oa]|onbekend"
)
_EDGE = r"[\s\-_.,;:?*/\\#()\[\]<>–—]"
_CERTAIN = rf"{_EDGE}*+(({_WORDS})({_EDGE}++({_WORDS}))*+{_EDGE}*+)?|\\N|0000-00-00.*|(none|unknown|no-?e?mail)@.*"
_NAMES_TOO = rf"{_EDGE}*(null|na|nan|nat|nil|unk){_EDGE}*"
"""These words are also surnames, given names and codes."""
_FILLERS = r"[0\s\-().+/]{4,}|[9\s\-().+/]{5,}|1{7,}|0?1234567(89?0?)?|(0001|1900|1970)-01-01.*|9999-12-31.*"
"""These could be real numbers or dates, but are what people type when a form demands one."""
_PATTERN = re.compile(f"(?P<certain>{_CERTAIN})|(?P<word>{_NAMES_TOO})|(?P<filler>{_FILLERS})", re.IGNORECASE)


def find_placeholders(texts: Sequence[str], counts: Sequence[int] | Array) -> set[str]:
    """Give those of a column's distinct texts that stand for a missing value. `counts` says how often each occurs.

    A word that can be real is judged by the column. `NA` is real among other two-letter codes, and `Null` among names,
    unless it is more frequent than any other. A filler such as `1900-01-01` must be far more frequent than is usual.
    """
    counts = np.asarray(counts)
    kinds = np.array([found.lastgroup if found else "" for found in map(_PATTERN.fullmatch, texts)], "U7")
    certain, words, fillers = (kinds == each for each in _PATTERN.groupindex)
    real = np.flatnonzero(kinds == "")
    others = [texts[at] for at in real[:: 1 + len(real) // 200]]
    usual, most = (np.median(counts[real]), counts[real].max()) if len(real) else (0, 0)
    found = {texts[at] for at in np.flatnonzero(certain | fillers & (counts > 2 * usual)).tolist()}
    for at in np.flatnonzero(words).tolist():
        is_code = texts[at].isupper() and _mostly(f"[A-Z]{{{len(texts[at])}}}", others)
        if not (is_code or (counts[at] <= most and _looks_like_a_name(texts[at], others))):
            found.add(texts[at])
    return found


def _looks_like_a_name(word: str, others: list[str]) -> bool:
    """Tell whether the column holds single words that are written in the same case as this one."""
    same_case = next((test for test in (str.istitle, str.isupper, str.islower) if test(word)), None)
    if same_case is None or not word.isalpha():
        return False
    return 2 * sum(same_case(text) and text.isalpha() and len(text) > 2 for text in others) > len(others)


def _mostly(pattern: str, texts: list[str]) -> bool:
    return 2 * sum(bool(re.fullmatch(pattern, text)) for text in texts) > len(texts)
