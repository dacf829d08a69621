"""How terms are spelled in a column: as in SPARQL's TSV results, which is also valid in a query and in Turtle."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyoxigraph as ox

from sparqlink.measures import Literals
from sparqlink.prefixes import PREFIXES, XSD

_STRING, _TAGGED = XSD + "string", PREFIXES["rdf"] + "langString"
_BOOLEAN, _INTEGER, _DECIMAL, _DOUBLE = (XSD + name for name in ("boolean", "integer", "decimal", "double"))
_ESCAPE = re.compile(r"\\(.)")
_ESCAPED = {"t": "\t", "n": "\n", "r": "\r"}
_NEEDS_ESCAPE = re.compile(r'["\\\t\n\r]')
ESCAPES = {"\\": "\\\\", '"': '\\"', "\t": "\\t", "\n": "\\n", "\r": "\\r"}
_ESCAPES = str.maketrans(ESCAPES)
_BLANK = "urn:sparqlink-internal:blank:"


def literals(lines: str) -> Literals:
    """The lexical form and datatype of the term on each line. Both are None for what is no literal."""
    # Most columns of names hold nothing but plain strings, the only terms that end with a quote.
    if lines[:1] == lines[-2:-1] == '"' and len(plain := lines[1:-2].split('"\n"')) == lines.count("\n"):
        texts = [_unescape(text) if "\\" in text else text for text in plain] if "\\" in lines else plain
        return Literals(texts, [_STRING] * len(texts))
    lexical: list[str | None] = []
    datatype: list[str | None] = []
    for term in lines.split("\n")[:-1]:
        if term[:1] == '"':
            text, _, suffix = term[1:].rpartition('"')
            lexical.append(_unescape(text) if "\\" in text else text)
            datatype.append(_STRING if not suffix else _TAGGED if suffix[0] == "@" else suffix[3:-1])
        elif term[:1] in "<_":
            lexical.append(None)
            datatype.append(None)
        else:
            lexical.append(term)
            datatype.append(_datatype_of_bare(term))
    return Literals(lexical, datatype)


def iris(lines: str) -> Literals:
    """Give the IRI on each line in place of a lexical form, and None for any other term."""
    found = [term[1:-1] if term[:1] == "<" != term[1:2] else None for term in lines.split("\n")[:-1]]
    return Literals(found, [None] * len(found))


def as_lines(terms: list[str]) -> str:
    return "\n".join([*terms, ""])


def spell_string(text: str) -> str:
    return f'"{text.translate(_ESCAPES) if _NEEDS_ESCAPE.search(text) else text}"'


def spell_number(value: float, integer: bool = False) -> str:
    """A number as Oxigraph writes it: the shortest digits that give it back, and never an exponent. NaN is unbound."""
    if value != value:
        return ""
    if integer:
        return str(int(value))
    digits = repr(value)
    if "e" in digits:
        digits = np.format_float_positional(value, trim="-")
    return f'"{digits.removesuffix(".0").replace("inf", "INF")}"^^<{_DOUBLE}>'


def spell_term(term: Any) -> str:
    """Spell one of pyoxigraph's terms."""
    if isinstance(term, ox.NamedNode | ox.BlankNode):
        return str(term)
    return str(as_stored([f"<<( {term} )>>" if isinstance(term, ox.Triple) else str(term)])[0])


def as_stored(terms: Sequence[str | None]) -> list[str | None]:
    """Have Oxigraph spell literals and triple terms as it gives them back: "007"^^xsd:int becomes 7."""
    given = (_relabelled(term, r" _:(\S+)", rf" <{_BLANK}\1>") for term in terms if term)  # VALUES takes no blank node
    rows: Any = ox.Store().query(f"SELECT * {{ VALUES ?term {{ {' '.join(given)} }} }}")
    lines = iter(rows.serialize(format=ox.QueryResultsFormat.TSV).decode().split("\n")[1:])
    return [term and _relabelled(next(lines), rf"<{_BLANK}([^>]+)>", r"_:\1") for term in terms]


def _relabelled(term: str, pattern: str, replacement: str) -> str:
    if not term.startswith("<<"):
        return term
    nodes, quote, literal = term.partition('"')  # only the last term within can be a literal
    return re.sub(pattern, replacement, nodes) + quote + literal


def _unescape(text: str) -> str:
    return _ESCAPE.sub(lambda found: _ESCAPED.get(found[1], found[1]), text)


def _datatype_of_bare(term: str) -> str:
    if term[0] in "tf":
        return _BOOLEAN
    return _DOUBLE if "e" in term or "E" in term else _DECIMAL if "." in term else _INTEGER
