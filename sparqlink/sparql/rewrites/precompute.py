"""Let a join compute the measures that the rest of its group asks for, so that Oxigraph calls no Python for them.

BIND(link:jaro(?a, ?b) AS ?score)         the table gets a column ?score
FILTER(link:jaro(?a, ?b) > ?least)        FILTER(?_link0 > ?least), and the table gets a column ?_link0
"""

from collections.abc import Callable, Iterator

from sparqlink.rules.tree import Constant, Leaf, Number, leaves
from sparqlink.sparql.calls import as_call, calls_in
from sparqlink.sparql.rewrites.flatten import Flat
from sparqlink.sparql.rewrites.inline import inline
from sparqlink.sparql.rewrites.translate import Translator, Type, Typed
from sparqlink.sparql.syntax.scope import mentioned, union
from sparqlink.sparql.syntax.tree import Node, brackets, variable

Numbers = dict[str, tuple[Number, bool]]
"""For each new column, its number and whether that is an integer."""


class Precomputed:
    def __init__(self, translator: Translator, defined: dict[str, Node], fresh: Callable[[], str]) -> None:
        self._translator, self._defined, self._fresh = translator, defined, fresh
        self.numbers: Numbers = {}
        self.calls: set[Node] = set()
        """The calls that are no longer made."""

    def leaves(self) -> Iterator[Leaf]:
        return (leaf for number, _ in self.numbers.values() for leaf in leaves(number))

    def apply(self, flat: Flat) -> Flat:
        elements: list[Node] = []
        for element in flat.elements:
            if element.kind == "bind":
                expression, name = element.children
                typed = self._exact(expression) if name.value in self._defined else None
                if typed and name.value not in union(mentioned, elements):
                    self.numbers[name.value] = typed.number, typed.type == Type.INTEGER
                    continue
                element = element.swap(expression, expression.rewrite(self._replace))
            elements.append(element)
        after = Flat(tuple(elements), tuple(condition.rewrite(self._replace) for condition in flat.conditions))
        was, left = ({call.node for call in calls_in(group.group())} for group in (flat, after))
        self.calls |= was - left
        return after

    def _exact(self, expression: Node) -> Typed | None:
        """A defined variable is the same here as at the end of the group only if it is already in the table."""
        known = {
            name: definition
            for name, definition in self._defined.items()
            if name in self.numbers or not calls_in(definition)
        }
        expression = inline(expression, known)
        typed = self._translator.number(expression) if calls_in(expression) else None
        return (
            typed
            if typed and typed.type in (Type.DOUBLE, Type.INTEGER) and not isinstance(typed.number, Constant)
            else None
        )

    def _replace(self, node: Node) -> Node | None:
        if node.kind == "exists" or not calls_in(node):
            return node
        call = as_call(node)
        if call and call.threshold:
            measured, bound = self._translator.measured(call), self._translator.threshold(call.threshold)
            if measured and isinstance(bound, Constant):
                operator = "<=" if call.measure.distance else ">="
                limit = Node("literal", [f"{bound.value:.17e}"])
                return brackets(Node("compare", [self._column(measured), f" {operator} ", limit], operator))
        typed = self._exact(node)
        return typed and brackets(self._column(typed))

    def _column(self, typed: Typed) -> Node:
        column = typed.number, typed.type == Type.INTEGER
        name = next((name for name, known in self.numbers.items() if known == column), None) or self._fresh()
        self.numbers[name] = column
        return variable(name)
