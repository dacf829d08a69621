"""Choose among pairs that compete for a resource."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

LIMITED_ENDS = {
    "one-to-one": (True, True),
    "many-to-one": (True, False),
    "one-to-many": (False, True),
    "many-to-many": (False, False),
}
"""Whether a source, and whether a target, may have only one link."""
_BATCH = 1 << 16


def apply_cardinality(source: ArrayLike, target: ArrayLike, score: ArrayLike, cardinality: str) -> NDArray[np.bool_]:
    """Which of the distinct pairs to keep. Sources and targets are numbered separately, from 0, in the order of IRIs.

    Pairs are taken best first, each unless a better one took its limited end. Equal scores go to the smaller source,
    then the smaller target; NaN comes last. For one-to-one this is a stable matching: no two resources both prefer
    each other to what they got.
    """
    sources, targets = np.asarray(source, np.int64), np.asarray(target, np.int64)
    apart = targets + sources.max(initial=0) + 1
    return choose(sources, apart, np.asarray(score, np.float64), cardinality)


def choose(
    source: NDArray[np.int64], target: NDArray[np.int64], score: NDArray[np.float64], cardinality: str
) -> NDArray[np.bool_]:
    """As `apply_cardinality`, where one number is one resource at either end. An infinite score is always kept."""
    one_per_source, one_per_target = LIMITED_ENDS[cardinality]
    if not (one_per_source or one_per_target) or not len(source):
        return np.ones(len(source), np.bool_)
    first, second = (source if one_per_source else target), (target if one_per_target else source)
    uses = np.bincount(np.concatenate([first, second[first != second]]))
    kept: NDArray[np.bool_] = ((uses[first] == 1) & (uses[second] == 1)) | (score == np.inf)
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
