"""The threads on which requests use the store."""

import asyncio
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from sparqlink.server.failures import RequestError

_STACK_SIZE = 64 * 2**20
"""Oxigraph recurses as deep as a query nests, and a thread's usual stack is as small as 128 kB on some systems."""
PATIENCE = 2.0
"""Seconds that a request waits for a free worker."""


class Workers:
    """At most `size` tasks at a time. A task keeps its worker until it really ends, even if its client is gone."""

    def __init__(self, size: int) -> None:
        threading.stack_size(_STACK_SIZE)
        self.size, self._free = size, asyncio.Semaphore(size)
        self._pool = ThreadPoolExecutor(size, "sparqlink-request")
        self._deadlines: dict[Callable[[], None], float] = {}

    @property
    def busy(self) -> int:
        return len(self._deadlines)

    @property
    def overdue(self) -> int:
        return sum(deadline < time.monotonic() for deadline in list(self._deadlines.values()))

    async def start(self, task: Callable[[], None], deadline: float) -> None:
        try:
            async with asyncio.timeout(PATIENCE):
                await self._free.acquire()
        except TimeoutError:
            message = f"the server is busy: it works on {self.size} requests at a time (--max-requests)"
            raise RequestError(503, message, {"Retry-After": "2"}) from None
        self._deadlines[task] = deadline
        self._pool.submit(self._work, task, asyncio.get_running_loop())

    def dismiss(self) -> None:
        """Wait for the tasks, once the event loop has ended."""
        self._pool.shutdown()

    def _work(self, task: Callable[[], None], loop: asyncio.AbstractEventLoop) -> None:
        try:
            task()
        finally:
            del self._deadlines[task]
            with suppress(RuntimeError):  # the loop has ended
                loop.call_soon_threadsafe(self._free.release)


def start_thread(target: Callable[[], object], name: str) -> threading.Thread:
    """Start a daemon on which Oxigraph may be called."""
    threading.stack_size(_STACK_SIZE)
    (thread := threading.Thread(target=target, name=name, daemon=True)).start()
    return thread
