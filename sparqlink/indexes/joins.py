"""`join` on this machine: all pairs of two columns that meet a threshold."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sparqlink.errors import SparqlinkError
from sparqlink.indexes.arrays import Array, Positions
from sparqlink.indexes.call import Call
from sparqlink.indexes.choice import build
from sparqlink.indexes.collector import Collector
from sparqlink.indexes.sides import Side, group
from sparqlink.indexes.steps import cores

_VALUES_WORTH_A_THREAD = 20_000


@dataclass(frozen=True)
class Stats:
    index: str
    possible: int
    """Pairs of rows, skipped ones left out."""
    compared: int
    """Pairs of values for which the measure was computed."""
    skipped: tuple[int, int]
    """Rows with a missing or wrong value, on the left and on the right."""
    seconds: float
    details: Mapping[str, Any]
    """The index's own settings and counts."""

    @property
    def reduction_ratio(self) -> float:
        """The share of the possible pairs that was never compared."""
        return max(0.0, 1 - self.compared / self.possible) if self.possible else 0.0


@dataclass(frozen=True, eq=False)
class Pairs:
    """Row numbers on each side and the measure's value, sorted by (left, right)."""

    left: Positions
    right: Positions
    value: Array
    stats: Stats

    def __len__(self) -> int:
        return len(self.left)


def join_here(left: Any, right: Any, call: Call) -> Pairs:
    began = time.perf_counter()
    a, a_valid = call.measure.read_column(left)
    b, b_valid = (a, a_valid) if call.self_join else call.measure.read_column(right)
    if len(a) and len(b) and a.shape[1:] != b.shape[1:]:
        raise SparqlinkError(f"the points have {a.shape[1]} coordinates on the left but {b.shape[1]} on the right")
    source = group(a, a_valid)
    collector = collector_for(source, source if call.self_join else group(b, b_valid), call)
    if len(a) and len(b):
        collector.collect(call.threads)
    columns = collector.sorted_rows(len(a_valid), call.threads)
    possible = len(a) * (len(a) - 1) // 2 if call.self_join else len(a) * len(b)
    skipped, index = (len(a_valid) - len(a), len(b_valid) - len(b)), collector.index
    seconds = time.perf_counter() - began
    return Pairs(*columns, Stats(index.name, possible, collector.compared, skipped, seconds, index.details))


def collector_for(source: Side, target: Side, call: Call) -> Collector:
    """With an index of the target's values."""
    probes = len(source.values) if len(target.values) else 0
    early = source is not target and probes >= _VALUES_WORTH_A_THREAD and (call.threads or cores()) > 1
    index = build(
        call.measure,
        target.values,
        call.threshold,
        parameter=call.parameter,
        name=call.index,
        probes=probes,
        awaited=source.values if early else None,
        switches=call.switches,
    )
    return Collector(source, target, index, call.max_results)
