"""The IRIs of graphs, rows and columns."""

import re
import unicodedata
from collections.abc import Collection
from itertools import chain, count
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


def row_iri(id: str, graph_or_base: str, *, as_iris: bool = False) -> str:
    """Give the IRI of the table row with this id: the id itself if it is an IRI, else one below the graph or base.

    An id such as rec:1 is an IRI by its form, though hardly by intent. It counts as one only with `as_iris`.
    """
    id = id.strip()
    if not _UNRESERVED.fullmatch(id):
        if (as_iris or not is_prefixed_id(id)) and (iri := as_iri(id)):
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
    """Name a table's columns. One without a header is named by its place, and a name that repeats gets a number."""
    own = [column_name(header) or f"column_{number}" for number, header in enumerate(headers, 1)]
    names, taken = dict[str, None](), set(own)
    for name in own:
        taken.add(name := free_name(name, taken) if name in names else name)
        names[name] = None
    return list(names)


def free_name(name: str, taken: Collection[str]) -> str:
    """Put a number after a name if it is taken."""
    return next(each for each in chain([name], (f"{name}_{number}" for number in count(2))) if each not in taken)


def _is_mark(sign: str) -> bool:
    return unicodedata.category(sign) in ("Mn", "Mc") and "VARIATION SELECTOR" not in unicodedata.name(sign, "")


def _unbracketed(text: str) -> str:
    return text[1:-1] if text.startswith("<") and text.endswith(">") else text
