import io
import re

import pyoxigraph as ox
import pytest

from sparqlink import PREFIXES, Job, LinkStore, SparqlinkError, SparqlinkWarning
from sparqlink.formats.remote.endpoint import Endpoint, fetch_ntriples
from tests.formats.virtuoso import serve_virtuoso

pytestmark = pytest.mark.filterwarnings("error::sparqlink.SparqlinkWarning")

XSD = PREFIXES["xsd"]
TOWNS = "".join(f'<urn:t{n}> <urn:name> "town {n}"@en ; <urn:in> <urn:c{n % 3}> .\n' for n in range(50))
TOWNS += "".join(f"<urn:t{n}> <urn:size> {n} .\n" for n in range(0, 50, 2))


@pytest.fixture(scope="module")
def virtuoso(tmp_path_factory):
    yield from serve_virtuoso(tmp_path_factory.mktemp("virtuoso"))


def fetch(virtuoso, turtle, query="SELECT ?s ?p ?o FROM { ?s ?p ?o }", **settings):
    endpoint = Endpoint(virtuoso.url, query.replace("FROM", virtuoso.load(turtle)), **settings)
    report = fetch_ntriples(endpoint, output := io.BytesIO())
    return triples(output.getvalue()), report


def triples(turtle):
    return {quad.triple for quad in ox.parse(turtle, ox.RdfFormat.TURTLE)}


def test_caps_on_answers_and_on_sorting_lose_nothing(virtuoso):
    languages = "".join(
        f'<urn:t{n}> <urn:name> "Paris"@{tag} .\n' for n in range(9) for tag in ("de", "fr", "it", "nl")
    )
    data = f'{TOWNS}{languages}<urn:t1> <urn:text> "{"long " * 3000}", "São 𝄞 \\u0001\\n" .'
    found, report = fetch(virtuoso, data)
    assert found == triples(data)
    assert "caps its results at 30 rows" in report.notes[0]


@pytest.mark.parametrize(
    "term", ["<http://e.org/a[1]>", "<http://e.org/a b>", "<relative>", '"x"@zh-classical', '"x"^^<http://e.org/[>']
)
def test_an_invalid_term_is_named_or_else_skipped_and_counted(virtuoso, term):
    data = f"{TOWNS}<urn:t7> <urn:bad> {term} ."
    with pytest.raises(SparqlinkError, match=f"{re.escape(term)}.*<urn:t7>.*skip_bad_lines") as refused:
        fetch(virtuoso, data)
    assert "attempt" not in str(refused.value)
    with pytest.warns(SparqlinkWarning, match=f"skipped 1 bad row.*{re.escape(term)}"):
        found, report = fetch(virtuoso, data, skip_bad_lines=True)
    assert (found, report.skipped) == (triples(TOWNS), 1)


def test_a_blank_node_stays_one_node_across_pages(virtuoso):
    data = "".join(f'<urn:t{n}> <urn:address> [ <urn:street> "{n}" ] .\n' for n in range(40))
    found, _ = fetch(virtuoso, data, page_size=7)
    streets = {each.subject: each.object.value for each in found if each.predicate.value == "urn:street"}
    joined = {(each.subject.value, streets[each.object]) for each in found if each.predicate.value == "urn:address"}
    assert joined == {(f"urn:t{n}", str(n)) for n in range(40)}


@pytest.mark.parametrize(
    "query",
    [
        "CONSTRUCT { ?s <urn:n> ?n } FROM { ?s <urn:name> ?n } VALUES ?s { <urn:t1> <urn:t2> <urn:none> }",
        "CONSTRUCT FROM WHERE { ?s <urn:in> ?c } VALUES ?c { <urn:c1> <urn:c2> }",
        "CONSTRUCT { ?s <urn:k> ?k } FROM { ?s <urn:name> ?n } VALUES (?s ?k) { (<urn:t1> 1) (<urn:t2> 2) }",
        "CONSTRUCT { ?s <urn:z> ?z } FROM { ?s <urn:in> ?c OPTIONAL { ?s <urn:size> ?z } } VALUES ?c { <urn:c0> }",
        "SELECT ?s ?p ?o FROM { ?s ?p ?o } ORDER BY DESC(?s) LIMIT 3 VALUES ?p { <urn:size> <urn:none> }",
        "SELECT * FROM { { SELECT ?s ?p ?o { ?s ?p ?o } VALUES ?s { <urn:t1> <urn:none> } } }",
        "SELECT * FROM { ?s ?p ?o } VALUES ?s { <urn:t1> <urn:t2> } # the end",
        "SELECT ?s (<urn:n> AS ?p) (COUNT(*) AS ?o) FROM { ?t <urn:in> ?s } GROUP BY ?s "
        "VALUES ?s { <urn:c0> <urn:c2> <urn:c2> }",
    ],
)
def test_a_trailing_values_gives_the_rows_that_oxigraph_gives(virtuoso, query):
    store = ox.Store()
    store.load(TOWNS, ox.RdfFormat.TURTLE)
    answer = store.query(query.replace("FROM", ""))
    expected = set(answer) if query.startswith("CONSTRUCT") else {ox.Triple(r["s"], r["p"], r["o"]) for r in answer}
    assert expected
    assert fetch(virtuoso, TOWNS, query)[0] == expected


@pytest.mark.parametrize("page_size", [1, 7, 100])
def test_floats_keep_all_their_digits(virtuoso, page_size):
    doubles = ["13.404954123456", "13.404954123457", "1.23456789012e-09", "123456789", "0.1"]
    data = "".join(f'<urn:z> <urn:long> "{each}"^^<{XSD}double> .\n' for each in doubles)
    data += f'<urn:z> <urn:lat> "52.52001"^^<{XSD}float>, "52.52002"^^<{XSD}float> ; <urn:name> "Z"@de .\n'
    data += f'<urn:z> <urn:text> "{"long " * 3000}" .\n'
    data += TOWNS if page_size > 1 else ""
    assert fetch(virtuoso, data, page_size=page_size)[0] == triples(data)


def test_a_lang_string_without_a_tag_is_plain_text_in_a_job(virtuoso):
    dataset = virtuoso.load(f'<urn:a> <urn:name> "Anna"^^<{PREFIXES["rdf"]}langString>, "Anna", "Anne"@fr .')
    source = {"endpoint": virtuoso.url, "query": f"CONSTRUCT {dataset} WHERE {{ ?s ?p ?o }}", "graph": "urn:remote"}
    query = "SELECT ?source (<urn:b> AS ?target) { GRAPH <urn:remote> { ?source <urn:name> 'Anna' } }"
    assert LinkStore().materialize(Job("urn:links", query, input=[source])).links == 1
    found, report = fetch(virtuoso, f'<urn:a> <urn:name> "Anna"^^<{PREFIXES["rdf"]}langString> .')
    assert found == triples('<urn:a> <urn:name> "Anna" .')
    assert "1 rdf:langString without a language tag" in report.notes[0]


@pytest.mark.parametrize(
    ("pattern", "prefix", "namespace"),
    [
        ("?s <urn:name> ?n OPTIONAL { ?s schema:name ?other }", "schema", "http://schema.org/"),
        ("{ ?s <urn:name> ?n } UNION { ?s schema:name ?n }", "schema", "http://schema.org/"),
        ("?s <urn:name> ?n OPTIONAL { ?s geo:asWKT ?at }", "geo", "http://www.opengis.net/ont/geosparql#"),
    ],
)
def test_a_prefix_that_means_something_else_there_is_warned_of(virtuoso, pattern, prefix, namespace):
    data = f'<urn:a> <urn:name> "A" ; <{namespace}name> "B" ; <{namespace}asWKT> "C" .'
    declaration, query = f"PREFIX {prefix}: <{namespace}>", f"SELECT * FROM {{ {pattern} }}"
    with pytest.warns(SparqlinkWarning, match=f"this endpoint uses .*{declaration}"):
        assert len(fetch(virtuoso, data, query)[0]) == 1
    assert len(fetch(virtuoso, data, f"{declaration} {query}")[0]) == 2
    assert len(fetch(virtuoso, data.replace(namespace, PREFIXES[prefix]), query)[0]) == 2


def test_an_error_of_the_query_is_given_with_its_reason_and_not_retried(virtuoso):
    with pytest.raises(SparqlinkError, match=r"Division by 0\.$"):
        fetch(virtuoso, TOWNS, "SELECT ?s (?z / 0 AS ?n) FROM { ?s <urn:size> ?z }")


def test_a_query_past_the_servers_time_limit_is_not_retried(virtuoso):
    pattern = " . ".join(f"?s{n} ?p{n} ?o{n}" for n in range(5))
    slow = f"SELECT ?s0 FROM {{ {pattern} FILTER(CONCAT({', '.join(f'STR(?o{n})' for n in range(5))}) = 'x') }}"
    with pytest.raises(SparqlinkError, match="too slow is not sent again"):
        fetch(virtuoso, TOWNS, slow)
