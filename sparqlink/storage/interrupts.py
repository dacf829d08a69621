"""Ctrl-C while Oxigraph runs.

Python raises KeyboardInterrupt in whichever Python code runs next. If that is a `link:` function, Oxigraph takes the
exception for a wrong value, drops the row and goes on: the answer would be wrong, and the interrupt lost.
"""

import _signal  # type: ignore[import-not-found]  # `signal` without its enums, which take ten times as long as a row
import io
import signal
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, Self

from sparqlink.errors import DEFERRED

ENDINGS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def interrupts_held() -> Iterator[Callable[[], None]]:
    """Hold signals and deferred errors back until the block ends, or calls the function that it is given."""
    on_main = threading.current_thread() is threading.main_thread()
    handlers = {int(n): h for n in ENDINGS if on_main and callable(h := _signal.getsignal(n))}
    pending: list[tuple[int, FrameType | None]] = []
    outer = DEFERRED.set(errors := list[BaseException]())

    def deliver() -> None:
        while pending:
            number, frame = pending.pop()
            handlers[number](number, frame)
        if errors:
            raise errors.pop()

    try:
        for number in handlers:
            _signal.signal(number, lambda *caught: pending.append(caught))
        yield deliver
    finally:
        DEFERRED.reset(outer)
        for number, handler in handlers.items():
            _signal.signal(number, handler)
        deliver()


class GuardedResults:
    """Solutions or triples that call Python as they are read. They pass for pyoxigraph's, which cannot be extended."""

    def __init__(self, results: Any) -> None:
        self._results = results
        self._ready: list[Any] = []
        """The row that was found while an interrupt waited. It is the next to come."""

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self._results)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._results, name)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Any:
        if not self._ready:
            with interrupts_held():
                self._ready.append(next(self._results))
        return self._ready.pop()

    def serialize(self, output: Any = None, format: Any = None) -> Any:
        with interrupts_held() as deliver:

            def write(chunk: bytes) -> None:
                deliver()
                output.write(chunk)

            return self._results.serialize(Sink(write) if hasattr(output, "write") else output, format)


class Sink(io.RawIOBase):
    """Each write is a chance to stop Oxigraph, which has no other."""

    def __init__(self, take: Callable[[bytes], object]) -> None:
        self._take = take

    def write(self, chunk: Any) -> int:
        self._take(chunk)
        return len(chunk)


def drop_results(error: BaseException | None) -> None:
    """Free the results that a traceback's frames hold. On another thread Oxigraph would leak them, and their store."""
    while error is not None:
        traceback.clear_frames(error.__traceback__)
        error.__traceback__ = None
        error = error.__context__
