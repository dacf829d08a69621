"""People's decisions, as the store keeps them."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Self

import pyoxigraph as ox

from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.records import Record, describe, subjects
from sparqlink.jobs.selection.pairs import pair_iri

CHOICES = ("accept", "reject")


@dataclass(frozen=True)
class Decision:
    source: str
    target: str
    decision: str
    """accept or reject."""
    time: datetime

    @classmethod
    def from_record(cls, record: Record) -> Self | None:
        source, target, decision = (record.get(f"link:{name}") for name in ("source", "target", "decision"))
        if source is None or target is None or source == target or decision not in CHOICES:
            return None
        time = record.get("dcterms:created")
        return cls(source, target, decision, time.astimezone(UTC) if isinstance(time, datetime) else _LONG_AGO)

    def lines(self, graph: str) -> list[bytes]:
        properties = {
            "link:source": ox.NamedNode(self.source),
            "link:target": ox.NamedNode(self.target),
            "link:decision": self.decision,
            "dcterms:created": self.time,
        }
        return describe(pair_iri(graph, self.source, self.target), properties)


_LONG_AGO = datetime(1970, 1, 1, tzinfo=UTC)


def read_decisions(store: ox.Store, graph: str) -> list[Decision]:
    """Oldest first, so that of two that a symmetric predicate makes one, the later holds."""
    home = Graphs.of(graph).decisions
    found = (Decision.from_record(Record(store, home, pair)) for pair in subjects(store, home, "link:decision", None))
    return sorted(filter(None, found), key=lambda decision: decision.time)
