"""Time and memory to learn and run a job on two knowledge graphs: `python -m benchmarks.graphs [ENTITIES] [--hub N]`.

Each graph has five triples for each entity, of which the other has four. Two in five names agree. With `--hub`, so
many further resources on each side come to point to one entity before the job runs.
"""

import argparse
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

from sparqlink import LinkStore, learn

LABEL = "<http://www.w3.org/2000/01/rdf-schema#label>"


def write_graphs(folder, size):
    random = np.random.default_rng(0)
    syllables = np.array([a + b + c for a in "bdfgklmnprstvz" for b in "aeiou" for c in ("", "n", "r", "s")])

    def names():
        return np.array(
            ["".join(row[:3]) + " " + "".join(row[3:]) for row in random.choice(syllables, (size, 5))], object
        )

    first = names()
    second = np.where(random.random(size) < 0.4, first, names())
    subjects, objects = random.integers(size, size=5 * size), (size * random.random(5 * size) ** 2).astype(int)
    triples = np.column_stack([subjects, random.integers(20, size=5 * size), objects])
    for side, labels in (("a", first), ("b", second)):
        with (folder / f"{side}.nt").open("w") as file:
            file.writelines(f'<urn:{side}:{at}> {LABEL} "{name}" .\n' for at, name in enumerate(labels))
            kept = triples[random.random(len(triples)) < 0.8].tolist()
            file.writelines(f"<urn:{side}:{s}> <urn:{side}:p{p}> <urn:{side}:{o}> .\n" for s, p, o in kept)
    return folder / "a.nt", folder / "b.nt"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("entities", type=int, nargs="?", default=20_000)
    parser.add_argument("--hub", type=int, default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        files = write_graphs(Path(folder), arguments.entities)
        began = time.perf_counter()
        learned, learning = learn(*files), time.perf_counter() - began
        for side, path in zip("ab", files, strict=True):
            with path.open("a") as file:
                file.writelines(f"<urn:{side}:m{at}> <urn:{side}:in> <urn:{side}:0> .\n" for at in range(arguments.hub))
        between, store = time.perf_counter(), LinkStore()
        store.materialize(learned.job)
        ended, usage = time.perf_counter(), resource.getrusage(resource.RUSAGE_SELF)
    f1 = store.evaluate(learned.graph, [(f"urn:a:{at}", f"urn:b:{at}") for at in range(arguments.entities)]).f1
    print(f"{learning:.0f} s to learn, {ended - between:.0f} s to run ({usage.ru_utime:.0f} s of CPU in all)")
    print(f"{usage.ru_maxrss / 2**20:.1f} GB, F1 {f1:.3f}")


if __name__ == "__main__":
    main()
