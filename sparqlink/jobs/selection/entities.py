"""Entities: which linked resources are one thing, and which of an earlier run's identifiers each entity keeps.

An entity is a connected set of links, unless it holds a rejected pair or the job cuts weak bridges. Then its resources
are grouped by average linkage: the two groups whose links score most, for the pairs that they could have, merge first.
"""

import heapq
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sparqlink.jobs.selection.cardinality import apply_cardinality
from sparqlink.jobs.selection.pairs import ACCEPTED, LINKED, REJECTED, Pairs
from sparqlink.jobs.selection.rounds import WEAK, Bonds, merge_in_rounds
from sparqlink.measures.arrays import Array, Floats, Positions

_STALE = 0.9
"""A merge keeps its turn while it has this share of the merit that it was queued with, or a hub would cost n²."""
_LEAST_SCORE = 1e-9


class _Bond(NamedTuple):
    """The links between two groups."""

    links: float
    score: float
    support: float
    """How many triangles of links they are part of."""


def find_entities(pairs: Pairs, clusters: Pairs, *, strong: bool, duplicate_free: Sequence[str] = ()) -> Pairs:
    """Give each member of the clusters as a source, with the smallest member of its entity as the target.

    No entity gets two members whose IRIs begin with the same one of `duplicate_free`, unless people accepted that.
    """
    cluster = np.full(len(pairs.resources), -1, np.int32)
    cluster[clusters.source] = clusters.target
    within = cluster.take(pairs.source)
    inner = pairs.take(np.flatnonzero((within >= 0) & (within == cluster.take(pairs.target))))
    doubtful = cluster[inner.having(REJECTED).source]
    if strong:
        names, sizes = np.unique(clusters.target, return_counts=True)
        links = np.unique(cluster[inner.having(LINKED).source], return_counts=True)[1]
        doubtful = np.concatenate([doubtful, names[(sizes > 3) & (links < sizes * (sizes - 1) // 2)]])
    origins = np.full(len(pairs.resources), -1)
    if duplicate_free:
        origins[clusters.source] = own = _origins(pairs.resources.tolist(clusters.source), duplicate_free)
        codes, counts = np.unique((clusters.target.astype(np.int64) << 32 | own)[own >= 0], return_counts=True)
        doubtful = np.concatenate([doubtful, codes[counts > 1] >> 32])
    if not len(doubtful):
        return clusters
    inner = inner.take(np.isin(cluster[inner.source], doubtful)).having(LINKED | ACCEPTED | REJECTED)
    members, *ends = inner.ranks()
    edges, linked = np.stack(ends, axis=1), inner.has(LINKED)
    decided = edges[inner.has(ACCEPTED)], edges[inner.has(REJECTED)]
    cluster[members] = members[
        group(len(members), edges[linked], inner.score[linked], *decided, strong=strong, origins=origins[members])
    ]
    return Pairs.of(pairs.resources, clusters.source, cluster[clusters.source])


def _origins(terms: list[str], starts: Sequence[str]) -> Positions:
    """Give the place among `starts` of each IRI's source, or -1. A table's graph stands for the IRIs of its rows."""
    pattern = re.compile(
        "|".join(f"<({re.escape(each)}){'' if each[-1] in '/#:' else '[/#]'}" for each in starts[::-1])
    )
    return np.array(
        [len(starts) - (found.lastindex or 0) if found else -1 for found in map(pattern.match, terms)], np.int64
    )


def rejected_within(pairs: Pairs, entities: Pairs) -> Pairs:
    """The rejected pairs whose ends share an entity."""
    if not len(rejected := pairs.having(REJECTED)):
        return rejected
    entity = np.arange(len(pairs.resources))
    entity[entities.source] = entities.target
    return rejected.take(entity[rejected.source] == entity[rejected.target])


def group(
    size: int,
    links: Array,
    scores: Floats,
    accepted: Array,
    rejected: Array,
    *,
    strong: bool,
    origins: Array | None = None,
) -> Positions:
    """For each of `size` resources the smallest in its group. Links and decisions are rows of two resources.

    An accepted pair joins the groups that its ends have come to. Where that would bring a rejected pair together, the
    accepted pairs come first instead, so that only decisions that contradict each other leave a rejected pair joined.
    """
    bits = np.zeros(size, np.int64) if origins is None else np.where(origins < 0, 0, 1 << origins.clip(0))
    scores, merged = np.fmax(scores, _LEAST_SCORE), bits.copy()
    heads, bonds = merge_in_rounds(Bonds.of(size, links, scores), merged, np.isin(np.arange(size), rejected), strong)
    groups = _Groups(heads, bonds, rejected, merged)
    groups.grow(strong)
    groups.join(accepted.tolist())
    heads = groups.heads()
    if (broken := rejected[heads[rejected[:, 0]] == heads[rejected[:, 1]], 0]).size:
        closure = _Groups(np.arange(size), Bonds.of(size, links[:0], scores[:0]), rejected[:0], bits)
        closure.join([*links.tolist(), *accepted.tolist()])
        again = np.isin(components := closure.heads(), components[broken])
        bonds = Bonds.of(size, links[again[links[:, 0]]], scores[again[links[:, 0]]])
        groups = _Groups(np.arange(size), bonds, rejected, bits)
        groups.join(sorted(map(sorted, accepted.tolist())))
        groups.grow(strong)
        heads[again] = groups.heads()[again]
    return heads


def inherit(entity: Positions, former: Positions, count: int) -> Positions:
    """For each of `count` entities the former one whose identifier it keeps, or -1.

    The arrays tell for each member, in the order of IRIs, its entity and its former entity or -1. The largest overlap
    comes first, and of equal ones that with the smallest member.
    """
    entity, former = entity[former >= 0], former[former >= 0]
    _, first, overlap = np.unique(entity.astype(np.int64) << 32 | former, return_index=True, return_counts=True)
    kept = first[apply_cardinality(entity[first], former[first], overlap - first / (len(entity) + 1), "one-to-one")]
    inherited = np.full(count, -1)
    inherited[entity[kept]] = former[kept]
    return inherited


class _Groups:
    """Disjoint sets of resources, each known by its root, with the links and the rejected pairs between them."""

    def __init__(self, heads: Positions, bonds: Bonds, rejected: Array, origins: Array) -> None:
        self._parent: list[int] = heads.tolist()
        self._size: list[int] = np.bincount(heads, minlength=len(heads)).tolist()
        self._origins: list[int] = origins.tolist()
        """For each group, a bit for each duplicate-free source that it has a member of."""
        self._bonds = defaultdict[int, dict[int, _Bond]](dict)
        self._apart = defaultdict[int, set[int]](set)
        for a, b in rejected.tolist():
            self._apart[a].add(b)
            self._apart[b].add(a)
        for a, b, *sums in zip(*(each.tolist() for each in bonds), strict=True):
            self._bonds[a][b] = self._bonds[b][a] = _Bond(*sums)

    def heads(self) -> Positions:
        roots = np.array([self._root(each) for each in range(len(self._parent))], np.int64)
        _, smallest, place = np.unique(roots, return_index=True, return_inverse=True)
        return smallest[place]

    def join(self, pairs: Iterable[list[int]]) -> None:
        for a, b in pairs:
            if (a := self._root(a)) != (b := self._root(b)):
                self._merge(a, b)

    def grow(self, strong: bool) -> None:
        """Merge until no two groups may. A link that is in no triangle waits for the groups at its ends to form."""
        queue = [self._turn(a, b) for a, bonds in self._bonds.items() for b in bonds if a < b]
        heapq.heapify(queue)
        while queue:
            _, merit, _, a, b = heapq.heappop(queue)
            a, b = self._root(a), self._root(b)
            if a == b or b in self._apart[a] or self._origins[a] & self._origins[b]:
                continue
            sizes = self._size[a], self._size[b]
            if strong and min(sizes) > 1 and self._bonds[a][b].links <= WEAK * sizes[0] * sizes[1]:
                continue
            if (turn := self._turn(a, b))[1] > _STALE * merit:
                heapq.heappush(queue, turn)
                continue
            for other in self._merge(a, b):
                heapq.heappush(queue, self._turn(self._root(a), other))

    def _turn(self, a: int, b: int) -> tuple[bool, float, float, int, int]:
        """The lowest comes first."""
        bond, pairs = self._bonds[a][b], self._size[a] * self._size[b]
        return (
            not (bond.support or self._origins[a] or self._origins[b]),
            -bond.score / pairs,
            -bond.support / pairs,
            min(a, b),
            max(a, b),
        )

    def _root(self, resource: int) -> int:
        while (parent := self._parent[resource]) != resource:
            self._parent[resource] = resource = self._parent[parent]
        return resource

    def _merge(self, a: int, b: int) -> list[int]:
        """Gives the groups whose bond with the merged one is new or stronger."""
        kept, gone = sorted((a, b), key=lambda root: (-len(self._bonds[root]), root))
        self._parent[gone] = kept
        self._size[kept] += self._size[gone]
        self._origins[kept] |= self._origins[gone]
        for other in self._apart.pop(gone, ()):
            self._apart[other].add(kept)
            self._apart[kept].add(other)
        bonds = self._bonds.pop(gone)
        for other, bond in bonds.items():
            del self._bonds[other][gone]
            if other != kept:
                if known := self._bonds[kept].get(other):
                    bond = _Bond(known.links + bond.links, known.score + bond.score, known.support + bond.support)
                self._bonds[kept][other] = self._bonds[other][kept] = bond
        return [other for other in bonds if other != kept]
