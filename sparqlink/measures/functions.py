"""The `link:` functions as Oxigraph calls them: on RDF terms, a row at a time."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pyoxigraph

from sparqlink.errors import SparqlinkError
from sparqlink.measures.literals import Literal, nfc, number
from sparqlink.measures.measure import Measure
from sparqlink.measures.registry import HELPERS, MEASURES, Helper
from sparqlink.measures.rounding import round12
from sparqlink.prefixes import PREFIXES

_NO_LITERAL = Literal(None, None)


def custom_functions() -> dict[pyoxigraph.NamedNode, Callable[..., Any]]:
    """Every `link:` function, for the `custom_functions` of a plain pyoxigraph query or update.

    They compare pair by pair. A wrong value, and there also a wrong call, is a SPARQL type error for that row.
    """
    functions: dict[str, Callable[..., Any]] = {name: partial(_help, helper) for name, helper in HELPERS.items()}
    for name, measure in MEASURES.items():
        functions[name] = partial(_score, measure)
        functions[name + "Join"] = partial(_meets, measure)
    return {pyoxigraph.NamedNode(PREFIXES["link"] + name): partial(_call, call) for name, call in functions.items()}


def _call(function: Callable[..., Any], *terms: object) -> pyoxigraph.Literal | None:
    try:
        result = function(terms)
    except SparqlinkError:
        return None
    return None if result is None else pyoxigraph.Literal(result)


def _literal(term: object) -> Literal:
    return Literal(term.value, term.datatype.value) if isinstance(term, pyoxigraph.Literal) else _NO_LITERAL


def _score(measure: Measure, terms: tuple[object, ...]) -> float | None:
    left, right, option = measure.split([_literal(term) for term in terms])
    a, b = measure.read_one(left), measure.read_one(right)
    if a is None or b is None or option is _NO_LITERAL:
        return None
    return measure.score(a, b, measure.parameter(None if option is None else option.lexical))


def _meets(measure: Measure, terms: tuple[object, ...]) -> bool | None:
    value = _score(measure, terms[:-1])
    if value is None or (threshold := number(*_literal(terms[-1]))) is None:
        return None
    return bool(measure.meets(value, threshold))


def _help(helper: Helper, terms: tuple[object, ...]) -> str | float | None:
    helper.check_count(len(terms))
    if helper.numeric:
        numbers = [number(*_literal(term)) for term in terms]
        result = None if None in numbers else helper.function(*numbers)
        return None if result is None else round12(float(result))
    (term,) = terms
    if isinstance(term, pyoxigraph.Literal) or (helper.takes_iris and isinstance(term, pyoxigraph.NamedNode)):
        return helper.function(nfc(term.value))
    return None
