"""A later version of a table is read as the earlier one was, and tables in one graph keep their rows apart."""

import datetime
from collections import Counter

import openpyxl
import pandas as pd
import pyoxigraph as ox
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparqlink import Job, LinkStore, SparqlinkError

pytestmark = pytest.mark.filterwarnings("ignore::sparqlink.SparqlinkWarning")


def cells(store, name, graph="urn:t"):
    rows = store.query(f"SELECT ?s ?o {{ GRAPH <{graph}> {{ ?s col:{name} ?o }} }}")
    return {s.value.removeprefix(f"{graph}/"): f"{o.value} {o.datatype.value.partition('#')[2]}" for s, o in rows}


@pytest.fixture(params=["memory", "disk"])
def store(request, tmp_path):
    with LinkStore(tmp_path / "kg" if request.param == "disk" else None) as store:
        yield store


def test_options_need_not_be_given_again(store, save):
    options = {"id": "code", "base": "urn:t/x/", "types": {"n": "text"}, "split": {"tags": "|"}, "encoding": "cp1250"}
    store.load(
        save("n;code;tags;day\n1;Győr;a|b;01/02/2024\n".encode("cp1250")), "urn:t", date_format="%d/%m/%Y", **options
    )
    store.load(save("Title\n\ncode;n;tags;day\nGyőr;2;c|;03/04/2024\n".encode("cp1250")), "urn:t", replace=True)
    found = [cells(store, name) for name in ("n", "tags", "day")]
    assert found == [{"x/Gy%C5%91r": value} for value in ("2 string", "c string", "2024-04-03 date")]
    store.load(save("code,n\nGyőr,2\n"), "urn:t", replace=True, types={"n": "number"})
    assert cells(store, "n") == {"x/Gy%C5%91r": "2 integer"}


def test_one_cell_does_not_change_a_columns_type_and_another_spelling_gives_the_same_values(store, save):
    store.load(save("id,zip,fee\n1,53111,1234.5\n2,89073,3\n"), "urn:t")
    before = cells(store, "fee")
    store.load(save("id;zip;fee\n1;53111;1.234,5\n2;89073;3\n3;01067;\n"), "urn:t", replace=True)
    assert cells(store, "zip") == {"1": "53111 integer", "2": "89073 integer", "3": "01067 string"}
    assert cells(store, "fee") == before


def test_a_cell_that_is_mended_settles_its_column_and_a_dropped_graph_starts_afresh(store, save):
    store.load(save("id,day,zip\n1,2024-01-05,01067\n2,2024-01-06,53111\n3,soon,53111\n"), "urn:t")
    store.load(later := save("id,day,zip\n1,2024-01-05,53111\n"), "urn:t", replace=True)
    assert (cells(store, "day"), cells(store, "zip")) == ({"1": "2024-01-05 date"}, {"1": "53111 string"})
    store.update("DROP GRAPH <urn:t>")
    store.load(later, "urn:t")
    assert cells(store, "zip") == {"1": "53111 integer"}


def test_the_same_sheet_is_read_wherever_it_stands(store, tmp_path):
    def load(*sheets):
        book = openpyxl.Workbook()
        for name in sheets:
            for row in (["id", "name"], [1, name]):
                (book[name] if name in book else book.create_sheet(name)).append(row)
        book.save(tmp_path / "a.xlsx")
        store.load(tmp_path / "a.xlsx", "urn:t", replace=True)
        return cells(store, "name")

    assert load("Now", "Archive") == load("Archive", "Now") == {"1": "Now string"}
    with pytest.raises(SparqlinkError, match="'Now', which was read before, is gone"):
        load("Archive", "2024")


def test_a_version_without_the_id_column_is_refused(store, save):
    store.load(save("code,name,town\nk,Anna,Ulm\n"), "urn:t")
    with pytest.raises(SparqlinkError, match="code, which gave the rows their ids, is gone"):
        store.load(save("name,town\nAnna,Ulm\n"), "urn:t", replace=True)


PEOPLE = st.tuples(
    st.sampled_from(["Anna", "Eva", "Otto", ""]),
    st.sampled_from(["Bonn", "Ulm", "Bonn Ulm"]),
    st.sampled_from(["1.5", "2"]),
)


@settings(max_examples=40)
@given(
    st.sampled_from(["id", "name"]),
    st.lists(st.lists(PEOPLE, min_size=1, max_size=5, unique=True), min_size=2, max_size=4),
)
def test_a_row_that_stays_keeps_its_iri_and_no_rows_merge(tmp_path_factory, header, versions):
    store, file, before = LinkStore(), tmp_path_factory.getbasetemp() / "people.csv", {}
    for rows in versions:
        file.write_text(f"{header},town,n,row\n" + "".join(f"{','.join(row)},{'-'.join(row)}\n" for row in rows))
        store.load(file, "urn:t", replace=True)
        now = {row: iri for iri, row in cells(store, "row").items()}
        assert len(now) == len(rows)
        assert all(now.get(row, iri) == iri for row, iri in before.items())
        before = now


def test_two_tables_that_give_one_id_different_values_are_refused_unless_the_id_is_set(store, save):
    north, south = save("id,name\n1,Anna\n2,Otto\n", "north.csv"), save("id,name\n3,Jan\n2,Eva\n", "south.csv")
    store.load(north, "urn:t")
    store.load(north, "urn:t")
    store.load(save("id,town\n1,Ulm\n", "towns.csv"), "urn:t")
    with pytest.raises(SparqlinkError, match=r"south.csv: the id '2' has 'Eva' for col:name, and the graph gives"):
        store.load(south, "urn:t")
    assert len(cells(store, "name")) == 2
    store.load(south, "urn:t", base="urn:t/south/")
    store.load(south, "urn:t", id="id", base="urn:t/")
    job = Job(
        "urn:links",
        "SELECT * { GRAPH <urn:j> { ?source col:x ?target } }",
        input=[{"file": each, "graph": "urn:j"} for each in (north, south)],
    )
    with pytest.raises(SparqlinkError, match=r"north.csv gives it another value"):
        store.materialize(job)


KEYS = {
    "numbers and text": (["53111", "89073"], ["53111", "01067"]),
    "fractions and text": (["53111.0", "89073.0"], ["53111", "SW1A"]),
    "whole numbers and fractions": (["53111", "89073"], ["53111.0", "1067.0"]),
    "dates and midnights": (["25.03.1984", "01.01.1990"], ["1984-03-25 00:00:00", "1990-01-01 12:00:00"]),
    "dates and text": (["25.03.1984", "01.01.1990"], ["1984-03-25", "spring"]),
}


@pytest.mark.parametrize(
    "pattern",
    ["?key } GRAPH <urn:b> { ?target col:key ?key }", "?a } GRAPH <urn:b> { ?target col:key ?b } FILTER(?a = ?b)"],
)
@pytest.mark.parametrize("kinds", KEYS)
def test_a_job_joins_keys_whatever_types_their_tables_gave_them(store, save, kinds, pattern):
    def write(name, keys):
        return save("id,key\n" + "".join(f"{row},{key}\n" for row, key in enumerate(keys)), f"{name}.csv")

    inputs = [{"file": write(name, keys), "graph": f"urn:{name}"} for name, keys in zip("ab", KEYS[kinds], strict=True)]
    job = Job("urn:links", f"SELECT ?source ?target {{ GRAPH <urn:a> {{ ?source col:key {pattern} }}", input=inputs)
    assert [store.materialize(job).links for _ in range(2)] == [1, 1]
    write("b", KEYS[kinds][1][::-1])
    assert store.materialize(job).links == 1
    assert store.export_frame("urn:links", onto=inputs[0]["file"])["match_id"].tolist()[0] == "1"


def test_so_it_does_for_frames(store):
    a, b = (
        pd.DataFrame({"id": [1], "key": [datetime.date(1984, 3, 25)]}),
        pd.DataFrame({"id": [1], "key": ["1984-03-25"]}),
    )
    query = "SELECT ?source ?target { GRAPH <urn:a> { ?source col:key ?key } GRAPH <urn:b> { ?target col:key ?key } }"
    assert (
        store.materialize(
            Job("urn:links", query, input=[{"frame": a, "graph": "urn:a"}, {"frame": b, "graph": "urn:b"}])
        ).links
        == 1
    )


CELLS = st.sampled_from(["", "7", "7.50", "1.5", "n/a", "0107", "x y", "2024-01-05", "5/1/2024"])
EDITS = st.lists(
    st.tuples(st.integers(0, 33), st.sampled_from([None, "", "0", "1", "r 2", "99"]), CELLS, CELLS), max_size=3
)


@settings(max_examples=25)
@given(versions=st.lists(EDITS, min_size=1, max_size=4), id=st.sampled_from([None, "id", False]), on_disk=st.booleans())
def test_a_few_edited_rows_leave_the_same_store_as_comparing_all(tmp_path_factory, versions, id, on_disk):
    folder, options = tmp_path_factory.mktemp("edits"), {} if id is None else {"id": id}
    rows = {at: [str(at), f"{at}.{at % 3}0", "2024-02-01" * (at != 3), "only" * (at == 1)] for at in range(30)}
    everything = "SELECT * { GRAPH ?g { ?s ?p ?o } }"
    columns = "SELECT ?s ?t { GRAPH <urn:t> { ?s col:fee ?a . ?t col:fee ?b } FILTER link:levenshteinJoin(?a, ?b, 1) }"
    with LinkStore(folder / "kg" if on_disk else None) as store, LinkStore(ox.Store()) as uncached:
        for edits in [[], *versions]:
            for at, own_id, fee, day in edits:
                rows[at] = None if own_id is None else [own_id if at % 2 else str(at), fee, day, ""]
            lines = ["id,fee,day,rare", *map(",".join, filter(None, rows.values()))]
            (folder / "t.csv").write_text("\n".join(lines))
            for each in (store, uncached):
                each.load(folder / "t.csv", "urn:t", replace=True, **options)
            for query in (columns, everything) if on_disk else (columns,):
                assert Counter(map(tuple, store.query(query))) == Counter(map(tuple, uncached.query(query)))
        assert set(map(tuple, store.query(everything))) == set(map(tuple, uncached.query(everything)))
