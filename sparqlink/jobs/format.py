"""The graphs that jobs keep in a store, and the version of that layout.

docs/link-graphs.md describes what users query. The rest is below, where names without a prefix are in `link:`.

- A decision also has its two records in JSON (sourceRecord, targetRecord), and what a split has overruled
  (earlierDecision, earlierTime). It keeps its own IRI when it follows a record to a new id.
- An entity that a decision has retired lists its members as prov:hadMember.
- The linkset G has a checksum: the sum, modulo 2⁶⁴, of the first 8 bytes (little-endian) of each link's key (keys.py).
- G/run/N has the fields of a RunReport, and the rule's query and settings (graphs/provenance.py).
- G/feed/N has the checksum before a change (since), a line of + or -, source and target for each link (difference),
  and their number (size). G/feed has the numbers first and last, and the sum of the sizes.
- The catalog has the formatVersion, and each Job with its schedule, timezone and input. Each Input has dcterms:source,
  void:triples, a contentHash (storage/triples.py), and digests of its origin (sourceKey) and content (sourceDigest).
  A graph's tables have their readings, and the cells that were typed in an unusual way (formats/tables/record.py).
"""

from typing import NamedTuple, Self

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError
from sparqlink.prefixes import LINK
from sparqlink.sparql.engine import Engine
from sparqlink.storage.graphs import CATALOG

FORMAT_VERSION = 2


class Graphs(NamedTuple):
    """A link graph and its companions."""

    links: str
    scores: str
    review: str
    decisions: str
    clusters: str
    provenance: str

    @classmethod
    def of(cls, graph: str) -> Self:
        return cls(graph, *(f"{graph}/{name}" for name in cls._fields[1:]))

    @property
    def results(self) -> tuple[str, ...]:
        """Those whose whole content a run sets."""
        return self.links, self.scores, self.review, self.clusters


def check_format(engine: Engine) -> None:
    """Refuse a store that a later release has written. A store that no job has written has no version."""
    catalog = ox.NamedNode(CATALOG)
    with engine.reading() as store:
        quads = list(store.quads_for_pattern(catalog, ox.NamedNode(f"{LINK}formatVersion"), None, catalog))
    for quad in quads:
        version = getattr(quad.object, "value", "")
        if not version.isdecimal() or int(version) > FORMAT_VERSION:
            where = f"the store {engine.path}" if engine.path else "the store"
            raise SparqlinkError(
                f"{where} has format version {version}, and this sparqlink knows versions up to {FORMAT_VERSION}: "
                "upgrade sparqlink to open it"
            )
