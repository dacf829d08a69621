"""What runs inside a query process: it opens checkpoints of the store, and calls the functions that it is sent."""

import ctypes
import multiprocessing
import os
import pickle
import signal
import time
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

import pyoxigraph as ox

from sparqlink.errors import SparqlinkWarning
from sparqlink.execute.cluster import connection
from sparqlink.execution import Execution
from sparqlink.server.workers import start_thread
from sparqlink.sparql.engine import Engine
from sparqlink.storage.changes import Change
from sparqlink.storage.interrupts import drop_results

_TRIM_AFTER_SECONDS = 0.1


class Checkpoint(NamedTuple):
    """A state of the store that a process is to read from now on."""

    folder: Path
    changes: list[Change] | None = None
    """How it differs from the one before. If that is not given, the process starts anew from the folder's columns."""
    live: bool = False
    """Whether the folder is the store itself, because the disk has no room for a copy."""


class Order(NamedTuple):
    """A call for a process to make: `function(context, *arguments)`."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    settings: dict[str, Any]
    """The fields of an Execution, with a cluster's address as `client`, and as `progress` whether it is wanted."""
    checkpoint: Checkpoint | None


class Reply(NamedTuple):
    """A message from a process. Its `kind` is "progress" or "part", and in the last one "result" or "error"."""

    kind: str
    value: Any
    warnings: list[str]
    skipped: list[str]


class Context(NamedTuple):
    """What a function is given in a query process."""

    engine: Engine
    checkpoint: Checkpoint
    execution: Execution
    send: Callable[[Any], None]
    """Sends a part of the answer ahead of the function's result."""


def main(pipe: Connection) -> None:
    """Serve orders for as long as the server lives, even if that is killed in the middle of one."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole process group, and is for the server
    warnings.simplefilter("ignore", SparqlinkWarning)
    with suppress(OSError):  # if the machine runs out of memory, Linux ends this process and not the server
        Path("/proc/self/oom_score_adj").write_text("1000")
    start_thread(_Child(pipe).serve, "sparqlink-query")
    server = multiprocessing.parent_process()
    assert server is not None
    server.join()
    os._exit(0)


class _Child:
    def __init__(self, pipe: Connection) -> None:
        self._pipe, self._engine = pipe, Engine()
        self._checkpoint = Checkpoint(Path())

    def serve(self) -> None:
        try:
            while True:
                self._obey(self._pipe.recv())
        except (EOFError, ConnectionError):
            pass
        except BaseException:  # a panic in Oxigraph is no Exception, and leaves it in an unknown state
            traceback.print_exc()
        finally:
            os._exit(1)

    def _obey(self, order: Order) -> None:
        started, execution = time.monotonic(), Execution(**order.settings)

        def reply(kind: str, value: Any) -> None:
            self._pipe.send_bytes(pickle.dumps(Reply(kind, value, execution.warnings, execution.skipped), protocol=5))

        if order.checkpoint:
            self._open(order.checkpoint)
        try:
            execution.progress = (lambda *progress: reply("progress", progress)) if order.settings["progress"] else None
            execution.client = execution.client and _connection(execution.client)
            context = Context(self._engine, self._checkpoint, execution, lambda part: reply("part", part))
            reply("result", order.function(context, *order.arguments))
        except Exception as error:
            error.add_note(f"In a query process:\n{traceback.format_exc()}")
            reply("error", (type(error), error.args, vars(error)))
            drop_results(error)
        if time.monotonic() - started > _TRIM_AFTER_SECONDS:
            with suppress(OSError, AttributeError, TypeError):  # only glibc keeps freed memory, and has this function
                ctypes.CDLL(None).malloc_trim(0)

    def _open(self, checkpoint: Checkpoint) -> None:
        self._checkpoint = checkpoint
        if checkpoint.live:
            self._engine = Engine(ox.Store.read_only(str(checkpoint.folder)))
            return
        if checkpoint.changes is None:
            self._engine = Engine(checkpoint.folder)
        self._engine.follow(checkpoint.folder, checkpoint.changes or [])


_connection = cache(connection.Connection)
