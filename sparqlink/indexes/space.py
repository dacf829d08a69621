"""Every distance between points, seen as a Minkowski distance in some space."""

from typing import Any

from sparqlink.measures import Measure
from sparqlink.measures.arrays import Floats
from sparqlink.measures.measure import Ball

__all__ = ["Ball", "ball", "embed"]


def embed(measure: Measure, points: Floats) -> Floats:
    """`Measure.embed`, for a measure that is known to be one of points."""
    embedded = measure.embed(points)
    assert embedded is not None
    return embedded


def ball(measure: Measure, threshold: float, parameter: Any) -> Ball:
    """`Measure.ball`, for a measure that is known to be one of points."""
    found = measure.ball(threshold, parameter)
    assert found is not None
    return found
