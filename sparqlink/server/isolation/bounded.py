"""The requests that the server answers in its own process, where they need no checkpoint after a write.

They read the properties of one subject, a "star", in one of three ways that are sure to end or can be stopped:

    ?s ?p ?o                                                             one pattern, whose rows stream
    ?s :id "17" ; :name ?name                                            a few resources with few triples
    ?s :name ?name ; :city ?city FILTER link:jaroJoin(?name, "x", 0.9)   a constant, sought in an index of kept columns
"""

import math
from collections import Counter
from typing import Any, NamedTuple

from sparqlink.errors import SparqlinkError
from sparqlink.execute.plan import operators
from sparqlink.execution import Execution
from sparqlink.prefixes import PREFIXES
from sparqlink.sparql.calls import link_name
from sparqlink.sparql.engine import Engine
from sparqlink.sparql.planning.planner import plan_request
from sparqlink.sparql.request import read_request
from sparqlink.sparql.syntax.parse import parse
from sparqlink.sparql.syntax.scope import fact, kinds, mentioned
from sparqlink.sparql.syntax.tree import Node, bare

_LONGEST_QUERY = 2_000
_LONGEST_UPDATE = 100_000
_MOST_PATTERNS = 20
_FEW_TRIPLES = 200
_FEW_ROWS = 1_000
_PATTERNS = {"group", "graph", "optional", "triples", "verb", "object", "var", "iri", "literal"}
_PLAIN = _PATTERNS | {"query", "projection", "limit"}
_SCORING = _PLAIN | {"filter", "bind", "alias", "brackets", "and", "compare", "call", "builtin", "order_clause"}
_BUILTINS = ("LCASE", "UCASE", "STR", "LANG", "LANGMATCHES")


class _Star(NamedTuple):
    """The triple patterns of a group, all of which have one subject."""

    subject: Node
    predicates: list[Node]
    objects: list[Node]


def is_lookup(engine: Engine, text: str, execution: Execution) -> bool:
    """Tell whether a query is bounded in one of the three ways."""
    try:
        if len(text) > _LONGEST_QUERY:
            return False
        # `read_request` remembers texts, but it also evaluates the constants in calls.
        prologue, query = (parse(text) if "(" in text else read_request(text).tree).children
        if query.value not in ("select", "ask") or query.children[0].value:  # DISTINCT holds all rows
            return False
        if kinds(query) <= _PLAIN:
            return _is_bounded(engine, prologue, query.all("group")[0], execution)
        return kinds(query) <= _SCORING and all(map(_is_simple, query.walk())) and _is_indexed(text, execution)
    except SparqlinkError:
        return False


def is_direct_update(engine: Engine, text: str, execution: Execution) -> bool:
    """Tell whether an update has little to work out: it names its triples or graphs, or edits a few resources."""
    try:
        if len(text) > _LONGEST_UPDATE:
            return False
        prologue, *parts = parse(text, update=True).children
    except SparqlinkError:
        return False
    edits = [part for part in parts if part.value in ("modify", "delete where", "load")]
    if len(parts) > 1 or not edits:  # an earlier operation could add to what a later one reads
        return not edits
    (edit,), where = edits, edits[0].children[-1]
    if edit.value == "load" or len(text) > _LONGEST_QUERY or not kinds(where) <= _PATTERNS | {"template"}:
        return False
    if edit.value == "delete where":
        return _is_bounded(engine, prologue, where, execution)
    return (star := _star(where)) is not None and _has_few_rows(engine, prologue, star, execution)


def _is_bounded(engine: Engine, prologue: Node, where: Node, execution: Execution) -> bool:
    if (star := _star(where)) is None:
        return not where.children
    is_single = len(star.objects) == 1 and "optional" not in kinds(where)
    return is_single or _has_few_rows(engine, prologue, star, execution)


@fact
def _star(where: Node) -> _Star | None:
    """Read a group of patterns and then OPTIONALs of patterns, perhaps within one GRAPH.

    No variable but the subject may stand twice, since Oxigraph might then scan for long without giving a row.
    """
    names = []
    if [child.kind for child in where.children] == ["graph"]:
        graph, where = where.children[0].children
        names = list(mentioned(graph))
    blocks = [
        block
        for child in where.children
        for block in (child.children[0].children if child.kind == "optional" else [child])
    ]
    if not blocks or where.children[0].kind != "triples" or any(block.kind != "triples" for block in blocks):
        return None
    star = _Star(blocks[0].children[0], [], [])
    for node in (node for block in blocks for node in block.children[1:]):
        if node.kind == "verb":
            verb = node.children[0]
        else:
            star.predicates.append(verb)
            star.objects.append(node)
    names += [name for term in (star.subject, *star.predicates, *star.objects) for name in mentioned(term)]
    has_one_subject = {str(block.children[0]) for block in blocks} == {str(star.subject)}
    return star if has_one_subject and len(names) == len(set(names)) and len(star.objects) <= _MOST_PATTERNS else None


def _has_few_rows(engine: Engine, prologue: Node, star: _Star, execution: Execution) -> bool:
    """Look at the triples of the star's subjects. Those are given, or found by the value in its first pattern."""
    anchor = ""
    if star.subject.kind == "var":
        values = [place for place, value in enumerate(star.objects) if not mentioned(value)]
        if values != [0] or star.predicates[0].kind == "var":
            return False
        anchor = f"{star.subject} {star.predicates[0]} {star.objects[0]} ."
    head = f"SELECT ?_link_p {star.subject if anchor else '?_link_s'}"
    probe = f"{prologue} {head} {{ {anchor} {star.subject} ?_link_p [] }} LIMIT {_FEW_TRIPLES}"
    try:
        with engine.reading(execution) as store:
            rows: Any = store.query(probe, prefixes=PREFIXES, use_default_graph_as_union=True)
            triples = [(subject, predicate.value) for predicate, subject in rows]
    except SyntaxError:
        return False
    counts = Counter(triples) + Counter((subject, None) for subject, _ in triples)
    keys = [predicate.value if predicate.kind == "iri" else None for predicate in star.predicates]
    most = sum(math.prod(counts[subject, key] or 1 for key in keys) for subject, of in counts if of is None)
    return len(triples) < _FEW_TRIPLES and most <= _FEW_ROWS


def _is_simple(node: Node) -> bool:
    """Allow the measures and the cleaners, and an order by scores. Oxigraph's sort can crash on other numbers."""
    match node.kind:
        case "builtin":
            return node.value in _BUILTINS
        case "call":
            return link_name(node) is not None
        case "query":
            scores = {each.children[1].value for each in node.walk() if each.kind in ("bind", "alias")}
            keys = [bare(key) for clause in node.all("order_clause") for key in clause.children]
            subjects = {str(each.children[0]) for each in node.walk() if each.kind == "triples"}
            verbs = [each.children[0].value for each in node.walk() if each.kind == "verb"]
            is_star = len(subjects) == 1 and len(set(verbs)) == sum(each.kind == "object" for each in node.walk())
            return is_star and all(key.kind == "call" or (key.kind == "var" and key.value in scores) for key in keys)
        case "bind" | "alias":
            return bare(node.children[0]).kind == "call"
    return True


def _is_indexed(text: str, execution: Execution) -> bool:
    """Tell whether our own executor gives the rows from kept columns. It can be stopped, and limits a side's rows."""
    request = read_request(text)
    plans = list(plan_request(request, {"prefixes": request.prefixes}, execution.max_pairs).values())
    if len(plans) != 1 or plans[0].unindexed or not isinstance(plans[0].result, operators.Operator):
        return False
    steps = operators.walk(plans[0].result)
    kept = [step.pattern for step in steps if isinstance(step, operators.Keep) and step.columns]
    is_own = all(step in kept for step in steps if isinstance(step, operators.Evaluate))
    return is_own and any(isinstance(step, operators.SimilarityJoin) for step in steps)
