import csv
import datetime
import io
import shutil
import warnings

import openpyxl
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest

from sparqlink import Job, LinkStore, SparqlinkError, SparqlinkWarning

pytestmark = pytest.mark.filterwarnings("error::sparqlink.SparqlinkWarning")

CUSTOMERS = "id,Name,zip\n3,Berlin Bakery,01067\n1,Nobody,\n2,Hamburg Harbour,20095\n"
REGISTER = (
    "id,company,staff,founded\n1,Hamburg Harbor,120,1901-05-02\n2,Berlin Bakery,4,\n3,Berlin Bakers,,1999-12-31\n"
)
QUERY = """SELECT ?source ?target ?score {
  GRAPH <urn:a> { ?source col:name ?a } GRAPH <urn:b> { ?target col:%s ?b }
  BIND(link:levenshteinSimilarity(?a, ?b) AS ?score) FILTER(?score >= 0.9) }"""


def linked(folder, a=CUSTOMERS, b=REGISTER, column="company", store=None, options=None, **keys):
    (folder / "a.csv").write_text(a, encoding="utf-8", newline="")
    (folder / "b.csv").write_text(b, encoding="utf-8", newline="")
    inputs = [{"file": "a.csv", "graph": "urn:a", **(options or {})}, {"file": "b.csv", "graph": "urn:b"}]
    store = LinkStore(store)
    store.materialize(Job("urn:links", QUERY % column, input=inputs, folder=folder, **keys))
    return store


def onto(store, table, **options):
    store.export("urn:links", output := io.BytesIO(), onto=table, **options)
    return list(csv.reader(io.StringIO(output.getvalue().decode(), newline="")))


def test_rows_keep_their_order_and_have_one_for_each_match_with_the_best_first(tmp_path):
    assert onto(linked(tmp_path), tmp_path / "a.csv") == [
        ["id", "Name", "zip", "match", "match_id", "match_score", "match_company", "match_staff", "match_founded"],
        ["3", "Berlin Bakery", "01067", "urn:b/2", "2", "1", "Berlin Bakery", "4", ""],
        ["3", "Berlin Bakery", "01067", "urn:b/3", "3", "0.923076923077", "Berlin Bakers", "", "1999-12-31"],
        ["1", "Nobody", "", "", "", "", "", "", ""],
        ["2", "Hamburg Harbour", "20095", "urn:b/1", "1", "0.933333333333", "Hamburg Harbor", "120", "1901-05-02"],
    ]


def test_the_side_is_told_by_the_cells_where_ids_and_headers_are_the_same(tmp_path):
    store = linked(tmp_path, "id,name\n1,Anna Berg\n2,Carl Dahl\n", "id,name\n1,Carl Dahl\n2,Eva Falk\n", "name")
    assert [row[2] for row in onto(store, tmp_path / "a.csv")[1:]] == ["", "urn:b/1"]
    assert [row[2] for row in onto(store, tmp_path / "b.csv")[1:]] == ["urn:a/2", ""]


def test_a_table_that_fits_both_sides_is_told_by_its_name_or_its_base(tmp_path):
    store = linked(tmp_path, "id,name\n1,Anna\n", "id,name\n1,Anna\n", "name")
    assert [onto(store, tmp_path / name)[1][2] for name in ("a.csv", "b.csv")] == ["urn:b/1", "urn:a/1"]
    shutil.copy(tmp_path / "b.csv", tmp_path / "c.csv")
    with pytest.warns(SparqlinkWarning, match="fits both .* base to urn:b/"):
        assert onto(store, tmp_path / "c.csv")[1][2] == "urn:b/1"
    assert onto(store, tmp_path / "c.csv", base="urn:b/")[1][2] == "urn:a/1"


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("city,name\nX,Nobody\nX,Hamburg Harbor\nX,Nobody\n", {}),
        ("id,name\n1,Nobody\n2,Hamburg Harbor\n3,Nobody\n", {"id": False}),
        ("id,key,name\n1,3,Nobody\n2,1,Hamburg Harbor\n3,2,Nemo\n", {"id": "key"}),
        ("id,name\n1,Nobody\n2,Hamburg Harbor\n3,Nemo\n", {"base": "http://example.org/c#"}),
        ("uri,name\nhttp://x.org/1,Nobody\nhttp://y.org/é,Hamburg Harbor\n<urn:z>,Nemo\n", {}),
        ("id,name\nrec:1,Nobody\nrec:2,Hamburg Harbor\nrec:3,Nemo\n", {"types": {"id": "text"}}),
        ("owner,name\nAnna B,Nobody\n,Hamburg Harbor\nCarl D,Nemo\n", {}),
        ("id,name\n,Nobody\n2,Hamburg Harbor\n3,Nemo\n", {}),
        ("Report\n\nid;name;sum;day\n1;Nobody;1.200,50;1.2.2020\n2;Hamburg Harbor;3;24.12.1999\n3;Nemo;0,5;\n", {}),
    ],
)
def test_rows_find_their_iris_however_the_job_named_them(tmp_path, table, options):
    with warnings.catch_warnings(action="ignore"):
        header, *rows = onto(linked(tmp_path, table, options=options), tmp_path / "a.csv")
    assert [row[header.index("match")] for row in rows] == ["", "urn:b/1", ""]


def test_cells_are_as_they_were_and_formulas_stay_text(tmp_path):
    cells = [" padded ", "1.50", "007", 'a "b",\nc', "-2,5", "-", "n/a", "=1+1", "@x", "+49 30", "a;=1"]
    with io.StringIO(newline="") as text:
        csv.writer(text).writerows([["id", " name", "=note"], *([at, "x", cell] for at, cell in enumerate(cells))])
        store = linked(tmp_path, text.getvalue())
    header, *rows = onto(store, tmp_path / "a.csv")
    assert header[:3] == ["id", " name", "'=note"]
    assert [row[2] for row in rows] == [*cells[:7], "'=1+1", "'@x", "+49 30", "a;=1"]
    for name in ("out.xlsx", "out.parquet"):
        store.export("urn:links", tmp_path / name, onto=tmp_path / "a.csv")
    column = list(openpyxl.load_workbook(tmp_path / "out.xlsx").active.columns)[2]
    assert [(cell.value, cell.data_type) for cell in column] == [(cell, "s") for cell in ["=note", *cells]]
    assert pq.read_table(tmp_path / "out.parquet")["=note"].to_pylist() == cells


def test_a_workbook_has_numbers_and_dates_and_can_take_matches_again(tmp_path):
    store = linked(tmp_path)
    assert store.export("urn:links", tmp_path / "out.xlsx", onto=tmp_path / "a.csv") == 4
    expected = (2, "Hamburg Harbour", "20095", "urn:b/1", "1", 0.933333333333, "Hamburg Harbor", 120)
    assert list(openpyxl.load_workbook(tmp_path / "out.xlsx").active.values)[-1] == (
        *expected,
        datetime.datetime(1901, 5, 2),
    )
    header = onto(store, tmp_path / "out.xlsx")[0]
    assert header[9:13] == ["match_2", "match_id_2", "match_score_2", "match_company_2"]


def test_a_cell_too_long_for_a_workbook_leaves_the_old_file(tmp_path):
    store = linked(tmp_path, f"id,name\n1,{'x' * 40_000}\n2,Berlin Bakery\n")
    (tmp_path / "out.xlsx").write_text("old")
    with pytest.raises(SparqlinkError, match="32,767 characters"):
        store.export("urn:links", tmp_path / "out.xlsx", onto=tmp_path / "a.csv")
    assert (tmp_path / "out.xlsx").read_text() == "old"


def test_a_frame_keeps_its_library_types_index_and_empty_rows(tmp_path):
    store = linked(tmp_path)
    columns = {"id": [2, None, 3, None], "name": ["Hamburg Harbour", None, "Berlin Bakery", None]}
    frame = pd.DataFrame(columns, index=list("wxyz")).astype({"id": "Int16", "name": "category"})
    result = store.export_frame("urn:links", onto=frame)
    pd.testing.assert_frame_equal(result[["id", "name"]], frame.loc[list("wxyyz")])
    assert result["match_staff"].tolist() == [120, pd.NA, 4, pd.NA, pd.NA]
    matches = ["urn:b/1", None, "urn:b/2", "urn:b/3", None]
    assert store.export_frame("urn:links", onto=pl.DataFrame(columns))["match"].to_list() == matches
    assert store.export_frame("urn:links", "polars", onto=frame)["match"].to_list() == matches
    frame.to_parquet(tmp_path / "a.parquet")
    for table in (pl.DataFrame(columns), frame, tmp_path / "a.parquet"):
        assert [row[2] or None for row in onto(store, table)[1:]] == matches


@pytest.mark.parametrize(("keys", "matches"), [({}, "21-"), ({"predicate": "skos:broadMatch"}, "2--")])
def test_a_table_linked_to_itself_has_symmetric_links_from_both_ends(keys, matches):
    store, frame = LinkStore(), pd.DataFrame({"id": [1, 2, 3], "name": ["Anna", "Anna", "Carl"]})
    store.load(frame, "urn:a")
    query = (
        "SELECT * { GRAPH <urn:a> { ?source col:name ?a . ?target col:name ?a } FILTER(STR(?source) < STR(?target)) }"
    )
    store.materialize(Job("urn:links", query, **keys))
    assert "".join(row[2][-1:] or "-" for row in onto(store, frame)[1:]) == matches


def test_clusters_add_the_entity_and_in_one_table_only_that(tmp_path):
    header, *rows = onto(store := linked(tmp_path, clusters=True), tmp_path / "a.csv")
    assert header[-3:] == ["match_founded", "entity", "entity_size"]
    assert rows[0][-2] == rows[1][-2] != rows[3][-2]
    assert (rows[2][-2], [row[-1] for row in rows]) == ("urn:a/1", ["3", "3", "1", "2"])
    query = QUERY.replace("urn:a", "urn:b").replace("col:name", "col:company") % "company"
    store.materialize(Job("urn:twins", query, clusters=True))
    result = store.export_frame("urn:twins", onto=tmp_path / "b.csv")
    assert list(result.columns) == ["id", "company", "staff", "founded", "entity", "entity_size"]
    assert result["entity"].factorize()[0].tolist() == [0, 1, 1]


def test_the_partner_may_be_rdf_and_the_links_need_no_job(tmp_path):
    (tmp_path / "a.csv").write_text(CUSTOMERS)
    store = LinkStore()
    store.load(tmp_path / "a.csv", "urn:a")
    store.update("""INSERT DATA { GRAPH <urn:links> { <urn:a/2> owl:sameAs <urn:hh> }
        <urn:hh> rdfs:label "Hafen"@de, "Port"@en, "Port"@fr; <urn:x#label> "a\\\\b\\t"; <urn:x#near> <urn:y>, [] }""")
    header, *_, last = onto(store, tmp_path / "a.csv")
    assert dict(zip(header[3:], last[3:], strict=True)) == {
        "match": "urn:hh",
        "match_id": "urn:hh",
        "match_score": "",
        "match_label": "Hafen; Port",
        "match_label_2": "a\\b\t",
        "match_near": "urn:y",
    }


def test_the_result_is_the_same_without_kept_columns(tmp_path):
    with linked(tmp_path, store=tmp_path / "store", clusters=True) as store:
        warm = onto(store, tmp_path / "a.csv")
    shutil.rmtree(tmp_path / "store" / "sparqlink-columns")
    with LinkStore(tmp_path / "store") as store:
        assert onto(store, tmp_path / "a.csv") == warm


def test_decisions_count_and_pairs_in_review_do_not(tmp_path):
    store = linked(tmp_path, accept=0.99)
    store.decide("urn:links", "urn:a/1", "urn:b/1", "accept")
    assert [row[3:6:2] for row in onto(store, tmp_path / "a.csv")[1:]] == [["urn:b/2", "1"], ["urn:b/1", ""], ["", ""]]


def test_no_links_and_no_rows_are_no_error(tmp_path):
    store = linked(tmp_path, "id,name\n1,Nobody\n")
    assert onto(store, tmp_path / "a.csv")[1] == ["1", "Nobody", *[""] * 6]
    (tmp_path / "a.csv").write_text("id,name\n")
    for name in ("out.csv", "out.xlsx", "out.parquet"):
        assert store.export("urn:links", tmp_path / name, onto=tmp_path / "a.csv") == 0


def test_rows_that_the_job_has_not_seen_are_told(tmp_path):
    store = linked(tmp_path)
    (tmp_path / "a.csv").write_text(CUSTOMERS + "9,Berlin Bakery,\n")
    with pytest.warns(SparqlinkWarning, match="lacks 1 row, such as that on line 5"):
        onto(store, tmp_path / "a.csv")


def test_so_are_rows_that_have_kept_their_ids_and_changed(tmp_path):
    store = linked(tmp_path)
    (tmp_path / "b.csv").write_text(REGISTER.replace("Berlin Bakery", "Munich Mill"))
    with pytest.warns(SparqlinkWarning, match="another company than that on line 3"):
        onto(store, tmp_path / "b.csv")


def test_a_row_that_has_taken_another_records_id_does_not_get_its_match_however_long_the_table(tmp_path):
    table = CUSTOMERS + "".join(f"{number},Shop {number},0{number}\n" for number in range(10, 9000))
    store = linked(tmp_path, table)
    (tmp_path / "a.csv").write_text(table.replace("2,Hamburg Harbour,20095", "2,Munich Mill,80331"))
    with pytest.warns(SparqlinkWarning, match="lacks 1 row, such as that on line 4"):
        rows = onto(store, tmp_path / "a.csv")
    assert {row[1] for row in rows[1:] if row[3]} == {"Berlin Bakery"}


@pytest.mark.parametrize(
    ("graph", "table", "output", "message"),
    [
        ("urn:links", "id,name,zip\n1,Other,5\n2,People,6\n", "out.csv", "not those of <urn:a> or <urn:b>"),
        ("urn:links", "id,price\n1,5\n2,6\n", "out.csv", "not those of"),
        ("urn:links", "id,name\n7,Berlin Bakery\n", "out.csv", "not those of"),
        ("urn:links", "<urn:x> <urn:y> <urn:z> .\n", "out.csv", "this is RDF"),
        ("urn:link", CUSTOMERS, "out.csv", "did you mean 'urn:links'"),
        ("urn:a", CUSTOMERS, "out.csv", "no graph of links: give the graph of a job"),
        ("urn:links/scores", CUSTOMERS, "out.csv", "no graph of links"),
        ("urn:links", CUSTOMERS, "out.ttl", "give one of csv, tsv, xlsx, parquet"),
    ],
)
def test_a_wrong_table_graph_or_format_is_refused_and_leaves_no_file(tmp_path, graph, table, output, message):
    store = linked(tmp_path)
    (tmp_path / "table").write_text(table)
    with pytest.raises(SparqlinkError, match=message):
        store.export(graph, tmp_path / output, onto=tmp_path / "table")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "b.csv", "table"]


def test_the_command_writes_onto_a_table_and_merged_records(tmp_path, cli):
    linked(tmp_path, store=tmp_path / "kg").close()
    export = "export", "urn:links", "--store", "kg"
    assert "wrote 4 rows to a.csv" in cli(*export, "--onto", "a.csv", "-o", "a.csv").stderr
    assert (tmp_path / "a.csv").read_text().splitlines()[3] == "1,Nobody,,,,,,,"
    assert "Berlin Bakers; Berlin Bakery" in cli(*export, "--merged", "--policy", "company=all").stdout
    assert "needs --merged" in cli(*export, "--policy", "all", ok=False).stderr
