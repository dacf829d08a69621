import re
import warnings

import pyoxigraph as ox
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from sparqlink import PREFIXES, Job, LinkStore, SparqlinkError, custom_functions
from tests.sparql.generator import Queries, data

RESOURCES = [f"urn:x:{name}" for name in ("a0", "a1", "a2", "b0", "b1", "b2")]


def check(seed):
    """Whether the seed gives a job's query. For some pairs, the parts must pass exactly if plain Oxigraph has a row."""
    query, update, _ = Queries(seed).request()
    query, store = re.sub(r"\?s1\b", "?target", re.sub(r"\?s0\b", "?source", query)), data(seed)
    try:
        job = None if update else Job("urn:links", query, symmetric=False)
        rows = job and list(store.query(query, prefixes=PREFIXES, custom_functions=custom_functions(store)))
    except (SparqlinkError, SyntaxError):
        return False
    if not rows:
        return False
    found = {(row["source"], row["target"]) for row in rows}
    pairs = [(a, b) for a in RESOURCES[:3] for b in RESOURCES if a != b]
    for expected in (True, False):
        for pair in [each for each in pairs if (tuple(map(ox.NamedNode, each)) in found) == expected][seed % 2 :][:2]:
            with warnings.catch_warnings(action="ignore"):
                why = LinkStore(store).why(job, *pair)
            assert (why.cause == "not run") == expected, f"seed {seed}: {query}\n{why}"
    return True


@settings(max_examples=30)
@given(st.integers(0, 10**9))
@example(5731)  # a grouped subquery that assigns ?target by VALUES
def test_a_pair_passes_exactly_if_the_query_gives_it(seed):
    assume(check(seed))
