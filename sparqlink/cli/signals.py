"""Ctrl-C and SIGTERM during a query, an update or a run. Every write is atomic, so these may end anywhere."""

import ctypes
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from sparqlink.storage.interrupts import ENDINGS

_GRACE_SECONDS = 2
_ABORTED = (
    "error: Oxigraph gave up, and no write is half made. If the query has an ORDER BY, a key mixes values that it "
    "cannot sort together, such as numbers and texts, or decimals and doubles: order by STR(?x) or xsd:double(?x)\n"
)


@contextmanager
def ending_on_signals() -> Iterator[threading.Event]:
    """Ctrl-C raises KeyboardInterrupt, and SIGTERM SystemExit, so that temporary files are removed on the way out.

    The event is set too. It serves where Oxigraph swallows the exception, as it does within a `link:` function.
    """
    stop = threading.Event()
    received: list[int] = []

    def end(number: int, _: FrameType | None) -> None:
        stop.set()
        received.append(number)
        raise _ending(number)

    if threading.current_thread() is not threading.main_thread():
        yield stop
        return
    previous = {number: signal.signal(number, end) for number in ENDINGS}
    try:
        with _leaving_if_stuck(), _explaining_aborts():
            yield stop
        if received:
            raise _ending(received[0])
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _ending(number: int) -> BaseException:
    return KeyboardInterrupt() if number == signal.SIGINT else SystemExit(128 + number)


@contextmanager
def _explaining_aborts() -> Iterator[None]:
    """A panic in Oxigraph aborts the process before a handler of `signal` could run, so C calls this one."""

    def explain(_: int) -> None:
        os.write(2, _ABORTED.encode())
        os._exit(1)

    install = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(("PyOS_setsig", ctypes.pythonapi))
    previous = install(signal.SIGABRT, handler := ctypes.CFUNCTYPE(None, ctypes.c_int)(explain))
    try:
        yield
    finally:
        install(signal.SIGABRT, previous)
        del handler  # which had to live until now


@contextmanager
def _leaving_if_stuck() -> Iterator[None]:
    """Python runs a handler only when Oxigraph returns, which may be never. It tells a pipe of the signal at once."""
    if os.name != "posix":
        yield
        return
    finished, (receiver, sender) = threading.Event(), os.pipe()
    os.set_blocking(sender, False)

    def watch() -> None:
        while caught := os.read(receiver, 1):
            if caught[0] in ENDINGS and not finished.wait(_GRACE_SECONDS):
                print("interrupted", file=sys.stderr, flush=True)
                os._exit(128 + caught[0])
        os.close(receiver)

    threading.Thread(target=watch, daemon=True).start()
    previous = signal.set_wakeup_fd(sender)
    try:
        yield
    finally:
        finished.set()
        signal.set_wakeup_fd(previous)
        os.close(sender)
