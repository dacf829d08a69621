"""Joins on a Dask cluster, with the same kernels and the same results as on one machine.

`axes` places rows in a space where partners lie close, `blocks` cuts that space, and `tasks` runs each block on a
worker: for a query's rule in `rules`, and for `join` in `columns` and `dataflow`. Dask is imported only by functions.
"""

from sparqlink.cluster.connection import connect
from sparqlink.cluster.rules import run_join

__all__ = ["connect", "run_join"]
