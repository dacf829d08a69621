"""Keep each decision with its two records: suspend it while one is gone or replaced, and resume it when they return."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from sparqlink.errors import counted
from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.decisions import GONE, REPLACED, Decision, Snapshot, StoredDecision, decision_records
from sparqlink.jobs.graphs.locks import graph_lock
from sparqlink.jobs.graphs.records import Record, count
from sparqlink.jobs.job import Job
from sparqlink.jobs.snapshots import Records
from sparqlink.sparql.engine import Engine
from sparqlink.storage.transaction import Transaction

_WRITTEN = ("link:suspended", "link:sourceRecord", "link:targetRecord")


class Checked(NamedTuple):
    """A job's decisions once the transaction of `check_decisions` is committed."""

    in_force: list[Decision]
    changed: bool
    """Whether any has been suspended or resumed."""
    warnings: list[str]


def take_first_snapshots(engine: Engine, job: Job) -> None:
    """Note the records of the decisions that have no snapshots, before a run reads new versions of its inputs."""
    home = Graphs.of(job.graph).decisions
    with graph_lock(engine, "write", job.graph):
        transaction = Transaction()
        with engine.reading() as store:
            if count(store, home, "link:decision") == count(store, home, "link:sourceRecord"):
                return
            bare = [(record, each) for record, each in _stored(engine, job) if not all(each.snapshots)]
            taken = Records(engine, job).snapshots({iri for _, each in bare for iri in each.made.as_row()[:2]})
            for record, each in bare:
                _write(
                    transaction,
                    home,
                    record,
                    replace(each, snapshots=(taken[each.made.source], taken[each.made.target])),
                )
        transaction.commit(engine)


def check_decisions(engine: Engine, job: Job, transaction: Transaction) -> Checked:
    """Compare each decision's snapshots with the data, and add what follows from that to the transaction.

    The snapshots of a decision in force are taken anew, so that it outlives any number of corrections.
    """
    with engine.reading():
        if not (stored := _stored(engine, job)):
            return Checked([], False, [])
        seen = [
            (iri, then or Snapshot())
            for _, each in stored
            for iri, then in zip((each.made.source, each.made.target), each.snapshots, strict=True)
        ]
        records = Records(engine, job, {graph for _, then in seen for graph in then.graphs})
        fates, after, culprits = records.fates(seen), [], {}
        for at, (_, each) in enumerate(stored):
            ends = dict(zip(fates[2 * at : 2 * at + 2], seen[2 * at : 2 * at + 2], strict=True))
            for end in seen[2 * at : 2 * at + 2]:
                if each.made.suspended and not records.is_back(*end, each.made.suspended):
                    ends.setdefault(REPLACED, end)
            fate = next((fate for fate in (GONE, REPLACED) if fate in ends), None)
            after.append(replace(each, made=replace(each.made, suspended=fate)))
            culprits[each.iri] = ends[fate]
        in_force = sorted((each.made for each in after if not each.made.suspended), key=lambda made: made.time)
        taken = records.snapshots({iri for made in in_force for iri in (made.source, made.target)})
    for (record, _), each in zip(stored, after, strict=True):
        renewed = each.snapshots if each.made.suspended else (taken[each.made.source], taken[each.made.target])
        _write(transaction, Graphs.of(job.graph).decisions, record, replace(each, snapshots=renewed))
    changed = any(
        bool(old.made.suspended) != bool(new.made.suspended) for (_, old), new in zip(stored, after, strict=True)
    )
    decided = {frozenset((made.source, made.target)) for made in in_force}
    open_ones = [each for each in after if frozenset((each.made.source, each.made.target)) not in decided]
    return Checked(in_force, changed, list(_warnings(open_ones, culprits)))


def _stored(engine: Engine, job: Job) -> list[tuple[Record, StoredDecision]]:
    with engine.reading() as store:
        records = decision_records(store, job.graph)
    return [(record, each) for record in records if (each := StoredDecision.from_record(record))]


def _write(transaction: Transaction, home: str, record: Record, decision: StoredDecision) -> None:
    transaction.replace(home, record.lines(*_WRITTEN), decision.lines(*_WRITTEN))


def _warnings(suspended: list[StoredDecision], culprits: dict[str, tuple[str, Snapshot]]) -> Iterator[str]:
    for fate, cause in ((GONE, "while a record is gone"), (REPLACED, "because another record has taken over an id")):
        if found := [culprits[each.iri] for each in suspended if each.made.suspended == fate]:
            iri, then = min(found, key=lambda culprit: culprit[0])
            yield (
                f"{counted(len(found), 'decision')} {'is' if len(found) == 1 else 'are'} suspended {cause}, such as "
                f"<{iri}>{f', which was {then.name!r}' if then.name else ''}. A decision holds again when its records "
                "are back: `sparqlink review --suspended` lists them"
            )
