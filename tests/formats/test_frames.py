import datetime
import subprocess
import sys

import pandas as pd
import polars as pl
import pytest

from sparqlink import LinkStore, SparqlinkError

COLUMNS = {
    "id": [1, 2],
    "zip": ["123", None],
    "count": [None, 2**60 + 1],
    "price": [0.1, float("nan")],
    "open": [True, None],
    "born": [datetime.date(1984, 3, 25), None],
    "seen": [None, datetime.datetime(2024, 1, 2, 3, 4, 5, tzinfo=datetime.UTC)],
}
NAMES = list(COLUMNS)[1:]
OPTIONALS = " ".join(f"OPTIONAL {{ ?row col:{name} ?{name} }}" for name in NAMES)
QUERY = f"SELECT * {{ VALUES ?row {{ <urn:f/1> <urn:f/2> }} {OPTIONALS} }} ORDER BY ?row"


def pandas_frame():
    return pd.DataFrame(COLUMNS | {"count": pd.array(COLUMNS["count"], dtype="Int64")})


@pytest.mark.parametrize("make", [pandas_frame, lambda: pandas_frame().set_index("id"), lambda: pl.DataFrame(COLUMNS)])
def test_a_frame_keeps_its_types_and_gaps_on_the_way_in_and_out(make):
    store = LinkStore()
    assert store.load(make(), base="urn:f").triples == 6
    expected = {name: COLUMNS[name] for name in NAMES} | {"row": ["urn:f/1", "urn:f/2"], "price": [0.1, None]}
    assert store.frame(QUERY, "polars").to_dict(as_series=False) == expected

    frame = store.frame(QUERY)
    assert [frame[name].dtype.kind for name in NAMES] == ["O", "i", "f", "b", "M", "M"]
    assert (frame["count"][1], frame["seen"][1]) == (2**60 + 1, COLUMNS["seen"][1])
    assert frame.isna().sum().sum() == 6


def test_small_floats_and_infinity_stay_numbers():
    store = LinkStore()
    store.load(pl.DataFrame({"id": ["a", "b"], "v": pl.Series([0.1, float("-inf")], dtype=pl.Float32)}))
    assert store.frame("SELECT ?v { ?s col:v ?v } ORDER BY ?s")["v"].tolist() == [0.1, float("-inf")]


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_mixed_columns_are_text_and_an_empty_result_keeps_its_columns(library):
    store = LinkStore()
    assert list(store.frame('SELECT ?v { VALUES ?v { 1 "a"@en <urn:x> } }', library)["v"]) == ["1", "a", "urn:x"]
    assert list(store.frame("SELECT ?a ?b { VALUES (?a ?b) { } }", library).columns) == ["a", "b"]


def test_what_is_no_frame_is_refused():
    with pytest.raises(SparqlinkError, match="cannot load a dict"):
        LinkStore().load({"id": [1]})
    with pytest.raises(SparqlinkError, match="SELECT"):
        LinkStore().frame("ASK {}")


def test_the_readers_import_no_heavy_library():
    code = "import sys, sparqlink.formats; print({'pandas', 'polars', 'rdflib', 'httpx', 'openpyxl'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
