"""Columns kept in the store's directory: when they are believed, and that nothing else ever is."""

import os
import shutil
import subprocess
import sys
import warnings

import pyoxigraph as ox
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparqlink import PREFIXES, LinkStore, SparqlinkError, custom_functions
from sparqlink.errors import LimitError
from sparqlink.execute import limits, oxigraph
from sparqlink.sparql.engine import Engine
from sparqlink.storage import changes, kept
from tests.sparql.generator import rows

SIDES = "GRAPH <urn:a> { ?s col:name ?a; col:n ?m } GRAPH <urn:b> { ?t col:name ?b OPTIONAL { ?t col:n ?n } }"
QUERY = f"SELECT ?s ?t ?n {{ {SIDES} FILTER link:levenshteinJoin(?a, ?b, 1) }}"
RENAME = "DELETE WHERE { GRAPH <urn:b> { <urn:b/1> col:name ?x } };"
RENAME += "INSERT DATA { GRAPH <urn:b> { <urn:b/1> col:name 'Jone' } }"
BEFORE, AFTER = [("urn:a/1", "urn:b/1")], [("urn:a/2", "urn:b/1")]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "a.csv").write_text("id,name,n\n1,Smith,1\n2,Jones,2\n")
    (tmp_path / "b.csv").write_text("id,name,n\n1,Smyth,1.5\n2,Brown,\n")
    with LinkStore(tmp_path / "kg") as store:
        for side in "ab":
            store.load(tmp_path / f"{side}.csv", f"urn:{side}")
        assert pairs(store) == BEFORE
    return tmp_path / "kg"


@pytest.fixture
def read(monkeypatch):
    """The queries by which the executor has read triples out of Oxigraph, with how many rows each gave."""
    asked, table = [], oxigraph.Oxigraph.table

    def noting(self, query, *more):
        found = table(self, query, *more)
        asked.extend([(query, found.size)] * ("GRAPH" in query))
        return found

    monkeypatch.setattr(oxigraph.Oxigraph, "table", noting)
    return asked


def pairs(store, query=QUERY):
    with warnings.catch_warnings(action="error"):
        return sorted((row[0].value, row[1].value) for row in store.query(query))


def reopened(folder):
    with LinkStore(folder) as store:
        return pairs(store)


@pytest.mark.parametrize(
    "rule",
    [
        "link:levenshteinJoin(?a, ?b, 2)",
        "link:jaroJoin(link:fold(?a), link:plain(STR(?b)), 0.8)",
        "link:euclideanJoin(?m, ?n, 0.5) && ?m < 2 && STRLEN(?b) > 1",
    ],
)
def test_another_rule_on_a_loaded_table_reads_nothing_from_oxigraph(folder, read, rule):
    with LinkStore(folder) as store:
        assert pairs(store, f"SELECT ?s ?t {{ {SIDES} FILTER({rule}) }}") == BEFORE
    assert not read


def test_after_a_write_the_next_process_reads_only_that_side_and_the_one_after_it_nothing(folder, read):
    with LinkStore(folder) as store:
        store.update(RENAME)
    assert reopened(folder) == AFTER
    assert read
    assert not [query for query, _ in read if "urn:a" in query]
    read.clear()
    assert reopened(folder) == AFTER
    assert not read


def test_a_store_that_is_never_closed_keeps_its_columns(folder, read):
    script = f"import sys, sparqlink; s = sparqlink.LinkStore(sys.argv[1]); s.update({RENAME!r}); s.query({QUERY!r})"
    subprocess.run([sys.executable, "-c", script, folder], check=True)
    assert reopened(folder) == AFTER
    assert not read


@pytest.mark.parametrize(("work", "expected"), [(f"update({RENAME!r})", AFTER), (f"query({QUERY!r})", BEFORE)])
def test_a_kill_costs_the_columns_only_after_a_write(folder, read, work, expected):
    script = (
        f"import os, sys, sparqlink; store = sparqlink.LinkStore(sys.argv[1]); store.{work}; os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", script, folder], check=False).returncode == -9
    assert reopened(folder) == expected
    assert bool(read) == (expected == AFTER)


def test_a_write_ahead_log_that_rocksdb_deletes_late_does_not_cost_the_columns(folder, read):
    engine = Engine(folder)
    engine.update(RENAME)
    assert pairs(engine) == AFTER
    (flushed := folder / "000001.log").write_bytes(b"all of it is in the tables by now")
    engine.close()
    flushed.unlink(missing_ok=True)
    read.clear()
    assert reopened(folder) == AFTER
    assert not read


def test_another_programs_write_is_seen(folder):
    ox.Store(folder).update(RENAME, prefixes=PREFIXES)
    assert reopened(folder) == AFTER


@pytest.mark.parametrize("left_out", ["", "sparqlink-*", None], ids=["a copy", "of Oxigraph's files", "a checkpoint"])
def test_a_backup_restored_over_the_store_is_seen(folder, tmp_path, left_out):
    if left_out is not None:
        shutil.copytree(folder, tmp_path / "backup", ignore=shutil.ignore_patterns(left_out))
    engine = Engine(folder)
    if left_out is None:
        with engine.reading() as store:
            store.filled().backup(tmp_path / "backup")
        del store
    engine.update(RENAME)
    assert pairs(engine) == AFTER
    engine.close()
    for file in folder.iterdir():
        if not file.name.startswith("sparqlink-"):
            file.unlink()
    shutil.copytree(tmp_path / "backup", folder, dirs_exist_ok=True)
    assert reopened(folder) == BEFORE


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-8], lambda b: b.replace(b"Smyth", b"Jones"), lambda b: b[::-1]]
)
def test_a_damaged_file_is_made_again_without_a_word(folder, tmp_path, damage):
    for number, name in enumerate(["sparqlink-changes", *(f"sparqlink-columns/{f.name}" for f in folder.glob("*/*"))]):
        copy = shutil.copytree(folder, tmp_path / str(number))
        (copy / name).write_bytes(damage((copy / name).read_bytes()))
        assert reopened(copy) == BEFORE


def test_columns_may_be_deleted_while_the_store_is_open(folder, read):
    with LinkStore(folder) as store:
        shutil.rmtree(folder / "sparqlink-columns")
        assert pairs(store) == BEFORE
    read.clear()
    assert reopened(folder) == BEFORE
    assert not read


def test_a_disk_that_takes_no_columns_costs_only_time(folder):
    shutil.rmtree(folder / "sparqlink-columns")
    (folder / "sparqlink-columns").touch()
    assert reopened(folder) == reopened(folder) == BEFORE


def test_the_files_stay_within_their_bound(folder, monkeypatch):
    monkeypatch.setattr(kept.KeptTables, "_disk_budget", lambda _: 1000)
    engine = Engine(folder)
    for number in range(30):
        assert pairs(engine, QUERY.replace("(?a,", f"(SUBSTR(?a, 1, {5 + number}),")) == BEFORE
        assert 0 < sum(map(os.path.getsize, folder.glob("*/*"))) == engine.kept.disk_bytes <= 1000


def test_a_log_that_has_forgotten_the_subjects_has_all_read_again(folder, monkeypatch):
    monkeypatch.setattr(changes, "MOST_SUBJECTS", 4)
    with LinkStore(folder) as store:
        store.update(RENAME)
        for number in range(5):
            store.update(f"INSERT DATA {{ GRAPH <urn:other> {{ <urn:{number}> col:name 'x' }} }}")
        assert pairs(store) == AFTER


def test_very_many_small_writes_still_cost_only_their_subjects(folder, monkeypatch, read):
    monkeypatch.setattr(changes, "_MOST_WRITES", 6)
    with LinkStore(folder) as store:
        others = "".join(f"<urn:b/x{n}> col:name 'other {n}'; col:n {n}." for n in range(50))
        store.update(f"INSERT DATA {{ GRAPH <urn:b> {{ {others} }} }}")
        assert pairs(store) == BEFORE
        read.clear()
        store.update(RENAME)
        for number in range(20):
            store.update(f"INSERT DATA {{ GRAPH <urn:other> {{ <urn:{number}> col:name 'x' }} }}")
        assert pairs(store) == AFTER
    assert read
    assert [query for query, _ in read if "LATERAL" not in query] == []


CELLS = st.sampled_from(
    [
        "",
        "1",
        "-0",
        "1.50",
        "2",
        "1e3",
        "true",
        "2020-01-02",
        "x",
        'a"b',
        "a\\b",
        "a\x08",
        "\\u0041",
        "é\x7f",
        "a\tb\nc",
    ]
)


@settings(max_examples=40)
@given(st.lists(st.tuples(st.sampled_from("123"), CELLS, CELLS), min_size=1, max_size=4))
def test_the_columns_of_a_loaded_table_are_those_that_oxigraph_gives(cells):
    import pandas as pd

    plain, query = (
        ox.Store(),
        "SELECT * { GRAPH <urn:a> { ?s col:x ?x; col:y ?y } FILTER link:levenshteinJoin(?x, 'x', 99) }",
    )
    own, wrapped = LinkStore(), LinkStore(plain)
    with warnings.catch_warnings(action="ignore"):
        for store in (own, wrapped):
            store.load(pd.DataFrame(cells, columns=["id", "x", "y"]), "urn:a")
        for text in (query, query.replace("?y }", "?y . ?t col:y ?y }")):
            assert rows(own.query(text)) == rows(
                plain.query(text, prefixes=PREFIXES, custom_functions=custom_functions())
            )


@pytest.mark.parametrize("side", ["?s a <urn:Rare>; <urn:name> ?a", "?s <urn:name> ?a; a <urn:Thing>; <urn:rare> ?r"])
def test_a_side_costs_what_its_rarest_pattern_leaves_in_any_order(read, side):
    store = LinkStore()
    things = "".join(f"<urn:{n}> a <urn:Thing>; <urn:name> 'n{n}'." for n in range(3000))
    store.update(f"INSERT DATA {{ GRAPH <urn:a> {{ {things} <urn:7> a <urn:Rare>; <urn:rare> 1 }} }}")
    assert pairs(store, f"SELECT ?s ?a {{ GRAPH <urn:a> {{ {side} }} FILTER link:jaroJoin(?a, 'n7', 0.5) }}") == [
        ("urn:7", "n7")
    ]
    assert {size for _, size in read} == {1}


@pytest.mark.parametrize("side", ["?s ?p ?a . ?u ?p ?c", "?s <urn:p> ?a, ?c", "?s ?p ?a OPTIONAL { ?u ?p ?c }"])
def test_a_side_over_the_limit_is_refused_and_one_at_the_limit_is_read(monkeypatch, side):
    store = ox.Store()
    store.update("INSERT DATA { <urn:s> <urn:p> " + ", ".join(f"'{n}'" for n in range(30)) + " }")
    query = f'SELECT * {{ {side} FILTER link:levenshteinJoin(CONCAT(?a, ?c), "29", 0) }}'
    monkeypatch.setattr(limits, "MAX_PAIRS", 0)
    with pytest.raises(LimitError, match="has over 899 rows"):
        LinkStore(store, max_pairs=899).query(query)
    assert len(list(LinkStore(store, max_pairs=900).query(query))) == 1


def test_replacing_a_graph_is_whole_or_not_at_all(folder, tmp_path):
    (tmp_path / "new.csv").write_text("id,name\n1,Jone\n")
    (tmp_path / "bad.ttl").write_text("<urn:s> <urn:p> 1 . <urn:s> <urn:p>")
    with LinkStore(folder) as store:
        with pytest.raises(SparqlinkError, match=r"bad\.ttl"):
            store.load(tmp_path / "bad.ttl", "urn:b", replace=True)
        assert pairs(store) == BEFORE
        store.load(tmp_path / "new.csv", "urn:b", replace=True)
        assert pairs(store) == AFTER
        assert len(list(store.query("SELECT * { GRAPH <urn:b> { ?s ?p ?o } }"))) == 1
