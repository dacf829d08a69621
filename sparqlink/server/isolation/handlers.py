"""Run a route's handler in a query process, and relay its answer."""

import io
from collections.abc import Callable
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, cast

from starlette.requests import Request
from starlette.responses import Response

from sparqlink.server.calls import CHUNK, Call, Handler, Service, Stream
from sparqlink.server.isolation.bounded import is_lookup
from sparqlink.server.isolation.child import Context
from sparqlink.server.settings import Settings

_DATASET = ("default-graph-uri", "named-graph-uri", "union-default-graph")
_SCOPE = ("type", "method", "scheme", "server", "path", "root_path", "query_string", "headers")


class _Piece(NamedTuple):
    """Some bytes of a streamed answer."""

    media_type: str
    data: bytes


class _ReadingService(NamedTuple):
    """The part of a Service that a handler has in a query process."""

    engine: Any
    settings: Settings


def isolated(handler: Handler) -> Handler:
    """Wrap a handler that only reads, and that needs nothing of the service but its engine and its settings."""
    return partial(answer_apart, handler)


def answer_query(handler: Handler, call: Call, text: str) -> Response | Stream:
    """Run the handler of a query: here if that is a lookup, and otherwise in a query process."""
    is_plain = call.parameters.keys().isdisjoint(_DATASET)  # with another dataset, Oxigraph would read the side
    return handler(call) if is_plain and is_lookup(call.engine, text, call.execution) else answer_apart(handler, call)


def answer_apart(handler: Handler, call: Call) -> Response | Stream:
    scope = {name: call.request.scope[name] for name in _SCOPE}
    pieces = call.engine.processes.stream(call.execution, _answer, handler, call.service.settings, scope, call.body)
    if isinstance(first := next(pieces), Response):
        return first

    def relay(file: Any) -> None:
        for piece in chain([first], pieces):
            file.write(piece.data)

    return Stream(first.media_type, relay)


def _answer(context: Context, handler: Handler, settings: Settings, scope: Any, body: bytes) -> Response | _Piece:
    service = cast(Service, _ReadingService(context.engine, settings))
    answer = handler(Call(service, Request(scope), body, context.execution))
    if isinstance(answer, Response):
        return answer
    answer.write(sink := _Sink(lambda data: context.send(_Piece(answer.media_type, data))))
    return _Piece(answer.media_type, bytes(sink.rest))


class _Sink(io.RawIOBase):
    """A file that sends on each chunk when it is full."""

    def __init__(self, send: Callable[[bytes], None]) -> None:
        self._send, self.rest = send, bytearray()

    def write(self, data: Any) -> int:
        self.rest += data
        if len(self.rest) >= CHUNK:
            self._send(bytes(self.rest))
            self.rest.clear()
        return len(data)
