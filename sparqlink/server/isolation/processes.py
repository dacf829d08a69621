"""The server's query processes: choosing one for a piece of work, and killing one whose request must end."""

import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from itertools import count, takewhile
from multiprocessing.connection import Connection
from typing import Any

import psutil

from sparqlink.errors import LimitError, SparqlinkError, StoppedError
from sparqlink.execution import Execution
from sparqlink.server.failures import RequestError
from sparqlink.server.isolation import child
from sparqlink.server.isolation.child import Order, Reply
from sparqlink.server.isolation.lanes import Lane
from sparqlink.server.isolation.replica import Feed
from sparqlink.sparql.engine import Engine

_LOOK_EVERY = 0.05
_LOOKS_FOR_CHILDREN = 5
"""Finding children takes a pass over all processes of the machine, so it is done only at every so many looks."""
_IDLE_SECONDS, _SPARE_SECONDS = 300, 10
"""After so long without work, a process ends: the last of its lane if it is out of date, and any other one."""
_QUICK_SECONDS = 0.5
"""Work is left to end by itself for so long. Others wait for its process meanwhile, and a cancellation does too."""
_PRELOADED = ["sparqlink.server.app", "sparqlink.sparql.answer", "sparqlink.indexes.kernels.compiled"]
_SETTINGS = ("index", "threads", "max_pairs", "max_results", "max_memory", "forms_clusters")


@cache
def _launcher() -> Any:
    """Start a fork server, from which a process with all our modules takes milliseconds to make. Windows has none."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    from multiprocessing import forkserver

    forkserver.set_forkserver_preload(_PRELOADED)
    usual = dict(os.environ)
    # It must import from where this process does, and by itself would prefer the working directory.
    os.environ.update(PYTHONPATH=os.pathsep.join(sys.path), PYTHONSAFEPATH="1")
    try:
        forkserver.ensure_running()
    finally:
        for name in ("PYTHONPATH", "PYTHONSAFEPATH"):
            os.environ.update({name: usual[name]}) if name in usual else os.environ.pop(name)
    return multiprocessing.get_context("forkserver")


class _Process:
    """One query process, as the server sees it."""

    def __init__(self, engine: Engine, lane: Lane) -> None:
        self.pipe, its_end = _launcher().Pipe()
        self._process = _launcher().Process(target=child.main, args=[its_end, engine.path], daemon=True)
        with its_end:
            self._process.start()
        self._system = psutil.Process(self._process.pid)
        self._children: list[psutil.Process] = []
        self.feed, self.lane = Feed(engine), lane
        self.since = time.monotonic()
        """When it last began or ended a piece of work."""
        self.memory_at_rest = self.memory()
        self.killed_for: SparqlinkError | None = None

    @property
    def age(self) -> float:
        return time.monotonic() - self.since

    def find_children(self) -> None:
        """A large RDF file has a parser of its own, which counts toward the limit and is killed too."""
        with suppress(psutil.Error):
            self._children = self._system.children()

    def memory(self) -> int:
        """Measure its resident memory, without the files that it maps. A process that has ended has none."""
        total = 0
        with suppress(psutil.Error):
            for each in (self._system, *self._children):
                total += (used := each.memory_info()).rss - getattr(used, "shared", 0)
        return total

    def talk(self, action: Callable[..., Any], *arguments: Any) -> Any:
        """Call a function on the pipe, and raise the reason if the process has ended."""
        try:
            return action(self.pipe, *arguments)
        except (EOFError, OSError):
            crash = "the request crashed Oxigraph or another library. Nothing was changed, and the server goes on"
            raise self.killed_for or RequestError(500, crash) from None

    def kill(self, reason: SparqlinkError | None = None) -> None:
        self.killed_for = self.killed_for or reason
        with suppress(psutil.Error):
            for each in (self._system, *self._children):
                each.kill()

    def close(self) -> None:
        self.kill()
        self._process.join()
        self.pipe.close()
        self.feed.remove_checkpoints()


class Processes:
    """The query processes of one store on disk. There are as many as are needed at a time."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._idle = [_Process(engine, Lane())]  # which waits for the fork server, so that no request has to
        self._version = -1
        """That of the last write which is known to have ended."""
        self._busy: dict[_Process, Execution] = {}
        self._changed = threading.Condition()
        self._closed = threading.Event()
        threading.Thread(target=self._watch, name="sparqlink-watchdog", daemon=True).start()

    def stream(
        self,
        lane: Lane,
        work: Callable[..., Any],
        execution: Execution,
        *arguments: Any,
        needs_store: bool = True,
        answer: Callable[..., Any] = lambda *_: None,
    ) -> Iterator[Any]:
        """Call `work(engine, execution, *arguments)` on the store as it is now.

        This yields the parts that the work sends, and then its result. To drop the iterator kills the process.
        """
        if needs_store and self._version != self._engine.changes.version:
            with self._engine.reading(execution):  # or each request that waits for a writer would hold a process
                self._version = self._engine.changes.version
        process, finished, news = self._take(lane, execution), False, None
        try:
            if needs_store and not process.feed.is_current:
                with self._engine.reading(execution) as store:
                    news = process.feed.news(store)
            process.talk(child.send, Order(work, arguments, _settings(execution), news))
            while (reply := _receive(process, execution)).kind not in ("result", "error"):
                if reply.kind == "part":
                    process.lane = lane._replace(work="")  # from now on it waits for its client
                    yield reply.value
                elif reply.kind == "question":
                    process.talk(Connection.send, answer(*reply.value))
                else:
                    execution.advance(*reply.value)
            process.feed.remove_checkpoints(keep_last=True)
            finished = True
        finally:
            self._give_back(process, finished=finished)
        if reply.kind == "error":
            kind, details, fields = reply.value
            vars(error := kind.__new__(kind)).update(fields)
            error.args = details
            raise error
        yield reply.value

    def close(self) -> None:
        """End all processes. The requests that they work for fail."""
        with self._changed:
            self._closed.set()
            for process in self._busy:
                process.kill(StoppedError("the server is ending"))
            while self._idle:
                self._idle.pop().close()

    def _take(self, lane: Lane, execution: Execution) -> _Process:
        with self._changed:
            while True:
                execution.check()
                if self._closed.is_set():
                    raise StoppedError("the server is ending")
                idle = [each for each in self._idle if each.lane.name == lane.name]
                if idle or not self._is_worth_waiting(lane):
                    break
                self._changed.wait(_LOOK_EVERY)
            if idle:
                self._idle.remove(process := idle[-1])  # the one used last has the indexes
            else:
                process = _Process(self._engine, lane)
            self._busy[process], process.lane, process.since = execution, lane, time.monotonic()
            return process

    def _is_worth_waiting(self, lane: Lane) -> bool:
        """Tell whether enough processes will soon be free, or are doing what a new one would have to do too."""
        busy = [each for each in self._busy if each.lane.name == lane.name]
        return sum(each.age < _QUICK_SECONDS or bool(lane.work and each.lane == lane) for each in busy) >= lane.width

    def _give_back(self, process: _Process, *, finished: bool) -> None:
        with self._changed:
            del self._busy[process]
            self._changed.notify_all()
            if finished and not process.killed_for and not self._closed.is_set():
                if process.age > _LOOK_EVERY:
                    process.memory_at_rest = process.memory()
                process.since = time.monotonic()
                self._idle.append(process)
                return
        process.close()

    def _watch(self) -> None:
        """Processes are measured outside the lock, for which every request waits."""
        for look in takewhile(lambda _: not self._closed.wait(_LOOK_EVERY), count()):
            for process, execution in list(self._busy.items()):
                if look % _LOOKS_FOR_CHILDREN == 0 and process.age > _LOOK_EVERY:
                    process.find_children()
                try:
                    _check_limits(process, execution)
                except SparqlinkError as error:
                    with self._changed:
                        if self._busy.get(process) is execution:
                            process.kill(error)
            for process in self._idle[:]:
                process.memory_at_rest = process.memory()
                if self._remove_if_needless(process):
                    process.close()

    def _remove_if_needless(self, process: _Process) -> bool:
        with self._changed:
            is_last = process in {each.lane.name: each for each in self._idle}.values()
            is_needed = is_last and (process.feed.is_current or process.age < _IDLE_SECONDS)
            if process not in self._idle or ((is_needed or process.age < _SPARE_SECONDS) and process.memory_at_rest):
                return False
            self._idle.remove(process)
            return True


def _receive(process: _Process, execution: Execution) -> Reply:
    reply: Reply = process.talk(child.receive)
    for warning in reply.warnings:
        execution.warn(warning)
    execution.skipped += [line for line in reply.skipped if line not in execution.skipped]
    return reply


def _check_limits(process: _Process, execution: Execution) -> None:
    if process.age > _QUICK_SECONDS:
        execution.check()
    if execution.max_memory and process.memory() - process.memory_at_rest > execution.max_memory:
        raise LimitError(
            f"this needs more than {execution.max_memory / 1e6:,.0f} MB of memory. In a query, look for patterns that "
            "multiply each other's rows; or raise the server's --max-memory"
        )


def _settings(execution: Execution) -> dict[str, Any]:
    settings = {name: getattr(execution, name) for name in _SETTINGS}
    return settings | {"client": execution.client and execution.client.address, "progress": bool(execution.progress)}
