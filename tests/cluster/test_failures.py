"""Clusters that are missing, mismatched or dying."""

import os
import socket
import sys
import threading
import time
from contextlib import contextmanager

import dask.bag as db
import pytest
from distributed import Client, LocalCluster

from sparqlink import LinkStore, SparqlinkError
from sparqlink.errors import StoppedError
from sparqlink.execute.cluster import connect, connection, tasks
from sparqlink.execute.functions import join
from sparqlink.execution import Execution
from sparqlink.sparql.engine import Engine
from tests.cluster.conftest import LOOPBACK, tasks_run
from tests.cluster.stores import JOB, QUERY, filled, rows
from tests.indexes.oracle import brute_force, triples


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(connection, "PATIENCE", 0.3)


@contextmanager
def other_release(client, folder):
    """One worker finds another release installed."""
    (folder / "sparqlink-0.0.1.dist-info").mkdir(parents=True)
    (folder / "sparqlink-0.0.1.dist-info" / "METADATA").write_text("Name: sparqlink\nVersion: 0.0.1\n")
    workers = list(client.nthreads())[:1]
    client.run(lambda: sys.path.insert(0, str(folder)), workers=workers)
    try:
        yield workers
    finally:
        client.run(lambda: sys.path.remove(str(folder)), workers=workers)


def busy(client):
    """The workers that are running a task."""
    running = client.run(lambda dask_worker: len(dask_worker.active_threads))
    return [worker for worker, count in running.items() if count]


def test_a_job_runs_on_the_cluster_and_a_mismatched_one_leaves_its_links(cli, client, tmp_path):
    (tmp_path / "job.toml").write_text(JOB)
    (tmp_path / "a.csv").write_text("id,name\n1,Smith\n2,Jones\n")
    (tmp_path / "b.csv").write_text("id,name\n1,Smyth\n2,Brown\n")
    run = ("run", "job.toml", "--store", "kg", "--scheduler", client.scheduler.address)
    before = tasks_run(client)
    cli(*run)
    assert tasks_run(client) > before
    (tmp_path / "b.csv").write_text("id,name\n2,Brown\n")
    with other_release(client, tmp_path / "site"):
        assert "has sparqlink 0.0.1" in cli(*run, ok=False).stderr
    with LinkStore(tmp_path / "kg") as store:
        assert rows(store.query("SELECT ?s ?o { GRAPH <urn:links> { ?s ?p ?o } }")) == {("<urn:a/1>", "<urn:b/1>"): 1}


def test_a_users_client_and_each_task_check_the_release(client, tmp_path):
    with other_release(client, tmp_path / "site") as workers:
        with pytest.raises(SparqlinkError, match=f"the worker {workers[0]} has sparqlink 0.0.1"):
            join(["a"], ["b"], "levenshtein", 1, client=client)
        with pytest.raises(SparqlinkError, match=r"a worker has sparqlink 0\.0\.1"):
            client.submit(tasks.sparqlink_block, "0.0.2", b"", workers=workers).result()


@pytest.mark.parametrize("listening", [False, True])
def test_an_unreachable_or_silent_scheduler_is_named(impatient, listening):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        if listening:
            unused.listen()
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(SparqlinkError, match=f"no Dask scheduler answers at {address}"), connect(address):
            pass


def test_what_is_no_address_or_no_client_is_explained():
    with pytest.raises(SparqlinkError, match="is no address"), connect("carrier-pigeon://127.0.0.1:1"):
        pass
    with pytest.raises(SparqlinkError, match="must be a synchronous"):
        join(["a"], ["b"], "levenshtein", 1, client="the cluster")


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(SparqlinkError, match=r"sparqlink\[dask\]"), connect("tcp://127.0.0.1:1"):
        pass


def test_a_cluster_without_workers_or_a_closed_client_is_refused(impatient):
    with (
        LocalCluster(n_workers=0, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
        pytest.raises(SparqlinkError, match="has no workers"),
    ):
        join(["a"], ["b"], "levenshtein", 1, client=client)
    with pytest.raises(SparqlinkError, match="is closed"):
        join(["a"], ["b"], "levenshtein", 1, client=client)


@pytest.mark.parametrize(("loss", "message"), [("workers", "has had no workers"), ("scheduler", "lost its scheduler")])
def test_a_cluster_that_goes_in_mid_run_ends_the_join(monkeypatch, loss, message):
    monkeypatch.setattr(tasks, "WORKERLESS", 0.1)
    monkeypatch.setattr(tasks, "_ROLL_CALL", 0.1)
    with (
        LocalCluster(n_workers=1, processes=False, protocol="tcp", **LOOPBACK) as cluster,
        Client(cluster.scheduler_address, timeout=0.5, set_as_default=False) as client,
    ):

        def lose(*_):
            if cluster.workers:
                cluster.sync(cluster.workers.pop(0).close)
                cluster.worker_spec.clear()
                if loss == "scheduler":
                    cluster.close()

        with pytest.raises(SparqlinkError, match=message):
            Engine(filled(50)).query(QUERY.format("link:jaro(?an, ?bn) > 0.9"), Execution(client=client, progress=lose))


def test_a_stopped_query_frees_the_workers(client):
    stop, engine = threading.Event(), Engine(filled(10_000, kinds=1))
    query = QUERY.format("?ak = ?bk && link:mongeElkan(?an, ?bn) > 1 - link:jaro(?an, ?bn) + 1")
    execution = Execution(client=client, stop=stop, max_pairs=10**9, progress=lambda *_: busy(client) and stop.set())
    with pytest.raises(StoppedError):
        engine.query(query, execution)
    deadline = time.monotonic() + 20  # left alone, each block would take minutes
    while busy(client):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_worker_killed_in_a_query_changes_nothing(client):
    engine, killed = Engine(filled(500, kinds=1)), []
    query = QUERY.format("?ak = ?bk && link:mongeElkan(?an, ?bn) >= 0.95")
    processes = client.run(os.getpid)

    def kill_one(*_):
        for worker in [] if killed else busy(client)[:1]:
            os.kill(processes[worker], 9)
            killed.append(worker)

    assert rows(engine.query(query, Execution(client=client, progress=kill_one))) == rows(engine.query(query))
    assert killed
    client.wait_for_workers(2)


def test_a_worker_killed_while_a_collection_is_dealt_changes_nothing(client, tmp_path):
    names = [f"{number:b}" for number in range(200)]

    def read(partition):
        if partition[0] == names[150]:
            with (tmp_path / "readings").open("a") as readings:
                readings.write("x")
            if (tmp_path / "readings").read_text() == "xx":
                os._exit(1)
        return partition

    column = db.from_sequence(names, npartitions=4).map_partitions(read)
    assert triples(join(column, names, "levenshtein", 1, client=client)) == brute_force(names, names, "levenshtein", 1)
    assert (tmp_path / "readings").read_text() == "xxx"
    client.wait_for_workers(2)
