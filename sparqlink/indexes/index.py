"""What every index offers, and the pool of threads that searches it."""

import os
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import numpy as np

from sparqlink.indexes.arrays import Floats, Positions
from sparqlink.measures import Measure, Values, round12

SLACK = 1e-9
"""How much wider than the threshold a filter looks: far more than rounding to 12 decimals can move a value."""
_HEARTBEAT = 0.2
_CHUNKS_PER_THREAD = 8
_LEAST_CHUNK = 16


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


class Found(NamedTuple):
    """What one step of work found: at least the pairs that meet the threshold, with values not yet rounded."""

    left: Positions
    right: Positions
    value: Floats
    finished: int
    compared: int


Step = Callable[[int, int], Found]
"""Searches for the probes from `start` on: at least one, at most up to `stop`, and only for a fraction of a second."""


class Index(ABC):
    """One side's values, arranged to find those within a fixed threshold. Threads may share it."""

    name: str

    def __init__(self, measure: Measure, threshold: float) -> None:
        self.measure = measure
        self.threshold = threshold
        self.details: dict[str, Any] = {}
        """The settings that it chose and what it counted while being built."""

    @property
    def nbytes(self) -> int:
        """The memory of its arrays. Strings that it shares with the caller are not counted."""
        return _nbytes(tuple(vars(self).values()))

    @abstractmethod
    def prepare(self, values: Values) -> Step:
        """Get ready to search for `values`. The step may take them in an order of its own."""

    def search(self, values: Values, *, threads: int | None = None) -> Generator[Batch, None, None]:
        """Every pair of one of `values` and an indexed value that meets the threshold, in batches of any order.

        One batch holds all the pairs of a searched value. Batches come several times a second, even if empty.
        Closing the generator stops the work.
        """
        if not len(values):
            return
        step = self.prepare(values)

        def decide(start: int, stop: int) -> Found:
            return self._decide(step(start, stop))

        threads = min(threads or cores(), -(-len(values) // _LEAST_CHUNK))
        done = 0
        for found in _in_turn(decide, len(values)) if threads == 1 else _in_parallel(decide, len(values), threads):
            done += found.finished
            yield Batch(found.left, found.right, found.value, done, found.compared)

    def _decide(self, found: Found) -> Found:
        left, right, value = found.left, found.right, found.value
        if not self.measure.integer:
            value = round12(value)
        keep = self.measure.meets(value, self.threshold)
        if not keep.all():
            left, right, value = left[keep], right[keep], value[keep]
        return Found(left, right, value, found.finished, found.compared)


def _in_turn(step: Step, count: int) -> Generator[Found, None, None]:
    start = 0
    while start < count:
        found = step(start, count)
        start += found.finished
        yield found


def _in_parallel(step: Step, count: int, threads: int) -> Generator[Found, None, None]:
    """What a step leaves of its chunk is halved and queued again, so that no thread idles beside a slow chunk."""
    size = max(_LEAST_CHUNK, count // (threads * _CHUNKS_PER_THREAD))
    waiting = deque((start, min(start + size, count)) for start in range(0, count, size))
    running: dict[Future[Found], tuple[int, int]] = {}
    pool = ThreadPoolExecutor(threads, thread_name_prefix="sparqlink-join")
    try:
        while waiting or running:
            while waiting and len(running) < 2 * threads:
                chunk = waiting.popleft()
                running[pool.submit(step, *chunk)] = chunk
            finished = wait(running, _HEARTBEAT, FIRST_COMPLETED).done
            if not finished:
                yield Found(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), 0, 0)
            for future in finished:
                found = future.result()
                start, stop = running.pop(future)
                start += found.finished
                middle = (start + stop) // 2 if len(waiting) < threads else stop
                waiting.extend(half for half in ((start, middle), (middle, stop)) if half[0] < half[1])
                yield found
    finally:
        pool.shutdown(cancel_futures=True)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _nbytes(part: object) -> int:
    if isinstance(part, tuple):
        return sum(map(_nbytes, part))
    return int(getattr(part, "nbytes", 0))
