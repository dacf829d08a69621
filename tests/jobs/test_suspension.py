"""A decision is about two records, whatever becomes of their ids."""

import json
import random
from operator import ne

import pytest
from rapidfuzz.distance import Levenshtein

from sparqlink import Job, LinkStore, SparqlinkError

pytestmark = pytest.mark.filterwarnings("ignore::sparqlink.SparqlinkWarning")

GRAPH = "urn:links"
QUERY = """SELECT ?source ?target { GRAPH <urn:a> { ?source col:name ?a } GRAPH <urn:%s> { ?target col:name ?b }
    FILTER link:levenshteinJoin(?a, ?b, 1) }"""
PEOPLE = ["Anna Berg,Bonn", "Hanne Berg,Bonn", "Otto Koch,Ulm", "Eva Roth,Bonn"]


@pytest.fixture
def store():
    with LinkStore() as store:
        yield store


@pytest.fixture
def run(store, tmp_path):
    def run(rows, header="Id,name,city", **options):
        """Rows in a list are numbered from 0."""
        numbered = rows.items() if isinstance(rows, dict) else enumerate(rows)
        (tmp_path / "a.csv").write_text(f"{header}\n" + "".join(f"{id},{row}\n" for id, row in numbered))
        job = Job(GRAPH, QUERY % "a", clusters=True, input=[{"file": "a.csv", "graph": "urn:a"}], folder=tmp_path)
        return store.materialize(job, **options)

    return run


def links(store):
    rows = store.query(f"SELECT * {{ GRAPH <{GRAPH}> {{ ?s ?p ?o }} }}")
    return {frozenset(int(row[end].value.removeprefix("urn:a/")) for end in "so") for row in rows}


def reasons(store):
    return [each.suspended for each in store.decisions(GRAPH, suspended=True)]


STRANGER = [PEOPLE[0], "Paul Weber,Kiel", *PEOPLE[2:]]


def test_a_decision_follows_its_records_when_the_rows_are_numbered_anew(store, run):
    run(PEOPLE)
    store.decide(GRAPH, 0, 1, "accept")
    assert run(sorted(PEOPLE)).warnings == (
        "1 decision followed a record to its new id, such as from <urn:a/1> to <urn:a/2>",
    )
    assert (links(store), reasons(store), store.review(GRAPH)) == ({frozenset({0, 2})}, [], [])
    store.decide(GRAPH, 0, 1, "reject")
    assert {each.as_row()[:2]: each.decision for each in store.decisions(GRAPH)} == {
        ("urn:a/0", "urn:a/1"): "reject",
        ("urn:a/0", "urn:a/2"): "accept",
    }
    store.decide(GRAPH, 0, 2, None)
    assert (links(store), len(store.decisions(GRAPH))) == (set(), 1)


@pytest.mark.parametrize("id", [False, "name"])
def test_a_rejection_outlives_a_correction_that_changes_an_id_made_from_cells(store, tmp_path, id):
    job = Job(GRAPH, QUERY % "a", input=[{"file": "a.csv", "graph": "urn:a", "id": id}], folder=tmp_path)
    (tmp_path / "a.csv").write_text("name,mail\nAnna Berg,a@x.org\nAnna Burg,b@y.org\nOtto Koch,c@z.org\n")
    store.materialize(job)
    store.decide(GRAPH, *store.changes(GRAPH).added[0], "reject")
    (tmp_path / "a.csv").write_text("name,mail\nAnna Berg,a@x.org\nAnna Borg,b@y.org\nOtto Koch,c@z.org\n")
    assert (store.materialize(job).links, reasons(store)) == (0, [])


def test_a_decision_waits_while_a_stranger_has_an_id(store, run):
    run(PEOPLE)
    store.decide(GRAPH, 0, 1, "accept")
    made = store.decisions(GRAPH)
    assert run(STRANGER, dry_run=True).removed == 1
    assert not reasons(store)
    (warning,) = run(STRANGER).warnings
    assert "1 decision is suspended because another record has taken over an id" in warning
    assert "<urn:a/1>, which was 'Hanne Berg'" in warning
    assert (links(store), reasons(store), store.decisions(GRAPH)) == (set(), ["replaced"], [])
    assert store.review(GRAPH) == [("urn:a/0", "urn:a/1", None)]
    assert store.why(GRAPH, 0, 1).cause != "person"
    assert not run(PEOPLE).warnings
    assert (links(store), store.decisions(GRAPH), store.review(GRAPH)) == ({frozenset({0, 1})}, made, [])


def test_a_new_decision_on_the_same_ids_leaves_the_suspended_one(store, run):
    run(PEOPLE)
    store.decide(GRAPH, 0, 1, "accept")
    run(STRANGER)
    store.decide(GRAPH, 0, 1, "reject")
    assert (reasons(store), store.review(GRAPH), run(STRANGER).warnings) == (["replaced"], [], ())
    run(PEOPLE)
    assert [each.decision for each in store.decisions(GRAPH)] == ["accept"]
    assert links(store) == {frozenset({0, 1})}


def test_an_accepted_link_is_away_for_as_long_as_its_record(store, run):
    run(PEOPLE)
    store.decide(GRAPH, 0, 3, "accept")
    assert "suspended while a record is gone" in run(PEOPLE[:3]).warnings[0]
    assert (links(store), reasons(store)) == (set(), ["gone"])
    with pytest.raises(SparqlinkError, match="a record is gone"):
        store.decide(GRAPH, 0, 3, "accept")
    run([*PEOPLE[:3], "EVA ROTH,Bonn"])
    assert (links(store), reasons(store)) == ({frozenset({0, 3})}, [])
    run(PEOPLE[:3])
    run([*PEOPLE[:3], "Eva Roth,Jena"])
    assert (links(store), reasons(store)) == (set(), ["replaced"])
    store.decide(GRAPH, 0, 3, None)
    assert not reasons(store)


@pytest.mark.parametrize(
    ("header", "row", "holds"),
    [
        ("name,city,mail", "Anna Bergh,Bonn,ab@x.org", True),
        ("name,city,mail", "ANNA BERG,Köln,ab@x.org", True),
        ("name,city,mail", "Anna Berg,Bonn,anna@y.com", True),
        ("name,city,mail", "Anna Berg,Köln,anna@y.com", False),
        ("name,city,mail", "Anna Schmidt,Bonn,ab@x.org", True),
        ("name,city,mail", "Anna Berg,,", True),
        ("name,town,email", "Anna Berg,Bonn,ab@x.org", True),
        ("name,city,mail", "Paul Weber,Bonn,pw@z.de", False),
        ("name,city,mail", "Anna Lindner,Kiel,lindner@z.de", False),
    ],
)
def test_a_correction_is_told_from_a_stranger(store, run, header, row, holds):
    run(["Anna Berg,Bonn,ab@x.org", "Otto Koch,Bonn,ok@x.org"], "Id,name,city,mail")
    store.decide(GRAPH, 0, 1, "accept")
    run([row, "Otto Koch,Bonn,ok@x.org"], f"Id,{header}")
    assert bool(links(store)) == holds


@pytest.mark.parametrize(
    ("row", "holds"),
    [
        ("Anna Berg,1980-01-02,Domplatz 1,Köln,50667,0228 555011,4.5,2024-02-01", True),
        ("Anna Berg,1980-01-03,Ringstr. 5,Bonn,53111,+49 228 555011,1.5,2024-03-09", True),
        ("Anna Berg,1980-02-01,Ringstr. 5,Bonn,53111,0228 555011,4.5,2024-02-01", True),
        ("Lena Berg,2004-11-23,Ringstr. 5,Bonn,53111,0228 555011,4.5,2024-02-01", False),
        ("Anna Berg,1981-04-02,Ringstr. 17,Bonn,53111,0228 555977,4.5,2024-02-01", False),
        ("Anna Berg,1955-11-30,Domplatz 1,Köln,50667,0221 98765,4.5,2024-02-01", False),
    ],
)
def test_a_namesake_is_told_from_a_person_who_has_moved(store, run, row, holds):
    header, other = "Id,name,born,street,city,zip,phone,score,updated", "Otto Koch,,,Bonn,53111,,,"
    run(["Anna Berg,1980-01-02,Ringstr. 5,Bonn,53111,0228 555011,4.5,2024-02-01", other], header)
    store.decide(GRAPH, 0, 1, "accept")
    run([row, other], header)
    assert reasons(store) == ([] if holds else ["replaced"])


def test_a_decision_is_not_handed_to_a_copy_that_came_after_it(store, run):
    run(PEOPLE)
    store.decide(GRAPH, 0, 2, "accept")
    run(rows := dict(enumerate([*PEOPLE, PEOPLE[2]])))
    run({id: row for id, row in rows.items() if id != 2})
    assert reasons(store) == ["gone"]


def test_a_decision_of_an_earlier_release_is_tied_to_its_records_before_the_inputs_are_read(store, run):
    run(PEOPLE)
    store.decide(GRAPH, 0, 1, "accept")
    store.update("DELETE WHERE { GRAPH ?g { ?d link:sourceRecord ?a ; link:targetRecord ?b } }")
    assert len(store.decisions(GRAPH)) == 1
    run(STRANGER)
    assert reasons(store) == ["replaced"]
    run(PEOPLE)
    assert links(store) == {frozenset({0, 1})}


def test_the_commands_list_what_is_suspended(cli, tmp_path):
    job = Job(GRAPH, QUERY % "a", input=[{"file": "a.csv", "graph": "urn:a"}], folder=tmp_path)
    with LinkStore(tmp_path / "kg") as store:
        for rows in (PEOPLE, PEOPLE[:3]):
            (tmp_path / "a.csv").write_text("id,name,city\n" + "".join(f"{n},{row}\n" for n, row in enumerate(rows)))
            store.materialize(job)
            store.decide(GRAPH, 0, len(rows) - 1, "reject")
    listed = json.loads(cli("review", GRAPH, "--store", "kg", "--suspended", "--json").stdout)
    assert (listed["target"], listed["decision"], listed["suspended"]) == ("urn:a/3", "reject", "gone")
    assert "2 decided, 1 suspended" in cli("status", "--store", "kg").stdout


def test_a_pair_within_one_side_cannot_be_accepted(store, tmp_path):
    for side in "ab":
        (path := tmp_path / f"{side}.csv").write_text("id,name\n1,Smith\n2,Jones\n")
        store.load(path, f"urn:{side}")
    store.materialize(Job(GRAPH, QUERY % "b", cardinality="one-to-one"))
    for side in "ab":
        with pytest.raises(SparqlinkError, match=f"are both in <urn:{side}>"):
            store.decide(GRAPH, f"urn:{side}/1", f"urn:{side}/2", "accept")
    assert not store.decisions(GRAPH)
    assert store.decide(GRAPH, "urn:b/1", "urn:a/2", "accept").added


GIVEN = ["Anna", "Boris", "Clara", "Dmitri", "Eva", "Felix", "Greta", "Hugo", "Ines", "Jonas", "Katrin", "Luis"]
FAMILY = ["Berg", "Koch", "Roth", "Schmidt", "Lindner", "Vogel", "Weber", "Nowak"]
CITIES = ["Bonn", "Ulm", "Frankfurt am Main"]


class Table:
    """Rows by their ids. Each row is a list, so the test knows a record by its identity, which the store cannot."""

    def __init__(self, rng):
        self.rng, self.rows, self.next_id = rng, {}, 0
        for _ in range(7):
            self.append()

    def append(self):
        """A stranger, a near duplicate or a copy."""
        rng = self.rng
        row = [f"{rng.choice(GIVEN)} {rng.choice(FAMILY)}", rng.choice(CITIES), f"T{rng.randrange(10**7):07}"]
        if self.rows and rng.random() < 0.4:
            row = list(rng.choice(list(self.rows.values())))
            if rng.random() < 0.7:
                self.change(row)
        self.rows[self.next_id] = row
        self.next_id += 1

    def change(self, row):
        rng, at = self.rng, self.rng.randrange(len(row[0]))
        typo = (row[0][:at] + rng.choice("aeinrst") + row[0][at + rng.randrange(2) :]).strip()
        column = rng.randrange(3)
        row[column] = (typo, rng.choice(CITIES), f"T{rng.randrange(10**7):07}")[column]

    def correct(self):
        self.change(self.rng.choice(list(self.rows.values())))

    def delete(self):
        del self.rows[self.rng.choice(list(self.rows))]

    def replace(self):
        """A namesake takes a row's id."""
        id, phone = self.rng.choice(list(self.rows)), f"T{self.rng.randrange(10**7):07}"
        self.rows[id] = [self.rows[id][0], "".join(self.rng.choices("abcdefghiklmnop", k=7)), phone]

    def renumber(self):
        self.rows, self.next_id = dict(enumerate(self.rows.values())), len(self.rows)

    def sort(self):
        column = self.rng.randrange(3)
        self.rows = dict(enumerate(sorted(self.rows.values(), key=lambda row: row[column])))
        self.renumber()

    def delete_and_renumber(self):
        self.delete()
        self.renumber()


@pytest.mark.parametrize("seed", range(15))
def test_any_history_of_a_table_leaves_each_decision_with_its_records_or_suspended(store, run, seed):
    table, made, doubted = Table(rng := random.Random(seed)), {}, set()
    moves = [table.sort, table.delete, table.delete_and_renumber, table.replace] if seed % 3 else []
    for _ in range(8):
        steps = [table.append, table.correct, table.correct, *moves] if len(table.rows) > 4 else [table.append]
        for step in sorted(rng.choices(steps, k=rng.randint(1, 2)), key=lambda step: step == table.replace):
            step()  # a namesake who was then given the old city would be a correction
        run({id: ",".join(row) for id, row in table.rows.items()}, "Id,name,city,phone", force=seed % 2)
        in_force, suspended = store.decisions(GRAPH), store.decisions(GRAPH, suspended=True)
        assert {each.time for each in in_force + suspended} == made.keys()
        for each in suspended if not moves else ():  # a row has changed in two cells, or a copy has its old ones
            changed = [(row, cells) for row, cells in made[each.time] if row != cells]
            assert each.time in doubted or any(
                sum(map(ne, *end)) > 1 or end[1] in table.rows.values() for end in changed
            )
            doubted.add(each.time)
        latest = {}
        for each in reversed(in_force):
            ids = [int(iri.removeprefix("urn:a/")) for iri in (each.source, each.target)]
            for id, (row, cells) in zip(ids, made[each.time], strict=True):
                assert table.rows[id] is row or table.rows[id] in (row, cells)  # nothing tells a copy from its original
            made[each.time] = [(table.rows[id], list(table.rows[id])) for id in ids]
            latest[frozenset(ids)] = each.decision
        assert all((pair in links(store)) == (decision == "accept") for pair, decision in latest.items())
        for pair in links(store) - latest.keys():
            assert Levenshtein.distance(*(table.rows[id][0] for id in pair)) <= 1
        pair = rng.sample(sorted(table.rows), 2)
        if frozenset(pair) not in latest:
            store.decide(GRAPH, *pair, rng.choice(["accept", "reject"]))
            new = store.decisions(GRAPH)[0]
            rows = [table.rows[int(iri.removeprefix("urn:a/"))] for iri in (new.source, new.target)]
            made[new.time] = [(row, list(row)) for row in rows]
