"""Ctrl-C while Oxigraph runs.

Python raises KeyboardInterrupt in whichever Python code runs next. If that is a `link:` function, Oxigraph takes the
exception for a wrong value, drops the row and goes on: the answer would be wrong, and the interrupt lost.
"""

import signal
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

ENDINGS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def interrupts_held() -> Iterator[Callable[[], None]]:
    """Hold signals back until the block ends, or calls the function that it is given at a safe place."""
    on_main = threading.current_thread() is threading.main_thread()
    handlers = {n: h for n in ENDINGS if on_main and callable(h := signal.getsignal(n))}
    pending: list[tuple[int, FrameType | None]] = []

    def deliver() -> None:
        while pending:
            number, frame = pending.pop()
            handlers[signal.Signals(number)](number, frame)

    for number in handlers:
        signal.signal(number, lambda *caught: pending.append(caught))
    try:
        yield deliver
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        deliver()


def drop_results(error: BaseException | None) -> None:
    """Free the results that a traceback's frames hold. On another thread Oxigraph would leak them, and their store."""
    while error is not None:
        traceback.clear_frames(error.__traceback__)
        error.__traceback__ = None
        error = error.__context__
