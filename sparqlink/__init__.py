"""Exact, indexed link discovery in SPARQL, on the Oxigraph triple store."""

from typing import TYPE_CHECKING

from sparqlink.errors import SparqlinkError, SparqlinkWarning
from sparqlink.lazy import lazy_names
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

if not TYPE_CHECKING:
    __getattr__ = lazy_names(
        __name__,
        {
            "jobs": "Job",
            "store": "LinkStore",
            "measures": "custom_functions",
            "joins": "join nearest",
            "learning": "learn",
            "rdflib_query": "query_rdflib register_rdflib_functions",
        },
    )

    def __dir__() -> list[str]:
        return __all__
