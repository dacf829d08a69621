"""`scan`: compare every pair, with RapidFuzz or NumPy. It is done with small inputs before Numba would have loaded."""

from sparqlink.indexes.index import Index, Indexing
from sparqlink.indexes.steps import Found, Step
from sparqlink.measures import Values, round12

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
            if not size:
                return Found.nothing(len(probes))
            left, right, value = self.scan(probes)
            value = value if self.measure.integer else round12(value)
            kept = self.measure.meets(value, self.threshold)
            return Found(left[kept] + start, right[kept], value[kept], len(probes), len(probes) * size)

        return step
