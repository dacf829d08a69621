"""Rows as points in a space where a row's partners lie within a fixed reach of it on every axis.

The axes are what the indexes prune on: lengths, coordinates and equality keys. An axis of endless reach prunes
nothing, and only spreads rows evenly over blocks.
"""

import math
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np

from sparqlink.arrays import Array, Floats, lengths
from sparqlink.indexes.index import SLACK
from sparqlink.indexes.space import ball, embed
from sparqlink.measures import Measure, Values
from sparqlink.measures.points import PointMeasure
from sparqlink.measures.strings import SetMeasure
from sparqlink.measures.tokens import tokens

_GOLDEN = (math.sqrt(5) - 1) / 2


class Axis(NamedTuple):
    places: Array
    """One number for each row."""
    reach: float


def spread(numbers: Array) -> Axis:
    """Deals consecutive numbers out evenly."""
    return Axis(numbers * _GOLDEN % 1, math.inf)


def measure_axes(measure: Measure, values: Values, threshold: float, parameter: Any) -> list[Axis]:
    """Equal values get equal places, so that they stay together and are compared once."""
    if isinstance(measure, PointMeasure):
        radius = ball(measure, threshold, parameter).radius
        return [Axis(places, radius) for places in embed(measure, values).T]
    digests = np.fromiter((crc32(text.encode("utf-8", "replace")) for text in values), np.uint32, len(values))
    return [*_bands(measure, values, threshold, parameter), Axis(digests, math.inf)]


def _bands(measure: Measure, texts: Values, threshold: float, parameter: Any) -> list[Axis]:
    """Edits bound the difference of two lengths. Similarities bound their ratio: a difference of logarithms."""
    if measure.name == "levenshtein":
        return [Axis(lengths(texts), threshold)]
    ratio = _least_ratio(measure, threshold - SLACK)
    if ratio <= SLACK:
        return []
    if isinstance(measure, SetMeasure):
        sizes = np.fromiter((len(tokens(text, parameter)) for text in texts), np.int64, len(texts))
    else:
        sizes = lengths(texts)
    return [Axis(np.log(np.maximum(sizes, 1)), SLACK - math.log(ratio))]


def _least_ratio(measure: Measure, similarity: float) -> float:
    """How short one text can be beside another, if all of it matches and they are to be this similar."""
    if isinstance(measure, SetMeasure):
        ratios: Floats = np.linspace(0, 1, 1001)
        too_short = measure.formula(ratios[1:], ratios[1:], 1.0) < similarity
        return float(ratios[np.count_nonzero(too_short)])
    match measure.name:
        case "levenshteinSimilarity":
            return similarity
        case "jaro":
            return 3 * similarity - 2
        case "jaroWinkler":  # a shared prefix makes up at most 0.4 of what Jaro falls short by
            return 3 * (similarity - 0.4) / 0.6 - 2
    return 0.0
