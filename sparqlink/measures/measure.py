"""What a measure is: its arguments, its type of value, and how it compares one pair, listed pairs or all pairs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from sparqlink.errors import SparqlinkError, counted
from sparqlink.measures.arrays import Array, Floats, Mask, Positions
from sparqlink.measures.literals import Literal, Literals, Values
from sparqlink.measures.rounding import round12

T = TypeVar("T")

SLACK = 1e-9
"""How much wider than the threshold a filter looks: far more than rounding to 12 decimals can move a value."""
SLICE = 1 << 16
"""Listed pairs that are compared together."""

Scorer = Callable[[Positions, Positions], Floats]
"""From positions among the left values and among the right ones to the values of those pairs."""
Scanner = Callable[[Values], tuple[Array, Array, Floats]]
"""From a few left values to their pairs that may meet a threshold: the two positions and the unrounded value."""


class Ball(NamedTuple):
    """Points that meet a threshold lie, once embedded, within `radius` of each other in the norm of this order."""

    radius: float
    order: float


class Axis(NamedTuple):
    """A number for each value, which differs by at most `reach` between two that meet a threshold."""

    places: Array
    reach: float


@dataclass(frozen=True, kw_only=True)
class Measure(ABC):
    """A distance or a similarity. Its forms for one pair and for many give the same bits, and none needs Numba."""

    name: str
    distance: bool = False
    """Lower is closer. Otherwise it is a similarity, from 0 to 1."""
    integer: bool = False
    symmetric: bool = True
    indexes: tuple[str, ...] = ("scan",)
    """The indexes that can serve a threshold. The first is the default for large inputs."""
    nearest_indexes: tuple[str, ...] = ("scan",)
    """The same for the k nearest values."""

    value_type: ClassVar[str]
    """Measures with the same type of value read the same values from the same arguments."""
    expects: ClassVar[str]
    """What an argument must be, for messages: "a date"."""
    option: ClassVar[str | None] = None
    """The keyword of `join` that gives its parameter."""
    uses_corpus: ClassVar[bool] = False
    """Its parameter must pass through `with_corpus` before anything is compared."""
    takes_iris: ClassVar[bool] = False
    """Its arguments are IRIs, which it is handed as lexical forms."""
    preparing_cost: ClassVar[float] = 0.0
    """What a scan spends on each value before it compares any, in pairs of short names."""

    @property
    def converse(self) -> "Measure":
        """The measure with its sides changed round. One that is not symmetric needs its own, if it has an index."""
        return self

    def split(self, arguments: Sequence[T]) -> tuple[tuple[T, ...], tuple[T, ...], T | None]:
        """A call's arguments, without any threshold, as those of the left side, of the right, and the parameter."""
        if len(arguments) != 2:
            raise self._wrong_count(arguments, "two values")
        return (arguments[0],), (arguments[1],), None

    def parameter(self, lexical: str | None) -> Hashable:
        """The checked value of the parameter that `split` found, or its default."""
        if lexical is not None:
            raise SparqlinkError(f"link:{self.name} takes no parameter, but was given {lexical!r}: leave it out")
        return None

    def corpus_arguments(self, arguments: Sequence[T]) -> Sequence[T]:
        """Of a call's arguments, those that name the graphs of its corpus. Their IRIs, between spaces, name it."""
        return ()

    def with_corpus(
        self, parameter: Hashable, texts: Sequence[str] | Values, documents: Array | None = None
    ) -> Hashable:
        """The parameter, bound to a corpus. `documents` has a number for the document of each text; without it, each
        text is one. A measure that uses no corpus gives the parameter back."""
        return parameter

    def check_threshold(self, threshold: float) -> None:
        if not math.isfinite(threshold):
            raise SparqlinkError(f"the threshold of link:{self.name} must be a finite number, not {threshold}")
        if self.distance and threshold < 0:
            raise SparqlinkError(f"link:{self.name} is a distance, so its threshold is 0 or more, not {threshold:g}")
        if not self.distance and not 0 <= threshold <= 1:
            mend = f": for {threshold:g}%, write {threshold / 100:g}" if 1 < threshold <= 100 else ""
            raise SparqlinkError(
                f"link:{self.name} is a similarity, so its threshold is between 0 and 1, not {threshold:g}{mend}"
            )

    def meets(self, value: Any, threshold: float) -> Any:
        """Whether a rounded value, or each of an array of them, makes a link. NaN never does."""
        return value <= threshold if self.distance else value >= threshold

    def score(self, left: Any, right: Any, parameter: Any) -> float | None:
        """The rounded result for two values as `read_one` gives them; None if it overflows."""
        try:
            value = self.compare(left, right, parameter)
        except OverflowError:
            return None
        if self.integer:
            return value
        return round12(value) if math.isfinite(value) else None

    @abstractmethod
    def compare(self, left: Any, right: Any, parameter: Any) -> float:
        """The definition, before rounding."""

    def score_pairs(self, left: Values, right: Values, parameter: Any) -> Scorer:
        """`score` for listed pairs of these values, with NaN where one overflows."""
        compare = self.compare_pairs(left, right, parameter)

        def score(i: Positions, j: Positions) -> Floats:
            values = np.empty(len(i))
            for start in range(0, len(i), SLICE):
                part = slice(start, start + SLICE)
                values[part] = round12(compare(i[part], j[part]))
            return values

        return score

    @abstractmethod
    def compare_pairs(self, left: Values, right: Values, parameter: Any) -> Scorer:
        """`compare` for listed pairs of these values."""

    def compare_all(self, right: Values, parameter: Any) -> Callable[[Values], Floats]:
        """`compare` with all of `right`: from a few left values to a new matrix with a row for each."""

        def compare(left: Values) -> Floats:
            i, j = np.divmod(np.arange(len(left) * len(right)), len(right))
            return self.compare_pairs(left, right, parameter)(i, j).reshape(len(left), len(right))

        return compare

    def scanner(self, right: Values, threshold: float, parameter: Any) -> Scanner:
        """`compare_all`, without most of the pairs that do not meet the threshold."""
        compare, loose = self.compare_all(right, parameter), threshold + (SLACK if self.distance else -SLACK)

        def scan(left: Values) -> tuple[Array, Array, Floats]:
            values = compare(left).ravel()
            close = np.flatnonzero(self.meets(values, loose))
            i, j = np.divmod(close, len(right))
            return i, j, values[close]

        return scan

    def pair_cost(self, values: Values) -> float:
        """About how much longer it can take to compare two of these values than two short names."""
        return 1.0

    @abstractmethod
    def axes(self, values: Values, threshold: float, parameter: Any) -> list[Axis]:
        """At least one axis along which a join can be cut into blocks. Equal values have equal places."""

    def embed(self, points: Floats) -> Floats | None:
        """Points in a space where this measure rises with a Minkowski distance. None if its values are no points."""
        return None

    def ball(self, threshold: float, parameter: Any) -> Ball | None:
        """Where a point's partners lie in the space of `embed`. None if its values are no points."""
        return None

    @abstractmethod
    def read_one(self, arguments: Sequence[Literal]) -> Any:
        """The value that one side's arguments spell, or None for a wrong one."""

    @abstractmethod
    def read(self, columns: Sequence[Literals]) -> tuple[Values, Mask]:
        """`read_one` for all rows at once: the values of the valid rows, and which rows those are."""

    @abstractmethod
    def read_column(self, column: Any) -> tuple[Values, Mask]:
        """`read` for a user's list, array, series or frame."""

    def takes_numbers(self, argument_count: int) -> bool:
        """Whether a side of so many arguments is all numbers, so that `read_numbers` can stand in for `read`."""
        return False

    def read_numbers(self, matrix: Floats) -> tuple[Values, Mask]:
        """`read` for a matrix with a column for each argument, and NaN for a wrong value."""
        raise SparqlinkError(f"link:{self.name} takes {self.expects}, not a number")

    def _wrong_count(self, arguments: Sequence[object], expected: str) -> SparqlinkError:
        given = counted(len(arguments), "argument")
        return SparqlinkError(
            f"link:{self.name} takes {expected}, and link:{self.name}Join the same and then a threshold; "
            f"this call has {given} apart from any threshold"
        )
