"""What SPARQL adds to a join, and how soon a command starts: `python benchmarks/queries.py [query|start|compile]`."""

import compileall
import csv
import os
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import pyoxigraph as ox
from data import places

import sparqlink
from sparqlink import PREFIXES, LinkStore, custom_functions, join

SIDES = "GRAPH <urn:a> { ?s rdfs:label ?a }", "GRAPH <urn:b> { ?t rdfs:label ?b }"
RULES = [("levenshtein", 2), ("jaroWinkler", 0.95), ("trigram", 0.7)]
PLAIN_SAMPLE = 3
TSV = ox.QueryResultsFormat.TSV


def timed(*works, repeat=1):
    """The median seconds of each. They take turns, so that a slow spell of the machine falls on all alike."""
    times = [[] for _ in works]
    for _ in range(repeat):
        for work, seconds in zip(works, times, strict=True):
            start = time.perf_counter()
            work()
            seconds.append(time.perf_counter() - start)
    return [statistics.median(seconds) for seconds in times]


def fill(folder, sides):
    store = ox.Store(folder)
    for side, names in zip("ab", sides, strict=True):
        lines = (
            f"<https://example.org/{side}/{i}> <{PREFIXES['rdfs']}label> {ox.Literal(n)} .\n"
            for i, n in enumerate(names)
        )
        store.bulk_load("".join(lines), ox.RdfFormat.N_TRIPLES, to_graph=ox.NamedNode(f"urn:{side}"))
    return store


def whole_query():
    """The store is wrapped, so that no query reuses the sides of another. One thread throughout."""
    sides = places()
    print("| Rule | Pairs | Floor | Query | Ratio | Plain Oxigraph, projected |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        store = fill(folder, sides)
        for measure, threshold in RULES:
            compare(store, sides, measure, threshold)


def compare(store, sides, measure, threshold):
    rule = f"FILTER link:{measure}Join(?a, ?b, {threshold})"
    query = f"SELECT ?s ?t {{ {' '.join(SIDES)} {rule} }}"
    few = f"SELECT ?s ?t {{ {{ SELECT * {{ {SIDES[0]} }} LIMIT {PLAIN_SAMPLE} }} {SIDES[1]} {rule} }}"

    def floor():
        for side in SIDES:
            store.query(f"SELECT * {{ {side} }}", prefixes=PREFIXES).serialize(format=TSV)
        return len(join(*sides, measure, threshold, threads=1).left)

    def answer():
        return LinkStore(store, threads=1).query(query).serialize(format=TSV).count(b"\n") - 1

    pairs = floor()  # which also loads the compiled index
    assert answer() == pairs
    least, ours = timed(floor, answer, repeat=3)
    (plain,) = timed(lambda: list(store.query(few, prefixes=PREFIXES, custom_functions=custom_functions())))
    hours = plain / PLAIN_SAMPLE * len(sides[0]) / 3600
    print(f"| {measure} {threshold} | {pairs:,} | {least:.2f} s | {ours:.2f} s | {ours / least:.2f} | {hours:.0f} h |")


def command(*words, **environment):
    subprocess.run([sys.executable, *words], check=True, capture_output=True, env=os.environ | environment)


def small_query(folder, rule):
    file = Path(folder) / "names.ttl"
    file.write_text('<urn:x> <urn:name> "Smith" ; <urn:n> 1 . <urn:y> <urn:name> "Smyth" ; <urn:n> 2 .')
    query = f"SELECT * {{ ?s <urn:name> ?a ; <urn:n> ?m . ?t <urn:name> ?b ; <urn:n> ?n FILTER link:{rule} }}"
    command("-m", "sparqlink", "query", query, "--data", file)


def start():
    compileall.compile_dir(Path(sparqlink.__file__).parent, quiet=1)  # as installing does
    with tempfile.TemporaryDirectory() as folder:
        imports, query = timed(
            lambda: command("-c", "import numpy, rapidfuzz, pyoxigraph"),
            lambda: small_query(folder, "levenshteinJoin(?a, ?b, 1)"),
            repeat=11,
        )
    print(f"Importing the libraries {imports:.3f} s, a small query {query:.3f} s: {query / imports:.2f} times")


def first_compile():
    """A rule that needs the four main indexes, in new processes that begin with an empty cache."""
    rules = "levenshteinJoin(?a, ?b, 1)", "jaroWinklerJoin(?a, ?b, 0.9)", "trigramJoin(?a, ?b, 0.7)"
    either = " || ".join(f"link:{rule}" for rule in (*rules, "haversineJoin(?m, ?m, ?n, ?n, 0.1)"))
    query = f"SELECT * {{ ?s col:name ?a ; col:x ?m . ?t col:name ?b ; col:x ?n FILTER({either}) }}"
    for size, runs in (4000, 3), (40_000, 2):  # a small query scans rather than compile all four at once
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder) / "places.csv"
            with file.open("w", newline="") as output:
                rows = ((n, name, n / 1000) for n, name in enumerate(places(size)[0]))
                csv.writer(output).writerows([("id", "name", "x"), *rows])
            ask = partial(command, "-m", "sparqlink", "query", query, "--data", file, NUMBA_CACHE_DIR=folder)
            times = ", ".join(f"{seconds:.1f} s" for seconds in timed(*[ask] * runs))
        print(f"A rule that needs all four, on {size:,} rows, in its first {runs} runs: {times}")


if __name__ == "__main__":
    parts = {"query": whole_query, "start": start, "compile": first_compile}
    for name in sys.argv[1:] or parts:
        parts[name]()
