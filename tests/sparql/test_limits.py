"""A join whose candidates are far too many is refused long before it has checked them."""

import pytest

from sparqlink.errors import LimitError
from sparqlink.execute import join
from sparqlink.sparql.engine import Engine

QUERY = """SELECT * { ?s <urn:x> ?x; <urn:name> ?a . ?t <urn:x> ?y; <urn:name> ?b
  FILTER(link:euclidean(?x, ?y) <= 100 && link:mongeElkan(?a, ?b) = 1) }"""
SIZE, CANDIDATES = 2_000, 2_000 * 201 - 100 * 101


@pytest.fixture
def ask(monkeypatch):
    monkeypatch.setattr(join, "LOOK_AHEAD_AT", 10)
    engine = Engine()
    engine.update("INSERT DATA {" + "".join(f"<urn:{n}> <urn:x> {n}; <urn:name> 'n{n}'." for n in range(SIZE)) + "}")
    return lambda candidates: list(engine.query(QUERY, engine.execution(max_results=candidates // 20 + 1)))


def test_a_sample_with_far_too_many_candidates_ends_the_join(ask):
    with pytest.raises(LimitError, match=r"a sample shows about [34]\d0,000 candidates"):
        ask(CANDIDATES // 3)


def test_a_join_just_within_the_limit_is_not_refused_by_its_sample(ask):
    assert len(ask(CANDIDATES)) == SIZE


@pytest.mark.parametrize("call", ["envelope(?g)", "sfEquals(?g, ?g)", "area(?g, <urn:unit>)", "union(?g, ?g)"])
def test_a_geometry_that_a_query_nests_too_deeply_is_an_error(call):
    text = f"REPLACE('{'a' * 100_000}POINT(1 2){')' * 100_000}', 'a', 'GEOMETRYCOLLECTION(')"
    with pytest.raises(LimitError, match="nest over 100 deep"):
        list(Engine().query(f"SELECT ?x {{ BIND(STRDT({text}, gsp:wktLiteral) AS ?g) BIND(geof:{call} AS ?x) }}"))
