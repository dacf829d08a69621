import json
import os
import random
import shutil
import signal
import subprocess
import sys
import time

import pytest

from sparqlink import LinkStore
from sparqlink.cli import main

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


def test_loading_a_small_file_does_without_the_slowest_imports(cli):
    timed = {**os.environ, "PYTHONPROFILEIMPORTTIME": "1"}
    imported = cli("load", "a.ttl", "--store", "kg", "--graph", "urn:a", env=timed).stderr.split()
    assert "pyoxigraph" in imported
    assert not {"pandas", "numba", "scipy", "rdflib"}.intersection(imported)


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
        (["query", "ASK {}", "--data", "A.TTL.gz"], "did you mean 'a.ttl'?"),
        (["qeury", "ASK {}"], "did you mean 'query'?"),
        (["--store", "kg", "status"], "the command comes first"),
        (["status", "--stor", "kg"], "did you mean '--store'?"),
        (["query", "SELECT", "*", "{}"], "put quotes around a query"),
        (["query", "--graph", "a.ttl", "ASK {}"], "give an IRI and then a file"),
        (["review", "job.toml", "--store", "kg"], "give the job's `graph`"),
        (["load", "a.ttl", "c.ttl", "--store", "kg"], "there is no file c.ttl"),
        (["load", "a.ttl", "--store", "kg", "--graph", "a"], "absolute IRI"),
        (["load", "a.ttl", "--store", "kg", "--types", "zip=string"], "must give 'zip' one of text"),
        (["update", "DELETE WHERE {", "--store", "kg"], "line 1"),
        (["query", "ASK {}", "--store", "typo"], "there is no store at typo"),
        (["query", "ASK {", "--data", "a.ttl"], "line 1, column 6"),
        (["query", "ASK {}", "--format", "ttl"], "choose one of table, tsv"),
        (
            ["query", QUERY.replace("FILTER ", "FILTER(!").replace("1) }", "1)) }"), *FILES, "--max-pairs", "3"],
            "--max-pairs",
        ),
    ],
)
def test_a_mistake_gives_one_line_and_makes_no_store(cli, tmp_path, words, message):
    (tmp_path / "job.toml").touch()
    done = cli(*words, ok=False)
    assert message in done.stderr
    assert (done.stdout, done.stderr.count("\n")) == ("", 1)
    assert not (tmp_path / "kg").exists()


def test_help_lists_the_commands(cli):
    assert "import-limes" in cli("--help").stdout
    assert "import-limes" in cli(ok=False).stderr
    assert cli("--version").stdout.startswith("sparqlink 0.")


def test_an_empty_answer_comes_with_its_cause(cli):
    assert "use --store, --data or --graph" in cli("query", "SELECT * { ?s ?p ?o }").stderr
    cli("load", "a.ttl", "--store", "kg", "--graph", "urn:a")
    assert (
        "did you mean rdfs:label?" in cli("query", "SELECT * FROM <urn:a> { ?s rdfs:lable ?o }", "--store", "kg").stderr
    )
    assert "with one of <urn:a>" in cli("update", "DELETE WHERE { ?s ?p ?o }", "--store", "kg").stderr


def test_a_piped_query_is_decoded_like_a_file_and_piped_results_are_utf_8():
    command = [sys.executable, "-m", "sparqlink", "query", "-", "--format", "table"]
    query = 'SELECT ("Musée" AS ?a) {}'.encode("utf-16")
    done = subprocess.run(command, input=query, capture_output=True, env={**os.environ, "PYTHONIOENCODING": "ascii"})
    assert "Musée".encode() in done.stdout


def job_of(pattern):
    return f"graph = 'urn:links'\nquery = 'SELECT ?source ?target {{ {pattern} }}'"


def test_loading_into_a_graph_that_a_job_owns_is_warned_of(cli, tmp_path):
    (tmp_path / "job.toml").write_text(job_of("VALUES (?source ?target) { (<urn:a1> <urn:b1>) }"))
    cli("run", "job.toml", "--store", "kg")
    assert "is the link graph of a job" in cli("load", "a.ttl", "--store", "kg", "--graph", "urn:links").stderr


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_sigterm_ends_a_run_that_oxigraph_never_returns_from(tmp_path):
    numbers = " ".join(map(str, range(1000)))
    tables = " ".join(f"VALUES ?{name} {{ {numbers} }}" for name in ("source", "target", "c", "d"))
    (tmp_path / "job.toml").write_text(job_of(f"{tables} FILTER(?source + ?target + ?c + ?d < 0)"))
    with subprocess.Popen(
        [sys.executable, "-m", "sparqlink", "run", "job.toml", "--store", "kg"], cwd=tmp_path
    ) as process:
        try:
            while not (tmp_path / "kg" / "CURRENT").exists():
                assert process.poll() is None
                time.sleep(0.05)
            time.sleep(1)
            process.terminate()
            assert process.wait(20) == 128 + signal.SIGTERM
        finally:
            process.kill()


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


def test_a_sort_that_aborts_oxigraph_is_an_error_that_says_what_to_do(cli):
    chance = random.Random(5)
    numbers = (chance.choice([f"1.{chance.randrange(300):018}", "1e0", "'1'^^xsd:float"]) for _ in range(3000))
    rows = " ".join(f"({number} {chance.randrange(99)})" for number in numbers)
    done = cli("query", "-", input=f"SELECT * {{ VALUES (?n ?m) {{ {rows} }} }} ORDER BY ?n ?m", ok=False)
    assert (done.returncode, "order by STR(?x)" in done.stderr) == (1, True)


@pytest.mark.parametrize("size", [300, 25_000])
def test_a_query_prints_the_same_rows_in_the_same_order_with_or_without_cached_columns(tmp_path, capsys, size):
    (tmp_path / "a.csv").write_text("id,name\n" + "".join(f"{at},n{at * 7 % (size // 2):05}\n" for at in range(size)))
    store, left, right = ["--store", str(tmp_path / "kg")], "?s col:name ?a", "?t col:name ?b"
    best = f"SELECT ?a ?t {{ {right} }} ORDER BY link:levenshtein(?a, ?b) LIMIT 1"
    queries = [f"SELECT ?s ?t {{ {left} . {right} FILTER link:levenshteinJoin(?a, ?b, 0) }}"]
    queries += [f"SELECT ?s ?t {{ {left} LATERAL {{ {best} }} }}"] * (size < 1000)
    assert main(["load", str(tmp_path / "a.csv"), *store]) == 0
    printed = []
    for _ in range(2):
        capsys.readouterr()
        assert not any(main(["query", query, *store]) for query in queries)
        printed.append(capsys.readouterr().out)
        shutil.rmtree(tmp_path / "kg" / "sparqlink-columns")
    assert printed[0] == printed[1]
    assert printed[0].count("\n") > 2 * size
