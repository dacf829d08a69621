"""A rule over pairs of a left and a right row: conditions, and the numbers that they compare.

SPARQL's logic has a third value, error, so `!x` is not "x does not hold": whoever builds a rule moves each `!` down to
the leaves, where a wrong value fails `>=` and `<` alike.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from enum import IntEnum

from sparqlink.measures import Measure
from sparqlink.measures.geosparql import measure_named

LEFT, RIGHT = 0, 1


class Type(IntEnum):
    """The datatype in which Oxigraph computes a number. Arithmetic gives the later of its operands' types."""

    INTEGER = 0
    DECIMAL = 1
    """It has so few digits that the nearest double stands for it."""
    DOUBLE = 2
    MIXED = 3
    """It is one of those three, and differs from pair to pair, as `COALESCE(link:jaro(?a, ?b), 0.5)` does."""
    OTHER = 4
    """Arrays of doubles give only bounds on it."""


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

    @property
    def type(self) -> Type:
        return Type.INTEGER if self.measure.integer else Type.DOUBLE


@dataclass(frozen=True)
class Constant:
    value: float
    type: Type = Type.DOUBLE


@dataclass(frozen=True)
class Value:
    """A number for each row of one side."""

    side: int
    column: str
    threshold: bool = False
    """It is read as a `Join` call reads its last argument, and not as an operand of SPARQL's arithmetic."""

    @property
    def type(self) -> Type:
        return Type.DOUBLE if self.threshold else Type.OTHER


@dataclass(frozen=True)
class Operation:
    operator: str
    """+, -, * or / of two operands; similarity of one; min, max or coalesce of several; or if, of two.

    A coalesce of the type OTHER may be any one of its operands."""
    operands: tuple[Number, ...]
    type: Type = Type.OTHER
    places: int = 0
    """The decimal places of a result that is no double."""
    cases: tuple[Condition, ...] = ()
    """For `if`, the condition under which each operand is chosen. Where neither holds, the result is an error."""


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
class Not:
    """A condition is false or an error, as `!COALESCE(condition, false)` asks."""

    condition: Condition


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
class Missing:
    """A row has no value for a leaf. Only `bounds.needs_by_shortfall` gives this."""

    leaf: Leaf


Term = tuple[float, Number]
"""A weight and what it multiplies."""


@dataclass(frozen=True)
class Sum:
    """Some terms together fall short of their greatest values by at most `spare`: the question that the sieve answers.

    Like a probe, it is derived from a rule, and is never a part of one."""

    terms: tuple[Term, ...]
    greatest: tuple[float, ...]
    spare: float


@dataclass(frozen=True)
class AllOf:
    parts: tuple[Condition, ...]


@dataclass(frozen=True)
class AnyOf:
    parts: tuple[Condition, ...]


Condition = Compare | Bound | Not | Key | Test | Probe | Missing | Sum | AllOf | AnyOf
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
        case AllOf(children) | AnyOf(children):
            for child in children:
                yield from leaves(child)
        case Operation():
            for part in (*node.cases, *node.operands):
                yield from leaves(part)
        case Compare(left, _, right):
            yield from leaves(left)
            yield from leaves(right)
        case Probe(inner) | Bound(inner) | Not(inner):
            yield from leaves(inner)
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
