"""Queries that are valid and silently lose values, because the data has other types or names than they expect.

SPARQL does not match the text "91427" with the number 91427, and its string functions drop numbers. A table's types
are guessed from its cells, so neither is obvious to whoever wrote the query. A few triples of each predicate tell.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, combinations, islice
from typing import Any, NamedTuple

import pyoxigraph as ox

from sparqlink.execution import NEVER_MATCH
from sparqlink.prefixes import COLUMN, XSD, spell_iri
from sparqlink.sparql.syntax.footprint import dataset_of
from sparqlink.sparql.syntax.scope import fact
from sparqlink.sparql.syntax.tree import Node, bare, is_equality
from sparqlink.storage.graphs import graph_term
from sparqlink.storage.store import Store

_SAMPLE = 30
_LONG_SAMPLE = 10_000
_MOST_CHECKS = 50
_ON_STRINGS = (
    *("GROUP_CONCAT", "CONCAT", "LCASE", "UCASE", "STRLEN", "SUBSTR", "REPLACE", "REGEX"),
    *("CONTAINS", "STRSTARTS", "STRENDS", "STRBEFORE", "STRAFTER", "ENCODE_FOR_URI"),
)
_NUMBERS = {"integer": "whole numbers", "decimal": "decimals", "double": "doubles", "float": "floats"}
_KINDS = _NUMBERS | {"string": "text", "date": "dates", "dateTime": "dates with times", "boolean": "booleans"}
_TAGGED = "text with a language tag"
_SCOPES = ("optional", "minus", "exists", "union", "query")

Scope = tuple[Node, ...]
"""The OPTIONALs, subqueries and the like around a pattern, from the outermost on."""


class PropertyValues(NamedTuple):
    """The values of a predicate in some graphs. None stands for any graph, and "" for the default one."""

    graphs: tuple[str | None, ...]
    predicate: str

    def __str__(self) -> str:
        name = spell_iri(self.predicate)
        return f"{name} in <{self.graphs[0]}>" if len(self.graphs) == 1 and self.graphs[0] else name


class Doubt(NamedTuple):
    """Something that a query expects of a property."""

    kind: str
    """One of "joined" or "equal" to `other`, a property or a constant; or a string function's name."""
    property: PropertyValues
    other: PropertyValues | str | None = None


@fact
def doubts_of(tree: Node) -> tuple[Doubt, ...]:
    """What is worth a look at the data, going by the text. Of an update, only the first operation is judged."""
    operation = tree.first("query", "operation")
    if operation is None or (where := operation.first("group")) is None:
        return ()
    sources: defaultdict[str, list[PropertyValues]] = defaultdict(list)
    scopes: defaultdict[str, list[tuple[PropertyValues, Scope]]] = defaultdict(list)
    doubts: list[Doubt] = []
    for source, value, scope in _objects(where, tuple(dataset_of(operation).default), ()):
        if value.kind == "var":
            sources[value.value].append(source)
            scopes[value.value].append((source, scope))
        elif constant := _kind_of_constant(value):
            doubts.append(Doubt("joined", source, constant))
    for each in scopes.values():
        doubts += [Doubt("joined", a, b) for (a, x), (b, y) in combinations(each, 2) if a != b and _are_joined(x, y)]
    for node in operation.walk(("service",)):
        only = [
            sources[n.value][0] if n.kind == "var" and len(set(sources[n.value])) == 1 else None
            for n in map(bare, node.children)
        ]
        if node.kind in ("builtin", "aggregate") and node.value in _ON_STRINGS:
            doubts += [Doubt(node.value, source) for source in (only if node.value == "CONCAT" else only[:1]) if source]
        elif is_equality(node) or node.kind == "in" or (node.kind, node.value) == ("compare", "!="):
            a, *others = (source or _kind_of_constant(bare(n)) for source, n in zip(only, node.children, strict=True))
            kind = "joined" if node.kind == "builtin" else "equal"
            for b in others[:1] if len(set(others)) == 1 else ():  # a list of several kinds provides for each
                doubts += [Doubt(kind, x, y) for x, y in ((a, b), (b, a)) if isinstance(x, PropertyValues) and y][:1]
    return tuple(dict.fromkeys(doubts))[:_MOST_CHECKS]


def diagnose(doubts: tuple[Doubt, ...], store: Store) -> list[str]:
    """A warning for each doubt that a short sample raises and a long one bears out."""
    suspected = [doubt for doubt in doubts if _warnings(doubt, store, _SAMPLE)]
    return [warning for doubt in suspected for warning in _warnings(doubt, store, _LONG_SAMPLE)]


def _warnings(doubt: Doubt, store: Store, size: int) -> list[str]:
    def sample(source: PropertyValues) -> dict[str, Any]:
        """One value of each kind. Tagged and plain text often mix, so a part of them says nothing."""
        values = [quad.object for quad in islice(_quads(store, source.graphs, source.predicate), size)]
        found = {_kind(value): value for value in reversed(values)}
        text = found.get("text", found.get(_TAGGED))
        return found | {"text": text, _TAGGED: text} if len(values) == _LONG_SAMPLE and text is not None else found

    kind, source, other = doubt
    if not (own := sample(source)):
        return []
    if other is None:
        drops = f"{kind} takes only text, and {source} holds {_shown(own)}, which it drops"
        mend = _mend("put STR() around the variable", source)
        return [] if own.keys() & {"text", _TAGGED} else [f"{drops}: {mend}"]
    theirs = {other: None} if isinstance(other, str) else sample(other)
    alike = (lambda name: "numbers" if name in _NUMBERS.values() else name) if kind == "equal" else str
    if not theirs or set(map(alike, own)) & set(map(alike, theirs)):
        return []
    second = f"the query gives {other}" if isinstance(other, str) else f"{other} holds {_shown(theirs)}"
    mend = _mend(
        "write the value as the data has it" if isinstance(other, str) else "compare STR() of both", source, other
    )
    return [f"{source} holds {_shown(own)}, but {second}, {NEVER_MATCH}: {mend}"]


def _are_joined(one: Scope, other: Scope) -> bool:
    """Whether a variable must have the same value in both places: one lies in the other, in no subquery or UNION."""
    outer, inner = sorted((one, other), key=len)
    between = {node.kind for node in inner[len(outer) :]}
    return (
        inner[: len(outer)] == outer and not between & {"query", "union"} and not (outer and outer[-1].kind == "union")
    )


def _objects(node: Node, graphs: tuple[str | None, ...], scope: Scope) -> Iterator[tuple[PropertyValues, Node, Scope]]:
    """The object of each triple pattern whose predicate is an IRI."""
    if node.kind == "graph":
        graphs = (node.children[0].value if node.children[0].kind == "iri" else None,)
    predicate, scope = None, (*scope, node) if node.kind in _SCOPES else scope
    for child in () if node.kind == "service" else node.children:
        if child.kind == "verb":
            predicate = child.children[0].value if child.children[0].kind == "iri" else None
        elif child.kind == "object" and predicate:
            yield PropertyValues(graphs, predicate), child.children[0], scope
        yield from _objects(child, graphs, scope)


def _quads(store: Store, graphs: tuple[str | None, ...], predicate: str | None) -> Iterator[ox.Quad]:
    names = [None if graph is None else graph_term(graph) for graph in graphs]
    verb = None if predicate is None else ox.NamedNode(predicate)
    return chain.from_iterable(store.quads_for_pattern(None, verb, None, name) for name in names)


def _kind(term: object) -> str:
    if not isinstance(term, ox.Literal):
        return "resources"
    datatype = term.datatype.value
    return _TAGGED if term.language else _KINDS.get(datatype.removeprefix(XSD), f"values of the type <{datatype}>")


def _kind_of_constant(node: Node) -> str | None:
    """Of a plain string or a whole number. Any other constant says its type outright."""
    text = str(node) if node.kind == "literal" else ""
    return "text" if text.endswith(('"', "'")) else _NUMBERS["integer"] if text.isdigit() else None


def _shown(sample: dict[str, Any]) -> str:
    kind, term = next(iter(sample.items()))
    value = getattr(term, "value", str(term))[:40]
    return f"{kind}, such as {value!r}" if kind in ("text", _TAGGED) else f"{kind}, such as {value}"


def _mend(mend: str, *sources: PropertyValues | str | None) -> str:
    columns = [
        s.predicate.removeprefix(COLUMN)
        for s in sources
        if isinstance(s, PropertyValues) and s.predicate.startswith(COLUMN)
    ]
    types = ", ".join(f'{name} = "text"' for name in dict.fromkeys(columns))
    return f"{mend}, or load with the option types = {{ {types} }}" if columns else mend
