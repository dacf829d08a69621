import json
import random
from dataclasses import asdict, replace

import numpy as np
import pytest

from sparqlink import SparqlinkError
from sparqlink.formats.loading import load
from sparqlink.learning import CLEANERS, Rule, match_graphs
from sparqlink.learning.comparisons import compare
from sparqlink.sparql.engine import Engine


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    """The same shops, described in two ways with unrelated names."""
    rng = random.Random(0)

    def word():
        return "".join(rng.choices("abcdeéfghiklmn", k=7))

    a, b = ["@prefix : <http://a.example/> ."], ["@prefix : <http://b.example/> ."]
    for n in range(30):
        name, street, day = f"{word()} {word()} X-{n}0 (old)", word(), f"20{n:02}-03-{n % 9 + 10}"
        lat, lon, staff = round(rng.uniform(-60, 60), 3), round(rng.uniform(-170, 170), 3), rng.randrange(9000)
        a += [f':s{n} a :Shop ; :name "{name}", "{word()}" ; :at :p{n} ; :lat {lat} ; :long {lon} ; :staff {staff} .']
        a += [f':p{n} a :Place ; :street "{street}" .', f':s{n} :opened "{day}" .' * (n > 3)]
        b += [f':t{n} a :Store ; :p1 "{name.upper()[1:]}" ; :p2 "{street}" ; :p3 "POINT({lon} {lat + 0.001})" .']
        b += [f':t{n} :p4 "{day}" ; :p5 "{staff + n % 2}" ; :p6 "{word()}" .']
    engine = Engine()
    for graph, lines in (("urn:a", a), ("urn:b", b)):
        path = tmp_path_factory.mktemp("shops") / "shops.ttl"
        path.write_text("\n".join(lines), encoding="utf-8")
        with engine.writing() as store:
            load(store, path, graph)
    return engine


@pytest.fixture(scope="module")
def shops(engine):
    return match_graphs(engine, "urn:a", "urn:b")[0]


def rule_of(shops, way):
    return Rule("urn:a", "urn:b", (way,), 0.2, "one-to-one", shops.source.type, shops.target.type)


def test_classes_and_properties_are_paired_by_their_values(shops):
    assert (shops.source.type, shops.target.type) == ("http://a.example/Shop", "http://b.example/Store")
    assert {(pair.source.name, pair.target.name, pair.source.kind) for pair in shops.properties} == {
        ("name", "p1", "text"),
        ("at/street", "p2", "text"),
        ("lat, long", "p3", "coordinates"),
        ("opened", "p4", "date"),
        ("staff", "p5", "number"),
    }
    opened = next(each for each in shops.source.properties if each.name == "opened")
    assert (opened.coverage, opened.distinctness) == (26 / 30, 1)


def test_the_query_gives_the_scores_that_the_learner_computes(engine, shops):
    left, right = np.divmod(np.arange(900), 30)
    ways = [(pair, way) for pair in shops.properties for way in pair.ways]
    ways += [(pair, replace(way, cleaner="number")) for pair, way in ways if way.measure == "euclidean"]
    ways += [(pair, replace(way, cleaner="key")) for pair, way in ways if way.measure == "levenshteinSimilarity"]
    assert {way.cleaner for _, way in ways} == set(CLEANERS)
    for pair, way in ways:
        found = np.zeros((30, 30))
        for source, target, score in engine.query(rule_of(shops, way).query()):
            place = shops.source.numbers[source.value], shops.target.numbers[target.value]
            found[place] = max(found[place], float(score.value))
        computed = compare(way, pair.source, pair.target, left, right)
        clear = ~np.isclose(computed, 0.2)
        assert found.any(), way
        assert found.ravel()[clear] == pytest.approx(np.where(computed > 0.2, computed, 0)[clear]), way


def test_a_rule_survives_json(shops):
    rule = rule_of(shops, shops.properties[0].ways[0])
    assert Rule.from_dict(json.loads(json.dumps(asdict(rule)))) == rule


@pytest.mark.parametrize(
    "change",
    [
        {"source": [["urn:x> } DROP ALL #"]]},
        {"measure": "trigram(1) #"},
        {"cleaner": "x"},
        {"tokenizer": '") #'},
        {"weight": 0},
        {"weight": "1"},
        {"colour": 1},
    ],
)
def test_a_wrong_description_never_becomes_a_query(shops, change):
    fields = asdict(rule_of(shops, next(pair for pair in shops.properties if pair.source.kind == "text").ways[0]))
    with pytest.raises(SparqlinkError):
        Rule.from_dict({**fields, "comparisons": [{**fields["comparisons"][0], **change}]}).query()
