"""A workspace: the memory that one thread's kernels work in, and how they keep candidates there."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sparqlink.indexes.kernels.bits import unsigned
from sparqlink.indexes.kernels.compiler import inline
from sparqlink.measures.arrays import Array, Floats, Positions

STEP_EFFORT = 1 << 27
"""A step ends once it has done the work of testing this many signatures: some hundredths of a second."""

EFFORT, COMPARED, LEFT_OVER, OWN = range(4)
"""Places in a workspace's tally. An index's own counters start at the last."""

UNSETTLED = -1.0
"""The value of a pair that a kernel leaves to the measure's scorer. It counts those as `LEFT_OVER`."""


class Workspace(NamedTuple):
    """One thread's memory. It has space for `limit` pairs and all that one more probe can add; the system provides
    only the pages that get used."""

    left: Array
    right: Array
    value: Floats
    limit: int
    words: Positions
    """Two rows as long as `left`, for sorting."""
    notes: Positions
    """For a kernel's own use: two numbers for each indexed value, and eight more."""
    seen: Array
    """A flag for each indexed value. Like `masks`, it is all zero between probes."""
    masks: Array
    """For each symbol, where the current probe has it."""
    tally: Positions


class Workspaces:
    """The workspaces of one index: a thread borrows one for each step."""

    def __init__(self, targets: int, limit: int = 0, counters: int = 0) -> None:
        self._targets, self._limit, self._counters = targets, limit, counters
        self._idle: list[Workspace] = []

    def take(self) -> Workspace:
        with suppress(IndexError):
            return self._idle.pop()
        size = self._limit + 2 * self._targets + 1
        return Workspace(
            left=np.empty(size, np.int32),
            right=np.empty(size, np.int32),
            value=np.empty(size),
            limit=self._limit,
            words=np.empty((2, size), np.int64),
            notes=np.empty(2 * self._targets + 8, np.int64),
            seen=np.zeros(self._targets, np.bool_),
            masks=np.zeros(256, np.uint64),
            tally=np.zeros(OWN + self._counters, np.int64),
        )

    def give_back(self, work: Workspace) -> None:
        work.tally[:] = 0
        self._idle.append(work)


Search = Callable[[int, int, Workspace], tuple[int, int]]
"""Leaves in the workspace the pairs of the probes from `start` on. Returns the probe it stopped at, and their
number."""


@inline
def may_continue(work: Workspace, count: int) -> bool:
    """Whether a step that holds so many pairs has space and time for another probe."""
    return bool(count < work.limit and work.tally[EFFORT] < STEP_EFFORT)


@inline
def claim(work: Workspace, probe: int, first: int, count: int) -> None:
    """Mark the targets from `first` on as this probe's candidates, and forget that they were seen."""
    for place in range(first, count):
        work.left[unsigned(place)] = probe
        work.seen[unsigned(work.right[unsigned(place)])] = False


@inline
def keep(work: Workspace, kept: int, place: int, value: float) -> None:
    """Move the pair at `place` to the end of those kept so far."""
    here, there = unsigned(place), unsigned(kept)
    work.left[there], work.right[there], work.value[there] = work.left[here], work.right[here], value
    if value == UNSETTLED:
        work.tally[LEFT_OVER] += 1
