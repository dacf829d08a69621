"""Every distance between points, seen as a Minkowski distance in some space."""

import math
import sys
from typing import Any, NamedTuple

import numpy as np

from sparqlink.indexes.arrays import Floats
from sparqlink.indexes.index import SLACK
from sparqlink.measures import Measure
from sparqlink.measures.dates import DAY, Days
from sparqlink.measures.points import EARTH_RADIUS, Haversine


class Ball(NamedTuple):
    """Points that meet a threshold lie, once embedded, within `radius` of each other in the norm of this order."""

    radius: float
    order: float


def embed(measure: Measure, points: Floats) -> Floats:
    """Positions on the Earth become points in three dimensions, where neither pole nor date line is special."""
    if not isinstance(measure, Haversine):
        return np.ascontiguousarray(points)
    latitude, longitude = np.radians(points).T
    ring = EARTH_RADIUS * np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), EARTH_RADIUS * np.sin(latitude)])


def ball(measure: Measure, threshold: float, parameter: Any) -> Ball:
    reach = max(threshold, 0.0) * (1 + SLACK) + SLACK / 100
    if isinstance(measure, Haversine):
        chord = 2 * EARTH_RADIUS * math.sin(min(reach / (2 * EARTH_RADIUS), math.pi / 2))
        return Ball(chord * (1 + SLACK) + SLACK, 2.0)
    radius, order = (reach * DAY, 1.0) if isinstance(measure, Days) else (reach, parameter)
    return Ball(min(radius, sys.float_info.max), order)
