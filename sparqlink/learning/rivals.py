"""Pairs that share an end, a source or a target, are rivals. `ends` holds that end of each pair."""

import numpy as np

from sparqlink.indexes.arrays import Floats, Positions


def ranks(ends: Positions, scores: Floats) -> Positions:
    """The place of each pair among its rivals, from 0 for the best."""
    order = np.lexsort((-scores, ends))
    places = np.empty(len(ends), np.int64)
    places[order] = np.arange(len(ends)) - np.searchsorted(ends[order], ends[order])
    return places


def score_at(ends: Positions, scores: Floats, place: int) -> Floats:
    """For each pair, the score at that place among its rivals, or a low one if they are too few."""
    found = np.full(ends.max(initial=0) + 1, np.quantile(scores, 0.25))
    there = ranks(ends, scores) == place
    found[ends[there]] = scores[there]
    return found[ends]


def others(ends: Positions, amounts: Floats) -> Floats:
    """For each pair, the sum over its rivals."""
    return np.maximum(np.bincount(ends, amounts)[ends] - amounts, 0)
