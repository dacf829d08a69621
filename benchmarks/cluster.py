"""`join` on threads and on worker processes: `python benchmarks/cluster.py [CASE...] [--project]`.

Times are the best of two, after a small join has loaded the kernels. Bytes are all that crossed the loopback
interface with two workers, so nothing else may use it meanwhile. `--project` runs no join: it plans the blocks for
100 million records a side from a sample.
"""

import argparse
import tempfile
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
from data import cities, person_names
from distributed import Client, LocalCluster

from sparqlink import join
from sparqlink.execute.cluster.blocks import Cloud, plan_blocks
from sparqlink.measures import MEASURES


def names(size, seed):
    return person_names(size, seed, weighted=False)


def places(size, seed):
    """Within a few kilometres of real cities."""
    chance = np.random.default_rng(seed)
    centres = np.array([(city["latitude"], city["longitude"]) for city in cities()])
    return chance.choice(centres, size) + chance.uniform(-0.05, 0.05, (size, 2))


CASES = {
    "haversine": (places, 1_000_000, 0.5),
    "levenshtein": (names, 1_000_000, 1),
    "jaroWinkler": (names, 200_000, 0.93),
}


@contextmanager
def workers(count):
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=count, **options) as cluster, Client(cluster) as client:
        yield client


def loopback_bytes():
    return psutil.net_io_counters(pernic=True)["lo"].bytes_sent


def report(label, run, records, expected):
    """`run` gives its number of pairs."""
    times = []
    for _ in range(2):
        began, sent = time.perf_counter(), loopback_bytes()
        assert run() == expected
        times.append(time.perf_counter() - began)
    print(f"  {label:22} {min(times):6.2f} s {(loopback_bytes() - sent) / records:6.0f} bytes a record", flush=True)


def through_parquet(folder, name, threshold):
    left, right = (dd.read_parquet(folder / side) for side in ("left", "right"))
    join(left, right, name, threshold, gather=False).to_parquet(folder / "pairs", write_index=False, overwrite=True)
    return len(dd.read_parquet(folder / "pairs"))


def compare(name, folder):
    make, size, threshold = CASES[name]
    left, right = make(size, 0), make(size, 1)
    for side, rows in ("left", left), ("right", right):
        dd.from_pandas(pd.DataFrame(rows).rename(columns=str), 8).to_parquet(folder / side, overwrite=True)
    expected = join(left, right, name, threshold)
    print(f"{name} at {threshold}, {size:,} a side, {len(expected):,} pairs")

    def count(**options):
        pairs = join(left, right, name, threshold, **options)
        assert np.array_equal(pairs.right, expected.right)
        return len(pairs)

    for threads in 1, 2:
        report(f"{threads} threads", partial(count, threads=threads), 2 * size, len(expected))
    for number in 1, 2:
        with workers(number) as client:
            client.run(join, left[:100], right[:100], name, threshold, index=expected.stats.index)
            report(f"{number} workers", partial(count, client=client), 2 * size, len(expected))
            if number == 2:
                report("2 workers, Parquet", partial(through_parquet, folder, name, threshold), 2 * size, len(expected))


def project(name, size=100_000_000, sample=200_000):
    make, _, threshold = CASES[name]
    measure, clouds = MEASURES[name], []
    for seed in 0, 1:
        values = measure.read_column(make(sample, seed))[0]
        axes = measure.axes(values, threshold, measure.parameter(None))
        clouds.append(Cloud.of(axes)._replace(weight=size / sample))
    blocks = plan_blocks(*clouds, slots=100)
    rows = sum(
        cloud.weight * len(cloud.inside(box)) for block in blocks for cloud, box in zip(clouds, block, strict=True)
    )
    print(f"{name} at {threshold}, {size:,} a side: {len(blocks):,} blocks, each record in {rows / size / 2:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--project", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for case in arguments.cases or CASES:
            project(case) if arguments.project else compare(case, Path(scratch))
