"""The parts of the distances between points, as the measures compute them, operation for operation."""

import math

import numpy as np

from sparqlink.indexes.kernels.compiler import inline, kernel
from sparqlink.measures.arrays import Floats
from sparqlink.measures.points import EARTH_RADIUS


@inline
def smaller(a: float, b: float) -> float:
    """`min` in one instruction, for numbers that are not NaN."""
    return a if a < b else b


@inline
def larger(a: float, b: float) -> float:
    return a if a > b else b


@inline
def power(gap: float, order: float) -> float:
    return gap * gap if order == 2 else gap if order == 1 else math.pow(gap, order)


def in_radians(positions: Floats) -> Floats:
    """For each position its latitude, its longitude, and the cosine of its latitude."""
    radians = np.empty((len(positions), 3))
    _fill_radians(np.require(positions, requirements=["C", "W"]), radians)
    return radians


@kernel
def _fill_radians(positions: Floats, radians: Floats) -> None:
    for row in range(len(positions)):
        radians[row, 0], radians[row, 1] = math.radians(positions[row, 0]), math.radians(positions[row, 1])
        radians[row, 2] = math.cos(radians[row, 0])


@inline
def great_circle(a: Floats, b: Floats) -> float:
    """Between two rows of `in_radians`."""
    north, east = math.sin((a[0] - b[0]) / 2), math.sin((a[1] - b[1]) / 2)
    return 2 * EARTH_RADIUS * math.asin(smaller(math.sqrt(north * north + a[2] * b[2] * (east * east)), 1.0))
