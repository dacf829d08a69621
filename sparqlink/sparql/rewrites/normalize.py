"""Bring a query to the form that the planner works on, with the same answers.

    SELECT * { GRAPH ?g { ?s :p _:x ; :q ?b } }
    SELECT ?b ?g ?s { { GRAPH ?g { ?s :p ?_link0 } GRAPH ?g { ?s :q ?b } } }

GRAPH moves down to single triple patterns, exactly as Oxigraph moves it, so that they can be parted. `*` is
spelled out and blank nodes become variables, so that new variables stay hidden. NOW() becomes one constant.
"""

from collections.abc import Callable, Collection

from sparqlink.sparql.constants import now
from sparqlink.sparql.rewrites.setting import Setting
from sparqlink.sparql.syntax.scope import STEPS, possible
from sparqlink.sparql.syntax.tree import Node, brackets, group, projection, variable


def normalize(operation: Node, setting: Setting) -> Node:
    fresh, aggregates = setting.fresh, setting.aggregates
    if operation.value == "describe" and not operation.all("var", "iri") and (where := operation.first("group")):
        names = [part for name in sorted(possible(where)) or [fresh()] for part in (variable(name), " ")]
        rest = [part for child in operation.children for part in (child, " ")]
        operation = Node("query", ["DESCRIBE ", *names, *rest], "describe", operation.start)
    return _Normalizer(fresh, aggregates).query(operation, None)


class _Normalizer:
    def __init__(self, fresh: Callable[[], str], aggregates: Collection[str]) -> None:
        self.fresh, self.aggregates = fresh, aggregates
        self.blanks: dict[str, Node] = {}
        self.now: Node | None = None

    def query(self, node: Node, graph: Node | None) -> Node:
        head = node.first("projection")
        if head and not head.children:
            node = node.swap(head, projection(map(variable, sorted(possible(node)) or [self.fresh()]), head.value))
        if graph and graph.kind == "var" and graph.value not in possible(node):
            graph = variable(self.fresh())  # as in Oxigraph, a subquery that hides the graph's variable reads all
        return node.map(lambda child: child if child.kind == "template" else self.inside(child, graph))

    def inside(self, node: Node, graph: Node | None) -> Node:
        match node.kind:
            case "group":
                return self.group(node, graph)
            case "graph":
                return self.group(node.children[1], node.children[0])
            case "query":
                return Node("query", ["{ ", *self.query(node, graph).parts, " }"], node.value, node.start)
            case "service":
                return Node("graph", ["GRAPH ", graph, " ", group([node])]) if graph else node
            case "call" if node.value in self.aggregates:
                node = Node("aggregate", node.parts, node.value, node.start)
            case "blank":
                return self.blanks.get(node.value) or self.blanks.setdefault(node.value, variable(self.fresh()))
            case "builtin" if node.value == "NOW":
                self.now = self.now or Node("literal", [now()])
                return brackets(self.now)
        return node.map(lambda child: self.inside(child, graph))

    def group(self, node: Node, graph: Node | None) -> Node:
        elements: list[Node] = []
        for child in node.children:
            if child.kind == "triples":
                elements += _patterns(self.inside(child, graph), graph)
            elif not _is_empty(child):
                elements.append(self.inside(child, graph))
        first = next((element for element in elements if element.kind != "filter"), None)
        if graph and (first is None or first.kind in STEPS):
            elements.insert(0, _pattern([], graph, None))  # with nothing to match, GRAPH asks for the graph itself
        return group(elements)


def _is_empty(node: Node) -> bool:
    return node.kind == "group" and all(map(_is_empty, node.children))


def _patterns(triples: Node, graph: Node | None) -> list[Node]:
    subject, *rest = triples.children
    if subject.kind == "nested":  # it has no name by which its triples could be put together again
        return [_pattern([triples], graph, None)]
    patterns, verb = [], rest[0]
    for node in rest:
        if node.kind == "verb":
            verb = node
        else:
            patterns.append(_pattern([subject, " ", verb, " ", node], graph, subject))
    return patterns


def _pattern(parts: list[str | Node], graph: Node | None, subject: Node | None) -> Node:
    """Its value is the name of its subject, if that is a variable."""
    name = subject.value if subject and subject.kind == "var" else None
    if graph is None:
        return Node("pattern", [*parts, " ."], name)
    return Node("pattern", ["GRAPH ", Node("graph_name", [graph]), " { ", *parts, " }"], name)
