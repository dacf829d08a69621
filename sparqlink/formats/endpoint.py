"""A SPARQL endpoint as the source of a graph."""

from dataclasses import dataclass
from typing import BinaryIO

from sparqlink.errors import SparqlinkError
from sparqlink.formats.options import LoadReport


@dataclass(frozen=True)
class Endpoint:
    """The keys of a job's remote `[[input]]`, where `url` is called `endpoint`."""

    url: str
    query: str
    """A CONSTRUCT query, or a SELECT query whose rows are read as a table."""
    page_size: int = 10_000
    timeout: float = 60
    """Seconds for each request, from its start to its last byte."""
    retries: int = 4
    token_env: str | None = None
    """The environment variable that holds a bearer token."""
    login_env: str | None = None
    """The environment variable that holds `user:password`."""

    def __post_init__(self) -> None:
        if not isinstance(self.url, str) or not self.url.lower().startswith(("http://", "https://")):
            raise SparqlinkError(f"an endpoint's address starts with http:// or https://, unlike {self.url!r}")


def fetch_ntriples(endpoint: Endpoint, output: BinaryIO) -> LoadReport:
    """Write all that the endpoint's query gives as canonical N-Triples. After an error, `output` holds only a part."""
    raise SparqlinkError("remote inputs are not ready")
