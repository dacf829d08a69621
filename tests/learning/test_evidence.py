"""Kinds of field, their weights, steering, and several sources."""

import random
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from benchmarks import invented_people
from sparqlink import Job, LinkStore, SparqlinkError, learn
from sparqlink.learning import learner

GIVEN = "Anna Otto Eva Max Lena Paul Mia Jonas Clara Felix Nora Emil Ida Karl Rosa Hugo Vera Leon Alma Bruno".split()  # noqa: SIM905
PARTS = "ber ko lan mar ten hof win dal sto ric fel gan mor zel pra".split()  # noqa: SIM905


def customers(count=120):
    rng, rows = random.Random(1), []
    for _ in range(count):
        first, last, street = rng.choice(GIVEN), *("".join(rng.sample(PARTS, 3)).title() for _ in range(2))
        rows.append(
            {
                "first": first,
                "last": last if rng.random() > 0.15 else "Smith",
                "a": f"{first[0]}{last}{rng.randrange(99)}@example.org".lower(),
                "b": f"(312) 555-{rng.randrange(10**4):04}",
                "c": f"{rng.randint(1, 99)} {street} Street",
                "d": f"{street} {rng.choice(PARTS).title()} {rng.choice(['Ltd', 'GmbH', 'Inc.'])}",
                "zip": f"0{rng.randrange(1000, 1040)}",
                "born": f"19{rng.randint(40, 99)}-{rng.randint(1, 12):02}-{rng.randint(1, 28):02}",
                "town": rng.choice(["Bonn", "Ulm", "Kiel", "Jena", "Mainz", "Trier"]),
            }
        )
    return pd.DataFrame(rows)


def with_ids(*parts):
    """The parts end to end. An id is a letter for the part, and the number of the row that it was made of."""
    return pd.concat([part.assign(id=[f"{'pdu'[at]}{n}" for n in part.index]) for at, part in enumerate(parts)])


def run(learned, *frames):
    store = LinkStore(max_pairs=20_000)
    for frame, graph in zip(frames, learned.graphs, strict=True):
        store.load(frame, graph)
    store.materialize(learned.job)
    return store


def scores(learned, *frames):
    rows = run(learned, *frames).query(learned.job.query)
    return {tuple(iri.value.rpartition("/")[2] for iri in row[:2]): float(row[2].value) for row in map(tuple, rows)}


def kinds(learned):
    return {each.name: each.kind for each in learned.fields}


@pytest.fixture(scope="module")
def table():
    people = customers()
    nameless = pd.DataFrame({"first": "Unknown", "last": "Unknown", "a": "N/A", "town": people.town[:8]})
    return with_ids(people, people[:20].assign(last=people["last"][:20].str[:-1]), nameless)


@pytest.fixture(scope="module")
def learned(table):
    return learn(table)


def test_each_column_is_taken_for_what_its_values_are_and_the_job_says_so(learned, tmp_path):
    expected = "person person email phone address organisation code date place"
    assert kinds(learned) == dict(zip(customers(1).columns, expected.split(), strict=True))
    assert all(each.agreeing > 0 >= each.differing for each in learned.fields)
    learned.save(tmp_path / "job.toml")
    assert all(f"# {line}" in (tmp_path / "job.toml").read_text() for line in learned.table().splitlines())


def test_misspelt_duplicates_are_linked_and_nameless_people_are_not(learned, table):
    assert {pair for pair in scores(learned, table) if pair[0] < pair[1]} == {(f"d{n}", f"p{n}") for n in range(20)}


def test_a_missing_value_or_a_placeholder_counts_neither_way_and_no_column_is_required(learned):
    one = customers(1)
    changed = pd.concat([one.assign(a=value) for value in (one.a[0], None, "N/A", "zoe@else.net")], ignore_index=True)
    found = scores(learned, with_ids(one, changed, one.assign(town=None, born=None, first=None)))
    assert found["p0", "d0"] > found["p0", "d1"] == found["p0", "d2"] > found["p0", "d3"]
    assert ("p0", "u0") in found


def test_a_rare_value_counts_more_than_a_common_one():
    people = customers(600)
    learned = learn(with_ids(people, people[:200]))
    two = people[:2].assign(last=["Smith", "Zelprako"], first="Quirin", town="Ulm", zip=None)
    found = scores(learned, with_ids(two, two))
    assert found["p0", "d0"] < found["p1", "d1"]


def test_swapped_names_agree(learned):
    one = customers(1)
    found = scores(
        learned, with_ids(one, one.assign(first=one["last"], last=one["first"]), one.assign(first="X", last="Y"))
    )
    assert found["p0", "d0"] > found["p0", "u0"]


def test_one_name_in_the_other_column_counts_once():
    people = customers(400)[["first", "last", "zip", "town"]]
    turned = people[:60].assign(first=people["last"], last=people["first"])
    learned, one = learn(with_ids(people, people[60:160], turned)), people[:1]
    others = pd.concat([turned[:1], turned[:1].assign(first="Xaver")], ignore_index=True)
    found = scores(learned, with_ids(one, others))
    assert found["p0", "d0"] > found.get(("p0", "d1"), 0)


def test_tables_in_two_scripts_are_linked():
    left = customers()[["first", "last", "born", "town"]]
    cyrillic = str.maketrans("abdefghiklmnoprstuvz", "абдефгхиклмнопрстувз")
    sides = with_ids(left), with_ids(left.map(lambda text: text.lower().translate(cyrillic)))
    learned = learn(*sides)
    assert "link:latin" in learned.job.query
    assert {(f"p{n}", f"p{n}") for n in range(120)} <= scores(learned, *sides).keys()


def test_ideographs_are_compared_one_by_one():
    rng = random.Random(0)
    names = [[chr(0x4E00 + rng.randrange(2000)) for _ in range(6)] for _ in range(150)]
    left = pd.DataFrame({"name": map("".join, names)})
    right = pd.DataFrame({"name": [f"{a}{b}口{d}{e}口" for a, b, _, d, e, _ in names]})
    learned = learn(*(sides := (with_ids(left), with_ids(right))))
    assert '"1grams"' in learned.job.query
    assert sum(a == b for a, b in scores(learned, *sides)) >= 145


def test_columns_that_are_spelt_or_cut_differently_are_compared():
    left = customers()[["first", "last", "b", "zip", "born"]]
    born = pd.to_datetime(left.born)
    right = pd.DataFrame({"who": left["last"] + ", " + left["first"], "code": left.zip.astype(int)})
    right = right.assign(y=born.dt.year, m=born.dt.month, d=born.dt.day, tel="+1 " + left.b.str.replace("-", " "))
    for source in (left, left.assign(born=born.dt.strftime("%Y-%m-%dT00:00:00"))):
        learned = learn(sides := with_ids(source), others := with_ids(right))
        expected = {"last, first ~ who": "person", "b ~ tel": "phone", "zip ~ code": "code", "born ~ y, m, d": "date"}
        assert kinds(learned) == expected
        found = scores(learned, sides, others)
        assert min(found[f"p{n}", f"p{n}"] for n in range(120)) > 0.85
        assert max(found.values()) == 1


@pytest.mark.parametrize("alone", [True, False])
def test_the_query_gives_the_scores_that_the_learner_computes(tmp_path, monkeypatch, alone):
    seen, choose = [], learner.choose_blocks
    monkeypatch.setattr(learner, "choose_blocks", lambda *given: seen.append(given) or choose(*given))
    a, b, _ = invented_people.write(tmp_path, shared=100, only_source=30, copies=(1, 3), noise=0.5)
    learned = learn(b if alone else a, b)
    ((candidates, choice, _),), store = seen, LinkStore()
    store.materialize(learned.job)
    found = {(s.value, t.value): float(score.value) for s, t, score in store.query(learned.job.query)}
    rows = np.flatnonzero(choice.scores >= choice.threshold)
    computed = {learned.classes.iris((candidates.left[at], candidates.right[at])): choice.scores[at] for at in rows}
    assert len(computed) > 100
    assert {pair: found.get(pair) for pair in computed} == pytest.approx(computed)


def test_only_the_columns_that_are_named_are_compared_and_as_the_kind_given(table):
    learned = learn(table, on=["LAST:text", "b:code", "born"])
    assert kinds(learned) == {"last": "text", "b": "code", "born": "date"}
    assert "col:town" not in learned.job.query
    assert not {"a", "b"} & kinds(learn(table, ignore=["a", "b"])).keys()


def test_a_column_is_paired_as_asked(cli, tmp_path):
    people = customers()
    people.to_csv(tmp_path / "a.csv", index=False)
    people.rename(columns={"last": "Family Name", "b": "tel"}).to_csv(tmp_path / "b.csv", index=False)
    said = cli("learn", "a.csv", "b.csv", "--on", "last=Family Name", "--on", "tel:phone", "-o", "job.toml").stdout
    assert sorted(line.split()[:4] for line in said.splitlines() if " ~ " in line) == [
        ["b", "~", "tel", "phone"],
        ["last", "~", "family_name", "person"],
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"on": ["lst"]}, "no column 'lst' .* did you mean 'last'"),
        ({"ignore": "twon"}, "did you mean 'town'"),
        ({"on": ["b:fone"]}, "no kind 'fone'.* 'phone'"),
        ({"on": ["b"], "ignore": ["b"]}, "both on and ignore"),
        ({"on": ["first=last"]}, "compared with itself"),
        ({"on": [1]}, "a list of names"),
    ],
)
def test_wrong_steering_is_named(table, options, message):
    with pytest.raises(SparqlinkError, match=message):
        learn(table, **options)


@pytest.mark.parametrize(("people", "copies"), [(3, 2), (8, 2), (6, 30)])
def test_few_records_and_large_clusters_are_ordinary(people, copies):
    rng, rows = random.Random(0), customers(people)[["first", "last", "a", "born"]]
    rows = pd.concat([rows] * copies)
    rows["last"] = [name[:-1] if rng.random() < 0.3 else name for name in rows["last"]]
    table = rows.assign(id=[f"{n}-{at}" for at, n in enumerate(rows.index)])
    truth = [pair for pair in combinations(table.id, 2) if pair[0].split("-")[0] == pair[1].split("-")[0]]
    learned = learn(table)
    assert run(learned, table).evaluate(learned.graph, truth).f1 == 1


def test_several_sources_make_one_set_of_entities_and_those_without_duplicates_are_told():
    people = customers()[["first", "last", "b", "born", "town"]]
    renamed = people[20:].set_axis(["given", "family", "tel", "dob", "city"], axis=1)
    frames = [with_ids(people[:100]), with_ids(renamed), with_ids(people[::2], people[::4])]
    learned = learn(frames)
    assert learned.job.duplicate_free == ("urn:data:source1/", "urn:data:source2/")
    iris = [(f"{graph}/{id}", id[1:]) for graph, frame in zip(learned.graphs, frames, strict=True) for id in frame.id]
    truth = [(a, b) for (a, x), (b, y) in combinations(iris, 2) if x == y]
    assert run(learned, *frames).evaluate(learned.graph, truth).f1 == 1


@pytest.mark.parametrize("clusters", [True, "strong"])
def test_an_entity_has_one_record_of_a_source_without_duplicates_unless_people_say_otherwise(clusters):
    rows = "(<urn:a/1> <urn:b/1> 0.9) (<urn:a/2> <urn:b/1> 0.8) (<urn:a/2> <urn:ab/1> 1) (<urn:ab/1> <urn:ab/2> 1)"
    query = f"SELECT * {{ VALUES (?source ?target ?score) {{ {rows} }} }}"
    store, job = LinkStore(), Job("urn:links", query, clusters=clusters, duplicate_free=["urn:a"])
    store.materialize(job)
    assert store.members("urn:links", "urn:a/1")[1] == ["urn:a/1", "urn:b/1"]
    assert store.members("urn:links", "urn:a/2")[1] == ["urn:a/2", "urn:ab/1", "urn:ab/2"]
    store.decide("urn:links", "urn:a/1", "urn:b/1", "reject")
    assert store.members("urn:links", "urn:a/2")[1] == ["urn:a/2", "urn:ab/1", "urn:ab/2", "urn:b/1"]
    store.decide("urn:links", "urn:a/1", "urn:b/1", "accept")
    store.decide("urn:links", "urn:a/2", "urn:b/1", "accept")
    assert len(store.members("urn:links", "urn:a/1")[1]) == 5
    with pytest.raises(SparqlinkError, match="set clusters"):
        Job("urn:links", query, duplicate_free=["urn:a"])


def test_a_job_with_clusters_is_judged_by_its_entities_and_shows_only_their_own_values():
    store = LinkStore()
    store.load(pd.DataFrame({"id": ["a", "b", "c"], "name": ["Ada", "Ida", "Eda"]}), "urn:t")
    query = "SELECT * { VALUES (?source ?target) { (<urn:t/a> <urn:t/b>) (<urn:t/b> <urn:t/c>) } }"
    store.materialize(Job("urn:links", query, clusters=True))
    result = store.evaluate("urn:links", [("a", "b")])
    assert (result.links, result.correct, result.entities) == (3, 1, 1)
    assert [list(each.target_values) for each in result.worst_false] == [["name"]] * 2


def test_a_learned_job_runs_again_only_for_the_changed_records(table):
    store = run(learned := learn(table, ignore="d"), table)
    store.update(f'INSERT DATA {{ GRAPH <{learned.source_graph}> {{ <urn:new> col:last "Ulm" }} }}')
    assert store.materialize(learned.job).incremental


def test_a_learned_job_does_not_warn_of_missing_values(tmp_path):
    _, b, _ = invented_people.write(tmp_path, shared=100, copies=(1, 3), noise=0.5)
    assert not [each for each in LinkStore().materialize(learn(b).job).warnings if "no value" in each]


@pytest.mark.parametrize("kind", ["text", "address"])
def test_among_texts_with_the_same_words_the_identical_one_wins(kind):
    homes = [f"Flat 1, 2 {street}" for street in customers(23).d]
    homes.append(homes[0].replace("1, 2", "2, 1"))
    sides = with_ids(pd.DataFrame({"home": homes})), with_ids(pd.DataFrame({"home": homes[::-1]}))
    learned = learn(*sides, on=[f"home:{kind}"])
    assert run(learned, *sides).evaluate(learned.graph, [(f"p{n}", f"p{23 - n}") for n in range(24)]).f1 == 1
