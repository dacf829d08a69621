"""Exact, indexed link discovery in SPARQL, on the Oxigraph triple store."""

from importlib import import_module
from typing import TYPE_CHECKING

from sparqlink.errors import SparqlinkError, SparqlinkWarning
from sparqlink.prefixes import PREFIXES

if TYPE_CHECKING:
    from sparqlink.jobs import Job
    from sparqlink.joins import join, nearest
    from sparqlink.learning import learn
    from sparqlink.measures import custom_functions
    from sparqlink.rdflib_query import query_rdflib, register_rdflib_functions
    from sparqlink.store import LinkStore

__all__ = [
    "PREFIXES",
    "Job",
    "LinkStore",
    "SparqlinkError",
    "SparqlinkWarning",
    "custom_functions",
    "join",
    "learn",
    "nearest",
    "query_rdflib",
    "register_rdflib_functions",
]

# Each name is imported when first used, so that a command loads only what it needs.
_HOMES = {
    "Job": "jobs",
    "LinkStore": "store",
    "custom_functions": "measures",
    "join": "joins",
    "learn": "learning",
    "nearest": "joins",
    "query_rdflib": "rdflib_query",
    "register_rdflib_functions": "rdflib_query",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'sparqlink' has no attribute {name!r}")
        return getattr(import_module(f"sparqlink.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
