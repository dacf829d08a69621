import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sparqlink.jobs.job import Job
from sparqlink.jobs.run import materialize
from sparqlink.server.job_routes import score_histogram

LINKS = {"graph": "urn:links"}
MALMO = {"source": "urn:atlas:malmo", "target": "urn:timetable:mmx"}


def run(client, **fields):
    assert client.post("/api/jobs/run", json=LINKS | fields).status_code == 202
    assert client.scheduler.wait(30)
    return client.get("/api/jobs").json()[0]


def test_a_served_job_runs_at_the_start_and_lists_its_last_and_next_run(serve, job):
    [status] = serve(job).get("/api/jobs").json()
    assert (status["graph"], status["links"], status["review"], status["served"]) == ("urn:links", 2, 3, True)
    assert status["last_run"]["outcome"] == "completed"
    assert status["next_run"] > status["last_run"]["ended"]


def test_run_now_follows_the_data_and_adds_to_the_history(serve, job):
    client = serve(job)
    client.update("DELETE WHERE { GRAPH <urn:atlas> { <urn:atlas:oslo> ?p ?o } }")
    assert run(client)["links"] == 1
    history = client.get("/api/jobs/history", params=LINKS).json()
    assert [(each["added"], each["removed"]) for each in history] == [(0, 1), (2, 0)]


def test_a_run_that_would_remove_most_links_goes_ahead_only_when_forced(serve):
    client = serve(Job("urn:links", "SELECT ?source ?target { ?source <urn:p> ?target }"), data=None)
    client.update(f"INSERT DATA {{ {''.join(f'<urn:s:{n}> <urn:p> <urn:t:{n}> .' for n in range(150))} }}")
    assert run(client)["links"] == 150
    client.update("CLEAR DEFAULT")
    refused = run(client)
    assert (refused["links"], refused["last_run"]["outcome"]) == (150, "failed")
    assert run(client, force=True)["links"] == 0


def test_a_job_that_reads_its_own_links_runs_on_a_server(serve):
    query = """SELECT ?source ?target { { ?source <urn:p> ?target } UNION
      { GRAPH <urn:links> { ?a owl:sameAs ?b } ?a <urn:next> ?source . ?b <urn:next> ?target } }"""
    client = serve(Job("urn:links", query, rounds=5), data=None)
    client.update("INSERT DATA { <urn:a> <urn:p> <urn:b> ; <urn:next> <urn:c> . <urn:b> <urn:next> <urn:d> }")
    assert run(client)["links"] == 2


def test_a_decision_leaves_the_queue_outlives_a_run_and_can_be_undone(serve, job):
    client = serve(job)
    queue = client.get("/api/review", params=LINKS).json()
    assert [pair["score"] for pair in queue] == [0.9, 0.9, 0.8]
    assert client.get("/api/review", params=LINKS | {"limit": 1}).json() == queue[:1]
    effect = client.post("/api/decisions", json=LINKS | MALMO | {"decision": "accept"}).json()
    assert effect == {"added": [list(MALMO.values())], "removed": [], "found": True}
    assert run(client, force=True)["links"] == 3
    assert client.get("/api/review", params=LINKS).json() == queue[:2]
    [decision] = client.get("/api/decisions", params=LINKS).json()
    assert decision.items() > (MALMO | {"decision": "accept"}).items()
    client.post("/api/decisions", json=LINKS | MALMO | {"decision": None}).raise_for_status()
    assert client.get("/api/review", params=LINKS).json() == queue


def test_a_job_that_only_the_store_knows_is_listed_and_reviewed_but_not_run(client, job):
    materialize(client.engine, job, client.engine.execution())
    [status] = client.get("/api/jobs").json()
    assert (status["served"], status["next_run"]) == (False, None)
    assert client.post("/api/decisions", json=LINKS | MALMO | {"decision": "reject"}).status_code == 200
    assert client.post("/api/jobs/run", json=LINKS).status_code == 404


def test_mistakes_are_answered_in_json(serve, job):
    client = serve(job)
    json = {"Content-Type": "application/json"}
    for answer, status, words in [
        (client.get("/api/review"), 400, "`graph`"),
        (client.get("/api/review?graph=urn:other"), 404, "urn:other"),
        (client.get("/api/review?graph=urn:links&limit=-1"), 400, "`limit`"),
        (client.post("/api/decisions", json=LINKS | MALMO), 400, "`decision`"),
        (client.post("/api/decisions", json=LINKS | MALMO | {"source": "a> b", "decision": "accept"}), 400, "IRI"),
        (client.post("/api/jobs/run", json={"graph": 1}), 400, "a string"),
        (client.post("/api/jobs/run", json=[]), 400, "object"),
        (client.post("/api/jobs/run", content="[" * 100_000, headers=json), 400, "not JSON"),
        (client.post("/api/jobs/run", content='{"graph": "\\ud800"}', headers=json), 400, "not JSON"),
        (client.post("/api/jobs/run", data=LINKS), 415, "application/json"),
    ]:
        assert (answer.status_code, words in answer.json()["error"]) == (status, True), answer.text


def test_the_histogram_puts_a_score_on_an_edge_into_the_bin_above(serve, job):
    histogram = serve(job).get("/api/jobs/scores", params=LINKS).json()
    filled = {edge: count for edge, count in zip(histogram["edges"], histogram["counts"], strict=False) if count}
    assert (filled[0.8], filled[0.9], sum(filled.values())) == (1, 2, 5)


@given(st.lists(st.floats(-1e12, 1e12) | st.floats(0, 1), min_size=1))
def test_any_scores_fall_into_a_few_bins(scores):
    histogram = score_histogram(np.array(scores))
    assert sum(histogram["counts"]) == len(scores)
    assert len(histogram["counts"]) <= 42
    assert histogram["edges"] == sorted(set(histogram["edges"]))
