"""What a person sees of link queries: rows, warnings, limits and plans."""

import re
import warnings

import pyoxigraph as ox
import pytest

from sparqlink import PREFIXES, LinkStore, SparqlinkError, SparqlinkWarning, custom_functions
from tests.sparql.generator import HEAD, data, rows

SIDES = "GRAPH <urn:a> { ?s rdfs:label ?a } GRAPH <urn:b> { ?t rdfs:label ?b }"
NEAR = "link:levenshteinJoin(?a, ?b, 1)"
LABEL = ox.NamedNode(PREFIXES["rdfs"] + "label")


def labelled(a, b):
    """Resources urn:a0, urn:a1 ... and urn:b0 ... with these labels, or lists of labels."""
    store = ox.Store()
    store.extend(
        ox.Quad(
            ox.NamedNode(f"urn:{graph}{i}"),
            LABEL,
            ox.Literal(v) if isinstance(v, str) else v,
            ox.NamedNode(f"urn:{graph}"),
        )
        for graph, labels in (("a", a), ("b", b))
        for i, label in enumerate(labels)
        for v in (label if isinstance(label, list) else [label])
    )
    return store


def values(result):
    return sorted(tuple(term.value if term is not None else None for term in row) for row in result)


def plain(store, query, **options):
    return rows(store.query(query, prefixes=PREFIXES, custom_functions=custom_functions(), **options))


def test_tokens_of_different_labels_are_never_pooled():
    store = LinkStore(labelled([["red house", "blue barn", "red barn door"]], ["red barn"]))
    query = f"""SELECT ?s ?t (MAX(link:jaccard(?a, ?b)) AS ?score)
                {{ {SIDES} FILTER link:jaccardJoin(?a, ?b, 0.5) }} GROUP BY ?s ?t"""
    assert values(store.query(query)) == [("urn:a0", "urn:b0", "0.666666666667")]


def test_two_empty_labels_are_no_link():
    assert not LinkStore(labelled([""], [""])).query(f"ASK {{ {SIDES} FILTER link:jaroJoin(?a, ?b, 0.1) }}")


def test_equal_languages_are_a_key():
    store = LinkStore(labelled([ox.Literal("Gift", language="en")], [ox.Literal("Gift", language="de")]))
    query = f"ASK {{ {SIDES} FILTER({NEAR} && LANG(?a) = LANG(?b)) }}"
    assert not store.query(query)
    assert "keys   LANG(?a) = LANG(?b)" in str(store.explain(query))


def test_half_and_half_at_a_half_is_the_true_sum():
    store = LinkStore(labelled(["a b", "a c"], ["b a"]))
    rule = "0.5 * link:jaccard(?a, ?b) + 0.5 * link:jaro(?a, UCASE(REPLACE(?b, ' ', ''))) >= 0.5"
    assert values(store.query(f"SELECT ?s {{ {SIDES} FILTER({rule}) }}", "ppjoin")) == [("urn:a0",)]


@pytest.mark.parametrize("ending", ["", "ORDER BY ?a"], ids=["streamed", "spliced"])
def test_labels_stay_text(ending):
    texts = ['" } ; DROP ALL #', "a\tb\nc\r\\u0041\\", "<script>", "UNDEF", "_:b0", "\u2028\x85\x0b", "?a"]
    store = LinkStore(labelled(texts, texts))
    result = store.query(f"SELECT ?a ?b {{ {SIDES} FILTER link:levenshteinJoin(?a, ?b, 0) }} {ending}")
    assert values(result) == sorted(zip(texts, texts, strict=True))


def test_a_side_that_matches_nothing_is_named_with_the_cause():
    query = f"SELECT * {{ {SIDES} GRAPH <urn:b> {{ ?t rdfs:lable ?c }} FILTER({NEAR}) }}"
    with pytest.warns(SparqlinkWarning) as caught:
        assert not list(LinkStore(labelled(["a"], ["a"])).query(query))
    side, cause = (str(warning.message) for warning in caught)
    assert re.search("nothing matches the side .*rdfs:lable", side)
    assert "did you mean rdfs:label?" in cause


def test_an_empty_frame_says_why():
    with pytest.warns(SparqlinkWarning, match="the default graph is empty"):
        assert LinkStore(labelled(["a"], [])).frame("SELECT * { ?s rdfs:label ?a }").empty


@pytest.mark.parametrize("rule", ["link:levenshteinJoin(?a, ?b, 0.8)", "0.8 < link:levenshtein(?a, ?b)"])
def test_a_share_as_a_number_of_edits_is_warned_of(rule):
    plan = LinkStore(labelled(["a"], ["a"])).explain(f"ASK {{ {SIDES} FILTER({rule}) }}")
    assert "use link:levenshteinSimilarity" in plan.notes[0]


@pytest.mark.parametrize(
    ("body", "mend"),
    [("FILTER link:levenshtein(?a, ?b, 2)", "write link:levenshteinJoin"), ("GRAPH urn:a { }", "in <angle brackets>")],
)
def test_a_usual_slip_is_told_its_mend(body, mend):
    with pytest.raises(SparqlinkError, match=mend):
        LinkStore().query(f"ASK {{ {body} }}")


def test_a_mistyped_variable_is_named():
    with pytest.warns(SparqlinkWarning, match=r"nothing binds \?c"):
        LinkStore(labelled(["a"], ["a"])).query(f"SELECT * {{ {SIDES} FILTER link:jaroJoin(?a, ?c, 1) }}")


@pytest.mark.parametrize("rule", [NEAR, f"{NEAR} && ?s != ?t", "link:fold(?a) = link:fold(?b)"])
def test_one_label_on_very_many_rows_is_refused_by_name(rule):
    store = LinkStore(labelled(["unknown"] * 4000, ["unknown"] * 4000), max_results=100_000)
    with pytest.raises(SparqlinkError, match=r"limit of 100,000 results.*unknown.*16,000,000 pairs"):
        store.query(f"SELECT * {{ {SIDES} FILTER({rule}) }}")


def test_repeated_labels_are_no_burden_where_a_key_tells_them_apart():
    store = LinkStore(labelled(["same"] * 3000, ["same"] * 3000), max_results=3000)
    rule = f"{NEAR} && SUBSTR(STR(?s), 6) = SUBSTR(STR(?t), 6)"
    for index in (None, "scan"):
        found = values(store.query(f"SELECT ?s ?t {{ {SIDES} FILTER({rule}) }}", index))
        assert found == sorted((f"urn:a{i}", f"urn:b{i}") for i in range(3000))


def test_large_partitions_get_an_index_each():
    names = [ox.Literal(f"{i * 37 % 1000}", language=["en", "de", f"x-{i}"][i % 3]) for i in range(600)]
    store = labelled(names, names[::-1])
    query = f"SELECT ?s ?t {{ {SIDES} FILTER({NEAR} && LANG(?a) = LANG(?b)) }}".replace("?b, 1", "?b, 2")
    assert "an index for each value" in str(LinkStore(store).explain(query, "scan"))
    assert rows(LinkStore(store).query(query, "scan")) == plain(store, query)


@pytest.mark.parametrize(
    "body",
    [f"{SIDES} FILTER(!{NEAR})", f"{SIDES} BIND(link:jaro(?a, ?b) AS ?score)", f"{SIDES} LATERAL {{ FILTER({NEAR}) }}"],
)
def test_too_many_unindexed_pairs_are_refused_until_the_limit_is_raised(body):
    store, query = labelled(list("abcdefghij"), list("abcdefghij")), f"SELECT * {{ {body} }}"
    with pytest.raises(SparqlinkError, match=r"would compare at least 100 pairs, more than the limit of 99.*max_pairs"):
        LinkStore(store, max_pairs=99).query(query)
    assert "would be refused" in str(LinkStore(store, max_pairs=99).explain(query))
    with pytest.warns(SparqlinkWarning, match="not indexed"):
        assert rows(LinkStore(store, max_pairs=100).query(query)) == plain(store, query)


def test_the_best_few_of_a_large_block_are_counted_as_pairs_but_partners_are_not():
    store = labelled([f"a{i}" for i in range(50)], [f"b{i}" for i in range(50)])
    store.update(
        "INSERT { ?s <urn:in> <urn:block> ; <urn:id> ?id } WHERE { GRAPH ?g { ?s ?p ?o } BIND(SUBSTR(?o, 2) AS ?id) }"
    )
    query = f"SELECT * {{ {SIDES} ?s <urn:in> ?x . ?t <urn:in> ?x BIND(link:jaro(?a, ?b) AS ?j) }} ORDER BY ?j LIMIT 5"
    with pytest.raises(SparqlinkError, match=r"2,500 pairs.*when the worst come first"):
        LinkStore(store, max_pairs=2000).query(query)
    with warnings.catch_warnings(action="error"):
        assert len(list(LinkStore(store, max_pairs=2000).query(query.replace("urn:in", "urn:id")))) == 5


def test_an_aggregate_of_ones_own_sees_all_rows_at_once():
    class Count(list):
        accumulate = list.append

        def finish(self):
            return ox.Literal(len(self))

    names = [str(i) for i in range(240)]
    query = f"SELECT (<urn:n>(link:jaro(?a, ?b)) AS ?n) {{ {SIDES} FILTER link:levenshteinJoin(?a, ?b, 3) }}"
    result = LinkStore(labelled(names, names)).query(query, custom_aggregate_functions={ox.NamedNode("urn:n"): Count})
    assert values(result) == [("57600",)]


@pytest.mark.parametrize("options", [{"default_graph": "urn:a"}, {"base_iri": "no iri"}, {"substitutions": {"s": 1}}])
def test_a_wrong_option_is_named(options):
    with pytest.raises(SparqlinkError, match=next(iter(options))):
        LinkStore().query(f"ASK {{ {SIDES} FILTER({NEAR}) }}", **options)


def test_too_many_results_are_refused_until_the_limit_is_raised():
    store, query = labelled(list("abcd"), list("abcd")), f"SELECT * {{ {SIDES} FILTER({NEAR} && ?a != ?b) }}"
    with pytest.raises(SparqlinkError, match="limit of 11 results"):
        LinkStore(store, max_results=11).query(query)
    assert len(list(LinkStore(store, max_results=12).query(query))) == 12


@pytest.mark.parametrize(
    ("head", "more", "tail"),
    [
        ("?s ?t (link:levenshtein(?a, ?b) AS ?edits)", "", ""),
        ("?s (CONCAT(?a, ?b) AS ?both)", "FILTER(?a < ?b)", ""),
        ("DISTINCT ?s (link:jaro(?a, ?b) AS ?score)", "", ""),
    ],
)
def test_results_larger_than_a_batch_are_whole(head, more, tail):
    names = [str(i) for i in range(240)]
    store = labelled(names, names)
    query = f"SELECT {head} {{ {SIDES} FILTER link:levenshteinJoin(?a, ?b, 3) {more} }} {tail}"
    assert rows(LinkStore(store).query(query)) == plain(store, query)


def test_pages_of_a_streamed_result_fit_together():
    store, query = LinkStore(labelled(list("abcd"), list("abcd"))), f"SELECT ?s ?t {{ {SIDES} FILTER({NEAR}) }}"
    pages = [values(store.query(f"{query} OFFSET {start} LIMIT 5")) for start in range(0, 25, 5)]
    assert [len(page) for page in pages] == [5, 5, 5, 1, 0]
    assert sorted(row for page in pages for row in page) == values(store.query(query))


@pytest.mark.parametrize(("place", "distinct"), [(0, 1), (1, 3), (2, 9)])
def test_a_random_value_is_drawn_as_often_as_it_is_written(place, distinct):
    parts = ["GRAPH <urn:a> { ?s rdfs:label ?a }", "GRAPH <urn:b> { ?t rdfs:label ?b }"]
    parts.insert(place, "BIND(STRUUID() AS ?id)")
    store, query = LinkStore(labelled(list("abc"), list("abc"))), f"SELECT ?id {{ {' '.join(parts)} FILTER({NEAR}) }}"
    first, second = (values(store.query(query)) for _ in range(2))
    assert (len(first), len(set(first))) == (9, distinct)
    assert store.explain(query).joins
    assert not set(first) & set(second)


def test_a_filter_does_not_pass_a_limit():
    query = f"SELECT * {{ {{ SELECT ?a ?b {{ {SIDES} }} ORDER BY ?b LIMIT 1 }} FILTER({NEAR}) }}"
    assert not list(LinkStore(labelled(["zz"], ["aa", "zz"])).query(query))


def test_a_random_filter_judges_each_pair():
    store = LinkStore(labelled(["a"], ["a"] * 200))
    assert 40 < len(list(store.query(f"SELECT * {{ {SIDES} FILTER({NEAR} && (RAND() < 0.5 || ?s = 1)) }}"))) < 160


def test_now_is_one_moment():
    query = f"SELECT (?x = NOW() AS ?same) {{ GRAPH <urn:a> {{ ?s ?p ?a }} BIND(NOW() AS ?x) {SIDES} FILTER({NEAR}) }}"
    assert values(LinkStore(labelled(["a"], ["a"])).query(query)) == [("true",)]


def test_pyoxigraphs_options_reach_the_sides():
    query = "SELECT ?a ?t { ?t label: ?b FILTER link:levenshteinJoin(?a, <twice>(?b), 0) }"
    result = LinkStore(labelled([], ["ab", "b"])).query(
        query,
        base_iri="http://example.org/",
        prefixes={"label": LABEL.value},
        default_graph=ox.NamedNode("urn:b"),
        substitutions={ox.Variable("a"): ox.Literal("bb")},
        custom_functions={ox.NamedNode("http://example.org/twice"): lambda term: ox.Literal(term.value * 2)},
    )
    assert values(result) == [("bb", "urn:b1")]


def test_a_querys_own_prefix_wins():
    with pytest.raises(SparqlinkError, match="urn:mine:jaro"):
        LinkStore().query("PREFIX link: <urn:mine:> ASK { FILTER link:jaro(1, 2) }")


def test_an_unknown_index_is_refused_with_the_choices():
    with pytest.raises(SparqlinkError, match=r"no index 'btree'.*optsema"):
        LinkStore().query(f"ASK {{ {SIDES} FILTER({NEAR}) }}", "btree")


def test_the_plan_shows_sides_thresholds_index_skipped_values_and_counts():
    store = LinkStore(labelled(["abcd", "wxyz", ox.NamedNode("urn:no-text")], ["abcd", "abce"]))
    query = f"SELECT * {{ {SIDES} FILTER(0.8 * link:trigram(?a, ?b) + 0.2 * link:mongeElkan(?a, ?b) >= 0.6) }}"
    plan = str(store.explain(query, "ppjoin"))
    assert "left   3 rows: GRAPH <urn:a> { ?s rdfs:label ?a }" in plan
    assert "drive  trigram(?a, ?b) >= 0.5, index ppjoin" in plan
    assert "check  mongeElkan(?a, ?b), on the candidates" in plan
    assert "1 of 3 left rows have no value for trigram(?a, ?b), such as <urn:no-text>" in plan
    assert "6 possible, about 1 candidates" in plan
    assert "found" not in plan
    assert "1 found in" in str(store.explain(query, run=True))


@pytest.mark.parametrize("fallback", ["0", "0.6"])
def test_a_missing_value_that_the_rule_provides_for_is_not_reported_but_a_wrong_one_is(fallback):
    store = labelled(["abcd", "abce"], ["abcd"])
    score = f"BIND(link:jaro(?a, ?b) + 0.5 * COALESCE(link:trigram(?x, ?b), {fallback}) AS ?score)"
    query = f"SELECT * {{ {SIDES} OPTIONAL {{ ?s <urn:alias> ?x }} {score} FILTER(?score >= 1) }}"
    assert not LinkStore(store).explain(query).joins[0].skipped
    store.update("INSERT DATA { <urn:a0> <urn:alias> <urn:no-text> }")
    assert "1 of 2 left rows have no value for trigram" in LinkStore(store).explain(query).joins[0].skipped[0]


def test_the_scores_of_one_resource_get_no_warning():
    query = "SELECT (link:jaro(?a, ?b) AS ?x) { GRAPH <urn:a> { <urn:a0> ?p ?a } GRAPH <urn:b> { ?t ?q ?b } }"
    with warnings.catch_warnings(action="error"):
        assert values(LinkStore(labelled(["a"], ["a", "b"])).query(query)) == [("0",), ("1",)]


def test_the_more_selective_atom_drives():
    names = [f"{i % 2} {i * 7919 % 10007}" for i in range(400)]
    store = LinkStore(labelled(names, names))
    wide, narrow = "link:jaccardJoin(?a, ?b, 0.3)", "link:levenshteinJoin(?a, ?b, 0)"
    for rule in (f"{wide} && {narrow}", f"{narrow} && {wide}"):
        assert "drive  levenshtein" in str(store.explain(f"SELECT * {{ {SIDES} FILTER({rule}) }}"))


def test_an_update_reads_its_own_earlier_effects_and_says_that_it_is_slow():
    store = LinkStore(labelled(["Smith"], []))
    link = f"INSERT {{ ?s owl:sameAs ?t }} WHERE {{ {SIDES} FILTER({NEAR}) }}"
    with pytest.warns(SparqlinkWarning, match="an earlier operation"):
        store.update(f"INSERT DATA {{ GRAPH <urn:b> {{ <urn:new> rdfs:label 'Smyth' }} }} ; {link}")
    assert values(store.query("SELECT ?s ?t { ?s owl:sameAs ?t }")) == [("urn:a0", "urn:new")]


def test_an_update_that_fills_a_side_first_is_still_held_to_the_limit():
    link = f"INSERT {{ ?s owl:sameAs ?t }} WHERE {{ {SIDES} FILTER({NEAR}) }}"
    with pytest.raises(SparqlinkError, match="at least 16 pairs"):
        LinkStore(labelled(list("abcd"), []), max_pairs=15).update(f"COPY <urn:a> TO <urn:b> ; {link}")


def test_an_update_is_indexed_after_operations_on_other_graphs_and_predicates():
    store = LinkStore(labelled(["Smith"], ["Smyth"]))
    link = f"INSERT {{ GRAPH <urn:a> {{ ?s owl:sameAs ?t }} }} WHERE {{ {SIDES} FILTER({NEAR}) }}"
    with warnings.catch_warnings(action="error"):
        store.update(f"DROP SILENT GRAPH <urn:links> ; {link} ; {link}")
    assert store.query("ASK { GRAPH <urn:a> { ?s owl:sameAs ?t } }")


def test_an_update_that_fails_late_or_is_explained_writes_nothing():
    store = LinkStore(labelled(["Smith"], ["Smyth"]))
    link = f"INSERT {{ ?s owl:sameAs ?t }} WHERE {{ {SIDES} FILTER({NEAR}) }}"
    with pytest.raises(SparqlinkError, match="urn:absent"):
        store.update(f"{link} ; DROP GRAPH <urn:absent>")
    assert store.explain(link, run=True).joins[0].found == 1
    assert not store.query("ASK { ?s ?p ?o }")


def test_a_variable_that_a_subquery_hides_counts_no_patterns_twice():
    query = f"""{HEAD} SELECT ?s {{
        {{ SELECT ?s ?a ?b {{ {{ ?s :knows/:name ?a OPTIONAL {{ ?s :n ?n }} ?s :key ?k }} {{ ?t :knows/:name ?b }} }} }}
        FILTER(link:jaccardJoin(?b, ?a, "2grams", ?n) || ?x != ?y) }}"""
    store, options = data(5625), {"use_default_graph_as_union": True}
    with warnings.catch_warnings(action="ignore"):
        assert rows(LinkStore(store).query(query, **options)) == plain(store, query, **options)


@pytest.mark.parametrize("ending", ["", "ORDER BY ?s"], ids=["streamed", "spliced"])
@pytest.mark.parametrize("iri", ["urn:a b", "relative", r"urn:x\u003E\u0020\u003Curn:y"])
def test_an_invalid_iri_is_named_if_a_pair_holds_it(iri, ending):
    store = labelled(["Jones"], ["Smith", "Jones"])
    store.load(f'<{iri}> {LABEL} "Smyth" <urn:a> .', ox.RdfFormat.N_QUADS, lenient=True)
    query = f"SELECT ?s ?t {{ {SIDES} FILTER({NEAR}) }} {ending}"
    with pytest.raises(SparqlinkError, match=f"<{iri[:5]}.*not valid RDF"):
        LinkStore(store).query(query)
    assert values(LinkStore(store).query(query.replace("?b, 1", "?b, 0"))) == [("urn:a0", "urn:b1")]


@pytest.mark.parametrize("gap", [r"\u0009", r"\u000A"])
def test_an_iri_with_a_tab_or_a_line_break_shifts_no_rows(gap):
    store = labelled(["Jones"], ["Jones"])
    store.load(f'<urn:a{gap}b> {LABEL} "Smyth" <urn:a> .', ox.RdfFormat.N_QUADS, lenient=True)
    with pytest.raises(SparqlinkError, match="not valid RDF"):
        LinkStore(store).query(f"SELECT ?s ?t {{ {SIDES} FILTER({NEAR}) }}")


def test_a_blank_node_keeps_a_label_that_tsv_cannot_spell():
    store = labelled([], ["Smith"])
    store.add(ox.Quad(ox.BlankNode("x:1"), LABEL, ox.Literal("Smyth"), ox.NamedNode("urn:a")))
    assert values(LinkStore(store).query(f"SELECT ?s ?t {{ {SIDES} FILTER({NEAR}) }}")) == [("x:1", "urn:b0")]


def test_graphs_may_be_given_by_an_iterator():
    store = labelled(["Smith"], ["Smyth"])
    assert LinkStore(store).query(f"ASK {{ {SIDES} FILTER({NEAR}) }}", named_graphs=store.named_graphs())


def test_an_unknown_function_is_refused_at_once_however_many_the_pairs():
    names = [str(i) for i in range(240)]
    query = f"SELECT (<urn:f>(?a, ?b) AS ?x) {{ {SIDES} FILTER link:levenshteinJoin(?a, ?b, 3) }}"
    with pytest.raises(SparqlinkError, match="urn:f"):
        LinkStore(labelled(names, names)).query(query)


def test_an_error_that_only_the_rows_bring_is_ours_in_a_plan_too():
    with pytest.raises(SparqlinkError, match="unbound"):
        LinkStore().explain("SELECT * { { } UNION { SERVICE ?nowhere { } } }", run=True)
