"""No query takes the server down, and a query process gives the answers and updates that the store itself would."""

import multiprocessing
import random
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil
import pyoxigraph as ox
import pytest

from sparqlink.jobs.job import Job
from sparqlink.server.isolation.engine import is_direct_update
from tests.server.test_limits import running, wait_until

ROWS = "INSERT DATA {" + "".join(f"<urn:r{n}> <urn:name> 'n{n}'; <urn:city> 'Oslo'." for n in range(500)) + "}"
CONNECTED = "?source <urn:city> ?c . ?target <urn:city> ?c . ?u <urn:city> ?c . ?v <urn:city> ?c"
RUNAWAY = f"SELECT ?source ?target {{ {CONNECTED} }} ORDER BY ?u ?v LIMIT 10"
RUNAWAY_UPDATE = (
    f"INSERT DATA {{ <urn:a> <urn:new> 1 }}; INSERT {{ ?source <urn:new> ?target }} WHERE {{ {{ {RUNAWAY} }} }}"
)
SLOW = "".join(f"?{name} <urn:city> ?c . " for name in "uvwx") + "FILTER(?c IN (?u, ?v, ?w, ?x))"
LOOKUP = "SELECT ?s { ?s <urn:name> ?name FILTER link:levenshteinJoin(?name, 'n7', 0) }"


@pytest.fixture
def filled(serve):
    def start(*jobs, **settings):
        client = serve(*jobs, data=None, **settings)
        client.engine.update(ROWS)
        return client

    return start


def query_processes():
    """The workers of a Dask cluster, which other tests leave running, are children too."""
    return [child for child in multiprocessing.active_children() if not child.name.startswith("Dask")]


def growing_process():
    """Wait for a query process that has plainly begun to take memory."""
    processes = {psutil.Process(child.pid): None for child in query_processes()}
    before = {process: process.memory_info().rss for process in processes}

    def grown():
        return [process for process, size in before.items() if process.memory_info().rss > size + 30e6]

    wait_until(grown)
    return grown()[0]


@pytest.mark.parametrize(
    ("path", "request_"),
    [
        ("/query", {"data": {"query": RUNAWAY}}),
        ("/update", {"data": {"update": RUNAWAY_UPDATE}}),
        ("/workbench/run", {"json": {"text": RUNAWAY}}),
        ("/workbench/run", {"json": {"text": RUNAWAY_UPDATE}}),
        ("/workbench/csv", {"json": {"text": RUNAWAY}}),
    ],
)
def test_passing_the_memory_limit_is_an_error_for_that_request_alone(filled, path, request_):
    client = filled(max_memory=30_000_000)
    answer = client.post(path, **request_)
    assert (answer.status_code, "--max-memory" in answer.text) == (422, True)
    assert client.rows("SELECT (COUNT(*) AS ?n) { ?s ?p ?o }") == [("1000",)]


def test_the_work_ends_with_its_time_limit(filled):
    client = filled(timeout=1)
    (process,) = query_processes()
    assert client.query(RUNAWAY).status_code == 503
    wait_until(lambda: not psutil.pid_exists(process.pid) and running(client) == 0)
    assert not list(client.engine.path.glob("sparqlink-copy-*"))


def test_a_slow_update_holds_up_nobody_and_ends_unmade_when_its_client_leaves(filled):
    client = filled()
    with socket.create_connection((client.base_url.host, client.base_url.port)) as connection:
        head = f"POST /update HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(RUNAWAY_UPDATE)}\r\n"
        connection.sendall(f"{head}Content-Type: application/sparql-update\r\n\r\n{RUNAWAY_UPDATE}".encode())
        process = growing_process()
        assert client.update("INSERT { ?s <urn:seen> 1 } WHERE { ?s ?p 'n1' }").status_code == 204
        assert client.rows("SELECT DISTINCT ?s { ?s <urn:seen> 1 }") == [("urn:r1",)]
        assert process.is_running()
    wait_until(lambda: not process.is_running() and running(client) == 0)
    assert client.rows("SELECT * { ?s <urn:new> ?o }") == []


def test_cancelling_a_job_ends_its_query(filled):
    client = filled(Job("urn:links", RUNAWAY))
    client.post("/api/jobs/run", json={"graph": "urn:links"}).raise_for_status()
    process = growing_process()
    assert client.post("/api/jobs/cancel", json={"graph": "urn:links"}).json() == {"cancelled": True}
    wait_until(lambda: not process.is_running())
    assert client.scheduler.wait(10)


def test_a_crash_is_an_error_for_that_request_alone(filled):
    client = filled()
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(client.query, RUNAWAY)
        growing_process().kill()
    assert (answer.result().status_code, "crashed" in answer.result().text) == (500, True)
    assert client.rows("SELECT (COUNT(*) AS ?n) { ?s ?p ?o }") == [("1000",)]


def test_every_confirmed_write_is_seen_by_the_next_query(filled):
    client, chance = filled(), random.Random(0)
    query = LOOKUP.replace("'n7', 0", "'zebra', 1") + " ORDER BY ?s"
    expected = set()
    for step in range(12):
        row = f"urn:r{chance.randrange(4)}"
        verb = "DELETE" if (row,) in expected else "INSERT"
        where = "WHERE { FILTER(true) }" if step % 2 else ""
        client.update(f"{verb} {'' if where else 'DATA'} {{ <{row}> <urn:name> 'zebras' }} {where}").raise_for_status()
        expected ^= {(row,)}
        assert client.rows(query) == sorted(expected)
    assert len(list(client.engine.path.glob("sparqlink-copy-*"))) <= 2


def test_query_processes_follow_small_writes_of_every_kind_without_a_new_checkpoint(serve):
    client, chance = serve(data=None), random.Random(0)
    everything = "SELECT ?g ?s ?p ?o { { ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } } UNION { GRAPH ?g {} } }"
    client.update(START).raise_for_status()
    client.query(everything), client.update("DELETE WHERE { ?s <urn:absent> ?o }")
    checkpoints = set(client.engine.path.glob("sparqlink-copy-*"))
    for step in range(20):
        home = chance.choice(["{}", "GRAPH <urn:g> {{ {} }}", f"GRAPH <urn:new{step}> {{{{ {{}} }}}}"]).format
        triple = home(f"<urn:{chance.choice('abc')}> <urn:p> {chance.choice(['1', '2.50', '4', repr('x y')])}")
        writes = [f"INSERT DATA {{ {triple} }}", f"DELETE DATA {{ {triple} }}"]
        writes += [f"INSERT {{ {home('<urn:c> <urn:r> [], ?b, ?t')} }} WHERE {{ ?b <urn:q> ?t }}"]
        for write in chance.choices(writes, k=2):
            client.update(write).raise_for_status()
        with client.engine.reading() as store:
            expected = store.query(everything).serialize(format=ox.QueryResultsFormat.TSV)
        answer = client.query(everything, headers={"Accept": "text/tab-separated-values"})
        assert sorted(answer.content.split(b"\n")) == sorted(expected.split(b"\n")), step
    assert set(client.engine.path.glob("sparqlink-copy-*")) == checkpoints


def test_a_query_that_is_killed_leaves_lookups_their_process(filled):
    client, before = filled(max_memory=200_000_000), set(query_processes())
    assert client.rows(LOOKUP) == [("urn:r7",)]
    (own,) = set(query_processes()) - before
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(client.query, RUNAWAY)
        growing_process().kill()
    assert answer.result().status_code == 500
    assert client.rows(LOOKUP.replace("n7", "n8")) == [("urn:r8",)] and query_processes() == [own]


def test_the_memory_limit_holds_for_lookups_files_and_the_constants_of_a_saved_job(serve):
    client, swollen = serve(max_memory=30_000_000), "'a'"
    for _ in range(4):
        swollen = f"REPLACE({swollen}, 'a', '{'a' * 200}')"
    lookup = f"SELECT * {{ ?source rdfs:label ?target FILTER link:levenshteinJoin(?target, 'a', STRLEN({swollen})) }}"
    turtle = f"@prefix : <urn:{'x' * 100_000}> . " + ":a :b :c . " * 10_000
    for answer in (
        client.query(lookup),
        client.post("/api/jobs/save", json={"text": f'graph = "urn:links"\nquery = "{lookup}"'}),
        client.put("/store?default", content=turtle, headers={"Content-Type": "text/turtle"}),
    ):
        assert (answer.status_code, "--max-memory" in answer.text) == (422, True), answer.text


def test_an_incremental_run_holds_up_no_writer_and_can_be_cancelled(serve):
    sides = "?source <urn:is> ?c . ?target <urn:was> ?c"
    rule = f"SELECT ?source ?target {{ {sides} FILTER NOT EXISTS {{ {SLOW} }} }}"
    client = serve(Job("urn:links", rule), data=None)
    client.update(f"{ROWS}; INSERT DATA {{ <urn:t> <urn:was> 'Oslo' }}").raise_for_status()
    client.scheduler.run_now("urn:links"), client.scheduler.wait(30)
    client.update("INSERT DATA { <urn:s> <urn:is> 'Oslo' }").raise_for_status()
    (process,) = map(psutil.Process, (child.pid for child in query_processes()))
    used = process.cpu_times().user
    client.scheduler.run_now("urn:links")
    wait_until(lambda: process.cpu_times().user > used + 0.2)
    assert client.update("INSERT DATA { <urn:a> <urn:new> 1 }").status_code == 204
    assert client.post("/api/jobs/cancel", json={"graph": "urn:links"}).json() == {"cancelled": True}
    wait_until(lambda: not process.is_running())


def test_a_run_after_an_edit_of_a_corpus_is_incremental_in_any_process(serve):
    sides = "GRAPH <urn:g> { ?source <urn:name> ?a . ?target <urn:name> ?b }"
    rule = f"SELECT ?source ?target {{ {sides} FILTER(link:tfidf(?a, ?b, <urn:g>) > 0.9 && ?source != ?target) }}"
    client = serve(Job("urn:links", rule), data=None)
    rows = "".join(f"<urn:r{n}> <urn:name> 'name{n} town{n % 7}' ." for n in range(40))
    for data in (rows, "<urn:twin> <urn:name> 'name3 town3'"):
        client.update(f"INSERT DATA {{ GRAPH <urn:g> {{ {data} }} }}").raise_for_status()
        for process in query_processes():
            process.kill()
        wait_until(lambda: not client.engine.processes._idle)
        client.scheduler.run_now("urn:links"), client.scheduler.wait(30)
    last = client.get("/api/jobs/history?graph=urn:links").json()[0]
    assert (last["incremental"], last["links"]) == (True, 1), last


def test_updates_that_read_what_others_write_are_made_one_after_another(filled):
    client = filled()
    client.update("INSERT DATA { <urn:counter> <urn:is> 0 }")
    add = "DELETE { ?s <urn:is> ?n } INSERT { ?s <urn:is> ?m } WHERE { ?s <urn:is> ?n BIND(?n + 1 AS ?m) }"
    with ThreadPoolExecutor(3) as pool:
        assert {answer.status_code for answer in pool.map(client.update, [add] * 9)} == {204}
    assert client.rows("SELECT ?n { ?s <urn:is> ?n }") == [("9",)]


START = """INSERT DATA { <urn:a> <urn:p> 1, 2.50, "x\\ty"@en, _:one . _:one <urn:q> <<( _:one <urn:p> 1e0 )>> .
  GRAPH <urn:g> { <urn:a> <urn:p> 3 . <urn:b> <urn:p> _:one } GRAPH <urn:h> { <urn:c> <urn:p> 4, "_:a\u2028 \\n." } }"""
UPDATES = [
    "DELETE { ?s ?p ?o } INSERT { ?o <urn:of> ?s } WHERE { ?s ?p ?o }",
    "INSERT { GRAPH ?g { ?s <urn:has> [ <urn:value> ?o ] } ?s <urn:in> ?g, ?unbound } WHERE { GRAPH ?g { ?s ?p ?o } }",
    "WITH <urn:g> DELETE { ?s ?p ?o } INSERT { ?s <urn:r> ?x } WHERE { ?s ?p ?o GRAPH <urn:h> { ?t ?p ?x } }",
    "WITH <urn:g> INSERT { ?s <urn:r> ?o } USING <urn:h> USING NAMED <urn:g> WHERE { ?s ?p ?o GRAPH ?g {} }",
    "DELETE WHERE { ?s <urn:p> ?b . ?b <urn:q> ?t . GRAPH <urn:g> { ?x ?p ?b } }",
    "PREFIX u: <urn:> INSERT DATA { _:n u:r 1 }; INSERT { ?s u:t [] } WHERE { ?s u:r 1 }; DELETE WHERE { ?s u:t ?o }",
    "BASE <http://a.example/> INSERT { <x> <y> ?o } WHERE { ?s ?p ?o FILTER isNumeric(?o) } # the end",
    "MOVE <urn:g> TO <urn:h>; INSERT { ?s <urn:r> ?o } WHERE { GRAPH <urn:h> { ?s ?p ?o } }; CLEAR GRAPH <urn:h>",
    "DELETE DATA { <urn:a> <urn:p> 1 }; INSERT { <urn:n> <urn:is> ?n } WHERE { SELECT (COUNT(*) AS ?n) { ?s ?p ?o } }",
    "INSERT { <urn:z> <urn:z> [] } WHERE { ?s <urn:p> ?o }; INSERT { ?s ?p 0 } WHERE { ?s ?p <urn:absent> }",
    "INSERT { ?s <urn:r> ?o } WHERE { ?s ?p ?o }; DROP GRAPH <urn:absent>",
]


def test_an_update_has_the_effect_that_it_has_in_oxigraph(serve):
    def canonical(store):
        (dataset := ox.Dataset(store)).canonicalize(ox.CanonicalizationAlgorithm.UNSTABLE)
        return sorted(map(str, dataset))

    client = serve(data=None)
    for update in UPDATES:
        client.update(f"DROP ALL; {START}").raise_for_status()
        assert not is_direct_update(update)
        (plain := ox.Store()).update(START)
        status = 400
        with suppress(RuntimeError):
            plain.update(update)
            status = 204
        assert client.update(update).status_code == status, update
        with client.engine.reading() as store:
            assert canonical(store.filled()) == canonical(plain), update


def test_an_update_with_more_triples_than_fit_into_the_memory_limit_is_refused(filled):
    answer = filled(max_memory=50_000_000).update(
        "INSERT { ?s <urn:near> ?t } WHERE { SELECT * { ?s <urn:city> ?c . ?t <urn:city> ?c } LIMIT 35000 }"
    )
    assert (answer.status_code, "--max-memory" in answer.text) == (422, True)


@pytest.fixture
def small_disk(tmp_path):
    if subprocess.run(f"mount -t tmpfs -o size=30m tmpfs {tmp_path}", shell=True, capture_output=True).returncode:
        pytest.skip("this needs the right to mount a file system")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def test_a_full_disk_refuses_writes_until_there_is_room(small_disk, filled):
    client = filled(store=small_disk / "kg")
    with suppress(OSError):
        (small_disk / "filler").write_bytes(bytes(30 * 2**20))
    more = ROWS.replace("urn:r", "urn:more")
    assert client.update(more).status_code == 507
    assert (
        client.put("/store?graph=urn:g", content="<a> <b> 1 .", headers={"Content-Type": "text/turtle"}).status_code
        == 507
    )
    assert client.get("/health").json()["status"] == "disk full"
    assert client.rows("SELECT (COUNT(*) AS ?n) { ?s ?p ?o }") == [("1000",)]
    (small_disk / "filler").unlink()
    assert client.update(more).status_code == 204
    assert client.get("/health").json()["status"] == "ok"
    assert client.rows("SELECT (COUNT(*) AS ?n) { ?s ?p ?o }") == [("2000",)]
