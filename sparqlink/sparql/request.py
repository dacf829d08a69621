"""A query or update that has been read and found right, before anything runs."""

import re
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import pyoxigraph as ox

from sparqlink.errors import QueryError, SparqlinkError
from sparqlink.prefixes import PREFIXES, unused_name
from sparqlink.sparql.constants import constant_value
from sparqlink.sparql.syntax.geosparql import among_geosparql, as_unknown, with_crs84
from sparqlink.sparql.syntax.parse import parse
from sparqlink.sparql.syntax.scope import calls_geosparql, has_links
from sparqlink.sparql.syntax.tree import Node, position
from sparqlink.storage.store import empty_store

_REMEMBERED_CHARACTERS = 20_000
_MOST_TEMPLATES = 256
_MOST_PARAMETERS = 100
_PLAIN_STRING = re.compile('("[^"\\\\\\t\\n\\r\\ud800-\\udfff]*")')


@dataclass(frozen=True)
class Request:
    """A text and its tree. Lookups that differ only in the strings looked up share one tree, and so one plan."""

    text: str
    tree: Node
    prefixes: dict[str, str]
    base_iri: str | None
    source: str
    """The text from which the tree was made."""
    warnings: tuple[str, ...] = ()
    parameters: Mapping[int, int] = field(default_factory=dict)
    """The number of the parameter at each of some places in `source`."""
    arguments: tuple[str, ...] = ()
    """The string that `text` has for each parameter."""
    plans: dict[Any, Any] = field(default_factory=dict)

    @property
    def has_links(self) -> bool:
        return has_links(self.tree)

    @property
    def for_oxigraph(self) -> str:
        """The text as Oxigraph is to run it, if no part of it has been planned."""
        if not calls_geosparql(self.tree):
            return self.text
        own = self.text == self.source
        return str(with_crs84(self.tree if own else parse(self.text, prefixes=self.prefixes, base_iri=self.base_iri)))

    def line(self, node: Node) -> int:
        return position(self.source, next((n.start for n in node.walk() if n.start >= 0), 0))[0]


class _Template(NamedTuple):
    request: Request
    slots: tuple[str | int, ...]
    """For each string of its text, the number of its parameter, or else the string itself."""

    def filled(self, text: str, strings: list[str]) -> Request | None:
        arguments: dict[int, str] = {}
        for slot, string in zip(self.slots, strings, strict=True):
            if string != (slot if isinstance(slot, str) else arguments.setdefault(slot, string)):
                return None
        return replace(self.request, text=text, arguments=tuple(arguments.values()))


_templates: dict[Hashable, _Template] = {}


def read_request(
    text: str,
    *,
    update: bool = False,
    prefixes: Mapping[str, str] | None = None,
    base_iri: str | None = None,
    own_functions: frozenset[str] = frozenset(),
) -> Request:
    """Check the limits, the structure and each `link:` call. Short texts are remembered.

    `own_functions` are the IRIs of the caller's functions, which take the place of any of GeoSPARQL's.
    """
    if not isinstance(text, str):
        raise SparqlinkError(f"a query is a str, not {type(text).__name__}")
    if (replaced := among_geosparql(own_functions)) or len(text) > _REMEMBERED_CHARACTERS:
        return _read(text, update, dict(prefixes or {}), base_iri, replaced)
    pieces = _PLAIN_STRING.split(text)
    key = (update, tuple((prefixes or {}).items()), base_iri, *pieces[::2])
    if (known := _templates.get(key)) and (request := known.filled(text, pieces[1::2])):
        return request
    if len(_templates) >= _MOST_TEMPLATES:
        _templates.clear()
    _templates[key] = template = _as_template(_read(text, update, dict(prefixes or {}), base_iri), pieces)
    return template.request


def _read(
    text: str, update: bool, own_prefixes: dict[str, str], base_iri: str | None, replaced: frozenset[str] = frozenset()
) -> Request:
    prefixes = PREFIXES | own_prefixes
    tree = parse(text, update=update, prefixes=prefixes, base_iri=base_iri)
    tree = as_unknown(tree, replaced) if replaced else tree
    if not has_links(tree):
        return Request(text, tree, prefixes, base_iri, text)
    from sparqlink.sparql.calls import check_calls

    prologue = "".join(f"{part}\n" for part in tree.all("prologue"))
    warnings = check_calls(
        tree, text, lambda node: constant_value(prologue, str(node), tuple(prefixes.items()), base_iri)
    )
    return Request(text, tree, prefixes, base_iri, text, warnings)


def _as_template(request: Request, pieces: list[str]) -> _Template:
    """A string becomes a parameter only where the parser found a literal, so any other gives the same tokens."""
    starts: set[int] = set()
    if request.has_links and request.tree.first("query") and len(pieces) < _MOST_PARAMETERS:
        from sparqlink.sparql.calls import looked_up

        starts = {literal.start for literal in looked_up(request.tree)}
    numbers: dict[str, int] = {}
    parameters, slots, at = {}, list[str | int](), 0
    for before, string, after in zip(pieces[::2], pieces[1::2], pieces[2::2], strict=False):
        at += len(before)
        if at in starts and before[-1:] not in '"' and after[:1] not in '"':
            parameters[at] = numbers.setdefault(string, len(numbers))
        slots.append(parameters.get(at, string))
        at += len(string)
    return _Template(replace(request, parameters=parameters, arguments=tuple(numbers)), tuple(slots))


def check_syntax(request: Request, options: Mapping[str, Any]) -> None:
    """Have Oxigraph judge the user's own text, and stop it between parsing and running."""
    settings: dict[str, Any] = {"prefixes": request.prefixes, "base_iri": request.base_iri}
    settings["custom_aggregate_functions"] = options.get("custom_aggregate_functions")
    if request.tree.first("query"):
        absent: Any = {ox.Variable(unused_name("_link", request.text)): ox.Literal("")}
        with syntax_errors(), suppress(RuntimeError):  # the variable to substitute does not exist
            empty_store().query(request.text, substitutions=absent, **settings)
        return
    at, failing = request.tree.children[0].end, " DROP GRAPH <urn:absent>;"
    with syntax_errors((*position(request.text, at), len(failing))), suppress(RuntimeError):
        empty_store().update(request.text[:at] + failing + request.text[at:], **settings)


@contextmanager
def syntax_errors(inserted: tuple[int, int, int] = (0, 0, 0)) -> Iterator[None]:
    """Give Oxigraph's syntax errors as ours. `inserted` is the line, column and length of text that we added."""
    try:
        yield
    except SyntaxError as error:
        found = re.match(r"error at (\d+):(\d+): (.*)", str(error.msg), re.DOTALL)
        if not found:
            raise QueryError(str(error.msg)) from None
        line, column = int(found[1]), int(found[2])
        if line == inserted[0] and column > inserted[1]:
            column -= inserted[2]
        raise QueryError(_gist(found[3]), line, column) from None


def _gist(message: str) -> str:
    """Oxigraph lists every token that could come next. A whole sentence among them is the real cause."""
    sentences = re.findall(r"(?:^expected(?: one of)? |, )([A-Za-z][\w']*(?: [\w'*.]+){3,})(?=,|$)", message)
    return "; ".join(sentences) if sentences else "this is not valid SPARQL here"
