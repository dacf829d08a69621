import json
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import httpx
import psutil
import pytest

from tests.server.test_limits import wait_until

JOB = """graph = "urn:links"
schedule = "every 1h"
query = "SELECT ?source ?target { GRAPH <urn:a> { ?source col:name ?a . ?target col:name ?a } }"

[[input]]
file = "a.csv"
graph = "urn:a"
"""


@pytest.fixture
def start(tmp_path):
    """Run the real command, and give its process and a client once it answers."""
    with ExitStack() as stack:

        def start(*words, **environment):
            command = [sys.executable, "-m", "sparqlink", "serve", "--port", "0", *words]
            options = {"cwd": tmp_path, "stderr": subprocess.PIPE, "text": True, "env": os.environ | environment}
            process = stack.enter_context(subprocess.Popen(command, **options))
            stack.callback(process.kill)
            url = process.stderr.readline().split()[-1]
            client = stack.enter_context(httpx.Client(base_url=url, trust_env=False, timeout=30))
            client.get("/health").raise_for_status()
            return process, client

        yield start


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGINT])
def test_it_serves_its_jobs_on_loopback_and_ends_cleanly(start, cli, tmp_path, ending):
    (tmp_path / "a.csv").write_text("id,name\n1,Ada\n2,Ada\n")
    (tmp_path / "job.toml").write_text(JOB)
    process, client = start("job.toml", "--store", "kg")
    assert client.base_url.host == "127.0.0.1"
    while not client.get("/api/jobs").json()[0]["last_run"]:
        pass
    assert client.delete("/store?graph=urn:a").status_code == 409
    (tmp_path / "job.toml").write_text(JOB.replace("1h", "2h"))
    process.send_signal(signal.SIGHUP)
    assert any("1 job changed" in line for line in process.stderr)
    assert client.get("/api/jobs").json()[0]["schedule"] == "every 2h"
    process.send_signal(ending)
    assert process.wait(20) == 0
    assert "Traceback" not in process.stderr.read()
    assert not (tmp_path / "kg" / "sparqlink-server.json").exists()
    assert json.loads(cli("run", "job.toml", "--store", "kg", "--json").stdout)["links"] == 1


def test_a_command_that_meets_the_servers_store_goes_through_it_until_it_is_killed(start, cli):
    process, client = start("--store", "kg")
    client.post("/update", data={"update": "INSERT DATA { <urn:s> <urn:p> 1 }"}).raise_for_status()
    assert "true" in cli("query", "ASK { <urn:s> <urn:p> 1 }", "--store", "kg").stdout
    assert str(client.base_url) in cli("serve", "--port", 0, "--store", "kg", ok=False).stderr
    process.kill()
    process.wait()
    assert "true" in cli("query", "ASK { <urn:s> <urn:p> 1 }", "--store", "kg").stdout


def test_it_ends_although_oxigraph_is_stuck_in_an_update(start):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        host = f"127.0.0.1:{silent.getsockname()[1]}"
        process, client = start("--allow-fetch", host, "--timeout", "0.5", SPARQLINK_TOKEN="sesame")
        load = {"update": f"LOAD <http://{host}/>"}
        assert client.post("/update", data=load).status_code == 401
        assert client.post("/update", data=load, auth=("", "sesame")).status_code == 503
        process.terminate()
        assert process.wait(20) == 0


def test_a_killed_server_takes_its_query_processes_with_it(start, tmp_path):
    process, client = start(TMPDIR=str(tmp_path))
    endless = "SELECT (COUNT(*) AS ?n) { " + "".join(f"VALUES ?v{n} {{ 0 1 2 3 4 5 6 7 8 9 }} " for n in range(11))
    with ThreadPoolExecutor() as pool:
        pool.submit(
            client.post, "/query", data={"query": f"{endless} FILTER({'+'.join(f'?v{n}' for n in range(11))}) }}"}
        )
        children = psutil.Process(process.pid).children(recursive=True)
        wait_until(lambda: any(each.cpu_times().user > 0.2 for each in children if each.ppid() != process.pid))
        process.kill()
    wait_until(lambda: not any(map(is_alive, children)))


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE


def test_mistakes_in_the_command_are_explained(cli, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "--port" in cli("serve", "--port", taken.getsockname()[1], "--store", "kg", ok=False).stderr
    assert not (tmp_path / "kg").exists()
    assert "no store" in cli("serve", "--port", 0, "--store", "kg", "--read-only", ok=False).stderr
    assert "https://example.org" in cli("serve", "--allow-origin", "example.org", ok=False).stderr
