"""Locks that keep two threads from working on one job's graphs at once."""

import threading
from typing import Literal, Self
from weakref import WeakValueDictionary

from sparqlink.sparql.engine import Engine


class GraphLock:
    """A lock that keeps two threads from working on one job's graphs at once."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self.taken = 0
        """How often so far, by which a thread can tell that no other has had it in between."""

    def __enter__(self) -> Self:
        self._lock.acquire()
        self.taken += 1
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()


_locks: WeakValueDictionary[tuple[int, str, str], GraphLock] = WeakValueDictionary()
_registry = threading.Lock()


def graph_lock(engine: Engine, work: Literal["run", "write"], graph: str) -> GraphLock:
    """The "run" lock of a graph lasts for a whole run, and its "write" lock from reading it to writing the change."""
    with engine.reading() as store, _registry:
        return _locks.setdefault((store.identity, work, graph), GraphLock())  # also for two engines that wrap one store
