"""`kdtree`: the k nearest points, by a tree that halves each box of points across its longest side.

A search first finds the k-th smallest distance between embedded points, passing over the boxes that lie further away.
The measure rises with that distance, but rounds: so all points within a little more are then measured and ranked.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sparqlink.indexes.index import SLACK
from sparqlink.indexes.kernels.bits import opaque, signed, span, unsigned
from sparqlink.indexes.kernels.compiler import inline, kernel
from sparqlink.indexes.kernels.distances import great_circle, in_radians, larger, power, smaller
from sparqlink.indexes.kernels.heaps import Heaps, offer, rounded
from sparqlink.indexes.kernels.ranking import CompiledNearest, Probes
from sparqlink.indexes.kernels.workspace import COMPARED, EFFORT, STEP_EFFORT, Workspace
from sparqlink.indexes.space import ball, embed
from sparqlink.measures import Measure, Values
from sparqlink.measures.arrays import Array, Floats, Positions, ranges, sort_order
from sparqlink.measures.dates import DAY
from sparqlink.measures.points import EARTH_RADIUS, UNDERFLOW

_LEAF = 20
_ABREAST = 16
_SMALL_K = 16
_POINT_EFFORT = 8
_NODE = np.dtype(
    [
        ("start", np.int32),  # its points
        ("stop", np.int32),
        ("children", np.int32),  # the first of the two, or 0 for a leaf
        ("parent", np.int32),
        ("axis", np.int32),
        ("is_one_value", np.int32),  # a leaf whose points are all the same, in the order of their rows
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


class Arranged(NamedTuple):
    """The probes, in the order of the leaves that they would lie in."""

    points: Floats
    radians: Floats
    """See `in_radians`. It is empty unless they are on the Earth."""
    leaves: Positions


class Metric(NamedTuple):
    """A distance between embedded points. They are ranked by their *reduced distance*: the square of a Euclidean one,
    and any other itself."""

    order: float
    slack: float
    """How far apart two embedded distances can be whose values are rounded to the same."""
    unit: float


@inline
def _fit_box(tree: Tree, number: int, axes: int) -> int:
    """Returns the axis along which the node's box is longest."""
    node, box, longest = tree.nodes[number], tree.boxes[number], 0
    for axis in range(axes):
        low = high = tree.points[unsigned(node["start"]), axis]
        for point in range(node["start"], node["stop"]):
            low, high = (
                smaller(low, tree.points[unsigned(point), axis]),
                larger(high, tree.points[unsigned(point), axis]),
            )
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
        node["children"], node["is_one_value"], node["axis"], node["cut"] = 0, 0, axis, low / 2 + high / 2
        if node["stop"] - node["start"] > _LEAF and low <= node["cut"] < high:
            middle = _partition(tree, node, 3) if axes == 3 else _partition(tree, node, axes)
            first, second = tree.nodes[count], tree.nodes[count + 1]
            first["start"], first["stop"], second["start"], second["stop"] = node["start"], middle, middle, node["stop"]
            first["parent"] = second["parent"] = number
            node["children"], stack[depth], stack[depth + 1] = count, count + 1, count
            count, depth = count + 2, depth + 2
    return count


def _mark_repeated(tree: Tree, values: Values) -> None:
    """Find the leaves that could not be halved because they repeat one value. Only their first k rows can win."""
    sizes = tree.nodes["stop"] - tree.nodes["start"]
    large = np.flatnonzero((tree.nodes["children"] == 0) & (sizes > _LEAF))
    places, leaves = ranges(tree.nodes["start"][large], sizes[large]), np.repeat(large, sizes[large])
    differs = (values[tree.rows[places]] != values[tree.rows[tree.nodes["start"][leaves]]]).any(axis=1)
    tree.nodes["is_one_value"][np.setdiff1d(large, leaves[differs])] = True
    order = places[sort_order(leaves * len(values) + tree.rows[places])]
    tree.rows[places], tree.points[places] = tree.rows[order], tree.points[order]


@kernel
def _find_leaves(tree: Tree, points: Floats, leaves: Positions) -> None:
    """For each point, the leaf that it would lie in. Several descend side by side, so that their waits overlap."""
    for first in range(0, len(points), _ABREAST):
        moved = True
        while moved:
            moved = False
            for number in range(unsigned(first), unsigned(min(first + _ABREAST, len(points)))):
                node = tree.nodes[unsigned(leaves[number])]
                child = node["children"] + (points[number, unsigned(node["axis"])] > node["cut"])
                leaves[number] += (child - leaves[number]) * (node["children"] > 0)
                moved |= node["children"] > 0


@inline
def _gap(point: Floats, low: Floats, high: Floats, is_box: bool, axis: int) -> float:
    return abs(
        float(point[axis]) - (smaller(larger(point[axis], low[axis]), high[axis]) if is_box else float(low[axis]))
    )


@inline
def _reduced(point: Floats, low: Floats, high: Floats, is_box: bool, axes: int, order: float) -> float:
    """From a point to a box, or to another point that is both of its corners. It follows `Minkowski.compare`."""
    total = 0.0
    for axis in range(axes):
        total += power(_gap(point, low, high, is_box, axis), order)
    if order == 1 or order == 2:
        return total
    widest = 1.0
    if total < UNDERFLOW:
        widest = total = 0.0
        for axis in range(axes):
            widest = max(widest, _gap(point, low, high, is_box, axis))
        for axis in range(axes if widest else 0):
            total += math.pow(_gap(point, low, high, is_box, axis) / widest, order)
    return widest * math.pow(total, 1 / order)


@inline
def _widened(reduced: float, order: float, slack: float) -> float:
    radius = (math.sqrt(reduced) if order == 2 else reduced) * (1 + SLACK) + slack
    return radius * radius if order == 2 else radius


@inline
def _insert(smallest: Floats, reduced: float) -> float:
    """Keep a few numbers in order, without a branch that could be mispredicted as a heap's are. Returns the last."""
    place = 0
    while place < len(smallest):
        held = smallest[unsigned(place)]
        smallest[unsigned(place)], reduced, place = smaller(held, reduced), larger(held, reduced), opaque(place + 1)
    return float(smallest[unsigned(place - 1)])


@inline
def _reduced_along(gap: float, order: float) -> float:
    return gap * gap if order == 2 else abs(gap)


@inline
def _stack_path(
    tree: Tree, point: Floats, leaf: int, order: float, reach: float, stack: Positions, gaps: Floats
) -> int:
    """Stack the other child of each of a leaf's ancestors that is within reach, the nearest last. Returns their
    number."""
    number, depth = leaf, 0
    while number:
        parent = tree.nodes[unsigned(number)]["parent"]
        node = tree.nodes[unsigned(parent)]
        stack[unsigned(depth)] = 2 * node["children"] + 1 - number
        gaps[unsigned(depth)] = _reduced_along(point[unsigned(node["axis"])] - node["cut"], order)
        number, depth = signed(parent), depth + (gaps[unsigned(depth)] <= reach)
    for low in range(depth // 2):
        high = unsigned(depth - 1 - low)
        stack[low], stack[high], gaps[low], gaps[high] = stack[high], stack[low], gaps[high], gaps[low]
    return depth


@inline
def _gather(
    tree: Tree,
    point: Floats,
    leaf: int,
    axes: int,
    order: float,
    slack: float,
    heaps: Heaps,
    slot: int,
    gaps: Floats,
    work: Workspace,
) -> tuple[int, float]:
    """Find the k-th smallest reduced distance in the slot's memory, starting from the point's own leaf. Leaves in the
    workspace all points that may matter, with their reduced distances, and returns their number and the reduced
    distance up to which they do."""
    stack, reach, count, depth, compared = work.notes, _widened(heaps.worst[slot], order, slack), 0, -1, 0
    smallest = span(heaps.costs, slot * heaps.k, slot * heaps.k + min(heaps.k, _SMALL_K))
    for place in range(len(smallest)):
        smallest[place] = heaps.worst[slot]
    node = tree.nodes[unsigned(leaf)]
    while True:
        first, target = count, signed(node["start"])
        stop = min(node["stop"], target + heaps.k) if node["is_one_value"] else node["stop"]
        while target < stop:
            reduced = _reduced(point, tree.points[unsigned(target)], tree.points[unsigned(target)], False, axes, order)
            work.right[unsigned(count)], work.value[unsigned(count)] = target, reduced
            count, target = count + (reduced <= reach), opaque(target + 1)
        for place in range(first, count):
            if heaps.k > _SMALL_K:
                offer(heaps, slot, work.value[unsigned(place)], place)
            else:
                heaps.worst[slot] = _insert(smallest, work.value[unsigned(place)])
        reach, compared = _widened(heaps.worst[slot], order, slack), compared + stop - node["start"]
        if depth < 0:
            depth = _stack_path(tree, point, leaf, order, reach, stack, gaps)
        reduced = math.nan
        while depth and not reduced <= reach:
            depth -= 1
            box = tree.boxes[unsigned(stack[unsigned(depth)])]
            reduced = _reduced(point, box[0], box[1], True, axes, order) if gaps[unsigned(depth)] <= reach else math.nan
        if not reduced <= reach:
            work.tally[COMPARED] += compared
            work.tally[EFFORT] += _POINT_EFFORT * (compared + _LEAF)
            return count, reach
        node = tree.nodes[unsigned(stack[unsigned(depth)])]
        while node["children"]:
            gap = point[unsigned(node["axis"])] - node["cut"]
            stack[unsigned(depth)], gaps[unsigned(depth)] = node["children"] + (gap <= 0), _reduced_along(gap, order)
            node, depth = tree.nodes[unsigned(node["children"] + (gap > 0))], depth + (gaps[unsigned(depth)] <= reach)


@inline
def _furthest_first(work: Workspace, count: int, reach: float) -> int:
    """List in `work.left` the gathered places within reach, and return their number. A few are also put in order, by
    counting, so that the heap's branches take the same course for every probe."""
    kept = 0
    for place in range(count):
        work.right[unsigned(kept)], work.value[unsigned(kept)] = work.right[place], work.value[place]
        kept += work.value[place] <= reach
    for place in range(kept):
        further = place
        if kept <= _SMALL_K:
            further = other = 0
            while other < kept:
                own, theirs = work.value[place], work.value[unsigned(other)]
                further, other = further + ((theirs > own) | ((theirs == own) & (other < place))), opaque(other + 1)
        work.left[unsigned(further)] = place
    return kept


@kernel
def _search(
    tree: Tree,
    radians: Floats,
    probes: Arranged,
    metric: Metric,
    radius: float,
    gaps: Floats,
    numbers: Positions,
    heaps: Heaps,
    work: Workspace,
) -> int:
    axes, order = probes.points.shape[1], metric.order
    for slot, probe in enumerate(numbers):
        if work.tally[EFFORT] >= STEP_EFFORT:
            return slot
        point, leaf = probes.points[probe], probes.leaves[probe]
        most, heaps.worst[slot] = heaps.worst[slot], _reduced_along(radius, order)
        if axes == 3 and order == 2:  # given constants, the compiler unrolls the globe's loops
            count, reach = _gather(tree, point, leaf, 3, 2.0, metric.slack, heaps, slot, gaps, work)
        else:
            count, reach = _gather(tree, point, leaf, axes, order, metric.slack, heaps, slot, gaps, work)
        heaps.worst[slot], heaps.counts[slot] = most, 0
        for place in span(work.left, 0, _furthest_first(work, count, reach)):
            target, value = unsigned(work.right[unsigned(place)]), work.value[unsigned(place)]
            if len(radians):
                value = great_circle(probes.radians[probe], radians[target])
            else:
                value = (math.sqrt(value) if order == 2 else value) / metric.unit
            offer(heaps, slot, rounded(value), tree.rows[target])
    return len(numbers)


@kernel
def _embed_on_sphere(radians: Floats, points: Floats) -> None:
    """`Haversine.embed`, with the cosines that are known already."""
    for row in range(len(points)):
        latitude, longitude, ring = radians[row, 0], radians[row, 1], EARTH_RADIUS * radians[row, 2]
        points[row, 0], points[row, 1] = ring * math.cos(longitude), ring * math.sin(longitude)
        points[row, 2] = EARTH_RADIUS * math.sin(latitude)


class KdTree(CompiledNearest):
    """The k nearest by any distance between points."""

    name = "kdtree"

    def __init__(self, measure: Measure, values: Values, parameter: Any) -> None:
        super().__init__(measure, values, parameter)
        slack, order = ball(measure, 0.0, parameter)
        unit = DAY if measure.value_type == "date" else 1.0
        self.metric = Metric(float(order), slack, unit)
        (points, radians), most = self._embed(values), 2 * len(values)
        tree = Tree(points, np.arange(len(values)), np.empty(most, _NODE), np.empty((most, 2, points.shape[1])))
        count = _grow(tree, np.empty(most, np.int64))
        self.tree = tree._replace(nodes=tree.nodes[:count].copy(), boxes=tree.boxes[:count].copy())
        _mark_repeated(self.tree, values)
        self.radians = radians.take(tree.rows[: len(radians)], axis=0)

    def _embed(self, values: Values) -> tuple[Floats, Floats]:
        """The points in a new array, and on the Earth their radians. Fewer Euclidean axes than three are filled up,
        since the kernel is fastest with those."""
        if self.measure.value_type == "position":
            points, radians = np.empty((len(values), 3)), in_radians(values)
            _embed_on_sphere(radians, points)
            return points, radians
        spare = max(3 - values.shape[1], 0) if self.metric.order == 2 else 0
        return np.pad(embed(self.measure, values), ((0, 0), (0, spare))), np.empty((0, 3))

    def arrange(self, values: Values) -> Probes:
        (points, radians), leaves = self._embed(values), np.zeros(len(values), np.int64)
        _find_leaves(self.tree, points, leaves)
        rows = sort_order(leaves)  # so that one search finds in the cache what the last one read
        probes = Arranged(points.take(rows, axis=0), radians.take(rows[: len(radians)], axis=0), leaves[rows])

        def search(numbers: Positions, heaps: Heaps, work: Workspace) -> int:
            radius = ball(self.measure, float(heaps.worst[0]), self.parameter).radius
            gaps = np.empty(len(self.tree.nodes))
            return _search(self.tree, self.radians, probes, self.metric, radius, gaps, numbers, heaps, work)

        return Probes(rows, np.arange(len(rows)), search)
