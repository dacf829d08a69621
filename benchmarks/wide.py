"""Every feature through each interface: `python benchmarks/wide.py [--sizes N ...] [--only FEATURE ...]`.

Each interface has a store on disk of its own, and takes the same steps in the same order, each timed once. A command is
timed from the start of its process. The people are invented, with other names, mistakes and gaps than in the other
benchmarks. The cluster has two workers on this machine. A dash marks a feature that an interface does not have.
"""

import argparse
import csv
import json
import math
import random
import subprocess
import sys
import tempfile
import time
import warnings
from collections import defaultdict
from contextlib import chdir, contextmanager
from pathlib import Path
from urllib.parse import urlencode

import invented_people
import pandas as pd
from distributed import Client as DaskClient
from distributed import LocalCluster
from server import Client, serving

import sparqlink

A = "GRAPH <urn:a> { ?source col:name ?a OPTIONAL { ?source col:street ?p } OPTIONAL { ?source col:born ?x } }"
B = "GRAPH <urn:b> { ?target col:f4 ?b OPTIONAL { ?target col:f3 ?q } OPTIONAL { ?target col:f1 ?y } }"
SUM = f"""SELECT ?source ?target ?score {{ {A} {B}
  BIND(0.5 * link:jaroWinkler(link:fold(?a), link:fold(?b)) + 0.3 * COALESCE(link:trigram(?p, ?q), 0.4)
    + 0.2 * COALESCE(IF(?x = ?y, 1, 0), 0.4) AS ?score) FILTER(?score >= 0.75) }}"""
NAMES = "GRAPH <urn:a> { ?source col:name ?a } GRAPH <urn:b> { ?target col:f4 ?b }"
QUERIES = {
    "query: one measure": f"SELECT ?source ?target {{ {NAMES} FILTER link:levenshteinJoin(?a, ?b, 1) }}",
    "query: ordered pairs of one table": """SELECT ?s ?t { GRAPH <urn:a> { ?s col:name ?a . ?t col:name ?b }
        FILTER(link:trigram(?a, ?b) >= 0.7 && STR(?s) < STR(?t)) }""",
    "query: weighted sum": SUM,
    "query: best match": """SELECT ?source ?target { GRAPH <urn:a> { ?source col:name ?a } LATERAL {
        SELECT ?a ?target { GRAPH <urn:b> { ?target col:f4 ?b } BIND(link:tfidf(?a, ?b, <urn:b>, "word3grams") AS ?s) }
        ORDER BY DESC(?s) ?target LIMIT 1 } }""",
    "query: best by two scores": """SELECT ?source ?target { GRAPH <urn:a> { ?source col:name ?a } LATERAL {
        SELECT ?a ?target { GRAPH <urn:b> { ?target col:f4 ?b } }
        ORDER BY DESC(link:jaccard(?a, ?b)) DESC(link:jaroWinkler(?a, ?b)) ?target LIMIT 1 } }""",
    "query: count by group": f"""SELECT ?source (COUNT(*) AS ?n) {{ {NAMES} FILTER(link:jaroWinkler(?a, ?b) >= 0.97) }}
        GROUP BY ?source""",
    "query: one name": 'SELECT ?t { GRAPH <urn:b> { ?t col:f4 ?b } FILTER link:trigramJoin("Bako Ten", ?b, 0.4) }',
}
PLACES = "GRAPH <urn:places> { ?s col:geometry ?a }"
METRES = "geof:distance(?a, ?b, <http://www.opengis.net/def/uom/OGC/1.0/metre>)"
GEOSPARQL = {
    "geo: points within areas": f"""SELECT ?s ?t {{ {PLACES} GRAPH <urn:areas> {{ ?t col:geometry ?b }}
        FILTER geof:sfWithin(?a, ?b) }}""",
    "geo: points near points": f"""SELECT ?s ?t {{ {PLACES} GRAPH <urn:places> {{ ?t col:geometry ?b }}
        FILTER({METRES} < 200 && ?s != ?t) }}""",
    "geo: the nearest area": f"""SELECT ?s ?t {{ {PLACES} LATERAL {{ SELECT ?a ?t {{
        GRAPH <urn:areas> {{ ?t col:geometry ?b }} BIND({METRES} AS ?m) FILTER(BOUND(?m)) }}
        ORDER BY ?m ?t LIMIT 1 }} }}""",
}
MAPS = {"urn:places": "places.csv", "urn:areas": "areas.csv"}
ON_CLUSTER = QUERIES["query: one measure"]
UPDATE = 'INSERT DATA { GRAPH <urn:notes> { <urn:a/1> col:note "seen" } }'
JOB = f"""graph = "urn:links"\naccept = 0.8\ncardinality = "one-to-one"\nclusters = true\nquery = '''{SUM}'''
[[input]]\nfile = "a.csv"\ngraph = "urn:a"\n[[input]]\nfile = "b.csv"\ngraph = "urn:b"\n"""
EXPORTS = {
    "export: CSV": ("links.csv", {}),
    "export: SSSOM": ("links.sssom.tsv", {}),
    "export: Turtle": ("links.ttl", {}),
    "export: onto, XLSX": ("onto.xlsx", {"onto": "a.csv"}),
    "export: merged": ("merged.csv", {"merged": True}),
}
PATIENCE = 3600
PAIR = "urn:a/1", "urn:b/2"


def write_files(size):
    *_, links = invented_people.write(".", shared=size // 2, only_source=size // 2, only_target=size // 2, seed=7)
    with Path("truth.csv").open("w", newline="") as file:
        csv.writer(file).writerows([("source", "target"), *links])
    Path("job.toml").write_text(JOB)
    chance, width = random.Random(0), math.sqrt(size) / 100  # about a place for each square kilometre
    places = [(chance.uniform(0, width), chance.uniform(40, 40 + width)) for _ in range(size)]
    turns = [corner % 12 * math.pi / 6 for corner in range(13)]
    corners = [(math.cos(turn) / 25, math.sin(turn) / 25) for turn in turns]
    rings = (",".join(f"{x + east:.5f} {y + north:.5f}" for east, north in corners) for x, y in places[::100])
    shapes = [f"POINT({x:.6f} {y:.6f})" for x, y in places], [f"POLYGON(({ring}))" for ring in rings]
    for file, texts in zip(MAPS.values(), shapes, strict=True):
        pd.DataFrame({"geometry": texts}).to_csv(file, index_label="id")


@contextmanager
def cluster():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
    with LocalCluster(n_workers=2, **options) as workers, DaskClient(workers, set_as_default=False) as client:
        yield client


def edit():
    with Path("a.csv").open("a") as file:
        file.write(f"{time.time_ns()},Bako Ten,1 Mill Lane,York,1970-01-01,\n")


def in_python():
    a, b = pd.read_csv("a.csv"), pd.read_csv("b.csv")
    yield "join()", lambda: sparqlink.join(a["name"], b["f4"], "jaroWinkler", 0.95).to_frame()
    yield "nearest()", lambda: sparqlink.nearest(a["name"], b["f4"], "tfidf", tokenizer="word3grams").to_frame()
    yield "learn", lambda: sparqlink.learn("a.csv", "b.csv")
    yield "link", lambda: sparqlink.link(a, b)
    yield "dedupe", lambda: sparqlink.dedupe(a)
    with sparqlink.LinkStore("python") as store:
        job = sparqlink.Job.from_file("job.toml")
        yield "load", lambda: store.load("b.csv", graph="urn:copy")
        yield "run: first", lambda: store.materialize(job)
        yield "run: one more row", lambda: (edit(), store.materialize(job))
        for name, query in QUERIES.items():
            yield name, lambda query=query: store.frame(query)
        yield "update", lambda: store.update(UPDATE)
        yield "review", lambda: store.review("urn:links", limit=100)
        yield "decide", lambda: store.decide("urn:links", *PAIR, "accept")
        yield "why", lambda: store.why("urn:links", *PAIR)
        for name, (file, options) in EXPORTS.items():
            yield name, lambda file=file, options=options: store.export("urn:links", file, **options)
        yield "evaluate", lambda: store.evaluate("urn:links", "truth.csv")
        yield "backup", lambda: store.backup("python-copy")
        yield "geo: load", lambda: [store.load(file, graph=graph) for graph, file in MAPS.items()]
        for name, query in GEOSPARQL.items():
            yield name, lambda query=query: store.frame(query)
    with cluster() as client, sparqlink.LinkStore("python", client=client) as store:
        yield "cluster: join()", lambda: sparqlink.join(a["name"], b["f4"], "jaroWinkler", 0.95, client=client)
        yield "cluster: query", lambda: store.frame(ON_CLUSTER)


def by_commands():
    def command(*words, store=("--store", "commands")):
        return lambda: subprocess.run(
            [sys.executable, "-m", "sparqlink", *words, *store], check=True, capture_output=True
        )

    yield "learn", command("learn", "a.csv", "b.csv", "-o", "learned.toml", store=())
    yield "link", command("link", "a.csv", "b.csv", "-o", "linked.csv", store=())
    yield "dedupe", command("dedupe", "a.csv", "-o", "entities.csv", store=())
    yield "run: no store", command("run", "job.toml", store=())
    yield "load", command("load", "b.csv", "--graph", "urn:copy")
    yield "run: first", command("run", "job.toml")
    yield "run: one more row", lambda: (edit(), command("run", "job.toml")())
    for name, query in QUERIES.items():
        yield name, command("query", query)
    yield "update", command("update", UPDATE)
    yield "review", command("review", "urn:links", "--limit", "100")
    yield "decide", command("decide", "urn:links", *PAIR, "accept")
    yield "why", command("why", "urn:links", *PAIR)
    for name, (file, options) in EXPORTS.items():
        flags = [f"--{flag}" + f"={value}" * (value is not True) for flag, value in options.items()]
        yield name, command("export", "urn:links", "-o", file, *flags)
    yield "evaluate", command("evaluate", "urn:links", "--truth", "truth.csv")
    yield "backup", command("backup", "commands-copy")
    yield "geo: load", lambda: [command("load", file, "--graph", graph)() for graph, file in MAPS.items()]
    for name, query in GEOSPARQL.items():
        yield name, command("query", query)
    with cluster() as client:
        yield "cluster: query", command("query", ON_CLUSTER, "--scheduler", client.scheduler.address)


def over_http():
    def call(*request):
        client = Client(address)
        client.connection.timeout = PATIENCE
        return client.call(*request)

    patient = "--timeout", PATIENCE
    with serving("job.toml", "--store", "http", "--reconcile", "urn:a", *patient) as (address, _):

        def finish_run(last=None):
            while not (jobs := json.loads(call("/api/jobs"))) or jobs[0]["running"] or jobs[0]["last_run"] == last:
                time.sleep(0.02)
            return jobs[0]["last_run"]

        def run():
            last = json.loads(call("/api/jobs"))[0]["last_run"]
            call("/api/jobs/run", json.dumps({"graph": "urn:links"}))
            finish_run(last)

        yield "run: first", lambda: finish_run() if json.loads(call("/api/jobs"))[0]["running"] else run()
        yield "load", lambda: call("/store?graph=urn:copy", Path("b.csv").read_text(), "text/csv")
        yield "run: one more row", lambda: (edit(), run())
        for name, query in QUERIES.items():
            yield name, lambda query=query: call("/query", query, "application/sparql-query")
        yield "update", lambda: call("/update", UPDATE, "application/sparql-update")
        yield "review", lambda: call("/api/review?graph=urn:links&limit=100")
        decision = {"graph": "urn:links", "source": PAIR[0], "target": PAIR[1], "decision": "accept"}
        yield "decide", lambda: call("/api/decisions", json.dumps(decision))
        yield "export: Turtle", lambda: call("/store?graph=urn:links")
        batch = urlencode({"queries": json.dumps({f"q{at}": {"query": f"Bako Ten{at}"} for at in range(10)})})
        for name in "reconcile: first 10 names", "reconcile: 10 more":
            yield name, lambda: call("/reconcile", batch, "application/x-www-form-urlencoded")
        uploads = [(f"/store?graph={graph}", Path(file).read_text(), "text/csv") for graph, file in MAPS.items()]
        yield "geo: load", lambda: [call(*upload) for upload in uploads]
        for name, query in GEOSPARQL.items():
            yield name, lambda query=query: call("/query", query, "application/sparql-query")
    with cluster() as dask, serving("--store", "http", "--scheduler", dask.scheduler.address, *patient) as (address, _):
        yield "cluster: query", lambda: call("/query", ON_CLUSTER, "application/sparql-query")


def main():
    interfaces = {"Python": in_python, "Command": by_commands, "HTTP": over_http}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[1_000, 1_000_000], help="rows a side")
    parser.add_argument("--interfaces", nargs="+", choices=interfaces, default=interfaces)
    parser.add_argument("--only", nargs="+", default=[""], help="how the features begin; most need `run: first`")
    arguments, times = parser.parse_args(), defaultdict(dict)
    columns = [(name, size) for name in arguments.interfaces for size in arguments.sizes]
    warnings.simplefilter("ignore", sparqlink.SparqlinkWarning)
    for size in arguments.sizes:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            write_files(size)
            for name in arguments.interfaces:
                for feature, step in interfaces[name]():
                    if feature.startswith(tuple(arguments.only)):
                        began, used = time.perf_counter(), time.process_time()
                        step()
                        times[feature][name, size] = f"{time.perf_counter() - began:.2f}"
                        own = f"({time.process_time() - used:.2f} s of CPU in this process)"
                        print(name, size, feature, times[feature][name, size], own, file=sys.stderr)
    print("| Seconds |", " | ".join(f"{name}, {size:,}" for name, size in columns), "|\n|---|" + "--:|" * len(columns))
    for feature, found in times.items():
        print(f"| {feature} |", " | ".join(found.get(column, "-") for column in columns), "|")


if __name__ == "__main__":
    main()
