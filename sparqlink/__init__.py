"""Exact, indexed link discovery in SPARQL, on the Oxigraph triple store."""

from importlib import import_module
from typing import Any

from sparqlink.errors import SparqlinkError, SparqlinkWarning
from sparqlink.prefixes import PREFIXES

# Each name is imported when first used, so that a command loads only what it needs.
_HOMES = {
    "Job": "sparqlink.jobs",
    "LinkStore": "sparqlink.store",
    "custom_functions": "sparqlink.measures",
    "join": "sparqlink.indexes",
    "learn": "sparqlink.learning",
    "query_rdflib": "sparqlink.rdflib_query",
}
__all__ = ["PREFIXES", "SparqlinkError", "SparqlinkWarning"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sparqlink' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
