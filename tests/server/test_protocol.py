import json
import shutil
import subprocess
from urllib.parse import urlencode

import pyoxigraph as ox
import pytest
import rdflib
import SPARQLWrapper
from rdflib.plugins.stores.sparqlstore import SPARQLStore, SPARQLUpdateStore

from sparqlink.measures import custom_functions

LOOKUP = 'SELECT ?name { GRAPH <urn:atlas> { ?s rdfs:label ?name } FILTER link:levenshteinJoin(?name, "Malmø", 1) }'
CONSTRUCT = "CONSTRUCT { ?s rdfs:label ?o } { GRAPH <urn:atlas> { ?s rdfs:label ?o } }"
SD = rdflib.Namespace("http://www.w3.org/ns/sparql-service-description#")


@pytest.mark.parametrize("path", ["/sparql", "/query"])
def test_a_query_may_come_by_get_by_form_or_as_the_body(client, path):
    answers = [
        client.get(path, params={"query": LOOKUP}),
        client.post(path, data={"query": LOOKUP}),
        client.post(path, content=LOOKUP, headers={"Content-Type": "application/sparql-query; charset=UTF-8"}),
    ]
    assert [answer.json()["results"]["bindings"][0]["name"]["value"] for answer in answers] == ["Malmö"] * 3


@pytest.mark.parametrize("path", ["/sparql", "/update"])
def test_an_update_comes_by_post_alone(client, path):
    insert = "INSERT DATA {{ GRAPH <urn:new> {{ <urn:s> <urn:p> {} }} }}".format
    assert client.post(path, data={"update": insert(1)}).status_code == 204
    assert (
        client.post(path, content=insert(2), headers={"Content-Type": "application/sparql-update"}).status_code == 204
    )
    assert client.get(path, params={"update": insert(3)}).status_code == 405
    assert client.query(insert(4)).status_code == 400
    assert client.rows("SELECT ?o { GRAPH <urn:new> { ?s ?p ?o } }") == [("1",), ("2",)]


def test_an_insert_of_ten_thousand_triples_is_accepted(client):
    triples = "\n".join(f'<urn:s:{number}> rdfs:label "label {number}" .' for number in range(10_000))
    assert client.update(f"INSERT DATA {{ GRAPH <urn:new> {{ {triples} }} }}").status_code == 204
    assert client.size("urn:new") == 10_000


def test_results_come_in_the_format_that_is_asked_for(client):
    for accept, expected in {
        "*/*": "application/sparql-results+json",
        "application/json": "application/sparql-results+json",
        "text/csv": "text/csv",
        "Text/CSV, application/json": "text/csv",
        "text/csv;q=0.5, text/tab-separated-values": "text/tab-separated-values",
        "text/html, application/xml;q=0.9, */*;q=0.8": "application/sparql-results+xml",
        "*/*, application/sparql-results+xml": "application/sparql-results+xml",
        "text/*, text/tab-separated-values;q=0": "text/csv",
    }.items():
        answer = client.query(LOOKUP, headers={"Accept": accept})
        assert answer.headers["Content-Type"].split(";")[0] == expected, accept
        assert "Malmö" in answer.text
    assert client.query(LOOKUP, headers={"Accept": "text/turtle"}).status_code == 406
    assert client.query(LOOKUP, headers={"Accept": "csv"}).status_code == 400


def test_triples_come_in_each_rdf_format(client):
    for accept in ["text/turtle", "application/n-triples", "application/rdf+xml", "application/ld+json"]:
        answer = client.query(CONSTRUCT, headers={"Accept": accept})
        assert answer.headers["Content-Type"].startswith(accept)
        assert len(list(ox.parse(answer.content, ox.RdfFormat.from_media_type(accept)))) == 6


def test_dataset_parameters_replace_the_querys_own(client):
    query = "SELECT ?o FROM <urn:timetable> FROM NAMED <urn:timetable> {{ {} }}".format
    atlas = {"default-graph-uri": "urn:atlas"}
    assert client.rows(query("<urn:atlas:oslo> geo:lat ?o"), params=atlas) == [("59.914",)]
    assert client.rows(query("<urn:timetable:osl> geo:lat ?o"), params=atlas) == []
    assert client.rows(query("GRAPH ?o {}"), params=atlas) == []
    assert client.rows(query("GRAPH ?o {}"), params={"named-graph-uri": "urn:atlas"}) == [("urn:atlas",)]
    assert len(client.rows("SELECT ?o { ?s geo:lat ?o }", params={"union-default-graph": ""})) == 9


def test_an_update_reads_the_graphs_of_using_graph_uri(client):
    copy = "INSERT { GRAPH <urn:copy> { ?s geo:lat ?o } } WHERE { ?s geo:lat ?o }"
    client.update(copy, params={"using-graph-uri": "urn:timetable"}).raise_for_status()
    assert client.size("urn:copy") == 4


def test_each_kind_of_bad_request_is_told_what_is_wrong(client):
    sparql = {"Content-Type": "application/sparql-query"}
    for answer, status, words in [
        (client.query("SELECT * {\n  ?s ?p }"), 400, "line 2"),
        (client.query('SELECT * { FILTER link:jaroJoin("a", "b", 90) }'), 400, "0.9"),
        (client.get("/query?query=ASK{}&query=ASK{}"), 400, "exactly once"),
        (client.get("/query?querry=ASK{}"), 400, "`query`"),
        (client.get("/query?query=%FF"), 400, "UTF-8"),
        (client.post("/query", content=b"ASK {} #\xff", headers=sparql), 400, "UTF-8"),
        (client.post("/query?query=ASK{}", content="ASK {}", headers=sparql), 400, "not both"),
        (client.post("/sparql", data={"query": "ASK {}", "update": "CLEAR ALL"}), 400, "not both"),
        (client.post("/query", content="ASK {}"), 415, "application/sparql-query"),
        (client.post("/query", content="ASK {}", headers=sparql | {"Content-Encoding": "gzip"}), 415, "uncompressed"),
        (client.query("ASK {}", params={"default-graph-uri": "no iri"}), 400, "'no iri'"),
        (client.update("DROP GRAPH <urn:absent>"), 400, "urn:absent"),
        (client.put("/query"), 405, "Not Allowed"),
    ]:
        assert (answer.status_code, words in answer.text) == (status, True), answer.text


def test_a_bare_get_describes_the_service_with_every_link_function(client):
    description = rdflib.Graph().parse(data=client.get("/sparql").text, format="turtle")
    service = description.value(None, rdflib.RDF.type, SD.Service)
    assert description.value(service, SD.endpoint) == rdflib.URIRef(f"{client.url}/sparql")
    assert set(map(str, description.objects(service, SD.extensionFunction))) == {f.value for f in custom_functions()}
    assert (service, SD.supportedLanguage, SD.SPARQL11Update) in description
    assert "SPARQL11Update" not in client.get("/query").text


def test_the_planners_warnings_reach_the_client_in_a_header(client):
    answer = client.query(
        "SELECT * { GRAPH <urn:atlas> { ?s rdfs:label ?a } GRAPH <urn:timetable> { ?t <urn:náme> ?b }"
        " FILTER link:jaroJoin(?a, ?b, 0.9) }"
    )
    assert answer.status_code == 200
    assert "urn:náme" in json.loads(answer.headers["Sparqlink-Warnings"])[0]
    assert "Sparqlink-Warnings" not in client.query(LOOKUP).headers


def test_a_large_answer_is_streamed_whole(client):
    digits = " ".join(map(str, range(40)))
    query = f"SELECT * {{ VALUES ?a {{ {digits} }} VALUES ?b {{ {digits} }} VALUES ?c {{ {digits} }} }}"
    answer = client.query(query)
    assert answer.headers["Transfer-Encoding"] == "chunked"
    assert len({json.dumps(row) for row in answer.json()["results"]["bindings"]}) == 40**3


@pytest.mark.parametrize("method", ["GET", "POST"])
def test_sparqlwrapper_queries_and_updates(client, method):
    endpoint = SPARQLWrapper.SPARQLWrapper(f"{client.url}/sparql", returnFormat=SPARQLWrapper.JSON)
    endpoint.setMethod(method)
    endpoint.setQuery(LOOKUP)
    assert endpoint.queryAndConvert()["results"]["bindings"][0]["name"]["value"] == "Malmö"
    endpoint.setReturnFormat(SPARQLWrapper.XML)
    endpoint.setQuery(CONSTRUCT)
    assert len(endpoint.queryAndConvert()) == 6
    endpoint.setMethod("POST")
    endpoint.setQuery("CLEAR GRAPH <urn:atlas>")
    endpoint.query()
    assert client.size("urn:atlas") == 0


def test_rdflib_reads_and_writes_a_graph(client):
    atlas = rdflib.Graph(SPARQLStore(f"{client.url}/query"), identifier=rdflib.URIRef("urn:atlas"))
    assert atlas.value(rdflib.URIRef("urn:atlas:oslo"), rdflib.RDFS.label) == rdflib.Literal("Oslo")
    found = atlas.query('SELECT ?a { ?s rdfs:label ?a FILTER link:levenshteinJoin(?a, "Lisboa", 1) }')
    assert [str(row.a) for row in found] == ["Lisbon"]
    new = rdflib.Graph(SPARQLUpdateStore(f"{client.url}/query", f"{client.url}/update"), rdflib.URIRef("urn:new"))
    new.add((rdflib.URIRef("urn:s"), rdflib.RDFS.label, rdflib.Literal("Åre")))
    assert len(new) == client.size("urn:new") == 1


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not on PATH")
def test_curl_uploads_and_queries(client, tmp_path):
    def curl(*words):
        return subprocess.run(
            ["curl", "-sS", "--fail", "--noproxy", "*", *words], capture_output=True, check=True
        ).stdout

    (tmp_path / "a.ttl").write_text('<urn:s> <urn:p> "sent" .')
    curl("-T", tmp_path / "a.ttl", "-H", "Content-Type: text/turtle", f"{client.url}/store?graph=urn:new")
    query = urlencode({"query": "SELECT ?o { GRAPH <urn:new> { ?s ?p ?o } }"})
    assert curl(f"{client.url}/sparql", "-d", query, "-H", "Accept: text/csv") == b"o\r\nsent\r\n"


def test_the_usual_slips_of_a_first_request_name_their_mend(client):
    form = {"content-type": "application/x-www-form-urlencoded"}
    for answer, mend in [
        (client.post("/", data={"query": "ASK {}"}), "/sparql"),
        (client.get("/", params={"query": "ASK {}"}), "/sparql"),
        (client.post("/sparql", content="query=ASK{FILTER(1<2 && 2<3)}", headers=form), "--data-urlencode"),
        (client.post("/sparql", content="SELECT * {}", headers=form), "--data-urlencode"),
        (client.put("/store?default", content="id\n1", headers={"content-type": "text/csv"}), "?graph=IRI"),
    ]:
        assert answer.is_client_error and mend in answer.text


def test_warnings_in_any_script_fit_a_proxys_buffer(client):
    sides = f"?s rdfs:label ?a . ?t <urn:{'𠀀' * 700}> ?b"
    answer = client.query(f"SELECT * {{ GRAPH ?g {{ {sides} }} FILTER link:levenshteinJoin(?a, ?b, 1) }}")
    assert "\\ud840" in answer.headers["Sparqlink-Warnings"] and len(answer.headers["Sparqlink-Warnings"]) <= 3000


def test_the_protocols_csv_is_exact_and_the_workbenchs_download_guards_against_formulas(client):
    query = "SELECT ?cell { VALUES ?cell { '=1+1' -5 } }"
    assert client.query(query, headers={"Accept": "text/csv"}).text.split() == ["cell", "=1+1", "-5"]
    assert client.post("/workbench/csv", json={"text": query}).text.split()[1:] == ["'=1+1", "-5"]
