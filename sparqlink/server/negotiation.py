"""Content negotiation: the format that an Accept header asks for."""

from collections.abc import Mapping
from functools import lru_cache
from typing import TypeVar

import mimeparse
import pyoxigraph as ox

from sparqlink.server.failures import RequestError

Format = TypeVar("Format")

# The first of each is the default.
RESULT_FORMATS = {
    "application/sparql-results+json": ox.QueryResultsFormat.JSON,
    "application/sparql-results+xml": ox.QueryResultsFormat.XML,
    "text/tab-separated-values": ox.QueryResultsFormat.TSV,
    "text/csv": ox.QueryResultsFormat.CSV,
    "application/json": ox.QueryResultsFormat.JSON,
    "application/xml": ox.QueryResultsFormat.XML,
    "text/xml": ox.QueryResultsFormat.XML,
}
GRAPH_FORMATS = {
    "text/turtle": ox.RdfFormat.TURTLE,
    "application/n-triples": ox.RdfFormat.N_TRIPLES,
    "application/rdf+xml": ox.RdfFormat.RDF_XML,
    "application/ld+json": ox.RdfFormat.JSON_LD,
    "application/n-quads": ox.RdfFormat.N_QUADS,
    "application/trig": ox.RdfFormat.TRIG,
    "text/n3": ox.RdfFormat.N3,
    "application/x-turtle": ox.RdfFormat.TURTLE,
    "application/json": ox.RdfFormat.JSON_LD,
    "application/xml": ox.RdfFormat.RDF_XML,
    "text/plain": ox.RdfFormat.N_TRIPLES,
}
TABLE_FORMATS = {
    "text/csv": "csv",
    "text/tab-separated-values": "tsv",
    "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet": "xlsx",
    "application/vnd.apache.parquet": "parquet",
    "application/geo+json": "geojson",
    "application/jsonl": "jsonl",
    "application/x-ndjson": "jsonl",
}
"""Only for what is sent to the server."""
DATASET_FORMATS = {name: format for name, format in GRAPH_FORMATS.items() if format.supports_datasets}
DATASET_FORMATS = {"application/n-quads": ox.RdfFormat.N_QUADS, **DATASET_FORMATS}


def negotiate(accept: str | None, offers: Mapping[str, Format]) -> Format:
    return offers[_best((accept or "*/*").lower(), tuple(offers))]


@lru_cache(64)
def _best(accept: str, offers: tuple[str, ...]) -> str:
    """Choose the offer of highest quality. Among equals it is the one named first, or else the one offered first."""
    preferred = sorted(offers, key=lambda offer: len(accept.partition(offer)[0]))
    try:
        best = mimeparse.best_match(reversed(preferred), accept)  # which prefers later offers
    except ValueError as error:
        raise RequestError(400, f"the Accept header is not valid: {error}") from None
    if not best:
        raise RequestError(406, f"no format in the Accept header is on offer; these are: {', '.join(offers)}")
    return str(best)
