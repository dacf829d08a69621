import sys
import threading
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import count, pairwise

import pytest

from sparqlink import Job, LinkStore, SparqlinkError
from sparqlink.jobs.graphs.locks import graph_lock
from sparqlink.jobs.listings import history, status
from sparqlink.jobs.run import materialize
from sparqlink.jobs.scheduling import triggers
from sparqlink.jobs.scheduling.schedule import Schedule
from sparqlink.jobs.scheduling.scheduler import Scheduler
from tests.jobs.scenes import BY_NAME, GRAPH, finding, from_tables, links, quads, write_table


def times(text, zone, start, number):
    moment, found = datetime.fromisoformat(start), []
    for _ in range(number):
        moment = Schedule(text, zone).after(moment)
        found.append(f"{moment:%d %H:%M}")
    return found


@pytest.mark.parametrize(
    ("text", "start", "in_utc"),
    [
        ("30 2 * * *", "2026-10-24T12:00Z", ["25 00:30", "26 01:30"]),  # 02:30 comes twice
        ("30 2 * * *", "2026-10-25T01:15Z", ["26 01:30"]),  # from within its second pass
        ("30 2 * * *", "2026-03-28T12:00Z", ["29 01:00", "30 00:30"]),  # 02:30 never comes
        ("0 * * * *", "2026-10-24T23:30Z", ["25 00:00", "25 01:00", "25 02:00"]),
        ("every 1d", "2026-10-24T12:00Z", ["25 12:00", "26 12:00"]),
    ],
)
def test_times_are_right_across_clock_changes(text, start, in_utc):
    assert times(text, "Europe/Berlin", start, len(in_utc)) == in_utc


def test_times_that_pass_during_a_run_are_not_made_up_for():
    start = datetime(2026, 1, 1, tzinfo=UTC)
    assert Schedule("*/5 * * * *").after_run(start, start + timedelta(minutes=17)) == start + timedelta(minutes=20)


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_an_edit_reaches_the_links_on_schedule(tmp_path):
    store = LinkStore()
    with store.schedule([from_tables(tmp_path, {"a1": "Smith"}, {"b1": "Jones"}, schedule="every 1s")]) as scheduler:
        assert scheduler.wait(60)
        assert scheduler.status()[0].last_run.links == 0
        write_table(tmp_path / "b.csv", {"b1": "Smyth"})
        until(lambda: scheduler.status()[0].links == 1)
    assert "sparqlink-scheduler" not in [thread.name for thread in threading.enumerate()]


@pytest.mark.parametrize(("days_ago", "rule", "runs"), [(0, "a b", 1), (30, "a b", 2), (0, "a c", 2)])
def test_a_start_makes_one_run_if_times_were_missed_or_the_rule_changed(engine, monkeypatch, days_ago, rule, runs):
    with monkeypatch.context() as patch:
        patch.setattr("sparqlink.jobs.run.now", lambda: datetime.now(UTC) - timedelta(days_ago))
        materialize(engine, finding("a b", schedule="every 1h"))
    with Scheduler(engine, [finding(rule, schedule="every 1h")]) as scheduler:
        assert scheduler.wait(60)
        (live,) = scheduler.status()
    assert len(history(engine, GRAPH)) == runs
    assert live.next_run == status(engine)[0].next_run == live.last_run.started + timedelta(hours=1)


def test_a_failing_job_is_retried_with_back_off_and_does_not_stop_the_rest(engine, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("sparqlink.jobs.scheduling.scheduler.FIRST_RETRY", timedelta(seconds=0.02))
    failing = from_tables(tmp_path, {"a1": "Smith"}, {"b1": "Smyth"}, schedule="0 2 1 1 *")
    (tmp_path / "b.csv").rename(tmp_path / "away")
    with Scheduler(engine, [failing, finding("a b", graph="urn:other")]) as scheduler:
        until(lambda: status(engine) and len(history(engine, GRAPH)) >= 5)
        assert "b.csv" in scheduler.status()[0].last_run.error
        assert links(engine, "urn:other") == ["a b"]
        (tmp_path / "away").rename(tmp_path / "b.csv")
        until(lambda: links(engine))
        assert scheduler.wait(60)
        assert scheduler.status()[0].next_run.timetuple()[1:4] == (1, 1, 2)
    runs = history(engine, GRAPH)[::-1]
    for number in range(4):
        assert runs[number + 1].started - runs[number].ended >= timedelta(seconds=0.02 * 2**number)
    assert any(record.levelname == "ERROR" and "b.csv" in record.message for record in caplog.records)


def test_a_job_that_the_store_refuses_shows_its_error(engine):
    engine.update(f"INSERT DATA {{ GRAPH <{GRAPH}> {{ <urn:s> <urn:p> <urn:o> }} }}")
    with Scheduler(engine, [finding("a b")]) as scheduler:
        assert scheduler.wait(60)
        assert "did not write" in scheduler.status()[0].last_run.error
        with pytest.raises(SparqlinkError, match="no job for the graph"):
            scheduler.run_now("urn:other")


def test_a_job_that_reads_another_runs_after_it_each_time(engine, tmp_path):
    first = from_tables(tmp_path, {"a1": "Smith"}, {"b1": "Smyth"})
    second = Job("urn:back", f"SELECT ?source ?target {{ GRAPH <{GRAPH}> {{ ?target ?p ?source }} }}")
    with Scheduler(engine, [second, first]) as scheduler:
        assert scheduler.wait(60)
        assert [run.links for run in history(engine, "urn:back")] == [1]
        write_table(tmp_path / "b.csv", {"b2": "Smith"})
        scheduler.run_now(GRAPH)
        assert scheduler.wait(60)
    assert links(engine, "urn:back") == ["b2 a1"]


def named(side, number, name):
    return f'INSERT DATA {{ GRAPH <urn:{side}> {{ <urn:x:{side}{number}> col:name "{name}" }} }}'


def test_on_change_a_write_leads_to_a_run_and_jobs_that_read_its_links_follow(engine):
    back = f"SELECT ?source ?target {{ GRAPH <{GRAPH}> {{ ?target ?p ?source }} }}"
    jobs = [
        Job(GRAPH, BY_NAME, schedule="on change"),
        Job("urn:back", back),
        Job("urn:too", back, schedule="on change"),
    ]
    engine.update(named("a", 1, "Smith"))
    with Scheduler(engine, jobs) as scheduler:
        assert scheduler.wait(60)
        engine.update(named("b", 1, "Smyth"))
        assert scheduler.wait(60)
        assert links(engine) == ["a1 b1"] and links(engine, "urn:back") == links(engine, "urn:too") == ["b1 a1"]
        engine.update(named("other", 1, "Smith"))
        assert scheduler.wait(60)
        assert [run.incremental for run in history(engine, GRAPH)] == [True, False]
        assert scheduler.status()[0].next_run is status(engine)[0].next_run is None
    assert not engine.changes.listeners


def test_on_change_a_burst_makes_one_run_and_a_stream_cannot_starve_it(engine, monkeypatch):
    engine.update(named("a", 1, "Smith"))
    for name in ("AFTER_ONE_WRITE", "AFTER_A_BURST", "LONGEST_DELAY"):
        monkeypatch.setattr(triggers, name, 60)
    with Scheduler(engine, [Job(GRAPH, BY_NAME, schedule="on change")]) as scheduler:
        assert scheduler.wait(60)
        for number in range(20):
            engine.update(named("b", number, "Smyth"))
        monkeypatch.setattr(triggers, "AFTER_A_BURST", 0)
        engine.update(named("b", 20, "Smyth"))
        assert scheduler.wait(60)
        assert [run.added for run in history(engine, GRAPH)] == [21, 0]
        monkeypatch.setattr(triggers, "AFTER_A_BURST", 60)
        monkeypatch.setattr(triggers, "LONGEST_DELAY", 0.05)
        numbers = count(100)
        until(lambda: engine.update(named("b", next(numbers), "Smyth")) or len(links(engine)) > 21)


def test_on_change_two_jobs_that_may_read_any_graph_come_to_rest(engine):
    query = "SELECT ?source ?target { GRAPH ?g { ?source <urn:p> ?target } }"
    with Scheduler(engine, [Job(graph, query, schedule="on change") for graph in (GRAPH, "urn:more")]) as scheduler:
        engine.update("INSERT DATA { GRAPH <urn:g> { <urn:x:a> <urn:p> <urn:x:b> } }")
        assert scheduler.wait(60)
    assert links(engine) == links(engine, "urn:more") == ["a b"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells that a file is open for writing")
def test_on_change_a_saved_file_leads_to_a_run_and_one_being_written_is_not_read(engine, tmp_path, monkeypatch):
    monkeypatch.setattr(triggers, "FILE_AT_REST", 0.05)
    write_table(tmp_path / "a.csv", {"a1": "Smith"})
    job = Job(GRAPH, BY_NAME, schedule="on change", input=[{"file": tmp_path / "a.csv", "graph": "urn:a"}])
    with Scheduler(engine, [job]) as scheduler:
        assert scheduler.wait(60)
        with (tmp_path / "a.csv").open("w") as file:
            print("id,name\nurn:x:a2,Smi", end="", file=file, flush=True)
            engine.update(named("b", 1, "Smyth"))
            until(lambda: links(engine) == ["a1 b1"])
            assert not scheduler.wait(0.5)
            assert links(engine) == ["a1 b1"]
            print("th", file=file)
        assert scheduler.wait(60)
        assert links(engine) == ["a2 b1"]
    assert [run.outcome for run in history(engine, GRAPH)] == ["completed"] * 3


def test_runs_of_one_job_never_overlap(engine):
    job = finding(*(f"a{number} b{number} 1" for number in range(200)))
    threads = [threading.Thread(target=materialize, args=(engine, job), kwargs={"force": True}) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    runs = history(engine, GRAPH)
    assert [run.added for run in runs] == [0, 0, 0, 200]
    assert all(earlier.ended <= later.started for later, earlier in pairwise(runs))


def test_a_run_shows_its_progress_and_can_be_cancelled(engine, monkeypatch):
    def endless(_, execution):
        while True:
            execution.advance("joining", 1, 2)
            time.sleep(0.01)

    monkeypatch.setattr(engine, "table", endless)
    with Scheduler(engine, [finding("a b", schedule="every 1h")]) as scheduler:
        until(lambda: scheduler.status()[0].to_json()["progress"] == {"task": "joining", "done": 1, "total": 2})
        assert scheduler.cancel(GRAPH)
        assert scheduler.wait(60) and not scheduler.cancel(GRAPH)
        (live,) = scheduler.status()
    assert (live.last_run, live.progress, live.overdue) == (None, None, False)
    assert live.next_run > datetime.now(UTC) and not links(engine)
    assert replace(live, next_run=datetime.now(UTC) - timedelta(hours=1)).to_json()["overdue"]


def test_jobs_can_be_added_changed_and_removed_while_the_scheduler_runs(engine):
    steady = finding("a b", graph="urn:steady")
    with Scheduler(engine, [steady]) as scheduler:
        for row in ("c d", "e f"):
            assert scheduler.wait(60)
            scheduler.set_jobs([replace(steady), finding(row)])
            assert scheduler.wait(60)
            assert links(engine) == [row]
        with pytest.raises(SparqlinkError, match="two jobs have the graph"):
            scheduler.set_jobs([steady, steady])
        assert len(scheduler.jobs) == 2
        scheduler.set_jobs([steady])
        assert [job.graph for job in scheduler.status()] == ["urn:steady"]
    assert len(history(engine, "urn:steady")) == 1


def test_stop_cancels_a_run_in_progress_without_a_trace(engine):
    scheduler = Scheduler(engine, [finding("a b")])
    stopper = threading.Thread(target=scheduler.stop)
    with graph_lock(engine, "write", GRAPH):
        scheduler.start()
        until(lambda: status(engine))
        assert scheduler.status()[0].running
        stopper.start()
        stopper.join(0.3)
    stopper.join()
    assert not quads(engine, GRAPH) and not history(engine, GRAPH)
