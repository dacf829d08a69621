"""Add link queries to a pyoxigraph Store that the rest of a program goes on using."""

from pyoxigraph import Literal, NamedNode, Quad, Store

from sparqlink import LinkStore

LABEL = NamedNode("http://www.w3.org/2000/01/rdf-schema#label")

store = Store()
linked = LinkStore(store)  # no copy: both see the same data

for graph, labels in {"urn:a": ["Lisbon", "Marseille"], "urn:b": ["Lisboa", "Marseilles", "Porto"]}.items():
    store.extend(Quad(NamedNode(f"{graph}/{label}"), LABEL, Literal(label), NamedNode(graph)) for label in labels)

linked.update("""
    INSERT { GRAPH <urn:links> { ?source owl:sameAs ?target } } WHERE {
      GRAPH <urn:a> { ?source rdfs:label ?a }
      GRAPH <urn:b> { ?target rdfs:label ?b }
      FILTER link:levenshteinJoin(?a, ?b, 1)
    }""")

for quad in sorted(store.quads_for_pattern(None, None, None, NamedNode("urn:links")), key=str):
    print(quad.subject.value, quad.object.value)
