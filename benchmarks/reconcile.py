"""Batches of ten misspelt names against a million labels, over HTTP. docs/performance.md has the figures.

python benchmarks/reconcile.py                  people's names, as common as they are in the US census
python benchmarks/reconcile.py --names places   the names of places, in any script
"""

import argparse
import json
import random
import statistics
import string
import tempfile
import time
from collections import Counter
from pathlib import Path
from urllib.parse import urlencode

import data
from rapidfuzz.distance import OSA
from server import Client, fill, serving

from sparqlink.measures.cleaners import plain

ERRORS = ("left out", "added", "replaced", "swapped")


def mistyped(name, error, chance):
    """With one error at a random place. A wrong letter is any of a to z."""
    while True:
        at, letter = chance.randrange(len(name)), chance.choice(string.ascii_lowercase)
        start, own, rest = name[:at], name[at], name[at + 1 :]
        middles = (rest, letter + own + rest, letter + rest, rest[:1] + own + rest[1:])
        if (typed := start + middles[ERRORS.index(error)]).lower() != name.lower():
            return typed


def edits(one, other):
    return OSA.distance(plain(one), plain(other))


def measure(store, graph, names, batches):
    chance, times, first, missed, matches = random.Random(1), [], Counter(), Counter(), Counter()
    names = [name for name in names if len(set(name.lower())) > 1]
    started = time.perf_counter()
    with serving("--store", store, "--reconcile", graph) as (address, server):
        client = Client(address)
        for number in range(-1, batches):
            wanted = [(name, ERRORS[(10 * number + at) % 4]) for at, name in enumerate(chance.sample(names, 10))]
            queries = {f"q{at}": {"query": mistyped(*each, chance)} for at, each in enumerate(wanted)}
            body, sent = urlencode({"queries": json.dumps(queries)}), time.perf_counter()
            answer = client.call("/reconcile", body, "application/x-www-form-urlencoded")
            if number < 0:
                print(f"first answer {time.perf_counter() - started:.1f} s after the start")
                continue
            times.append(time.perf_counter() - sent)
            for (name, error), asked, found in zip(wanted, queries.values(), json.loads(answer).values(), strict=True):
                query = asked["query"]
                best = found["result"][0] if found["result"] else {"name": "", "match": False}
                first[error] += (right := plain(best["name"]) == plain(name))
                missed["another name"] += not right and best.get("score") == 100
                missed["a tie"] += (
                    not right and best.get("score") != 100 and edits(query, best["name"]) <= edits(query, name)
                )
                matches[right] += best["match"]
        memory = server.memory_info().rss
    median, slow = statistics.median(times), statistics.quantiles(times, n=20)[-1]
    print(f"{len(names):,} labels, {len(set(names)):,} distinct; the server holds {memory / 1e6:.0f} MB")
    print(f"a batch of ten: median {median * 1e3:.0f} ms, 95th percentile {slow * 1e3:.0f} ms")
    kinds = ", ".join(f"{error} {first[error] / (2.5 * batches):.1%}" for error in ERRORS)
    print(f"the right name is first for {first.total() / (10 * batches):.1%} of {10 * batches:,} ({kinds})")
    print(f"of the others, {missed['another name']} spell another name, and {missed['a tie']} are as close to one")
    print(f"match is set for {matches[True]:,} right names and {matches[False]:,} wrong ones")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--names", choices=["people", "places"], default="people")
    parser.add_argument("--size", type=int, default=1_000_000)
    parser.add_argument("--batches", type=int, default=200)
    parser.add_argument("--store", type=Path, help="keep the store here, and use it again")
    arguments = parser.parse_args()
    if arguments.names == "people":
        names = data.person_names(arguments.size)
    else:
        names = random.Random(0).sample(data.place_names(), min(arguments.size, len(data.place_names())))
    with tempfile.TemporaryDirectory() as folder:
        store = arguments.store or Path(folder, "store")
        if not store.exists():
            fill(store, labels=names)
        measure(store, "urn:labels", names, arguments.batches)


if __name__ == "__main__":
    main()
