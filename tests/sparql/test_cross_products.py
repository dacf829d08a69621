"""Large patterns that nothing connects are refused before any work, and cross products that are meant are not."""

import pytest

from sparqlink import LinkStore
from sparqlink.errors import LimitError

TYPO = "?s col:name ?a . ?x col:city ?c . ?t col:name ?b"
ROWS = "".join(f"<urn:r{n}> col:name 'n{n}'; col:city 'c{n}'; col:kind {n % 3} ." for n in range(2000))


@pytest.fixture(scope="module")
def store():
    with LinkStore() as store:
        store.update(f"INSERT DATA {{ {ROWS} GRAPH <urn:g> {{ {ROWS} }} }}")
        yield store


@pytest.mark.parametrize(
    "text",
    [
        f"SELECT * {{ {TYPO} }} ORDER BY ?a LIMIT 10",
        f"SELECT (COUNT(*) AS ?n) {{ GRAPH <urn:g> {{ {TYPO} }} }}",
        f"SELECT * FROM <urn:g> {{ SELECT DISTINCT ?a {{ {TYPO} OPTIONAL {{ ?x col:kind ?k }} }} }}",
        f"SELECT * {{ {TYPO} FILTER link:levenshteinJoin(?a, ?b, 0) }}",
        f"WITH <urn:g> INSERT {{ ?s col:near ?t }} WHERE {{ {TYPO} }}",
    ],
)
def test_a_mistyped_variable_is_named(store, text):
    with pytest.raises(LimitError, match=r"line 1: nothing connects .*\(\?c [?k ]*\?x\)"):
        store.update(text) if "INSERT" in text else store.query(text)
    assert "it would be refused: line 1: nothing connects" in str(store.explain(text))


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("SELECT * { ?s col:name ?a . ?x col:city ?c } LIMIT 10", 10),
        ("SELECT * { ?s col:name ?a . ?x col:city ?c FILTER(?c = 'c1') }", 2000),
        ("SELECT * { ?s col:name ?a . ?x col:city ?c VALUES ?c { 'c1' 'c2' } }", 4000),
        ("SELECT * { ?s col:name ?a . ?x col:city ?c } VALUES ?c { 'c1' }", 2000),
        ("SELECT * { ?s col:name ?a . ?x col:city ?c FILTER link:levenshteinJoin(?c, 'c1', 0) }", 2000),
        ("SELECT * { ?s col:name ?a { SELECT DISTINCT ?k { ?x col:kind ?k } } }", 6000),
        ("SELECT * { ?s col:name ?a . ?t col:name ?b FILTER(LCASE(?a) = LCASE(?b)) }", 2000),
        ("SELECT * { ?s col:name ?a . ?t col:city ?b } ORDER BY link:levenshtein(?a, ?b) LIMIT 1", 1),
        ("SELECT * { ?s col:name ?a . ?x col:city ?c . ?y col:absent ?z }", 0),
    ],
)
def test_a_product_that_is_small_or_connected_by_an_expression_is_answered(store, text, rows):
    assert len(list(store.query(text))) == rows


def test_max_pairs_sets_the_limit(store):
    text = "SELECT * { ?s col:name ?a . ?x col:city ?c }"
    with pytest.raises(LimitError, match="over 2,000,000"):
        store.query(text)
    with LinkStore(max_pairs=4_000_000) as generous:
        generous.update(f"INSERT DATA {{ {ROWS} }}")
        assert next(generous.query(text))["a"].value.startswith("n")
