import json
import random
from dataclasses import asdict

import pandas as pd
import pytest

from sparqlink import SparqlinkError
from sparqlink.formats.loading import load
from sparqlink.learning import match_graphs
from sparqlink.learning.matching import simplest_way
from sparqlink.learning.query import write_query
from sparqlink.learning.rule import CLEANERS, Comparison, Rule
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
        load(engine, path, graph)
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
        ("at/street", "p2", "address"),
        ("lat, long", "p3", "coordinates"),
        ("opened", "p4", "date"),
        ("staff", "p5", "number"),
    }
    opened = next(each for each in shops.source.properties if each.name == "opened")
    assert (opened.coverage, opened.distinctness) == (26 / 30, 1)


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
        {"levels": [{"test": "close", "bound": "1) #"}]},
    ],
)
def test_a_wrong_description_never_becomes_a_query(shops, change):
    fields = asdict(rule_of(shops, simplest_way(next(pair for pair in shops.properties if pair.kind == "text"))))
    with pytest.raises(SparqlinkError):
        write_query(Rule.from_dict({**fields, "comparisons": [{**fields["comparisons"][0], **change}]}))


@pytest.mark.parametrize("cleaner", CLEANERS)
def test_the_learner_cleans_as_the_query_does(engine, cleaner):
    texts = ["01427", "1427.0", "Éa-B X1 (old) Ltd", "2001-02-03T00:00:00Z", "+49 (0)30 5550101", "2 High Street"]
    values = " ".join(f'"{text}"' for text in texts)
    rows = engine.query(
        f"SELECT ?a ?b {{ VALUES ?a {{ {values} }} BIND({CLEANERS[cleaner].sparql.format('?a')} AS ?b) }}"
    )
    found = {a.value: b and (str(float(b.value)) if cleaner == "number" else b.value) for a, b in rows}
    assert found == dict(zip(texts, CLEANERS[cleaner].function(texts), strict=True))


def test_a_sum_that_is_shown_equal_to_the_threshold_is_linked():
    engine = Engine()
    load(engine, pd.DataFrame({"id": [1], "x": "a", "y": "b", "z": "c"}), "urn:a")
    load(engine, pd.DataFrame({"id": [1], "x": "a", "y": "b", "z": "d"}), "urn:b")
    for weights, threshold in (((0.7, 0.1, 0.2), 0.8), ((1, 2, 7), 0.3), ((1, 1, 1), 0.6666666666)):
        paths = [((f"urn:sparqlink:column:{name}",),) for name in "xyz"]
        terms = tuple(Comparison(p, p, "jaro", weight=w) for p, w in zip(paths, weights, strict=True))
        assert len(list(engine.query(write_query(Rule("urn:a", "urn:b", terms, threshold))))) == 1
