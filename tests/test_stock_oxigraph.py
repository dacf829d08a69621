"""Against the stock `oxigraph` command, which the test dependencies install."""

import io
import socket
import subprocess
import sys
import time
from pathlib import Path

import httpx
import pytest

from sparqlink import Job, LinkStore
from sparqlink.formats.remote.endpoint import Endpoint, fetch_ntriples

OXIGRAPH = Path(sys.executable).with_name("oxigraph")
EXAMPLES = Path(__file__).parents[1] / "examples"
LINES = sorted(f'<urn:r{number}> <urn:name> "name {number % 40}" .' for number in range(250))


def oxigraph(*words):
    return subprocess.run([OXIGRAPH, *words], capture_output=True, text=True, check=True, timeout=60).stdout


@pytest.fixture
def their_store(tmp_path):
    (tmp_path / "data.nt").write_text("\n".join(LINES))
    oxigraph("load", "--location", tmp_path / "theirs", "--file", tmp_path / "data.nt", "--graph", "urn:g")
    return tmp_path / "theirs"


def test_the_stock_command_reads_and_writes_our_directory(tmp_path):
    with LinkStore(tmp_path / "kg") as store:
        store.materialize(Job.from_file(EXAMPLES / "museums/job.toml"))
    count = "SELECT (COUNT(*) AS ?n) { GRAPH <urn:links:museums> { ?s ?p ?o } }"
    assert oxigraph("query", "-l", tmp_path / "kg", "-q", count, "--results-format", "tsv").split() == ["?n", "4"]
    oxigraph("update", "-l", tmp_path / "kg", "-u", "INSERT DATA { <urn:a> <urn:b> <urn:c> }")
    with LinkStore(tmp_path / "kg") as store:
        assert store.query("ASK { <urn:a> <urn:b> <urn:c> }")


def test_we_run_link_queries_on_its_directory(their_store):
    query = """SELECT ?b { GRAPH <urn:g> { <urn:r7> <urn:name> ?x . ?b <urn:name> ?y }
               FILTER link:levenshteinJoin(?x, ?y, 0) }"""
    with LinkStore(their_store) as store:
        assert {row["b"].value for row in store.query(query)} == {f"urn:r{number}" for number in range(7, 250, 40)}


def test_its_server_is_fetched_page_by_page(their_store):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    server = subprocess.Popen([OXIGRAPH, "serve", "-l", their_store, "--bind", address], stderr=subprocess.DEVNULL)
    try:
        for _ in range(200):
            try:
                httpx.get(f"http://{address}/")
                break
            except httpx.ConnectError:
                time.sleep(0.05)
        query = "CONSTRUCT { ?s <urn:name> ?name } FROM <urn:g> WHERE { ?s <urn:name> ?name }"
        report = fetch_ntriples(Endpoint(f"http://{address}/query", query, page_size=60), output := io.BytesIO())
    finally:
        server.terminate()
        server.wait()
    assert (sorted(output.getvalue().decode().splitlines()), report.notes) == (LINES, ())
