"""The `link:` functions as Oxigraph calls them: on RDF terms, a row at a time."""

from collections.abc import Callable, Hashable
from functools import cache, partial
from typing import Any

import numpy as np
import pyoxigraph

from sparqlink.errors import CrsError, SparqlinkError, defer
from sparqlink.measures.geosparql import converting_functions
from sparqlink.measures.literals import Literal, nfc, number
from sparqlink.measures.measure import Measure
from sparqlink.measures.neighbours import RELATIONS, Edges, Evidence, Network
from sparqlink.measures.registry import HELPERS, MEASURES, Helper
from sparqlink.measures.rounding import round12
from sparqlink.prefixes import PREFIXES

_NO_LITERAL = Literal(None, None)

Corpora = Callable[[str, Any], Hashable]
"""From the name of a corpus and a tokenizer to a measure's parameter. It is asked for every row."""


def custom_functions(store: pyoxigraph.Store | None = None) -> dict[pyoxigraph.NamedNode, Callable[..., Any]]:
    """Every `link:` function and our `geof:` ones, for the `custom_functions` of a plain pyoxigraph query or update.

    They compare pair by pair. A wrong value, and there also a wrong call, is a SPARQL type error for that row.

    `link:tfidf` and `link:neighbours` need the `store` that holds their graphs. They read a graph when a call first
    names it, and keep what they read: call `custom_functions(store)` again after changing the graph.
    """
    if store is not None and not isinstance(store, pyoxigraph.Store):
        raise SparqlinkError(f"custom_functions takes a pyoxigraph.Store, not a {type(store).__name__}")
    return link_functions(None if store is None else cache(partial(read_corpus, store))) | converting_functions()


def link_functions(corpus: Corpora | None) -> dict[pyoxigraph.NamedNode, Callable[..., Any]]:
    """Give the `link:` functions, with the caller's way of finding a corpus."""
    functions: dict[str, Callable[..., Any]] = {name: partial(_help, helper) for name, helper in HELPERS.items()}
    for name, measure in MEASURES.items():
        functions[name] = partial(_score, measure, corpus)
        functions[name + "Join"] = partial(_meets, measure, corpus)
    return {pyoxigraph.NamedNode(PREFIXES["link"] + name): partial(_call, call) for name, call in functions.items()}


def read_corpus(store: pyoxigraph.Store, graph: str, tokenizer: str) -> Hashable:
    """The parameter of `link:tfidf` for a named graph, in which each subject's literals are one document."""
    if tokenizer == RELATIONS:
        return _read_evidence(store, graph.split(" "))
    subjects: dict[object, int] = {}
    texts, documents = [], []
    for quad in store.quads_for_pattern(None, None, None, pyoxigraph.NamedNode(graph)):
        if isinstance(value := quad.object, pyoxigraph.Literal):
            texts.append(value.value)
            documents.append(subjects.setdefault(quad.subject, len(subjects)))
    return MEASURES["tfidf"].with_corpus(tokenizer, texts, np.array(documents, np.int64))


def _read_evidence(store: pyoxigraph.Store, graphs: list[str]) -> Evidence:
    def relations(graph: str) -> list[list[str]]:
        triples = (quad.triple for quad in store.quads_for_pattern(None, None, None, pyoxigraph.NamedNode(graph)))
        named = ([term.value for term in triple if isinstance(term, pyoxigraph.NamedNode)] for triple in triples)
        return [iris for iris in named if len(iris) == 3]

    numbers: dict[str, int] = {}
    numbered = ([numbers.setdefault(iri, len(numbers)) for row in relations(g) for iri in row] for g in graphs[:2])
    first, second = (Edges.of(*np.array(side, np.int64).reshape(-1, 3).T) for side in numbered)
    links = [row for graph in graphs[2:] for row in relations(graph)]
    return Evidence(Network(numbers, (first, second)), (row[0] for row in links), (row[2] for row in links))


def _call(function: Callable[..., Any], *terms: object) -> pyoxigraph.Literal | None:
    try:
        result = function(terms)
    except CrsError as error:
        defer(error)
        return None
    except SparqlinkError:
        return None
    return None if result is None else pyoxigraph.Literal(result)


def _literal(term: object) -> Literal:
    return Literal(term.value, term.datatype.value) if isinstance(term, pyoxigraph.Literal) else _NO_LITERAL


def _iri(term: object) -> Literal:
    return Literal(term.value, None) if isinstance(term, pyoxigraph.NamedNode) else _NO_LITERAL


def _score(measure: Measure, corpus: Corpora | None, terms: tuple[object, ...]) -> float | None:
    left, right, option = measure.split([*map(_iri if measure.takes_iris else _literal, terms)])
    a, b = measure.read_one(left), measure.read_one(right)
    if a is None or b is None or option is _NO_LITERAL:
        return None
    parameter = measure.parameter(None if option is None else option.lexical)
    if measure.uses_corpus:
        graphs = [_iri(term).lexical or "" for term in measure.corpus_arguments(terms)]
        if corpus is None or not all(graphs):
            return None
        parameter = corpus(" ".join(graphs), parameter)
    return measure.score(a, b, parameter)


def _meets(measure: Measure, corpus: Corpora | None, terms: tuple[object, ...]) -> bool | None:
    value = _score(measure, corpus, terms[:-1])
    if value is None or (threshold := number(*_literal(terms[-1]))) is None:
        return None
    return bool(measure.meets(value, threshold))


def _help(helper: Helper, terms: tuple[object, ...]) -> str | float | None:
    helper.check_count(len(terms))
    if helper.numeric:
        numbers = [number(*_literal(term)) for term in terms]
        result = None if None in numbers else helper.function(*numbers)
        return None if result is None else round12(float(result))
    texts = [
        nfc(term.value)
        for term in terms
        if isinstance(term, pyoxigraph.Literal) or (helper.takes_iris and isinstance(term, pyoxigraph.NamedNode))
    ]
    return helper.function(*texts) if len(texts) == len(terms) else None
