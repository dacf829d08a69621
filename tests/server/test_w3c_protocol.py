"""The W3C's tests of the SPARQL 1.1 Protocol, and the behaviours that they ask for beyond test_protocol.py."""

import pyoxigraph as ox
import pytest
import rdflib
from rdflib import RDF, RDFS, Namespace

from sparqlink.jobs.backup import backup

MF = Namespace("http://www.w3.org/2001/sw/DataAccess/tests/test-manifest#")
UT = Namespace("http://www.w3.org/2009/sparql/tests/test-update#")
HT = Namespace("http://www.w3.org/2011/http#")
CNT = Namespace("http://www.w3.org/2011/content#")


def send(client, manifest, request):
    fields = manifest.items(manifest.value(request, HT.headers))
    headers = {str(manifest.value(each, HT.fieldName)): str(manifest.value(each, HT.fieldValue)) for each in fields}
    body = manifest.value(request, HT.body)
    content = body and str(manifest.value(body, CNT.chars)).encode(manifest.value(body, CNT.characterEncoding))
    path = manifest.value(request, HT.absolutePath).replace("/sparql/", "/sparql", 1)
    return client.request(str(manifest.value(request, HT.methodName)), path, headers=headers, content=content)


def check(answer, manifest, expected):
    statuses = [status.rpartition("#")[2] for status in manifest.objects(expected, MF.expectedStatus)]
    assert f"StatusCode{answer.status_code // 100}xx" in statuses, answer.text
    assert not answer.is_redirect
    kind, media_type = manifest.value(expected, MF.expectedFormat), answer.headers.get("content-type")
    if str(kind) == "RDF":
        list(ox.parse(answer.content, ox.RdfFormat.from_media_type(media_type)))
    elif kind:
        results = ox.parse_query_results(answer.content, ox.QueryResultsFormat.from_media_type(media_type))
        assert isinstance(results, {"boolean": ox.QueryBoolean, "tabular": ox.QuerySolutions}[str(kind)])
        if (value := manifest.value(expected, MF.expectedBoolean)) is not None:
            assert bool(results) == value.toPython()


def test_all_of_the_w3c_protocol_tests_pass(serve, shared):
    folder = shared / "data/w3c-sparql/sparql11/protocol"
    manifest, client = rdflib.Graph().parse(folder / "manifest.ttl"), serve(data=None)
    tests = list(manifest.items(manifest.value(manifest.value(None, RDF.type, MF.Manifest), MF.entries)))
    assert len(tests) == 34
    for test in tests:
        print(test)
        client.update("DROP ALL").raise_for_status()
        for data in manifest.objects(test, UT.graphData):
            content = (folder / manifest.value(data, UT.graph).rpartition("/")[2]).read_bytes()
            graph, headers = {"graph": str(manifest.value(data, RDFS.label))}, {"Content-Type": "application/n-triples"}
            client.put("/store", params=graph, content=content, headers=headers).raise_for_status()
        requests = list(manifest.items(manifest.value(manifest.value(test, MF.action), HT.requests)))
        assert requests
        for request in requests:
            check(send(client, manifest, request), manifest, manifest.value(request, HT.resp))


@pytest.mark.parametrize("update", ["CLEAR ALL", "DROP ALL", "CLEAR NAMED", "DELETE WHERE { GRAPH ?g { ?s ?p ?o } }"])
def test_without_jobs_an_update_may_change_every_graph(client, update):
    assert client.update(update).status_code == 204
    assert client.size("urn:atlas") == 0


def test_the_jobs_of_a_store_are_guarded_by_a_server_that_runs_none(serve, job, tmp_path):
    backup(serve(job).engine, tmp_path)
    assert serve(store=tmp_path, data=None).update("CLEAR ALL").status_code == 409


def test_a_relative_iri_is_resolved_against_the_endpoint_on_every_path(client):
    client.update("INSERT DATA { GRAPH <g> { <#a> <p> <> } }").raise_for_status()
    using = {"using-graph-uri": f"{client.url}/g"}
    client.update("INSERT { GRAPH <h> { ?s <q> ?o } } WHERE { ?s <p> ?o }", params=using).raise_for_status()
    assert client.rows("SELECT * { GRAPH <h> { ?s <q> <> } }") == [(f"{client.url}/sparql#a",)]
    assert client.rows("SELECT (IRI('x') AS ?x) {}") == [(f"{client.url}/x",)]
    assert client.rows("BASE <http://example.org/> SELECT (<x> AS ?x) {}") == [("http://example.org/x",)]
    near = "SELECT ?b { BIND(<x> AS ?x) GRAPH <urn:atlas> { ?s ?p ?b } FILTER link:levenshteinJoin(?b, 'Olso', 2) }"
    assert client.rows(near) == [("Oslo",)]


def test_a_relative_iri_passes_the_same_guards(serve, job):
    client = serve(job)
    assert client.query("ASK { SERVICE <sparql> {} }").status_code == 403
    assert client.update("BASE <urn:links/> CLEAR GRAPH <decisions>").status_code == 409
