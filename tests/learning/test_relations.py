"""Learning on graphs whose relations, or distant values, tell more than a resource's own values."""

import random

import pytest

from sparqlink import LinkStore

SIZE = 120


def word(rng):
    return "".join(rng.choices("abdefgiklmnoprstuvz", k=9))


def network(*, labels=True, alike=True, agreeing=3, values=False):
    """The same random network twice. A third of the names agree, in two scripts if they are labels."""
    rng, cyrillic = random.Random(0), str.maketrans("abdefgiklmnoprstuvz", "абдефгиклмнопрстувз")
    names = [(name := word(rng), name if n % agreeing == 0 else word(rng)) for n in range(SIZE)]
    iris = [
        (f"urn:a:{n}", f"urn:b:{SIZE - n}") if labels else (f"urn:a:{a}", f"urn:b:{b}")
        for n, (a, b) in enumerate(names)
    ]
    a = [
        f'<{iri[0]}> rdfs:label "{name[0].translate(cyrillic)}"'
        for iri, name in zip(iris, names, strict=True)
        if labels
    ]
    b = [f'<{iri[1]}> rdfs:label "{name[1]}"' for iri, name in zip(iris, names, strict=True) if labels]
    if values:  # in place of the labels
        a, b = (
            [
                f'<{iri[end]}> <urn:name> "{name[end]}" ; <urn:motto> "{name[end][::-1]}"'
                for iri, name in zip(iris, names, strict=True)
            ]
            for end in (0, 1)
        )
    for n in range(4 * SIZE):
        s, o = rng.sample(iris, 2)
        a.append(f"<{s[0]}> <urn:p{n % 5}> <{o[0]}>")
        s, o = (s, o) if alike else rng.sample(iris, 2)
        b += [f"<{o[1]}> <urn:q{n % 5}> <{s[1]}>"] * (n % 7 > 0)
    return stored(a, b), set(iris)


def stored(a, b):
    store = LinkStore(max_pairs=1)
    store.update(f"INSERT DATA {{ GRAPH <urn:a> {{ {' . '.join(a)} }} GRAPH <urn:b> {{ {' . '.join(b)} }} }}")
    return store


def links(store, job):
    store.materialize(job)
    return {(s.value, o.value) for s, o in store.query(f"SELECT ?s ?o {{ GRAPH <{job.graph}> {{ ?s ?p ?o }} }}")}


@pytest.mark.parametrize("labels", [True, False])
def test_relations_link_the_resources_whose_names_differ(labels):
    store, truth = network(labels=labels)
    assert links(store, store.learn("urn:a", "urn:b").job) == truth


def test_relations_that_do_not_bear_the_names_out_are_not_followed():
    store, _ = network(alike=False)
    assert store.learn("urn:a", "urn:b").job.rounds is None


def test_listed_links_start_the_rounds_where_no_names_agree():
    store, truth = network(agreeing=SIZE)
    assert links(store, store.learn("urn:a", "urn:b", sorted(truth)[::4]).job) == truth


@pytest.mark.parametrize("values", [True, False])
def test_answers_check_the_links_of_the_last_round(values):
    store, truth = network(values=values)
    learned = store.learn("urn:a", "urn:b", ask=lambda *pair: pair in truth, questions=20)
    assert learned.job.rounds
    assert learned.expected.precision == 1
    assert any(int(source[6:]) % 3 for (source, _), same in learned.answers.items() if same)


@pytest.mark.parametrize("agreeing", [1, 2])
def test_relations_are_added_to_a_rule_on_values_only_if_they_find_more(agreeing):
    store, truth = network(values=True, agreeing=agreeing)
    job = store.learn("urn:a", "urn:b").job
    assert (links(store, job), bool(job.rounds)) == (truth, agreeing > 1)


def test_a_work_is_described_by_values_three_steps_away_and_its_helpers_are_not_linked():
    rng = random.Random(0)
    titles = [f"{word(rng)} {word(rng)}" for _ in range(40)]
    a, b = (
        [
            f"<urn:{side}:{n}> a <urn:Work> ; <urn:madeBy> <urn:{side}:event{n}> . "
            f'<urn:{side}:event{n}> <urn:made> <urn:{side}:{n}> ; <urn:named> [ <urn:text> "{title}" ]'
            for n, title in enumerate(titles)
        ]
        for side in "ab"
    )
    store = stored(a, b)
    job = store.learn("urn:a", "urn:b").job
    assert "madeBy/ns1:named/ns1:text" in job.query
    assert links(store, job) == {(f"urn:a:{n}", f"urn:b:{n}") for n in range(40)}
