"""People's decisions, as the store keeps them."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Self

import pyoxigraph as ox

from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.keys import pair_iri
from sparqlink.jobs.graphs.records import LONG_AGO, Record, describe, subjects
from sparqlink.jobs.selection.pairs import ACCEPTED, REJECTED, Pairs, number
from sparqlink.storage.columns import Terms

CHOICES = {"accept": ACCEPTED, "reject": REJECTED}


@dataclass(frozen=True)
class Decision:
    """That a person has accepted or rejected a pair."""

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
        return cls(source, target, decision, record.get("dcterms:created", LONG_AGO))

    def as_row(self) -> tuple[str, str, int]:
        return self.source, self.target, CHOICES[self.decision]

    def lines(self, graph: str) -> list[bytes]:
        properties = {
            "link:source": ox.NamedNode(self.source),
            "link:target": ox.NamedNode(self.target),
            "link:decision": self.decision,
            "dcterms:created": self.time,
        }
        return describe(pair_iri(graph, self.source, self.target), properties)


def read_decisions(store: ox.Store, graph: str) -> list[Decision]:
    """A job's decisions, oldest first."""
    home = Graphs.of(graph).decisions
    found = (Decision.from_record(Record(store, home, pair)) for pair in subjects(store, home, "link:decision", None))
    return sorted(filter(None, found), key=lambda decision: decision.time)


def records_of(store: ox.Store, graph: str, source: str, target: str) -> list[Record]:
    """The decisions on one pair. They are found by their ends, since those loaded from elsewhere have other IRIs."""
    home = Graphs.of(graph).decisions
    records = (Record(store, home, node) for node in subjects(store, home, "link:source", ox.NamedNode(source)))
    return [record for record in records if record.get("link:target") == target]


def decided_pairs(rows: Iterable[tuple[str, str, int]], resources: Terms, symmetric: bool) -> Pairs:
    """A pair for each source, target and state. Of two for one pair, or for mirror images, the later holds."""
    held = {(frozenset if symmetric else tuple)(row[:2]): row for row in rows}.values()
    resources, ends = number(resources, [f"<{iri}>" for row in held for iri in row[:2]])
    return Pairs.of(resources, ends[::2], ends[1::2], [state for _, _, state in held])
