"""The limits on one value of a file, past which Oxigraph could not store it or would crash on it."""

import numpy as np

from sparqlink.formats.rdf import MOST_BYTES, TOO_LONG
from sparqlink.measures.crs import SHORTEST_TOO_DEEP, TOO_DEEP, nests_too_deeply
from sparqlink.storage.columns.arrow import Strings, sizes


def first_past_limit(values: Strings) -> tuple[int, str] | None:
    """Find the first value that is too long or too deeply nested, and say what is wrong with it."""
    lengths = sizes(values)
    for place in np.flatnonzero(lengths >= SHORTEST_TOO_DEEP).tolist():
        if lengths[place] > MOST_BYTES:
            return place, TOO_LONG
        if nests_too_deeply(values[place].as_py()):
            return place, f"a value is {TOO_DEEP}"
    return None
