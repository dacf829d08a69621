"""What the compiled indexes share: the memory that a kernel works in, and the step that collects its pairs."""

import threading
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sparqlink.indexes.arrays import Array, Floats, Positions
from sparqlink.indexes.index import Index
from sparqlink.indexes.kernels.bits import unsigned
from sparqlink.indexes.kernels.compiler import inline, kernel
from sparqlink.indexes.scan import pair_cost
from sparqlink.indexes.scoring import comparer
from sparqlink.indexes.steps import Found, Step
from sparqlink.measures import Measure, Values

STEP_EFFORT = 1 << 27
"""A step ends once it has done the work of testing this many signatures: some hundredths of a second."""

EFFORT, COMPARED, OWN = range(3)
"""Places in a room's tally. An index's own counters start at the last."""

UNSETTLED = -1.0
"""The value of a pair that a kernel leaves to the measure's scorer."""


class Room(NamedTuple):
    """One thread's memory. It has space for `limit` pairs and all that one more probe can add; the system provides
    only the pages that get used."""

    left: Array
    right: Array
    value: Floats
    limit: int
    notes: Positions
    """For a kernel's own use: two numbers for each indexed value, and eight more."""
    seen: Array
    """A flag for each indexed value. Like `masks`, it is all zero between probes."""
    masks: Array
    """For each symbol, where the current probe has it."""
    tally: Positions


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


@kernel
def _copy_out(
    room: Room, probe_rows: Positions, rows: Positions, left: Positions, right: Positions, value: Floats
) -> bool:
    """The pairs, by the caller's positions. Returns whether all their values are settled."""
    settled = True
    for place in range(len(value)):
        left[place], right[place] = probe_rows[unsigned(room.left[place])], rows[unsigned(room.right[place])]
        value[place] = room.value[place]
        settled &= value[place] != UNSETTLED
    return settled


class CompiledIndex(Index):
    """Kernels see both sides in an order of the index's choosing. `rows` leads back to the caller's."""

    rows: Positions
    step_pairs = 1 << 17
    """A step also ends once it holds this many pairs of short values."""
    counters: tuple[str, ...] = ()
    """The names under which `details` reports the tally from `OWN` on."""

    def __init__(self, measure: Measure, values: Values, threshold: float, parameter: Any) -> None:
        super().__init__(measure, threshold)
        self.values, self.parameter = values, parameter
        self._limit = max(1, int(self.step_pairs / pair_cost(measure, values)))
        self._rooms: list[Room] = []
        self._lock = threading.Lock()

    @abstractmethod
    def arrange(self, values: Values) -> tuple[Positions, Search]:
        """The order in which `values` are probed, and the function that searches for them."""

    def prepare(self, values: Values) -> Step:
        rows, search = self.arrange(values)

        def step(start: int, stop: int) -> Found:
            room = self._take_room()
            reached, count = search(start, stop, room)
            left, right, value = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count)
            settled, compared = _copy_out(room, rows, self.rows, left, right, value), int(room.tally[COMPARED])
            self._return_room(room)
            if not settled:
                unsettled = np.flatnonzero(value == UNSETTLED)
                compare = comparer(self.measure, values, self.values, self.parameter)
                value[unsettled] = compare(left[unsettled], right[unsettled])
            return Found(left, right, value, reached - start, compared)

        return step

    def _take_room(self) -> Room:
        with self._lock:
            if self._rooms:
                return self._rooms.pop()
        size = self._limit + 2 * len(self.values) + 1
        return Room(
            left=np.empty(size, np.int32),
            right=np.empty(size, np.int32),
            value=np.empty(size),
            limit=self._limit,
            notes=np.empty(2 * len(self.values) + 8, np.int64),
            seen=np.zeros(len(self.values), np.bool_),
            masks=np.zeros(256, np.uint64),
            tally=np.zeros(OWN + len(self.counters), np.int64),
        )

    def _return_room(self, room: Room) -> None:
        with self._lock:
            for name, count in zip(self.counters, room.tally[OWN:].tolist(), strict=True):
                self.details[name] = self.details.get(name, 0) + count
            room.tally[:] = 0
            self._rooms.append(room)
