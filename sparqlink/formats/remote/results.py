"""SPARQL results in JSON and XML, read as the server spelt them.

Oxigraph's readers stop at the first term that is not valid RDF, and at blank node labels such as Virtuoso's. A fetch
has to count such rows and name their terms, so the document is read here and its terms are checked afterwards.
"""

import json
import re
from collections.abc import Iterable
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ParseError

from defusedxml.ElementTree import fromstring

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


class Cell(NamedTuple):
    """One term of an answer, not yet known to be valid."""

    kind: str
    """uri, bnode, literal or triple."""
    value: str
    datatype: str = ""
    language: str = ""
    direction: str = ""
    parts: tuple["Cell", ...] = ()


Row = tuple[Cell | None, ...]


class CutShortError(Exception):
    """The document is not whole, so that asking again may help."""


def read_results(body: bytes, variables: list[str] | None) -> list[Row]:
    """The rows, with a cell or None for each variable, by default those that the document lists.

    A whole document of another kind is a ValueError.
    """
    body = body.removeprefix(b"\xef\xbb\xbf").strip()
    try:
        names, rows = _xml(body) if body.startswith(b"<") else _json(body)
        variables = variables or names
        found = [tuple([row.get(name) for name in variables]) for row in rows]
        if found and set(variables).isdisjoint(names):
            raise ValueError(f"it has no ?{variables[0]}")
    except (json.JSONDecodeError, ParseError) as error:
        raise CutShortError(str(error)) from None
    except (LookupError, TypeError, AttributeError, RecursionError):
        raise ValueError("it does not hold rows of terms") from None
    return found


def _json(body: bytes) -> tuple[list[str], Iterable[dict[str, Cell]]]:
    text = body.decode(errors="surrogateescape")
    if "\\U" in text:  # Turtle's escape, which older Virtuosos write in JSON too
        text = _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)) if escape[1] else escape[0], text)
    document = json.loads(text, strict=False, parse_int=str, parse_float=str, parse_constant=str)
    bindings = document["results"]["bindings"]
    if not isinstance(bindings, list):
        raise TypeError
    return document["head"]["vars"], (
        {name: _json_cell(term) for name, term in row.items() if term} for row in bindings
    )


def _json_cell(term: dict[str, Any], depth: int = 0) -> Cell:
    kind = term["type"]
    if kind == "triple" and depth < _DEEPEST:
        return Cell(kind, "", parts=tuple(_json_cell(term["value"][part], depth + 1) for part in _PARTS))
    fields = term["value"], term.get("datatype") or "", term.get("xml:lang") or "", term.get("its:dir") or ""
    "".join((kind, *fields))  # a TypeError unless all are strings
    return Cell("literal" if kind == "typed-literal" else kind, *fields)


def _xml(body: bytes) -> tuple[list[str], Iterable[dict[str, Cell]]]:
    root = fromstring(_REFERENCE.sub(_stand_in, _WITH_RETURN.sub(lambda text: text[0].replace(b"\r", b"&#13;"), body)))
    names = [variable.get("name") for variable in root.find(f"{_RESULTS}head")]
    results = root.find(f"{_RESULTS}results")
    return names, ({binding.get("name"): _xml_cell(binding[0]) for binding in row if len(binding)} for row in results)


def _stand_in(reference: re.Match[bytes]) -> bytes:
    return b"&#%d;" % (_STAND_IN + (int(reference[1], 16) if reference[1] else int(reference[2])))


def _xml_cell(term: Element, depth: int = 0) -> Cell:
    kind, text = term.tag.removeprefix(_RESULTS), (term.text or "").translate(_CONTROLS)
    if kind == "triple" and depth < _DEEPEST:
        parts = (term.findall(f"{_RESULTS}{part}/*")[0] for part in _PARTS)
        return Cell(kind, "", parts=tuple(_xml_cell(part, depth + 1) for part in parts))
    attributes = (term.get(name, "") for name in ("datatype", _LANGUAGE, _DIRECTION))
    return Cell(kind, text if kind == "literal" else text.strip(), *attributes)  # type: ignore[arg-type]
