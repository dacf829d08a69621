"""`nearest` against a brute force of its own, ties included."""

import random
from datetime import date
from functools import partial

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyoxigraph import Literal, NamedNode

from sparqlink import SparqlinkError, SparqlinkWarning, custom_functions, join, nearest
from sparqlink.errors import LimitError

FUNCTIONS = custom_functions()
TEXTS = st.lists(st.none() | st.text("abé ", max_size=4), max_size=25)
POINTS = st.lists(st.tuples(st.integers(-2, 2), st.sampled_from([-179.5, 0, 1, 179.5])), max_size=25)
CHARACTERS = ("levenshteinSimilarity", "jaroWinkler")
DISTANCES = ("levenshtein", "euclidean", "manhattan", "haversine")


def brute_force(left, right, measure, k, threshold):
    function, sign = FUNCTIONS[NamedNode(f"urn:sparqlink:{measure}")], 1 if measure in DISTANCES else -1
    found = []
    for i, a in enumerate(left):
        scores = [
            (
                sign
                * float(function(*(Literal(x) for v in (a, b) for x in (v if isinstance(v, tuple) else [v]))).value),
                isinstance(a, str) and measure not in CHARACTERS and a != b,
                j,
            )
            for j, b in enumerate(left if right is None else right)
            if a is not None and b is not None and (right is not None or i != j)
        ]
        found += [
            (i, j, abs(cost)) for cost, _, j in sorted(scores)[:k] if threshold is None or cost <= sign * threshold
        ]
    return found


def listed(pairs):
    return list(zip(pairs.left.tolist(), pairs.right.tolist(), pairs.value.tolist(), strict=True))


@settings(max_examples=150)
@given(
    TEXTS,
    st.none() | TEXTS,
    st.sampled_from(["levenshtein", "levenshteinSimilarity", "jaroWinkler", "trigram", "overlap", "mongeElkan"]),
    st.sampled_from([1, 2, 5, 100]),
    st.sampled_from([None, None, 0.5, 1]),
)
def test_texts_get_the_pairs_of_brute_force(left, right, measure, k, threshold):
    assert listed(nearest(left, right, measure, k, threshold)) == brute_force(left, right, measure, k, threshold)


@settings(max_examples=60)
@given(POINTS, st.none() | POINTS, st.sampled_from(DISTANCES[1:]), st.integers(1, 6), st.sampled_from([None, 0, 120]))
def test_points_get_the_pairs_of_brute_force(left, right, measure, k, threshold):
    assert listed(nearest(left, right, measure, k, threshold)) == brute_force(left, right, measure, k, threshold)


def test_a_large_search_is_indexed_and_equals_the_scan():
    chance = random.Random(0)
    names = ["".join(chance.choices("aeioubcdlmnrst", k=chance.randint(4, 7))) for _ in range(9000)]
    found, scanned = (nearest(names[:4000], names[3000:], "jaroWinkler", 3, index=index) for index in (None, "scan"))
    assert found.stats.index != "scan"
    assert listed(found) == listed(scanned)


def test_thousands_of_ties_give_k_pairs_a_row():
    found = nearest(["same"] * 20_000, None, "levenshtein", 2)
    assert listed(found)[:6] == [(0, 1, 0), (0, 2, 0), (1, 0, 0), (1, 2, 0), (2, 0, 0), (2, 1, 0)]
    assert len(found) == 40_000


def test_tfidf_weighs_by_the_right_side():
    right = ["acme ltd", "zenith ltd", "omega ltd", "apex ltd", "zenith"]
    assert nearest(["omega zenith ltd"], right, "tfidf").right.tolist() == [2]


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_either_result_is_a_frame(library):
    for pairs in (nearest(["a", "bb"], ["bb", "c"], "levenshtein"), join(["a", "bb"], ["bb", "c"], "levenshtein", 1)):
        frame = pairs.to_frame(library)
        assert {name: list(frame[name]) for name in frame.columns} == {"left": [0, 1], "right": [1, 0], "value": [1, 0]}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 0}, "k must be a whole number of 1 or more"),
        ({"k": 0.8}, "k must be a whole number"),
        ({"threshold": 90}, "write 0.9"),
        ({"index": "btree"}, "no index 'btree'"),
        ({"p": 2}, "takes no order p"),
    ],
)
def test_a_wrong_call_is_told_its_mend(options, message):
    with pytest.raises(SparqlinkError, match=message):
        nearest(["a"], ["b"], "jaro", **options)


def test_the_identical_text_wins_among_texts_with_the_same_tokens():
    register = ["Flat 2, 1 High Street", None, "Flat 1, 2 High Street", "9 Mill Lane"]
    assert nearest(["Flat 1, 2 High Street"], register, "tfidf", tokenizer="word3grams").right.tolist() == [2]
    assert nearest(["Flat 1, 2 High Street"], register, "jaccard", 3).right.tolist() == [2, 0, 3]


def test_numbers_and_dates_among_texts_are_compared_as_text():
    cells = ["10115A", 10117, 20095.0, 1.5, date(2020, 1, 2), float("nan"), None, pd.NaT]
    pairs = join(["10117", "20095", "1.5", "2020-01-02"], cells, "levenshtein", 0)
    assert (pairs.right.tolist(), pairs.stats.skipped) == ([1, 2, 3, 4], (0, 3))


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_frame_carries_the_labels_of_a_series(library):
    names = pd.Series(["bb", None, "a"], index=[7, 5, 3])
    frame = nearest(names, pd.Series(["a", "bc"], index=["x", "y"]), "levenshtein").to_frame(library)
    assert [list(frame[name]) for name in ("left", "left_label", "right_label")] == [[0, 2], [7, 3], ["y", "x"]]
    assert list(join(names, None, "levenshtein", 2).to_frame(library)["right_label"]) == [3]
    assert "right_label" not in join(names, ["a"], "levenshtein", 0).to_frame(library).columns


def test_too_many_pairs_are_refused():
    with pytest.raises(LimitError, match="limit of 5 pairs: lower k"):
        nearest(list("abc"), list("abc"), "jaro", 2, max_results=5)


def test_a_search_whose_pace_is_slow_is_announced_with_an_estimate(monkeypatch):
    monkeypatch.setattr("sparqlink.execute.limits._TRIAL_SECONDS", 0)
    monkeypatch.setattr("sparqlink.execute.limits.SLOW", 0)
    names = [f"{n * 7919 % 10_000:04}" for n in range(3000)]
    for search in (partial(nearest, k=1), partial(join, threshold=0.99)):
        with pytest.warns(SparqlinkWarning, match="will take about 1 minute, since it is slow in .* by jaro"):
            search(names, names, "jaro", index="scan", threads=1)
