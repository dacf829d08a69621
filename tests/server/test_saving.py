"""Files and jobs that come over HTTP."""

import gzip
import io
import json
import logging
import zipfile
from dataclasses import fields
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest
from prometheus_client.parser import text_string_to_metric_families

from sparqlink.formats.options import ReadOptions
from sparqlink.formats.remote.endpoint import Endpoint
from sparqlink.jobs.job import Job
from sparqlink.server import confinement

RULE = "SELECT ?source ?target { GRAPH <urn:a> { ?source col:name ?a . ?target col:name ?a } }"
HEAD = f'graph = "urn:twins"\nquery = "{RULE}"\n'
INPUT = '[[input]]\ngraph = "urn:a"\n'
JOB = f'{HEAD}{INPUT}file = "files/a.csv"\n'
PEOPLE = "id,name\n1,Ada\n2,Ada\n3,Bob\n"
TWINS = {"graph": "urn:twins"}
CSV = {"content-type": "text/csv"}


def upload(client, name, content, **options):
    return client.put("/api/files", params={"name": name}, content=content, **options)


def save(client, text=JOB, **fields):
    answer = client.post("/api/jobs/save", json={"text": text, **fields})
    assert client.scheduler.wait(30)
    return answer


def links(client):
    assert client.scheduler.wait(30)
    return {job["graph"]: job["links"] for job in client.get("/api/jobs").json()}


def test_a_saved_job_is_edited_follows_its_file_and_outlives_the_server(serve, cli, tmp_path):
    client = serve(store=tmp_path / "kg", data=None)
    assert upload(client, "a.csv", PEOPLE).status_code == 201
    assert save(client).json() == TWINS and links(client) == {"urn:twins": 1}
    assert save(client).status_code == 409
    assert client.delete("/api/files?name=a.csv").status_code == 409
    assert upload(client, "a.csv", f"{PEOPLE}4,Bob\n").status_code == 204 and links(client) == {"urn:twins": 2}
    edited = f'schedule = "every 1h"\n{JOB}id = "id"\n'
    save(client, edited, replace=True).raise_for_status()
    assert client.get("/api/jobs/file", params=TWINS).json() == {"text": edited, "saved": True, "problem": None}
    refused = upload(client, "a.csv", "code,name\n1,Ada\n")
    assert refused.status_code == 400 and str(tmp_path) not in refused.text
    assert [(file["size"], file["jobs"]) for file in client.get("/api/files").json()] == [(32, ["urn:twins"])]

    cli("backup", "copy", "--store", "kg")
    (file,) = (tmp_path / "copy" / "sparqlink-jobs").glob("*.toml")
    assert json.loads(cli("run", file, "--json").stdout)["links"] == 2
    restored = serve(store=tmp_path / "copy", data=None)
    upload(restored, "a.csv", f"{PEOPLE}4,Bob\n5,Cy\n6,Cy\n").raise_for_status()
    assert links(restored) == {"urn:twins": 3} and links(client) == {"urn:twins": 2}


def test_retiring_keeps_decisions_and_inputs_unless_told_otherwise(client):
    upload(client, "a.csv", PEOPLE), save(client)
    client.post("/api/decisions", json=TWINS | {"source": "urn:a/1", "target": "urn:a/3", "decision": "accept"})
    assert client.post("/api/jobs/retire", json=TWINS).json() == {"decisions": 1, "returns": False}
    assert links(client) == {} and client.size("urn:twins") == client.size("urn:twins/provenance") == 0
    assert client.size("urn:a") and client.post("/api/jobs/reload").json() == {"problems": {}} and not links(client)
    assert save(client).is_success and links(client) == {"urn:twins": 2}
    client.post("/api/jobs/retire", json=TWINS | {"decisions": "drop"}).raise_for_status()
    assert client.size("urn:twins/decisions") == 0
    assert client.post("/api/jobs/retire", json={"graph": "urn:atlas"}).status_code == 400 and client.size("urn:atlas")


def test_a_job_over_http_names_no_other_file_variable_or_host(serve, tmp_path, monkeypatch):
    client = serve(store=tmp_path / "kg", data=None, fetch_hosts=frozenset({"127.0.0.1:1"}))
    monkeypatch.chdir(tmp_path)
    (secret := tmp_path / "secret.csv").write_text("id,name\n1,hidden\n")
    upload(client, "a.csv", PEOPLE)
    (tmp_path / "kg/sparqlink-jobs/files/link.csv").symlink_to(secret)
    remote = f'{HEAD}{INPUT}query = "SELECT * {{ ?s ?p ?o }}"\nendpoint = '
    paths = [secret, "../../secret.csv", "files/../../../secret.csv", r"files\..\..\..\secret.csv", "files/link.csv"]
    for text in [
        *(f"{HEAD}{INPUT}file = '{path}'" for path in paths),
        *(f"{JOB}contexts = {{ 'http://c.test/' = '{path}' }}" for path in (*paths[:2], "link.csv", "secret.csv")),
        f"graph = 'urn:twins'\nquery_file = '{secret}'",
        f"folder = '{tmp_path}'\n{JOB}",
        HEAD.replace("GRAPH <urn:a>", "SERVICE <http://127.0.0.1:2/>"),
        HEAD.replace("GRAPH <urn:a>", "SERVICE ?anywhere"),
        f'{remote}"http://127.0.0.1:2/"',
        f'{remote}"http://127.0.0.1:1/"\ntoken_env = "HOME"',
        f'{remote}"http://127.0.0.1:1/"\nlogin_env = "HOME"',
    ]:
        answer = save(client, text)
        assert answer.is_client_error and "hidden" not in answer.text, text
    assert links(client) == {} and [file["name"] for file in client.get("/api/files").json()] == ["a.csv"]
    listed = f'{remote}"http://127.0.0.1:1/"\nfollow_redirects = true'
    settings = confinement.Settings(fetch_hosts=frozenset({"127.0.0.1:1"}))
    assert not confinement.confined_job(listed, tmp_path, settings).input[0].remote().follow_redirects
    for name in ("../x.toml", "a/b", ".hidden", "", "a\\b", "a\n", "x" * 300):
        assert upload(client, name, "x").status_code == 400


def test_every_key_of_a_job_has_been_judged():
    judged = {*confinement.JOB_KEYS, *confinement.FILE_KEYS, *confinement.ENDPOINT_KEYS, *confinement.REFUSED_KEYS}
    keys = {key.name for kind in (Job, ReadOptions, Endpoint) for key in fields(kind)} - {"folder", "url"}
    assert keys <= judged, "list a new key in server/confinement.py, and check there whatever it names"


@pytest.mark.parametrize(("settings", "status"), [({"read_only": True}, 403), ({"token": "sesame"}, 401)])
def test_they_need_what_writes_need(serve, settings, status):
    client = serve(**settings)
    routes = ("files/load", "jobs/save", "jobs/reload", "jobs/cancel", "jobs/retire")
    answers = [client.post(f"/api/{route}", json=TWINS) for route in routes]
    answers += [upload(client, "a.csv", PEOPLE), client.delete("/api/files?name=a.csv")]
    answers += [client.put("/store?graph=urn:a", content=PEOPLE, headers=CSV)]
    assert {answer.status_code for answer in answers} == {status}


def test_packed_and_expanding_files_keep_the_limits(serve):
    client = serve(max_body=100_000, max_memory=200_000_000)
    large = (PEOPLE * 5000).encode()
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", large)
    assert {upload(client, "a.csv", body).status_code for body in (large, gzip.compress(large), packed.getvalue())} == {
        413
    }
    assert client.put("/store?graph=urn:a", content=gzip.compress(large), headers=CSV).status_code == 413
    upload(client, "long.ttl", f"@prefix : <urn:{'x' * 40_000}> . " + ":a :b :c . " * 4000).raise_for_status()
    assert client.post("/api/files/load", json={"name": "long.ttl", "graph": "urn:a"}).status_code == 422
    wide = f"id,{'x' * 40_000}\n" + "".join(f"{n},a\n" for n in range(4000))
    assert "--max-body" in client.put("/store?graph=urn:a", content=wide, headers=CSV).text
    assert save(client, JOB.replace("a.csv", "long.ttl")).status_code == 422 and client.size("urn:a") == 0


def test_tables_are_sent_to_a_graph_with_reading_options(serve, job):
    client = serve(job)
    options = {"graph": "urn:a", "id": "name", "types": '{"id": "text"}'}
    assert client.put("/store", params=options, content="id;name\n1;Ada\n", headers=CSV).status_code == 201
    assert client.rows("SELECT * { GRAPH <urn:a> { ?s col:id '1' } }") == [("urn:a/Ada",)]
    upload(client, "b.csv.gz", gzip.compress(PEOPLE.encode()))
    version = {"name": "b.csv.gz", "graph": "urn:a", "replace": True, "options": {"id": "id"}}
    assert client.post("/api/files/load", json=version).is_success
    assert client.rows("SELECT ?s { GRAPH <urn:a> { ?s col:name 'Ada' } }") == [("urn:a/1",), ("urn:a/2",)]
    assert client.post("/store?graph=urn:links", content=PEOPLE, headers=CSV).status_code == 409
    upload(client, "b.nq", "<urn:s> <urn:p> <urn:o> <urn:links/decisions> .")
    assert client.post("/api/files/load", json={"name": "b.nq", "graph": "urn:a"}).status_code == 409


def test_every_kind_of_table_comes_back_from_the_process_that_reads_it(client):
    frame = pd.DataFrame({"id": [1, 2], "name": ["Ada", "Bob"], "height": [1.5, 1.75]})
    frame.to_excel(book := io.BytesIO(), index=False)
    features = [{"type": "Feature", "properties": row, "geometry": None} for row in frame.to_dict("records")]
    files = {"a.xlsx": book.getvalue(), "a.parquet": frame.to_parquet(), "a.json": frame.to_json(orient="records")}
    files |= {"a.geojson": json.dumps({"type": "FeatureCollection", "features": features})}
    files |= {"a.csv": frame.to_csv(index=False), "uneven.csv": "id,name,height,note\n1,Ada,1.5\n2,Bob,1.75,x\n"}
    for name, content in files.items():
        upload(client, name, content).raise_for_status()
        client.post("/api/files/load", json={"name": name, "graph": f"urn:{name}"}).raise_for_status()
        rows = client.rows(f"SELECT ?name ?height {{ GRAPH <urn:{name}> {{ ?s col:name ?name; col:height ?height }} }}")
        assert rows == [("Ada", "1.5"), ("Bob", "1.75")], name


def test_the_media_type_of_a_table_may_state_its_charset_and_that_it_has_no_header(serve):
    client, stated = serve(), {"Content-Type": "text/csv; charset=cp1250; header=absent"}
    client.put("/store?graph=urn:a", content="Łódź,x\nBrno,y\n".encode("cp1250"), headers=stated).raise_for_status()
    assert client.rows("SELECT ?o { GRAPH <urn:a> { ?s col:column_1 ?o } } ORDER BY ?o") == [("Brno",), ("Łódź",)]


def test_an_edit_takes_effect_at_the_next_run_and_a_broken_one_leaves_the_last_good_job(serve, tmp_path, caplog):
    (tmp_path / "a.csv").write_text(PEOPLE)
    (tmp_path / "rule.rq").write_text(RULE)
    (file := tmp_path / "job.toml").write_text(
        good := f'graph = "urn:twins"\nquery_file = "rule.rq"\n{INPUT}file = "a.csv"'
    )
    client = serve(file)
    assert save(client, HEAD, replace=True).status_code == 409
    assert client.get("/api/jobs/file", params=TWINS).json()["text"] is None
    (tmp_path / "rule.rq").write_text(RULE.replace("?target col:name ?a", "?target col:name ?b"))
    client.scheduler.run_now("urn:twins")
    assert links(client) == {"urn:twins": 3}
    file.write_text(f"acept = 1\n{good}")
    client.post("/api/jobs/run", json=TWINS).raise_for_status()
    assert links(client) == {"urn:twins": 3} and caplog.text.count("the last good job stays") == 1
    assert "did you mean 'accept'" in client.get("/health").json()["job_files"][str(file)]
    file.write_text(good)
    assert client.post("/api/jobs/reload").json() == {"problems": {}}

    (tmp_path / "a.csv").unlink()
    client.post("/api/jobs/run", json=TWINS), links(client)
    health = client.get("/health")
    assert (health.status_code, health.json()["jobs"]) == (200, {"urn:twins": "failing"})
    families = text_string_to_metric_families(client.get("/metrics").text)
    samples = {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}
    assert samples["sparqlink_job_failing", "urn:twins"] == 1 and samples["sparqlink_job_links", "urn:twins"] == 3
    assert samples["sparqlink_requests_total", "POST", "/api/jobs/run", "202"] == 2


def test_the_log_has_one_line_for_each_write_decision_and_refusal(serve, job, caplog):
    client = serve(job, token="sesame")
    caplog.set_level(logging.INFO, "sparqlink.server")
    pair = {"graph": "urn:links", "source": "urn:x", "target": "urn:y", "decision": "reject"}
    client.query("ASK {}")
    client.update("INSERT DATA { GRAPH <urn:new> { <urn:s> <urn:p> 1 } }", auth=("", "sesame"))
    client.post("/api/decisions", json=pair, auth=("", "sesame"))
    client.update("CLEAR ALL", auth=("", "wrong"))
    client.get("/sparql", headers={"Origin": "https://yasgui.example"})
    client.get("/no%0Aline%1B")
    client.get("/health")
    lines = [record.getMessage() for record in caplog.records if record.name == "sparqlink.server"]
    expected = ['writes=["urn:new"]', 'decision="reject"', "401", "--allow-origin https://yasgui.example", r"no\nline"]
    assert [part in line for part, line in zip(expected, lines, strict=True)] == [True] * 5
    assert "sesame" not in caplog.text and all(map(str.isprintable, lines))


def test_a_run_can_be_cancelled_and_a_late_one_shows(serve, job, monkeypatch):
    client, graph = serve(job), {"graph": job.graph}
    assert client.post("/api/jobs/cancel", json=graph).json() == {"cancelled": False}
    with client.engine.writing([]):  # which the run waits for
        client.post("/api/jobs/run", json=graph | {"force": True}).raise_for_status()
        while not client.post("/api/jobs/cancel", json=graph).json()["cancelled"]:
            pass
        assert "jobs" not in client.get("/health").json()
    assert links(client) and len(client.get("/api/jobs/history", params=graph).json()) == 1
    monkeypatch.setattr("sparqlink.jobs.listings.now", lambda: datetime.now(UTC) + timedelta(hours=2))
    assert client.get("/health").json()["jobs"] == {job.graph: "overdue"}
    assert 'sparqlink_job_overdue{graph="urn:links"} 1.0' in client.get("/metrics").text
