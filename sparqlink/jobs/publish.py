"""Bring a link graph and its companions to the pairs found, as one transaction."""

from dataclasses import dataclass, field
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
from sparqlink.jobs.provenance import content_properties
from sparqlink.jobs.records import term
from sparqlink.jobs.selection import select_links
from sparqlink.jobs.spool import Keys, Mask, checksum, positions
from sparqlink.jobs.stored import Stored
from sparqlink.jobs.transaction import Transaction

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

    def prepare(self, found: Pairs) -> Publication:
        selection = select_links(found, self.stored.decisions, self.job.policy)
        pairs, linked = selection.pairs, selection.linked
        keys = pairs.keys(self.job.graph)
        added, removed, difference = self._write_links(pairs, keys, linked)
        for companion, chosen in ((self.stored.scores, selection.listed), (self.stored.review, selection.review)):
            self.execution.check()
            if not (companion.intact or self.force):
                raise edited_graph(companion.graph, "keep your own triples in another graph")
            companion.write_difference(self.transaction, pairs, keys, chosen)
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
        added, removed = linked & (place < 0), np.ones(len(old.keys), np.bool_)
        removed[place[place >= 0]] = False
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
            old.delete_strangers(self.transaction)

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

    def _write_clusters(self, pairs: Pairs, edges: Mask) -> None:
        members, canonical = find_clusters(pairs.source[edges], pairs.target[edges])
        for warning in report_large(pairs.iris, canonical, self.job.large_cluster):
            self.execution.warn(warning)
        old, wanted = self.stored.clusters, Pairs(pairs.iris, members, canonical, np.empty(0))
        keys = wanted.keys(old.graph)
        self.transaction.delete(old.graph, old.lines(positions(old.keys, keys) < 0))
        self.transaction.insert(old.graph, link_lines(CANONICAL, wanted.ends(positions(keys, old.keys) < 0)))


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
