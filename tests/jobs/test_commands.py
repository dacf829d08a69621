import json
import re
import runpy
import sys
from pathlib import Path

import pytest

from sparqlink import Job, LinkStore
from sparqlink.cli import main
from tests.jobs.scenes import BY_NAME, finding
from tests.server.conftest import serve  # noqa: F401

EXAMPLES = Path(__file__).parents[2] / "examples"
CUSTOMERS, GRAPH = EXAMPLES / "scheduled" / "job.toml", "urn:links:customers"


@pytest.fixture
def command(tmp_path, capsys):
    """In this process, which is much quicker than the `cli` fixture."""

    def run(*words, status=0):
        assert main([*map(str, words), "--store", str(tmp_path / "kg")]) == status
        return capsys.readouterr()

    return run


def test_a_second_process_skips_a_run_with_nothing_changed_and_still_counts(cli):
    reports = [json.loads(cli("run", CUSTOMERS, "--store", "kg", "--json").stdout) for _ in range(2)]
    assert [[report[key] for key in ("outcome", "links", "review", "added", "removed")] for report in reports] == [
        ["completed", 3, 2, 3, 0],
        ["skipped", 3, 2, 0, 0],
    ]


def test_pairs_are_reviewed_decided_and_undone(command):
    command("run", CUSTOMERS)
    header, best, _ = (line.split("\t") for line in command("review", GRAPH).out.splitlines())
    assert (header, best[:2]) == (["source", "target", "score"], ["urn:customers/c3", "urn:register/r3"])
    assert "1 added, 0 removed" in command("decide", GRAPH, *best[:2], "accept").out
    assert json.loads(command("review", GRAPH, "--decided", "--json").out)["decision"] == "accept"
    assert "4 (1 to review, 1 decided)" in command("status").out
    assert "0 added, 1 removed" in command("decide", GRAPH, *best[:2], "undo").out
    assert "did not find this pair" in command("decide", GRAPH, best[0], "urn:register/r33", "accept").err


def test_on_a_terminal_the_review_queue_shows_the_values(command, monkeypatch):
    command("run", CUSTOMERS)
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    pair, source, target, *_ = command("review", GRAPH).out.splitlines()
    assert pair.startswith("urn:customers/c3 urn:register/r3 (score 0.")
    assert source == "    city: Kempten; name: Alpenblick Hotel" and "Alpenblick Hotelbetriebe" in target


def test_status_shows_the_last_and_the_next_run(command):
    command("run", CUSTOMERS)
    assert re.search(r"last run .* 3 added.*\n +next run .*30 2 \* \* \* Europe/Berlin", command("status").out)
    job = json.loads(command("status", "--json").out)
    assert job["last_run"]["started"] < job["next_run"]
    assert json.loads(command("status", GRAPH, "--json").out) == job["last_run"]


def test_a_dry_run_lists_the_links_and_makes_no_store(command, tmp_path):
    assert command("run", CUSTOMERS, "--dry-run").out.count("+ <urn:customers/") == 3
    assert not (tmp_path / "kg").exists()


def test_one_failing_job_does_not_stop_the_next(command, tmp_path):
    (tmp_path / "bad.toml").write_text(finding("a b", input=[{"file": "gone.csv", "graph": "urn:a"}]).to_toml())
    printed = command("run", tmp_path / "bad.toml", CUSTOMERS, "--json", status=1)
    assert [json.loads(line)["outcome"] for line in printed.out.splitlines()] == ["failed", "completed"]
    assert "gone.csv" in printed.err


def test_the_deduplication_example_finds_two_people_listed_more_than_once():
    store = LinkStore()
    assert store.materialize(Job.from_file(EXAMPLES / "deduplicate" / "job.toml")).links == 4
    rows = store.query("SELECT * { GRAPH <urn:links:duplicates/clusters> { ?member link:canonical ?id } }")
    found = {row["member"].value[-2:]: row["id"].value[-2:] for row in rows}
    assert found == {"m1": "m1", "m2": "m1", "m3": "m1", "m4": "m4", "m5": "m4"}


def test_the_demo_links_the_airports_on_the_indexes(capsys):
    runpy.run_path(str(EXAMPLES / "airports" / "demo.py"), run_name="__main__")
    printed = capsys.readouterr().out
    indexes = re.findall(r"The index (\w+) compared", printed)
    assert len(indexes) == 2 and "scan" not in indexes
    precision, recall = map(float, re.search(r"precision ([\d.]+), recall ([\d.]+)", printed).groups())
    assert precision > 0.89 and recall > 0.97


def test_under_serve_a_write_leads_to_a_link_that_the_feed_tells(serve):  # noqa: F811
    def insert(side, name):
        triple = f'<urn:x:{side}> col:name "{name}"'
        client.update(f"INSERT DATA {{ GRAPH <urn:{side}> {{ {triple} }} }}").raise_for_status()
        assert client.scheduler.wait(30)

    def changes(**more):
        return client.get("/api/jobs/changes", params={"graph": "urn:links", **more})

    client = serve(Job("urn:links", BY_NAME, schedule="on change"), data=None)
    start = changes().json()
    insert("a", "Smith")
    insert("b", "Smyth")
    change = changes(since=start["cursor"]).json()
    assert (start["reset"], change["reset"], change["added"]) == (True, False, [["urn:x:a", "urn:x:b"]])
    last = client.get("/api/jobs/history", params={"graph": "urn:links"}).json()[0]
    assert last["incremental"] and changes(since=last["since"]).json() == change
    assert (changes(since="x").status_code, changes(graph="urn:other").status_code) == (400, 404)
