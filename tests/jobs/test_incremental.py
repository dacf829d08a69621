"""Whatever has happened to a store, a run leaves what a run into an empty store would."""

import os
import random
import shutil
from contextlib import suppress
from dataclasses import replace

import pyoxigraph as ox
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparqlink import Job, SparqlinkError
from sparqlink.formats.loading import load
from sparqlink.jobs.graphs import feed
from sparqlink.jobs.graphs.feed import link_changes
from sparqlink.jobs.graphs.stored import Stored
from sparqlink.jobs.run import materialize
from sparqlink.jobs.selection.links import reselect_links, select_links
from sparqlink.jobs.selection.pairs import FOUND, Pairs
from sparqlink.jobs.selection.policy import Policy
from sparqlink.sparql.engine import Engine
from sparqlink.storage.columns import Terms
from tests.jobs.scenes import BY_NAME, GRAPH, finding, from_tables, links, quads, results, rule_on, write_table

pytestmark = pytest.mark.filterwarnings("ignore::sparqlink.SparqlinkWarning")

SIDES = "GRAPH <urn:a> { ?source col:name ?a } GRAPH <urn:b> { ?target col:name ?b }"
SCORE = "BIND(link:levenshteinSimilarity(?a, ?b) AS ?score)"
RULES = {
    "two graphs": BY_NAME,
    "one graph": BY_NAME.replace("urn:a", "urn:b"),
    "no score": f"SELECT ?source ?target {{ {SIDES} FILTER link:levenshteinJoin(?a, ?b, 1) }}",
    "optional": f"""SELECT ?source ?target ?score {{ {SIDES} OPTIONAL {{ GRAPH <urn:b> {{ ?target col:tag ?tag }} }}
        {SCORE} FILTER(?score >= 0.6 && !BOUND(?tag)) }}""",
    "best of several": f"""SELECT ?source ?target (MAX(?each) AS ?score) {{ {SIDES}
        BIND(link:levenshteinSimilarity(?a, ?b) AS ?each) FILTER(?each >= 0.6) }} GROUP BY ?source ?target""",
    "nearest": f"""SELECT ?source ?target ?score {{ GRAPH <urn:b> {{ ?source col:name ?a }}
        LATERAL {{ SELECT ?a ?target ?score {{ GRAPH <urn:a> {{ ?target col:name ?b }} {SCORE} }}
        ORDER BY DESC(?score) ?target LIMIT 2 }} }}""",
    "a path": BY_NAME.replace("?target col:name", "?target col:tag/col:name"),
}
CARDINALITIES = ["one-to-one", "many-to-one", "one-to-many", "many-to-many"]
WALKS = int(os.environ.get("SPARQLINK_WALKS", "14"))


class Walk:
    """A state machine: a store on disk whose side a is a job's input file, and whose side b is written directly."""

    def __init__(self, folder, seed):
        self.folder, self.chance, self.engine = folder, random.Random(seed), Engine(folder / "kg")
        self.names = {f"a{number}": self.name() for number in range(8)}
        write_table(folder / "a.csv", self.names)
        for _ in range(8):
            self.insert()
        rule, cardinality = list(RULES.values())[seed % len(RULES)], CARDINALITIES[seed % len(CARDINALITIES)]
        inputs = [{"file": "a.csv", "graph": "urn:a"}]
        self.job = Job(GRAPH, rule, cardinality=cardinality, input=inputs, folder=folder)
        self.edit_policy()
        self.mirror, self.cursor = set(), None

    def name(self):
        return "".join(self.chance.choices("ab", k=self.chance.randint(3, 5)))

    def resource(self, side="b"):
        return f"{side}{self.chance.randrange(12)}"

    def insert(self):
        said = f'col:name "{self.name()}"' if self.chance.random() < 0.7 else f"col:tag <urn:x:{self.resource()}>"
        self.engine.update(f"INSERT DATA {{ GRAPH <urn:b> {{ <urn:x:{self.resource()}> {said} }} }}")

    def delete(self):
        pattern = self.chance.choice([f"<urn:x:{self.resource()}> ?p ?o", f'?s col:name "{self.name()}"'])
        self.engine.update(f"DELETE WHERE {{ GRAPH <urn:b> {{ {pattern} }} }}")

    def load(self):
        write_table(self.folder / "more.csv", {self.resource(): self.name() for _ in range(2)})
        load(self.engine, self.folder / "more.csv", "urn:b", id="id")

    def edit_file(self):
        self.names.pop(self.resource("a"), None)
        self.names[self.resource("a")] = self.name()
        write_table(self.folder / "a.csv", self.names)

    def decide(self):
        with self.engine.reading() as store:
            found = store.query("SELECT ?s ?t { GRAPH ?g { ?p <urn:sparqlink:source> ?s; <urn:sparqlink:target> ?t } }")
            pairs = sorted([term.value.removeprefix("urn:x:") for term in row] for row in found)
        pair = self.chance.choice([*pairs, [self.resource("a"), self.resource()]])[:: self.chance.choice([1, 1, -1])]
        with suppress(SparqlinkError):  # a rival has been accepted
            rule_on(self.engine, " ".join(pair), self.chance.choice(["accept", "reject", "reject", None]))

    def drop_decisions(self):
        self.engine.update(f"DELETE WHERE {{ GRAPH <{GRAPH}/decisions> {{ ?pair link:decision 'reject' ; ?p ?o }} }}")

    def edit_policy(self):
        choice, symmetric = self.chance.choice, self.chance.random() < 0.7
        accept = choice([None, 0.78]) if "?score" in self.job.query else None
        keys = {"symmetric": symmetric, "clusters": symmetric and choice([True, "strong", False]), "accept": accept}
        predicate = choice(["owl:sameAs", "owl:sameAs", "skos:exactMatch"])
        self.job = replace(self.job, **keys, predicate=predicate, margin=choice([None, 0, 0.05]), large_cluster=4)

    def edit_rule(self):
        rule, cardinality = self.chance.choice(list(RULES.values())), self.chance.choice(CARDINALITIES)
        self.job = replace(self.job, query=rule, cardinality=cardinality, accept=None)
        self.edit_policy()

    def restart(self):
        self.engine.close()
        self.engine = Engine(self.folder / "kg")

    def kill(self):
        """Oxigraph's files are safe at any moment. Ours are put back as they were before the closing."""
        store, saved = self.folder / "kg", self.folder / "saved"
        shutil.copytree(
            store, saved, ignore=lambda at, names: [n for n in names if at == str(store) and "sparqlink" not in n]
        )
        self.engine.close()
        for path in store.glob("sparqlink*"):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        shutil.copytree(saved, store, dirs_exist_ok=True)
        shutil.rmtree(saved)
        self.engine = Engine(store)

    def step(self):
        often = [self.insert, self.delete, self.edit_file, self.decide]
        seldom = [self.load, self.drop_decisions, self.edit_policy, self.edit_rule, self.restart, self.kill]
        for action in self.chance.choices(often * 6 + seldom, k=self.chance.randint(1, 3)):
            action()

    def run_and_compare(self):
        report, fresh = materialize(self.engine, self.job), Engine(ox.Store())
        with fresh.writing() as store:
            store.filled().extend(quads(self.engine, "urn:b") | quads(self.engine, f"{GRAPH}/decisions"))
        expected = materialize(fresh, self.job)
        assert results(self.engine) == results(fresh)
        assert (report.links, report.review) == (expected.links, expected.review)
        assert self.of_all_pairs(report) == self.of_all_pairs(expected)
        change = link_changes(self.engine, GRAPH, self.cursor)
        assert change.reset == (self.cursor is None)
        assert self.mirror >= set(change.removed) and self.mirror.isdisjoint(change.added)
        self.mirror, self.cursor = self.mirror.difference(change.removed).union(change.added), change.cursor
        assert self.mirror == {(quad.subject.value, quad.object.value) for quad in quads(fresh, GRAPH)}
        assert self.cursor == link_changes(fresh, GRAPH).cursor
        return report

    def of_all_pairs(self, report):
        return [text for text in report.warnings if any(word in text for word in ("rival", "cluster", "decision"))]


@pytest.mark.parametrize("seed", range(WALKS))
def test_after_any_steps_a_run_leaves_what_a_run_into_an_empty_store_would(tmp_path, seed):
    walk = Walk(tmp_path, seed)
    reports = [walk.run_and_compare()]
    for _ in range(14):
        walk.step()
        reports.append(walk.run_and_compare())
    walk.engine.close()
    assert all(report.skipped or report.incremental != bool(report.reason) for report in reports)
    assert any(report.incremental for report in reports)


@settings(max_examples=100)
@given(st.randoms(use_true_random=True), st.sampled_from(CARDINALITIES), st.booleans(), st.sampled_from([None, 0, 1]))
def test_selecting_around_a_change_equals_selecting_all(chance, cardinality, symmetric, margin):
    """On chains, along which a change can spread far."""
    size, policy = 60, Policy("urn:p", symmetric, cardinality, 2, margin, False)
    resources = Terms.of([f"<urn:x:{number}>" for number in range(size)])
    ends = [(a, a + step) for a in range(2, size - 2) for step in (-2, -1, 1, 2) if chance.random() < 0.4]
    scores = [chance.choice([a, a, chance.randrange(5)]) for a, _ in ends]
    pairs = select_links(Pairs.of(resources, *zip(*ends, strict=True), FOUND, scores), policy)
    for _ in range(5):
        source = chance.randrange(size - 1)
        stale, new = pairs.source == source, Pairs.of(resources, [source], [source + 1], FOUND, chance.randrange(size))
        touched = pairs.resources_of(stale) | new.resources_of(slice(None))
        pairs, _ = reselect_links(pairs.replacing(stale, new, 0), policy, touched)
        assert pairs.state.tolist() == select_links(pairs, policy).state.tolist()


def test_the_report_says_whether_a_run_was_incremental_and_if_not_why(tmp_path):
    engine, job = Engine(tmp_path / "kg"), from_tables(tmp_path, {"a1": "Smith"}, {"b1": "Smyth"})
    assert "whole run: it is the first" in str(materialize(engine, job))
    write_table(tmp_path / "b.csv", {"b1": "Smyth", "b2": "Smith"})
    report = materialize(engine, job)
    assert (report.incremental, report.reason, report.added) == (True, None, 1)
    assert str(report).endswith("(incremental)") and report.to_json()["incremental"]
    limited = replace(job, query=job.query + " LIMIT 5")
    assert "job or the release has changed" in materialize(engine, limited).reason
    write_table(tmp_path / "b.csv", {"b1": "Smyth"})
    assert "LIMIT" in materialize(engine, limited).reason
    engine.close()
    ox.Store(tmp_path / "kg").flush()
    assert "another program" in materialize(Engine(tmp_path / "kg"), limited).reason


@pytest.mark.parametrize("event", ["nothing", "a decision", "removed", "cut off", "an update", "force"])
def test_kept_pairs_outlive_a_closing_and_those_in_doubt_are_not_believed(tmp_path, monkeypatch, event):
    engine = Engine(tmp_path)
    materialize(engine, finding("a1 b1 1", "a2 b2 1"))
    if event == "a decision":
        rule_on(engine, "a1 b1", "reject")
    elif event == "an update":
        engine.update(f"DROP GRAPH <{GRAPH}>")
    engine.close()
    for file in tmp_path.glob("sparqlink-columns/*") if event in ("removed", "cut off") else ():
        file.unlink() if event == "removed" else file.write_bytes(file.read_bytes()[:9])
    read_back, read = [], Stored.read
    monkeypatch.setattr(Stored, "read", lambda *given: read_back.append(given) or read(*given))
    materialize(engine := Engine(tmp_path), finding("a2 b2 1", "a3 b3 1"), force=event == "force")
    assert links(engine) == ["a2 b2", "a3 b3"]
    assert bool(read_back) == (event not in ("nothing", "a decision"))


def test_resources_that_have_come_and_gone_are_forgotten(engine, monkeypatch):
    monkeypatch.setattr("sparqlink.jobs.graphs.stored._SPARE_RESOURCES", 0)
    for number in range(12):
        materialize(engine, finding("a b 1", f"b c{number} 1", clusters=True))
        assert links(engine, f"{GRAPH}/clusters") == ["a a", "b a", f"c{number} a"]
    assert len(Stored.recall(engine, GRAPH).pairs.resources) <= 8


def test_the_feed_tells_what_a_run_or_a_decision_added_and_removed(engine):
    materialize(engine, finding("a1 b1 1", "a2 b2 1"))
    report = materialize(engine, finding("a2 b2 1", "a3 b3 1"))
    change = link_changes(engine, GRAPH, report.since)
    assert (change.added, change.removed, change.reset) == (
        [("urn:x:a3", "urn:x:b3")],
        [("urn:x:a1", "urn:x:b1")],
        False,
    )
    assert link_changes(engine, GRAPH, change.cursor) == replace(change, added=[], removed=[])
    rule_on(engine, "a3 b3", "reject")
    assert link_changes(engine, GRAPH, change.cursor).removed == [("urn:x:a3", "urn:x:b3")]
    assert link_changes(engine, GRAPH, report.since).added == []
    with pytest.raises(SparqlinkError, match="since must be"):
        link_changes(engine, GRAPH, "yesterday")


@pytest.mark.parametrize(("bound", "most"), [("MOST_ENTRIES", 3), ("MOST_LINKS", 6)])
def test_the_feed_is_bounded_and_a_cursor_that_it_cannot_follow_gets_all_links(engine, monkeypatch, bound, most):
    monkeypatch.setattr(feed, bound, most)
    cursors = [materialize(engine, finding(f"a b{number}")).since for number in range(9)]
    assert [link_changes(engine, GRAPH, cursor).reset for cursor in cursors] == [True] * 6 + [False] * 3
    assert link_changes(engine, GRAPH, cursors[1]).added == [("urn:x:a", "urn:x:b8")]
    assert len({quad.subject for quad in quads(engine, f"{GRAPH}/provenance") if "/feed/" in quad.subject.value}) == 3
    monkeypatch.setattr(feed, "MOST_LINKS", 4)
    for rows in ([f"c{number} d" for number in range(5)], [f"c{number} d" for number in range(6)]):
        report = materialize(engine, finding(*rows))
    assert link_changes(engine, GRAPH, cursors[-1]).reset and not link_changes(engine, GRAPH, report.since).reset
