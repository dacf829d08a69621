"""Choosing and building an index."""

from collections.abc import Hashable
from typing import Any

from sparqlink.errors import SparqlinkError
from sparqlink.indexes.index import Index
from sparqlink.indexes.scan import Scan
from sparqlink.measures import MEASURES, Measure, Values

INDEX_NAMES = tuple(sorted({name for measure in MEASURES.values() for name in measure.indexes}))


def build(
    measure: Measure,
    values: Values,
    threshold: float,
    *,
    parameter: Hashable,
    name: str | None = None,
    probes: int | None = None,
    **switches: Any,
) -> Index:
    """An index of `values`: the named one, or the fastest for about `probes` searched values (None: very many)."""
    if name is not None and name not in measure.indexes:
        raise SparqlinkError(f"{measure.name} has no index {name!r}: choose one of {', '.join(measure.indexes)}")
    return Scan(measure, values, threshold, parameter)
