"""A quick look at a graph: which of its properties hold names, and which a position."""

import re
from collections import defaultdict
from dataclasses import dataclass
from itertools import islice
from typing import Any

import pyoxigraph as ox

from sparqlink.jobs.labels import by_likeness, label_properties
from sparqlink.measures.cleaners import local_name
from sparqlink.storage.graph import Graph

_TRIPLES = 3000


@dataclass(frozen=True)
class Sample:
    graph: str
    values: dict[str, list[str]]
    """Some literals of each property."""
    name: str | None
    """The property that names its resources."""

    @property
    def position(self) -> tuple[str, str] | None:
        latitude, longitude = self._called("lat|latitude"), self._called("lon|long|lng|longitude")
        return (latitude, longitude) if latitude and longitude else None

    def _called(self, pattern: str) -> str | None:
        return next(
            (name for name in self.values if re.fullmatch(f"({pattern})(_deg)?", local_name(name).lower())), None
        )


def take_sample(graph: Graph) -> Sample:
    """Read whole resources, since a file may list one property of all resources before the next."""
    subjects: Any = dict.fromkeys(quad.subject for quad in graph.find(None, most=_TRIPLES))
    literals = defaultdict(list)
    for quad in islice((quad for subject in subjects for quad in graph.about(subject)), _TRIPLES):
        if isinstance(quad.object, ox.Literal):
            literals[quad.predicate.value].append(quad.object)
    names = [label[-1] for label in label_properties(frozenset(literals))] or by_likeness(literals)
    values = {name: [each.value for each in literals[name]] for name in sorted(literals)}
    return Sample(graph.name, values, next(iter(names), None))
