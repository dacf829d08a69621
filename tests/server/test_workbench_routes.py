import pytest


def pair(client, source, target):
    """Each row as two texts, with what differs in brackets."""

    def text(cell):
        return cell and "".join(part if at % 2 else f"[{part}]" for at, part in enumerate(cell["parts"]) if part)

    rows = client.get("/workbench/pair", params={"source": source, "target": target}).json()["rows"]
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
