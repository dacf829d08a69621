"""Every index against brute force."""

import random
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparqlink import join
from sparqlink.measures import MEASURES
from tests.indexes.oracle import SIMILARITIES, brute_force, check_every_index, triples, value
from tests.indexes.strategies import clustered_points, related_texts, similarities

quick = settings(max_examples=40)


@quick
@given(related_texts(), st.sampled_from([0, 1, 1.999999, 2, 3, 4, 6, 30, 1e300]))
def test_levenshtein_indexes_equal_brute_force(sides, threshold):
    check_every_index(*sides, "levenshtein", threshold)


@pytest.mark.parametrize("name", ["levenshteinSimilarity", "jaro", "jaroWinkler"])
@quick
@given(related_texts(), similarities)
def test_character_similarity_indexes_equal_brute_force(name, sides, threshold):
    check_every_index(*sides, name, threshold)


@quick
@given(
    related_texts(),
    st.sampled_from(["jaccard", "dice", "cosine", "overlap"]),
    st.sampled_from(["words", "word3grams", "limes", "1grams", "2grams", "3grams", "5grams"]),
    similarities,
)
def test_set_indexes_equal_brute_force(sides, name, tokenizer, threshold):
    check_every_index(*sides, name, threshold, tokenizer=tokenizer)


@pytest.mark.parametrize(("name", "threshold"), [("levenshtein", 30), ("levenshteinSimilarity", 0.9), ("trigram", 0.7)])
def test_long_texts_are_joined_by_counts_wherever_their_edits_lie(name, threshold):
    chance = random.Random(0)
    right = ["".join(chance.choices("etaoin shrdlu", k=chance.randint(280, 330))) for _ in range(1100)]

    def edited(text, edits):
        spread = "".join("#" if at % 9 == 0 and at < 9 * edits else letter for at, letter in enumerate(text))
        return [text[edits:], "#" * edits + text, text[:-edits], spread]

    left = [copy for edits in range(26, 38) for copy in edited(right[-edits], edits)]
    pairs = join(left, right, name, threshold, index="counts")
    assert triples(pairs) == triples(join(left, right, name, threshold, index="scan"))
    assert 10 < len(pairs) <= pairs.stats.compared < 0.01 * pairs.stats.possible


@quick
@given(related_texts(lengths=((0, 4), (3, 12))), st.sampled_from(["levenshtein", *SIMILARITIES]))
def test_a_self_join_gives_each_unordered_pair_once(sides, name):
    check_every_index([None, *sides[0], *sides[0][:3]], None, name, 2 if name == "levenshtein" else 0.6)


@quick
@given(clustered_points(), st.sampled_from([1, 2, 1.5, 3]), st.sampled_from([0, 0.001, 0.1, 0.3, 0.5, 1, 1e308]))
def test_tilings_equal_brute_force(sides, p, radius):
    name, parameter = {1: ("manhattan", {}), 2: ("euclidean", {})}.get(p, ("minkowski", {"p": p}))
    expected = check_every_index(*sides, name, radius, **parameter)
    for index, granularity in ("hyppo", 1), ("hr3", 2), ("hr3", 4), ("hr3", 32):
        assert triples(join(*sides, name, radius, index=index, granularity=granularity, **parameter)) == expected


@quick
@given(
    st.randoms(use_true_random=True),
    st.sampled_from([(0, 0), (90, 0), (-90, 70), (10, 180), (48, 720)]),
    st.sampled_from([0.001, 1, 100]),
    st.sampled_from([0, 0.05, 50, 5000, 20015.1, 1e6]),
)
def test_haversine_indexes_equal_brute_force_at_poles_and_the_date_line(chance, centre, spread, radius):
    def position():
        latitude, longitude = (chance.gauss(degrees, spread) for degrees in centre)
        return max(-90, min(90, latitude)), longitude - chance.choice([0, 360])

    check_every_index([position() for _ in range(15)], [position() for _ in range(60)], "haversine", radius)


@quick
@given(st.lists(st.integers(0, 100), min_size=2, max_size=30), st.sampled_from([0, 0.25, 1, 1.5]))
def test_days_indexes_equal_brute_force(hours, threshold):
    moments = [datetime(2024, 2, 27, 0, 0, 1) + timedelta(hours=hour) for hour in hours]
    check_every_index(moments, moments[::2], "days", threshold)


@pytest.mark.parametrize(
    ("name", "threshold", "index", "switches"),
    [
        ("levenshtein", 2, "sema", {"fit": "first", "exemplar_threshold": 2, "signatures": False}),
        ("levenshtein", 2, "optsema", {"exemplar_threshold": 3, "signatures": False}),
        ("levenshtein", 3, "segments", {"signatures": False}),
        ("levenshtein", 2, "edjoin", {"q": 1, "signatures": False}),
        ("levenshteinSimilarity", 0.8, "edjoin", {"q": 3, "signatures": False}),
        ("jaroWinkler", 0.9, "trie", {"filters": ()}),
        ("jaroWinkler", 0.9, "trie", {"filters": ("length", "frequency")}),
        ("jaro", 0.85, "trie", {"filters": ("trie",)}),
    ],
)
@settings(max_examples=15)
@given(related_texts())
def test_no_switch_changes_the_pairs(name, threshold, index, switches, sides):
    assert triples(join(*sides, name, threshold, index=index, **switches)) == brute_force(*sides, name, threshold)


@quick
@given(related_texts(), st.sampled_from(["levenshtein", *SIMILARITIES]))
def test_the_scorer_gives_the_definitions_bits(sides, name):
    measure = MEASURES[name]
    left, right = (measure.read_column(side)[0] for side in sides)
    i, j = np.arange(90) % len(left), np.arange(90) * 7 % len(right)
    scores = measure.score_pairs(left, right, measure.parameter(None))(i, j)
    assert scores.tolist() == [value(name, a, b) for a, b in zip(left[i], right[j], strict=True)]


@pytest.mark.parametrize(
    ("a", "b", "name", "threshold"),
    [
        ("Smith", "Smyth", "levenshtein", 1),
        ("OLU", "ZLO", "levenshtein", 2),
        ("", "ab", "levenshtein", 2),
        ("ab", "xb", "levenshtein", 2),
        ("abcde", "xbxde", "levenshtein", 2),
        ("COMPUTERS", "CIOMUTES", "levenshtein", 3),
        ("caf\u00e9", "cafe\u0301", "levenshtein", 0),
        ("x" * 30, "x" * 31, "levenshtein", 1),
        ("x" * 31, "x" * 32, "levenshtein", 1),
        ("x" * 25, "y" * 6 + "x" * 25, "levenshtein", 6),
        ("x" * 64, "x" * 65, "levenshtein", 1),
        ("abcdefg" * 714 + "xy", "y" + "abcdefg" * 714, "levenshtein", 3),
        ("abcde", "axxxx", "levenshteinSimilarity", 0.2),
        ("abcde", "abcdx", "levenshteinSimilarity", 0.8),
        ("a" * 25, "a" * 17 + "b" * 8, "levenshteinSimilarity", 0.68),
        ("MICHAEL BRODIE", "MICHAEL BROZIE", "jaroWinkler", 0.971),
        ("martha", "marhta", "jaroWinkler", 0.961111111111),
        ("abcdefg" * 714, "abcdefg" * 713, "jaro", 0.99),
        ("東京😀", "東京😀", "trigram", 1),
        ([1.0], [1.1], "euclidean", 0.1),
        ([0.3], [0.4], "manhattan", 0.1),
        ([0, 0], [3, 4], "euclidean", 5),
        ([2, 2], [2, 2], "euclidean", 0),
        ([1e18, 0], [1e18, 0.001], "euclidean", 0.001),
        ([0, 179.99], [0, -179.99], "haversine", 2.3),
        ([89.999, 0], [89.999, 180], "haversine", 0.23),
    ],
    ids=lambda argument: str(argument)[:16],
)
def test_pairs_on_the_edge_are_found_in_both_directions(a, b, name, threshold):
    assert check_every_index([a], [b], name, threshold)
    assert check_every_index([b], [a], name, threshold)


@pytest.mark.parametrize("name", SIMILARITIES)
def test_two_empty_labels_are_no_link(name):
    assert check_every_index(["", "a"], ["", "a"], name, 0.01) == [(1, 1, 1.0)]


@pytest.mark.parametrize("index", MEASURES["minkowski"].indexes)
def test_overflow_gives_no_pair_and_underflow_the_true_distance(index):
    assert triples(join([[1e200, 0]], [[-1e200, 0], [1e200, 1]], "euclidean", 1e308, index=index)) == [(0, 1, 1.0)]
    assert triples(join([0], [0.1, 0.01, 0], "minkowski", 0.05, p=1000, index=index)) == [(0, 1, 0.01), (0, 2, 0.0)]


def test_a_vocabulary_may_outgrow_its_first_table():
    names = [f"w{n} w{n + 1}" for n in range(70_000)]
    assert triples(join(["w69999 w69998"], names, "jaccard", 0.5, index="ppjoin")) == [(0, 69998, 1.0)]


@pytest.mark.parametrize(("name", "index"), [("levenshteinSimilarity", "segments"), ("trigram", "ppjoin")])
@pytest.mark.parametrize("missing", [[], [None]])
def test_a_long_column_may_hold_accents_and_null_characters_anywhere(name, index, missing):
    names = ["a{}b{}c{}d{}".format(*f"{n:04}") for n in range(7000)]
    names[2047], names[2048], names[5000] = "", "Cafe\u0301", "a\0b\0"
    pairs = join(missing + names, names[::-1], name, 1, index=index)
    assert triples(pairs) == [(n + len(missing), 6999 - n, 1.0) for n in range(7000) if names[n]]
    assert triples(join(["Caf\u00e9"], names, name, 1, index=index)) == [(0, 2048, 1.0)]


@pytest.mark.parametrize("shape", ["{}", "{}a", "o{}", "{}ab", "{}abc", "{}abcd"])
def test_tokens_that_differ_in_one_character_or_only_in_its_plane_are_told_apart(shape):
    for low in range(0x4E00, 0x4E20):
        words = [shape.format(chr(plane << 16 | low)) for plane in range(15)]
        pairs = join(words, words, "jaccard", 1, tokenizer="limes", index="ppjoin")
        assert triples(pairs) == [(n, n, 1.0) for n in range(15)]


@pytest.mark.parametrize(("name", "threshold"), [("levenshtein", 1), ("levenshteinSimilarity", 0.5)])
def test_many_pairs_of_rare_characters_are_told_apart(name, threshold):
    """Characters 128 code points apart share a byte, unless they are among the 128 commonest."""
    chance, rare = random.Random(0), [chr(0x4E00 + 128 * n) for n in range(6)]
    left, right = (["".join(chance.choices(rare, k=chance.randint(1, 4))) for _ in range(60)] for _ in "ab")
    common = "".join(map(chr, range(0x400, 0x480))) * 100
    pairs = join(left, [*right, common], name, threshold, index="segments")
    assert triples(pairs) == brute_force(left, [*right, common], name, threshold)
