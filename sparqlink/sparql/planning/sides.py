"""Plan how a side is read. A side that tells of one subject comes from kept columns; Oxigraph evaluates any other.

?s a :Shop ; :name ?n OPTIONAL { ?s :city ?c } BIND(link:fold(?n) AS ?a)
Extend(?a, HashJoin(left join, Star(Scan(a :Shop), Scan(:name)), Scan(:city)))
"""

from itertools import groupby, takewhile

from sparqlink.errors import brief
from sparqlink.execute.plan.operators import (
    Distinct,
    Evaluate,
    Extend,
    Filter,
    HashJoin,
    Keep,
    Operator,
    Row,
    Scan,
    SemiJoin,
    Star,
    Union,
)
from sparqlink.sparql.planning.context import Context
from sparqlink.sparql.planning.subplans import as_condition, as_expression, as_text, is_row_wise
from sparqlink.sparql.rewrites.flatten import Flat, flatten, split_filters
from sparqlink.sparql.syntax import footprint
from sparqlink.sparql.syntax.scope import NONE, Names, kinds, mentioned, possible, repeatable, union
from sparqlink.sparql.syntax.tree import Node, bare, variable
from sparqlink.storage.changes import ANYWHERE, Place


def read_side(context: Context, side: Node, names: Names) -> Operator:
    """The rows of a group that holds no join of ours, or only subplans."""
    if all(element.kind == "bind" and is_row_wise(element) for element in side.children):
        return _extended(Row(), list(side.children))
    if "pattern" not in kinds(side) or "subplan" in kinds(side) or not repeatable(side):
        return Evaluate(as_text(side), tuple(sorted(names)))
    numbers = {name: n for n, name in enumerate(dict.fromkeys(v.value for v in side.walk() if v.kind == "var"))}
    names = tuple(sorted(names & numbers.keys(), key=numbers.__getitem__))  # type: ignore[assignment]
    subject = next(node.value for node in side.walk() if node.kind == "pattern")
    columns = subject and not footprint.corpora(side) and _Stars(context, subject).group(flatten(side))
    selected = tuple(dict.fromkeys([*names, subject] if columns else names))
    neutral = side.rewrite(lambda node: variable(f"v{numbers[node.value]}") if node.kind == "var" else None)
    setting = context.prologue, context.request.prefixes, context.request.base_iri, context.dataset
    key = f"side {[numbers[name] for name in selected]} {neutral} {setting} {context.chosen_dataset}"
    pattern, places = Evaluate(as_text(side), selected), tuple(places_read(context, side))
    if columns:
        return Keep(pattern, key, places, columns, subject)
    return Keep(pattern, key, places, _apart_from_binds(context, split_filters(side), frozenset(selected)))


def _apart_from_binds(context: Context, flat: Flat, names: Names) -> Operator | None:
    """Oxigraph matches the patterns, and the BINDs at the end work on its rows, which so serve other cleaners too."""
    binds = list(takewhile(lambda e: e.kind == "bind" and is_row_wise(e), reversed(flat.elements)))[::-1]
    patterns = flat.elements[: len(flat.elements) - len(binds)]
    later = [condition for condition in flat.conditions if mentioned(condition) & union(possible, binds)]
    if not (binds and patterns and all(map(is_row_wise, later))):
        return None
    first = Flat(patterns, tuple(condition for condition in flat.conditions if condition not in later)).group()
    operator = _extended(
        read_side(context, first, (names | union(mentioned, [*binds, *later])) & possible(first)), binds
    )
    for condition in later:
        operator = Filter(operator, as_condition(condition))
    return operator


def places_read(context: Context, node: Node) -> set[Place]:
    """The graphs and predicates on which a normalized pattern or expression depends."""
    if context.chosen_dataset:
        return {ANYWHERE}
    places: set[Place] = {(graph, None) for graph in footprint.corpora(node)}
    for pattern in (inner for inner in node.walk(("pattern",)) if inner.kind == "pattern"):
        name = pattern.first("graph_name")
        graphs = (
            [name.children[0].value if name.children[0].kind == "iri" else None] if name else context.dataset.default
        )
        places |= {(graph, predicate) for graph in graphs for predicate in footprint.predicates(pattern) or [None]}
    return places


def subjects_pattern(element: Node) -> Node | None:
    """Give the pattern of `{ SELECT DISTINCT ?s { ?s :a|:b [] } }`, which lists the subjects of some properties."""
    if element.kind != "query" or [child.kind for child in element.children] != ["projection", "group"]:
        return None
    head, body = element.children
    if head.value != "DISTINCT" or [child.kind for child in body.children] != ["pattern"]:
        return None
    pattern = body.children[0]
    verb, selected = pattern.first("verb"), [(each.kind, each.value) for each in head.children]
    listed = verb and "|".join(str(each) for each in verb.walk() if each.kind == "iri") == "".join(str(verb).split())
    return pattern if listed and selected == [("var", pattern.value)] and str(pattern.first("object")) == "[]" else None


def describe_side(side: Flat) -> str:
    """A side as the query writes it. Neighbouring patterns of one graph are shown together again."""
    parts = []
    for graph, elements in groupby(side.elements, lambda element: str(element.first("graph_name") or "")):
        text = " ".join(map(_element_words, elements))
        parts.append(f"GRAPH {graph} {{ {text.removesuffix(' .')} }}" if graph else text)
    parts += [f"FILTER({condition})" for condition in side.conditions]
    return brief(" ".join(parts).removesuffix(" ."), 160) if side.elements else ""


def _element_words(element: Node) -> str:
    if element.kind == "subplan":
        return "[rows found before]"
    if element.kind == "pattern":
        return " ".join(str(child) for child in element.children if child.kind != "graph_name") + " ."
    return str(element)


def _extended(operator: Operator, binds: list[Node]) -> Operator:
    for bind in binds:
        operator = Extend(operator, bind.children[1].value, as_expression(bind.children[0]))
    return operator


class _Stars:
    """Translates groups whose patterns all have one subject, and share no other variable. None for any other."""

    def __init__(self, context: Context, subject: str) -> None:
        self.context, self.subject = context, subject

    def group(self, flat: Flat) -> Operator | None:
        """Patterns may move ahead of an OPTIONAL or a BIND, since none has a variable that stands before it."""
        parts: list[Operator] = []
        steps: list[tuple[Node, Operator | None]] = []
        seen = NONE
        for element in (*flat.elements, *flat.conditions):
            test = bare(element)
            if element.kind == "bind" or (element in flat.conditions and test.kind != "exists"):
                if not (parts and is_row_wise(element)):
                    return None
                steps.append((element, None))
            elif (mentioned(element) - {self.subject}) & seen:
                return None
            elif element.kind in ("optional", "minus") or test.kind == "exists":
                if not parts or (inner := self.group(split_filters(test.children[0]))) is None:
                    return None
                steps.append((test, inner))
            elif (part := self._part(element)) is not None:
                parts.append(part)
            else:
                return None
            seen |= mentioned(element)
        operator = None if not parts else parts[0] if len(parts) == 1 else Star(self.subject, tuple(parts))
        for step, inner in steps:
            operator = operator and self._step(operator, step, inner)
        return operator

    def _step(self, operator: Operator, step: Node, inner: Operator | None) -> Operator:
        if inner is None:
            return _extended(operator, [step]) if step.kind == "bind" else Filter(operator, as_condition(step))
        if step.kind == "optional":
            return HashJoin(operator, inner, self.subject, left_join=True)
        return SemiJoin(operator, inner, self.subject, anti=step.kind == "minus" or step.value)

    def _part(self, element: Node) -> Operator | None:
        match element.kind:
            case "pattern":
                return self._scan(element)
            case "group":
                return self.group(flatten(element))
            case "union":
                branches = [branch for child in element.children if (branch := self._part(child))]
                return Union(tuple(branches)) if len(branches) == len(element.children) else None
            case "query" if (pattern := subjects_pattern(element)) and pattern.value == self.subject:
                graph, predicates = self._graph(pattern), pattern.all("verb")[0].walk()
                if graph is not None:
                    scans = (Scan(graph, each.value, self.subject, None) for each in predicates if each.kind == "iri")
                    return Distinct(Union(tuple(scans)))
        return None

    def _scan(self, pattern: Node) -> Scan | None:
        verb, term, graph = pattern.first("verb"), pattern.first("object"), self._graph(pattern)
        if pattern.value != self.subject or not (verb and term) or graph is None or verb.children[0].kind != "iri":
            return None
        predicate, value = verb.children[0].value, term.children[0]
        if str(term) != str(value):  # a reifier or an annotation follows
            return None
        if value.kind == "var":
            return None if value.value == self.subject else Scan(graph, predicate, self.subject, value.value)
        constant = self.context.constant(value) if value.kind == "literal" else None
        spelled = f"<{value.value}>" if value.kind == "iri" else None if constant is None else str(constant)
        return None if spelled is None else Scan(graph, predicate, self.subject, None, spelled)

    def _graph(self, pattern: Node) -> str | None:
        context, name = self.context, pattern.first("graph_name")
        if context.chosen_dataset:
            return None
        if name is None:
            return context.dataset.default[0] if len(context.dataset.default) == 1 else None
        iri = name.children[0].value if name.children[0].kind == "iri" else None
        named = context.dataset.named
        return iri if iri is not None and (named is None or named.count(iri) == 1) else None
