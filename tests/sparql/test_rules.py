"""Scores with a threshold that some pair reaches exactly, where a bound that is a hair too tight would lose it."""

import sys
import warnings

import pyoxigraph as ox
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sparqlink import PREFIXES, LinkStore, custom_functions
from tests.sparql.generator import rows

NAMES = '"abc" "abcd" "abd" "ab cd" "cd ab" "ab cd ef" "bcd" "abcdefg"'
PAIRS = f"VALUES ?a {{ {NAMES} }} VALUES ?b {{ {NAMES} }}"
MEASURES = ["trigram", "jaro", "jaccard", "dice", "levenshteinSimilarity", "levenshtein"]
WEIGHTS = st.sampled_from(["0.1", "0.3", "0.5", "0.7", "2", "-0.2", "1e-1", "(1/3)"])
ATOMS = st.sampled_from([*(f"link:{name}(?a, ?b)" for name in MEASURES), "link:similarity(link:levenshtein(?a, ?b))"])
SCORES = st.recursive(
    ATOMS,
    lambda score: st.one_of(
        st.builds("({} * {} + {} * {})".format, WEIGHTS, score, WEIGHTS, score),
        st.builds("(({} + {} + {}) / 3)".format, score, score, score),
        st.builds("link:{}({}, {})".format, st.sampled_from(["min", "max"]), score, score),
        st.builds("({} * {})".format, score, score),
        st.builds("(1 - {} / 10)".format, score),
    ),
    max_leaves=4,
)


def plain(query):
    return ox.Store().query(query, prefixes=PREFIXES, custom_functions=custom_functions())


def assert_same(query):
    with warnings.catch_warnings(action="ignore"):
        assert rows(LinkStore().query(query)) == rows(plain(query))


@settings(max_examples=200)
@given(SCORES, st.integers(0, 63), st.sampled_from([">=", ">=", ">", "=", "<="]))
@example("(1/3) * (1 - link:levenshtein(?a, ?b) / 10)", 1, ">=")  # Oxigraph fails on a product of too many digits
def test_a_pair_on_the_threshold_of_a_score_is_judged_as_oxigraph_judges_it(score, pair, operator):
    reached = list(plain(f"SELECT (COALESCE({score}, 0) AS ?score) {{ {PAIRS} }} ORDER BY ?a ?b"))[pair][0]
    assert_same(f"SELECT ?a ?b ?score {{ {PAIRS} BIND({score} AS ?score) FILTER(?score {operator} {reached}) }}")


@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.integers(1, 9), st.integers(0, 3), st.booleans()), min_size=2, max_size=6), st.integers(0, 60)
)
@example([(9, 0, True), (5, 3, True), (1, 1, False)], 30)
def test_a_mean_is_indexed_if_it_asks_for_more_than_missing_values_count(terms, missing):
    measures = ["trigram", "jaccard", "jaro", "levenshteinSimilarity"]
    spellings = "link:{}(?a, ?b)", f"COALESCE(link:{{}}(?a, ?b), {missing / 100})"
    total = " + ".join(f"{weight} * {spellings[optional].format(measures[at])}" for weight, at, optional in terms)
    query = f"SELECT * {{ {PAIRS} FILTER(({total}) / {sum(term[0] for term in terms)} >= {(missing + 5) / 100}) }}"
    assert rows(LinkStore(max_pairs=1).query(query)) == rows(plain(query))


def test_decimal_arithmetic_is_not_done_in_doubles():
    assert_same(f"SELECT ?a ?b {{ {PAIRS} FILTER(0.1 * link:levenshtein(?a, ?b) <= 0.3) }}")


@pytest.mark.parametrize(
    "values",
    [
        '1 1.0 1e0 "1"^^xsd:float 0.1 "0.1"^^xsd:float 1e-1 "1" 9007199254740993 9007199254740992e0',
        '"NaN"^^xsd:double 0 -0e0 "x"^^<urn:type> "y"^^<urn:type> "x" "x"@en true UNDEF',
        '"2020-01-02T00:00:00Z"^^xsd:dateTime "2020-01-02T01:00:00+01:00"^^xsd:dateTime "2020-01-02"^^xsd:date',
        '"P1D"^^xsd:duration "PT24H"^^xsd:dayTimeDuration <<( <urn:s> <urn:p> 1 )>> <<( <urn:s> <urn:p> 1.0 )>>',
    ],
    ids=["numbers", "oddities", "times", "durations and triples"],
)
@pytest.mark.parametrize("key", ["?m = ?n", "?m != ?n", "sameTerm(?m, ?n)"])
def test_keys_are_equal_when_sparql_says_so(values, key):
    sides = f"VALUES ?m {{ {values} }} VALUES ?n {{ {values} }}"
    assert_same(f"SELECT * {{ {sides} FILTER(link:levenshteinJoin(STR(?m), STR(?n), 99) && {key}) }}")


THRESHOLDS = '1 0 -1 1.5 "2" "1"@en 1e40 -1e40 "INF"^^xsd:double "NaN"^^xsd:double "n/a" true <urn:x> UNDEF'


@pytest.mark.parametrize("threshold", ["?k", "?k / 2", "?k * STRLEN(?b) / 3", "COALESCE(?k, STRLEN(?b))"])
@pytest.mark.parametrize(
    "use",
    ["FILTER(CALL)", "FILTER(NEAR && !CALL)", "FILTER(NEAR) BIND(CALL AS ?x)", "FILTER(NEAR && (CALL || ?a < ?b))"],
)
def test_a_threshold_for_each_row_is_read_as_the_function_reads_it(threshold, use):
    left = f"{{ SELECT * {{ VALUES ?a {{ {NAMES} }} VALUES ?k {{ {THRESHOLDS} }} }} }}"
    use = use.replace("CALL", f"link:levenshteinJoin(?a, ?b, {threshold})").replace(
        "NEAR", "link:jaroJoin(?a, ?b, 0.6)"
    )
    assert_same(f"SELECT * {{ {left} VALUES ?b {{ {NAMES} }} {use} }}")


@pytest.mark.parametrize("threshold", ["STRLEN(?a) / 3", "(STRLEN(?a) + STRLEN(?b)) / 6"])
def test_a_threshold_for_each_row_costs_no_call_for_each_pair(threshold):
    query, called = f"SELECT * {{ {PAIRS} FILTER link:levenshteinJoin(?a, ?b, {threshold}) }}", []
    LinkStore().query(query)  # which makes the functions, once
    sys.setprofile(lambda frame, *_: called.append(frame.f_globals["__name__"]))
    try:
        found = rows(LinkStore().query(query))
    finally:
        sys.setprofile(None)
    assert found == rows(plain(query))
    assert "sparqlink.execute.join" in called
    assert "sparqlink.measures.functions" not in called
