"""Two made-up graphs, and a query that links them by a rule."""

import random
from collections import Counter

import pyoxigraph as ox

from sparqlink import PREFIXES

QUERY = """SELECT ?a ?b {{
  GRAPH <urn:a> {{ ?a col:name ?an; col:kind ?ak; col:x ?ax; col:y ?ay }}
  GRAPH <urn:b> {{ ?b col:name ?bn; col:kind ?bk; col:x ?bx; col:y ?by }}
  FILTER({})
}}"""


def filled(size, names=None, kinds=4):
    chance, store = random.Random(0), ox.Store()
    lines = [
        f"<urn:{graph}{row}> <urn:sparqlink:column:{column}> {value} <urn:{graph}> ."
        for graph in "ab"
        for row in range(size)
        for column, value in {
            "name": names or ("<urn:wrong>" if row == 7 else f'"{"".join(chance.choices("abc", k=2 + row % 7))}"'),
            "kind": f'"k{chance.randrange(kinds)}"',
            "x": f'"{chance.randrange(20)}"^^<{PREFIXES["xsd"]}integer>',
            "y": f'"{chance.randrange(20)}"',
        }.items()
    ]
    store.load("\n".join(lines), ox.RdfFormat.N_QUADS)
    return store


def rows(solutions):
    return Counter(tuple(map(str, row)) for row in solutions)
