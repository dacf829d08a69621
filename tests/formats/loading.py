import pyoxigraph as ox

from sparqlink import Job, LinkStore


def load(store, source, graph=None, **options):
    """Load into a plain Oxigraph store, and leave only the data there."""
    report = LinkStore(store).load(source, graph, **options)
    store.remove_graph(ox.NamedNode("urn:sparqlink:catalog"))
    return report


def as_input(path, **options):
    """The triples of a file as a job reads its inputs, and the warnings of its run."""
    store, query = LinkStore(), "SELECT ?source ?target { GRAPH <urn:t> { ?source <urn:none> ?target } }"
    report = store.materialize(Job("urn:links", query, input=[{"file": path, "graph": "urn:t", **options}]))
    return set(store.query("CONSTRUCT { ?s ?p ?o } { GRAPH <urn:t> { ?s ?p ?o } }")), report.warnings
