"""The nearest resources of the other side, by one comparison."""

import numpy as np

from sparqlink.execution import Execution
from sparqlink.indexes.choice import build_nearest
from sparqlink.learning.comparisons import parameter_of, read
from sparqlink.learning.profiles import Property
from sparqlink.learning.rivals import ranks
from sparqlink.learning.rule import Comparison
from sparqlink.measures import MEASURES, Values
from sparqlink.measures.arrays import Floats, Positions, offsets, ranges


class Neighbours:
    """Searches either side, and keeps what it has read. With `same`, no resource is its own neighbour."""

    def __init__(self, way: Comparison, source: Property, target: Property, same: bool, execution: Execution) -> None:
        self.way, self.measure, self.parameter = way, MEASURES[way.measure], parameter_of(way, target)
        self.same, self.execution = same, execution
        first = self._read(source)
        self.sides = first, first if same else self._read(target)

    def _read(self, side: Property) -> tuple[Values, Positions, Positions]:
        """The distinct readable values; and for each readable value of a cell, its place there and its resource."""
        _, codes, starts = side.encoded
        values, places = read(self.way, side, codes)
        owners = np.repeat(np.arange(len(side.cells)), np.diff(starts))
        return values, places[places >= 0], owners[places >= 0]

    def of(self, end: int, rows: Positions, k: int) -> tuple[Positions, Positions, Floats]:
        """For these sources (`end` 0) or targets (1), up to k pairs each: their sources, targets and similarities."""
        (values, places, owners), (others, other_places, other_owners) = self.sides[end], self.sides[1 - end]
        wanted = np.flatnonzero(np.isin(owners, rows))
        probes, probe_of = np.unique(places[wanted], return_inverse=True)
        asked, found, scores = self._search(values[probes], others, k + self.same)
        own, hit = _holders(probe_of, asked, len(wanted))
        other, again = _holders(other_places, found[hit], k + self.same)
        own, other, scores = owners[wanted][own][again], other_owners[other], scores[hit][again]
        order = np.argsort(-scores, kind="stable")
        kept = order[np.unique(own[order] << 32 | other[order], return_index=True)[1]]
        kept = kept[(scores[kept] > 0) & ~(self.same & (own[kept] == other[kept]))]
        kept = kept[ranks(own[kept], scores[kept]) < k]
        return (other[kept], own[kept], scores[kept]) if end else (own[kept], other[kept], scores[kept])

    def _search(self, probes: Values, values: Values, k: int) -> tuple[Positions, Positions, Floats]:
        parts = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
        if len(probes) and len(values):
            index = build_nearest(self.measure, values, parameter=self.parameter, probes=len(probes))
            for batch in index.search(probes, k, threads=self.execution.threads):
                self.execution.advance("finding similar records", batch.done, len(probes))
                parts.append((batch.left, batch.right, batch.value))
        asked, found, scores = (np.concatenate(each) for each in zip(*parts, strict=True))
        return asked, found, 1 / (1 + scores / self.way.scale) if self.measure.distance else scores


def _holders(codes: Positions, sought: Positions, most: int) -> tuple[Positions, Positions]:
    """Up to `most` positions in `codes` for each sought code, and for each of them the position in `sought`."""
    counts = np.bincount(codes, minlength=sought.max(initial=0) + 1)
    taken = np.minimum(counts[sought], most)
    found = np.argsort(codes, kind="stable")[ranges(offsets(counts)[sought], taken)]
    return found, np.repeat(np.arange(len(sought)), taken)
