"""What people are shown of a resource: a line beside its name, and a page."""

from base64 import b64encode
from collections import defaultdict
from hashlib import sha256
from html import escape

import pyoxigraph as ox
from starlette.responses import HTMLResponse

from sparqlink.jobs.labels import english_first
from sparqlink.measures.cleaners import local_name
from sparqlink.server.reconciliation.register import TYPE, Register
from sparqlink.server.settings import Settings

WIDTH, HEIGHT = 420, 220
_MOST_VALUES = 200
_LINE = 160
_DESCRIPTIONS = ("description", "definition", "comment", "scopeNote", "abstract")
_STYLE = (
    ":root{color-scheme:light dark}body{font:13px/1.4 system-ui,sans-serif;margin:8px;overflow-wrap:anywhere}"
    "th{text-align:left;vertical-align:top;padding:0 1em 0 0;font-weight:400;opacity:.7;white-space:nowrap}"
    "strong{font-size:15px}small{display:block;opacity:.7;margin-bottom:6px}"
)
# OpenRefine does not escape the # of an id, so the browser keeps the rest of the IRI from the server.
_SCRIPT = "if(location.href.includes('#'))location.replace(location.href.replace('#','%23'))"


def description(register: Register, iri: str, name: str) -> str:
    """The resource's own, or else some of its values, which tell namesakes apart."""
    values = defaultdict(list)
    for quad in register.about(iri)[:30]:
        if isinstance(quad.object, ox.Literal) and quad.object.value != name:
            values[local_name(quad.predicate.value)].append(english_first(quad.object))
    own = [min(values[each])[1] for each in _DESCRIPTIONS if each in values]
    line = own[0] if own else "; ".join(f"{each}: {min(values[each])[1]}" for each in sorted(values))
    return line if len(line) <= _LINE else f"{line[: _LINE - 1]}…"


def fragment(register: Register, iri: str) -> str:
    """HTML, in which every value is text. Nothing in it is a link, or is fetched."""
    values = defaultdict(list)
    for quad in register.about(iri)[:_MOST_VALUES]:
        if isinstance(value := quad.object, ox.NamedNode | ox.Literal):
            text = value.value[:1000] if isinstance(value, ox.Literal) else register.name(value.value)
            values[quad.predicate.value != TYPE, register.name(quad.predicate.value)].append(text)
    rows = (f"<tr><th>{escape(key[1])}<td>{'<br>'.join(map(escape, sorted({*values[key]})))}" for key in sorted(values))
    heading = f"<strong>{escape(register.name(iri))}</strong><small>{escape(iri)}</small>"
    return f"{heading}<table>{''.join(rows)}</table>"


def page(body: str, status: int, settings: Settings) -> HTMLResponse:
    """One that pages on loopback and of the allowed origins may put in a frame."""
    loopback = [f"{scheme}://{host}:*" for scheme in ("http", "https") for host in ("localhost", "127.0.0.1")]
    policy = [
        "default-src 'none'",
        f"style-src {_hash(_STYLE)}",
        f"script-src {_hash(_SCRIPT)}",
        " ".join(["frame-ancestors 'self'", *loopback, *sorted(settings.allowed_origins)]),
    ]
    head = f"<meta charset=utf-8><title>sparqlink</title><style>{_STYLE}</style><script>{_SCRIPT}</script>"
    return HTMLResponse(f"<!doctype html>{head}<body>{body}", status, {"content-security-policy": "; ".join(policy)})


def _hash(source: str) -> str:
    return f"'sha256-{b64encode(sha256(source.encode()).digest()).decode()}'"
