"""From a filter's condition to a rule on two sides.

A translation is *exact* when arrays of doubles give just what Oxigraph would. Otherwise it holds at least wherever
the expression does, which is enough to pick candidates, and Oxigraph has the last word on those.
"""

from collections.abc import Callable
from typing import NamedTuple

from sparqlink.errors import brief
from sparqlink.execute.plan.bounds import needed_atoms
from sparqlink.execute.plan.rule import (
    ALWAYS,
    LEFT,
    NEVER,
    RIGHT,
    Bound,
    Compare,
    Condition,
    Key,
    Test,
    all_of,
    any_of,
)
from sparqlink.sparql.calls import MeasureCall, as_call, calls_in, is_constant, link_name
from sparqlink.sparql.planning.arguments import Arguments
from sparqlink.sparql.planning.numbers import Type, as_number, as_threshold
from sparqlink.sparql.syntax.tree import Node, bare, brackets, is_builtin, truth_of

_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "=": "!=", "!=": "="}
_MAX_STEPS = 1_000
"""Nested `!=` and IF double the rule at each level; past this, the rest of an expression is left to Oxigraph."""
_MAX_CHOICES = 5


class Translated(NamedTuple):
    condition: Condition
    exact: bool


_UNKNOWN = Translated(ALWAYS, False)


def translate(arguments: Arguments, condition: Node) -> Translated:
    return _Translator(arguments).where(condition, True)


class _Translator:
    def __init__(self, arguments: Arguments) -> None:
        self._arguments = arguments
        self._steps = 0

    def where(self, expression: Node, wanted: bool) -> Translated:
        """Where the expression is true; or with `wanted` false, where it is false. An error is neither."""
        node = bare(expression)
        self._steps += 1
        if self._steps > _MAX_STEPS:
            return _UNKNOWN
        verdict = truth_of(node)
        if is_constant(node):
            value = self._arguments.constant(verdict)
            return Translated(ALWAYS if value is not None and (value.value == "true") == wanted else NEVER, True)
        if sides := self._arguments.sides_of(node):
            return Translated(Test(sides[0], self._arguments.name(sides[0], verdict), wanted, brief(node)), True)
        parts = node.children
        match node.kind, node.value:
            case "unary", "!":
                return self.where(parts[0], not wanted)
            case "and" | "or", _:
                combine = all_of if (node.kind == "and") == wanted else any_of
                return _combined(combine, *(self.where(part, wanted) for part in parts))
            case "builtin", "IF":
                return self._cases(parts[0], self.where(parts[1], wanted), self.where(parts[2], wanted))
            case "builtin", "COALESCE" if wanted and parts and str(bare(parts[-1])) == "false" and len(parts) == 2:
                return self.where(parts[0], wanted)
            case "compare", _ if 0 < len(choices := self._choices(node)) <= _MAX_CHOICES:
                test, *branches = choices[0].children
                return self._cases(test, *(self.where(_chosen(node, choices[0], b), wanted) for b in branches))
            case "builtin", "BOUND" if wanted and (score := self._arguments.defined.get(parts[0].value)):
                typed = as_number(self._arguments, score)
                if typed and typed.type is Type.OTHER:
                    return Translated(all_of(*map(Bound, sorted(needed_atoms(typed.number), key=repr))), False)
                return Translated(Bound(typed.number), True) if typed else _UNKNOWN
            case "builtin", "SAMETERM":
                return self._key(node, wanted, identical=True)
            case "compare", operator:
                return self._comparison(node, operator if wanted else _OPPOSITE[operator])
            case "in", negated if negated != wanted and len(parts) > 1:
                return _combined(any_of, *(self._compare(parts[0], "=", option) for option in parts[1:]))
            case "call", _ if (call := as_call(node)) and call.threshold:
                return self._join(call, call.threshold, wanted)
        return _UNKNOWN

    def _choices(self, node: Node) -> list[Node]:
        """The IFs of a comparison that look at both sides, and whose errors would be its own."""
        if self._arguments.sides_of(node):
            return []
        if is_builtin(node, "IF"):
            return [node, *(inner for branch in node.children[1:] for inner in self._choices(branch))]
        strict = node.kind in ("compare", "arithmetic", "brackets") or link_name(node) in ("min", "max", "similarity")
        return [choice for child in node.children for choice in self._choices(child)] if strict else []

    def _cases(self, test: Node, if_true: Translated, if_false: Translated) -> Translated:
        cases = [
            _combined(all_of, self.where(test, value), then) for value, then in ((True, if_true), (False, if_false))
        ]
        return _combined(any_of, *cases)

    def _comparison(self, node: Node, operator: str) -> Translated:
        left, right = node.children
        if operator in ("=", "!="):
            if _is_boolean(left) and _is_boolean(right):
                return self._cases(left, self.where(right, operator == "="), self.where(right, operator != "="))
            if (key := self._key(node, operator == "=", identical=False)) is not _UNKNOWN:
                return key
        return self._compare(left, operator, right)

    def _key(self, node: Node, same: bool, identical: bool) -> Translated:
        for left, right in (node.children, node.children[::-1]):
            if LEFT in self._arguments.sides_of(left) and RIGHT in self._arguments.sides_of(right):
                columns = self._arguments.name(LEFT, left), self._arguments.name(RIGHT, right)
                return Translated(Key(columns, same, identical, brief(node)), True)
        return _UNKNOWN

    def _compare(self, left: Node, operator: str, right: Node) -> Translated:
        a, b = as_number(self._arguments, left), as_number(self._arguments, right)
        if a is None or b is None or not (calls_in(left) or calls_in(right)):
            return _UNKNOWN
        exact = Type.OTHER not in (a.type, b.type)
        if operator != "!=":
            return Translated(Compare(a.number, operator, b.number, exact), exact)
        return Translated(any_of(*(Compare(a.number, how, b.number) for how in "<>")), True) if exact else _UNKNOWN

    def _join(self, call: MeasureCall, threshold: Node, wanted: bool) -> Translated:
        atom, bound = self._arguments.atom(call), as_threshold(self._arguments, threshold)
        if atom is None or bound is None:
            return _UNKNOWN
        operator, exact = call.operator if wanted else _OPPOSITE[call.operator], bound.type is Type.DOUBLE
        return Translated(Compare(atom, operator, bound.number, exact), exact)


def _chosen(expression: Node, choice: Node, branch: Node) -> Node:
    return expression.rewrite(lambda node: brackets(branch) if node is choice else None)


def _combined(combine: Callable[..., Condition], *parts: Translated) -> Translated:
    return Translated(combine(*(part.condition for part in parts)), all(part.exact for part in parts))


def _is_boolean(expression: Node) -> bool:
    node = bare(expression)
    if node.kind in ("and", "or", "compare", "in", "exists") or (node.kind == "unary" and node.value == "!"):
        return True
    return (
        str(node) in ("true", "false") if node.kind == "literal" else bool((call := as_call(node)) and call.threshold)
    )
