import threading
import time

import pyoxigraph as ox
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparqlink import Job, LinkStore, SparqlinkError
from sparqlink.jobs.deciding import decide, decide_all
from sparqlink.jobs.listings import decisions, scored_links, status
from sparqlink.jobs.run import materialize
from sparqlink.jobs.selection.cardinality import apply_cardinality
from sparqlink.sparql.engine import Engine
from tests.jobs.scenes import GRAPH, finding, links, numbered, quads, queue, results, rule_on

CARDINALITIES = ["one-to-one", "many-to-one", "one-to-many", "many-to-many"]


def test_a_decision_shows_at_once_and_can_be_undone(disk):
    materialize(disk, finding("a1 b1 0.95", "a2 b2 0.5", accept=0.9))
    before = results(disk)
    assert rule_on(disk, "a2 b2", "accept").added == [("urn:x:a2", "urn:x:b2")]
    rule_on(disk, "a1 b1", "reject")
    assert (links(disk), queue(disk)) == (["a2 b2"], [])
    assert [(link.score, link.decided) for link in scored_links(disk, GRAPH)] == [(0.5, True)]
    assert {(made.source, made.decision) for made in decisions(disk, GRAPH)} == {
        ("urn:x:a1", "reject"),
        ("urn:x:a2", "accept"),
    }
    rule_on(disk, "a2 b2", None)
    rule_on(disk, "a1 b1", None)
    assert results(disk) == before
    assert not decisions(disk, GRAPH)


def test_a_decision_outlives_rule_changes_and_reopening(tmp_path):
    engine = Engine(tmp_path)
    materialize(engine, finding("a1 b1 0.95", "a2 b2 0.5", accept=0.9))
    rule_on(engine, "a2 b2", "accept")
    rule_on(engine, "a1 b1", "reject")
    engine.close()
    engine = Engine(tmp_path)
    materialize(engine, finding())
    assert links(engine) == ["a2 b2"]
    materialize(engine, finding("b1 a1 1", "a3 b3 1", predicate="skos:exactMatch"))
    assert links(engine) == ["a2 b2", "a3 b3"]


def test_a_decision_takes_part_in_one_to_one(engine):
    materialize(engine, finding("a1 b1 0.95", "a1 b2 0.94", "a2 b1 0.93", "a2 b2 0.01", cardinality="one-to-one"))
    rule_on(engine, "a1 b2", "accept")
    assert links(engine) == ["a1 b2", "a2 b1"]
    with pytest.raises(SparqlinkError, match="<urn:x:a1> <urn:x:b2> has been accepted"):
        rule_on(engine, "a1 b1", "accept")
    assert len(decisions(engine, GRAPH)) == 1


def test_several_decisions_are_made_together_or_not_at_all(engine):
    materialize(engine, finding("a1 b1 0.5", "a2 b2 0.5", "a2 b3 0.4", "a4 b4 1", accept=0.9, cardinality="one-to-one"))

    def decide_on(*rows):
        return decide_all(engine, GRAPH, [(f"urn:x:{a}", f"urn:x:{b}", decision) for a, b, decision in rows])

    before = quads(engine)
    with pytest.raises(SparqlinkError, match="has been accepted"):
        decide_on(("a1", "b1", "accept"), ("a2", "b2", "accept"), ("a2", "b3", "accept"))
    assert decide_on().added == [] and quads(engine) == before
    effect = decide_on(("a1", "b1", "reject"), ("b1", "a1", "accept"), ("a2", "b3", "accept"), ("a4", "b4", "reject"))
    assert (len(effect.added), len(effect.removed), effect.found) == (2, 1, True)
    assert links(engine) == ["a1 b1", "a2 b3"]
    assert len({made.time for made in decisions(engine, GRAPH)}) == 1


def test_accepted_pairs_all_stay_when_the_job_later_becomes_one_to_one(engine):
    materialize(engine, finding("a1 b1 1"))
    rule_on(engine, "a1 b2", "accept")
    rule_on(engine, "a1 b3", "accept")
    materialize(engine, finding("a1 b1 1", cardinality="one-to-one"))
    assert links(engine) == ["a1 b2", "a1 b3"]


def test_decisions_can_be_brought_to_a_new_graph_in_a_new_store(engine):
    materialize(engine, finding("a1 b1 1", "a2 b2 1"))
    rule_on(engine, "a1 b1", "reject")
    fresh = Engine()
    with fresh.writing() as store:
        store.filled().extend(
            ox.Quad(*q.triple, ox.NamedNode("urn:new/decisions")) for q in quads(engine, f"{GRAPH}/decisions")
        )
    materialize(fresh, finding("a1 b1 1", "a2 b2 1", graph="urn:new"))
    assert links(fresh, "urn:new") == ["a2 b2"]
    decide(fresh, "urn:new", "urn:x:a1", "urn:x:b1", None)
    assert (links(fresh, "urn:new"), decisions(fresh, "urn:new")) == (["a1 b1", "a2 b2"], [])


def test_a_decision_made_during_the_query_holds_after_the_run(engine, monkeypatch):
    materialize(engine, finding("a1 b1 1"))
    query = engine.table

    def deciding_query(*arguments):
        time.sleep(0.3)  # the run reads what is stored meanwhile
        rule_on(engine, "a2 b2", "reject")
        return query(*arguments)

    monkeypatch.setattr(engine, "table", deciding_query)
    materialize(engine, finding("a1 b1 1", "a2 b2 1"))
    assert links(engine) == ["a1 b1"]


def test_decisions_made_while_runs_are_in_progress_all_hold(engine):
    jobs = [finding(*numbered(300)), finding(*numbered(310))]
    materialize(engine, jobs[0])
    done, reports = threading.Event(), []

    def keep_running():
        while not done.is_set():
            reports.append(materialize(engine, jobs[len(reports) % 2]))

    runner = threading.Thread(target=keep_running)
    runner.start()
    try:
        for number in range(10):
            rule_on(engine, f"a{number} b{number}", "reject")
            runs = len(reports)
            while runner.is_alive() and len(reports) == runs:
                time.sleep(0.001)
            assert f"a{number} b{number}" not in links(engine)
        assert runner.is_alive()
    finally:
        done.set()
        runner.join()
    assert status(engine)[0].links == len(links(engine)) in (290, 300)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("urn:link", "urn:x:a", "urn:x:b", "accept"), "did you mean 'urn:links'"),
        ((GRAPH, "urn:x:a", "urn:x:b", "yes"), '"accept", "reject"'),
        ((GRAPH, "urn:x:a", "urn:x:a", "accept"), "itself"),
        ((GRAPH, "urn:x:a> } ; DROP ALL #", "urn:x:b", "accept"), "source must be an absolute IRI"),
    ],
)
def test_a_wrong_decision_is_refused_and_writes_nothing(engine, arguments, message):
    materialize(engine, finding("a b"))
    before = quads(engine)
    with pytest.raises(SparqlinkError, match=message):
        decide(engine, *arguments)
    assert quads(engine) == before


def test_a_decision_reads_all_pairs_once_and_keeps_them(tmp_path):
    job = finding(*(f"a{n} b{n + step} 0.{9 - step}" for n in range(6) for step in (0, 1)), cardinality="one-to-one")
    engine = Engine(tmp_path)
    materialize(engine, job)
    engine.close()
    ox.Store(tmp_path).flush()  # another program, so nothing is kept
    engine = Engine(tmp_path)
    assert rule_on(engine, "a5 b5", "reject").added == [("urn:x:a5", "urn:x:b6")]
    assert rule_on(engine, "a4 b4", "reject").added == [("urn:x:a4", "urn:x:b5")]
    decided = results(engine)
    assert not materialize(engine, job).incremental
    assert results(engine) == decided


def by_the_book(rows, made, symmetric, cardinality, accept, margin):
    """The links and the queue as docs/link-graphs.md defines them, with sets and loops."""
    seen = {(source, target) for source, target, _ in rows}
    merged = symmetric and cardinality in ("one-to-one", "many-to-many")
    best = {}
    for source, target, score in rows:
        pair = min((source, target), (target, source)) if merged and (target, source) in seen else (source, target)
        if source != target:
            best[pair] = max(best.get(pair, -1), -1 if score is None else score)
    for pair, decision in made.items():
        pair = pair[::-1] if symmetric and pair not in best and pair[::-1] in best else pair
        best[pair] = 9
        for way in (pair, pair[::-1])[: 1 + symmetric] if decision == "reject" else ():
            best.pop(way, None)

    def are_rivals(pair, other):
        ends = {"one-to-one": (0, 1), "many-to-one": (0,), "one-to-many": (1,)}.get(cardinality, ())
        shared = set(pair) & set(other) if merged and ends else any(pair[end] == other[end] for end in ends)
        return pair != other and bool(shared)

    chosen = []
    for pair in sorted(best, key=lambda pair: (-best[pair], pair)):
        if not any(are_rivals(pair, other) for other in chosen):
            chosen.append(pair)
    open_pairs = [pair for pair in best if not any(are_rivals(pair, other) and best[other] == 9 for other in best)]
    close = [
        (pair, other)
        for pair in chosen
        for other in open_pairs
        if margin is not None and are_rivals(pair, other) and round(abs(best[pair] - best[other]), 9) <= margin
    ]
    doubtful = {pair for both in close for pair in both}
    linked = {pair for pair in chosen if pair not in doubtful and (accept is None or best[pair] >= accept)}
    kept = sorted({*chosen, *doubtful}, key=lambda pair: (pair not in linked, -best[pair], pair))
    kept = [pair for at, pair in enumerate(kept) if not (symmetric and pair[::-1] in kept[:at])]
    return tuple(sorted(" ".join(pair) for pair in kept if (pair in linked) == is_link) for is_link in (True, False))


def components(linked):
    groups = []
    for link in linked:
        ends = set(link.split())
        groups = [group for group in groups if not group & ends] + [ends.union(*(g for g in groups if g & ends))]
    return sorted(f"{member} {min(group)}" for group in groups for member in group)


names = st.sampled_from(["a", "a1", "b", "c", "d"])


@settings(max_examples=150)
@given(
    rows=st.lists(st.tuples(names, names, st.sampled_from([None, 0.2, 0.4, 0.5, 0.5, 0.9])), min_size=3, max_size=14),
    steps=st.lists(st.tuples(names, names, st.sampled_from(["accept", "reject", None])), min_size=2, max_size=7),
    symmetric=st.booleans(),
    cardinality=st.sampled_from(["one-to-one", *CARDINALITIES]),
    accept=st.sampled_from([None, 0.5]),
    margin=st.sampled_from([None, 0, 0.1]),
    kept=st.booleans(),
)
def test_each_decision_leaves_what_a_full_run_would(rows, steps, symmetric, cardinality, accept, margin, kept):
    written = [f"{source} {target} {score or ''}" for source, target, score in rows]
    job = finding(
        *written, symmetric=symmetric, cardinality=cardinality, accept=accept, margin=margin, clusters=symmetric
    )
    engine, made = Engine(None if kept else ox.Store()), {}
    materialize(engine, job)
    assert (links(engine), sorted(queue(engine))) == by_the_book(rows, made, symmetric, cardinality, accept, margin)
    for source, target, decision in steps:
        try:
            rule_on(engine, f"{source} {target}", decision)
        except SparqlinkError as refusal:
            assert source == target or "has been accepted" in str(refusal)
            continue
        made.pop((source, target), None)
        if symmetric:
            made.pop((target, source), None)
        if decision:
            made[source, target] = decision
        assert (links(engine), sorted(queue(engine))) == by_the_book(rows, made, symmetric, cardinality, accept, margin)
    with engine.reading() as store:  # an engine on a caller's store keeps nothing, and reads the graphs
        assert sorted(scored_links(engine, GRAPH)) == sorted(scored_links(Engine(store), GRAPH))
    assert links(engine, f"{GRAPH}/clusters") == (components(links(engine)) if symmetric else [])
    decided, described = results(engine), quads(engine, f"{GRAPH}/provenance")
    materialize(engine, job, force=True)
    assert results(engine) == decided
    content = {quad for quad in described if quad.predicate.value.endswith(("triples", "checksum"))}
    assert len(content) == 2 and content <= quads(engine, f"{GRAPH}/provenance")


@given(st.dictionaries(st.tuples(st.integers(0, 6), st.integers(0, 6)), st.integers(0, 3), max_size=25))
def test_one_to_one_is_a_stable_matching(scored):
    sources, targets = [pair[0] for pair in scored], [pair[1] for pair in scored]
    kept = apply_cardinality(sources, targets, list(scored.values()), "one-to-one")
    matching = [pair for pair, keep in zip(scored, kept, strict=True) if keep]
    assert len({source for source, _ in matching}) == len({target for _, target in matching}) == len(matching)
    for (source, target), score in scored.items():
        assert any(scored[pair] >= score for pair in matching if pair[0] == source or pair[1] == target)


def test_a_row_is_decided_by_its_id_which_must_exist(tmp_path):
    store = LinkStore()
    for side in "ab":
        (path := tmp_path / f"{side}.csv").write_text("id,name\nr 1,Smith\n2,Jones\n")
        store.load(path, f"urn:{side}")
    sides = "GRAPH <urn:a> { ?source col:name ?name } GRAPH <urn:b> { ?target col:name ?name }"
    store.materialize(Job(GRAPH, f"SELECT ?source ?target {{ {sides} }}"))
    assert store.decide(GRAPH, "r 1", "urn:b/r%201", "reject").removed == [("urn:a/r%201", "urn:b/r%201")]
    with pytest.raises(SparqlinkError, match="no row has the id '3'"):
        store.decide(GRAPH, "2", "3", "accept")
    assert store.decide(GRAPH, "r 1", "r 1", None).added == [("urn:a/r%201", "urn:b/r%201")]


@pytest.mark.parametrize("pair", [("a1", 7), (7, "a1"), ("urn:b/7", "a1")])
def test_ids_may_be_numbers_and_come_in_either_order_and_outlast_their_rows(tmp_path, pair):
    store = LinkStore()
    for side, id in ("a", "a1"), ("b", 7):
        (path := tmp_path / f"{side}.csv").write_text(f"id,name\n{id},Smith\n")
        store.load(path, f"urn:{side}")
    sides = "GRAPH <urn:a> { ?source col:name ?name } GRAPH <urn:b> { ?target col:name ?name }"
    store.materialize(Job(GRAPH, f"SELECT ?source ?target {{ {sides} }}"))
    assert store.why(GRAPH, *pair).outcome == "linked"
    assert store.decide(GRAPH, *pair, "reject").removed == [("urn:a/a1", "urn:b/7")]
    store.update("DROP GRAPH <urn:b>")
    store.decide(GRAPH, *pair, None)
    assert store.why(GRAPH, "urn:a/a1", "urn:b/7").cause != "person"
