"""The public `join` and `nearest`: on this machine, or on a Dask cluster."""

import sys
from dataclasses import replace
from typing import Any

from sparqlink.execute.call import JoinCall, Pairs, check_k
from sparqlink.execution import MAX_RESULTS


def join(
    left: Any,
    right: Any,
    measure: str,
    threshold: float,
    *,
    index: str | None = None,
    threads: int | None = None,
    max_results: int = MAX_RESULTS,
    tokenizer: str | None = None,
    p: float | None = None,
    client: Any = None,
    gather: bool = True,
    **switches: Any,
) -> Pairs | Any:
    """Every pair of a row of `left` and a row of `right` within a distance, or of at least a similarity.

    The sides are lists, arrays or columns of strings or dates, or rows of coordinates. `right=None` joins `left`
    with itself and gives each unordered pair once. Rows with a missing or wrong value are skipped and counted.
    `tokenizer` belongs to the set measures and `p` to minkowski; `switches` go to the named `index`.

    With a dask.distributed `client` the join runs on its cluster, and gives the same pairs. A side may also be a
    Dask series, data frame, array or bag, which the workers read themselves; the client then defaults to Dask's
    current one. With `gather=False` the result is a Dask data frame in no particular order: row numbers `left` and
    `right`, `value`, and for a side that has an index its `left_label` or `right_label`. That frame is persisted on
    a given `client` and otherwise lazy, and `max_results` holds for each of its partitions.
    """
    settings = {"index": index, "switches": switches, "threads": threads, "max_results": max_results}
    call = JoinCall.checked(
        measure, threshold, None, {"tokenizer": tokenizer, "p": p}, self_join=right is None, **settings
    )
    return _run(call, left, right, client, gather)


def nearest(
    left: Any,
    right: Any,
    measure: str,
    k: int = 1,
    threshold: float | None = None,
    *,
    index: str | None = None,
    threads: int | None = None,
    max_results: int = MAX_RESULTS,
    tokenizer: str | None = None,
    p: float | None = None,
    client: Any = None,
    gather: bool = True,
    **switches: Any,
) -> Pairs | Any:
    """The `k` best partners in `right` of each row of `left`, of those that meet the `threshold` if one is given.

    The pairs are sorted by left row, then best first. Among equal scores the identical text comes first, and then the
    lower row. `right=None` gives each row's nearest other rows. The sides and the other options are those of `join`,
    but a side that is a Dask collection is gathered first, since every row may have its partner anywhere.
    """
    settings = {"index": index, "switches": switches, "threads": threads, "max_results": max_results}
    options = {"tokenizer": tokenizer, "p": p}
    call = JoinCall.checked(measure, threshold, check_k(k), options, self_join=right is None, **settings)
    return _run(call, left, right, client, gather)


def _run(call: JoinCall, left: Any, right: Any, client: Any, gather: bool) -> Any:
    call.check_index()  # before anything is read or sent
    in_dask = _is_dask(left) or _is_dask(right)
    cluster = _current_client() if client is None and (in_dask or not gather) else client
    if call.k or (gather and (cluster is None or not in_dask)):
        left, right = sys.modules["dask"].compute(left, right, traverse=False) if in_dask else (left, right)
        pairs = call.pairs(left, right, cluster)
        if gather:
            return pairs

    from sparqlink.execute.cluster import dataflow

    if call.k:
        return dataflow.as_dask_frame(pairs)
    if call.measure.uses_corpus:
        documents = left if right is None else right
        call = call.with_corpus(call.measure.read_column(documents.compute() if _is_dask(documents) else documents)[0])
    call = replace(call, threads=call.threads or 1)
    if gather:
        return dataflow.gathered_join(left, right, call, cluster)
    frame = dataflow.distributed_join(left, right, call, cluster)
    return frame if client is None else client.persist(frame)


def _is_dask(side: object) -> bool:
    return type(side).__module__.partition(".")[0] == "dask"


def _current_client() -> Any:
    """There can be one only if the program has imported Dask's."""
    try:
        return sys.modules["distributed"].Client.current()
    except (KeyError, ValueError):
        return None
