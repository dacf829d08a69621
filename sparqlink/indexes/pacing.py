"""Short steps for a search whose cost for a value is known only afterwards."""

import time
from collections.abc import Callable

from sparqlink.indexes.steps import Found, Step
from sparqlink.measures import Values

_SECONDS = 0.1
_FIRST_PROBES, _MOST_PROBES, _GROWTH = 8, 8192, 4
_MOST_PAIRS = 1 << 28
"""That one step could find, if its probes suddenly met every value."""


def paced(search: Callable[[Values], Found], probes: Values, size: int) -> Step:
    """Make steps of a search among `size` values. Each takes as many probes as the last did in a tenth of a second."""
    count, most = _FIRST_PROBES, min(_MOST_PROBES, _MOST_PAIRS // max(size, 1))

    def step(start: int, stop: int) -> Found:
        nonlocal count
        part, started = probes[start : min(stop, start + count)], time.perf_counter()
        found = search(part)
        affordable = int(len(part) * _SECONDS / max(time.perf_counter() - started, 1e-6))
        count = max(1, min(affordable, _GROWTH * count, most))
        return found._replace(left=found.left + start)

    return step
