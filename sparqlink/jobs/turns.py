"""Locks by name, so that two threads never work on one job's graphs at once."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal
from weakref import WeakValueDictionary

from sparqlink.engine import Engine

_locks: "WeakValueDictionary[tuple[int, str, str], threading.RLock]" = WeakValueDictionary()
_registry = threading.Lock()


@contextmanager
def turn(engine: Engine, work: Literal["run", "write"], graph: str) -> Iterator[None]:
    """A run has its "run" turn throughout. A "write" turn lasts from reading a graph to writing its difference."""
    with engine.reading() as store:
        key = (id(store), work, graph)  # engines that wrap one store take turns with each other
    with _registry:
        lock = _locks.setdefault(key, threading.RLock())
    with lock:
        yield
