"""Cutting a text into the tokens that the set measures count."""

import re
from collections import Counter
from unicodedata import category

GRAM_LENGTHS = {f"{q}grams": q for q in range(1, 10)}
TOKENIZERS = ("words", "limes", *GRAM_LENGTHS)
LIMES_SEPARATORS = " \t.,?!"
_LIMES_WORD = re.compile(f"[^{LIMES_SEPARATORS}]+")


def in_word(character: str) -> bool:
    """Letters, marks and digits make words; `\\w` would leave the marks out and take the underscore in."""
    return category(character)[0] in "LMN"


class _SeparatorsToSpaces(dict[int, int]):
    def __missing__(self, code: int) -> int:
        return self.setdefault(code, code if in_word(chr(code)) else ord(" "))


_SEPARATORS_TO_SPACES = _SeparatorsToSpaces()


def words(text: str) -> list[str]:
    return text.translate(_SEPARATORS_TO_SPACES).split()


def tokens(text: str, tokenizer: str) -> set[str]:
    if tokenizer == "words":
        return set(words(text))
    if tokenizer == "limes":
        # A multiset is the set of its members' first, second, ... occurrences.
        return {f"{word}.{n}" for word, count in Counter(_LIMES_WORD.findall(text)).items() for n in range(count)}
    q = GRAM_LENGTHS[tokenizer]
    padded = " " * (q - 1) + text + " " * (q - 1) if text else ""
    return {padded[start : start + q] for start in range(len(padded) - q + 1)}
