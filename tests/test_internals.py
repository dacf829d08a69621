"""What we lean on that Numba, Dask and RocksDB do not promise. A new release that changes it fails here."""

import subprocess
import sys

import pyoxigraph as ox
import pytest


def test_rocksdb_names_a_new_manifest_at_each_opening_and_logs_each_write(tmp_path):
    def manifest():
        return tmp_path / (tmp_path / "CURRENT").read_text().strip()

    store = ox.Store(tmp_path)
    first, head, logged = manifest(), manifest().read_bytes(), sum(f.stat().st_size for f in tmp_path.glob("*.log"))
    store.update("INSERT DATA { <urn:s> <urn:p> 1 }")
    assert sum(file.stat().st_size for file in tmp_path.glob("*.log")) > logged
    store.flush()
    assert list(tmp_path.glob("*.sst"))
    assert manifest() == first
    assert first.read_bytes().startswith(head)
    assert first.stat().st_size > len(head)
    del store
    ox.Store(tmp_path)
    assert manifest() != first


def test_a_killed_bulk_load_leaves_files_named_bulk(tmp_path):
    script = """
import glob, os, sys, threading, time, pyoxigraph as ox
def watch():
    while not glob.glob(sys.argv[1] + "/bulk-*.sst"):
        time.sleep(0.001)
    os._exit(7)
threading.Thread(target=watch, daemon=True).start()
lines = "".join(f"<urn:{n}> <urn:p> <urn:o{n}> .\\n" for n in range(100_000))
ox.Store(sys.argv[1]).bulk_load(lines, ox.RdfFormat.N_TRIPLES)
"""
    assert subprocess.run([sys.executable, "-c", script, tmp_path], check=False).returncode == 7


def test_a_kernel_is_compiled_without_reference_counting():
    import numba
    import numpy as np

    from sparqlink.indexes.kernels.compiler import _OPTIONS

    assert numba.njit(**_OPTIONS)(lambda array: array[0])(np.ones(1)) == 1
    with pytest.raises(Exception, match="NRT"):
        numba.njit(**_OPTIONS)(lambda size: np.zeros(size)[0])(1)


def test_a_dask_task_can_see_that_it_has_been_cancelled():
    import time

    from distributed import Client, Event, LocalCluster

    from sparqlink.execute.cluster.tasks import cancellation_check
    from tests.cluster.conftest import LOOPBACK

    def work():
        check = cancellation_check()
        Event("started").set()
        try:
            for _ in range(3000):
                check()
                time.sleep(0.01)
        except BaseException:
            Event("ended").set()
            raise

    with LocalCluster(n_workers=1, **LOOPBACK) as cluster, Client(cluster) as client:
        future = client.submit(work)
        assert Event("started").wait(30)
        future.cancel()
        assert Event("ended").wait(20)
