"""The IRIs of graphs, rows and columns."""

import re
import unicodedata
from urllib.parse import quote

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError
from sparqlink.prefixes import LINK

_UNRESERVED = re.compile(r"[A-Za-z0-9_.~-]+")


def named_node(iri: str | ox.NamedNode, role: str = "a graph's name") -> ox.NamedNode:
    if isinstance(iri, ox.NamedNode):
        return iri
    try:
        return ox.NamedNode(_unbracketed(iri))
    except (ValueError, TypeError, AttributeError):
        raise SparqlinkError(f"{role} must be an absolute IRI such as urn:example:a, not {iri!r}") from None


def as_iri(text: str) -> str | None:
    """The IRI that a cell spells, with or without angle brackets."""
    if ":" not in text:
        return None
    try:
        return ox.NamedNode(_unbracketed(text)).value
    except ValueError:
        return None


def row_iri(id: str, graph_or_base: str) -> str:
    """The IRI of the table row with this id: the id itself if it is an IRI, else one below the graph or base."""
    id = id.strip()
    if not _UNRESERVED.fullmatch(id):
        if iri := as_iri(id):
            return iri
        id = quote(unicodedata.normalize("NFC", id), safe="")
    return f"{graph_or_base}{id}" if graph_or_base.endswith(("/", "#")) else f"{graph_or_base}/{id}"


def default_base(stem: str) -> str:
    """Where the rows of a table go that is loaded into no named graph."""
    return f"{LINK}row:{quote(stem, safe='', errors='replace')}"


def column_name(header: str) -> str:
    """What follows `col:` in the predicate of a column."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFC", header.strip().lower()))


def _unbracketed(text: str) -> str:
    return text[1:-1] if text.startswith("<") and text.endswith(">") else text
