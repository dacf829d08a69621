"""Write triples in an RDF format, or say why the format cannot hold them.

Oxigraph writes all formats but RDF/XML, for which it gives malformed XML without a word if a predicate or a class
ends in no XML name, a blank node's label begins with a digit, or a text holds a control character.
"""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import groupby, islice
from typing import Any
from xml.parsers import expat

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError
from sparqlink.prefixes import PREFIXES, XSD

_RDF = PREFIXES["rdf"]
_RESERVED = re.compile("RDF|Description|ID|about(Each(Prefix)?)?|parseType|resource|nodeID|datatype|li|bagID")
_FORBIDDEN = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\r": "&#13;"})
_VERSION = 'rdf:version="1.2"'
_ITS = 'xmlns:its="http://www.w3.org/2005/11/its" its:version="2.0"'
_MEND = "choose another format, such as Turtle"


class UnwritableError(SparqlinkError):
    """The format has no way to write a triple."""


def write_triples(triples: Iterable[Any], output: Any, format: ox.RdfFormat) -> None:
    """To a binary file, which after an error holds a part."""
    if format != ox.RdfFormat.RDF_XML:
        if isinstance(triples, ox.QueryTriples):
            triples.serialize(output, format)
        else:
            ox.serialize(triples, output, format)
        return
    lines = _document(triples)
    while chunk := "".join(islice(lines, 2000)):
        output.write(chunk.encode())


def _document(triples: Iterable[Any]) -> Iterator[str]:
    yield f'<?xml version="1.0" encoding="UTF-8"?>\n<rdf:RDF xmlns:rdf="{_RDF}">\n'
    for subject, statements in groupby(triples, key=lambda triple: triple.subject):
        yield f"  <rdf:Description {_node(subject, 'about')}>\n"
        yield from (f"    {_property(triple)}\n" for triple in statements)
        yield "  </rdf:Description>\n"
    yield "</rdf:RDF>\n"


def _node(node: ox.NamedNode | ox.BlankNode, attribute: str) -> str:
    if isinstance(node, ox.NamedNode):
        return f'rdf:{attribute}="{node.value.translate(_ESCAPES)}"'
    plain = node.value.isascii() and node.value.isalnum()
    label = f"b{node.value}" if plain else f"x{node.value.encode().hex()}"
    return f'rdf:nodeID="{label}"'


def _property(triple: Any) -> str:
    (name, declaration), value = element_name(triple.predicate.value), triple.object
    if isinstance(value, ox.Triple):
        inner = f"<rdf:Description {_node(value.subject, 'about')}>{_property(value)}</rdf:Description>"  # type: ignore[arg-type]
        return f'<{name}{declaration} {_VERSION} rdf:parseType="Triple">{inner}</{name}>'
    if not isinstance(value, ox.Literal):
        return f"<{name}{declaration} {_node(value, 'resource')}/>"
    if found := _FORBIDDEN.search(value.value):
        where = f"the {triple.predicate} of {triple.subject}"
        raise UnwritableError(f"RDF/XML cannot hold the character U+{ord(found[0]):04X} in {where}: {_MEND}")
    if value.language:
        declaration += f' xml:lang="{value.language}"'
        declaration += f' {_VERSION} {_ITS} its:dir="{value.direction}"' if value.direction else ""
    elif value.datatype.value != f"{XSD}string":
        declaration += f" {_node(value.datatype, 'datatype')}"
    return f"<{name}{declaration}>{value.value.translate(_ESCAPES)}</{name}>"


@lru_cache(maxsize=4096)
def element_name(predicate: str) -> tuple[str, str]:
    """The XML name of a predicate, from the longest ending that is one, and the attribute with its namespace."""
    for cut in range(max(map(predicate.rfind, "/#:")) + 1, len(predicate)):
        namespace, name = predicate[:cut], predicate[cut:]
        declaration = f' xmlns="{namespace.translate(_ESCAPES)}"'
        if namespace == _RDF:
            if _RESERVED.fullmatch(name):
                break
            name, declaration = f"rdf:{name}", ""
        try:
            expat.ParserCreate(namespace_separator=" ").Parse(f'<{name}{declaration} xmlns:rdf="{_RDF}"/>', True)
        except expat.ExpatError:
            continue
        return name, declaration
    cause = "it must end in an XML name, which begins with a letter and is not one of RDF/XML's own"
    raise UnwritableError(f"RDF/XML cannot hold the predicate <{predicate}>: {cause}; rename it, or {_MEND}")
