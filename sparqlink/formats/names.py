"""The IRIs of graphs, rows and columns."""

import re
import unicodedata
from urllib.parse import quote

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError
from sparqlink.prefixes import LINK

_UNRESERVED = re.compile(r"[A-Za-z0-9_.~-]+")
_USUAL_IRI = re.compile(r"(?i)<|[a-z][\w+.-]*:/|(?:urn|mailto|tag|tel|doi|did|info|geo):")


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


def is_prefixed_id(id: str) -> bool:
    """Whether an id is like rec:1, with a colon but neither angle brackets nor the start of a usual IRI."""
    return ":" in id and not _USUAL_IRI.match(id)


def row_iri(id: str, graph_or_base: str, *, as_text: bool = False) -> str:
    """The IRI of the table row with this id: the id itself if it is an IRI, else one below the graph or base.

    `as_text` is for a column of ids that is declared text, where rec:1 is no IRI.
    """
    id = id.strip()
    if not _UNRESERVED.fullmatch(id):
        if not (as_text and is_prefixed_id(id)) and (iri := as_iri(id)):
            return iri
        id = quote(unicodedata.normalize("NFC", id), safe="")
    return f"{graph_or_base}{id}" if graph_or_base.endswith(("/", "#")) else f"{graph_or_base}/{id}"


def default_base(stem: str) -> str:
    """Where the rows of a table go that is loaded into no named graph."""
    return f"{LINK}row:{quote(stem, safe='', errors='replace')}"


def column_name(header: str) -> str:
    """What follows `col:` in the predicate of a column: letters with their marks, digits, and `_` for all else."""
    text = unicodedata.normalize("NFC", header.strip().lower())
    kept, in_letter = [], False
    for sign in text:
        in_letter = sign.isalpha() or (in_letter and _is_mark(sign))
        kept.append(sign if in_letter or sign.isalnum() else "_")
    return re.sub("_+", "_", "".join(kept))


def column_names(headers: list[str]) -> list[str]:
    """Those of a table's columns. One without a header is named by its place."""
    return [column_name(header) or f"column_{number}" for number, header in enumerate(headers, 1)]


def former_column_name(name: str) -> str:
    """How release 0.1.0 spelt the name of a column, or a header: it wrote `_` for marks too."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFC", name.strip().lower()))


def _is_mark(sign: str) -> bool:
    return unicodedata.category(sign) in ("Mn", "Mc") and "VARIATION SELECTOR" not in unicodedata.name(sign, "")


def _unbracketed(text: str) -> str:
    return text[1:-1] if text.startswith("<") and text.endswith(">") else text
