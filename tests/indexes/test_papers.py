"""The filters let through what their papers say."""

import random
from itertools import product

import numpy as np
import pytest

from sparqlink import join

chance = random.Random(1)
WORDS = list({"".join(chance.choices("aeioubcdlmnrst", k=chance.randint(4, 14))): 0 for _ in range(1200)})


@pytest.mark.parametrize(
    ("dimensions", "granularity", "hyppo", "hr3"),
    [(2, 4, 81, 77), (2, 8, 289, 257), (3, 4, 729, 613), (3, 8, 4913, 3449)],
)
def test_tilings_visit_the_cubes_that_their_definitions_keep(dimensions, granularity, hyppo, hr3):
    centres = (np.array(list(product(range(-10, 11), repeat=dimensions))) + 0.5) / granularity
    probe = np.full((1, dimensions), 0.5 / granularity)
    for index, cubes in ("hyppo", hyppo), ("hr3", hr3):
        assert join(probe, centres, "euclidean", 1, index=index, granularity=granularity).stats.compared == cubes


def test_granularity_is_finer_for_denser_points():
    points = np.random.default_rng(0).random((20_000, 2))
    sparse, dense = (join(points[:1], points, "euclidean", r, index="hr3").stats.details for r in (0.001, 0.2))
    assert sparse["granularity"] == 1 and dense["granularity"] >= 4


@pytest.mark.parametrize("filters", [["trie"], ["frequency"]])
def test_nines_has_two_candidates_and_no_match(filters):
    pairs = join(
        ["nines"], ["niece", "niche", "nices", "spice", "since"], "jaroWinkler", 0.92, index="trie", filters=filters
    )
    assert (pairs.stats.compared, len(pairs)) == (2, 0)


def test_each_jaro_filter_leaves_fewer_pairs():
    def compared(*filters):
        return join(WORDS[:50], WORDS, "jaroWinkler", 0.95, index="trie", filters=filters).stats.compared

    assert 50 * len(WORDS) == compared() > compared("length") == compared("range") > compared("frequency")
    assert compared("frequency") == compared("trie")


def test_sema_and_optsema_verify_the_same_candidates_and_more_exemplars_prune_more():
    def stats(index, **switches):
        return join(WORDS[:200], WORDS, "levenshtein", 2, index=index, signatures=False, **switches).stats

    few, many = stats("sema"), stats("sema", exemplar_threshold=3)
    assert few.details["exemplars"] == 11 < many.details["exemplars"]
    assert few.details["after_length"] > few.details["after_triangle"] > many.details["after_triangle"] > many.compared
    assert (few.compared, many.compared) == (stats("optsema").compared, stats("optsema", exemplar_threshold=3).compared)
    assert stats("sema", exemplar_threshold=3, fit="first").details["after_triangle"] > many.details["after_triangle"]


def test_each_of_edjoins_filters_leaves_fewer_pairs():
    stats = join(WORDS[:200], WORDS, "levenshtein", 2, index="edjoin", signatures=False).stats
    assert stats.possible / 4 > stats.details["after_prefix"] > stats.details["after_location"] > stats.compared


def test_segments_filter_texts_too_long_for_signatures():
    sentences = [" ".join(WORDS[start : start + 20])[:150] for start in range(0, 1000, 20)]
    edited = [sentence[:40] + "x" * 9 + sentence[45:] for sentence in sentences]
    pairs = join(edited, sentences, "levenshtein", 12, index="segments")
    assert pairs.left.tolist() == pairs.right.tolist() == list(range(50))
    assert pairs.stats.compared < 100
