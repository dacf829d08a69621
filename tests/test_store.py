"""A LinkStore's life: opening, reuse between queries, threads and closing."""

import gc
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pyoxigraph as ox
import pytest

from sparqlink import Job, LinkStore, SparqlinkError
from sparqlink.sparql.engine import Engine
from tests.sparql.generator import rows

SIDES = "GRAPH <urn:a> { ?s rdfs:label ?a } GRAPH <urn:b> { ?t rdfs:label ?b }"
QUERY = f"SELECT ?a ?b {{ {SIDES} FILTER link:levenshteinJoin(?a, ?b, 1) }}"


def label(graph, text):
    return f"INSERT DATA {{ GRAPH <urn:{graph}> {{ <urn:{graph}:{text}> rdfs:label '{text}' }} }}"


def filled(*arguments, **options):
    store = LinkStore(*arguments, **options)
    store.update(f"{label('a', 'Smith')} ; {label('b', 'Smyth')}")
    return store


def pairs(store, query=QUERY, **options):
    return sorted((row[0].value, row[1].value) for row in store.query(query, **options))


def reused(store, query=QUERY):
    return [side.reused for side in store.explain(query).joins[0].sides]


def test_sides_are_read_once_until_their_graphs_change():
    store = filled()
    assert reused(store) == [False, False]
    store.update(label("other", "x"))
    assert reused(store) == [True, True]
    store.update(label("b", "Smit"))
    assert pairs(store) == [("Smith", "Smit"), ("Smith", "Smyth")]


@pytest.mark.parametrize(
    "change",
    [
        "DROP ALL",
        "CLEAR NAMED",
        "MOVE <urn:b> TO <urn:c>",
        "COPY DEFAULT TO <urn:b>",
        "DELETE WHERE { GRAPH ?g { ?s ?p 'Smyth' } }",
        "WITH <urn:b> DELETE { ?s ?p ?o } WHERE { ?s ?p ?o }",
        "DELETE DATA { GRAPH <urn:b> { <urn:b:Smyth> rdfs:label 'Smyth' } }",
    ],
)
def test_no_kind_of_write_leaves_a_stale_answer(change):
    store = filled()
    assert pairs(store)
    store.update(change)
    with pytest.warns(UserWarning, match="nothing matches|is empty"):
        assert not pairs(store)


def test_a_load_and_a_chosen_dataset_leave_no_stale_answer(tmp_path):
    store, query = filled(), "SELECT ?b ?b2 { ?t rdfs:label ?b BIND(?b AS ?b2) FILTER link:jaroJoin('Smith', ?b, 0.8) }"
    assert len(pairs(store, query, use_default_graph_as_union=True)) == 2
    assert len(pairs(store, query, default_graph=ox.NamedNode("urn:a"))) == 1
    store.update(label("a", "Smit"))
    assert len(pairs(store, query, default_graph=ox.NamedNode("urn:a"))) == 2
    (tmp_path / "more.nt").write_text('<urn:m> <http://www.w3.org/2000/01/rdf-schema#label> "Smiths" .')
    store.load(tmp_path / "more.nt", "urn:a")
    assert len(pairs(store, query, default_graph=ox.NamedNode("urn:a"))) == 3


def test_lookups_of_different_names_share_a_side():
    store = filled()
    lookup = """SELECT ?t (link:jaro('{0}', ?b) AS ?score)
                {{ GRAPH <urn:b> {{ ?t ?p ?b }} FILTER link:jaroJoin('{0}', ?b, 0.8) }}"""
    assert reused(store, lookup.format("Smith")) == [False, False]
    assert reused(store, lookup.format("Jones")) == [False, True]


@pytest.mark.parametrize(
    "template",
    [
        "SELECT ?b (link:jaro(NAME, ?b) AS ?score) { SIDE FILTER link:levenshteinJoin(?b, NAME, 1) } LIMIT 9",
        'SELECT DISTINCT ?b { SIDE FILTER(link:jaroJoin(NAME, ?b, 0.8) || link:diceJoin(NAME, ?b, "2grams", 0.6)) }',
        "SELECT ?b { SIDE FILTER(link:levenshteinJoin(NAME, ?b, 1) && ?b != NAME) }",
        "SELECT ?b (NAME AS ?asked) { SIDE FILTER link:levenshteinJoin(NAME, ?b, 1) }",
        'SELECT ?b { SIDE FILTER link:levenshteinJoin(NAME, ?b, link:levenshtein(NAME, "Smith")) }',
        'SELECT ?b { SIDE FILTER link:levenshteinJoin(NAME, ?b, "1") }',
        'SELECT ?b { SIDE FILTER link:levenshteinJoin(NAME, REPLACE(?b, "Smith", "1"), 1) }',
        'SELECT ?b { SIDE FILTER link:levenshteinJoin("Smith", ?b, 1) } # NAME',
    ],
)
def test_a_lookup_repeated_for_other_names_has_the_rows_of_a_first_one(template):
    store = filled()
    for turn, name in enumerate(["1", "Smith", "Smyth", "1", "3", "", "Jonés", "O'Smyth", "} #", "Smit", "Smith"]):
        if turn % 4 == 1:
            store.update(label("b", f"Smith{turn}"))
        query = template.replace("SIDE", "GRAPH <urn:b> { ?t rdfs:label ?b }").replace("NAME", f'"{name}"')
        assert rows(store.query(query)) == rows(store.query(query, "scan")), name


def test_sides_over_the_budget_are_not_kept():
    store = filled(cache_bytes=100)
    assert reused(store) == reused(store) == [False, False]


def test_a_wrapped_store_is_read_afresh():
    own = ox.Store()
    store = filled(own)
    assert len(pairs(store)) == 1
    own.update(label("b", "Smit"), prefixes={"rdfs": "http://www.w3.org/2000/01/rdf-schema#"})
    assert len(pairs(store)) == 2


def test_a_query_sees_one_state_on_both_sides_while_threads_write(tmp_path):
    """Each write renames both sides together, so any mixed state has no pair."""
    store, done = filled(tmp_path / "kg"), threading.Event()

    def write():
        for turn in range(60):
            store.update(f"DROP ALL ; {label('a', f'{turn:03}' * 3)} ; {label('b', f'{turn:03}' * 3)}")
        done.set()

    def read():
        counts = {len(pairs(store))}
        while not done.is_set():
            counts.add(len(pairs(store)))
        return counts

    with ThreadPoolExecutor(4) as pool:
        readers = [pool.submit(read) for _ in range(3)]
        pool.submit(write).result()
    assert [reader.result() for reader in readers] == [{1}] * 3


def test_closing_frees_the_directory_and_keeps_the_data(tmp_path):
    with filled(tmp_path / "kg") as store:
        unread = store.query(QUERY)
        with pytest.raises(SparqlinkError, match="in use"):
            LinkStore(tmp_path / "kg")
    with pytest.raises(SparqlinkError, match="closed"):
        store.query(QUERY)
    with LinkStore(tmp_path / "kg") as again:
        assert pairs(again) == [("Smith", "Smyth")]
    assert len(list(unread)) == 1


@pytest.mark.parametrize("ending", ["", "ORDER BY ?b", "ORDER BY link:levenshtein(?a, ?b) LIMIT 1", "GROUP BY ?a ?b"])
def test_closing_frees_the_directory_for_another_program_at_once(tmp_path, ending):
    gc.disable()
    try:
        with filled(tmp_path) as store:
            assert pairs(store, f"{QUERY} {ending}")
        assert len(ox.Store(tmp_path)) == 2
    finally:
        gc.enable()


def test_a_store_is_in_use_however_its_path_is_spelled(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with LinkStore("kg"), pytest.raises(SparqlinkError, match="in use"):
        LinkStore(tmp_path / "kg")


def test_an_error_that_is_still_held_does_not_hold_the_directory(tmp_path):
    with pytest.raises(SparqlinkError) as held, filled(tmp_path / "kg", max_pairs=0) as store:
        store.query(QUERY.replace("FILTER link:levenshteinJoin(?a, ?b, 1)", "FILTER(link:jaro(?a, ?b) < 1)"))
    LinkStore(tmp_path / "kg").close()
    assert "max_pairs" in str(held.value)


def test_ctrl_c_inside_a_function_is_not_taken_for_a_wrong_value(request):
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))

    def interrupt(term):
        signal.raise_signal(signal.SIGINT)
        return term

    query = QUERY.replace("(?a, ?b", "(<urn:interrupt>(?a), ?b")
    with pytest.raises(KeyboardInterrupt):
        filled().query(query, custom_functions={ox.NamedNode("urn:interrupt"): interrupt})


@pytest.mark.parametrize("form", ["SELECT ?m", "CONSTRUCT { <urn:s> <urn:p> ?m }"])
def test_ctrl_c_while_results_are_read_arrives_and_costs_no_row(request, form):
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))

    def interrupt(term):
        if term.value == "b":
            signal.raise_signal(signal.SIGINT)
        return term

    def ask():
        query = f"{form} {{ VALUES ?n {{ 'A' 'B' 'C' }} BIND(<urn:interrupt>(link:fold(?n)) AS ?m) FILTER(BOUND(?m)) }}"
        return LinkStore().query(query, custom_functions={ox.NamedNode("urn:interrupt"): interrupt})

    results, rows = ask(), []
    assert isinstance(results, ox.QuerySolutions | ox.QueryTriples)
    with pytest.raises(KeyboardInterrupt):
        rows.extend(results)
    assert [list(row)[-1].value for row in [*rows, *results]] == ["a", "b", "c"]
    with pytest.raises(KeyboardInterrupt):
        ask().serialize(format=ox.QueryResultsFormat.TSV if form.startswith("S") else ox.RdfFormat.TURTLE)


def test_a_folder_of_other_files_is_not_made_a_store(tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(SparqlinkError, match=r"is no store.*thesis\.tex"):
        LinkStore(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


@pytest.mark.parametrize("on_disk", [True, False])
def test_a_temporary_copy_has_the_triples_and_leaves_no_trace(tmp_path, on_disk):
    engine = Engine(tmp_path if on_disk else None)
    engine.update(f"{label('a', 'Smith')} ; {label('b', 'Smyth')}")
    with engine.temporary_copy() as copy:
        copy.update(label("b", "Smit"))
        assert len(pairs(copy)) == 2
    assert len(pairs(engine)) == 1
    assert not list(tmp_path.glob("*copy*"))


def test_the_copy_of_a_killed_process_goes_at_the_next_opening(tmp_path):
    script = "import os, sparqlink.sparql.engine as e\nwith e.Engine(e.Path()).temporary_copy(): os._exit(0)"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    (copy,) = (path for path in tmp_path.iterdir() if path.is_dir())
    LinkStore(tmp_path).close()
    assert not copy.exists()


def test_a_side_with_an_aggregate_of_ones_own_is_not_kept():
    def giving(name):
        return type("Aggregate", (), {"accumulate": lambda *_: None, "finish": lambda _: ox.Literal(name)})

    side = "{ SELECT (<urn:f>(?x) AS ?a) { GRAPH <urn:a> { ?s ?p ?x } } } GRAPH <urn:b> { ?t ?p ?b }"
    store, query = filled(), QUERY.replace(SIDES, side)
    for name in ("Smith", "Smythe"):
        found = pairs(store, query, custom_aggregate_functions={ox.NamedNode("urn:f"): giving(name)})
        assert found == [(name, "Smyth")]


@pytest.mark.parametrize(
    ("mistake", "mend"),
    [
        (lambda: LinkStore(__file__), "a store is a directory"),
        (lambda: LinkStore(""), "not an empty name"),
        (lambda: LinkStore([]), "not a list"),
        (lambda: LinkStore(threads=0), "threads is a positive"),
        (lambda: LinkStore(max_pairs=None), "max_pairs is a number"),
        (lambda: LinkStore().explain(None), "a query is a str"),
        (lambda: LinkStore().materialize("job.toml"), "Job.from_file"),
        (lambda: LinkStore().schedule(["job.toml"]), "Job.from_file"),
        (lambda: LinkStore().update("DROP ALL", using=["urn:a"]), "using"),
    ],
)
def test_a_wrong_argument_is_told_its_mend(mistake, mend):
    with pytest.raises(SparqlinkError, match=mend):
        mistake()


def test_a_decision_tells_the_links_that_it_changed():
    store, pair = filled(), ("urn:a:Smith", "urn:b:Smyth")
    store.materialize(Job("urn:links", QUERY.replace("SELECT ?a ?b", "SELECT (?s AS ?source) (?t AS ?target)")))
    assert store.decide("urn:links", *pair, "reject").removed == [pair]
    assert store.decide("urn:links", *pair, None).added == [pair]


def test_a_backup_keeps_what_a_job_had_before_it_was_retired(tmp_path):
    job = Job(graph="urn:links", query=QUERY.replace("?a ?b {", "(?s AS ?source) (?t AS ?target) {"))
    link, linked = ("urn:a:Smith", "urn:b:Smyth"), "ASK { GRAPH <urn:links> { ?s ?p ?o } }"
    with filled(tmp_path / "store") as store:
        store.materialize(job)
        store.decide(job.graph, *link, "accept")
        store.backup(tmp_path / "copy")
        assert store.retire(job.graph) == 1
        assert not store.query(linked)
    with LinkStore(tmp_path / "copy") as copy:
        assert copy.changes(job.graph).added == [link]
