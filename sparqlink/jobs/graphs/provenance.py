"""Provenance: the VoID description of a link graph and the PROV record of each run."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Self

from sparqlink.errors import counted
from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.keys import spell_checksum
from sparqlink.jobs.graphs.records import LONG_AGO, Record, describe, nodes, subjects, term
from sparqlink.jobs.selection.cardinality import LIMITED_ENDS
from sparqlink.jobs.selection.policy import Policy
from sparqlink.storage.store import Store
from sparqlink.storage.transaction import Transaction

HISTORY = 100
"""Runs kept for each job."""
_COUNTS = ("links", "review", "added", "removed")
_DETAILS = ("error", "incremental", "reason", "since")
_SETTINGS = ("symmetric", "cardinality", "accept", "margin", "clusters")


@dataclass(frozen=True)
class RunReport:
    """What a run did. `links` and `review` count what is there after it, whatever its outcome."""

    graph: str
    outcome: str
    """completed, skipped (nothing had changed), failed, or dry-run."""
    started: datetime
    ended: datetime
    links: int
    review: int
    added: int = 0
    removed: int = 0
    warnings: tuple[str, ...] = ()
    error: str | None = None
    difference: str = field(default="", repr=False)
    """Of a dry run: each link as a line of N-Triples after "+ " or "- "."""
    incremental: bool = False
    """Whether the query was answered only for the resources that had changed."""
    reason: str | None = None
    """Why the whole query was run instead."""
    since: str | None = None
    """The cursor from which the feed tells what this run added and removed."""

    @property
    def skipped(self) -> bool:
        return self.outcome == "skipped"

    @property
    def seconds(self) -> float:
        return (self.ended - self.started).total_seconds()

    def to_json(self) -> dict[str, Any]:
        times = {"started": self.started.isoformat(), "ended": self.ended.isoformat()}
        counts = {name: getattr(self, name) for name in _COUNTS}
        remarks = {"warnings": list(self.warnings), **{name: getattr(self, name) for name in _DETAILS}}
        return {"graph": self.graph, "outcome": self.outcome, **counts, **times, **remarks}

    def __str__(self) -> str:
        if self.error is not None:
            return f"{self.graph}: failed, and keeps its {self.links:,} links: {self.error}"
        state = f"{counted(self.links, 'link')}, {self.review:,} to review"
        if self.skipped:
            return f"{self.graph}: {state}; nothing has changed"
        if self.outcome == "dry-run":
            return f"{self.graph}: a run would leave {state}; {self.added:,} added, {self.removed:,} removed"
        return f"{self.graph}: {state}; {what_changed(self)}"

    @classmethod
    def from_record(cls, graph: str, run: Record) -> Self:
        return cls(
            graph,
            run.get("link:outcome", "failed"),
            run.get("prov:startedAtTime", LONG_AGO),
            run.get("prov:endedAtTime", LONG_AGO),
            **{name: run.get(f"link:{name}", 0) for name in _COUNTS},
            warnings=tuple(run.all("link:warning")),
            **{name: run.get(f"link:{name}", getattr(cls, name)) for name in _DETAILS},
        )


@dataclass(frozen=True)
class Linkset:
    """What the last completed run, and the decisions since, have left in a link graph."""

    record: Record
    run: Record
    policy: Policy
    links: int
    checksum: int

    @classmethod
    def read(cls, store: Store, graph: str) -> Self | None:
        home = Graphs.of(graph).provenance
        record = Record(store, home, graph)
        generator, predicate = record.get("prov:wasGeneratedBy"), record.get("void:linkPredicate")
        if generator is None or predicate is None:
            return None
        run = Record(store, home, generator)
        symmetric, cardinality, accept, margin, clusters = (run.get(f"link:{name}") for name in _SETTINGS)
        cardinality = cardinality if cardinality in LIMITED_ENDS else "many-to-many"
        strong = clusters and run.get("link:clustering") == "strong"
        grouping: Any = "strong" if strong else bool(clusters), tuple(sorted(run.all("link:duplicateFree")))
        policy = Policy(predicate, bool(symmetric), cardinality, accept, margin, *grouping)
        return cls(record, run, policy, record.get("void:triples", 0), record.get("link:checksum", 0))


def content_properties(size: int, checksum: int) -> dict[str, Any]:
    """The size and checksum of a graph, by which a job recognises what it wrote there."""
    return {"void:triples": size, "link:checksum": spell_checksum(checksum)}


def read_runs(store: Store, graph: str, limit: int | None = None) -> list[Record]:
    """The records of a job's runs, newest first."""
    home = Graphs.of(graph).provenance
    return [Record(store, home, _run_iri(graph, number)) for number in _run_numbers(store, graph)[:limit]]


def record_run(
    transaction: Transaction, store: Store, report: RunReport, query: str, policy: Policy, used: list[str]
) -> str:
    """Add a run to the history, and return its IRI. It only inserts, so that it can join a bulk load."""
    iri = _run_iri(report.graph, max(_run_numbers(store, report.graph), default=0) + 1)
    properties = {
        "rdf:type": term("prov:Activity"),
        "prov:startedAtTime": report.started,
        "prov:endedAtTime": report.ended,
        "prov:used": nodes(used),
        "link:query": query,
        **{f"link:{name}": getattr(policy, name) for name in _SETTINGS},
        "link:clusters": bool(policy.clusters),
        "link:clustering": "strong" if policy.clusters == "strong" else None,
        "link:duplicateFree": list(policy.duplicate_free),
        "link:outcome": report.outcome,
        **{f"link:{name}": getattr(report, name) for name in (*_COUNTS, *_DETAILS)},
        "link:warning": list(report.warnings),
    }
    transaction.insert(Graphs.of(report.graph).provenance, describe(iri, properties))
    return iri


def trim_history(transaction: Transaction, store: Store, graph: str, *, skipping: bool = False) -> None:
    """Make room for one more run. The run that made the links stays, and of skipped runs in a row only the last."""
    home = Graphs.of(graph).provenance
    generator = Record(store, home, graph).get("prov:wasGeneratedBy")
    runs = [_run_iri(graph, number) for number in _run_numbers(store, graph)]
    others = [run for run in runs if run != generator]
    surplus = others[HISTORY - 1 - (generator is not None) :]
    if skipping and runs and Record(store, home, runs[0]).get("link:outcome") == "skipped":
        surplus = [runs[0], *surplus[1:]]
    for run in surplus:
        transaction.delete(home, Record(store, home, run).lines())


def _run_iri(graph: str, number: int) -> str:
    return f"{graph}/run/{number}"


def _run_numbers(store: Store, graph: str) -> list[int]:
    runs = subjects(store, Graphs.of(graph).provenance, "link:outcome", None)
    endings = (run.removeprefix(f"{graph}/run/") for run in runs)
    return sorted((int(ending) for ending in endings if ending.isdecimal() and len(ending) < 19), reverse=True)


def what_changed(run: RunReport) -> str:
    """Of a completed run, in words."""
    how = " (incremental)" if run.incremental else f" (whole run: {run.reason})" if run.reason else ""
    return f"{run.added:,} added, {run.removed:,} removed in {run.seconds:.1f} s{how}"
