"""A job's results, as every feature reads them: its pairs, decisions and entities, and the graphs that they are
about."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyoxigraph as ox

from sparqlink.errors import SparqlinkError
from sparqlink.formats.truth import IDENTITY
from sparqlink.jobs.graphs.catalog import job_graphs, known_job, not_run, written_graphs
from sparqlink.jobs.graphs.decisions import Decision, decided_pairs, read_decisions, records_of
from sparqlink.jobs.graphs.entities import Identifiers, read_entities
from sparqlink.jobs.graphs.provenance import Linkset
from sparqlink.jobs.graphs.stored import Stored
from sparqlink.jobs.job import Job
from sparqlink.jobs.selection.clusters import find_clusters
from sparqlink.jobs.selection.entities import find_entities
from sparqlink.jobs.selection.pairs import ACCEPTED, LINKED, LISTED, REVIEW, Pairs, number
from sparqlink.jobs.selection.policy import SYMMETRIC
from sparqlink.measures.arrays import Array, Mask
from sparqlink.sparql.engine import Engine
from sparqlink.storage.columns import Column
from sparqlink.storage.triples import ends

_SAMPLE = 200


@dataclass
class Results:
    """Reads the results of the job of a graph, or the links of a graph that no job has written.

    Each part is read when it is first used, so the caller holds the store's read lock for as long as it asks. What
    is read does not depend on whether it was cached.
    """

    engine: Engine
    graph: str

    @classmethod
    def of_job(cls, engine: Engine, graph: str) -> Results:
        """Take the graph of a job as a user has named it."""
        with engine.reading() as store:
            return cls(engine, known_job(store, graph))

    @cached_property
    def linkset(self) -> Linkset | None:
        with self.engine.reading() as store:
            return Linkset.read(store, self.graph)

    @cached_property
    def job(self) -> Job | None:
        """The query of the last run, as a job without any other keys."""
        query = self.linkset and self.linkset.run.get("link:query")
        return Job(self.graph, query) if query else None

    def last_run(self) -> tuple[Linkset, Job]:
        """Give the linkset and the query of a job that must have completed a run."""
        if self.linkset is None or self.job is None:
            raise not_run(self.graph)
        return self.linkset, self.job

    @cached_property
    def pairs(self) -> Pairs:
        """Each pair that the link, scores or review graph holds. Its state says which of them do."""
        held = self._stored.pairs.has(LINKED | LISTED | REVIEW)
        return self._stored.pairs if held.all() else self._stored.pairs.take(held)

    def around(self, iris: list[str]) -> Pairs:
        """Give the pairs at some resources. If none are cached, as in a query process, only those are read."""
        if stored := Stored.recall(self.engine, self.graph):
            return stored.pairs.around(iris).having(LINKED | LISTED | REVIEW)
        return Stored.read(self.engine, self.graph, iris).pairs.distinct()

    @cached_property
    def links(self) -> Pairs:
        """The pairs that are linked by any predicate."""
        parts = [links for _, links in self.links_by_predicate()]
        return parts[0] if len(parts) == 1 else Pairs.concat([Pairs.of(self.pairs.resources), *parts]).distinct()

    def links_by_predicate(self) -> Iterator[tuple[str, Pairs]]:
        """Give all triples between two IRIs, with the scores that a job has given them."""
        if self.linkset and not self._stored.strangers.get(self.graph):
            yield self.linkset.policy.predicate, self.pairs.having(LINKED)
            return
        resources, scores = self.pairs.resources, np.append(self.pairs.score, np.nan)
        for predicate, table in self.engine.graph(self.graph).triples().items():
            resources, numbers = number(resources, [term for column in ends(table) for term in column.tolist()])
            links = Pairs.of(resources, *numbers.reshape(2, -1)[:, (numbers.reshape(2, -1) >= 0).all(axis=0)])
            yield predicate, Pairs.of(resources, links.source, links.target, LINKED, scores[links.rows_in(self.pairs)])

    def decision(self, source: str, target: str) -> Decision | None:
        """Give the decision in force on a pair, or else the last one that is suspended."""
        with self.engine.reading() as store:
            found = map(Decision.from_record, records_of(store, self.graph, (source, target), self.symmetric))
            return max(filter(None, found), key=lambda made: (not made.suspended, made.time), default=None)

    def are_accepted(self, pairs: Pairs) -> Mask:
        """Tell which pairs a person has accepted."""
        accepted = self._decided(pairs).having(ACCEPTED)
        found = pairs.rows_in(accepted) >= 0
        return found | (pairs.rows_in(accepted, mirrored=True) >= 0) if self.symmetric else found

    @cached_property
    def symmetric(self) -> bool:
        """Whether a link says the same of both its ends."""
        if self.linkset:
            return self.linkset.policy.symmetric
        return set(self.engine.graph(self.graph).predicates()) <= {*IDENTITY, *SYMMETRIC}

    @property
    def has_entities(self) -> bool:
        return bool(self.linkset and self.linkset.policy.clusters)

    def entities(self) -> tuple[Column, Column]:
        """Give each linked resource, and its entity. For a job without clusters, that is the smallest member."""
        if not self.symmetric:
            mend = "use owl:sameAs, or set symmetric = true in the job"
            raise SparqlinkError(f"the links of <{self.graph}> do not say that two resources are the same: {mend}")
        if self.has_entities and (table := read_entities(self.engine, self.graph)).size:
            return ends(table)
        pairs = Pairs.concat([self.links, self._decided(self.links)])
        entities = find_entities(pairs, find_clusters(pairs), strong=False)
        if self.has_entities:  # they get the identifiers that a run would give them
            return ends(Identifiers.assign(self.engine, self.graph, entities, None).after)
        return Column(entities.resources, entities.source), Column(entities.resources, entities.target)

    @cached_property
    def sides(self) -> tuple[list[str], list[str]]:
        """The graphs that describe sources, and those that describe targets. "" is the default graph."""
        named = self.job.side_graphs if self.job else (set[str](), set[str]())
        with self.engine.reading() as store:
            own = {self.graph, *written_graphs(store)}
        sources, targets = (sorted((named[end] - own) or self._homes(end) - own) for end in (0, 1))
        return sources, targets

    @property
    def inputs(self) -> list[str]:
        return list(dict.fromkeys([*self.sides[0], *self.sides[1]]))

    def check_links(self) -> None:
        """Refuse a graph that is neither that of a job which has run, nor made of links alone."""
        with self.engine.reading() as store:
            jobs = job_graphs(store)
            if self.linkset is None and self.graph in jobs:
                raise not_run(self.graph)
            if self.linkset is None and (
                self.graph in ("", *written_graphs(store))
                or store.query(f"ASK {{ GRAPH <{self.graph}> {{ ?s ?p ?o FILTER isLiteral(?o) }} }}")
            ):
                advice = f"give the graph of a job ({', '.join(jobs)})" if jobs else "run a job, and give its graph"
                raise SparqlinkError(f"the graph <{self.graph or 'default'}> is no graph of links: {advice}")

    @cached_property
    def _stored(self) -> Stored:
        return Stored.of(self.engine, self.graph)

    def _decided(self, pairs: Pairs) -> Pairs:
        with self.engine.reading() as store:
            rows = [made.as_row() for made in read_decisions(store, self.graph)]
        return decided_pairs(rows, pairs.resources, self.symmetric)

    def _homes(self, end: int) -> set[str]:
        """Find the graphs of a side that the query does not name: those that say something of its linked resources."""
        links, read = in_order(self.links), self.job.outline.graphs if self.job else None
        codes = (links.source, links.target)[end]
        nodes = [ox.NamedNode(term[1:-1]) for term in links.resources.tolist(codes[:: len(codes) // _SAMPLE + 1])]
        with self.engine.reading() as store:
            names = {quad.graph_name for node in nodes for quad in store.quads_for_pattern(node, None, None)}
        homes = {getattr(name, "value", "") for name in names if not isinstance(name, ox.BlankNode)}
        return homes if read is None else homes & read or set(read)


def in_order(pairs: Pairs, first_by: Array | None = None, limit: int | None = None) -> Pairs:
    """Sort pairs by some numbers and then by their IRIs, and give the first ones. Their own order depends on past
    runs."""
    from sparqlink.storage.columns.arrow import numbers, sort_order_of
    from sparqlink.storage.columns.conversion import texts_of

    if first_by is not None and limit is not None and limit < len(pairs):
        rows = np.flatnonzero(first_by <= np.partition(first_by, limit)[limit])
        pairs, first_by = pairs.take(rows), first_by[rows]
    iris = (texts_of(Column(pairs.resources, codes)) for codes in (pairs.source, pairs.target))
    return pairs.take(sort_order_of(*([] if first_by is None else [numbers(first_by, "float64")]), *iris)[:limit])
