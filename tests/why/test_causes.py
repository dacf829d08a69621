import json

import pytest

from sparqlink import Job, LinkStore, SparqlinkError

DATA = """INSERT DATA {
  GRAPH <urn:a> {
    <urn:a/1> col:name "Anna Berg"; col:city "Ulm"; col:at [ col:street "High St" ] .
    <urn:a/2> col:name "Carl Dahl", "C. D."; col:city "Bonn" .
    <urn:a/3> col:name "Eva Falk" }
  GRAPH <urn:b> {
    <urn:b/1> col:name "ANNA BERG"; col:town "Ulm"; col:street "High Street" .
    <urn:b/2> col:name "Anna Borg"; col:town "Ulm" .
    <urn:b/3> col:name "Carl Dahl"; col:town "Köln" .
    <urn:b/4> col:name "Eva Falk"; col:town "Ulm" } }"""
A, B = "GRAPH <urn:a> { ?source col:name ?a }", "GRAPH <urn:b> { ?target col:name ?b }"
SCORE = "BIND(link:levenshteinSimilarity(link:fold(?a), link:fold(?b)) AS ?score)"
BEST = "ORDER BY DESC(?score) LIMIT 1"
NAMES = f"SELECT ?source ?target ?score {{ {A} {B} {SCORE} FILTER(?score >= 0.8) }}"
CITIES = NAMES.replace("?a }", "?a; col:city ?city }").replace("?b }", "?b; col:town ?city }")


def store_of(query=NAMES, path=None, **keys):
    store = LinkStore(path)
    store.update(DATA)
    store.materialize(Job("urn:links", query, **keys))
    return store


def scores(why):
    return [each for part in why.parts for each in part.walk() if each.kind == "score"]


def test_a_link_shows_each_measure_with_the_values_as_it_compared_them():
    why = store_of().why("urn:links", "urn:a/1", "urn:b/2")
    assert (why.outcome, why.cause, why.score) == ("linked", "rule", pytest.approx(8 / 9))
    (measure,) = scores(why)
    assert measure.values == (("link:fold(?a)", '"anna berg"'), ("link:fold(?b)", '"anna borg"'))
    assert measure.score == why.score


@pytest.mark.parametrize(
    ("query", "source", "target", "cause", "reason"),
    [
        (NAMES, "1", "3", "threshold", "?score >= 0.8 does not hold: ?score is 0.111"),
        (NAMES, "1", "9", "missing value", "Nothing is known of <urn:b/9> in <urn:b>"),
        (CITIES, "3", "4", "missing value", "<urn:a/3> has no col:city in <urn:a>"),
        (CITIES, "2", "3", "condition", '<urn:b/3> has the col:town "Köln", and the rule asks for "Bonn"'),
        (f"SELECT * {{ {A} {B} FILTER link:levenshteinJoin(?a, ?b, 0) }}", "1", "2", "threshold", "(?a, ?b) is 1"),
        (f"SELECT * {{ {A} {B} FILTER(?a = ?b) }}", "1", "2", "condition", '?a is "Anna Berg", ?b is "Anna Borg"'),
        (f"SELECT * {{ {A} {B} FILTER(?a = ?b) FILTER(?a > 1 || ?a = 'x') }}", "3", "4", "condition", "worked out"),
    ],
)
@pytest.mark.filterwarnings("ignore::sparqlink.SparqlinkWarning")
def test_the_reason_names_what_dropped_the_pair(query, source, target, cause, reason):
    why = store_of(query).why("urn:links", source, target)
    assert (why.outcome, why.cause) == ("unlinked", cause)
    assert reason in why.reason


def test_the_rest_of_the_rule_is_shown_after_a_missing_value_and_the_best_of_several_values_counts():
    assert [part.score for part in scores(store_of(CITIES).why("urn:links", "3", "4"))] == [1]
    assert scores(store_of(CITIES).why("urn:links", "2", "3"))[0].values[0][1] == '"carl dahl"'


def test_a_weighted_rule_has_a_part_for_each_term_also_through_a_blank_node():
    query = """SELECT ?source ?target ?score {
      GRAPH <urn:a> { ?source col:name ?a OPTIONAL { ?source col:at _:x . _:x col:street ?s } }
      GRAPH <urn:b> { ?target col:name ?b OPTIONAL { ?target col:street ?t } }
      BIND(0.6 * link:tfidf(?a, ?b, <urn:b>) + 0.4 * COALESCE(link:jaccard(?s, ?t), 0.25) AS ?score)
      FILTER(?score >= 0.72) }"""
    store = store_of(query)
    assert [part.score for part in scores(store.why("urn:links", "1", "1"))] == pytest.approx([1, 1 / 3])
    why = store.why("urn:links", "3", "4")
    assert [term.score for part in why.parts if part.kind == "value" for term in part.parts] == [0.6, 0.1]
    assert why.cause == "threshold"
    assert "<urn:a/3> has no col:street" not in why.reason
    assert "<urn:b/4> has no col:street" in why.reason


@pytest.mark.parametrize(
    ("query", "keys"),
    [
        (NAMES, {"cardinality": "many-to-one"}),
        (
            f"SELECT * {{ {A} LATERAL {{ SELECT ?a ?target ?score {{ {B} {SCORE} }} {BEST} }} }}",
            {},
        ),
        (
            f"""SELECT * {{ {A} LATERAL {{ OPTIONAL {{
                SELECT ?a ?target ?score {{ {B} {SCORE} FILTER(?score > 0.8) }} {BEST} }} }} }}""",
            {},
        ),
        (
            f"""SELECT ?source ?target ?score {{ {A} {B} {SCORE}
                {{ SELECT ?source (MAX(?score) AS ?best) {{ {A} {B} {SCORE} }} GROUP BY ?source }}
                FILTER(?score = ?best) }}""",
            {},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::sparqlink.SparqlinkWarning")
def test_a_rival_is_named_however_the_job_keeps_the_best(query, keys):
    why = store_of(query, **keys).why("urn:links", "urn:a/1", "urn:b/2")
    assert (why.outcome, why.cause, why.rivals[0]) == ("unlinked", "rival", ("urn:a/1", "urn:b/1", 1))
    assert why.score == pytest.approx(8 / 9)


def test_a_pair_waits_for_its_score_or_for_a_close_rival():
    low = store_of(accept=0.9).why("urn:links", "1", "2")
    close = store_of(cardinality="one-to-one", margin=0.2).why("urn:links", "1", "1")
    assert (low.outcome, low.cause, close.outcome, close.cause) == ("review", "threshold", "review", "rival")
    assert close.rivals[0].target == "urn:b/2"


def test_a_person_overrules_the_rule_and_the_rivals():
    store = store_of(cardinality="one-to-one")
    store.decide("urn:links", "urn:a/3", "urn:b/4", "reject")
    store.decide("urn:links", "urn:a/1", "urn:b/3", "accept")
    found = [store.why("urn:links", *pair) for pair in (("3", "4"), ("1", "3"), ("1", "1"))]
    assert [(why.outcome, why.cause) for why in found] == [
        ("unlinked", "person"),
        ("linked", "person"),
        ("unlinked", "rival"),
    ]
    assert "<urn:b/3>, which a person accepted" in found[2].reason


def test_data_or_a_rule_that_has_changed_since_the_run_is_told():
    store = store_of()
    assert store.why(Job("urn:links", NAMES.replace("0.8", "0.1")), "1", "3").cause == "not run"
    store.update('INSERT DATA { GRAPH <urn:a> { <urn:a/3> col:name "Carl Dahl" } }')
    why = store.why("urn:links", "3", "3")
    assert (why.outcome, why.cause) == ("unlinked", "not run")


def test_the_ends_may_come_either_way_round():
    assert store_of().why("urn:links", "urn:b/1", "urn:a/1").source == "urn:a/1"
    why = store_of(predicate="skos:broadMatch").why("urn:links", "urn:b/1", "urn:a/1")
    assert (why.outcome, "the other way round" in why.reason) == ("unlinked", True)


def test_each_side_of_a_union_is_shown():
    query = f"SELECT * {{ {A} {B} {{ {A} {B} FILTER(?a = ?b) }} UNION {{ {A} {B} FILTER(LCASE(?a) = LCASE(?b)) }} }}"
    why = store_of(query).why("urn:links", "1", "1")
    assert [part.passed for part in why.parts if part.kind == "condition"] == [False, True]


def test_the_command_prints_text_or_json(tmp_path, cli):
    store_of(CITIES, tmp_path / "kg").close()
    (tmp_path / "job.toml").write_text(Job("urn:links", CITIES).to_toml())
    assert "FAILS  ?source col:city ?city" in cli("why", "urn:links", "3", "4", "--store", "kg").stdout
    answer = json.loads(cli("why", "job.toml", "urn:a/1", "urn:b/1", "--store", "kg", "--json").stdout)
    assert (answer["outcome"], answer["cause"], answer["score"]) == ("linked", "rule", 1)


def test_a_wrong_job_or_iri_is_refused():
    with pytest.raises(SparqlinkError, match="did you mean 'urn:links'"):
        store_of().why("urn:link", "1", "1")
    with pytest.raises(SparqlinkError, match="the target must be an absolute IRI"):
        store_of().why("urn:links", "1", "http://a b")


def test_a_relation_of_geometries_is_a_part_like_a_measure():
    store = LinkStore()
    store.update("""INSERT DATA { <urn:p> col:point "POINT(5 5)"^^gsp:wktLiteral .
        <urn:q> col:area "POLYGON((0 0, 1 0, 1 1, 0 0))"^^gsp:wktLiteral }""")
    job = Job("urn:links", "SELECT * { ?source col:point ?a . ?target col:area ?b FILTER geof:sfWithin(?a, ?b) }")
    why = store.why(job, "urn:p", "urn:q")
    assert [(part.text, part.value) for part in scores(why)] == [("geof:sfWithin(?a, ?b)", "false")]
