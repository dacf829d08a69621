"""Reading the calls of `link:` functions and of GeoSPARQL's measures, and checking them before anything runs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import permutations

import pyoxigraph as ox

from sparqlink.errors import QueryError, SparqlinkError, brief
from sparqlink.measures import HELPERS, MEASURES, Measure, number
from sparqlink.measures.geosparql import GeoMeasure, measure_named
from sparqlink.measures.spellings import check_region
from sparqlink.prefixes import CONTACT, DISJOINT, LINK, XSD
from sparqlink.sparql.syntax.geosparql import geo_name
from sparqlink.sparql.syntax.scope import fact, has_links, kinds, mentioned, repeatable
from sparqlink.sparql.syntax.tree import Node, bare, position

Evaluate = Callable[[Node], ox.Literal | None]
"""Gives the value of a constant expression."""


@dataclass(frozen=True)
class MeasureCall:
    """A call of a measure, or with a threshold of its `Join` form. A topological relation has the threshold 1."""

    node: Node
    measure: Measure
    halves: tuple[tuple[Node, ...], tuple[Node, ...]]
    parameter: Node | None
    threshold: Node | None
    graphs: tuple[Node, ...]
    """The arguments that name the graphs of its corpus."""
    negated: bool = False
    """It is true where a similarity falls short of the threshold."""

    @property
    def corpus(self) -> str | None:
        return " ".join(bare(graph).value for graph in self.graphs) or None

    def corpora(self, evaluate: Evaluate) -> list[tuple[str, str]]:
        """The graph and the tokenizer of its corpus, if it has one."""
        if self.corpus is None:
            return []
        given = self.parameter and evaluate(self.parameter)
        return [(self.corpus, str(self.measure.parameter(None if given is None else given.value)))]

    @property
    def operator(self) -> str:
        """How the measure must compare with a threshold."""
        return "<=" if self.measure.distance else "<" if self.negated else ">="


def link_name(node: Node) -> str | None:
    return node.value.removeprefix(LINK) if node.kind == "call" and node.value.startswith(LINK) else None


@fact
def as_call(node: Node) -> MeasureCall | None:
    if function := geo_name(node):
        return _as_geo_call(function, node)
    name = link_name(node) or ""
    measure = MEASURES.get(name.removesuffix("Join"))
    if measure is None:
        return None
    joins = name != measure.name
    arguments = node.children[:-1] if joins else node.children
    left, right, parameter = measure.split(arguments)
    return MeasureCall(
        node,
        measure,
        (left, right),
        parameter,
        node.children[-1] if joins else None,
        tuple(measure.corpus_arguments(arguments)),
    )


def _as_geo_call(function: str, node: Node) -> MeasureCall | None:
    halves, count = (node.children[:1], node.children[1:2]), len(node.children)
    if function == "distance" and count == 3:
        unit = node.children[2]  # an IRI, or an xsd:anyURI
        text: list[str | Node] = ["IF(isIRI(", unit, ") || DATATYPE(", unit, f") = <{XSD}anyURI>, STR(", unit, '), "")']
        return MeasureCall(node, measure_named("geof:distance"), halves, Node("text", text), None, ())
    if function in CONTACT | DISJOINT and count == 2:
        measure = measure_named(f"geof:{'sfIntersects' if function in DISJOINT else function}")
        return MeasureCall(node, measure, halves, None, Node("literal", ["1"]), (), negated=function in DISJOINT)
    return None


def calls_in(node: Node, stop: str = "service") -> list[MeasureCall]:
    """The calls of measures, in the order of the text, but for those inside nodes of the kind `stop`."""
    if node.kind == stop or not has_links(node):
        return []
    own = as_call(node) if node.kind == "call" else None
    return [*([own] if own else []), *(call for child in node.children for call in calls_in(child, stop))]


def looked_up(tree: Node) -> Iterator[Node]:
    """The literals in the values that measures compare with a variable's. Nothing in a plan depends on them."""

    def within(node: Node) -> Iterator[Node]:
        if node.kind == "literal":
            yield node
        elif node.kind != "exists" and not (node.kind == "call" and as_call(node)):
            yield from (literal for child in node.children for literal in within(child))

    values = (value for call in calls_in(tree) if mentioned(call.node) for half in call.halves for value in half)
    return (literal for value in values if not mentioned(value) for literal in within(value))


def is_constant(expression: Node) -> bool:
    return (
        not mentioned(expression)
        and repeatable(expression)
        and not kinds(expression) & {"exists", "aggregate", "parameter"}
    )


def number_in(literal: ox.Literal | None) -> float | None:
    """A constant as a `link:` function reads it."""
    return None if literal is None else number(literal.value, literal.datatype.value)


def check_calls(tree: Node, text: str, evaluate: Evaluate) -> tuple[str, ...]:
    """Raise for a wrong call, and give a warning for each that is right but hardly meant."""
    warnings = []
    for node in reversed(list(tree.walk())):  # a call's arguments before the call
        try:
            if (name := link_name(node)) is not None:
                _check(name, node, evaluate)
            if fault := _geo_fault(node, evaluate):
                warnings.append(f"line {position(text, node.start)[0]}: {fault}, so this call never has a value")
            for call, threshold in _constant_thresholds(node, evaluate):
                if call.measure.integer and 0 < threshold < 1:
                    warnings.append(
                        f"line {position(text, node.start)[0]}: link:{call.measure.name} counts whole edits, so "
                        f"{threshold:g} only tells equal from unequal; for a share, use link:levenshteinSimilarity"
                    )
        except SparqlinkError as error:
            raise QueryError(str(error), *position(text, node.start)) from None
    return tuple(warnings)


def _constant_thresholds(node: Node, evaluate: Evaluate) -> Iterator[tuple[MeasureCall, float]]:
    """Those of a `Join` call or of a comparison, each checked."""
    if (call := as_call(node)) and call.threshold and is_constant(call.threshold):
        if (threshold := number_in(evaluate(call.threshold))) is None:
            raise SparqlinkError(
                f"the last argument of link:{link_name(node)} is a threshold: {brief(call.threshold)} is no number"
            )
        call.measure.check_threshold(threshold)
        yield call, threshold
    for measured, bound in permutations(node.children if node.kind == "compare" else (), 2):
        call = as_call(bare(measured))
        if call is None or isinstance(call.measure, GeoMeasure):
            continue
        if not call.threshold and is_constant(bound) and (threshold := number_in(evaluate(bound))) is not None:
            # `link:jaro(?a, ?b) >= 90` is as wrong as `link:jaroJoin(?a, ?b, 90)`, but `>= -1` only asks for all.
            closer = node.value[0] == ("<" if call.measure.distance == (measured is node.children[0]) else ">")
            if closer and (call.measure.distance or threshold > 1):
                call.measure.check_threshold(threshold)
            yield call, threshold


def _check(name: str, node: Node, evaluate: Evaluate) -> None:
    if name in HELPERS:
        HELPERS[name].check_count(len(node.children))
        if name == "phone" and len(node.children) == 2 and is_constant(node.children[1]):
            region = evaluate(node.children[1])
            check_region(region.value if region is not None else brief(node.children[1]))
        return
    try:
        call = as_call(node)
    except SparqlinkError as error:
        ends_in_number = name in MEASURES and len(node.children) in (3, 5) and is_constant(node.children[-1])
        mend = f". To give a threshold, write link:{name}Join" if ends_in_number else ""
        raise SparqlinkError(f"{error}{mend}") from None
    if call is None:
        raise SparqlinkError(f"there is no function link:{name}: {_suggestion(name)}")
    for graph in call.graphs:
        if bare(graph).kind != "iri":
            role = "each argument after the two resources" if call.measure.takes_iris else "the corpus"
            raise SparqlinkError(f"{role} of link:{name} is the IRI of a named graph, not {brief(graph)}")
    if call.graphs and call.parameter and not is_constant(call.parameter):
        raise SparqlinkError(f"the tokenizer of link:{name} is a constant, not {brief(call.parameter)}")
    if call.parameter and is_constant(call.parameter):
        given = evaluate(call.parameter)
        call.measure.parameter(given.value if given is not None else brief(call.parameter))


def _geo_fault(node: Node, evaluate: Evaluate) -> str | None:
    """What is wrong with a call of a relation or of `geof:distance`. Oxigraph runs it anyway, so it is not refused."""
    if (function := geo_name(node)) not in (*CONTACT, *DISJOINT, "distance"):
        return None
    if (call := as_call(node)) is None:
        return f"geof:{function} takes two geometries{' and a unit' if function == 'distance' else ''}"
    if call.parameter and is_constant(call.parameter):
        try:
            call.measure.parameter(None if (unit := evaluate(call.parameter)) is None else unit.value)
        except SparqlinkError as error:
            return str(error)
    return None


def _suggestion(name: str) -> str:
    from difflib import get_close_matches

    names = {known.lower(): known for known in (*MEASURES, *(f"{m}Join" for m in MEASURES), *HELPERS)}
    close = get_close_matches(name.lower(), names, n=1)
    return f"did you mean link:{names[close[0]]}?" if close else f"the measures are {', '.join(MEASURES)}"
