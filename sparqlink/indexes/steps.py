"""Running a search as many short steps, on one thread or a pool of them."""

import os
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import NamedTuple

from sparqlink.indexes.matches import NO_MATCHES, Matches

_HEARTBEAT = 0.2
_CHUNKS_PER_THREAD = 8
_LEAST_CHUNK = 16


class Found(NamedTuple):
    """All pairs of the probes that one step finished."""

    matches: Matches
    finished: int
    compared: int


NOTHING = Found(NO_MATCHES, 0, 0)

Step = Callable[[int, int], Found]
"""Searches for the probes from `start` on: at least one, at most up to `stop`, and only for a fraction of a second."""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_steps(step: Step, count: int, threads: int | None) -> Generator[Found, None, None]:
    """Until `count` probes are finished, or the generator is closed."""
    threads = min(threads or cores(), -(-count // _LEAST_CHUNK))
    return _in_turn(step, count) if threads <= 1 else _in_parallel(step, count, threads)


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
                yield NOTHING
            for future in finished:
                found = future.result()
                start, stop = running.pop(future)
                start += found.finished
                middle = (start + stop) // 2 if len(waiting) < threads else stop
                waiting.extend(half for half in ((start, middle), (middle, stop)) if half[0] < half[1])
                yield found
    finally:
        pool.shutdown(cancel_futures=True)
