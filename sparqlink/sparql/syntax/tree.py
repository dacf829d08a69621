"""The syntax tree. A node is its own text, cut into plain pieces and child nodes, so nothing is ever lost."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple


class Node:
    """A piece of SPARQL. `kind` says what its children and its `value` are:

    | kind                            | children                                  | value                      |
    |---------------------------------|-------------------------------------------|----------------------------|
    | request                         | prologue, then a query or operations      |                            |
    | query, operation                | their clauses                             | the keyword, in lower case |
    | projection                      | var and alias nodes; none for `*`         | DISTINCT, REDUCED or ""    |
    | alias, bind                     | expression, var                           |                            |
    | dataset                         | iri                                       | FROM, NAMED or WITH        |
    | group, template                 | their elements                            |                            |
    | triples                         | subject, then each verb and its objects   |                            |
    | optional, minus, lateral, union | groups                                    |                            |
    | graph, service                  | name, group or template                   |                            |
    | values                          | vars                                      | names bound in every row   |
    | filter, brackets                | expression                                |                            |
    | or, and                         | two or more expressions                   |                            |
    | compare, unary                  | operands                                  | the operator               |
    | arithmetic                      | two or more operands                      | the operators between them |
    | in, exists                      | needle and list; group                    | whether it is negated      |
    | call, builtin, aggregate        | arguments                                 | the IRI, or upper-case name|
    | var, iri, blank, literal        |                                           | name, IRI, label           |
    | nested                          | terms within `[ ]`, `( )` or `<< >>`      |                            |

    Rewrites add `pattern` (one triple pattern and its graph) and `parameter`; the planner adds `subplan`, a leaf whose
    value is a `Subplan`. The value of an `order_clause` tells which of its keys descend.
    """

    __slots__ = ("children", "end", "facts", "kind", "parts", "start", "value")

    def __init__(
        self, kind: str, parts: Iterable[str | Node], value: Any = None, start: int = -1, end: int = -1
    ) -> None:
        self.kind = kind
        self.parts = tuple(parts)
        self.children = tuple([part for part in self.parts if type(part) is Node])
        self.value = value
        self.start, self.end = start, end
        """Where the node lies in the user's text; -1 for one that the planner made."""
        self.facts: dict[object, Any] = {}
        """What `scope` has worked out about this node."""

    def __str__(self) -> str:
        return "".join([part if type(part) is str else str(part) for part in self.parts])

    def walk(self, stop: tuple[str, ...] = ()) -> Iterator[Node]:
        """This node and all below it in the order of the text, without entering nodes of the `stop` kinds."""
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            if node.kind not in stop:
                pending.extend(node.children[::-1])

    def all(self, *kinds: str) -> list[Node]:
        return [child for child in self.children if child.kind in kinds]

    def first(self, *kinds: str) -> Node | None:
        return next((child for child in self.children if child.kind in kinds), None)

    def map(self, change: Callable[[Node], Node]) -> Node:
        """The same text around changed children."""
        parts = tuple([part if isinstance(part, str) else change(part) for part in self.parts])
        return self if parts == self.parts else Node(self.kind, parts, self.value, self.start, self.end)

    def copy(self) -> Node:
        """The planner tells calls apart by identity, so a condition that goes to two places is copied."""
        parts = [part if isinstance(part, str) else part.copy() for part in self.parts]
        return Node(self.kind, parts, self.value, self.start, self.end)

    def swap(self, old: Node, new: Node) -> Node:
        return self.map(lambda child: new if child is old else child)

    def rewrite(self, change: Callable[[Node], Node | None]) -> Node:
        """Replace the outermost nodes for which `change` gives a node."""
        return change(self) or self.map(lambda child: child.rewrite(change))


class Subplan(NamedTuple):
    """A part of a query that has become an operator of the plan, with what the rest of the query must know of it."""

    operator: Any
    variables: frozenset[str]
    bound: frozenset[str]
    """The variables that every row binds."""
    few: bool
    """Whether it has only a few rows, as a setting or a lookup has."""


def variable(name: str) -> Node:
    return Node("var", [f"?{name}"], name)


def brackets(expression: Node) -> Node:
    return Node("brackets", ["(", expression, ")"])


def bare(expression: Node) -> Node:
    """An expression without the brackets around it."""
    while expression.kind == "brackets":
        expression = expression.children[0]
    return expression


def group(elements: Iterable[Node]) -> Node:
    return Node("group", ["{", *(part for element in elements for part in (" ", element)), " }"])


def filter_by(condition: Node) -> Node:
    return Node("filter", ["FILTER(", condition, ")"])


def bind(expression: Node, name: str) -> Node:
    return Node("bind", ["BIND(", expression, " AS ", variable(name), ")"])


def truth_of(condition: Node) -> Node:
    """An expression that is `true` where a FILTER would keep the row, and otherwise `false` or an error."""
    return Node("builtin", ["IF(", condition, ", true, false)"], "IF")


def is_builtin(node: Node, name: str) -> bool:
    return node.kind == "builtin" and node.value == name


def projection(items: Iterable[Node], modifier: str = "") -> Node:
    return Node("projection", [f"SELECT {modifier}", *(part for item in items for part in (" ", item))], modifier)


def is_equality(node: Node) -> bool:
    return (node.kind, node.value) in (("compare", "="), ("builtin", "SAMETERM")) and len(node.children) == 2


def conjuncts(condition: Node) -> list[Node]:
    """The operands of `&&`, which a row passes one by one exactly when it passes them together."""
    condition = bare(condition)
    return (
        [part for child in condition.children for part in conjuncts(child)] if condition.kind == "and" else [condition]
    )


def position(text: str, offset: int) -> tuple[int, int]:
    """The line and column of an offset, from 1."""
    return text.count("\n", 0, offset) + 1, offset - text.rfind("\n", 0, offset)
