"""Every pair lies in exactly one block, whatever the samples."""

from collections import Counter
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparqlink.execute.cluster import blocks
from sparqlink.execute.cluster.blocks import Cloud, plan_blocks
from sparqlink.measures import MEASURES
from tests.indexes.oracle import brute_force

# Prefixes of one text are as similar as their lengths allow, so they lie on the very edge of a band.
TEXTS = st.text("ab ", max_size=8) | st.integers(0, 20).map(lambda size: "a b c d e f g h i j k"[:size])
NUMBERS = st.integers(-30, 30).map(lambda tenths: tenths / 10) | st.sampled_from([1e18, -1e18])
PLACES = st.tuples(st.sampled_from([-90, -0.01, 0, 45, 89.99, 90]), st.sampled_from([-179.99, 0, 0.01, 179.99]))
SIMILARITIES = ["levenshteinSimilarity", "jaro", "jaroWinkler", "trigram", "jaccard", "dice", "cosine", "overlap"]
CASES = {
    "levenshtein": (TEXTS, st.integers(0, 3)),
    **dict.fromkeys([*SIMILARITIES, "mongeElkan"], (TEXTS, st.sampled_from([0, 0.2, 0.5, 0.75, 0.8, 0.9, 0.95, 1]))),
    **dict.fromkeys(["euclidean", "manhattan"], (st.tuples(NUMBERS, NUMBERS), st.sampled_from([0, 0.1, 0.5, 2]))),
    "haversine": (PLACES, st.sampled_from([0, 3, 6000, 30_000])),
    "days": (st.integers(1, 20).map(lambda day: datetime(2020, 1, day)), st.integers(0, 3)),
}


def cloud(column, name, threshold):
    measure = MEASURES[name]
    return Cloud.of(measure.axes(measure.read_column(column)[0], threshold, measure.parameter(None)))


def block_rows(left, right, name, threshold, slots, sample=1000):
    a, b = cloud(left, name, threshold), cloud(right, name, threshold)
    return [(a.inside(x), b.inside(y)) for x, y in plan_blocks(a.sample(sample), b.sample(sample), slots)]


@pytest.mark.parametrize("name", CASES)
@settings(max_examples=25)
@given(data=st.data())
def test_each_pair_is_in_exactly_one_block(name, data):
    values, thresholds = CASES[name]
    left, right = (data.draw(st.lists(values, min_size=6, max_size=20)) for _ in range(2))
    threshold = data.draw(thresholds)
    rows = block_rows(left, right, name, threshold, slots=12, sample=data.draw(st.sampled_from([4, 20])))
    homes = Counter((i, j) for a, b in rows for i in a.tolist() for j in b.tolist())
    assert set(homes.values()) <= {1}
    assert {(i, j) for i, j, _ in brute_force(left, right, name, threshold)} <= set(homes)


def test_tiles_copy_only_a_thin_halo():
    left, right = np.random.default_rng(0).random((2, 20_000, 2))
    sizes = [len(a) + len(b) for a, b in block_rows(left, right, "euclidean", 0.002, slots=8)]
    assert len(sizes) == 16
    assert sum(sizes) < 1.05 * 40_000
    assert max(sizes) < 1.3 * 40_000 / 16


def test_bands_keep_distant_lengths_apart():
    texts = [f"{number:0{width}}" for width in (4, 10, 20, 40) for number in range(500)]
    sizes = [(len(a), len(b)) for a, b in block_rows(texts, texts, "levenshtein", 2, slots=2)]
    assert sizes == [(500, 500)] * 4


@pytest.mark.parametrize("texts", [[f"{number:05}" for number in range(4000)], ["the same"] * 4000])
def test_a_heavy_band_or_value_is_cut_until_it_fits(texts, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_ROWS", 1500)
    rows = block_rows(texts, texts, "levenshtein", 1, slots=1)
    assert max(len(a) + len(b) for a, b in rows) < 1.2 * 1500
    assert sum(len(a) * len(b) for a, b in rows) == 4000**2
