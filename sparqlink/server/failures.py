"""The HTTP answer to each kind of error."""

import errno
import json
import logging
import os
import traceback

from starlette.responses import Response

from sparqlink.errors import ClusterError, LimitError, QueryError, SparqlinkError, StoppedError, explain_memory_error
from sparqlink.formats.rdf_output import UnwritableError

logger = logging.getLogger("sparqlink.server")

DISK_FULL = "the server's disk is full, so nothing was written. It takes writes again as soon as there is room"


class RequestError(SparqlinkError):
    """A request that is answered with this status."""

    def __init__(self, status: int, message: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.headers = headers


def failure(error: Exception, path: str) -> Response:
    """Plain text on the protocols' paths, which is what SPARQL clients show, and JSON on our own."""
    status, message = _describe(error)
    headers = error.headers if isinstance(error, RequestError) else None
    if not path.startswith(("/api/", "/commands", "/workbench/")):
        return Response(f"{message}\n".encode(errors="replace"), status, headers, "text/plain")
    position = {"line": error.line, "column": error.column} if isinstance(error, QueryError) and error.line else {}
    return Response(json.dumps({"error": message, **position}), status, headers, "application/json")


def _describe(error: Exception) -> tuple[int, str]:
    if is_disk_full(error):
        return 507, DISK_FULL
    match error:
        case RequestError():
            return error.status, str(error)
        case UnwritableError():
            return 406, str(error)
        case LimitError():
            return 422, str(error)
        case MemoryError():
            return 422, explain_memory_error(error)
        case StoppedError() | ClusterError():
            return 503, str(error)
        case SparqlinkError():
            return 400, str(error)
    if isinstance(error, OSError) or type(error) is RuntimeError:  # Oxigraph's: a SERVICE that is down
        return 500, str(error)
    logger.error("a request failed:\n%s", "".join(traceback.format_exception(error)))
    return 500, "an error in sparqlink itself; the server's log has the details"


def is_disk_full(error: BaseException | None) -> bool:
    """Look through an error and its causes. Oxigraph's errors have the system's words, but not its number."""
    if error is None:
        return False
    is_full = isinstance(error, OSError) and any(os.strerror(n) in str(error) for n in (errno.ENOSPC, errno.EDQUOT))
    return is_full or is_disk_full(error.__context__)
