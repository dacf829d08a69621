import base64
import io
import json
import os
import re
import threading
import time
from email.utils import formatdate

import pyoxigraph as ox
import pytest

from sparqlink import Job, LinkStore, SparqlinkError, SparqlinkWarning
from sparqlink.errors import StoppedError
from sparqlink.execution import Execution
from sparqlink.formats.remote import protocol
from sparqlink.formats.remote.endpoint import Endpoint, fetch_ntriples
from tests.formats.faulty_endpoint import serve_sparql

LABEL = "<http://www.w3.org/2000/01/rdf-schema#label>"
DATA = {f'<urn:r{number}> {LABEL} "name {number}"@en .' for number in range(25)}
QUERY = "CONSTRUCT WHERE { ?s rdfs:label ?label }"


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(protocol, "FIRST_WAIT", 0.001)
    for server in serve_sparql():
        server.store.load("\n".join(DATA), ox.RdfFormat.N_TRIPLES)
        yield server


def fetch(server, query=QUERY, execution=None, **settings):
    endpoint = Endpoint(server.url, query, **({"page_size": 10} | settings))
    report = fetch_ntriples(endpoint, output := io.BytesIO(), execution)
    return sorted(output.getvalue().decode().splitlines()), report


@pytest.mark.parametrize("page_size", [1, 5, 10, 25, 1000])
def test_pages_of_any_size_give_each_triple_once(server, page_size):
    assert fetch(server, page_size=page_size)[0] == sorted(DATA)


@pytest.mark.parametrize(
    "query",
    [
        "CONSTRUCT { ?s a <urn:T> ; <urn:n> ?n , ?none . ?o <urn:of> ?s } { ?s ?p ?o BIND(STRLEN(?o) AS ?n) }",
        "PREFIX rdfs: <urn:other:> CONSTRUCT { ?s rdfs:x ?o } WHERE { ?s ?p ?o } ORDER BY DESC(?s) LIMIT 12",
        "CONSTRUCT { ?s <urn:p> ?o } WHERE { ?s ?p ?o } VALUES ?s { <urn:r1> <urn:r2> } # " + "long " * 500,
        "CONSTRUCT { ?s <urn:p> ?o } FROM <urn:g> WHERE { ?s ?p ?o FILTER(?o != '" + "long " * 500 + "') }",
    ],
    ids=["template", "modifiers", "values", "from and post"],
)
def test_a_construct_query_gives_what_it_gives_in_one_piece(server, query):
    server.store.update("INSERT DATA { GRAPH <urn:g> { <urn:a> <urn:b> 0 } }")
    expected = {f"{triple} ." for triple in server.store.query(query)}
    assert expected
    assert set(fetch(server, query)[0]) == expected


def test_the_rows_of_a_select_query_are_a_table(server):
    lines, _ = fetch(server, "SELECT ?s (STR(?label) AS ?Name) { ?s rdfs:label ?label FILTER(?s = <urn:r3>) }")
    assert lines == ['<urn:r3> <urn:sparqlink:column:name> "name 3" .']
    assert fetch(server, "SELECT * { ?s ?p ?o }")[0] == sorted(DATA)


def test_a_blank_node_never_becomes_two(server):
    server.store.update("INSERT { [] <urn:about> ?s } WHERE { ?s ?p ?o }")
    lines, _ = fetch(server, query := "CONSTRUCT WHERE { ?note <urn:about> ?s }")
    assert len({line.split()[0] for line in lines}) == 25
    server.store.update("INSERT { ?note <urn:about> <urn:x>, <urn:y> } WHERE { ?note <urn:about> ?s }")
    with pytest.raises(SparqlinkError, match=r"a blank node is on two pages.* raise page_size to 75"):
        fetch(server, query)
    assert len({line.split()[0] for line in fetch(server, query, page_size=75)[0]}) == 25


@pytest.mark.parametrize(
    "edit",
    [
        f"DELETE WHERE {{ <urn:r0> ?p ?o }}; INSERT DATA {{ <urn:z> {LABEL} 'z' }}",
        "DELETE { ?s ?p ?o } INSERT { ?s ?p 'new' } WHERE { ?s ?p ?o FILTER(?s IN (<urn:r0>, <urn:r9>)) }",
    ],
    ids=["hides a row", "is half seen"],
)
def test_an_edit_between_two_pages_that_keeps_the_count_is_noticed(server, edit):
    server.fault = lambda _, query: ("OFFSET 10" in query and server.store.update(edit)) or query
    with pytest.raises(SparqlinkError, match="data changed during the fetch"):
        fetch(server)
    assert fetch(server)[0] == sorted(f"{quad.triple} ." for quad in server.store)


def test_a_cap_on_each_answer_is_noticed_and_loses_nothing(server):
    server.fault = lambda _, query: re.sub(r"LIMIT \d+", "LIMIT 7", query)
    lines, report = fetch(server)
    assert lines == sorted(DATA)
    assert "caps its results at 7 rows" in report.notes[0]


def test_a_refusal_to_skip_far_into_a_sorted_result_is_worked_around(server):
    refusal = b"Virtuoso 22023 Error SR353: Sorted TOP clause specifies more then 10 rows to sort."
    deep = re.compile(r"ORDER BY [^}]* OFFSET [1-9]")
    server.fault = lambda handler, query: handler.reply(500, refusal) if deep.search(query) else query
    assert fetch(server)[0] == sorted(DATA)


def growing(handler, query):
    if "OFFSET 20" in query:
        handler.server.store.update("INSERT DATA { <urn:z> <http://www.w3.org/2000/01/rdf-schema#label> 'z' }")
    return query


def cut_xml(handler, query):
    body = handler.results(query, ox.QueryResultsFormat.XML)
    handler.reply(200, body[: body.rindex(b"</results>")])


def dripping(handler, _):
    handler.reply(200)
    for _ in range(100):
        handler.wfile.write(b" ")
        time.sleep(0.05)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda _, query: query.replace("LIMIT 10 OFFSET 20", "LIMIT 0"), "caps its results: it sent 20 of 25 rows"),
        (lambda _, query: re.sub(r"OFFSET \d+", "", query), "pages overlap"),
        (lambda _, query: "SELECT (10 AS ?n) {}" if "COUNT" in query else query, "counted 10 rows but sent more"),
        (growing, "data changed"),
        (cut_xml, "cut short"),
        (lambda handler, query: handler.reply(200, handler.results(query)[:-3]), "cut short"),
        (lambda handler, query: handler.reply(200, handler.results(query), [("X-SQL-State", "S1TAT")]), "only a part"),
        (lambda handler, _: handler.reply(200, b"<p>Hi", [("Content-Type", "text/html")]), "web page"),
        (lambda handler, _: handler.reply(400, b"bad query"), "HTTP 400 Bad Request: bad query$"),
        (lambda handler, _: handler.reply(502), r"HTTP 502 Bad Gateway \(after 2 attempts\)"),
        (lambda handler, _: handler.reply(429, headers=[("Retry-After", "86400")]), "asks to wait 86,400 s"),
        (lambda handler, _: handler.reply(401), "token_env or login_env"),
        (lambda *_: None, "connection failed"),
    ],
)
def test_an_answer_that_may_be_incomplete_is_an_error(server, fault, message):
    server.fault = fault
    with pytest.raises(SparqlinkError, match=message):
        fetch(server, retries=1)


@pytest.mark.parametrize("fault", [lambda *_: time.sleep(1), dripping])
def test_a_silent_or_dripping_server_times_out(server, fault):
    server.fault = fault
    with pytest.raises(SparqlinkError, match=r"timeout of 0\.2 s"):
        fetch(server, timeout=0.2)
    assert len(server.times) == 1


@pytest.mark.parametrize("after", [lambda: "1", lambda: formatdate(time.time() + 2, usegmt=True)])
def test_a_retry_waits_as_long_as_the_server_asks(server, after):
    server.fault = lambda handler, query: (
        handler.reply(503, headers=[("Retry-After", after())]) if len(server.times) == 2 else query
    )
    assert fetch(server)[0] == sorted(DATA)
    assert server.times[2] - server.times[1] > 0.9


def test_a_stop_ends_the_wait_for_a_retry(server):
    stop = threading.Event()
    server.fault = lambda handler, _: stop.set() or handler.reply(503, headers=[("Retry-After", "200")])
    with pytest.raises(StoppedError):
        fetch(server, execution=Execution(stop=stop))


@pytest.mark.parametrize(
    ("key", "secret", "header"),
    [
        ("token_env", "s3cret", "Bearer s3cret"),
        ("login_env", "me:a:b", f"Basic {base64.b64encode(b'me:a:b').decode()}"),
    ],
)
def test_credentials_come_from_the_environment(server, monkeypatch, key, secret, header):
    server.fault = lambda handler, query: query if handler.headers["Authorization"] == header else handler.reply(401)
    with pytest.raises(SparqlinkError, match=r"TEST_SECRET, .* is not set"):
        fetch(server, **{key: "TEST_SECRET"})
    monkeypatch.setenv("TEST_SECRET", secret)
    assert fetch(server, **{key: "TEST_SECRET"})[0] == sorted(DATA)
    monkeypatch.setenv("TEST_SECRET", "wrong:hunter2")
    with pytest.raises(SparqlinkError, match="check the credentials in TEST_SECRET") as refused:
        fetch(server, **{key: "TEST_SECRET"})
    assert "hunter2" not in str(refused.value)


def test_wrong_settings_are_refused_before_any_request(server):
    with pytest.raises(SparqlinkError, match="login_env") as refused:
        Endpoint(server.url.replace("//", "//me:hunter2@"), QUERY)
    assert "hunter2" not in str(refused.value)
    with pytest.raises(SparqlinkError, match="http://"):
        Endpoint("data.ttl", QUERY)
    with pytest.raises(SparqlinkError, match="page_size"):
        fetch(server, page_size=0)
    with pytest.raises(SparqlinkError, match="CONSTRUCT or SELECT"):
        fetch(server, "ASK {}")
    assert server.times == []


def test_a_failed_fetch_leaves_the_last_good_data_and_links(server):
    query = "SELECT ?source (<urn:t> AS ?target) { GRAPH <urn:remote> { ?source rdfs:label ?label } }"
    source = {"endpoint": server.url, "query": QUERY, "graph": "urn:remote", "page_size": 10, "retries": 0}
    job, store = Job("urn:links", query, input=[source]), LinkStore()
    assert store.materialize(job).links == 25
    server.fault = lambda handler, query: handler.reply(500) if "OFFSET 20" in query else query
    with pytest.raises(SparqlinkError, match="HTTP 500"):
        store.materialize(job)
    assert len(store.to_rdflib("urn:remote")) == len(store.to_rdflib("urn:links")) == 25


def answering(*cells, edit=lambda text: text):
    """A server whose rows have these terms for ?label."""

    def fault(handler, query):
        if "COUNT" in query:
            return f"SELECT ({len(cells)} AS ?count) {{}}"
        rows = [{"s": {"type": "uri", "value": "urn:a"}, "label": cell} for cell in cells if "OFFSET 0" in query]
        text = json.dumps({"results": {"bindings": rows, "distinct": False}, "head": {"vars": ["s", "label"]}, "ms": 1})
        return handler.reply(200, edit(text).encode(errors="surrogateescape"))

    return fault


def test_keys_in_any_order_and_the_habits_of_older_servers_are_read(server):
    cells = [{"type": "literal", "value": "X\\UY", "xml:lang": ""}, {"type": "typed-literal", "value": 7}]
    server.fault = answering(*cells, edit=lambda text: text.replace("X", "\\U0001D11E\t"))
    assert fetch(server)[0] == [f'<urn:a> {LABEL} "{text}" .' for text in ("7", "𝄞\\t\\\\UY")]


@pytest.mark.parametrize("format", [ox.QueryResultsFormat.JSON, ox.QueryResultsFormat.XML])
def test_every_kind_of_term_is_read_from_json_and_xml(server, format):
    terms = '" a\\r\\n<&"@ar--rtl, "", 1.5, 1.5e0, <<( <urn:a> <urn:b> <<( <urn:c> <urn:d> "e"@en )>> )>>'
    server.store.update(f"INSERT DATA {{ <urn:odd> {LABEL} {terms} }}")
    server.fault = lambda handler, query: handler.reply(200, handler.results(query, format))
    assert fetch(server)[0] == sorted(f"{quad.triple} ." for quad in server.store)


LITERAL = {"type": "literal", "value": "x"}


@pytest.mark.parametrize(
    "cell",
    [
        {"type": "literal", "value": "half \ud800"},
        {"type": "literal", "value": "x", "xml:lang": "en_GB"},
        {"type": "literal", "value": "x", "xml:lang": "en", "its:dir": "up"},
        {"type": "uri", "value": "urn:\x1b[2J"},
        {"type": "number", "value": "1"},
        {"type": "triple", "value": {"subject": LITERAL, "predicate": LITERAL, "object": LITERAL}},
    ],
)
def test_a_term_that_rdf_does_not_allow_is_named_and_fetched_once(server, cell):
    server.fault = answering(cell, LITERAL)
    with pytest.raises(SparqlinkError, match=r"invalid term .*skip_bad_lines") as refused:
        fetch(server)
    assert str(refused.value).isprintable()
    assert len(server.times) == 2
    with pytest.warns(SparqlinkWarning, match="skipped 1 bad row"):
        assert fetch(server, skip_bad_lines=True)[0] == [f'<urn:a> {LABEL} "x" .']


RESULTS = '<sparql xmlns="http://www.w3.org/2005/sparql-results#">{}</sparql>'
ROWS = '{{"head": {{"vars": ["count", "s"]}}, "results": {{"bindings": {}}}}}'


@pytest.mark.parametrize(
    "body",
    [
        *("", "null", "[]", "[" * 100_000, '{"boolean": true}', '{"error": "no"}', "s,label\n", "\udcff\udcfe"),
        *map(ROWS.format, ["null", "{}", "[1]", '[{"s": 1}]', '[{"s": {"type": "uri"}}]', "[]", "[{}]"]),
        *(ROWS.format(json.dumps([{"count": {"type": "literal", "value": n}}])) for n in ("9" * 5000, "-1", [], None)),
        *map(RESULTS.format, ["", "<head/><boolean>true</boolean>", "<head/><results><result/></results>"]),
        '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>',
        '<?xml version="1.0" encoding="none"?><a/>',
    ],
    ids=lambda body: ascii(body[-30:]),
)
@pytest.mark.parametrize("asked", ["COUNT", "OFFSET"])
def test_no_answer_ends_in_a_traceback_or_passes_for_no_data(server, body, asked):
    sent = body.encode(errors="surrogateescape")
    server.fault = lambda handler, query: handler.reply(200, sent) if asked in query else query
    with pytest.raises(SparqlinkError):
        fetch(server, retries=0)


def test_a_silent_time_out_leaves_the_input_and_its_links(server):
    query = "SELECT ?source (<urn:t> AS ?target) { GRAPH <urn:remote> { ?source rdfs:label ?label } }"
    job = Job("urn:links", query, input=[{"endpoint": server.url, "query": QUERY, "graph": "urn:remote"}])
    store = LinkStore()
    store.materialize(job)
    server.fault = lambda handler, _: handler.reply(200, ROWS.format("[]").encode())
    with pytest.raises(SparqlinkError, match=r"COUNT query with no number .* out of time"):
        store.materialize(job)
    assert len(store.to_rdflib("urn:remote")) == len(store.to_rdflib("urn:links")) == 25


def trace(query):
    frames = "\tat java.util.concurrent.FutureTask.get(FutureTask.java:205)\n" * 50
    return f"SPARQL-QUERY: queryStr={query}\njava.util.concurrent.TimeoutException\n{frames}".encode()


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (lambda handler, query: handler.reply(500, trace(query)), ": java.util.concurrent.TimeoutException;"),
        (lambda handler, query: handler.reply(200, handler.results(query)[:-9] + trace(query)), "TimeoutException"),
        (lambda handler, _: handler.reply(504, b"upstream request timeout"), "upstream request timeout"),
        (lambda handler, _: handler.reply(503, b"Query timed out"), "Query timed out"),
    ],
)
def test_a_query_that_is_too_slow_is_sent_once(server, fault, reason):
    server.fault = fault
    with pytest.raises(SparqlinkError, match=f"{reason}.* split the query"):
        fetch(server)
    assert len(server.times) == 1


@pytest.mark.parametrize("reason", ["Operation timed out.", "Tried to allocate 5 GB, but only 1 GB were available"])
def test_the_error_that_qlever_appends_to_its_answer_is_shown_at_once(server, reason):
    trailer = f"\n !!!!>># An error has occurred while exporting the query result. The error message was:\n{reason}"
    server.fault = lambda handler, query: handler.reply(200, handler.results(query)[:-9] + trailer.encode())
    with pytest.raises(SparqlinkError, match=f"in the middle of its answer.*{reason}"):
        fetch(server)
    assert len(server.times) == 1


def test_proxies_are_taken_from_the_environment(server, monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("NO_PROXY", "fd00::/8")
    monkeypatch.setenv("ALL_PROXY", f"socks4://me:secret@127.0.0.1:{server.server_port}")
    with pytest.raises(SparqlinkError, match="ALL_PROXY cannot be used") as refusal:
        fetch(server)
    assert "secret" not in str(refusal.value)
    monkeypatch.setenv("NO_PROXY", "fd00::/8, 127.0.0.0/8")
    assert fetch(server)[0] == sorted(DATA)
    monkeypatch.setenv("NO_PROXY", "fd00::/8")
    monkeypatch.setenv("HTTP_PROXY", f"127.0.0.1:{server.server_port}")
    paths = []
    server.fault = lambda handler, query: paths.append(handler.path) or query
    assert fetch(server)[0] == sorted(DATA)
    assert all(path.startswith("http://") for path in paths)  # as only a proxy is asked


def test_a_time_out_of_a_connection_or_in_the_querys_own_text_is_retried(server):
    def fault(handler, query):
        said = {1: b"upstream connect error: connection timeout", 2: f"failed: {query}".encode()}.get(len(server.times))
        return handler.reply(503, said) if said else query

    server.fault = fault
    assert fetch(server, QUERY.replace("label }", "timeout }"))[0] == sorted(DATA)


@pytest.mark.parametrize(
    ("kind", "wrapping"),
    [("text/plain", "{}"), ("text/html", f"<style>p {{{{}}}}</style><p>{'Sorry. ' * 99}</p><code>{{}}</code>")],
)
def test_the_agent_has_a_version_and_can_be_set_when_a_service_asks_for_it(server, kind, wrapping):
    agents, page = [], wrapping.format("Please set a user-agent with a contact.").encode()

    def fault(handler, query):
        agents.append(handler.headers["User-Agent"])
        return query if "@" in agents[-1] else handler.reply(403, page, [("Content-Type", kind)])

    server.fault = fault
    with pytest.raises(SparqlinkError, match=r"Forbidden: Please set a user-agent .*set user_agent") as refused:
        fetch(server)
    assert "token" not in str(refused.value)
    assert re.match(r"sparqlink/\d+\.\d+", *agents)
    assert fetch(server, user_agent="towns/1.0 (me@example.org)")[0] == sorted(DATA)
    with pytest.raises(SparqlinkError, match="user_agent must be one line"):
        fetch(server, user_agent="a\r\nHost: b")


def test_a_reason_never_repeats_the_credentials(server, monkeypatch):
    monkeypatch.setenv("TEST_SECRET", "hunter2")
    server.fault = lambda handler, _: handler.reply(401, f"{handler.headers['Authorization']} has expired".encode())
    with pytest.raises(SparqlinkError, match=r"Bearer \*\*\* has expired"):
        fetch(server, token_env="TEST_SECRET")


def test_a_redirect_that_would_lose_a_posted_query_names_the_new_address(server):
    def moved(handler, _):
        handler.reply(301 if handler.command == "POST" else 400, headers=[("Location", "/new?query=none")])

    server.fault = moved
    with pytest.raises(SparqlinkError, match=r"redirects to .*/new"):
        fetch(server, f"SELECT * {{ ?s ?p ?o FILTER(?o != '{'long ' * 500}') }}")


def test_a_redirect_is_followed_unless_that_is_switched_off(server):
    def moved(handler, query):
        if handler.path.startswith("/new"):
            return query
        return handler.reply(302, headers=[("Location", "/new?" + handler.path.partition("?")[2])])

    server.fault = moved
    assert fetch(server)[0] == sorted(DATA)
    with pytest.raises(SparqlinkError, match=r"redirects to .*/new"):
        fetch(server, follow_redirects=False)
