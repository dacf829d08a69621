"""Resources as people know them: by their names and values."""

from itertools import groupby
from operator import itemgetter
from urllib.parse import unquote

import pyoxigraph as ox

from sparqlink.jobs.graphs.catalog import written_graphs
from sparqlink.jobs.labels import english_first, label_of
from sparqlink.server.workbench.editor import clip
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

    def values(self, iri: str) -> dict[str, str]:
        """Join the literals of each property, those in English or in no language first."""
        literals = [(q.predicate.value, q.object) for q in self.quads(iri) if isinstance(q.object, ox.Literal)]
        groups = groupby(sorted(literals, key=lambda each: (each[0], english_first(each[1]))), itemgetter(0))
        return {property: clip("; ".join(literal.value for _, literal in group)) for property, group in groups}

    def named(self, iri: str) -> dict[str, str]:
        """Give its graph and its name: its label, or else the values that look most like one, or else its id."""
        label = label_of(quads := self.quads(iri), guess=True).strip()[:_LONGEST_NAME]
        graph = getattr(quads[0].graph_name, "value", "") if quads else ""
        return {"iri": iri, "graph": graph, "name": label or unquote(iri.rstrip("/").rpartition("/")[2])}
