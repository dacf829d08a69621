"""A lock for many readers or one writer."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sparqlink.errors import SparqlinkError


class ReadWriteLock:
    """Re-entrant, and a writer may also read. New readers queue behind a waiting writer, so it is never starved.

    A wait ends early if `check` raises.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._readers: Counter[int] = Counter()
        self._writer: int | None = None
        self._waiting_writers = 0

    @property
    def held(self) -> bool:
        """Whether this thread is the writer."""
        return self._writer == threading.get_ident()

    @property
    def has_writer(self) -> bool:
        return self._writer is not None

    @contextmanager
    def reading(self, check: Callable[[], None] = lambda: None) -> Iterator[None]:
        me = threading.get_ident()
        with self._changed:
            if me != self._writer and me not in self._readers:
                self._wait(lambda: self._writer is None and not self._waiting_writers, check)
            self._readers[me] += 1
        try:
            yield
        finally:
            with self._changed:
                self._readers[me] -= 1
                if not self._readers[me]:
                    del self._readers[me]
                    self._changed.notify_all()

    @contextmanager
    def writing(self, check: Callable[[], None] = lambda: None) -> Iterator[None]:
        me = threading.get_ident()
        if self.held:
            check()
            yield
            return
        with self._changed:
            if me in self._readers:
                raise SparqlinkError("the store cannot be written from inside one of its own queries")
            self._waiting_writers += 1
            try:
                self._wait(lambda: self._writer is None and not self._readers, check)
                self._writer = me
            finally:
                self._waiting_writers -= 1
                self._changed.notify_all()
        try:
            yield
        finally:
            with self._changed:
                self._writer = None
                self._changed.notify_all()

    def _wait(self, free: Callable[[], bool], check: Callable[[], None]) -> None:
        while not self._changed.wait_for(free, timeout=0.1):
            check()
        check()
