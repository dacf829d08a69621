import os
from dataclasses import replace

import pyoxigraph as ox
import pytest

from sparqlink import Job, LinkStore, SparqlinkError, SparqlinkWarning
from sparqlink.formats.loading import load
from sparqlink.jobs.graphs.catalog import owned_graphs
from sparqlink.jobs.graphs.provenance import HISTORY
from sparqlink.jobs.listings import history, scored_links, scores, status
from sparqlink.jobs.run import materialize
from sparqlink.sparql.engine import Engine
from sparqlink.storage import transaction
from tests.jobs.scenes import (
    BY_NAME,
    GRAPH,
    answer,
    finding,
    from_tables,
    links,
    numbered,
    quads,
    queue,
    results,
    rule_on,
    write_table,
)

A, B = {"a1": "Smith", "a2": "Jones"}, {"b1": "Smyth", "b2": "Brown"}


def test_the_link_graph_holds_the_links_and_nothing_else(engine):
    report = materialize(engine, finding("z1 b1 0.9", "a2 b2", predicate="skos:broadMatch"))
    assert sorted(str(quad.triple) for quad in quads(engine, GRAPH)) == [
        "<urn:x:a2> <http://www.w3.org/2004/02/skos/core#broadMatch> <urn:x:b2>",
        "<urn:x:z1> <http://www.w3.org/2004/02/skos/core#broadMatch> <urn:x:b1>",
    ]
    assert (report.links, report.review, report.added, report.removed) == (2, 0, 2, 0)


def test_a_job_with_tfidf_stays_incremental_across_processes(tmp_path):
    query = """SELECT ?source ?target ?score { GRAPH <urn:a> { ?source col:name ?a . ?target col:name ?b }
        BIND(link:tfidf(?a, ?b, <urn:a>) AS ?score) FILTER(?score >= 0.3) }"""
    names = ["acme ltd", "acme inc", "bolt ltd", "bolt co", "crane ltd", "acme bolt"]
    for number, name in enumerate(names):
        with LinkStore(tmp_path) as store:
            store.update(f"INSERT DATA {{ GRAPH <urn:a> {{ <urn:x:{number}> col:name '{name}' }} }}")
            report = store.materialize(Job(GRAPH, query))
            assert report.incremental == (number not in (0, 1, 3))  # the weight of unseen tokens rises at 2 and at 4


@pytest.mark.parametrize("rule", ["?a = ?b", "link:jaro(?a, ?b) + link:trigram(?a, ?b) >= 1.8"])
def test_a_job_with_clusters_names_a_value_that_would_link_thousands_of_rows(engine, rule):
    rows = " ".join(f"<urn:x:{row}> col:name '{'Unknown' if row % 2 else row}' ." for row in range(4000))
    engine.update(f"INSERT DATA {{ GRAPH <urn:a> {{ {rows} }} }}")
    query = f"SELECT ?source ?target {{ GRAPH <urn:a> {{ ?source col:name ?a . ?target col:name ?b }} FILTER({rule}) }}"
    with pytest.raises(SparqlinkError, match=r"the value .Unknown. is on 2,000 rows"):
        materialize(engine, Job(GRAPH, query, clusters=True))


def test_a_later_run_writes_the_difference(disk):
    materialize(disk, finding("a1 b1 0.9", "a2 b2 0.9", "a3 b3 0.9"))
    report = materialize(disk, finding("a2 b2 0.9", "a3 b3 0.7", "a4 b4 1"))
    assert (report.links, report.added, report.removed) == (3, 1, 1)
    assert sorted((link.source, link.score) for link in scored_links(disk, GRAPH)) == [
        ("urn:x:a2", 0.9),
        ("urn:x:a3", 0.7),
        ("urn:x:a4", 1.0),
    ]
    assert len(quads(disk, f"{GRAPH}/scores")) == 9


def test_a_resource_with_three_labels_gives_one_link_with_the_best_score(engine):
    engine.update("""INSERT DATA { GRAPH <urn:a> { <urn:x:a> col:name "Smit", "Smith", "Other" }
                                   GRAPH <urn:b> { <urn:x:b> col:name "Smith" } }""")
    materialize(engine, Job(GRAPH, BY_NAME))
    assert [link.score for link in scored_links(engine, GRAPH)] == [1.0]


def test_one_graph_on_both_sides_gives_no_self_link_and_each_pair_once_with_the_smaller_iri_first(engine):
    engine.update('INSERT DATA { GRAPH <urn:a> { <urn:x:a10> col:name "Smith" . <urn:x:a1> col:name "Smyth" } }')
    job = Job(GRAPH, BY_NAME.replace("urn:b", "urn:a"))
    materialize(engine, job)
    assert links(engine) == ["a1 a10"]
    materialize(engine, replace(job, predicate="rdfs:seeAlso"))
    assert links(engine) == ["a1 a10", "a10 a1"]
    materialize(engine, replace(job, predicate="rdfs:seeAlso", symmetric=True))
    assert links(engine) == ["a1 a10"]
    assert {quad.predicate.value for quad in quads(engine, GRAPH)} == {"http://www.w3.org/2000/01/rdf-schema#seeAlso"}


@pytest.mark.parametrize("stem", ["", "long/" * 20])
def test_iris_are_ordered_by_their_bytes_whatever_their_length(engine, stem):
    names = [stem + name for name in ("b", "aaaaaaaaaaz", "é", "a", "ab", "aaaaaaaaaaaaaaaaaaab", "a-")]
    materialize(engine, finding(*(f"{a} {b}" for a in names for b in names)))
    assert links(engine) == sorted(f"{a} {b}" for a in names for b in names if a < b)


def test_a_pair_found_one_way_keeps_its_direction(engine):
    materialize(engine, finding("z a 1"))
    assert links(engine) == ["z a"]


def test_what_cannot_be_linked_is_counted(engine):
    engine.update('INSERT DATA { [] <urn:p> <urn:x:b> . <urn:x:a> <urn:p> [], <urn:x:b>, "tab\\there" }')
    report = materialize(engine, Job(GRAPH, "SELECT * { ?source <urn:p> ?target }"))
    assert links(engine) == ["a b"]
    assert any("2 rows" in warning and "blank node" in warning for warning in report.warnings)
    assert any("1 row " in warning and "literal" in warning for warning in report.warnings)


def test_accept_splits_links_from_a_queue_that_is_best_first(engine):
    report = materialize(engine, finding("a1 b1 0.9", "a2 b2 0.5", "a3 b3 0.89", "a4 b4 'n/a'", accept=0.9))
    assert links(engine) == ["a1 b1"]
    assert queue(engine) == ["a3 b3", "a2 b2", "a4 b4"]
    assert queue(engine, limit=1) == ["a3 b3"]
    assert sorted(scores(engine, GRAPH)) == [0.5, 0.89, 0.9]
    assert report.review == 3
    assert "no finite number in 1 row" in report.warnings[0]


def test_an_accept_that_nothing_reaches_is_pointed_out(engine):
    report = materialize(engine, finding("a b 0.95", "c d 0.5", accept=90))
    assert report.warnings == ("no pair reaches accept = 90: the best score is 0.95",)


@pytest.mark.parametrize(
    ("cardinality", "kept"),
    [
        ("one-to-one", ["a1 b1", "a2 b2"]),
        ("many-to-one", ["a1 b1", "a2 b1"]),
        ("one-to-many", ["a1 b1", "a1 b2"]),
        ("many-to-many", ["a1 b1", "a1 b2", "a2 b1", "a2 b2"]),
    ],
)
def test_cardinality_takes_the_best_pair_first_and_the_smaller_iris_among_equals(cardinality, kept):
    for rows in (
        ["a1 b1 0.95", "a1 b2 0.94", "a2 b1 0.93", "a2 b2 0.01"],
        ["a2 b2 1", "a2 b1 1", "a1 b2 1", "a1 b1 1"],
    ):
        engine = Engine()
        materialize(engine, finding(*rows, cardinality=cardinality))
        assert links(engine) == kept


def test_with_a_symmetric_predicate_each_source_keeps_its_own_best_partner(engine):
    at = {"p0": 0, "p1": 1, "p2": -2}
    rows = [f"{a} {b} {1 / (1 + abs(at[a] - at[b]))}" for a in at for b in at]
    materialize(engine, finding(*rows, cardinality="many-to-one"))
    assert links(engine) == ["p0 p1", "p2 p0"]
    materialize(engine, finding(*rows, cardinality="one-to-many"))
    assert links(engine) == ["p0 p1", "p0 p2"]


def test_equal_rivals_are_counted_and_a_margin_sends_close_ones_to_review(engine):
    job = finding(
        "a1 b1 0.9", "a1 b2 0.9", "a3 b3 0.92", "a4 b3 0.90", "a5 b5 0.9", "a5 b6 0.5", cardinality="one-to-one"
    )
    (warning,) = materialize(engine, job).warnings
    assert warning.startswith("1 link has a rival with an equal score") and "margin" in warning
    assert links(engine) == ["a1 b1", "a3 b3", "a5 b5"]
    assert not materialize(engine, replace(job, margin=0)).warnings
    assert (links(engine), queue(engine)) == (["a3 b3", "a5 b5"], ["a1 b1", "a1 b2"])
    materialize(engine, replace(job, margin=0.02))
    assert (links(engine), queue(engine)) == (["a5 b5"], ["a3 b3", "a1 b1", "a1 b2", "a4 b3"])
    rule_on(engine, "a1 b1", "reject")
    rule_on(engine, "a4 b3", "accept")
    assert (links(engine), queue(engine)) == (["a1 b2", "a4 b3", "a5 b5"], [])


@pytest.mark.parametrize("b", [{"r1": "Smyth", "r2": "Brown"}, {"r2": "Smyth"}, {"r1": "Brown", "r3": "Smyth"}])
def test_two_tables_that_give_rows_one_iri_are_refused_until_they_are_kept_apart(engine, tmp_path, b):
    job = from_tables(tmp_path, {"r1": "Smith", "r2": "Jones"}, b)
    with pytest.raises(SparqlinkError, match=r"each have a row <urn:x:r.>.*`id = false`"):
        materialize(engine, job)
    assert not materialize(engine, replace(job, query=BY_NAME.replace("urn:b", "urn:a"))).warnings
    assert (
        materialize(engine, replace(job, input=[job.input[0], replace(job.input[1], options={"id": False})])).links == 1
    )


def named(engine, **graphs):
    for graph, names in graphs.items():
        triples = " ".join(f"<urn:x:{id}> col:name '{name}' ." for id, name in names.items())
        engine.update(f"INSERT DATA {{ GRAPH <urn:{graph}> {{ {triples} }} }}")


@pytest.mark.parametrize("cardinality", ["one-to-one", "many-to-one"])
def test_a_resource_that_two_graphs_share_is_its_own_best_match(engine, cardinality):
    named(engine, a={"r1": "Smith", "a2": "Jones"}, b={"r1": "Smith", "b1": "Smyth", "b2": "Jonas"})
    job = Job(GRAPH, BY_NAME, cardinality=cardinality, clusters=True)
    (warning,) = materialize(engine, job).warnings
    assert "1 resource such as <urn:x:r1> under one IRI" in warning
    assert links(engine) == ["a2 b2"]
    engine.update("DELETE WHERE { GRAPH <urn:b> { <urn:x:r1> ?p ?o } }")
    assert materialize(engine, job).incremental
    assert links(engine) == ["a2 b2", "r1 b1"]


def test_two_graphs_that_use_one_iri_for_different_things_are_refused(engine):
    named(engine, a={"r1": "Smith", "r2": "Jones"}, b={"r1": "Jonas", "r2": "Smyth"})
    with pytest.raises(SparqlinkError, match="different things, such as <urn:x:r1> for 'Smith' and 'Jonas'"):
        materialize(engine, Job(GRAPH, BY_NAME))


def test_a_decision_whose_resource_has_vanished_is_pointed_out_and_kept(engine, tmp_path):
    job = from_tables(tmp_path, A, B)
    materialize(engine, job)
    rule_on(engine, "a1 b1", "reject")
    rule_on(engine, "a2 b2", "accept")
    assert not any("decision" in text for text in materialize(engine, job).warnings)
    write_table(tmp_path / "b.csv", {"new1": "Smythe", "b2": "Brown"})
    assert any("1 decision is suspended" in text and "<urn:x:b1>" in text for text in materialize(engine, job).warnings)
    write_table(tmp_path / "b.csv", B)
    assert not any("decision" in text for text in materialize(engine, job).warnings)
    assert links(engine) == ["a2 b2"]


def test_a_load_into_an_unrelated_graph_reruns_nothing(disk, tmp_path):
    job = from_tables(tmp_path, A, B)
    materialize(disk, job)
    load(disk, tmp_path / "a.csv", "urn:elsewhere")
    assert materialize(disk, job).skipped


def test_an_invalid_iri_in_a_store_that_was_loaded_leniently_is_left_out():
    store = ox.Store()
    store.load("<urn:x:a> <urn:p> <urn:x:b>, <urn:x:no good> .", ox.RdfFormat.TURTLE, lenient=True)
    report = materialize(Engine(store), Job(GRAPH, "SELECT * { ?source <urn:p> ?target }"))
    assert report.links == 1 and "an invalid IRI" in report.warnings[0]


def test_one_link_more_than_a_batch_is_written_and_then_replaced(disk):
    def job(kind):
        return Job(
            GRAPH,
            f"""SELECT ?source ?target {{ GRAPH <urn:n> {{ ?source <urn:p> ?n }}
                BIND(IRI(CONCAT("urn:x:{kind}", STR(?n))) AS ?target) }}""",
        )

    with disk.writing() as store:
        store.filled().bulk_load(
            "".join(f"<urn:x:a{n}> <urn:p> '{n}' ." for n in range(10_001)),
            ox.RdfFormat.TURTLE,
            to_graph=ox.NamedNode("urn:n"),
        )
    for kind in "bc":
        materialize(disk, job(kind), force=True)
        assert links(disk) == sorted(f"a{n} {kind}{n}" for n in range(10_001))


def test_a_large_rewrite_says_what_memory_it_takes_and_frees_the_kept_sides(engine, tmp_path, monkeypatch, caplog):
    job = from_tables(tmp_path, A, B)
    materialize(engine, job)
    assert all(side.reused for side in engine.explain(job.query).joins[0].sides)
    monkeypatch.setattr(transaction, "_LARGE", 10)
    materialize(engine, replace(job, predicate="rdfs:seeAlso"))
    assert "triples at once takes about" in caplog.text
    assert not any(side.reused for side in engine.explain(job.query).joins[0].sides)


def test_a_pattern_that_matches_nothing_gives_no_links_and_names_the_empty_side(tmp_path):
    job = from_tables(tmp_path, A, B)
    with pytest.warns(SparqlinkWarning, match="col:nmae"):
        report = LinkStore().materialize(replace(job, query=job.query.replace("?target col:name", "?target col:nmae")))
    assert report.links == 0
    assert report.warnings[-1].startswith("query, line 4: nothing matches")


def test_a_run_with_nothing_changed_is_skipped_and_still_counts_the_links(engine, tmp_path):
    job = from_tables(tmp_path, A, B)
    materialize(engine, job)
    report = materialize(engine, job)
    assert (report.outcome, report.links, report.added, report.removed) == ("skipped", 1, 0, 0)
    assert materialize(engine, job, force=True).outcome == "completed"


def test_a_run_that_finds_the_same_links_does_not_write_their_graphs(engine):
    materialize(engine, finding("a1 b1 0.1", "a2 b2 0.3333333333333333e0", "a3 b3", accept=0.2, clusters=True))
    graphs = [GRAPH, f"{GRAPH}/scores", f"{GRAPH}/review", f"{GRAPH}/clusters"]
    version = engine.changes.version
    report = materialize(engine, finding("a3 b3", "a2 b2 0.3333333333333333e0", "a1 b1 0.1", accept=0.2, clusters=True))
    assert report.outcome == "completed"
    assert not engine.changes.written_since(version, [(graph, None) for graph in graphs])


def test_an_edit_is_seen_even_if_the_file_keeps_its_size_and_time(engine, tmp_path):
    job = from_tables(tmp_path, A, B)
    materialize(engine, job)
    before = (tmp_path / "b.csv").stat()
    write_table(tmp_path / "b.csv", {"b1": "Smyth", "b2": "Janes"})
    os.utime(tmp_path / "b.csv", ns=(before.st_atime_ns, before.st_mtime_ns))
    materialize(engine, job)
    assert links(engine) == ["a1 b1", "a2 b2"]


@pytest.mark.parametrize("writer", ["this engine", "the wrapped store's owner", "another opening"])
def test_a_change_to_a_graph_that_the_query_reads_is_never_skipped(writer, tmp_path):
    def name(graph, id):
        return f'INSERT DATA {{ GRAPH <urn:{graph}> {{ <urn:x:{id}> <urn:sparqlink:column:name> "Smith" }} }}'

    plain = ox.Store()
    engine = Engine(plain if writer == "the wrapped store's owner" else tmp_path / "kg")
    engine.update(name("a", "a1") + ";" + name("b", "b1"))
    materialize(engine, Job(GRAPH, BY_NAME))
    if writer == "another opening":
        engine.close()
        ox.Store(tmp_path / "kg").update(name("b", "b2"))
        engine = Engine(tmp_path / "kg")
    else:
        (engine if writer == "this engine" else plain).update(name("b", "b2"))
    materialize(engine, Job(GRAPH, BY_NAME))
    assert links(engine) == ["a1 b1", "a1 b2"]


def test_a_query_whose_answer_can_change_by_itself_is_never_skipped(engine):
    job = Job(GRAPH, "SELECT ?source ?target { BIND(<urn:x:a> AS ?source) BIND(UUID() AS ?target) }")
    materialize(engine, job)
    assert materialize(engine, job).removed == 1


def test_links_that_someone_deleted_come_back(engine):
    job = finding("a1 b1 1", "a2 b2 1")
    materialize(engine, job)
    engine.update(f"DROP GRAPH <{GRAPH}>")
    assert materialize(engine, job).added == 2


@pytest.mark.parametrize("graph", [GRAPH, f"{GRAPH}/scores", f"{GRAPH}/provenance", "urn:a"])
def test_a_graph_with_data_of_others_is_refused_even_with_force(engine, tmp_path, graph):
    engine.update(f"INSERT DATA {{ GRAPH <{graph}> {{ <urn:x:mine> owl:sameAs <urn:x:too> }} }}")
    before = quads(engine)
    with pytest.raises(SparqlinkError, match=f"<{graph}> holds data that this job did not write"):
        materialize(engine, from_tables(tmp_path, A, B), force=True)
    assert quads(engine) == before


@pytest.mark.parametrize("graph", [GRAPH, f"{GRAPH}/scores", "urn:a"])
@pytest.mark.parametrize("triple", ["<urn:x:mine> owl:sameAs <urn:x:too>", "[] owl:sameAs 'x'", "<urn:x:a1> a []"])
def test_triples_added_to_a_graph_of_the_job_are_only_overwritten_by_force(engine, tmp_path, graph, triple):
    job = from_tables(tmp_path, A, B)
    materialize(engine, job)
    clean = quads(engine, graph)
    engine.update(f"INSERT DATA {{ GRAPH <{graph}> {{ {triple} }} }}")
    with pytest.raises(SparqlinkError, match="changed by something other than its job"):
        materialize(engine, job)
    assert len(quads(engine, graph)) == len(clean) + 1
    materialize(engine, job, force=True)
    assert quads(engine, graph) == clean


@pytest.mark.parametrize("graph", ["urn:a", f"{GRAPH}/review"])
def test_a_job_cannot_take_a_graph_of_another(engine, tmp_path, graph):
    materialize(engine, from_tables(tmp_path, A, B))
    with pytest.raises(SparqlinkError, match=f"<{graph}> belongs to the job <{GRAPH}>"):
        materialize(engine, finding("a b", graph=graph))
    assert graph in owned_graphs(engine)
    assert [job.graph for job in status(engine)] == [GRAPH]


@pytest.mark.parametrize(("before", "after", "stops"), [(101, 50, True), (102, 51, False), (100, 0, False)])
def test_removing_more_than_half_of_over_a_hundred_links_needs_force(engine, before, after, stops):
    materialize(engine, finding(*numbered(before)))
    if stops:
        with pytest.raises(SparqlinkError, match=r"remove 51 of the 101 links.*--force"):
            materialize(engine, finding(*numbered(after)))
        assert len(links(engine)) == before
    assert materialize(engine, finding(*numbered(after)), force=stops).links == after


@pytest.mark.parametrize("kind", ["engine", "disk"])
def test_a_dry_run_shows_the_difference_and_leaves_the_store_as_it_was(request, kind, tmp_path):
    engine = request.getfixturevalue(kind)
    job = from_tables(tmp_path, A, B)
    assert materialize(engine, job, dry_run=True).added == 1
    assert not quads(engine)
    materialize(engine, job)
    rule_on(engine, "a9 b9", "accept")
    before = quads(engine)
    write_table(tmp_path / "b.csv", {"b2": "Janes"})
    report = materialize(engine, job, dry_run=True)
    assert report.difference == (
        "- <urn:x:a1> <http://www.w3.org/2002/07/owl#sameAs> <urn:x:b1> .\n"
        "+ <urn:x:a2> <http://www.w3.org/2002/07/owl#sameAs> <urn:x:b2> .\n"
    )
    assert quads(engine) == before
    assert materialize(engine, job).links == report.links == 2


@pytest.mark.parametrize("fault", ["broken input", "missing input", "failed query"])
def test_a_failed_run_keeps_the_last_good_links_is_recorded_and_the_next_recovers(disk, tmp_path, fault):
    good = bad = from_tables(tmp_path, A, B)
    materialize(disk, good)
    before = results(disk)
    if fault == "broken input":
        (tmp_path / "b.csv").write_text('id,name\nurn:x:b1,"never closed\n')
    elif fault == "missing input":
        (tmp_path / "b.csv").unlink()
    else:
        bad = replace(good, query="SELECT ?source ?target { SERVICE ?nowhere { ?source ?p ?target } }")
    with pytest.raises(SparqlinkError) as failure:
        materialize(disk, bad)
    assert results(disk) == before
    last = status(disk)[0].last_run
    assert (last.outcome, last.links) == ("failed", 1)
    assert last.error in str(failure.value)
    assert materialize(disk, from_tables(tmp_path, A, {**B, "b3": "Jones"})).links == 2


def test_the_linkset_and_its_run_are_described_in_void_and_prov(engine, tmp_path):
    job = from_tables(tmp_path, A, B)
    report = materialize(engine, job)
    assert answer(
        engine,
        f"""SELECT ?from ?to ?predicate ?size ?query ?added (COUNT(?input) AS ?inputs) FROM <{GRAPH}/provenance> {{
          <{GRAPH}> a void:Linkset; void:subjectsTarget ?from; void:objectsTarget ?to; void:linkPredicate ?predicate;
            void:triples ?size; prov:wasGeneratedBy ?run .
          ?run a prov:Activity; prov:used ?input; link:query ?query; link:added ?added;
            prov:startedAtTime ?start; prov:endedAtTime ?end FILTER(?start <= ?end)
        }} GROUP BY ?from ?to ?predicate ?size ?query ?added""",
    ) == [("urn:a", "urn:b", "http://www.w3.org/2002/07/owl#sameAs", "1", job.query, "1", "2")]
    assert [replace(run, ended=report.ended) for run in history(engine, GRAPH)] == [report]


def test_history_is_bounded_and_keeps_the_run_that_made_the_links(engine, tmp_path):
    job = from_tables(tmp_path, A, B)
    for _ in range(4):
        materialize(engine, job)
    assert [run.outcome for run in history(engine, GRAPH)] == ["skipped", "completed"]
    (tmp_path / "a.csv").unlink()
    for _ in range(HISTORY + 3):
        with pytest.raises(SparqlinkError):
            materialize(engine, job)
    assert [run.outcome for run in history(engine, GRAPH)] == ["failed"] * (HISTORY - 1) + ["completed"]
    materialize(engine, from_tables(tmp_path, A, B))
    assert len(history(engine, GRAPH)) == HISTORY


def test_clusters_get_their_smallest_iri_and_large_ones_are_reported(engine):
    report = materialize(engine, finding("d c", "c b", "e b", "x y", clusters=True, large_cluster=3))
    assert links(engine, f"{GRAPH}/clusters") == ["b b", "c b", "d b", "e b", "x x", "y x"]
    assert "1 cluster has more than 3 members, which may come from wrong links: <urn:x:b> (4)" in report.warnings
    materialize(engine, finding("d c", "c b"))
    assert not links(engine, f"{GRAPH}/clusters")


def test_a_graph_that_no_job_owns_lists_its_links_without_scores(engine):
    engine.update("INSERT DATA { GRAPH <urn:g> { <urn:x:a> <urn:p> <urn:x:b>, 'no link' } }")
    assert list(scored_links(engine, "urn:g")) == [("urn:x:a", "urn:p", "urn:x:b", None, False)]


def test_iris_with_percent_signs_and_other_scripts_survive(engine):
    graph = "http://example.org/%C3%A9#é"
    materialize(engine, finding("a%20b 東京 0.5", graph=graph, predicate="http://example.org/%62"))
    assert list(scored_links(engine, graph)) == [("urn:x:a%20b", "http://example.org/%62", "urn:x:東京", 0.5, False)]
