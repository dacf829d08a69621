"""SPARQL results in JSON and XML, as rows of RDF terms.

Oxigraph's readers stop at the first term that is not valid RDF, and at blank node labels such as Virtuoso's. A fetch
has to count such rows and name their terms, so the document is read here.
"""

import json
import re
from collections.abc import Iterable
from typing import Any, NamedTuple
from uuid import uuid4
from xml.etree.ElementTree import Element, ParseError

import pyoxigraph as ox
from defusedxml.ElementTree import fromstring

from sparqlink.errors import escaped
from sparqlink.formats.repairs import NEED_A_TAG

_LASTING_LABEL = "nodeID://"
"""How Virtuoso's labels begin. They name the same blank node in every answer; others hold for one answer only."""
_DEEPEST = 100
_RESULTS = "{http://www.w3.org/2005/sparql-results#}"
_LANGUAGE, _DIRECTION = "{http://www.w3.org/XML/1998/namespace}lang", "{http://www.w3.org/2005/11/its}dir"
_PARTS = ("subject", "predicate", "object")
_ESCAPE = re.compile(r"\\(?:U(000[0-9A-Fa-f]{5}|0010[0-9A-Fa-f]{4})|.)")
_REFERENCE = re.compile(rb"&#(?:x0*(1?[0-9a-fA-F])|0*([12]?[0-9]|3[01]));")
_WITH_RETURN = re.compile(rb">[^<>\r]*+\r[^<>]*+</literal>")
"""Some servers leave a literal's carriage returns unescaped, and XML would read them as line feeds."""
_STAND_IN = 0x10FF00
"""Private characters from here on carry control characters through the XML parser, which forbids them."""
_CONTROLS = {_STAND_IN + code: code for code in range(32)}


class Invalid(NamedTuple):
    """This stands in the place of a term that RDF does not allow."""

    shown: str
    reason: str


Row = tuple[Any, ...]
"""A term, an `Invalid` or None for each of a query's variables."""


class CutShortError(Exception):
    """The document is not whole, so that asking again may help."""


def read_results(body: bytes, variables: list[str] | None, terms: "TermReader") -> list[Row]:
    """Give the rows for some variables, by default those that the document lists.

    A whole document of another kind is a ValueError.
    """
    body = body.removeprefix(b"\xef\xbb\xbf").strip()
    try:
        names, rows = (_xml if body.startswith(b"<") else _json)(body, terms._replace(answer=uuid4().hex))
        variables = variables or names
        found = [tuple([row.get(name) for name in variables]) for row in rows]
        if found and set(variables).isdisjoint(names):
            raise ValueError(f"it has no ?{variables[0]}")
    except (json.JSONDecodeError, ParseError) as error:
        raise CutShortError(str(error)) from None
    except (LookupError, TypeError, AttributeError, RecursionError):
        raise ValueError("it does not hold rows of terms") from None
    return found


class TermReader(NamedTuple):
    """Makes the terms of one fetch."""

    untagged: set[str]
    """The texts that came as rdf:langString without a language, as DBpedia sends them, and became plain ones."""
    fetch: str
    answer: str = ""
    """These two begin the labels of the blank nodes that last, and of the others."""

    def from_json(self, term: dict[str, Any], depth: int = 0) -> Any:
        if (kind := term["type"]) == "triple" and depth < _DEEPEST:
            return _triple([self.from_json(term["value"][part], depth + 1) for part in _PARTS])
        fields = term["value"], *(term.get(key) or "" for key in ("datatype", "xml:lang", "its:dir"))
        "".join((kind, *fields))  # a TypeError unless all are strings
        return self._term("literal" if kind == "typed-literal" else kind, *fields)

    def from_xml(self, term: Element, depth: int = 0) -> Any:
        kind, text = term.tag.removeprefix(_RESULTS), (term.text or "").translate(_CONTROLS)
        if kind == "triple" and depth < _DEEPEST:
            return _triple([self.from_xml(term.findall(f"{_RESULTS}{part}/*")[0], depth + 1) for part in _PARTS])
        attributes = (term.get(name, "") for name in ("datatype", _LANGUAGE, _DIRECTION))
        return self._term(kind, text if kind == "literal" else text.strip(), *attributes)

    def _term(self, kind: str, value: str, datatype: str, language: str, direction: str) -> Any:
        try:
            match kind:
                case "uri":
                    return ox.NamedNode(value)
                case "bnode":
                    return ox.BlankNode(
                        (self.fetch if value.startswith(_LASTING_LABEL) else self.answer) + value.encode().hex()
                    )
                case "literal" if language:
                    return ox.Literal(
                        value, language=language, direction=ox.BaseDirection(direction) if direction else None
                    )
                case "literal" if datatype in NEED_A_TAG:
                    self.untagged.add(value)
                    return ox.Literal(value)
                case "literal":
                    return ox.Literal(value, datatype=ox.NamedNode(datatype) if datatype else None)
            reason = "RDF has no such term"
        except (ValueError, TypeError) as error:
            reason = "it is not Unicode text" if re.search("[\ud800-\udfff]", value) else str(error)
        suffix = f"@{language}" if language else f"^^<{datatype}>" if datatype else ""
        shown = f'"{value[:60]}{"..." * (len(value) > 60)}"{suffix}' if kind == "literal" else f"<{value}>"
        return Invalid(escaped(shown[:300]), escaped(reason[:300]))


def _triple(parts: list[Any]) -> Any:
    try:
        return next((part for part in parts if isinstance(part, Invalid)), None) or ox.Triple(*parts)
    except TypeError:
        return Invalid(escaped(f"<<( {' '.join(map(str, parts))[:300]} )>>"), "RDF has no such triple")


def _json(body: bytes, terms: TermReader) -> tuple[list[str], Iterable[dict[str, Any]]]:
    text = body.decode(errors="surrogateescape")
    if "\\U" in text:  # Turtle's escape, which older Virtuosos write in JSON too
        text = _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)) if escape[1] else escape[0], text)
    document = json.loads(text, strict=False, parse_int=str, parse_float=str, parse_constant=str)
    if not isinstance(bindings := document["results"]["bindings"], list):
        raise TypeError
    rows = ({name: terms.from_json(term) for name, term in row.items() if term} for row in bindings)
    return document["head"]["vars"], rows


def _xml(body: bytes, terms: TermReader) -> tuple[list[str], Iterable[dict[str, Any]]]:
    root = fromstring(_REFERENCE.sub(_stand_in, _WITH_RETURN.sub(lambda text: text[0].replace(b"\r", b"&#13;"), body)))
    names, results = (
        [variable.get("name") for variable in root.find(f"{_RESULTS}head")],
        root.find(f"{_RESULTS}results"),
    )
    return names, ({each.get("name"): terms.from_xml(each[0]) for each in row if len(each)} for row in results)


def _stand_in(reference: re.Match[bytes]) -> bytes:
    return b"&#%d;" % (_STAND_IN + (int(reference[1], 16) if reference[1] else int(reference[2])))
