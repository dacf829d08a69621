import pyoxigraph as ox
import pytest

TURTLE = {"Content-Type": "text/turtle"}
NEW = "/store?graph=urn:new"


def triples(client, path):
    answer = client.get(path, headers={"Accept": "application/n-triples"}).raise_for_status()
    return [quad.triple for quad in ox.parse(answer.content, ox.RdfFormat.N_TRIPLES)]


@pytest.mark.parametrize("on_disk", [False, True])
def test_a_graph_is_created_extended_replaced_and_deleted(serve, tmp_path, on_disk):
    client = serve(store=tmp_path if on_disk else None)
    assert client.get(NEW).status_code == client.head(NEW).status_code == client.delete(NEW).status_code == 404
    assert client.put(NEW, content="<urn:s> <urn:p> 1 .", headers=TURTLE).status_code == 201
    assert client.post(NEW, content="<urn:s> <urn:p> 2 .", headers=TURTLE).status_code == 204
    assert sorted(triple.object.value for triple in triples(client, NEW)) == ["1", "2"]
    assert client.put(NEW, content="<urn:s> <urn:p> 3 .", headers=TURTLE).status_code == 204
    assert [triple.object.value for triple in triples(client, NEW)] == ["3"]
    assert client.put(NEW, content="", headers=TURTLE).status_code == 204
    assert triples(client, NEW) == []
    assert client.delete(NEW).status_code == 204
    assert client.get(NEW).status_code == 404


def test_the_default_graph_is_replaced_and_cleared_alone(client):
    assert client.put("/store?default", content="<urn:s> <urn:p> 1 .", headers=TURTLE).status_code == 204
    assert [triple.subject.value for triple in triples(client, "/store?default")] == ["urn:s"]
    assert client.delete("/store?default").status_code == 204
    assert (triples(client, "/store?default"), client.size("urn:atlas")) == ([], 21)


def test_text_stays_text_when_it_replaces_a_graph(client):
    labels = ['" } ; DROP ALL #', "back\\u0022 slash\\", "tab\tline\nnul\x00", "<<( 🙂"]
    document = "".join(f"<urn:s> <urn:p> {ox.Literal(label)} .\n" for label in labels)
    client.put("/store?graph=urn:atlas", content=b"\xef\xbb\xbf" + document.encode(), headers=TURTLE).raise_for_status()
    assert {triple.object.value for triple in triples(client, "/store?graph=urn:atlas")} == set(labels)
    assert client.size("urn:timetable") == 21


def test_blank_nodes_of_two_uploads_stay_apart(client):
    for _ in range(2):
        client.post(NEW, content="_:same <urn:p> 1 .", headers=TURTLE).raise_for_status()
    assert client.size("urn:new") == 2


def test_a_document_that_is_broken_on_its_last_line_changes_nothing(client):
    answer = client.put("/store?graph=urn:atlas", content="<urn:s> <urn:p> 1 .\n<urn:s> oops", headers=TURTLE)
    assert (answer.status_code, "line 2" in answer.text) == (400, True)
    assert client.size("urn:atlas") == 21


def test_rdf_xml_that_is_cut_short_replaces_nothing(client):
    path, xml = "/store?graph=urn:atlas", "application/rdf+xml"
    whole = client.get(path, headers={"Accept": xml}).text
    cut = whole[: whole.rindex("<rdf:Description")]
    assert client.put(path, content=cut, headers={"Content-Type": xml}).status_code == 400
    assert client.size("urn:atlas") == 21
    assert client.put(path, content=whole, headers={"Content-Type": xml}).status_code == 204
    assert client.size("urn:atlas") == 21


def test_a_post_without_a_graph_makes_one_or_adds_a_dataset(client):
    created = client.post("/store", content="<urn:s> <urn:p> 1 .", headers=TURTLE)
    assert (created.status_code, len(triples(client, created.headers["Location"]))) == (201, 1)
    client.post("/store", content="<urn:g> { <urn:s> <urn:p> 2 }", headers={"Content-Type": "application/trig"})
    quads = list(ox.parse(client.get("/store").content, ox.RdfFormat.N_QUADS))
    assert len(quads) == 45
    assert [quad.object.value for quad in quads if quad.graph_name == ox.NamedNode("urn:g")] == ["2"]


def test_bad_requests_get_the_protocols_statuses(client):
    trig = {"Content-Type": "application/trig"}
    assert client.put(NEW, content="a,b", headers={"Content-Type": "image/png"}).status_code == 415
    assert client.get("/store?graph=urn:atlas", headers={"Accept": "text/csv"}).status_code == 406
    assert client.get("/store?graph=urn:atlas&default").status_code == 400
    assert client.get("/store?graph=a b").status_code == client.get(NEW + "w" * 9000).status_code == 400
    assert client.put(NEW, content="<urn:other> { <urn:s> <urn:p> 1 }", headers=trig).status_code == 400
    assert client.delete("/store").status_code == client.put("/store", content="", headers=trig).status_code == 400
    assert client.size("urn:atlas") == 21


def nested(depth):
    return "<urn:s> <urn:p> " + "<<( <urn:s> <urn:p> " * depth + "1" + " )>>" * depth + " ."


ENTITIES = "".join(f'<!ENTITY e{level + 1} "{f"&e{level};" * 10}">' for level in range(12))
TERMS = ",".join(f'"t{number}": "t{number + 1}:x"' for number in range(100_000))
UNBOUNDED = {
    "deep terms": ("text/turtle", nested(200_000)),
    "terms too deep to keep": ("text/turtle", nested(101)),
    "chained context": ("application/ld+json", f'{{"@context": {{{TERMS}}}, "t0": 1}}'),
    "entities": ("application/rdf+xml", f'<!DOCTYPE r [<!ENTITY e0 "aaaaaaaaaa">{ENTITIES}]><r/>'),
}


@pytest.mark.parametrize("name", UNBOUNDED)
def test_a_document_that_would_crash_the_parser_is_refused(client, name):
    media_type, document = UNBOUNDED[name]
    assert client.put(NEW, content=document, headers={"Content-Type": media_type}).status_code in (400, 422)
    assert client.put(NEW, content=nested(3), headers=TURTLE).status_code == 201


@pytest.mark.parametrize("target", ["", "?graph=urn:absent"])
def test_an_empty_post_makes_no_graph(client, target):
    before = client.rows("SELECT ?g { GRAPH ?g {} }")
    assert client.post(f"/store{target}", headers={"content-type": "text/turtle"}).status_code == 204
    assert client.rows("SELECT ?g { GRAPH ?g {} }") == before


def test_triples_that_rdf_xml_cannot_hold_are_refused_by_name(client):
    client.update("INSERT DATA { GRAPH <urn:new> { <urn:s> col:2020 1 } }").raise_for_status()
    xml = {"Accept": "application/rdf+xml"}
    answers = (
        client.get("/store?graph=urn:new", headers=xml),
        client.query("DESCRIBE <urn:s> FROM <urn:new>", headers=xml),
    )
    assert [(answer.status_code, "column:2020>" in answer.text) for answer in answers] == [(406, True)] * 2
