"""A SPARQL endpoint as the source of a graph."""

import math
from dataclasses import dataclass
from typing import BinaryIO
from urllib.parse import urlsplit

from sparqlink.errors import SparqlinkError, counted, escaped
from sparqlink.execution import Execution
from sparqlink.formats.notes import LoadReport, Notes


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
    user_agent: str | None = None
    """The User-Agent header, in which public services ask for a way to reach you."""
    skip_bad_lines: bool = False
    """Whether to leave out the rows that hold an invalid term."""
    follow_redirects: bool = True

    def __post_init__(self) -> None:
        self._check_url()
        for name, holds, expected in [
            ("query", isinstance(self.query, str) and self.query.strip(), "a CONSTRUCT or SELECT query"),
            ("page_size", type(self.page_size) is int and self.page_size > 0, "a positive whole number"),
            ("timeout", type(self.timeout) in (int, float) and 0 < self.timeout < math.inf, "a number of seconds"),
            ("retries", type(self.retries) is int and self.retries >= 0, "a whole number, 0 or more"),
            ("follow_redirects", isinstance(self.follow_redirects, bool), "true or false"),
            ("user_agent", self.user_agent is None or _is_header(self.user_agent), "one line of ASCII text"),
            ("skip_bad_lines", isinstance(self.skip_bad_lines, bool), "true or false"),
        ]:
            if not holds:
                raise SparqlinkError(f"an endpoint's {name} must be {expected}, not {getattr(self, name)!r}")
        for name in ("token_env", "login_env"):
            variable = getattr(self, name)
            if variable is not None and not (isinstance(variable, str) and variable.isidentifier()):
                raise SparqlinkError(f"{name} must be the name of an environment variable, not the secret itself")
        if self.token_env and self.login_env:
            raise SparqlinkError("give an endpoint either token_env or login_env, not both")

    def _check_url(self) -> None:
        try:
            parts = urlsplit(self.url)
            valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except (ValueError, AttributeError):
            raise SparqlinkError("an endpoint's address must be an http:// or https:// URL") from None
        if parts.username is not None:  # the address is recorded in provenance, and shown in messages
            raise SparqlinkError("keep the password out of an endpoint's address: name its variable with login_env")
        if not valid:
            raise SparqlinkError(f"an endpoint's address must be an http:// or https:// URL, not {self.url!r}")


def _is_header(text: object) -> bool:
    return isinstance(text, str) and text.isascii() and text.isprintable() and bool(text.strip())


def fetch_ntriples(endpoint: Endpoint, output: BinaryIO, execution: Execution | None = None) -> LoadReport:
    """Write all that the endpoint's query gives as canonical N-Triples. After an error, `output` holds only a part."""
    from sparqlink.formats.rdf import as_nquads
    from sparqlink.formats.remote.namespaces import warn_of_rivals
    from sparqlink.formats.remote.paging import pages
    from sparqlink.formats.remote.protocol import Client
    from sparqlink.formats.remote.query import RemoteQuery
    from sparqlink.formats.remote.results import Invalid

    notes, triples, faults = Notes(endpoint.url), 0, []
    query = RemoteQuery(endpoint, notes)
    unbound = dict(enumerate(query.variables))
    with Client(endpoint, execution or Execution(), notes) as client:
        for rows in pages(client, query, notes):
            unbound = {at: name for at, name in unbound.items() if not any(row[at] for row in rows)}
            valid = []
            for row in rows:
                if (bad := next((term for term in row if isinstance(term, Invalid)), None)) is None:
                    valid.append(row)
                    continue
                about = f", in the row of {escaped(str(row[0])[:300])}" if row[0] and row[0] is not bad else ""
                faults.append(f"the invalid term {bad.shown}: {bad.reason}{about}")
                if not endpoint.skip_bad_lines:
                    raise notes.error(f"it sent {faults[0]} (the option skip_bad_lines leaves such rows out)")
            for chunk in as_nquads(query.triples(valid)):
                output.write(chunk)
                triples += chunk.count(b"\n")
        warn_of_rivals(client, query, list(unbound.values()), notes)
    if not triples:
        notes.warn("the query gives no triples")
    elif notes.skipped:
        notes.warn(f"skipped {notes.skipped:,} of the rows, in which ?{query.id} has no value")
    if untagged := len(client.terms.untagged):
        notes.add(f"read {counted(untagged, 'rdf:langString')} without a language tag as plain text")
    if faults:
        notes.skipped += len(faults)
        notes.warn(f"skipped {counted(len(faults), 'bad row')}; the first holds {faults[0]}")
    return notes.report("sparql", triples)
