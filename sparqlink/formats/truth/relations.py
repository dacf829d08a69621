"""Which statements of RDF, SSSOM or an Alignment are links, and which deny one."""

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from sparqlink.errors import counted
from sparqlink.formats.notes import Notes
from sparqlink.formats.truth.pairs import Judged, Link
from sparqlink.prefixes import PREFIXES

_NAMES = {
    "=": "owl:sameAs owl:equivalentClass owl:equivalentProperty skos:exactMatch schema:sameAs http://schema.org/sameAs "
    "https://schema.org/sameAs Equivalence EquivRelation ≡",
    "~": "skos:closeMatch",
    "<": "skos:broadMatch skos:broader rdfs:subClassOf rdfs:subPropertyOf SubsumedBy IsSubsumedBy SubsumedRelation",
    ">": "skos:narrowMatch skos:narrower Subsumes SubsumeRelation",
    "%": "owl:differentFrom owl:disjointWith owl:propertyDisjointWith Incompatible Disjoint IncompatRelation",
    "related": "skos:relatedMatch skos:related",
    "InstanceOf": "rdf:type",
    "HasInstance": "HasInstanceRelation",
    "?": "Unknown",
}
"""The predicates and the words of the Alignment API that stand for each relation."""


def _expanded(name: str) -> str:
    prefix, _, local = name.partition(":")
    return PREFIXES[prefix] + local if prefix in PREFIXES else name


_RELATIONS = {_expanded(name): relation for relation, names in _NAMES.items() for name in names.split()}
IDENTITY = {name for name, relation in _RELATIONS.items() if relation in ("=", "~") and ":" in name}


class Statement(NamedTuple):
    link: Link
    predicate: str
    negated: bool = False


def relation_of(predicate: str) -> str:
    """Give the sign of a predicate's relation, such as = or <. An unknown predicate is a relation of its own."""
    name = _expanded(predicate.removeprefix("fr.inrialpes.exmo.align.impl.rel."))
    return _RELATIONS.get(name, name)


def judge(statements: Iterable[Statement], predicates: Collection[str], notes: Notes) -> Iterator[Judged]:
    """Give the verdict of each statement on a link with one of the `predicates`.

    The links are the statements of the same relation, or else of identity, or else of a relation that is not known
    to differ from it. A pair that is said to be broader, narrower, related or disjoint instead is a non-link.
    """
    found = [(link, relation_of(predicate), negated) for link, predicate, negated in statements]
    stated = {relation for _, relation, negated in found if not negated}
    wanted = set(map(relation_of, predicates)) & stated
    if not wanted or "~" in wanted:
        wanted |= {"="}
    if wanted.isdisjoint(stated):
        wanted |= {"~"} | (stated - _NAMES.keys())
    links = {link for link, relation, negated in found if relation in wanted and not negated}
    left_out = []
    for link, relation, negated in found:
        if relation in wanted:
            yield link, not negated
        elif negated or link in links or relation == "InstanceOf":
            continue
        elif relation in _NAMES and relation != "~":
            yield link, None if relation == "?" else False
        else:
            left_out.append(relation)
    if left_out:
        example = f"{PREFIXES['skos']}closeMatch" if left_out[0] == "~" else left_out[0]
        notes.warn(f"left out {counted(len(left_out), 'statement')} of another relation, such as <{example}>")
