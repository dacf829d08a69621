"""Run a route's handler in a query process, and relay its answer."""

from functools import partial
from itertools import chain
from typing import Any, NamedTuple, cast

from starlette.requests import Request
from starlette.responses import Response

from sparqlink.execution import Execution
from sparqlink.server.calls import Call, Chunks, Handler, Service, Stream
from sparqlink.server.isolation.lanes import lane_of
from sparqlink.server.isolation.replica import Replica
from sparqlink.server.settings import Settings

_SCOPE = ("type", "method", "scheme", "server", "path", "root_path", "query_string", "headers")


class _ReadingService(NamedTuple):
    """The part of a Service that a handler has in a query process."""

    engine: Replica
    settings: Settings


def isolated(handler: Handler) -> Handler:
    """Wrap a handler that only reads, and that needs nothing of the service but its engine and its settings."""
    return partial(answer_query, handler, text="")


def answer_query(handler: Handler, call: Call, text: str) -> Response | Stream:
    """Run such a handler in the process that suits the text of its query."""
    scope = {name: call.request.scope[name] for name in _SCOPE}
    arguments = handler, call.service.settings, scope, call.body
    parts = call.engine.processes.stream(lane_of(text), _answer, call.execution, *arguments)
    if isinstance(first := next(parts), Response):
        return first

    def relay(file: Any) -> None:
        for _, chunk in chain([first], parts):
            file.write(chunk)

    return Stream(first[0], relay)


def _answer(
    engine: Replica, execution: Execution, handler: Handler, settings: Settings, scope: Any, body: bytes
) -> Response | tuple[str, bytes]:
    """Give a whole response, or the last chunk of a stream with its media type."""
    answer = handler(Call(cast(Service, _ReadingService(engine, settings)), Request(scope), body, execution))
    if isinstance(answer, Response):
        return answer
    answer.write(file := Chunks(lambda chunk: engine.send((answer.media_type, chunk)), execution))
    return answer.media_type, bytes(file.rest)
