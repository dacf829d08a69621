"""Records: all that one graph says of one subject, as Python values."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import pyoxigraph as ox

from sparqlink.prefixes import PREFIXES, expanded
from sparqlink.storage.store import Store

LONG_AGO = datetime(1970, 1, 1, tzinfo=UTC)
"""It stands for a time that a record lacks."""


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(text)
    return number


def _time(text: str) -> datetime:
    moment = datetime.fromisoformat(text)
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


_IRIS = {"link:source", "link:target", "link:input", "void:linkPredicate", "prov:wasGeneratedBy"}
_IRIS |= {"link:entity", "dcterms:isReplacedBy", "prov:hadMember"}
_READERS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(["void:triples", "link:links", "link:review", "link:added", "link:removed"], int),
    **dict.fromkeys(["link:first", "link:last", "link:size"], int),
    **dict.fromkeys(["link:score", "link:accept", "link:margin"], _finite),
    **dict.fromkeys(["link:symmetric", "link:clusters", "link:incremental"], "true".__eq__),
    **dict.fromkeys(["prov:startedAtTime", "prov:endedAtTime", "dcterms:created", "link:earlierTime"], _time),
    **dict.fromkeys(["link:checksum", "link:contentHash"], lambda text: int(text, 16)),
}
"""How the literals of each property are read. Those of any other are text."""


def term(name: str) -> ox.NamedNode:
    """The IRI of a name with a predeclared prefix, such as link:score."""
    return ox.NamedNode(expanded(name))


def now() -> datetime:
    """The time to the millisecond, so that a time reads back from the store as it was written."""
    moment = datetime.now(UTC)
    return moment.replace(microsecond=moment.microsecond // 1000 * 1000)


class Record:
    """The values of each property of a subject. Anyone may write the store, so a value of a wrong kind is left out."""

    def __init__(self, store: Store, graph: str, subject: str) -> None:
        self.subject = subject
        self._quads = list(store.quads_for_pattern(ox.NamedNode(subject), None, None, ox.NamedNode(graph)))

    def __bool__(self) -> bool:
        return bool(self._quads)

    def all(self, name: str) -> list[Any]:
        predicate, values = term(name), []
        for value in (quad.object for quad in self._quads if quad.predicate == predicate):
            with suppress(ValueError, OverflowError):
                if name in _IRIS and isinstance(value, ox.NamedNode):
                    values.append(ox.NamedNode(value.value).value)
                elif name not in _IRIS and isinstance(value, ox.Literal):
                    values.append(_READERS.get(name, str)(value.value))
        return sorted(values)

    def get(self, name: str, default: Any = None) -> Any:
        return next(iter(self.all(name)), default)

    def lines(self, *names: str) -> list[bytes]:
        """As N-Triples: the named properties, or all."""
        predicates = set(map(term, names))
        return [f"{quad.triple} .".encode() for quad in self._quads if not names or quad.predicate in predicates]


def subjects(store: Store, graph: str, name: str, value: ox.NamedNode | ox.Literal | None) -> list[str]:
    """The IRIs that have this value, or any, for a property."""
    quads = store.quads_for_pattern(None, term(name), value, ox.NamedNode(graph))
    iris = set()
    for subject in (quad.subject for quad in quads if isinstance(quad.subject, ox.NamedNode)):
        with suppress(ValueError):  # a store that was loaded leniently can hold invalid IRIs
            iris.add(ox.NamedNode(subject.value).value)
    return sorted(iris)


def describe(subject: str, properties: dict[str, Any]) -> list[bytes]:
    """N-Triples lines. A list gives several values, and None gives none."""
    return [
        f"<{subject}> {term(name)} {_to_rdf(value)} .".encode()
        for name, values in properties.items()
        for value in (values if isinstance(values, list) else [values])
        if value is not None
    ]


def nodes(iris: Iterable[str]) -> list[ox.NamedNode]:
    return [ox.NamedNode(iri) for iri in iris]


def count(store: Store, graph: str, predicate: str | None = None) -> int:
    return store.count(graph, predicate and expanded(predicate))


def select(store: Store, text: str) -> ox.QuerySolutions:
    """The rows come from the store as it is now, so they may be read after its lock is let go."""
    solutions = store.query(text, prefixes=PREFIXES)
    assert isinstance(solutions, ox.QuerySolutions)
    return solutions


def _to_rdf(value: Any) -> ox.NamedNode | ox.Literal:
    if isinstance(value, datetime):
        return ox.Literal(value.isoformat(), datatype=term("xsd:dateTime"))
    if isinstance(value, str):
        return ox.Literal(value.encode(errors="replace").decode())  # a file's name may hold lone surrogates
    return value if isinstance(value, ox.NamedNode) else ox.Literal(value)
