"""The threads on which requests use the store."""

import asyncio
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from queue import SimpleQueue

from sparqlink.server.failures import RequestError

_STACK_SIZE = 64 * 2**20
"""Oxigraph recurses as deep as a query nests, and a thread's usual stack is as small as 128 kB on some systems."""
PATIENCE = 2.0
"""Seconds that a request waits for a free worker."""

_Inbox = SimpleQueue[Callable[[], None] | None]


class Workers:
    """At most `size` tasks at a time. A task keeps its worker until it really ends, even if its client is gone.

    The threads are daemons, because Oxigraph cannot be interrupted and must not keep the process from ending.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self._free = asyncio.Semaphore(size)
        self._idle: list[_Inbox] = []
        self._deadlines: dict[_Inbox, float] = {}
        self._threads: dict[_Inbox, threading.Thread] = {}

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
        inbox = self._idle.pop() if self._idle else self._new_worker()  # the latest used has its memory warm
        self._deadlines[inbox] = deadline
        inbox.put(task)

    def dismiss(self) -> None:
        """End the threads and wait for them, once the event loop has ended."""
        for inbox, thread in self._threads.items():
            inbox.put(None)
            thread.join()

    def _new_worker(self) -> _Inbox:
        inbox = _Inbox()
        self._threads[inbox] = start_thread(partial(self._work, inbox, asyncio.get_running_loop()), "sparqlink-request")
        return inbox

    def _work(self, inbox: _Inbox, loop: asyncio.AbstractEventLoop) -> None:
        while task := inbox.get():
            task()
            del task  # and with it the request's body
            with suppress(RuntimeError):  # the loop has ended
                loop.call_soon_threadsafe(self._rest, inbox)

    def _rest(self, inbox: _Inbox) -> None:
        del self._deadlines[inbox]
        self._idle.append(inbox)
        self._free.release()


def start_thread(target: Callable[[], object], name: str) -> threading.Thread:
    """A daemon on which Oxigraph may be called."""
    thread, usual = threading.Thread(target=target, name=name, daemon=True), threading.stack_size(_STACK_SIZE)
    try:
        thread.start()
    finally:
        threading.stack_size(usual)
    return thread
