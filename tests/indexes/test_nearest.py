"""Every index for the k nearest values against brute force, ties included."""

import pickle
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from itertools import groupby

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparqlink import SparqlinkError, join, nearest
from sparqlink.indexes.choice import build, build_nearest
from sparqlink.measures import MEASURES
from tests.indexes.oracle import DISTANCES, brute_force, value
from tests.indexes.strategies import clustered_points, mistype, related_texts, similarities

quick = settings(max_examples=25)
ks = st.sampled_from([1, 1, 2, 5, 17, 1000])
tokenizers = st.sampled_from(["words", "word3grams", "limes", "1grams", "3grams", "5grams"])


def prepared(left, right, name, options):
    measure = MEASURES[name]
    option = options.get(measure.option)
    parameter = measure.parameter(None if option is None else str(option))
    if measure.uses_corpus:
        texts = [text for document in options["corpus"] for text in document]
        documents = np.array([7 * n for n, document in enumerate(options["corpus"]) for _ in document], np.int64)
        parameter = measure.with_corpus(parameter, texts, documents)
    return measure, measure.read_column(left)[0], measure.read_column(right)[0], parameter


def lists(batches, count):
    """The (position, value) pairs of each searched value, which must stand together in one batch."""
    found, done = {}, 0
    for batch in batches:
        triples = zip(batch.left.tolist(), batch.right.tolist(), batch.value.tolist(), strict=True)
        for left, pairs in groupby(triples, lambda triple: triple[0]):
            assert left not in found
            found[left] = [pair[1:] for pair in pairs]
        assert batch.done >= done
        done = batch.done
    assert done == count
    return [found.get(left, []) for left in range(count)]


def check(left, right, name, k, floor=None, **options):
    sign = 1 if name in DISTANCES else -1
    costs = [sorted((sign * value(name, a, b, **options), j) for j, b in enumerate(right)) for a in left]
    ranked = [[(j, sign * cost) for cost, j in row if floor is None or cost <= sign * floor] for row in costs]
    measure, probes, values, parameter = prepared(left, right, name, options)
    for index_name in measure.nearest_indexes:
        index = build_nearest(measure, values, parameter=parameter, name=index_name)
        for count in k, 2 * k:
            found = lists(index.search(probes, count, floor=floor), len(left))
            assert found == [row[:count] for row in ranked], index_name


@quick
@given(related_texts(), ks, st.sampled_from([None, None, 0, 1, 2.5, 7, 1e300]))
def test_the_nearest_by_levenshtein(sides, k, floor):
    check(*sides, "levenshtein", k, floor)


@pytest.mark.parametrize("name", ["levenshteinSimilarity", "jaro", "jaroWinkler", "mongeElkan", "trigram"])
@quick
@given(related_texts(), ks, st.none() | similarities)
def test_the_nearest_by_a_similarity(name, sides, k, floor):
    check(*(side[:20] for side in sides) if name == "mongeElkan" else sides, name, k, floor)


@pytest.mark.parametrize("name", ["jaccard", "dice", "cosine", "overlap"])
@quick
@given(related_texts(), tokenizers, ks, st.none() | similarities)
def test_the_nearest_by_a_set_measure(name, sides, tokenizer, k, floor):
    check(*sides, name, k, floor, tokenizer=tokenizer)


@quick
@given(related_texts(), tokenizers, ks, similarities, st.sampled_from([0, 5, 60]))
def test_tfidf_in_every_form(sides, tokenizer, k, threshold, documents):
    left, right = sides
    options = {"tokenizer": tokenizer, "corpus": tuple(tuple(right[n : n + 1 + n % 3]) for n in range(documents))}
    check(left, right, "tfidf", k, **options)
    check(left, right, "tfidf", k, threshold, **options)
    measure, probes, values, parameter = prepared(left, right, "tfidf", options)
    for name in measure.indexes:
        found = lists(build(measure, values, threshold, parameter=parameter, name=name).search(probes), len(left))
        pairs = [(i, *pair) for i, row in enumerate(found) for pair in row]
        assert pairs == brute_force(left, right, "tfidf", threshold, **options)
    score = measure.score_pairs(probes, values, parameter)
    for count in 0, 3, 90:
        i, j = np.arange(count) % len(left), np.arange(count) * 7 % len(right)
        expected = [value("tfidf", a, b, **options) for a, b in zip(probes[i], values[j], strict=True)]
        assert score(i, j).tolist() == expected
        assert [measure.score(a, b, parameter) for a, b in zip(probes[i], values[j], strict=True)] == expected


def test_a_corpus_is_known_by_its_content():
    bind = MEASURES["tfidf"].with_corpus
    corpus = bind("words", ["Acme Ltd", "Bolt Ltd"])
    assert {corpus, bind("words", ["ltd bolt", "ACME, ltd"]), pickle.loads(pickle.dumps(corpus))} == {corpus}
    assert corpus not in (bind("words", ["Acme Ltd", "Bolt Acme"]), bind("word3grams", ["Acme Ltd", "Bolt Ltd"]))


@quick
@given(clustered_points(), st.sampled_from([1, 2, 1.5, 3]), ks, st.sampled_from([None, None, 0, 0.1, 0.5]))
def test_the_nearest_points(sides, p, k, floor):
    name, options = {1: ("manhattan", {}), 2: ("euclidean", {})}.get(p, ("minkowski", {"p": p}))
    check(*sides, name, k, floor, **options)


@quick
@given(
    st.randoms(use_true_random=True),
    st.sampled_from([(0, 0), (90, 0), (-90, 70), (10, 180), (48, 720)]),
    st.sampled_from([1e-13, 0.001, 1, 100]),
    ks,
    st.sampled_from([None, None, 0, 50, 5000, 1e6]),
)
def test_the_nearest_positions_at_poles_antipodes_and_the_date_line(chance, centre, spread, k, floor):
    def position():
        latitude, longitude = (degrees + spread * chance.randint(-4, 4) for degrees in centre)
        return max(-90, min(90, latitude)), longitude - chance.choice([0, 360])

    left = [position() for _ in range(15)]
    check([*left, (-left[0][0], left[0][1] + 180)], [position() for _ in range(90)], "haversine", k, floor)


@quick
@given(st.lists(st.integers(0, 100), min_size=2, max_size=80), ks, st.sampled_from([None, 0, 0.25]))
def test_the_nearest_dates(hours, k, floor):
    moments = [datetime(2024, 2, 27, 0, 0, 1) + timedelta(hours=hour) for hour in hours]
    check(moments[:20], moments[1:], "days", k, floor)


@pytest.mark.parametrize("name", ["levenshtein", "levenshteinSimilarity", "jaroWinkler", "dice"])
def test_thousands_of_values_with_many_ties_and_some_very_long(name):
    chance = random.Random(0)
    right = ["".join(chance.choices("abcde ", k=chance.randint(6, 8))) for _ in range(2500)]
    right += ["", *("".join(chance.choices("abcdefgh ", k=size)) for size in (64, 65, 256, 257, 300, 700))]
    check([mistype(chance, text, "abx") for text in right[-25:]], right, name, 3)


@pytest.mark.parametrize("name", ["haversine", "manhattan"])
def test_of_many_equal_points_only_the_first_are_compared(name):
    chance = random.Random(0)
    right = [(chance.randrange(3), chance.choice([0, 1e-300, 5])) for _ in range(900)]
    check([(0, 0), (1.5, 2), (9, 9)], right, name, 3)
    index = build_nearest(MEASURES[name], np.ones((5000, 2)), parameter=MEASURES[name].parameter(None), name="kdtree")
    assert [batch.compared for batch in index.search(np.zeros((1, 2)), 3)] == [3]


@pytest.mark.parametrize("index", MEASURES["euclidean"].nearest_indexes)
def test_a_distance_that_overflows_is_left_out_and_one_that_underflows_is_not(index):
    def two_best(name, probes, values, p):
        found = build_nearest(MEASURES[name], np.array(values), parameter=p, name=index).search(np.array(probes), 2)
        return lists(found, len(probes))

    assert two_best("euclidean", [[1e200, 0], [0, 1e300]], [[-1e200, 0], [1e200, 1]], 2.0) == [[(1, 1.0)], []]
    assert two_best("minkowski", [[0.0]], [[0.1], [0.01], [5], [0.02]], 1000.0) == [[(1, 0.01), (3, 0.02)]]


@pytest.mark.parametrize("name", [name for name, measure in MEASURES.items() if not measure.takes_iris])
def test_no_values_or_no_places_give_no_pairs(name):
    column = {"text": ["a"], "date": ["2024-01-01"]}.get(MEASURES[name].value_type, [[1, 2]])
    measure, probes, values, parameter = prepared(
        column, column, name, {"corpus": (), "p": 3 if name == "minkowski" else None}
    )
    for index in measure.nearest_indexes:
        assert lists(build_nearest(measure, values[:0], parameter=parameter, name=index).search(probes, 1), 1) == [[]]
        assert lists(build_nearest(measure, values, parameter=parameter, name=index).search(probes, 0), 1) == [[]]
        assert not list(build_nearest(measure, values, parameter=parameter, name=index).search(probes[:0], 1))


@pytest.mark.parametrize("name", ["levenshtein", "jaroWinkler", "trigram", "euclidean"])
def test_threads_share_an_index_and_closing_a_search_ends_them(name):
    numbers = [n * 7919 % 100_000 for n in range(3000)]
    measure = MEASURES[name]
    values = measure.read_column(numbers if name == "euclidean" else list(map(str, numbers)))[0]
    probes, parameter = values[:1200], measure.parameter(None)
    index, scan = (
        build_nearest(measure, values[600:], parameter=parameter, name=measure.nearest_indexes[n]) for n in (0, -1)
    )
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda k: lists(index.search(probes, k, threads=2), len(probes)), [1, 2, 3]))
    assert found == [lists(scan.search(probes, k), len(probes)) for k in (1, 2, 3)]
    batches = index.search(probes, 1000, threads=2)
    next(batches)
    batches.close()
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("sparqlink-join")]


def test_an_index_of_another_kind_is_refused_by_name():
    with pytest.raises(SparqlinkError, match=r"no index 'trie' for the nearest values: choose one of .*scan"):
        build_nearest(MEASURES["jaro"], np.array(["a"], object), parameter=None, name="trie")


@pytest.mark.parametrize("index", MEASURES["tfidf"].indexes)
def test_an_index_can_be_named_for_tfidf(index):
    sides = ["bolt"], ["acme ltd", "bolt ltd"]
    assert (
        nearest(*sides, "tfidf", index=index).right.tolist()
        == join(*sides, "tfidf", 0.5, index=index).right.tolist()
        == [1]
    )
