"""`scan`: compare every pair, with RapidFuzz or NumPy. It is done with small inputs before Numba would have loaded."""

from sparqlink.indexes.index import Index, Indexing
from sparqlink.indexes.matches import NO_MATCHES, Matches
from sparqlink.indexes.steps import Found, Step
from sparqlink.measures import Values, round12
from sparqlink.measures.arrays import Array, Floats

_STEP_CELLS = 3_000_000


class Scan(Index):
    """The measure's own `scanner`, on as many probes at a time as make a short step."""

    name = "scan"

    def __init__(self, indexing: Indexing) -> None:
        super().__init__(indexing)
        self.cost = self.measure.pair_cost(self.values)
        self.scan = self.measure.scanner(self.values, indexing.threshold, self.parameter)

    def prepare(self, values: Values) -> Step:
        size = len(self.values)
        rows = max(1, int(_STEP_CELLS / self.cost / max(size, 1)))

        def step(start: int, stop: int) -> Found:
            probes = values[start : min(stop, start + rows)]
            matches = self._decide(start, *self.scan(probes)) if size else NO_MATCHES
            return Found(matches, len(probes), len(probes) * size)

        return step

    def _decide(self, start: int, left: Array, right: Array, value: Floats) -> Matches:
        if not self.measure.integer:
            value = round12(value)
        kept = self.measure.meets(value, self.threshold)
        if not kept.all():
            left, right, value = left[kept], right[kept], value[kept]
        return Matches.of(left + start, right, value)
