"""Rankings by random scores, among enough partners that lists end early, and with values that make some scores errors.

`python -m tests.sparql.test_random_rankings COUNT FIRST_SEED` tries more of them. A rare seed, such as 3416, aborts the
process in plain Oxigraph, whose order of decimals among doubles is not transitive.
"""

import random
import sys
import warnings

import pyoxigraph as ox
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sparqlink import PREFIXES, LinkStore, custom_functions
from tests.sparql.generator import HEAD, rows

A = "GRAPH :a { ?s :name ?a; :x ?x; :key ?k OPTIONAL { ?s :z ?u } }"
B = "GRAPH :b { ?t :name ?b; :x ?y; :key ?j OPTIONAL { ?t :z ?v } }"
TEXT_MEASURES = ["jaro", "levenshtein", "levenshtein", "trigram", "levenshteinSimilarity"]
MEASURED = [*(f"link:{name}(?a, ?b)" for name in TEXT_MEASURES), "link:euclidean(?x, ?y)"]
PLAIN = [
    *(spelling % name for name in ("?x", "?y", "?u", "?v") for spelling in ("%s", "xsd:double(%s)")),
    *("STRLEN(?a)", "STRLEN(?b)", "link:euclidean(?x, ?u)", "link:euclidean(?y, ?v)", "0.5", "2", "0.3e0", "0"),
]
OPERATIONS = [
    *(f"(%s {sign} %s)" for sign in "++*-/"),
    *(f"{name}(%s, %s)" for name in ("link:max", "link:max", "link:min", "COALESCE")),
]
ODD_NUMBERS = ["'n/a'", "'NaN'^^xsd:double", "'INF'^^xsd:double", "0"]


TYING = ["link:jaccard(?a, ?b)", "(COALESCE(link:dice(?a, ?b), 0) + 0.5 * link:jaccard(?x, ?y))"]


def data(chance):
    names, resources = ["".join(chance.choices("abcdef", k=chance.randint(0, 6))) for _ in range(100)], []
    for side, count in ("a", chance.choice([3, 10])), ("b", chance.choice([70, 140])):
        shares = chance.choices([0, 0, 0.03, 0.3], k=3)
        for i in range(count):
            no_text, odd, absent = (chance.random() < share for share in shares)
            name = ":noText" if no_text else f"'{chance.choice(names)}'"
            x = chance.choice(ODD_NUMBERS) if odd else f"{chance.randrange(1, 40)}{chance.choice(['', '.5', 'e0'])}"
            z = "" if absent else f"; :z {chance.randrange(4)}"
            resources.append(f"GRAPH :{side} {{ :{side}{i} :name {name}; :x {x}; :key {i % 2} {z} }}")
    (store := ox.Store()).update(f"{HEAD} INSERT DATA {{ {' '.join(resources)} }}", prefixes=PREFIXES)
    return store


def number(chance, depth, measured):
    if not depth:
        return chance.choice(MEASURED if measured else PLAIN)
    operands = [number(chance, chance.randrange(depth), each) for each in (measured, chance.random() < 0.4)]
    return chance.choice(OPERATIONS) % tuple(chance.sample(operands, 2))


def query(chance):
    condition = chance.choice(
        ["", "", "", "FILTER(?k = ?j)", "FILTER(BOUND(?w))", "FILTER(?a != ?b)", "FILTER(?w < 3)"]
    )
    scored = f"{B} BIND({number(chance, 2, True)} AS ?w) {condition}"
    order, tie = chance.choice(["?w", "?w", "DESC(?w)"]), chance.choice(["?t", "DESC(?t)"])
    best = f"SELECT ?a ?x ?k ?u ?t {{ {scored} }} ORDER BY {order} {tie} LIMIT {chance.choice([1, 2, 5])}"
    ties = " ".join(chance.sample(["?s", tie], 2))
    return chance.choice(
        [
            f"SELECT ?s ?t {{ {A} {scored} }} ORDER BY {order} {ties} LIMIT {chance.choice([1, 2, 5, 20, 50])}",
            f"SELECT ?s ?t {{ {A} LATERAL {{ {best} }} }}",
            f"SELECT ?s (xsd:double({chance.choice(['MIN', 'MAX'])}(?w)) AS ?m) {{ {A} {scored} }} GROUP BY ?s",
        ]
    )


def by_two_scores(chance):
    keys = [chance.choice(["%s", "DESC(%s)", "DESC(%s)"]) % chance.choice([*MEASURED, *TYING]) for _ in range(2)]
    condition = chance.choice(["", "", "FILTER(?k = ?j)", "FILTER(?a != ?b)"])
    order = f"{' '.join(keys)} {chance.choice(['?t', 'DESC(?t)'])} LIMIT {chance.choice([1, 2, 5])}"
    return f"SELECT ?s ?t {{ {A} LATERAL {{ SELECT ?a ?x ?k ?u ?t {{ {B} {condition} }} ORDER BY {order} }} }}"


def compare(seed, query=query):
    chance = random.Random(seed)
    store, text = data(chance), HEAD + query(chance)
    expected = rows(store.query(text, prefixes=PREFIXES, custom_functions=custom_functions(store)))
    with warnings.catch_warnings(action="ignore"):
        assert rows(LinkStore(store).query(text)) == expected, f"seed {seed}: {text}"


@settings(max_examples=80)
@given(st.integers(0, 10**9))
@example(808)
@example(1629)
@example(1658)
@example(2379)
def test_a_ranking_has_the_rows_of_comparing_every_pair(seed):
    compare(seed)


@settings(max_examples=30)
@given(st.integers(0, 10**9))
def test_a_second_score_settles_ties_as_comparing_every_pair_does(seed):
    compare(seed, by_two_scores)


if __name__ == "__main__":
    count, first = map(int, sys.argv[1:])
    for seed in range(first, first + count):
        try:
            compare(seed)
        except AssertionError as error:
            print(error, flush=True)
