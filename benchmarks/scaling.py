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
import subprocess
import sys
import tempfile
import threading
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
    "job": RUN,
    "unchanged": RUN,
    "edit": ("update", "edit.ru", *STORE),
    "second-job": RUN,
    "export": ("export", "urn:links", *STORE),
    "export-scores": ("export", "urn:links", *STORE, "--format", "csv"),
}
MANY = f"{SIDES} FILTER({DISTANCE} <= 92)"
"""Over 20 million pairs at 100,000 a side."""
REFUSED = {
    "no index": f"SELECT * {{ {SIDES} FILTER(link:mongeElkan(?a, ?b) > 0.9) }}",
    "one value on every row": """SELECT * {
      GRAPH <urn:a> { ?s col:name ?a } GRAPH <urn:b> { ?t col:name ?b }
      FILTER link:levenshteinJoin(REPLACE(?a, ".+", "n/a"), REPLACE(?b, ".+", "n/a"), 1) }""",
    "a loose threshold": f"SELECT * {{ {SIDES} FILTER({DISTANCE} <= 5000) }}",
    "too many pairs to sort": f"SELECT * {{ {MANY} }} ORDER BY ?source",
    "deep nesting": "SELECT * " + "{" * 5000 + "}" * 5000,
    "many operators": "ASK { FILTER(" + "1 + " * 100_000 + "1) }",
}
MULTIPLYING = """SELECT * {
  GRAPH <urn:a> { ?s ?p ?a . ?u ?p ?c } GRAPH <urn:b> { ?t col:lat ?x; col:lon ?y }
  FILTER link:euclideanJoin(?a, ?c, ?x, ?y, 1)
}"""
REFUSED_JOINS = {
    "join(), one value on every row": "join(['n/a'] * 10**6, ['n/a'] * 10**6, 'levenshtein', 1)",
    "join(), a loose threshold": "join(range(10**6), range(10**6), 'euclidean', 10**5)",
}
CAP_BYTES, CAP_SECONDS = 4 * 10**9, 120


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


def write_strings(size):
    from data import person_names

    for seed, side in enumerate("ab"):
        Path(f"{side}.txt").write_text("\n".join(person_names(size, seed, weighted=False)))


def join_strings(_):
    from sparqlink import join

    left, right = (Path(f"{side}.txt").read_text().split("\n") for side in "ab")
    join(left[:100], right[:100], "levenshtein", 1, index="segments")  # loads the kernel
    pairs = join(left, right, "levenshtein", 1)
    print(f"join() {pairs.stats.seconds:.2f} s, {pairs.stats.compared:,} compared, {len(pairs):,} pairs")


INNER = {"write": write_sides, "write-strings": write_strings, "strings": join_strings}


def measure(name, command, capped=False):
    """Print a command's time, peak memory and output. With `capped`, end it at the caps."""
    began, ended = time.perf_counter(), threading.Event()
    with tempfile.TemporaryFile() as errors:
        child = subprocess.Popen([sys.executable, *command], stdout=subprocess.PIPE, stderr=errors)

        def watch():
            while not ended.wait(0.05):
                if psutil.Process(child.pid).memory_info().rss > CAP_BYTES or time.perf_counter() - began > CAP_SECONDS:
                    child.kill()

        watcher = threading.Thread(target=watch if capped else ended.wait)
        watcher.start()
        first, lines = child.stdout.readline(), 1
        while chunk := child.stdout.read(1 << 20):
            lines += chunk.count(b"\n")
        ended.set()
        watcher.join()
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode, seconds = os.waitstatus_to_exitcode(status), time.perf_counter() - began
        errors.seek(0)
        said = f"{lines:,} lines" if lines > 1 else (first or errors.read()).decode().strip().rpartition("\n")[2]
    if said.startswith("{"):
        said = str({key: json.loads(said)[key] for key in ("outcome", "links", "added", "removed")})
    cost = f"{seconds:6.1f} s {usage.ru_utime + usage.ru_stime:6.1f} s of CPU {usage.ru_maxrss * 1024 / 1e9:5.2f} GB"
    print(f"{name:30} {cost}  {'ENDED AT THE CAP' if child.returncode == -9 else said[:150]}", flush=True)
    return child.returncode


def try_limits():
    """Whether each refusal came before the caps."""
    codes = []
    texts = {name: [query] for name, query in REFUSED.items()} | {"a long text": ["ASK {} #", *["x" * 1000] * 70_000]}
    for name, parts in texts.items():
        with Path("refused.rq").open("w") as file:
            file.writelines(parts)  # never in memory, since a child's peak starts at that of this process
        codes.append(measure(name, ["-m", "sparqlink", "query", "refused.rq", *STORE], capped=True))
    for name, call in REFUSED_JOINS.items():
        codes.append(measure(name, ["-c", f"from sparqlink import join; {call}"], capped=True))
    return all(code == 1 for code in codes)


def run_step(step, script, size):
    if step == "limits":
        return try_limits()
    if step == "side-limit":
        return measure(step, ["-m", "sparqlink", "query", MULTIPLYING, *STORE], capped=True) == 1
    if step in INNER:
        return not measure(step, [script, ".", step, "--size", str(size), "--inner"])
    words = ("query", f"SELECT ?source ?target {{ {MANY} }}", *STORE) if step == "stream" else PATH[step]
    return not measure(step, ["-m", "sparqlink", *words])


def main():
    steps = ["write", *PATH, "stream", "limits", "side-limit", "write-strings", "strings"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("steps", nargs="*", metavar="STEP", help=f"{', '.join(steps)} (default: up to export-scores)")
    parser.add_argument(
        "--size", type=int, default=100_000, help="resources a side; stream and the limits need 100,000"
    )
    parser.add_argument("--inner", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_intermixed_args()
    if unknown := set(arguments.steps) - set(steps):
        parser.error(f"there is no step {min(unknown)}")
    script = Path(__file__).resolve()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    os.chdir(arguments.folder)
    for step in arguments.steps or ["write", *PATH]:
        if arguments.inner:
            INNER[step](arguments.size)
        elif not run_step(step, script, arguments.size):
            sys.exit(f"{step} failed")


if __name__ == "__main__":
    main()
