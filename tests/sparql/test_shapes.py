import re
import warnings
from pathlib import Path

import pytest

from sparqlink import PREFIXES, LinkStore, SparqlinkWarning, custom_functions
from tests.sparql.generator import HEAD, data, rows

PARTS = {
    "A": "GRAPH :a { ?s :name ?a }",
    "B": "GRAPH :b { ?t :name ?b }",
    "NEAR": "link:levenshteinJoin(?a, ?b, 1)",
}
_, *FILE = re.split(r"^### (.*) -> (.*)\n", Path(__file__).with_name("shapes.rq").read_text(), flags=re.MULTILINE)
SHAPES = [
    pytest.param(HEAD + re.sub(r"\b(A|B|NEAR)\b", lambda found: PARTS[found[0]], query), expected, id=name)
    for name, expected, query in zip(FILE[::3], FILE[1::3], FILE[2::3], strict=True)
]


@pytest.mark.parametrize(("query", "_"), SHAPES)
def test_a_shape_has_the_rows_of_plain_oxigraph(query, _):
    answers = []
    for store in map(data, range(8)):
        answers.append(rows(store.query(query, prefixes=PREFIXES, custom_functions=custom_functions(store))))
        with warnings.catch_warnings(action="ignore"):
            assert rows(LinkStore(store).query(query)) == answers[-1]
    assert any(answer.total() > 1 for answer in answers), "the shape matches nothing"


@pytest.mark.parametrize(("query", "expected"), SHAPES)
def test_a_shape_is_indexed_or_says_why_not(query, expected):
    store = LinkStore(data(1))
    if expected.startswith(("scan", "hash", "none")):
        plan = store.explain(query, "scan", run=True)
        assert " | ".join(join.index for join in plan.joins) == expected
        assert not [note for note in plan.notes if "not indexed" in note]
    else:
        with pytest.warns(SparqlinkWarning, match=f"is not indexed.*{expected}"):
            store.query(query)
