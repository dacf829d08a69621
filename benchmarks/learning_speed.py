"""Time and memory to learn and run a job on many people: `python -m benchmarks.learning_speed [ROWS]`.

The people have census names. A third of them stand in the table again, once or twice, with gaps and typing errors.
"""

import argparse
import csv
import random
import resource
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

import names
import numpy as np

from sparqlink import LinkStore, SparqlinkWarning, learn


def census_names(kind, count, generator):
    rows = [line.split() for line in Path(names.FILES[kind]).read_text().splitlines()]
    shares = np.array([float(row[1]) + 3e-4 for row in rows])
    return generator.choice(np.array([row[0].title() for row in rows], object), count, p=shares / shares.sum())


def spoilt(value, rng):
    kind, at = rng.random(), rng.randrange(len(value))
    if kind < 0.1:
        return ""
    if kind > 0.25 or not value[at].isalnum():
        return value
    return value[:at] + rng.choice("0123456789" if value[at].isdigit() else "aeinrst") + value[at + 1 :]


def write_people(path, count):
    """Write about so many rows. An id begins with the number of its person, which the learner does not read."""
    rng, generator, people, rows = random.Random(0), np.random.default_rng(0), count * 2 // 3, []
    kinds, towns = ("first:female", "last", "last"), census_names("last", 3000, generator)
    columns = zip(*(census_names(kind, people, generator) for kind in kinds), strict=True)
    for person, (first, last, street) in enumerate(columns):
        born = f"{rng.randint(1930, 2005)}-{rng.randint(1, 12):02}-{rng.randint(1, 28):02}"
        phone = f"{rng.randint(201, 989)}-{rng.randrange(1000):03}-{rng.randrange(10000):04}"
        values = [
            first,
            last,
            born,
            f"{rng.randint(1, 300)} {street} Road",
            towns[int(3000 * rng.random() ** 3)],
            phone,
        ]
        copies = [[spoilt(value, rng) for value in values] for _ in range(rng.choice([0, 0, 0, 0, 1, 2]))]
        rows += [[f"{person}x{copy}", *each] for copy, each in enumerate([values, *copies])]
    rng.shuffle(rows)
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([["id", "first", "last", "born", "address", "town", "phone"], *rows])
    return len(rows), pairs_among(row[0].partition("x")[0] for row in rows)


def pairs_among(groups):
    return sum(size * (size - 1) // 2 for size in Counter(groups).values())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", type=int, nargs="?", default=1_000_000)
    warnings.simplefilter("ignore", SparqlinkWarning)
    with tempfile.TemporaryDirectory() as folder:
        rows, true = write_people(path := Path(folder, "people.csv"), parser.parse_args().rows)
        began = time.perf_counter()
        learned, between, store = learn(path), time.perf_counter(), LinkStore()
        store.materialize(learned.job)
        ended, peak = time.perf_counter(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    members = store.query(f"SELECT ?s ?e {{ GRAPH <{learned.graph}/clusters> {{ ?s link:entity ?e }} }}")
    found = [(member.value.rpartition("/")[2].partition("x")[0], entity.value) for member, entity in members]
    f1 = 2 * pairs_among(found) / (pairs_among(entity for _, entity in found) + true)
    print(
        f"{rows:,} rows: {between - began:.0f} s to learn, {ended - between:.0f} s to run, {peak:.1f} GB, F1 {f1:.3f}"
    )


if __name__ == "__main__":
    main()
