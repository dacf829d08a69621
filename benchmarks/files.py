"""From files to a result, beside a peer. Each run is a process of its own, and the two take turns.

    python benchmarks/files.py FOLDER --size 1000000 [WORK...]

The data, the rule and DuckDB's query are those of scaling.py. FOLDER keeps the data between runs. The kinds of work:

    csv       `query` on two CSV files without a store, beside DuckDB
    turtle    the same on Turtle, beside pyoxigraph only parsing both files
    rule      `link --rule`, beside DuckDB
    xlsx      `load` of a workbook with a tenth of the rows, beside the same as CSV
    store     `load` of CSV and of Turtle, each beside a bare `bulk_load`; then the first query, beside the second
    names     `link()` of two frames with a tenth of the names, beside `skrub.fuzzy_join` for a tenth of the left
    first     `link` of two files of 1,000 rows, with nothing compiled
    people    `dedupe` of --people FOLDER, (records.csv.gz, and all true pairs in truth.csv.gz), beside --splink SCRIPT

The script for Splink takes the records and a file to write with the columns id and entity. --python names the
interpreter that has skrub and Splink.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
from scaling import JOB, QUERY, run_step

SCALING = Path(__file__).resolve().with_name("scaling.py")
OURS = (sys.executable, "-m", "sparqlink")
DUCKDB = (sys.executable, SCALING, ".", "duckdb", "--inner")
PARSE = "import pyoxigraph as ox\nfor file in 'a.ttl', 'b.ttl':\n  for _ in ox.parse(path=file): pass"
BULK_LOAD = "import pyoxigraph as ox; ox.Store('bare').bulk_load(path='a.ttl', to_graph=ox.NamedNode('urn:a'))"
FRAMES = """import pandas as pd
left, right = pd.read_csv('typed.csv'), pd.read_csv('names.csv')
{}
found = found.loc[~found.index.duplicated()][: len(right) // 10]
print(f"{{(found == pd.read_csv('meant.csv').name[: len(found)]).sum():,}} of {{len(found):,}} right")"""


def timed(command, **environment):
    """Give a command's seconds, its peak memory in GB, and what it printed if that is one line."""
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        began = time.perf_counter()
        child = subprocess.Popen(command, stdout=output, stderr=errors, env=os.environ | environment)
        _, child.returncode, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - began
        if child.returncode:
            sys.exit(os.pread(errors.fileno(), 10_000, 0).decode())
        said = os.pread(output.fileno(), 200, 0).decode(errors="replace").strip()
    return seconds, usage.ru_maxrss * 1024 / 1e9, said * ("\n" not in said)


def compare(work, ours, peer, turns):
    """Print the middle one of each program's runs."""
    runs = [(timed(ours), timed(peer)) for _ in range(turns)]
    own, other = (sorted(each)[turns // 2] for each in zip(*runs, strict=True))
    figures = [f"{seconds:6.2f} s {memory:5.2f} GB {said}" for seconds, memory, said in (own, other)]
    print(f"{work:12} {figures[0]:30} beside {figures[1]:34} {own[0] / other[0]:5.2f} times", flush=True)


def query_on(extension):
    return (*OURS, "query", QUERY, "--graph", "urn:a", f"a.{extension}", "--graph", "urn:b", f"b.{extension}")


def write(size):
    run_step("write", SCALING, size)
    for side in "ab":
        rows = pd.read_csv(f"{side}.csv", dtype=str)
        lines = ":" + rows.id + ' col:name "' + rows.name + '" ; col:lat ' + rows.lat + " ; col:lon " + rows.lon
        head = f"@prefix col: <urn:sparqlink:column:> .\n@prefix : <urn:{side}/> .\n"
        Path(f"{side}.ttl").write_text(head + " .\n".join(lines) + " .\n")
    tenth = pd.read_csv("a.csv", nrows=size // 10)
    tenth.to_csv("tenth.csv", index=False)
    tenth.to_excel("tenth.xlsx", index=False)
    names = pd.read_csv("a.csv", usecols=["name"]).drop_duplicates()[: size // 10]
    meant = names.sample(frac=1, random_state=0)
    slips = [name[: (at := row % len(name))] + "x" + name[at + 1 :] for row, name in enumerate(meant.name)]
    for file, frame in {"names": names, "meant": meant, "typed": meant.assign(name=slips)}.items():
        frame.to_csv(f"{file}.csv", index=False)
    tenth[:1000].to_csv("few.csv", index=False)
    tenth[200:1200].assign(name=tenth.name.str[:-1]).to_csv("others.csv", index=False)


def csv(arguments):
    compare("csv", query_on("csv"), DUCKDB, arguments.turns)


def turtle(arguments):
    compare("turtle", query_on("ttl"), (sys.executable, "-c", PARSE), arguments.turns)


def rule(arguments):
    Path("rule.toml").write_text(JOB)
    compare(
        "rule", (*OURS, "link", "a.csv", "b.csv", "--rule", "rule.toml", "-o", "linked.csv"), DUCKDB, arguments.turns
    )


def xlsx(_):
    loads = [(*OURS, "load", f"tenth.{kind}", "--graph", "urn:a", "--store", kind) for kind in ("xlsx", "csv")]
    compare("xlsx", *loads, 1)
    for kind in ("xlsx", "csv"):
        shutil.rmtree(kind)


def store(_):
    first, second = ((*OURS, "load", f"{side}.ttl", "--graph", f"urn:{side}", "--store", "rdf") for side in "ab")
    table = (*OURS, "load", "a.csv", "--graph", "urn:a", "--store", "table")
    for work, ours in (("load CSV", table), ("load Turtle", first)):
        compare(work, ours, (sys.executable, "-c", BULK_LOAD), 1)
        shutil.rmtree("bare")
    timed(second)
    compare("first query", *[(*OURS, "query", QUERY, "--store", "rdf")] * 2, 1)
    for folder in ("rdf", "table"):
        shutil.rmtree(folder)


def names(arguments):
    ours = FRAMES.format("from sparqlink import link; found = link(left, right).match_name")
    peer = FRAMES.format(
        "import skrub; found = skrub.fuzzy_join(left[: len(left) // 10], right, on='name', suffix='2').name2"
    )
    compare("names", (sys.executable, "-c", ours), (arguments.python, "-c", peer), 1)


def first(_):
    with tempfile.TemporaryDirectory() as cache:
        seconds, _, _ = timed((*OURS, "link", "few.csv", "others.csv"), NUMBA_CACHE_DIR=cache)
    print(f"{'first':12} {seconds:6.2f} s")


def people(arguments):
    records, truth = (arguments.people / f"{name}.csv.gz" for name in ("records", "truth"))
    compare(
        "people",
        (*OURS, "dedupe", records, "-o", "ours.csv"),
        (arguments.python, arguments.splink, records, "splink.csv"),
        1,
    )
    pairs = pd.read_csv(truth, dtype=str)
    for name in ("ours", "splink"):
        entity = pd.read_csv(f"{name}.csv", dtype=str).set_index("id").entity
        right, sizes = (pairs.source.map(entity) == pairs.target.map(entity)).sum(), entity.value_counts()
        print(f"  F1 over pairs, {name}: {2 * right / ((sizes * (sizes - 1)).sum() / 2 + len(pairs)):.3f}")


def main():
    kinds = {work.__name__: work for work in (csv, turtle, rule, xlsx, store, first, names, people)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("work", nargs="*", metavar="WORK", help="(default: all that need no other interpreter)")
    parser.add_argument("--size", type=int, default=100_000, help="rows a side")
    parser.add_argument("--turns", type=int, default=3, help="for the work that takes seconds")
    parser.add_argument("--people", type=lambda text: Path(text).resolve())
    parser.add_argument("--splink", type=lambda text: Path(text).resolve())
    parser.add_argument("--python", default=sys.executable)
    parser.add_argument("--write", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_intermixed_args()
    if unknown := set(arguments.work) - set(kinds):
        parser.error(f"there is no work {min(unknown)}")
    if not arguments.write and not (arguments.folder / "others.csv").exists():
        # Another process writes the data, since a child's peak memory starts at its parent's.
        subprocess.run([sys.executable, *sys.argv, "--write"], check=True)
    arguments.folder.mkdir(parents=True, exist_ok=True)
    os.chdir(arguments.folder)
    if arguments.write:
        write(arguments.size)
        return
    for work in arguments.work or list(kinds)[:-2]:
        kinds[work](arguments)


if __name__ == "__main__":
    main()
