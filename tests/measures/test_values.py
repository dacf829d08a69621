"""A column is read as its values would be one by one, and rounded as they would be."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparqlink import SparqlinkError
from sparqlink.measures import HELPERS, MEASURES, Literals, round12
from sparqlink.measures.cleaners import plain, plain_texts
from sparqlink.measures.literals import Literal, nfc
from sparqlink.measures.tokens import TOKENIZERS, Vocabulary, token_sets, tokens
from sparqlink.prefixes import XSD

NUMBERS = ["1", " -2.5e1 ", "95", "400", "NaN", "INF", "1_0", "1e999"]
OTHERS = ["", "n/a", "e\u0301", "2024-02-29", "2023-02-29", "2024-01-01T24:00:00Z", "POINT(1 2)", "POINT(1 95)"]
datatypes = st.sampled_from([XSD + name for name in ("string", "string", "double", "date", "hexBinary")])
literals = st.builds(Literal, st.sampled_from(NUMBERS * 2 + OTHERS), datatypes) | st.just(Literal(None, None))


@pytest.mark.parametrize(
    ("name", "width"), [("jaro", 1), ("euclidean", 1), ("haversine", 1), ("haversine", 2), ("days", 1)]
)
@settings(max_examples=60)
@given(data=st.data())
def test_a_column_is_read_as_each_of_its_rows(name, width, data):
    rows = data.draw(st.lists(st.tuples(*[literals] * width), max_size=5))
    columns = [Literals([row[n].lexical for row in rows], [row[n].datatype for row in rows]) for n in range(width)]
    values, valid = MEASURES[name].read(columns)
    expected = [MEASURES[name].read_one(row) for row in rows]
    assert valid.tolist() == [value is not None for value in expected]
    assert values.tolist() == [value if name == "jaro" else list(value) for value in expected if value is not None]


def test_arrays_are_rounded_as_python_rounds():
    chance = np.random.default_rng(0)
    any_size = chance.normal(size=20_000) * 10.0 ** chance.integers(-14, 7, 20_000)
    near_ties = (chance.integers(-(10**12), 10**12, 20_000) + 0.5) / 1e12
    for values in any_size, near_ties, np.arange(1, 100) / 8192, np.array([np.inf, 1e308]):
        assert round12(values).tolist() == [round(value, 12) for value in values.tolist()]


@pytest.mark.parametrize(
    ("name", "arguments", "parts"),
    [
        ("jaro", "ab", ("a", "b", None)),
        ("dice", "abt", ("a", "b", "t")),
        ("euclidean", "xyXY", ("xy", "XY", None)),
        ("minkowski", "xyXYp", ("xy", "XY", "p")),
        ("haversine", "wW", ("w", "W", None)),
    ],
)
def test_arguments_split_into_sides_and_a_parameter(name, arguments, parts):
    assert MEASURES[name].split(arguments) == (tuple(parts[0]), tuple(parts[1]), parts[2])


@pytest.mark.parametrize(
    ("name", "count"),
    [("jaro", 3), ("trigram", 3), ("dice", 4), ("euclidean", 3), ("euclidean", 18), ("minkowski", 4), ("haversine", 6)],
)
def test_a_wrong_number_of_arguments_names_the_right_one(name, count):
    with pytest.raises(SparqlinkError, match=f"link:{name} takes .* has {count} arguments"):
        MEASURES[name].split(range(count))


@pytest.mark.parametrize(("name", "count"), [("min", 1), ("fold", 2), ("similarity", 0)])
def test_helpers_check_their_number_of_arguments(name, count):
    with pytest.raises(SparqlinkError, match=f"link:{name} takes"):
        HELPERS[name].check_count(count)


texts = st.lists(st.text("aB '\0-.\t\x1cé\u0301æ\u200b東😀\ud800", max_size=12), max_size=6)


@settings(max_examples=100)
@given(texts)
def test_a_column_is_made_plain_as_each_of_its_texts(column):
    assert plain_texts(column) == [plain(nfc(text)) for text in column]
    assert [plain(text + " é") for text in column] == [(plain(text) + " e").strip() for text in column]


def as_sets(column, tokenizer):
    vocabulary = Vocabulary()
    members, starts = token_sets(column, tokenizer, vocabulary)
    known = list(vocabulary)
    return [sorted(known[member] for member in members[start:stop]) for start, stop in pairwise(starts)]


@settings(max_examples=60)
@given(texts, st.sampled_from(TOKENIZERS), st.sampled_from([1, 100]))
def test_a_column_is_cut_into_tokens_as_each_of_its_texts(column, tokenizer, copies):
    assert as_sets(column * copies, tokenizer) == [sorted(tokens(text, tokenizer)) for text in column] * copies


@pytest.mark.parametrize("tokenizer", ["words", "word3grams"])
@pytest.mark.parametrize("column", [["Ab  cd, ab " * 3000] * 70 + ["", "x \ud800 東京é", "cd ab"], ["." * 3_000_000]])
def test_megabytes_of_text_are_cut_alike(column, tokenizer):
    expected = {text: sorted(tokens(text, tokenizer)) for text in set(column)}
    assert as_sets(column, tokenizer) == [expected[text] for text in column]
