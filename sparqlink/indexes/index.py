"""What every index offers."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import Any, NamedTuple

from sparqlink.indexes.steps import Found, Step, run_steps
from sparqlink.measures import Measure, Values
from sparqlink.measures.measure import SLACK as SLACK


class Indexing(NamedTuple):
    """What an index is built from."""

    measure: Measure
    values: Values
    threshold: float
    parameter: Any
    awaited: Values | None = None
    """Values that will be searched for, and that a second thread may read while the index is built."""


class Index(ABC):
    """One side's values, arranged to find those within a fixed threshold. Threads may share it."""

    name: str
    most_compared = 1.0
    """The share of all pairs that it can compare before a scan would be faster."""

    def __init__(self, indexing: Indexing) -> None:
        self.measure, self.values, self.parameter = indexing.measure, indexing.values, indexing.parameter
        self.threshold = min(indexing.threshold, sys.float_info.max)  # which an overflow does not meet
        self.details: dict[str, Any] = {}
        """The settings that it chose and what it counted while being built."""

    @property
    def nbytes(self) -> int:
        """The memory of its arrays. Strings that it shares with the caller are not counted."""
        return array_bytes(tuple(vars(self).values()))

    @abstractmethod
    def prepare(self, values: Values) -> Step:
        """Get ready to search for `values`. The step may take them in an order of its own. It gives exactly the
        pairs that meet the threshold, with their rounded values."""

    def search(self, values: Values, *, threads: int | None = None) -> Generator[Found, None, None]:
        """Give every pair of one of `values` and an indexed value that meets the threshold, in batches of any order.

        One batch holds all the pairs of a searched value. Batches come several times a second, even if empty.
        Closing the generator stops the work.
        """
        if len(values):
            yield from run_steps(self.prepare(values), len(values), threads)


def array_bytes(part: object) -> int:
    """The memory of an array, or of those in nested tuples."""
    if isinstance(part, tuple):
        return sum(map(array_bytes, part))
    return int(getattr(part, "nbytes", 0))
