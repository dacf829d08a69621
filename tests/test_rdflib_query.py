import subprocess
import sys

import pytest
from rdflib import RDFS, XSD, BNode, Dataset, Graph, Literal, URIRef, Variable

from sparqlink import LinkStore, SparqlinkError, query_rdflib, register_rdflib_functions

pytestmark = pytest.mark.filterwarnings("error::sparqlink.SparqlinkWarning", "ignore::DeprecationWarning")

A, B, NAME = URIRef("urn:a"), URIRef("urn:b"), URIRef("http://e.org/name")
PAIRS = "?s rdfs:label ?x . ?t e:name ?y FILTER link:levenshteinJoin(?x, ?y, 1)"


@pytest.fixture
def graph():
    graph = Graph()
    graph.bind("e", "http://e.org/")
    graph.add((A, RDFS.label, Literal("Smith", lang="en")))
    graph.add((BNode("odd label!"), NAME, Literal("Smyth")))
    graph.add((B, NAME, Literal("Jones")))
    graph.add((B, URIRef("urn:born"), Literal("1984-03-25", datatype=XSD.date)))
    graph.add((B, URIRef("urn:children"), Literal(0)))
    return graph


def test_a_graph_comes_back_as_it_went_in(graph):
    store = LinkStore()
    assert store.load(graph, graph="urn:g").triples == 5
    assert set(store.to_rdflib("urn:g")) == set(graph)


def test_a_dataset_keeps_its_named_graphs(graph):
    dataset, store = Dataset(), LinkStore()
    dataset.add((A, NAME, B))
    dataset.graph(URIRef("urn:g")).__iadd__(graph)
    store.load(dataset)
    assert store.query("ASK { <urn:a> ?p <urn:b> GRAPH <urn:g> { <urn:b> ?q 0 } }")
    assert set(store.to_rdflib().quads()) == set(dataset.quads())


def test_a_term_that_is_not_rdf_loads_nothing(graph):
    graph.add((URIRef("relative"), NAME, Literal("x")))
    with pytest.raises(SparqlinkError, match="relative"):
        (store := LinkStore()).load(graph)
    assert not store.query("ASK { ?s ?p ?o }")


def test_select_gives_rdflib_rows_with_the_graphs_own_nodes(graph):
    result = query_rdflib(graph, f"SELECT ?s ?t ?x ?none {{ {PAIRS} }}", max_pairs=1)  # so only an index will do
    (row,) = result
    assert (row.s, row.t, row.x, row.none) == (A, BNode("odd label!"), Literal("Smith", lang="en"), None)
    assert result.vars == [Variable(name) for name in ("s", "t", "x", "none")]
    assert b"Smith" in result.serialize(format="csv")


def test_ask_and_construct_give_rdflib_results(graph):
    assert query_rdflib(graph, f"ASK {{ {PAIRS} }}").askAnswer is True
    assert list(query_rdflib(graph, f"CONSTRUCT {{ ?s e:name ?y }} {{ {PAIRS} }}")) == [(A, NAME, Literal("Smyth"))]


def test_rdflibs_own_options_and_default_union_are_followed(graph):
    dataset = Dataset(default_union=True)
    dataset.graph(URIRef("urn:g")).__iadd__(graph)
    query, options = "SELECT ?s ?y { ?s x:name ?y }", {"initNs": {"x": "http://e.org/"}, "initBindings": {"s": B}}
    assert list(query_rdflib(dataset, query, **options)) == list(dataset.query(query, **options)) != []


def test_geo_is_wgs84_unless_the_graph_says_otherwise(graph):
    query = "SELECT (geo:lat AS ?p) {}"
    assert "wgs84" in next(iter(query_rdflib(graph, query))).p
    graph.bind("geo", "urn:geo:", replace=True)
    assert next(iter(query_rdflib(graph, query))).p == URIRef("urn:geo:lat")


@pytest.mark.parametrize(
    "pattern",
    [
        "?s ex:name ?a . ?t ex:name ?b FILTER (link:levenshteinJoin(?a, ?b, 1) && ?s != ?t)",
        "?s ex:name ?a BIND(link:jaroWinkler(link:fold(?a), 'smith') AS ?score)",
        "?s ex:name ?a BIND(link:localName(?s) AS ?id) BIND(link:levenshtein(?s, ?a) AS ?error)",
        "?s ex:name ?a OPTIONAL { ?s ex:no ?b } BIND(link:fold(?b) AS ?error) BIND(link:fold(link:fold(?s)) AS ?twice)",
    ],
)
def test_one_call_gives_rdflibs_own_engine_the_functions(pattern):
    register_rdflib_functions()
    register_rdflib_functions()
    data = '@prefix ex: <https://example.org/> . ex:a ex:name "Smith" . ex:b ex:name "Smyth"@en . ex:c ex:name "Öz" .'
    graph = Graph().parse(data=data, format="turtle")
    query = f"PREFIX link: <urn:sparqlink:> SELECT * {{ {pattern} }}"

    def rows(result):
        return sorted(sorted((name, value.toPython()) for name, value in row.asdict().items()) for row in result)

    assert rows(graph.query(query)) == rows(query_rdflib(graph, query)) != []


def test_rdflibs_own_engine_finds_a_corpus_in_the_dataset_that_was_registered():
    dataset = Dataset()
    dataset.graph(A).parse(data='<urn:x> <urn:p> "red inn" . <urn:y> <urn:p> "old inn" .', format="turtle")
    register_rdflib_functions(dataset)
    query = "PREFIX link: <urn:sparqlink:> SELECT ?score { BIND(link:tfidf('red inn', 'old inn', <urn:a>) AS ?score) }"
    assert [float(row.score) for row in dataset.query(query)] == [0.2]
    with pytest.raises(SparqlinkError, match=r"corpus <urn:other>.*register_rdflib_functions"):
        list(dataset.query(query.replace("urn:a", "urn:other")))


@pytest.mark.parametrize("modules", ["sparqlink, rdflib", "rdflib, sparqlink", "rdflib.plugins.sparql, sparqlink"])
def test_importing_sparqlink_is_enough_for_rdflibs_own_engine(modules):
    query = "ASK { FILTER(<urn:sparqlink:levenshteinJoin>('Smith', 'Smyth', 1)) }"
    subprocess.run([sys.executable, "-c", f"import {modules}; assert rdflib.Graph().query({query!r})"], check=True)
