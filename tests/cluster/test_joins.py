"""`join` on worker processes gives what it gives on one machine."""

import random
import subprocess
import sys

import dask.array as da
import dask.bag as db
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from sparqlink import SparqlinkError
from sparqlink.errors import LimitError
from sparqlink.execute.functions import join
from tests.indexes.oracle import brute_force, triples

CHANCE = random.Random(0)
WORDS = [None, "", "e\u0301", "é", *("".join(CHANCE.choices("abc ", k=CHANCE.randint(1, 9))) for _ in range(296))]
CHANCE.shuffle(WORDS)
LEFT, RIGHT = WORDS[:170], WORDS[130:]
POINTS = np.random.default_rng(0).uniform((-95, -180), (95, 180), (600, 2))


def series(values, partitions=3):
    return dd.from_pandas(pd.Series(values, index=[f"id{row:03}" for row in range(len(values))]), partitions)


def rows_of(frame):
    return sorted(zip(frame.left, frame.right, frame.value, strict=True))


@pytest.mark.parametrize("right", [RIGHT, None])
@pytest.mark.parametrize(("name", "threshold"), [("levenshtein", 1), ("jaroWinkler", 0.9), ("mongeElkan", 0.95)])
def test_strings_give_the_pairs_of_brute_force(client, right, name, threshold):
    pairs, here = join(LEFT, right, name, threshold, client=client), join(LEFT, right, name, threshold)
    assert triples(pairs) == brute_force(LEFT, right, name, threshold)
    assert [a.dtype for a in (pairs.left, pairs.right, pairs.value)] == [np.int64, np.int64, here.value.dtype]
    assert (pairs.stats.possible, pairs.stats.skipped) == (here.stats.possible, here.stats.skipped)


def test_no_worker_gets_a_whole_side(client):
    pairs, here = (join(POINTS, POINTS[::-1], "haversine", 500, client=where) for where in (client, None))
    assert triples(pairs) == triples(here)
    assert max(map(max, pairs.stats.details["blocks"])) < len(POINTS) / 2


def test_dates_and_a_forced_index_reach_the_workers(client):
    dates = np.datetime64("2020-01-01") + np.arange(0, 200, 2)
    assert triples(join(dates, None, "days", 2, client=client)) == [(row, row + 1, 2.0) for row in range(99)]
    pairs = join(LEFT, RIGHT, "levenshtein", 1, index="segments", client=client)
    assert (pairs.stats.index, triples(pairs)) == ("segments", brute_force(LEFT, RIGHT, "levenshtein", 1))


@pytest.mark.parametrize("side", [[], [None], series([None, None], 1)])
def test_an_empty_side_gives_no_pairs(client, side):
    assert len(join(side, RIGHT, "jaro", 0.9, client=client)) == 0
    assert len(join(side, RIGHT, "jaro", 0.9, client=client, gather=False).compute(scheduler=client)) == 0


@pytest.mark.parametrize("right", [RIGHT, None])
def test_the_limit_counts_the_pairs_of_all_blocks(client, right):
    count = len(brute_force(LEFT, right, "levenshtein", 1))
    assert len(join(LEFT, right, "levenshtein", 1, max_results=count, client=client)) == count
    with pytest.raises(LimitError, match=f"limit of {count - 1:,} pairs"):
        join(LEFT, right, "levenshtein", 1, max_results=count - 1, client=client)


def test_a_self_join_within_one_block_may_reach_the_limit(client):
    assert len(join(["same"] * 10, None, "levenshtein", 0, max_results=45, client=client)) == 45


def test_heavy_duplicates_are_refused_by_name(client):
    with pytest.raises(LimitError, match="'n/a' is on 100,000 rows and matches 100,000"):
        join(["n/a"] * 100_000 + LEFT, ["n/a"] * 100_000 + RIGHT, "levenshtein", 0, client=client)


def test_wrong_calls_and_columns_are_explained(client):
    with pytest.raises(SparqlinkError, match="no index 'hr3'"):
        join(series(LEFT), RIGHT, "jaro", 0.9, index="hr3", gather=False)
    with pytest.raises(SparqlinkError, match="compares strings"):
        join(series([1, 2, 3]), RIGHT, "jaro", 0.9, client=client)
    with pytest.raises(SparqlinkError, match="not a str"):
        join(series(LEFT), "text", "jaro", 0.9, client=client)
    for left in (POINTS, da.from_array(POINTS)):
        with pytest.raises(SparqlinkError, match=r"have 1 and 2|2 coordinates on the left but 1"):
            join(left, POINTS[:, 0], "euclidean", 1, client=client)


@pytest.mark.parametrize("collection", [series, lambda values: db.from_sequence(values, npartitions=4)])
@pytest.mark.parametrize("right", [RIGHT, None])
def test_rows_of_a_collection_are_numbered_across_partitions(client, collection, right):
    pairs = join(collection(LEFT), right, "levenshtein", 1, client=client)
    assert triples(pairs) == brute_force(LEFT, right, "levenshtein", 1)
    assert pairs.stats.skipped == join(LEFT, right, "levenshtein", 1).stats.skipped


def test_points_come_from_arrays_and_frames(client):
    frame = dd.from_pandas(pd.DataFrame(POINTS), 3)
    pairs = join(da.from_array(POINTS, (100, 1)), frame, "haversine", 500, client=client)
    assert triples(pairs) == triples(join(POINTS, POINTS, "haversine", 500))


def test_parquet_goes_in_and_out_with_its_labels(client, tmp_path):
    series(LEFT).to_frame("name").to_parquet(tmp_path / "left")
    names = dd.read_parquet(tmp_path / "left").name
    found = join(names, RIGHT, "jaro", 0.9, client=client, gather=False)
    assert found.npartitions > 1
    found.to_parquet(tmp_path / "pairs", write_index=False, compute_kwargs={"scheduler": client})
    written = pd.read_parquet(tmp_path / "pairs")
    assert list(written) == ["left", "right", "value", "left_label"]
    assert rows_of(written) == brute_force(LEFT, RIGHT, "jaro", 0.9)
    assert list(written.left_label) == [f"id{row:03}" for row in written.left]


def test_collections_use_the_current_client_or_else_this_machine(client):
    expected = brute_force(LEFT, None, "levenshtein", 1)
    with client.as_current():
        assert "blocks" in join(series(LEFT), None, "levenshtein", 1).stats.details
    assert triples(join(series(LEFT), None, "levenshtein", 1)) == expected
    assert rows_of(join(series(LEFT), None, "levenshtein", 1, gather=False).compute()) == expected


def test_a_collection_that_changes_between_readings_is_refused(tmp_path):
    file = tmp_path / "names.txt"
    file.write_text("ann\nanne\n")
    frame = join(db.read_text(file), None, "levenshtein", 1, gather=False)
    file.write_text("bob\nann\nanne\n")
    with pytest.raises(SparqlinkError, match="persist"):
        frame.compute()


def test_nothing_imports_dask_unasked():
    program = """
import sys, sparqlink, sparqlink.execute.cluster, sparqlink.execute.functions
assert len(sparqlink.execute.functions.join(["a"], ["b"], "levenshtein", 1)) == 1
assert sparqlink.LinkStore().query('ASK { VALUES ?a {"a"} VALUES ?b {"b"} FILTER link:levenshteinJoin(?a, ?b, 1) }')
assert not {"dask", "distributed", "pandas"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)
