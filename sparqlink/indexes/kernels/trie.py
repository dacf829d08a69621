"""`trie`: the Jaro and Jaro-Winkler join by the filters of Dreßler and Ngonga Ngomo.

Two texts cannot match in more symbols than the shorter has (the length filter, and for whole clusters the range
filter), nor in more than they have in common (the frequency filter). A trie of each cluster's sorted symbols applies
the frequency filter to all texts with a common beginning at once. Unlike in the paper, the match window is the
standard one (theirs is one wider), each length has a trie, and an estimate equal to the threshold is kept.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from sparqlink.errors import SparqlinkError
from sparqlink.indexes.index import Indexing
from sparqlink.indexes.kernels.bits import unsigned
from sparqlink.indexes.kernels.compiler import inline, kernel
from sparqlink.indexes.kernels.jaro import Bound, JaroIndex, least_matches, near_clusters
from sparqlink.indexes.kernels.texts import PREFIX, Texts, text
from sparqlink.indexes.kernels.workspace import EFFORT, OWN, Search, Workspace, claim, may_continue
from sparqlink.measures.arrays import Array, Positions

_AFTER_RANGE, _AFTER_LENGTH, _NODES = range(OWN, OWN + 3)
_NODE_EFFORT = 32
_STEP = np.dtype([("read", np.int64), ("matched", np.int64), ("end", np.int64)])
"""On the path to a node: how many of the probe's symbols were read and matched, and where the subtree ends."""


class Filters(NamedTuple):
    length: bool
    range: bool
    frequency: bool
    trie: bool


class Trie(NamedTuple):
    """The nodes of one trie for each cluster, in depth-first order."""

    roots: Positions
    """The first node of each cluster, and the end of the last."""
    labels: Array
    depths: Array
    ends: Array
    """The first node after each one's subtree."""
    firsts: Array
    """The first of `members` at or below each node."""
    members: Positions


def _clusters(texts: Texts) -> list[Array]:
    """Each cluster's symbols as a matrix with a row for each text."""
    ends = texts.starts[texts.firsts]
    shapes = zip(np.diff(texts.firsts), texts.lengths, strict=True)
    return [texts.symbols[ends[number] : ends[number + 1]].reshape(shape) for number, shape in enumerate(shapes)]


def _sort_symbols(texts: Texts) -> Texts:
    """With the rarest first in each text, so that the trie can turn away early."""
    texts = texts._replace(symbols=~texts.symbols)
    for cluster in _clusters(texts):
        cluster.sort()
    return texts


def _grow(texts: Texts) -> Trie:
    members = np.arange(len(texts.rows))
    for first, cluster in zip(texts.firsts, _clusters(texts), strict=False):
        if cluster.size:
            members[first : first + len(cluster)] = first + np.argsort(cluster.view(f"S{cluster.shape[1]}").ravel())
    depths, ends, firsts = np.empty((3, len(texts.symbols) + 1), np.int32)
    trie = Trie(np.empty_like(texts.firsts), np.empty_like(texts.symbols), depths, ends, firsts, members)
    _fill(trie, texts, np.empty(texts.lengths[-1] + 1, np.int64))
    return trie


@kernel
def _fill(trie: Trie, texts: Texts, path: Positions) -> None:
    """In sorted order, a text adds a node for each symbol after those that it shares with the one before."""
    node = 0
    for cluster, length in enumerate(texts.lengths):
        trie.roots[cluster], first = node, texts.firsts[cluster]
        for member in range(first, texts.firsts[cluster + 1]):
            a, before, shared = text(texts, trie.members[member]), text(texts, trie.members[max(member - 1, 0)]), 0
            while member > first and shared < length and a[shared] == before[shared]:
                shared += 1
            for depth in range(shared, length):
                trie.labels[node], trie.depths[node], trie.firsts[node], path[depth] = a[depth], depth + 1, member, node
                node += 1
            for depth in range(length):
                trie.ends[path[depth]] = node
    trie.roots[-1], trie.firsts[node] = node, len(trie.members)


@inline
def _overlap(a: Array, b: Array) -> int:
    """The size of the intersection of two sorted multisets."""
    shared = 0
    while shared < min(len(a), len(b)) and a[len(a) - 1 - shared] == b[len(b) - 1 - shared]:
        shared += 1  # what all values have in common sorts last, and is quicker to count than to merge
    i, j, a_stop, b_stop = 0, 0, len(a) - shared, len(b) - shared
    while i < a_stop and j < b_stop:
        x, y = a[unsigned(i)], b[unsigned(j)]
        shared, i, j = shared + (x == y), i + (x <= y), j + (y <= x)
    return shared


@inline
def _walk(
    trie: Trie, cluster: int, length: int, probe: Array, matches: int, path: Array, work: Workspace, count: int
) -> int:
    """Merge the probe's sorted symbols with each path, and leave a subtree once it cannot reach enough matches."""
    node, visited = trie.roots[cluster], 0
    path[0]["read"], path[0]["matched"], path[0]["end"] = 0, 0, trie.roots[cluster + 1]
    while node < trie.roots[cluster + 1]:
        visited += 1
        depth, label = trie.depths[node], trie.labels[node]
        read, matched = path[depth - 1]["read"], path[depth - 1]["matched"]
        while read < len(probe) and probe[read] < label:
            read += 1
        if matched + len(probe) - read < matches:  # later siblings pass over still more of the probe
            node = path[depth - 1]["end"]
            continue
        if read < len(probe) and probe[read] == label:
            read, matched = read + 1, matched + 1
        if matched + length - depth < matches:
            node = trie.ends[node]
            continue
        path[depth]["read"], path[depth]["matched"], path[depth]["end"] = read, matched, trie.ends[node]
        if depth == length:
            for member in trie.members[trie.firsts[node] : trie.firsts[node + 1]]:
                work.right[count] = member
                count += 1
        node += 1
    work.tally[_NODES] += visited
    work.tally[EFFORT] += _NODE_EFFORT * visited
    return count


@kernel
def _propose(
    trie: Trie,
    targets: Texts,
    probes: Texts,
    bound: Bound,
    filters: Filters,
    path: Array,
    start: int,
    stop: int,
    work: Workspace,
) -> tuple[int, int]:
    count = 0
    while start < stop and may_continue(work, count):
        probe, first = text(probes, start), count
        shortest, longest = near_clusters(bound, targets, len(probe)) if filters.range else (0, len(targets.lengths))
        for cluster in range(shortest, longest):
            length, low, high = targets.lengths[cluster], targets.firsts[cluster], targets.firsts[cluster + 1]
            matches = least_matches(bound.jaro[PREFIX], len(probe), length)
            work.tally[_AFTER_RANGE] += high - low
            if filters.length and matches > min(len(probe), length):
                continue
            work.tally[_AFTER_LENGTH] += high - low
            if filters.trie:
                count = _walk(trie, cluster, length, probe, matches, path, work, count)
                continue
            work.tally[EFFORT] += _NODE_EFFORT * length * (high - low)
            for target in range(low, high):
                work.right[count] = target
                count += not filters.frequency or _overlap(probe, text(targets, target)) >= matches
        claim(work, start, first, count)
        start += 1
    return start, count


class TrieIndex(JaroIndex):
    name = "trie"
    counters = ("after_range", "after_length", "nodes")

    def __init__(self, indexing: Indexing, *, filters: Collection[str] = ("length", "range", "trie")) -> None:
        if not isinstance(filters, Collection) or not all(name in Filters._fields for name in filters):
            raise SparqlinkError(f"filters must be a list of some of {', '.join(Filters._fields)}, not {filters!r}")
        super().__init__(indexing)
        self.filters = Filters(*(name in filters for name in Filters._fields))
        self.sorted_texts = _sort_symbols(self.texts)
        self.trie = _grow(self.sorted_texts)

    def proposer(self, probes: Texts) -> Search:
        probes = _sort_symbols(probes)

        def propose(start: int, stop: int, work: Workspace) -> tuple[int, int]:
            path = np.empty(self.texts.lengths[-1] + 1, _STEP)
            return _propose(self.trie, self.sorted_texts, probes, self.bound, self.filters, path, start, stop, work)

        return propose
