"""Sides on disk that are read by scans have the rows that Oxigraph's seeks give."""

from collections import Counter

import pyoxigraph as ox
import pytest

from sparqlink import PREFIXES, LinkStore, custom_functions
from sparqlink.sparql.planning import context, scans

ROWS = "".join(
    f'<urn:{n}> a <urn:Thing>; <urn:name> "{n:b}", "x{n % 9}" {f"; <urn:size> {n}" * (n % 5 > 0)}'
    f"{'; a <urn:Rare>' * (n < 12)}. _:b{n} <urn:name> '{n}'; <urn:size> 1 .\n"
    for n in range(40)
)


@pytest.mark.parametrize(
    ("side", "scanned"),
    [
        ("GRAPH <urn:a> { ?s <urn:name> ?a; <urn:size> ?n }", True),
        ("?s a <urn:Thing>; <urn:name> ?raw; <urn:size> ?n BIND(UCASE(?raw) AS ?a)", True),
        ("?s <urn:name> ?a, ?n", True),
        ("?s a <urn:Rare>; <urn:name> ?a", False),
        ("?s <urn:name> ?a; <urn:size> ?n FILTER(?n < 3)", False),
        ("?s <urn:name> ?a OPTIONAL { ?s <urn:size> ?n } ?s a <urn:Thing>", False),
        ("GRAPH ?g { ?s <urn:name> ?a; <urn:size> ?n }", False),
    ],
)
def test_only_a_large_even_star_is_scanned_and_its_rows_stay(tmp_path, monkeypatch, side, scanned):
    changed, plain = [], ox.Store()

    def noting(group, count):
        read = scans.as_scans(group, count)
        changed.append(read is not group)
        return read

    monkeypatch.setattr(scans, "FEWEST_ROWS", 10)
    monkeypatch.setattr(context, "as_scans", noting)
    update = f"INSERT DATA {{ {ROWS} GRAPH <urn:a> {{ {ROWS} }} }}"
    pattern = f'{{ {{ {side} }} VALUES ?b {{ "101" "x1" "7" }} FILTER link:levenshteinJoin(?a, ?b, 1) }}'
    query = f"SELECT (IF(isBlank(?s), 0, ?s) AS ?subject) ?a ?n ?b FROM <urn:a> FROM NAMED <urn:a> {pattern}"
    plain.update(update)
    expected = plain.query(query, prefixes=PREFIXES, custom_functions=custom_functions())
    with LinkStore(tmp_path / "kg") as store:
        store.update(update)
        found = Counter(map(tuple, store.query(query)))
    assert found
    assert found == Counter(map(tuple, expected))
    assert any(changed) == scanned
