"""`segments`: the Levenshtein join by length clusters, a hash index of segments, and signatures.

Cut a target into k + 1 disjoint segments, and k edits must leave one of them whole. The first segment i that is
preceded by no more than i edits and holds none is preceded by exactly i, so in the probe it has moved by at most i
places, and by at most k - i from where the difference in length would put it (Li, Deng, Wang and Feng, Pass-Join).
Unlike in the paper, segments are cut to carry equal information, not to equal widths, and signatures filter the finds.
"""

from typing import Any

import numpy as np

from sparqlink.indexes.index import Indexing
from sparqlink.indexes.kernels.bits import LANES, close_lanes, low_bits, lowest_bit, prefetch, span, unsigned
from sparqlink.indexes.kernels.compiler import inline, kernel
from sparqlink.indexes.kernels.edits import Bound, EditIndex, allowed, differences, near_clusters
from sparqlink.indexes.kernels.segment_tables import Segments, cluster_tables, digest_of, index_segments
from sparqlink.indexes.kernels.signatures import sweep
from sparqlink.indexes.kernels.texts import Texts, text
from sparqlink.indexes.kernels.workspace import EFFORT, Search, Workspace, claim, may_continue
from sparqlink.measures.arrays import Array

_LOOKUP_EFFORT = 64
_BATCH = 128
"""Lookups that are listed before any is read, so that their waits for memory overlap."""
_LOOKUP = np.dtype(
    [
        ("probe", np.int64),
        ("bucket", np.uint64),
        ("start", np.int64),  # of the table's postings, and once the bucket is opened, of its own
        ("stop", np.int64),
        ("signature", np.uint64),
        ("differences", np.int64),  # that the signature filter allows
    ]
)


@inline
def places(table: Any, number: int, length: int, edits: int, longer_by: int) -> tuple[int, int]:
    """The range of places at which a probe may hold a target's segment of this number."""
    least, most = max(-number, longer_by - (edits - number)), min(number, longer_by + (edits - number))
    return max(table["start"] + least, 0), min(table["start"] + most, length - table["width"]) + 1


@inline
def _list_buckets(segments: Segments, targets: Texts, probes: Texts, bound: Bound, row: int, lookups: Array) -> int:
    """List the buckets that a probe's substrings lead to, and start fetching them. Returns their number."""
    probe, signature, listed = text(probes, row), probes.signatures[unsigned(row)], 0
    for cluster in range(*near_clusters(bound, targets, len(probe))):
        other, tables = targets.lengths[unsigned(cluster)], cluster_tables(segments, cluster)
        edits, most = allowed(bound, len(probe), other), differences(bound, len(probe), other)
        for number in range(min(edits + 1, len(tables))):
            table = tables[unsigned(number)]
            for place in range(*places(table, number, len(probe), edits, len(probe) - other)):
                digest, lookup = digest_of(table, probe, place), lookups[unsigned(listed)]
                bucket = table["buckets"] + np.int64(digest >> table["shift"])
                prefetch(segments.buckets, bucket)
                lookup["probe"], lookup["bucket"], lookup["start"] = row, bucket, table["postings"]
                lookup["signature"], lookup["differences"] = (digest, 0) if table["by_digest"] else (signature, most)
                listed += 1
    return listed


@inline
def _open_buckets(segments: Segments, lookups: Array) -> int:
    """Move the lookups that find postings to the front, and start fetching those. Returns their number."""
    found = 0
    for lookup in lookups:
        first, bucket, opened = lookup["start"], lookup["bucket"], lookups[unsigned(found)]
        start, stop = first + segments.buckets[bucket], first + segments.buckets[bucket + unsigned(1)]
        opened["probe"], opened["start"], opened["stop"] = lookup["probe"], start, stop
        opened["signature"], opened["differences"] = lookup["signature"], lookup["differences"]
        found += start < stop
    for lookup in span(lookups, 0, found):
        for lane in 0, LANES // 2, LANES - 1:
            prefetch(segments.signatures, lookup["start"] + lane)
    return found


@inline
def _sweep_unindexed(
    segments: Segments, targets: Texts, probes: Texts, bound: Bound, row: int, work: Workspace, count: int
) -> int:
    length, signature = len(text(probes, row)), probes.signatures[unsigned(row)]
    for cluster in range(*near_clusters(bound, targets, length)):
        if not len(cluster_tables(segments, cluster)):
            low, high = targets.firsts[cluster], targets.firsts[cluster + 1]
            most = differences(bound, length, targets.lengths[cluster])
            count = sweep(targets.signatures, low, high, signature, most, work, count)
    return count


@inline
def _note_close(segments: Segments, lookup: Any, work: Workspace, noted: int) -> int:
    """A `sweep` with no branch for a hit: it notes where each block with close signatures starts, and their lanes."""
    start, stop, signature, most = lookup["start"], lookup["stop"], lookup["signature"], lookup["differences"]
    work.tally[EFFORT] += _LOOKUP_EFFORT + stop - start
    while start < stop:
        lanes = close_lanes(segments.signatures, start, signature, most) & low_bits(stop - start)
        work.notes[unsigned(noted)] = start << LANES | np.int64(lanes)
        noted += lanes != 0
        start += LANES
    return noted


@inline
def _take_noted(segments: Segments, work: Workspace, noted: int, count: int) -> int:
    """Make candidates of the noted postings' targets, each once."""
    for note in span(work.notes, 0, noted):
        prefetch(segments.targets, note >> LANES)
    done = 0
    while done < noted:
        note = work.notes[unsigned(done)]
        target = unsigned(segments.targets[unsigned((note >> LANES) + lowest_bit(note))])
        work.right[unsigned(count)] = target
        count += not work.seen[target]
        work.seen[target] = True
        note = work.notes[unsigned(done)] = note & note - 1
        done += note % (1 << LANES) == 0
    return count


@kernel
def _propose(
    segments: Segments,
    targets: Texts,
    probes: Texts,
    bound: Bound,
    lookups: Array,
    start: int,
    stop: int,
    work: Workspace,
) -> tuple[int, int]:
    count, ahead, done, found = 0, start, 0, 0
    while start < stop and may_continue(work, count):
        if start == ahead:
            listed = 0
            while ahead < min(stop, start + _BATCH) and listed < _BATCH:
                listed += _list_buckets(segments, targets, probes, bound, ahead, span(lookups, listed, len(lookups)))
                ahead += 1
            done, found = 0, _open_buckets(segments, span(lookups, 0, listed))
        first, noted = count, 0
        count = _sweep_unindexed(segments, targets, probes, bound, start, work, count)
        while done < found and lookups[unsigned(done)]["probe"] == start:
            noted = _note_close(segments, lookups[unsigned(done)], work, noted)
            if noted > len(targets.rows):
                count, noted = _take_noted(segments, work, noted, count), 0
            done += 1
        count = _take_noted(segments, work, noted, count)
        claim(work, start, first, count)
        start += 1
    return start, count


class SegmentIndex(EditIndex):
    name = "segments"

    def __init__(self, indexing: Indexing, *, signatures: bool = True) -> None:
        super().__init__(indexing, signatures=signatures)
        self.segments = index_segments(self.texts, self.bound)
        self._most_lookups = int(np.sum(np.diff(self.segments.first_tables) ** 2))

    def proposer(self, probes: Texts) -> Search:
        def propose(start: int, stop: int, work: Workspace) -> tuple[int, int]:
            lookups = np.empty(self._most_lookups + _BATCH, _LOOKUP)
            return _propose(self.segments, self.texts, probes, self.bound, lookups, start, stop, work)

        return propose
