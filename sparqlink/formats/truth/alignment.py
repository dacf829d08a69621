"""The Alignment format of the OAEI.

Its tools read and write it as plain XML, with attributes such as `cid` and `alignmentSource` that RDF/XML forbids.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import BinaryIO
from urllib.parse import urljoin
from xml.etree import ElementTree

from sparqlink.errors import counted
from sparqlink.formats.names import as_iri
from sparqlink.formats.notes import Notes
from sparqlink.formats.truth.relations import Statement

ALIGNMENT = "http://knowledgeweb.semanticweb.org/heterogeneity/alignment"
_XML_START = re.compile(rb"(?:\xef\xbb\xbf)?\s*<(?:\?xml|!|[\w:]+\s)")


def is_alignment(head: bytes) -> bool:
    return bool(_XML_START.match(head)) and ALIGNMENT.encode() in head


def read_alignment(file: BinaryIO, notes: Notes) -> Iterator[Statement]:
    try:
        root = ElementTree.parse(file).getroot()
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise notes.error(f"not valid XML: {error}") from None
    base = root.get("{http://www.w3.org/XML/1998/namespace}base", "")
    cells = ({_local_name(child.tag): _value(child, base) for child in element} for element in root.iter())
    return cell_statements(cells, notes)


def cell_statements(cells: Iterable[Mapping[str, str]], notes: Notes) -> Iterator[Statement]:
    """Give the statement of each cell, which is a mapping from `entity1`, `entity2` and `relation` to their values."""
    complex_cells = 0
    for cell in cells:
        if cell.get("entity1") and cell.get("entity2"):
            yield Statement((cell["entity1"], cell["entity2"]), cell.get("relation") or "=")
        elif "entity1" in cell:
            complex_cells += 1
    if complex_cells:
        notes.warn(f"left out {counted(complex_cells, 'cell')} without two named entities")


def _value(element: ElementTree.Element, base: str) -> str:
    """Give the IRI that an element or its one child names, as in EDOAL, or else its text."""
    for holder in (element, *element[:1]):
        for name, value in holder.attrib.items():
            if _local_name(name) in ("resource", "about"):
                return as_iri(value.strip()) or urljoin(base, value.strip())
    return (element.text or "").strip()


def _local_name(name: str) -> str:
    return name.rpartition("}")[2]
