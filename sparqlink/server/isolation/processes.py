"""The server's query processes: giving each a current checkpoint, and killing one whose request must end."""

import multiprocessing
import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import psutil

from sparqlink.errors import LimitError, SparqlinkError, StoppedError
from sparqlink.execution import Execution
from sparqlink.jobs.backup import snapshot
from sparqlink.server.failures import RequestError, is_disk_full
from sparqlink.server.isolation import child
from sparqlink.server.isolation.child import Checkpoint, Order, Reply
from sparqlink.sparql.engine import Engine
from sparqlink.storage.directory import name_for_copy

_LOOK_EVERY = 0.05
_IDLE_SECONDS = 300
"""After so long without work a process ends, and frees its indexes. The last one stays while it is up to date."""
_PATIENCE = 0.5
"""Seconds that a request waits for a process while quick ones keep all cores busy. A new one would have no indexes."""
_PRELOADED = ["sparqlink.server.app", "sparqlink.sparql.answer", "sparqlink.indexes.kernels.compiled"]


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

    def __init__(self) -> None:
        self.pipe, its_end = _launcher().Pipe()
        self._process = _launcher().Process(target=child.main, args=[its_end], daemon=True)
        with its_end:
            self._process.start()
        self._system = psutil.Process(self._process.pid)
        self.version: int | None = None
        """The version of the store that it reads, if that is known."""
        self.folders: list[Path] = []
        """Its first checkpoint, which holds its columns, and any later one."""
        self.since = time.monotonic()
        """When it last began or ended a piece of work."""
        self.memory_at_rest = self.memory()
        self.killed_for: SparqlinkError | None = None

    def memory(self) -> int:
        """Measure its resident memory, without the files that it maps. A process that has ended has none."""
        try:
            used = self._system.memory_info()
        except psutil.Error:
            return 0
        return int(used.rss - getattr(used, "shared", 0))

    def kill(self, reason: SparqlinkError | None = None) -> None:
        self.killed_for = self.killed_for or reason
        with suppress(psutil.Error):
            self._system.kill()

    def close(self) -> None:
        self.kill()
        self._process.join()
        self.pipe.close()
        self.remove(self.folders)

    def remove(self, folders: list[Path]) -> None:
        for folder in folders:
            shutil.rmtree(folder, ignore_errors=True)
        self.folders = [folder for folder in self.folders if folder not in folders]


class Processes:
    """The query processes of one store on disk. There are as many as are needed at a time."""

    def __init__(self, engine: Engine) -> None:
        assert engine.path is not None
        self._engine, self._store = engine, engine.path
        self._idle = [_Process()]  # which waits for the fork server, so that no request has to
        self._busy: dict[_Process, Execution] = {}
        self._changed = threading.Condition()
        self._closed = threading.Event()
        self.loaded = -1
        """The version of the store's last long write. Its columns on disk are quicker to take than its triples."""
        threading.Thread(target=self._watch, name="sparqlink-watchdog", daemon=True).start()

    def call(self, execution: Execution, function: Callable[..., Any], *arguments: Any) -> Any:
        """Give the result of `function(context, *arguments)`, which runs on the store as it is now."""
        (result,) = self.stream(execution, function, *arguments)
        return result

    def stream(self, execution: Execution, function: Callable[..., Any], *arguments: Any) -> Iterator[Any]:
        """Yield the parts that a function sends, and then its result. To drop the iterator kills the process."""
        process, finished = self._take(execution), False
        try:
            outdated = process.folders[:]
            checkpoint = self._checkpoint(process, execution)
            self._talk(process, process.pipe.send, Order(function, arguments, _settings(execution), checkpoint))
            while (reply := self._receive(process, execution)).kind in ("part", "progress"):
                if reply.kind == "part":
                    yield reply.value
                else:
                    execution.advance(*reply.value)
            finished = True
            if checkpoint:
                process.remove(outdated if checkpoint.changes is None else outdated[1:])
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

    def _take(self, execution: Execution) -> _Process:
        with self._changed:
            execution.check()
            if sum(time.monotonic() - each.since < _PATIENCE for each in self._busy) >= max(2, os.cpu_count() or 1):
                self._changed.wait_for(lambda: self._idle, _PATIENCE)
            if self._closed.is_set():
                raise StoppedError("the server is ending")
            process = self._idle.pop() if self._idle else _Process()  # the one used last has the indexes
            self._busy[process], process.since = execution, time.monotonic()
            return process

    def _give_back(self, process: _Process, *, finished: bool) -> None:
        with self._changed:
            del self._busy[process]
            if finished and not process.killed_for and not self._closed.is_set():
                process.since, process.memory_at_rest = time.monotonic(), process.memory()
                self._idle.append(process)
                self._changed.notify()
                return
        process.close()

    def _checkpoint(self, process: _Process, execution: Execution) -> Checkpoint | None:
        """Copy the store by hard links, unless the process has every write already. It then waits for any writer."""
        changes, known = self._engine.changes, process.version
        if known == changes.version:
            return None
        process.folders.append(folder := name_for_copy(self._store))
        with self._engine.reading(execution) as store:
            process.version = changes.version
            try:
                if known is not None and known >= self.loaded:
                    store.filled().backup(folder)
                    return Checkpoint(folder, changes.after(known))
                snapshot(self._engine, folder)
                return Checkpoint(folder)
            except OSError as error:
                if not is_disk_full(error):
                    raise
        # Nothing writes to a full disk, so Oxigraph may open the store's own files a second time.
        process.version = None
        process.remove([folder])
        return Checkpoint(self._store, live=True)

    def _receive(self, process: _Process, execution: Execution) -> Reply:
        reply: Reply = self._talk(process, process.pipe.recv)
        for warning in reply.warnings:
            execution.warn(warning)
        execution.skipped += [line for line in reply.skipped if line not in execution.skipped]
        return reply

    def _talk(self, process: _Process, action: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return action(*arguments)
        except (EOFError, OSError):
            crash = "the query crashed Oxigraph or another library. Nothing was changed, and the server goes on"
            raise process.killed_for or RequestError(500, crash) from None

    def _watch(self) -> None:
        while not self._closed.wait(_LOOK_EVERY):
            with self._changed:
                for process, execution in self._busy.items():
                    try:
                        execution.check()
                        _check_memory(process, execution)
                    except SparqlinkError as error:
                        process.kill(error)
                for process in self._idle[:]:
                    process.memory_at_rest = process.memory()
                    is_spare = process is self._idle[-1] and process.version == self._engine.changes.version
                    is_needed = is_spare or time.monotonic() - process.since < _IDLE_SECONDS
                    if not (is_needed and process.memory_at_rest):
                        self._idle.remove(process)
                        process.close()


def _check_memory(process: _Process, execution: Execution) -> None:
    if execution.max_memory and process.memory() - process.memory_at_rest > execution.max_memory:
        raise LimitError(
            f"the query needs more than {execution.max_memory / 1e6:,.0f} MB of memory. Look for patterns that "
            "multiply each other's rows, or raise the server's --max-memory"
        )


def _settings(execution: Execution) -> dict[str, Any]:
    settings = {
        name: getattr(execution, name) for name in ("index", "threads", "max_pairs", "max_results", "max_memory")
    }
    return settings | {"client": execution.client and execution.client.address, "progress": bool(execution.progress)}
