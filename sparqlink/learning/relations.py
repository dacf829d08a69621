"""A job for two knowledge graphs whose resources have little but a name and their relations to each other.

Alike names give the first links, and `link:neighbours` then spreads them in rounds. The job is written only if the
relations bear the first links out.
"""

import textwrap
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sparqlink.execution import Execution
from sparqlink.jobs.job import Job
from sparqlink.learning.expectation import Expectation
from sparqlink.learning.learned import Evidence, Learned
from sparqlink.learning.matching import ClassPair
from sparqlink.learning.profiles import Contents, Profile
from sparqlink.learning.rule import Comparison, Rule
from sparqlink.measures import MEASURES, neighbours
from sparqlink.measures.arrays import Mask
from sparqlink.measures.cleaners import local_name
from sparqlink.prefixes import PREFIXES
from sparqlink.sparql.engine import Engine

_LEAST_DENSITY = 1.5
"""Relations between named resources, for each of them. A taxonomy has about one."""
_LEAST_SEEDS = 4
_BORNE_OUT = 0.2
"""By this share, first links must beat a random pair in their linked neighbours more often than they lose to it."""
_MOST_NAMES = 4
_QUERY = """SELECT ?source ?target ?score WHERE {{
{sides}
  BIND(link:neighbours(?source, ?target, <{source}>, <{target}>, <{links}>) AS ?neighbours)
  FILTER(link:tfidf(?s_name, ?t_name, <{corpus}>, "word3grams") >= 0.6 || ?neighbours >= 0.1)
  BIND(link:min(1, 0.4 * link:tfidf(?s_name, ?t_name, <{corpus}>, "2grams") + 0.6 * ?neighbours) AS ?score)
  FILTER(?score >= 0.1)
}}
"""
_COMMENTS = {
    "rounds": "Alike names give the first links. Each round then finds more among the neighbours of the last one's.",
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

    def relations(self) -> np.ndarray:
        """Give the subjects, the predicates' numbers and the objects of the triples between named resources."""
        links = (cells for predicate, cells in self.contents.links.items() if predicate != PREFIXES["rdf"] + "type")
        parts = (np.stack([cells.owners, np.full_like(cells.codes, at), cells.codes]) for at, cells in enumerate(links))
        triples = np.hstack([np.empty((3, 0), np.int64), *parts])
        return np.asarray(triples[:, self.named[triples[0]] & self.named[triples[2]]])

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
class LearnedFromRelations(Learned):
    """Its `rule` has only the comparison of the names, and `links` counts only the links that they give."""

    query: str = ""

    @property
    def job(self) -> Job:
        return Job(self.graph, self.query, cardinality="one-to-one", margin=0, input=self.inputs)

    def text(self) -> str:
        return self.job.to_toml({"": self.summary(), **_COMMENTS})

    def table(self) -> str:
        return f"The job compares the names ({self.fields[0].name}) in Latin letters, and the linked neighbours."

    def summary(self) -> str:
        outcome = f"Names alone give about {self.links:,} links, and the job follows the relations from those."
        lines = f"Learned {self.basis}.", outcome, self.expected.explanation()
        return "\n".join(textwrap.fill(line, 110) for line in lines)

    def __str__(self) -> str:
        sizes = len(self.classes.source.resources), len(self.classes.target.resources)
        return "\n".join(["Compared {:,} resources with {:,} resources.".format(*sizes), self.table(), self.summary()])


def learn_from_relations(
    engine: Engine, source: Contents, target: Contents, graph: str, execution: Execution
) -> Learned | None:
    """Give the job, or None if the resources are better told apart by their values or the relations do not help."""
    if not (source.links and target.links):
        return None
    sides = a, b = _Names.of(source), _Names.of(target)
    if (a.has_other_values or b.has_other_values) and abs(a.latin - b.latin) < 0.5:
        return None
    relations = [side.relations() for side in sides]
    if any(each.shape[1] < _LEAST_DENSITY * side.named.sum() for each, side in zip(relations, sides, strict=True)):
        return None
    shared = not set(source.iris[source.resources]).isdisjoint(target.iris[target.resources])
    patterns = f"{a.pattern('?source', target if shared else None)}\n{b.pattern('?target', source if shared else None)}"
    corpus = max((b, a), key=lambda side: (bool(side.predicates), round(side.latin, 1))).contents.graph
    alike = f'FILTER(link:tfidf(?s_name, ?t_name, <{corpus}>, "word3grams") >= 0.9)'
    quiet = replace(execution, warnings=[], skipped=[], on_warning=None)
    rows = engine.table(f"SELECT DISTINCT ?source ?target {{ {patterns} {alike} }}", quiet)
    ends = [rows.column(end).encoded() for end in ("source", "target")]
    alone = np.logical_and(*(np.bincount(end.codes)[end.codes] == 1 for end in ends))
    seeds = [np.array([term[1:-1] for term in end.take(alone).tolist()], object) for end in ends]
    if alone.sum() < _LEAST_SEEDS or _agreement(sides, relations, seeds) < _BORNE_OUT:
        return None

    paths = [((side.predicates or (PREFIXES["rdfs"] + "label",))[:1],) for side in sides]
    rule = Rule(source.graph, target.graph, (Comparison(paths[0], paths[1], "tfidf", tokenizer="word3grams"),), 0.9)
    profiles = [
        Profile(s.contents, None, s.contents.iris[s.named].tolist(), np.flatnonzero(s.named), []) for s in sides
    ]
    name = " ~ ".join(dict.fromkeys(", ".join(map(local_name, side.predicates)) or "in the IRIs" for side in sides))
    classes, fields = ClassPair(profiles[0], profiles[1], [], []), (Evidence(name, "text", 0.0, 0.0),)
    query = _QUERY.format(sides=patterns, source=source.graph, target=target.graph, links=graph, corpus=corpus)
    basis, links = "from the names and the relations, without labels", int(alone.sum())
    return LearnedFromRelations(rule, graph, Expectation(), classes, basis, fields, links, False, (), (), {}, (), query)


def _agreement(sides: tuple[_Names, _Names], relations: list[np.ndarray], seeds: list[np.ndarray]) -> float:
    """Tell how much more often the neighbours of a seed speak for it than for a random partner."""
    numbers: dict[str, int] = {}
    edges = []
    for side, (subjects, predicates, objects) in zip(sides, relations, strict=True):
        own = np.array([numbers.setdefault(iri, len(numbers)) for iri in side.contents.iris])
        edges.append(neighbours.Edges.of(own[subjects], predicates, own[objects]))
    evidence = neighbours.Evidence(neighbours.Network(numbers, (edges[0], edges[1])), seeds[0], seeds[1])
    score = MEASURES["neighbours"].score_pairs(seeds[0], seeds[1], evidence)
    shuffled = np.random.default_rng(0).permutation(seeds[0].argsort())
    own, other = score(shuffled, shuffled), score(shuffled, np.roll(shuffled, 1))
    return float((own > other).sum() - (own < other).sum()) / len(own)


def _sample(texts: np.ndarray) -> list[str]:
    return list(texts[:: 1 + len(texts) // 400])


def _is_name(text: str) -> bool:
    return len(text) <= 100 and 2 * sum(map(str.isalpha, text)) > len(text)
