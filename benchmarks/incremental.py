"""What a run costs after a small change, beside DuckDB's query from scratch. docs/performance.md has the figures.

    python benchmarks/incremental.py FOLDER --size 1000000 [STEP...]

The data, the one-to-one job and DuckDB's query are those of scaling.py. Side a is loaded into the store, and side b is
the job's input file. Steps keep their files in FOLDER, so they can be run one by one, in this order:

    prepare   write both sides, load side a, and make the first run
    duckdb    DuckDB's hand-blocked query
    edit      `sparqlink run` after the names in 1% of the file's rows have changed
    serve     from one inserted record to its link, with `schedule = "on change"`
    stream    one client inserts and deletes records as fast as it can; the server's memory meanwhile
"""

import argparse
import csv
import json
import os
import random
import statistics
import time
import uuid
from itertools import count
from pathlib import Path

from scaling import JOB, PATH, RUN, STORE, measure, run_step
from server import Client, serving

SCALING = Path(__file__).resolve().with_name("scaling.py")
INPUT = 'schedule = "on change"\n[[input]]\nfile = "b.csv"\ngraph = "urn:b"\n'
SCAN = "SELECT (MAX(STR(?s)) AS ?last) { { SELECT ?s { GRAPH ?g { ?s ?p ?o } } LIMIT 1000000 } }"


def read_rows():
    with Path("b.csv").open(newline="") as file:
        return list(csv.reader(file))


def prepare(arguments):
    run_step("write", SCALING, arguments.size)
    Path("job.toml").write_text(JOB + INPUT)
    measure("load side a", ["-m", "sparqlink", *PATH["load-a"]])
    measure("first run", ["-m", "sparqlink", *RUN])


def duckdb(arguments):
    run_step("duckdb", SCALING, arguments.size)


def edit(_):
    """Half of the names get a slip and keep their link with another score. The others become strangers."""
    header, *rows = read_rows()
    chance = random.Random(Path("b.csv").stat().st_mtime_ns)  # other rows each time
    for number, row in enumerate(chance.sample(rows, len(rows) // 100)):
        row[1] = row[1][::-1] if number % 2 else row[1] + "s"
    with Path("b.csv").open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    measure("run after 1% of the file", ["-m", "sparqlink", "run", "job.toml", *STORE])


class Writer(Client):
    """Inserts records into side a that match records of side b which have no link."""

    def __init__(self, address, rows):
        super().__init__(address)
        while (job := self.job())["running"] or job["next_run"]:
            time.sleep(0.1)
        self.free = [row for row in rows if not self.ask(f"?source owl:sameAs <urn:b/{row[0]}>")]

    def job(self):
        return json.loads(self.call("/api/jobs"))[0]

    def ask(self, pattern):
        answer = self.call("/query", f"ASK {{ GRAPH <urn:links> {{ {pattern} }} }}", "application/sparql-query")
        return json.loads(answer)["boolean"]

    def insert(self, row):
        iri, (_, name, lat, lon) = f"<urn:a/{uuid.uuid4().hex}>", row
        triples = f"{iri} col:name {json.dumps(name)}; col:lat {lat}; col:lon {lon}"
        self.call("/update", f"INSERT DATA {{ GRAPH <urn:a> {{ {triples} }} }}", "application/sparql-update")
        return iri

    def delete(self, iri):
        self.call("/update", f"DELETE WHERE {{ GRAPH <urn:a> {{ {iri} ?p ?o }} }}", "application/sparql-update")

    def wait_for_link(self, row):
        """The seconds from sending a record to seeing its link, and the record."""
        began = time.perf_counter()
        iri = self.insert(row)
        while not self.ask(f"{iri} owl:sameAs ?target"):
            time.sleep(0.002)
            if time.perf_counter() - began > 60:
                raise RuntimeError(f"{iri} got no link: {self.job()}")
        return time.perf_counter() - began, iri


def serve(_):
    rows = random.Random(0).sample(read_rows()[1:], 400)
    with serving(*STORE, "job.toml") as (address, process):
        writer, waits, iris = Writer(address, rows), [], []
        for row in writer.free[:41]:
            seconds, iri = writer.wait_for_link(row)
            waits.append(1000 * seconds)
            iris.append(iri)
            time.sleep(0.2)
        first, *rest = waits
        median, slowest = statistics.median(rest), max(rest)
        print(f"a record to its link: median {median:.0f} ms and at most {slowest:.0f} ms of {len(rest)}", end="; ")
        print(f"the first {first:.0f} ms; {process.memory_info().rss / 1e9:.2f} GB")
        for iri in iris:
            writer.delete(iri)


def stream(arguments):
    """Each record is deleted 100 records later, so the store keeps its size. A scan first fills Oxigraph's cache."""
    rows = random.Random(0).sample(read_rows()[1:], 2000)
    with serving(*STORE, "job.toml") as (address, process):
        writer, written, numbers = Writer(address, rows), [], count()
        writer.call("/query", SCAN, "application/sparql-query")
        probes, free = writer.free[:11], writer.free[11:]
        probed = [writer.wait_for_link(probes.pop())[1]]
        for period in range(1, 11):
            began, writes = time.perf_counter(), 0
            while time.perf_counter() - began < arguments.seconds / 10:
                written.append(writer.insert(free[next(numbers) % len(free)]))
                writes += 1
                if len(written) > 100:
                    writer.delete(written.pop(0))
                    writes += 1
            rate = writes / (time.perf_counter() - began)
            behind, iri = writer.wait_for_link(probes.pop())
            probed.append(iri)
            state = f"{rate:5.0f} writes a second, then {behind:.2f} s to a link"
            print(f"period {period:2}: {state}; {process.memory_info().rss / 1e9:.2f} GB", flush=True)
        for iri in written + probed:
            writer.delete(iri)


def main():
    steps = {step.__name__: step for step in (prepare, duckdb, edit, serve, stream)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("steps", nargs="*", metavar="STEP", help=f"{', '.join(steps)} (default: all)")
    parser.add_argument("--size", type=int, default=100_000, help="resources a side")
    parser.add_argument("--seconds", type=float, default=60, help="how long the stream lasts")
    arguments = parser.parse_intermixed_args()
    if unknown := set(arguments.steps) - set(steps):
        parser.error(f"there is no step {min(unknown)}")
    arguments.folder.mkdir(parents=True, exist_ok=True)
    os.chdir(arguments.folder)
    for step in arguments.steps or steps:
        steps[step](arguments)


if __name__ == "__main__":
    main()
