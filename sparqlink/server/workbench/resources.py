"""Resources as people know them: by name, and found by words of their values."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import cache
from itertools import islice
from typing import Any
from urllib.parse import unquote

import pyoxigraph as ox

from sparqlink.execution import Execution
from sparqlink.jobs.graphs.catalog import written_graphs
from sparqlink.jobs.labels import english_first, label_of
from sparqlink.measures.cleaners import fold
from sparqlink.server.workbench.samples import is_name
from sparqlink.storage.graphs import graph_term
from sparqlink.storage.store import Store

_LONGEST_NAME = 200
_VALUES = 500
"""That are read of one resource."""


class Resources:
    """The resources of a store, less what jobs say of them."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.hidden = set(map(ox.NamedNode, written_graphs(store)))

    def quads(self, iri: str) -> Iterator[ox.Quad]:
        quads = self.store.quads_for_pattern(ox.NamedNode(iri), None, None)
        return islice((quad for quad in quads if quad.graph_name not in self.hidden), _VALUES)

    def values(self, iri: str) -> dict[str, list[str]]:
        """The literals of each property, those in English or in no language first."""
        literals = [(q.predicate.value, q.object) for q in self.quads(iri) if isinstance(q.object, ox.Literal)]
        found = defaultdict(list)
        for property, literal in sorted(literals, key=lambda each: (each[0], english_first(each[1]))):
            found[property].append(literal.value)
        return found

    def name(self, iri: str) -> str:
        """Its label, or else its first texts, or else its id."""
        if not (name := label_of(self.quads(iri)).strip()):
            values = [texts[0] for texts in self.values(iri).values()]
            name = " · ".join((list(filter(is_name, values)) or values)[:2])
        return name[:_LONGEST_NAME] or unquote(iri.rstrip("/").rpartition("/")[2])

    def named(self, iri: str) -> dict[str, Any]:
        return {"iri": iri, "name": self.name(iri)}

    def search(self, text: str, graphs: Collection[str] | None, execution: Execution) -> Iterator[str]:
        """Those whose values or IRI hold each word, whatever its case and accents. No graphs means all of the data."""
        words = fold(text).split()
        if not words:
            return
        pattern = ox.Literal("".join(_spellings().get(letter) or _escaped(letter) for letter in max(words, key=len)))
        in_value, in_iri = (f'REGEX(STR({variable}), {pattern}, "i")' for variable in ("?o", "?s"))
        query = f"SELECT DISTINCT ?s {{ ?s ?p ?o FILTER(isIRI(?s) && (isLiteral(?o) && {in_value} || {in_iri})) }}"
        every = [ox.DefaultGraph(), *(graph for graph in self.store.named_graphs() if graph not in self.hidden)]
        chosen: Any = every if graphs is None else list(map(graph_term, graphs))
        rows = self.store.query(query, default_graph=chosen)
        assert isinstance(rows, ox.QuerySolutions)
        for row in rows:
            execution.check()
            iri = row[0].value
            if len(words) > 1:
                whole = fold(" ".join([iri, *(text for texts in self.values(iri).values() for text in texts)]))
                if not all(word in whole for word in words):
                    continue
            yield iri


@cache
def _spellings() -> dict[str, str]:
    """For each folded letter a pattern of all that fold to it, so that Oxigraph can search without calling Python."""
    letters = defaultdict(list)
    for letter in map(chr, [*range(0xC0, 0x530), *range(0x1E00, 0x2000)]):
        if letter.isalpha() and len(folded := fold(letter)) == 1 and folded != letter:
            letters[folded].append(letter)
    return {folded: f"[{folded}{''.join(others)}]" for folded, others in letters.items() if folded.isalpha()}


def _escaped(sign: str) -> str:
    return f"\\{sign}" if sign in r"\.+*?()|[]{}^$" else sign
