"""`kdtree`: the k nearest points, by a tree that halves each box of points across its longest side.

A search first finds the k-th smallest distance between embedded points, passing over the boxes that lie further away.
The measure rises with that distance, but rounds: so all points within a little more are then measured and ranked.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sparqlink.arrays import Array, Floats, Positions, sort_order
from sparqlink.indexes.index import SLACK
from sparqlink.indexes.kernels.bits import signed, unsigned
from sparqlink.indexes.kernels.compiler import inline, kernel
from sparqlink.indexes.kernels.distances import great_circle, power
from sparqlink.indexes.kernels.heaps import Heaps, offer, rounded
from sparqlink.indexes.kernels.ranking import CompiledNearest, Probes
from sparqlink.indexes.kernels.workspace import COMPARED, EFFORT, STEP_EFFORT, Workspace
from sparqlink.indexes.space import ball, embed
from sparqlink.measures import Measure, Values
from sparqlink.measures.dates import DAY
from sparqlink.measures.points import UNDERFLOW

_LEAF = 24
_POINT_EFFORT = 8
_RADIAN = math.pi / 180
_NODE = np.dtype(
    [
        ("start", np.int32),  # its points
        ("stop", np.int32),
        ("children", np.int32),  # the first of the two, or 0 for a leaf
        ("axis", np.int32),
        ("cut", np.float64),  # the first child has the points up to here
    ]
)


class Tree(NamedTuple):
    points: Floats
    """Embedded, and in the order of the leaves."""
    rows: Positions
    nodes: Array
    boxes: Floats
    """For each node, its points' lowest coordinates and their highest."""


class Metric(NamedTuple):
    """Points are compared by their *gauge*: the square of a Euclidean distance, or any other distance itself."""

    order: float
    slack: float
    """How far apart two embedded distances can be whose values are rounded to the same."""
    unit: float
    on_earth: bool


@inline
def _fit_box(tree: Tree, number: int, axes: int) -> int:
    """Returns the axis along which the node's box is longest."""
    node, box, longest = tree.nodes[number], tree.boxes[number], 0
    for axis in range(axes):
        low = high = tree.points[unsigned(node["start"]), axis]
        for point in range(node["start"], node["stop"]):
            low, high = min(low, tree.points[unsigned(point), axis]), max(high, tree.points[unsigned(point), axis])
        box[0, axis], box[1, axis] = low, high
        longest = axis if high - low > box[1, longest] - box[0, longest] else longest
    return longest


@inline
def _partition(tree: Tree, node: Any, axes: int) -> int:
    """Move the points up to the node's cut to its front, without a branch. Returns where the others begin."""
    points, rows, middle = tree.points, tree.rows, unsigned(node["start"])
    for point in range(unsigned(node["start"]), unsigned(node["stop"])):
        is_low = points[point, unsigned(node["axis"])] <= node["cut"]
        for axis in range(axes):
            points[point, axis], points[middle, axis] = points[middle, axis], points[point, axis]
        rows[point], rows[middle] = rows[middle], rows[point]
        middle += unsigned(is_low)
    return int(signed(middle))


@kernel
def _grow(tree: Tree, stack: Positions) -> int:
    """Returns the number of nodes."""
    axes, count, depth = tree.points.shape[1], 1, 1
    tree.nodes[0]["start"], tree.nodes[0]["stop"], stack[0] = 0, len(tree.rows), 0
    while depth:
        depth -= 1
        number = stack[depth]
        node, axis = tree.nodes[number], _fit_box(tree, number, axes)
        low, high = tree.boxes[number, 0, axis], tree.boxes[number, 1, axis]
        node["children"], node["axis"], node["cut"] = 0, axis, low / 2 + high / 2
        if node["stop"] - node["start"] > _LEAF and low <= node["cut"] < high:
            middle = _partition(tree, node, 3) if axes == 3 else _partition(tree, node, axes)
            first, second = tree.nodes[count], tree.nodes[count + 1]
            first["start"], first["stop"], second["start"], second["stop"] = node["start"], middle, middle, node["stop"]
            node["children"], stack[depth], stack[depth + 1] = count, count + 1, count
            count, depth = count + 2, depth + 2
    return count


@kernel
def _find_leaves(tree: Tree, points: Floats, starts: Positions) -> None:
    """For each point, where the leaf begins that it would lie in."""
    for number in range(len(points)):
        node = tree.nodes[0]
        while node["children"]:
            node = tree.nodes[unsigned(node["children"] + (points[number, unsigned(node["axis"])] > node["cut"]))]
        starts[number] = node["start"]


@inline
def _gap(point: Floats, low: Floats, high: Floats, axis: int) -> float:
    return float(max(low[axis] - point[axis], point[axis] - high[axis], 0.0))


@inline
def _gauge(point: Floats, low: Floats, high: Floats, axes: int, order: float) -> float:
    """From a point to a box, or to another point that is both of its corners. It follows `Minkowski.compare`."""
    total = 0.0
    for axis in range(axes):
        total += power(_gap(point, low, high, axis), order)
    if order == 1 or order == 2:
        return total
    widest = 1.0
    if total < UNDERFLOW:
        widest = total = 0.0
        for axis in range(axes):
            widest = max(widest, _gap(point, low, high, axis))
        for axis in range(axes if widest else 0):
            total += math.pow(_gap(point, low, high, axis) / widest, order)
    return widest * math.pow(total, 1 / order)


@inline
def _widened(gauge: float, order: float, slack: float) -> float:
    radius = (math.sqrt(gauge) if order == 2 else gauge) * (1 + SLACK) + slack
    return radius * radius if order == 2 else radius


@inline
def _gather(
    tree: Tree,
    point: Floats,
    axes: int,
    order: float,
    slack: float,
    heaps: Heaps,
    slot: int,
    gaps: Floats,
    work: Workspace,
) -> tuple[int, float]:
    """Rank points by their gauge in the heap. Leaves in the workspace all that may matter, with their gauges, and
    returns their number and the gauge up to which they do. `work.notes` and `gaps` are the stack of nodes still to
    visit."""
    reach, count, depth, compared = _widened(heaps.worst[slot], order, slack), 0, 1, 0
    work.notes[0], gaps[0] = 0, 0.0
    while depth:
        depth -= 1
        number = unsigned(work.notes[unsigned(depth)])
        if (
            gaps[unsigned(depth)] > reach
            or _gauge(point, tree.boxes[number, 0], tree.boxes[number, 1], axes, order) > reach
        ):
            continue
        node = tree.nodes[number]
        while node["children"]:
            gap = point[unsigned(node["axis"])] - node["cut"]
            work.notes[unsigned(depth)], gaps[unsigned(depth)] = (
                node["children"] + (gap <= 0),
                gap * gap if order == 2 else abs(gap),
            )
            node, depth = tree.nodes[unsigned(node["children"] + (gap > 0))], depth + 1
        first = count
        for target in range(unsigned(node["start"]), unsigned(node["stop"])):
            gauge = _gauge(point, tree.points[target], tree.points[target], axes, order)
            work.right[unsigned(count)], work.value[unsigned(count)] = target, gauge
            count += gauge <= reach
        for place in range(first, count):
            offer(heaps, slot, work.value[unsigned(place)], place)
        reach, compared = _widened(heaps.worst[slot], order, slack), compared + node["stop"] - node["start"]
    work.tally[COMPARED] += compared
    work.tally[EFFORT] += _POINT_EFFORT * (compared + _LEAF)
    return count, reach


@kernel
def _search(
    tree: Tree,
    targets: Floats,
    points: Floats,
    probes: Floats,
    metric: Metric,
    radius: float,
    gaps: Floats,
    numbers: Positions,
    heaps: Heaps,
    work: Workspace,
) -> int:
    """`targets` and `probes` are the values themselves, and `points` the embedded probes."""
    axes, order = points.shape[1], metric.order
    for slot, probe in enumerate(numbers):
        if work.tally[EFFORT] >= STEP_EFFORT:
            return slot
        most, heaps.worst[slot] = heaps.worst[slot], radius * radius if order == 2 else radius
        if axes == 3 and order == 2:  # given constants, the compiler unrolls the globe's loops
            count, reach = _gather(tree, points[probe], 3, 2.0, metric.slack, heaps, slot, gaps, work)
        else:
            count, reach = _gather(tree, points[probe], axes, order, metric.slack, heaps, slot, gaps, work)
        heaps.worst[slot], heaps.counts[slot], kept = most, 0, 0
        for place in range(count):
            work.right[unsigned(kept)], work.value[unsigned(kept)] = work.right[place], work.value[place]
            kept += work.value[place] <= reach
        cosine = math.cos(probes[probe, 0] * _RADIAN) if metric.on_earth else 0.0
        for place in range(kept):
            target, value = work.right[place], work.value[place]
            if metric.on_earth:
                latitude, longitude = targets[target, 0] * _RADIAN, targets[target, 1] * _RADIAN
                north, east = probes[probe, 0] * _RADIAN - latitude, probes[probe, 1] * _RADIAN - longitude
                value = great_circle(north, east, cosine * math.cos(latitude))
            else:
                value = (math.sqrt(value) if order == 2 else value) / metric.unit
            offer(heaps, slot, rounded(value), tree.rows[target])
    return len(numbers)


class KdTree(CompiledNearest):
    name = "kdtree"

    def __init__(self, measure: Measure, values: Values, parameter: Any) -> None:
        super().__init__(measure, values, parameter)
        slack, order = ball(measure, 0.0, parameter)
        unit = DAY if measure.value_type == "date" else 1.0
        self.metric = Metric(float(order), slack, unit, measure.value_type == "position")
        points, most = self._embed(values), 2 * len(values)
        tree = Tree(points, np.arange(len(values)), np.empty(most, _NODE), np.empty((most, 2, points.shape[1])))
        count = _grow(tree, np.empty(most, np.int64))
        self.tree = tree._replace(nodes=tree.nodes[:count].copy(), boxes=tree.boxes[:count].copy())
        self.targets = values.take(tree.rows, axis=0)

    def _embed(self, values: Values) -> Floats:
        """A new array. Fewer Euclidean axes than three are filled up, since the kernel is fastest with those."""
        points = embed(self.measure, values)
        return np.pad(points, ((0, 0), (0, max(3 - points.shape[1], 0) if self.metric.order == 2 else 0)))

    def arrange(self, values: Values) -> Probes:
        points, leaves = self._embed(values), np.empty(len(values), np.int64)
        _find_leaves(self.tree, points, leaves)
        rows = sort_order(leaves)  # so that one search finds in the cache what the last one read
        points, probes = points.take(rows, axis=0), values.take(rows, axis=0)

        def search(numbers: Positions, heaps: Heaps, work: Workspace) -> int:
            radius = ball(self.measure, float(heaps.worst[0]), self.parameter).radius
            gaps = np.empty(len(self.tree.nodes))
            return _search(self.tree, self.targets, points, probes, self.metric, radius, gaps, numbers, heaps, work)

        return Probes(rows, np.arange(len(rows)), search)
