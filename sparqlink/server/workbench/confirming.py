"""The dry run of an action. The page shows what would change, and sends its request again if the person agrees."""

from collections.abc import Sequence
from functools import wraps
from typing import Any

from starlette.responses import JSONResponse, Response

from sparqlink.jobs.graphs.keys import digest
from sparqlink.server.calls import Call, Handler, Stream


class _UnconfirmedError(Exception):
    """It holds the answer to give in place of the action's."""


def confirm(call: Call, changes: Sequence[str], *, unshown: Any = None, **more: Any) -> None:
    """End a `confirmable` handler, unless its request has confirmed just these changes. `more` is shown with them."""
    if call.document.get("confirmed") != (version := digest(changes, unshown, more)):
        raise _UnconfirmedError({"confirm": version, "changes": changes, **more})


def confirmable(handler: Handler) -> Handler:
    @wraps(handler)
    def answer(call: Call) -> Response | Stream:
        try:
            return handler(call)
        except _UnconfirmedError as error:
            return JSONResponse(error.args[0])

    return answer
