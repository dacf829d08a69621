"""`join` on Dask collections, which no one machine ever holds.

Each partition is read twice: first for a sample, from which the blocks are planned, and then to deal its rows out to
them. Workers pass those rows to each other; the client sees only the samples.
"""

import time
from collections.abc import Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from sparqlink.errors import SparqlinkError
from sparqlink.execute.call import JoinCall, Pairs
from sparqlink.execute.cluster.blocks import BLOCK_ROWS, SAMPLE_ROWS, Block, Box, Cloud, plan_blocks
from sparqlink.execute.cluster.connection import check_cluster, import_dask
from sparqlink.execute.cluster.parts import Part, Size, check_shapes, compact, gather, join_block, locate, read_part
from sparqlink.execute.cluster.tasks import finished
from sparqlink.execute.frames import index_labels
from sparqlink.execution import Execution
from sparqlink.indexes.steps import cores
from sparqlink.measures.arrays import offsets

_SAMPLED_A_PARTITION = 2_000


class _Side(NamedTuple):
    partitions: list[Any]
    """Delayed."""
    sizes: list[Size]
    sample: Cloud | None
    """None if no row is valid."""
    labels: Any
    """An empty index like the collection's, if it has one."""

    @property
    def size(self) -> Size:
        return Size(sum(size.rows for size in self.sizes), sum(size.valid for size in self.sizes), ())


class _Cell(NamedTuple):
    """The rows in one box."""

    part: Part
    labels: Any


def gathered_join(left: Any, right: Any, call: JoinCall, client: Any) -> Pairs:
    began = time.perf_counter()
    sides, cells = _deal(left, right, call, client, labelled=False)
    blocks = [import_dask("dask").delayed(_join_cells)(a, b, call) for a, b in cells]
    futures = [(None, future) for future in client.compute(blocks)]
    return gather(futures, len(futures), call, client, [side.size for side in sides], began)


def distributed_join(left: Any, right: Any, call: JoinCall, client: Any) -> Any:
    """A lazy Dask data frame with a partition for each block."""
    frames, pandas = import_dask("dask.dataframe"), import_dask("pandas")
    sides, cells = _deal(left, right, call, client, labelled=True)
    nothing = Part(np.empty(0), np.empty(0, np.int64))
    empty = _frame(_Cell(nothing, sides[0].labels), _Cell(nothing, sides[1].labels), call, pandas.DataFrame)
    blocks = [import_dask("dask").delayed(_frame)(a, b, call, pandas.DataFrame) for a, b in cells]
    return frames.from_delayed(blocks, empty, verify_meta=False) if blocks else frames.from_pandas(empty, 1)


def as_dask_frame(pairs: Pairs) -> Any:
    """Pairs that this process holds, with the columns that `distributed_join` gives."""
    frame = pairs.to_frame()
    return import_dask("dask.dataframe").from_pandas(frame, max(1, len(frame) // BLOCK_ROWS))


def _deal(
    left: Any, right: Any, call: JoinCall, client: Any, labelled: bool
) -> tuple[list[_Side], list[tuple[Any, Any]]]:
    """Both sides, and for each block its two delayed cells."""
    slots = cores() if client is None else check_cluster(client)
    a = _survey(left, call, client, labelled)
    b = a if call.self_join else _survey(right, call, client, labelled)
    check_shapes([*a.sizes, *b.sizes])
    if a.sample is None or b.sample is None:
        return [a, b], []
    blocks: list[Block] = plan_blocks(a.sample, b.sample, slots)
    cells = [_cells(side, [block[number] for block in blocks], call) for number, side in enumerate((a, b))]
    return [a, b], [(cells[0][first], cells[1][second]) for first, second in blocks]


def _partitions(side: Any) -> list[Any]:
    dask = import_dask("dask")
    if not dask.is_dask_collection(side):
        whole = side if hasattr(side, "__array__") or isinstance(side, list) else _listed(side)
        rows, size = getattr(whole, "iloc", whole), BLOCK_ROWS // 4
        return [dask.delayed(rows[at : at + size], traverse=False) for at in range(0, len(whole), size)]
    if not hasattr(side, "to_delayed"):
        raise SparqlinkError(f"a side is a Dask series, data frame, array or bag, not a {type(side).__name__}")
    if hasattr(side, "rechunk"):  # an array, whose rows must be whole
        return list(side.rechunk(dict.fromkeys(range(1, side.ndim), -1)).to_delayed().ravel())
    return list(side.to_delayed())


def _listed(side: Any) -> list[Any]:
    if not isinstance(side, tuple | range):
        raise SparqlinkError(f"a side of a join is a list, an array or a column, not a {type(side).__name__}")
    return list(side)


def _survey(side: Any, call: JoinCall, client: Any, labelled: bool) -> _Side:
    dask, partitions = import_dask("dask"), _partitions(side)
    count = max(_SAMPLED_A_PARTITION, SAMPLE_ROWS // max(1, len(partitions)))
    tasks = [dask.delayed(_sample)(partition, call, count) for partition in partitions]
    if client is None:
        surveys = dask.compute(*tasks)
    else:
        futures = enumerate(client.compute(tasks))
        with closing(finished(futures, len(tasks), Execution(client=client), lambda: None)) as results:
            surveys = [survey for _, survey in sorted(results, key=lambda result: result[0])]
    sizes = [size for size, _, _ in surveys]
    check_shapes(sizes)
    labels = surveys[0][2] if labelled and surveys else None
    return _Side(partitions, sizes, _pooled([cloud for size, cloud, _ in surveys if size.valid]), labels)


def _sample(partition: Any, call: JoinCall, count: int) -> tuple[Size, Cloud, Any]:
    part, size = read_part(partition, call)
    labels = index_labels(partition)
    return size, locate(part.values, call).sample(count), None if labels is None else labels.take([])


def _pooled(samples: list[Cloud]) -> Cloud | None:
    """One sample, in which each partition has its share."""
    if not samples:
        return None
    weight = max(cloud.weight for cloud in samples)
    points = np.hstack([cloud.sample(max(1, round(cloud.rows / weight))).points for cloud in samples])
    return Cloud(points, samples[0].reach, weight)


def _cells(side: _Side, boxes: list[Box], call: JoinCall) -> dict[Box, Any]:
    """Blocks that have the same box share its cell."""
    delayed, boxes = import_dask("dask").delayed, list(dict.fromkeys(boxes))
    shared = delayed(_Dealer(boxes, call, side.labels is not None), traverse=False)
    starts = offsets(np.array([size.rows for size in side.sizes])).tolist()
    dealt = [
        delayed(_Dealer.deal)(shared, partition, start, size.rows)
        for partition, start, size in zip(side.partitions, starts, side.sizes, strict=False)
        if size.valid
    ]
    return {box: delayed(_merge)([hand[place] for hand in dealt]) for place, box in enumerate(boxes)}


class _Dealer:
    """An object of its own, so that Dask sends the boxes once and does not search them for tasks."""

    def __init__(self, boxes: list[Box], call: JoinCall, labelled: bool) -> None:
        self.boxes, self.call, self.labelled = boxes, call, labelled

    def deal(self, partition: Any, start: int, rows: int) -> list[_Cell]:
        part, size = read_part(partition, self.call)
        if size.rows != rows:
            raise SparqlinkError("a Dask collection changed between two readings: persist() it before the join")
        labels = index_labels(partition).take(part.rows) if self.labelled else None
        cloud, part = locate(part.values, self.call), Part(part.values, compact(part.rows.astype(np.int64) + start))
        return [
            _Cell(part.take(inside), None if labels is None else labels.take(inside))
            for inside in map(cloud.inside, self.boxes)
        ]


def _merge(cells: Sequence[_Cell]) -> _Cell:
    part = Part(*(np.concatenate(arrays) for arrays in zip(*(cell.part for cell in cells), strict=True)))
    first, *rest = (cell.labels for cell in cells)
    return _Cell(part, None if first is None else first.append(rest))


def _join_cells(left: _Cell, right: _Cell, call: JoinCall) -> Any:
    return join_block(left.part, right.part, call)


def _frame(left: _Cell, right: _Cell, call: JoinCall, frame: Any) -> Any:
    found = _join_cells(left, right, call)
    rows = {"left": found.left.astype(np.int64), "right": found.right.astype(np.int64)}
    labels = {
        f"{name}_label": cell.labels.take(np.searchsorted(cell.part.rows, rows[name])).array
        for name, cell in (("left", left), ("right", right))
        if cell.labels is not None
    }
    return frame(rows | {"value": found.value.astype(call.dtype)} | labels)
