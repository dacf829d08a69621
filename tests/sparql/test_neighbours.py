"""`link:neighbours` against its definition, and its index against comparing every pair."""

from itertools import product

import pyoxigraph as ox
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparqlink import PREFIXES, LinkStore, SparqlinkError, custom_functions, join

CALL = "link:neighbours(?s, ?t, <urn:a>, <urn:b>, <urn:links>)"
A, B = ["a0", "a1", "a2", "a3", "both"], ["b0", "b1", "b2", "b3", "both"]


def triples(names):
    return st.sets(st.tuples(st.sampled_from(names), st.sampled_from("pq"), st.sampled_from(names)), max_size=12)


def trig(a, b, links):
    graphs = {"a": a, "b": b, "links": [(x, "same", y) for x, y in links]}
    return "".join(f"GRAPH <urn:{g}> {{ <urn:{s}> <urn:{p}> <urn:{o}> }}" for g in graphs for s, p, o in graphs[g])


def stored(text):
    store = LinkStore()
    store.update(f"INSERT DATA {{ {text} }}")
    return store


def definition(first, second, a, b, links):
    a, b = ({e for s, p, o in side if s != o for e in [(s, p, o), (o, f"^{p}", s)]} for side in (a, b))
    pairs = {*links, *(link[::-1] for link in links), *((x, x) for x, _, _ in a)}
    pairs &= set(product({x for x, _, _ in a}, {y for y, _, _ in b}))
    left, right = {x for x, _ in pairs}, {y for _, y in pairs}

    def correspondence(r, s):
        ours = [(u, x) for u, p, x in a if p == r and {u, x} <= left]
        theirs = [(v, y) for v, p, y in b if p == s and {v, y} <= right]
        shared = sum({(u, v), (x, y)} <= pairs for (u, x), (v, y) in product(ours, theirs))
        return shared / (5 + (len(ours) * len(theirs)) ** 0.5)

    def one_way(first, second):
        ours = [(r, x) for u, r, x in a if u == first and x in left]
        theirs = [(s, y) for v, s, y in b if v == second and y in right]
        total = 0
        for (r, x), (s, y) in product(ours, theirs):
            m, n = sum(e[1:] == (r, x) for e in a), sum(e[1:] == (s, y) for e in b)
            if (x, y) in pairs and max(m, n) <= 30:
                total += (correspondence(r, s) + 0.02) / (m * n * len(ours) * len(theirs)) ** 0.25
        return total / (total + 0.3)

    return max(one_way(first, second), one_way(second, first))


def values(name, resources):
    return f"VALUES ?{name} {{ {' '.join(f'<urn:{each}>' for each in resources)} }}"


def rows(solutions):
    return sorted(tuple(term and term.value for term in row) for row in solutions)


@pytest.mark.filterwarnings("ignore:.*is not indexed")
@settings(max_examples=25, deadline=None)
@given(
    triples(A),
    triples(B),
    st.sets(st.tuples(st.sampled_from(A + B), st.sampled_from(B)), max_size=6),
    st.sampled_from([0, 0.01, 0.05, 0.2]),
    st.integers(1, 4),
)
def test_the_index_gives_what_the_definition_gives_for_every_pair(a, b, links, threshold, k):
    store, plain = stored(trig(a, b, links)), ox.Store()
    plain.load(trig(a, b, links), ox.RdfFormat.TRIG)
    sources, targets = values("s", [*A, "b0", "unknown"]), values("t", [*B, "b1", "a0"])

    def brute(query):
        return rows(plain.query(query, prefixes=PREFIXES, custom_functions=custom_functions(plain)))

    every = f"SELECT ?s ?t ?v {{ {sources} {targets} BIND({CALL} AS ?v)"
    for s, t, value in brute(every + "}"):
        assert float(value) == pytest.approx(definition(s[4:], t[4:], a, b, links), abs=1e-4)
    best = (
        f"SELECT ?s ?t ?v {{ {targets} BIND({CALL} AS ?v) FILTER(?v >= {threshold}) }} ORDER BY DESC(?v) ?t LIMIT {k}"
    )
    for query in (f"{every} FILTER(?v >= {threshold}) }}", f"SELECT ?s ?t ?v {{ {sources} LATERAL {{ {best} }} }}"):
        assert rows(store.query(query)) == brute(query)


def star(size):
    a, b = ([(f"{side}{n}", "in", f"{side}hub") for n in range(size)] for side in "ab")
    return stored(trig(a, b, [("ahub", "bhub")]))


MEMBERS = (
    f"SELECT ?s ?t {{ GRAPH <urn:a> {{ ?s <urn:in> ?x }} GRAPH <urn:b> {{ ?t <urn:in> ?y }} FILTER({CALL} > 0.001) }}"
)


@pytest.mark.parametrize(("size", "pairs"), [(30, 900), (31, 0)])
def test_a_hub_is_no_evidence(size, pairs):
    assert len(rows(star(size).query(MEMBERS))) == pairs


def test_a_query_uses_the_index_and_sees_each_write():
    store = star(2)
    assert "index adjacency" in str(store.explain(MEMBERS))
    store.update("INSERT DATA { GRAPH <urn:a> { <urn:new> <urn:in> <urn:ahub> . [] <urn:in> <urn:ahub> } }")
    assert len(rows(store.query(MEMBERS))) == 6
    store.update("CLEAR GRAPH <urn:links>")
    assert rows(store.query(MEMBERS)) == []


def test_a_wrong_call_says_what_is_expected():
    with pytest.raises(SparqlinkError, match="one or more graphs of links"):
        LinkStore().query("ASK { FILTER(link:neighbours(?s, ?t, <urn:links>) > 0) }")
    with pytest.raises(SparqlinkError, match="IRI of a named graph, not \\?g"):
        LinkStore().query("ASK { FILTER(link:neighbours(?s, ?t, <urn:a>, <urn:b>, ?g) > 0) }")
    with pytest.raises(SparqlinkError, match="in a query on a store"):
        join(["urn:a"], ["urn:b"], "neighbours", 0.5)


@pytest.mark.parametrize("call", [CALL.replace("urn:b", "urn:typo"), "link:tfidf(STR(?s), STR(?t), <urn:typo>)"])
def test_a_mistyped_graph_is_pointed_out(call):
    store = LinkStore()
    store.update("INSERT DATA { GRAPH <urn:a> { <urn:a0> <urn:p> 1 } GRAPH <urn:b> { <urn:b0> <urn:p> 1 } }")
    with pytest.warns(match="<urn:typo>, which is empty"):
        store.query(f"SELECT * {{ GRAPH <urn:a> {{ ?s ?p ?x }} GRAPH <urn:b> {{ ?t ?q ?y }} FILTER({call} > 0.5) }}")
