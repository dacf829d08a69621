"""Rewrite RDF/XML as the plain XML that Oxigraph's parser reads right.

That parser misreads entities and comments, takes a document that is cut short for a whole one, and slows down with
depth. expat knows XML, and refuses entities that expand without limit.
"""

from xml.parsers import expat
from xml.sax.saxutils import escape

from sparqlink.formats.notes import Notes
from sparqlink.prefixes import PREFIXES

_DEEPEST = 1_000
_BARE = {"ID", "about", "resource", "parseType", "type"}
"""The attributes that may lack their prefix (RDF 1.1 XML Syntax, section 6.1.4)."""
_IN_TEXT = {"\r": "&#13;"}
_IN_VALUES = _IN_TEXT | {'"': "&quot;", "\n": "&#10;", "\t": "&#9;"}


def plain_xml(content: bytes, notes: Notes) -> bytes:
    """Expand entities and leave out comments. Each element stays on its line, so that errors can name that."""
    parser, parts, line = expat.ParserCreate("utf-8"), list[str](), 1
    in_literal = [False]

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal line
        if len(in_literal) > _DEEPEST:
            raise notes.error(f"the XML is nested over {_DEEPEST:,} deep: flatten it", parser.CurrentLineNumber)
        if not (in_literal[-1] or _BARE.isdisjoint(attributes)):
            attributes = {f"bare:{key}" if key in _BARE else key: value for key, value in attributes.items()}
            attributes["xmlns:bare"] = PREFIXES["rdf"]
        kinds = (value for key, value in attributes.items() if key.endswith(":parseType"))
        gap = "\n" * (parser.CurrentLineNumber - line) * (not in_literal[-1])
        in_literal.append(in_literal[-1] or next(kinds, "Resource") not in ("Resource", "Collection", "Triple"))
        line += len(gap)
        values = "".join([f' {key}="{escape(value, _IN_VALUES)}"' for key, value in attributes.items()])
        parts.append(f"<{name}{gap}{values}>")

    def end(name: str) -> None:
        in_literal.pop()
        parts.append(f"</{name}>")

    def text(characters: str) -> None:
        nonlocal line
        line += characters.count("\n")
        parts.append(escape(characters, _IN_TEXT))

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, text
    parser.ExternalEntityRefHandler = lambda *_: 0  # which makes one an error, where it would be left out
    try:
        parser.Parse(content, True)
    except expat.ExpatError as error:
        raise notes.error(f"not valid XML: {expat.ErrorString(error.code)}", error.lineno) from None
    return "".join(parts).encode()
