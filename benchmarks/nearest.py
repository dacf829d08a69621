"""How fast `nearest` is, and how evenly `join` slows: `python -m benchmarks.nearest [PART...]`.

Each part prints a table and checks its targets, and states those that it missed. Times are the best of a
few runs on one thread, from lists or arrays to sorted pairs, with building the index and without compiling it.
"""

import argparse
import random
import re
import tracemalloc
from collections import Counter
from functools import partial
from itertools import accumulate, pairwise

import numpy as np
from rapidfuzz.distance import JaroWinkler, Levenshtein

from benchmarks import data, joins_peers
from benchmarks.joins import best, header, row, verdict
from sparqlink import join, nearest
from sparqlink.measures import MEASURES

PROBES = 20_000
LETTERS = "abcdefghijklmnopqrstuvwxyz"

# Each peer with the rows of the left side that it is timed on.
EDITS = [("RapidFuzz", partial(joins_peers.rapidfuzz_topk, Levenshtein.distance), 400)]
JARO = [("RapidFuzz", partial(joins_peers.rapidfuzz_topk, JaroWinkler.similarity), 400)]
SPARSE = [(name, partial(joins_peers.tfidf_topn, name), 5000) for name in ("sparse_dot_topn", "sp_matmul_rs")]
KD_TREE = [("cKDTree", joins_peers.kd_tree_on_earth, None)]


def mistype(chance, text):
    """With one slip of the hand or, in one case of three, two: a letter lost, added, replaced or swapped."""
    for _ in range(chance.choice([1, 1, 2])):
        at, letter = chance.randrange(len(text)), chance.choice(LETTERS)
        rest = chance.choice(
            [text[at + 1 :], letter + text[at:], letter + text[at + 1 :], text[at : at + 2][::-1] + text[at + 2 :]]
        )
        text = text[:at] + rest or letter
    return text


def races():
    """The work, the two sides, the call, its peers, and the target."""
    for kind, load in ("people", data.people), ("places", data.places):
        others, right = load()
        chance = random.Random(0)
        lefts = {1: [mistype(chance, name) for name in chance.sample(right, PROBES)], 5: others[:PROBES]}
        for title, measure, options, peers, targets in [
            ("Levenshtein", "levenshtein", {}, EDITS, {1: 100, 5: 6}),
            ("Jaro-Winkler", "jaroWinkler", {}, JARO, {1: 100, 5: 12}),
            ("TF-IDF", "tfidf", {"tokenizer": "word3grams"}, SPARSE, {1: 5, 5: 2}),
        ]:
            for k, target in targets.items():
                work = f"{title}, k = {k}, {kind}, {'mistyped' if k == 1 else 'strangers'}"
                yield work, lefts[k], right, {"measure": measure, "k": k, **options}, peers, target
    for k in 1, 5:
        yield f"Haversine, k = {k}, cities", *data.positions(), {"measure": "haversine", "k": k}, KD_TREE, 1.5


def peers():
    """Each search beside the fastest exact peer, with equal scores. The sparse products have single precision."""
    header("Work", "sparqlink", "Peer", "Its time", "Faster by", "Target")
    met = True
    for work, left, right, call, rivals, target in races():
        nearest(left[:9], right[:9], index=MEASURES[call["measure"]].nearest_indexes[0], **call)  # compiles
        ours, pairs = best(partial(nearest, left, right, threads=1, **call), runs=7 if rivals is KD_TREE else 3)
        times = []
        for name, peer, sample in rivals:
            set_up, search = best(partial(peer, right), runs=2 if sample else 7)
            searching, scores = best(partial(search, left[:sample], call["k"]), runs=1 if sample else 7)
            assert np.allclose(pairs.value[: scores.size], scores.ravel(), rtol=0, atol=1e-6), (work, name)
            times.append((set_up + searching * len(left) / (sample or len(left)), name, sample))
        theirs, name, sample = min(times)
        their_time = f"{theirs:.2f} s" + (f" (from {sample:,} rows)" if sample else "")
        row(
            work,
            f"{ours:.3f} s",
            name,
            their_time,
            f"{theirs / ours:.1f}x",
            f"{target}x{verdict(theirs / ours >= target)}",
        )
        met &= theirs / ours >= target
    return met


def long_people():
    names = [name for name in dict.fromkeys(data.person_names(2_500_000, weighted=False)) if len(name) >= 18]
    return names[:PROBES], names[PROBES:][:100_000]


def long_places():
    names = [name for name in data.place_names() if len(name) >= 18 and name.isascii()]
    random.Random(0).shuffle(names)
    return names[:10_000], names[10_000:]


def few_people():
    left, right = data.people()
    return left[:2000], right


def cliffs():
    """A `join` at ever looser thresholds. The target is for each step of the first two rows."""
    header("Work", "Threshold: time, index, pairs", "Largest step", "Target")
    met = True
    for work, load, measure, thresholds, target in [
        ("Levenshtein, people of 18 characters or more", long_people, "levenshtein", range(5, 9), 5),
        ("Levenshtein, places of 18 characters or more", long_places, "levenshtein", range(5, 9), 5),
        ("Levenshtein, people", few_people, "levenshtein", range(3, 8), None),
        ("Levenshtein similarity, people", few_people, "levenshteinSimilarity", (0.8, 0.7, 0.6, 0.5, 0.4), None),
        ("Jaro-Winkler, people", few_people, "jaroWinkler", (0.9, 0.85, 0.8, 0.75, 0.7, 0.65), None),
        ("Trigram, people", few_people, "trigram", (0.5, 0.4, 0.3, 0.2, 0.1), None),
        ("TF-IDF of words, records", partial(long_records, 2000, 5000), "tfidf", (0.4, 0.2, 0.1, 0.05), None),
    ]:
        left, right = load()
        runs = [
            best(partial(join, left, right, measure, each, threads=1), runs=1 + bool(target)) for each in thresholds
        ]
        step = max(later / earlier for (earlier, _), (later, _) in pairwise(runs))
        cells = (
            f"{each}: {t:.2f} s, {p.stats.index}, {len(p):,}" for each, (t, p) in zip(thresholds, runs, strict=True)
        )
        goal = f"under {target}x{verdict(step < target)}" if target else ""
        row(f"{work}, {len(left):,} among {len(right):,}", "; ".join(cells), f"{step:.1f}x", goal)
        met &= not target or step < target
    return met


def long_records(probes, size):
    """Invented records of 50 to 300 words, drawn by Zipf's law from the words of place names. Those on the left are
    copies with three words in ten replaced."""
    counts = Counter(
        word for name in data.place_names() if name.isascii() for word in re.findall("[a-z]+", name.lower())
    )
    words, chance = [word for word, _ in counts.most_common(200_000)], random.Random(0)
    draw = partial(chance.choices, words, cum_weights=list(accumulate(1 / rank for rank in range(1, len(words) + 1))))
    right = [draw(k=chance.randint(50, 300)) for _ in range(size)]
    left = [[word if chance.random() < 0.7 else draw()[0] for word in record] for record in right[:probes]]
    return [list(map(" ".join, side)) for side in (left, right)]


def ties():
    """Memory follows rows times k, although each of 5,000 rows ties with 5,000 others."""
    header("25 million ties, k = 3", "Time", "Peak of the memory asked for")
    right = [f"item {chr(0x4E00 + n)}" for n in range(5000)]
    left = [f"item {chr(0x7000 + n)}" for n in range(5000)]
    points = np.random.default_rng(0).random((5000, 2)), np.zeros((5000, 2))
    for measure in "levenshtein", "jaroWinkler", "jaccard", "haversine":
        call = partial(nearest, *(points if measure == "haversine" else (left, right)), measure, 3, threads=1)
        seconds, pairs = best(call, runs=2)
        assert pairs.right.tolist() == [0, 1, 2] * 5000
        tracemalloc.start()
        call()
        row(measure, f"{seconds:.2f} s", f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
        tracemalloc.stop()
    return True


PARTS = {part.__name__: part for part in (peers, cliffs, ties)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()}")
    missed = [part for part in options.parts or PARTS if not PARTS[part]()]
    print(f"\nTargets were missed in: {', '.join(missed)}." if missed else "\nAll targets were met.")
