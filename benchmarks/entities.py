"""How right entities are: `python benchmarks/entities.py FOLDER... [--thresholds T ...]`.

A folder holds records.csv.gz, with an id first, and truth.csv.gz, with the ids of all pairs of duplicates. The rule is
as plain as can be: the trigram similarity of two records' cells, end to end. F1 counts the pairs within an entity.
"""

import argparse
import csv
import gzip
import warnings
from collections import defaultdict
from itertools import combinations
from pathlib import Path

import pandas as pd

from sparqlink import Job, LinkStore

QUERY = """SELECT ?source ?target ?score {
  GRAPH <urn:records> { ?source col:text ?a . ?target col:text ?b }
  BIND(link:trigram(link:plain(?a), link:plain(?b)) AS ?score) FILTER(?score >= %s)
}"""


def read(path):
    with gzip.open(path, "rt", encoding="utf-8", newline="") as file:
        return list(csv.reader(file))[1:]


def ids(store, graph, predicate):
    rows = store.query(f"SELECT ?s ?o {{ GRAPH <{graph}> {{ ?s {predicate} ?o }} }}")
    return [[term.value.rpartition("/")[2] for term in row] for row in rows]


def scored(groups, truth):
    found = {frozenset(pair) for group in groups for pair in combinations(group, 2)}
    return f"{2 * len(found & truth) / (len(found) + len(truth)):.2f} ({max(map(len, groups), default=0):,})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER")
    parser.add_argument("--thresholds", nargs="+", default=["0.3", "0.4", "0.5"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print('| Data | Threshold | The links | `true` | `"strong"` |\n|---|---|---|---|---|')
    for folder in arguments.folders:
        truth = set(map(frozenset, read(folder / "truth.csv.gz")))
        records = [(id, " ".join(cells)) for id, *cells in read(folder / "records.csv.gz")]
        for threshold in arguments.thresholds:
            store = LinkStore()
            store.load(pd.DataFrame(records, columns=["id", "text"]), "urn:records")
            store.materialize(Job("urn:links", QUERY % threshold, clusters="strong"))
            cells = [folder.name, threshold, scored(ids(store, "urn:links", "?p"), truth).split()[0]]
            for predicate in ("link:canonical", "link:entity"):
                groups = defaultdict(list)
                for member, name in ids(store, "urn:links/clusters", predicate):
                    groups[name].append(member)
                cells.append(scored(groups.values(), truth))
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
