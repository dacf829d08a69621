"""What a job adds to its query, on a disk store: `python benchmarks/materialize.py [--size N] [--repeat N]`.

One side holds real place names, and the other the same names with one letter changed. The rule reads nothing but
the names, which makes the query as cheap as a query gets, and the job's share as large. Every timing starts on a
newly opened copy of the store, whose columns an earlier query has kept.
"""

import argparse
import random
import resource
import shutil
import statistics
import tempfile
import time
from pathlib import Path

import pyoxigraph as ox
from data import place_names

from sparqlink import Job, LinkStore

LABEL = "<http://www.w3.org/2000/01/rdf-schema#label>"
JOB = Job(
    "urn:links:places",
    """SELECT ?source ?target (link:levenshteinSimilarity(?a, ?b) AS ?score) WHERE {
      GRAPH <urn:a> { ?source rdfs:label ?a }
      GRAPH <urn:b> { ?target rdfs:label ?b }
      FILTER link:levenshteinJoin(?a, ?b, 1)
    }""",
)


def make_sides(size, chance):
    """The names of both sides, and spare ones. Past the supply of long names, two are joined."""
    names, needed = [name for name in place_names() if len(name) >= 9], size + size // 100
    if needed <= len(names):
        drawn = chance.sample(names, needed)
    else:
        drawn = [" ".join(chance.sample(names, 2)) for _ in range(needed)]
    mistyped = [name[:place] + "x" + name[place + 1 :] for name in drawn for place in [chance.randrange(len(name))]]
    return {"a": drawn, "b": mistyped}


def label(side, number, name):
    return f"<https://example.org/{side}/place/{number}> {LABEL} {ox.Literal(name)} .\n"


def load(folder, sides, size):
    store = ox.Store(folder)
    for side, names in sides.items():
        text = "".join(label(side, number, name) for number, name in enumerate(names[:size]))
        store.bulk_load(text, ox.RdfFormat.N_TRIPLES, to_graph=ox.NamedNode(f"urn:{side}"))


def change(store, sides, size):
    """Replace 1% of each side by new resources."""
    for side, names in sides.items():
        old, new = (
            "".join(label(side, start + n, names[start + n]) for n in range(size // 100)) for start in (0, size)
        )
        store.update(
            f"DELETE DATA {{ GRAPH <urn:{side}> {{ {old} }} }}; INSERT DATA {{ GRAPH <urn:{side}> {{ {new} }} }}"
        )


def dump_results(folder, file):
    store = ox.Store.read_only(str(folder))
    graphs = [graph for graph in store.named_graphs() if graph.value not in ("urn:a", "urn:b")]
    quads = (quad for graph in graphs for quad in store.quads_for_pattern(None, None, None, graph))
    ox.serialize(quads, file, ox.RdfFormat.N_QUADS)


def timed(start, work, opener=LinkStore):
    """Seconds for the work on a copy of a store, and its result. The copy stays, as `work`, until the next."""
    folder = start.with_name("work")
    shutil.rmtree(folder, ignore_errors=True)
    store = opener(shutil.copytree(start, folder))
    began = time.perf_counter()
    result = work(store)
    seconds = time.perf_counter() - began
    if isinstance(store, LinkStore):
        store.close()
    return seconds, result


def query(store):
    return store.query(JOB.query).serialize(format=ox.QueryResultsFormat.TSV).count(b"\n") - 1


def run(store):
    return store.materialize(JOB)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=100_000, help="resources a side")
    parser.add_argument("--repeat", type=int, default=3, help="the median of this many is shown")
    arguments = parser.parse_args()

    def measure(title, *task):
        times, results = zip(*(timed(*task) for _ in range(arguments.repeat)), strict=True)
        print(f"{title:<32} {statistics.median(times):8.3f} s   {results[-1] or ''}", flush=True)
        return statistics.median(times)

    with tempfile.TemporaryDirectory() as scratch:
        inputs, linked, work, quads = (Path(scratch, name) for name in ("inputs", "linked", "work", "results.nq"))
        sides = make_sides(arguments.size, random.Random(0))
        load(inputs, sides, arguments.size)
        timed(inputs, query)  # loads the compiled index, and keeps the columns
        shutil.rmtree(inputs)
        work.rename(inputs)

        alone = measure("query", inputs, query)
        first = measure("first run", inputs, run)
        work.rename(linked)
        dump_results(linked, quads)
        bare = measure("bulk_load of the same quads", inputs, lambda store: store.bulk_load(path=quads), ox.Store)

        with LinkStore(shutil.copytree(linked, changed := Path(scratch, "changed"))) as store:
            change(store, sides, arguments.size)
        again = measure("query after 1% changed", changed, query)
        second = measure("run after 1% changed", changed, run)
        measure("run with nothing changed", work.rename(Path(scratch, "settled")), run)

        ox.Store(changed).flush()  # a run can then trust nothing that it remembers, and reads its graphs back
        cold = measure("query after another program", changed, query)
        foreign = measure("run after 1% and another program", changed, run)

    print(f"first run / (query + bulk_load)  {first / (alone + bare):8.2f}")
    print(f"run after 1% changed / query     {second / again:8.2f}")
    print(f"and after another program        {foreign / cold:8.2f}")
    print(f"peak memory of this process      {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:8.2f} GB")


if __name__ == "__main__":
    main()
