"""Real processes on a real store: killed, out of disk space, or told to end."""

import os
import shutil
import signal
import socket
import subprocess
import sys

import pytest

from sparqlink import Job
from sparqlink.jobs.listings import status
from sparqlink.jobs.run import materialize
from sparqlink.sparql.engine import Engine
from tests.jobs.scenes import GRAPH, quads, results, rule_on

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")

SIZE = 1_200
JOB = f"""graph = "{GRAPH}"
accept = 0.2
clusters = true
query = "SELECT * {{ GRAPH <urn:a> {{ ?source col:partner ?target ; col:score ?score }} }}"
[[input]]
file = "a.csv"
graph = "urn:a"
types = {{ partner = "iri" }}
"""

# Forks before any store is open, which spares each trial the start of Python. A trial's fault strikes at a given
# time after the run has begun its last write; a trial without one prints how long that write takes.
TRIALS = """
import os, resource, signal, sys, threading, time
from contextlib import contextmanager
from pathlib import Path
from sparqlink import Job, SparqlinkError
from sparqlink.sparql.engine import Engine
from sparqlink.jobs.run import materialize

def strike():
    if fault == "kill":
        os.kill(os.getpid(), signal.SIGKILL)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

class Faulty(Engine):
    @contextmanager
    def writing(self, changes=(), execution=None):
        changes = list(changes)
        graphs = {change.graph for change in changes}
        with super().writing(changes) as store:
            start = time.monotonic()
            if job.graph in graphs and fault != "none":
                threading.Timer(float(delay), strike).start() if float(delay) else strike()
            yield store
            if job.graph in graphs:
                print(time.monotonic() - start, file=open(f"{folder}.seconds", "w"), flush=True)

job = Job.from_file("job.toml")
for folder, fault, delay in (trial.split(",") for trial in sys.argv[1:]):
    if os.fork() == 0:
        try:
            materialize(Faulty(Path(folder)), job)
        except SparqlinkError as error:
            print(error, flush=True)
        os._exit(0)
    os.wait()
"""


def write_input(folder, shift):
    rows = (f"urn:x:a{n},urn:x:b{n + shift * (n % 3 == 0)},0.{n % 10}{shift}\n" for n in range(SIZE))
    (folder / "a.csv").write_text("id,partner,score\n" + "".join(rows))


def state(engine):
    described = {quad for quad in quads(engine, f"{GRAPH}/provenance") if quad.subject.value == GRAPH}
    return results(engine), described, {quad.triple.object for quad in quads(engine, f"{GRAPH}/decisions")}


@pytest.fixture(params=["first run", "later run"])
def scene(request, tmp_path):
    """A function that tries faults on copies of a store, and checks that each has the old state or the new."""
    (tmp_path / "job.toml").write_text(JOB)
    job, start = Job.from_file(tmp_path / "job.toml"), Engine(tmp_path / "start")
    if request.param == "later run":
        write_input(tmp_path, 0)
        materialize(start, job)
        rule_on(start, "a1 b1", "accept")
    old = state(start)
    start.close()
    write_input(tmp_path, SIZE)

    def attempt(*trials):
        for trial in trials:
            shutil.copytree(tmp_path / "start", tmp_path / trial.split(",")[0])
        done = subprocess.run([sys.executable, "-c", TRIALS, *trials], cwd=tmp_path, capture_output=True, text=True)
        assert not done.stderr
        return done.stdout

    attempt("whole,none,0")
    new = state(Engine(tmp_path / "whole"))
    assert new != old

    def survivor(name):
        engine = Engine(tmp_path / name)
        found = state(engine)
        assert found in (old, new)
        materialize(engine, job)
        assert results(engine) == new[0]
        assert not list((tmp_path / name).glob("bulk-*"))
        return "old" if found == old else "new"

    return attempt, survivor, float((tmp_path / "whole.seconds").read_text())


def test_after_a_kill_or_a_full_disk_during_the_write_all_is_old_or_all_is_new_and_the_next_run_recovers(scene):
    attempt, survivor, seconds = scene
    kills = [f"killed{step},kill,{seconds * step / 4}" for step in range(5)]
    assert "cannot write to the store, which keeps what it had" in attempt("full,full,0", *kills)
    assert survivor("full") == survivor("killed0") == "old"
    for step in range(1, 5):
        survivor(f"killed{step}")


def test_sigterm_ends_a_run_cleanly(tmp_path):
    """It comes while the run waits for an endpoint that never answers."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        source = f'endpoint = "http://127.0.0.1:{server.getsockname()[1]}/"\nquery = "CONSTRUCT WHERE {{ ?s ?p ?o }}"\n'
        (tmp_path / "job.toml").write_text(JOB.partition("file =")[0] + 'graph = "urn:a"\n' + source)
        command = [sys.executable, "-m", "sparqlink", "run", "job.toml", "--store", "kg"]
        server.settimeout(60)
        with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
            with server.accept()[0]:
                process.terminate()
                assert process.wait(30) == 128 + signal.SIGTERM
            assert process.stderr.read() == f"{GRAPH}: stopped\n"
    assert status(Engine(tmp_path / "kg"))[0].last_run is None
