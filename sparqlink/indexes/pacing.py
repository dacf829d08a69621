"""Short steps for a search whose cost for a value is known only afterwards."""

import time
from collections.abc import Callable

from sparqlink.indexes.matches import Matches
from sparqlink.indexes.steps import Found, Step
from sparqlink.measures import Values

_SECONDS = 0.1
_FIRST_PROBES, _MOST_PROBES, _GROWTH = 8, 8192, 4
_MOST_PAIRS = 1 << 28
"""That one step could find, if its probes suddenly met every value."""


def paced(search: Callable[[Values], tuple[Matches, int]], probes: Values, size: int) -> Step:
    """`search` gives the matches of some probes among `size` values, and how many pairs it compared. Each step takes as
    many probes as the last one would have finished in a tenth of a second."""
    count, most = _FIRST_PROBES, min(_MOST_PROBES, _MOST_PAIRS // max(size, 1))

    def step(start: int, stop: int) -> Found:
        nonlocal count
        part, started = probes[start : min(stop, start + count)], time.perf_counter()
        matches, compared = search(part)
        affordable = int(len(part) * _SECONDS / max(time.perf_counter() - started, 1e-6))
        count = max(1, min(affordable, _GROWTH * count, most))
        return Found(matches._replace(left=matches.left + start), len(part), compared)

    return step
