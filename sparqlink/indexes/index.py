"""What every index offers."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Generator
from contextlib import closing
from typing import Any, NamedTuple

from sparqlink.indexes.matches import Matches, Table, place
from sparqlink.indexes.steps import Step, run_steps
from sparqlink.measures import Measure, Values
from sparqlink.measures.arrays import Floats, Positions
from sparqlink.measures.measure import SLACK as SLACK


class Batch(NamedTuple):
    left: Positions
    """Positions in the searched values."""
    right: Positions
    """Positions in the indexed values."""
    value: Floats
    done: int
    """How many of the searched values are finished, this batch included."""
    compared: int
    """The pairs for which this batch computed the measure."""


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

    def search(self, values: Values, *, threads: int | None = None) -> Generator[Batch, None, None]:
        """Every pair of one of `values` and an indexed value that meets the threshold, in batches of any order.

        One batch holds all the pairs of a searched value. Batches come several times a second, even if empty.
        Closing the generator stops the work.
        """
        if not len(values):
            return
        done = 0
        with closing(run_steps(self.prepare(values), len(values), threads)) as steps:
            for found in steps:
                done += found.finished
                yield Batch(*found.matches.table(), done, found.compared)

    def place(self, matches: Matches, starts: Positions, table: Table) -> None:
        """Copy some of its matches into a table, each left value's from its start on."""
        place(matches, starts, table)


def array_bytes(part: object) -> int:
    """The memory of an array, or of those in nested tuples."""
    if isinstance(part, tuple):
        return sum(map(array_bytes, part))
    return int(getattr(part, "nbytes", 0))
