"""`sema` and `optsema`: the Levenshtein join by length clusters, exemplar blocks and segments.

Each cluster is divided into blocks around exemplars, and each member knows its distance to its own. By the triangle
inequality, a probe whose distance to that exemplar differs from the member's by more than k is not within k of the
member. Sema lists the members that this leaves and looks for a whole segment in each; OptSema starts from the index
of segments and applies the inequality to what that finds. Both verify the same candidates.
"""

from functools import cached_property
from numbers import Integral
from typing import NamedTuple

import numpy as np

from sparqlink.errors import SparqlinkError
from sparqlink.indexes.index import Indexing
from sparqlink.indexes.kernels.bits import LANES, first_at_least
from sparqlink.indexes.kernels.compiler import inline, kernel
from sparqlink.indexes.kernels.edits import (
    Bound,
    allowed,
    banded_distance,
    bit_parallel_distance,
    differences,
    near_clusters,
)
from sparqlink.indexes.kernels.segment_tables import Segments, cluster_tables
from sparqlink.indexes.kernels.segments import SegmentIndex, places
from sparqlink.indexes.kernels.signatures import sweep
from sparqlink.indexes.kernels.texts import Texts, clear_masks, set_masks, text
from sparqlink.indexes.kernels.workspace import EFFORT, OWN, Search, Workspace, claim, keep, may_continue
from sparqlink.measures.arrays import Array, Positions, run_starts, sort_order

_AFTER_LENGTH, _AFTER_TRIANGLE = OWN, OWN + 1


class Blocks(NamedTuple):
    exemplars: Positions
    """For each text, its block's exemplar. An exemplar is its own."""
    distances: Positions


class Rings(NamedTuple):
    """The texts in order of exemplar and distance to it."""

    exemplars: Positions
    """Each one once."""
    starts: Positions
    members: Array
    distances: Positions
    signatures: Array


@inline
def _distance(a: Array, b: Array, masks: Array, band: Positions) -> int:
    if len(a) <= 64:
        return bit_parallel_distance(masks, len(a), b)
    return banded_distance(a, b, max(len(a), len(b)), band)


@kernel
def _form_blocks(
    texts: Texts, cluster: int, radius: int, best: bool, blocks: Blocks, found: Positions, masks: Array, band: Positions
) -> None:
    """A text joins the first exemplar within the radius, or the best; where there is none it becomes one."""
    count = 0
    for member in range(texts.firsts[cluster], texts.firsts[cluster + 1]):
        a, home, nearest = text(texts, member), member, radius + 1
        set_masks(a, masks)
        for exemplar in found[:count]:
            distance = _distance(a, text(texts, exemplar), masks, band)
            if distance < nearest:
                home, nearest = exemplar, distance
                if not best:
                    break
        clear_masks(a, masks)
        if home == member:
            found[count], nearest = member, 0
            count += 1
        blocks.exemplars[member], blocks.distances[member] = home, nearest


@kernel
def _list_rings(
    rings: Rings, targets: Texts, probes: Texts, bound: Bound, band: Positions, start: int, stop: int, work: Workspace
) -> tuple[int, int]:
    count = 0
    while start < stop and may_continue(work, count):
        probe, signature, first = text(probes, start), probes.signatures[start], count
        set_masks(probe, work.masks)
        shortest, longest = near_clusters(bound, targets, len(probe))
        work.tally[_AFTER_LENGTH] += targets.firsts[longest] - targets.firsts[shortest]
        block = first_at_least(rings.exemplars, 0, len(rings.exemplars), targets.firsts[shortest])
        while block < len(rings.exemplars) and rings.exemplars[block] < targets.firsts[longest]:
            exemplar = text(targets, rings.exemplars[block])
            edits, distance = allowed(bound, len(probe), len(exemplar)), _distance(probe, exemplar, work.masks, band)
            low = first_at_least(rings.distances, rings.starts[block], rings.starts[block + 1], distance - edits)
            high = first_at_least(rings.distances, low, rings.starts[block + 1], distance + edits + 1)
            work.tally[_AFTER_TRIANGLE] += high - low
            work.tally[EFFORT] += len(probe) * len(exemplar)
            most = differences(bound, len(probe), len(exemplar))
            swept = sweep(rings.signatures, low, high, signature, most, work, count)
            for place in range(count, swept):
                work.right[place] = rings.members[work.right[place]]
            count = swept
            block += 1
        clear_masks(probe, work.masks)
        claim(work, start, first, count)
        start += 1
    return start, count


@kernel
def _filter_by_triangle(
    blocks: Blocks,
    targets: Texts,
    probes: Texts,
    bound: Bound,
    known: Array,
    band: Positions,
    work: Workspace,
    count: int,
) -> int:
    """`known` holds, at each exemplar, the last probe that met it and their distance."""
    kept = 0
    for place in range(count):
        probe, target = work.left[place], work.right[place]
        a, exemplar = text(probes, probe), blocks.exemplars[target]
        if known[exemplar, 0] != probe + 1:
            set_masks(a, work.masks)
            known[exemplar, 0], known[exemplar, 1] = probe + 1, _distance(a, text(targets, exemplar), work.masks, band)
            clear_masks(a, work.masks)
        keep(work, kept, place, 0.0)
        kept += abs(known[exemplar, 1] - blocks.distances[target]) <= allowed(bound, len(a), len(text(targets, target)))
    return kept


@inline
def _holds_a_segment(probe: Array, target: Array, tables: Array, edits: int) -> bool:
    for number, table in enumerate(tables[: edits + 1]):
        for place in range(*places(table, number, len(probe), edits, len(probe) - len(target))):
            same = 0
            while same < table["width"] and probe[place + same] == target[table["start"] + same]:
                same += 1
            if same == table["width"]:
                return True
    return not len(tables)


@kernel
def _filter_by_segments(
    segments: Segments, targets: Texts, probes: Texts, bound: Bound, work: Workspace, count: int
) -> int:
    kept = 0
    for place in range(count):
        a, b = text(probes, work.left[place]), text(targets, work.right[place])
        tables = cluster_tables(segments, first_at_least(targets.lengths, 0, len(targets.lengths), len(b)))
        keep(work, kept, place, 0.0)
        kept += _holds_a_segment(a, b, tables, allowed(bound, len(a), len(b)))
    return kept


class OptSema(SegmentIndex):
    """A text joins an exemplar that is at most its length less `exemplar_threshold` away: 0 gives a cluster one
    exemplar, and higher values more."""

    name = "optsema"

    def __init__(
        self, indexing: Indexing, *, fit: str = "best", exemplar_threshold: int = 0, signatures: bool = True
    ) -> None:
        if fit not in ("first", "best"):
            raise SparqlinkError(f'fit must be "first" or "best", not {fit!r}')
        if not isinstance(exemplar_threshold, Integral) or exemplar_threshold < 0:
            raise SparqlinkError(f"exemplar_threshold must be a whole number of 0 or more, not {exemplar_threshold!r}")
        super().__init__(indexing, signatures=signatures)
        size = len(self.values)
        self.blocks: Blocks = Blocks(np.empty(size, np.int64), np.empty(size, np.int64))
        found, masks, band = np.empty(size, np.int64), np.zeros(256, np.uint64), self._band(self.texts)
        for cluster, length in enumerate(self.texts.lengths.tolist()):
            radius = max(length - int(exemplar_threshold), 1)
            _form_blocks(self.texts, cluster, radius, fit == "best", self.blocks, found, masks, band)
        self.details["exemplars"] = len(np.unique(self.blocks.exemplars))

    def _band(self, probes: Texts) -> Positions:
        return np.empty(max(probes.lengths[-1], self.texts.lengths[-1]) + 3, np.int64)

    def proposer(self, probes: Texts) -> Search:
        look_up, targets, bound = super().proposer(probes), self.texts, self.bound

        def propose(start: int, stop: int, work: Workspace) -> tuple[int, int]:
            reached, count = look_up(start, stop, work)
            known = np.zeros((len(self.rows), 2), np.int32)
            count = _filter_by_triangle(self.blocks, targets, probes, bound, known, self._band(probes), work, count)
            return reached, _filter_by_segments(self.segments, targets, probes, bound, work, count)

        return propose


class Sema(OptSema):
    name = "sema"
    counters = ("after_length", "after_triangle")

    @cached_property
    def rings(self) -> Rings:
        exemplars, distances = self.blocks
        members = sort_order(exemplars * (distances.max() + 1) + distances)
        starts = run_starts(exemplars[members])
        signatures = np.concatenate([self.texts.signatures[members], np.zeros(LANES, np.uint64)])
        return Rings(exemplars[members[starts[:-1]]], starts, members, distances[members], signatures)

    def proposer(self, probes: Texts) -> Search:
        rings, targets, bound = self.rings, self.texts, self.bound

        def propose(start: int, stop: int, work: Workspace) -> tuple[int, int]:
            reached, count = _list_rings(rings, targets, probes, bound, self._band(probes), start, stop, work)
            return reached, _filter_by_segments(self.segments, targets, probes, bound, work, count)

        return propose
