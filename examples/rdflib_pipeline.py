"""A linking step within an rdflib pipeline: build a graph, add its links, write it out."""

from rdflib import FOAF, RDF, Graph, Literal, Namespace

from sparqlink import query_rdflib

EX = Namespace("https://example.org/")
RECORDS = {
    EX.Author: ["Ada Lovelace", "Alan Turing", "Kurt Gödel"],
    EX.Speaker: ["Ada Lovelace", "Alan M. Turing", "KURT GODEL", "Emmy Noether"],
}

graph = Graph()
graph.bind("ex", EX)
for kind, names in RECORDS.items():
    for number, name in enumerate(names, 1):
        graph.add((kind + str(number), RDF.type, kind))
        graph.add((kind + str(number), FOAF.name, Literal(name)))

links = query_rdflib(
    graph,
    """
    CONSTRUCT { ?author owl:sameAs ?speaker } WHERE {
      ?author a ex:Author ; foaf:name ?a .
      ?speaker a ex:Speaker ; foaf:name ?b .
      FILTER link:jaroWinklerJoin(link:fold(?a), link:fold(?b), 0.9)
    }""",
)
graph += links.graph
print(graph.serialize(format="turtle"))
