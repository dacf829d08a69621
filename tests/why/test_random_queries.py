import re
import warnings

import pyoxigraph as ox

from sparqlink import PREFIXES, Job, LinkStore, SparqlinkError, custom_functions
from tests.sparql.generator import Queries, data

RESOURCES = [f"urn:x:{name}" for name in ("a0", "a1", "a2", "b0", "b1", "b2")]


def check(seed):
    """Whether the seed gives a job's query. For some pairs, the parts must pass exactly if plain Oxigraph has a row."""
    query, update, _ = Queries(seed).request()
    query, store = re.sub(r"\?s1\b", "?target", re.sub(r"\?s0\b", "?source", query)), data(seed)
    try:
        job = None if update else Job("urn:links", query, symmetric=False)
        rows = job and list(store.query(query, prefixes=PREFIXES, custom_functions=custom_functions(store)))
    except (SparqlinkError, SyntaxError):
        return False
    if job is None:
        return False
    found = {(row["source"], row["target"]) for row in rows}
    pairs = [(a, b) for a in RESOURCES[:3] for b in RESOURCES if a != b]
    for expected in (True, False):
        for pair in [each for each in pairs if (tuple(map(ox.NamedNode, each)) in found) == expected][seed % 2 :][:2]:
            with warnings.catch_warnings(action="ignore"):
                why = LinkStore(store).why(job, *pair)
            assert (why.cause == "not run") == expected, f"seed {seed}: {query}\n{why}"
    return True


def test_a_pair_passes_exactly_if_the_query_gives_it():
    assert sum(map(check, range(200))) >= 25


def test_a_grouped_subquery_may_assign_an_end_of_the_pair():
    store = LinkStore()
    store.update('INSERT DATA { <urn:a> <urn:name> "abc" }')
    query = """SELECT * { ?source <urn:name> ?a LATERAL { SELECT ?a ?target (MAX(link:jaro(?a, ?b)) AS ?score) {
      VALUES (?target ?b) { (<urn:b> "abc") (<urn:c> "xyz") } } GROUP BY ?a ?target } FILTER(?score > 0.9) }"""
    job = Job("urn:links", query)
    store.materialize(job)
    assert [store.why(job, "urn:a", target).cause for target in ("urn:b", "urn:c")] == ["rule", "threshold"]
