"""A store in memory holds columns, and fills Oxigraph only with what a query or update needs."""

import pandas as pd
import pyoxigraph as ox
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparqlink import Job, LinkStore
from sparqlink.storage.store import Store

pytestmark = pytest.mark.filterwarnings("ignore::sparqlink.SparqlinkWarning")

A = pd.DataFrame({"id": [1, 2, 3], "name": ["Smith", "Jones", "Smyth"], "n": [1.5, 2, None], "town": list("xyx")})
B = pd.DataFrame({"id": [1, 2], "name": ["Smithe", "Jonas"], "n": [2, 7]})
SIDES = "GRAPH <urn:a> { ?source col:name ?a OPTIONAL { ?source col:n ?n } } GRAPH <urn:b> { ?target col:name ?b }"
SCORE = "BIND(link:levenshteinSimilarity(?a, ?b) AS ?score) FILTER(?score >= 0.6)"
LINKS = f"SELECT ?source ?target ?score {{ {SIDES} {SCORE} }}"
STEPS = [
    LINKS,
    f"SELECT ?target (COUNT(*) AS ?c) {{ {SIDES} FILTER link:levenshteinJoin(?a, ?b, 2) }} GROUP BY ?target",
    f"SELECT ?source ?target {{ {SIDES} FILTER link:tfidfJoin(?a, ?a, <urn:a>, 0.5) }}",
    'SELECT ?s ?t { GRAPH <urn:a> { ?s col:town "x"; col:name ?a } GRAPH <urn:b> { ?t col:n 02; col:name ?b }'
    " FILTER link:levenshteinJoin(?a, ?b, 2) }",
    "SELECT * { GRAPH ?g { ?s col:n ?o } }",
    "SELECT * FROM <urn:a> { ?s ?p ?o }",
    "SELECT * FROM <urn:a> { ?s col:town/^col:town ?t FILTER NOT EXISTS { ?t col:n [] } }",
    "SELECT * FROM <urn:b> { ?s col:none* ?t }",
    "SELECT * { GRAPH <urn:links> { ?s ?p ?o } GRAPH <urn:links/scores> { ?x link:source ?s; link:score ?v } }",
    "INSERT DATA { GRAPH <urn:a> { <urn:a/9> col:name 'Smith' } }",
    "DELETE WHERE { GRAPH <urn:b> { <urn:b/1> ?p ?o } }",
    "INSERT { GRAPH <urn:b> { ?s col:n 2 } } WHERE { GRAPH <urn:a> { ?s col:town 'x' } }",
    "COPY SILENT <urn:a> TO <urn:b>",
    "DROP SILENT GRAPH <urn:a>",
    *["replace", "add", "run"],
]


def take(store, step):
    if step in ("replace", "add"):
        return store.load(
            A[1:] if step == "replace" else B.assign(id=[7, 8]), "urn:a", replace=step == "replace", id="id"
        ).triples
    if step == "run":
        return store.materialize(Job("urn:links", LINKS, clusters=True), force=True).links
    return sorted(str([*row]) for row in store.query(step)) if step.startswith("SELECT") else store.update(step)


@settings(max_examples=40)
@given(st.lists(st.sampled_from(STEPS), max_size=6))
def test_held_columns_give_what_a_filled_store_gives(steps):
    held, filled = LinkStore(), LinkStore(ox.Store())
    for store in (held, filled):
        store.load(A, "urn:a")
        store.load(B, "urn:b")
    for step in [*steps, "SELECT * FROM <urn:a> FROM <urn:b> FROM <urn:links> FROM <urn:links/clusters> { ?s ?p ?o }"]:
        assert take(held, step) == take(filled, step), step


def test_a_link_query_a_job_and_its_exports_put_no_row_into_oxigraph(monkeypatch):
    written, insert = set(), Store.insert
    monkeypatch.setattr(
        Store, "insert", lambda self, parts: written.update(graph for graph, _ in parts) or insert(self, parts)
    )
    store, inputs = LinkStore(), [{"frame": A, "graph": "urn:a"}, {"frame": B, "graph": "urn:b"}]
    assert store.materialize(Job("urn:links", LINKS, clusters=True, accept=0.7, input=inputs)).links == 2
    assert all(take(store, step) for step in STEPS[:2])
    assert len(store.export_frame("urn:links", onto=A)) == len(store.export_frame("urn:links", merged=True)) == 3
    assert len(store.review("urn:links")) == 1
    assert written == {"urn:sparqlink:catalog", "urn:links/provenance"}
    assert take(store, "SELECT * FROM <urn:b> { ?s col:n ?o }") and "urn:b" in written and "urn:a" not in written
