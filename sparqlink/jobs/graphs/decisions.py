"""People's decisions, as the store keeps them."""

import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import Self

import pyoxigraph as ox

from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.keys import pair_iri
from sparqlink.jobs.graphs.records import LONG_AGO, Record, describe, subjects
from sparqlink.jobs.selection.pairs import ACCEPTED, REJECTED, Pairs, number
from sparqlink.storage.columns import Terms
from sparqlink.storage.store import Store

CHOICES = {"accept": ACCEPTED, "reject": REJECTED}
GONE, REPLACED = "gone", "replaced"
_ENDS = ("link:source", "link:target")


@dataclass(frozen=True)
class Decision:
    """That a person has accepted or rejected a pair."""

    source: str
    target: str
    decision: str
    """accept or reject."""
    time: datetime
    suspended: str | None = None
    """Why it is not in force: a record is "gone", or another record has taken its id and "replaced" it."""

    @classmethod
    def from_record(cls, record: Record) -> Self | None:
        source, target, decision = (record.get(f"link:{name}") for name in ("source", "target", "decision"))
        if source is None or target is None or source == target or decision not in CHOICES:
            return None
        return cls(source, target, decision, record.get("dcterms:created", LONG_AGO), record.get("link:suspended"))

    @property
    def ends(self) -> tuple[str, str]:
        return self.source, self.target

    def as_row(self) -> tuple[str, str, int]:
        return self.source, self.target, CHOICES[self.decision]

    def to_json(self) -> dict[str, str | None]:
        return {**vars(self), "time": self.time.isoformat()}

    def lines(self, graph: str) -> list[bytes]:
        return StoredDecision(pair_iri(graph, self.source, self.target), self).lines()


@dataclass(frozen=True)
class Snapshot:
    """A decided record as it was last seen, by which it can be told from another record under the same IRI."""

    graphs: list[str] = field(default_factory=list)
    name: str = ""
    values: list[str] = field(default_factory=list)
    """Each is a predicate and an object, in N-Triples. There are none if the store did not describe the record."""
    lookalikes: dict[str, str] = field(default_factory=dict)
    """The digests of the records that could most easily be mistaken for it, by their IRIs."""

    @classmethod
    def from_json(cls, text: str | None) -> Self | None:
        """Read a snapshot. Anyone may write the store, so a damaged one counts as none."""
        with suppress(TypeError, ValueError, AttributeError, SyntaxError):
            found = cls(**json.loads(text or ""))
            list(ox.parse("".join(f"<urn:s> {value} .\n" for value in found.values), ox.RdfFormat.N_TRIPLES))
            for iri in (*found.lookalikes.keys(), *filter(None, found.graphs)):
                ox.NamedNode(iri)
            return found
        return None

    def to_json(self) -> str:
        return json.dumps(vars(self), ensure_ascii=False)


@dataclass(frozen=True)
class StoredDecision:
    """A decision with all that the store keeps about it."""

    iri: str
    made: Decision
    snapshots: tuple[Snapshot | None, Snapshot | None] = (None, None)
    """Those of its source and its target. Releases before 0.3.0 took none."""
    earlier: tuple[str, datetime] | None = None
    """The decision that a split has overruled, and its time. It holds again when the split is taken back."""

    @classmethod
    def from_record(cls, record: Record) -> Self | None:
        if (made := Decision.from_record(record)) is None:
            return None
        source, target = (Snapshot.from_json(record.get(f"link:{end}Record")) for end in ("source", "target"))
        overruled = record.get("link:earlierDecision")
        earlier = (overruled, record.get("link:earlierTime", LONG_AGO)) if overruled in CHOICES else None
        return cls(record.subject, made, (source, target), earlier)

    def lines(self, *names: str) -> list[bytes]:
        """Give the named properties, or all, as N-Triples."""
        source, target = (snapshot and snapshot.to_json() for snapshot in self.snapshots)
        properties = {
            "link:source": ox.NamedNode(self.made.source),
            "link:target": ox.NamedNode(self.made.target),
            "link:decision": self.made.decision,
            "dcterms:created": self.made.time,
            "link:suspended": self.made.suspended,
            "link:sourceRecord": source,
            "link:targetRecord": target,
            "link:earlierDecision": self.earlier and self.earlier[0],
            "link:earlierTime": self.earlier and self.earlier[1],
        }
        return describe(self.iri, {name: properties[name] for name in names or properties})


def decision_records(store: Store, graph: str) -> list[Record]:
    home = Graphs.of(graph).decisions
    return [Record(store, home, pair) for pair in subjects(store, home, "link:decision", None)]


def read_decisions(store: Store, graph: str, *, suspended: bool = False) -> list[Decision]:
    """Give a job's decisions that are in force, or else those that are `suspended`, oldest first."""
    home = Graphs.of(graph).decisions
    marked = (Record(store, home, pair) for pair in subjects(store, home, "link:suspended", None))
    found = filter(None, map(Decision.from_record, marked if suspended else decision_records(store, graph)))
    return sorted((each for each in found if suspended or not each.suspended), key=lambda decision: decision.time)


def awaiting_review(store: Store, graph: str) -> list[Decision]:
    """Give the suspended decisions whose ids name other records now, and have not been decided anew."""
    waiting = {}
    for each in read_decisions(store, graph, suspended=True):
        others = records_of(store, graph, each.ends, symmetric=True)
        if each.suspended == REPLACED and all(record.get("link:suspended") for record in others):
            waiting[frozenset(each.ends)] = each
    return list(waiting.values())


def undescribed(store: Store, graph: str) -> set[str]:
    """Give the decided resources that had no values when their snapshots were taken."""
    home, empty = Graphs.of(graph).decisions, ox.Literal(Snapshot().to_json())
    found = ((end, name) for end in _ENDS for name in subjects(store, home, f"{end}Record", empty))
    return {iri for end, name in found for iri in Record(store, home, name).all(end)}


def records_at(store: Store, graph: str, iris: Iterable[str]) -> list[Record]:
    """Give the decisions that have one of some resources at either end."""
    home = Graphs.of(graph).decisions
    names = {name for iri in iris for end in _ENDS for name in subjects(store, home, end, ox.NamedNode(iri))}
    return [Record(store, home, name) for name in sorted(names)]


def records_of(store: Store, graph: str, pair: tuple[str, str], symmetric: bool) -> list[Record]:
    """Give the decisions on one pair. They are found by their ends, since one that has moved keeps its own IRI."""
    home, names = Graphs.of(graph).decisions, set[str]()
    for ends in [pair, pair[::-1]][: 1 + symmetric]:
        found = (set(subjects(store, home, end, ox.NamedNode(iri))) for end, iri in zip(_ENDS, ends, strict=True))
        names |= (first := next(found)) and first & next(found)
    return [Record(store, home, name) for name in sorted(names)]


def decided_pairs(rows: Iterable[tuple[str, str, int]], resources: Terms, symmetric: bool) -> Pairs:
    """A pair for each source, target and state. Of two for one pair, or for mirror images, the later holds."""
    held = {(frozenset if symmetric else tuple)(row[:2]): row for row in rows}.values()
    resources, ends = number(resources, [f"<{iri}>" for row in held for iri in row[:2]])
    return Pairs.of(resources, ends[::2], ends[1::2], [state for _, _, state in held])
