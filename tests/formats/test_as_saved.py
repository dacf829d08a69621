"""Files as other programs save them, and input that is past a limit."""

import datetime
import gzip
import json
import resource
import zipfile
from decimal import Decimal

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pyoxigraph as ox
import pytest
import rdflib
import shapely

from sparqlink import SparqlinkError, SparqlinkWarning

pytestmark = pytest.mark.filterwarnings("error::sparqlink.SparqlinkWarning")


def values(triples):
    return sorted(triple.object.value for triple in triples)


def workbook(path, rows, edit=lambda sheet: None, replacing=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    edit(book.active)
    book.save(plain := path / "plain.xlsx")
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(path / "a.xlsx", "w") as new:
        for part in old.namelist():
            content = old.read(part)
            for pair in replacing:
                content = content.replace(*pair)
            new.writestr(part, content)
    return path / "a.xlsx"


@pytest.mark.parametrize(
    "names",
    [
        ["Acme Tools", "Bolt, Inc.", "Crane, Ltd", "Echo Foods", "Delta, LLC"],
        ["Bolt, Inc.", "Crane, Ltd"],
        ["Bolt,Inc", "Acme", "Echo"],
    ],
)
def test_a_list_of_names_with_commas_keeps_every_row(read, names):
    assert values(read("Supplier\n" + "\n".join(names))) == sorted(names)


def test_a_first_line_that_may_be_a_title_or_the_header_is_refused(read):
    with pytest.raises(SparqlinkError, match=r"line 1: 'Supplier' may be a title.*header_line to 2"):
        read("Supplier\nBolt,Inc\nCrane,Ltd\n")


@pytest.mark.parametrize("row", [1, 2, 3])
def test_a_remark_beside_a_sheets_table_costs_no_row(read, tmp_path, row):
    rows = [["name", "town"], ["Anna", "Bonn"], ["Otto", "Ulm"], ["Eva", "Jena"]]
    rows[row] += [None, None, "check this"]
    assert values(read(workbook(tmp_path, rows))) == ["Anna", "Bonn", "Eva", "Jena", "Otto", "Ulm", "check this"]


def test_columns_with_one_header_get_numbers(read):
    triples = read("id,Phone,phone,phone_2\n1,a,b,c\n")
    assert {t.predicate.value[21:]: t.object.value for t in triples} == {"phone": "a", "phone_3": "b", "phone_2": "c"}


@pytest.mark.parametrize("delimiter", "\t ,")
def test_the_row_names_of_r_have_no_header(read, delimiter):
    rows = [["name", "city"], ["a", "Anna Berg", "Bonn"], ["b", "Otto Koch", "Ulm"]]
    triples = read("".join(delimiter.join(f'"{cell}"' for cell in row) + "\n" for row in rows), "a.txt")
    assert {t.object.value for t in triples if t.predicate.value.endswith("city")} == {"Bonn", "Ulm"}


def test_but_a_comma_in_every_name_is_not_taken_for_them(read):
    with pytest.raises(SparqlinkError, match="line 2: the row has 3 cells"):
        read("id,name\n1,Berg, Anna\n2,Koch, Otto\n")


def test_a_point_before_three_digits_is_open_in_a_file_with_semicolons(column):
    with pytest.warns(SparqlinkWarning, match="option decimal"):
        assert column(["1.200", "15.000"], ";") == ["1.200 string", "15.000 string"]
    assert column(["1.200", "15.000"], ";", decimal=",") == ["1200 integer", "15000 integer"]


@pytest.mark.parametrize(
    ("header", "offsets", "expected"),
    [
        ("born", [31, 57], [-69, -43]),
        ("dob", [-1, 1], [-1, -99]),
        ("expires", [3, 20], [3, 20]),
        ("day", [-1, 2], [-1, 2]),
    ],
)
def test_a_year_of_two_digits_is_in_the_past_unless_the_column_shows_otherwise(read, header, offsets, expected):
    now = datetime.date.today().year
    triples = read(
        f"id,{header}\n" + "".join(f"{row},16/07/{(now + each) % 100:02}\n" for row, each in enumerate(offsets))
    )
    assert values(triples) == sorted(f"{now + each}-07-16" for each in expected)


@pytest.mark.parametrize(
    ("format", "number", "shown"),
    [
        ("00000\\-0000", 21101234, "02110-1234"),
        ("000\\-00\\-0000", 12345678, "012-34-5678"),
        ("[<=9999999]###\\-####;\\(###\\)\\ ###\\-####", 2125550101, "(212) 555-0101"),
        ("[<=9999999]###\\-####;\\(###\\)\\ ###\\-####", 5550101, "555-0101"),
        ('0#" "##" "##" "##" "##', 145550101, "01 45 55 01 01"),
        ("#,##0.00", 1234, "1234"),
    ],
)
def test_a_format_that_adds_zeros_or_dashes_gives_what_excel_shows(read, tmp_path, format, number, shown):
    file = workbook(tmp_path, [["id", "v"], [1, number]], lambda sheet: setattr(sheet["B2"], "number_format", format))
    assert values(read(file)) == [shown]


def test_escapes_merged_cells_and_strict_open_xml(read, tmp_path):
    strict = [
        (
            b"http://schemas.openxmlformats.org/spreadsheetml/2006/main",
            b"http://purl.oclc.org/ooxml/spreadsheetml/main",
        ),
        (
            b"http://schemas.openxmlformats.org/officeDocument/2006/relationships",
            b"http://purl.oclc.org/ooxml/officeDocument/relationships",
        ),
    ]
    rows = [["id", "town", "street"], [1, "Ulm", "Mill Lane@@\nLeeds"], [2, None, "High Street"]]
    for more in ([], strict):
        file = workbook(tmp_path, rows, lambda sheet: sheet.merge_cells("B2:B3"), [(b"@@", b"_x000D_"), *more])
        assert values(read(file)) == ["High Street", "Mill Lane\r\nLeeds", "Ulm", "Ulm"]


def test_a_formula_without_a_result_and_a_cell_far_away_are_refused(read, tmp_path):
    with pytest.raises(SparqlinkError, match="formula in the cell C2 has no saved result"):
        read(workbook(tmp_path, [["id", "a", "b"], [1, "x", "=B2"]]))
    with pytest.raises(SparqlinkError, match="spans over"):
        read(workbook(tmp_path, [["id", "a"], [1, "x"]], lambda sheet: sheet.cell(1_000_000, 16_000, "stray")))


def test_decimal_ids_and_maps_within_records_are_exact(read, tmp_path):
    record = pa.struct([("tags", pa.map_(pa.string(), pa.string()))])
    table = {
        "id": pa.array([Decimal(0), Decimal(7)], pa.decimal128(38, 10)),
        "r": pa.array([{"tags": [("k", "v")]}] * 2, record),
    }
    pq.write_table(pa.table(table), tmp_path / "a.parquet")
    found = {(t.subject.value, t.predicate.value[21:], t.object.value) for t in read(tmp_path / "a.parquet")}
    assert found == {("urn:t/0", "r_tags_k", "v"), ("urn:t/7", "r_tags_k", "v")}


def geoparquet(path, **about):
    geo = {"version": "1.1.0", "primary_column": "shape", "columns": {"shape": {"encoding": "WKB", **about}}}
    table = pa.table({"id": [1, 2], "shape": [shapely.Point(4.8, 45.7).wkb, None]})
    pq.write_table(table.replace_schema_metadata({"geo": json.dumps(geo)}), path / "a.parquet")
    return path / "a.parquet"


def test_geoparquet_and_wkt_in_a_column_are_geometries(read, tmp_path):
    point = ox.Literal("POINT (4.8 45.7)", datatype=ox.NamedNode("http://www.opengis.net/ont/geosparql#wktLiteral"))
    for source in (geoparquet(tmp_path), "id,shape\n1,POINT (4.8 45.7)\n2,\n"):
        assert [triple.object for triple in read(source)] == [point]


def test_coordinates_in_metres_are_not_taken_for_degrees(read, tmp_path):
    feature = {"type": "Feature", "properties": {}, "geometry": {"type": "Point", "coordinates": [500100, 4649776]}}
    for source in (json.dumps(feature), geoparquet(tmp_path, crs={"id": {"authority": "EPSG", "code": 32633}})):
        with pytest.raises(SparqlinkError, match="not longitude and latitude"):
            read(source, "a.geojson")
    with pytest.warns(SparqlinkWarning, match="no degrees"):
        assert [t.object for t in read("id,shape\n1,POINT(500100 4649776)\n")] == [ox.Literal("POINT(500100 4649776)")]


XML = '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns="urn:x:">%s</rdf:RDF>'
THING = '<T rdf:about="&u;a"><p>%s</p></T>'


@pytest.mark.parametrize(
    "document",
    [
        '<!DOCTYPE r [<!ENTITY u "urn:new:"> <!-- <!ENTITY u "urn:old:"> -->]>' + XML % THING % "x",
        "<!DOCTYPE r [<!ENTITY u 'urn:new:'>]>" + XML % THING % "one<!-- c --> two<![CDATA[ <&> ]]>",
        XML % '<T about="urn:a"><p resource="urn:b"/></T>',
    ],
)
def test_rdf_xml_is_read_as_rdflib_reads_it(read, document):
    theirs = rdflib.Graph().parse(data=document, format="xml").serialize(format="nt")
    assert read(document, "a.rdf") == {quad.triple for quad in ox.parse(theirs, ox.RdfFormat.N_TRIPLES)}


LONG = "x" * 17_000_000


@pytest.mark.parametrize(
    ("name", "make", "message"),
    [
        ("a.rdf", lambda: XML % ("<T><p>" * 10_000 + "</p></T>" * 10_000), "line 1: the XML is nested over 1,000 deep"),
        ("a.csv.gz", lambda: gzip.compress(b"1,a\n" * 25_000_000) * 60, "unpacks to more than"),
        ("a.csv", lambda: f"id,v\n1,a\n2,{LONG}\n", "line 3: a value has over 16,000,000 bytes"),
        (
            "a.nt",
            lambda: f'<urn:a> <urn:p> 1 .\n<urn:a> <urn:p> "{LONG}" .'.replace("1", '"1"'),
            "line 2: a value has over",
        ),
        ("a.json", lambda: json.dumps([{"id": 1, "v": LONG}]), "record 1: a value has over"),
    ],
)
def test_input_past_a_limit_is_refused_within_bounded_memory(cli, save, name, make, message):
    save(make(), name)

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (4 << 30, 4 << 30))
        resource.setrlimit(resource.RLIMIT_CPU, (30, 30))

    assert message in cli("load", name, "--store", "kg", ok=False, preexec_fn=cap).stderr
