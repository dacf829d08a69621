"""Commands that are given a store which a server holds."""

import json
import os
import re
import shutil
import threading
import tomllib
from argparse import Namespace
from contextlib import closing

import pytest

from sparqlink.cli import main
from sparqlink.cli.options import open_engine
from sparqlink.errors import SparqlinkError
from sparqlink.prefixes import PREFIXES
from sparqlink.server.handover import HEADER
from sparqlink.sparql.engine import Engine

JOB = '''graph = "urn:links"
accept = 0.9
query = """SELECT ?source ?target ?score { GRAPH <urn:a> { ?source col:name ?a } GRAPH <urn:b> { ?target col:name ?b }
  BIND (link:levenshteinSimilarity(?a, ?b) AS ?score) FILTER (?score >= 0.7) }"""
[[input]]
file = "a.csv"
graph = "urn:a"
[[input]]
file = "b.ttl"
graph = "urn:b"
'''
ALL = "SELECT * { GRAPH ?g { ?s ?p ?o } FILTER REGEX(STR(?g), '^urn:[a-z]+$') } ORDER BY ?g ?s ?p"


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    """Run a command in this process, and give its status and what it printed, less times."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SPARQLINK_TOKEN", raising=False)
    (tmp_path / "a.csv").write_text("id,name\n1,Ada Lovelace\n2,Grace Hopper\n,Nobody\n")
    name = f"<{PREFIXES['col']}name>"
    (tmp_path / "b.ttl").write_text(f'<one> {name} "Ada Lovelace" . <two> {name} "Grace Hoppr." .')
    (tmp_path / "d.trig").write_text("<urn:d> { <urn:s> <urn:p> 1 }")
    (tmp_path / "job.toml").write_text(JOB)

    def run(*words, store="kg"):
        capfd.readouterr()
        status = main([*words, "--store", str(tmp_path / store)])
        return status, *(re.sub(r"\d{4}-\d\d-\d\d.[\d:.]+|[\d.]+ (s|MB)\b", "#", text) for text in capfd.readouterr())

    return run


def test_every_command_prints_the_same_through_a_server(serve, command, tmp_path):
    serve(store=tmp_path / "kg", data=None)
    two = (tmp_path / "two").as_uri()
    for words, status in [
        (["load", "a.csv", "d.trig", "--graph", "urn:c", "--types", "id=text"], 0),
        (["load", "b.ttl", "--graph", "urn:c", "--replace"], 0),
        (["update", "INSERT { GRAPH <urn:d> { ?s ?p 2 } } WHERE { GRAPH <urn:none> { ?s ?p ?o } }"], 0),
        (["run", "job.toml", "--dry-run"], 0),
        (["run", "job.toml"], 0),
        (["review", "urn:links"], 0),
        (["decide", "urn:links", "urn:a/2", two, "accept"], 0),
        (["decide", "urn:lnks", "urn:a/2", two, "accept"], 1),
        (["status"], 0),
        (["query", ALL], 0),
        (["query", "SELECT (COUNT(*) AS ?n) { ?s ?p ?o }", "--data", "a.csv"], 0),
        (["query", "ASK { ?s ?p ?o }"], 0),
        (["query", "SELECT * { GRAPH ?g { ?s col:name ?name } }"], 0),
        (["query", tomllib.loads(JOB)["query"].replace("0.7", "0.01")], 0),
        (["export", "urn:links", "--format", "csv"], 0),
        (["export", "urn:links", "--onto", "a.csv"], 0),
        (["why", "urn:links", "urn:a/1", two], 0),
        (["retire", "urn:links"], 0),
        (["retire", "urn:links"], 1),
        (["retire", "urn:links", "--drop-decisions"], 0),
        (["query", ALL], 0),
    ]:
        alone, served = command(*words, store="alone"), command(*words)
        assert alone[0] == status and served == alone, words
    assert not list((tmp_path / "kg").glob("sparqlink-copy-*/in-use"))


def test_a_pipe_is_loaded_through_a_server(serve, command, tmp_path):
    client = serve(store=tmp_path / "kg", data=None)
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=["<urn:s> <urn:p> 1, 2 ."], daemon=True).start()
    assert command("load", "pipe", "--graph", "urn:g")[0] == 0
    assert client.size("urn:g") == 2


def test_writes_follow_the_servers_rules(serve, command, tmp_path, monkeypatch):
    client = serve(tmp_path / "job.toml", store=tmp_path / "kg", data=None, token="sesame")
    writes = [["load", "a.csv"], ["update", "CLEAR DEFAULT"], ["run", "job.toml"], ["retire", "urn:links"]]
    for words in [*writes, ["decide", "urn:links", "urn:x", "urn:y", "accept"]]:
        assert "set SPARQLINK_TOKEN" in command(*words)[2]
    assert command("status")[0] == 0
    monkeypatch.setenv("SPARQLINK_TOKEN", "sesame")
    assert "only jobs write it" in command("load", "a.csv", "--graph", "urn:a")[2]
    assert "only jobs write it" in command("update", "DROP GRAPH <urn:links/decisions>")[2]
    assert "--allow-fetch" in command("update", f"LOAD <{(tmp_path / 'b.ttl').as_uri()}>")[2]
    (tmp_path / "other.toml").write_text(JOB.replace("0.9", "0.8"))
    assert "another job" in command("run", "other.toml")[2]
    shutil.copy(tmp_path / "other.toml", tmp_path / "job.toml")
    assert json.loads(command("run", "job.toml", "--json")[1])["added"] == 1
    assert "command line" in command("retire", "urn:links")[2] and client.get("/api/jobs").json() == []


def test_a_client_makes_the_server_touch_no_file_outside_a_handover_folder(serve, command, tmp_path):
    client = serve(store=tmp_path / "kg", data=None)
    (tmp_path / "outside").mkdir()
    (secret := tmp_path / "outside" / "secret.nt").write_text("<urn:s> <urn:p> <urn:o> .")
    link, real = (tmp_path / "kg" / f"sparqlink-copy-{digit * 16}" for digit in "01")
    link.symlink_to(secret.parent)
    for name in (str(secret.parent), "../outside", ".", link.name, real.name):
        assert client.post("/commands", json={"operation": "snapshot"}, headers={HEADER: name}).status_code == 403
    real.mkdir()
    (real / "link").symlink_to(secret)
    for name in (str(secret), "../../outside/secret.nt", "link"):
        load = {"operation": "load", "copies": [{"file": name, "options": {}}], "graph": "urn:g", "replace": False}
        assert client.post("/commands", json=load, headers={HEADER: real.name}).status_code == 403
    text = JOB.replace("a.csv", "secret.nt").replace("b.ttl", "secret.nt")
    run = {"operation": "run", "graph": "urn:links", "text": text, "folder": str(secret.parent), "force": False}
    for copies in ([], [None, None], [{}, {}], [{"file": "link", "options": {}}] * 2):
        answer = client.post("/commands", json=run | {"copies": copies}, headers={HEADER: real.name})
        assert answer.status_code in (400, 403)
    (real / "in-use").touch()  # as a command that was killed leaves it
    assert command("query", "ASK { GRAPH ?g { ?s ?p ?o } }")[1] == "false\n"
    assert not real.exists() and list(secret.parent.iterdir()) == [secret]


def test_a_backup_opens_as_a_store_and_overwrites_nothing(serve, command, tmp_path):
    client = serve(store=tmp_path / "kg", read_only=True)
    assert command("backup", "copies/monday")[0] == 0
    assert "already holds" in command("backup", "copies/monday")[2] and "inside" in command("backup", "kg/copy")[2]
    with closing(Engine(tmp_path / "copies/monday")) as copy, copy.reading() as store, client.engine.reading() as own:
        assert set(store.filled()) == set(own.filled()) != set()


def test_a_write_to_a_snapshot_is_refused_rather_than_lost(serve, tmp_path):
    serve(store=tmp_path / "kg")
    with open_engine(Namespace(store=tmp_path / "kg")) as engine, pytest.raises(SparqlinkError, match="cannot write"):
        engine.update("CLEAR ALL")
