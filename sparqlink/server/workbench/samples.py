"""A quick look at a graph: which of its properties hold names, and which a position."""

import re
from collections import defaultdict
from dataclasses import dataclass
from itertools import islice

import pyoxigraph as ox

from sparqlink.measures.cleaners import local_name
from sparqlink.storage.graphs import graph_term
from sparqlink.storage.store import Store

_TRIPLES = 3000


@dataclass(frozen=True)
class Sample:
    graph: str
    values: dict[str, list[str]]
    """Some literals of each property."""

    @property
    def name(self) -> str | None:
        """The property that looks most like a name."""
        best = max(self.values, key=self._name_likeness, default=None)
        return best if best and self._name_likeness(best) else None

    @property
    def position(self) -> tuple[str, str] | None:
        latitude, longitude = self._called("lat|latitude"), self._called("lon|long|lng|longitude")
        return (latitude, longitude) if latitude and longitude else None

    def _name_likeness(self, property: str) -> float:
        names = {value for value in self.values[property] if is_name(value)}
        return len(names) * (3 if re.search("name|label|title", local_name(property), re.IGNORECASE) else 1)

    def _called(self, pattern: str) -> str | None:
        return next(
            (name for name in self.values if re.fullmatch(f"({pattern})(_deg)?", local_name(name).lower())), None
        )


def take_sample(store: Store, graph: str) -> Sample:
    """Of whole resources, since a file may list one property of all resources before the next."""
    name = graph_term(graph)
    subjects = dict.fromkeys(quad.subject for quad in islice(store.quads_for_pattern(None, None, None, name), _TRIPLES))
    quads = (quad for subject in subjects for quad in store.quads_for_pattern(subject, None, None, name))
    values = defaultdict(list)
    for quad in islice(quads, _TRIPLES):
        if isinstance(quad.object, ox.Literal):
            values[quad.predicate.value].append(quad.object.value)
    return Sample(graph, dict(sorted(values.items())))


def is_name(value: str) -> bool:
    return 2 <= len(value) <= 200 and "://" not in value and sum(map(str.isalpha, value)) > len(value) / 2
