"""Shapes of tables and graphs in which a person sees the matches at a glance."""

import random

import numpy as np
import pandas as pd
import pytest

from sparqlink import LinkStore, learn, link
from tests.learning.test_evidence import customers

PEOPLE = customers(150).assign(name=lambda rows: rows["first"] + " " + rows["last"]).drop_duplicates("name")
RNG = np.random.default_rng(0)
SIZE = len(PEOPLE)
NAMES, PLACES = PEOPLE[["name"]], RNG.uniform(40, 50, (2, SIZE)).round(5)
SURVEY = pd.DataFrame({f"answer{n:02}": RNG.choice(["yes", "no", "maybe"], SIZE) for n in range(45)}, PEOPLE.index)
TIMES = PEOPLE[["town"]].assign(
    at=[f"2024-03-0{1 + n % 3}T{n // 60:02}:{n % 60:02}:{n * 7 % 60:02}" for n in range(SIZE)]
)
EVEN = PEOPLE.index % 2 == 0
TABLES = {
    "more columns than are read": (
        NAMES.join(SURVEY),
        NAMES.join(SURVEY.sample(frac=1, random_state=0).set_axis(PEOPLE.index)),
    ),
    "row numbers": (NAMES.assign(row=range(SIZE)), NAMES.assign(row=RNG.permutation(SIZE))),
    "times of day": (TIMES, TIMES),
    "several addresses in a cell": (PEOPLE[["a"]], PEOPLE[["a"]].assign(a="someone.at.work@example.com; " + PEOPLE.a)),
    "a position in one cell": (
        PEOPLE[[]].assign(lat=PLACES[0], lon=PLACES[1], town=PEOPLE.town),
        PEOPLE[["town"]].assign(position=[f"{lat}, {lon}" for lat, lon in PLACES.T]),
    ),
    "one of two columns": (NAMES, PEOPLE[[]].assign(person=PEOPLE.name[EVEN], owner=PEOPLE.name[~EVEN])),
}
FLAT = '{s} a :Person; :name "{name}"; :born "{born}" .'
GRAPHS = {
    "a second label": '{s} a :Human; :n "{name}", "Dr {last}"; :b "{born}" .',
    "pages about them": '{s} a :Human; :n "{name}"; :b "{born}" . {s}d a :Page; :topic {s}; :length {zip} .',
    "typed helpers": '{s} a :Human; :n {s}n; :b {s}b . {s}n a :Name; :v "{name}" . {s}b a :Birth; :v "{born}" .',
    "helpers that point back": '{s} a :Human; :n "{name}"; :b {s}b . {s}b a :Birth; :v "{born}"; :birthOf {s} .',
    "keys and values": '{s} a :Human; :has [ :key "name"; :value "{name}" ], [ :key "born"; :value "{born}" ] .',
}


@pytest.mark.filterwarnings("ignore::sparqlink.SparqlinkWarning")
@pytest.mark.parametrize("shape", TABLES)
def test_rows_find_their_partners(shape):
    left, right = (table.assign(id=PEOPLE.index) for table in TABLES[shape])
    assert (link(left, right.sample(frac=1, random_state=0)).match_id == left.id).sum() >= 0.95 * SIZE


@pytest.mark.parametrize("shape", GRAPHS)
def test_resources_find_their_partners(shape, tmp_path):
    for side, template in (("a", FLAT), ("b", GRAPHS[shape])):
        rows = [template.format(s=f"r:x{at}", **row) for at, row in enumerate(PEOPLE.to_dict("records"))]
        random.Random(0).shuffle(rows)
        (tmp_path / f"{side}.ttl").write_text("\n".join([f"PREFIX : <urn:{side}#> PREFIX r: <urn:{side}/>", *rows]))
    store, learned = LinkStore(), learn(tmp_path / "a.ttl", tmp_path / "b.ttl")
    store.materialize(learned.job)
    assert store.evaluate(learned.graph, [(f"urn:a/x{at}", f"urn:b/x{at}") for at in range(SIZE)]).f1 > 0.95
