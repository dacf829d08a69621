"""The settings by which the pairs that a query finds become links."""

from dataclasses import dataclass
from typing import Literal

from sparqlink.jobs.selection.cardinality import LIMITED_ENDS
from sparqlink.prefixes import PREFIXES

SYMMETRIC = {PREFIXES["owl"] + "sameAs", PREFIXES["skos"] + "exactMatch", PREFIXES["skos"] + "closeMatch"}
"""The predicates whose mirrored pairs are one link, unless a job says otherwise."""
Clusters = bool | Literal["strong"]
"""Whether a job gives its linked resources entities, and whether these end at weak bridges."""


@dataclass(frozen=True)
class Policy:
    """A job's keys that act on pairs. Each run records them, so that a decision can be applied without the job file."""

    predicate: str
    symmetric: bool
    cardinality: str
    accept: float | None
    margin: float | None
    clusters: Clusters
    duplicate_free: tuple[str, ...] = ()
    """How the IRIs begin of each source from which an entity has at most one record."""

    @property
    def has_rivals(self) -> bool:
        """Whether pairs compete for a resource."""
        return any(LIMITED_ENDS[self.cardinality])

    @property
    def merges_mirrors(self) -> bool:
        """Whether a pair and its mirror image compete as one. Where one end alone is limited, direction matters."""
        per_source, per_target = LIMITED_ENDS[self.cardinality]
        return self.symmetric and per_source == per_target
