"""RDF that is not quite valid, as real dumps and endpoints have it: mend what is clear, and name what is not."""

import re
from functools import lru_cache
from typing import Any

import pyoxigraph as ox

from sparqlink.prefixes import PREFIXES

NEED_A_TAG = (f"{PREFIXES['rdf']}langString", f"{PREFIXES['rdf']}dirLangString")
_MARKED_TAG = "-notalanguagetag"
_TURTLE_TOKEN = re.compile(
    r"""(?:"{3}(?:[^"\\]++|\\.|"(?!""))*+"{3}|'{3}(?:[^'\\]++|\\.|'(?!''))*+'{3}"""
    r"""|"(?:[^"\\\n]++|\\.)*+"|'(?:[^'\\\n]++|\\.)*+')(?:@(?P<tag>[\w-]*+))?"""
    r"|<<|<(?P<iri>[^>\n]*+)>|#[^\n]*+|\\.",
    re.DOTALL,
)


def repaired(term: Any) -> Any:
    """The term itself, or a plain string for an rdf:langString without a tag, as DBpedia serves them."""
    if isinstance(term, ox.Literal):
        return ox.Literal(term.value) if not term.language and term.datatype.value in NEED_A_TAG else term
    if isinstance(term, ox.Triple) and (value := repaired(inner := term.object)) is not inner:
        return ox.Triple(term.subject, term.predicate, value)
    return term


def fault_of(term: Any) -> str | None:
    """What is wrong with a term that a lenient parser let through."""
    if isinstance(term, ox.NamedNode):
        return _iri_fault(term.value)
    if isinstance(term, ox.Literal):
        return _tag_fault(term.language) if term.language else _iri_fault(term.datatype.value)
    if isinstance(term, ox.Triple):
        return next(filter(None, map(fault_of, term)), None)
    return None


def lexable_turtle(text: str) -> str:
    """Turtle in which a tag such as en_GB, or an IRI with a backslash, is still invalid but does not stop a parser."""

    def respell(token: re.Match[str]) -> str:
        tag, iri = token["tag"], token["iri"]
        if tag is not None and not re.fullmatch("[a-zA-Z]+(?:--?[a-zA-Z0-9]+)*", tag):
            letters = "-".join(re.findall("[a-zA-Z]+", tag)) or "x"
            return f"{token[0][: -len(tag) or None]}{letters}{_MARKED_TAG}"
        if iri and "\\" in iri:
            return re.sub(r"\\(?!u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})", r"\\u005C", token[0])
        return token[0]

    return _TURTLE_TOKEN.sub(respell, text)


@lru_cache(1 << 12)
def _iri_fault(iri: str) -> str | None:
    try:
        ox.NamedNode(iri)
    except ValueError as error:
        return f"the IRI {iri[:200]!r}: {error}"
    return None


@lru_cache(1 << 10)
def _tag_fault(tag: str) -> str | None:
    if tag.endswith(_MARKED_TAG):
        return f"a language tag like {tag.removesuffix(_MARKED_TAG)!r}, with a character that no tag may have"
    try:
        ox.Literal("", language=tag)
    except ValueError as error:
        return f"the language tag {tag!r}: {error}"
    return None
