"""How the pairs that a query finds become links."""

from dataclasses import dataclass
from typing import Any, Self

from sparqlink.jobs.graphs.records import Record, term
from sparqlink.jobs.selection.cardinality import LIMITED_ENDS

SYMMETRIC = {term(name).value for name in ("owl:sameAs", "skos:exactMatch", "skos:closeMatch")}
"""The predicates whose mirrored pairs are one link, unless a job says otherwise."""


@dataclass(frozen=True)
class Policy:
    """Kept with each run, so that a decision can be applied without the job's file."""

    predicate: str
    symmetric: bool
    cardinality: str
    accept: float | None
    clusters: bool

    @classmethod
    def from_records(cls, linkset: Record, run: Record) -> Self:
        return cls(
            linkset.get("void:linkPredicate"),
            run.get("link:symmetric", False),
            run.get("link:cardinality", "many-to-many"),
            run.get("link:accept"),
            run.get("link:clusters", False),
        )

    def properties(self) -> dict[str, Any]:
        return {
            "link:symmetric": self.symmetric,
            "link:cardinality": self.cardinality,
            "link:accept": self.accept,
            "link:clusters": self.clusters,
        }

    @property
    def ends_are_alike(self) -> bool:
        """Whether a link uses up a resource for both ends: a = b and b = c are two links of b."""
        return self.symmetric and all(LIMITED_ENDS[self.cardinality])
