"""Cardinality: choose among rivals, the pairs that compete for a resource."""

import numpy as np
from numpy.typing import ArrayLike

from sparqlink.measures.arrays import Floats, Mask, Positions

LIMITED_ENDS = {
    "one-to-one": (True, True),
    "many-to-one": (True, False),
    "one-to-many": (False, True),
    "many-to-many": (False, False),
}
"""Whether a source, and whether a target, may have only one link."""
_BATCH = 1 << 16
_ROUNDING = 1e-9
"""A share of the margin, by which 0.92 and 0.90 are within 0.02."""


def apply_cardinality(source: ArrayLike, target: ArrayLike, score: ArrayLike, cardinality: str) -> Mask:
    """Which of the distinct pairs to keep. Sources and targets are numbered separately, from 0, in the order of IRIs.

    Pairs are taken best first, each unless a better one took its limited end. Equal scores go to the smaller source,
    then the smaller target; NaN comes last. For one-to-one this is a stable matching: no two resources both prefer
    each other to what they got.
    """
    sources, targets = np.asarray(source, np.int64), np.asarray(target, np.int64)
    apart = targets + sources.max(initial=0) + 1
    return choose(sources, apart, np.asarray(score, np.float64), cardinality)


def choose(source: Positions, target: Positions, score: Floats, cardinality: str) -> Mask:
    """As `apply_cardinality`, where one number is one resource at either end. An infinite score is always kept."""
    if not any(LIMITED_ENDS[cardinality]) or not len(source):
        return np.ones(len(source), np.bool_)
    first, second = limited_ends(source, target, cardinality)
    uses = np.bincount(np.concatenate([first, second[first != second]]))
    kept: Mask = ((uses[first] == 1) & (uses[second] == 1)) | (score == np.inf)
    taken = np.zeros(len(uses), np.bool_)
    taken[first[kept]] = taken[second[kept]] = True
    contested = np.flatnonzero(~kept)
    contested = contested[np.lexsort((target[contested], source[contested], -score[contested]))]
    busy = bytearray(taken.tobytes())
    for start in range(0, len(contested), _BATCH):
        batch = contested[start : start + _BATCH]
        for pair, a, b in zip(batch.tolist(), first[batch].tolist(), second[batch].tolist(), strict=True):
            if not (busy[a] or busy[b]):
                busy[a] = busy[b] = kept[pair] = True
    return kept


def close_rivals(
    source: Positions, target: Positions, score: Floats, chosen: Mask, cardinality: str, margin: float
) -> Mask:
    """The chosen pairs that have a rival within a margin of their score, and those rivals. Two NaNs are equal.

    A pair that has lost a resource to an infinite score, which is a person's decision, is nobody's rival.
    """
    close = np.zeros(len(source), np.bool_)
    if chosen.all() or not chosen.any():
        return close
    first, second = limited_ends(source, target, cardinality)
    holder = np.full(max(first.max(), second.max()) + 1, -1)
    holder[first[chosen]] = holder[second[chosen]] = np.flatnonzero(chosen)
    losers, scores = np.flatnonzero(~chosen), np.append(score, 0)
    winners = holder[np.stack([first[losers], second[losers]])]
    near = np.abs(scores[winners] - score[losers]) <= margin * (1 + _ROUNDING)
    near |= np.isnan(scores[winners]) & np.isnan(score[losers])
    near &= (winners >= 0) & (scores[winners] != np.inf).all(axis=0)
    close[winners[near]] = close[losers[near.any(axis=0)]] = True
    return close


def limited_ends(source: Positions, target: Positions, cardinality: str) -> tuple[Positions, Positions]:
    """The two resources that each pair uses up. Where only one end is limited, that end comes twice."""
    per_source, per_target = LIMITED_ENDS[cardinality]
    return (source if per_source else target), (target if per_target else source)
