"""The hash tables of the segment filter: one for each segment of each cluster."""

import math
from typing import Any, NamedTuple

import numpy as np

from sparqlink.indexes.kernels.bits import GOLDEN, LANES, Word, low_bits, span, word_at
from sparqlink.indexes.kernels.compiler import inline, kernel, view
from sparqlink.indexes.kernels.edits import Bound, most_allowed
from sparqlink.indexes.kernels.texts import Texts, text
from sparqlink.measures.arrays import Array, Positions, offsets

_SAMPLE = 256
_EDITS_THAT_BLUNT_SIGNATURES = 8
_LOOKUPS_IN_A_VERIFICATION = 128
_LARGE_PRIME = 2_147_483_647

# A hash table for one segment of one cluster's texts.
_TABLE = np.dtype(
    [
        ("start", np.int64),  # where the segment lies in a text
        ("width", np.int64),
        ("shift", np.int64),  # from a hash to its bucket
        ("buckets", np.int64),  # where its part of each array of `Segments` begins
        ("postings", np.int64),
        ("by_digest", np.int64),  # the edits are too many for a signature to tell, so postings hold the segment's hash
    ]
)


class Segments(NamedTuple):
    first_tables: Positions
    """Of each cluster, and the end of the last. A cluster that has none is swept whole."""
    tables: Array
    buckets: Array
    """Where each bucket's postings begin, counted from its table's first."""
    targets: Array
    signatures: Array
    """Beside each posting, so that a bucket is filtered without touching a text."""


def index_segments(texts: Texts, bound: Bound) -> Segments:
    parts = np.empty(len(texts.lengths), np.int64)
    _count_parts(texts, bound, parts)
    sizes = np.repeat(np.diff(texts.firsts), parts)
    bits = np.ceil(np.log2(sizes + 1)).astype(np.int64)
    buckets, postings = offsets((1 << bits) + 2), offsets(sizes)
    tables = np.zeros(len(sizes), _TABLE)
    tables["shift"], tables["buckets"], tables["postings"] = 64 - bits, buckets[:-1], postings[:-1]
    tables["by_digest"] = np.repeat(parts > _EDITS_THAT_BLUNT_SIGNATURES, parts)
    segments = Segments(
        offsets(parts),
        tables,
        np.zeros(buckets[-1], np.int32),
        np.empty(postings[-1], np.int32),
        np.zeros(postings[-1] + LANES, np.uint64),
    )
    _fill(segments, texts, np.empty(texts.lengths[-1] + 1), np.empty(sizes.max(initial=0), np.int32))
    return segments


@kernel
def _count_parts(texts: Texts, bound: Bound, parts: Positions) -> None:
    """Segments are of no use where they are too short, or where sweeping the cluster costs less than k² lookups."""
    for cluster, length in enumerate(texts.lengths):
        edits = most_allowed(bound, length)
        size = texts.firsts[cluster + 1] - texts.firsts[cluster]
        selective = length > edits if edits <= 3 else length >= 2 * (edits + 1)
        sweeping = size if edits < _EDITS_THAT_BLUNT_SIGNATURES else size * _LOOKUPS_IN_A_VERIFICATION
        parts[cluster] = edits + 1 if selective and sweeping > edits * edits else 0


@inline
def _measure_information(texts: Texts, first: int, size: int, information: Array) -> None:
    """How much the symbols before each place tell a cluster's texts apart, judged by how often two of them agree."""
    length, pairs = len(text(texts, first)), min(size, _SAMPLE)
    information[: length + 1] = 0.0
    for pair in range(pairs):
        one, other = pair * size // pairs, pair * _LARGE_PRIME % size
        a, b = text(texts, first + one), text(texts, first + other)
        for place in range(length):
            information[place + 1] += a[place] == b[place]
    for place in range(length):
        information[place + 1] = information[place] - math.log((information[place + 1] + pairs / 16) / (1.07 * pairs))


@inline
def _cut(tables: Array, information: Array, length: int) -> None:
    """Into segments that tell equally much, so that a prefix common to all is never a segment by itself."""
    start = 0
    for number, table in enumerate(tables):
        stop, goal = start + 1, information[length] * (number + 1) / len(tables)
        while stop < length - (len(tables) - 1 - number) and information[stop] + information[stop + 1] < 2 * goal:
            stop += 1
        table["start"], table["width"] = start, stop - start
        start = stop


@inline
def digest_of(table: Any, symbols: Array, start: int) -> Word:
    """Of the segment that begins at `start`. A wide one is known by its first and last eight symbols."""
    width = table["width"]
    digest = word_at(symbols, start) & low_bits(8 * width)
    if width > 8:
        digest = digest * GOLDEN >> 7 ^ word_at(symbols, start + width - 8)
    return digest * GOLDEN


@inline
def _post(segments: Segments, table: Any, texts: Texts, first: int, size: int, homes: Array) -> None:
    """A counting sort of one cluster by the bucket of one segment."""
    ends = segments.buckets[table["buckets"] + 1 :]
    for member in range(size):
        homes[member] = digest_of(table, text(texts, first + member), table["start"]) >> table["shift"]
        ends[homes[member] + 1] += 1
    for bucket in range(1 << (64 - table["shift"])):
        ends[bucket + 1] += ends[bucket]
    for member in range(size):
        posting = table["postings"] + ends[homes[member]]
        ends[homes[member]] += 1
        segments.targets[posting], segments.signatures[posting] = first + member, texts.signatures[first + member]
        if table["by_digest"]:
            segments.signatures[posting] = digest_of(table, text(texts, first + member), table["start"])


@kernel
def _fill(segments: Segments, texts: Texts, information: Array, homes: Array) -> None:
    for cluster, length in enumerate(texts.lengths):
        first, size = texts.firsts[cluster], texts.firsts[cluster + 1] - texts.firsts[cluster]
        tables = cluster_tables(segments, cluster)
        if len(tables):
            _measure_information(texts, first, size, information)
            _cut(tables, information, length)
        for table in tables:
            _post(segments, table, texts, first, size, homes)


@view
def cluster_tables(segments: Segments, cluster: int) -> Array:
    return span(segments.tables, segments.first_tables[cluster], segments.first_tables[cluster + 1])
