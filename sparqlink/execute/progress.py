"""A progress line for long joins, where a person is watching."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from sparqlink.execution import Execution

_PATIENCE, _REFRESH = 1.0, 0.2


@contextmanager
def terminal_progress(execution: Execution) -> Iterator[None]:
    """Shown only by the main thread and on a terminal, after a second of work, and wiped afterwards."""
    if execution.progress or threading.current_thread() is not threading.main_thread() or not _on_terminal():
        yield
        return
    due, width = time.monotonic() + _PATIENCE, 0

    def show(task: str, done: int, total: int) -> None:
        nonlocal due, width
        if time.monotonic() >= due:
            line = f"{task}: {done / max(1, total):.0%} ({done:,} of {total:,})"
            print(f"\r{line:{width}}", end="", file=sys.stderr, flush=True)
            due, width = time.monotonic() + _REFRESH, max(width, len(line))

    execution.progress = show
    try:
        yield
    finally:
        execution.progress = None
        if width:
            print(f"\r{'':{width}}\r", end="", file=sys.stderr, flush=True)


def _on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()
