"""From a numeric expression to a rule's number, with the datatype that tells if doubles can stand in for it."""

from collections.abc import Callable
from decimal import Decimal
from functools import reduce
from typing import NamedTuple

import pyoxigraph as ox

from sparqlink.execute.plan.rule import Atom, Condition, Constant, Number, Operation, Type, Value
from sparqlink.measures import number
from sparqlink.prefixes import XSD
from sparqlink.sparql.calls import as_call, is_constant, link_name
from sparqlink.sparql.planning.arguments import Arguments
from sparqlink.sparql.syntax.tree import Node, bare, is_builtin


class Translated(NamedTuple):
    condition: Condition
    exact: bool


Where = Callable[[Node, bool], Translated]
"""Translates an expression to the condition under which it is true, or under which it is false."""

_MOST_DIGITS = 5e14
"""While a decimal's digits make a smaller number, rounding a step of arithmetic in doubles gives it exactly."""
_MOST_PLACES = 15
_MOST_EDITS = 2.0**24
_MAX_NODES = 256
_CASTS = (XSD + "double", XSD + "decimal", XSD + "float")
_CONDITIONS = ("compare", "and", "or")
_ROUNDINGS = {"ROUND": 0.5, "FLOOR": 1.0, "CEIL": 1.0, XSD + "integer": 1.0}
"""How far each can move a number."""
_NUMERIC = ("arithmetic", "+", "-", "min", "max", "similarity", "COALESCE", "IF", "ABS", *_CASTS, *_ROUNDINGS)


def translate_number(arguments: Arguments, expression: Node, where: Where) -> Number | None:
    node = bare(expression)
    if is_constant(node):
        return _constant(arguments.constant(node))
    chooses = is_builtin(node, "IF") and all(map(is_constant, node.children[1:]))  # and so has a known type
    if not chooses and (sides := arguments.sides_of(node)):
        return Value(sides[0], arguments.name(sides[0], node))
    if call := as_call(node):
        return None if call.threshold else arguments.atom(call)
    name = link_name(node) or (node.value if node.kind in ("builtin", "unary", "call") else node.kind)
    if name not in _NUMERIC or sum(1 for _ in node.walk(("call",))) > _MAX_NODES:
        return None
    parts = node.children[1:] if name == "IF" else node.children
    operands = tuple(found for part in parts if (found := translate_number(arguments, part, where)))
    if name == XSD + "integer" and len(parts) == 1 and bare(parts[0]).kind in _CONDITIONS:
        name, operands = "IF", (Constant(1.0, Type.INTEGER), Constant(0.0, Type.INTEGER))
    elif not operands or len(operands) != len(parts):
        return Value(sides[0], arguments.name(sides[0], node)) if (sides := arguments.sides_of(node)) else None
    if name != "IF":
        return _operation(name, node, operands)
    cases = where(node.children[0], True), where(node.children[0], False)
    kind = _type_of_choice(operands) if all(case.exact for case in cases) else Type.OTHER
    return Operation("if", operands, kind, cases=tuple(case.condition for case in cases))


def is_numeric(number: Number) -> bool:
    """Whether SPARQL gives a number or an error. A bare value of a side may be any term."""
    if isinstance(number, Operation) and number.operator in ("coalesce", "if"):
        return all(map(is_numeric, number.operands))
    return not isinstance(number, Value)


def _constant(literal: ox.Literal | None) -> Constant | None:
    datatype = literal.datatype.value.removeprefix(XSD) if literal is not None else ""
    if literal is None or datatype not in ("integer", "decimal", "double", "float"):
        return None
    value = number(literal.value)
    if value is None or abs(value) > 1e100:
        return None
    if datatype == "double":
        return Constant(value)
    # Oxigraph turns a decimal into its digits over a power of ten: the nearest double, while the digits fit one.
    faithful = datatype != "float" and len(literal.value.replace(".", "").strip("-0")) <= 15 and abs(value) < 1e15
    return Constant(value + 0.0, Type[datatype.upper()] if faithful else Type.OTHER)


def _operation(name: str, node: Node, operands: tuple[Number, ...]) -> Number:
    first, minus_one = operands[0], Constant(-1.0, Type.INTEGER)
    match name:
        case "arithmetic":
            return reduce(lambda a, step: _arithmetic(a, *step), zip(node.value, operands[1:], strict=True), first)
        case "+":
            return first
        case "-":
            return _arithmetic(first, "*", minus_one)
        case "ABS":
            return Operation("max", (first, _arithmetic(first, "*", minus_one), Constant(0.0)))
        case _ if name in _CASTS:  # it is about the same, which is all that bounds need to know
            return Operation("coalesce", operands)
        case _ if name in _ROUNDINGS:
            return Operation("coalesce", tuple(Operation(sign, (first, Constant(_ROUNDINGS[name]))) for sign in "-+"))
        case "COALESCE":
            return Operation("coalesce", operands, _type_of_choice(operands))
    return Operation(name, operands, Type.OTHER if _type_of_choice(operands) == Type.OTHER else Type.DOUBLE)


def _type_of_choice(operands: tuple[Number, ...]) -> Type:
    types = {operand.type for operand in operands}
    return max(types) if len(types) == 1 else max(*types, Type.MIXED)


def _arithmetic(a: Number, operator: str, b: Number) -> Operation:
    inexact, types = Operation(operator, (a, b)), {a.type, b.type}
    if Type.OTHER in types or (operator == "/" and not (isinstance(b, Constant) and b.value)):
        return inexact  # 0/0 is NaN, which is no error
    if Type.DOUBLE in types:
        return Operation(operator, (a, b), Type.DOUBLE)
    if operator == "/":  # a quotient of decimals has 18 places, unless it is zero
        return Operation("/", (a, b), Type.MIXED) if b.type == Type.INTEGER and not _digits(a)[0] else inexact
    largest, places = _digits(inexact)
    fits = places <= _MOST_PLACES and largest * 10.0**places < _MOST_DIGITS
    return Operation(operator, (a, b), max(types), places) if fits else inexact


def _digits(number: Number) -> tuple[float, int]:
    """How large a number can be where it is no double, and how many decimal places it then has."""
    if number.type == Type.DOUBLE or isinstance(number, Value):
        return 0.0, 0
    if isinstance(number, Atom):
        return _MOST_EDITS, 0
    if isinstance(number, Constant):
        return abs(number.value), max(0, -int(Decimal(repr(number.value)).normalize().as_tuple().exponent))
    sizes, places = zip(*map(_digits, number.operands), strict=True)
    if number.operator == "*":
        return sizes[0] * sizes[1], sum(places)
    return sum(sizes) if number.operator in ("+", "-") else max(sizes), max(places)
