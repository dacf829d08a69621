"""Tokens, one at a time, and the limits on size and nesting that keep Oxigraph's parser from crashing."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from sparqlink.errors import LimitError, QueryError
from sparqlink.sparql.syntax.tree import Node, position

MAX_CHARACTERS = 64_000_000
MAX_NESTING = 64
MAX_PARTS = 2_000
"""Patterns and operators in one operation. Oxigraph recurses once for each link of a chain of them."""
MAX_JOINED = 250
"""Triple patterns and path steps that are joined. Oxigraph's time to order them grows with up to their fourth power."""
MAX_VALUE_BYTES = 16_000_000
"""Of one literal or IRI. Oxigraph cannot read back a value of over 16 MiB."""

_LETTER = (
    "A-Za-z\u00c0-\u00d6\u00d8-\u00f6\u00f8-\u02ff\u0370-\u037d\u037f-\u1fff\u200c\u200d\u2070-\u218f"
    "\u2c00-\u2fef\u3001-\ud7ff\uf900-\ufdcf\ufdf0-\ufffd"
)
_MARKS = "0-9\u00b7\u0300-\u036f\u203f\u2040"


def _token_pattern(letter: str, marks: str) -> re.Pattern[str]:
    name = rf"[{letter}_{marks}\-]"
    escape = r"%[0-9A-Fa-f]{2}|\\[_~.\-!$&'()*+,;=/?#@%]"
    local = rf"(?:[{letter}_{marks}:\-]|{escape})"
    # Oxigraph allows one run of dots in a local name. Reading more could hide a keyword from us that it sees.
    return re.compile(
        rf"""{SPACE}(?:
          (?P<var>[?$][{letter}_0-9][{letter}_{marks}]*+)
        | (?P<iri>{IRI})
        | (?P<name>(?:[{letter}]{name}*+(?:\.++{name}++)*+)?:
                   (?:(?:[{letter}_0-9:]|{escape}){local}*+(?:\.++{local}++)?)?)
        | (?P<string>{STRING})
        | (?P<number>(?:[0-9]++\.?[0-9]*+|\.[0-9]++)[eE][+-]?[0-9]++|[0-9]*+\.[0-9]++|[0-9]++)
        | (?P<blank>_:[{letter}_0-9]{name}*+(?:\.++{name}++)*+)
        | (?P<word>(?i:SHA[0-9]++|MD5|[A-Z][A-Z_]*+))
        | (?P<language>@[A-Za-z]++(?:--?[A-Za-z0-9]++)*+)
        | (?P<mark><<\(|\)>>|<<|>>|\{{\||\|\}}|\|\||&&|\^\^|[!<>]=|[\s\S])
        | (?P<end>\Z))""",
        re.VERBOSE | re.ASCII,
    )


SPACE = r"(?:[ \t\r\n]++|\#[^\r\n]*+)*+"
IRI = r"""<[^<>"{}|^`\x00-\x20]*+>"""
STRING = "|".join(
    [rf"{q * 3}(?:{q}{{0,2}}+(?:[^{q}\\]++|\\.))*+{q * 3}" for q in "'\""]
    + [rf"{q}(?:[^{q}\\\r\n]++|\\.)*+{q}" for q in "'\""]
)
# The full character classes take 30 ms to compile, which most commands can do without.
_ASCII_TOKEN = _token_pattern("A-Za-z", "0-9")


class Lexer:
    """`kind` and `token` describe the next token: a keyword in upper case, anything else as it is written."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_CHARACTERS:
            raise LimitError(f"the text has over {MAX_CHARACTERS:,} characters: load large data from a file instead")
        self.text = text
        self._match = (_ASCII_TOKEN if text.isascii() else _token_pattern(_LETTER, _MARKS)).match
        self.nesting = 0
        self.parts = 0.0
        self.joined = 0
        self.seek(0)

    def seek(self, offset: int) -> None:
        """Take the text before `offset` as read."""
        found = self._match(self.text, offset)
        assert found and found.lastgroup  # the last alternatives match anything
        self.kind = found.lastgroup
        self.end = offset
        self.start, self._after = found.span(self.kind)
        token = found[self.kind]
        self.token = token.upper() if self.kind == "word" else token

    def take(self) -> str:
        token = self.token
        self.seek(self._after)
        return token

    def accept(self, *tokens: str) -> str:
        """Take the next token if it is one of these; else give ""."""
        return self.take() if self.token in tokens else ""

    def expect(self, *tokens: str) -> str:
        return self.accept(*tokens) or self.fail(" or ".join(f"'{token}'" for token in tokens))

    def fail(self, expected: str) -> NoReturn:
        found = "the end of the text" if self.kind == "end" else repr(self.text[self.start : self._after][:40])
        if self.token in ('"', "'"):
            found = "a string that is never closed"
        raise self.error(f"expected {expected}, but found {found}", self.start)

    def error(self, message: str, offset: int) -> QueryError:
        return QueryError(message, *position(self.text, offset))

    def node(self, kind: str, start: int, children: Sequence[Node] = (), value: Any = None) -> Node:
        """A node for the text from `start` to the last token taken."""
        parts: list[str | Node] = []
        at = start
        for child in children:
            parts += (self.text[at : child.start], child)
            at = child.end
        parts.append(self.text[at : self.end])
        return Node(kind, parts, value, start, self.end)

    def count(self, parts: int = 1) -> None:
        self.parts += parts
        if self.parts > MAX_PARTS:
            self.refuse(f"over {MAX_PARTS:,} patterns and operators: write long lists with VALUES or IN")

    def join(self, patterns: int = 1) -> None:
        """Count triple patterns, except in data and templates."""
        self.joined += patterns if self.parts >= 0 else 0
        if self.joined > MAX_JOINED:
            self.refuse(f"over {MAX_JOINED} triple patterns and path steps to join: split it, or use + or * in a path")

    def check_values(self) -> None:
        """Refuse a literal or an IRI that Oxigraph would fail on."""
        if 4 * len(self.text) <= MAX_VALUE_BYTES and "GEOMETRYCOLLECTION" not in self.text.upper():
            return
        from sparqlink.measures.crs import TOO_DEEP, nests_too_deeply  # whose package brings NumPy, and a slower start

        for found in re.finditer(rf"{IRI}|\#[^\r\n]*+|\\.|{STRING}", self.text):
            self.start = found.start()
            if len(found[0].encode()) > MAX_VALUE_BYTES:
                self.refuse(f"a value of over {MAX_VALUE_BYTES // 10**6} MB: shorten it, or simplify the geometry")
            if nests_too_deeply(found[0]):
                self.refuse(TOO_DEEP)
        self.seek(0)

    @contextmanager
    def uncounted(self, flat: bool = True) -> Iterator[None]:
        """For data and templates, which Oxigraph keeps as flat lists of any length."""
        if flat:
            self.parts, before = -math.inf, self.parts
        yield
        if flat:
            self.parts = before

    @contextmanager
    def nested(self) -> Iterator[None]:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            self.refuse(f"brackets nested over {MAX_NESTING} deep: flatten it")
        yield
        self.nesting -= 1

    def refuse(self, reason: str) -> NoReturn:
        raise LimitError(f"line {position(self.text, self.start)[0]}: the query has {reason}")
