"""The first merges of average linkage, on arrays.

Two groups that are each other's best would merge whenever their turn came, so all such pairs can merge at once (the
method of reciprocal nearest neighbours). A few rounds of that leave few bonds for the queue in `entities`.
"""

from typing import NamedTuple

import numpy as np

from sparqlink.measures.arrays import Array, Floats, Mask, Positions, offsets, ranges, run_starts, sort_order

WEAK = 0.25
"""Two groups of several resources stay apart if no more than this share of the pairs between them are links."""
_ROUNDS = 16
_NEIGHBOURS = 12
"""Triangles are sought among at most so many neighbours of a resource."""


class Bonds(NamedTuple):
    """The links between pairs of groups, each known by its smallest member. The first is the smaller."""

    first: Positions
    second: Positions
    links: Floats
    score: Floats
    support: Floats
    """How many triangles of links they are part of."""

    @classmethod
    def of(cls, size: int, links: Array, scores: Floats) -> "Bonds":
        first, second = np.sort(links).astype(np.int64).T
        order = np.argsort(first << 32 | second)
        first, second = first[order], second[order]
        return cls(first, second, np.ones(len(first)), scores[order], _triangles(size, first, second))


def merge_in_rounds(bonds: Bonds, origins: Array, waiting: Mask, strong: bool) -> tuple[Positions, Bonds]:
    """Give each resource's group, and the bonds that are left. The `waiting` resources merge with nothing here.

    `origins` has a bit for each duplicate-free source of a resource, and ends with those of its group.
    """
    size = len(origins)
    heads, sizes, places = np.arange(size), np.ones(size), _places(size, bonds)
    for _ in range(_ROUNDS):
        a, b, pairs = bonds.first, bonds.second, sizes[bonds.first] * sizes[bonds.second]
        weak = strong & (np.minimum(sizes[a], sizes[b]) > 1) & (bonds.links <= WEAK * pairs)
        rows = np.flatnonzero(~weak & (origins[a] & origins[b] == 0))
        # The bits of a positive float sort as it does. In a tie, neighbouring places pair off, which halves a clique.
        merit = ((bonds.support > 0) | (origins[a] | origins[b] != 0)).astype(np.int64) << 62
        merit |= (bonds.score / pairs).astype(np.float32).view(np.int32).astype(np.int64) << 31
        merit |= (bonds.support / pairs).clip(max=60_000).astype(np.float16).view(np.int16).astype(np.int64) << 16
        merit |= 0xFFFF - (places[a] ^ places[b]).clip(max=0xFFFF)
        for ranking in (merit, -np.arange(len(merit))):
            best = np.full(size, np.iinfo(np.int64).min)
            np.maximum.at(best, np.append(a[rows], b[rows]), np.tile(ranking[rows], 2))
            rows = rows[(best[a[rows]] == ranking[rows]) & (best[b[rows]] == ranking[rows])]
        if not len(rows := rows[~(waiting[a[rows]] | waiting[b[rows]])]):
            break
        merged = np.arange(size)
        merged[b[rows]] = a[rows]
        sizes[a[rows]] += sizes[b[rows]]
        origins[a[rows]] |= origins[b[rows]]
        heads, bonds = merged[heads], _contracted(bonds, merged)
    return heads, bonds


def _contracted(bonds: Bonds, merged: Positions) -> Bonds:
    a, b = merged[bonds.first], merged[bonds.second]
    codes = np.minimum(a, b) * len(merged) + np.maximum(a, b)
    rows = np.flatnonzero(a != b)
    rows = rows[sort_order(codes[rows])]
    starts = run_starts(codes[rows])[:-1]
    links, score, support = (np.add.reduceat(each[rows], starts) for each in (bonds.links, bonds.score, bonds.support))
    return Bonds(codes[rows[starts]] // len(merged), codes[rows[starts]] % len(merged), links, score, support)


def _places(size: int, bonds: Bonds) -> Positions:
    """Count each resource's partners that come before it. Unlike its number, that depends on no other cluster."""
    return np.bincount(bonds.second, minlength=size)


def _triangles(size: int, first: Positions, second: Positions) -> Floats:
    """Count the partners that the two ends of each link share, by looking up those of the end that has fewer."""
    codes = np.sort(np.append(first << 32 | second, second << 32 | first))
    degrees = np.bincount(codes >> 32, minlength=size)
    starts, found = offsets(degrees), np.zeros(len(first))
    for start in range(0, len(first), 100_000):
        a, b = first[start : start + 100_000], second[start : start + 100_000]
        few, many = np.where(degrees[a] <= degrees[b], a, b), np.where(degrees[a] <= degrees[b], b, a)
        counts = degrees[few].clip(max=_NEIGHBOURS)
        link, steps = np.repeat(np.arange(len(a)), counts), degrees[few] / counts
        partners = codes[starts[few][link] + (ranges(0 * counts, counts) * steps[link]).astype(np.int64)] & 0xFFFFFFFF
        sought = many[link] << 32 | partners
        shared = codes[codes.searchsorted(sought).clip(max=len(codes) - 1)] == sought
        found[start : start + 100_000] = np.bincount(link, shared, len(a)) * steps
    return found
