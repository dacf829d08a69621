"""Answer a request in the background, and the routes by which a page follows such a task."""

from collections.abc import Callable
from dataclasses import replace

from starlette.responses import JSONResponse, Response

from sparqlink.server.calls import Call, Handler, Stream
from sparqlink.server.failures import RequestError, failure
from sparqlink.server.permissions import check_writer
from sparqlink.server.workbench.tasks import Task
from sparqlink.storage.interrupts import drop_results

_PATIENCE = 0.4
"""Seconds that a look at a task waits for news."""


def long_read(handler: Handler) -> Handler:
    """Run as a task if the client sends `Prefer: respond-async` (RFC 7240), as the pages do."""

    def answer(call: Call) -> Response | Stream:
        if "respond-async" not in call.request.headers.get("prefer", ""):
            return handler(call)
        return start(call, lambda own, _: handler(own))

    return answer


def long_write(handler: Handler) -> Handler:
    def answer(call: Call) -> Response | Stream:
        call.authorize()
        return long_read(handler)(call)

    return answer


def start(call: Call, handler: Callable[[Call, Task], Response | Stream]) -> Response:
    """A task has the limits of a request, but for a client that may write, and so run jobs, it has no time limit."""

    def work(task: Task) -> Response | Stream:
        try:
            return handler(replace(call, execution=task.execution), task)
        except BaseException as error:  # a panic in Oxigraph is no Exception
            answer = failure(error, call.request.scope["path"])  # type: ignore[arg-type]
            drop_results(error)
            return answer

    deadline = None if _may_write(call) else call.execution.deadline
    task = call.service.tasks.start(replace(call.execution, deadline=deadline, warnings=[], skipped=[]), work)
    return JSONResponse(task.look(0), 202)


def follow(call: Call) -> Response:
    task = _task(call)
    if call.request.method == "DELETE":
        task.stop.set()
    elif call.request.method == "POST":
        task.reply(call.document.get("number"), call.document.get("answer"))
    return JSONResponse(task.look(_PATIENCE))


def outcome(call: Call) -> Response | Stream:
    """What the request that started the task would have been answered."""
    answer: Response | Stream | None = _task(call).outcome
    if answer is None:
        raise RequestError(409, "this work has not ended yet")
    return answer


def _task(call: Call) -> Task:
    return call.service.tasks.find(call.parameter("id"))


def _may_write(call: Call) -> bool:
    try:
        check_writer(call.service.settings, call.request.headers)
    except RequestError:
        return False
    return True
