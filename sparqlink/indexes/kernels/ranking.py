"""What the compiled indexes for the k nearest share, and how one of them serves a threshold."""

from abc import abstractmethod
from collections.abc import Callable, Generator
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sparqlink.indexes.index import Index, Indexing
from sparqlink.indexes.kernels import results
from sparqlink.indexes.kernels.heaps import Heaps, matches_in, new_heaps, sort_best_first
from sparqlink.indexes.kernels.workspace import COMPARED, Workspace, Workspaces
from sparqlink.indexes.matches import Matches, Table
from sparqlink.indexes.nearest import NearestIndex
from sparqlink.indexes.steps import Found, Step, run_steps
from sparqlink.measures import Measure, Values
from sparqlink.measures.arrays import Array, Positions

_STEP_PAIRS = 1 << 19
_STEP_PROBES = 1 << 13
_SAMPLE = 48
_FIRST_K = 63
_GROWTH = 8


class Probes(NamedTuple):
    """Values that are ready to be searched for, each known by a number."""

    rows: Positions
    """The caller's position of each."""
    order: Positions
    """The numbers in the order in which they are best searched."""
    search: Callable[[Positions, Heaps, Workspace], int]
    """Fills a slot for each of the first of these numbers: at least one, and for a fraction of a second. Returns how
    many that was."""


class CompiledNearest(NearestIndex):
    """A kernel offers pairs to each probe's heap, and passes over whatever the heap's worst pair rules out."""

    guesses: tuple[tuple[float, float], ...] = ()
    """Thresholds that are tried first, tightest first, since they rule out much from the start: a probe with k pairs
    within one is finished. Beside each stands the share of the probes that it must finish to repay the others'
    trying."""

    def __init__(self, measure: Measure, values: Values, parameter: Any) -> None:
        super().__init__(measure, values, parameter)
        self._workspaces = Workspaces(len(values))

    @classmethod
    def suits(cls, values: Values) -> bool:
        """Whether it is likely to beat the scan on many such values."""
        return True

    @abstractmethod
    def arrange(self, values: Values) -> Probes:
        """Get ready to search for `values`."""

    def fill(self, probes: Probes, numbers: Positions, k: int, most: float) -> tuple[Heaps, int]:
        """The heaps of the first of these probes, and the number of pairs compared."""
        slots = min(len(numbers), _STEP_PROBES, max(1, _STEP_PAIRS // k))
        heaps, work = new_heaps(slots, k, most), self._workspaces.take()
        filled = probes.search(numbers[:slots], heaps, work)
        compared = int(work.tally[COMPARED])
        self._workspaces.give_back(work)
        return heaps._replace(counts=heaps.counts[:filled]), compared

    def find(self, values: Values, k: int, most: float, threads: int | None) -> Generator[Found, None, None]:
        probes = self.arrange(values)
        waiting = probes.order
        for guess, share in self.guesses:
            if self.sign * guess < most and self._repays(probes, waiting, k, self.sign * guess, share):
                short = np.zeros(len(waiting), np.bool_)
                step = partial(self._step, probes, waiting, k, self.sign * guess, short)
                for found in run_steps(step, len(waiting), threads):
                    yield found._replace(finished=len(found.matches.left))
                waiting = waiting[short]
        yield from run_steps(partial(self._step, probes, waiting, k, most, None), len(waiting), threads)

    def _repays(self, probes: Probes, waiting: Positions, k: int, most: float, share: float) -> bool:
        if len(waiting) < 8 * _SAMPLE:
            return True
        sample = waiting[:: len(waiting) // _SAMPLE].copy()
        return bool(np.mean(self.fill(probes, sample, k, most)[0].counts == k) >= share)

    def _step(
        self, probes: Probes, numbers: Positions, k: int, most: float, short: Array | None, start: int, stop: int
    ) -> Found:
        """If `short` is an array, the probes with fewer than k pairs are marked there, and left out."""
        heaps, compared = self.fill(probes, numbers[start:stop], k, most)
        slots = np.arange(len(heaps.counts))
        if short is not None:
            short[start : start + len(slots)] = heaps.counts < k
            slots = slots[heaps.counts == k]
        sort_best_first(heaps)
        return Found(matches_in(heaps, slots, probes.rows[numbers[start + slots]]), len(heaps.counts), compared)


class WithinThreshold(Index):
    """A threshold join by an index for the nearest: a probe whose heap is full is searched again with a larger k."""

    kind: ClassVar[type[CompiledNearest]]

    def __init__(self, indexing: Indexing) -> None:
        super().__init__(indexing)
        self.nearest = self.kind(self.measure, self.values, self.parameter)

    @classmethod
    @abstractmethod
    def beats(cls, indexing: Indexing, share: float) -> bool:
        """Whether it is faster than the scan, and than a default index that compares this share of all pairs in
        vain."""

    @property
    def nbytes(self) -> int:
        return self.nearest.nbytes

    def place(self, matches: Matches, starts: Positions, table: Table) -> None:
        results.place(matches, starts, table)

    def prepare(self, values: Values) -> Step:
        probes, likely_enough = self.nearest.arrange(values), _FIRST_K

        def step(start: int, stop: int) -> Found:
            nonlocal likely_enough
            found = self._search(probes, probes.order[start:stop], likely_enough)
            likely_enough = max(_FIRST_K, 2 * int(found.matches.counts.max(initial=0)) + 1)
            return found

        return step

    def _search(self, probes: Probes, numbers: Positions, k: int) -> Found:
        """For the first of these probes. It ends before one with a full heap if it holds too many pairs already."""
        most, more_than_all = self.nearest.highest_cost(self.threshold), len(self.values) + 1
        heaps, compared = self.nearest.fill(probes, numbers, min(k, more_than_all), most)
        pending, tables, held = np.arange(taken := len(heaps.counts)), [], 0
        while True:
            whole = np.flatnonzero(heaps.counts < heaps.k)
            tables.append(matches_in(heaps, whole, pending[whole]).table())
            pending, held = np.delete(pending, whole), held + len(tables[-1][0])
            if not len(pending) or (pending[0] and held >= _STEP_PAIRS):
                break
            k = heaps.k * (_GROWTH if len(whole) < len(heaps.counts) else 1)
            heaps, pairs = self.nearest.fill(probes, numbers[pending], min(k, more_than_all), most)
            compared += pairs
        left, right, value = map(np.concatenate, zip(*tables, strict=True))
        finished = int(pending.min(initial=taken))
        kept = left < finished if len(pending) else slice(None)
        found = Matches.of(left[kept], right[kept], value[kept])
        return Found(found._replace(left=probes.rows[numbers[found.left]]), finished, compared)
