"""Who may write, which graphs, and which hosts a query may call."""

import base64
import hmac
import re
from collections.abc import Collection, Iterable, Mapping

from starlette.datastructures import Headers

from sparqlink.server.browsers import is_cross_site
from sparqlink.server.failures import RequestError
from sparqlink.server.settings import Settings

# Strict, so that no HTTP client can read another host from the same IRI: no user name, no percent-encoding.
_PLAIN_URL = re.compile(r"https?://(?P<host>[a-z0-9.-]+|\[[0-9a-f:]+\])(?::(?P<port>[0-9]+))?(?:[/?#]|\Z)")


def check_writer(settings: Settings, headers: Headers) -> None:
    if settings.read_only:
        raise RequestError(403, "this server is read-only")
    if settings.token is not None:
        if not hmac.compare_digest(_offered_token(headers), settings.token.encode()):
            message = "writing needs this server's token: send it as `Authorization: Bearer TOKEN`"
            raise RequestError(401, message, {"WWW-Authenticate": 'Bearer realm="sparqlink"'})
    elif settings.exposed or is_cross_site(headers):
        writer = "on a server that other machines can reach" if settings.exposed else "from a page of another site"
        raise RequestError(403, f"writing {writer} needs a token: start the server with SPARQLINK_TOKEN set")


def _offered_token(headers: Headers) -> bytes:
    """Also taken as the password of Basic authentication, which every SPARQL client can send."""
    scheme, _, credentials = headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return credentials.strip().encode("latin-1")
    try:
        return base64.b64decode(credentials).partition(b":")[2] if scheme.lower() == "basic" else b""
    except ValueError:
        return b""


def check_graphs(written: Collection[str] | None, owned: Mapping[str, str]) -> None:
    """Only jobs write their graphs: any other write would be undone by the next run, or erase decisions."""
    if written is None and owned:
        raise RequestError(409, "this update could change any graph, also those that jobs own: name its graphs")
    if clashes := sorted(graph for graph in written or () if graph in owned):
        raise RequestError(
            409,
            f"<{clashes[0]}> is {owned[clashes[0]]}, and only jobs write it: change the job or its input's source, "
            "or accept and reject links through /api/decisions",
        )


def check_fetches(settings: Settings, iris: Iterable[str | None]) -> None:
    for iri in iris:
        url = _PLAIN_URL.match((iri or "").lower())
        if url is None:
            raise RequestError(403, "SERVICE and LOAD may name only plain http(s) IRIs of hosts in --allow-fetch")
        usual = "443" if url[0].startswith("https") else "80"
        address = f"{url['host']}:{url['port'] or usual}"
        if not settings.fetch_hosts & {address, address.removesuffix(f":{usual}")}:
            raise RequestError(403, f"SERVICE and LOAD are off for {address}: list it with --allow-fetch")
