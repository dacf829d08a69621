"""GeoSPARQL conditions on worker processes give the rows of plain Oxigraph."""

import pytest

from tests.cluster.conftest import tasks_run
from tests.sparql.test_geosparql import KILOMETRE, A, B, check, mixed, pairs_where

DISTANCE = f"BIND(geof:distance(?a, ?b, {KILOMETRE}) AS ?d)"


@pytest.mark.parametrize(
    "query",
    [
        pairs_where("geof:sfWithin(?b, ?a)"),
        pairs_where("geof:sfOverlaps(?a, ?b) || link:levenshtein(?an, ?bn) <= 0"),
        f"SELECT ?s ?t ?d {{ {A} {B} {DISTANCE} FILTER(?d < 250) }}",
        f"""SELECT ?s ?t ?d {{ {A}
            LATERAL {{ SELECT ?a ?t ?d {{ {B} {DISTANCE} FILTER(BOUND(?d)) }} ORDER BY ?d ?t LIMIT 2 }} }}""",
    ],
)
def test_a_condition_on_geometries_runs_on_the_workers(client, query):
    before = tasks_run(client)
    assert check(mixed(0, 50, 60), query, client=client)[0]
    assert tasks_run(client) > before
