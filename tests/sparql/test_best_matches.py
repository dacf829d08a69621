"""Best matches in SPARQL: the rows of plain Oxigraph from few comparisons, and a warning for each silent trap."""

import random
import re
import warnings

import pyoxigraph as ox
import pytest

from sparqlink import PREFIXES, LinkStore, SparqlinkWarning, custom_functions
from sparqlink.errors import LimitError
from sparqlink.execute.top import search as top
from tests.sparql.generator import HEAD, rows

A, B = "GRAPH :a { ?s :name ?a; :x ?x; :key ?k }", "GRAPH :b { ?t :name ?b; :x ?y; :key ?j }"
SIZE = 120


def best(score, order="DESC(?w) ?t", more="", page="LIMIT 2", head="?s ?a ?x ?k ?t ?w"):
    return f"SELECT {head} {{ {B} BIND({score} AS ?w) {more} }} ORDER BY {order} {page}"


@pytest.fixture(scope="module")
def store():
    chance, store = random.Random(0), ox.Store()
    names = ["".join(chance.choices("abcdef", k=chance.randint(2, 5))) for _ in range(SIZE)]
    for side, count in (("a", SIZE // 4), ("b", SIZE)):
        for i in range(count):
            name = ":noText" if i % 29 == 5 else f"'{chance.choice(names)}'"
            x = "'n/a'" if i % 23 == 7 else chance.randrange(60)
            store.update(f"{HEAD} INSERT DATA {{ GRAPH :{side} {{ :{side}{i} :name {name}; :x {x}; :key {i % 2} }} }}")
    return store


JARO, NEAR = "link:jaro(?a, ?b)", "link:similarity(link:euclidean(?x, ?y))"
LATERALS = [
    best(JARO),
    best(JARO, "DESC(?w) DESC(?t)", page="LIMIT 2 OFFSET 3"),
    best("link:levenshtein(?a, ?b)", "?w ?t"),
    best("link:euclidean(?x, ?y)", "?w ?b ?t", "FILTER(BOUND(?w))"),
    best(JARO, more="FILTER(?k = ?j)"),
    best(JARO, more="FILTER(?w >= 0.5 && STR(?s) < STR(?t) && ?a != ?b)"),
    best(JARO, more="FILTER link:euclideanJoin(?x, ?y, 2)"),
    best(f"0.7 * {JARO} + 0.3 * {NEAR}"),
    best(f"0.7 * {JARO} + 0.3 * COALESCE({NEAR}, 0)", more="FILTER(?w > 0.3)"),
    best(f"{JARO} - 0.01 * link:euclidean(?x, ?y)"),
    best("link:levenshtein(?a, ?b) + link:manhattan(?x, ?y)", "?w ?t"),
    best(f"link:max({JARO}, link:tfidf(?a, ?b, :b, 'word3grams'))"),
    best("1 / (1 + link:levenshtein(?a, ?b))"),
    best("1 - link:levenshtein(?a, ?b) / STRLEN(?b)"),
    best("link:levenshtein(?a, ?b) / STRLEN(?a)", "?w ?t"),
    best(f"ROUND(10 * {JARO})", "DESC(?w) DESC(?t)"),
    best("1 / link:euclidean(?x, ?y)"),
    best(f"{JARO} + IF(?k = ?j, 0.1, 0)"),
    best("ABS(?x - ?y) + 0.5 * link:levenshtein(?a, ?b)", "?w ?t", "FILTER(BOUND(?w))"),
    f"SELECT ?a ?y (MAX({JARO}) AS ?w) {{ {B} }} GROUP BY ?a ?y ORDER BY DESC(?w) STR(?y) LIMIT 3",
    f"SELECT ?a ?y (MIN(link:levenshtein(?a, ?b)) AS ?w) {{ {B} }} GROUP BY ?a ?y ORDER BY ?w STR(?y) LIMIT 6",
    best(JARO, "DESC(?w) link:euclidean(?x, ?y) ?t"),
    best("link:jaccard(?a, ?b)", f"DESC(?w) DESC({JARO}) ?t"),
    best("link:levenshtein(?a, ?b)", f"?w DESC({NEAR}) ?t"),
    best("link:jaccard(?a, ?b)", f"DESC(?w) DESC({JARO}) DESC(?t)", "FILTER(?k = ?j)", "LIMIT 3"),
    best("COALESCE(link:jaccard(?a, ?b), 0)", f"DESC(?w) DESC(link:trigram(?a, ?b)) DESC({NEAR}) ?t"),
    best("0.5 * link:jaccard(?a, ?b) + link:dice(?x, ?y)", "DESC(?w) link:euclidean(?x, ?y) ?t"),
    best(JARO, "DESC(?w) ?b", head="DISTINCT ?a ?b ?w"),
    best(JARO, more="FILTER NOT EXISTS { GRAPH :b { ?t :key ?k } }"),
    f"OPTIONAL {{ {{ {best(JARO)} }} FILTER(?w > 0.9 && ?x != 3) }}",
    f"{{ {best(JARO, head='?a ?t')} }} OPTIONAL {{ GRAPH :b {{ ?t :key ?k; :x ?z }} }}",
    f"OPTIONAL {{ {best(JARO, more='FILTER(?w > 0.9)')} }}",
]
QUERIES = [
    *(f"SELECT * {{ {A} LATERAL {{ {lateral} }} }}" for lateral in LATERALS),
    f"SELECT ?s (MAX({JARO}) AS ?w) {{ {A} {B} }} GROUP BY ?s",
    f"SELECT ?t (MIN(link:levenshtein(?a, ?b)) AS ?w) {{ {A} {B} FILTER(isLITERAL(?a) && isLITERAL(?b)) }} GROUP BY ?t",
    f"SELECT ?s (MIN(?x) AS ?n) (MAX({JARO}) AS ?w) {{ {A} {B} FILTER isLITERAL(?b) }} GROUP BY ?s",
    f"SELECT ?s {{ {A} {B} FILTER isLITERAL(?b) }} GROUP BY ?s HAVING(MAX({JARO}) < 1)",
    f"SELECT ?s ?t ({JARO} AS ?w) {{ {A} {B} }} ORDER BY DESC(?w) ?t ?s LIMIT 7",
    f"SELECT ?t {{ {B} }} ORDER BY DESC(link:jaro('abc', ?b)) ?t LIMIT 3",
]


@pytest.mark.parametrize("query", QUERIES)
def test_a_ranking_has_the_rows_of_plain_oxigraph(store, query, monkeypatch):
    expected = rows(store.query(HEAD + query, prefixes=PREFIXES, custom_functions=custom_functions(store)))
    assert expected.total() > 2
    for share, partners, pairs in ((top._LISTED_SHARE, top._FEW_PARTNERS, top._PAIRS_A_ROW), (1, 1, -99)):
        monkeypatch.setattr(top, "_LISTED_SHARE", share)
        monkeypatch.setattr(top, "_SWEPT_SHARE", 128 * (share > 1))
        monkeypatch.setattr(top, "_FEW_PARTNERS", partners)
        monkeypatch.setattr(top, "_PAIRS_A_ROW", pairs)
        with warnings.catch_warnings(action="ignore"):
            assert rows(LinkStore(store).query(HEAD + query)) == expected
    plan = LinkStore(store).explain(HEAD + query, run=True)
    assert "Top " in str(plan)
    assert plan.joins[0].found < SIZE * SIZE // 12
    assert not [note for note in plan.notes if "not indexed" in note]


@pytest.mark.parametrize(
    ("body", "warning"),
    [
        (f"{A} LATERAL {{ {best(JARO, head='?t ?w')} }}", r"does not select \?a.*write SELECT \?a"),
        (f"{A} LATERAL {{ {best(JARO, head='*')} }}", r"does not select \?a.*SELECT \* leaves out"),
        (f"{A} OPTIONAL {{ LATERAL {{ {best(JARO)} }} }}", r"not \?a: write LATERAL { OPTIONAL {"),
        (f"{A} GRAPH :b {{ LATERAL {{ {best(JARO)} }} }}", r"not \?a: write LATERAL { GRAPH"),
        (
            f"GRAPH ?g {{ ?s :name ?a LATERAL {{ SELECT ?a ?t {{ ?t :name ?b }} ORDER BY DESC({JARO}) LIMIT 1 }} }}",
            r"does not select \?g, so partners come from every graph",
        ),
        (f"{A} LATERAL {{ {best('link:levenshtein(?a, ?b)', '?w')} }}", r"comes first.*FILTER\(BOUND\(\?score\)\)"),
        (f"{A} {{ {best(JARO)} }}", "put LATERAL before it"),
        (f"{A} LATERAL {{ SELECT (MAX({JARO}) AS ?w) {{ {B} }} }}", r"write SELECT \?a ... GROUP BY \?a"),
        (f"{A} LATERAL {{ {best(JARO)} }} FILTER(?s != ?t)", r"applies after the LATERAL's LIMIT.*move it into"),
    ],
)
def test_a_silent_trap_is_shown_the_right_spelling(store, body, warning):
    with warnings.catch_warnings(record=True, action="always") as caught:
        LinkStore(store).query(f"{HEAD}SELECT * {{ {body} }}")
    assert any(re.search(warning, str(each.message)) for each in caught), [str(w.message) for w in caught]


def test_the_right_spelling_gets_no_warning(store):
    with warnings.catch_warnings(action="error"):
        assert list(LinkStore(store).query(f"{HEAD}SELECT * {{ {A} LATERAL {{ {best(JARO)} }} FILTER(?w > 0.8) }}"))


def test_the_best_pairs_of_all_are_not_sought_for_each_row(store):
    query = f"{HEAD}SELECT ?s ?t {{ {A} {B} }} ORDER BY DESC({JARO}) ?s ?t LIMIT 50"
    assert rows(LinkStore(store).query(query)) == rows(
        store.query(query, prefixes=PREFIXES, custom_functions=custom_functions())
    )
    assert 50 <= LinkStore(store).explain(query, run=True).joins[0].found < 400


def test_lists_that_grow_long_are_warned_of(store, monkeypatch):
    monkeypatch.setattr(top, "_DEEP", 2)
    monkeypatch.setattr(top, "_CHUNK", 50)
    query = f"{HEAD}SELECT * {{ {A} LATERAL {{ {best(JARO, more='FILTER(STRLEN(?a) > 9 * STRLEN(?b))')} }} }}"
    with pytest.warns(SparqlinkWarning, match="fail a further filter"):
        assert not list(LinkStore(store).query(query))


def test_the_worst_matches_compare_every_pair_within_the_limit(store):
    query = f"{HEAD}SELECT * {{ {A} LATERAL {{ {best(JARO, '?w ?t', 'FILTER(BOUND(?w))')} }} }}"
    with pytest.warns(SparqlinkWarning, match="not indexed"):
        LinkStore(store).query(query)
    with pytest.raises(LimitError, match="max_pairs"):
        LinkStore(store, max_pairs=100).query(query)


@pytest.mark.parametrize(
    "query",
    [
        f"SELECT ?s ?t (COUNT(*) AS ?n) {{ {A} {B} }} GROUP BY ?s ?t HAVING(MAX({JARO}) >= 0.9)",
        f"SELECT * {{ {{ SELECT ?s ?t (MAX({JARO}) AS ?w) {{ {A} {B} }} GROUP BY ?s ?t }} FILTER(?w >= 0.9) }}",
        f"SELECT * {{ {A} LATERAL {{ {B} BIND({JARO} AS ?w) }} FILTER(?w >= 0.9) }}",
        f"SELECT * {{ {A} LATERAL {{ SELECT ?a ?t ({JARO} AS ?w) {{ {B} }} }} FILTER(?w >= 0.9) }}",
    ],
)
def test_a_threshold_around_a_grouping_or_a_lateral_is_indexed(store, query):
    query = HEAD + query
    with warnings.catch_warnings(action="error"):
        found = rows(LinkStore(store, max_pairs=500).query(query))
    assert found == rows(store.query(query, prefixes=PREFIXES, custom_functions=custom_functions()))


@pytest.mark.parametrize(
    "body",
    [
        f"{A} {B} FILTER(UCASE(?a) = UCASE(?b))",
        f"{A} {B.replace('?j', '?k')} FILTER(?x + 1 = ?y)",
        f"{A} FILTER NOT EXISTS {{ {B} FILTER(UCASE(?a) = UCASE(?b)) }}",
        f"{A} OPTIONAL {{ {B} FILTER(?a = ?b) }}",
    ],
)
def test_a_plain_equality_is_a_hash_join_that_no_limit_refuses(store, body):
    query = f"{HEAD}SELECT * {{ {body} }}"
    assert [join.index for join in LinkStore(store).explain(query).joins] == ["hash"]
    for limit in (10**6, 0):
        with warnings.catch_warnings(action="error"):
            assert rows(LinkStore(store, max_results=limit, max_pairs=limit).query(query)) == rows(store.query(query))


@pytest.mark.parametrize(
    "body", [f"{A} {B} FILTER(!sameTerm(?s, ?t))", f"GRAPH :a {{ :a1 :x ?x }} {B} FILTER(?x = ?y)"]
)
def test_an_equality_that_hashing_does_not_help_goes_to_oxigraph_untouched(store, body):
    assert not LinkStore(store).explain(f"{HEAD}SELECT * {{ {body} }}").joins


def test_an_equality_within_one_resource_goes_to_oxigraph_untouched(store):
    assert "Oxigraph answers this alone" in str(LinkStore(store).explain(f"{HEAD}SELECT * {{ {A} FILTER(?x = ?k) }}"))


@pytest.mark.parametrize("body", [f"{A} {B} BIND({JARO} AS ?w)", f"{{ {A} {B} BIND({JARO} AS ?w) }} UNION {{ }}"])
def test_all_pairs_are_scored_on_arrays_or_if_too_many_to_hold_by_oxigraph(store, body):
    query = f"{HEAD}SELECT ?s (MIN(?w) AS ?least) (COUNT(?w) AS ?n) {{ {body} }} GROUP BY ?s"
    expected = rows(store.query(query, prefixes=PREFIXES, custom_functions=custom_functions()))
    assert LinkStore(store).explain(query, run=True).joins[0].found == SIZE * SIZE // 4
    for limit in (10**6, 10):
        with pytest.warns(SparqlinkWarning, match="no FILTER sets it a threshold"):
            assert rows(LinkStore(store, max_results=limit).query(query)) == expected


def test_the_warning_of_slow_work_comes_before_the_work(store):
    events, function = [], ox.NamedNode("urn:f")
    query = f"{HEAD}SELECT * {{ {A} {B} FILTER(<urn:f>({JARO})) }}"
    with warnings.catch_warnings(action="always"):
        warnings.showwarning = lambda message, *_: events.append(str(message))
        LinkStore(store).query(query, custom_functions={function: lambda _: events.append("call")})
    assert "not indexed" in events[0]
    assert "call" in events


def test_a_comment_in_a_list_of_thresholds_changes_nothing(store):
    query = (
        f"{HEAD}SELECT * {{ {A} {B} VALUES ?n {{ # {'edits ' * 99}\n 1 }} FILTER link:levenshteinJoin(?a, ?b, ?n) }}"
    )
    assert [join.index for join in LinkStore(store).explain(query).joins] == ["scan"]
