"""The protocol: the manifest, batches of queries, data extension, suggestions and previews."""

import json
import math
import re
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from functools import cache
from typing import Any
from urllib.parse import unquote

import pyoxigraph as ox
from starlette.responses import JSONResponse, Response

from sparqlink import __version__
from sparqlink.formats.names import as_iri
from sparqlink.prefixes import LINK, XSD, expanded
from sparqlink.server.calls import FORM, Call, Handler, json_object
from sparqlink.server.failures import RequestError
from sparqlink.server.reconciliation import preview
from sparqlink.server.reconciliation.labels import keys_of
from sparqlink.server.reconciliation.matching import Query, reconcile
from sparqlink.server.reconciliation.register import TYPE, Register

_LIMIT, _MOST_CANDIDATES = 10, 200
_MOST_QUERIES, _LONGEST_QUERY = 1000, 1000
_SUGGESTIONS, _DEFAULT_TYPES, _SAMPLE = 20, 10, 200
_ZONED_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,9})?(Z|[+-]\d\d:\d\d)")


class _Request:
    """One call, with the store held for reading."""

    def __init__(self, call: Call, register: Register) -> None:
        self.call, self.register = call, register
        self._name = cache(register.name)

    def service(self) -> Response:
        if "queries" in self.call.parameters:
            return JSONResponse(self._results(self._document("queries")))
        if "extend" in self.call.parameters:
            return JSONResponse(self._extension(self._document("extend")))
        if "query" in self.call.parameters or (self.call.body and self.call.media_type != FORM):
            raise RequestError(
                400, 'send a form with the field `queries`, such as {"q0": {"query": "Oslo"}}, or `extend`'
            )
        return JSONResponse(self._manifest())

    def suggest_entity(self) -> Response:
        """Names that begin with the text, and then those that are like it."""
        prefix, cursor = self.call.parameter("prefix")[:_LONGEST_QUERY], self.call.count("cursor", 0, _MOST_CANDIDATES)
        types = frozenset(self.call.parameters.get("type", ())).intersection(self.register.types())
        labels, most = self.register.labels(types), cursor + _SUGGESTIONS
        found = [iri for at in labels.starting(keys_of([prefix])[0], most) for iri in labels.resources(at, most)]
        if len({*found}) < most:
            (similar,) = reconcile(self.register, [Query(prefix, _SUGGESTIONS, types)], self.call.execution)
            found += [candidate.iri for candidate in similar]
        entities = [self._entity(iri) for iri in list(dict.fromkeys(found))[cursor:most]]
        return JSONResponse({"result": [{**each, "notable": each["type"]} for each in entities]})

    def suggest_type(self) -> Response:
        return self._suggest(self.register.types())

    def suggest_property(self) -> Response:
        return self._suggest(self.register.predicates())

    def propose(self) -> Response:
        """The properties that the first resources of a class have, or else all."""
        type = self.call.parameter("type") if "type" in self.call.parameters else ""
        iri, limit = as_iri(expanded(type)), self.call.count("limit", 0, 10**9) or None
        members = self.register.having(TYPE, ox.NamedNode(iri), _SAMPLE) if iri else ()
        used = {quad.predicate.value for each in members for quad in self.register.about(each)}
        properties = [self._named(each) for each in sorted(used) or self.register.predicates()]
        return JSONResponse({"type": type, "properties": properties[:limit], **({"limit": limit} if limit else {})})

    def preview(self) -> Response:
        iri, settings = self._id(), self.call.service.settings
        if not self.register.holds(iri):
            return preview.page("This service has nothing with that id.", 404, settings)
        return preview.page(preview.fragment(self.register, iri), 200, settings)

    def flyout(self) -> Response:
        iri = self._id()
        html = preview.fragment(self.register, iri) if as_iri(iri) == iri else ""
        return JSONResponse({"id": iri, "html": f'<div style="padding:6px;color:#000">{html}</div>'})

    def _manifest(self) -> dict[str, Any]:
        url, graphs = f"{self.call.request.base_url}reconcile", [each or "default" for each in self.register.graphs]
        suggest = {"service_url": url, "flyout_service_path": "/flyout?id=${id}"}
        return {
            "versions": ["0.2"],
            "name": f"sparqlink: {', '.join(graphs)}",
            "serviceVersion": __version__,
            "identifierSpace": f"{LINK}iri",
            "schemaSpace": f"{LINK}iri",
            "defaultTypes": [self._named(each) for each in self.register.types()[:_DEFAULT_TYPES]],
            "view": {"url": f"{url}/preview?id={{{{id}}}}"},
            "preview": {"url": f"{url}/preview?id={{{{id}}}}", "width": preview.WIDTH, "height": preview.HEIGHT},
            "suggest": {
                kind: suggest | {"service_path": f"/suggest/{kind}"} for kind in ("entity", "type", "property")
            },
            "extend": {"propose_properties": {"service_url": url, "service_path": "/propose"}, "property_settings": []},
            "batchSize": 50,
        }

    def _results(self, batch: dict[str, Any]) -> dict[str, Any]:
        if len(batch) > _MOST_QUERIES:
            raise RequestError(413, f"a batch may have {_MOST_QUERIES:,} queries, not {len(batch):,}")
        queries = [self._query(name, fields) for name, fields in batch.items()]
        found = reconcile(self.register, queries, self.call.execution)
        return {
            name: {
                "result": [
                    self._entity(iri) | {"score": round(100 * score, 2), "match": match} for iri, score, match in each
                ]
            }
            for name, each in zip(batch, found, strict=True)
        }

    def _query(self, name: str, fields: Any) -> Query:
        def field(key: str, kind: Any, expected: str) -> Any:
            if not isinstance(value := fields.get(key), kind | None):
                raise RequestError(400, f"in the query {name!r}, `{key}` must be {expected}")
            return value

        if not isinstance(fields, dict):
            raise RequestError(400, f'the query {name!r} must be an object, such as {{"query": "Oslo"}}')
        text, limit = field("query", str | int | float, "a string"), field("limit", int | float, "a number")
        types = frozenset(map(expanded, _texts(field("type", str | list | dict, "an id, or a list of ids"))))
        properties = []
        for given in field("properties", list, "a list") or ():
            if not (isinstance(given, dict) and isinstance(given.get("pid"), str)):
                raise RequestError(400, f"in the query {name!r}, each of `properties` needs a `pid` and a `v`")
            if (values := _texts(given.get("v"))) and (predicate := self._predicate(given["pid"])):
                properties.append((predicate, tuple(values)))
        limit = int(min(limit, _MOST_CANDIDATES)) if limit and limit >= 1 else _LIMIT
        text = "".join(_texts(text))[:_LONGEST_QUERY]
        return Query(text, limit, types, fields.get("type_strict") == "all", tuple(properties))

    def _extension(self, request: dict[str, Any]) -> dict[str, Any]:
        """Every row has every property, since OpenRefine would move later values into the column of a missing one."""
        ids, wanted = request.get("ids"), request.get("properties")
        if not (isinstance(ids, list) and all(isinstance(each, str) for each in ids)):
            raise RequestError(400, "`extend` needs `ids`, a list of strings")
        if not (isinstance(wanted, list) and all(isinstance(p, dict) and isinstance(p.get("id"), str) for p in wanted)):
            raise RequestError(400, "`extend` needs `properties`, a list of objects with an `id`")
        predicates = {each["id"]: self._predicate(each["id"]) for each in wanted}
        names = {id: self._name(iri) if iri else id for id, iri in predicates.items()}
        rows = {iri: {id: self._values(iri, predicate) for id, predicate in predicates.items()} for iri in ids}
        return {"meta": [{"id": each["id"], "name": names[each["id"]]} for each in wanted], "rows": rows}

    def _values(self, iri: str, predicate: str | None) -> list[dict[str, Any]]:
        self.call.execution.check()
        terms = sorted(set(self.register.values(iri, predicate)), key=str) if predicate and as_iri(iri) == iri else []
        known = [term for term in terms if isinstance(term, ox.Literal | ox.NamedNode)]
        return [_cell(term) if isinstance(term, ox.Literal) else self._reference(term.value) for term in known]

    def _reference(self, iri: str) -> dict[str, Any]:
        """An IRI that is not described here, such as a web address, is of more use as text."""
        return self._named(iri) if self.register.holds(iri) else {"str": iri}

    def _suggest(self, iris: list[str]) -> Response:
        prefix, cursor = self.call.parameter("prefix"), self.call.count("cursor", 0, 10**9)
        named = [self._named(iri) | {"description": iri} for iri in iris]
        wanted, *keys = keys_of([prefix, *(each["name"] for each in named)])
        places = [0 if iri == expanded(prefix) else key.find(wanted) for iri, key in zip(iris, keys, strict=True)]
        found = sorted((place > 0, at) for at, place in enumerate(places) if place >= 0)
        return JSONResponse({"result": [named[at] for _, at in found[cursor : cursor + _SUGGESTIONS]]})

    def _entity(self, iri: str) -> dict[str, Any]:
        named = self._named(iri)
        about = preview.description(self.register, iri, named["name"])
        return named | {"description": about, "type": [*map(self._named, self.register.types_of(iri))]}

    def _named(self, iri: str) -> dict[str, Any]:
        return {"id": iri, "name": self._name(iri)}

    def _predicate(self, id: str) -> str | None:
        if (predicate := self.register.find_predicate(id)) is None:
            self.call.execution.warn(f"there is no property {id!r} in the graphs of this service")
        return predicate

    def _id(self) -> str:
        """All that follows `id=`: OpenRefine escapes neither & nor +, and other clients may escape nothing."""
        sent = self.call.request.scope["query_string"].decode(errors="replace").partition("id=")[2]
        held = (iri for iri in (unquote(sent), sent) if self.register.holds(iri))
        return next(held, unquote(sent))

    def _document(self, name: str) -> dict[str, Any]:
        return json_object(self.call.parameter(name), f"`{name}`")


def _texts(value: Any) -> list[str]:
    """Of a cell, an entity or a list of those. Empty ones are left out."""
    items = [
        each.get("id") if isinstance(each, dict) else each for each in (value if isinstance(value, list) else [value])
    ]
    texts = [each.strip() if isinstance(each, str) else json.dumps(each) for each in items if each is not None]
    return list(filter(None, texts))


def _cell(literal: ox.Literal) -> dict[str, Any]:
    """Text, unless OpenRefine's type holds the value as it is: its integers have 32 bits, and its dates a zone."""
    kind, text = literal.datatype.value.removeprefix(XSD), literal.value
    with suppress(ValueError, ArithmeticError):
        if kind == "integer" and abs(int(text)) < 2**31:
            return {"int": int(text)}
        exact = kind in ("double", "float") or (kind == "decimal" and Decimal(repr(float(text))) == Decimal(text))
        if exact and math.isfinite(float(text)):
            return {"float": float(text)}
    return {"date" if kind == "dateTime" and _ZONED_TIME.fullmatch(text) else "str": text}


def _route(answer: Callable[[_Request], Response]) -> Handler:
    def handler(call: Call) -> Response:
        if call.service.register is None:
            raise RequestError(404, "this server offers no reconciliation: start it with --reconcile GRAPH")
        with call.engine.reading(call.execution):
            return answer(_Request(call, call.service.register))

    return handler


ROUTES: list[tuple[str, str, Handler]] = [
    ("/reconcile", "GET POST", _route(_Request.service)),
    ("/reconcile/", "GET POST", _route(_Request.service)),
    ("/reconcile/suggest/entity", "GET", _route(_Request.suggest_entity)),
    ("/reconcile/suggest/type", "GET", _route(_Request.suggest_type)),
    ("/reconcile/suggest/property", "GET", _route(_Request.suggest_property)),
    ("/reconcile/propose", "GET", _route(_Request.propose)),
    ("/reconcile/preview", "GET", _route(_Request.preview)),
    ("/reconcile/flyout", "GET", _route(_Request.flyout)),
]
