"""Weighted sums over several columns: `python -m benchmarks.sums [ROWS ...] [--rule NAME]`.

The people have the names of the US census and live in GeoNames' towns of the US, each as often as it is common. Streets
are named after surnames. Half of the second table are copies of rows of the first, with mistakes and gaps.
"""

import argparse
import random
import resource
import time

import pandas as pd

from benchmarks import data
from sparqlink import LinkStore

COLUMNS = ("name", "street", "city", "born")
RULES = {
    "four measures": """0.4 * link:jaroWinkler(?name, ?name2) + 0.3 * link:trigram(?street, ?street2)
        + 0.15 * link:levenshteinSimilarity(?city, ?city2) + 0.15 * link:levenshteinSimilarity(?born, ?born2) >= 0.8""",
    "levels": """COALESCE(IF(?name = ?name2, 12.1, IF(link:jaroWinkler(?name, ?name2) >= 0.92, 8.3, -4.5)), 0)
        + COALESCE(IF(link:trigram(?street, ?street2) >= 0.7, 11.5, -3.2), 0)
        + COALESCE(IF(?city = ?city2, 5.4, -2.1), 0)
        + COALESCE(IF(?born = ?born2, 12.8, IF(link:levenshtein(?born, ?born2) <= 1, 6.2, -4.4)), 0) >= 20""",
}


def people(size, seed=0):
    """Two lists of rows."""
    chance = random.Random(seed)
    towns = [city for city in data.cities() if city["countrycode"] == "US"]
    count = size + size // 2
    cities = chance.choices([town["name"] for town in towns], [town["population"] for town in towns], k=count)
    kinds = chance.choices(["Street", "Road", "Avenue", "Lane", "Drive", "Way"], [8, 6, 4, 2, 2, 1], k=count)
    streets = (name.split()[1] for name in data.person_names(count, seed + 1))
    rows = [
        (
            name,
            f"{int(chance.random() ** 2 * 400) + 1} {street} {kind}",
            city,
            f"{chance.randint(1935, 2005)}-{chance.randint(1, 12):02}-{chance.randint(1, 28):02}",
        )
        for name, street, kind, city in zip(data.person_names(count, seed), streets, kinds, cities, strict=True)
    ]

    def mistyped(text):
        at, luck = chance.randrange(len(text)), chance.random()
        letter = chance.choice("123456789" if text[at].isdigit() else "aeinrst")
        return None if luck < 0.03 else text[:at] + letter + text[at + 1 :] if luck < 0.25 else text

    others = [tuple(map(mistyped, row)) for row in rows[size // 2 : size]] + rows[size:]
    chance.shuffle(others)
    return rows[:size], others


def query(rule, optional):
    def side(subject, graph, suffix):
        patterns = [f"{subject} col:{column} ?{column}{suffix} ." for column in COLUMNS]
        patterns[1:] = [f"OPTIONAL {{ {pattern} }}" if optional else pattern for pattern in patterns[1:]]
        return f"GRAPH <{graph}> {{ {' '.join(patterns)} }}"

    score, threshold = rule.rsplit(">=", 1)
    sides = f"{side('?s', 'urn:a', '')} {side('?t', 'urn:b', '2')}"
    return f"SELECT ?s ?t ?score {{ {sides} BIND({score} AS ?score) FILTER(?score >= {threshold}) }}"


def loaded(size):
    store = LinkStore()
    for graph, rows in zip(("urn:a", "urn:b"), people(size), strict=True):
        columns = {name: [row[at] for row in rows] for at, name in enumerate(COLUMNS)}
        store.load(pd.DataFrame({"id": range(len(rows)), **columns}), graph=graph)
    return store


def main(sizes, names):
    print("| Rule | Rows a side | Seconds | CPU seconds | Links | Peak memory, GB |\n|---|--:|--:|--:|--:|--:|")
    for at, size in enumerate([10_000, *sizes]):  # the first run compiles
        store = loaded(size)
        for name in names:
            began, used = time.perf_counter(), time.process_time()
            links = sum(1 for _ in store.query(query(RULES[name], optional=name == "levels")))
            seconds, used = time.perf_counter() - began, time.process_time() - used
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
            if at:
                print(f"| {name} | {size:,} | {seconds:.2f} | {used:.2f} | {links:,} | {peak:.1f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[20_000, 200_000], metavar="ROWS")
    parser.add_argument("--rule", choices=list(RULES))
    options = parser.parse_args()
    main(options.sizes, [options.rule] if options.rule else RULES)
