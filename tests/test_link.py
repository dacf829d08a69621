"""`link` and `dedupe`, as calls and as commands."""

import csv
import io
import json

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from sparqlink import Job, LinkStore, SparqlinkError, SparqlinkWarning, dedupe, link
from tests.learning.test_evidence import customers

PEOPLE = customers(80)[["first", "last", "a", "born"]]
COPIES = PEOPLE[:60].assign(last=lambda rows: rows["last"].str.upper())


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.fixture
def files(tmp_path):
    PEOPLE.rename_axis("id").rename(index="p{}".format).to_csv(tmp_path / "a.csv")
    COPIES.rename_axis("id").rename(index="{:03}".format).to_csv(tmp_path / "b.csv", sep=";")
    return tmp_path


def test_a_sorted_frame_keeps_its_index_order_and_types_and_gains_its_partners_labels():
    left = PEOPLE.assign(born=pd.to_datetime(PEOPLE.born), first=PEOPLE["first"].astype("category")).sort_values("a")
    right = COPIES.sample(frac=1, random_state=0).rename(index=lambda number: number + 1000)
    linked = link(left, right)
    pd.testing.assert_frame_equal(linked[left.columns], left)
    assert linked.match_id.dropna().to_dict() == {number: number + 1000 for number in range(60)}


def test_each_kind_of_frame_comes_back_with_the_partners_own_ids():
    right = COPIES.assign(id=COPIES.index + 500)
    expected = [*range(500, 560), *[None] * 20]
    assert link(pl.from_pandas(PEOPLE), pl.from_pandas(right))["match_id"].to_list() == expected
    tables = (pa.Table.from_pandas(each, preserve_index=False) for each in (PEOPLE, right))
    assert link(*tables).column("match_id").to_pylist() == expected


def test_dedupe_numbers_entities_over_one_frame_or_several():
    whole = pd.concat([PEOPLE, COPIES])
    found = dedupe(whole)
    pd.testing.assert_frame_equal(found[whole.columns], whole)
    assert found.entity_size.tolist() == [2] * 60 + [1] * 20 + [2] * 60
    assert (found.groupby(level=0).entity.nunique() == 1).all()

    found = dedupe([PEOPLE, COPIES.assign(note="x"), COPIES[:0]])
    assert list(found) == [*PEOPLE, "note", "source", "entity", "entity_size"]
    assert found.source.tolist() == [0] * 80 + [1] * 60 and found.entity.nunique() == 80
    assert len(dedupe([PEOPLE, COPIES], merged=True)) == 80


@pytest.mark.parametrize(("left", "right"), [(PEOPLE[:0], PEOPLE), (PEOPLE, PEOPLE[:0])])
def test_an_empty_table_gives_a_table_and_a_sentence(left, right):
    with pytest.warns(SparqlinkWarning, match="nothing was linked"):
        linked = link(left, right)
    assert len(linked) == len(left) and linked.match.isna().all()


def test_one_row_is_an_entity_and_a_mistyped_column_gets_the_nearest_name():
    with pytest.warns(SparqlinkWarning, match="nothing was linked"):
        assert dedupe(PEOPLE[:1]).entity_size.tolist() == [1]
    with pytest.raises(SparqlinkError, match="did you mean 'born'"):
        link(PEOPLE, COPIES, on=["bron"])


def test_a_saved_rule_gives_the_same_links_as_a_job_and_on_other_sources(cli, files):
    done = cli("link", "a.csv", "b.csv", "--save", "job.toml")
    rows = rows_of(done.stdout)
    assert [row["match_id"] for row in rows] == [f"{number:03}" for number in range(60)] + [""] * 20
    assert "Found a match for 60 of 80 rows" in done.stderr

    with LinkStore() as store:
        store.materialize(job := Job.from_file(files / "job.toml"))
        store.export(job.graph, files / "kept.csv", onto=files / "a.csv")
    assert rows_of((files / "kept.csv").read_text(encoding="utf-8")) == rows
    assert link(PEOPLE[50:], COPIES, rule=files / "job.toml").match_id.dropna().tolist() == list(range(50, 60))
    with pytest.raises(SparqlinkError, match="is for `link` with 2"):
        dedupe(PEOPLE, rule=files / "job.toml")


def test_the_commands_write_by_the_extension_and_never_over_an_input(cli, files):
    before = (files / "b.csv").read_bytes()
    assert "overwrite" in cli("link", "a.csv", "b.csv", "-o", "b.csv", ok=False).stderr
    assert (files / "b.csv").read_bytes() == before
    cli("dedupe", "a.csv", "b.csv", "-o", "out.parquet")
    found = pd.read_parquet(files / "out.parquet")
    assert found.source.unique().tolist() == ["a.csv", "b.csv"] and found.entity.nunique() == 80


def test_rdf_gives_links(cli, tmp_path):
    for name, rows in (("a", PEOPLE), ("b", COPIES)):
        lines = [
            f'<urn:{name}:{row.Index}> <urn:mail> "{row.a}" ; <urn:born> "{row.born}" .' for row in rows.itertuples()
        ]
        (tmp_path / f"{name}.ttl").write_text("\n".join(lines))
    expected = {f"<urn:a:{number}> <http://www.w3.org/2002/07/owl#sameAs> <urn:b:{number}> ." for number in range(60)}
    assert set(cli("link", "a.ttl", "b.ttl").stdout.splitlines()) == expected


def test_a_long_table_keeps_its_partners_and_no_cell_of_it_runs_as_a_formula(cli, tmp_path):
    notes = ["plain", "=1+1", "-5", " @x", "é", ""]
    rows = "".join(f"{number},k{number},{notes[number % 6]}\n" for number in range(70_000))
    (tmp_path / "a.csv").write_text(f"id,key,note\n{rows}", encoding="utf-8")
    query = "SELECT * { GRAPH <urn:a> { ?source col:key ?k } GRAPH <urn:b> { ?target col:key ?k } }"
    (tmp_path / "job.toml").write_text(Job("urn:links", query).to_toml())
    found = rows_of(cli("link", "a.csv", "a.csv", "--rule", "job.toml").stdout)
    assert [row["match_id"] for row in found] == [str(number) for number in range(70_000)]
    assert [row["note"] for row in found] == (["plain", "'=1+1", "-5", "' @x", "é", ""] * 12_000)[:70_000]


def test_rdf_files_are_linked_whatever_graphs_they_name(tmp_path):
    for side, people in {"a": PEOPLE, "b": COPIES}.items():
        quads = (
            f'<urn:{side}:{row}> <urn:{name}> "{value}" <urn:part:{row % 2}> .\n'
            for name, column in people.items()
            for row, value in column.items()
        )
        (tmp_path / f"{side}.nq").write_text("".join(quads))
    links = pa.table(link(tmp_path / "a.nq", tmp_path / "b.nq")).to_pylist()
    assert {(each["source"], each["target"]) for each in links} == {(f"urn:a:{n}", f"urn:b:{n}") for n in range(60)}


def test_merged_records_of_a_frame_without_ids_keep_its_order_and_name_their_members_by_index():
    whole = pd.concat([PEOPLE, COPIES.rename(index=lambda number: number + 100)])
    merged = dedupe(whole, merged=True, origins=True)
    assert merged.members.tolist() == ["; ".join(sorted([str(at), *[str(at + 100)] * (at < 60)])) for at in range(80)]
    assert whole.loc[merged.last_from.astype(int), "last"].tolist() == merged["last"].tolist()


def test_a_frame_of_nothing_but_gaps_and_one_with_two_levels_of_columns_come_back():
    with pytest.warns(SparqlinkWarning):
        assert len(dedupe(pd.DataFrame({"name": [None, None]}))) == 2
    levels = PEOPLE.set_axis(pd.MultiIndex.from_product([["x", "y"], ["p", "q"]]), axis=1)
    assert link(levels, COPIES)["match_id"].notna().sum() == 60
    with pytest.raises(SparqlinkError, match="use dedupe"):
        link(PEOPLE, PEOPLE)


def test_rows_whose_ids_are_the_same_web_address_are_linked():
    names = ["Alte Pinakothek", "Rijksmuseum", "Museo del Prado", "Tate Modern", "Uffizi Gallery"]
    left = pd.DataFrame({"url": [f"https://example.org/{n}" for n in range(5)], "name": names})
    assert link(left, left.iloc[::-1].copy())["match_name"].tolist() == names
    shifted = left.assign(name=names[1:] + names[:1])
    assert dedupe([left, shifted], on=["name"]).groupby("entity")["name"].agg(list).tolist().count([names[0]] * 2) == 1


def test_a_few_duplicates_that_share_their_mail_and_phone_are_found():
    people = customers(120)[["first", "last", "town"]].reset_index(drop=True)
    people["mail"] = [f"{last}{n * 37 % 101}@example.org".lower() for n, last in enumerate(people["last"])]
    people["phone"] = [f"555{n * 7919 % 100_003:07}" for n in range(len(people))]
    entity = dedupe(pd.concat([people, people[:20].assign(last=people["last"].str[:-1])], ignore_index=True)).entity
    assert (entity[:20].tolist(), entity.nunique()) == (entity[len(people) :].tolist(), len(people))


def test_rows_that_are_copies_of_each_other_share_their_match():
    assert link(pd.concat([PEOPLE, PEOPLE[:1], PEOPLE[:1]]), COPIES).match_id[0].tolist() == [0, 0, 0]


def test_frames_with_two_levels_of_columns_are_stacked():
    frame = PEOPLE.set_axis(pd.MultiIndex.from_product([["person"], PEOPLE.columns]), axis=1)
    assert dedupe([frame, frame[:30]])["entity_size"].tolist() == [2] * 30 + [1] * 50 + [2] * 30


def test_json_comes_back_as_it_was_nested(cli, tmp_path):
    extras = {"tags": ["x; y", "z"], "kids": [{"name": "A", "age": 1}, {"name": "B"}], "note": None}
    rows = [row | (extras if at % 2 else {}) for at, row in enumerate(PEOPLE[:30].to_dict("records"))]
    (tmp_path / "a.json").write_text(json.dumps(rows))
    cli("dedupe", "a.json", "-o", "out.json")
    written = json.loads((tmp_path / "out.json").read_text())
    assert [{key: row[key] for key in row if not key.startswith("entity")} for row in written] == rows


def test_merging_keeps_two_currencies_apart_and_a_row_with_only_an_id():
    first = PEOPLE[:30].assign(**{"Price $": "110", "Price €": "100"}, id=range(30))
    second = pd.concat([PEOPLE[25:40].assign(**{"Price €": "90"}, id=range(15)), pd.DataFrame({"id": [99]})])
    merged = dedupe([first, second], merged=True)
    assert (len(merged), set(merged["price_"].dropna()), set(merged["price__2"].dropna())) == (
        41,
        {"110"},
        {"100", "90"},
    )


def test_newest_refuses_a_column_whose_order_it_cannot_tell():
    table = pd.concat([PEOPLE.assign(seen="12/25/2023"), COPIES.assign(seen="never")])
    with pytest.raises(SparqlinkError, match="newest:seen cannot tell how new"):
        dedupe(table, merged=True, policy="newest:seen")


def test_a_rule_names_the_columns_that_a_table_lacks(tmp_path):
    link(PEOPLE, COPIES, save=tmp_path / "job.toml")
    with pytest.raises(SparqlinkError, match="it has no column a, which the rule reads"):
        link(PEOPLE.add_prefix("my_"), COPIES, rule=tmp_path / "job.toml")
