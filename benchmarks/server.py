"""A real `sparqlink serve` on a disk store, measured over HTTP. docs/performance.md has the figures.

python benchmarks/server.py lookup    one fuzzy name among a million labels, beside a trivial ASK
python benchmarks/server.py latency   several kinds of small request on 100,000 rows, also right after a write
python benchmarks/server.py runaway   mistaken and hostile requests on 2,000 rows: how soon each ends, and its memory
python benchmarks/server.py load      eight clients for a minute, while a job republishes
"""

import argparse
import gzip
import http.client
import json
import random
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

import data
import psutil
import pyoxigraph as ox
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

LABEL = "<http://www.w3.org/2000/01/rdf-schema#label>"
LOOKUPS = [("levenshtein", 1), ("levenshtein", 2), ("trigram", 0.6), ("jaroWinkler", 0.95)]
JOIN = """SELECT ?source ?target ?score WHERE {{
  GRAPH <{}> {{ ?source rdfs:label ?a }}
  GRAPH <urn:labels> {{ ?target rdfs:label ?b }}
  FILTER link:levenshteinJoin(?a, ?b, 1)
  BIND (link:levenshteinSimilarity(?a, ?b) AS ?score)
}}""".format
# In one snapshot: the links, their scores, and the count that the linkset states.
PUBLISHED = """SELECT ?edition ?links ?scores ?stated WHERE {
  { SELECT ?edition (COUNT(*) AS ?links) { GRAPH <urn:links> { ?s ?p ?o } }
    GROUP BY (SUBSTR(STR(?s), 5, 1) AS ?edition) }
  { SELECT (COUNT(*) AS ?scores) { GRAPH <urn:links/scores> { ?pair link:score ?score } } }
  GRAPH <urn:links/provenance> { <urn:links> void:triples ?stated }
}"""


class Client:
    """One kept-alive connection of the standard library, whose own cost is small and so flatters no ratio."""

    def __init__(self, address):
        self.connection = http.client.HTTPConnection(address, timeout=120)

    def call(self, path, body=None, media_type="application/json"):
        self.connection.request("POST" if body else "GET", path, body and body.encode(), {"Content-Type": media_type})
        response = self.connection.getresponse()
        answer = response.read()
        if response.status >= 300:
            raise RuntimeError(f"{response.status}: {answer.decode()}")
        return answer

    def timed(self, query):
        started = time.perf_counter()
        answer = self.call("/query", query, "application/sparql-query")
        seconds = time.perf_counter() - started
        rows = json.loads(answer).get("results", {}).get("bindings", [])
        return seconds, [{name: term["value"] for name, term in row.items()} for row in rows]


@contextmanager
def serving(*words):
    command = [sys.executable, "-m", "sparqlink", "serve", "--port", "0", "--timeout", "120", *map(str, words)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            address = urlsplit(server.stderr.readline().split()[-1]).netloc
            threading.Thread(target=server.stderr.read, daemon=True).start()
            yield address, psutil.Process(server.pid)
        finally:
            server.terminate()


def memory(server):
    """Sum the memory of the server and of its query processes, counting what they share once where that is known."""
    total = 0
    for each in (server, *server.children(recursive=True)):
        with suppress(psutil.Error):
            used = each.memory_full_info()
            total += getattr(used, "pss", used.rss)
    return total


def triples(prefix, names):
    return "".join(f"<urn:{prefix}{number}> {LABEL} {ox.Literal(name)} .\n" for number, name in enumerate(names))


def fill(directory, **graphs):
    store = ox.Store(directory)
    for graph, names in graphs.items():
        store.bulk_load(triples(f"{graph}:", names), ox.RdfFormat.N_TRIPLES, to_graph=ox.NamedNode(f"urn:{graph}"))
    store.optimize()


def misspelt(name, chance):
    at = chance.randrange(len(name))
    return name[:at] + chance.choice("aeiou") + name[at + 1 :]


def lookup_query(name, measure="levenshtein", threshold=1):
    condition = f"link:{measure}Join(?label, {ox.Literal(name)}, {threshold})"
    return f"SELECT ?s ?label WHERE {{ GRAPH <urn:labels> {{ ?s rdfs:label ?label }} FILTER {condition} }}"


def lookup(folder, count=500):
    """Every lookup is of a new name, and follows an ASK on the same connection."""
    names = list(dict.fromkeys([*data.place_names(), *data.person_names(300_000)]))
    labels = random.Random(0).sample(names, 1_000_000)
    if not (folder / "million").exists():
        fill(folder / "million", labels=labels)
    chance = random.Random(1)
    with serving("--store", folder / "million") as (address, server):
        client = Client(address)
        print("lookup              first    ASK median   median      p95   ratio   rows (median)")
        for measure, threshold in LOOKUPS:
            wanted = [misspelt(name, chance) for name in chance.sample(labels, count + 10)]
            first = [client.timed(lookup_query(name, measure, threshold))[0] for name in wanted[:10]]
            asks, times, answers = [], [], []
            for name in wanted[10:]:
                asks.append(client.timed("ASK {}")[0])
                seconds, rows = client.timed(lookup_query(name, measure, threshold))
                times.append(seconds)
                answers.append({row["label"] for row in rows})
            if measure == "levenshtein":
                for name, answer in zip(wanted[10:20], answers, strict=False):
                    scan = process.extract(
                        name, labels, scorer=Levenshtein.distance, score_cutoff=threshold, limit=None
                    )
                    assert answer == {label for label, *_ in scan}, name
            ask, median, slow = statistics.median(asks), statistics.median(times), statistics.quantiles(times, n=20)[-1]
            print(
                f"{f'{measure} {threshold}':<17}{sum(first):6.1f} s{ask * 1e3:10.2f} ms{median * 1e3:6.2f} ms"
                f"{slow * 1e3:6.1f} ms{median / ask:8.1f}{statistics.median(map(len, answers)):7.0f}",
                flush=True,
            )
        print(f"memory of the server: {memory(server) / 1e6:.0f} MB")


def people(directory, names):
    rows = (f"<urn:r{n}> <urn:name> {ox.Literal(name)} ; <urn:city> 'c{n % 2}' ." for n, name in enumerate(names))
    ox.Store(directory).bulk_load("\n".join(rows), ox.RdfFormat.TURTLE)


def latency(folder, count=300):
    names, chance = data.person_names(100_000), random.Random(0)
    people(folder / "people", names)
    fuzzy = "FILTER link:levenshteinJoin(?name, {}, 1)".format
    kinds = {
        "fuzzy, one pattern": lambda name: f"SELECT * {{ ?s <urn:name> ?name {fuzzy(name)} }}",
        "exact, one pattern": lambda name: f"SELECT * {{ ?s <urn:name> {name} }}",
        "fuzzy, two patterns": lambda name: f"SELECT * {{ ?s <urn:name> ?name ; <urn:city> ?city {fuzzy(name)} }}",
        "exact, two patterns": lambda name: f"SELECT * {{ ?s <urn:name> {name} ; <urn:city> ?city }}",
        "the same, sorted": lambda name: f"SELECT * {{ ?s <urn:name> {name} ; <urn:city> ?city }} ORDER BY ?city",
    }
    with serving("--store", folder / "people") as (address, _):
        client = Client(address)

        def update(text):
            started = time.perf_counter()
            client.call("/update", text, "application/sparql-update")
            return time.perf_counter() - started

        print("request                 median   after a write")
        for kind, query in kinds.items():
            times = [client.timed(query(ox.Literal(name)))[0] for name in chance.sample(names, count)]
            later = []
            for name in map(ox.Literal, chance.sample(names, count // 10)):
                update(f"INSERT DATA {{ <urn:new{chance.random()}> <urn:name> {name} ; <urn:city> 'c' }}")
                later.append(client.timed(query(name))[0])
            print(f"{kind:<20}{statistics.median(times) * 1e3:7.2f} ms{statistics.median(later) * 1e3:13.2f} ms")
        for kind, more in (("an update of one row", ""), ("the same, with a BIND", "BIND(1 AS ?one)")):
            edit = "INSERT {{ ?s <urn:seen> ?city }} WHERE {{ ?s <urn:name> {} ; <urn:city> ?city {} }}".format
            times = [update(edit(ox.Literal(name), more)) for name in chance.sample(names, count // 10)]
            print(f"{kind:<30}{statistics.median(times) * 1e3:13.2f} ms")


TYPO = "?s <urn:name> ?a . ?x <urn:city> ?c . ?t <urn:name> ?b"
CONNECTED = "?s <urn:name> ?a ; <urn:city> ?c . ?x <urn:city> ?c . ?t <urn:name> ?b ; <urn:city> ?c"


def runaways():
    """Give each request's name, its text or media type and body, and the seconds after which its client leaves."""
    chance = random.Random(5)
    numbers = (chance.choice([f"1.{chance.randrange(300):018}", "1e0", "'1'^^xsd:float"]) for _ in range(3000))
    close = " ".join(f"({next(numbers)} {chance.randrange(99)})" for _ in range(3000))
    deep = f"'{'GEOMETRYCOLLECTION(' * 30_000}POINT(1 2){')' * 30_000}'^^gsp:wktLiteral"
    built = "REPLACE(REPLACE('aPOINT(1 2)b', 'a', '{}'), 'b', '{}')".format("a" * 300_000, ")" * 300_000)
    built = f"STRDT(REPLACE({built}, 'a', 'GEOMETRYCOLLECTION('), gsp:wktLiteral)"
    ordered = f"SELECT * {{ {CONNECTED} }} ORDER BY ?a LIMIT 10"
    opening = '<r:RDF xmlns:r="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns="urn:">'
    xml = f"{opening}{'<a><b>' * 20_000}<a/>{'</b></a>' * 20_000}</r:RDF>"
    expanding = f"@prefix p: <urn:{'x' * 100_000}> . " + "p:s p:p p:o . " * 100_000
    return [
        ("a typo, sorted", f"SELECT * {{ {TYPO} }} ORDER BY ?a LIMIT 10", None),
        ("a typo in an update", f"INSERT {{ ?s <urn:near> ?t }} WHERE {{ {TYPO} }}", None),
        ("connected, sorted", ordered, None),
        ("the same, and the client leaves", ordered, 1),
        ("connected, counted", f"SELECT (COUNT(*) AS ?n) {{ {CONNECTED} }}", None),
        ("connected, in an update", f"INSERT {{ ?s <urn:near> ?t }} WHERE {{ {CONNECTED} }}", None),
        ("nearly equal numbers, sorted", f"SELECT * {{ VALUES (?n ?m) {{ {close} }} }} ORDER BY ?n ?m", None),
        ("WKT 30,000 deep", f"SELECT (geof:envelope({deep}) AS ?box) {{}}", None),
        ("the same, computed", f"SELECT (geof:envelope({built}) AS ?box) {{}}", None),
        ("a path of 1,900 steps", f"ASK {{ ?s {'/'.join(['<urn:name>'] * 1900)} ?o }}", None),
        ("a literal of 17 MB", f"INSERT DATA {{ <urn:s> <urn:name> '{'x' * 17_000_000}' }}", None),
        ("RDF/XML 20,000 deep", ("application/rdf+xml", xml.encode()), None),
        ("6 MB that unpack to 6 GB", ("text/csv", gzip.compress(b"1,a\n" * 2_500_000) * 600), None),
        ("1.5 MB that expand to 30 GB", ("text/turtle", expanding.encode()), None),
    ]


def runaway(folder, timeout=10):
    """The limits are the defaults, but for the time. Memory is that of all the server's processes."""
    people(folder / "people", data.person_names(2000))
    with serving("--store", folder / "people", "--timeout", timeout) as (address, server), ThreadPoolExecutor() as pool:
        watcher = Client(address)
        print(f"at rest: {memory(server) / 1e6:.0f} MB")
        print("request                          status  answered      idle      peak     after  slowest lookup")
        for name, text, patience in runaways():
            started, peak, slowest = time.perf_counter(), 0, 0
            sent = pool.submit(send, address, text, patience)
            while not sent.done() or json.loads(watcher.call("/health"))["requests"]:
                peak = max(peak, memory(server))
                slowest = max(slowest, watcher.timed("SELECT * { <urn:r1> ?p ?o }")[0])
                time.sleep(0.02)
            idle, (status, answered) = time.perf_counter() - started, sent.result()
            print(
                f"{name:<33}{status:>6}{answered - started:8.2f} s{idle:8.2f} s{peak / 1e6:7.0f} MB"
                f"{memory(server) / 1e6:7.0f} MB{slowest * 1e3:13.0f} ms",
                flush=True,
            )


def send(address, text, patience):
    if isinstance(text, tuple):
        path, (media_type, body) = "/store?graph=urn:upload", text
    else:
        kind = "update" if text.startswith("INSERT") else "query"
        path, media_type, body = f"/{kind}", f"application/sparql-{kind}", text.encode()
    with closing(http.client.HTTPConnection(address, timeout=patience)) as connection:
        connection.request("POST", path, body, {"Content-Type": media_type})
        try:
            return connection.getresponse().status, time.perf_counter()
        except TimeoutError:
            return "none", time.perf_counter()


class Load:
    """The job's input alternates between two editions that share no link, so that a mixture would show."""

    def __init__(self, folder):
        self.chance = random.Random(0)
        self.labels, _ = data.people(100_000)
        self.input = folder / "input.nt"
        self.editions = {
            edition: triples(edition, self._misspellings(size)) for edition, size in (("a", 2000), ("b", 3000))
        }
        fill(folder / "store", labels=self.labels, guests=self._misspellings(1000))
        self.input.write_text(self.editions["a"], encoding="utf-8")
        self.job = folder / "job.toml"
        inputs = '[[input]]\nfile = "input.nt"\ngraph = "urn:input"\n'
        self.job.write_text(f'graph = "urn:links"\nquery = """{JOIN("urn:input")}"""\n{inputs}')
        self.times, self.errors, self.states = defaultdict(list), Counter(), Counter()

    def _misspellings(self, count):
        return [misspelt(name, self.chance) for name in self.chance.sample(self.labels, count)]

    def publish(self, client, edition):
        """Returns once the run is over."""
        self.input.write_text(self.editions[edition], encoding="utf-8")
        client.call("/api/jobs/run", json.dumps({"graph": "urn:links", "force": True}))
        self.settle(client)

    def settle(self, client):
        while (status := json.loads(client.call("/api/jobs"))[0])["running"] or status["next_run"]:
            assert not (status["last_run"] or {}).get("error"), status
            time.sleep(0.2)

    def ask(self, address, seed, until, join_size):
        client, chance = Client(address), random.Random(seed)
        while time.monotonic() < until:
            kind = chance.choices(["lookup", "join", "links"], [90, 5, 5])[0]
            name = chance.choice(self.labels)
            query = {"lookup": lookup_query(misspelt(name, chance)), "join": JOIN("urn:guests"), "links": PUBLISHED}[
                kind
            ]
            try:
                seconds, rows = client.timed(query)
            except (RuntimeError, OSError, http.client.HTTPException) as error:
                self.errors[repr(error)] += 1
                client = Client(address)
                continue
            self.times[kind].append(seconds)
            if kind == "links":
                self.states[str(rows)] += 1
            elif not (len(rows) == join_size if kind == "join" else any(row["label"] == name for row in rows)):
                self.errors[f"a wrong {kind}"] += 1


def load(folder, seconds=60, clients=8):
    test = Load(folder)
    with serving(test.job, "--store", folder / "store") as (address, server), ThreadPoolExecutor(clients + 1) as pool:
        client, whole = Client(address), set()
        test.settle(client)
        for edition in "ba":
            test.publish(client, edition)
            whole.add(str(client.timed(PUBLISHED)[1]))
        join_size = len(client.timed(JOIN("urn:guests"))[1])
        client.timed(lookup_query(test.labels[0]))  # which builds the index
        until = time.monotonic() + seconds
        askers = [pool.submit(test.ask, address, seed, until, join_size) for seed in range(clients)]
        memory, runs = pool.submit(watch_memory, server, until), 0
        while time.monotonic() < until:
            test.publish(client, "ba"[runs % 2])
            runs += 1
        for asker in askers:
            asker.result()
    for kind, times in sorted(test.times.items()):
        median, slow = statistics.median(times), statistics.quantiles(times, n=20)[-1]
        print(f"{kind:<8}{len(times):7,} requests, median {median * 1e3:.0f} ms, p95 {slow * 1e3:.0f} ms")
    halves = sum(count for state, count in test.states.items() if state not in whole)
    print(
        f"{runs} runs of the job; editions seen: {len(whole & test.states.keys())}; half-written graphs seen: {halves}"
    )
    print(f"errors: {dict(test.errors) or 0}\nmemory each 10 s (MB): {memory.result()}")
    return int(bool(halves or test.errors))


def watch_memory(server, until):
    sizes = [memory(server)]
    while time.monotonic() < until:
        time.sleep(10)
        sizes.append(memory(server))
    return [round(size / 1e6) for size in sizes]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["lookup", "latency", "runaway", "load"])
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the store of `lookup` here, for the next time")
    parser.add_argument("--seconds", type=int, default=60, help="how long `load` lasts")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.part == "lookup":
            lookup(arguments.keep or Path(scratch))
        elif arguments.part in ("latency", "runaway"):
            {"latency": latency, "runaway": runaway}[arguments.part](Path(scratch))
        else:
            sys.exit(load(Path(scratch), arguments.seconds))
