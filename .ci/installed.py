"""Use sparqlink as someone would who has installed the wheel and nothing else. `make wheel` runs this.

It runs in an empty folder, and its argument is the checkout, from which it takes only the examples and fixtures.
"""

import contextlib
import csv
import io
import json
import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import sparqlink
from sparqlink.cli import COMMANDS, main

CHECKOUT = Path(sys.argv[1])
COMMAND = Path(sys.executable).with_name("sparqlink")
GUIDE = CHECKOUT / "examples/museums/guide.csv"
LINKS = "urn:links:museums"


def run(*words):
    """Run a command in this process, which saves half a second each time, and give what it printed."""
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.redirect_stderr(printed):
        try:
            status = main([str(word) for word in words])
        except SystemExit as ending:
            status = ending.code
    assert not status, f"sparqlink {' '.join(map(str, words))} failed: {printed.getvalue()}"
    return printed.getvalue()


def load(file):
    run("load", file, "--store", "kg", "--graph", f"urn:loaded:{file}")


def check_jobs():
    subprocess.run([sys.executable, CHECKOUT / "examples/airports/demo.py"], check=True, stdout=subprocess.DEVNULL)
    run("run", CHECKOUT / "examples/museums/job.toml", "--store", "kg")


def check_formats():
    for format in ("nt", "nq", "ttl", "trig", "n3", "rdf", "jsonld"):
        run("export", LINKS, "--store", "kg", "-o", f"links.{format}")
        load(f"links.{format}")
    for format in ("csv", "sssom", "alignment"):
        run("export", LINKS, "--store", "kg", "--format", format, "-o", f"links.{format}")
        run("evaluate", LINKS, "--truth", f"links.{format}", "--store", "kg")
    for format in ("csv", "tsv", "xlsx", "parquet"):
        run("export", LINKS, "--store", "kg", "--onto", GUIDE, "-o", f"table.{format}")
        load(f"table.{format}")
    rows = list(csv.DictReader(GUIDE.read_text(encoding="utf-8").splitlines()))
    point = {"type": "Point", "coordinates": [2.3, 48.9]}
    features = [{"type": "Feature", "properties": row, "geometry": point} for row in rows]
    for format, text in [
        ("json", json.dumps(rows)),
        ("jsonl", "\n".join(map(json.dumps, rows))),
        ("geojson", json.dumps({"type": "FeatureCollection", "features": features})),
    ]:
        Path(f"table.{format}").write_text(text, encoding="utf-8")
        load(f"table.{format}")


def check_server():
    with subprocess.Popen([COMMAND, "serve", "--store", "kg", "--port", "0"], stderr=subprocess.PIPE) as server:
        try:
            announced = server.stderr.readline().decode()
            assert announced.startswith("Workbench"), announced + server.stderr.read().decode()

            def get(path):
                return build_opener(ProxyHandler({})).open(announced.split()[-1] + path, timeout=60).read()

            files = re.findall(r'(?:src|href)="/?(static/[^"]+)"', get("").decode())
            assert files
            for path in (*files, "workbench/overview", "health", "metrics"):
                assert get(path), path
            query = f"SELECT * {{ GRAPH <{LINKS}> {{ ?source ?link ?target }} }} ORDER BY ?source"
            assert json.loads(get("sparql?" + urlencode({"query": query})))["results"]["bindings"]
        finally:
            server.terminate()


if __name__ == "__main__":
    assert not Path(sparqlink.__file__).is_relative_to(CHECKOUT), "this is the checkout's source, and not the wheel"
    for name in COMMANDS:
        assert f"sparqlink {name}" in run(name, "--help")
    check_jobs()
    check_formats()
    check_server()
    print("The wheel works by itself.")
