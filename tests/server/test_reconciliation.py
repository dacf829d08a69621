"""The Reconciliation Service API, as OpenRefine uses it."""

import io
import json
import random
import string
from urllib.parse import quote

import pytest
from jsonschema import Draft7Validator
from rapidfuzz.distance import OSA
from referencing import Registry
from referencing.jsonschema import DRAFT7

from sparqlink import LinkStore

DATA = """PREFIX ex: <http://example.org/ns#> PREFIX skos: <http://www.w3.org/2004/02/skos/core#>
PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#>
PREFIX foaf: <http://xmlns.com/foaf/0.1/>
<urn:things> {
  ex:Capital rdfs:subClassOf ex:Town .
  ex:malmo a ex:Town ; skos:prefLabel "Malmö"@sv ; ex:people 344166 ; ex:area 158.4 ; ex:budget 12345678901 .
  ex:vienna a ex:Capital ; skos:prefLabel "Wien"@de, "Vienna"@en ; skos:altLabel "Vindobona" ; ex:in ex:austria ;
    ex:founded "1221-10-18"^^xsd:date ; ex:seen "2020-01-02T03:04:05Z"^^xsd:dateTime ; ex:large true ; ex:code "AT-9" .
  ex:austria a ex:Country ; rdfs:label "Austria" ; ex:secret ex:hidden .
  ex:paris a ex:Capital ; rdfs:label "Paris" ; ex:in ex:france .
  ex:texan a ex:Town ; rdfs:label "Paris" ; ex:in [ rdfs:label "Texas" ] ; ex:state "Texas" .
  ex:france a ex:Country ; rdfs:label "France" .
  ex:prince a ex:Person ; rdfs:label "Paris" ; foaf:title "Prince" .
  ex:ada a ex:Person ; foaf:givenName "Ada" ; foaf:familyName "Lovelace" .
  ex:king a ex:Person ; rdfs:label "Henry VIII of England" .
  ex:firm ex:companyName "Acme Anvil Works" .
  <http://example.org/a%20b?c=1&d=e+f#g> rdfs:label "<img src=x onerror=alert(1)>" .
}
<urn:private> { ex:hidden rdfs:label "Classified" . ex:malmo rdfs:comment "Classified" }"""
EX, ODD = "http://example.org/ns#", "http://example.org/a%20b?c=1&d=e+f#g"
REFINE = {"Origin": "http://127.0.0.1:3333", "Sec-Fetch-Site": "same-site"}


@pytest.fixture
def service(serve, tmp_path):
    (file := tmp_path / "things.trig").write_text(DATA, encoding="utf-8")
    return serve(data=file, reconciled_graphs=("urn:things",), allowed_origins=frozenset({"https://app.example"}))


def post(client, **fields):
    return client.post("/reconcile", data={name: json.dumps(value) for name, value in fields.items()})


def ask(client, text, **fields):
    """The ends of the candidates' ids, with a ! after a match."""
    result = post(client, queries={"q": {"query": text, **fields}}).raise_for_status().json()["q"]["result"]
    return [each["id"].removeprefix(EX) + "!" * each["match"] for each in result]


def test_names_are_found_however_they_are_written_and_only_a_clear_winner_matches(service):
    for text, first in {
        "MALMO": "malmo!",
        "wien": "vienna!",
        "Vindobona": "vienna!",
        "Lovelace, Ada": "ada!",
        "Ada Lovelcae": "ada!",
        "Acme": "firm",
        "Austrlia": "austria",
        "Henry VII of England": "king",
        f"{EX}texan": "texan!",
    }.items():
        assert ask(service, text)[0] == first, text
    assert (
        sorted(ask(service, "Paris")) == ["paris", "prince", "texan"] and "!" not in ask(service, "Paris", limit=1)[0]
    )
    assert "prince!" not in ask(service, "Prince")
    assert ask(service, "Classified") == ask(service, "") == ask(service, f"{EX}hidden") == []


def test_types_and_properties_tell_namesakes_apart(service):
    assert ask(service, "Paris", type=f"{EX}Person", type_strict="should") == ["prince!"]
    assert sorted(ask(service, "Paris", type=f"{EX}Town")) == ["paris", "texan"]
    assert ask(service, "Paris", type=[f"{EX}Town", f"{EX}Capital"], type_strict="all") == ["paris!"]
    assert ask(service, "Paris", type="no such type") == []
    for pid, value, first in [
        (f"{EX}in", "france", "paris!"),
        (f"{EX}in", {"id": f"{EX}france", "name": "F"}, "paris!"),
        ("State", ["Ohio", "texas"], "texan!"),
    ]:
        assert ask(service, "Paris", properties=[{"pid": pid, "v": value}])[0] == first
    assert ask(service, "Malmo", properties=[{"pid": "people", "v": 344166.0}]) == ["malmo!"]
    assert ask(service, "Malmo", properties=[{"pid": "people", "v": 344167}]) == ["malmo"]
    assert ask(service, "Wien", properties=[{"pid": "founded", "v": 1221}]) == ["vienna!"]
    assert ask(service, None, properties=[{"pid": "code", "v": "AT-9"}]) == ["vienna!"]
    assert ask(service, None, properties=[{"pid": "code", "v": "AT-9"}], type=f"{EX}Person") == []


@pytest.mark.parametrize(
    "table",
    [
        "id,country_name,company_name,note\n1,Peru,Andes Wool,fine\n2,Peru,Lima Beans,fine\n",
        "id,title,first_name,surname\n1,Dr,Andes,Wool\n2,Mr,Lima,Beans\n",
        "id,code,mail,firma\n1,AW,a@b.org,Andes Wool\n2,LB,l@b.org,Lima Beans\n",
    ],
)
def test_a_table_needs_no_set_up_and_its_writes_are_followed(serve, table):
    client = serve(reconciled_graphs=("urn:t", "urn:atlas"))
    assert ask(client, "andes wool") == []
    client.put("/store?graph=urn:t", content=table, headers={"content-type": "text/csv"}).raise_for_status()
    assert ask(client, "andes wool", type="urn:t") == ["urn:t/1!"] and ask(client, "Oslo") == ["urn:atlas:oslo!"]
    assert ask(client, "Oslo", type="urn:t") == []
    client.update(
        "DELETE WHERE { GRAPH <urn:t> { <urn:t/1> ?p ?o } };"
        "INSERT DATA { GRAPH <urn:atlas> { <urn:n> skos:altLabel 'Andes Wool' } }"
    ).raise_for_status()
    assert ask(client, "andes wool") == ["urn:n!"] and ask(client, "andes wool", type="urn:t") == []


def test_the_first_candidate_is_as_close_as_a_scan_finds(serve):
    chance = random.Random(0)
    names = sorted({"".join(chance.choices("abcde", k=chance.randint(5, 8))) for _ in range(4000)})
    client = serve(data=None, reconciled_graphs=("",))
    client.update(f"INSERT DATA {{ {''.join(f'<urn:{name}> rdfs:label {name!r} .' for name in names)} }}")
    typed = [name[:2] + name[3] + name[2] + name[4:] for name in chance.sample(names, 50)]
    typed += [name[:3] + chance.choice(string.ascii_lowercase) + name[4:] for name in chance.sample(names, 50)]
    answer = post(client, queries={text: {"query": text} for text in typed}).json()
    for text in typed:
        best = max(OSA.normalized_similarity(text, name) for name in names)
        assert answer[text]["result"][0]["score"] == pytest.approx(100 * best, abs=0.01), text


def test_an_extension_has_every_cell_and_keeps_each_value_whole(service):
    columns = ["people", "area", "budget", "in", "founded", "seen", "large", "secret", "comment"]
    request = {"ids": [f"{EX}malmo", f"{EX}vienna", f"{EX}austria", "?"], "properties": [{"id": c} for c in columns]}
    rows = post(service, extend=request).json()["rows"]
    assert [list(row) for row in rows.values()] == [columns] * 4
    assert [[cell for cells in row.values() for cell in cells] for row in rows.values()] == [
        [{"int": 344166}, {"float": 158.4}, {"str": "12345678901"}],
        [
            {"id": f"{EX}austria", "name": "Austria"},
            {"str": "1221-10-18"},
            {"date": "2020-01-02T03:04:05Z"},
            {"str": "true"},
        ],
        [{"str": f"{EX}hidden"}],
        [],
    ]


def test_the_manifest_leads_to_suggestions_and_previews(service):
    manifest = service.get("/reconcile").json()

    def names(place, key="result", **parameters):
        answer = service.get(place["service_url"] + place["service_path"], params=parameters)
        return [each["name"] for each in answer.json()[key]]

    assert manifest["defaultTypes"][0] == {"id": f"{EX}Person", "name": "Person"}
    assert names(manifest["suggest"]["entity"], prefix="VI") == ["Vienna"]
    assert names(manifest["suggest"]["entity"], prefix="Vianna")[0] == "Vienna"
    assert names(manifest["suggest"]["type"], prefix="c") == ["Capital", "Country"]
    assert names(manifest["suggest"]["property"], prefix="peo") == ["people"]
    assert "people" not in names(manifest["extend"]["propose_properties"], "properties", type=f"{EX}Country") != []
    page = service.get(manifest["preview"]["url"].replace("{{id}}", quote(ODD, safe=":/?=&+")))
    assert "&lt;img" in page.text and "<img" not in page.text
    assert "Classified" not in service.get("/reconcile/preview", params={"id": f"{EX}malmo"}).text
    assert service.get("/reconcile/preview", params={"id": f"{EX}hidden"}).status_code == 404


def test_pages_on_loopback_may_reconcile_and_nothing_else(service, serve):
    for origin in ("http://127.0.0.1:3333", "http://localhost:3333", "https://app.example"):
        assert service.get("/reconcile", headers={"Origin": origin}).headers["access-control-allow-origin"] == origin
    for origin in ("https://other.example", "http://127.0.0.1.other.example", "null"):
        assert service.get("/reconcile", headers={"Origin": origin}).status_code == 403
    assert service.query("ASK {}", headers=REFINE).status_code == 403
    assert "--reconcile" in serve().get("/reconcile", headers=REFINE).text


def test_mistakes_get_400(service):
    batches = [[], {"q": "Oslo"}, {"q": {"query": []}}, {"q": {"limit": "3"}}, {"q": {"properties": [{"v": 1}]}}]
    answers = [post(service, queries=batch) for batch in [*batches, {"q": {"query": "\ud800"}}]]
    answers += [post(service, extend={"ids": [1], "properties": []}), service.post("/reconcile", json={"q": {}})]
    assert {answer.status_code for answer in answers} == {400}


def test_every_answer_fits_the_published_schema(service, shared):
    folder = shared / "data" / "reconciliation-schemas"
    schemas = {file.stem: json.loads(file.read_text()) for file in folder.glob("*.json")}
    base = schemas["manifest"]["$id"].removesuffix("manifest.json")
    local = Registry().with_resources((f"{base}{name}.json", DRAFT7.create_resource(s)) for name, s in schemas.items())
    extension = {
        "ids": [f"{EX}malmo", f"{EX}vienna"],
        "properties": [{"id": id} for id in ("in", "seen", "large", "area")],
    }
    for name, answer in {
        "manifest": service.get("/reconcile"),
        "reconciliation-result-batch": post(service, queries={"a": {"query": "Paris"}, "b": {"query": "?"}}),
        "data-extension-response": post(service, extend=extension),
        "data-extension-property-proposal": service.get("/reconcile/propose?limit=3"),
        "suggest-entities-response": service.get("/reconcile/suggest/entity?prefix=p"),
        "suggest-properties-response": service.get("/reconcile/suggest/property?prefix=p"),
        "suggest-types-response": service.get("/reconcile/suggest/type?prefix=p"),
    }.items():
        Draft7Validator(schemas[name], registry=local).validate(answer.raise_for_status().json())


def test_a_near_name_or_a_property_that_disagrees_is_only_a_candidate(serve, tmp_path):
    names = [
        "Flat A 34 Woodside Road",
        "Unit 12b Harbour Industrial Estate",
        "North Kensington Community Primary School",
    ]
    rows = "".join(f"{name},,,\n" for name in [*names, "Programming in C"]) + "Oberdorf,9783161484100,CH,village\n"
    (file := tmp_path / "a.csv").write_text(f"name,isbn,country,kind\n{rows}")
    (data := tmp_path / "a.trig").write_bytes(quads_of(file))
    service = serve(data=data, reconciled_graphs=("urn:a",))

    def matches(text, **given):
        properties = [{"pid": name, "v": value} for name, value in given.items()]
        return ask(service, text, properties=properties)[0].endswith("!")

    for text in ("Flat B 34 Woodside Road", "Unit 12c Harbour Industrial Estate", "Programming in C++"):
        assert not matches(text), text
    assert not matches("South Kensington Community Primary School")
    assert all(map(matches, ["Flat A 34 Woodsid Road", "Flat A 34 Wood side Road", "Programming in C"]))
    assert matches("Oberdorf", isbn="9783161484100", country="CH", kind="village")
    assert not matches("Oberdorf", isbn="9783161484101", country="CH", kind="village")
    assert not matches("Oberdorf", isbn=9783161484101)


def quads_of(file):
    store, output = LinkStore(), io.BytesIO()
    store.load(file, "urn:a")
    store.export("urn:a", output, "trig")
    return output.getvalue()
