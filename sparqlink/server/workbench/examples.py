"""Queries to try, written for the graphs that the store holds."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import combinations, islice
from typing import Any, NamedTuple

import pyoxigraph as ox

from sparqlink.jobs.format import Graphs
from sparqlink.jobs.job import Job
from sparqlink.jobs.labels import by_likeness, label_properties, name_likeness
from sparqlink.measures.cleaners import local_name
from sparqlink.prefixes import shortened
from sparqlink.storage.graph import Graph
from sparqlink.storage.graphs import in_graph

_SAMPLED_TRIPLES = 3000
_AXES = "(lat|latitude)(_deg)?", "(lon|long|lng|longitude)(_deg)?"


class Sample(NamedTuple):
    """Some literals of each property of a graph, the property that names its resources, and those of a position."""

    graph: str
    values: dict[str, list[str]]
    name: str | None
    position: list[str]


class Example(NamedTuple):
    title: str
    about: str
    query: str


_MEASURES = Example(
    "Compare two texts",
    "needs no data",
    """SELECT * WHERE {
  VALUES (?a ?b) { ("Smith" "Smyth") ("Zürich Airport" "Airport Zurich") ("Oslo" "Lisbon") }
  BIND (link:levenshtein(?a, ?b) AS ?edits)
  BIND (link:jaroWinkler(?a, ?b) AS ?jaroWinkler)
  BIND (link:trigram(link:fold(?a), link:fold(?b)) AS ?trigram)
}""",
)
_STARTER = Example(
    "Add two small graphs",
    "an update",
    """PREFIX ex: <urn:example:>
INSERT DATA {
  GRAPH ex:atlas {
    ex:a1 rdfs:label "Copenhagen" ; geo:lat 55.676 ; geo:long 12.568 .
    ex:a2 rdfs:label "Marseille" ; geo:lat 43.296 ; geo:long 5.370 .
    ex:a3 rdfs:label "Düsseldorf" ; geo:lat 51.226 ; geo:long 6.777 .
  }
  GRAPH ex:timetable {
    ex:t1 rdfs:label "Kopenhagen" ; geo:lat 55.673 ; geo:long 12.565 .
    ex:t2 rdfs:label "Marseilles" ; geo:lat 43.303 ; geo:long 5.371 .
    ex:t3 rdfs:label "DUSSELDORF" ; geo:lat 51.220 ; geo:long 6.779 .
  }
}""",
)


def take_sample(graph: Graph) -> Sample:
    """Read whole resources, since a file may list one property of all resources before the next."""
    subjects: Any = dict.fromkeys(quad.subject for quad in graph.find(None, most=_SAMPLED_TRIPLES))
    literals = defaultdict(list)
    for quad in islice((quad for subject in subjects for quad in graph.about(subject)), _SAMPLED_TRIPLES):
        if isinstance(quad.object, ox.Literal):
            literals[quad.predicate.value].append(quad.object)
    names = [label[-1] for label in label_properties(frozenset(literals))] or by_likeness(literals)
    values = {name: [each.value for each in literals[name]] for name in sorted(literals)}
    axes = [next((name for name in values if re.fullmatch(axis, local_name(name).lower())), "") for axis in _AXES]
    return Sample(graph.name, values, next(iter(names), None), axes if all(axes) else [])


def examples(samples: list[Sample], link_graphs: list[str], jobs: Iterable[Job]) -> Iterator[Example]:
    named = [sample for sample in samples if sample.name]
    placed = [sample for sample in samples if sample.position]
    if len(named) > 1:
        yield _similar_names(*max(combinations(named, 2), key=_shared_words))
    if len(placed) > 1:
        yield _nearby(*placed[:2])
    for sample in named[:2]:
        yield _lookup(sample)
    for sample in named[:1]:
        yield _duplicates(sample)
    for job in jobs:
        yield Example("The rule of a job", job.graph, job.query.strip())
    for graph in link_graphs[:3]:
        yield _weakest_links(graph)
    yield _MEASURES
    if not samples:
        yield _STARTER


def _similar_names(source: Sample, target: Sample) -> Example:
    query = f"""SELECT ?a ?b ?score ?source ?target WHERE {{
  {_names(source, "?source", "?a")}
  {_names(target, "?target", "?b")}
  BIND (link:trigram(link:fold(?a), link:fold(?b)) AS ?score)
  FILTER (?score >= 0.6)
}}"""
    return Example("Link by similar names", f"{_title(source)} and {_title(target)}", query)


def _nearby(source: Sample, target: Sample) -> Example:
    query = f"""SELECT ?source ?target ?km WHERE {{
  {_positions(source, "?source", 1)}
  {_positions(target, "?target", 2)}
  BIND (link:haversine(?lat1, ?lon1, ?lat2, ?lon2) AS ?km)
  FILTER (?km <= 1)
}}"""
    return Example("Link places within 1 km", f"{_title(source)} and {_title(target)}", query)


def _lookup(sample: Sample) -> Example:
    names = sorted(
        sample.values[sample.name or ""], key=lambda name: (name_likeness(name) < 0.1, abs(len(name) - 16), name)
    )
    middle = len(names[0]) // 2
    misspelt = ox.Literal(names[0][:middle] + names[0][middle + 1 :])
    query = f"""SELECT ?resource ?name WHERE {{
  {_names(sample, "?resource", "?name")}
  FILTER link:levenshteinJoin(?name, {misspelt}, 2)
}}"""
    return Example("Look up a misspelt name", _title(sample), query)


def _duplicates(sample: Sample) -> Example:
    query = f"""SELECT ?a ?b ?source ?target WHERE {{
  {_names(sample, "?source", "?a")}
  {_names(sample, "?target", "?b")}
  FILTER link:levenshteinJoin(?a, ?b, 1)
  FILTER (STR(?source) < STR(?target))
}}"""
    return Example("Find near duplicates", _title(sample), query)


def _weakest_links(graph: str) -> Example:
    query = f"""SELECT ?source ?target ?score WHERE {{
  GRAPH <{graph}> {{ ?source ?predicate ?target }}
  OPTIONAL {{
    GRAPH <{Graphs.of(graph).scores}> {{ [] link:source ?source ; link:target ?target ; link:score ?score }}
  }}
}}
ORDER BY ?score
LIMIT 100"""
    return Example("The weakest links", graph, query)


def _shared_words(pair: tuple[Sample, Sample]) -> int:
    first, second = (set(" ".join(sample.values[sample.name or ""]).lower().split()) for sample in pair)
    return len(first & second)


def _names(sample: Sample, subject: str, value: str) -> str:
    return in_graph(sample.graph, f"{subject} {_short(sample.name or '')} {value} .")


def _positions(sample: Sample, subject: str, side: int) -> str:
    latitude, longitude = map(_short, sample.position)
    return in_graph(sample.graph, f"{subject} {latitude} ?lat{side} ; {longitude} ?lon{side} .")


def _short(iri: str) -> str:
    name = shortened(iri) or ""
    return name if re.fullmatch(r"\w+:\w+", name, re.ASCII) else f"<{iri}>"


def _title(sample: Sample) -> str:
    return sample.graph or "the default graph"
