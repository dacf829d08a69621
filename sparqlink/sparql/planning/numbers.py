"""From a numeric expression to a rule's number, with the datatype that tells if doubles can stand in for it."""

from enum import Enum, auto
from functools import reduce
from typing import NamedTuple

import pyoxigraph as ox

from sparqlink.execute.plan.rule import Atom, Constant, Number, Operation, Value
from sparqlink.measures import number
from sparqlink.prefixes import XSD
from sparqlink.sparql.calls import MeasureCall, as_call, is_constant, link_name, number_in
from sparqlink.sparql.planning.arguments import Arguments
from sparqlink.sparql.syntax.tree import Node, bare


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


_MAX_NODES = 256
_DOUBLES = (Type.DOUBLE, Type.DOUBLE_OR_ZERO)
_CASTS = (XSD + "double", XSD + "decimal", XSD + "float")
_ROUNDINGS = {"ROUND": 0.5, "FLOOR": 1.0, "CEIL": 1.0, XSD + "integer": 1.0}
"""How far each can move a number."""
_NUMERIC = ("arithmetic", "+", "-", "min", "max", "similarity", "COALESCE", "IF", "ABS", *_CASTS, *_ROUNDINGS)


def as_number(arguments: Arguments, expression: Node) -> Typed | None:
    node = bare(expression)
    if is_constant(node):
        return _constant(arguments.constant(node))
    if sides := arguments.sides_of(node):
        return Typed(Value(sides[0], arguments.name(sides[0], node)), Type.OTHER)
    if call := as_call(node):
        return None if call.threshold else measured(arguments, call)
    name = link_name(node) or (node.value if node.kind in ("builtin", "unary", "call") else node.kind)
    if name not in _NUMERIC or sum(1 for _ in node.walk(("call",))) > _MAX_NODES:
        return None
    parts = node.children[1:] if name == "IF" else node.children
    operands = [typed for part in parts if (typed := as_number(arguments, part))]
    return _operation(name, node, operands) if operands and len(operands) == len(parts) else None


def measured(arguments: Arguments, call: MeasureCall) -> Typed | None:
    """The value of a call's measure, whether or not the call has a threshold."""
    atom = arguments.atom(call)
    return None if atom is None else Typed(atom, Type.INTEGER if call.measure.integer else Type.DOUBLE)


def is_numeric(number: Number) -> bool:
    """Whether SPARQL gives a number or an error. A bare value of a side may be any term."""
    if isinstance(number, Operation) and number.operator == "coalesce":
        return all(map(is_numeric, number.operands))
    return not isinstance(number, Value)


def as_threshold(arguments: Arguments, expression: Node) -> Typed | None:
    """A `Join` call reads its last argument as a double. That is known exactly unless it takes both sides."""
    if is_constant(expression):
        value = number_in(arguments.constant(expression))
        return None if value is None else Typed(Constant(value), Type.DOUBLE)
    if sides := arguments.sides_of(expression):
        return Typed(Value(sides[0], arguments.name(sides[0], expression), threshold=True), Type.DOUBLE)
    typed = as_number(arguments, expression)
    return typed and Typed(typed.number, Type.OTHER)


def _constant(literal: ox.Literal | None) -> Typed | None:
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
