"""From SPARQL expressions to a rule on two sides.

A translation is *exact* when arrays of doubles give just what Oxigraph would. Otherwise it holds at least wherever
the expression does, which is enough to pick candidates, and Oxigraph has the last word on those.
"""

from collections.abc import Callable
from enum import Enum, auto
from functools import reduce
from typing import NamedTuple

from sparqlink.errors import SparqlinkError
from sparqlink.measures import number
from sparqlink.prefixes import XSD
from sparqlink.rules.tree import (
    ALWAYS,
    LEFT,
    NEVER,
    RIGHT,
    Atom,
    Compare,
    Condition,
    Constant,
    Key,
    Number,
    Operation,
    Test,
    Value,
    all_of,
    any_of,
)
from sparqlink.sparql.calls import Call, as_call, calls_in, is_constant, link_name
from sparqlink.sparql.request import Request
from sparqlink.sparql.rewrites.split import Split
from sparqlink.sparql.syntax.scope import mentioned, volatile
from sparqlink.sparql.syntax.tree import Node, bare, brackets, brief

_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "=": "!=", "!=": "="}
_MAX_STEPS = 1_000
"""Nested `!=` and IF double the rule at each level; past this, the rest of an expression is left to Oxigraph."""
_MAX_OPERANDS = 64
_MAX_CHOICES = 5


class Type(Enum):
    """What is known of the datatype in which Oxigraph computes a number."""

    DOUBLE = auto()
    DOUBLE_OR_ZERO = auto()
    """As COALESCE(link:jaro(?a, ?b), 0): where it is no double, it is zero."""
    INTEGER = auto()
    DECIMAL_CONSTANT = auto()
    OTHER = auto()


class Typed(NamedTuple):
    number: Number
    type: Type


class Translated(NamedTuple):
    condition: Condition
    exact: bool


_UNKNOWN = Translated(ALWAYS, False)


class Translator:
    """Collects in `columns` the expressions that each side must evaluate, by the names that the rule gives them."""

    def __init__(self, split: Split, request: Request, prefix: str) -> None:
        self.request, self.prefix = request, prefix
        self.hidden = split.hidden(LEFT), split.hidden(RIGHT)
        self.lookup = not all(split.sides) or split.sides[LEFT] is split.sides[RIGHT]
        """Whether a call counts as one between the sides even if a side could make it alone."""
        self.columns: tuple[dict[str, Node], dict[str, Node]] = ({}, {})
        self._names: dict[tuple[int, str], str] = {}
        self._steps = 0

    def sides_of(self, *expressions: Node) -> list[int]:
        """The sides that can evaluate the expressions alone."""
        if any(map(volatile, expressions)):
            return []
        if self.lookup and any(self._atom(call) for e in expressions for call in calls_in(e, "exists")):
            return []
        return self._seeing(expressions)

    def _seeing(self, expressions: tuple[Node, ...]) -> list[int]:
        return [side for side in (LEFT, RIGHT) if not any(mentioned(e) & self.hidden[side] for e in expressions)]

    def _column(self, side: int, expression: Node) -> str:
        expression = bare(expression)
        if expression.kind == "var":
            return str(expression.value)
        name = self._names.setdefault((side, str(expression)), f"{self.prefix}_{side}_{len(self.columns[side])}")
        self.columns[side][name] = expression
        return name

    def translate(self, expression: Node) -> Translated:
        self._steps = 0
        return self._condition(expression, True)

    def _condition(self, expression: Node, wanted: bool) -> Translated:
        """Where the expression is true; or with `wanted` false, where it is false. An error is neither."""
        node = bare(expression)
        self._steps += 1
        if self._steps > _MAX_STEPS:
            return _UNKNOWN
        verdict = Node("builtin", ["IF(", node, ", true, false)"], "IF")
        if is_constant(node):
            value = self.request.constant(verdict)
            return Translated(ALWAYS if value is not None and (value.value == "true") == wanted else NEVER, True)
        if sides := self.sides_of(node):
            return Translated(Test(sides[0], self._column(sides[0], verdict), wanted, brief(node)), True)
        parts = node.children
        match node.kind, node.value:
            case "unary", "!":
                return self._condition(parts[0], not wanted)
            case "and" | "or", _:
                combine = all_of if (node.kind == "and") == wanted else any_of
                return _combined(combine, *(self._condition(part, wanted) for part in parts))
            case "builtin", "IF":
                return self._cases(parts[0], self._condition(parts[1], wanted), self._condition(parts[2], wanted))
            case "builtin", "COALESCE" if wanted and parts and str(bare(parts[-1])) == "false" and len(parts) == 2:
                return self._condition(parts[0], wanted)
            case "compare", _ if 0 < len(choices := self._choices(node)) <= _MAX_CHOICES:
                test, *branches = choices[0].children
                return self._cases(test, *(self._condition(_chosen(node, choices[0], b), wanted) for b in branches))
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
        if self.sides_of(node):
            return []
        if node.kind == "builtin" and node.value == "IF":
            return [node, *(inner for branch in node.children[1:] for inner in self._choices(branch))]
        strict = node.kind in ("compare", "arithmetic", "brackets") or link_name(node) in ("min", "max", "similarity")
        return [choice for child in node.children for choice in self._choices(child)] if strict else []

    def _cases(self, test: Node, if_true: Translated, if_false: Translated) -> Translated:
        cases = [
            _combined(all_of, self._condition(test, value), then)
            for value, then in ((True, if_true), (False, if_false))
        ]
        return _combined(any_of, *cases)

    def _comparison(self, node: Node, operator: str) -> Translated:
        left, right = node.children
        if operator in ("=", "!="):
            if _is_boolean(left) and _is_boolean(right):
                return self._cases(
                    left, self._condition(right, operator == "="), self._condition(right, operator != "=")
                )
            if (key := self._key(node, operator == "=", identical=False)) is not _UNKNOWN:
                return key
        return self._compare(left, operator, right)

    def _key(self, node: Node, same: bool, identical: bool) -> Translated:
        for left, right in (node.children, node.children[::-1]):
            if LEFT in self.sides_of(left) and RIGHT in self.sides_of(right):
                return Translated(
                    Key((self._column(LEFT, left), self._column(RIGHT, right)), same, identical, brief(node)), True
                )
        return _UNKNOWN

    def _compare(self, left: Node, operator: str, right: Node) -> Translated:
        a, b = self.number(left), self.number(right)
        if a is None or b is None or not (calls_in(left) or calls_in(right)):
            return _UNKNOWN
        exact = Type.OTHER not in (a.type, b.type)
        if operator != "!=":
            return Translated(Compare(a.number, operator, b.number, exact), exact)
        return Translated(any_of(*(Compare(a.number, how, b.number) for how in "<>")), True) if exact else _UNKNOWN

    def _join(self, call: Call, threshold: Node, wanted: bool) -> Translated:
        atom, bound = self._atom(call), self.threshold(threshold)
        if atom is None or bound is None:
            return _UNKNOWN
        operator = "<=" if call.measure.distance else ">="
        exact = isinstance(bound, Constant)
        return Translated(Compare(atom, operator if wanted else _OPPOSITE[operator], bound, exact), exact)

    def threshold(self, expression: Node) -> Number | None:
        if not is_constant(expression):
            return typed.number if (typed := self.number(expression)) else None
        literal = self.request.constant(expression)
        value = None if literal is None else number(literal.value, literal.datatype.value)
        return None if value is None else Constant(value)

    def measured(self, call: Call) -> Typed | None:
        atom = self._atom(call)
        return None if atom is None else Typed(atom, Type.INTEGER if call.measure.integer else Type.DOUBLE)

    def _atom(self, call: Call) -> Atom | None:
        if volatile(call.node) or (call.parameter and not is_constant(call.parameter)):
            return None
        given = self.request.constant(call.parameter) if call.parameter else None
        try:
            parameter = call.measure.parameter(None if call.parameter is None else "" if given is None else given.value)
        except SparqlinkError:  # a wrong parameter that came through a BIND: an error in every row
            return None
        for flipped, (left, right) in enumerate((call.halves, call.halves[::-1])):
            if LEFT in self._seeing(left) and RIGHT in self._seeing(right):
                columns = tuple(self._column(LEFT, e) for e in left), tuple(self._column(RIGHT, e) for e in right)
                arguments = ", ".join(brief(argument, 40) for half in call.halves for argument in half)
                name = call.measure.name
                return Atom(
                    name, parameter, columns, bool(flipped) and not call.measure.symmetric, f"{name}({arguments})"
                )
        return None

    def number(self, expression: Node) -> Typed | None:
        node = bare(expression)
        if is_constant(node):
            return self._constant(node)
        if sides := self.sides_of(node):
            return Typed(Value(sides[0], self._column(sides[0], node)), Type.OTHER)
        if call := as_call(node):
            return None if call.threshold else self.measured(call)
        name = link_name(node) or (node.value if node.kind in ("builtin", "unary", "call") else node.kind)
        if name not in _NUMERIC or sum(1 for _ in node.walk(("call",))) > 4 * _MAX_OPERANDS:
            return None
        operands = [self.number(child) for child in node.children[name == "IF" :]]
        return _operation(name, node, operands) if operands and None not in operands else None  # type: ignore[arg-type]

    def _constant(self, node: Node) -> Typed | None:
        literal = self.request.constant(node)
        datatype = literal.datatype.value.removeprefix(XSD) if literal is not None else ""
        if literal is None or datatype not in ("integer", "decimal", "double", "float"):
            return None
        value = number(literal.value)
        if value is None or abs(value) > 1e100:
            return None
        if datatype == "double":
            return Typed(Constant(value), Type.DOUBLE)
        if datatype == "integer" and abs(value) < 2**20:
            return Typed(Constant(value), Type.INTEGER)
        # Oxigraph turns a decimal into its digits over a power of ten: the nearest double, while the digits fit one.
        faithful = datatype != "float" and len(literal.value.replace(".", "").strip("-0")) <= 15
        return Typed(Constant(value), Type.DECIMAL_CONSTANT if faithful and abs(value) < 1e15 else Type.OTHER)


_CASTS = (XSD + "double", XSD + "decimal", XSD + "float")
_ROUNDINGS = {"ROUND": 0.5, "FLOOR": 1.0, "CEIL": 1.0, XSD + "integer": 1.0}
"""How far each can move a number."""
_NUMERIC = ("arithmetic", "+", "-", "min", "max", "similarity", "COALESCE", "IF", "ABS", *_CASTS, *_ROUNDINGS)


def _operation(name: str, node: Node, operands: list[Typed]) -> Typed:
    numbers, types = tuple(operand.number for operand in operands), {operand.type for operand in operands}
    first, minus_one = operands[0], Typed(Constant(-1.0), Type.INTEGER)
    match name:
        case "arithmetic":
            return reduce(lambda a, step: _arithmetic(a, *step), zip(node.value, operands[1:], strict=True), first)
        case "+":
            return first
        case "-":
            return _arithmetic(first, "*", minus_one)
        case "ABS":
            negated = _arithmetic(first, "*", minus_one).number
            return Typed(Operation("max", (first.number, negated, Constant(0.0))), Type.OTHER)
        case _ if name == "IF" or name in _CASTS:  # it is about one of these, which is all that bounds need to know
            return Typed(Operation("coalesce", numbers), Type.OTHER)
        case _ if name in _ROUNDINGS:
            ends = tuple(Operation(sign, (first.number, Constant(_ROUNDINGS[name]))) for sign in "-+")
            return Typed(Operation("coalesce", ends), Type.OTHER)
        case "COALESCE":
            zero = all(operand.type in _DOUBLES or operand.number == Constant(0.0) for operand in operands)
            same = len(types) == 1 and first.type != Type.DECIMAL_CONSTANT
            return Typed(
                Operation("coalesce", numbers), first.type if same else Type.DOUBLE_OR_ZERO if zero else Type.OTHER
            )
    return Typed(Operation(name, numbers), Type.OTHER if Type.OTHER in types else Type.DOUBLE)


_DOUBLES = (Type.DOUBLE, Type.DOUBLE_OR_ZERO)


def _arithmetic(a: Typed, operator: str, b: Typed) -> Typed:
    types = {a.type, b.type}
    scaled = operator in "*/" and any(isinstance(side.number, Constant) for side in (a, b))
    if Type.OTHER in types or (operator == "/" and not (isinstance(b.number, Constant) and b.number.value)):
        result = Type.OTHER  # 0/0 is NaN, which is no error
    elif Type.DOUBLE in types:
        result = Type.DOUBLE
    elif Type.DOUBLE_OR_ZERO in types:
        result = Type.DOUBLE_OR_ZERO if scaled or len(types) == 1 else Type.OTHER
    else:  # decimals are no doubles, and only small integers are sure to be
        small = operator in "+-" or (operator == "*" and all(isinstance(s.number, Atom | Constant) for s in (a, b)))
        result = Type.INTEGER if types == {Type.INTEGER} and small else Type.OTHER
    return Typed(Operation(operator, (a.number, b.number)), result)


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
