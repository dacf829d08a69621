"""Which rows a table has, what identifies them, and which cells keep their meaning."""

import datetime
import subprocess
import sys
from collections import defaultdict

import openpyxl
import pandas as pd
import polars as pl
import pyoxigraph as ox
import pytest

from sparqlink import LinkStore, SparqlinkWarning
from sparqlink.formats.loading import load
from sparqlink.formats.names import column_name, former_column_name

pytestmark = pytest.mark.filterwarnings("error::sparqlink.SparqlinkWarning")


def by_row(triples):
    rows = defaultdict(list)
    for triple in sorted(triples, key=str):
        rows[triple.subject.value.removeprefix("urn:t/")].append(triple.object.value)
    return dict(rows)


@pytest.mark.parametrize("delimiter", "\t|")
@pytest.mark.parametrize(
    "rows",
    [
        [["1", '"Heroes', "a"], ["2", "Low", "b"], ["3", 'Blue 12"', "c"]],
        [["1", "a", '"Heroes'], ["2", "b", 'Blue 12"']],
        [["1", '"Heroes', "a"], ["2", "Low"], ["3", "b", 'Blue 12"']],
        [["1", '"Heroes', "a"], ["2", '"Weird Al" Yankovic', "b"]],
    ],
)
def test_quotes_in_titles_swallow_no_rows(read, rows, delimiter):
    text = "".join(delimiter.join(row) + "\n" for row in [["id", "a", "b"], *rows])
    assert by_row(read(text, "a.txt")) == {id: cells for id, *cells in rows}


def test_nor_do_they_swallow_a_cell_and_real_quoting_still_holds(read):
    text = 'id\ta\tb\n1\t"Heroes\t12"\n2\t"two\nlines"\t"a\ttab"\n'
    assert by_row(read(text, "a.tsv")) == {"1": ['"Heroes', '12"'], "2": ["two\nlines", "a\ttab"]}


def test_in_a_list_of_titles_only_a_size_in_inches_tells(read):
    assert len(read('title\n"Heroes\nLow\nBlue 12"\n', "a.tsv")) == 3
    with pytest.warns(SparqlinkWarning, match="make one cell"):
        assert len(read('address\n"1 Main Street\nNY 10001"\n', "a.tsv")) == 1


def test_with_commas_such_quotes_are_valid_and_so_only_warned_of(read):
    with pytest.warns(SparqlinkWarning, match="lines 2 and 3 make one cell"):
        read('id,a,b\n1,"Heroes,a\n2,Blue 12",b\n')


@pytest.mark.parametrize("last", ["Total,1924,100", "TOTAL,,7", "Sum,1,", "Total,,"])
def test_a_company_named_total_is_kept(read, last):
    assert last.partition(",")[0] in by_row(read(f"name,founded,staff\nShell,1907,90\nBP,1909,70\n{last}\n"))


@pytest.mark.parametrize("last", ["Total;;160;4,0", "Summe;1908;160;", "Grand total;2;;4,01"])
def test_a_row_of_sums_is_left_out(read, last):
    with pytest.warns(SparqlinkWarning, match="totals on line 4"):
        assert set(by_row(read(f"name;founded;staff;x\nShell;1907;90;1,50\nBP;1909;70;2,50\n{last}\n"))) == {
            "Shell",
            "BP",
        }


@pytest.mark.parametrize(
    ("header", "value"),
    [("first", "Anna"), ("year", "2020"), ("zip code", "10115"), ("season", "1999"), ("when", "2024-01-05")],
)
def test_a_first_column_that_repeats_merges_no_rows(read, header, value):
    with pytest.warns(SparqlinkWarning, match=f"repeats '{value}'.*option id"):
        rows = by_row(read(f"{header},last,city\n{value},Berg,Bonn\n{value},Koch,Ulm\n"))
    assert sorted(map(set, rows.values()), key=lambda row: "Ulm" in row) == [
        {value, "Berg", "Bonn"},
        {value, "Koch", "Ulm"},
    ]


@pytest.mark.parametrize(
    ("header", "value"), [("CustomerID", "x"), ("sku", "x"), ("person", "P-17"), ("person", "17"), ("s", "urn:t/x")]
)
def test_but_an_identifier_that_repeats_does(read, header, value):
    with pytest.warns(SparqlinkWarning, match="1 duplicate id"):
        rows = by_row(read(f"{header},name\n{value},A\n{value},B\n"))
    assert rows == {value.removeprefix("urn:t/"): ["A", "B"]}


def test_ids_made_from_cells_outlast_sorting_inserting_and_moving_columns(read, cli):
    before = by_row(read("id,last\nAnna,Berg\nAnna,Koch\nAnna,Koch\n", id=False))
    after = by_row(read("last,note,id\nKoch,,Anna\nNew,,Row\nBerg,,Anna\nKoch,,Anna\n", id=False))
    assert (len(before), len(after)) == (3, 4)
    assert all(after[id] == cells for id, cells in before.items())
    assert "8 triples" in cli("load", "table.csv", "--store", "kg", "--no-id").stderr


def test_the_recipe_for_those_ids_is_fixed(read):
    from hashlib import blake2b

    id = blake2b(b"a\x1fy\x1eb\x1fx\x1e", digest_size=10).hexdigest()
    assert set(by_row(read("b,a\nx,y\nx,y\n", id=False))) == {id, f"{id}-2"}


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, lambda table: "name\n" + "\n".join(table["name"])])
@pytest.mark.parametrize(
    "names",
    [
        ["Ada Lovelace", "Emmy"],
        ["Berg, Anna", "Koch, Jo"],
        ["Ada", "A;B", "Emmy"],
        [*(f"n{n}" for n in range(300)), "Koch, Jo"],
    ],
)
def test_one_column_of_names_keeps_its_values(read, make, names):
    assert sorted(by_row(read(make({"name": names}))).values()) == sorted([name] for name in names)


def test_a_list_of_names_may_have_a_title_padding_and_accents_in_two_forms(read):
    assert by_row(read("Members in May\n\nname\nAda\0\nEmmy\n")) == {"Ada": ["Ada"], "Emmy": ["Emmy"]}
    with pytest.warns(SparqlinkWarning, match="repeats"):
        composed, mixed = (set(by_row(read(f"name\nZoë\n{other}\n"))) for other in ("Zoë", "Zoe\u0308"))
    assert composed == mixed and len(mixed) == 2


def test_names_that_stand_in_for_the_id_are_values_too_and_may_be_missing(read):
    rows = by_row(read("Name,Town\nAda Lovelace,London\n,Erlangen\n"))
    assert rows.pop("Ada%20Lovelace") == ["Ada Lovelace", "London"]
    assert list(rows.values()) == [["Erlangen"]]
    assert by_row(read(pd.DataFrame({"staff": [7], "town": ["Ulm"]}))) == {"7": ["7", "Ulm"]}
    assert by_row(read("code,town\nk,Ulm\n")) == {"k": ["Ulm"]}


def test_ids_with_a_colon_are_warned_of_until_their_type_is_set(read):
    table = "id,name\nrec:1,A\nurn:t/2,B\n"
    with pytest.warns(SparqlinkWarning, match="'rec:1' are taken as IRIs.*types"):
        assert set(by_row(read(table))) == {"rec:1", "2"}
    assert set(by_row(read(table, types={"id": "iri"}))) == {"rec:1", "2"}
    assert set(by_row(read(table, types={"id": "text"}))) == {"rec%3A1", "2"}


@pytest.mark.parametrize(
    "cells",
    [
        ["12e3", "12000"],
        ["250.10", "250.1"],
        ["-0", "0"],
        ["1.50", "1.500"],
        ["1e0", "9007199254740993", "9007199254740992"],
    ],
)
def test_cells_that_differ_and_become_equal_are_warned_of(column, cells):
    with pytest.warns(SparqlinkWarning, match=f"'{cells[-2]}' and '{cells[-1]}' in the column v became the same"):
        column(cells)
    assert column(cells, types={"v": "text"}) == [f"{cell} string" for cell in cells]
    assert len(column(cells, types={"v": "number"})) == len(cells)


def test_a_workbooks_text_stays_text(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["id", "code 1", "mixed", "born", "n"])
    book.active.append(["a", "12e3", "250.10", "1850-01-02", 5])
    book.active.append(["b", "12000", 250.1, datetime.date(1950, 1, 2), 6])
    book.save(path := tmp_path / "a.xlsx")
    with pytest.warns(SparqlinkWarning, match="stays text because the file stores it so.*types"):
        terms = {str(triple.object).replace("http://www.w3.org/2001/XMLSchema#", "") for triple in read(path)}
    assert {'"12e3"', '"12000"', '"250.10"', '"250.1"', '"1850-01-02"^^<date>', '"5"^^<integer>'} <= terms


@pytest.mark.parametrize("marker", ["NA", "n/a", "NULL", "NaT", "-", "#N/A", "\\N"])
def test_a_marker_for_a_missing_value_does_not_make_a_column_text(column, marker):
    for cell, kind in ("1984-03-25", "date"), ("91427", "integer"):
        with pytest.warns(SparqlinkWarning, match="took 1 cell such as .* as empty"):
            assert column([marker, cell]) == [f"{cell} {kind}"]
    assert column([marker, "DE"]) == [f"{marker} string", "DE string"]


def test_what_else_keeps_a_column_text_is_named(column, save):
    with pytest.warns(SparqlinkWarning, match="looks like dates, but stays text because of 'unknown'"):
        column(["1984-03-25", "unknown", "1990-01-01"])
    assert "zero of '01427'" in load(ox.Store(), save("id,zip\na,91427\nb,01427\n")).notes[0]


@pytest.mark.parametrize(
    ("cell", "options", "expected"),
    [
        ("19800131", {"types": {"v": "date"}}, "1980-01-31 date"),
        ("19800131.0", {"types": {"v": "date"}}, "1980-01-31 date"),
        ("19800131T101500", {"types": {"v": "date"}}, "1980-01-31T10:15:00 dateTime"),
        ("19800131", {"date_format": "%Y%m%d"}, "1980-01-31 date"),
        ("01021980", {"date_format": "%d%m%Y"}, "1980-02-01 date"),
        ("202011", {"date_format": "%Y%m%d"}, "202011 integer"),
        ("19800131", {}, "19800131 integer"),
    ],
)
def test_dates_without_dashes(column, cell, options, expected):
    assert column([cell], **options) == [expected]


def test_a_date_format_applies_to_frames_too(read):
    frame = pd.DataFrame({"id": ["a"], "n": [19800131], "t": ["19800201"]})
    assert by_row(read(frame, date_format="%Y%m%d")) == {"a": ["1980-01-31", "1980-02-01"]}


def test_marks_belong_to_their_letters(save):
    store = LinkStore()
    store.load(save("id,दिन,दान,ชื่อ,اِسْم\n1,a,b,c,d\n"))
    assert store.query('ASK { ?s col:दिन "a" ; col:दान "b" ; col:ชื่อ "c" ; col:اِسْم "d" }')
    assert former_column_name("दिन") == former_column_name("दान") == "द_न"


@pytest.mark.parametrize("header", ["Full  Name", "Price ($)", "a_-b", "Größe", "e\u0301", "m²", "❤️ 1️⃣", "名前"])
def test_other_headers_keep_the_names_that_they_had(header):
    assert column_name(header) == former_column_name(header)


def test_an_option_may_spell_a_column_the_former_way(read):
    assert by_row(read("a,दिन\nx,k\n", id="द_न")) == {"k": ["x"]}


def test_reading_a_small_file_does_not_import_pandas(save):
    table = 'name,n,x,day,note\nA,1,1.50,2024-01-02,"a ""b"""\nB,NA,1e3,3 Jan 2024,\nA,2,,,c\nTotal,3,,,\n'
    paths = [str(save(table)), str(save('[{"id": 1, "v": [1, 2.5]}, {"id": 1}, {"v": 3}]', "a.json"))]
    code = f"import sys, sparqlink; [sparqlink.LinkStore().load(p) for p in {paths}]; print('pandas' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-W", "ignore", "-c", code], text=True) == "False\n"


@pytest.mark.parametrize(("header", "first"), [("", 0), ('""', 1), ("Unnamed: 0", 0), ("index", 0)])
def test_row_numbers_serve_as_ids_with_a_warning_that_says_how_to_end_it(read, header, first):
    text = f"{header},name,city\n{first},Berg,Bonn\n{first + 1},Koch,Ulm\n"
    with pytest.warns(SparqlinkWarning, match="only numbers the rows") as warned:
        rows = by_row(read(text))
    assert {"Berg", "Bonn"} <= set(rows[str(first)])
    assert set(by_row(read(text, id=str(warned[0].message).split('"')[-2]))) == set(rows)
