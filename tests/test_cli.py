import json
import os
import signal
import subprocess
import sys

import pytest

from sparqlink import LinkStore

SIDES = "GRAPH <urn:a> { ?s rdfs:label ?a } GRAPH <urn:b> { ?t rdfs:label ?b }"
QUERY = f"SELECT ?s ?b {{ {SIDES} FILTER link:levenshteinJoin(?a, ?b, 1) }}"
FILES = ("--graph", "urn:a", "a.ttl", "--graph", "urn:b", "b.ttl")


@pytest.fixture(autouse=True)
def files(tmp_path):
    for name, labels in (("a", '"Smith", <urn:odd>'), ("b", '"Smyth", "Jones"')):
        (tmp_path / f"{name}.ttl").write_text(f"<urn:{name}1> <http://www.w3.org/2000/01/rdf-schema#label> {labels} .")


def test_results_go_to_standard_output_and_remarks_to_standard_error(cli):
    done = cli("query", QUERY, *FILES)
    assert done.stdout == '?s\t?b\n<urn:a1>\t"Smyth"\n'
    assert done.stderr.startswith("skipped: 1 of 2 left rows")


def test_a_small_query_loads_no_heavy_library(cli):
    imported = cli("query", QUERY, *FILES, env={**os.environ, "PYTHONPROFILEIMPORTTIME": "1"}).stderr.split()
    assert "rapidfuzz" in imported
    assert not {"numba", "rdflib", "dask", "distributed", "matplotlib", "httpx", "starlette", "pandas"} & set(imported)


def test_load_update_and_query_share_a_store(cli, tmp_path):
    for name in "ab":
        cli("load", f"{name}.ttl", "--store", "kg", "--graph", f"urn:{name}")
    (tmp_path / "link.ru").write_text(QUERY.replace("SELECT ?s ?b", "INSERT { ?s owl:sameAs ?t } WHERE"), "utf-16")
    cli("update", "link.ru", "--store", "kg")
    done = cli("query", "-", "--store", "kg", input="CONSTRUCT WHERE { ?s ?p ?o }")
    assert done.stdout == "<urn:a1> <http://www.w3.org/2002/07/owl#sameAs> <urn:b1> .\n"


def test_files_given_to_a_query_do_not_stay_in_the_store(cli):
    cli("load", "a.ttl", "--store", "kg", "--graph", "urn:a")
    done = cli("query", QUERY, "--store", "kg", *FILES[3:], "--format", "json")
    assert json.loads(done.stdout)["results"]["bindings"][0]["b"]["value"] == "Smyth"
    assert cli("query", "ASK { GRAPH <urn:b> { ?s ?p ?o } }", "--store", "kg").stdout == "false\n"


def test_a_table_lines_up_wide_characters_and_disarms_control_characters(cli):
    query = r'SELECT * { VALUES (?a ?b) { ("東京" owl:sameAs) ("\u001b[2J" UNDEF) } }'
    lines = cli("query", query, "--format", "table").stdout.splitlines()
    assert lines == ["a        b", "-------  ----------", "東京     owl:sameAs", r"\x1b[2J", "(2 rows)"]


def test_explain_prints_the_plan_in_place_of_rows(cli):
    assert (
        "levenshtein(?a, ?b) <= 1, index optsema"
        in cli("query", QUERY, *FILES, "--explain", "--index", "optsema").stdout
    )
    assert "1 found" in cli("query", QUERY, *FILES, "--stats").stdout


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["query", "missing.rq"], "there is no file missing.rq"),
        (["query", "ASK {}", "--store", "typo"], "there is no store at typo"),
        (["query", "ASK {", "--data", "a.ttl"], "line 1, column 6"),
        (["query", "ASK {}", "--format", "ttl"], "choose one of table, tsv"),
        (
            ["query", QUERY.replace("FILTER ", "FILTER(!").replace("1) }", "1)) }"), *FILES, "--max-pairs", "3"],
            "--max-pairs",
        ),
    ],
)
def test_a_mistake_gives_one_line(cli, words, message):
    done = cli(*words, ok=False)
    assert message in done.stderr
    assert (done.stdout, done.stderr.count("\n")) == ("", 1)


def test_a_store_in_use_says_so_and_how_to_share_it(cli, tmp_path):
    with LinkStore(tmp_path / "kg"):
        assert "sparqlink serve" in cli("query", "ASK {}", "--store", "kg", ok=False).stderr


def test_a_long_join_shows_progress_on_a_terminal_and_stops_on_ctrl_c(tmp_path):
    pty = pytest.importorskip("pty")
    (tmp_path / "n.csv").write_text("id,name\n" + "".join(f"{i},n{i * 7919:x}\n" for i in range(30_000)))
    query = "SELECT * { ?s col:name ?a . ?t col:name ?b FILTER(link:jaro(?a, ?b) < 0.01) }"
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "sparqlink", "query", query, "--data", "n.csv", "--max-pairs", "1e9"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=terminal) as process:
        os.close(terminal)
        shown = b""
        while b"of 900,000,000" not in shown:
            shown += os.read(screen, 1000)
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 130
    assert b"interrupted" in os.read(screen, 10_000)
    os.close(screen)
