"""Sketches: values as lists of features, such that the number of shared features bounds a measure.

A text's features are its tokens, its letters or its pairs of letters, and a point's are cells of several grids.
Features are hashed. A collision can only add to the shared ones, so it weakens a bound and never breaks it.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sparqlink.measures import MEASURES, Measure, Values
from sparqlink.measures.arrays import Array, Floats, Positions, lengths, offsets, ranges, run_starts
from sparqlink.measures.bounded import AddressSimilarity
from sparqlink.measures.points import PointMeasure
from sparqlink.measures.strings import SetMeasure, TokenMeasure
from sparqlink.measures.tokens import Vocabulary, code_points

FEATURES = 1 << 16
"""Features are numbers below this."""
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_CHUNK = 1 << 17
"""Characters that are handled at once."""
_PREFIX = 4
_TIGHT_SIMILARITY = 0.65
"""From here on, pairs of letters rule out more than letters do. They cannot show a similarity below a half."""
_GRIDS, _AXES = 6, 3


class Features(NamedTuple):
    """The features of some values, end to end."""

    members: Array
    starts: Positions
    sizes: Positions
    weights: Array | None = None
    """What each member adds to its value's size, if that is not 1."""


class Sketch(NamedTuple):
    probes: Features
    targets: Features
    best: Callable[[Array, Array, Array], Floats]
    """From the weight of a probe's features that a target has, and the sizes of both, to the closest that they can be.
    Giving it more weight or smaller sizes than the true ones never makes that less close."""


def sketch_of(
    measure: Measure, probes: Values, targets: Values, parameter: Any, thresholds: Sequence[float]
) -> Sketch | None:
    """A sketch that tells these thresholds apart, which go from tight to loose. None if the measure has none."""
    if isinstance(measure, PointMeasure):
        return _of_points(measure, probes, targets, parameter, thresholds)
    read: Callable[[Values], Features]
    best: Callable[[Array, Array, Array], Floats]
    if isinstance(measure, TokenMeasure):
        read, best = partial(_tokens, measure, parameter, Vocabulary()), partial(_set_bound, measure)
    elif isinstance(measure, AddressSimilarity):  # which is at most the edit similarity of two keys
        a, b = (
            np.array([key for (key,) in measure.keys(side, 0, probing=False)], object) for side in (probes, targets)
        )
        return sketch_of(MEASURES["levenshteinSimilarity"], a, b, None, thresholds)
    elif measure.name in ("levenshtein", "levenshteinSimilarity", "damerau"):
        tight = (
            2 * thresholds[-1] < np.mean(lengths(probes[:64]))
            if measure.distance
            else thresholds[-1] >= _TIGHT_SIMILARITY
        )
        read, best = partial(_grams, q=1 + int(tight)), partial(_edit_bound, measure, 1 + int(tight))
    elif measure.name in ("jaro", "jaroWinkler"):
        prefix = _PREFIX * (measure.name == "jaroWinkler")
        read, best = partial(_grams, q=1, prefix=prefix), partial(_jaro_bound, prefix)
    else:
        return None
    first = read(probes)
    return Sketch(first, first if targets is probes else read(targets), best)


def sketch_of_codes(count: int) -> Sketch:
    """For the numbers below `count`, whose measure is 1 where they are equal. Each has two hashes."""
    members = _hashed(np.arange(2 * count))
    features = Features(members, 2 * np.arange(count + 1), np.full(count, 2))
    return Sketch(features, features, lambda shared, a, b: (shared >= 2).astype(np.float64))


def _hashed(numbers: Array) -> Array:
    words = numbers.astype(np.uint64) * _GOLDEN
    return np.asarray((words ^ words >> np.uint64(29)) * _GOLDEN >> np.uint64(48), np.uint16)


def _tokens(measure: TokenMeasure, parameter: Any, vocabulary: Vocabulary, values: Values) -> Features:
    sets, weights = measure.weighted_sets(values, parameter, vocabulary)
    members = sets.members.astype(np.uint16)
    if isinstance(measure, SetMeasure):
        return Features(members, sets.starts, np.diff(sets.starts))
    return Features(members, sets.starts, sets.totals(weights), weights[sets.members])


def _set_bound(measure: TokenMeasure, shared: Array, a: Array, b: Array) -> Floats:
    a, b = np.maximum(np.maximum(a, 1), shared), np.maximum(np.maximum(b, 1), shared)
    return np.asarray(
        measure.formula(shared, a, b) if isinstance(measure, SetMeasure) else shared / np.sqrt(1.0 * a * b)
    )


def _grams(values: Values, q: int, prefix: int = 0) -> Features:
    """A text's first `a`, its second `a` and so on, or for q = 2 the same of its padded pairs of letters. Its
    beginnings of up to `prefix` letters are features too."""
    sizes, parts = lengths(values), [np.empty(0, np.uint16)]
    counts, beginnings = sizes + q - 1, np.minimum(sizes, prefix)
    for start, stop in pairwise(run_starts(offsets(sizes + 1)[:-1] // _CHUNK).tolist()):
        own, owners = slice(start, stop), np.arange(stop - start)
        codes = code_points("\0".join(["", *values[own], "\0" * prefix])).astype(np.int64)
        firsts = offsets(sizes[own] + 1)[:-1] + 1
        places = ranges(firsts - (q - 1), counts[own])
        grams = codes[places] if q == 1 else codes[places] << 21 | codes[places + 1]
        keys = np.repeat(owners << 42, counts[own]) | grams
        keys.sort()
        runs = run_starts(keys)
        occurrences = np.arange(len(keys)) - np.repeat(runs[:-1], np.diff(runs))
        members = _hashed(occurrences << 42 | keys & (1 << 42) - 1)
        if prefix:
            digests = np.cumsum(codes[firsts[:, None] + np.arange(prefix)] + 1 << 13 * np.arange(prefix), axis=1)
            heads = _hashed(~digests[np.arange(prefix) < beginnings[own, None]])
            members = np.insert(members, np.repeat(offsets(counts[own])[:-1], beginnings[own]), heads)
        parts.append(members)
    return Features(np.concatenate(parts), offsets(counts + beginnings), sizes)


def _edit_bound(measure: Measure, q: int, shared: Array, a: Array, b: Array) -> Floats:
    """The longer text has q - 1 more grams than letters, and one edit spoils at most q of them. A swap keeps all
    letters, and spoils three pairs."""
    longer = np.maximum(a, b)
    edits = np.maximum(longer - np.maximum(shared - (q - 1), 0), 0) / (3 if q > 1 and measure.name == "damerau" else q)
    return np.asarray(edits if measure.distance else 1 - edits / np.maximum(longer, 1))


def _jaro_bound(prefix: int, shared: Array, a: Array, b: Array) -> Floats:
    """Only shared letters can match. Any number of the shared features, up to `prefix`, may be beginnings."""

    def with_prefix(length: int) -> Floats:
        letters = np.maximum(shared - length, 0)
        shares = (np.minimum(letters / np.maximum(size, 1), 1) for size in (a, b))
        jaro = np.where(letters >= max(length, 1), (sum(shares) + 1) / 3, 0.0)
        return np.where(jaro > 0.699, jaro + 0.1 * length * (1 - jaro), jaro)

    return reduce(np.maximum, map(with_prefix, range(prefix + 1)))


def _of_points(
    measure: PointMeasure, probes: Values, targets: Values, parameter: Any, thresholds: Sequence[float]
) -> Sketch:
    """For each of a few distances there is a grid. A probe has its own cell of it, and a target all the cells that lie
    within that distance. A pair that misses in n grids is further apart than the nth distance."""
    distances = np.array(thresholds)[np.unique(np.linspace(len(thresholds) - 1, 0, _GRIDS).astype(int))]
    a, b = (measure.embed(side)[:, :_AXES].clip(-1e100, 1e100) for side in (probes, targets))
    finest = 1e-9 * max(np.abs(a).max(initial=0), np.abs(b).max(initial=0)) + 1e-100
    corners = np.stack(np.meshgrid(*[(-1, 1)] * a.shape[1]), -1).reshape(-1, a.shape[1])

    def cells(points: Floats, grid: int, towards: Any) -> Array:
        reach = min(measure.ball(distances[grid], parameter).radius, 1e101) + finest
        steps = np.floor((points + towards * reach) / (2.01 * reach)).astype(np.int64)
        return _hashed(reduce(lambda digest, step: digest * 1_000_003 + step, steps.T, np.full(len(points), grid + 1)))

    def features(points: Floats, directions: Any) -> Features:
        members = np.column_stack([cells(points, g, towards) for g in range(len(distances)) for towards in directions])
        return Features(members.ravel(), members.shape[1] * np.arange(len(points) + 1), np.zeros(len(points), np.int64))

    beyond = np.append(0.0, np.nextafter(distances, np.inf))
    return Sketch(features(a, [0]), features(b, corners), lambda shared, *_: beyond[(len(distances) - shared).clip(0)])
