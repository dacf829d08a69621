import csv
import subprocess
import sys
import warnings
from unittest.mock import patch

import pandas as pd
import pyoxigraph as ox
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparqlink import SparqlinkError
from sparqlink.formats import replay
from sparqlink.formats.loading import read_source
from sparqlink.formats.tables import delimited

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
    with read_source(source, "urn:t", **options) as content:
        content.add_to(store := ox.Store())
        batches = list(content.table.columns())
        lines = b"".join(content.ntriples()).decode().split("\n")[:-1]
    triples = [(s, p, o) for p, *terms in batches for s, o in zip(*(t.to_pylist() for t in terms), strict=True)]
    assert set(triples) == {(str(quad.subject), quad.predicate.value, str(quad.object)) for quad in store}
    assert lines == [f"{s} <{p}> {o} ." for s, p, o in triples]
    assert content.report.triples == len(triples)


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


def outcome(path, delimiter):
    try:
        with warnings.catch_warnings(), read_source(path, "urn:t", delimiter=delimiter, header_line=1) as content:
            return sorted(b"".join(content.ntriples()).split(b"\n")), content.report, list(content.table.row_iris())
    except SparqlinkError as error:
        return str(error)


PIECES = st.sampled_from(
    ["a", "1", "", "id", "v", " b\x1f", "\xa0", '"c"', '"d,""e"', '"f\ng"', ' "h"', '2"', '"i', ","]
)
LINES = st.tuples(PIECES, st.sampled_from([",", ",", ",", ""]), PIECES, st.sampled_from(["\n", "\r\n", "\r", "\n\n"]))


@settings(max_examples=150, deadline=None)
@given(st.lists(LINES.map("".join), max_size=6), st.sampled_from(",\t"), st.sampled_from([1, 12, 1000]))
def test_arrow_and_the_csv_module_read_the_same_in_chunks_of_any_size(tmp_path_factory, lines, delimiter, chunk):
    path = tmp_path_factory.getbasetemp() / "chunks.csv"
    path.write_bytes("".join(["id,v\n", *lines]).replace(",", delimiter).encode())
    with patch.object(delimited._DelimitedFile, "_parse_strictly", return_value=None):
        expected = outcome(path, delimiter)
    with patch.object(delimited, "_CHUNK", chunk), patch.object(replay, "_KEPT_BYTES", chunk):
        assert outcome(path, delimiter) == expected


def test_a_source_tells_its_graphs_before_anything_is_written(save):
    with read_source(save("<urn:s> <urn:p> 1 . <urn:g> { <urn:s> <urn:p> 2 }", "a.trig")) as content:
        assert (content.graphs, content.table, content.report.triples) == ({None, "urn:g"}, None, 2)
        assert b"".join(content.ntriples()).count(b"\n") == 2
    with read_source(save("id,v\n1,2\n"), "urn:t") as content:
        assert content.graphs == {"urn:t"}
    with pytest.raises(SparqlinkError, match="line 2"), read_source(save("id,v\n1,x\n"), types={"v": "number"}):
        pytest.fail("the source was not checked")


def test_a_long_cell_is_read_without_changing_the_csv_modules_limit(save):
    path = save(f'id,v\n1,"{"x" * 200_000}\ny"\n')
    code = f"import csv, sparqlink; print(sparqlink.LinkStore().load({str(path)!r}).triples, csv.field_size_limit())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "1 131072\n"
