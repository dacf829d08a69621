import csv
import subprocess
import sys
from dataclasses import replace
from unittest.mock import patch

import pandas as pd
import pyarrow as pa
import pyoxigraph as ox
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparqlink import LinkStore, SparqlinkError
from sparqlink.formats.loading import load
from sparqlink.formats.tables import dates, delimited
from sparqlink.formats.tables.dates import DAY_FIRST, MONTH_FIRST
from sparqlink.prefixes import XSD
from sparqlink.sparql.engine import Engine
from sparqlink.storage.columns.arrow import strings
from sparqlink.storage.columns.conversion import as_text

pytestmark = pytest.mark.filterwarnings("ignore::sparqlink.SparqlinkWarning")

DECIMALS = st.from_regex(r"-?(0|[1-9][0-9]{0,19})(\.[0-9]{0,15}[05]{1,3})?", fullmatch=True)
MOMENTS = st.datetimes().map(lambda moment: moment.isoformat(timespec="seconds"))
CELLS = [
    st.integers().map(str) | st.just("-0"),
    DECIMALS,
    DECIMALS.map(lambda cell: cell.replace(".", ",")),
    DECIMALS | st.floats(allow_nan=False).map(repr) | st.sampled_from(["1e3", "562949953421312.25", "-0.0", ".5"]),
    st.integers(-(10**9), 10**9).map(lambda number: f"{number / 100:,.2f}"),
    st.dates().map(str) | st.just("NA"),
    MOMENTS,
    st.tuples(MOMENTS, st.sampled_from(["Z", "+00:00", "-0000", ".500", "+15:00", " UTC"])).map("".join),
    st.sampled_from(["Yes", "0", "true"]),
    st.text(st.characters(exclude_categories=["Cs"]) | st.sampled_from('"\\\n\x7f\uffff'), max_size=5),
]
COLUMNS = st.sampled_from(CELLS).flatmap(lambda cells: st.lists(cells | st.just(""), min_size=4, max_size=4))


def assert_columns_are_what_the_store_holds(source, **options):
    """The columns that a store in memory holds, against what Oxigraph gives back once it is filled with them."""
    load(engine := Engine(), source, "urn:t", **options)
    held = {
        (subject, f"<{predicate}>", value)
        for predicate, table in engine.graph("urn:t").triples().items()
        for subject, value in zip(*(column.tolist() for column in table.columns.values()), strict=True)
    }
    rows = engine.query("SELECT ?s ?p ?o { GRAPH <urn:t> { ?s ?p ?o } }").serialize(format=ox.QueryResultsFormat.TSV)
    assert sorted(held) == sorted(tuple(line.split("\t")) for line in rows.decode().split("\n")[1:-1])
    return engine


@settings(max_examples=150, deadline=None)
@given(st.lists(COLUMNS, min_size=2, max_size=4), st.sampled_from([None, None, "number", "date", "boolean"]))
def test_columns_spell_each_term_as_the_store_does(tmp_path_factory, columns, declared):
    path = tmp_path_factory.getbasetemp() / "columns.csv"
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(["abcd"[: len(columns)], *zip(*columns, strict=True)])
    options = {"delimiter": ",", "header_line": 1, "encoding": "utf-8"}
    try:
        assert_columns_are_what_the_store_holds(path, types={"b": declared} if declared else {}, **options)
    except SparqlinkError as error:
        assert declared and "in the column b" in str(error)


@settings(max_examples=40, deadline=None)
@given(st.lists(st.floats(), min_size=1, max_size=20))
def test_the_floats_of_a_frame_are_spelt_as_the_store_does(floats):
    assert_columns_are_what_the_store_holds(pd.DataFrame({"id": range(len(floats)), "v": floats}))


TYPES = "integer decimal double float boolean date dateTime gYear int string hexBinary"
LEXICAL = st.one_of(
    *CELLS, st.sampled_from(["007", "+1", "1.0", "1.", "2024", "2024-01-01T24:00:00", "12345.678901234"])
)
LITERALS = st.one_of(
    st.builds(
        lambda text, type: ox.Literal(text, datatype=ox.NamedNode(XSD + type)), LEXICAL, st.sampled_from(TYPES.split())
    ),
    st.builds(ox.Literal, LEXICAL, language=st.sampled_from(["en", "DE-ch"])),
)
NODES = st.sampled_from([ox.NamedNode("urn:a"), ox.NamedNode("http://e.org/é"), ox.BlankNode("b")])
OBJECTS = LITERALS | NODES | st.builds(ox.Triple, NODES, st.just(ox.NamedNode("urn:p")), LITERALS | NODES)


@settings(max_examples=150, deadline=None)
@given(st.lists(st.builds(ox.Triple, NODES, st.sampled_from([ox.NamedNode("urn:p"), ox.NamedNode("urn:q")]), OBJECTS)))
def test_the_columns_of_rdf_spell_each_term_as_the_store_does(tmp_path_factory, triples):
    ox.serialize(triples, path := tmp_path_factory.getbasetemp() / "columns.nt", ox.RdfFormat.N_TRIPLES)
    engine = assert_columns_are_what_the_store_holds(path)
    (plain := ox.Store()).load(path=path, to_graph=ox.NamedNode("urn:t"))
    with engine.reading() as store:
        ours, theirs = ox.Dataset(store.filled()), ox.Dataset(plain)
    for each in (ours, theirs):
        each.canonicalize(ox.CanonicalizationAlgorithm.UNSTABLE)
    assert ours == theirs


def outcome(path, delimiter):
    try:
        report = (store := LinkStore()).load(path, "urn:t", delimiter=delimiter, header_line=1)
    except SparqlinkError as error:
        return str(error)
    return set(store.query("CONSTRUCT { ?s ?p ?o } { GRAPH <urn:t> { ?s ?p ?o } }")), report


PIECES = st.sampled_from(
    ["a", "1", "", "id", "v", " b\x1f", "\xa0", '"c"', '"d,""e"', '"f\ng"', ' "h"', '2"', '"i', ","]
)
LINES = st.tuples(PIECES, st.sampled_from([",", ",", ",", ""]), PIECES, st.sampled_from(["\n", "\r\n", "\r", "\n\n"]))


@settings(max_examples=150, deadline=None)
@given(st.lists(LINES.map("".join), max_size=6), st.sampled_from(",\t"))
def test_arrow_and_the_csv_module_read_the_same(tmp_path_factory, lines, delimiter):
    path = tmp_path_factory.getbasetemp() / "chunks.csv"
    path.write_bytes("".join(["id,v\n", *lines]).replace(",", delimiter).encode())
    with patch.object(delimited._DelimitedFile, "_parse_strictly", side_effect=pa.ArrowInvalid):
        expected = outcome(path, delimiter)
    assert outcome(path, delimiter) == expected


def test_a_long_cell_is_read_without_changing_the_csv_modules_limit(save):
    path = save(f'id,v\n1,"{"x" * 200_000}\ny"\n')
    code = f"import csv, sparqlink; print(sparqlink.LinkStore().load({str(path)!r}).triples, csv.field_size_limit())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "1 131072\n"


DAYS = st.sampled_from(["2024-01-05", "5/1/2024", "31.12.99", "Jan 5, 2024", "0471-02-03", "30/02/2024", "soon", ""])
CLOCKS = st.sampled_from(["", "T00:00:00", " 7:05", ", 11:59:07", " 25:00", "t10:00:00", " 10:00:61"])
ENDS = st.sampled_from(
    ["", ".120", ".000", ",5", ".1234567891", " PM", "Z", ".50+00", "-05:30", " x", "+99", ".5.5", "1"]
)


@given(
    st.lists(st.tuples(DAYS, CLOCKS, ENDS).map("".join), min_size=1, max_size=4),
    st.sampled_from([DAY_FIRST, MONTH_FIRST]),
)
def test_times_that_are_read_and_spelled_in_parts_are_those_of_whole_cells(cells, order):
    column = strings(cells)
    reading = replace(dates.date_reading(column, "when", order), type="dateTime")
    assert bool(dates.orders_of(column, [order])) == all(dates.iso_date(cell, order) for cell in cells)
    terms = dates.date_terms(column, reading)
    with patch.object(dates, "_PARTS", "^(?P<a>#)(?P<b>#)(?P<c>#)(?P<d>#)(?P<e>#)$"):
        assert terms.to_pylist() == dates.date_terms(column, reading).to_pylist()
    lexical = as_text(terms.drop_null())
    expected = [dates._spelled(each, reading.template) for each in lexical.to_pylist()]
    assert dates.spell_dates(lexical, reading).to_pylist() == expected
