"""What each comparison's outcome says for or against a link, given the chance of each candidate.

Fellegi and Sunter's weight for an outcome is the logarithm of how much likelier it is among links than among other
pairs. Their sum counts evidence twice where fields depend on each other, as a town and a postcode do. So these weights
are the prior of a logistic regression, which corrects them together.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sparqlink.learning import logistic
from sparqlink.learning.candidates import Candidates
from sparqlink.learning.comparisons import Outcome
from sparqlink.learning.estimates import Estimate
from sparqlink.learning.rule import Comparison, Level
from sparqlink.measures.arrays import Floats, Positions

_BITS = 1 / np.log(2)
_FIRMNESS = 0.3
_LEAST = 0.7
"""A comparison whose outcomes differ by fewer bits than this is left out, and so is a level."""
_MOST_ROWS, _FEW_ROWS = 4, 20_000
"""A side may have so many rows for each resource, or so many in all."""
_LINE = 6, 2
_HARD = 10_000


def weigh(candidates: Candidates, found: Estimate) -> dict[int, Comparison]:
    """Choose a way to compare each informative field, or a few for free text, and give its weights in bits."""
    rows, counts = _thinned(found)
    true, false = found.chance[rows] * counts, (1 - found.chance[rows]) * counts
    ways = [way for _, way in candidates.ways]
    outcomes = [Outcome(similarity[rows], level[rows]) for similarity, level in candidates.outcomes]
    blocks = [_features(way, outcome) for way, outcome in zip(ways, outcomes, strict=True)]
    alone = [_alone(way, outcome, true, false) for way, outcome in zip(ways, outcomes, strict=True)]
    constant = np.ones((len(rows), 1))

    def fit(chosen: list[int]) -> dict[int, Floats]:
        """The ways of one field share its weight, and all are scaled by how much they overlap."""
        fields = [candidates.ways[at][0] for at in chosen]
        means = [alone[at] / fields.count(field) for at, field in zip(chosen, fields, strict=True)]
        features, prior = np.hstack([*(blocks[at] for at in chosen), constant]), np.concatenate(means)
        odds = np.log((true.sum() + 0.1) / (false.sum() + 0.1))
        total = np.column_stack([features[:, :-1] @ prior, constant])
        scale, shift = logistic.fit(total, true, false, np.array([0.5, odds / 2]), 4.0)
        weights = logistic.fit(features, true, false, np.append(prior * scale, shift), _FIRMNESS)
        return dict(zip(chosen, np.split(weights, np.cumsum(list(map(len, means)))), strict=False))

    def spread(at: int) -> float:
        """Tell how much a way parts the pairs that are in doubt."""
        return float(np.std((blocks[at] @ weights[at])[hard]))

    hard = np.argsort(-found.scores[rows], kind="stable")[: 3 * int((found.chance[rows] > 0.5).sum()) + 20]
    weights = fit(list(range(len(ways))))
    chosen = []
    for field, own in candidates.fields.items():
        best = sorted(own, key=lambda at: -spread(at) * (1 + ways[at].is_stepped))
        free = not (ways[best[0]].is_stepped or field.is_record) and spread(best[0]) > 1
        chosen += best[: 3 if len(candidates.fields) == 1 else 1 + free]
    weights = fit(chosen) if len(chosen) < len(ways) else weights
    weighted = {at: _weighted(ways[at], _BITS * weights[at]) for at in chosen}
    counting = [at for at in chosen if np.std(blocks[at] @ weights[at]) + spread(at) > _LEAST / 5]
    useful = [at for at in counting if weighted[at].weight * (1 - weighted[at].low) >= _LEAST]
    useful = _affordable(candidates, sorted(useful, key=spread, reverse=True)) or [max(chosen, key=spread)]
    weights = fit(useful) if len(useful) < len(chosen) else weights
    return {at: _weighted(ways[at], _BITS * weights[at]) for at in useful}


def _affordable(candidates: Candidates, ways: list[int]) -> list[int]:
    """Leave out later ways that would give the query too many rows, since it has one for each combination of values."""
    kept, most = list[int](), max(_MOST_ROWS, _FEW_ROWS / max(candidates.sizes))
    for at in ways:
        fields = {candidates.ways[each][0] for each in (*kept, at)}
        sides = [each.source for each in fields], [each.target for each in fields]
        several = ([each.cells.counts.clip(1) for each in side if not each.is_single] for side in sides)
        if not kept or all(np.prod(counts, axis=0, dtype=np.float64).mean() <= most for counts in several):
            kept.append(at)
    return sorted(kept)


def bits(way: Comparison, weighted: Comparison, outcome: Outcome) -> Floats:
    """Give what a weighted comparison counts for each pair, from the outcome of the way that it was made of."""

    def share(level: Level) -> float:
        """A level that was left out counts as the next one that holds too."""
        implied = {"common": ("common", "same", "reordered", "close"), "same": ("same", "reordered", "close")}
        later = way.levels[way.levels.index(level) :]
        holding = {(each.test, each.bound) for each in later if each.test in implied.get(level.test, (level.test,))}
        return next((each.share for each in weighted.levels if (each.test, each.bound) in holding), np.nan)

    stepped = np.array([*map(share, way.levels), np.nan])[outcome.level]
    graded = weighted.low + (weighted.high - weighted.low) * outcome.similarity
    return weighted.weight * np.where(np.isnan(graded), 0, np.where(np.isnan(stepped), graded, stepped))


def _thinned(found: Estimate) -> tuple[Positions, Floats]:
    """Keep the likeliest pairs, and let every fifth of the others stand for the rest, since they change little."""
    order = found.order[found.counts[found.order] > 0]
    order = order[np.argsort(-found.scores[order] - 1e3 * (found.chance[order] > 0.02), kind="stable")]
    hard, easy = np.split(order, [max(_HARD // 2, 3 * int(found.sure.sum()))])
    steps = 1 + len(hard) // (2 * _HARD), 1 + len(easy) // (_HARD // 2)
    rows = [each[::step] for each, step in zip((hard, easy), steps, strict=True)]
    return np.concatenate(rows), np.concatenate(
        [found.counts[each] * step for each, step in zip(rows, steps, strict=True)]
    )


def _features(way: Comparison, outcome: Outcome) -> Floats:
    """Make a column for reaching each level, one for the similarity unless it is stepped, and one for having values.

    The weight of the last counts against a link, and so does that of a common value.
    """
    there = ~np.isnan(outcome.similarity)
    columns = [
        (outcome.level <= at) * there * (-1.0 if each.test == "common" else 1.0) for at, each in enumerate(way.levels)
    ]
    return np.column_stack([*columns, *[np.nan_to_num(outcome.similarity)] * (not way.is_stepped), -1.0 * there])


def _alone(way: Comparison, outcome: Outcome, true: Floats, false: Floats) -> Floats:
    """Give Fellegi and Sunter's weights for the columns of `_features`."""
    if not way.is_stepped:  # a similarity has no levels to count, so it starts on a usual line
        return np.array([*[0] * len(way.levels), *_LINE])
    there, tests = ~np.isnan(outcome.similarity), [each.test for each in way.levels]
    links, others = (np.bincount(outcome.level[there], each[there], len(tests) + 1) for each in (true, false))
    u = others + 0.5 * (np.median(false[false > 0.5]) if (false > 0.5).any() else 1)
    # A few imagined links stand in for what a small sample lacks: they agree, nearly agree, or agree only by chance.
    m = links + 2 * u / u.sum() + [*(0.5 * (tests.index(test) == at) for at, test in enumerate(tests)), 0]
    ratios = np.log(m / m.sum() / (u / u.sum()))
    rises = -np.diff(ratios) * [-1 if test == "common" else 1 for test in tests]
    return np.append(rises, -ratios[-1]).clip(0)


class _Step(NamedTuple):
    level: Level
    bits: float


def _weighted(way: Comparison, weights: Floats) -> Comparison:
    """Turn the weights of `_features` into a comparison. Full agreement never counts against a link."""
    count, common = len(way.levels), bool(way.common)
    slope, rises = 0.0 if way.is_stepped else round(weights[count], 1), weights[common:count]
    low = -round(min(max(weights[-1], 0.1), slope + rises.sum()), 1)
    heights = (low + slope + rises[::-1].cumsum()[::-1]).round(1).tolist()
    steps: list[_Step] = []
    for level, height in reversed(list(zip(way.levels[common:], heights, strict=True))):
        below = next((each.bits for each in reversed(steps) if each.level.test == "close"), low + slope)
        if not way.is_stepped:  # among texts with the same tokens, the identical one wins
            steps.append(_Step(level, max(height, below + 0.1)))
        elif height - below >= _LEAST / 2 or level.test != "close":
            steps.append(_Step(level, max(height, below + 0.1) if level.test == "same" else height))
    if common and weights[0] >= _LEAST:
        steps.append(_Step(way.levels[0], round(max(heights[0] - weights[0], heights[0] / 4), 1)))
    top = round(max(0.1, low + slope, *(each.bits for each in steps)), 1)
    levels = tuple(replace(each.level, share=each.bits / top) for each in reversed(steps))
    tests = {each.test for each in levels}
    unused: dict[str, Any] = {name: () for name in ("common", "swapped") if name not in tests}
    return replace(way, weight=top, levels=levels, low=low / top, high=(low + slope) / top, **unused)
