"""Time and memory of each export: `python benchmarks/exports.py [--size N] [--store DIR --table FILE] [OUTPUT ...]`.

Two CSV files hold people with a name and a position, and four in five of the second are mistyped copies from the
first. A job links them. Each export is then one `sparqlink export` in a process of its own, timed from its start.
"""

import argparse
import csv
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from data import person_names

from sparqlink import Job, LinkStore

QUERY = """SELECT ?source ?target ?score {
  GRAPH <urn:a> { ?source col:name ?a; col:lat ?lat1; col:lon ?lon1 }
  GRAPH <urn:b> { ?target col:name ?b; col:lat ?lat2; col:lon ?lon2 }
  BIND(link:levenshteinSimilarity(?a, ?b) AS ?score)
  FILTER(?score >= 0.8 && link:haversine(?lat1, ?lon1, ?lat2, ?lon2) <= 1)
}"""
OUTPUTS = ("links.csv", "onto.csv", "onto.parquet", "onto.xlsx", "merged.csv", "merged.parquet", "merged.nt")


def make_store(folder, size):
    chance = random.Random(0)
    people = [(name, chance.uniform(-60, 60), chance.uniform(-180, 180)) for name in person_names(2 * size)]
    copies = [(name[:-1] + "x", lat + 0.001, lon) for name, lat, lon in chance.sample(people[:size], size * 4 // 5)]
    for side, rows in (("a", people[:size]), ("b", chance.sample(copies + people[size:][: size // 5], size))):
        with (folder / f"{side}.csv").open("w", newline="") as file:
            lines = ((at, name, f"{lat:.5f}", f"{lon:.5f}") for at, (name, lat, lon) in enumerate(rows))
            csv.writer(file).writerows([("id", "name", "lat", "lon"), *lines])
    inputs = [{"file": f"{side}.csv", "graph": f"urn:{side}"} for side in "ab"]
    with LinkStore(folder / "store") as store:
        print(store.materialize(Job("urn:links", QUERY, cardinality="one-to-one", input=inputs, folder=folder)))


def measure(store, table, output):
    flags = {"links": [], "onto": ["--onto", table], "merged": ["--merged"]}[output.stem]
    command = [sys.executable, "-m", "sparqlink", "export", "urn:links", "--store", store, "-o", output, *flags]
    started = time.perf_counter()
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        said = process.stderr.read().partition(" to /")[0]
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(said)
    seconds, busy = time.perf_counter() - started, usage.ru_utime + usage.ru_stime
    print(f"{output.name:15} {seconds:5.1f} s ({busy:4.1f} s of CPU) {usage.ru_maxrss / 1024:5.0f} MB  {said}")
    output.unlink()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("outputs", nargs="*", default=OUTPUTS, metavar="OUTPUT", help=f"such as {', '.join(OUTPUTS)}")
    parser.add_argument("--size", type=int, default=100_000, help="rows a side")
    parser.add_argument("--store", help="a store in which the job has run, in place of a new one")
    parser.add_argument("--table", help="that store's first table")
    parser.add_argument("--make", type=Path, help="only write the tables and the store into this folder")
    arguments = parser.parse_args()
    if arguments.make:
        make_store(arguments.make, arguments.size)
        return
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if not arguments.store:  # in another process, since a child's peak memory starts at its parent's
            subprocess.run([sys.executable, __file__, "--size", str(arguments.size), "--make", folder], check=True)
        for output in arguments.outputs:
            measure(arguments.store or folder / "store", arguments.table or folder / "a.csv", folder / output)


if __name__ == "__main__":
    main()
