"""A few cheap conditions of which nearly every link meets one, so that a large job scores only those pairs.

They are chosen by a greedy set cover, as Bilenko, Kamath and Mooney learn blocking: the condition that adds most links
for the pairs that it costs comes next, for as long as those links are worth it.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sparqlink.learning.candidates import Candidates
from sparqlink.learning.comparisons import Field
from sparqlink.learning.profiles import numbered
from sparqlink.learning.rule import Block, Comparison
from sparqlink.learning.search import Choice
from sparqlink.measures import MEASURES
from sparqlink.measures.arrays import Floats, Mask, Positions

_WORTH, _WORTH_A_RECORD = 50_000_000, 600
"""All links together are worth scoring so many pairs, or so many for each record."""
_FLOORS = (0.15, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8)
_KEYS = 8
_MOST_BLOCKS = 12


class _Option(NamedTuple):
    block: Block
    holds: Mask
    """Which links meet it."""
    cost: float
    """How many pairs it brings, and as many more as finding them takes the time of."""


def choose_blocks(candidates: Candidates, choice: Choice, counts: Floats) -> tuple[Block, ...]:
    links, records = np.flatnonzero(choice.links & (counts > 0)), sum(candidates.sizes)
    options = [*_keys(candidates, choice, links), *_floors(candidates, choice, links, counts)]
    if not len(links):
        return tuple(each.block for each in sorted(options, key=lambda each: each.cost)[:1])
    worth = counts[links] / counts[links].sum() * max(_WORTH, _WORTH_A_RECORD * records)
    if candidates.classes.same:  # in a cluster, other links stand in for a missed one
        partners = np.bincount(np.append(candidates.left[links], candidates.right[links]))
        worth /= np.sqrt(np.maximum(partners[candidates.left[links]], partners[candidates.right[links]]))
    fixed, chosen = max(_WORTH / 1000, 2 * records), list[_Option]()
    while options and len(chosen) < _MOST_BLOCKS:
        best = max(options, key=lambda each: worth @ each.holds / (each.cost + fixed))
        if not worth @ best.holds or worth @ best.holds < best.cost + fixed / 10:
            break
        chosen.append(best)
        worth = worth * ~best.holds
    # A key that costs next to nothing may find links that the sample lacks.
    keys = (each for each in options if each.block.floor is None and len(each.block.comparisons) == 1)
    chosen += [each for each in keys if each.cost < records]
    blocks = list(dict.fromkeys(each.block for each in chosen))
    return tuple(each for each in blocks if not any(other != each and _includes(other, each) for other in blocks))


def _includes(wide: Block, narrow: Block) -> bool:
    """Tell whether every pair in one block is in another."""
    if not set(wide.comparisons) <= set(narrow.comparisons) or narrow.floor is None:
        return set(wide.comparisons) <= set(narrow.comparisons)
    return wide.floor is not None and bool(MEASURES[wide.comparisons[0].measure].meets(narrow.floor, wide.floor))


def _plain(way: Comparison) -> Comparison:
    return replace(way, levels=(), common=(), swapped=(), weight=1.0, low=0.0, high=1.0)


def _keys(candidates: Candidates, choice: Choice, links: Positions) -> Iterator[_Option]:
    """Offer the same value in one field, or in two."""
    ways = {candidates.ways[at][0]: candidates.ways[at][1] for at in sorted(choice.comparisons, reverse=True)}
    usable = [field for field, way in ways.items() if any(each.test == "same" for each in way.levels)]
    usable = sorted(usable, key=lambda field: -field.source.information)[:_KEYS]
    codes = {field: _codes(field, ways[field]) for field in usable}
    for fields in [*combinations(usable, 1), *combinations(usable, 2)]:
        sides = [codes[fields[0]][end] for end in (0, 1)]
        for field in fields[1:]:
            sides = [np.where(np.minimum(a, b) < 0, -1, a << 32 | b) for a, b in zip(sides, codes[field], strict=True)]
        step = 1 + max(candidates.sizes) // 100_000
        (ours, a), (theirs, b) = (np.unique(each[::step][each[::step] >= 0], return_counts=True) for each in sides)
        _, i, j = np.intersect1d(ours, theirs, assume_unique=True, return_indices=True)
        pairs = a[i] @ (b[j] - candidates.classes.same) * step**2 / (1 + candidates.classes.same)
        left, right = sides[0][candidates.left[links]], sides[1][candidates.right[links]]
        block = Block(tuple(_plain(ways[field]) for field in fields))
        yield _Option(block, (left == right) & (left >= 0), float(pairs))


def _codes(field: Field, way: Comparison) -> list[Positions]:
    """Number the cleaned values of both sides together, and give each resource's first number, or -1."""
    (ours, a), (theirs, b) = field.source.cleaned(way.cleaner), field.target.cleaned(way.cleaner)
    numbers = [np.arange(len(ours))] * 2 if ours is theirs else np.split(numbered([*ours, *theirs])[1], [len(ours)])
    firsts = (np.append(own[cells.codes], -1)[cells.starts[:-1]] for own, cells in zip(numbers, (a, b), strict=True))
    return [np.where(cells.counts > 0, first, -1) for first, cells in zip(firsts, (a, b), strict=True)]


def _floors(candidates: Candidates, choice: Choice, links: Positions, counts: Floats) -> Iterator[_Option]:
    """Offer a least similarity in one comparison. An index also spends time on the pairs that nearly reach it."""
    each_pair = counts * candidates.scale(candidates.directions[0])
    for at, ((field, way), (similarity, level)) in enumerate(zip(candidates.ways, candidates.outcomes, strict=True)):
        if at not in choice.comparisons and not (field.is_record and way.tokenizer == "words"):
            continue
        indexing = (10 + field.source.length / 5) * sum(candidates.sizes)
        if not way.is_stepped:
            for floor in _FLOORS:
                pairs = each_pair @ (similarity >= floor) + each_pair @ (similarity >= floor / 2) / 10
                yield _Option(Block((_plain(way),), floor), similarity[links] >= floor, float(pairs) + indexing)
        elif way.measure != "euclidean":
            for place, bound in [(place, each.bound) for place, each in enumerate(way.levels) if each.test == "close"]:
                pairs = each_pair @ (level <= place) + each_pair @ (level <= place + 1) / 2
                pairs += each_pair.sum() / (1e6 if way.measure == "haversine" else 300)
                yield _Option(Block((_plain(way),), bound), level[links] <= place, float(pairs) + indexing)
