"""Exact, indexed link discovery in SPARQL, on the Oxigraph triple store."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sparqlink.errors import SparqlinkError, SparqlinkWarning
from sparqlink.prefixes import PREFIXES

if TYPE_CHECKING:
    from sparqlink.execute.functions import join, nearest
    from sparqlink.formats.rdflib_query import query_rdflib, register_rdflib_functions
    from sparqlink.jobs.job import Job
    from sparqlink.learning import learn
    from sparqlink.linking import dedupe, link
    from sparqlink.measures import custom_functions
    from sparqlink.store import LinkStore

__version__ = "0.3.0"
__all__ = [
    "PREFIXES",
    "Job",
    "LinkStore",
    "SparqlinkError",
    "SparqlinkWarning",
    "custom_functions",
    "dedupe",
    "join",
    "learn",
    "link",
    "nearest",
    "query_rdflib",
    "register_rdflib_functions",
]
_MODULES = {
    "Job": "jobs.job",
    "LinkStore": "store",
    "custom_functions": "measures",
    "dedupe": "linking",
    "link": "linking",
    "join": "execute.functions",
    "learn": "learning",
    "nearest": "execute.functions",
    "query_rdflib": "formats.rdflib_query",
    "register_rdflib_functions": "formats.rdflib_query",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Import a name when it is first used, so that a command loads only what it needs."""
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__


import_module(f"{__name__}.formats.rdflib_hook").register_on_import()
