"""What every measure has in common: how a call's arguments divide, how values are read, and what a threshold means."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from sparqlink.errors import SparqlinkError
from sparqlink.measures.literals import Literal, Literals, Mask, Values
from sparqlink.measures.rounding import round12

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class Measure(ABC):
    name: str
    distance: bool = False
    """Lower is closer. Otherwise it is a similarity, from 0 to 1."""
    integer: bool = False
    symmetric: bool = True
    indexes: tuple[str, ...] = ("scan",)
    """The indexes that can serve it. The first is the default for large inputs."""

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

    @abstractmethod
    def read_one(self, arguments: Sequence[Literal]) -> Any:
        """The value that one side's arguments spell, or None for a wrong one."""

    @abstractmethod
    def read(self, columns: Sequence[Literals]) -> tuple[Values, Mask]:
        """`read_one` for all rows at once: the values of the valid rows, and which rows those are."""

    def _wrong_count(self, arguments: Sequence[object], expected: str) -> SparqlinkError:
        given = "1 argument" if len(arguments) == 1 else f"{len(arguments)} arguments"
        return SparqlinkError(
            f"link:{self.name} takes {expected}, and link:{self.name}Join the same and then a threshold; "
            f"this call has {given} apart from any threshold"
        )
