"""The whole path on a disk store, each step a process of its own, with its time and peak memory.

    python benchmarks/scaling.py FOLDER --size 1000000 [STEP...]

Steps keep their files in FOLDER, so they can be run one by one, in the order below. Each side holds census names
at places within a few kilometres of real cities. Four fifths of the right side are people of the left, some
mistyped and all moved a little.
"""

import argparse
import csv
import json
import os
import random
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

SIDES = """
  GRAPH <urn:a> { ?source col:name ?a; col:lat ?lat1; col:lon ?lon1 }
  GRAPH <urn:b> { ?target col:name ?b; col:lat ?lat2; col:lon ?lon2 }"""
DISTANCE = "link:haversine(?lat1, ?lon1, ?lat2, ?lon2)"
QUERY = f"""SELECT ?source ?target ?score {{ {SIDES}
  BIND(link:levenshteinSimilarity(?a, ?b) AS ?score)
  FILTER(?score >= 0.8 && {DISTANCE} <= 1)
}}"""
JOB = f'graph = "urn:links"\ncardinality = "one-to-one"\nquery = """{QUERY}"""\n'
STORE = ("--store", "store")
RUN = ("run", "job.toml", *STORE, "--json")
PATH = {
    "load-a": ("load", "a.csv", "--graph", "urn:a", *STORE),
    "load-b": ("load", "b.csv", "--graph", "urn:b", *STORE),
    "query": ("query", QUERY, *STORE),
    "query-again": ("query", QUERY, *STORE),
    "other-threshold": ("query", QUERY.replace("0.8", "0.85"), *STORE),
    "job": RUN,
    "unchanged": RUN,
    "edit": ("update", "edit.ru", *STORE),
    "second-job": RUN,
    "export": ("export", "urn:links", *STORE),
    "export-scores": ("export", "urn:links", *STORE, "--format", "csv"),
    "export-onto": ("export", "urn:links", *STORE, "--onto", "a.csv", "-o", "onto.csv"),
    "export-xlsx": ("export", "urn:links", *STORE, "--onto", "a.csv", "-o", "onto.xlsx"),
    "export-merged": ("export", "urn:links", *STORE, "--merged", "-o", "merged.csv"),
}
REWRITES = {
    "rescore": JOB.replace("BIND(", "BIND(0.5 * ").replace(">= 0.8", ">= 0.4"),
    "relink": JOB.replace("<urn:a> { ?source", "<urn:a> { ?target").replace("<urn:b> { ?target", "<urn:b> { ?source"),
}
"""The job with every score changed, and with every link turned round."""
DUCKDB = """
COPY (
  WITH a AS (SELECT *, floor(lat / 0.009)::INT AS band FROM read_csv('a.csv')),
       b AS (SELECT *, floor(lat / 0.009)::INT AS own FROM read_csv('b.csv')),
       near AS (SELECT b.*, own + step AS band FROM b, (VALUES (-1), (0), (1)) AS steps(step)),
       cells AS (
         SELECT near.*, floor(lon / width(band))::INT + step AS cell FROM near, (VALUES (-1), (0), (1)) AS steps(step))
  SELECT a.id AS source, b.id AS target,
         1 - levenshtein(a.name, b.name) / greatest(length(a.name), length(b.name)) AS score
  FROM a JOIN cells AS b ON a.band = b.band AND floor(a.lon / width(a.band))::INT = b.cell
  WHERE 2 * 6371.0088 * asin(sqrt(pow(sin(radians(a.lat - b.lat) / 2), 2)
          + cos(radians(a.lat)) * cos(radians(b.lat)) * pow(sin(radians(a.lon - b.lon) / 2), 2))) <= 1
    AND score >= 0.8 - 1e-12
) TO 'pairs.csv' (HEADER false)"""
"""The same pairs by grid blocking: bands of a kilometre's height, cut into cells that are at least as wide."""
MANY = f"{SIDES} FILTER({DISTANCE} <= 92)"
"""Over 20 million pairs at 100,000 a side."""
READS = {
    "latitudes alone": "SELECT ?x FROM <urn:a> { ?s col:lat ?x }",
    "latitudes and their IRIs": "SELECT ?s ?x FROM <urn:a> { ?s col:lat ?x }",
    "the same, in the IRIs' order": "SELECT ?s ?x FROM <urn:a> { ?s ?p ?x FILTER sameTerm(?p, col:lat) }",
    "one side by scans": """SELECT * FROM <urn:a> {
      { SELECT * { ?s col:name ?a } } { SELECT * { ?s col:lat ?x } } { SELECT * { ?s col:lon ?y } } }""",
    "one side by seeks": "SELECT * FROM <urn:a> { ?s col:name ?a; col:lat ?x; col:lon ?y }",
    "the links": "SELECT * FROM <urn:links> { ?s ?p ?o }",
}


def write_sides(size):
    from data import cities, person_names

    chance = random.Random(0)
    count = size + size // 5
    homes = chance.choices([(city["latitude"], city["longitude"]) for city in cities()], k=count)

    def moved(place, degrees):
        return [round(axis + chance.uniform(-degrees, degrees), 5) for axis in place]

    def mistyped(name):
        at = chance.randrange(len(name))
        return name[:at] + "x" + name[at + 1 :] if chance.random() < 0.3 else name

    people = [(name, moved(home, 0.05)) for name, home in zip(person_names(count), homes, strict=True)]
    copies = [(mistyped(name), moved(place, 0.002)) for name, place in chance.sample(people[-size:], size)]
    for side, rows in ("a", people[:size]), ("b", copies):
        with Path(f"{side}.csv").open("w", newline="") as file:
            table = csv.writer(file)
            table.writerow(["id", "name", "lat", "lon"])
            table.writerows([id, name, *place] for id, (name, place) in enumerate(rows))
    Path("job.toml").write_text(JOB)
    renamed = [(id, copies[id][0]) for id in range(0, size, 100)]
    old, new = ("".join(f'<urn:b/{id}> col:name "{name[::step]}".\n' for id, name in renamed) for step in (1, -1))
    Path("edit.ru").write_text(
        f"DELETE DATA {{ GRAPH <urn:b> {{ {old} }} }}; INSERT DATA {{ GRAPH <urn:b> {{ {new} }} }}"
    )


def read_with_oxigraph(_):
    """No sparqlink, and a fresh cache for each query."""
    import pyoxigraph as ox

    for name, query in READS.items():
        store, began = ox.Store.read_only("store"), time.perf_counter()
        store.query(query, prefixes={"col": "urn:sparqlink:column:"}).serialize(format=ox.QueryResultsFormat.TSV)
        print(f"  {name:28} {time.perf_counter() - began:6.2f} s", flush=True)


def transact_with_oxigraph(size):
    """No sparqlink and no text to parse: the least that one transaction takes."""
    import pyoxigraph as ox

    score, graph = ox.NamedNode("urn:sparqlink:score"), ox.NamedNode("urn:links/scores")
    with tempfile.TemporaryDirectory(dir=".") as folder:
        store, before = ox.Store(folder), psutil.Process().memory_info().rss
        store.extend(
            ox.Quad(ox.NamedNode(f"urn:sparqlink:pair:{n:032}"), score, ox.Literal(0.5), graph) for n in range(size)
        )
        print(f"{(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 - before) // size:,} bytes a triple")
        del store


def join_with_duckdb(_):
    import duckdb

    duckdb.sql("CREATE MACRO width(band) AS 0.009 / cos(radians(least(89.9, (abs(band) + 2) * 0.009)))")
    duckdb.sql(DUCKDB)
    print(f"{Path('pairs.csv').read_bytes().count(10):,} pairs")


def load_with_oxigraph(_):
    """No sparqlink: a bare bulk load of what the job wrote, into an empty store."""
    import pyoxigraph as ox

    with tempfile.TemporaryDirectory(dir=".") as folder:
        store, file = ox.Store.read_only("store"), Path(folder, "links.nq")
        graphs = [graph for graph in store.named_graphs() if graph.value.startswith("urn:links")]
        quads = (quad for graph in graphs for quad in store.quads_for_pattern(None, None, None, graph))
        ox.serialize(quads, file, ox.RdfFormat.N_QUADS)
        empty, began = ox.Store(Path(folder, "store")), time.perf_counter()
        empty.bulk_load(path=file, format=ox.RdfFormat.N_QUADS)
        print(f"bulk_load {time.perf_counter() - began:.1f} s")
        del empty


INNER = {
    "duckdb": join_with_duckdb,
    "bulk-load": load_with_oxigraph,
    "oxigraph": read_with_oxigraph,
    "transaction": transact_with_oxigraph,
    "write": write_sides,
}


def measure(name, command):
    """Print a command's time, peak memory and output, and return its exit status and what it said."""
    began = time.perf_counter()
    with tempfile.TemporaryFile() as errors:
        child = subprocess.Popen([sys.executable, *command], stdout=subprocess.PIPE, stderr=errors)
        first, lines = child.stdout.readline(), 1
        while chunk := child.stdout.read(1 << 20):
            lines += chunk.count(b"\n")
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode, seconds = os.waitstatus_to_exitcode(status), time.perf_counter() - began
        errors.seek(0)
        said = f"{lines:,} lines" if lines > 1 else (first or errors.read()).decode().strip().rpartition("\n")[2]
    if said.startswith("{"):
        said = str({key: json.loads(said)[key] for key in ("outcome", "links", "added", "removed")})
    cost = f"{seconds:6.1f} s {usage.ru_utime + usage.ru_stime:6.1f} s of CPU {usage.ru_maxrss * 1024 / 1e9:5.2f} GB"
    print(f"{name:30} {cost}  {said[:150]}", flush=True)
    return child.returncode, said


def run_step(step, script, size):
    """The exit status."""
    if step == "oxigraph":
        return subprocess.run([sys.executable, script, ".", step, "--inner"], check=False).returncode
    if step in INNER:
        return measure(step, [script, ".", step, "--size", str(size), "--inner"])[0]
    if step in REWRITES:
        Path(f"{step}.toml").write_text(REWRITES[step])
        words = ("run", f"{step}.toml", *STORE, "--json", *["--force"] * (step == "relink"))
    else:
        words = ("query", f"SELECT ?source ?target {{ {MANY} }}", *STORE) if step == "stream" else PATH[step]
    return measure(step, ["-m", "sparqlink", *words])[0]


def main():
    steps = ["write", "duckdb", *PATH, "bulk-load", "oxigraph", *REWRITES, "transaction", "stream"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("steps", nargs="*", metavar="STEP", help=f"{', '.join(steps)} (default: up to export-merged)")
    parser.add_argument("--size", type=int, default=100_000, help="resources a side; stream needs 100,000")
    parser.add_argument("--inner", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_intermixed_args()
    if unknown := set(arguments.steps) - set(steps):
        parser.error(f"there is no step {min(unknown)}")
    script = Path(__file__).resolve()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    os.chdir(arguments.folder)
    for step in arguments.steps or ["write", "duckdb", *PATH]:
        if arguments.inner:
            INNER[step](arguments.size)
        elif run_step(step, script, arguments.size):
            sys.exit(f"{step} failed")


if __name__ == "__main__":
    main()
