"""Which rows a table has, what identifies them, and which cells keep their meaning."""

import datetime
import re
import subprocess
import sys
import unicodedata
import warnings
from collections import defaultdict

import openpyxl
import pandas as pd
import polars as pl
import pyoxigraph as ox
import pytest

from sparqlink import LinkStore, SparqlinkError, SparqlinkWarning
from sparqlink.formats.names import column_name
from tests.formats.loading import load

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
    assert by_row(read(text, "a.txt", quotes=False)) == {id: cells for id, *cells in rows}
    if "Yankovic" in text:  # which is no valid quoting
        assert read(text, "a.txt") == read(text, "a.txt", quotes=False)
    else:
        with pytest.raises(SparqlinkError, match=r"line 2: .*look like rows: set the option quotes"):
            read(text, "a.txt")


def test_nor_do_they_swallow_a_cell(read):
    assert by_row(read('id\ta\tb\n1\t"Heroes\t12"\n2\tc\td\n', "a.tsv")) == {"1": ['"Heroes', '12"'], "2": ["c", "d"]}


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_a_quoted_cell_with_tabs_and_a_line_break_is_one_cell(read, end):
    assert by_row(read(f'id\ta\tb{end}1\t"x\ty\nz\tw"\tc{end}', "a.tsv")) == {"1": ["x\ty\nz\tw", "c"]}
    assert len(read(f'address{end}"1 Main Street\nNY 10001"{end}', "a.tsv")) == 1


@pytest.mark.parametrize("text", ['title\n"Heroes\nLow\nBlue 12"\n', 'id,a,b\n1,"Heroes,a\n2,Blue 12",b\n'])
def test_quotes_that_may_or_may_not_hold_rows_together_need_the_option(read, text):
    with pytest.raises(SparqlinkError, match="option quotes"):
        read(text)
    assert len(by_row(read(text, quotes=True))) == 1 < len(by_row(read(text, quotes=False)))


OIL = "name;founded;staff\nShell;1907;1.090,5 k\nBP;1909;70\n"


@pytest.mark.parametrize("last", ["Total;1924;100", "Sum;1;", "Totally;3816;"])
def test_a_last_row_named_total_is_a_record_if_it_sums_nothing(read, last):
    assert last.partition(";")[0] in by_row(read(f"{OIL}{last}\n", types={"staff": "text"}))


@pytest.mark.parametrize("last", ["TOTAL;;1.160,5 k", "Summe:;3816;", "Grand Total;1908;1161"])
def test_a_row_of_totals_is_refused_until_the_option_says_what_it_is(read, last):
    text, options = f"{OIL}{last}\n", {"types": {"staff": "text"}}
    with pytest.raises(SparqlinkError, match=r"line 4: the row .* option totals"):
        read(text, **options)
    assert by_row(read(text, totals=True, **options)).keys() == {"Shell", "BP"}
    assert by_row(read(OIL, totals=True, **options)).keys() == {"Shell", "BP"}
    assert len(by_row(read(text, totals=False, **options))) == 3
    assert by_row(read(f"{text}\nSource: reports\n", totals=True, **options)).keys() == {
        "Shell",
        "BP",
        "Source%3A%20reports",
    }


@pytest.mark.parametrize(
    "column",
    [
        "53111 89073 20095",
        "1980-01-02 1981-01-02 1982-03-04",
        "a@x.org b@x.org c@x.org",
        "Bonn Ulm Bonn",
        "1958 1984 1990",
    ],
)
def test_a_first_row_that_is_like_the_others_is_not_taken_for_a_header(read, column):
    text = "".join(f"{name},{cell}\n" for name, cell in zip(("Anna", "Otto", "Eva"), column.split(), strict=True))
    with pytest.raises(SparqlinkError, match=r"line 1: .* may be a record and no header: .* header_line to 0"):
        read(text)
    assert [len(by_row(read(text, header_line=line))) for line in (0, 1)] == [3, 2]


def test_a_row_that_names_groups_of_columns_is_a_title(read):
    table = "id,name,city,price\n1,Anna,Bonn,5\n2,Otto,Ulm,7\n"
    assert read(f"Details,,,Values\n{table}") == read(table)


@pytest.mark.parametrize("header", ["region,2020,2021", ",0,1", "shop,2024-01-01,2024-02-01"])
def test_years_counts_and_days_may_head_columns_of_numbers(read, header):
    assert len(by_row(read(f"{header}\nNorth,1500,7\nSouth,320,8\n"))) == 2


@pytest.mark.parametrize("days", [["25.03.2024", "01.02.2024"], ["2024-03-25", "n/a"], ["3/25/2024", "25-Mar-2024"]])
def test_dates_that_a_workbook_stores_as_text_are_read_as_in_a_csv_file(read, tmp_path, days):
    rows, book = (
        [["id", "day", "size", "code"], ["a", days[0], 1.234, "x1,5"], ["b", days[1], 2, "x"]],
        openpyxl.Workbook(),
    )
    for row in rows:
        book.active.append(row)
    book.save(path := tmp_path / "a.xlsx")
    with warnings.catch_warnings(action="ignore"):
        assert (triples := read(path)) == read("".join("\t".join(map(str, row)) + "\n" for row in rows))
    assert any(str(triple.object).startswith('"2024-03-25"^^') for triple in triples)


@pytest.mark.parametrize(
    ("header", "value"),
    [
        *[("first", "Anna"), ("year", "2020"), ("Postleitzahl", "10115"), ("when", "2024-01-05"), ("account_id", "45")],
        *[("CustomerID", "x"), ("sku", "x"), ("person", "P-17"), ("Telefon", "030 555"), ("s", "urn:t/x")],
    ],
)
def test_a_first_column_that_repeats_merges_no_rows(read, header, value):
    rows = by_row(read(f"{header},last,city\n{value},Berg,Bonn\n{value},Koch,Ulm\n"))
    assert sorted(map(set, rows.values()), key=lambda row: "Ulm" in row) == [
        {value, "Berg", "Bonn"},
        {value, "Koch", "Ulm"},
    ]


def test_rows_that_share_an_id_are_one_resource_only_if_the_option_says_so(read):
    with pytest.warns(SparqlinkWarning, match="1 duplicate id.*stay apart"):
        rows = by_row(read("id,name\n7,A\n7,B\n"))
    assert (rows.pop("7"), list(rows.values())) == (["A"], [["B"]])
    with pytest.warns(SparqlinkWarning, match="1 duplicate id.*one resource"):
        assert by_row(read("id,name\n7,A\n7,B\n", id="id")) == {"7": ["A", "B"]}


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
    composed, mixed = (set(by_row(read(f"name\nZoë\n{other}\n"))) for other in ("Zoë", "Zoe\u0308"))
    assert composed == mixed and len(mixed) == 2


def test_names_that_stand_in_for_the_id_are_values_too_and_may_be_missing(read):
    rows = by_row(read("Name,Town\nAda Lovelace,London\n,Erlangen\n"))
    assert rows.pop("Ada%20Lovelace") == ["Ada Lovelace", "London"]
    assert list(rows.values()) == [["Erlangen"]]
    assert by_row(read(pd.DataFrame({"staff": [7], "town": ["Ulm"]}))) == {"7": ["7", "Ulm"]}
    assert by_row(read("code,town\nk,Ulm\n")) == {"k": ["Ulm"]}


def test_any_id_is_a_value_too_on_request(read):
    assert by_row(read("sku,town\nA7,Ulm\n")) == {"A7": ["Ulm"]}
    assert by_row(read("sku,town\nA7,Ulm\n", id_values=True)) == {"A7": ["A7", "Ulm"]}
    assert by_row(read("isbn,town\nA7,Ulm\n", id_values=False)) == {"A7": ["Ulm"]}


def test_ids_with_a_colon_are_iris_only_if_their_type_says_so(read):
    table = "id,name\nrec:1,A\nurn:t/2,B\n"
    assert set(by_row(read(table))) == {"rec%3A1", "2"}
    assert set(by_row(read(table, types={"id": "iri"}))) == {"rec:1", "2"}
    assert set(by_row(read(table, types={"id": "text"}))) == {"rec%3A1", "2"}


def test_codes_that_would_merge_as_numbers_stay_text(column):
    assert column(["12e3", "12000"]) == ["12e3 string", "12000 string"]
    assert column(["12e3", "12000"], types={"v": "number"}) == ["12000 double", "12000 integer"]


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


@pytest.mark.parametrize("header", ["Full  Name", "Price ($)", "a_-b", "Größe", "e\u0301", "m²", "❤️ 1️⃣", "名前"])
def test_other_headers_keep_the_names_that_they_had(header):
    assert column_name(header) == re.sub(r"[\W_]+", "_", unicodedata.normalize("NFC", header.lower()))


def test_reading_a_small_file_does_not_import_pandas(save):
    table = 'name,n,x,day,note\nA,1,1.50,2024-01-02,"a ""b"""\nB,NA,1e3,3 Jan 2024,\nA,2,,,c\nTotal,4,,,\n'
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
