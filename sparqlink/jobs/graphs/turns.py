"""Locks by name, so that two threads never work on one job's graphs at once."""

import threading
from typing import Literal, Self
from weakref import WeakValueDictionary

from sparqlink.engine import Engine


class Turn:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self.taken = 0
        """How often so far, by which a thread can tell that no other has had the turn in between."""

    def __enter__(self) -> Self:
        self._lock.acquire()
        self.taken += 1
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()


_turns: WeakValueDictionary[tuple[int, str, str], Turn] = WeakValueDictionary()
_registry = threading.Lock()


def turn(engine: Engine, work: Literal["run", "write"], graph: str) -> Turn:
    """A run has its "run" turn throughout. A "write" turn lasts from reading a graph to writing its difference."""
    with engine.reading() as store, _registry:
        return _turns.setdefault((id(store), work, graph), Turn())  # also for two engines that wrap one store
