"""Bring a link graph and its companions to the pairs found, as one transaction."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyoxigraph as ox

from sparqlink.engine import Engine
from sparqlink.errors import SparqlinkError
from sparqlink.execution import Execution
from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.catalog import edited_graph, foreign_data
from sparqlink.jobs.graphs.keys import Keys, Mask, checksum, positions
from sparqlink.jobs.graphs.provenance import content_properties
from sparqlink.jobs.graphs.records import term
from sparqlink.jobs.graphs.stored import Stored, StoredPairs
from sparqlink.jobs.graphs.transaction import Transaction
from sparqlink.jobs.job import Job
from sparqlink.jobs.selection.clusters import CANONICAL, find_clusters, report_large
from sparqlink.jobs.selection.links import Selection
from sparqlink.jobs.selection.pairs import Numbers, Pairs, link_lines, pair_lines, score_lines

_GUARDED_FROM = 100


@dataclass(frozen=True)
class Publication:
    links: int
    review: int
    added: int = 0
    removed: int = 0
    linkset: dict[str, Any] = field(default_factory=dict)
    """The link graph's VoID description."""
    difference: str = ""


@dataclass(frozen=True)
class Publisher:
    """Fills a transaction with all but the provenance."""

    transaction: Transaction
    engine: Engine
    job: Job
    stored: Stored
    execution: Execution
    force: bool
    dry_run: bool

    def prepare(self, selection: Selection) -> Publication:
        pairs, keys, linked = selection.pairs, selection.keys, selection.linked
        added, removed, difference = self._write_links(pairs, keys, linked)
        self._write_pairs(self.stored.scores, pairs, keys, selection.listed)
        self._write_pairs(self.stored.review, pairs, keys, selection.review)
        self._write_clusters(pairs, linked & self.job.clusters)
        links = int(linked.sum())
        if not links and np.isfinite(best := np.fmax.reduce(pairs.score[selection.review], initial=-np.inf)):
            self.execution.warn(f"no pair reaches accept = {self.job.accept:g}: the best score is {best:g}")
        linkset = {
            "rdf:type": term("void:Linkset"),
            "void:linkPredicate": ox.NamedNode(self.job.policy.predicate),
            **_targets(self.engine, self.job, next(pairs.ends(linked), None)),
            **content_properties(links, checksum(keys[linked])),
        }
        return Publication(links, int(selection.review.sum()), added, removed, linkset, difference)

    def _write_links(self, pairs: Pairs, keys: Keys, linked: Mask) -> tuple[int, int, str]:
        old, predicate = self.stored.links, self.job.policy.predicate
        place = np.where(linked & (old.predicate == predicate), positions(keys, old.keys), -1)
        added, removed = linked & (place < 0), _unused(place, len(old.keys))
        if removals := int(removed.sum()) + old.strangers:
            self._guard_edits()
            self._guard_removal(removals)
        self.transaction.delete(old.graph, old.lines(removed))
        self.transaction.insert(old.graph, link_lines(predicate, pairs.ends(added)))
        signed = {b"- ": old.lines(removed), b"+ ": link_lines(predicate, pairs.ends(added))} if self.dry_run else {}
        difference = b"".join(sign + line + b"\n" for sign, lines in signed.items() for line in sorted(lines))
        return int(added.sum()), removals, difference.decode()

    def _guard_edits(self) -> None:
        old, linkset = self.stored.links, self.stored.linkset
        if linkset is None:
            raise foreign_data(old.graph)
        if old.strangers or checksum(old.keys) != linkset.checksum:
            if not self.force:
                raise edited_graph(old.graph, "accept or reject pairs with `sparqlink decide` instead")
            self.transaction.delete_where(old.graph, f"?p != <{old.predicate}> || !isIRI(?s) || !isIRI(?o)")

    def _guard_removal(self, removals: int) -> None:
        links = len(self.stored.links.keys)
        if self.force or links <= _GUARDED_FROM or 2 * removals <= links:
            return
        if self.dry_run:
            self.execution.warn(f"a real run would stop without --force: it removes {removals:,} of {links:,} links")
            return
        message = (
            f"this run would remove {removals:,} of the {links:,} links in <{self.job.graph}>, which often means a "
            "cut-off input or a mistake in the query: --dry-run lists them, and --force (force=True) goes ahead"
        )
        raise SparqlinkError("; ".join([message, *self.execution.warnings]))

    def _write_pairs(self, old: StoredPairs, pairs: Pairs, keys: Keys, chosen: Mask) -> None:
        self.execution.check()
        transaction, graph = self.transaction, old.graph
        if not old.intact:
            if not self.force:
                raise edited_graph(graph, "keep your own triples in another graph")
            transaction.delete_where(graph, "true")
            transaction.insert(graph, pair_lines(pairs, keys, chosen))
            return
        place = np.where(chosen, positions(keys, old.keys), -1)
        staying = np.flatnonzero(place >= 0)
        before, after = old.scores[place[staying]], pairs.score[staying]
        rescored = (before != after) & ~(np.isnan(before) & np.isnan(after))
        transaction.delete(graph, old.lines(_unused(place, len(old.keys))))
        transaction.delete(graph, score_lines(keys[staying[rescored]], before[rescored]))
        transaction.insert(graph, score_lines(keys[staying[rescored]], after[rescored]))
        transaction.insert(graph, pair_lines(pairs, keys, chosen & (place < 0)))

    def _write_clusters(self, pairs: Pairs, linked: Mask) -> None:
        old, wanted = self.stored.clusters, find_clusters(pairs, linked)
        for warning in report_large(wanted, self.job.large_cluster):
            self.execution.warn(warning)
        keys = wanted.keys(old.graph)
        self.transaction.delete(old.graph, old.lines(positions(old.keys, keys) < 0))
        self.transaction.insert(old.graph, link_lines(CANONICAL, wanted.ends(positions(keys, old.keys) < 0)))


def _unused(places: Numbers, size: int) -> Mask:
    """Which of `size` old entries no new one has found."""
    unused = np.ones(size, np.bool_)
    unused[places[places >= 0]] = False
    return unused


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
