"""Exact indexes on arrays: values in, and out come the pairs within a threshold, or the k nearest.

Nothing here knows of RDF. Numba is imported only by `kernels`, and that only when a compiled index is built.
"""

from sparqlink.indexes.choice import INDEX_NAMES, build, build_nearest
from sparqlink.indexes.index import Batch, Index
from sparqlink.indexes.nearest import NearestIndex

__all__ = ["INDEX_NAMES", "Batch", "Index", "NearestIndex", "build", "build_nearest"]
