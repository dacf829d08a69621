"""The rows that a write has changed, put in place of the old ones, are the rows of the whole query."""

import random
import warnings
from collections import Counter
from contextlib import suppress

import pytest

from sparqlink import SparqlinkError
from sparqlink.sparql.engine import Engine
from tests.sparql.generator import HEAD, Queries, data, write

SIDES = "GRAPH :a { ?s :name ?a } GRAPH :b { ?t :name ?b }"
NEAR = "FILTER link:levenshteinJoin(?a, ?b, 2)"
BEST = "SELECT ?a ?t { GRAPH :b { ?t :name ?b } } ORDER BY DESC(link:jaro(?a, ?b)) ?t LIMIT 1"


def listed(table, names):
    return Counter(zip(*(table.column(name).tolist() for name in names), strict=True))


def follow(query, seed, steps):
    """How often the shortcut was taken."""
    rng, engine, taken = random.Random(seed), Engine(), 0
    with engine.writing() as store:
        store.filled().extend(data(seed))
    table, version = engine.table(query), engine.changes.version
    names = list(table.columns)
    held = listed(table, names)
    for _ in range(steps):
        with suppress(SparqlinkError):
            engine.update(write(rng))
        changes, version = engine.changed_rows(query, version), engine.changes.version
        with engine.temporary_copy() as fresh:
            whole = listed(fresh.table(query), names)
        if not isinstance(changes, str):
            stay = {
                row: n
                for row, n in held.items()
                if not any(row[names.index(v)] in s for v, s in changes.subjects.items())
            }
            assert Counter(stay) + listed(changes.rows, names) == whole, f"seed {seed}: {query}"
            taken += bool(changes.subjects)
        held = whole
    return taken


@pytest.mark.parametrize(
    "query",
    [
        f"SELECT ?s ?t ?a {{ {SIDES} {NEAR} }}",
        f"SELECT (?s AS ?source) (?t AS ?target) {{ {SIDES} {NEAR} GRAPH :b {{ ?t :key ?k MINUS {{ ?t :n 1 }} }} }}",
        f"SELECT ?s ?t (MAX(link:jaro(?a, ?b)) AS ?w) {{ {SIDES} {NEAR} }} GROUP BY ?s ?t",
        f"SELECT ?s ?t {{ ?s :name ?a; :key ?k . ?t :name ?b; :key ?k {NEAR} FILTER NOT EXISTS {{ ?s :knows ?t }} }}",
        f"SELECT ?s ?t {{ GRAPH :a {{ ?s :name ?a }} LATERAL {{ {BEST} }} }}",
    ],
)
def test_the_usual_rules_have_a_shortcut(query):
    assert sum(follow(HEAD + query, seed, 15) for seed in range(3)) > 0


@pytest.mark.parametrize(
    ("body", "least"),
    [
        ("BIND(link:tfidf(?a, ?b, :b) AS ?w) FILTER(?w >= 0.4)", 15),
        ("BIND(link:tfidf(LCASE(?a), ?b, :b, '3grams') + link:jaro(?a, ?b) AS ?w) FILTER(?w >= 1.2)", 15),
        (f"{NEAR} BIND(link:tfidf(?a, ?a, :b) + link:tfidf(?b, 'w1 w2', :b) AS ?w)", 0),
    ],
)
def test_an_edit_of_a_corpus_changes_only_the_rows_whose_tokens_are_reweighed(body, least):
    rng, engine, taken = random.Random(0), Engine(), 0
    query, names = f"{HEAD}SELECT ?s ?t ?w {{ {SIDES} {body} }}", ["s", "t", "w"]

    def rename(side, row):
        name = " ".join(f"w{rng.randrange(30)}" for _ in range(2))
        engine.update(f"{HEAD}DELETE WHERE {{ GRAPH :{side} {{ :{side}{row} :name ?old }} }}")
        engine.update(f"{HEAD}INSERT DATA {{ GRAPH :{side} {{ :{side}{row} :name '{name}' }} }}")

    for row in range(60):
        rename("ab"[row % 2], row // 2)
    for _ in range(20):
        version, before = engine.checkpoint(query), listed(engine.table(query), names)
        rename("b", rng.randrange(34))  # some rows are new, and the 32nd changes all weights
        if not isinstance(changes := engine.changed_rows(query, version), str):
            stay = [row for row in before if not any(row[names.index(v)] in s for v, s in changes.subjects.items())]
            assert Counter(stay) + listed(changes.rows, names) == listed(engine.table(query), names)
            taken += sum(map(len, changes.subjects.values())) < 30
    assert taken >= least


def test_no_random_query_takes_a_wrong_shortcut():
    taken = 0
    for seed in range(200):
        text, update, options = Queries(seed).request()
        with warnings.catch_warnings(action="ignore"), suppress(SparqlinkError):
            taken += 0 if update or options or not text.startswith(f"{HEAD}SELECT") else follow(text, seed, 5)
    assert taken > 10


def test_a_query_without_a_shortcut_says_why():
    engine = Engine()
    assert "LIMIT" in engine.changed_rows(f"{HEAD}SELECT ?s ?t {{ {SIDES} {NEAR} }} LIMIT 5", 0)
    engine.update(f"{HEAD}COPY DEFAULT TO :a")
    assert "too large or too general" in engine.changed_rows(f"{HEAD}SELECT ?s ?t {{ {SIDES} {NEAR} }}", 0)
