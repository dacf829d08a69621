"""What exports need of a link graph: its links and entities as arrays, and the graphs that describe their ends."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyoxigraph as ox

from sparqlink.errors import SparqlinkError
from sparqlink.formats.truth import IDENTITY
from sparqlink.jobs.export.graphs import existing_graph
from sparqlink.jobs.graphs.catalog import job_graphs, not_run, written_graphs
from sparqlink.jobs.graphs.decisions import decided_pairs, read_decisions
from sparqlink.jobs.graphs.entities import Identifiers, read_entities
from sparqlink.jobs.graphs.provenance import Linkset
from sparqlink.jobs.graphs.stored import Stored
from sparqlink.jobs.job import Job
from sparqlink.jobs.listings import scored_links
from sparqlink.jobs.selection.clusters import find_clusters
from sparqlink.jobs.selection.entities import find_entities
from sparqlink.jobs.selection.pairs import LINKED, Pairs
from sparqlink.jobs.selection.policy import SYMMETRIC
from sparqlink.sparql.engine import Engine
from sparqlink.storage.columns import Column, Table
from sparqlink.storage.graphs import graph_term

_SAMPLE = 200


@dataclass
class LinkGraph:
    """A job's links, or the triples between IRIs of any named graph. It is read under the store's read lock."""

    engine: Engine
    store: ox.Store
    name: str
    linkset: Linkset | None
    companions: set[str]
    """The graphs that jobs keep for themselves, which describe no resource."""

    @classmethod
    def open(cls, engine: Engine, store: ox.Store, graph: str) -> "LinkGraph":
        name, jobs = existing_graph(engine, store, graph), job_graphs(store)
        companions = written_graphs(store)
        linkset = Linkset.read(store, name.value) if isinstance(name, ox.NamedNode) else None
        if isinstance(name, ox.NamedNode) and name.value in jobs and linkset is None:
            raise not_run(name.value)
        plain = not isinstance(name, ox.NamedNode) or name.value in companions
        if linkset is None and (plain or store.query("ASK { ?s ?p ?o FILTER isLiteral(?o) }", default_graph=name)):
            advice = f"give the graph of a job ({', '.join(jobs)})" if jobs else "run a job, and give its graph"
            raise SparqlinkError(f"the graph <{graph}> is no graph of links: {advice}")
        assert isinstance(name, ox.NamedNode)
        return cls(engine, store, name.value, linkset, companions | {name.value})

    @cached_property
    def links(self) -> Pairs:
        if stored := Stored.recall(self.engine, self.name):
            return stored.pairs.having(LINKED)
        ends, scores = list[str](), []
        for source, _, target, score, _ in scored_links(self.engine, self.name):
            ends += (f"<{source}>", f"<{target}>")
            scores.append(np.nan if score is None else score)
        column = Column.of(ends)
        return Pairs.of(column.terms, column.codes[::2], column.codes[1::2], LINKED, scores).distinct()

    @property
    def symmetric(self) -> bool:
        """Whether a link says the same of both its ends."""
        if self.linkset:
            return self.linkset.policy.symmetric
        return set(predicates_of(self.engine, self.store, self.name)) <= {*IDENTITY, *SYMMETRIC}

    @property
    def has_entities(self) -> bool:
        return bool(self.linkset and self.linkset.policy.clusters)

    def entities(self) -> Table:
        """Each linked resource as "subject", and its entity as "object". Without clusters, that is the smallest IRI."""
        if not self.symmetric:
            mend = "use owl:sameAs, or set symmetric = true in the job"
            raise SparqlinkError(f"the links of <{self.name}> do not say that two resources are the same: {mend}")
        # Release 0.1.0, whose runs do not say whether they were incremental, has neither written nor renewed entities.
        if self.has_entities and self.linkset and self.linkset.run.get("link:incremental") is not None:
            return read_entities(self.engine, self.name)
        decisions = [made.as_row() for made in read_decisions(self.store, self.name)]
        decided = decided_pairs(decisions, self.links.resources, symmetric=True)
        pairs = Pairs.concat([self.links, decided]) if decisions else self.links
        entities = find_entities(pairs, find_clusters(pairs), strong=False)
        if self.has_entities:
            return Identifiers.assign(self.engine, self.name, entities, None).after
        members, heads = (Column(entities.resources, codes) for codes in (entities.source, entities.target))
        return Table(len(entities), {"subject": members, "object": heads})

    @cached_property
    def sides(self) -> tuple[list[str], list[str]]:
        """The graphs that describe sources, and those that describe targets. "" is the default graph."""
        query = self.linkset and self.linkset.run.get("link:query")
        job = Job(self.name, query) if query else None
        named = job.side_graphs if job else (set[str](), set[str]())
        read = job.outline.graphs if job else None
        sources, targets = (
            sorted((named[end] - self.companions) or self._homes(end, read) - self.companions) for end in (0, 1)
        )
        return sources, targets

    @property
    def inputs(self) -> list[str]:
        return list(dict.fromkeys([*self.sides[0], *self.sides[1]]))

    def sample(self, end: int) -> list[str]:
        """The IRIs of some sources (0) or targets (1)."""
        codes = (self.links.source, self.links.target)[end]
        return [term[1:-1] for term in self.links.resources.tolist(codes[:: len(codes) // _SAMPLE + 1])]

    def _homes(self, end: int, read: frozenset[str] | None) -> set[str]:
        """Where the query does not name a side's graph: those that say something of its linked resources."""
        quads = (quad for iri in self.sample(end) for quad in self.store.quads_for_pattern(node_of(iri), None, None))
        names = {quad.graph_name for quad in quads}
        homes = {getattr(name, "value", "") for name in names if not isinstance(name, ox.BlankNode)}
        return homes if read is None else homes & read or set(read)


def node_of(iri: str) -> ox.NamedNode:
    """Also of an invalid IRI, which a store that was loaded leniently can hold."""
    try:
        return ox.NamedNode(iri)
    except ValueError:
        return ox.NamedNode("urn:invalid")


def predicates_of(engine: Engine, store: ox.Store, graph: str) -> list[str]:
    """In the order of a table's columns, where that is known."""
    if (kept := engine.kept_predicates(graph)) is not None:
        return kept
    rows = store.query("SELECT DISTINCT ?p { ?s ?p ?o }", default_graph=graph_term(graph))
    return sorted(row["p"].value for row in rows)  # type: ignore[union-attr]
