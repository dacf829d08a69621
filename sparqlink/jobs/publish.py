"""Bring a link graph and its companions to the pairs found, as one transaction."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyoxigraph as ox

from sparqlink.engine import Engine
from sparqlink.errors import SparqlinkError
from sparqlink.execution import Execution
from sparqlink.jobs.catalog import edited_graph, foreign_data
from sparqlink.jobs.clusters import CANONICAL, find_clusters, report_large
from sparqlink.jobs.format import Graphs
from sparqlink.jobs.job import Job
from sparqlink.jobs.pairs import Pairs, link_lines
from sparqlink.jobs.provenance import Linkset, content_properties
from sparqlink.jobs.records import term
from sparqlink.jobs.selection import Selection, select_links
from sparqlink.jobs.spool import checksum, positions
from sparqlink.jobs.stored import StoredLinks, StoredPairs
from sparqlink.jobs.transaction import Transaction
from sparqlink.jobs.verdicts import read_decisions

_GUARDED_FROM = 100
_USE_DECISIONS = "accept or reject pairs with `sparqlink decide` instead"


@dataclass(frozen=True)
class Publication:
    links: int
    review: int
    added: int
    removed: int
    linkset: dict[str, Any]
    """The link graph's VoID description."""
    difference: str


def prepare(
    transaction: Transaction, engine: Engine, job: Job, found: Pairs, execution: Execution, force: bool, dry_run: bool
) -> Publication:
    """Fill the transaction with all but the provenance. The caller has the graph's turn to write."""
    graphs, policy = Graphs.of(job.graph), job.policy
    with engine.reading() as store:
        before = Linkset.read(store, job.graph)
        decisions = read_decisions(store, job.graph)
    selection = select_links(found, decisions, policy)
    pairs, linked = selection.pairs, selection.linked
    keys = pairs.keys(job.graph)

    predicate = before.policy.predicate if before else policy.predicate
    stored = StoredLinks(engine, job.graph, predicate)
    place = np.where(linked & (predicate == policy.predicate), positions(keys, stored.keys), -1)
    added, removed = linked & (place < 0), np.ones(len(stored.keys), np.bool_)
    removed[place[place >= 0]] = False
    removals = int(removed.sum()) + stored.strangers
    if removals and (stored.strangers or before is None or checksum(stored.keys) != before.checksum):
        if before is None:
            raise foreign_data(job.graph)
        if not force:
            raise edited_graph(job.graph, _USE_DECISIONS)
        stored.delete_strangers(transaction)
    if not force:
        _guard_removal(job.graph, removals, len(stored.keys), execution, dry_run)

    difference = ""
    if dry_run:
        signed = {b"- ": stored.lines(removed), b"+ ": link_lines(policy.predicate, pairs.ends(added))}
        difference = b"".join(sign + line + b"\n" for sign, lines in signed.items() for line in sorted(lines)).decode()
    transaction.delete(job.graph, stored.lines(removed))
    transaction.insert(job.graph, link_lines(policy.predicate, pairs.ends(added)))
    for graph, chosen in ((graphs.scores, selection.listed), (graphs.review, selection.review)):
        execution.check()
        companion = StoredPairs(engine, graph)
        if not (companion.intact or force):
            raise edited_graph(graph, "keep your own triples in another graph")
        companion.write_difference(transaction, pairs, keys, chosen)
    _write_clusters(transaction, engine, job, selection, execution)

    links = int(linked.sum())
    linkset = {
        "rdf:type": term("void:Linkset"),
        "void:linkPredicate": ox.NamedNode(policy.predicate),
        **_targets(engine, job, next(pairs.ends(linked), None)),
        **content_properties(links, checksum(keys[linked])),
    }
    return Publication(links, int(selection.review.sum()), int(added.sum()), removals, linkset, difference)


def _guard_removal(graph: str, removals: int, links: int, execution: Execution, dry_run: bool) -> None:
    if links <= _GUARDED_FROM or 2 * removals <= links:
        return
    message = (
        f"this run would remove {removals:,} of the {links:,} links in <{graph}>, which often means a cut-off input or "
        "a mistake in the query: --dry-run lists them, and --force (force=True) goes ahead"
    )
    if not dry_run:
        raise SparqlinkError("; ".join([message, *execution.warnings]))
    execution.warn(f"a real run would stop without --force, as it removes {removals:,} of {links:,} links")


def _write_clusters(
    transaction: Transaction, engine: Engine, job: Job, selection: Selection, execution: Execution
) -> None:
    graph, pairs = Graphs.of(job.graph).clusters, selection.pairs
    edges = selection.linked & job.clusters
    members, canonical = find_clusters(pairs.source[edges], pairs.target[edges])
    for warning in report_large(pairs.iris, canonical, job.large_cluster):
        execution.warn(warning)
    wanted = Pairs(pairs.iris, members, canonical, np.empty(0))
    keys, stored = wanted.keys(graph), StoredLinks(engine, graph, CANONICAL)
    transaction.delete(graph, stored.lines(positions(stored.keys, keys) < 0))
    transaction.insert(graph, link_lines(CANONICAL, wanted.ends(positions(keys, stored.keys) < 0)))


def _targets(engine: Engine, job: Job, link: tuple[bytes, bytes] | None) -> dict[str, ox.NamedNode | None]:
    """For each end of one link, the graph that describes it, if only one of those that the query reads does."""
    targets: dict[str, ox.NamedNode | None] = {"void:subjectsTarget": None, "void:objectsTarget": None}
    read, own = job.outline.graphs, Graphs.of(job.graph)
    with engine.reading() as store:
        for name, iri in zip(list(targets), link or (), strict=False):
            homes = {quad.graph_name for quad in store.quads_for_pattern(ox.NamedNode(iri.decode()), None, None, None)}
            named = [home for home in homes if isinstance(home, ox.NamedNode) and home.value not in own]
            named = [home for home in named if read is None or home.value in read]
            targets[name] = named[0] if len(named) == 1 else None
    return targets
