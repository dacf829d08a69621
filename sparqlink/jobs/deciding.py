"""Record decisions, and change the links at once to what a run on the same pairs would give."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from sparqlink.errors import SparqlinkError
from sparqlink.execution import Execution
from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.decisions import (
    CHOICES,
    GONE,
    Decision,
    Snapshot,
    StoredDecision,
    decided_pairs,
    read_decisions,
    records_of,
)
from sparqlink.jobs.graphs.entities import Cause
from sparqlink.jobs.graphs.feed import Link, record_difference
from sparqlink.jobs.graphs.keys import pair_iri
from sparqlink.jobs.graphs.locks import graph_lock
from sparqlink.jobs.graphs.provenance import Linkset, content_properties
from sparqlink.jobs.graphs.records import Record, describe, now
from sparqlink.jobs.graphs.stored import Stored
from sparqlink.jobs.job import Job
from sparqlink.jobs.results import Results
from sparqlink.jobs.revision import revise
from sparqlink.jobs.row_ids import pair_iris
from sparqlink.jobs.selection.links import accepted_rivals, candidates
from sparqlink.jobs.selection.pairs import ACCEPTED, DECIDED, FOUND, LINKED, LISTED, REVIEW, Pairs
from sparqlink.jobs.selection.policy import Policy
from sparqlink.jobs.snapshots import Records
from sparqlink.sparql.engine import Engine
from sparqlink.storage.store import Store
from sparqlink.storage.transaction import Transaction

Earlier = list[tuple[Record, StoredDecision]]
"""The decisions that the store holds on one pair."""
_WORDS = {state: word for word, state in CHOICES.items()}


@dataclass(frozen=True)
class Effect:
    """What a decision did to the link graph."""

    added: list[Link]
    removed: list[Link]
    found: bool
    """Whether the last run's query found the pair, or all of several."""


def decide(engine: Engine, graph: str, source: str | int, target: str | int, decision: str | None) -> Effect:
    """Accept or reject a pair, whether or not the query finds it; None undoes the decision."""
    return decide_all(engine, graph, [(source, target, decision)])


def decide_all(
    engine: Engine,
    graph: str,
    decisions: Iterable[tuple[str | int, str | int, str | None]],
    execution: Execution | None = None,
    *,
    overrule: bool = False,
    check: Callable[[Effect], None] | None = None,
) -> Effect:
    """Make several decisions, each as (source, target, decision), at one time and in one transaction.

    With `overrule`, the decisions that these replace are remembered, and hold again when these are undone.
    `check` sees the effect before anything is written, while nobody else can decide, and may raise to prevent it.
    """
    through = (execution or engine.execution()).through
    with engine.reading():
        results = Results.of_job(engine, graph)
        graph, given = results.graph, [_checked(results, *each) for each in decisions]
    graphs = Graphs.of(graph)
    with graph_lock(engine, "write", graph):
        transaction = Transaction()
        with engine.reading() as store:
            linkset, job = Results(engine, graph).last_run()
            policy, time = linkset.policy, now()
            stored, pairs, whole = _stored_pairs(engine, store, linkset)
            earlier = _earlier_decisions(store, graph, through("reading earlier decisions", given), policy.symmetric)
            given = [_restored(*each, earlier[each[:2]]) for each in given]
            pairs, made, found = _with_decisions(pairs, policy, given)
            records = Records(engine, job)
            iris = dict.fromkeys(iri for each in given if each[2] for iri in each[:2])
            snapshots = {iri: records.snapshot(iri) for iri in through("noting the decided records", iris)}
            if accepted := [each[:2] for each in given if each[2] == ACCEPTED and not found]:
                _refuse_within_one_side(job, accepted, snapshots)
            for ends, state in zip(through("deciding", made.iris()), made.state.tolist(), strict=True):
                decision = Decision(*ends, _WORDS.get(state, ""), time)
                _write(transaction, store, graph, decision, earlier[ends], snapshots, overrule)
            touched = None
            if stored.has_decisions:  # an accepted pair also changes who is a rival of its neighbours' other pairs
                decided = made.resources_of(slice(None))
                touched = decided | pairs.resources_of(pairs.at(decided))
            cause: Cause = "undo" if any(earlier.values()) else "decision"
            revision = revise(engine, transaction, stored, pairs, policy, touched, cause)
            difference = revision.difference
            effect = Effect(sorted(difference.added.iris()), sorted(difference.removed.iris()), found)
            if check:
                check(effect)
            size = linkset.links + len(difference.added) - len(difference.removed)
            content = content_properties(size, linkset.checksum + difference.checksum)
            transaction.replace(graphs.provenance, linkset.record.lines(*content), describe(graph, content))
            record_difference(transaction, store, graph, linkset.checksum, difference)
        if whole:
            revision.commit(engine, transaction, stored)
        else:
            transaction.commit(engine)
    engine.sync()  # a run can be repeated after a power cut; a person's work cannot
    return effect


def _checked(results: Results, source: str | int, target: str | int, decision: str | None) -> tuple[str, str, int]:
    """Give the IRIs, and the decision as a pair's state."""
    if decision not in (None, *CHOICES):
        raise SparqlinkError(f'a decision is "accept", "reject", or None to undo one, not {decision!r}')
    linkset, job = results.last_run()
    source, target = pair_iris(results.engine, job, linkset.policy.symmetric, (source, target), strict=True)
    if source == target:
        raise SparqlinkError(f"<{source}> cannot be linked to itself")
    return source, target, CHOICES[decision] if decision else 0


def _stored_pairs(engine: Engine, store: Store, linkset: Linkset) -> tuple[Stored, Pairs, bool]:
    """Give what is stored, the pairs among it with their decisions, and whether they are fit to be kept."""
    graph, symmetric = linkset.record.subject, linkset.policy.symmetric
    stored = Stored.recall(engine, graph) or Stored.read(engine, graph)
    if stored.has_decisions:
        return stored, stored.pairs, True
    whole = not any(stored.strangers.values()) and stored.link_checksum == linkset.checksum
    decided = decided_pairs(map(Decision.as_row, read_decisions(store, graph)), stored.pairs.resources, symmetric)
    found = stored.pairs
    if not stored.kept:  # every pair that was found is listed or waits, but for undecided links without a score
        decision = found.rows_in(decided) >= 0
        decision |= symmetric & (found.rows_in(decided, mirrored=True) >= 0)
        found = found.take(found.has(LISTED | REVIEW) | (found.has(LINKED) & ~decision))
        found = replace(found, state=np.full(len(found), FOUND, np.uint8))
    return stored, found.replacing(np.ones(len(found), np.bool_), decided, FOUND), whole


def _with_decisions(pairs: Pairs, policy: Policy, given: list[tuple[str, str, int]]) -> tuple[Pairs, Pairs, bool]:
    """The pairs with new decisions in place of earlier ones; those decisions; and whether the query found them all.

    With a symmetric predicate, a decision is turned round if the graphs show its pair the other way only.
    """
    made = decided_pairs(given, pairs.resources, policy.symmetric)
    pairs, decided = replace(pairs, resources=made.resources), made.resources_of(slice(None))
    rows = pairs.at(decided)
    near = pairs.take(rows)
    rows[rows] = (near.rows_in(made) >= 0) | (policy.symmetric & (near.rows_in(made, mirrored=True) >= 0))
    found = pairs.take(rows).having(FOUND)
    shown = found.take(candidates(found, policy).standing)
    straight = made.rows_in(shown) >= 0
    turned = policy.symmetric & ~straight & (made.rows_in(shown, mirrored=True) >= 0)
    source, target = np.where(turned, (made.target, made.source), (made.source, made.target))
    made = replace(made, source=source, target=target)

    pairs = pairs.replacing(rows, made.having(DECIDED), FOUND)
    near = pairs.take(pairs.at(decided))
    for first, second in accepted_rivals(near, policy, made.having(ACCEPTED).rows_in(near)).iris()[:1]:
        mend = "undo or reject that pair first"
        raise SparqlinkError(f"the job is {policy.cardinality}, and <{first}> <{second}> has been accepted: {mend}")
    return pairs, made, bool((straight | turned).all())


def _earlier_decisions(
    store: Store, graph: str, given: Iterable[tuple[str, str, int]], symmetric: bool
) -> dict[tuple[str, str], Earlier]:
    """Give those on each pair, and under a symmetric predicate also by its mirror image."""
    earlier: dict[tuple[str, str], Earlier] = {}
    for source, target, state in given:
        ways = [(source, target), (target, source)][: 1 + symmetric]
        records = records_of(store, graph, (source, target), symmetric)
        found = [(record, each) for record in records if (each := StoredDecision.from_record(record))]
        if state and found and all(each.made.suspended == GONE for _, each in found):
            raise SparqlinkError(
                f"the decision on <{source}> <{target}> is suspended while a record is gone: run the job if the record "
                "is back, or undo the decision"
            )
        earlier |= dict.fromkeys(ways, sorted(found, key=lambda pair: pair[1].made.time))
    return earlier


def _restored(source: str, target: str, state: int, earlier: Earlier) -> tuple[str, str, int]:
    """Turn the undoing of a split into the decision that the split has overruled."""
    overruled = [each.earlier[0] for _, each in earlier if each.earlier and not each.made.suspended]
    return source, target, CHOICES[overruled[-1]] if overruled and not state else state


def _refuse_within_one_side(job: Job, pairs: list[tuple[str, str]], snapshots: dict[str, Snapshot]) -> None:
    for pair in pairs:
        for side, other in (job.side_graphs, job.side_graphs[::-1]):
            homes = [set(snapshots[iri].graphs) for iri in pair]
            if other and all(graphs & side and not graphs & other for graphs in homes):
                raise SparqlinkError(
                    f"<{pair[0]}> and <{pair[1]}> are both in <{min(homes[0] & side)}>, and this job links that graph "
                    f"to <{min(other)}>: accept a pair with one record of each, or find duplicates with another job"
                )


def _write(
    transaction: Transaction,
    store: Store,
    graph: str,
    made: Decision,
    earlier: Earlier,
    snapshots: dict[str, Snapshot],
    overrule: bool,
) -> None:
    """Put a decision in the place of the one in force on its pair. A decision without a word only removes that one.

    A suspended decision is about other records, so it stays, unless it is the one that is undone.
    """
    home, in_force = Graphs.of(graph).decisions, [pair for pair in earlier if not pair[1].made.suspended]
    replaced = in_force if in_force or made.decision else earlier[-1:]
    lines: list[bytes] = []
    if made.decision:
        last = in_force[-1][1] if in_force else None
        if last and last.earlier and last.earlier[0] == made.decision:
            made = replace(made, time=last.earlier[1])
        iri = pair_iri(graph, made.source, made.target)
        if Record(store, home, iri) and all(each.iri != iri for _, each in replaced):  # suspended, or moved to new ids
            iri += f"-{made.time:%Y%m%d%H%M%S%f}"
        overruled = (last.made.decision, last.made.time) if overrule and last else None
        lines = StoredDecision(iri, made, (snapshots[made.source], snapshots[made.target]), overruled).lines()
    transaction.delete(home, [line for record, _ in replaced for line in record.lines()])
    transaction.insert(home, lines)
