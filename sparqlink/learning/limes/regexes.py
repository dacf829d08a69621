"""Java's regular expressions and replacements, rewritten so that Oxigraph's REPLACE gives Java's result."""

import re
from collections.abc import Callable

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError

_CLASSES = {"w": "a-zA-Z0-9_", "d": "0-9", "s": r" \t\n\x0B\f\r"}
"""In Java these are ASCII unless the flag U is set; in Oxigraph they are Unicode."""
_SPACES = {"h": r"\t\x{180E}\p{Zs}", "v": r"\n\x0B\f\r\x85\x{2028}\x{2029}"}
_POSIX = (
    "Lower",
    "Upper",
    "ASCII",
    "Alpha",
    "Digit",
    "Alnum",
    "Punct",
    "Graph",
    "Print",
    "Blank",
    "Cntrl",
    "XDigit",
    "Space",
)
_PROPERTIES = {
    "InCombiningDiacriticalMarks": r"\x{300}-\x{36F}",
    "InBasicLatin": r"\x00-\x7F",
    "javaLowerCase": r"\p{Lowercase}",
    "javaUpperCase": r"\p{Uppercase}",
}
_LINE_ENDS = r"\n\r\x85\x{2028}\x{2029}"
_TOKEN = re.compile(
    r"\\Q.*?(?:\\E|\Z)|\\[pPx]\{[^}]*\}|\\0[0-3]?[0-7]{1,2}|\\c.|\\.|\[\^?\]?|\(\?<\w+>|\(\?[a-zA-Z-]*[:)]|\(\?"
    r"|(?:[*+?]|\{\d+(?:,\d*)?\})[?+]?|.",
    re.DOTALL,
)
_REFERENCE = re.compile(r"\\(.)|\$\{(\w+)\}|\$([0-9]+)|([\\$])", re.DOTALL)


def translate(pattern: str, replacement: str, note: Callable[[str], None]) -> tuple[str, str]:
    """The pattern and the replacement for REPLACE. `note` is told of what may still differ from Java."""
    translated, groups, doubts = _pattern(pattern)
    if not ox.Store().query(f'ASK {{ FILTER(isLiteral(REPLACE("", {ox.Literal(translated)}, ""))) }}'):
        raise SparqlinkError(
            f"SPARQL has no regular expression {pattern!r}: look-around and back references are Java's"
        )
    if replacement and ox.Store().query(f'ASK {{ FILTER(REGEX("", {ox.Literal(translated)})) }}'):
        doubts.append("it can match the empty text, and Java also replaces an empty match right after another match")
    for doubt in dict.fromkeys(doubts):
        note(f"the regular expression {pattern} may not give Java's result: {doubt}")

    def reference(found: re.Match[str]) -> str:
        escaped, name, digits, _ = found.groups()
        if escaped:
            return escaped.replace("$", "$$")
        if name in groups[1:] and name:
            return f"${{{groups.index(name)}}}"
        # Java takes as many digits as still name a group.
        for length in range(min(len(digits or ""), 3), 0, -1):
            if int(digits[:length]) < len(groups):
                return f"${{{int(digits[:length])}}}{digits[length:]}"
        raise SparqlinkError(f"{found[0]} in the replacement {replacement!r} names no group, which Java refuses too")

    return translated, _REFERENCE.sub(reference, replacement)


def _pattern(pattern: str) -> tuple[str, list[str], list[str]]:
    """With the name of each group from 0, which is empty for most, and the ways in which it differs from Java's."""
    parts: list[str] = []
    groups, depth, flags = [""], 0, set[str]()
    doubts: list[str] = []
    for token in _TOKEN.findall(pattern):
        part = token
        if token.startswith("\\"):
            part = _escape(token, unicode="U" in flags)
            doubts += ["\\Z is the very end of the text, even after a last line break"] * (token == r"\Z")
        elif token.startswith("["):
            depth += 1
        elif depth:
            depth -= token == "]"
            # Oxigraph gives ~~, -- and [:name:] a meaning within a class.
            part = f"\\{token}" if token in ("~", ":") or token == "-" == parts[-1] else token
        elif token == "(" or re.fullmatch(r"\(\?<\w+>", token):
            part = "("
            groups.append(token[3:-1])
        elif token.startswith("(?") and len(token) > 2:
            on, _, off = token[2:-1].partition("-")
            flags = (flags | set(on)) - set(off)
            part = re.sub(r"-(?=[:)])", "", re.sub("[Uud]", "", token)).replace("(?)", "")
            doubts += ["(?i) also folds the case of letters beyond ASCII"] * ("i" in on and not flags & {"u", "U"})
            doubts += ["a group's flags may reach further"] * (token[-1] == ":" and bool(set(on + off) & set("sdU")))
        elif token == "." and not flags & {"s", "d"}:
            part = f"[^{_LINE_ENDS}]"
        elif len(token) > 1 and token.endswith("+"):
            part = token[:-1]
            doubts.append(f"the possessive {token} became {part}, which gives characters back")
        parts.append(part)
    return "".join(parts), groups, doubts


def _escape(token: str, *, unicode: bool) -> str:
    """Oxigraph allows a class within a class, so the same spelling serves inside one and outside."""
    letter = token[1:2]
    negation = "^" * letter.isupper()
    if letter == "Q":
        return "".join(map(_literal, token[2:].removesuffix(r"\E")))
    if letter.lower() in _SPACES or (letter.lower() in _CLASSES and not unicode):
        return f"[{negation}{(_CLASSES | _SPACES)[letter.lower()]}]"
    if letter in ("p", "P") and token[3:-1] in _POSIX and not unicode:
        return f"[[:{negation}{token[3:-1].lower()}:]]"
    if letter in ("p", "P") and token[3:-1] in _PROPERTIES:
        return f"[{negation}{_PROPERTIES[token[3:-1]]}]"
    if letter == "0" and len(token) > 2:
        return _literal(chr(int(token[2:], 8)))
    if letter == "c" and len(token) > 2:
        return _literal(chr(ord(token[2]) ^ 64))
    if letter and not (letter.isascii() and letter.isalnum()):  # \< and \> are word boundaries in Oxigraph
        return _literal(letter)
    return {"e": r"\x1B", "Z": r"\z", "R": rf"(?:\r\n|[{_SPACES['v']}])"}.get(letter, token)


def _literal(character: str) -> str:
    if character in r"\.+*?()|[]{}^$#&-~":
        return f"\\{character}"
    return character if character.isprintable() and character != " " else f"\\x{{{ord(character):X}}}"
