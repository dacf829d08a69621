"""The chance that each pair is a link, by how its properties agree: the model of Fellegi and Sunter, fitted by EM.

Within a class of pairs the properties agree independently. The pairs that are no links get several classes, as
Winkler proposed, since they come in kinds: strangers, relatives at one address, albums by one artist.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.sparse import csr_array
from scipy.special import logsumexp

from sparqlink.learning.candidates import Candidates
from sparqlink.learning.labelling import Marks
from sparqlink.measures.arrays import Floats

_LEVELS = (0.15, 0.3, 0.45, 0.6, 0.75, 0.9, 0.99)
"""Where one level of agreement ends and the next begins."""
_CLASSES = 6
_ROUNDS = 30
_BINS = 40


def valley(likeness: Floats) -> float:
    """The likeness at which links begin: unrelated pairs grow rarer as they grow more alike, and links do not.

    It is the deepest dip of the histogram, once that is tilted by a third of its steepest fall, so that a bend counts.
    """
    counts = np.histogram(likeness, _BINS, (0, 1.0001))[0]
    heights = gaussian_filter1d(np.log(counts + 3.0), 1, mode="nearest")
    peak = _BINS // 10 + int(heights[_BINS // 10 : _BINS // 2].argmax())
    tilted = (heights + max(0, -np.diff(heights[peak:]).min()) / 3 * np.arange(_BINS))[peak:]
    depths = np.maximum.accumulate(tilted[::-1])[::-1] - tilted
    depths[np.cumsum(counts[::-1])[::-1][peak:] == 0] = 0
    return (peak + int(depths.argmax()) + 0.5) / _BINS if depths.any() else 0.9


def log_odds(candidates: Candidates, marks: Marks, cut: float) -> Floats:
    """Of each pair's being a link. EM starts with the pairs whose likeness is above `cut` as the links."""
    likeness, count = candidates.likeness, len(candidates.classes.properties)
    if count < 2:
        middle = (likeness[likeness <= cut].max(initial=0) + likeness[likeness > cut].min(initial=1)) / 2
        return np.asarray(30 * (likeness - middle))
    agreement = np.column_stack([candidates.values[:, candidates.groups == each].mean(axis=1) for each in range(count)])
    missing = len(_LEVELS) + 1
    levels = np.where(np.isnan(agreement), missing, np.digitize(agreement, _LEVELS))
    codes = (levels @ (missing + 1) ** np.arange(count)) * 3 + marks.true + 2 * marks.false
    _, examples, pattern_of, pairs = np.unique(codes, True, True, True)
    columns = (levels[examples] + (missing + 1) * np.arange(count)).ravel()
    starts = np.arange(len(examples) + 1) * count
    patterns = csr_array((np.ones(len(columns)), columns, starts), (len(examples), count * (missing + 1)))

    first = np.digitize(likeness, np.linspace(min(np.median(likeness), cut / 2), cut, _CLASSES - 1))
    members = np.zeros((len(examples), _CLASSES))
    np.add.at(members, (pattern_of, np.where(marks.true, _CLASSES - 1, first)), 1)
    is_link = np.arange(_CLASSES) == _CLASSES - 1
    barred = np.outer(marks.true[examples], ~is_link) | np.outer(marks.false[examples], is_link)
    for _ in range(_ROUNDS):
        seen = (patterns.T @ members).reshape(count, missing + 1, _CLASSES) + 0.05
        weights = np.log(seen / seen[:, :missing].sum(axis=1, keepdims=True))
        weights[:, missing] = 0
        logs = patterns @ weights.reshape(-1, _CLASSES) + np.log(members.sum(axis=0) + 1e-9)
        members = np.exp(logs - logs.max(axis=1, keepdims=True) - 1e3 * barred) + 1e-300 * ~barred
        members *= (pairs / members.sum(axis=1))[:, None]
    return np.asarray(logs[:, -1] - logsumexp(logs[:, :-1], axis=1))[pattern_of]
