"""From a filter's condition to a rule on two sides.

A translation is *exact* when arrays of doubles give just what Oxigraph would. Otherwise it holds at least wherever
the expression does, which is enough to pick candidates, and Oxigraph has the last word on those.
"""

from collections.abc import Callable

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
    Constant,
    Key,
    Not,
    Number,
    Operation,
    Test,
    Type,
    Value,
    all_of,
    any_of,
)
from sparqlink.sparql.calls import MeasureCall, as_call, calls_in, is_constant, number_in
from sparqlink.sparql.planning.arguments import Arguments
from sparqlink.sparql.planning.numbers import Translated, translate_number
from sparqlink.sparql.syntax.tree import Node, bare, is_builtin, truth_of

_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "=": "!=", "!=": "="}
_MAX_STEPS = 1_000
"""Nested `!=` and IF double the rule at each level; past this, the rest of an expression is left to Oxigraph."""
_UNKNOWN = Translated(ALWAYS, False)


def translate(arguments: Arguments, condition: Node) -> Translated:
    return _Translator(arguments).where(condition, True)


def as_number(arguments: Arguments, expression: Node) -> Number | None:
    return _Translator(arguments).number(expression)


def as_threshold(arguments: Arguments, expression: Node) -> Number | None:
    """A `Join` call reads its last argument as a double. That is known exactly unless it takes both sides."""
    if is_constant(expression):
        value = number_in(arguments.constant(expression))
        return None if value is None else Constant(value)
    if sides := arguments.sides_of(expression):
        return Value(sides[0], arguments.name(sides[0], expression), threshold=True)
    number = as_number(arguments, expression)
    return number and Operation("coalesce", (number,))


class _Translator:
    def __init__(self, arguments: Arguments) -> None:
        self._arguments = arguments
        self._steps = 0

    def number(self, expression: Node) -> Number | None:
        return translate_number(self._arguments, expression, self.where)

    def where(self, expression: Node, wanted: bool) -> Translated:
        """Where the expression is true; or with `wanted` false, where it is false. An error is neither."""
        node = bare(expression)
        self._steps += 1
        if self._steps > _MAX_STEPS:
            return _UNKNOWN
        verdict = truth_of(node)
        if is_constant(node):
            if (value := self._arguments.constant(verdict)) is None:
                return Translated(NEVER, False)  # an exact rule has errors only where its leaves have
            return Translated(ALWAYS if (value.value == "true") == wanted else NEVER, True)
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
            case "builtin", "COALESCE" if len(parts) == 2 and (default := str(bare(parts[1]))) in ("true", "false"):
                otherwise = self.where(parts[0], default == "false")
                return otherwise if wanted == (default == "false") else _negated(otherwise)
            case "builtin", "BOUND" if score := self._arguments.defined.get(parts[0].value):
                return self._bound(score) if wanted else _negated(self._bound(score))
            case "builtin", "SAMETERM":
                return self._key(node, wanted, identical=True)
            case "compare", operator:
                return self._comparison(node, operator if wanted else _OPPOSITE[operator])
            case "in", negated if negated != wanted and len(parts) > 1:
                return _combined(any_of, *(self._compare(parts[0], "=", option) for option in parts[1:]))
            case "call", _ if (call := as_call(node)) and call.threshold:
                return self._join(call, call.threshold, wanted)
        return _UNKNOWN

    def _bound(self, score: Node) -> Translated:
        if (number := self.number(score)) and number.type == Type.OTHER:
            return Translated(all_of(*map(Bound, sorted(needed_atoms(number), key=repr))), False)
        return Translated(Bound(number), True) if number else _UNKNOWN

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
        a, b = self.number(left), self.number(right)
        pairwise = any(calls_in(side) or any(is_builtin(node, "IF") for node in side.walk()) for side in (left, right))
        if a is None or b is None or not pairwise:
            return _UNKNOWN
        exact = Type.OTHER not in (a.type, b.type)
        if operator != "!=":
            return Translated(Compare(a, operator, b, exact), exact)
        return Translated(any_of(*(Compare(a, how, b) for how in "<>")), True) if exact else _UNKNOWN

    def _join(self, call: MeasureCall, threshold: Node, wanted: bool) -> Translated:
        atom, bound = self._arguments.atom(call), as_threshold(self._arguments, threshold)
        if atom is None or bound is None:
            return _UNKNOWN
        operator, exact = call.operator if wanted else _OPPOSITE[call.operator], bound.type == Type.DOUBLE
        return Translated(Compare(atom, operator, bound, exact), exact)


def _negated(part: Translated) -> Translated:
    return Translated(Not(part.condition), True) if part.exact else _UNKNOWN


def _combined(combine: Callable[..., Condition], *parts: Translated) -> Translated:
    return Translated(combine(*(part.condition for part in parts)), all(part.exact for part in parts))


def _is_boolean(expression: Node) -> bool:
    node = bare(expression)
    if node.kind in ("and", "or", "compare", "in", "exists") or (node.kind == "unary" and node.value == "!"):
        return True
    return (
        str(node) in ("true", "false") if node.kind == "literal" else bool((call := as_call(node)) and call.threshold)
    )
