import json
import random
import threading
import warnings
from dataclasses import asdict
from itertools import pairwise
from pathlib import Path

import pandas as pd
import pytest

from benchmarks import invented_people
from sparqlink import Job, LinkStore, SparqlinkError, SparqlinkWarning, learn
from sparqlink.errors import StoppedError
from sparqlink.formats.loading import load
from sparqlink.learning import Rule, learn_from_store
from sparqlink.sparql.engine import Engine
from tests.learning.products import namesakes


def fifth(truth):
    return random.Random(0).sample(truth, len(truth) // 5)


def run(learned, truth, folder):
    """With max_pairs=1, a query that is not indexed is refused."""
    learned.save(folder / "job.toml")
    with LinkStore(max_pairs=1) as store:
        store.materialize(Job.from_file(folder / "job.toml"))
        return store.evaluate(learned.graph, truth)


@pytest.fixture
def people(tmp_path):
    return invented_people.write(tmp_path, shared=100, only_source=30, only_target=30)


@pytest.mark.parametrize("labelled", [True, False])
@pytest.mark.parametrize(
    ("copies", "cardinality"), [((1, 1), "one-to-one"), ((1, 3), "one-to-many"), ((3, 1), "many-to-one")]
)
def test_the_job_finds_the_links_and_their_cardinality(tmp_path, copies, cardinality, labelled):
    a, b, truth = invented_people.write(tmp_path, shared=120, only_source=40, only_target=40, copies=copies)
    learned = learn(a, b, fifth(truth) if labelled else None)
    real = run(learned, truth, tmp_path)
    assert learned.rule.cardinality == cardinality
    assert real.f1 > 0.95
    assert (learned.expected.precision, learned.expected.f1) == (None, None)
    assert learned.expected.recall == (pytest.approx(real.recall, abs=0.08) if labelled else None)
    assert learned.expected.held_out == (len(fifth(truth)) if labelled else 0)


def test_several_partners_on_both_sides_are_learned_from_a_list(tmp_path):
    a, b, truth = invented_people.write(tmp_path, shared=100, only_source=30, only_target=30, copies=(3, 3))
    learned = learn(a, b, fifth(truth))
    assert learned.rule.cardinality == "many-to-many"
    assert run(learned, truth, tmp_path).f1 > 0.9


@pytest.mark.parametrize("labelled", [True, False])
def test_resources_without_a_partner_stay_unlinked(tmp_path, labelled):
    a, b, truth = invented_people.write(tmp_path, shared=60, only_source=300, only_target=300)
    assert run(learn(a, b, fifth(truth) if labelled else None), truth, tmp_path).f1 > 0.85


def test_a_list_of_only_the_easy_links_does_not_make_the_others_false(people, tmp_path):
    a, b, truth = people
    rows = [pd.read_csv(path, dtype=str).set_index("id").fillna("") for path in (a, b)]
    easy = [(x, y) for x, y in truth if list(rows[0].loc[x]) == list(rows[1].loc[y])[::-1]]
    assert 5 < len(easy) < 25
    assert run(learn(a, b, easy), truth, tmp_path).recall > 0.95


def test_one_file_twice_finds_its_duplicates(tmp_path):
    _, b, truth = invented_people.write(tmp_path, shared=150, copies=(1, 2), noise=0.15)
    duplicates = [(y, z) for x, y in truth for other, z in truth if x == other and y < z]
    learned = learn(b, b, fifth(duplicates))
    assert len(learned.job.input) == 1
    assert run(learned, duplicates, tmp_path).f1 > 0.9


def test_a_sample_of_the_sources_still_shows_that_they_share_targets(tmp_path, monkeypatch):
    monkeypatch.setattr("sparqlink.learning.candidates._SAMPLE", 80)
    a, b, truth = invented_people.write(tmp_path, shared=400, copies=(3, 1))
    learned = learn(a, b)
    assert learned.rule.cardinality == "many-to-one"
    assert run(learned, truth, tmp_path).f1 > 0.93


def test_the_commands_write_the_same_short_job_each_time_and_it_runs(people, tmp_path, cli):
    (tmp_path / "jobs").mkdir()
    (tmp_path / "truth.csv").write_text("idA,idB\n" + "".join(f"{x},{y}\n" for x, y in people[2]))
    assert "Recall is 0.9" in cli("learn", "a.csv", "b.csv", "--truth", "truth.csv", "-o", "jobs/1.toml").stdout
    learn(*people).save(tmp_path / "jobs" / "2.toml")
    text = (tmp_path / "jobs" / "1.toml").read_text()
    assert text == (tmp_path / "jobs" / "2.toml").read_text()
    assert 'file = "../a.csv"' in text
    assert len(text.splitlines()) < 95
    cli("run", "jobs/1.toml", "--store", "kg")
    assert "F1 " in cli("evaluate", "urn:links:a-b", "--store", "kg", "--truth", "truth.csv").stdout
    assert "overwrite" in cli("learn", "a.csv", "b.csv", "-o", "b.csv", ok=False).stderr


@pytest.mark.parametrize("step", [1, 2], ids=["with acceptances", "alone"])
def test_rejections_teach_what_nothing_else_could(step):
    """Each product has one namesake. For half of them it has the same size; people reject the others."""
    store, _ = namesakes(80)
    assert store.materialize(store.learn("urn:a", "urn:b", graph="urn:links").job).links == 80
    for at in range(0, 24, step):
        store.decide("urn:links", f"urn:a/{at}", f"urn:b/{at}", "accept" if at % 2 else "reject")
    learned = store.learn("urn:a", "urn:b", graph="urn:links")
    store.materialize(learned.job, force=True)
    assert "12 rejected pairs" in str(learned)
    assert store.evaluate("urn:links", [(at, at) for at in range(1, 80, 2)]).f1 == 1


def test_a_truth_with_swapped_columns_is_turned_round(people, tmp_path):
    a, b, truth = people
    assert learn(a, b, [(y, x) for x, y in fifth(truth)]).rule == learn(a, b, fifth(truth)).rule


def test_listed_links_that_are_not_in_the_data_are_named(people):
    a, b, truth = people
    with pytest.warns(SparqlinkWarning, match="1 link of the truth .* <urn:data:b/gone>"):
        learn(a, b, [*truth[:3], ("1", "gone")])
    with pytest.raises(SparqlinkError, match="which column is its id"):
        learn(a, b, [("x", "y")])


@pytest.mark.parametrize("rows", [1, 2, 5])
def test_tiny_frames_are_linked(rows):
    names = ["Ada Lovelace", "Alan Turing", "Grace Hopper", "Kurt Gödel", "Emmy Noether"][:rows]
    sides = [pd.DataFrame({"id": range(rows), "name": column}) for column in (names, [name.upper() for name in names])]
    learned, store = learn(*sides), LinkStore()
    store.load(sides[0], learned.source_graph)
    store.load(sides[1], learned.target_graph)
    store.materialize(learned.job)
    assert store.evaluate(learned.graph, [(at, at) for at in range(rows)]).f1 == 1


def test_names_that_share_no_whole_word_are_linked():
    rng = random.Random(0)
    names = ["".join(rng.choices("北京上海天津重庆河山西辽宁吉林黑龙江苏浙安徽福建", k=6)) for _ in range(60)]
    source = pd.DataFrame({"id": range(60), "名": names})
    learned = learn(source, pd.DataFrame({"id": range(60), "地方": [f"{name[1:]}市" for name in names]}))
    assert learned.classes.anchors[0][0] == learned.classes.anchors[0][1]
    assert learned.links == 60


def test_a_small_table_is_not_linked_by_one_lucky_column():
    folder = Path(__file__).parents[2] / "examples" / "museums"
    query = learn(folder / "guide.csv", folder / "ratings.csv").job.query
    assert "col:name" in query
    assert "col:city" in query


@pytest.mark.parametrize(
    ("folder", "files", "count"), [("museums", ("guide", "ratings"), 4), ("scheduled", ("customers", "register"), 5)]
)
def test_in_small_tables_names_that_differ_in_a_word_are_not_linked(folder, files, count):
    """Tate Modern is not Tate Britain, and Weber Metall not Weber Möbel, although they are in the same towns."""
    learned = learn(*(Path(__file__).parents[2] / "examples" / folder / f"{name}.csv" for name in files))
    assert LinkStore().materialize(learned.job).links == count
    assert not any("Tate" in each.source or "Weber" in each.source for each in learned.strongest + learned.weakest)


def test_relatives_in_two_files_are_not_linked():
    rng, rows = random.Random(0), []
    given = ["Anna", "Peter", "Mary", "John", "Susan", "David", "Laura", "Mark", "Helen", "Paul", "Emma", "Tom"]
    for _ in range(120):
        surname, street = ("".join(rng.choices("abdeiklmnorstu", k=7)) for _ in range(2))
        home = surname, f"{rng.randint(1, 99)} {street} Road"
        rows += [(rng.random() < 0.5, name, *home) for name in rng.sample(given, rng.randint(1, 4))]
    people = pd.DataFrame(rows, columns=["file", "first_name", "surname", "address"]).reset_index(names="id")
    assert learn(*(part.drop(columns="file") for _, part in people.groupby("file"))).nothing_found


def test_data_with_nothing_in_common_is_refused_with_its_properties():
    sides = [pd.DataFrame({"id": [1, 2], name: values}) for name, values in (("x", ["ab", "cd"]), ("y", [5, 6]))]
    with pytest.raises(SparqlinkError, match=r"source \(x\) .* target \(y\)"):
        learn(*sides)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"cardinality": "1:1"}, "one-to-one"), ({"seed": -1}, "seed"), ({"source_class": "foaf:Person"}, "its classes")],
)
def test_a_wrong_option_is_named(people, options, message):
    with pytest.raises(SparqlinkError, match=message):
        learn(*people[:2], **options)


def test_persons_are_linked_and_not_their_addresses(shared, tmp_path):
    folder = shared / "data" / "datasets" / "Persons1"
    with warnings.catch_warnings(action="error", category=SparqlinkWarning):
        learned = learn(folder / "person11.nt", folder / "person12.nt")
        assert run(learned, folder / "dataset11_dataset12_goldstandard_person.xml", tmp_path).f1 > 0.98


@pytest.mark.parametrize("delimiter", ["~", ","])
def test_the_non_matches_of_a_truth_are_false_labels_whatever_its_delimiter(people, tmp_path, delimiter):
    a, b, truth = people
    for side, name in ((a, "a~.csv"), (b, "b~.csv")):
        pd.read_csv(side, dtype=str).to_csv(tmp_path / name, sep="~", index=False)
    lines = [("id_l", "id_r", "clerical_match_score"), *((x, y, "1.0") for x, y in truth[:10])]
    lines += [(x, y, "0.0") for (x, _), (_, y) in pairwise(truth[:31])]
    (tmp_path / "truth.csv").write_text("".join(f"{delimiter.join(line)}\n" for line in lines))
    learned = learn(tmp_path / "a~.csv", tmp_path / "b~.csv", tmp_path / "truth.csv", delimiter="~")
    learned.save(tmp_path / "job.toml")
    assert "from 10 listed links and 30 rejected pairs" in (tmp_path / "job.toml").read_text()
    assert run(learned, truth, tmp_path).precision > 0.9


def test_duplicates_are_learned_from_clusters(tmp_path):
    _, b, truth = invented_people.write(tmp_path, shared=60, copies=(1, 2), noise=0.1)
    clusters = pd.DataFrame({"id": [y for _, y in truth], "cluster": [x for x, _ in truth]})
    assert run(learn(b, b, clusters), clusters, tmp_path).f1 > 0.9


def test_a_learned_rule_matches_codes_that_are_text_on_one_side_and_numbers_on_the_other(tmp_path):
    codes = random.Random(0).sample(range(100, 9999), 80)
    texts = [f"{code:06}" for code in codes] + [f"SW{n} 1AA" for n in range(20)]
    for name, values in (("a.csv", texts), ("b.csv", codes)):
        (tmp_path / name).write_text("id,postcode\n" + "".join(f"{n},{value}\n" for n, value in enumerate(values)))
    truth = [(n, n) for n in range(80)]
    assert run(learn(tmp_path / "a.csv", tmp_path / "b.csv", fifth(truth)), truth, tmp_path).f1 == 1


@pytest.mark.parametrize("alone", [False, True], ids=["unrelated files", "no duplicates"])
def test_where_there_is_nothing_to_find_it_says_so_and_links_nothing(tmp_path, alone):
    """A fifth of these people have a relative with the same surname, address and telephone."""
    a, b, _ = invented_people.write(tmp_path, shared=0, only_source=300, only_target=300)
    learned = learn(a, a if alone else b)
    assert learned.nothing_found
    assert "nothing to find" in str(learned)
    assert LinkStore().materialize(learned.job).links == 0


def test_misspelt_duplicates_are_found_in_one_column():
    rng = random.Random(0)
    names = [" ".join("".join(rng.choices("abcdefghijklmnop", k=8)) for _ in range(2)) for _ in range(40)]
    table = pd.DataFrame({"id": range(55), "name": names + [name[:4] + name[5:] for name in names[:15]]})
    learned = learn(table, table)
    assert (learned.links, learned.nothing_found) == (15, False)
    assert "many for each record" not in learned.summary()


def test_links_that_look_like_categories_are_pointed_out():
    rng = random.Random(0)
    kinds = [["".join(rng.choices("abcdefghijklmnop", k=8)) for _ in range(2)] for _ in range(4)]
    table = pd.DataFrame([(f"N{i}", *rng.choice(kinds)) for i in range(300)], columns=["id", "maker", "model"])
    assert "many for each record" in learn(table, table).summary()


def test_without_labels_it_claims_no_quality_and_counts_the_links_that_the_job_writes(people):
    learned = learn(*people[:2])
    assert "F1" not in str(learned)
    assert "The rule is unchecked" in str(learned)
    assert (learned.expected.precision_interval, learned.expected.recall_interval) == (None, None)
    assert f"writes about {LinkStore().materialize(learned.job).links} links" in str(learned)
    assert learned.strongest[0].score > learned.weakest[-1].score >= learned.rule.threshold


def test_a_graph_of_many_classes_is_linked_by_its_iris_but_not_its_parts_or_shared_resources(tmp_path):
    rng = random.Random(0)
    things = [(rng.choice(["Film", "Book", "Song"]), rng.sample(range(60), 4), rng.getrandbits(40)) for _ in range(90)]
    for side in "ab":
        lines = [f"@prefix : <urn:x:> . @prefix s: <urn:{side}:> ."]
        lines += [f':topic{n} a :Topic ; :name "topic {n}" .' for n in range(60)]
        for n, (kind, topics, code) in enumerate(things):
            lines += [f"s:{n} a :{kind} ; :about {', '.join(f':topic{each}' for each in topics)} ; :note s:note{n} ."]
            lines += [f's:note{n} a :Note ; :text "{code if n % 3 else side}" .']
        (tmp_path / f"{side}.ttl").write_text("\n".join(lines))
    learned = learn(tmp_path / "a.ttl", tmp_path / "b.ttl")
    assert run(learned, [(f"urn:a:{n}", f"urn:b:{n}") for n in range(90)], tmp_path).f1 == 1


def test_a_script_whose_marks_are_letters_is_linked(tmp_path):
    rng = random.Random(0)
    syllables = [letter + mark for letter in "कखगचजतदनपबमरलस" for mark in "ािीुेो"]
    names = [["".join(rng.choices(syllables, k=3)) for _ in range(2)] for _ in range(60)]
    for side, joint in (("a", " "), ("b", "-")):
        rows = "".join(f"{n},{joint.join(name)[side == 'b' :]}\n" for n, name in enumerate(names))
        (tmp_path / f"{side}.csv").write_text(f"id,name\n{rows}", encoding="utf-8")
    assert run(learn(tmp_path / "a.csv", tmp_path / "b.csv"), [(n, n) for n in range(60)], tmp_path).f1 == 1


def test_a_large_job_scores_only_records_that_are_somewhat_alike(tmp_path):
    a, b, truth = invented_people.write(tmp_path, shared=60, only_source=300, only_target=300)
    learned = learn(a, b)
    assert learned.rule.blocks
    assert Rule.from_dict(json.loads(json.dumps(asdict(learned.rule)))) == learned.rule
    assert run(learned, truth, tmp_path).f1 > 0.9


def test_learning_reports_its_progress_and_can_be_stopped(people):
    engine, stop, tasks = Engine(), threading.Event(), []
    for path, graph in zip(people, ("urn:a", "urn:b"), strict=False):
        load(engine, path, graph)

    def progress(task, done, total):
        tasks.append(task)
        if task == "judging the pairs":
            stop.set()

    with pytest.raises(StoppedError):
        learn_from_store(engine, "urn:a", "urn:b", execution=engine.execution(stop=stop, progress=progress))
    assert list(dict.fromkeys(tasks)) == ["finding similar records", "comparing values", "judging the pairs"]
