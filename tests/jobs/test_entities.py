import shutil
from collections import defaultdict
from itertools import combinations

import numpy as np
import pyoxigraph as ox
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparqlink import Job, LinkStore, SparqlinkError
from sparqlink.jobs.selection.entities import group
from tests.jobs.scenes import GRAPH, finding, short

pytestmark = pytest.mark.filterwarnings("ignore::sparqlink.SparqlinkWarning")

FROM_DATA = """SELECT ?source ?target ?score { GRAPH <urn:data> { ?source ?weight ?target }
    BIND(xsd:double(STRAFTER(STR(?weight), "urn:")) AS ?score) }"""


def rows(store, pattern, part="clusters"):
    found = store.query(f"SELECT ?s ?o {{ GRAPH <{GRAPH}{part and '/'}{part}> {{ ?s {pattern} ?o }} }}")
    return {(short(s.value), short(o.value)) for s, o in found}


def entities(store):
    """Each entity's identifier, by its members' names in one string."""
    members = defaultdict(str)
    for member, entity in sorted(rows(store, "link:entity")):
        members[entity] += member
    return {names: entity for entity, names in members.items()}


def retired(store):
    return rows(store, "dcterms:isReplacedBy", "provenance")


def run(store, pairs, clusters=True):
    """Pairs are written as "ab cd:0.5"."""
    store.materialize(finding(*(f"{p[0]} {p[1]} {p[3:] or 0.9}" for p in pairs.split()), clusters=clusters))
    return entities(store)


def decide(store, pair, decision):
    store.decide(GRAPH, f"urn:x:{pair[0]}", f"urn:x:{pair[1]}", decision)
    return entities(store)


def clique(names):
    return " ".join(map("".join, combinations(names, 2)))


def test_an_identifier_lasts_while_members_come_and_go():
    store = LinkStore()
    first = run(store, "bc")["bc"]
    assert run(store, "ab bc") == {"abc": first}
    assert rows(store, "link:canonical") == {("a", "a"), ("b", "a"), ("c", "a")}
    assert run(store, "cd", "strong") == {"cd": first}
    assert run(store, "de") == {"de": first}
    assert not retired(store)


def test_the_largest_overlap_keeps_the_identifier_and_a_retired_one_never_returns():
    store = LinkStore()
    before = run(store, "ab cd de")
    assert run(store, "ab bc cd de") == {"abcde": before["cde"]}
    assert retired(store) == {(before["ab"], before["cde"])}
    assert store.members(GRAPH, before["ab"]) == (before["cde"], [f"urn:x:{name}" for name in "abcde"])
    after = run(store, "ab cd de")
    assert after["cde"] == before["cde"]
    assert after["ab"] not in before.values()


def test_an_entity_that_dissolves_is_replaced_by_its_members():
    store = LinkStore()
    first = run(store, "ab xy")["ab"]
    assert decide(store, "ab", "reject").keys() == {"xy"}
    assert retired(store) == {(first, "a"), (first, "b")}
    assert store.members(GRAPH, "urn:x:b") == ("urn:x:b", ["urn:x:b"])
    assert decide(store, "ab", None)["ab"] == first
    assert not retired(store)


@pytest.mark.parametrize("bridge", ["cd:0.5", "cd:0.9", "cd:1", "cd cg", "cx dx:0.8"])
def test_a_weak_bridge_is_cut_whatever_it_scores(bridge):
    pairs = f"{clique('abc')} {clique('defg')} {bridge}"
    assert len(run(store := LinkStore(), pairs)) == 1
    assert {names.removesuffix("x") for names in run(store, pairs, "strong")} == {"abc", "defg"}
    assert {canonical for _, canonical in rows(store, "link:canonical")} == {"a"}


def test_a_star_and_a_cluster_with_gaps_stay_whole():
    star = " ".join(f"a{name}" for name in "bcdefghi")
    assert run(LinkStore(), f"{star} st tu su uv tv vw uw", "strong").keys() == {"abcdefghi", "stuvw"}


def test_an_accepted_bridge_joins_both_sides_and_why_tells_of_a_cut_one():
    run(store := LinkStore(), f"{clique('abc')} {clique('def')} cd", "strong")
    assert "different entities" in store.why(GRAPH, "urn:x:c", "urn:x:d").reason
    assert decide(store, "cd", "accept").keys() == {"abcdef"}


@pytest.mark.parametrize("clusters", [True, "strong"])
def test_a_rejected_pair_is_parted_at_its_weakest_link(clusters):
    run(store := LinkStore(), "ab:0.7 bc:0.9", clusters)
    assert decide(store, "ca", "reject").keys() == {"a", "bc"}
    assert {canonical for _, canonical in rows(store, "link:canonical")} == {"a"}
    assert decide(store, "ab", "accept").keys() == {"ab", "c"}
    assert decide(store, "bc", "accept").keys() == {"abc"}
    (warning,) = store.materialize(finding("a b 0.7", clusters=clusters)).warnings
    assert "both ends of 1 rejected pair" in warning


def test_splitting_an_entity_rejects_the_pairs_across_and_lasts():
    first = run(store := LinkStore(), clique("abcde"))["abcde"]
    decide(store, "ac", "accept")
    assert len(store.split_entity(GRAPH, ["urn:x:a", "urn:x:b"])) == 6
    assert entities(store)["cde"] == first
    assert run(store, f"{clique('abcde')} az cz:0.5").keys() == {"abz", "cde"}
    for names, message in (("ac", "no member of the entity"), ("cde", "would stay"), ("", "name the members")):
        with pytest.raises(SparqlinkError, match=message):
            store.split_entity(GRAPH, [f"urn:x:{name}" for name in names])


@pytest.mark.parametrize("kept", [True, False])
@pytest.mark.parametrize("order", [("bc", "ef"), ("ef", "bc")])
def test_taking_back_the_pairs_that_joined_entities_gives_them_their_old_identifiers(kept, order):
    before = run(store := LinkStore(None if kept else ox.Store()), pairs := "ab cd de fg gh hi ij jk kl xy")
    decide(store, "bc", "accept")
    assert decide(store, "ef", "accept").keys() == {"abcdefghijkl", "xy"}
    run(store, f"{pairs} az")
    decide(store, order[0], None)
    after = decide(store, order[1], None)
    assert after == {names.replace("ab", "abz"): id for names, id in before.items()}
    assert {old for old, _ in retired(store)}.isdisjoint(after.values())
    assert store.members(GRAPH, before["ab"])[0] == before["ab"]


def test_a_member_that_was_split_off_stays_apart_from_all_until_the_split_is_taken_back():
    first = run(store := LinkStore(), "ab bc cd")["abcd"]
    decide(store, "cd", "accept")
    earlier = store.decisions(GRAPH)
    rejected = store.split_entity(GRAPH, ["urn:x:d"])
    assert len(rejected) == 3
    assert run(store, "ab ae be de:0.4").keys() == {"abe", "d"}
    for pair in rejected:
        store.decide(GRAPH, *pair, None)
    assert store.decisions(GRAPH) == earlier
    assert entities(store) == {"abcde": first}


def test_a_decision_on_a_store_without_kept_pairs_leaves_other_entities_alone(tmp_path):
    with LinkStore(tmp_path) as store:
        before = run(store, "ab bc xy")
    shutil.rmtree(tmp_path / "sparqlink-columns")
    with LinkStore(tmp_path) as store:
        assert decide(store, "ab", "reject") == {"bc": before["abc"], "xy": before["xy"]}


def test_a_store_without_entities_gains_those_that_its_exports_have_shown():
    store, job = LinkStore(), Job(GRAPH, FROM_DATA, clusters=True)
    store.update("INSERT DATA { GRAPH <urn:data> { <urn:x:a> <urn:1> <urn:x:b> } }")
    store.materialize(job)
    store.update(
        "DELETE WHERE { GRAPH ?g { ?s link:entity ?o } }; DELETE WHERE { GRAPH ?g { ?s link:incremental ?o } }"
    )
    (shown,) = store.export_frame(GRAPH, merged=True)["entity"]
    store.materialize(job)
    assert entities(store) == {"ab": shown}


PAIRS = st.sampled_from(list(map("".join, combinations("abcdefgh", 2))))
EDITS = st.tuples(st.sets(PAIRS, min_size=1, max_size=6), st.sampled_from([0.6, 0.9, 0.9, "drop", "accept", "reject"]))


@settings(max_examples=40)
@given(st.lists(EDITS, min_size=4, max_size=8), st.sampled_from([True, "strong"]))
def test_any_history_keeps_the_promises_and_ends_as_a_fresh_store_would(edits, clusters):
    store, job, scores, decisions = LinkStore(), Job(GRAPH, FROM_DATA, clusters=clusters), {}, {}
    store.materialize(job)
    for pairs, edit in edits:
        before, gone = entities(store), {old for old, _ in retired(store)}
        if edit in ("accept", "reject"):
            decide(store, min(pairs), decisions.setdefault(min(pairs), edit))
        else:
            for a, b in pairs:
                store.update(f"DELETE WHERE {{ GRAPH <urn:data> {{ <urn:x:{a}> ?p <urn:x:{b}> }} }}")
                if scores.update({a + b: edit}) or edit != "drop":
                    store.update(f"INSERT DATA {{ GRAPH <urn:data> {{ <urn:x:{a}> <urn:{edit}> <urn:x:{b}> }} }}")
            store.materialize(job)
        after, entity = entities(store), dict(rows(store, "link:entity"))
        assert sorted("".join(after)) == sorted(member for member, _ in rows(store, "link:canonical"))
        assert gone.isdisjoint(after.values())
        assert {old for old, _ in retired(store)} - gone == set(before.values()) - set(after.values())
        free, expected = dict(before), {}
        overlaps = [(sorted(set(new) & set(old)), new, old) for new in after for old in before]
        for shared, new, old in sorted(overlaps, key=lambda each: (-len(each[0]), each[0])):
            if shared and new not in expected and old in free:
                expected[new] = free.pop(old)
        assert {new: id for new, id in after.items() if id in before.values()} == expected
        joined = {name: {name} for name in "abcdefgh"}
        for a, b in (pair for pair, decision in decisions.items() if decision == "accept"):
            joined |= dict.fromkeys(both := joined[a] | joined[b], both)
        for a, b in decisions:
            assert (entity.get(a, a) == entity.get(b, b)) == (b in joined[a])
    run(
        fresh := LinkStore(), " ".join(f"{pair}:{score}" for pair, score in scores.items() if score != "drop"), clusters
    )
    for pair, decision in decisions.items():
        decide(fresh, pair, decision)
    assert entities(fresh).keys() == entities(store).keys()


@pytest.mark.parametrize("seed", range(5))
def test_merging_in_rounds_finds_the_entities_that_merging_in_turn_does(monkeypatch, seed):
    random = np.random.default_rng(seed)
    entity, pairs = random.integers(40, size=300), np.array(list(combinations(range(300), 2)))
    links = pairs[random.random(len(pairs)) < np.where(entity[pairs[:, 0]] == entity[pairs[:, 1]], 0.8, 0.0005)]
    arguments = 300, links, random.uniform(0.5, 1, len(links)), links[:0], links[:3]
    heads = group(*arguments, strong=True)
    monkeypatch.setattr("sparqlink.jobs.selection.rounds._ROUNDS", 0)
    monkeypatch.setattr("sparqlink.jobs.selection.entities._STALE", 1 - 1e-9)
    assert np.mean(heads == group(*arguments, strong=True)) > 0.97
    assert (heads[links[:3, 0]] != heads[links[:3, 1]]).all()
