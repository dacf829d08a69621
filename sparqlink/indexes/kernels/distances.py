"""The parts of the distances between points, as the measures compute them, operation for operation."""

import math

from sparqlink.indexes.kernels.compiler import inline
from sparqlink.measures.points import EARTH_RADIUS


@inline
def power(gap: float, order: float) -> float:
    return gap * gap if order == 2 else gap if order == 1 else math.pow(gap, order)


@inline
def great_circle(north: float, east: float, cosines: float) -> float:
    """From the differences in latitude and in longitude, in radians, and the product of the latitudes' cosines."""
    north, east = math.sin(north / 2), math.sin(east / 2)
    return 2 * EARTH_RADIUS * math.asin(min(1.0, math.sqrt(north * north + cosines * (east * east))))
