"""Sending work to a cluster, waiting for it, and stopping it.

A block travels inside its task, so the scheduler can give it to another worker when one dies. Only a few are under
way at a time, so the scheduler never holds a whole side.
"""

import pickle
import threading
import time
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError
from contextlib import suppress
from importlib.metadata import version
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from sparqlink.errors import ClusterError
from sparqlink.execute.cluster.connection import check_release, import_dask, lost_cluster, slots
from sparqlink.execution import Execution

T = TypeVar("T")

TASKS_A_SLOT = 2
"""One runs while the next is on its way."""
WORKERLESS = 60.0
"""Seconds for which a join waits when the cluster has lost all its workers."""
_HEARTBEAT, _ROLL_CALL = 0.1, 2.0
_SUBMITTING = threading.Lock()


def submit(client: Any, function: Callable[..., Any], *arguments: Any) -> Any:
    """The call goes as bytes, which the scheduler passes on without making an object of each string."""
    packed = pickle.dumps((function, arguments), pickle.HIGHEST_PROTOCOL)
    no_warning = {"distributed.admin.large-graph-warning-threshold": 2 * len(packed) + 10**7}
    with _SUBMITTING, import_dask("dask").config.set(no_warning):  # Dask's settings are shared between threads
        if client.status != "running":
            raise lost_cluster()
        return client.submit(sparqlink_block, version("sparqlink"), packed, pure=False)


def sparqlink_block(release: str, packed: bytes) -> Any:
    """Its name is the task's on Dask's dashboard. Workers may join at any time, so each checks its release here."""
    check_release("a worker", version("sparqlink"), release)
    function, arguments = pickle.loads(packed)
    return function(*arguments)


def cancellation_check() -> Callable[..., None]:
    """For the running task, a function that ends it once nobody waits for it. Dask cannot interrupt a thread."""
    distributed = import_dask("distributed")
    try:
        worker = distributed.get_worker()
        task = worker.state.tasks[worker.get_current_task()]
    except (ValueError, KeyError):  # one of Dask's local schedulers is running it
        return lambda *_: None

    def check(*_: object) -> None:
        if task.state == "cancelled":
            raise distributed.Reschedule  # not an error, since the scheduler may yet want the task again

    return check


def finished(
    tasks: Iterable[tuple[T, Any]], at_once: int, execution: Execution, waiting: Callable[[], None]
) -> Generator[tuple[T, Any], None, None]:
    """The result of each labelled future as it finishes. Closing the generator cancels the rest.

    `waiting` is called several times a second, and may raise.
    """
    tasks, running = iter(tasks), dict[Any, T]()
    arrivals: SimpleQueue[tuple[Any, Any]] = SimpleQueue()

    def fetch(future: Any) -> None:
        """On a thread of Dask's, since a result that is lost with its worker must be computed again."""
        try:
            arrivals.put((future, future.result()))
        except BaseException as error:
            arrivals.put((future, error))

    try:
        while True:
            for label, future in islice(tasks, at_once - len(running)):
                running[future] = label
                future.add_done_callback(fetch)
                waiting()
            if not running:
                return
            future, result = _next_arrival(arrivals, execution.client, waiting)
            if isinstance(result, BaseException):
                raise _explained(result, execution.client)
            future.release()
            yield running.pop(future), result
    finally:
        if running and execution.client.status == "running":
            with suppress(OSError):
                execution.client.cancel(list(running))


def _next_arrival(arrivals: SimpleQueue[T], client: Any, waiting: Callable[[], None]) -> T:
    asked = staffed = time.monotonic()
    while True:
        waiting()
        with suppress(Empty):
            return arrivals.get(timeout=_HEARTBEAT)
        if time.monotonic() - asked > _ROLL_CALL:
            asked = time.monotonic()
            if slots(client):
                staffed = asked
            elif asked - staffed > WORKERLESS:
                raise ClusterError(f"the cluster has had no workers for {WORKERLESS:g} s: start some, and run again")


def _explained(error: BaseException, client: Any) -> BaseException:
    if isinstance(error, import_dask("distributed").KilledWorker):
        return ClusterError("one block of the join ended several workers in a row: give the workers more memory")
    return lost_cluster() if isinstance(error, CancelledError) or client.status != "running" else error
