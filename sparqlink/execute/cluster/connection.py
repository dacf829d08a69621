"""Reaching a cluster, and making sure that it can run this release's joins."""

import asyncio
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from sparqlink.errors import ClusterError, SparqlinkError

PATIENCE = 5.0
"""Seconds to wait for a scheduler to answer, and for its first worker."""


def import_dask(module: str) -> Any:
    """One of Dask's modules."""
    try:
        return import_module(module)
    except ImportError as error:
        raise SparqlinkError(f"this needs Dask ({error}): pip install 'sparqlink[dask]'") from None


class Connection:
    """To the scheduler at an address. A Client that lost it tries for PATIENCE and closes; this makes a new one."""

    def __init__(self, address: str) -> None:
        self.address, self._lock = address, threading.Lock()
        self._client: Any = None
        """Is made when a join first needs it, so that other work goes on without the scheduler."""

    def client(self) -> Any:
        if (stale := self._client) is None or stale.status == "closed":
            fresh = _new_client(self.address)  # outside the lock, so that no caller waits for another's failure
            with self._lock:
                if self._client is stale:
                    self._client, fresh = fresh, stale
            if fresh is not None:
                fresh.close()
        return self._client

    def close(self) -> None:
        if self._client is not None:
            self._client.close()


@contextmanager
def connect(address: str) -> Iterator[Connection]:
    """To a checked cluster, at an address such as tcp://host:8786."""
    with closing(Connection(address)) as connection:
        check_cluster(connection.client())
        yield connection


def _new_client(address: str) -> Any:
    distributed = import_dask("distributed")
    try:
        asyncio.run(_greet(distributed, address))
        return distributed.Client(address, timeout=PATIENCE, set_as_default=False, name="sparqlink")
    except (ValueError, TypeError, OverflowError) as error:
        raise SparqlinkError(f"{address!r} is no address of a scheduler, like tcp://host:8786: {error}") from None
    except OSError:
        raise ClusterError(
            f"no Dask scheduler answers at {address}: check that one runs there, and that this is not its dashboard"
        ) from None


async def _greet(distributed: Any, address: str) -> None:
    """A Client would wait for ever at a port that is open but not a scheduler's."""
    security = distributed.Security().get_connection_args("client")
    async with asyncio.timeout(PATIENCE):
        await (await distributed.comm.connect(address, **security)).close()


def check_cluster(client: Any) -> int:
    """How many tasks the cluster runs at a time."""
    distributed = import_dask("distributed")
    if not isinstance(client, distributed.Client) or client.asynchronous:
        raise SparqlinkError(f"client must be a synchronous dask.distributed.Client, not {client!r:.80}")
    with reaching(client):
        address = client.scheduler.address
        try:
            client.wait_for_workers(1, timeout=PATIENCE)
        except TimeoutError:
            raise ClusterError(f"the cluster at {address} has no workers: `dask worker {address}` adds one") from None
        # The function sent is the standard library's, so that any release of ours, or none, can answer.
        try:
            check_release("the scheduler", client.run_on_scheduler(version, "sparqlink"), version("sparqlink"))
        except PackageNotFoundError as error:
            check_release("the scheduler", error, version("sparqlink"))
        for worker, release in client.run(version, "sparqlink", on_error="return").items():
            if not isinstance(release, OSError):  # a worker that has just left does no harm
                check_release(f"the worker {worker}", release, version("sparqlink"))
        return max(1, slots(client))


def slots(client: Any) -> int:
    with reaching(client):
        return sum(client.nthreads().values())


def check_release(who: str, theirs: object, ours: str) -> None:
    if theirs != ours:
        has = f"sparqlink {theirs}" if isinstance(theirs, str) else "no sparqlink"
        raise ClusterError(
            f"{who} has {has}, but the client has {ours}: install sparqlink[dask]=={ours} on the scheduler and on "
            "every worker, and restart them"
        )


@contextmanager
def reaching(client: Any) -> Iterator[None]:
    """Around calls to a scheduler that may have gone."""
    if client.status != "running" or client.scheduler is None:
        raise lost_cluster()
    try:
        yield
    except OSError as error:
        raise lost_cluster() from error


def lost_cluster() -> ClusterError:
    return ClusterError("the Dask client is closed or has lost its scheduler: check the cluster, and connect again")
