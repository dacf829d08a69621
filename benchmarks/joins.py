"""How fast `join` is: `python -m benchmarks.joins [PART...]`. Each part prints a table and checks its targets.

A missed target is stated, and a wrong answer fails. Times are the best of a few runs on one thread, from lists or
arrays to sorted pairs, with building the index and without compiling it.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import data, joins_peers
from sparqlink import join
from sparqlink.measures import MEASURES

UNWEIGHTED = partial(data.people, weighted=False)
SYMSCAN = "symscan", joins_peers.symscan, None
RAPIDFUZZ_EDITS = "RapidFuzz", joins_peers.rapidfuzz_levenshtein, 5000
RAPIDFUZZ_JARO = "RapidFuzz", joins_peers.rapidfuzz_jaro_winkler, 2000
SPARSE_DOT = "sparse_dot_topn", joins_peers.sparse_dot_topn, 10_000
KD_TREE = "cKDTree", joins_peers.kd_tree, None

# The work, its data, the call, the peer with the rows of the left side that it is timed on, and the target.
RACES = [
    ("Levenshtein 1, places", data.places, ("levenshtein", 1, None), SYMSCAN, 2),
    ("Levenshtein 2, places", data.places, ("levenshtein", 2, None), SYMSCAN, 4),
    ("Levenshtein 2, long names", data.long_names, ("levenshtein", 2, None), SYMSCAN, 15),
    ("Levenshtein 2, people", data.people, ("levenshtein", 2, None), SYMSCAN, 8),
    ("Levenshtein 3, people", data.people, ("levenshtein", 3, None), SYMSCAN, 20),
    ("Levenshtein 3, people, unweighted", UNWEIGHTED, ("levenshtein", 3, None), SYMSCAN, 20),
    ("Levenshtein 2, places", data.places, ("levenshtein", 2, None), RAPIDFUZZ_EDITS, 30),
    ("Levenshtein 4, long names", data.long_names, ("levenshtein", 4, None), RAPIDFUZZ_EDITS, 30),
    ("Jaro-Winkler 0.9, places", data.places, ("jaroWinkler", 0.9, None), RAPIDFUZZ_JARO, 50),
    ("Jaro-Winkler 0.95, places", data.places, ("jaroWinkler", 0.95, None), RAPIDFUZZ_JARO, 100),
    ("Jaro-Winkler 0.95, places, by trie", data.places, ("jaroWinkler", 0.95, "trie"), RAPIDFUZZ_JARO, 10),
    ("Trigram 0.7, places", data.places, ("trigram", 0.7, None), SPARSE_DOT, 40),
    ("Euclidean 0.2, cities", data.positions, ("euclidean", 0.2, None), KD_TREE, 1.5),
]


def timed(work, clock=time.perf_counter):
    began = clock()
    result = work()
    return clock() - began, result


def best(work, runs=3, clock=time.perf_counter):
    return min((timed(work, clock) for _ in range(runs)), key=lambda run: run[0])


def in_turn(ways, runs):
    """The best time of each way, taken in turn so that all meet the same machine."""
    return map(min, zip(*([timed(way)[0] for way in ways] for _ in range(runs)), strict=True))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def verdict(met):
    return "" if met else " MISSED"


def race(left, right, call, peer, sample, runs):
    """Our best time, the peer's, and the number of pairs, which must be the same ones."""
    measure, threshold, index = call
    ours, theirs = [], []
    for _ in range(runs):  # in turn, so that both meet the same machine
        seconds, pairs = timed(partial(join, left, right, measure, threshold, index=index, threads=1))
        set_up, search = timed(partial(peer, right, threshold))
        searching, (rows, columns) = timed(partial(search, left[:sample]))
        ours.append(seconds)
        theirs.append(set_up + searching * len(left) / (sample or len(left)))
    keys = (pairs.left * len(right) + pairs.right)[pairs.left < (sample or len(left))]
    assert np.array_equal(keys, np.sort(rows.astype(np.int64) * len(right) + columns)), call
    return min(ours), min(theirs), len(pairs)


def peers():
    """Each join beside the fastest exact peer, with equal pairs."""
    header("Work", "Pairs", "sparqlink", "Peer", "Its time", "Faster by", "Target")
    met = True
    for work, load, call, (name, peer, sample), target in RACES:
        ours, theirs, pairs = race(*load(), call, peer, sample, runs=2 if sample else 3)
        ratio = theirs / ours
        their_time = f"{theirs:.2f} s" + (f" (from {sample:,} rows)" if sample else "")
        row(
            work,
            f"{pairs:,}",
            f"{ours:.3f} s",
            name,
            their_time,
            f"{ratio:.1f}x",
            f"{target}x{verdict(ratio >= target)}",
        )
        met &= ratio >= target
    return met


def kinds_of_data(size, iris, sentences):
    sides = data.places(size)
    words = data.places(20 * sentences)
    return {
        "places": sides,
        "people": data.people(size),
        "non-Latin": data.non_latin_places(size),
        "duplicates": [side[: size // 20] * 20 for side in sides],
        "shared prefix": [[f"https://example.org/resource/{name}" for name in side[:iris]] for side in sides],
        "200 characters": [[" ".join(side[n : n + 20]) for n in range(0, len(side), 20)] for side in words],
    }


def scan():
    """The default against the scan, on several kinds of data and down to thresholds that filter nothing."""
    rules = [
        *(("levenshtein", edits) for edits in (2, 6)),
        *(("levenshteinSimilarity", least) for least in (0.8, 0.4)),
        *(("jaroWinkler", least) for least in (0.95, 0.65)),
        *(("trigram", least) for least in (0.7, 0.1)),
    ]
    kinds, worst = kinds_of_data(3000, iris=1500, sentences=700), 0
    header("Default's time / scan's", *kinds)
    for measure, threshold in rules:
        cells = []
        for left, right in kinds.values():
            work = partial(join, left, right, measure, threshold, threads=1)
            ways = work, partial(work, index="scan")
            (first, pairs), (_, scanned) = map(timed, ways)
            assert np.array_equal(pairs.right, scanned.right) and np.array_equal(pairs.value, scanned.value)
            chosen, pairs, scanned = pairs.stats.index, None, None
            default, scanning = in_turn(ways, runs=max(1, min(20, int(0.2 / first))))  # short ones are easily disturbed
            worst = max(worst, default / scanning)
            cells.append(f"{default / scanning:.2f}" + (" (scan)" if chosen == "scan" else ""))
        row(f"{measure} {threshold}", *cells)
    print(f"\nAt worst {worst:.2f}; the target is 1.5{verdict(worst <= 1.5)}")
    return worst <= 1.5


def kinds():
    """The races on other kinds of data. symscan reads only ASCII, and its index grows with the square of the length."""
    header("Data", "Levenshtein 2", "Jaro-Winkler 0.95", "Trigram 0.7")
    for kind, (left, right) in list(kinds_of_data(100_000, iris=10_000, sentences=3000).items())[1:]:
        cells = []
        for call, (name, peer, sample) in [
            (("levenshtein", 2, None), RAPIDFUZZ_EDITS if kind in ("non-Latin", "200 characters") else SYMSCAN),
            (("jaroWinkler", 0.95, None), RAPIDFUZZ_JARO),
            (("trigram", 0.7, None), SPARSE_DOT),
        ]:
            ours, theirs, _ = race(left, right, call, peer, sample and min(sample, len(left) // 100), runs=1)
            cells.append(f"{ours:.2f} s, {theirs / ours:.{theirs < 10 * ours:d}f}x {name}")
        row(f"{kind}, {len(left):,} a side", *cells)
    return True


def threads():
    """Two threads against one, on joins that take one thread about a second.

    What the machine allows is what two independent one-thread joins at once gain over one after the other.
    """
    header("Work", "One thread", "Two", "Faster by", "Target", "Two separate joins")
    met = True
    for work, load, measure, threshold in [
        ("Levenshtein 3, places", data.places, "levenshtein", 3),
        ("Jaro-Winkler 0.85, places", data.places, "jaroWinkler", 0.85),
        ("Haversine 60 km, cities", data.positions, "haversine", 60),
    ]:
        call = partial(join, *load(), measure, threshold)
        ways = [partial(call, threads=1), partial(call, threads=2), partial(twice_at_once, partial(call, threads=1))]
        one, two, both = in_turn(ways, runs=3)
        goal = f"1.7x{verdict(one / two >= 1.7)}"
        row(work, f"{one:.2f} s", f"{two:.2f} s", f"{one / two:.2f}x", goal, f"{2 * one / both:.2f}x")
        met &= one / two >= 1.7
    return met


def twice_at_once(work):
    with ThreadPoolExecutor(2) as pool:
        return [future.result() for future in [pool.submit(work), pool.submit(work)]]


SELF_JOIN = """
import re, sys, time, pathlib, sparqlink
names = pathlib.Path(sys.argv[1]).read_text("utf-8").split("\\0")
began = time.perf_counter()
pairs = sparqlink.join(names, None, "levenshtein", 1)
peak = re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1]
print(len(pairs), time.perf_counter() - began, int(peak) * 1024 / 1e6)
"""


def memory():
    """The peak of a whole process, Python and the names included, that joins a list with itself at distance 1."""
    header("Self-join at distance 1", "Pairs", "Time, all threads", "Peak memory", "Target")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "names")).write_text("\0".join(names := data.place_names()), "utf-8")
        found = subprocess.check_output([sys.executable, "-c", SELF_JOIN, path], text=True)
    pairs, seconds, peak = map(float, found.split())
    goal = f"600 MB{verdict(peak < 600)}"
    row(f"{len(names):,} places", f"{pairs:,.0f}", f"{seconds:.1f} s", f"{peak:,.0f} MB", goal)
    return peak < 600


def long_texts():
    """20,000 texts of 2,000 characters a side, on all cores."""
    header("Work", "Index", "Pairs", "Time", "Target")
    (left, right), met = data.long_texts(), True
    for measure, threshold in ("trigram", 0.8), ("levenshteinSimilarity", 0.9):
        join(left[:9], right[:9], measure, threshold, index="counts")  # compiles
        pairs = join(left, right, measure, threshold)
        seconds = pairs.stats.seconds
        row(
            f"{measure} {threshold}",
            pairs.stats.index,
            f"{len(pairs):,}",
            f"{seconds:.1f} s",
            f"10 s{verdict(seconds <= 10)}",
        )
        met &= seconds <= 10
    return met


PARTS = {part.__name__: part for part in (peers, scan, kinds, threads, memory, long_texts)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()}")
    for name, values in ("levenshtein", ["a"]), ("jaro", ["a"]), ("trigram", ["a"]), ("haversine", [[0, 0]]):
        for index in MEASURES[name].indexes[:2]:
            join(values, values, name, 1, index=index)  # compiles
    missed = [part for part in options.parts or PARTS if not PARTS[part]()]
    print(f"\nTargets were missed in: {', '.join(missed)}." if missed else "\nAll targets were met.")
