"""What a route's handler is given, and what it may return."""

import json
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import parse_qs

import pyoxigraph as ox
from starlette.requests import Request
from starlette.responses import Response

from sparqlink.execution import Execution
from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.catalog import owned_graphs
from sparqlink.jobs.scheduling.scheduler import Scheduler
from sparqlink.server.failures import RequestError
from sparqlink.server.files import UploadedFiles
from sparqlink.server.isolation.engine import ServedEngine
from sparqlink.server.permissions import check_graphs, check_writer
from sparqlink.server.reconciliation.register import Register
from sparqlink.server.served_jobs import ServedJobs
from sparqlink.server.settings import Settings
from sparqlink.server.workbench.tasks import Tasks
from sparqlink.server.workers import Workers
from sparqlink.storage.graphs import CATALOG

_CHUNK = 2**18
"""Bytes sent at a time. An error before the first chunk is full still gets its own status."""
FORM = "application/x-www-form-urlencoded"
LONGEST_IRI = 8000
WRITE_NOTE = "sparqlink.write"
"""The key in a request's ASGI scope of a list: what the log is to say of it, if it is a write."""
_LOGGED = ("operation", "graph", "name", "source", "target", "decision", "decisions", "replace", "force")
T = TypeVar("T")


@dataclass(frozen=True)
class Service:
    """All that the requests to one server share."""

    engine: ServedEngine
    settings: Settings
    jobs: ServedJobs
    workers: Workers
    register: Register | None
    """What it offers for reconciliation."""
    tasks: Tasks = field(default_factory=Tasks)

    @property
    def scheduler(self) -> Scheduler:
        return self.jobs.scheduler

    @property
    def files(self) -> UploadedFiles:
        return self.jobs.files


@dataclass(frozen=True)
class Stream:
    """An answer that is sent while `write` writes it to a binary file."""

    media_type: str
    write: Callable[[Any], object]


class Chunks:
    """The file to which a Stream is written. It sends each chunk that is full, and leaves the `rest` to its owner."""

    def __init__(self, send: Callable[[bytes], object], execution: Execution) -> None:
        self._send, self._execution, self.rest = send, execution, bytearray()

    def write(self, data: bytes) -> int:
        self._execution.check()
        self.rest += data
        if len(self.rest) >= _CHUNK:
            self._send(bytes(self.rest))
            self.rest.clear()
        return len(data)

    def flush(self) -> None:
        """Chunks leave when they are full."""


@dataclass
class Call:
    """One request, read whole."""

    service: Service
    request: Request
    body: bytes
    execution: Execution
    handover: Path | None = None
    """The folder of the command that sent it."""
    writes: bool = False

    @property
    def engine(self) -> ServedEngine:
        return self.service.engine

    @property
    def media_type(self) -> str:
        return self.request.headers.get("content-type", "").partition(";")[0].strip().lower()

    @property
    def text(self) -> str:
        try:
            return self.body.decode("utf-8-sig")
        except UnicodeDecodeError as error:
            raise RequestError(400, f"the body is not UTF-8, at byte {error.start}") from None

    @cached_property
    def parameters(self) -> dict[str, list[str]]:
        """Those of the URL, and of a posted form."""
        form = self.body if self.media_type == FORM and self.request.method == "POST" else b""
        try:
            encoded = b"&".join((self.request.scope["query_string"], form)).decode()
            return parse_qs(encoded, keep_blank_values=True, errors="strict", max_num_fields=1000)
        except ValueError:
            raise RequestError(400, "the parameters must be UTF-8, and at most 1,000") from None

    def parameter(self, name: str) -> str:
        values = self.parameters.get(name, [])
        if len(values) != 1:
            raise RequestError(400, f"give the parameter `{name}` exactly once")
        return values[0]

    def count(self, name: str, default: int, most: int) -> int:
        text = self.parameter(name) if name in self.parameters else str(default)
        if not (text.isdecimal() and len(text) < 19 and int(text) <= most):
            raise RequestError(400, f"`{name}` must be a whole number from 0 to {most}")
        return int(text)

    @cached_property
    def document(self) -> dict[str, Any]:
        """The posted JSON object."""
        if self.media_type != "application/json":
            raise RequestError(415, "send a JSON object, with `Content-Type: application/json`")
        return json_object(self.text, "the body")

    def field(self, name: str, kind: type[T], default: T | None = None) -> T:
        value = self.document.get(name, default)
        if not isinstance(value, kind):
            expected = {str: "a string", bool: "true or false", list: "a list", int: "a number"}.get(kind, "an object")
            raise RequestError(400, f"the body needs `{name}`, as {expected}")
        return value

    def authorize(self) -> None:
        """Raise unless this client may change the store."""
        check_writer(self.service.settings, self.request.headers)
        if not self.writes:
            self.writes = True
            self.note(**{name: value for name, value in self.request.query_params.items() if name in _LOGGED})
            if self.media_type == "application/json" and self.request.scope["path"] not in ("/store", "/api/files"):
                with suppress(RequestError):
                    self.note(**{name: value for name, value in self.document.items() if name in _LOGGED})

    def note(self, **facts: object) -> None:
        """Add to the line that the log gets for this write."""
        said = (f"{name}={json.dumps(value, ensure_ascii=False)[:300]}" for name, value in facts.items())
        self.request.scope[WRITE_NOTE].append(" ".join(said))

    def check_graphs(self, graphs: Collection[str] | None) -> None:
        """Raise if a job owns one of the graphs; None stands for all."""
        self.note(writes="any graph" if graphs is None else sorted(graph or "default" for graph in graphs))
        waiting = (graph for job in self.service.jobs.values() for graph in (*Graphs.of(job.graph), *job.input_graphs))
        owned = dict.fromkeys(waiting, "a graph of a job") | owned_graphs(self.engine)
        if graphs is not None or owned.keys() - {CATALOG}:  # without jobs, the catalog has nothing to lose
            check_graphs(graphs, owned)


Handler = Callable[[Call], Response | Stream]


def json_object(text: str, role: str) -> dict[str, Any]:
    try:
        document = json.loads(text)
        json.dumps(document, ensure_ascii=False, allow_nan=False).encode()  # no NaN, and no half of a character
    except (ValueError, RecursionError) as error:
        raise RequestError(400, f"{role} is not JSON: {error}") from None
    if not isinstance(document, dict):
        raise RequestError(400, f"{role} must be a JSON object")
    return document


def named_node(iri: str) -> ox.NamedNode:
    if len(iri) > LONGEST_IRI:
        raise RequestError(400, f"an IRI in a parameter may have {LONGEST_IRI:,} characters, not {len(iri):,}")
    try:
        return ox.NamedNode(iri)
    except ValueError as error:
        raise RequestError(400, f"{iri[:200]!r} is not an absolute IRI: {error}") from None
