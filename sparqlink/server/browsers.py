"""Keep pages of other sites from using the server through a visitor's browser."""

import re
import socket

from starlette.datastructures import Headers
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sparqlink.server.failures import RequestError, failure
from sparqlink.server.settings import Settings, ip_address, is_loopback

WARNINGS_HEADER = "Sparqlink-Warnings"
_ORIGIN = re.compile(r"https?://(?P<host>[a-z0-9._-]+|\[[0-9a-f:]+\])(:\d+)?")
_PROTECTIONS = [
    (b"content-security-policy", b"default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"same-origin"),
    (b"cache-control", b"no-cache"),
]


class BrowserGuard:
    """Refuses what other sites send, and speaks CORS with those that are allowed."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._for_other_sites = CORSMiddleware(
            app,
            allow_origins=settings.allowed_origins,
            allow_origin_regex=".*",  # and those on loopback that `_check_origin` lets through
            allow_methods=["GET", "HEAD", "POST", "PUT", "DELETE"],
            allow_headers=["Authorization", "X-Requested-With"],
            expose_headers=[WARNINGS_HEADER, "Location"],
        )
        self._settings = settings
        self._names = {settings.host.lower(), *settings.allowed_hosts}
        if not is_loopback(settings.host):
            self._names.add(socket.gethostname().lower())

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_protected(message: Message) -> None:
            if message["type"] == "http.response.start":
                own = message.get("headers", ())
                message["headers"] = [*own, *(each for each in _PROTECTIONS if each[0] not in dict(own))]
            await send(message)

        app = self._app
        headers = Headers(scope=scope)
        try:
            self._check_host(headers.get("host", "localhost"))
            if is_cross_site(headers) and not _opens_page(scope, headers):
                self._check_origin(headers.get("origin"), scope["path"])
                app = self._for_other_sites
        except RequestError as error:
            app = failure(error, scope["path"])
        await app(scope, receive, send_protected)

    def _check_host(self, host: str) -> None:
        """A site can point its own name at this server (DNS rebinding). It cannot do that with a bare address."""
        name = re.sub(r":\d*$", "", host).lower()
        if not (is_loopback(name) or name in self._names or ip_address(name)):
            raise RequestError(403, f"this server does not answer to the name {name!r}: list it with --allow-host")

    def _check_origin(self, origin: str | None, path: str) -> None:
        known = _ORIGIN.fullmatch(origin or "")
        if known and is_loopback(known["host"]) and path.split("/")[1:2] == ["reconcile"]:  # OpenRefine's pages
            return
        if origin is None or not self._settings.allowed_origins & {origin, "*"}:
            flag = (
                f"--allow-origin {origin}"
                if known
                else "--allow-origin '*'"
                if origin == "null"
                else "--allow-origin URL"
            )
            raise RequestError(403, f"pages of other sites may not call this server: to let this one, give it {flag}")


def is_cross_site(headers: Headers) -> bool:
    """Browsers set both headers, and no page can forge them. An <img> or a link sends Sec-Fetch-Site alone."""
    if site := headers.get("sec-fetch-site"):
        return site not in ("same-origin", "none")
    origin = headers.get("origin")
    return origin is not None and origin.partition("://")[2].lower() != headers.get("host", "").lower()


def _opens_page(scope: Scope, headers: Headers) -> bool:
    """Any site may link to the workbench, whose address alone never runs a query or changes anything.

    The same goes for a preview, which says itself who may frame it.
    """
    return scope["method"] == "GET" and scope["path"] in ("/", "/reconcile/preview") and "origin" not in headers
