"""Keep each decision with its two records: follow them to new ids, and suspend it while one cannot be found."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from sparqlink.errors import counted
from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.decisions import (
    GONE,
    REPLACED,
    Decision,
    Snapshot,
    StoredDecision,
    decision_records,
    records_at,
)
from sparqlink.jobs.graphs.locks import graph_lock
from sparqlink.jobs.graphs.records import Record, count, subjects
from sparqlink.jobs.graphs.stored import in_graphs
from sparqlink.jobs.job import Job
from sparqlink.jobs.snapshots import Records, data_graphs
from sparqlink.sparql.engine import Engine
from sparqlink.storage.store import Store
from sparqlink.storage.transaction import Transaction

_WRITTEN = ("link:source", "link:target", "link:suspended", "link:sourceRecord", "link:targetRecord")


class Checked(NamedTuple):
    """What `check_decisions` has found."""

    changed: dict[str, Decision]
    """The decisions that it has moved, suspended or resumed, by their own IRIs."""
    warnings: list[str]

    def in_force(self, engine: Engine, graph: str) -> list[Decision]:
        """Give all that hold once its transaction is committed, oldest first."""
        with engine.reading() as store:
            found = (
                self.changed.get(each.subject) or Decision.from_record(each) for each in decision_records(store, graph)
            )
            return sorted((made for made in found if made and not made.suspended), key=lambda made: made.time)


def take_first_snapshots(engine: Engine, job: Job) -> None:
    """Note the records of the decisions that have no snapshots, before a run reads new versions of its inputs."""
    home = Graphs.of(job.graph).decisions
    with graph_lock(engine, "write", job.graph):
        transaction = Transaction()
        with engine.reading() as store:
            if count(store, home, "link:decision") == count(store, home, "link:sourceRecord"):
                return
            records = Records(engine, job)
            for record in decision_records(store, job.graph):
                if (each := StoredDecision.from_record(record)) and not all(each.snapshots):
                    transaction.replace(home, record.lines(*_WRITTEN), _renewed(each, records).lines(*_WRITTEN))
        transaction.commit(engine)


def check_decisions(engine: Engine, job: Job, transaction: Transaction, since: int | None) -> Checked:
    """Compare the decisions' snapshots with the data, and add what follows from that to the transaction.

    The snapshots of a decision in force are taken anew, so that it outlives any number of corrections. If all were
    right at the version `since`, only those are looked at that later writes can have touched.
    """
    with engine.reading() as store:
        found = ((record, StoredDecision.from_record(record)) for record in _touched(engine, store, job, since))
        stored = {each.iri: (record, each) for record, each in found if each}
        seen = (then for _, each in stored.values() for then in each.snapshots if then)
        records = Records(engine, job, {graph for then in seen for graph in then.graphs})
        changed, after, moved = {}, [], []
        for record, old in stored.values():
            after.append(checked := _check(old, records))
            if (new := checked[0]) != old:
                transaction.replace(Graphs.of(job.graph).decisions, record.lines(*_WRITTEN), new.lines(*_WRITTEN))
            if new.made != old.made:
                changed[old.iri] = new.made
            moved += [pair for pair in zip(old.made.ends, new.made.ends, strict=True) if pair[0] != pair[1]][:1]
    return Checked(changed, list(_warnings(after, moved)))


def _touched(engine: Engine, store: Store, job: Job, since: int | None) -> list[Record]:
    """Give the suspended decisions, those on the same ids, and those on a record that is like a written one."""
    home = Graphs.of(job.graph).decisions
    written = None if since is None else engine.changes.since(since, in_graphs(data_graphs(engine, job)))
    if written is None or (written and len(written) > 2 * count(store, home, "link:decision")):
        return decision_records(store, job.graph)
    records = Records(engine, job)
    iris = {iri for term in written if term.startswith("<") for iri in records.around(term[1:-1])}
    for name in subjects(store, home, "link:suspended", None):
        iris.update(Record(store, home, name).all("link:source"))
    return records_at(store, job.graph, iris)


def _check(decision: StoredDecision, records: Records) -> tuple[StoredDecision, tuple[str, str] | None]:
    """Give a decision as it stands now. If it is suspended, give also the IRI and the name of the missing record."""
    made = decision.made
    seen = [(iri, then or Snapshot()) for iri, then in zip(made.ends, decision.snapshots, strict=True)]
    source, target = places = [records.locate(*end, made.suspended) for end in seen]
    if source and target and source != target:
        return _renewed(
            replace(decision, made=replace(made, source=source, target=target, suspended=None)), records
        ), None
    lost = [end for end, place in zip(seen, places, strict=True) if not place] or seen
    iri, then = min(lost, key=lambda end: records.has(end[0]))
    fate = REPLACED if records.has(iri) else GONE
    return replace(decision, made=replace(made, suspended=fate)), (iri, then.name)


def _renewed(decision: StoredDecision, records: Records) -> StoredDecision:
    return replace(decision, snapshots=(records.snapshot(decision.made.source), records.snapshot(decision.made.target)))


def _warnings(
    checked: list[tuple[StoredDecision, tuple[str, str] | None]], moved: list[tuple[str, str]]
) -> Iterator[str]:
    if moved:
        old, new = min(moved)
        yield f"{counted(len(moved), 'decision')} followed a record to its new id, such as from <{old}> to <{new}>"
    decided = {frozenset(each.made.ends) for each, lost in checked if not lost}
    waiting = [
        (each.made.suspended, lost) for each, lost in checked if lost and frozenset(each.made.ends) not in decided
    ]
    for fate, cause in ((GONE, "while a record is gone"), (REPLACED, "because another record has taken over an id")):
        if found := [lost for suspended, lost in waiting if suspended == fate]:
            iri, name = min(found)
            yield (
                f"{counted(len(found), 'decision')} {'is' if len(found) == 1 else 'are'} suspended {cause}, such as "
                f"<{iri}>{f', which was {name!r}' if name else ''}. A decision holds again when its records "
                "are back: `sparqlink review --suspended` lists them"
            )
