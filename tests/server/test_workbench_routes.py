import io
import json
import random
import threading
from itertools import product
from urllib.parse import unquote

import pytest
import xlsxwriter

from sparqlink.errors import StoppedError
from sparqlink.jobs.deciding import decide_all
from sparqlink.jobs.job import Job
from sparqlink.measures.cleaners import fold
from sparqlink.server.workbench.search import search


def pair(client, source, target, **more):
    """Each row as two texts, with what differs in brackets."""

    def text(cell):
        return cell and "".join(part if at % 2 else f"[{part}]" for at, part in enumerate(cell["parts"]) if part)

    rows = client.get("/workbench/pair", params={"source": source, "target": target, **more}).json()["rows"]
    return [(text(row["source"]), text(row["target"])) for row in rows]


def test_every_example_runs_and_is_written_for_the_stores_graphs(serve, job):
    client = serve(job)
    overview = client.get("/workbench/overview").json()
    assert {graph["iri"]: graph["triples"] for graph in overview["graphs"]} == {
        "": 1,
        "urn:atlas": 21,
        "urn:timetable": 21,
        "urn:links": 2,
    }
    answers = [
        (each["title"], client.post("/workbench/run", json={"text": each["query"]}).json())
        for each in overview["examples"]
    ]
    assert [answer["warnings"] for _, answer in answers] == [[]] * 8
    assert [title for title, answer in answers if not answer["count"]] == ["Find near duplicates"]


def test_a_long_answer_is_cut_short_and_counted(client):
    digits = " ".join(map(str, range(40)))
    answer = client.post(
        "/workbench/run", json={"text": f"SELECT * {{ VALUES ?a {{ {digits} }} VALUES ?b {{ {digits} }} }}"}
    ).json()
    assert (len(answer["rows"]), answer["count"], answer["more"]) == (1000, 1600, False)


def test_values_are_paired_across_vocabularies_and_one_step_away(serve, job):
    assert pair(serve(job), "urn:atlas:malmo", "urn:timetable:mmx") == [
        ("Malm[ö]", "Malm[o]"),
        ("Sweden", "Sweden"),
        ("55.60[5]", "55.60[9]"),
        ("13[.004]", "13"),
    ]


def test_values_without_a_counterpart_stand_alone_and_links_are_no_values(serve, job):
    rows = pair(serve(job), "urn:atlas:oslo", "urn:note")
    assert rows[:3] == [("Oslo", None), (None, "in the default graph"), ("Norway", None)]
    assert len(rows) == 5


def test_a_rule_that_is_wrong_is_explained(client):
    rule = {"source_graph": "urn:atlas", "target_graph": "urn:atlas", "threshold": 1}
    nonsense = {"source": [[[]]], "target": [[[]]], "measure": "jaro"}
    for comparisons in [3, [], [nonsense]]:
        answer = client.post(
            "/workbench/preview", json={"rule": rule | {"comparisons": comparisons}, "graph": "urn:links"}
        )
        assert (answer.status_code, "rule" in answer.json()["error"]) == (400, True)


@pytest.mark.parametrize("foreign", [0, 15], ids=["digits only", "with letters"])
@pytest.mark.parametrize("number", ["{}", "{}.0", "{}e0"])
def test_the_builders_keys_match_text_with_numbers(serve, number, foreign):
    client, codes = serve(data=None), [1427 + 997 * n for n in range(40)]
    texts = [f"{code:05}" for code in codes] + [f"SW{n} 1AA" for n in range(foreign)]
    for graph, values in (("urn:a", map(repr, texts)), ("urn:b", map(number.format, codes))):
        triples = " ".join(f"<{graph}/{n}> col:postcode {value} ." for n, value in enumerate(values))
        client.update(f"INSERT DATA {{ GRAPH <{graph}> {{ {triples} }} }}").raise_for_status()
    suggested = client.get("/workbench/suggestions", params={"source": "urn:a", "target": "urn:b"}).json()
    comparisons = [suggested["classes"][0]["pairs"][0]["comparison"]]
    rule = {"source_graph": "urn:a", "target_graph": "urn:b", "threshold": 1, "comparisons": comparisons}
    assert client.post("/workbench/preview", json={"rule": rule, "graph": "urn:links"}).json()["links"] == 40


def upload(client, name, content, **request):
    """Send a file, and load it as the Data page does."""
    client.put("/api/files", params={"name": name}, content=content).raise_for_status()
    return client.post("/workbench/files/load", json={"name": name, "graph": "urn:t", **request})


def confirmed(client, path, **request):
    """Ask for an action's dry run, agree to it, and give the changes that are reported."""
    question = client.post(f"/workbench/{path}", json=request).json()
    return client.post(f"/workbench/{path}", json=request | {"confirmed": question["confirm"]}).json()["changes"]


def test_a_file_takes_the_place_of_its_own_data_only_and_a_bad_one_changes_nothing(serve, job):
    client = serve(job)
    assert upload(client, "a.csv", "id,name\n1,Oslo\n2,Bern\n").json()["triples"] == 2
    for graph, reason in [("urn:atlas", "holds other data"), ("urn:t", "holds other data"), ("urn:links", "a job")]:
        assert reason in upload(client, "b.csv", "id,name\n3,Rome\n", graph=graph).json()["error"]
    quads = "<urn:s> <urn:p> <urn:o> <urn:links/decisions> ."
    assert upload(client, "c.nq", quads, graph="urn:free").status_code == 409
    new = "new version of a.csv"
    refused = upload(client, new, "id,name\n3,Rome\n", replaces="a.csv", options={"types": {"name": "number"}})
    assert refused.json()["error"].startswith(f"{new}, line 2")
    assert (client.size("urn:t"), client.size("urn:atlas")) == (2, 21)
    upload(client, new, "id,name\n3,Rome\n", replaces="a.csv").raise_for_status()
    assert client.rows("SELECT ?name { GRAPH <urn:t> { ?s col:name ?name } }") == [("Rome",)]
    assert list(client.get("/workbench/files").json()) == ["a.csv", "b.csv", "c.nq"]
    assert confirmed(client, "files/remove", name="a.csv") == ["a.csv deleted", "1 triple of urn:t deleted"]
    assert client.size("urn:t") == 0


@pytest.mark.filterwarnings("ignore::sparqlink.SparqlinkWarning")
@pytest.mark.parametrize(("content", "lost"), [("<urn:a> <urn:p> 1 .", ("1 record", "q")), ("", ("2 records", "p, q"))])
def test_a_smaller_version_tells_what_it_loses_and_strands_nothing_if_the_old_one_is_removed(serve, content, lost):
    client, new = serve(data=None), {"name": "new version of a.ttl", "graph": "urn:t", "replaces": "a.ttl"}
    upload(client, "a.ttl", "<urn:a> <urn:p> 1 . <urn:b> <urn:q> 2 .").raise_for_status()
    client.put("/api/files", params={"name": new["name"]}, content=content).raise_for_status()
    told = client.post("/workbench/files/preview", json=new).json()["lost"]
    assert [each.partition(" gone")[0] for each in told] == [f"{lost[0]} of urn:t", f"all values of {lost[1]}"]
    confirmed(client, "files/remove", name="a.ttl")
    client.post("/workbench/files/load", json=new).raise_for_status()
    confirmed(client, "files/remove", name="a.ttl")
    assert (client.size("urn:t"), client.get("/api/files").json()) == (0, [])


@pytest.mark.filterwarnings("ignore::sparqlink.SparqlinkWarning")
def test_matches_come_in_the_dialect_of_their_file(serve):
    client = serve(data=None)
    upload(client, "a.csv", "id;name\n1;Müller, Jörg\n".encode("cp1252")).raise_for_status()
    upload(client, "b.csv", "id,name\n7,Müller\n", graph="urn:u").raise_for_status()
    query = "SELECT * { GRAPH <urn:t> { ?source ?p ?a } GRAPH <urn:u> { ?target ?p ?b } BIND(0.5 AS ?score) }"
    client.post("/api/jobs/save", json={"text": Job("urn:l", query).to_toml()}).raise_for_status()
    assert client.scheduler.wait(30)
    file = client.post("/workbench/download", json={"graph": "urn:l", "format": "csv", "onto": "a.csv"}).content
    assert {"Müller, Jörg", "urn:u/7", "0,5"} < set(file.decode("cp1252").splitlines()[1].split(";"))


@pytest.mark.parametrize(("call", "meant"), [("levenshtein(?a, ?a)", "link:levenshtein"), ("LOWER(?a)", "LCASE")])
def test_a_function_that_sparql_lacks_is_named_with_what_was_meant(client, call, meant):
    answer = client.post("/workbench/run", json={"text": f"SELECT * {{ ?s ?p ?a\nFILTER({call} = STR(1)) }}"}).json()
    assert f"no function {call.partition('(')[0]}: did you mean {meant}?" in answer["error"]
    assert (answer["line"], answer["column"]) == (2, 8)


@pytest.mark.filterwarnings("ignore::sparqlink.SparqlinkWarning")
def test_a_workbook_lists_its_sheets_and_an_isbn_that_is_the_id_can_be_compared(serve):
    client, content = serve(data=None), io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        for sheet in map(book.add_worksheet, ("Books", "Old")):
            sheet.write_row(0, 0, ["isbn", "mail"])
            sheet.write_row(1, 0, ["978-0-14-143951-8", "emma@example.org"])
    upload(client, "a.xlsx", content.getvalue()).raise_for_status()
    found = client.post("/workbench/files/preview", json={"name": "a.xlsx", "graph": "urn:new"}).json()
    assert (found["sheets"], found["id"], found["columns"][1]["kind"]) == (["Books", "Old"], "isbn", "email")
    assert [warns for note, warns in found["notes"] if "'Old'" in note] == [True]
    assert client.rows("SELECT ?isbn { GRAPH <urn:t> { ?s col:isbn ?isbn } }") == [("978-0-14-143951-8",)]


def test_an_upload_tells_nothing_of_the_servers_files(serve, tmp_path):
    client = serve(data=None, store=tmp_path / "kg")
    upload(client, "a.ttl", "<s> <urn:p> 1 .").raise_for_status()
    assert client.rows("SELECT ?s { GRAPH <urn:t> { ?s ?p ?o } }") == [("urn:t/s",)]
    (tmp_path / "mine.csv").write_text("id,name\n1,Oslo\n")
    for request in [{"name": "../../../mine.csv"}, {"options": {"contexts": {"urn:c": str(tmp_path / "mine.csv")}}}]:
        answer = client.post("/workbench/files/preview", json={"name": "a.ttl", "graph": "urn:t", **request})
        assert answer.status_code in (400, 403)
    onto = {"graph": "urn:t", "format": "csv", "onto": str(tmp_path / "mine.csv")}
    assert client.post("/workbench/download", json=onto).status_code == 404


def test_every_route_that_changes_something_needs_the_token(serve, job):
    client = serve(job, token="sesame")
    request = {"graph": job.graph, "decision": "accept", "low": 0, "high": 1}
    writes = "files/preview files/load files/remove files/replace draft learn job/save job/text job/schedule"
    writes += " job/retire decide decide/file range/decide undo take-back split"
    assert client.post("/workbench/range", json=request).status_code == 401
    for path, headers in product(writes.split(), [{}, {"Prefer": "respond-async"}]):
        assert client.post(f"/workbench/{path}", json=request, headers=headers).status_code == 401


def test_a_task_has_the_time_limit_unless_its_client_may_write(serve):
    client = serve(token="sesame", timeout=1)
    graphs, later = {"source": "urn:atlas", "target": "urn:timetable"}, {"Prefer": "respond-async"}

    def wait(task):
        while not client.get("/workbench/task", params=task).json()["ended"]:
            pass
        return client.get("/workbench/task/outcome", params=task).status_code

    rule = {f"{side}_graph": graph for side, graph in graphs.items()} | {"threshold": 1}
    rule["comparisons"] = [{"source": [["urn:p"]], "target": [["urn:p"]], "measure": "jaro"}]
    with client.engine.writing([]):  # which holds up both
        writer, reader = (
            {"id": client.post("/workbench/preview", json={"rule": rule, "graph": "urn:l"}, headers=each).json()["id"]}
            for each in (later | {"Authorization": "Bearer sesame"}, later)
        )
        assert wait(reader) == 503
    assert wait(writer) == 200


def test_a_range_leaves_competing_pairs_and_its_undo_spares_later_decisions(serve, job):
    client = serve(Job(job.graph, job.query, accept=0.95, margin=0, cardinality="one-to-one"))
    client.update('INSERT DATA { GRAPH <urn:timetable> { <urn:twin> schema:name "Malmo" } }').raise_for_status()
    client.scheduler.run_now(job.graph)
    assert client.scheduler.wait(30)
    chosen = {"graph": job.graph, "low": 0.8, "high": 0.9, "reviewer": "me"}
    listed = client.post("/workbench/range", json=chosen).json()
    assert client.post("/workbench/range", json=chosen | {"decision": "accept", "version": "old"}).status_code == 409
    client.post("/workbench/range", json=chosen | {"decision": "accept", "version": listed["version"]})
    assert (listed["pairs"], listed["contested"], client.size(job.graph)) == (4, 2, 4)
    later = {"source": "urn:atlas:marseille", "target": "urn:timetable:mrs", "decision": "reject"}
    client.post("/api/decisions", json={"graph": job.graph, **later}).raise_for_status()
    assert client.post("/workbench/undo", json=chosen).json()["changes"][0].startswith("1 decision changed")
    assert [each["decision"] for each in client.get("/api/decisions?graph=urn:links").json()] == ["reject"]


def test_a_long_list_is_given_around_any_place(serve):
    numbers = " ".join(map(str, range(1, 101)))
    query = f"""SELECT * {{ VALUES ?score {{ {numbers} }}
        BIND(IRI(CONCAT("urn:s", STR(?score))) AS ?source) BIND(<urn:t> AS ?target) }}"""
    client, links = serve(Job("urn:l", query)), {"graph": "urn:l", "view": "links", "search": "", "reviewer": "me"}
    for position, start in [(0, 0), (50, 30), (99, 60), (5000, 60)]:
        part = client.get("/workbench/pairs", params=links | {"position": position}).json()
        assert (part["start"], [pair["score"] for pair in part["pairs"]]) == (start, [*range(start + 1, start + 41)])


def test_many_decisions_are_listed_and_searched_and_a_time_limit_stops_them_all(serve):
    numbers = " ".join(map(str, range(300)))
    query = f"""SELECT * {{ VALUES ?score {{ {numbers} }}
        BIND(IRI(CONCAT("urn:s", STR(?score))) AS ?source) BIND(<urn:t> AS ?target) }}"""
    client, asked = serve(Job("urn:l", query)), [[f"urn:s{at}", "urn:t", "reject"] for at in range(300)]
    engine, heard = client.engine, []
    execution = engine.execution(
        stop=(stop := threading.Event()), progress=lambda *said: heard.append(said) or stop.set()
    )
    with pytest.raises(StoppedError):
        decide_all(engine, "urn:l", asked, execution)
    assert (len(heard), client.get("/api/decisions?graph=urn:l").json()) == (1, [])
    for part in (asked[:-1], asked[-1:]):
        client.post("/api/decisions", json={"graph": "urn:l", "decisions": part}).raise_for_status()
    client.update('INSERT DATA { <urn:s7> schema:name "Seven" }').raise_for_status()
    listed = client.get("/workbench/pairs?graph=urn:l&view=decided&search=&reviewer=me").json()
    assert (listed["total"], listed["pairs"][0]["source"]["iri"]) == (300, "urn:s299")
    assert [each["pairs"] for each in listed["latest"]] == [1, 299]
    found = client.get("/workbench/pairs?graph=urn:l&view=decided&search=seven&reviewer=me").json()
    assert [pair["source"]["iri"] for pair in found["pairs"]] == ["urn:s7"]


def test_undo_after_a_deletion_spares_earlier_decisions(serve, job):
    client, mine = serve(job), {"graph": job.graph, "reviewer": "me"}
    pairs = [["urn:atlas:malmo", "urn:timetable:mmx"], ["urn:atlas:marseille", "urn:timetable:mrs"]]
    for pair in pairs:
        client.post("/workbench/decide", json=mine | {"verdicts": [[*pair, "accept", None]]}).raise_for_status()
    first = client.get("/api/decisions", params={"graph": job.graph}).json()[-1]
    client.post("/workbench/decide", json=mine | {"verdicts": [[*pairs[0], None, first["time"]]]}).raise_for_status()
    assert "cannot bring back" in client.post("/workbench/undo", json=mine).json()["error"]
    listed = client.get("/workbench/pairs", params=mine | {"view": "decided", "search": pairs[1][0]}).json()
    assert listed["total"] == 1


def test_a_learner_that_waits_in_a_closed_tab_makes_way_for_other_work(client, monkeypatch):
    monkeypatch.setattr("sparqlink.server.workbench.tasks.MOST_RUNNING", 1)
    graphs = {"source": "urn:atlas", "target": "urn:timetable"}
    task = {"id": client.post("/workbench/learn", json=graphs).json()["id"]}
    while not client.get("/workbench/task", params=task).json()["question"]:
        pass
    assert client.get("/workbench/suggestions", params=graphs, headers={"Prefer": "respond-async"}).status_code == 202
    assert client.get("/workbench/task", params=task).status_code == 404


def test_a_range_holds_the_pairs_whose_shown_score_is_its_bound(serve, job):
    client = serve(Job(job.graph, job.query.replace("(?a, ?b) AS", "(?a, ?b) + 0.0004 AS"), accept=0.95))
    assert client.post("/workbench/range", json={"graph": job.graph, "low": 0.9, "high": 0.9}).json()["pairs"] == 2


def test_undo_walks_back_passes_a_rival_and_brings_back_nothing_that_was_retired(serve, job):
    client = serve()
    mine = {"graph": job.graph, "reviewer": "me"}

    def save():
        client.post("/api/jobs/save", json={"text": job.to_toml()}).raise_for_status()
        assert client.scheduler.wait(30)

    def made():
        return client.get("/api/decisions", params={"graph": job.graph}).json()

    def decide(*words):
        for word in words:
            seen = next((each["time"] for each in made()), None)
            verdicts = [["urn:atlas:malmo", "urn:timetable:mmx", word, seen]]
            client.post("/workbench/decide", json=mine | {"verdicts": verdicts}).raise_for_status()

    def undo():
        return client.post("/workbench/undo", json=mine).status_code, [each["decision"] for each in made()]

    save()
    decide("accept", "reject")
    assert [undo(), undo(), undo()] == [(200, ["accept"]), (200, []), (409, [])]
    decide("accept", "reject")
    rival = {"graph": job.graph, "source": "urn:atlas:lisbon", "target": "urn:timetable:mmx", "decision": "accept"}
    client.post("/api/decisions", json=rival).raise_for_status()
    assert [undo()[0], undo()[0]] == [400, 409]
    client.post("/api/decisions", json=rival | {"decision": None}).raise_for_status()
    decide("accept")
    client.post("/api/jobs/retire", json={"graph": job.graph, "decisions": "drop"}).raise_for_status()
    save()
    assert undo() == (409, [])


@pytest.mark.parametrize(
    ("text", "names"),
    [("MALMO", ["Malmo", "Malmö"]), ("malmö sweden", ["Malmö"]), ("cph", ["Kopenhagen"]), ('.* " (', []), (" ", [])],
)
def test_a_search_ignores_case_and_accents_and_takes_its_text_literally(serve, job, text, names):
    hits = serve(job).get("/workbench/search", params={"graph": job.graph, "text": text}).json()["hits"]
    assert sorted(hit["name"] for hit in hits) == names


def test_properties_that_agree_in_a_jobs_links_share_a_row_however_their_values_differ(serve, job):
    client = serve(job)
    ends = "urn:atlas:lisbon", "urn:timetable:cph"
    assert ("Lisbon", None) in pair(client, *ends)
    known = client.get("/workbench/counterparts", params={"graph": job.graph}).text
    assert pair(client, *ends, counterparts=known)[0] == ("[Lisbon]", "[Kopenhagen]")


@pytest.mark.parametrize("predicate", ["owl:sameAs", "rdfs:seeAlso"])
def test_why_takes_two_records_in_either_order(serve, job, predicate):
    ends = {"graph": job.graph, "source": "urn:timetable:osl", "target": "urn:atlas:oslo"}
    why = serve(Job(job.graph, job.query, predicate=predicate)).get("/workbench/why", params=ends).json()
    assert (why["source"], why["outcome"], why["score"]) == ("urn:atlas:oslo", "linked", 1)


def test_a_search_finds_any_spelling_an_id_first_and_an_entity(serve, tmp_path):
    rows = ["c1,Großmann", "c10,Grosmann", "AB 12/é,Rene\u0301e", "x,c1"]
    (tmp_path / "a.csv").write_text("id,name\n" + "\n".join(rows), encoding="utf-8")
    query = """SELECT * { GRAPH <urn:a> { ?source col:name ?a . ?target col:name ?b }
        FILTER link:levenshteinJoin(?a, ?b, 1) }"""
    client = serve(Job("urn:near", query, clusters=True, input=[{"file": "a.csv", "graph": "urn:a"}], folder=tmp_path))

    def found(text):
        hits = client.get("/workbench/search", params={"graph": "urn:near", "text": text}).json()["hits"]
        return [unquote(hit["iri"].removeprefix("urn:a/")) for hit in hits]

    assert found("Großmann") == found("GROSSMANN") == found("urn:a/c1") == ["c1"]
    assert found("Renée") == found("renee") == found("AB 12/é") == ["AB 12/é"]
    assert found("c1") == ["c1", "x", "c10"]
    entity = client.get("/workbench/entity", params={"graph": "urn:near", "iri": "urn:a/c1"}).json()["entity"]
    assert {*found(entity)} == {*found(entity.rpartition("/")[2])} == {"c1", "c10"}


def test_a_search_finds_what_a_scan_finds_and_follows_a_write(serve):
    client, chance = serve(data=None), random.Random(0)
    words = ["Ab", "ÄBC", "b  c", "ß", "50%", "a.c", "c\nd", "x\ty"]
    rows = {f"urn:t/r{n}": chance.sample(words, 2) for n in range(100)}
    for part in (list(rows)[:70], list(rows)):
        data = "".join(f"<{iri}> col:a {json.dumps(rows[iri][0])}; col:b {json.dumps(rows[iri][1])}." for iri in part)
        client.update(f"INSERT DATA {{ GRAPH <urn:t> {{ {data} _:x col:a 'ab' }} }}").raise_for_status()
        for text in ["abc", "SS b", "c d", "0%", "a.c r9", "y", "r1", "nothing"]:
            held = {iri: fold(" ".join([iri[6:], *rows[iri]])) for iri in part}
            expected = [iri for iri in part if all(word in held[iri] for word in fold(text).split())]
            found = search(client.engine, ["urn:t", "urn:empty"], text, 1000, client.engine.execution())[-1]
            assert sorted(found) == sorted(expected)


def test_a_missing_value_scores_what_the_form_says_although_the_column_was_full_at_first(serve):
    client = serve(data=None)
    rows = "".join(f'<urn:a/{n}> col:name "Name{n * 111}"; col:town "Town{n * 111}".' for n in range(9))
    client.update(f"INSERT DATA {{ GRAPH <urn:a> {{ {rows} }} GRAPH <urn:b> {{ {rows.replace(':a/', ':b/')} }} }}")
    (found,) = client.get("/workbench/suggestions", params={"source": "urn:a", "target": "urn:b"}).json()["classes"]
    rule = found["rule"] | {"threshold": 0.75, "comparisons": [pair["comparison"] for pair in found["pairs"]]}
    client.update('INSERT DATA { GRAPH <urn:a> { <urn:a/x> col:name "Xy" } GRAPH <urn:b> { <urn:b/x> col:name "Xy" } }')

    def preview(missing, **keys):
        answer = client.post("/workbench/preview", json={"rule": rule | {"missing": missing}, "graph": "urn:l", **keys})
        return answer.json()["links"], answer.json()["review"]

    assert [preview(0), preview(0.5)] == [(9, 0), (10, 0)]
    rule["threshold"] = 0.1
    assert preview(0, margin=5)[0] == 1  # only Xy has no rival
    (found,) = client.get("/workbench/suggestions", params={"source": "urn:a", "target": "urn:b"}).json()["classes"]
    assert found["source"]["resources"] == 10


def test_an_edited_job_cannot_take_anothers_graph_and_one_on_request_waits_for_it(serve, job):
    client, texts = serve(), {graph: Job(graph, job.query).to_toml() for graph in ("urn:a", "urn:b")}
    for text in texts.values():
        client.post("/api/jobs/save", json={"text": text}).raise_for_status()
    edit = {"graph": "urn:b", "seen": texts["urn:b"], "text": texts["urn:a"]}
    assert client.post("/workbench/job/text", json=edit).status_code == 409

    def runs():
        assert client.scheduler.wait(30)
        return len(client.get("/api/jobs/history?graph=urn:a").json())

    before, timing = runs(), {"graph": "urn:a", "seen": [None, None], "schedule": "on request"}
    assert [client.post("/workbench/job/schedule", json=timing).status_code for _ in range(2)] == [204, 409]
    client.update('INSERT DATA { GRAPH <urn:timetable> { <urn:twin> schema:name "Oslo" } }').raise_for_status()
    client.scheduler.stop()
    client.scheduler.start()
    assert (runs(), client.size("urn:a")) == (before, 5)
    client.post("/api/jobs/run", json={"graph": "urn:a"}).raise_for_status()
    assert (runs(), client.size("urn:a")) == (before + 1, 6)


def test_the_answers_of_two_windows_are_all_kept_and_the_first_on_a_pair_stands(client):
    graphs = {"source": "urn:atlas", "target": "urn:timetable"}
    tasks = [{"id": client.post("/workbench/learn", json=graphs | {"reviewer": each}).json()["id"]} for each in "ab"]

    def question(task):
        while not (state := client.get("/workbench/task", params=task).json())["question"]:
            assert not state["ended"]
        return state["question"]

    def answer(task, verdict):
        client.post("/workbench/task", params=task, json={"number": question(task)["number"], "answer": verdict})
        return question(task)

    assert question(tasks[0]) == question(tasks[1])
    assert not answer(tasks[0], True)["overruled"]
    assert answer(tasks[1], False)["overruled"]
    answer(tasks[1], True)
    assert client.get("/workbench/draft", params=graphs).json()["answers"] == 2
