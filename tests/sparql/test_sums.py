"""Weighted sums over several columns give the rows and scores of plain Oxigraph, whatever finds their candidates."""

import random
import warnings

import pyoxigraph as ox
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparqlink import PREFIXES, LinkStore, custom_functions
from sparqlink.execute import limits, strategy
from tests.sparql.generator import rows

WORDS = ["ann", "anna", "anne marie", "bo", "bob", "marie", "mary ann", "", "Ångström", "x" * 40, "mill lane 4"]
CELLS = {
    "name": lambda chance: f'"{chance.choice(WORDS)}{chance.choice(["", "", " lee", " leigh", "s"])}"',
    "town": lambda chance: f'"{chance.choice(["york", "cork", "leeds", "new york"])}"',
    "born": lambda chance: (
        f'"19{chance.choice([70, 71, 17])}-0{chance.randint(1, 2)}-1{chance.randint(0, 2)}"^^xsd:date'
    ),
    "size": lambda chance: chance.choice(["1", "1.0", "2", "2.5", "40", "1e0", '"n/a"', '"x"^^<urn:type>', "1e200"]),
    "spot": lambda chance: f'"POINT({chance.choice([0, 0.01, 179.99, -179.99])} {chance.randint(50, 52)})"',
}
SIMILARITIES = [
    *(f"link:{name}(?name1, ?name2)" for name in ("jaro", "jaroWinkler", "levenshteinSimilarity", "mongeElkan")),
    *(f"link:{name}(?name1, ?name2)" for name in ("trigram", "dice", "cosine", "overlap")),
    "link:tfidf(?name1, ?name2, <urn:a>)",
    'link:tfidf(?town1, ?town2, <urn:a>, "word3grams")',
    "link:levenshteinSimilarity(?born1, ?born2)",
    "link:addressSimilarity(?name1, ?name2)",
    "link:nameSimilarity(?name1, ?name2)",
    "link:similarity(link:damerau(?born1, ?born2))",
    "link:similarity(link:levenshtein(?town1, ?town2))",
    "link:similarity(link:days(?born1, ?born2) / 30)",
    "link:max(0, 1 - link:haversine(?spot1, ?spot2) / 150)",
    "link:similarity(link:euclidean(?size1, ?size2))",
]
WEIGHTS = st.sampled_from(["0.1", "0.35", "1", "2", "4.25", "-0.2", "-3", "0", "1.5e0", "-2e0"])
TESTS = st.recursive(
    st.one_of(
        st.builds("?{0}1 {1} ?{0}2".format, st.sampled_from(sorted(CELLS)), st.sampled_from(["=", "=", "!="])),
        st.builds("{} {}".format, st.sampled_from(SIMILARITIES), st.sampled_from([">= 0.9", "> 0.5", "< 0.7"])),
        st.sampled_from(
            [
                "link:levenshtein(?born1, ?born2) <= 1",
                "link:levenshteinJoin(?name1, ?name2, 2)",
                "link:damerau(?born1, ?born2) <= 1",
            ]
        ),
        st.sampled_from(["BOUND(?town1) && BOUND(?town2)", "BOUND(?near)", "?size1 > 1", "?size1 < ?size2"]),
    ),
    lambda test: st.one_of(
        st.builds("({} {} {})".format, test, st.sampled_from(["&&", "||"]), test),
        st.builds("COALESCE({}, {})".format, test, st.sampled_from(["false", "true"])),
        st.builds("!({})".format, test),
    ),
    max_leaves=2,
)
TERMS = st.recursive(
    st.one_of(st.sampled_from(SIMILARITIES), st.builds("IF({}, {}, {})".format, TESTS, WEIGHTS, WEIGHTS)),
    lambda term: st.one_of(
        st.builds("{} * {}".format, WEIGHTS, term),
        st.builds("COALESCE({}, {})".format, term, WEIGHTS),
        st.builds("COALESCE({}, {})".format, term, WEIGHTS),
        st.builds("IF({}, {}, {})".format, TESTS, WEIGHTS, term),
        st.builds("xsd:integer({}) * {}".format, TESTS, term),
        st.builds("link:max({}, {})".format, term, term),
    ),
    max_leaves=3,
)
SUMS = st.builds(
    str.format,
    st.sampled_from(["{}", "{}", "{}", "({}) / 3", "link:min({}, 99)", "ROUND(({}) * 1000) / 1000"]),
    st.lists(TERMS, min_size=2, max_size=5).map(" + ".join),
)


def table(seed, sizes):
    chance, store = random.Random(seed), ox.Store()
    for graph, size in zip("ab", sizes, strict=True):
        cells = (
            f"<urn:{graph}{row}> <urn:{column}> {cell(chance)} ."
            for row in range(size)
            for column, cell in CELLS.items()
            if column == "name" or chance.random() < 0.85
        )
        store.update(f"INSERT DATA {{ GRAPH <urn:{graph}> {{ {' '.join(cells)} }} }}", prefixes=PREFIXES)
    return store


def select(score, condition, other):
    def side(subject, graph, number):
        optional = " ".join(f"OPTIONAL {{ {subject} <urn:{name}> ?{name}{number} }}" for name in list(CELLS)[1:])
        return f"GRAPH <urn:{graph}> {{ {subject} <urn:name> ?name{number} {optional} }}"

    scores = f"BIND(link:jaro(?town1, ?town2) AS ?near) BIND({score} AS ?score)"
    return f"SELECT ?s ?t ?score {{ {side('?s', 'a', 1)} {side('?t', other, 2)} {scores} {condition} }}"


def plain(store, query):
    return store.query(query, prefixes=PREFIXES, custom_functions=custom_functions(store))


def reached(solutions, share):
    """A score that some pair has exactly, and that about this share of the pairs reach."""
    scores = [row["score"] for row in solutions if row["score"] is not None]
    scores.sort(key=lambda score: -float(score.value))
    return scores[int(share * len(scores))] if scores else 1


CONDITIONS = [
    "?score >= {}",
    "?score >= {}",
    "?score > {} && ?s != ?t",
    "?score >= {} && ?town1 = ?town2",
    "?score >= {} || ?born1 = ?born2",
    "?score >= {} || link:jaro(?name1, ?name2) + link:trigram(?town1, ?town2) >= 1.7",
]


MEANS_OF_THE_KNOWN = st.builds(
    "({2} + {0} * COALESCE({3}, 0) + COALESCE(3 * ?near, 0)) / (2 + {0} + {1})".format,
    st.builds("IF({}, {}, {})".format, TESTS, WEIGHTS, WEIGHTS),
    st.sampled_from(["IF(BOUND(?near), 3, 0)", "COALESCE(IF(?town1 = ?town2, 3, 1), 0)", "0"]),
    TERMS,
    st.sampled_from(SIMILARITIES),
)


@settings(max_examples=120)
@given(
    SUMS | MEANS_OF_THE_KNOWN,
    st.sampled_from(CONDITIONS),
    st.sampled_from([0, 0.05, 0.3]),
    st.sampled_from("ab"),
    st.integers(0, 99),
)
def test_a_sum_gives_the_rows_and_scores_of_oxigraph(score, condition, share, other, seed):
    store = table(seed, (9, 8))
    threshold = reached(plain(store, select(score, "", other)), share)
    query = select(score, f"FILTER({condition.format(threshold)})", other)
    expected = rows(plain(store, query))
    with warnings.catch_warnings(action="ignore"):
        for index in None, "sieve":
            assert rows(LinkStore(store).query(query, index=index)) == expected


LEVELS = """COALESCE(IF(?name1 = ?name2, 6.5, IF(link:jaroWinkler(?name1, ?name2) >= 0.9, 4, -2.25)), 0)
    + IF(BOUND(?town1) && BOUND(?town2), IF(?town1 = ?town2, 1.5, -3), 0)
    + IF(COALESCE(?born1 = ?born2, false), 5, 0)"""
MEAN = """
    0.35 * link:tfidf(?name1, ?name2, <urn:a>, "word3grams")
    + 0.2 * COALESCE(link:trigram(?town1, ?town2), 0.3)
    + 0.25 * COALESCE(link:levenshteinSimilarity(?born1, ?born2), 0.3)
    - 0.001 * COALESCE(link:haversine(?spot1, ?spot2), 9)"""


@pytest.mark.parametrize("score", [LEVELS, MEAN], ids=["levels", "mean"])
@pytest.mark.parametrize("other", "ab")
@pytest.mark.parametrize("key", ["true", "?town1 = ?town2"])
def test_the_sieve_loses_no_pair_across_blocks_and_leaves_few_others(score, other, key):
    store = LinkStore(table(1, (530, 270)))
    with warnings.catch_warnings(action="ignore"):
        everything = store.query(select(score, f"FILTER({key})", other)).serialize(format=ox.QueryResultsFormat.TSV)
    lines = [
        (float(line.split("\t")[2].split("^")[0].strip('"')), line) for line in everything.decode().splitlines()[1:]
    ]
    threshold = sorted(lines)[-len(lines) // 50][0]
    query = select(score, f"FILTER({key} && ?score >= {threshold:.17e})", other)
    found = store.query(query, index="sieve").serialize(format=ox.QueryResultsFormat.TSV).decode().splitlines()[1:]
    assert sorted(found) == sorted(line for value, line in lines if value >= threshold)
    (join,) = store.explain(query, index="sieve", run=True).joins
    assert join.index == "sieve"
    assert join.compared < (0.1 if other == "b" else 0.05) * join.possible


@pytest.mark.parametrize("other", "ab")
def test_the_many_pairs_of_equal_keys_are_sifted(other, monkeypatch):
    store = LinkStore(table(3, (400, 300)))
    blocks = "?town1 = ?town2 || ?born1 = ?born2 && ?spot1 = ?spot2 || ?town1 = ?name2 || ?name1 = ?town2"
    query = select(LEVELS, f"FILTER(?score >= 6 && ({blocks}))", other)
    monkeypatch.setattr(strategy, "_SIEVE", 1e12)
    with warnings.catch_warnings(action="ignore"):
        listed, expected = store.explain(query, run=True), rows(store.query(query))
        monkeypatch.setattr(strategy, "_LEAST_SCREENED", 0)
        sifted = store.explain(query, run=True)
        assert rows(store.query(query)) == expected
    assert "then sieve" in str(sifted)
    assert sifted.joins[0].compared < listed.joins[0].compared / 2


def test_a_lookup_uses_indexes_that_are_kept():
    store = LinkStore(table(1, (1, 3000)))
    score = " + ".join(f"link:{name}(?name1, ?name2)" for name in ("jaro", "trigram", "dice", "levenshteinSimilarity"))
    assert "sieve" not in store.explain(select(score, "FILTER(?score >= 2.5)", "b")).joins[0].index


def test_a_slow_sum_is_announced_before_it_starts(monkeypatch):
    store, query = LinkStore(table(1, (200, 200)), threads=1), select(MEAN, "FILTER(?score >= 0.5)", "b")
    assert not store.explain(query).notes
    monkeypatch.setattr(limits, "_SIFTING", 1.0)
    monkeypatch.setattr(limits, "_SCORING", 1e-3)
    (note,) = store.explain(query, "sieve").notes
    assert note.startswith("a join will take about 11 hours, since it sifts 40,000 pairs. To speed it up")


def test_a_table_against_itself_is_scored_once_only_if_the_rule_treats_both_sides_alike():
    store = LinkStore(table(2, (30, 0)))
    assert "scored in one order" in str(store.explain(select(LEVELS, "FILTER(?score >= 8)", "a")))
    lopsided = select(f"{LEVELS} + IF(BOUND(?spot1) && ?born1 = ?born2, 1, 0)", "FILTER(?score >= 8)", "a")
    assert "scored in one order" not in str(store.explain(lopsided))


@pytest.mark.parametrize(
    "score",
    [
        'IF(?town1 = ?town2, IF(?town1 IN ("york"), 1, 2), 0)',
        "IF(?town1 = ?town2, IF(STRLEN(?name1) > 4, 1, 2), 0)",
        'IF(?town1 != ?town2, IF(?town1 IN ("york"), 1, 2), 0)',
        "IF(STRLEN(?name1) = STRLEN(?town2), 2, 0)",
        "IF(STRLEN(?name1) = STRLEN(?town2) || STRLEN(?town1) = STRLEN(?name2), 2, 0)",
    ],
)
def test_a_test_of_one_side_or_a_key_across_columns_is_mirrored_only_if_that_changes_nothing(score):
    chance = random.Random(0)
    cells = [f"<urn:{n}> <urn:name> {CELLS['name'](chance)} ; <urn:town> {CELLS['town'](chance)} ." for n in range(30)]
    plain = ox.Store()
    plain.update(f"INSERT DATA {{ {' '.join(cells)} }}")
    query = f"""SELECT ?s ?t ?score {{ ?s <urn:name> ?name1 ; <urn:town> ?town1 .
        ?t <urn:name> ?name2 ; <urn:town> ?town2
        BIND(link:jaro(?name1, ?name2) + {score} AS ?score) FILTER(?score >= 2.5) }}"""
    expected = sorted(map(str, map(tuple, plain.query(query, prefixes=PREFIXES, custom_functions=custom_functions()))))
    assert sorted(map(str, map(tuple, LinkStore(plain).query(query)))) == expected != []


@pytest.mark.parametrize(
    "score",
    [
        "(link:jaro(?name1, ?name2) + COALESCE(?near, 0)) / (1 + IF(BOUND(?near), 1, 0))",
        "(xsd:integer(?name1 = ?name2) + xsd:integer(link:jaro(?born1, ?born2) > 0.99)) * 0.5",
        "IF(?name1 = ?name2 && ?born1 = ?born2 || ?name1 = ?town2, 1, 0)",
    ],
    ids=["mean of the known", "count", "equalities alone"],
)
def test_other_ways_to_write_a_sum_are_indexed(score):
    store = LinkStore(table(1, (530, 270)))
    with warnings.catch_warnings(action="ignore"):
        (join,) = store.explain(select(score, "FILTER(?score >= 0.99)", "b"), run=True).joins
    assert join.compared < 0.2 * join.possible
