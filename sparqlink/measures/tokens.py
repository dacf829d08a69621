"""Cutting a text into the tokens that the set measures count."""

from collections import Counter
from unicodedata import category

GRAM_LENGTHS = {f"{q}grams": q for q in range(1, 10)}
TOKENIZERS = ("words", "limes", *GRAM_LENGTHS)


class Vocabulary(dict[str, int]):
    """Numbers tokens as they are first seen."""

    def __missing__(self, token: str) -> int:
        return self.setdefault(token, len(self))


class _SeparatorsToSpaces(dict[int, int]):
    """Letters, marks and digits make words; `\\w` would leave the marks out and take the underscore in."""

    def __missing__(self, code: int) -> int:
        return self.setdefault(code, code if category(chr(code))[0] in "LMN" else ord(" "))


_SEPARATORS = {"words": _SeparatorsToSpaces(), "limes": str.maketrans("\t.,?!", "     ")}


def space_separators(text: str, tokenizer: str) -> str:
    """With a space in place of each character that parts this tokenizer's words."""
    return text.translate(_SEPARATORS[tokenizer])


def words(text: str) -> list[str]:
    return space_separators(text, "words").split()


def tokens(text: str, tokenizer: str) -> set[str]:
    if tokenizer == "words":
        return set(words(text))
    if tokenizer == "limes":
        # A multiset is the set of its members' first, second, ... occurrences.
        counts = Counter(space_separators(text, tokenizer).split(" "))
        return {f"{word}.{n}" for word, count in counts.items() if word for n in range(count)}
    q = GRAM_LENGTHS[tokenizer]
    padded = " " * (q - 1) + text + " " * (q - 1) if text else ""
    return {padded[start : start + q] for start in range(len(padded) - q + 1)}
