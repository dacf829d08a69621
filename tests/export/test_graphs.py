import csv
import gzip
import io
import re

import pyoxigraph as ox
import pytest
import rdflib

from sparqlink import Job, LinkStore, SparqlinkError, SparqlinkWarning
from sparqlink.formats.truth import read_links

pytestmark = pytest.mark.filterwarnings("error::sparqlink.SparqlinkWarning")

SCORES = {("http://a.org/x?p=1&q='2'", "urn:b/1"): 0.95, ("http://a.org/é/", "urn:b/2;=3"): 0.5}
SAME_AS = "http://www.w3.org/2002/07/owl#sameAs"


def job(scores, **keys):
    rows = " ".join(f"(<{source}> <{target}> {score})" for (source, target), score in scores.items())
    return Job("urn:links", f"SELECT * {{ VALUES (?source ?target ?score) {{ {rows} }} }}", **keys)


def store_of(scores, path=None):
    store = LinkStore(path)
    store.materialize(job(scores, accept=0.9))
    for pair in [pair for pair, score in scores.items() if score < 0.9]:
        store.decide("urn:links", *pair, "accept")
    return store


def exported(store, format, graph="urn:links", **options):
    store.export(graph, output := io.BytesIO(), format, **options)
    return output.getvalue().decode()


@pytest.mark.parametrize(
    "name", ["nt", "nq", "ttl", "trig", "n3", "rdf", "jsonld", "csv", "sssom.tsv", "nt.gz", "TTL.bz2", "csv.xz"]
)
def test_the_extension_picks_a_format_that_reads_back(tmp_path, name):
    assert store_of(SCORES).export("urn:links", tmp_path / f"links.{name}") == 2
    assert set(read_links(tmp_path / f"links.{name}")) == set(SCORES)


def test_quads_carry_the_graphs_name():
    quads = ox.parse(exported(store_of(SCORES), "nq"), ox.RdfFormat.N_QUADS)
    assert [quad.graph_name.value for quad in quads] == ["urn:links"] * 2


def test_csv_has_the_scores():
    rows = csv.DictReader(io.StringIO(text := exported(store_of(SCORES), "csv")))
    assert {(row["source"], row["target"]): float(row["score"]) for row in rows} == SCORES
    assert '"urn:b/2;=3"' in text


@pytest.mark.parametrize("graph", ["urn:g", "default"])
def test_cells_stay_text_in_a_spreadsheet(graph):
    values = ["=1+1", "@SUM(A1)", "+A1", "-2+3", "\t=1", "-2.5", "+49 30", 'a "b",\nc']
    store = ox.Store()
    name = ox.NamedNode(graph) if graph != "default" else None
    store.extend(ox.Quad(ox.NamedNode("urn:s"), ox.NamedNode("urn:p"), ox.Literal(value), name) for value in values)
    cells = {row["target"] for row in csv.DictReader(io.StringIO(exported(LinkStore(store), "csv", graph)))}
    assert cells == {f"'{value}" for value in values[:5]} | set(values[5:])


def test_csv_holds_a_graphs_links_and_its_other_triples_once_each():
    store = LinkStore()
    store.update("INSERT DATA { GRAPH <urn:g> { <urn:a> <urn:p> <urn:b>, 'c' } }")
    assert exported(store, "csv", "urn:g").split()[1:] == ["urn:a,urn:p,urn:b,", "urn:a,urn:p,c,"]


def test_sssom_has_curies_justifications_and_a_licence():
    text = exported(store_of(SCORES), "sssom", license="urn:licence")
    prefixes = dict(re.findall(r'^#  (\w+): "(.*)"$', text, re.MULTILINE))
    rows = list(csv.reader([line for line in text.splitlines() if line[0] != "#"][1:], delimiter="\t"))
    expanded = {tuple(prefixes[cell.split(":")[0]] + cell.split(":", 1)[1] for cell in row[:3]) for row in rows}
    assert expanded == {(source, SAME_AS, target) for source, target in SCORES}
    assert {row[4]: row[3] for row in rows} == {
        "0.95": "semapv:UnspecifiedMatching",
        "0.5": "semapv:ManualMappingCuration",
    }
    assert '#mapping_set_id: "urn:links"\n#license: "urn:licence"\n' in text


@pytest.mark.parametrize(
    ("score", "justification"),
    [("link:jaro(?a, ?b)", "LexicalSimilarityThreshold"), ("link:jaro(?a, ?b) * link:trigram(?a, ?b)", "Composite")],
)
def test_sssom_justifies_links_by_the_jobs_measures(score, justification):
    store = LinkStore()
    rows = 'VALUES (?source ?target ?a ?b) { (<urn:a> <urn:b> "x" "x") }'
    store.materialize(Job("urn:links", f"SELECT ?source ?target ({score} AS ?score) {{ {rows} }}"))
    assert f"\tsemapv:{justification}Matching\t1.0\n" in exported(store, "sssom")


def test_sssom_has_labels_and_the_declared_or_usual_prefixes_and_one_for_a_namespace():
    obo, dbr = "http://purl.obolibrary.org/obo/", "http://dbpedia.org/resource/"
    pairs = {(f"{obo}HP_0000118", f"{dbr}Bonn"), ("http://e.org/id/1", f"{dbr}Zürich"), ("urn:a", f"{dbr}東京")}
    store, rows = LinkStore(), " ".join(f"(<{source}> <{target}>)" for source, target in pairs)
    store.update(f"""INSERT DATA {{ <{obo}HP_0000118> rdfs:label "Anomalie"@de, "a \\"b\\"\\tc"@en ; col:name "x" .
        GRAPH <urn:g> {{ <{dbr}Zürich> col:name "Zürich" ; col:first_name "A" . <urn:a> schema:name "=1+1" }} }}""")
    query = f"PREFIX mine: <http://e.org/id/> SELECT * {{ VALUES (?source ?target) {{ {rows} }} }}"
    store.materialize(Job("urn:links", query))
    text = exported(store, "sssom")
    prefixes = dict(re.findall(r'^#  (\w+): "(.*)"$', text, re.MULTILINE))
    table = list(csv.DictReader([line for line in text.splitlines() if line[0] != "#"], delimiter="\t"))
    ends = [(row["subject_id"], row["object_id"]) for row in table]
    assert [prefix for prefix, iri in prefixes.items() if iri.startswith(dbr)] == ["dbr"]
    assert {tuple(prefixes[each.split(":")[0]] + each.split(":")[1] for each in pair) for pair in ends} == pairs
    assert ("HP:0000118", "dbr:Bonn") in ends
    assert {row["subject_id"]: (row["subject_label"], row["object_label"]) for row in table} == {
        "HP:0000118": ('a "b" c', ""),
        "mine:1": ("", "Zürich"),
        "urn:a": ("'=1+1", ""),
    }


@pytest.mark.parametrize(
    ("statement", "named"),
    [
        ("col:2020 1", "<urn:sparqlink:column:2020>"),
        ("<urn:sparqlink:column:m²> 1", "m²>"),
        ("<http://e.org/p/> 1", "<http://e.org/p/>"),
        ("rdf:li 1", "#li>"),
        ("col:a <<( <urn:a> col:1 1 )>>", "column:1>"),
        ('col:a "bell \\u0007"', "U\\+0007 in the <urn:sparqlink:column:a> of <urn:s>"),
    ],
)
def test_what_rdf_xml_cannot_hold_is_refused_by_name(tmp_path, statement, named):
    store = LinkStore()
    store.update(f"INSERT DATA {{ GRAPH <urn:g> {{ <urn:s> {statement} }} }}")
    with pytest.raises(SparqlinkError, match=f"RDF/XML cannot hold .*{named}"):
        store.export("urn:g", tmp_path / "g.rdf")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("new_in_rdf_1_2", ["", '; col:c "x"@ar--rtl, <<( <urn:a> col:a "b" )>>'])
def test_rdf_xml_holds_odd_classes_blank_nodes_and_texts(new_in_rdf_1_2):
    turtle = f"""@prefix col: <urn:sparqlink:column:> . <http://e.org/?a&b> a <http://snomed.info/id/123> ;
        col:2020_q1 " <&\\"\\r\\n]]> "@en, "", 1.5 ; col:名前 _:1a {new_in_rdf_1_2} . _:1a col:b _:1-a ."""
    source = ox.Store()
    source.extend(ox.parse(turtle, ox.RdfFormat.TURTLE))
    text = exported(LinkStore(source), "rdf", "default")
    written, read = ox.Dataset(source), ox.Dataset(ox.parse(text, ox.RdfFormat.RDF_XML))
    for dataset in (written, read):
        dataset.canonicalize(ox.CanonicalizationAlgorithm.UNSTABLE)
    assert set(read) == set(written)
    if not new_in_rdf_1_2:
        assert rdflib.Literal(' <&"\r\n]]> ', "en") in set(rdflib.Graph().parse(data=text, format="xml").objects())


@pytest.mark.parametrize(
    ("shape", "most"), [("http://fr.dbpedia.org/resource/AMC_{0}/(chaîne_{0})", 1), ("http://e.org/things/{0}#id", 11)]
)
def test_sssom_needs_few_prefixes_for_many_iris_and_reads_back(tmp_path, shape, most):
    pairs = {(shape.format(number), f"urn:b/{number}"): 1 for number in range(50)}
    store_of(pairs).export("urn:links", path := tmp_path / "links.sssom.tsv")
    assert path.read_text().count(shape[:12]) == most
    assert set(read_links(path)) == set(pairs)


def test_an_alignment_is_rdf_xml_with_a_cell_for_each_link():
    graph = rdflib.Graph().parse(data=exported(store_of(SCORES), "alignment"), format="xml")
    cells = graph.query(
        "SELECT ?a ?b ?m { [] :entity1 ?a ; :entity2 ?b ; :relation '=' ; :measure ?m }",
        initNs={"": "http://knowledgeweb.semanticweb.org/heterogeneity/alignment#"},
    )
    assert {(str(a), str(b)): float(m) for a, b, m in cells} == dict(zip(SCORES, [0.95, 1.0], strict=True))


def test_an_alignment_names_its_ontologies_and_has_the_signs_of_its_relations():
    store = LinkStore()
    store.update("""INSERT DATA { GRAPH <urn:a> { <urn:a/1> a <urn:C> . <http://a.org/onto> a owl:Ontology }
        GRAPH <urn:b> { <urn:b/1> a <urn:C> } }""")
    query = "SELECT * { GRAPH <urn:a> { ?source a <urn:C> } GRAPH <urn:b> { ?target a <urn:C> } }"
    store.materialize(Job("urn:links", query, predicate="skos:broadMatch"))
    found = (
        rdflib.Graph()
        .parse(data=exported(store, "alignment"), format="xml")
        .query(
            "SELECT ?a ?b ?r { [] :onto1 ?a ; :onto2 ?b ; :map/:relation ?r }",
            initNs={"": "http://knowledgeweb.semanticweb.org/heterogeneity/alignment#"},
        )
    )
    assert [tuple(map(str, row)) for row in found] == [("http://a.org/onto", "urn:b", "<")]


def test_what_a_format_cannot_hold_is_reported():
    store = store_of({("urn:a", "urn:b"): 7})
    with pytest.warns(SparqlinkWarning, match="1 score beyond 0 to 1"):
        assert exported(store, "sssom").endswith("Matching\t\n")
    store.update("INSERT DATA { GRAPH <urn:g> { <urn:a> <urn:p> 1 } }")
    with pytest.warns(SparqlinkWarning, match="1 triple with a literal"):
        assert "<Cell>" not in exported(store, "alignment", "urn:g")


def test_a_job_without_links_exports_an_empty_file():
    assert exported(store_of({}), "csv") == "source,predicate,target,score\r\n"


@pytest.mark.parametrize(
    ("graph", "name", "message"),
    [
        ("urn:link", "a.nt", "did you mean 'urn:links'"),
        ("default", "a.nt", "is empty: choose from urn:links"),
        ("urn:links", "a.xlsx", "no format"),
    ],
)
def test_a_mistake_leaves_the_old_file(tmp_path, graph, name, message):
    (tmp_path / name).write_text("old")
    with pytest.raises(SparqlinkError, match=message):
        store_of(SCORES).export(graph, tmp_path / name)
    assert (tmp_path / name).read_text() == "old"


def test_the_command_writes_to_standard_output_or_a_file(cli, tmp_path):
    store_of(SCORES, tmp_path / "kg").close()
    printed = cli("export", "urn:links", "--store", "kg").stdout
    assert "wrote 2 triples" in cli("export", "urn:links", "--store", "kg", "-o", "links.nt.gz").stderr
    assert printed == gzip.decompress((tmp_path / "links.nt.gz").read_bytes()).decode()
    assert printed.count(SAME_AS) == 2


@pytest.mark.parametrize(
    ("statements", "label"),
    [
        ('col:name_short "Peru" ; col:name_official "Republic of Peru"', "Peru"),
        ('col:title "Dr" ; col:first_name "Ada" ; col:surname "King"', "Ada King"),
        ('col:title "Emma" ; col:publisher_name "Murray"', "Emma"),
        ('foaf:title "Dr" ; col:city "Bonn"', ""),
    ],
)
def test_sssom_finds_the_label_under_the_names_that_tables_use(statements, label):
    store = LinkStore()
    store.update(f'INSERT DATA {{ <urn:a> {statements} . <urn:b> rdfs:label "B" }}')
    store.materialize(Job("urn:links", "SELECT * { VALUES (?source ?target) { (<urn:a> <urn:b>) } }"))
    lines = [line for line in exported(store, "sssom").splitlines() if line[0] != "#"]
    assert [row["subject_label"] for row in csv.DictReader(lines, delimiter="\t")] == [label]
