import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

INSERT = "INSERT DATA { GRAPH <urn:new> { <urn:s> <urn:p> 1 } }"
PAIR = {"graph": "urn:links", "source": "urn:atlas:malmo", "target": "urn:timetable:mmx", "decision": "accept"}


def every_write(client, headers=None):
    """The statuses of one request to each route that changes the store."""
    rdf = {"content": "<urn:s> <urn:p> 1 .", "headers": {"Content-Type": "text/turtle", **(headers or {})}}
    answers = [
        client.update(INSERT, headers=headers),
        client.post("/sparql", data={"update": INSERT}, headers=headers),
        client.post("/workbench/run", json={"text": INSERT}, headers=headers),
        client.put("/store?graph=urn:new", **rdf),
        client.post("/store", **rdf),
        client.delete("/store?default", headers=headers),
        client.post("/api/jobs/run", json={"graph": "urn:links"}, headers=headers),
        client.post("/api/decisions", json=PAIR, headers=headers),
    ]
    return {answer.status_code for answer in answers}


@pytest.mark.parametrize(
    "settings",
    [{"read_only": True, "token": "t"}, {"host": "0.0.0.0"}, {"allowed_hosts": frozenset({"kg.example"})}],
    ids=["read-only", "another address without a token", "behind a proxy without a token"],
)
def test_no_route_writes_where_writing_is_off(serve, job, settings):
    client = serve(job, **settings)
    before = client.engine.changes.version
    assert every_write(client, {"Authorization": "Bearer t"}) == {403}
    assert client.size("urn:atlas") == 21
    assert client.engine.changes.version == before


def test_with_a_token_every_write_needs_it_and_no_read_does(serve, job):
    client = serve(job, host="0.0.0.0", token="sesame")
    for wrong in ["", "Bearer sesam", "Bearer", "Basic c2VzYW1l", "Basic ???", "sesame"]:
        assert every_write(client, {"Authorization": wrong}) == {401}
    assert client.size("urn:new") == 0
    assert every_write(client, {"Authorization": "Bearer sesame"}) == {200, 201, 202, 204}
    assert client.update(INSERT, auth=("anyone", "sesame")).status_code == 204


def test_a_name_that_another_site_points_at_the_server_is_refused(serve):
    client = serve(allowed_hosts=frozenset({"kg.example"}))
    for host, status in {
        "other.example:7878": 403,
        "localhost.other.example": 403,
        "127.0.0.1.other.example": 403,
        "localhost:7878": 200,
        "[::1]:7878": 200,
        "KG.example": 200,
    }.items():
        assert client.query("ASK {}", headers={"Host": host}).status_code == status, host


def test_a_page_of_another_site_neither_reads_nor_writes(serve, job):
    client = serve(job)
    for headers in [
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ]:
        read = client.get("/sparql?query=ASK{}", headers=headers)
        assert (read.status_code, "Access-Control-Allow-Origin" in read.headers) == (403, False)
        assert every_write(client, headers) == {403}
    assert client.update(INSERT, headers={"Origin": client.url}).status_code == 204


def test_another_site_may_link_to_the_workbench_but_not_frame_it(client):
    page = client.get("/", headers={"Sec-Fetch-Site": "cross-site"})
    assert page.status_code == 200
    assert "frame-ancestors 'none'" in page.headers["Content-Security-Policy"]


@pytest.mark.parametrize("allowed", ["https://app.example", "*"])
def test_a_listed_origin_reads_but_writes_only_with_the_token(serve, allowed):
    origin = {"Origin": "https://app.example"}
    client = serve(allowed_origins=frozenset({allowed}))
    preflight = client.options("/sparql", headers=origin | {"Access-Control-Request-Method": "POST"})
    assert preflight.headers["Access-Control-Allow-Origin"] == allowed
    assert client.query("ASK {}", headers=origin).headers["Access-Control-Allow-Origin"] == allowed
    assert client.query("ASK {}", headers={"Origin": "https://other.example"}).is_success == (allowed == "*")
    assert client.update(INSERT, headers=origin).status_code == 403
    client = serve(allowed_origins=frozenset({allowed}), token="t")
    assert client.update(INSERT, headers=origin | {"Authorization": "Bearer t"}).status_code == 204


@pytest.fixture
def remote():
    """A web server with one document, which notes each path that it is asked for."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.paths.append(self.path)
            self.send_response(302 if self.path == "/moved" else 200)
            self.send_header("Location", "/data")
            self.send_header("Content-Type", "text/turtle")
            self.send_header("Content-Length", "19")
            self.end_headers()
            self.wfile.write(b"<urn:s> <urn:p> 1 .")

        do_POST = do_GET

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.paths, server.host = [], f"127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def test_service_and_load_call_no_host_that_is_not_listed(client, remote):
    url = f"http://{remote.host}/"
    for query in [
        f"SELECT * {{ SERVICE <{url}> {{ ?s ?p ?o }} }}",
        f"PREFIX r: <{url}> ASK {{ FILTER EXISTS {{ {{ SELECT * {{ service silent r:x {{}} }} }} }} }}",
        f"BASE <{url}> ASK {{ SERVICE <x> {{}} }}",
        f"ASK {{ VALUES ?where {{ <{url}> }} SERVICE ?where {{}} }}",
    ]:
        assert client.query(query).status_code == 403
        for route in ("run", "plan", "csv"):
            assert client.post(f"/workbench/{route}", json={"text": query}).status_code == 403
    assert client.update(f"{INSERT} ; LOAD SILENT <{url}>").status_code == 403
    assert client.update(f"INSERT {{ ?s ?p ?o }} WHERE {{ SERVICE <{url}> {{ ?s ?p ?o }} }}").status_code == 403
    assert remote.paths == []
    assert client.query(f'ASK {{ ?s ?p "SERVICE <{url}> {{}}" }} # LOAD <{url}>').status_code == 200


def test_unusual_spellings_do_not_slip_a_call_past_the_guard(client, remote):
    url = f"http://{remote.host}/"
    for spelling in [
        "SERVICEr:x {}",
        "SERVICESILENTr:x {}",
        "?s ?p ?o.SERVICE r:x {}",
        "OPTIONAL { ?s ?p 1SERVICE r:x {} }",
        "OPTIONAL { ?s ?p trueSERVICE r:x {} }",
        "SERVICE#\rr:x {}",
        "\\u0053ERVICE r:x {}",
        "FILTER(1<2)SERVICE#>\nr:x {}",
    ]:
        client.query(f"PREFIX r: <{url}> SELECT * {{ {spelling} }}")
        assert remote.paths == [], spelling
    client.update(f"PREFIX r: <{url}> LOADr:x")
    assert remote.paths == []


def test_a_listed_host_is_called_on_its_port_alone_and_its_redirects_are_not_followed(serve, remote):
    client = serve(fetch_hosts=frozenset({remote.host}))
    assert client.update(f"LOAD <http://{remote.host}/moved> INTO GRAPH <urn:new>").is_error
    assert client.update(f"LOAD <http://user@{remote.host}/data>").status_code == 403
    assert serve(fetch_hosts=frozenset({"127.0.0.1"})).update(f"LOAD <http://{remote.host}/data>").status_code == 403
    assert remote.paths == ["/moved"]
    assert client.update(f"LOAD <http://{remote.host}/data> INTO GRAPH <urn:new>").status_code == 204
    assert client.size("urn:new") == 1


def test_a_listed_endpoint_answers_a_service_clause(serve):
    other = serve()
    client = serve(data=None, fetch_hosts=frozenset({other.url.removeprefix("http://")}))
    assert client.rows(f"SELECT ?o {{ SERVICE <{other.url}/sparql> {{ ?s ?p ?o }} }}") == [("in the default graph",)]


def test_no_request_writes_a_jobs_graphs_so_no_decision_is_lost(serve, job):
    client = serve(job)
    client.post("/api/decisions", json=PAIR).raise_for_status()
    quad = {"content": "<urn:s> <urn:p> <urn:o> <urn:links> .", "headers": {"Content-Type": "application/n-quads"}}
    answers = [
        client.update("DROP ALL"),
        client.update("CLEAR NAMED"),
        client.update("DELETE WHERE { GRAPH ?g { ?s ?p ?o } }"),
        client.update("WITH <urn:links/decisions> DELETE { ?s ?p ?o } WHERE { ?s ?p ?o }"),
        client.update("MOVE <urn:links/decisions> TO <urn:new>"),
        client.update("INSERT DATA { GRAPH <urn:links> { <urn:s> <urn:p> <urn:o> } }"),
        client.update("DROP GRAPH link:catalog"),
        client.delete("/store?graph=urn:links/decisions"),
        client.post("/store", **quad),
    ]
    assert [answer.status_code for answer in answers] == [409] * len(answers)
    assert len(client.get("/api/decisions?graph=urn:links").json()) == 1
    assert client.update("COPY <urn:links> TO <urn:new>").status_code == 204
    assert client.size("urn:new") == 3
