"""Pairs that share an end, a source or a target, are rivals. `ends` holds that end of each pair."""

import numpy as np

from sparqlink.measures.arrays import Floats, Positions


def ranks(ends: Positions, scores: Floats) -> Positions:
    """The place of each pair among its rivals, from 0 for the best."""
    order = np.lexsort((-scores, ends))
    places = np.empty(len(ends), np.int64)
    places[order] = np.arange(len(ends)) - np.searchsorted(ends[order], ends[order])
    return places


def leaders(ends: Positions, scores: Floats, count: int) -> Positions:
    """A row for each resource, with the positions of its best pairs in their order, and -1 where it has too few."""
    places = ranks(ends, scores)
    found = np.full((ends.max(initial=0) + 1, count), -1)
    kept = np.flatnonzero(places < count)
    found[ends[kept], places[kept]] = kept
    return found


def score_at(ends: Positions, scores: Floats, place: int) -> Floats:
    """For each pair, the score at that place among its rivals, or 0 if they are too few."""
    return np.asarray(np.append(scores, 0)[leaders(ends, scores, place + 1)[ends, place]])
