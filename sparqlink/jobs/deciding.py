"""Record a decision, and change the links at once to what a run on the same pairs would give."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass

import pyoxigraph as ox

from sparqlink.engine import Engine
from sparqlink.errors import SparqlinkError
from sparqlink.formats.names import named_node
from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.catalog import known_job
from sparqlink.jobs.graphs.decisions import CHOICES, Decision
from sparqlink.jobs.graphs.keys import checksum
from sparqlink.jobs.graphs.provenance import Linkset, content_properties
from sparqlink.jobs.graphs.records import Record, describe, now, subjects
from sparqlink.jobs.graphs.transaction import Transaction
from sparqlink.jobs.graphs.turns import turn
from sparqlink.jobs.selection.cardinality import LIMITED_ENDS
from sparqlink.jobs.selection.clusters import CANONICAL
from sparqlink.jobs.selection.pairs import pair_iri, pair_keys
from sparqlink.jobs.selection.policy import Policy

Ends = tuple[str, str]


@dataclass(frozen=True)
class Effect:
    """What a decision did to the link graph."""

    added: list[Ends]
    removed: list[Ends]
    found: bool
    """Whether the last run's query found the pair."""


def decide(engine: Engine, graph: str, source: str, target: str, decision: str | None) -> Effect:
    """Accept or reject a pair, whether or not the query finds it; None undoes the decision."""
    if decision is not None and decision not in CHOICES:
        raise SparqlinkError(f'a decision is "accept", "reject", or None to undo one, not {decision!r}')
    ends = named_node(source, "the source").value, named_node(target, "the target").value
    if ends[0] == ends[1]:
        raise SparqlinkError(f"<{ends[0]}> cannot be linked to itself")
    with engine.reading() as store:
        graph = known_job(store, graph)
    with turn(engine, "write", graph), Transaction() as transaction:
        with engine.reading() as store:
            if (linkset := Linkset.read(store, graph)) is None:
                raise SparqlinkError(f"the job <{graph}> has not completed a run yet: run it first")
            effect = _Revision(store, graph, linkset).write(transaction, ends, decision)
        transaction.commit(engine)
    with engine.reading() as store:
        store.flush()  # a run can be repeated after a power cut; a person's work cannot
    return effect


@dataclass
class _Pair:
    ends: Ends
    found: bool
    score: float | None
    decision: str | None
    chosen: bool
    """Whether it has its resources, as a link or in the review queue."""
    was_linked: bool

    @property
    def rank(self) -> tuple[float, Ends]:
        """The smaller is the better, in the order of `choose`."""
        score = math.inf if self.decision == "accept" else -math.inf if self.score is None else self.score
        return -score, self.ends

    def linked(self, policy: Policy) -> bool:
        return self.chosen and (policy.accept is None or -self.rank[0] >= policy.accept)


class _Revision:
    """Reads only the pairs that a decision can reach."""

    def __init__(self, store: ox.Store, graph: str, linkset: Linkset) -> None:
        self._store, self._graphs, self._linkset, self._policy = store, Graphs.of(graph), linkset, linkset.policy
        self._predicate, self._graph = ox.NamedNode(linkset.policy.predicate), ox.NamedNode(graph)
        self._pairs: dict[Ends, _Pair] = {}
        self._neighbours: dict[tuple[int, str], list[_Pair]] = {}

    def write(self, transaction: Transaction, ends: Ends, decision: str | None) -> Effect:
        ways = [self._pair(way) for way in (ends, ends[::-1])[: 1 + self._policy.symmetric]]
        pair = next((way for way in ways if way.found), ways[0])
        for way in ways:
            way.decision = None
            for record in self._decisions_on(way.ends):
                transaction.delete(self._graphs.decisions, record.lines())
        if decision == "accept":
            self._check_free(pair)
        pair.decision = decision
        if decision:
            transaction.insert(self._graphs.decisions, Decision(*pair.ends, decision, now()).lines(self._graphs.links))
        touched = self._settle(ways)
        for each in touched:
            self._write_pair(transaction, each)
        changed = [each for each in touched if each.linked(self._policy) != each.was_linked]
        self._write_links(transaction, changed)
        if self._policy.clusters:
            self._write_clusters(transaction, changed)
        added, removed = ([each.ends for each in changed if each.was_linked == was] for was in (False, True))
        return Effect(added, removed, pair.found)

    def _check_free(self, pair: _Pair) -> None:
        for rival in self._rivals(pair):
            if rival.decision == "accept":
                raise SparqlinkError(
                    f"the job is {self._policy.cardinality}, and <{rival.ends[0]}> <{rival.ends[1]}> has been "
                    "accepted: undo or reject that pair first"
                )

    def _settle(self, decided: list[_Pair]) -> list[_Pair]:
        """A pair is chosen unless a better rival is. So a change spreads only to worse pairs, and best first ends."""
        touched = {pair.ends: pair for each in decided for pair in (each, *self._rivals(each))}
        waiting = sorted(pair.rank for pair in touched.values())
        while waiting:
            pair = touched[heapq.heappop(waiting)[1]]
            rivals = [
                *self._rivals(pair),
                *(each for each in decided if each is not pair and self._compete(pair, each)),
            ]
            beaten = any(rival.chosen and rival.rank < pair.rank for rival in rivals)
            chosen = pair.decision == "accept" or (pair.found and pair.decision is None and not beaten)
            if chosen != pair.chosen:
                pair.chosen = chosen
                for rival in rivals:
                    if rival.rank > pair.rank:
                        touched[rival.ends] = rival
                        heapq.heappush(waiting, rival.rank)
        return list(touched.values())

    def _places(self, pair: _Pair) -> set[tuple[int, str]]:
        """The ends (0 for the source, 1 for the target) at which this pair keeps a resource from other pairs."""
        if self._policy.ends_are_alike:
            return {(end, iri) for end in (0, 1) for iri in pair.ends}
        return {(end, pair.ends[end]) for end in (0, 1) if LIMITED_ENDS[self._policy.cardinality][end]}

    def _compete(self, pair: _Pair, other: _Pair) -> bool:
        return not self._places(pair).isdisjoint(enumerate(other.ends))

    def _rivals(self, pair: _Pair) -> list[_Pair]:
        places = self._places(pair)
        self._neighbours |= {place: self._read_pairs_at(*place) for place in places if place not in self._neighbours}
        return [rival for place in places for rival in self._neighbours[place] if rival is not pair]

    def _pair(self, ends: Ends) -> _Pair:
        if ends not in self._pairs:
            self._pairs[ends] = self._read_pair(ends)
        return self._pairs[ends]

    def _read_pairs_at(self, end: int, iri: str) -> list[_Pair]:
        found = {link for link in self._links_of(iri) if link[end] == iri}
        for graph in (self._graphs.scores, self._graphs.review):
            for node in subjects(self._store, graph, ("link:source", "link:target")[end], ox.NamedNode(iri)):
                record = Record(self._store, graph, node)
                found.add((record.get("link:source"), record.get("link:target")))
        return [self._pair(ends) for ends in found]

    def _read_pair(self, ends: Ends) -> _Pair:
        listed, waiting = self._record(self._graphs.scores, ends), self._record(self._graphs.review, ends)
        made = self._decisions_on(ends)
        if not made and self._policy.symmetric and (listed or waiting):
            made = self._decisions_on(ends[::-1])
        decision = made[0].get("link:decision") if made else None
        linked = ox.Quad(ox.NamedNode(ends[0]), self._predicate, ox.NamedNode(ends[1]), self._graph) in self._store
        found = bool(listed or waiting) or (linked and decision is None)
        return _Pair(ends, found, (listed or waiting).get("link:score"), decision, linked or bool(waiting), linked)

    def _decisions_on(self, ends: Ends) -> list[Record]:
        """By their ends, since decisions that were loaded from elsewhere have other IRIs."""
        home = self._graphs.decisions
        nodes = subjects(self._store, home, "link:source", ox.NamedNode(ends[0]))
        records = (Record(self._store, home, node) for node in nodes)
        return [record for record in records if record.get("link:target") == ends[1]]

    def _record(self, graph: str, ends: Ends) -> Record:
        return Record(self._store, graph, pair_iri(self._graphs.links, *ends))

    def _links_of(self, iri: str) -> Iterator[Ends]:
        for subject, object in ((ox.NamedNode(iri), None), (None, ox.NamedNode(iri))):
            for quad in self._store.quads_for_pattern(subject, self._predicate, object, self._graph):
                if isinstance(quad.subject, ox.NamedNode) and isinstance(quad.object, ox.NamedNode):
                    yield quad.subject.value, quad.object.value

    def _write_pair(self, transaction: Transaction, pair: _Pair) -> None:
        """As `select_links` files it."""
        linked = pair.linked(self._policy)
        review = pair.chosen and not linked
        plain_link = linked and pair.score is None and pair.decision is None
        listed = pair.found and not review and not plain_link
        source, target = map(ox.NamedNode, pair.ends)
        for graph, belongs in ((self._graphs.scores, listed), (self._graphs.review, review)):
            record = self._record(graph, pair.ends)
            if belongs and not record:
                properties = {"link:source": source, "link:target": target, "link:score": pair.score}
                transaction.insert(graph, describe(record.subject, properties))
            elif not belongs:
                transaction.delete(graph, record.lines())

    def _write_links(self, transaction: Transaction, changed: list[_Pair]) -> None:
        graph, size, total = self._graphs.links, self._linkset.links, self._linkset.checksum
        for pair in changed:
            source, target = pair.ends
            sign, write = (-1, transaction.delete) if pair.was_linked else (1, transaction.insert)
            write(graph, [f"<{source}> {self._predicate} <{target}> .".encode()])
            size += sign
            total += sign * checksum(pair_keys(graph, [(source.encode(), target.encode())]))
        content = content_properties(size, total)
        transaction.replace(self._graphs.provenance, self._linkset.record.lines(*content), describe(graph, content))

    def _write_clusters(self, transaction: Transaction, changed: list[_Pair]) -> None:
        flipped = {pair.ends for pair in changed}
        settled: set[str] = set()
        for start in (iri for ends in flipped for iri in ends if iri not in settled):
            members = self._cluster_of(start, flipped)
            settled |= members
            canonical = min(members)
            for member in members:
                new = [f"<{member}> <{CANONICAL}> <{canonical}> .".encode()] if len(members) > 1 else []
                old = Record(self._store, self._graphs.clusters, member).lines("link:canonical")
                transaction.replace(self._graphs.clusters, old, new)

    def _cluster_of(self, start: str, flipped: set[Ends]) -> set[str]:
        members, frontier = {start}, [start]
        while frontier:
            iri = frontier.pop()
            links = set(self._links_of(iri)) ^ {ends for ends in flipped if iri in ends}
            new = {end for link in links for end in link} - members
            members |= new
            frontier += new
        return members
