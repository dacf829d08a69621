"""Parts of Dask's collections: what a worker does with a block of them, and how the blocks' pairs are gathered."""

import time
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sparqlink.errors import LimitError, SparqlinkError
from sparqlink.execute.call import JoinCall, Pairs, Stats
from sparqlink.execute.cluster.blocks import Cloud
from sparqlink.execute.cluster.tasks import cancellation_check, finished
from sparqlink.execute.join import Tally
from sparqlink.execute.limits import TooManyPairsError
from sparqlink.execution import Execution
from sparqlink.measures import Values
from sparqlink.measures.arrays import Array


class Part(NamedTuple):
    """Some of a side's valid rows, in order."""

    values: Values
    rows: Array
    """Their numbers in the whole side."""

    def take(self, which: Array) -> "Part":
        return Part(self.values[which], self.rows[which])


class Size(NamedTuple):
    rows: int
    valid: int
    shape: tuple[int, ...]
    """That of one value."""


class BlockPairs(NamedTuple):
    left: Array
    right: Array
    value: Array
    index_name: str
    compared: int
    rows: tuple[int, int]
    """How many rows of each side the block had."""


def read_part(column: Any, call: JoinCall) -> tuple[Part, Size]:
    values, valid = call.measure.read_column(column)
    return Part(values, compact(np.flatnonzero(valid))), Size(len(valid), len(values), values.shape[1:])


def locate(values: Values, call: JoinCall) -> Cloud:
    return Cloud.of(call.measure.axes(values, call.threshold or 0.0, call.parameter))


def compact(numbers: Array) -> Array:
    """Numbers that are not negative, in as few bytes as hold them."""
    return numbers.astype(np.min_scalar_type(numbers.max(initial=0)))


def check_shapes(sizes: Iterable[Size]) -> None:
    if len(shapes := {size.shape for size in sizes if size.valid}) > 1:
        counts = " and ".join(str(count) for (count,) in sorted(shapes))
        raise SparqlinkError(f"all points need the same number of coordinates, but these have {counts}")


def join_block(left: Part, right: Part, call: JoinCall) -> BlockPairs:
    """The pairs of one block, sorted, as row numbers of the whole sides."""
    rows = len(left.rows), len(right.rows)
    if not all(rows):
        return BlockPairs(left.rows[:0], right.rows[:0], np.empty(0, call.dtype), "scan", 0, rows)
    a, b = (call.side(part.values, np.ones(len(part.rows), dtype=bool), part.rows) for part in (left, right))
    tally = Tally()
    try:
        i, j, value = call.run((a, b), replace(call.execution(), progress=cancellation_check()), tally)
    except TooManyPairsError as error:
        raise call.refusal(error) from None
    assert value is not None
    value = compact(value) if call.measure.integer else value
    return BlockPairs(left.rows[i], right.rows[j], value, next(iter(tally.indexes.values())), tally.compared, rows)


def gather(
    futures: Iterable[tuple[None, Any]], at_once: int, call: JoinCall, client: Any, sizes: Sequence[Size], began: float
) -> Pairs:
    """The pairs of all blocks, on this machine."""
    blocks: list[BlockPairs] = []
    count = 0
    with closing(finished(futures, at_once, Execution(client=client), lambda: None)) as results:
        for _, block in results:
            blocks.append(block)
            count += len(block.left)
            if count > call.max_results:
                raise LimitError(
                    f"the join finds more than the limit of {call.max_results:,} pairs: tighten the threshold, raise "
                    "max_results, or leave the pairs on the cluster with gather=False"
                )
    left = _end_to_end([block.left for block in blocks], np.int64)
    right = _end_to_end([block.right for block in blocks], np.int64)
    value = _end_to_end([block.value for block in blocks], call.dtype)
    a, b = sizes
    # A stable sort merges the blocks' sorted runs.
    order = np.argsort(left * b.rows + right, kind="stable") if a.rows * b.rows < 2**63 else np.lexsort((right, left))
    columns = left[order], right[order], value[order]
    stats = Stats(
        index=next((block.index_name for block in blocks if block.index_name != "scan"), "scan"),
        possible=a.valid * (a.valid - 1) // 2 if call.self_join else a.valid * b.valid,
        compared=sum(block.compared for block in blocks),
        skipped=(a.rows - a.valid, b.rows - b.valid),
        seconds=time.perf_counter() - began,
        details={"blocks": [block.rows for block in blocks]},
    )
    return Pairs(*columns, stats)


def _end_to_end(arrays: list[Array], dtype: type) -> Array:
    return np.concatenate([np.empty(0, dtype), *arrays], dtype=dtype, casting="unsafe")
