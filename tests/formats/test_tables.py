import csv
import datetime

import openpyxl
import pyoxigraph as ox
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparqlink import SparqlinkError, SparqlinkWarning
from sparqlink.formats.names import row_iri
from tests.formats.loading import load

pytestmark = pytest.mark.filterwarnings("error::sparqlink.SparqlinkWarning")

HEADER = "id,Full Name,price,born,zip\n"
BODY = '1,"Müller, José",1234.5,1984-03-25,01234\n2,Anna,,1990-11-02,99501\n'
CLEAN = HEADER + BODY
EXPECTED = """
@prefix col: <urn:sparqlink:column:> . @prefix xsd: <http://www.w3.org/2001/XMLSchema#> .
<urn:t/1> col:full_name "Müller, José" ; col:price 1234.5 ; col:born "1984-03-25"^^xsd:date ; col:zip "01234" .
<urn:t/2> col:full_name "Anna" ; col:born "1990-11-02"^^xsd:date ; col:zip "99501" .
"""
TRIPLES = {quad.triple for quad in ox.parse(EXPECTED, ox.RdfFormat.TURTLE)}
GERMAN = "id;Full Name;price;born;zip\n1;Müller, José;1.234,5;25.03.1984;01234\n2;Anna;;02.11.1990;99501\n"
TABS = "id\tFull Name\tprice\tborn\tzip\n1\tMüller, José\t1234.5\t3/25/1984\t01234\n2\tAnna\t\t11/2/1990\t99501\n"

SAVED = {
    "clean": CLEAN,
    "excel utf-8": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "german": GERMAN,
    "unicode text": TABS.encode("utf-16"),
    "pipes": TABS.replace("\t", "|"),
    "sep line": f"sep=;\n{GERMAN}",
    "title": f"Customers\n\n{CLEAN}",
    "padded title": f"Customers,,,,\nExported,2024,,,\n,,,,\n{CLEAN}",
    "comments": f"# from the shop, on Monday\n# draft\n{CLEAN}",
    "empty rows": f"\n{HEADER}\n,,,,\n{BODY}\n\n",
    "padded upper-case headers": f" ID , FULL  NAME ,PRICE,Born , Zip\n{BODY}",
    "padded cells": CLEAN.replace("1,", "1, ").replace('",', '" ,'),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "empty margin": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "repeated header": HEADER + BODY.replace("\n2", f"\n{HEADER}2"),
    "thousands": CLEAN.replace("1234.5", '"1,234.50"'),
    "month names": CLEAN.replace("1984-03-25", "25-Mar-1984").replace("1990-11-02", '"November 2, 1990"'),
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("name", ["table.csv", "TABLE.TXT"])
def test_a_table_gives_the_same_triples_however_it_is_saved(read, saved, name):
    assert read(SAVED[saved], name) == TRIPLES


def names_in(encoding, names, plain_rows):
    cells = ["New York City"] * plain_rows + names.split(";")
    return set(cells), ("id,name\n" + "".join(f"{id},{cell}\n" for id, cell in enumerate(cells))).encode(encoding)


@pytest.mark.parametrize("names", ["Zoë", "Müller", "£5", "São Paulo", "Søren", "O’Brien", "MÜLLER GMBH;SOCIÉTÉ;AÇÃO"])
@pytest.mark.parametrize("plain_rows", [0, 15_000])
def test_windows_1252_is_read_wherever_its_letters_first_stand(read, names, plain_rows):
    cells, content = names_in("cp1252", names, plain_rows if names == "Zoë" else plain_rows // 100)
    with pytest.warns(SparqlinkWarning, match="not UTF-8, so it was read as Windows-1252"):
        assert {triple.object.value for triple in read(content)} == cells


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1250", "Wrocław"),
        ("cp1251", "Москва"),
        ("koi8-r", "Москва;Новосибирск"),
        ("cp1253", "Αθήνα;Θεσσαλονίκη"),
        ("shift_jis", "山田太郎;東京都"),
        ("gbk", "北京市;上海市"),
        ("euc-kr", "서울특별시"),
    ],
)
def test_a_code_page_of_other_letters_is_asked_for(read, encoding, names):
    cells, content = names_in(encoding, names, 150)
    with pytest.raises(SparqlinkError, match=r"line 15\d: .*option encoding"):
        read(content)
    assert {triple.object.value for triple in read(content, encoding=encoding)} == cells


def test_another_latin_code_page_is_shown_as_it_was_read_and_can_be_named(read):
    cells, content = names_in("iso8859-2", "Győr", 0)
    with pytest.warns(SparqlinkWarning, match="giving 'Gyõr' on line 2; .*option encoding"):
        read(content)
    assert {triple.object.value for triple in read(content, encoding="iso8859-2")} == cells


def test_a_header_may_begin_with_a_number_sign(read):
    assert len(read("# Kunde,Ort\nAnna Berg,Bonn\nOtto Koch,Ulm\n")) == 4


def test_utf8_with_a_stray_byte_is_not_taken_for_a_code_page(read):
    with pytest.raises(SparqlinkError, match="line 2: this is not text in UTF-8"):
        read("id,name\n1,Müller\n".encode() + "2,Zoë\n".encode("cp1252"))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["7", "-3", "0"], ["7 integer", "-3 integer", "0 integer"]),
        (["7", "0.5"], ["7 decimal", "0.5 decimal"]),
        (["1e3", "2"], ["1000 double", "2 double"]),
        (["007", "12"], ["007 string", "12 string"]),
        (["+4930123", "12"], ["+4930123 string", "12 string"]),
        (["555 123 456"], ["555 123 456 string"]),
        (["192.168.100.200"], ["192.168.100.200 string"]),
        (["1.2.10"], ["1.2.10 string"]),
        (["1,234,567", "1,000"], ["1234567 integer", "1000 integer"]),
        (["1 234,5"], ["1234.5 decimal"]),
        (["1.234"], ["1.234 decimal"]),
        (["13/01/2024", "01/02/2024"], ["2024-01-13 date", "2024-02-01 date"]),
        (["2024-02-30"], ["2024-02-30 string"]),
        (["1/13/2024 1:05 PM", "1/14/2024"], ["2024-01-13T13:05:00 dateTime", "2024-01-14T00:00:00 dateTime"]),
        (["2024-01-13 12:00:00.50+0100"], ["2024-01-13T12:00:00.5+01:00 dateTime"]),
    ],
)
def test_all_cells_decide_the_type_of_a_column(column, cells, expected):
    assert column(cells) == expected


def test_a_late_cell_decides_too(read):
    rows = "".join(f"{number},{number}\n" for number in range(6000))
    assert {triple.object.datatype.value[-6:] for triple in read(f"id,v\n{rows}last,x\n")} == {"string"}


@pytest.mark.parametrize(
    ("cell", "option", "value", "expected"),
    [
        ("1,234", "decimal", ",", "1.234 decimal"),
        ("1,234", "decimal", ".", "1234 integer"),
        ("01/02/2024", "date_format", "%d/%m/%Y", "2024-02-01 date"),
        ("01/02/2024", "date_format", "%m/%d/%Y", "2024-01-02 date"),
    ],
)
def test_an_ambiguous_column_stays_text_until_an_option_settles_it(column, cell, option, value, expected):
    with pytest.warns(SparqlinkWarning, match=f"'{cell}' in the column v .*option {option}"):
        assert column([cell]) == [f"{cell} string"]
    assert column([cell], **{option: value}) == [expected]


def test_other_columns_settle_an_ambiguous_one(read):
    triples = read("id;a;b;c;d\nk;1.234;0,5;01/02/2024;13/02/2024\n")
    assert {triple.object.value for triple in triples} == {"1234", "0.5", "2024-02-01", "2024-02-13"}


def test_a_column_that_is_nearly_numeric_says_what_spoils_it(column):
    cells = ["1.5", "(2.25)", "$1,000.75", "n/a", "+007"]
    with pytest.warns(SparqlinkWarning, match=r"because of '\(2.25\)'"):
        assert column(cells)[0] == "1.5 string"
    assert column(cells, types={"v": "number"}) == ["1.5 decimal", "-2.25 decimal", "1000.75 decimal", "7 integer"]


def test_types_override_what_the_cells_suggest(read):
    triples = read("id,A,b,c\nk,12,<urn:x>,Yes\n", types={"A": "text", "col:b": "iri", "c": "boolean"})
    assert {triple.object for triple in triples} == {ox.Literal("12"), ox.NamedNode("urn:x"), ox.Literal(True)}


@pytest.mark.parametrize("rows", [1, 12_000])
@pytest.mark.parametrize("on_disk", [False, True])
def test_a_cell_of_the_wrong_type_names_its_line_and_loads_nothing(save, tmp_path, rows, on_disk):
    store = ox.Store(tmp_path / "store" if on_disk else None)
    path = save("id,v\n" + "".join(f"{number},1\n" for number in range(rows)) + "last,many\n")
    with pytest.raises(SparqlinkError, match=f"line {rows + 2}: 'many' in the column v"):
        load(store, path, types={"v": "number"})
    assert len(store) == 0


@pytest.mark.parametrize(
    ("id", "iri"),
    [
        ("17", "urn:t/17"),
        ("a b/é", "urn:t/a%20b%2F%C3%A9"),
        ("<http://e.org/a>", "http://e.org/a"),
        ("http://e.org/a", "http://e.org/a"),
        ("12:30", "urn:t/12%3A30"),
    ],
)
def test_an_id_is_an_iri_or_goes_below_the_graph(read, id, iri):
    assert [triple.subject.value for triple in read(f"name,ID\nx,{id}\n")] == [iri] == [row_iri(id, "urn:t")]


def test_without_a_graph_rows_are_named_after_the_file(save):
    load(store := ox.Store(), save("code,name\nk,x\n", "my list.csv"))
    assert [quad.subject.value for quad in store] == ["urn:sparqlink:row:my%20list/k"]


def test_duplicate_and_missing_ids_are_reported_and_lose_no_row(save):
    with pytest.warns(SparqlinkWarning, match="1 duplicate id in the column id, first 'a' on line 4"):
        report = load(store := ox.Store(), save("id,v\na,1\n,2\na,3\n"), "urn:t")
    assert "for 1 row without one in the column id" in report.notes[1]
    assert (report.skipped, report.triples, len({quad.subject for quad in store})) == (0, 3, 3)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("id,name\n1,a\n2,b\n3,Smith, J\n", {}, "line 4: the row has 3 cells"),
        ('id,name\n1,"open\n2,b\n3,c\n', {}, "line 2: a quote"),
        ("id,name\n1,a\n", {"id": "nme"}, "did you mean 'name'"),
        ("id,name\n1,a\n", {"types": {"name": "string"}}, "option types"),
        ("id,name\n1,a\n", {"header_line": 9}, "line 9"),
        ("", {}, "empty"),
    ],
)
def test_a_table_that_cannot_be_read_says_where(read, content, options, message):
    with pytest.raises(SparqlinkError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("content", "value"),
    [
        ('id\tname\n1\t"Weird Al" Yankovic\n', '"Weird Al" Yankovic'),
        ('id,name\n1,"say \\"hi\\", twice"\n', 'say "hi", twice'),
        ('id,name\n1,"a "big" one"\n', 'a "big" one'),
        ('id,name\n1,12" record\n', '12" record'),
    ],
)
def test_loose_quotes_stay_in_the_text(read, content, value):
    assert [triple.object.value for triple in read(content)] == [value]


def test_a_hash_sign_may_start_a_header_and_its_ids(read):
    assert {triple.subject.value for triple in read("#,name\n#1,a\n#2,b\n")} == {"urn:t/%231", "urn:t/%232"}


def test_a_spreadsheets_day_numbers_are_dates_once_declared(column):
    assert column(["30766"], types={"v": "date"}) == ["1984-03-25 date"]


def test_a_table_without_a_header_can_be_read(read):
    with pytest.raises(SparqlinkError, match="may be a record and no header"):
        read("1,a\n2,b\n")
    assert {triple.predicate.value[-8:] for triple in read("1,a\n2,b\n", header_line=0)} == {"column_2"}


TEXT = st.text(st.sampled_from('ab,;|\t"\\ \n<>}#é\u2028\x7f😀'), max_size=8).map(lambda text: f"x{text}x")


@settings(max_examples=150)
@given(st.lists(st.tuples(TEXT, TEXT), min_size=1, max_size=5), st.sampled_from(",;\t"))
def test_any_text_that_the_csv_module_writes_comes_back(tmp_path_factory, rows, delimiter):
    path = tmp_path_factory.getbasetemp() / "written.csv"
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=delimiter).writerows([("id", "a", "b"), *((n, *row) for n, row in enumerate(rows))])
    load(store := ox.Store(), path, "urn:t")
    found = {(quad.subject.value, quad.predicate.value[-1]): quad.object.value for quad in store}
    assert found == {
        (f"urn:t/{n}", name): cell for n, row in enumerate(rows) for name, cell in zip("ab", row, strict=True)
    }


def test_a_workbook_gives_what_its_csv_gives(read, tmp_path):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("People")
    sheet.append([None, "Customers"])
    sheet.append([])
    sheet.append([None, "id", "Full Name", "price", "born", "zip"])
    sheet.append([None, 1.0, "Müller, José", 1234.5, datetime.datetime(1984, 3, 25), 1234])
    sheet.append([None, 2, " Anna ", "#N/A", datetime.date(1990, 11, 2), "99501"])
    sheet["F4"].number_format = "00000"
    book.save(path := tmp_path / "book")
    assert read(path) == TRIPLES

    book.create_sheet("Notes", 0).append(["Read me first"])
    book.save(path)
    with pytest.warns(SparqlinkWarning, match="'People' and not 'Notes'"):
        read(path)
    assert read(path, sheet="People") == TRIPLES
    with pytest.raises(SparqlinkError, match="did you mean 'People'"):
        read(path, sheet="people")


def test_the_public_benchmarks_load_with_their_accents(shared, read):
    with pytest.warns(SparqlinkWarning, match="Windows-1252"):
        triples = read(shared / "data/datasets/DBLP-ACM/DBLP2.csv")
    assert len({triple.subject for triple in triples}) == 2616
    assert any("Çetintemel" in triple.object.value for triple in triples)


def test_day_numbers_under_a_header_about_dates_are_warned_of_until_they_are_declared(read):
    table = "id,Start Date,zip\n1,43558,10115\n2,43558.75,20095\n"
    with pytest.warns(SparqlinkWarning, match="start_date may hold a spreadsheet's day numbers") as caught:
        read(table)
    assert len(caught) == 1
    values = {triple.object.value for triple in read(table, types={"Start Date": "date"})}
    assert values == {"2019-04-03T00:00:00", "2019-04-03T18:00:00", "10115", "20095"}
