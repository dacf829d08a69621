import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx
import pytest

from sparqlink.server import workers

# A result that is dropped on the wrong thread shows as this warning.
pytestmark = pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")

ENDLESS = "SELECT * { " + " ".join(f"GRAPH ?g{n} {{ ?s{n} ?p{n} ?o{n} }}" for n in range(7)) + " } LIMIT 9999999999"
SIDES = "GRAPH <urn:atlas> { ?s rdfs:label ?a } GRAPH <urn:timetable> { ?t schema:name ?b }"


def wait_until(condition):
    deadline = time.monotonic() + 10
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def running(client):
    return client.get("/health").json()["requests"]


@contextmanager
def silent_host():
    """Accepts connections and never answers."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield f"127.0.0.1:{listener.getsockname()[1]}"


def test_a_body_past_the_limit_is_refused_whether_or_not_it_states_its_length(serve):
    client = serve(max_body=1000)
    sparql = {"Content-Type": "application/sparql-query"}
    assert client.post("/query", content=b"ASK {}".ljust(1000), headers=sparql).status_code == 200
    assert client.post("/query", content=b"ASK {}".ljust(1001), headers=sparql).status_code == 413
    assert client.post("/query", content=iter([b"ASK {}".ljust(600)] * 2), headers=sparql).status_code == 413


def test_a_body_that_never_arrives_is_given_up(serve):
    client = serve(timeout=0.2)
    with socket.create_connection((client.base_url.host, client.base_url.port), timeout=10) as connection:
        connection.sendall(b"POST /query HTTP/1.1\r\nHost: localhost\r\nContent-Length: 10\r\n\r\nASK")
        assert connection.recv(100).startswith(b"HTTP/1.1 408")


def test_a_long_url_is_read_and_an_endless_one_refused(client):
    for size, ending, status in [(200_000, b" HTTP/1.1\r\nHost: localhost\r\n\r\n", b"200"), (2**18, b"", b"400")]:
        with socket.create_connection((client.base_url.host, client.base_url.port), timeout=10) as connection:
            connection.sendall(b"GET /query?query=ASK{}" + b"+" * size + ending)
            assert connection.recv(100).split()[1] == status


def test_no_depth_or_length_of_query_crashes_the_server(client):
    for size in (20, 100, 1000, 30_000):
        for query in [
            "ASK " + "{" * size + "}" * size,
            "ASK { FILTER" + "(" * size + "1" + ")" * size + " }",
            "ASK { FILTER(" + "1+" * size + "1) }",
            "ASK { " + "{} UNION " * size + "{} }",
            "ASK { ?s ?p " + "<<( ?s ?p " * size + "1" + " )>>" * size + " }",
        ]:
            assert client.query(query).status_code in ({200} if size == 20 else {200, 422}), (size, query[:30])
    assert client.query("ASK " + "{" * 5000 + "}" * 5000).status_code == 422


def test_too_many_pairs_or_results_are_refused_with_the_limit(serve):
    client = serve(max_pairs=10, max_results=10)
    for condition in ["link:jaro(CONCAT(?a, ?b), ?b) > 0.1", "link:levenshteinJoin(?a, ?b, 100)"]:
        answer = client.query(f"SELECT * {{ {SIDES} FILTER({condition}) }}")
        assert (answer.status_code, "10" in answer.text) == (422, True), answer.text


def test_an_endless_answer_is_broken_off_at_the_time_limit(serve):
    client = serve(timeout=1)
    with pytest.raises(httpx.RemoteProtocolError):
        client.query(ENDLESS)
    wait_until(lambda: running(client) == 0)


def test_a_client_that_leaves_frees_its_worker(client):
    with client.stream("POST", "/query", data={"query": ENDLESS}) as answer:
        chunks = answer.iter_bytes()
        next(chunks)
        assert running(client) == 1
    wait_until(lambda: running(client) == 0)
    assert client.head("/query", params={"query": ENDLESS}).status_code == 200
    wait_until(lambda: running(client) == 0)


def test_a_client_that_stops_reading_holds_up_no_writer(client):
    with client.stream("POST", "/query", data={"query": ENDLESS}):
        assert client.update("CLEAR GRAPH <urn:atlas>").status_code == 204


def test_a_server_whose_workers_are_all_at_work_says_so(serve, monkeypatch):
    monkeypatch.setattr(workers, "PATIENCE", 0.05)
    client = serve(max_requests=1)
    with client.stream("POST", "/query", data={"query": ENDLESS}):
        busy = client.query("ASK {}")
        assert (busy.status_code, "Retry-After" in busy.headers) == (503, True)
    wait_until(lambda: running(client) == 0)
    assert client.query("ASK {}").status_code == 200


def test_a_service_that_never_answers_is_given_up_at_the_time_limit(serve):
    with silent_host() as host:
        client = serve(timeout=0.3, fetch_hosts=frozenset({host}))
        for late in (client.query(f"ASK {{ SERVICE <http://{host}/> {{}} }}"), client.update(f"LOAD <http://{host}/>")):
            assert (late.status_code, "0.3 s" in late.text) == (503, True)
        wait_until(lambda: running(client) == 0)


def test_a_write_that_timed_out_while_waiting_is_not_made_later(serve):
    client = serve(timeout=0.3)
    with client.engine.writing():
        assert client.update("CLEAR GRAPH <urn:atlas>").status_code == 503
        assert client.delete("/store?graph=urn:atlas").status_code == 503
    wait_until(lambda: running(client) == 0)
    with client.engine.reading() as store:  # a query has as little time as the writes had
        assert store.count("urn:atlas") == 21


def test_readers_see_a_replaced_graph_whole_or_not_at_all(serve, tmp_path):
    client = serve(store=tmp_path, max_requests=3)
    done = threading.Event()

    def put(version):
        document = "".join(f"<urn:s:{number}> <urn:p> {version} .\n" for number in range(300))
        client.put("/store?graph=urn:g", content=document, headers={"Content-Type": "text/turtle"}).raise_for_status()

    def read():
        seen = set()
        while not done.is_set():
            seen.add(tuple(client.rows("SELECT ?o (COUNT(*) AS ?n) { GRAPH <urn:g> { ?s ?p ?o } } GROUP BY ?o")))
        return seen

    put(0)
    with ThreadPoolExecutor() as pool:
        readers = [pool.submit(read) for _ in range(4)]
        try:
            for version in range(1, 6):
                put(version)
        finally:
            done.set()
    seen = set().union(*(reader.result() for reader in readers))
    assert len(seen) > 1
    assert seen <= {((str(version), "300"),) for version in range(6)}
