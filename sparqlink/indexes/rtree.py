"""`rtree`: the geometries in a topological relation. They must be in contact, so their bounding boxes meet, and
Shapely's STRtree finds those. The measure decides the rest."""

import numpy as np

from sparqlink.indexes.index import Index, Indexing
from sparqlink.indexes.matches import Matches
from sparqlink.indexes.pacing import paced
from sparqlink.indexes.steps import Step
from sparqlink.measures import Values
from sparqlink.measures.arrays import Array
from sparqlink.measures.geometries import IRREGULAR

_BYTES_A_VALUE = 80


class RTree(Index):
    name = "rtree"

    def __init__(self, indexing: Indexing) -> None:
        import shapely

        super().__init__(indexing)
        self._tree = shapely.STRtree(_outlines(self.values))

    @property
    def nbytes(self) -> int:
        return _BYTES_A_VALUE * len(self.values)

    def prepare(self, values: Values) -> Step:
        return paced(self._search, values, len(self.values))

    def _search(self, probes: Values) -> tuple[Matches, int]:
        i, j = self._tree.query(_outlines(probes)).astype(np.int64, copy=False)
        value = self.measure.score_pairs(probes, self.values, self.parameter)(i, j)
        kept = self.measure.meets(value, self.threshold)
        return Matches.of(i[kept], j[kept], value[kept]), len(i)


def _outlines(geometries: Values) -> Array:
    """Shapes with the boxes of the geometries."""
    import shapely

    shapes, irregular = np.array(geometries["shape"]), np.flatnonzero(geometries["dimension"] == IRREGULAR)
    shapes[irregular] = shapely.linestrings(np.asarray(geometries["box"][irregular]).reshape(-1, 2, 2))
    return shapes
