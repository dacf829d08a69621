"""Resources as people know them: by name, and found by words of their values."""

from collections import defaultdict
from collections.abc import Collection
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow.compute as pc
import pyoxigraph as ox

from sparqlink.execution import Execution
from sparqlink.jobs.graphs.catalog import written_graphs
from sparqlink.jobs.labels import english_first, label_of
from sparqlink.measures.arrays import Mask
from sparqlink.measures.cleaners import fold
from sparqlink.sparql.engine import Engine
from sparqlink.storage.columns import Column
from sparqlink.storage.columns.arrow import Strings, as_numpy, concatenated, converted, matching, strings, where
from sparqlink.storage.columns.conversion import terms_of, texts_of
from sparqlink.storage.triples import ends

_LONGEST_NAME = 200
_MOST_STATEMENTS = 5000


class Resources:
    """The resources of a store, less what jobs say of them. Use it within `engine.reading()`."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        with engine.reading() as store:
            self._hidden = written_graphs(store)

    def quads(self, resource: str | ox.NamedNode | ox.BlankNode) -> list[ox.Quad]:
        quads = self.engine.about(ox.NamedNode(resource) if isinstance(resource, str) else resource, _MOST_STATEMENTS)
        return [quad for quad in quads if getattr(quad.graph_name, "value", "") not in self._hidden]

    def values(self, iri: str) -> dict[str, list[str]]:
        """Give the literals of each property, those in English or in no language first."""
        literals = [(q.predicate.value, q.object) for q in self.quads(iri) if isinstance(q.object, ox.Literal)]
        found = defaultdict(list)
        for property, literal in sorted(literals, key=lambda each: (each[0], english_first(each[1]))):
            found[property].append(literal.value)
        return found

    def name(self, iri: str) -> str:
        """Give its label, or else the values that look most like one, or else its id."""
        return label_of(self.quads(iri), guess=True).strip()[:_LONGEST_NAME] or id_of(iri)

    def named(self, iri: str) -> dict[str, Any]:
        return {"iri": iri, "name": self.name(iri)}

    def search(self, text: str, graphs: Collection[str] | None, most: int, execution: Execution) -> list[str]:
        """Find resources whose values or IRI hold each word, whatever its case and accents.

        Those whose id or whole value is the text come first. No graphs means all of the data.
        """
        if not (words := fold(text).split()):
            return []
        # For the id, the whole value and each word, the subjects that each column has for it.
        found: list[list[Strings]] = [[strings([])] for _ in range(2 + len(words))]
        for graph in sorted(set(self.engine.graph_names()) - self._hidden if graphs is None else graphs):
            for table in self.engine.graph(graph, execution).triples().values():
                execution.check()
                subjects, objects = ends(table)
                iris, values = _folded(subjects, as_iris=True), _folded(objects, as_iris=False)
                named, literal = _begin_with(subjects, "<"), ~_begin_with(objects, "<_")
                is_id = pc.or_(pc.ends_with(iris, f"/{' '.join(words)}"), pc.ends_with(iris, f"#{' '.join(words)}"))
                hits = [
                    as_numpy(is_id)[subjects.codes],
                    as_numpy(pc.equal(values, " ".join(words)))[objects.codes] & literal,
                ]
                for word in words:
                    in_iri, in_value = (as_numpy(pc.match_substring(each, word)) for each in (iris, values))
                    hits.append(in_iri[subjects.codes] | (in_value[objects.codes] & literal))
                for parts, rows in zip(found, hits, strict=True):
                    parts.append(terms_of(subjects.take(np.flatnonzero(rows & named))))
        by_id, by_value, by_words, *others = (concatenated(parts).unique() for parts in found)
        for other in others:
            by_words = where(by_words, as_numpy(pc.is_in(by_words, other)))
        ranked = (term[1:-1] for each in (by_id, by_value, by_words) for term in each.sort()[:most].to_pylist())
        return list(dict.fromkeys(ranked))[:most]


def id_of(iri: str) -> str:
    return unquote(iri.rstrip("/").rpartition("/")[2])


def _begin_with(column: Column, signs: str) -> Mask:
    return np.isin(column.terms.initials, list(signs.encode()))[column.codes]


def _folded(column: Column, *, as_iris: bool) -> Strings:
    """Fold the text of each distinct term of a column. That is kept for as long as the column is."""

    def make() -> Strings:
        texts = texts_of(Column(column.terms, np.arange(len(column.terms), dtype=np.int32)))
        plain = matching(texts, "[ -$&-~]*")
        return converted(
            texts,
            lambda others: [fold(unquote(each) if as_iris else each) for each in others],
            plain,
            pc.ascii_lower(texts),
        )

    return column.derived(("folded", as_iris), make)
