"""The server's life: its socket, its scheduler, the notice in the store, and its end."""

import ctypes
import json
import logging
import os
import socket
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import uvicorn

from sparqlink.errors import SparqlinkError
from sparqlink.jobs.backup import SAVED_JOBS
from sparqlink.jobs.job import Job
from sparqlink.server.app import create_app
from sparqlink.server.calls import Service
from sparqlink.server.handover import held
from sparqlink.server.isolation.engine import ServedEngine
from sparqlink.server.reconciliation.register import Register
from sparqlink.server.served_jobs import ServedJobs
from sparqlink.server.settings import Settings, ip_address
from sparqlink.server.workers import Workers
from sparqlink.storage.directory import SERVER_FILE

MAX_CONNECTIONS = 512
MAX_HEAD = 2**18
"""Bytes of a request's URL and headers. rdflib sends every query in the URL."""
_M_ARENA_MAX = -8
GRACE = 3
"""Seconds that running requests get when the server is asked to end."""


class Server:
    """Jobs that are given as files are read again when those change."""

    def __init__(
        self, engine: ServedEngine, jobs: Iterable[Job | Path], settings: Settings, listener: socket.socket
    ) -> None:
        served = ServedJobs(engine, jobs, Path(str(engine.path), SAVED_JOBS), settings)
        register = Register(engine, settings.reconciled_graphs) if settings.reconciled_graphs else None
        self.service = Service(engine, settings, served, Workers(settings.max_requests), register)
        self.url = _url(listener)
        self._listener = listener
        config = uvicorn.Config(
            create_app(self.service),
            http="h11",
            ws="none",
            lifespan="off",
            log_config=None,
            access_log=False,
            server_header=False,
            limit_concurrency=MAX_CONNECTIONS,
            h11_max_incomplete_event_size=MAX_HEAD,
            timeout_keep_alive=30,
            timeout_graceful_shutdown=GRACE,
        )
        self._uvicorn = uvicorn.Server(config)
        logging.getLogger("uvicorn.error").addFilter(_is_news)

    def run(self, ready: Callable[[], object] = lambda: None) -> None:
        """Until `stop`, SIGTERM or Ctrl-C. `ready` is called once commands can find it. Call `close` afterwards."""
        with _notice(self.service.engine.path, self.url):
            ready()
            self.service.jobs.start()
            if self.service.register:
                self.service.register.start()
            self._uvicorn.run([self._listener])

    def stop(self) -> None:
        self._uvicorn.should_exit = True

    def close(self) -> None:
        """Wait for the job and the requests that still run."""
        self.service.scheduler.stop()
        if self.service.register:
            self.service.register.close()
        self.service.tasks.close()
        self.service.workers.dismiss()


def tune_threads() -> None:
    """Keep a running job from delaying each step of a request by 5 ms, and each thread from growing its own heap."""
    sys.setswitchinterval(0.0005)
    with suppress(OSError, AttributeError, TypeError):  # another C library
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def listen(host: str, port: int) -> socket.socket:
    try:
        family, _, _, _, address = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)[0]
        listener = socket.create_server(address, family=family)
    except (OSError, UnicodeError) as error:
        reason = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise SparqlinkError(
            f"cannot listen on {host}, port {port} ({reason}): choose another --host or --port"
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each small answer waits 40 ms for an ACK
    return listener


def _url(listener: socket.socket) -> str:
    """The address at which this machine reaches the server."""
    host, port = listener.getsockname()[:2]
    if (address := ip_address(host)) and address.is_unspecified:
        host = "::1" if ":" in host else "127.0.0.1"
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@contextmanager
def _notice(directory: Path | None, url: str) -> Iterator[None]:
    """Tells commands that find the store locked how to reach this server. A full disk need not stop the server."""
    with ExitStack() as stack:
        if directory is not None:
            with suppress(OSError):
                stack.enter_context(held(directory / SERVER_FILE, json.dumps({"url": url, "pid": os.getpid()})))
        yield


def _is_news(record: logging.LogRecord) -> bool:
    """Not uvicorn's complaints about answers that we break off on purpose, or that the shutdown cancels."""
    cancelled = record.exc_info and not isinstance(record.exc_info[1], Exception)
    return not cancelled and "without completing response" not in record.getMessage()
