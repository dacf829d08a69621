"""What runs inside a query process, and the messages that it exchanges with the server."""

import ctypes
import gc
import io
import multiprocessing
import os
import pickle
import signal
import threading
import time
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import pyarrow

from sparqlink.errors import SparqlinkWarning
from sparqlink.execute.cluster import connection
from sparqlink.execution import Execution
from sparqlink.server.isolation.replica import News, Replica
from sparqlink.server.workers import start_thread
from sparqlink.storage.columns import Column, Numbers, Terms
from sparqlink.storage.interrupts import drop_results
from sparqlink.storage.triples import Triples

_TRIM_AFTER_SECONDS = 0.5
_LARGE_BYTES = 100_000
_connection = cache(connection.Connection)


class Order(NamedTuple):
    """A call for a process to make: `work(engine, execution, *arguments)`."""

    work: Callable[..., Any]
    arguments: tuple[Any, ...]
    settings: dict[str, Any]
    """The fields of an Execution, with a cluster's address as `client`, and as `progress` whether it is wanted."""
    news: News | None


class Reply(NamedTuple):
    """A message from a process. Its `kind` is "progress", "part" or "question", and in the last one "result" or
    "error"."""

    kind: str
    value: Any
    warnings: list[str]
    skipped: list[str]


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Sends columns without their indexes and unused terms, and works out those that were left for later.

    A table that has been read also holds local functions, such as the one that finds the line of a row.
    """

    def reducer_override(self, value: Any) -> Any:
        match value:
            case Triples():
                return Triples, (dict(value),)
            case Column() if 2 * len(value) < len(value.terms):
                used, codes = value.used()
                return Column, (Terms(np.frombuffer(value.terms.lines(used).encode(), np.uint8)), codes)
            case Column():
                return Column, (value.terms, value.codes)
            case Terms():
                return Terms, (value.data, value.starts, value.parsed)
            case Numbers():
                return Numbers, (value.values, value.integer)
        if hasattr(type(value), "cache_info") and "<locals>" in value.__qualname__:
            return cache, (value.__wrapped__,)
        return super().reducer_override(value)


def send(pipe: Connection, message: Order | Reply) -> None:
    """Large arrays follow the message one by one, so that neither side holds a second copy of all."""
    arrays: list[pickle.PickleBuffer] = []

    def is_small(array: pickle.PickleBuffer) -> bool:
        if array.raw().nbytes < _LARGE_BYTES:
            return True
        arrays.append(array)
        return False

    _Pickler(head := io.BytesIO(), 5, is_small).dump(message)
    for part in (head.getbuffer(), *(array.raw() for array in arrays)):
        pipe.send_bytes(part)


def receive(pipe: Connection) -> Any:
    return pickle.loads(pipe.recv_bytes(), buffers=map(bytearray, iter(pipe.recv_bytes, None)))


def main(pipe: Connection, store: Path) -> None:
    """Serve orders for as long as the server lives, even if that is killed in the middle of one."""
    gc.freeze()  # so that collecting leaves alone the pages that it shares with the other processes
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole process group, and is for the server
    warnings.simplefilter("ignore", SparqlinkWarning)
    with suppress(OSError):  # if the machine runs out of memory, Linux ends this process and not the server
        Path("/proc/self/oom_score_adj").write_text("1000")
    start_thread(lambda: _serve(pipe, Replica(store)), "sparqlink-query")
    server = multiprocessing.parent_process()
    assert server is not None
    server.join()
    os._exit(0)


def _serve(pipe: Connection, engine: Replica) -> None:
    try:
        while True:
            order, started = receive(pipe), time.monotonic()
            _obey(order, engine, pipe)
            if time.monotonic() - started > _TRIM_AFTER_SECONDS:
                _return_memory()
    except (EOFError, ConnectionError):
        pass
    except BaseException:  # a panic in Oxigraph is no Exception, and leaves it in an unknown state
        traceback.print_exc()
    finally:
        os._exit(1)


def _return_memory() -> None:
    gc.collect()
    pyarrow.default_memory_pool().release_unused()
    with suppress(OSError, AttributeError, TypeError):  # only glibc keeps freed memory, and has this function
        ctypes.CDLL(None).malloc_trim(0)


def _obey(order: Order, engine: Replica, pipe: Connection) -> None:
    execution, sending = Execution(**order.settings), threading.Lock()

    def reply(kind: str, value: Any) -> None:
        with sending:
            send(pipe, Reply(kind, value, execution.warnings, execution.skipped))

    def ask(*question: Any) -> Any:
        reply("question", question)
        return pipe.recv()

    if order.news:
        engine.catch_up(order.news)
    try:
        engine.send, engine.ask = lambda part: reply("part", part), ask
        execution.progress = (lambda *progress: reply("progress", progress)) if order.settings["progress"] else None
        execution.client = execution.client and _connection(execution.client)
        reply("result", order.work(engine, execution, *order.arguments))
    except Exception as error:
        error.add_note(f"In a query process:\n{traceback.format_exc()}")
        reply("error", (type(error), error.args, vars(error)))
        drop_results(error)
