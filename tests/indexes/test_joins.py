import random
import subprocess
import sys
from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sparqlink import SparqlinkError, join
from sparqlink.errors import LimitError
from tests.indexes.oracle import triples

NAMES = ["Smith", None, "Jones", "Smyth"]


@pytest.mark.parametrize(
    "column",
    [
        NAMES,
        tuple(NAMES),
        ["Smith", float("nan"), "Jones", "Smyth"],
        np.array(NAMES, dtype=object),
        np.ma.array(["Smith", "Smith", "Jones", "Smyth"], mask=[0, 1, 0, 0]),
        pd.Series(NAMES, index=[9, 8, 7, 6]),
        pd.Series(NAMES, dtype="string"),
        pd.Series(NAMES, dtype="category"),
        pd.DataFrame({"name": NAMES}),
        pl.Series(NAMES),
    ],
    ids=lambda column: type(column).__name__,
)
def test_columns_of_any_library_are_read_and_missing_values_are_counted(column):
    pairs = join(column, np.array(["Smyth"]), "levenshtein", 1)
    assert triples(pairs) == [(0, 0, 1), (3, 0, 0)]
    assert pairs.value.dtype == np.int64
    assert (pairs.stats.skipped, pairs.stats.possible) == ((1, 0), 3)


@pytest.mark.parametrize(
    "points",
    [
        [(0, 0), None, (95, 0), (0, 1)],
        [["0", "0"], ["n/a", 0], [0, float("inf")], [0, "1"]],
        pd.DataFrame({"lat": pd.array([0, None, 95, 0], dtype="Int64"), "lon": [0.0, 0, 0, 1]}),
        pl.DataFrame({"lat": [0, None, 95, 0], "lon": [0.0, 0, 0, 1]}),
        ["POINT(0 0)", None, "LINESTRING(0 0, 1 1)", "POINT(1 0)"],
    ],
    ids=["rows", "strings", "pandas", "polars", "wkt"],
)
def test_positions_may_be_rows_frames_or_wkt(points):
    pairs = join(points, None, "haversine", 112)
    assert triples(pairs) == [(0, 3, pytest.approx(111.195, abs=1e-3))]
    assert pairs.stats.skipped == (2, 2)


@pytest.mark.parametrize(
    "dates",
    [
        ["2024-02-28", "soon", "2024-03-01T13:00:00+01:00"],
        [date(2024, 2, 28), None, datetime(2024, 3, 1, 12, tzinfo=UTC)],
        np.array(["2024-02-28", "NaT", "2024-03-01T12"], dtype="datetime64[ns]"),
        pd.Series(pd.to_datetime(["2024-02-28T01:00", None, "2024-03-01T13:00"])).dt.tz_localize("Europe/Paris"),
    ],
    ids=["strings", "objects", "numpy", "pandas"],
)
def test_dates_may_be_strings_objects_or_arrays(dates):
    assert triples(join(dates, None, "days", 3)) == [(0, 2, 2.5)]


@pytest.mark.parametrize(
    ("measure", "index", "other"),
    [("jaro", "trie", ["a"]), ("euclidean", "hr3", [[1, 2]]), ("haversine", None, [[1, 2]])],
)
@pytest.mark.parametrize("nothing", [[], [None]])
def test_an_empty_side_gives_no_pairs(measure, index, other, nothing):
    for sides in (nothing, other), (other, nothing), (nothing, None):
        assert triples(join(*sides, measure, 1, index=index)) == []


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((["a"], ["b"], "levenstein", 1), {}, "did you mean 'levenshtein'"),
        ((["a"], ["b"], "jaro", 90), {}, "write 0.9"),
        ((["a"], ["b"], "levenshtein", -1), {}, "0 or more"),
        ((["a"], ["b"], "levenshtein", "2"), {}, "must be a number"),
        ((["a"], ["b"], "levenshtein", float("nan")), {}, "finite"),
        (("abc", ["b"], "levenshtein", 1), {}, "not a str"),
        (([1, 2], ["b"], "levenshtein", 1), {}, "compares strings"),
        ((np.array([["a", "b"]]), ["b"], "jaro", 1), {}, "one column"),
        (([[1, 2]], [[1, 2, 3]], "euclidean", 1), {}, "2 coordinates on the left but 3"),
        (([[1, 2], [1]], None, "euclidean", 1), {}, "same number of coordinates"),
        (([[0] * 9], None, "euclidean", 1), {}, "1 to 8"),
        (([[1, 2, 3]], None, "haversine", 1), {}, "latitude and longitude"),
        (([1], [2], "minkowski", 1), {}, "order p"),
        (([1], [2], "minkowski", 1), {"tokenizer": "3"}, "takes no tokenizer"),
        ((["a"], ["b"], "jaccard", 1), {"p": 2}, "takes no order"),
        ((["a"], ["b"], "jaccard", 1), {"tokenizer": "grams"}, "1grams"),
        ((["a"], ["b"], "jaro", 1), {"index": "hr3"}, "signatures, trie, scan"),
        ((["a"], ["b"], "jaro", 1), {"index": "trie", "fit": "best"}, "it has filters"),
        ((["a"], ["b"], "jaro", 1), {"index": "trie", "filters": "length"}, "list of some of"),
        ((["a"], ["b"], "levenshtein", 1), {"index": "sema", "fit": "worst"}, '"first" or "best"'),
        (([1], [2], "euclidean", 1), {"granularity": 0}, "from 1 to"),
        ((["a"], ["b"], "jaro", 1), {"threads": 0}, "1 or more"),
    ],
)
def test_a_wrong_call_names_the_mend(arguments, options, message):
    with pytest.raises(SparqlinkError, match=message):
        join(*arguments, **options)


@pytest.mark.parametrize("right", [None, ["x", *["unknown"] * 100_000]], ids=["self", "two sides"])
def test_a_value_on_very_many_rows_is_refused_by_name(right):
    with pytest.raises(LimitError, match="50,000,000 pairs: 'unknown' is on 100,000 rows"):
        join(["y", *["unknown"] * 100_000], right, "levenshtein", 1)


@pytest.mark.parametrize(("right", "count"), [(None, 6), (["a", "a", "b"], 12)])
@pytest.mark.parametrize("left", [["a", "a", "a", "b"], ["a", "b", "c", "d"]])
def test_the_limit_counts_pairs_of_rows_exactly(left, right, count):
    assert len(join(left, right, "levenshtein", 1, max_results=count)) == count
    with pytest.raises(LimitError, match="max_results"):
        join(left, right, "levenshtein", 1, max_results=count - 1)


@pytest.mark.parametrize(
    ("measure", "threshold", "index"),
    [("levenshtein", 2, "segments"), ("jaroWinkler", 0.88, "signatures"), ("trigram", 0.4, "ppjoin")],
)
def test_a_large_join_is_indexed_and_equals_the_scan_on_any_number_of_threads(measure, threshold, index):
    chance = random.Random(0)
    names = ["".join(chance.choices("aeioubcdlmnrst", k=chance.randint(4, 7))) for _ in range(7000)]
    left, right = names[:3000] + names[:500], names[2000:]
    scanned = join(left, right, measure, threshold, index="scan")
    for threads in 1, 3:
        pairs = join(left, right, measure, threshold, threads=threads)
        assert (pairs.stats.index, triples(pairs)) == (index, triples(scanned))
        assert pairs.stats.reduction_ratio > 0.9


@pytest.mark.parametrize(
    ("name", "threshold", "index"),
    [("levenshtein", 3, "bitslices"), ("jaccard", 0.12, "inverted"), ("jaro", 0.5, "scan")],
)
def test_a_threshold_that_filters_little_is_left_to_another_index(name, threshold, index):
    words = np.random.default_rng(0).integers(900, size=(5000, 100)).tolist()
    names = [" ".join(map(str, row)) for row in words] if name == "jaccard" else [f"{n:06}" for n in range(50_000)]
    assert join([f"x{n:x>20}" for n in range(800)], names, name, threshold).stats.index == index


def test_a_small_join_imports_neither_numba_nor_a_frame_library():
    code = """
import sys, sparqlink
for values, measure in (["a"], "levenshtein"), (["a"], "trigram"), (["a"], "mongeElkan"), ([[1, 2]], "haversine"):
    assert len(sparqlink.join(values, values, measure, 1)) == 1
assert not {"numba", "pandas", "polars", "pyarrow"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(("name", "threshold"), [("levenshtein", 1), ("trigram", 0.6), ("euclidean", 1.5)])
def test_a_large_join_on_two_threads_equals_the_scan(name, threshold):
    """Large enough for the left side to be read beside the building, and for several words of the radix sort."""
    numbers = np.random.default_rng(0).permutation(60_000)[:30_000]
    column = numbers.astype(float) if name == "euclidean" else [f"{n:05}" for n in numbers]
    pairs = join(column, column[:5000], name, threshold, threads=2)
    scanned = join(column[:400], column[:5000], name, threshold, index="scan")
    assert pairs.stats.index != "scan" and len(scanned) >= 400
    assert triples(pairs)[: len(scanned)] == triples(scanned)
    assert (np.diff(pairs.left * 5000 + pairs.right) > 0).all()


def test_a_kernel_rounds_as_python_does():
    chance = np.random.default_rng(0)
    near_ties = (chance.integers(0, 10**12, 5000) + 0.5) / 1e12
    gaps = np.concatenate(
        [near_ties, np.arange(100) / 8192, chance.random(5000) * 10.0 ** chance.integers(-14, 7, 5000)]
    )
    pairs = join([0.0], gaps, "manhattan", 1e9, index="hr3")
    assert pairs.value.tolist() == [round(gap, 12) for gap in gaps.tolist()]


@pytest.mark.parametrize("switch", ["name", "probes", "parameter"])
def test_no_keyword_reaches_past_the_switches(switch):
    with pytest.raises(SparqlinkError, match=f"no switch '{switch}'"):
        join(["a"], ["a"], "levenshtein", 1, **{switch: 1})
