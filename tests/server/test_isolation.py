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

from sparqlink.execution import Execution
from sparqlink.jobs.job import Job
from sparqlink.server.isolation.bounded import is_direct_update, is_lookup
from sparqlink.sparql.engine import Engine
from tests.server.test_limits import running, wait_until

ROWS = "INSERT DATA {" + "".join(f"<urn:r{n}> <urn:name> 'n{n}'; <urn:city> 'Oslo'." for n in range(500)) + "}"
CONNECTED = "?source <urn:city> ?c . ?target <urn:city> ?c . ?u <urn:city> ?c . ?v <urn:city> ?c"
RUNAWAY = f"SELECT ?source ?target {{ {CONNECTED} }} ORDER BY ?u ?v LIMIT 10"
RUNAWAY_UPDATE = (
    f"INSERT DATA {{ <urn:a> <urn:new> 1 }}; INSERT {{ ?source <urn:new> ?target }} WHERE {{ {{ {RUNAWAY} }} }}"
)
LOOKUP = "SELECT ?s { ?s <urn:name> ?name FILTER link:levenshteinJoin(?name, 'n7', 0) }"


@pytest.fixture
def filled(serve):
    def start(*jobs, **settings):
        client = serve(*jobs, data=None, **settings)
        client.engine.update(ROWS)
        return client

    return start


def growing_process():
    """Wait for a query process that has plainly begun to take memory."""
    processes = {psutil.Process(child.pid): None for child in multiprocessing.active_children()}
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
    (process,) = multiprocessing.active_children()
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
    query = LOOKUP.replace("'n7', 0", "'zebra', 1") + " ORDER BY ?s"  # which takes it to a query process
    expected = set()
    for step in range(12):
        row = f"urn:r{chance.randrange(4)}"
        verb = "DELETE" if (row,) in expected else "INSERT"
        where = "WHERE { FILTER(true) }" if step % 2 else ""
        client.update(f"{verb} {'' if where else 'DATA'} {{ <{row}> <urn:name> 'zebras' }} {where}").raise_for_status()
        expected ^= {(row,)}
        assert client.rows(query) == sorted(expected)
    assert len(list(client.engine.path.glob("sparqlink-copy-*"))) <= 2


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
        assert not is_direct_update(client.engine, update, Execution())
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


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("ASK {}", True),
        ("SELECT * { GRAPH ?g { <urn:a> ?p ?o } } LIMIT 5", True),
        (LOOKUP, True),
        ("SELECT * { ?s <urn:p> ?a BIND(link:jaro(link:fold(?a), 'x') AS ?n) } ORDER BY DESC(?n) LIMIT 3", True),
        (LOOKUP.replace("FILTER", "; <urn:city> ?city FILTER(LANG(?city) = '') FILTER"), True),
        ("SELECT * { ?s <urn:name> 'n1' ; <urn:city> ?city OPTIONAL { ?s <urn:p> ?p } }", True),
        ("SELECT * { <urn:hub> <urn:p> ?a, ?b }", True),
        ("SELECT * { <urn:hub> <urn:p> ?a, ?b, ?c }", False),
        ("SELECT * { ?s <urn:id> 1 ; <urn:p> ?a, ?b ; ?any ?c }", False),
        ("SELECT * { ?s <urn:city> 'Oslo' ; <urn:absent> ?a }", False),
        (LOOKUP.replace("FILTER", ", ?other FILTER"), False),
        (LOOKUP.replace("<urn:name>", "?p"), False),
        ("SELECT * { ?s <urn:p> ?a ; <urn:p> ?b }", False),
        ("SELECT * { ?s <urn:p>+ ?a }", False),
        ("SELECT * { ?s ?s ?s }", False),
        ("SELECT DISTINCT ?a { ?s ?p ?a }", False),
        ("SELECT * { ?s ?p ?a FILTER(?a = 'x') }", False),
        ("SELECT * { ?s ?p ?a FILTER(link:jaro(?a, STR(?s)) > 0.9) }", False),
        (f"{LOOKUP} ORDER BY ?name", False),
        (LOOKUP.replace("'n7'", "REPLACE('a', 'a', 'aa')"), False),
    ],
)
def test_only_a_query_whose_form_bounds_its_work_stays_in_the_server(query, expected):
    engine = Engine()
    engine.update(f"{ROWS}; INSERT DATA {{ <urn:hub> <urn:id> 1; <urn:p> {', '.join(map(str, range(20)))} }}")
    assert is_lookup(engine, query, Execution()) == expected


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
