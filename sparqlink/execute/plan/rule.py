"""A rule over pairs of a left and a right row: conditions, and the numbers that they compare.

Conditions hold no negation. SPARQL's logic has a third value, error, so `!x` is not "x does not hold": whoever
builds a rule moves each `!` down to the leaves, where a wrong value fails `>=` and `<` alike.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field

from sparqlink.measures import Measure
from sparqlink.measures.geosparql import measure_named

LEFT, RIGHT = 0, 1


@dataclass(frozen=True)
class Atom:
    """A measure between columns of the left side and columns of the right."""

    name: str
    parameter: Hashable
    columns: tuple[tuple[str, ...], tuple[str, ...]]
    flipped: bool = False
    """The measure is not symmetric, and the right side is its first argument."""
    text: str = field(default="", compare=False)
    corpus: str | None = None
    """The graph whose documents weigh the measure's tokens."""

    @property
    def measure(self) -> Measure:
        return measure_named(self.name)


@dataclass(frozen=True)
class Constant:
    value: float


@dataclass(frozen=True)
class Value:
    """A number for each row of one side."""

    side: int
    column: str
    threshold: bool = False
    """It is read as a `Join` call reads its last argument, and not as an operand of SPARQL's arithmetic."""


@dataclass(frozen=True)
class Operation:
    operator: str
    """+, -, * or / of two operands; similarity of one; min, max or coalesce of several."""
    operands: tuple[Number, ...]


Number = Atom | Constant | Value | Operation


@dataclass(frozen=True)
class Compare:
    left: Number
    operator: str
    right: Number
    exact: bool = True
    """Whether doubles give the very numbers that SPARQL would. If not, it holds wherever SPARQL's might."""


@dataclass(frozen=True)
class Bound:
    """A number is no error."""

    number: Number


@dataclass(frozen=True)
class Key:
    """A left and a right column are equal, or with `same` false, both have values and they differ."""

    columns: tuple[str, str]
    same: bool = True
    identical: bool = False
    """Compare terms, as a shared variable does, and not values, as `=` does."""
    text: str = field(default="", compare=False)


@dataclass(frozen=True)
class Test:
    """A column of one side holds a boolean, and it is the wanted one."""

    side: int
    column: str
    wanted: bool
    text: str = field(default="", compare=False)


@dataclass(frozen=True)
class Probe:
    """An atom meets a threshold: the question that an index answers."""

    atom: Atom
    threshold: float


@dataclass(frozen=True)
class AllOf:
    parts: tuple[Condition, ...]


@dataclass(frozen=True)
class AnyOf:
    parts: tuple[Condition, ...]


Condition = Compare | Bound | Key | Test | Probe | AllOf | AnyOf
Leaf = Atom | Value | Key | Test
ALWAYS, NEVER = AllOf(()), AnyOf(())


def all_of(*parts: Condition) -> Condition:
    flat = dict.fromkeys(inner for part in parts for inner in parts_of(part))
    return NEVER if NEVER in flat else next(iter(flat)) if len(flat) == 1 else AllOf(tuple(flat))


def any_of(*parts: Condition) -> Condition:
    flat = dict.fromkeys(inner for part in parts for inner in (part.parts if isinstance(part, AnyOf) else (part,)))
    return ALWAYS if ALWAYS in flat else next(iter(flat)) if len(flat) == 1 else AnyOf(tuple(flat))


def parts_of(condition: Condition) -> tuple[Condition, ...]:
    """The conditions that must all hold for this one to."""
    return condition.parts if isinstance(condition, AllOf) else (condition,)


def leaves(node: Condition | Number) -> Iterator[Leaf]:
    """All that must be read from the sides."""
    match node:
        case AllOf(children) | AnyOf(children) | Operation(_, children):
            for child in children:
                yield from leaves(child)
        case Compare(left, _, right):
            yield from leaves(left)
            yield from leaves(right)
        case Probe(number) | Bound(number):
            yield from leaves(number)
        case Atom() | Value() | Key() | Test():
            yield node


def columns_read(wanted: Iterable[Leaf], side: int) -> frozenset[str]:
    return frozenset(name for leaf in wanted for name in _columns(leaf, side))


def _columns(leaf: Leaf, side: int) -> tuple[str, ...]:
    match leaf:
        case Key():
            return (leaf.columns[side],)
        case Atom():
            return leaf.columns[side]
    return (leaf.column,) if leaf.side == side else ()
