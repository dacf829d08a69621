"""Exact similarity joins on arrays: values in, pairs out. Nothing here knows of RDF.

Numba is imported only by `kernels`, and that only when a compiled index is built.
"""

from sparqlink.indexes.choice import INDEX_NAMES, build
from sparqlink.indexes.index import Batch, Index
from sparqlink.indexes.joins import Pairs, Stats

__all__ = ["INDEX_NAMES", "Batch", "Index", "Pairs", "Stats", "build"]
