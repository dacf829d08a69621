"""Small jobs, and plain ways to look at what they wrote. Resources go by short names: a1 is <urn:x:a1>."""

import pyoxigraph as ox

from sparqlink import Job
from sparqlink.jobs.deciding import decide
from sparqlink.jobs.listings import review_queue

GRAPH = "urn:links"
ENTITY = ox.NamedNode("urn:sparqlink:entity")
BY_NAME = """SELECT ?source ?target (link:levenshteinSimilarity(?a, ?b) AS ?score) WHERE {
  GRAPH <urn:a> { ?source col:name ?a }
  GRAPH <urn:b> { ?target col:name ?b }
  FILTER link:levenshteinJoin(?a, ?b, 1)
}"""


def finding(*rows, graph=GRAPH, **keys):
    """A job whose query gives these rows, each written "source target score", or without the score."""
    cells = [[*row.split(), "UNDEF"][:3] for row in rows]
    values = " ".join(f"(<urn:x:{source}> <urn:x:{target}> {score})" for source, target, score in cells)
    return Job(graph, f"SELECT ?source ?target ?score {{ VALUES (?source ?target ?score) {{ {values} }} }}", **keys)


def numbered(count, start=0):
    return [f"a{number} b{number} 0.9" for number in range(start, start + count)]


def from_tables(folder, a, b, graph=GRAPH, **keys):
    """A job that links two CSV files, given as {id: name}, whose names are at most one edit apart."""
    write_table(folder / "a.csv", a)
    write_table(folder / "b.csv", b)
    inputs = [{"file": "a.csv", "graph": "urn:a"}, {"file": "b.csv", "graph": "urn:b"}]
    return Job(graph, BY_NAME, input=inputs, folder=folder, **keys)


def write_table(path, names):
    path.write_text("id,name\n" + "".join(f"urn:x:{id},{name}\n" for id, name in names.items()), encoding="utf-8")


def short(iri):
    return iri.removeprefix("urn:x:")


def quads(engine, graph=None):
    with engine.reading() as store:
        return set(store.quads_for_pattern(None, None, None, graph and ox.NamedNode(graph)))


def links(engine, graph=GRAPH):
    found = (quad for quad in quads(engine, graph) if quad.predicate != ENTITY)
    return sorted(f"{short(quad.subject.value)} {short(quad.object.value)}" for quad in found)


def queue(engine, **options):
    return [f"{short(pair.source)} {short(pair.target)}" for pair in review_queue(engine, GRAPH, **options)]


def rule_on(engine, pair, decision):
    source, target = pair.split()
    return decide(engine, GRAPH, f"urn:x:{source}", f"urn:x:{target}", decision)


def results(engine):
    """An entity's identifier depends on earlier runs, so its smallest member stands for it."""
    graphs = {name: quads(engine, GRAPH + name) for name in ("", "/scores", "/review", "/clusters")}
    members = sorted((quad for quad in graphs["/clusters"] if quad.predicate == ENTITY), key=str)
    smallest = {quad.object: quad.subject for quad in reversed(members)}
    graphs["/clusters"] = {ox.Quad(s, p, smallest.get(o, o), graph) for s, p, o, graph in graphs["/clusters"]}
    return graphs


def answer(engine, query):
    return [tuple(term and term.value for term in row) for row in engine.query(query)]
