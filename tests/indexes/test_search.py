"""A kept index, as the planner and the server use it."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sparqlink import join
from sparqlink.indexes.choice import build
from sparqlink.measures import MEASURES
from tests.indexes.oracle import brute_force, value

CODES = [f"{n * 7919 % 100_000:05}" for n in range(20_000)]


def kept(name, column, threshold, index):
    measure = MEASURES[name]
    values = measure.read_column(column)[0]
    return build(measure, values, threshold, parameter=measure.parameter(None), name=index), values


def pool_threads():
    return [thread for thread in threading.enumerate() if thread.name.startswith("sparqlink-join")]


@pytest.mark.parametrize("name", ["segments", "scan"])
def test_threads_may_share_an_index(name):
    index, values = kept("levenshtein", CODES[:500], 2, name)

    def look_up(row):
        return sorted((row, right) for batch in index.search(values[row : row + 1]) for right in batch.right.tolist())

    with ThreadPoolExecutor(4) as pool:
        found = [pair for pairs in pool.map(look_up, range(100)) for pair in pairs]
    assert found == [pair[:2] for pair in brute_force(CODES[:100], CODES[:500], "levenshtein", 2)]
    assert index.nbytes >= 8 * 500


@pytest.mark.parametrize("threads", [1, 2])
def test_progress_rises_to_the_number_of_searched_values(threads):
    index, values = kept("levenshtein", CODES, 2, "segments")
    done = [batch.done for batch in index.search(values[:2000], threads=threads)]
    assert len(done) > 2 and done == sorted(done) and done[-1] == 2000


@pytest.mark.parametrize(
    ("name", "column", "index"),
    [("levenshtein", CODES, "segments"), ("levenshtein", CODES, "scan"), ("euclidean", np.zeros((20_000, 2)), "hr3")],
)
def test_a_useless_threshold_still_gives_bounded_batches_and_closing_ends_the_threads(name, column, index):
    index, values = kept(name, column, 100, index)
    batches = index.search(values, threads=2)
    assert len(next(batch for batch in batches if len(batch.left)).left) <= 3_000_000
    assert pool_threads()
    batches.close()
    assert not pool_threads()


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_ctrl_c_stops_a_join():
    names = [f"{n:07}" for n in range(200_000)]
    interrupt = threading.Timer(0.3, signal.pthread_kill, [threading.main_thread().ident, signal.SIGINT])
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            interrupt.start()
            join(names, None, "jaro", 0.99, index="scan", threads=2)
    finally:
        signal.signal(signal.SIGINT, before)
    assert not pool_threads()


def test_a_step_leaves_no_trace_for_the_next():
    index, values = kept("jaroWinkler", CODES[:300], 0.8, "signatures")
    first, second = ([batch.value.tolist() for batch in index.search(values, threads=1)] for _ in range(2))
    assert first == second and sum(map(len, first)) == len(brute_force(CODES[:300], CODES[:300], "jaroWinkler", 0.8))


@pytest.mark.parametrize(("name", "parameter"), [("haversine", {}), ("euclidean", {}), ("minkowski", {"p": 2.5})])
def test_the_scorer_has_the_bits_of_the_c_library(name, parameter):
    measure, points = MEASURES[name], np.random.default_rng(0).uniform(-90, 90, (40_000, 2))
    rows = np.arange(len(points))
    score = measure.score_pairs(points, points, measure.parameter(str(parameter["p"]) if parameter else None))
    pairs = zip(points.tolist(), points[::-1].tolist(), strict=True)
    assert score(rows, rows[::-1]).tolist() == [value(name, a, b, **parameter) for a, b in pairs]


def test_the_scorer_gives_nan_for_an_overflow():
    points, rows = np.array([[1e200], [-1e200]]), np.arange(2)
    assert np.isnan(MEASURES["euclidean"].score_pairs(points, points, 2.0)(rows, rows[::-1])).all()


@pytest.mark.parametrize(
    ("name", "threshold", "index"), [("levenshtein", 4, "bitslices"), ("trigram", 0.05, "inverted")]
)
def test_values_with_thousands_of_partners_get_them_all(name, threshold, index):
    left, right = [*CODES[:150], "", "x" * 9, *CODES[150:900]], CODES[:3000]
    found, scanned = (join(left, right, name, threshold, index=each) for each in (index, "scan"))
    assert len(found) > 500_000
    for part in "left", "right", "value":
        assert np.array_equal(getattr(found, part), getattr(scanned, part))
