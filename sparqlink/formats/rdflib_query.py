"""Link queries on an rdflib graph."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable
from functools import cache
from typing import TYPE_CHECKING, Any

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError, SparqlinkWarning
from sparqlink.formats.rdflib_graphs import oxigraph_terms, rdflib_terms
from sparqlink.prefixes import PREFIXES

if TYPE_CHECKING:
    import rdflib

_SETTINGS = ("index", "threads", "client", "max_pairs", "max_results")


class _UnknownCorpusError(Exception):
    """It is no SparqlinkError, since a function turns those into an error of one row."""


def query_rdflib(graph: rdflib.Graph, text: str, **options: Any) -> rdflib.query.Result:
    """Answer a query on a Graph or Dataset as `graph.query` would, but with the `link:` functions and their indexes.

    The graph is copied on each call. The options are those of LinkStore and its `query`, and rdflib's `initNs` and
    `initBindings`.
    """
    import rdflib

    from sparqlink.formats.loading import load
    from sparqlink.sparql.engine import Engine

    if not isinstance(graph, rdflib.Graph):
        raise SparqlinkError(f"query_rdflib needs an rdflib Graph or Dataset, not a {type(graph).__name__}")
    engine = Engine()
    execution = engine.execution(**{name: options.pop(name, None) for name in _SETTINGS})
    load(engine, graph)
    if getattr(graph, "default_union", False) and not options.keys() & {"default_graph", "named_graphs"}:
        options.setdefault("use_default_graph_as_union", True)
    options["prefixes"] = _prefixes(graph, {**(options.get("prefixes") or {}), **(options.pop("initNs", None) or {})})
    if bindings := options.pop("initBindings", None):
        term = oxigraph_terms()
        options["substitutions"] = {ox.Variable(name.lstrip("?$")): term(value) for name, value in bindings.items()}
    result = _as_rdflib(engine.query(text, execution, **options))
    for message in execution.warnings:
        warnings.warn(message, SparqlinkWarning, stacklevel=2)
    return result


def register_rdflib_functions(dataset: rdflib.Dataset | None = None) -> None:
    """Give `link:tfidf` in rdflib's own `Graph.query` its corpora: the named graphs of `dataset`, as they are now.

    Importing sparqlink has already registered the `link:` functions with rdflib, in the whole process. rdflib compares
    pair by pair, with no index. A query declares `PREFIX link: <urn:sparqlink:>` or passes `initNs=sparqlink.PREFIXES`.
    """
    import rdflib
    from rdflib.plugins.sparql.operators import register_custom_function

    from sparqlink.measures.functions import link_functions, read_corpus

    store = ox.Store()
    if dataset is not None:
        from sparqlink.formats.loading import load
        from sparqlink.sparql.engine import Engine

        load(Engine(store), dataset)

    @cache
    def corpus(graph: str, tokenizer: str) -> Hashable:
        for name in graph.split(" ")[:2]:  # a graph of links may well be empty
            if not store.contains_named_graph(ox.NamedNode(name)):
                raise _UnknownCorpusError(name, "neighbours" if " " in graph else "tfidf")
        return read_corpus(store, graph, tokenizer)

    for name, function in link_functions(corpus).items():
        register_custom_function(rdflib.URIRef(name.value), _for_rdflib(function), override=True, raw=True)


def _for_rdflib(function: Callable[..., Any]) -> Callable[..., Any]:
    from rdflib.plugins.sparql.sparql import SPARQLError

    to_oxigraph, to_rdflib = oxigraph_terms(), rdflib_terms()

    def call(expression: Any, _context: Any) -> Any:
        try:
            result = function(*map(to_oxigraph, expression.expr or ()))
        except SparqlinkError as error:  # an argument that is itself an error
            raise SPARQLError(str(error)) from None
        except _UnknownCorpusError as error:
            mend = "give register_rdflib_functions the Dataset that holds it, or use query_rdflib"
            raise SparqlinkError(f"link:{error.args[1]} does not know the corpus <{error.args[0]}>: {mend}") from None
        if result is None:
            raise SPARQLError(f"<{expression.iri}> has no value for these arguments")
        return to_rdflib(result)

    return call


def _prefixes(graph: rdflib.Graph, given: dict[str, Any]) -> dict[str, str]:
    """The graph's own bindings win over ours, but not those that rdflib gives every graph: its geo: is another."""
    import rdflib

    stock = {prefix: str(iri) for prefix, iri in rdflib.Graph().namespaces()}
    bound = {prefix: str(iri) for prefix, iri in graph.namespaces()}
    own = {prefix: iri for prefix, iri in bound.items() if stock.get(prefix) != iri}
    return bound | PREFIXES | own | {prefix: str(iri) for prefix, iri in given.items()}


def _as_rdflib(answer: Any) -> rdflib.query.Result:
    import rdflib.query

    term = rdflib_terms()
    if isinstance(answer, ox.QuerySolutions):
        result = rdflib.query.Result("SELECT")
        result.vars = names = [rdflib.Variable(variable.value) for variable in answer.variables]
        result.bindings = [
            {name: term(value) for name, value in zip(names, row, strict=True) if value is not None} for row in answer
        ]
    elif isinstance(answer, ox.QueryBoolean):
        result = rdflib.query.Result("ASK")
        result.askAnswer = bool(answer)
    else:
        result = rdflib.query.Result("CONSTRUCT")
        result.graph = rdflib.Graph()
        for triple in answer:
            result.graph.add((term(triple.subject), term(triple.predicate), term(triple.object)))
    return result
