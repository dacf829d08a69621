import datetime
import gzip
import io
import json

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyoxigraph as ox
import pytest

from sparqlink import LinkStore, SparqlinkError, SparqlinkWarning

pytestmark = pytest.mark.filterwarnings("error::sparqlink.SparqlinkWarning")

ROWS = [
    {"id": 1, "Name": " Zoë ", "zip": "91427", "price": 2.5, "tags": ["a", "b"], "home": {"town": "Ulm"}, "open": True},
    {"id": 2, "Name": None, "zip": "10115", "price": 3.0, "tags": [], "home": None, "open": None},
]
EXPECTED = """@prefix : <urn:sparqlink:column:> . @prefix xsd: <http://www.w3.org/2001/XMLSchema#> .
<urn:t/1> :name "Zoë" ; :zip "91427" ; :price 2.5 ; :tags "a", "b" ; :home_town "Ulm" ; :open true .
<urn:t/2> :zip "10115" ; :price "3"^^xsd:decimal ."""
LINES = "".join(json.dumps(row) + "\n" for row in ROWS)


def parquet(table):
    pq.write_table(table, output := io.BytesIO())
    return output.getvalue()


SAVED = {
    "parquet": parquet(pa.Table.from_pylist(ROWS)),
    "parquet.gz": gzip.compress(parquet(pa.Table.from_pandas(pd.DataFrame(ROWS).set_index("id")))),
    "jsonl": LINES,
    "ndjson": LINES.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
    "json": json.dumps(ROWS, indent=2).encode("utf-16"),
    "JSON": json.dumps({"count": 2, "results": ROWS}),
}


@pytest.mark.parametrize("extension", SAVED)
def test_parquet_and_json_are_tables_that_keep_their_types(read, extension):
    for name in (f"a.{extension}", "a", "a.json"):
        assert read(SAVED[extension], name) == {quad.triple for quad in ox.parse(EXPECTED, ox.RdfFormat.TURTLE)}


def cells(triples):
    return sorted(f"{t.subject.value[6:]} {t.predicate.value[21:]} {t.object.value}" for t in triples)


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, lambda rows: pa.Table.from_pylist(rows).to_pandas()])
def test_a_list_in_a_frame_gives_several_values(read, make):
    rows = [{"id": 1, "n": [1, 2], "people": [{"name": "A"}, {"name": "B"}]}, {"id": 2, "n": None, "people": []}]
    assert cells(read(make(rows))) == ["1 n 1", "1 n 2", "1 people_name A", "1 people_name B"]


def test_dates_are_dates_in_json_and_parquet(read):
    day = ox.Literal("1984-03-25", datatype=ox.NamedNode("http://www.w3.org/2001/XMLSchema#date"))
    for born in (datetime.date(1984, 3, 25), datetime.datetime(1984, 3, 25)):
        assert [triple.object for triple in read(parquet(pa.table({"id": [1], "born": [born]})))] == [day]
    assert [triple.object for triple in read('[{"id": 1, "born": "1984-03-25"}]', "a.json")] == [day]


def test_keys_and_types_may_differ_between_records(read):
    text = '{"id": 1, "v": 7}\n{"id": "b", "v": ["x", 8], "w": 12345678901234567890}\n'
    assert cells(read(text, "a.jsonl")) == ["1 v 7", "b v 8", "b v x", "b w 12345678901234567890"]


def test_a_marker_among_json_numbers_is_empty_and_whole_ids_lose_their_point(read):
    with pytest.warns(SparqlinkWarning, match="'n/a'"):
        (triple,) = read('[{"id": 1.0, "v": 7}, {"id": 2.0, "v": "n/a"}]', "a.json")
    assert (triple.subject.value, triple.object) == ("urn:t/1", ox.Literal(7))


def test_cells_are_split_on_request_and_then_typed(read, cli):
    triples = read("id,Tags,n\n1,a; b;,1|2\n2,,3\n", split={"Tags": ";", "n": "|"})
    assert cells(triples) == ["1 n 1", "1 n 2", "1 tags a", "1 tags b", "2 n 3"]
    assert ox.Literal(2) in {triple.object for triple in triples}
    assert "4 triples" in cli("load", "table.csv", "--store", "kg", "--split", "n=|").stderr


@pytest.mark.parametrize(
    ("name", "content", "options", "message"),
    [
        ("a.jsonl", LINES + '{"id": 3\n{"id": 4}\n', {}, "line 3: not valid JSON: the record is not complete"),
        ("a.jsonl", LINES + "\n{id: 3}\n", {}, "line 4: not valid JSON"),
        ("a.jsonl", LINES + "[3]\n", {}, "line 3: a row must be an object"),
        ("a.json", '[{"id": 1},\n 2]', {}, "record 2: a row must be an object"),
        ("a.json", '[{"id": 1},\n', {}, "line 2: not valid JSON"),
        ("a.json", '{"name": {"0": "a"}}', {}, 'orient="records"'),
        ("a.json", '{"a": [{"x": 1}], "b": [{"x": 1}]}', {}, r"several tables \(a, b\)"),
        ("a.json", '[{"id": [1, 2]}]', {}, "holds lists"),
        ("a.json", '[{"id": 1, "v": "\\ud800"}]', {}, "surrogate"),
        ("a.json", "[" * 5000, {}, "nested"),
        ("a.json", f'[{{"v": {"1" * 5000}}}]', {}, "too long a number"),
        ("a.json", " ", {}, "empty"),
        ("a.json", json.dumps(ROWS), {"types": {"name": "number"}}, "record 1: 'Zoë'"),
        ("a.parquet", SAVED["parquet"], {"types": {"name": "number"}}, "row 1: 'Zoë'"),
        ("a.parquet", SAVED["parquet"][:-20], {}, "cut short"),
        ("a.parquet", parquet(pa.table({"day": pa.array([10**9], pa.date32())})), {}, "'day' holds a value"),
        ("a.parquet", "id,name\n1,a\n", {}, "not a readable Parquet file"),
        ("a.geojson", '{"type": "Point", "coordinates": [[1, 2]]}', {}, "feature 1: the geometry is not valid"),
        ("a.geojson", '{"type": "FeatureCollection", "crs": {"properties": {"name": "EPSG:3857"}}}', {}, "EPSG:3857"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_bad_input_names_the_file_and_the_place_and_loads_nothing(save, name, content, options, message):
    store = ox.Store()
    with pytest.raises(SparqlinkError, match=f"{name}.*{message}"):
        LinkStore(store).load(save(content, name), **options)
    assert len(store) == 0


RING = [[0, 0], [4, 0], [4, 4.5], [0, 0]]
POINT = {"type": "Point", "coordinates": [3, 1, 120]}


@pytest.mark.parametrize(
    ("geometry", "wkt"),
    [
        (POINT, "POINT(3 1)"),
        ({"type": "MultiPoint", "coordinates": RING[:2]}, "MULTIPOINT((0 0), (4 0))"),
        ({"type": "LineString", "coordinates": RING[:2]}, "LINESTRING(0 0, 4 0)"),
        ({"type": "MultiLineString", "coordinates": [RING[:2]]}, "MULTILINESTRING((0 0, 4 0))"),
        ({"type": "Polygon", "coordinates": [RING]}, "POLYGON((0 0, 4 0, 4 4.5, 0 0))"),
        ({"type": "MultiPolygon", "coordinates": [[RING]]}, "MULTIPOLYGON(((0 0, 4 0, 4 4.5, 0 0)))"),
        ({"type": "GeometryCollection", "geometries": [POINT]}, "GEOMETRYCOLLECTION(POINT(3 1))"),
        ({"type": "Polygon", "coordinates": []}, "POLYGON EMPTY"),
    ],
)
def test_a_feature_is_a_row_with_its_geometry_in_wkt(read, geometry, wkt):
    features = [
        {"type": "Feature", "id": "a", "properties": {"name": "Ulm", "ID": 9}, "geometry": geometry},
        {"type": "Feature", "id": "b", "properties": {"name": "Bonn"}, "geometry": None},
    ]
    collection = json.dumps({"type": "FeatureCollection", "features": features})
    for name, text in [("a.geojson", collection), ("a.json", collection), ("a", "\n".join(map(json.dumps, features)))]:
        triples = read(text, name)
        assert cells(triples) == [f"a geometry {wkt}", "a name Ulm", "a properties_id 9", "b name Bonn"]
    assert ox.Literal(wkt, datatype=ox.NamedNode("http://www.opengis.net/ont/geosparql#wktLiteral")) in {
        triple.object for triple in triples
    }


def test_features_without_ids_or_properties_are_rows_too(read):
    features = [{"type": "Feature", "properties": None, "geometry": POINT}] * 2
    triples = read(json.dumps({"type": "FeatureCollection", "features": features}), "a.geojson")
    assert len({triple.subject for triple in triples}) == 2
