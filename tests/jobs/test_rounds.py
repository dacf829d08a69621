"""Jobs that read their own links."""

import pytest

from sparqlink import Job, LinkStore, SparqlinkError, SparqlinkWarning

QUERY = """SELECT ?source ?target ?score {
  GRAPH <urn:a> { ?source a <urn:Stop> } GRAPH <urn:b> { ?target a <urn:Halt> }
  BIND(link:neighbours(?source, ?target, <urn:a>, <urn:b>, <urn:links>, <urn:seeds>) AS ?score) FILTER(?score >= 0.01)
}"""
JOB = Job("urn:links", QUERY, cardinality="one-to-one")
ONE_ROUND = QUERY.replace("<urn:links>, ", "")
SEED = "INSERT DATA { GRAPH <urn:seeds> { <urn:a0> owl:sameAs <urn:b0> } }"


@pytest.fixture(params=["memory", "disk"])
def store(request, tmp_path):
    """Two lines of six stops, of which nothing is known but their order."""
    with LinkStore(tmp_path / "store" if request.param == "disk" else None) as store:
        for side, kind in (("a", "Stop"), ("b", "Halt")):
            line = "".join(f"<urn:{side}{n}> <urn:{side}next> <urn:{side}{n + 1}> ." for n in range(5))
            stops = "".join(f"<urn:{side}{n}> a <urn:{kind}> ." for n in range(6))
            store.update(f"INSERT DATA {{ GRAPH <urn:{side}> {{ {line} {stops} }} }}")
        yield store


def links(store):
    return sorted(s.value[4:] + o.value[4:] for s, o in store.query("SELECT ?s ?o { GRAPH <urn:links> { ?s ?p ?o } }"))


def first(count):
    return [f"a{n}b{n}" for n in range(count)]


def test_links_spread_from_a_seed_and_are_published_once(store):
    store.update(SEED)
    assert (store.materialize(JOB).added, links(store)) == (6, first(6))
    again = store.materialize(JOB)
    assert (again.added, again.removed) == (0, 0)


def test_the_links_of_the_last_run_are_no_evidence(store):
    store.update(SEED)
    store.materialize(JOB)
    store.update("CLEAR GRAPH <urn:seeds>")
    assert store.materialize(JOB).links == 0


def test_an_accepted_pair_is_a_seed_and_a_rejected_one_stops_the_spread(store):
    store.materialize(JOB)
    store.decide(JOB.graph, "urn:a0", "urn:b0", "accept")
    store.materialize(JOB)
    assert links(store) == first(6)
    store.decide(JOB.graph, "urn:a3", "urn:b3", "reject")
    store.materialize(JOB)
    assert links(store) == first(3)


@pytest.mark.parametrize("query", [QUERY, ONE_ROUND, ONE_ROUND.replace("GRAPH <urn:a>", "GRAPH ?any")])
def test_a_rejected_seed_is_no_evidence(store, query):
    store.update(SEED)
    assert store.materialize(job := Job("urn:links", query, cardinality="one-to-one")).links
    store.decide(JOB.graph, "urn:b0", "urn:a0", "reject")
    assert store.materialize(job).links == 0
    why = store.why(JOB.graph, "urn:a1", "urn:b1")
    assert (why.score, "linked neighbours" in str(why)) == (0, False)


def test_a_job_with_seeds_alone_is_skipped_until_a_decision_changes(store):
    store.update(SEED)
    store.materialize(job := Job("urn:links", ONE_ROUND))
    assert store.materialize(job).skipped
    store.decide(job.graph, "urn:a0", "urn:b0", "reject")
    store.materialize(job)
    store.decide(job.graph, "urn:a0", "urn:b0", None)
    store.materialize(job)
    assert links(store) == ["a1b1"]


def test_too_few_rounds_give_the_last_one_and_a_warning(store):
    store.update(SEED)
    with pytest.warns(SparqlinkWarning, match="not settled, as round 2 changed 2 links: raise rounds"):
        store.materialize(Job("urn:links", QUERY, rounds=2, cardinality="one-to-one"))
    assert links(store) == first(3)


def test_a_rule_that_never_settles_ends_with_a_warning(store):
    query = """SELECT ?source ?target { VALUES (?source ?target) { (<urn:a0> <urn:b0>) }
      FILTER NOT EXISTS { GRAPH <urn:links> { ?source owl:sameAs ?target } } }"""
    with pytest.warns(SparqlinkWarning, match="in a circle"):
        store.materialize(Job("urn:links", query, rounds=1000))


def test_why_names_the_linked_neighbours(store):
    store.update(SEED)
    store.materialize(JOB)
    why = store.why(JOB.graph, "urn:a2", "urn:b2")
    assert (why.outcome, why.cause) == ("linked", "rule")
    assert "linked neighbours: <urn:a1> and <urn:b1>" in str(why)
    assert "linked neighbours: <urn:a3> and <urn:b3>" in str(why)


@pytest.mark.parametrize(
    ("query", "rounds", "message"),
    [
        (QUERY, 0, "from 1 to 1000"),
        (QUERY.replace("<urn:links>, ", ""), 5, "must read <urn:links>"),
        (QUERY.replace("<urn:seeds>", "<urn:links/scores>"), 5, "none of the job's other graphs"),
        (QUERY.replace("GRAPH <urn:a>", "GRAPH ?g"), 5, "name each of its graphs"),
    ],
)
def test_a_job_whose_rounds_make_no_sense_is_refused(query, rounds, message):
    with pytest.raises(SparqlinkError, match=message):
        Job("urn:links", query, rounds=rounds)
