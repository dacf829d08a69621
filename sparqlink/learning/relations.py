"""Jobs for two knowledge graphs in which `link:neighbours` spreads some first links along the relations, in rounds.

Where the resources have little but a name, alike names and known links are the first. Elsewhere the rule on the values
gives them. Either job is written only if the relations bear the first links out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sparqlink.execution import Execution
from sparqlink.formats.truth import Link
from sparqlink.jobs.job import Job
from sparqlink.jobs.rounds import last_round
from sparqlink.jobs.selection.links import select_links
from sparqlink.jobs.selection.pairs import LINKED, read_pairs
from sparqlink.learning.expectation import Expectation
from sparqlink.learning.labelling import Known
from sparqlink.learning.learned import Evidence, Learned
from sparqlink.learning.matching import ClassPair
from sparqlink.learning.profiles import Contents, Profile
from sparqlink.learning.rivals import score_at
from sparqlink.learning.rule import Comparison, Rule
from sparqlink.measures import neighbours
from sparqlink.measures.arrays import Floats, Mask
from sparqlink.measures.cleaners import local_name
from sparqlink.prefixes import PREFIXES
from sparqlink.sparql.engine import Engine
from sparqlink.storage.columns import Terms

_LEAST_DENSITY = 1.5
"""Relations between named resources, for each of them. A taxonomy has about one."""
_LEAST_SEEDS = 4
_BORNE_OUT = 0.2
"""By this share, first links must beat a random pair in their linked neighbours more often than they lose to it."""
_MOST_NAMES = 4
_LEAST_FLOOR = 0.1
_ONE_EACH: dict[str, Any] = {"cardinality": "one-to-one", "margin": 0}
_GAIN = 0.1
"""Relations are added to a rule on values if they promise this share more links."""
_BY_NAMES = """{sides}
  BIND(link:neighbours(?source, ?target, <{source}>, <{target}>, <{links}>) AS ?neighbours)
  FILTER(link:tfidf(?s_name, ?t_name, <{corpus}>, "word3grams") >= 0.6 || ?neighbours >= 0.1)
  BIND(0.4 * link:tfidf(?s_name, ?t_name, <{corpus}>, "2grams") + 0.6 * ?neighbours AS ?score)
  FILTER(?score >= 0.1)"""
_COMMENTS = {
    "rounds": "Alike names and any listed links are the first links. Each round finds more among their neighbours.",
    "margin": "Pairs that tie with a rival wait for review. Each pair that you accept is evidence in the next run.",
    "query": "The best score is 1. Raise the threshold in the last FILTER for fewer false links.",
}


class _Names(NamedTuple):
    """How the resources of one graph are named: by some predicates, or with none by their IRIs."""

    contents: Contents
    predicates: tuple[str, ...]
    named: Mask
    latin: float
    """The share of the names that are in Latin letters."""

    @classmethod
    def of(cls, side: Contents) -> "_Names":
        """Take the fullest properties that tell resources apart, as long as each names other resources."""
        named, predicates = np.zeros(len(side.iris), np.bool_), list[str]()
        for predicate, (texts, cells) in sorted(side.values.items(), key=lambda item: -len(item[1][0])):
            own, sample = (cells.counts > 0) & side.resources, _sample(texts)
            is_name = 2 * len(texts) > len(cells.codes) and np.mean([_is_name(text) for text in sample]) > 0.5
            if is_name and 2 * (own & named).sum() < own.sum() and len(predicates) < _MOST_NAMES:
                named, predicates = named | own, [*predicates, predicate]
        if 2 * named.sum() < side.resources.sum():
            named, predicates = side.iris != "", []
        names = [text for each in predicates for text in _sample(side.values[each][0])] or _sample(side.names[named])
        return cls(side, tuple(predicates), named, float(np.mean([max(text, default="") < "\u0250" for text in names])))

    @property
    def has_other_values(self) -> bool:
        others = (cells for predicate, (_, cells) in self.contents.values.items() if predicate not in self.predicates)
        return bool(2 * sum(len(cells.codes) for cells in others) > self.named.sum())

    def pattern(self, subject: str, other: Contents | None) -> str:
        """Bind a side's resources and their names, without the resources that an `other` graph describes too."""
        raw, path = f"{subject[:2]}_label", "|".join(f"<{each}>" for each in self.predicates)
        either = f"{{ {subject} ?p [] }} UNION {{ [] ?p {subject} FILTER(?p != rdf:type) }}"
        anywhere = f"{{ SELECT DISTINCT {subject} {{ {either} }} }}"
        lines = [f"{subject} {path} {raw} ."] if path else [anywhere, f"FILTER isIRI({subject})"]
        lines += [f"MINUS {{ GRAPH <{other.graph}> {{ {subject} ?any_{subject[1]} [] }} }}"] if other else []
        lines += [f"BIND(link:latin({raw if path else f'link:localName({subject})'}) AS {subject[:2]}_name)"]
        return "\n".join([f"  GRAPH <{self.contents.graph}> {{", *(f"    {line}" for line in lines), "  }"])


@dataclass(frozen=True)
class LearnedFromNames(Learned):
    """Its `rule` has only the comparison of the names, and `links` counts only the links that they give."""

    query: str = ""

    @property
    def job(self) -> Job:
        return Job(self.graph, self.query, input=self.inputs, **_ONE_EACH)

    def text(self) -> str:
        return self.job.to_toml({"": self.summary(), **_COMMENTS})

    def table(self) -> str:
        return f"The job compares the names ({self.fields[0].name}) in Latin letters, and the linked neighbours."


def names_come_first(contents: Sequence[Contents]) -> bool:
    """Tell whether two graphs have relations, and either little else but names or their values in two scripts."""
    if not all(each.links for each in contents):
        return False
    a, b = map(_Names.of, contents)
    return not (a.has_other_values or b.has_other_values) or abs(a.latin - b.latin) >= 0.5


def learn_from_names(
    engine: Engine, contents: Sequence[Contents], known: Known, graph: str, execution: Execution
) -> Learned | None:
    """Give the job, or None if the relations do not help."""
    source, target = contents
    if not (source.links and target.links):
        return None
    sides = a, b = _Names.of(source), _Names.of(target)
    profiles = [
        Profile(s.contents, None, s.contents.iris[s.named].tolist(), np.flatnonzero(s.named), []) for s in sides
    ]
    classes = ClassPair(profiles[0], profiles[1], [], [])
    if (network := _network(classes)) is None:
        return None
    shared = not set(source.iris[source.resources]).isdisjoint(target.iris[target.resources])
    patterns = f"{a.pattern('?source', target if shared else None)}\n{b.pattern('?target', source if shared else None)}"
    corpus = max((b, a), key=lambda side: (bool(side.predicates), round(side.latin, 1))).contents.graph
    listed = sorted(link for link in known.listed().links if _joins(classes, link))
    for least in (0.9, 0.6):
        alike = f'FILTER(link:tfidf(?s_name, ?t_name, <{corpus}>, "word3grams") >= {least})'
        first = Job(graph, f"SELECT ?source ?target ?score {{ {patterns} {alike} BIND(1 AS ?score) }}", **_ONE_EACH)
        if _borne_out(network, seeds := list(dict.fromkeys(links_of(engine, first, execution) + listed))):
            break
    else:
        return None

    body = _BY_NAMES.format(sides=patterns, source=source.graph, target=target.graph, links=graph, corpus=corpus)
    if listed:
        rows = "".join(f"\n    (<{first}> <{second}>)" for first, second in listed)
        body = f"{{\n{body}\n}} UNION {{\n  VALUES (?source ?target) {{{rows}\n  }}\n  BIND(1 AS ?score)\n}}"
    paths = [((side.predicates or (PREFIXES["rdfs"] + "label",))[:1],) for side in sides]
    names = Comparison(paths[0], paths[1], "tfidf", tokenizer="word3grams")
    rule = Rule(source.graph, target.graph, (names,), 0.9, neighbours=_LEAST_FLOOR)
    name = " ~ ".join(dict.fromkeys(", ".join(map(local_name, side.predicates)) or "in the IRIs" for side in sides))
    query = f"SELECT ?source ?target ?score WHERE {{\n{body}\n}}\n"
    return LearnedFromNames(rule, graph, classes, (Evidence(name, "text", 0.0, 0.0),), len(seeds), query=query)


def with_relations(engine: Engine, learned: Learned, execution: Execution) -> Learned:
    """Let a job follow the relations if many resources that it leaves alone are as well related as its links are."""
    classes = learned.classes
    if learned.rule.cardinality == "many-to-many" or (network := _network(classes)) is None:
        return learned
    strict = replace(learned.rule, cardinality="one-to-one")
    seeds = links_of(engine, replace(learned, rule=strict).job, execution)
    if (found := _borne_out(network, seeds)) is None:
        return learned
    evidence, own = found
    taken = {iri for link in seeds for iri in link}
    rest = [
        network.find(iri for iri in side.resources if iri not in taken) for side in (classes.source, classes.target)
    ]
    pairs = evidence.with_all(rest[1])[rest[0]].tocoo()
    alone = (pairs.data > score_at(pairs.row, pairs.data, 1)) & (pairs.data > score_at(pairs.col, pairs.data, 1))
    if np.count_nonzero(alone & (pairs.data >= np.median(own))) < max(_LEAST_SEEDS, _GAIN * len(seeds)):
        return learned
    rule = replace(strict, neighbours=max(_LEAST_FLOOR, round(float(np.quantile(own, 0.25)), 2)), margin=0)
    return replace(learned, rule=rule, expected=Expectation())


def links_of(engine: Engine, job: Job, execution: Execution) -> list[Link]:
    """Give the links that a job would write, and write nothing."""
    quiet = replace(execution, warnings=[], skipped=[], on_warning=None)
    rows = last_round(engine, job, quiet) if job.rounds else engine.table(job.query, quiet)
    return sorted(select_links(read_pairs(rows, Terms.of([]), quiet)[0], job.policy).having(LINKED).iris())


def _joins(classes: ClassPair, link: Link) -> bool:
    return link[0] in classes.source.numbers and link[1] in classes.target.numbers


def _network(classes: ClassPair) -> neighbours.Network | None:
    """Give the relations between the resources of each side, or None if they are too few to follow."""
    numbers, edges = dict[str, int](), []
    for side in (classes.source, classes.target):
        links = (cells for predicate, cells in side.contents.links.items() if predicate != PREFIXES["rdf"] + "type")
        parts = (np.stack([cells.owners, np.full_like(cells.codes, at), cells.codes]) for at, cells in enumerate(links))
        triples = np.hstack([np.empty((3, 0), np.int64), *parts])
        subjects, predicates, objects = triples[:, np.isin(triples[::2], side.nodes).all(axis=0)]
        if len(subjects) < _LEAST_DENSITY * len(side.nodes):
            return None
        own = np.array([numbers.setdefault(iri, len(numbers)) for iri in side.contents.iris])
        edges.append(neighbours.Edges.of(own[subjects], predicates, own[objects]))
    return neighbours.Network(numbers, (edges[0], edges[1]))


def _borne_out(network: neighbours.Network, seeds: list[Link]) -> tuple[neighbours.Evidence, Floats] | None:
    """Give `link:neighbours` of all pairs and of the seeds, if it favours those clearly over random partners."""
    if len(seeds) < _LEAST_SEEDS:
        return None
    sources, targets = np.random.default_rng(0).permutation(np.array(seeds, object)).T
    evidence, rows = neighbours.Evidence(network, sources, targets), network.find(sources)
    own, other = (evidence.of_pairs(rows, network.find(each)) for each in (targets, np.roll(targets, 1)))
    # A seed far from all others neither wins nor loses.
    wins, losses = np.count_nonzero(own > other), np.count_nonzero(own < other)
    return (evidence, own) if wins - losses >= _BORNE_OUT * len(seeds) or wins >= _LEAST_SEEDS * (1 + losses) else None


def _sample(texts: np.ndarray) -> list[str]:
    return list(texts[:: 1 + len(texts) // 400])


def _is_name(text: str) -> bool:
    return len(text) <= 100 and 2 * sum(map(str.isalpha, text)) > len(text)
