"""One request, from the event loop to a worker and back, within the limits on size and time.

Oxigraph aborts the process if a result is used on another thread than the one that made it. So a worker makes,
writes and drops each result, and only bytes cross to the event loop.
"""

import asyncio
import json
import threading
import time
from contextlib import suppress

from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import Message, Receive, Scope, Send

from sparqlink.errors import StoppedError
from sparqlink.execution import Execution
from sparqlink.server import handover
from sparqlink.server.browsers import WARNINGS_HEADER
from sparqlink.server.calls import Call, Chunks, Handler, Service, Stream
from sparqlink.server.failures import RequestError, failure, logger
from sparqlink.storage.interrupts import drop_results

_CHUNKS_AHEAD = 4
_NO_LIMIT = 1e6


class WorkerApp:
    """An ASGI application that runs a handler on a worker."""

    def __init__(self, service: Service, handler: Handler) -> None:
        self._service = service
        self._handler = handler

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope, receive)
        settings = self._service.settings
        try:
            body = await _read_body(request, settings.max_body, settings.timeout)
            folder = handover.find_folder(self._service.engine.path, request.headers.get(handover.HEADER, ""))
            deadline = time.monotonic() + (_NO_LIMIT if folder else settings.timeout)
            execution = self._service.engine.execution(
                deadline=deadline,
                stop=threading.Event(),
                max_pairs=settings.max_pairs,
                max_results=settings.max_results,
                max_memory=settings.max_memory,
            )
            exchange = _Exchange(Call(self._service, request, body, execution, folder), self._handler)
            await self._service.workers.start(exchange.work, deadline)
            await exchange.relay(receive, send)
        except RequestError as error:
            await failure(error, scope["path"])(scope, receive, send)
        except ClientDisconnect:
            pass


async def _read_body(request: Request, limit: int, seconds: float) -> bytes:
    too_large = RequestError(413, f"the body is larger than {limit:,} bytes (--max-body)")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    if request.headers.get("content-encoding", "identity") != "identity":
        raise RequestError(415, "send the body uncompressed")
    body = bytearray()
    try:
        async with asyncio.timeout(seconds):
            async for chunk in request.stream():
                body += chunk
                if len(body) > limit:
                    raise too_large
    except TimeoutError:
        raise RequestError(408, f"the body did not arrive within {seconds:g} s (--timeout)") from None
    return bytes(body)


class _Exchange:
    """Its `work` runs on a worker, and its `relay` on the event loop."""

    def __init__(self, call: Call, handler: Handler) -> None:
        self._call = call
        self._handler = handler
        self._loop = asyncio.get_running_loop()
        self._parcels: asyncio.Queue[list[Message]] = asyncio.Queue()
        self._room = threading.Semaphore(_CHUNKS_AHEAD)
        self._streaming = False

    def work(self) -> None:
        try:
            self._answer()
        except Exception as error:
            if self._streaming:
                logger.warning("an answer was cut off: %s", str(error))
                self._post([])
            else:
                timed_out = isinstance(error, StoppedError)
                self._finish(failure(self._timeout() if timed_out else error, self._call.request.scope["path"]))
            drop_results(error)

    def _answer(self) -> None:
        answer = self._handler(self._call)
        if not isinstance(answer, Stream):
            return self._finish(answer)
        charset = "; charset=utf-8" if answer.media_type.startswith("text/") and ";" not in answer.media_type else ""
        headers = {"content-type": answer.media_type + charset, "vary": "Accept"}
        answer.write(file := Chunks(lambda chunk: self._stream(chunk, headers), self._call.execution))
        if self._streaming:
            return self._post([_body(bytes(file.rest))])
        return self._finish(Response(bytes(file.rest), headers=headers))

    def _stream(self, chunk: bytes, headers: dict[str, str]) -> None:
        """This waits for a slow client, so that an answer of any size takes little memory."""
        while not self._room.acquire(timeout=0.1):
            self._call.execution.check()
        head = [] if self._streaming else [self._head(200, _encoded(headers))]
        self._streaming = True
        self._post([*head, _body(chunk, more=True)])

    def _finish(self, response: Response) -> None:
        self._post([self._head(response.status_code, response.raw_headers), _body(bytes(response.body))])

    def _head(self, status: int, headers: list[tuple[bytes, bytes]]) -> Message:
        return {"type": "http.response.start", "status": status, "headers": headers + _warnings(self._call.execution)}

    def _post(self, parcel: list[Message]) -> None:
        """An empty parcel ends the exchange with the answer unfinished."""
        with suppress(RuntimeError):  # the loop has ended
            self._loop.call_soon_threadsafe(self._parcels.put_nowait, parcel)

    async def relay(self, receive: Receive, send: Send) -> None:
        """Send what the worker posts. Returning with an unfinished answer breaks the connection, as clients notice."""
        execution = self._call.execution
        assert execution.deadline is not None and execution.stop is not None
        watch = asyncio.create_task(self._watch_client(receive))
        started = False
        try:
            async with asyncio.timeout(execution.deadline - time.monotonic()):
                while parcel := await self._parcels.get():
                    started = True
                    for message in parcel:
                        await send(message)
                    if not parcel[-1]["more_body"]:
                        break
                    if self._call.request.method == "HEAD":
                        await send(_body(b""))
                        break
                    self._room.release()
        except TimeoutError:
            if not started:
                raise self._timeout() from None
        finally:
            execution.stop.set()
            watch.cancel()

    async def _watch_client(self, receive: Receive) -> None:
        while (await receive())["type"] != "http.disconnect":
            pass
        self._parcels.put_nowait([])

    def _timeout(self) -> RequestError:
        message = f"the request ran past the time limit of {self._call.service.settings.timeout:g} s (--timeout)"
        outcome = "; if its write had begun, it will still be made whole or not at all" if self._call.writes else ""
        return RequestError(503, message + outcome)


def _body(data: bytes, *, more: bool = False) -> Message:
    return {"type": "http.response.body", "body": data, "more_body": more}


def _encoded(headers: dict[str, str]) -> list[tuple[bytes, bytes]]:
    return [(name.lower().encode(), value.encode()) for name, value in headers.items()]


def _warnings(execution: Execution) -> list[tuple[bytes, bytes]]:
    """As JSON, which escapes whatever the data put in them, and within the 4 kB that proxies allow a head."""
    said = (*execution.warnings, *execution.skipped)
    messages = [text[: 600 if len(json.dumps(text[:600])) < 2500 else 200] for text in said]
    while len(messages) > 1 and len(json.dumps(messages)) > 3000:
        messages.pop()
    return _encoded({WARNINGS_HEADER: json.dumps(messages)}) if messages else []
