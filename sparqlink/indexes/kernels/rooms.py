"""The memory that a kernel works in, and how it keeps candidates there."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparqlink.arrays import Array, Floats, Positions
from sparqlink.indexes.kernels.bits import unsigned
from sparqlink.indexes.kernels.compiler import inline

STEP_EFFORT = 1 << 27
"""A step ends once it has done the work of testing this many signatures: some hundredths of a second."""

EFFORT, COMPARED, LEFT_OVER, OWN = range(4)
"""Places in a room's tally. An index's own counters start at the last."""

UNSETTLED = -1.0
"""The value of a pair that a kernel leaves to the measure's scorer. It counts those as `LEFT_OVER`."""


class Room(NamedTuple):
    """One thread's memory. It has space for `limit` pairs and all that one more probe can add; the system provides
    only the pages that get used."""

    left: Array
    right: Array
    value: Floats
    limit: int
    words: Positions
    """Two rows as long as `left`, for sorting."""
    notes: Positions
    """For a kernel's own use: two numbers for each indexed value, and eight more."""
    seen: Array
    """A flag for each indexed value. Like `masks`, it is all zero between probes."""
    masks: Array
    """For each symbol, where the current probe has it."""
    tally: Positions


def new_room(targets: int, limit: int, counters: int) -> Room:
    size = limit + 2 * targets + 1
    return Room(
        left=np.empty(size, np.int32),
        right=np.empty(size, np.int32),
        value=np.empty(size),
        limit=limit,
        words=np.empty((2, size), np.int64),
        notes=np.empty(2 * targets + 8, np.int64),
        seen=np.zeros(targets, np.bool_),
        masks=np.zeros(256, np.uint64),
        tally=np.zeros(OWN + counters, np.int64),
    )


Search = Callable[[int, int, Room], tuple[int, int]]
"""Leaves in the room the pairs of the probes from `start` on. Returns the probe it stopped at, and their number."""


@inline
def has_room(room: Room, count: int) -> bool:
    return bool(count < room.limit and room.tally[EFFORT] < STEP_EFFORT)


@inline
def claim(room: Room, probe: int, first: int, count: int) -> None:
    """Mark the targets from `first` on as this probe's candidates, and forget that they were seen."""
    for place in range(first, count):
        room.left[unsigned(place)] = probe
        room.seen[unsigned(room.right[unsigned(place)])] = False


@inline
def keep(room: Room, kept: int, place: int, value: float) -> None:
    """Move the pair at `place` to the end of those kept so far."""
    here, there = unsigned(place), unsigned(kept)
    room.left[there], room.right[there], room.value[there] = room.left[here], room.right[here], value
    if value == UNSETTLED:
        room.tally[LEFT_OVER] += 1
