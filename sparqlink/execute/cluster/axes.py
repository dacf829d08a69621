"""Rows as points in a space where a row's partners lie within a fixed reach of it on every axis.

The axes are what the indexes prune on: lengths, coordinates and equality keys. An axis of endless reach prunes
nothing, and only spreads rows evenly over blocks.
"""

import math
from typing import Any

from sparqlink.arrays import Array
from sparqlink.measures import Measure, Values
from sparqlink.measures.measure import Axis as Axis

_GOLDEN = (math.sqrt(5) - 1) / 2


def spread(numbers: Array) -> Axis:
    """Deals consecutive numbers out evenly."""
    return Axis(numbers * _GOLDEN % 1, math.inf)


def measure_axes(measure: Measure, values: Values, threshold: float, parameter: Any) -> list[Axis]:
    """Equal values get equal places, so that they stay together and are compared once."""
    return measure.axes(values, threshold, parameter)
