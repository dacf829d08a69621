"""Values that SPARQL drops without a word get a warning that names their types and the mend."""

import warnings

import pytest

from sparqlink import LinkStore, SparqlinkWarning

A, B = "GRAPH <urn:a> { ?s col:name ?a; col:zip ?x }", "GRAPH <urn:b> { ?t col:name ?b; col:zip ?y }"


@pytest.fixture
def load(tmp_path):
    store = LinkStore()

    def add(graph, text, **options):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        with warnings.catch_warnings(action="ignore"):
            store.load(tmp_path / "table.csv", graph, replace=True, **options)
        return store

    add("urn:a", "id,name,zip\n1,Anna,91427\n2,Bert,01427\n")
    add("urn:b", "id,name,zip\n1,Anne,91427\n")
    return add


@pytest.mark.parametrize(
    "body",
    [
        f"{A} {B.replace('?y', '?x')}",
        f"{A} {B.replace('?y', '?x')} FILTER link:jaroJoin(?a, ?b, 0.5)",
        f"{A} {B} FILTER(?x = ?y)",
        f"{A} {B} FILTER(sameTerm(?y, ?x) && link:jaroJoin(?a, ?b, 0.5))",
        f"{A} FILTER EXISTS {{ {B.replace('?y', '?x')} }}",
    ],
)
def test_a_key_of_two_types_is_named_and_the_mend_works(load, body):
    store = load("urn:b", "id,name,zip\n1,Anne,91427\n")
    with pytest.warns(SparqlinkWarning, match=r'(?=.*holds text)(?=.*holds whole numbers).*types = { zip = "text" }'):
        assert not list(store.query(f"SELECT * {{ {body} }}"))
    load("urn:b", "id,name,zip\n1,Anne,91427\n", types={"zip": "text"})
    with warnings.catch_warnings(action="error"):
        assert len(list(store.query(f"SELECT * {{ {body} }}"))) == 1


@pytest.mark.parametrize("body", ['GRAPH <urn:b> { ?t col:zip "91427" }', f"{A} FILTER(?x = 91427)"])
def test_a_constant_of_another_type_is_named(load, body):
    with pytest.warns(SparqlinkWarning, match="but the query gives"):
        assert not list(load("urn:c", "id,x\n1,2\n").query(f"SELECT * {{ {body} }}"))


@pytest.mark.parametrize("head", ["GROUP_CONCAT(?y)", 'SAMPLE(CONCAT(?b, " ", ?y))', "SAMPLE(SUBSTR(?y, 1, 2))"])
def test_a_string_function_of_numbers_is_told_to_use_str(load, head):
    store = load("urn:c", "id,x\n1,2\n")
    with pytest.warns(
        SparqlinkWarning, match=r"takes only text.*col:zip in <urn:b> holds whole numbers.*STR\(\).*types"
    ):
        store.query(f"SELECT ({head} AS ?all) {{ {B} }}")
    with warnings.catch_warnings(action="error"):
        assert next(store.query(f"SELECT ({head.replace('?y', 'STR(?y)')} AS ?all) {{ {B} }}"))[0] is not None


def test_numbers_of_two_types_are_equal_but_do_not_join(load):
    store = load("urn:a", "id,name,zip\n1,Anna,91427.0\n2,Bert,1.5\n")
    store.update("DROP GRAPH <urn:a>; INSERT DATA { GRAPH <urn:a> { <urn:s> col:name 'Anna'; col:zip 91427.0 } }")
    with warnings.catch_warnings(action="error"):
        assert len(list(store.query(f"SELECT * {{ {A} {B} FILTER(?x = ?y) }}"))) == 1
        assert len(list(store.query(f"SELECT * {{ {{ {A} }} UNION {{ {B.replace('?y', '?x')} }} }}"))) == 2
    with pytest.warns(SparqlinkWarning, match="holds decimals"):
        store.query(f"SELECT * {{ {A} {B.replace('?y', '?x')} }}")


@pytest.mark.parametrize(
    "body",
    [
        '?s <urn:label> "Berlin"',
        "?s <urn:label> ?x { SELECT ?s { ?s <urn:age> ?x } }",
        "?s ?p 1 FILTER EXISTS { ?s <urn:age> ?x } FILTER EXISTS { ?s <urn:label> ?x }",
        "?s ?p 1 OPTIONAL { ?s <urn:age> ?x } OPTIONAL { ?s <urn:label> ?x }",
    ],
)
def test_mixed_values_and_variables_that_are_not_joined_get_no_warning(body):
    store = LinkStore()
    tagged = ", ".join(f'"{n}"@en' for n in range(600))
    store.update(f'INSERT DATA {{ <urn:s> <urn:age> 1; <urn:label> {tagged}, "Berlin" }}')
    with warnings.catch_warnings(action="error"):
        assert list(store.query(f"SELECT * {{ {body} }}"))


@pytest.mark.parametrize(
    "body",
    [
        f"{A} {B} FILTER(STR(?x) = ?y)",
        f"{A} {B} BIND(link:plain(?x) AS ?z) FILTER(?z = ?y)",
        f"{A} {B} FILTER(?x IN (?y))",
        f"{A} {B} FILTER(!(?x != ?y))",
        f'VALUES (?a ?y) {{ ("Anna" "91427") }} {B} FILTER link:jaroJoin(?a, ?b, 0.5)',
        f"{A.replace('urn:a', 'urn:mixed')} {B} FILTER(?x = ?y && link:jaroJoin(?a, ?b, 0.5))",
        f"{A} LATERAL {{ SELECT ?a ?x ?t {{ {B.replace('?y', '?x')} }} ORDER BY DESC(link:jaro(?a, ?b)) LIMIT 1 }}",
    ],
)
def test_a_number_that_meets_its_own_text_is_named_however_it_gets_there(load, body):
    store = load("urn:c", "id,x\n1,2\n")
    store.update("INSERT DATA { GRAPH <urn:mixed> { <urn:s> col:name 'Anna'; col:zip '91427', 7 } }")
    with pytest.warns(SparqlinkWarning, match="91427.*never match: compare STR") as caught:
        assert not list(store.query(f"SELECT * {{ {body} }}"))
    assert len(caught) == 1
