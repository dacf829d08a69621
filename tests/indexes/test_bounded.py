"""The measures that the index of a simpler one serves, against their definitions for one pair."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparqlink import LinkStore, SparqlinkError, join
from sparqlink.measures import MEASURES
from tests.indexes.oracle import triples

WORDS = {
    "damerau": "a b ab ba abc acb é",
    "nameSimilarity": "Bill William will W. b j Jon John joan Smith Smyth, s Mr Ångström 李 李明 -",
    "addressSimilarity": "1 2 12 a Flat #1 High Hihg Street St N south 5th fifth , 東",
}


@pytest.mark.parametrize("name", WORDS)
@settings(max_examples=60)
@given(st.data(), st.sampled_from([0, 0.3, 0.5, 2 / 3, 0.8, 0.85, 0.9, 1]))
def test_the_index_and_the_scan_equal_brute_force(name, data, threshold):
    texts = st.lists(st.lists(st.sampled_from(WORDS[name].split()), max_size=4).map(" ".join), max_size=15)
    left, right, measure = data.draw(texts), data.draw(texts), MEASURES[name]
    threshold *= 3 if measure.distance else 1
    scored = [(i, j, measure.score(a, b, None)) for i, a in enumerate(left) for j, b in enumerate(right)]
    assert scored == [(i, j, measure.score(right[j], left[i], None)) for i, j, _ in scored]
    for index in measure.indexes:
        found = join(left, right, name, threshold, index=index)
        assert triples(found) == [pair for pair in scored if measure.meets(pair[2], threshold)]


def test_a_query_on_names_is_indexed():
    query = """SELECT ?b { VALUES ?a { "Bill Smith" "Ada King" } VALUES ?b { "Smith, William" "Mary Smith" }
        FILTER link:nameSimilarityJoin(?a, ?b, 0.9) }"""
    assert [row[0].value for row in LinkStore(max_pairs=1).query(query)] == ["Smith, William"]


def test_a_region_that_does_not_exist_is_refused():
    with pytest.raises(SparqlinkError, match="not 'UK'"):
        LinkStore().query('SELECT (link:phone("020 7946 0958", "UK") AS ?phone) {}')
