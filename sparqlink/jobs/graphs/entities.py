"""The lasting identifiers of entities: `link:entity` in the clusters graph, and the retired ones in the provenance."""

from collections import Counter
from dataclasses import dataclass
from itertools import count
from typing import Literal, Self

import numpy as np
import pyoxigraph as ox

from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.keys import hexadecimal, text_keys
from sparqlink.jobs.graphs.records import Record, subjects, term
from sparqlink.jobs.selection.entities import inherit
from sparqlink.jobs.selection.pairs import Pairs
from sparqlink.measures.arrays import Array
from sparqlink.sparql.engine import Engine
from sparqlink.storage.columns import Column, Table, Terms
from sparqlink.storage.graphs import OBJECT, SUBJECT, has_match
from sparqlink.storage.kept import property_key
from sparqlink.storage.store import Store
from sparqlink.storage.transaction import Transaction
from sparqlink.storage.triples import Triples

ENTITY, REPLACED_BY, HAD_MEMBER = term("link:entity"), term("dcterms:isReplacedBy"), term("prov:hadMember")
Cause = Literal["run", "decision", "undo"]
"""What changes the entities. An identifier that a decision has retired comes back when a decision is taken back."""
_DIGITS = 20
_LOOKED_UP = 5_000
"""Resources whose entities are sought one by one. For more, all are read."""


@dataclass(frozen=True)
class Identifiers:
    """The entities of some resources, before and after a run or a decision. Each table has a row for a triple."""

    graph: str
    before: Table
    after: Table
    same: Array
    """For each row before, the row after that has the same resource, or -1."""
    kept: Array
    """For each entity after, its code before, or -1 if it is new."""
    revived: list[Record]
    """What the provenance says of the retired identifiers that are in use again."""

    @classmethod
    def assign(cls, engine: Engine, graph: str, entities: Pairs, scope: Array | None, cause: Cause = "run") -> Self:
        """For the entities among the resources with the numbers in `scope`, or with None for all."""
        with engine.reading() as store:
            before = _read(engine, store, graph, None if scope is None else entities.resources.tolist(scope))
            former, objects = before.column(SUBJECT).encoded(), before.column(OBJECT).encoded()
            members = Column(entities.resources, entities.source)
            heads, entity = np.unique(entities.target, return_inverse=True)
            row = np.full(len(entities.resources) + 1, -1)
            row[entities.source] = np.arange(len(entities))
            same = row[former.codes_in(entities.resources)] if before.size else row[:0]
            kept = _inherited(entities, entity, len(heads), same, objects.codes)

            names = np.empty(len(heads), object)
            names[kept >= 0] = objects.terms.tolist(kept[kept >= 0])
            revived: list[Record] = []
            if cause == "undo" and has_match(store, None, HAD_MEMBER, None, ox.NamedNode(Graphs.of(graph).provenance)):
                code = np.full(len(entities), -1)
                code[same[same >= 0]] = objects.codes[same >= 0]
                parted = (kept < 0) | np.isin(kept, code[kept[entity] < 0])
                rows = np.flatnonzero(parted[entity])
                held = Column(objects.terms, code[rows]).tolist()
                votes = zip(entity[rows].tolist(), members.take(rows).tolist(), held, strict=True)
                taken = set(names[~parted].tolist())
                chosen, revived = _revived(store, graph, sorted(votes, key=lambda vote: vote[1]), taken)
                names[parted] = [chosen.get(at) for at in np.flatnonzero(parted).tolist()]
                kept[parted] = objects.terms.find([name or "" for name in names[parted]])
            unnamed = np.flatnonzero(~names.astype(np.bool_))
            names[unnamed] = _new_identifiers(store, graph, entities.resources.tolist(heads[unnamed]))
        after = Table(
            len(entities), {SUBJECT: members, OBJECT: Column(Terms.of(names.tolist()), entity.astype(np.int32))}
        )
        return cls(graph, before, after, same, kept, revived)

    def write(self, transaction: Transaction, cause: Cause, *, first: bool) -> None:
        """A retired identifier is replaced by the entities of its members, or if none has one by the members."""
        graphs = Graphs.of(self.graph)
        former, present = (table.column(OBJECT).encoded() for table in (self.before, self.after))
        successor = np.append(present.codes, -1)[self.same]
        stays = np.append(self.kept, -1)[successor] == former.codes
        new = np.ones(self.after.size, np.bool_)
        new[self.same[stays]] = False
        transaction.delete(graphs.clusters, _triples(self.before.where(~stays), ENTITY))
        transaction.insert(graphs.clusters, _triples(self.after.where(new), ENTITY), first=first)

        retired = ~np.isin(former.codes, self.kept)
        merged, dissolved = retired & (successor >= 0), retired & ~np.isin(former.codes, former.codes[successor >= 0])
        for rows, heirs in ((merged, Column(present.terms, successor)), (dissolved, self.before.column(SUBJECT))):
            table = Table(self.before.size, {SUBJECT: former, OBJECT: heirs}).where(rows)
            transaction.insert(graphs.provenance, _triples(table.take(table.distinct()[0]), REPLACED_BY))
        if cause != "run":
            members = Table(self.before.size, {SUBJECT: former, OBJECT: self.before.column(SUBJECT)})
            transaction.insert(graphs.provenance, _triples(members.where(retired), HAD_MEMBER))
        transaction.delete(graphs.provenance, [line for record in self.revived for line in record.lines()])

    def keep(self, engine: Engine) -> None:
        """Keep them as the column of `link:entity`, once they are written and are all that the graph holds."""
        place = Graphs.of(self.graph).clusters, ENTITY.value
        engine.kept.put(property_key(*place), self.after, [place], patchable=True, later=True)


def read_entities(engine: Engine, graph: str) -> Table:
    """Each member as "subject", with its entity as "object"."""
    table = engine.graph(Graphs.of(graph).clusters).column(ENTITY.value)
    subjects, objects = (table.column(name).encoded() for name in (SUBJECT, OBJECT))
    return table.where(
        (subjects.terms.initials[subjects.codes] == ord("<")) & (objects.terms.initials[objects.codes] == ord("<"))
    )


def _read(engine: Engine, store: Store, graph: str, resources: list[str] | None) -> Table:
    home = ox.NamedNode(Graphs.of(graph).clusters)
    if not has_match(store, None, ENTITY, None, home):
        resources = []
    if resources is None or len(resources) > _LOOKED_UP:
        table = read_entities(engine, graph)
        return table if resources is None else table.where(table.column(SUBJECT).among(resources))
    quads = (
        quad for each in resources for quad in store.quads_for_pattern(ox.NamedNode(each[1:-1]), ENTITY, None, home)
    )
    rows = [(str(quad.subject), str(quad.object)) for quad in quads if isinstance(quad.object, ox.NamedNode)]
    return Table(len(rows), {name: Column.of([row[at] for row in rows]) for at, name in enumerate((SUBJECT, OBJECT))})


def _inherited(entities: Pairs, entity: Array, size: int, same: Array, former: Array) -> Array:
    """`inherit`, with only the members put in order whose entities have merged or split."""
    rows, former = same[same >= 0], former[same >= 0]
    overlaps = np.unique(entity[rows].astype(np.int64) << 32 | former)
    now, then = overlaps >> 32, overlaps & 0xFFFFFFFF
    contested = (np.bincount(now)[now] > 1) | (np.bincount(then)[then] > 1)
    chosen = np.flatnonzero(np.isin(entity[rows], now[contested]))
    chosen = chosen[np.argsort(entities.take(rows[chosen]).ranks()[1])]
    kept = inherit(entity[rows[chosen]], former[chosen], size)
    kept[now[~contested]] = then[~contested]
    return kept


def _revived(
    store: Store, graph: str, members: list[tuple[int, str, str]], taken: set[str]
) -> tuple[dict[int, str], list[Record]]:
    """Give identifiers to entities that an undo has made or parted, and tell which of them had been retired.

    Each member comes with its entity and its last identifier. It votes for the identifiers that it had until a decision
    retired them, or else for its last one. Of two with equal votes, the one that had fewer members wins.
    """
    home, votes = Graphs.of(graph).provenance, Counter[tuple[int, str]]()
    retired: dict[str, Record] = {}
    for entity, member, last in members:
        names = subjects(store, home, "prov:hadMember", ox.NamedNode(member[1:-1]))
        retired |= {f"<{name}>": Record(store, home, name) for name in names if f"<{name}>" not in retired}
        votes.update((entity, name) for name in [f"<{name}>" for name in names] or [last] if name)
    sizes = {name: len(record.all("prov:hadMember")) for name, record in retired.items()}
    chosen: dict[int, str] = {}
    for entity, name in sorted(votes, key=lambda vote: (-votes[vote], sizes.get(vote[1], 0))):
        if entity not in chosen and name not in taken:
            chosen[entity] = name
            taken.add(name)
    return chosen, [retired[name] for name in chosen.values() if name in retired]


def _new_identifiers(store: Store, graph: str, heads: list[str]) -> list[str]:
    """A digest of each entity's smallest member, and of a count if that is in use or retired."""
    clusters, provenance = ox.NamedNode(Graphs.of(graph).clusters), ox.NamedNode(Graphs.of(graph).provenance)

    def spelled(texts: list[str]) -> list[str]:
        keys = hexadecimal(text_keys(f"{graph} {text}".encode() for text in texts))
        return [f"<{graph}/entity/{key[:_DIGITS].decode()}>" for key in keys]

    def is_free(name: str) -> bool:
        node = ox.NamedNode(name[1:-1])
        return not (
            has_match(store, None, ENTITY, node, clusters) or has_match(store, node, REPLACED_BY, None, provenance)
        )

    names = spelled(heads)
    if has_match(store, None, ENTITY, None, clusters) or has_match(store, None, REPLACED_BY, None, provenance):
        for at, name in enumerate(names):
            if not is_free(name):
                names[at] = next(filter(is_free, (spelled([f"{heads[at]} {number}"])[0] for number in count(1))))
    return names


def _triples(table: Table, predicate: ox.NamedNode) -> Triples:
    return Triples({predicate.value: table} if table.size else {})
