"""Queries on worker processes give the rows that Oxigraph finds pair by pair."""

import pytest

from sparqlink import PREFIXES, LinkStore, custom_functions
from sparqlink.errors import LimitError
from tests.cluster.conftest import tasks_run
from tests.cluster.stores import QUERY, filled, rows

RULES = [
    "link:levenshteinJoin(?an, ?bn, 1)",
    "link:euclidean(?ax, ?ay, ?bx, ?by) <= 2 && link:jaro(?an, ?bn) > 0.6",
    "link:jaroWinkler(?an, ?bn) >= 0.9 || link:trigram(?an, ?bn) >= 0.5 || link:manhattan(?ax, ?bx) <= 0",
    "0.5 * link:trigram(?an, ?bn) + 0.5 * link:levenshteinSimilarity(?an, ?bn) >= 0.5",
    "?ak = ?bk && link:levenshtein(?an, ?bn) <= 1",
    "?ak = ?bk && (link:levenshtein(?an, ?bn) <= 4 || link:manhattan(?ax, ?bx) <= 6)",
    "(?ak = ?bk && ?ax = ?bx) || link:levenshtein(?an, ?bn) <= 0",
    "?ax = 3 || link:levenshtein(?an, ?bn) <= 1",
    "?ak = ?bk && link:mongeElkan(?an, ?bn) >= 0.9",
    "link:mongeElkan(?bn, ?an) >= 0.95",
]


@pytest.mark.filterwarnings("ignore::sparqlink.SparqlinkWarning")
@pytest.mark.parametrize("rule", RULES)
def test_a_rule_gives_each_of_oxigraphs_rows_once(client, rule):
    store, query = filled(90), QUERY.format(rule)
    expected = rows(store.query(query, prefixes=PREFIXES, custom_functions=custom_functions()))
    assert expected
    before = tasks_run(client)
    assert rows(LinkStore(store, client=client).query(query)) == expected
    assert tasks_run(client) >= before + 4


@pytest.mark.filterwarnings("ignore::sparqlink.SparqlinkWarning")
@pytest.mark.parametrize("size", [350, 700])  # partitions that are listed, and that are searched
def test_partitions_with_several_drivers_give_no_pair_twice(client, size):
    store = filled(size, kinds=2)
    query = QUERY.format("?ak = ?bk && (link:levenshtein(?an, ?bn) <= 1 || link:manhattan(?ax, ?bx) <= 0)")
    assert rows(LinkStore(store, client=client).query(query)) == rows(LinkStore(store).query(query))


@pytest.mark.parametrize("condition", ["true", "?ak = ?bk", "(?ak = ?bk || ?ax = ?bx)"])
def test_a_sum_is_sifted_on_the_workers(client, condition):
    score = "COALESCE(link:trigram(?an, ?bn), 0.3) + IF(?ax = ?bx, 0.5, -0.1) + link:jaro(?an, ?bn)"
    store, query = filled(90), QUERY.format(f"{condition} && {score} >= 1.2")
    expected = rows(store.query(query, prefixes=PREFIXES, custom_functions=custom_functions()))
    assert expected
    assert rows(LinkStore(store, client=client).query(query, "sieve")) == expected


def test_explain_reports_the_workers_index_and_counts(client):
    store, query = filled(90), QUERY.format(RULES[0])
    (there,), (here,) = (LinkStore(store, client=c).explain(query, "segments", run=True).joins for c in (client, None))
    assert (there.index, there.found) == ("segments", here.found)
    assert 0 < there.compared < 90 * 90


def test_the_limit_counts_the_pairs_of_all_blocks(client):
    store, query = filled(90), QUERY.format(RULES[1])
    count = rows(LinkStore(store).query(query)).total()
    assert rows(LinkStore(store, client=client, max_results=count).query(query)).total() == count
    with pytest.raises(LimitError, match=f"limit of {count - 1} results"):
        LinkStore(store, client=client, max_results=count - 1).query(query)


@pytest.mark.parametrize(
    ("rule", "value"), [(RULES[0], "'n/a'"), ("?an = ?bn || link:manhattan(?ax, ?bx) < 0", '"n/a"')]
)
def test_heavy_duplicates_are_refused_by_name(client, rule, value):
    store = LinkStore(filled(300, names='"n/a"'), client=client, max_results=1000)
    with pytest.raises(LimitError, match=f"the value {value} alone gives 90,000 pairs"):
        store.query(QUERY.format(rule))
