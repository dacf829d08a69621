"""Content negotiation: the format that an Accept header asks for."""

from collections.abc import Mapping
from typing import TypeVar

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
    """The offer of highest quality; among equals the one named most exactly, then the one named first."""
    wishes = _wishes(accept or "*/*")

    def rank(offer: str) -> tuple[float, int, int]:
        for vagueness, pattern in enumerate((offer, f"{offer.partition('/')[0]}/*", "*/*")):
            if pattern in wishes:
                quality, position = wishes[pattern]
                return quality, -vagueness, -position
        return 0, 0, 0

    best = max(offers, key=rank)
    if rank(best)[0] <= 0:
        raise RequestError(406, f"no format in the Accept header is on offer; these are: {', '.join(offers)}")
    return offers[best]


def _wishes(accept: str) -> dict[str, tuple[float, int]]:
    wishes: dict[str, tuple[float, int]] = {}
    for position, wish in enumerate(accept.lower().replace(" ", "").split(",")):
        pattern, *parameters = wish.split(";")
        quality = next((parameter[2:] for parameter in parameters if parameter.startswith("q=")), "1")
        try:
            wishes.setdefault(pattern, (float(quality), position))
        except ValueError:
            raise RequestError(400, f"the Accept header has a quality that is no number: {quality!r}") from None
    return wishes
