"""What a reader can be told."""

import codecs
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, Self

from sparqlink.errors import SparqlinkError, suggest
from sparqlink.formats.names import named_node

TYPES = ("text", "number", "date", "boolean", "iri", "geometry")


@dataclass(frozen=True)
class ReadOptions:
    """The keyword arguments of `load`, the keys of a job's `[[input]]` and, with dashes, the flags."""

    format: str | None = None
    encoding: str | None = None
    base: str | None = None
    skip_bad_lines: bool = False
    id: str | Literal[False] | None = None
    id_values: bool | None = None
    types: Mapping[str, str] = field(default_factory=dict)
    delimiter: str | None = None
    quotes: bool | None = None
    decimal: str | None = None
    date_format: str | None = None
    header_line: int | None = None
    totals: bool | None = None
    sheet: str | None = None
    split: Mapping[str, str] = field(default_factory=dict)
    contexts: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def from_keywords(cls, options: Mapping[str, Any]) -> Self:
        """Like the constructor, but None means the default, and an unknown name is a SparqlinkError."""
        known = [option.name for option in fields(cls)]
        for name in options:
            if name not in known:
                raise SparqlinkError(f"there is no reading option {name!r}: {suggest(name, known)}")
        return cls(**{name: value for name, value in options.items() if value is not None})

    def __post_init__(self) -> None:
        for name in ("format", "encoding", "base", "delimiter", "decimal", "date_format", "sheet"):
            self._require(name, isinstance(getattr(self, name), str | None), "a string")
        self._require("id", self.id is False or isinstance(self.id, str | None), "a column's name, or false for none")
        self._require("split", _maps_strings(self.split), 'a table of columns and separators, such as { tags = ";" }')
        self._require("contexts", _maps_strings(self.contexts, os.PathLike), "a table of addresses and their files")
        self._require("skip_bad_lines", isinstance(self.skip_bad_lines, bool), "true or false")
        for name in ("quotes", "totals", "id_values"):
            self._require(name, isinstance(getattr(self, name), bool | None), "true or false")
        self._require("decimal", self.decimal in (None, ".", ","), '"." or ","')
        self._require("delimiter", self.separator is None or len(self.separator) == 1, 'one character, or "tab"')
        self._require("delimiter", self.separator not in ('"', "\n", "\r"), "neither a quote nor a line end")
        self._require("date_format", "%" in (self.date_format or "%"), 'a strptime pattern such as "%d/%m/%Y"')
        self._require("encoding", _is_text_encoding(self.encoding or "utf-8"), 'a name such as "cp1252" or "shift_jis"')
        line = self.header_line
        self._require("header_line", line is None or (type(line) is int and line >= 0), "a line number, or 0 for none")
        self._require("types", isinstance(self.types, Mapping), 'a table such as { zip = "text" }')
        for column, kind in self.types.items():
            if not isinstance(column, str) or kind not in TYPES:
                raise SparqlinkError(f"the option types must give {column!r} one of {', '.join(TYPES)}, not {kind!r}")
        if self.base is not None:
            named_node(self.base, "the option base")

    @property
    def separator(self) -> str | None:
        """The character that `delimiter` stands for."""
        return "\t" if self.delimiter in ("tab", r"\t") else self.delimiter

    def _require(self, name: str, holds: bool, expected: str) -> None:
        if not holds:
            raise SparqlinkError(f"the option {name} must be {expected}, not {getattr(self, name)!r}")


def _maps_strings(table: object, other_values: type = str) -> bool:
    return isinstance(table, Mapping) and all(
        isinstance(key, str) and isinstance(value, (str, other_values)) and value for key, value in table.items()
    )


def _is_text_encoding(name: str) -> bool:
    try:
        "".encode(codecs.lookup(name).name)
    except (LookupError, ValueError):
        return False
    return True
