"""What a reader can be told, and what it tells in return."""

import codecs
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

from sparqlink.errors import SparqlinkError, SparqlinkWarning
from sparqlink.formats.names import named_node

TYPES = ("text", "number", "date", "boolean", "iri")


@dataclass(frozen=True)
class ReadOptions:
    """The keyword arguments of `load`, the keys of a job's `[[input]]` and, with dashes, the flags."""

    format: str | None = None
    encoding: str | None = None
    base: str | None = None
    skip_bad_lines: bool = False
    id: str | None = None
    types: Mapping[str, str] = field(default_factory=dict)
    delimiter: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    header_line: int | None = None
    sheet: str | None = None

    @classmethod
    def from_keywords(cls, options: Mapping[str, Any]) -> Self:
        """Like the constructor, but None means the default, and an unknown name is a SparqlinkError."""
        known = [option.name for option in fields(cls)]
        for name in options:
            if name not in known:
                raise SparqlinkError(f"there is no reading option {name!r}: {suggest(name, known)}")
        return cls(**{name: value for name, value in options.items() if value is not None})

    def __post_init__(self) -> None:
        for name in ("format", "encoding", "base", "id", "delimiter", "decimal", "date_format", "sheet"):
            self._require(name, isinstance(getattr(self, name), str | None), "a string")
        self._require("skip_bad_lines", isinstance(self.skip_bad_lines, bool), "true or false")
        self._require("decimal", self.decimal in (None, ".", ","), '"." or ","')
        self._require("delimiter", self.separator is None or len(self.separator) == 1, 'one character, or "tab"')
        self._require("delimiter", self.separator not in ('"', "\n", "\r"), "neither a quote nor a line end")
        self._require("date_format", "%" in (self.date_format or "%"), 'a strptime pattern such as "%d/%m/%Y"')
        self._require("encoding", _is_text_encoding(self.encoding or "utf-8"), 'a name such as "cp1252" or "shift_jis"')
        line = self.header_line
        self._require("header_line", line is None or (type(line) is int and line >= 0), "a line number, or 0 for none")
        typed = isinstance(self.types, Mapping) and all(kind in TYPES for kind in self.types.values())
        self._require("types", typed, f"a table from column names to one of {', '.join(TYPES)}")
        if self.base is not None:
            named_node(self.base, "the option base")

    @property
    def separator(self) -> str | None:
        """The character that `delimiter` stands for."""
        return "\t" if self.delimiter in ("tab", r"\t") else self.delimiter

    def _require(self, name: str, holds: bool, expected: str) -> None:
        if not holds:
            raise SparqlinkError(f"the option {name} must be {expected}, not {getattr(self, name)!r}")


@dataclass(frozen=True)
class LoadReport:
    """What was read. `triples` counts a triple as often as the source states it."""

    source: str
    format: str
    triples: int
    skipped: int = 0
    """Bad lines, and rows without an id, that were left out."""
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.source}: {counted(self.triples, 'triple')} ({self.format})"


@dataclass
class Notes:
    """What a reader has to say about one source."""

    source: str
    messages: list[str] = field(default_factory=list)
    skipped: int = 0
    quiet: bool = False

    def add(self, message: str) -> None:
        self.messages.append(f"{self.source}: {message}")

    def warn(self, message: str) -> None:
        """For what would mislead if nobody saw it."""
        self.add(message)
        if not self.quiet:
            warnings.warn(self.messages[-1], SparqlinkWarning, stacklevel=2)

    def error(self, message: str, line: int | None = None) -> SparqlinkError:
        return SparqlinkError(f"{self.source}{'' if line is None else f', line {line}'}: {message}")

    def report(self, format: str, triples: int) -> LoadReport:
        return LoadReport(self.source, format, triples, self.skipped, tuple(self.messages))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggest(word: str, known: Collection[str]) -> str:
    from difflib import get_close_matches

    close = get_close_matches(word, known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"


def _is_text_encoding(name: str) -> bool:
    try:
        "".encode(codecs.lookup(name).name)
    except (LookupError, ValueError):
        return False
    return True
