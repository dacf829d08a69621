"""What the compiled indexes share: the step that runs a kernel and settles its pairs."""

import math
import threading
from abc import abstractmethod
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, TypeVar

import numpy as np

from sparqlink.indexes.index import Index, Indexing
from sparqlink.indexes.kernels import results
from sparqlink.indexes.kernels.workspace import COMPARED, LEFT_OVER, OWN, UNSETTLED, Search, Workspace, Workspaces
from sparqlink.indexes.matches import Matches, Table
from sparqlink.indexes.steps import Found, Step
from sparqlink.measures import Values
from sparqlink.measures.arrays import Positions

T = TypeVar("T")


class Reader(Generic[T]):
    """Turns values into a kernel's arrays. It starts on the awaited ones at once, in a thread of its own, and
    hands them over once, so that a kept index does not hold them."""

    def __init__(self, read: Callable[[Values], T], awaited: Values | None) -> None:
        self._read = read
        self._early: tuple[Values, Future[T]] | None = None
        if awaited is not None:
            pool = ThreadPoolExecutor(1, thread_name_prefix="sparqlink-join")
            self._early = awaited, pool.submit(read, awaited)
            pool.shutdown(wait=False)

    def __call__(self, values: Values) -> T:
        if (early := self._early) is None or early[0] is not values:
            return self._read(values)
        self._early = None
        return early[1].result()


class CompiledIndex(Index):
    """An index whose search is a kernel.

    Kernels see both sides in an order of the index's choosing. `rows` leads back to the caller's.
    """

    rows: Positions
    step_pairs = 1 << 17
    """A step also ends once it holds this many pairs of short values."""
    counters: tuple[str, ...] = ()
    """The names under which `details` reports the tally from `OWN` on."""

    def __init__(self, indexing: Indexing) -> None:
        super().__init__(indexing)
        limit = max(1, int(self.step_pairs / self.measure.pair_cost(self.values)))
        bounds = (-math.inf, self.threshold) if self.measure.distance else (self.threshold, math.inf)
        self._verdict = results.Verdict(*bounds, rounds=not self.measure.integer)
        self._workspaces = Workspaces(len(self.values), limit, len(self.counters))
        self._lock = threading.Lock()

    @abstractmethod
    def arrange(self, values: Values) -> tuple[Positions, Search]:
        """The order in which `values` are probed, and the function that searches for them."""

    def prepare(self, values: Values) -> Step:
        rows, search = self.arrange(values)

        def step(start: int, stop: int) -> Found:
            work = self._workspaces.take()
            reached, count = search(start, stop, work)
            self._score_unsettled(work, count, values, rows)
            matches = results.settle(work, count, reached - start, self._verdict, rows, self.rows)
            found = Found(matches, reached - start, int(work.tally[COMPARED]))
            self._return_workspace(work)
            return found

        return step

    def place(self, matches: Matches, starts: Positions, table: Table) -> None:
        results.place(matches, starts, table)

    def _score_unsettled(self, work: Workspace, count: int, probes: Values, probe_rows: Positions) -> None:
        if work.tally[LEFT_OVER]:
            places = np.flatnonzero(work.value[:count] == UNSETTLED)
            compare = self.measure.compare_pairs(probes, self.values, self.parameter)
            work.value[places] = compare(probe_rows[work.left[places]], self.rows[work.right[places]])

    def _return_workspace(self, work: Workspace) -> None:
        with self._lock:
            for name, count in zip(self.counters, work.tally[OWN:].tolist(), strict=True):
                self.details[name] = self.details.get(name, 0) + count
        self._workspaces.give_back(work)
