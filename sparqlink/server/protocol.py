"""The SPARQL 1.1 Protocol."""

import re
from typing import Any

import pyoxigraph as ox
from starlette.responses import Response

from sparqlink.formats.names import as_iri
from sparqlink.formats.rdf_output import write_triples
from sparqlink.server.calls import FORM, Call, Stream, named_node
from sparqlink.server.description import describe_service
from sparqlink.server.failures import RequestError
from sparqlink.server.isolation.handlers import answer_query
from sparqlink.server.negotiation import GRAPH_FORMATS, RESULT_FORMATS, negotiate
from sparqlink.server.operations import ServedOperations
from sparqlink.server.permissions import check_fetches
from sparqlink.sparql.outline import outline
from sparqlink.sparql.request import read_request
from sparqlink.sparql.syntax.scope import kinds
from sparqlink.sparql.using import with_using

_MAY_BE_RELATIVE = re.compile(r"<(?![a-z][a-z0-9+.-]*+:)[^<>\s]*+>|\b[IU]RI\s*+[(#]", re.IGNORECASE)


def sparql(call: Call) -> Response | Stream:
    """Queries and updates on one path."""
    is_update = call.media_type == "application/sparql-update" or "update" in call.parameters
    return update(call) if is_update else query(call)


def query(call: Call) -> Response | Stream:
    if call.request.method != "POST" and not call.parameters:
        return describe_service(call)
    return answer_query(_answer, call, _operation(call, "query"))


def _answer(call: Call) -> Stream:
    text = _operation(call, "query")
    base = _base(call, text)
    offers = RESULT_FORMATS if permitted(call, text, **base) in ("select", "ask") else GRAPH_FORMATS
    format: Any = negotiate(call.request.headers.get("accept"), offers)
    results = call.engine.query(text, call.execution, **_dataset(call), **base)
    if isinstance(results, ox.QueryTriples):
        return Stream(format.media_type, lambda file: write_triples(results, file, format))
    return Stream(format.media_type, lambda file: results.serialize(file, format))


def update(call: Call) -> Response | Stream:
    if call.request.method != "POST":
        if call.parameters:
            raise RequestError(405, "send an update by POST", {"Allow": "POST"})
        return describe_service(call)
    default, named = _graphs(call, "using-graph-uri"), _graphs(call, "using-named-graph-uri")
    text, operations = _operation(call, "update"), ServedOperations(call)
    base = _base(call, text)
    if default or named:
        whole = f"BASE <{base['base_iri']}> {text}" if base else text
        graphs = [[graph.value for graph in each] for each in (default, named)]
        text = call.engine.apart(lambda: with_using(whole, *([*map(ox.NamedNode, g)] for g in graphs)), call.execution)
    operations.update(text, **base)
    return Response(status_code=204)


def permitted(call: Call, text: str, *, update: bool = False, base_iri: str | None = None) -> str:
    """Check the hosts that a text calls, and give its form, such as "select". Only a query process may call this."""
    tree = read_request(text, update=update, base_iri=base_iri).tree
    if update or "service" in kinds(tree):
        check_fetches(call.service.settings, outline(text, update=update, base_iri=base_iri).fetches)
    return str(tree.children[-1].value)


def _base(call: Call, text: str) -> dict[str, Any]:
    """The option that resolves relative IRIs against the endpoint, for a text that may have one.

    It is the same on every path, so that a query finds what an update wrote. Other texts go without, since the engine
    answers fastest when it is given no options.
    """
    return {"base_iri": endpoint_iri(call)} if _MAY_BE_RELATIVE.search(text) else {}


def endpoint_iri(call: Call) -> str:
    return as_iri(f"{call.request.base_url}sparql") or "http://localhost/sparql"


def _operation(call: Call, kind: str) -> str:
    """The text of the query or update, wherever the request carries it."""
    if "query" in call.parameters and "update" in call.parameters:
        raise RequestError(400, "give either `query` or `update`, not both")
    if call.media_type == FORM and any(" " in name or "}" in name for name in call.parameters):
        raise RequestError(400, f"the form is not URL-encoded: with curl, write --data-urlencode '{kind}=...'")
    if call.request.method != "POST" or call.media_type == FORM:
        return call.parameter(kind)
    if call.media_type != f"application/sparql-{kind}":
        raise RequestError(415, f"post the {kind} as application/sparql-{kind}, or as the field `{kind}` of a form")
    if kind in call.parameters:
        raise RequestError(400, f"give the {kind} in the body or as a parameter, not both")
    return call.text


def _dataset(call: Call) -> dict[str, Any]:
    """Either parameter replaces all of the query's own FROM and FROM NAMED."""
    default, named = _graphs(call, "default-graph-uri"), _graphs(call, "named-graph-uri")
    if "union-default-graph" not in call.parameters:
        return {"default_graph": default, "named_graphs": named} if default or named else {}
    if default or named:
        raise RequestError(400, "give either union-default-graph or the graphs' IRIs, not both")
    return {"use_default_graph_as_union": True}


def _graphs(call: Call, parameter: str) -> list[ox.NamedNode]:
    return [named_node(iri) for iri in call.parameters.get(parameter, ()) if iri]  # forms send empty fields
