"""Record a decision, and change the links at once to what a run on the same pairs would give."""

from dataclasses import dataclass, replace

import numpy as np
import pyoxigraph as ox

from sparqlink.engine import Engine
from sparqlink.errors import SparqlinkError
from sparqlink.formats.names import named_node
from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.catalog import known_job
from sparqlink.jobs.graphs.decisions import CHOICES, Decision, decided_pairs, read_decisions, records_of
from sparqlink.jobs.graphs.feed import Link, record_difference
from sparqlink.jobs.graphs.provenance import Linkset, content_properties
from sparqlink.jobs.graphs.records import describe, now
from sparqlink.jobs.graphs.stored import Stored, connected_resources
from sparqlink.jobs.graphs.transaction import Transaction, graph_lock
from sparqlink.jobs.revision import revise
from sparqlink.jobs.selection.links import accepted_rival, candidates
from sparqlink.jobs.selection.pairs import DECIDED, FOUND, LINKED, LISTED, REVIEW, Pairs, number
from sparqlink.jobs.selection.policy import Policy

_MOST_CONNECTED = 5_000
"""Resources whose pairs are looked up one by one, where none are kept. With more, all pairs are read, and kept."""


@dataclass(frozen=True)
class Effect:
    """What a decision did to the link graph."""

    added: list[Link]
    removed: list[Link]
    found: bool
    """Whether the last run's query found the pair."""


def decide(engine: Engine, graph: str, source: str, target: str, decision: str | None) -> Effect:
    """Accept or reject a pair, whether or not the query finds it; None undoes the decision."""
    if decision not in (None, *CHOICES):
        raise SparqlinkError(f'a decision is "accept", "reject", or None to undo one, not {decision!r}')
    ends = named_node(source, "the source").value, named_node(target, "the target").value
    if ends[0] == ends[1]:
        raise SparqlinkError(f"<{ends[0]}> cannot be linked to itself")
    with engine.reading() as store:
        graph = known_job(store, graph)
    graphs = Graphs.of(graph)
    with graph_lock(engine, "write", graph), Transaction() as transaction:
        with engine.reading() as store:
            if (linkset := Linkset.read(store, graph)) is None:
                raise SparqlinkError(f"the job <{graph}> has not completed a run yet: run it first")
            policy = linkset.policy
            stored, pairs, whole = _pairs_around(engine, store, linkset, ends)
            pairs, ends, found = _with_decision(pairs, policy, ends, decision)
            for way in (ends, ends[::-1])[: 1 + policy.symmetric]:
                for record in records_of(store, graph, *way):
                    transaction.delete(graphs.decisions, record.lines())
            if decision:
                transaction.insert(graphs.decisions, Decision(*ends, decision, now()).lines(graph))

            touched = None
            if stored.has_decisions:  # an accepted pair also changes who is a rival of its neighbours' other pairs
                decided = np.zeros(len(pairs.resources), np.bool_)
                decided[pairs.resources.find([f"<{iri}>" for iri in ends])] = True
                touched = decided | pairs.resources_of(pairs.at(decided))
            pairs, clusters, difference = revise(transaction, stored, pairs, policy, touched)
            size = linkset.links + len(difference.added) - len(difference.removed)
            content = content_properties(size, linkset.checksum + difference.checksum)
            transaction.replace(graphs.provenance, linkset.record.lines(*content), describe(graph, content))
            record_difference(transaction, store, graph, linkset.checksum, difference)
        if whole:
            stored.commit(engine, transaction, pairs, clusters)
        else:
            transaction.commit(engine)
    with engine.reading() as store:
        store.flush()  # a run can be repeated after a power cut; a person's work cannot
    return Effect(sorted(difference.added.iris()), sorted(difference.removed.iris()), found)


def _pairs_around(engine: Engine, store: ox.Store, linkset: Linkset, ends: Link) -> tuple[Stored, Pairs, bool]:
    """What is stored, the pairs among it with their decisions, and whether these are all and fit to be kept."""
    graph, symmetric = linkset.record.subject, linkset.policy.symmetric
    stored = Stored.recall(engine, graph)
    if stored and stored.has_decisions:
        return stored, stored.pairs, True
    decisions, whole = read_decisions(store, graph), True
    if stored is None:
        connected = connected_resources(store, linkset, ends, _MOST_CONNECTED)
        stored = Stored.read(engine, graph, connected)
        decisions = [made for made in decisions if connected is None or made.source in connected]
        whole = connected is None and not any(stored.strangers.values()) and stored.link_checksum == linkset.checksum
    decided = decided_pairs(decisions, stored.pairs.resources, symmetric)
    found = stored.pairs
    if not stored.kept:  # every pair that was found is listed or waits, but for undecided links without a score
        decision = found.rows_in(decided) >= 0
        decision |= symmetric & (found.rows_in(decided, mirrored=True) >= 0)
        found = found.take(found.has(LISTED | REVIEW) | (found.has(LINKED) & ~decision))
        found = replace(found, state=np.full(len(found), FOUND, np.uint8))
    return stored, found.replacing(np.ones(len(found), np.bool_), decided, FOUND), whole


def _with_decision(pairs: Pairs, policy: Policy, ends: Link, decision: str | None) -> tuple[Pairs, Link, bool]:
    """The pairs with this decision for any earlier one, the way round in which it is held, and if that was found."""
    resources, (source, target) = number(pairs.resources, [f"<{iri}>" for iri in ends])
    rows = (pairs.source == source) & (pairs.target == target)
    if policy.symmetric:
        rows |= (pairs.source == target) & (pairs.target == source)
    ways = pairs.take(rows & pairs.has(FOUND))
    standing = ways.source[candidates(ways, policy).standing]
    if len(standing) and source not in standing:
        source, target, ends = target, source, (ends[1], ends[0])
    made = Pairs.of(resources, [source], [target], CHOICES[decision] if decision else 0)
    pairs = replace(pairs, resources=resources).replacing(rows, made.having(DECIDED), FOUND)
    if decision == "accept":
        near = pairs.take(pairs.at(made.resources_of(slice(None))))
        if (rival := accepted_rival(near, policy, made.rows_in(near)[0])) is not None:
            ((first, second),) = near.take(np.array([rival])).iris()
            raise SparqlinkError(
                f"the job is {policy.cardinality}, and <{first}> <{second}> has been accepted: "
                "undo or reject that pair first"
            )
    return pairs, ends, bool(len(ways))
