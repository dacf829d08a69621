"""`segments`: the Levenshtein join by length clusters, a hash index of segments, and signatures.

Cut a target into k + 1 disjoint segments, and k edits must leave one of them whole. The first segment i that is
preceded by no more than i edits and holds none is preceded by exactly i, so in the probe it has moved by at most i
places, and by at most k - i from where the difference in length would put it (Li, Deng, Wang and Feng, Pass-Join).
"""

from typing import Any, NamedTuple

import numpy as np

from sparqlink.indexes.arrays import Array
from sparqlink.indexes.kernels.bits import LANES, Word, close_lanes, low_bits, lowest_bit, prefetch, span, unsigned
from sparqlink.indexes.kernels.compiled import EFFORT, Room, Search, claim, has_room
from sparqlink.indexes.kernels.compiler import inline, kernel
from sparqlink.indexes.kernels.edits import Bound, EditIndex, allowed, leeway, near_clusters, sweep_edits
from sparqlink.indexes.kernels.segment_tables import Segments, cluster_tables, extend, index_segments
from sparqlink.indexes.kernels.texts import Texts, text
from sparqlink.measures import Measure, Values

_LOOKUP_EFFORT = 64
_LOOKUP = np.dtype([("start", np.int64), ("stop", np.int64), ("missing", np.int64), ("extra", np.int64)])
"""A bucket's postings, and what the signature filter allows them."""


class Scratch(NamedTuple):
    digests: Array
    """The hash of each prefix of the probe."""
    lookups: Array


@inline
def places(table: Any, number: int, length: int, edits: int, longer_by: int) -> tuple[int, int]:
    """The range of places at which a probe may hold a target's segment of this number."""
    least, most = max(-number, longer_by - (edits - number)), min(number, longer_by + (edits - number))
    return max(table["start"] + least, 0), min(table["start"] + most, length - table["width"]) + 1


@inline
def _look_up(
    segments: Segments, tables: Array, length: int, edits: int, longer_by: int, scratch: Scratch, found: int
) -> int:
    """List the buckets of a cluster that the probe's substrings lead to. Reading them only once all are listed lets
    the waits for memory overlap."""
    for number in range(edits + 1):
        table = tables[unsigned(number)]
        for place in range(*places(table, number, length, edits, longer_by)):
            before, through = scratch.digests[unsigned(place)], scratch.digests[unsigned(place + table["width"])]
            bucket = unsigned(table["buckets"]) + (through - before * table["power"] >> table["shift"])
            start, stop = segments.buckets[bucket], segments.buckets[bucket + unsigned(1)]
            lookup = scratch.lookups[unsigned(found)]
            lookup["start"], lookup["stop"] = table["postings"] + start, table["postings"] + stop
            lookup["missing"], lookup["extra"] = leeway(edits, longer_by)
            prefetch(segments.signatures, lookup["start"])
            found += start < stop
    return found


@inline
def _note_close(segments: Segments, lookup: Any, signature: Word, room: Room, noted: int) -> int:
    """A `sweep` with no branch for a hit: it notes where each block with close signatures starts, and their lanes."""
    start, stop, missing, extra = lookup["start"], lookup["stop"], lookup["missing"], lookup["extra"]
    room.tally[EFFORT] += _LOOKUP_EFFORT + stop - start
    while start < stop:
        lanes = close_lanes(segments.signatures, start, signature, missing, extra) & low_bits(stop - start)
        room.notes[unsigned(noted)] = start << LANES | np.int64(lanes)
        noted += lanes != 0
        start += LANES
    return noted


@inline
def _take_noted(segments: Segments, room: Room, noted: int, count: int) -> int:
    """Make candidates of the noted postings' targets, each once."""
    for note in span(room.notes, 0, noted):
        prefetch(segments.targets, note >> LANES)
    done = 0
    while done < noted:
        note = room.notes[unsigned(done)]
        target = unsigned(segments.targets[unsigned((note >> LANES) + lowest_bit(note))])
        room.right[unsigned(count)] = target
        count += not room.seen[target]
        room.seen[target] = True
        note = room.notes[unsigned(done)] = note & note - 1
        done += note % (1 << LANES) == 0
    return count


@kernel
def _propose(
    segments: Segments, targets: Texts, probes: Texts, bound: Bound, scratch: Scratch, start: int, stop: int, room: Room
) -> tuple[int, int]:
    count = 0
    while start < stop and has_room(room, count):
        probe, signature, first = text(probes, start), probes.signatures[start], count
        for place, symbol in enumerate(probe):
            scratch.digests[place + 1] = extend(scratch.digests[place], symbol)
        found = noted = 0
        for cluster in range(*near_clusters(bound, targets, len(probe))):
            length, tables = targets.lengths[cluster], cluster_tables(segments, cluster)
            edits, longer_by = allowed(bound, len(probe), length), len(probe) - length
            if len(tables):
                found = _look_up(segments, tables, len(probe), edits, longer_by, scratch, found)
            else:
                low, high = targets.firsts[cluster], targets.firsts[cluster + 1]
                count = sweep_edits(targets.signatures, low, high, signature, edits, longer_by, room, count)
        for lookup in span(scratch.lookups, 0, found):
            noted = _note_close(segments, lookup, signature, room, noted)
            if noted > len(targets.rows):
                count, noted = _take_noted(segments, room, noted, count), 0
        count = _take_noted(segments, room, noted, count)
        claim(room, start, first, count)
        start += 1
    return start, count


class SegmentIndex(EditIndex):
    name = "segments"

    def __init__(
        self, measure: Measure, values: Values, threshold: float, parameter: None, *, signatures: bool = True
    ) -> None:
        super().__init__(measure, values, threshold, parameter, signatures=signatures)
        self.segments = index_segments(self.texts, self.bound)
        self._most_lookups = int(np.sum(np.diff(self.segments.first_tables) ** 2))

    def proposer(self, probes: Texts) -> Search:
        def propose(start: int, stop: int, room: Room) -> tuple[int, int]:
            scratch = Scratch(np.zeros(probes.lengths[-1] + 1, np.uint64), np.empty(self._most_lookups + 1, _LOOKUP))
            return _propose(self.segments, self.texts, probes, self.bound, scratch, start, stop, room)

        return propose
