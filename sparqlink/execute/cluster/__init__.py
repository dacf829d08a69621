"""Joins on a Dask cluster, with the same kernels and the same results as on one machine.

`blocks` places rows in a space where partners lie close and cuts that space, and `tasks` runs each block on a
worker: for sides in memory in `joins`, and for Dask's collections in `dataflow`. Dask is imported only by functions.
"""

from sparqlink.execute.cluster.connection import connect
from sparqlink.execute.cluster.joins import join_in_blocks, top_in_blocks

__all__ = ["connect", "join_in_blocks", "top_in_blocks"]
