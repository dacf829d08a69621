"""Several sources read as one set of resources, with their matching properties as one property."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np
from rapidfuzz.distance import Prefix

from sparqlink.errors import NothingToCompareError
from sparqlink.execution import Execution
from sparqlink.learning.matching import find_anchors, match_properties
from sparqlink.learning.profiles import Cells, Profile, Property, join_values, numbered
from sparqlink.learning.rule import Path
from sparqlink.learning.steering import Steering
from sparqlink.measures.arrays import lengths, offsets


def pool(sources: Sequence[Profile], steering: Steering, execution: Execution) -> Profile:
    """Match each source's properties to those of the earlier ones: by their names, and the rest by their values."""
    groups: list[dict[int, Property]] = [{0: each} for each in sources[0].properties]
    for at, source in enumerate(sources[1:], 1):
        for before, earlier in enumerate(sources[:at]):
            wishes = steering.pairs(earlier.contents, source.contents)
            ours = {group[before].paths: group[before] for group in groups if before in group and at not in group}
            theirs = {each.paths: each for each in _unplaced(groups, at, source)}
            pairs = [(ours.pop(paths), theirs.pop(paths)) for paths in list(ours) if paths in theirs and not wishes]
            if ours and theirs:
                sides = replace(earlier, properties=[*ours.values()]), replace(source, properties=[*theirs.values()])
                matched = match_properties(*sides, find_anchors(earlier, source, execution), wishes)
                pairs += [(each.source, each.target) for each in matched.properties]
            for a, b in pairs:
                groups = _with_pair(groups, (before, a), (at, b))
        groups += [{at: each} for each in _unplaced(groups, at, source)]
    largest = max(sources, key=lambda each: len(each.resources))
    origins = np.repeat(np.arange(len(sources)), [len(each.resources) for each in sources])
    properties = [_stacked(group, sources, largest) for group in groups if len(group) > 1]
    if not properties:
        raise NothingToCompareError("no column of one source has values like those of another: pair some with on")
    resources = [iri for each in sources for iri in each.resources]
    return replace(largest, resources=resources, properties=properties, steered=True, origins=origins)


def namespaces(sources: Sequence[Profile], chosen: list[int]) -> tuple[str, ...]:
    """Give the beginnings that tell the IRIs of the chosen sources from all others, where there are such."""
    ends = ((each.resources[0], each.resources[-1]) for each in sources)  # they are sorted
    starts = [first[: Prefix.similarity(first, last)] for first, last in ends]
    starts = [start[: max(map(start.rfind, "/#:")) + 1] for start in starts]
    clashing = {at for (at, a), (_, b) in permutations(enumerate(starts), 2) if a.startswith(b) or b.startswith(a)}
    return tuple(starts[at] for at in chosen if at not in clashing)


def _unplaced(groups: list[dict[int, Property]], at: int, source: Profile) -> list[Property]:
    taken = {path for group in groups if at in group for path in group[at].paths}
    return [each for each in source.properties if taken.isdisjoint(each.paths)]


def _with_pair(
    groups: list[dict[int, Property]], earlier: tuple[int, Property], later: tuple[int, Property]
) -> list[dict[int, Property]]:
    """Add a property to its partner's group. A partner that joins several columns joins their groups too."""
    (before, known), (at, new) = earlier, later
    parts = [group for path in known.paths for group in groups if before in group and group[before].paths[0] == path]
    if len(parts) == 1:
        parts[0][at] = new
        return groups
    sources = sorted({source for group in parts for source in group})
    joined = {s: join_values([group[s] for group in parts if s in group], "columns", known.kind) for s in sources}
    return [group for group in groups if group not in parts] + [joined | {at: new}]


def _stacked(group: dict[int, Property], sources: Sequence[Profile], largest: Profile) -> Property:
    first = max(group.values(), key=lambda each: (each.kind != "text", len(each.cells.codes)))
    if first.kind == "coordinates":  # the query reads all positions in one form
        group = {at: own for at, own in group.items() if (own.kind, len(own.paths)) == (first.kind, len(first.paths))}
    texts, numbers = numbered(text for each in group.values() for text in each.texts)
    firsts = offsets(lengths([each.texts for each in group.values()]))
    rows = offsets(lengths([each.resources for each in sources]))
    owners = np.concatenate([each.cells.owners + rows[at] for at, each in group.items()])
    codes = np.concatenate([each.cells.codes + start for each, start in zip(group.values(), firsts, strict=False)])
    several: tuple[tuple[Path, ...], ...] = tuple(group[at].paths if at in group else () for at in range(len(sources)))
    joined = next((each.joined for each in group.values() if each.joined), None)
    is_pair = any(each.is_pair for each in group.values())
    cells = Cells.of(owners, numbers[codes], rows[-1])
    return Property(first.paths, texts, cells, largest.contents, joined, first.kind, several, is_pair)
