"""Every row and cell of a table comes back: as one's own, as a partner's, and as a merged record."""

import csv
import datetime
import io
import json
import shutil
import subprocess
from decimal import Decimal

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparqlink import Job, LinkStore, SparqlinkError

pytestmark = pytest.mark.filterwarnings("ignore::sparqlink.SparqlinkWarning")

QUERY = "SELECT ?source ?target { GRAPH <urn:a> { ?source col:word ?key } GRAPH <urn:b> { ?target col:word ?key } }"
DAYS = st.dates(datetime.date(1930, 1, 1), datetime.date(2020, 12, 31))
CENTS = st.integers(-(10**8), 10**8).map(lambda cents: Decimal(cents) / 100)
GERMAN = str.maketrans(".,", ",.")
KINDS = [
    st.integers(-(10**20), 10**20).map(str),
    CENTS.map("{:.2f}".format) | CENTS.map(str),
    CENTS.map("{:,.2f}".format),
    CENTS.map("{:,.2f}".format).map(lambda text: text.translate(GERMAN)),
    st.sampled_from(["1.200", "15.000", "250.1", "250.10", "12e3", "12000", "1E-05", "-0", ".5"]),
    st.sampled_from(["01067", "53111", "+49 30 555 0101", "(030) 555-01", "NA", "Null"]),
    *(DAYS.map(f"{{:{pattern}}}".format) for pattern in ("%Y-%m-%d", "%d.%m.%Y", "%m/%d/%y", "%d %b %Y", "%B %d, %Y")),
    st.datetimes(datetime.datetime(1990, 1, 1), datetime.datetime(2020, 1, 1)).map(str),
    st.text(st.sampled_from('ab,;|\t"\\ \n<&é€'), max_size=6).map("x{}x".format),
]
COLUMNS = st.sampled_from(KINDS).flatmap(
    lambda cells: st.lists(cells | st.sampled_from(["", "n/a"]), min_size=4, max_size=4)
)
IDS = st.lists(st.sampled_from(["1", "2", "007", "", "a b/é", "rec:1", "http://e.org/1"]), min_size=4, max_size=4)
FORMS = ["comma", "semicolon", "tab", "xlsx", "parquet", "json", "jsonl"]


def save(path, form, rows):
    """Write rows of text in one of the forms, and give the file's path."""
    header, *body = rows
    path = path.with_suffix({"comma": ".csv", "semicolon": ".csv", "tab": ".txt"}.get(form, f".{form}"))
    records = [dict(zip(header, row, strict=True)) for row in body]
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
    elif form == "parquet":
        pq.write_table(pa.Table.from_pylist(records), path)
    elif form.startswith("json"):
        path.write_text(json.dumps(records) if form == "json" else "\n".join(map(json.dumps, records)))
    else:
        delimiter, encoding = {"comma": (",", "utf-8"), "semicolon": (";", "utf-8-sig"), "tab": ("\t", "utf-16")}[form]
        with path.open("w", newline="", encoding=encoding) as file:
            csv.writer(file, delimiter=delimiter).writerows(rows)
    return path


def linked(a, b, store=None, **keys):
    store = LinkStore(store)
    store.materialize(
        Job("urn:links", QUERY, input=[{"file": a, "graph": "urn:a"}, {"file": b, "graph": "urn:b"}], **keys)
    )
    return store


def exported(store, **options):
    store.export("urn:links", output := io.BytesIO(), "csv", **options)
    return list(csv.DictReader(io.StringIO(output.getvalue().decode(), newline="")))


def keys(folder, count):
    return save(folder / "keys", "comma", [["id", "word"], *([f"p{row}", "w" * (row + 1)] for row in range(count))])


@settings(max_examples=60)
@given(IDS, st.lists(COLUMNS, min_size=1, max_size=3), st.sampled_from(FORMS), st.booleans())
def test_every_row_and_cell_comes_back(tmp_path_factory, ids, columns, form, on_disk):
    folder, header = tmp_path_factory.mktemp("trip"), ["id", "word", *"abc"[: len(columns)]]
    rows = [list(row) for row in zip(ids, ["w" * (row + 1) for row in range(4)], *columns, strict=True)]
    table, partners = save(folder / "table", form, [header, *rows]), keys(folder, 4)
    with linked(table, partners, folder / "kg" if on_disk and form == "comma" else None) as store:
        own = exported(store, onto=table)
        assert [[row[name] for name in header] for row in own] == rows
        assert [row["match_id"] for row in own] == ["p0", "p1", "p2", "p3"]
        theirs = exported(store, onto=partners)
        said = [[row.get(f"match_{name}", "") for name in header] for row in theirs]
        assert said == rows
        merged = sorted([row.get(name, "") for name in header[1:]] for row in exported(store, merged=True))
        assert merged == [row[1:] for row in rows]


def sheet(path):
    return [[(cell.value, cell.number_format) for cell in row] for row in openpyxl.load_workbook(path).active.rows]


def test_a_workbook_has_the_numbers_of_a_german_file_and_shows_the_partners_as_typed(tmp_path):
    a = save(tmp_path / "a", "semicolon", [["word", "staff", "fee"], ["w", "1.200", "3,50"], ["ww", "15.000", "12,25"]])
    b = save(tmp_path / "b", "comma", [["id", "word", "price"], ["1", "w", "10.45"], ["2", "ww", "7.00"]])
    store = linked(a, b)
    store.export("urn:links", tmp_path / "out.xlsx", onto=a)
    assert [[*row[1:3], row[-1]] for row in sheet(tmp_path / "out.xlsx")[1:]] == [
        [(1200, "General"), (3.5, "0.00"), (10.45, "General")],
        [(15000, "General"), (12.25, "General"), (7, "0.00")],
    ]
    assert store.export_frame("urn:links", onto=a)["match_price"].tolist() == [10.45, 7]


def test_codes_that_would_be_one_number_stay_text_in_a_frame(tmp_path):
    b = save(tmp_path / "b", "comma", [["id", "word", "code"], ["1", "w", "250.1"], ["2", "ww", "250.10"]])
    store = linked(a := keys(tmp_path, 2), b)
    assert store.export_frame("urn:links", onto=a)["match_code"].tolist() == ["250.1", "250.10"]


def test_a_workbook_keeps_its_times_durations_and_formats_and_is_not_overwritten(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["word", "opens", "lasts", "zip", "mixed", "open"])
    book.active.append(["w", datetime.time(9, 30), datetime.timedelta(hours=30), 21101234, 5, True])
    book.active.append(["ww", datetime.time(18), datetime.timedelta(minutes=5), 941031234, " 5a", False])
    for cell in book.active["D"][1:]:
        cell.number_format = "00000\\-0000"
    book.save(a := tmp_path / "a.xlsx")
    store = linked(a, keys(tmp_path, 2))
    store.export("urn:links", tmp_path / "out.xlsx", onto=a)
    before, after = sheet(a), [row[:6] for row in sheet(tmp_path / "out.xlsx")]
    assert [[value for value, _ in row] for row in after] == [[value for value, _ in row] for row in before]
    assert (after[1][3], exported(store, onto=a)[0]["zip"]) == (before[1][3], "02110-1234")
    with pytest.raises(SparqlinkError, match="would lose its other sheets"):
        store.export("urn:links", a, onto=a)
    assert sheet(a) == before


@pytest.mark.parametrize(
    ("values", "texts"),
    [
        (pa.array([12345678, 0.1], pa.float32()), ["12345678", "0.1"]),
        (pa.array([Decimal(0), Decimal("1.5")], pa.decimal128(38, 9)), ["0.000000000", "1.500000000"]),
        (
            pa.array([1709287200123456789, 1], pa.timestamp("ns")),
            ["2024-03-01T10:00:00.123456789", "1970-01-01T00:00:00.000000001"],
        ),
        (pa.array([datetime.date(1471, 5, 21), datetime.date(9999, 12, 31)]), ["1471-05-21", "9999-12-31"]),
    ],
)
def test_typed_values_are_exact_on_both_sides(tmp_path, values, texts):
    pq.write_table(pa.table({"word": ["w", "ww"], "v": values}), a := tmp_path / "a.parquet")
    store = linked(a, partners := keys(tmp_path, 2))
    assert [row["v"] for row in exported(store, onto=a)] == texts
    assert [row["match_v"] for row in exported(store, onto=partners)] == texts
    store.export("urn:links", tmp_path / "out.parquet", onto=a)
    assert pq.read_table(tmp_path / "out.parquet")["v"].chunk(0) == values
    store.export("urn:links", tmp_path / "out.xlsx", onto=a)
    for library in ("pandas", "polars"):
        assert len(store.export_frame("urn:links", library, onto=partners)) == 2
        assert len(store.frame("SELECT ?v { GRAPH <urn:a> { ?s col:v ?v } }", library)) == 2


def test_the_first_moment_of_the_calendar_fits_a_frame():
    query = 'SELECT ?v { VALUES ?v { "0001-01-01T00:00:00+01:00"^^xsd:dateTime } }'
    assert [list(LinkStore().frame(query, each)["v"]) for each in ("pandas", "polars")] == [
        ["0001-01-01T00:00:00+01:00"]
    ] * 2


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_json_is_written_with_the_types_of_a_frame(tmp_path, make):
    frame = make({"word": ["w", "ww"], "n": [1, 2], "x": [0.5, None]})
    linked(frame, keys(tmp_path, 1)).export("urn:links", tmp_path / "out.json", onto=frame)
    rows = json.loads((tmp_path / "out.json").read_text())
    assert [[row[name] for name in ("word", "n", "x", "match_id")] for row in rows] == [
        ["w", 1, 0.5, "p0"],
        ["ww", 2, None, None],
    ]


@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
def test_a_spreadsheet_program_runs_no_text_and_keeps_each_number(tmp_path):
    texts = ["=1+1", "@SUM(1)", "+A1", "-2+3", '=HYPERLINK("x")', "a;=2+2", "+49 30 555 0101", "007"]
    rows = [["word", "text", "n"], *(["w" * (row + 1), text, f"-{row}.50"] for row, text in enumerate(texts))]
    store = linked(a := save(tmp_path / "a", "comma", rows), keys(tmp_path, 3))
    files = [tmp_path / "from-csv.csv", tmp_path / "from-xlsx.xlsx"]
    for file in files:
        store.export("urn:links", file, onto=a)
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    convert = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", tmp_path / "opened", *files]
    subprocess.run(convert, check=True, capture_output=True, timeout=200)
    for file in files:
        opened = list(openpyxl.load_workbook(tmp_path / "opened" / f"{file.stem}.xlsx").active.rows)[1:]
        assert not [cell.value for row in opened for cell in row if cell.data_type == "f"]
        assert [row[2].value for row in opened] == [-row - 0.5 for row in range(len(texts))]
        assert [row[1].value.removeprefix("'") for row in opened[:-1]] == texts[:-1]
    assert opened[-1][1].value == "007"
