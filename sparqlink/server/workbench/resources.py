"""Resources as people know them: by their names and values."""

from collections import defaultdict
from typing import Any
from urllib.parse import unquote

import pyoxigraph as ox

from sparqlink.jobs.graphs.catalog import written_graphs
from sparqlink.jobs.labels import english_first, label_of
from sparqlink.sparql.engine import Engine

_LONGEST_NAME = 200
_MOST_STATEMENTS = 5000


class Resources:
    """The resources of a store, less what jobs say of them. Use it within `engine.reading()`."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        with engine.reading() as store:
            self.hidden = written_graphs(store)

    def quads(self, resource: str | ox.NamedNode | ox.BlankNode) -> list[ox.Quad]:
        quads = self.engine.about(ox.NamedNode(resource) if isinstance(resource, str) else resource, _MOST_STATEMENTS)
        return [quad for quad in quads if getattr(quad.graph_name, "value", "") not in self.hidden]

    def values(self, iri: str) -> dict[str, list[str]]:
        """Give the literals of each property, those in English or in no language first."""
        literals = [(q.predicate.value, q.object) for q in self.quads(iri) if isinstance(q.object, ox.Literal)]
        found = defaultdict(list)
        for property, literal in sorted(literals, key=lambda each: (each[0], english_first(each[1]))):
            found[property].append(literal.value)
        return found

    def name(self, iri: str) -> str:
        """Give its label, or else the values that look most like one, or else its id."""
        label = label_of(self.quads(iri), guess=True).strip()[:_LONGEST_NAME]
        return label or unquote(iri.rstrip("/").rpartition("/")[2])

    def named(self, iri: str) -> dict[str, Any]:
        return {"iri": iri, "name": self.name(iri)}
