"""A run that recalls what the last one wrote leaves what a run that reads it back from the store leaves."""

import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparqlink import SparqlinkError
from sparqlink.engine import Engine
from sparqlink.jobs import materialize
from sparqlink.jobs.graphs import stored
from sparqlink.jobs.graphs.keys import KEY, positions
from tests.jobs.scenes import GRAPH, finding, links, results, rule_on

ROWS = st.lists(st.tuples(*map(st.sampled_from, ("abcd", "cdef", ["0.2", "0.6", "1", ""]))).map(" ".join), max_size=8)
KEYS = st.fixed_dictionaries(
    {
        "accept": st.sampled_from([None, 0.5]),
        "cardinality": st.sampled_from(["one-to-one", "many-to-many"]),
        "clusters": st.booleans(),
        "predicate": st.sampled_from(["owl:sameAs", "skos:exactMatch"]),
    }
)


@pytest.fixture
def read_back(monkeypatch):
    """The graphs that runs have read back."""
    graphs, read = [], stored.StoredLinks.read
    monkeypatch.setattr(stored.StoredLinks, "read", lambda *given: graphs.append(given[1]) or read(*given))
    return graphs


def test_any_series_of_runs_leaves_the_graphs_of_a_store_without_a_memo(disk, engine, read_back):
    for store in (disk, engine):
        materialize(store, finding("a c 1"))
        rule_on(store, "b z", "accept")
        materialize(store, finding("a d 1"))

    @settings(max_examples=40)
    @given(ROWS, KEYS)
    def run_on_both(rows, keys):
        read_back.clear()
        recalled = materialize(disk, finding(*rows, **keys))
        assert not read_back
        read = materialize(engine, finding(*rows, **keys))
        assert (recalled.added, recalled.removed, results(disk)) == (read.added, read.removed, results(engine))

    run_on_both()


@pytest.mark.parametrize("event", ["nothing", "removed", "cut off", "an older one", "a decision", "an update", "force"])
def test_a_memo_outlives_a_closing_and_one_in_doubt_is_not_believed(tmp_path, read_back, event):
    engine = Engine(tmp_path / "kg")
    materialize(engine, finding("a0 b0 1"))
    (memo,) = (tmp_path / "kg").glob("*.npz")
    shutil.copy(memo, tmp_path / "older")
    materialize(engine, finding("a1 b1 1", "a2 b2 1"))
    if event == "removed":
        memo.unlink()
    elif event == "cut off":
        memo.write_bytes(memo.read_bytes()[:900])
    elif event == "an older one":
        shutil.copy(tmp_path / "older", memo)
    elif event == "a decision":
        rule_on(engine, "a1 b1", "reject")
        rule_on(engine, "a1 b1", None)
    elif event == "an update":
        engine.update(f"DROP GRAPH <{GRAPH}>")
    engine.close()
    read_back.clear()
    materialize(engine := Engine(tmp_path / "kg"), finding("a2 b2 1", "a3 b3 1"), force=event == "force")
    assert links(engine) == ["a2 b2", "a3 b3"]
    assert (GRAPH in read_back) == (event != "nothing")


def test_a_triple_that_someone_added_is_noticed_despite_the_memo(disk):
    materialize(disk, finding("a1 b1 1"))
    disk.update(f"INSERT DATA {{ GRAPH <{GRAPH}/scores> {{ <urn:x:mine> <urn:p> 1 }} }}")
    with pytest.raises(SparqlinkError, match="changed by something other than its job"):
        materialize(disk, finding("a2 b2 1"))


def test_keys_that_differ_only_in_their_second_halves_are_told_apart():
    keys = np.array([bytes(8) + bytes([last]) * 8 for last in (3, 0, 2, 1)], KEY)
    assert positions(keys, keys[:0:-1]).tolist() == [-1, 2, 1, 0]
