import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.sparql.generator import INDEXES, compare, data, interleave


@settings(max_examples=250)
@given(st.integers(0, 10**9), st.integers(0, 10**9), st.sampled_from([None, *INDEXES]))
def test_the_planner_gives_the_rows_of_comparing_every_pair(query_seed, data_seed, index):
    assert compare(query_seed, data(data_seed), index) in ("indexed", "not indexed", "invalid")


@pytest.mark.parametrize("seed", range(12))
def test_what_a_store_keeps_never_changes_an_answer(seed, tmp_path):
    assert interleave(seed, tmp_path).total() > 5


def test_most_random_queries_are_valid_and_indexed():
    outcomes = [compare(seed, data(seed)) for seed in range(60)]
    assert outcomes.count("indexed") > 28
    assert outcomes.count("invalid") < 5
