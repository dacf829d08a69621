"""Which properties of a graph give the names that are reconciled against."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

import pyoxigraph as ox

from sparqlink.execution import Execution
from sparqlink.jobs.labels import NAMELIKE, by_likeness, english_first, label_properties, word_of
from sparqlink.measures.cleaners import local_name
from sparqlink.prefixes import COLUMN
from sparqlink.sparql.engine import Engine
from sparqlink.storage.columns import Table
from sparqlink.storage.graph import Graph
from sparqlink.storage.graphs import in_graph

_OTHER = re.compile(
    "(alt|hidden|variant)labels?|(alt|alternate|alternative|short|other|ascii|nick|vernacular)names?|variantname.*"
    "|alternative|alias(es)?|acronym|nick|(has(exact)?)?synonyms?"
)
_TRANSLATED = re.compile("(name|label|title)_[a-z]{2}(?<!id)(?<!no)")
_SKOS_XL = "http://www.w3.org/2008/05/skos-xl#"
_LITERAL_FORM = f"{_SKOS_XL}literalForm"
_SAMPLE = 1000


@dataclass(frozen=True)
class Naming:
    """One source of names: a property; two whose values are joined, as given and family name; or a SKOS-XL label."""

    graph: str
    predicates: tuple[str, ...]

    @property
    def _is_path(self) -> bool:
        return self.predicates[-1] == _LITERAL_FORM

    def table(self, engine: Engine, execution: Execution) -> Table:
        """All names, as the columns "subject" and "object"."""
        if len(self.predicates) == 1:
            return engine.graph(self.graph, execution).column(self.predicates[0])
        first, second = self.predicates
        if self._is_path:
            pattern, name = f"?subject <{first}>/<{second}> ?b", "?b"
        else:
            pattern = f"?subject <{second}> ?b OPTIONAL {{ ?subject <{first}> ?a }}"
            name = "CONCAT(COALESCE(CONCAT(STR(?a), ' '), ''), STR(?b))"
        return engine.table(f"SELECT ?subject ({name} AS ?object) {{ {in_graph(self.graph, pattern)} }}", execution)

    def names(self, graph: Graph, quads: list[ox.Quad]) -> list[str]:
        """Give those among the statements about one resource, with the English ones and those of no language first."""
        if self._is_path:
            labels = (quad.object for quad in quads if quad.predicate.value == self.predicates[0])
            nodes = [label for label in labels if isinstance(label, ox.NamedNode | ox.BlankNode)]
            return _texts((quad for node in nodes for quad in graph.about(node)), _LITERAL_FORM)
        *given, last = (_texts(quads, each) for each in self.predicates)
        return [" ".join(parts) for parts in product(*filter(None, given), last)]

    def __str__(self) -> str:
        return ("/" if self._is_path else " + ").join(map(local_name, self.predicates))


def find_namings(graph: Graph) -> list[Naming]:
    """Give the sources of a graph's names, with that of the name to show first."""
    words = {each: word_of(each) for each in graph.predicates()}
    labels, is_table = label_properties(frozenset(words)), all(each.startswith(COLUMN) for each in words)
    other = [each for each, word in words.items() if _OTHER.fullmatch(word) or _TRANSLATED.fullmatch(local_name(each))]
    namings = [_naming(graph.name, each) for each in (labels[:1] if is_table else labels)]  # a row has one name
    if not (namings and is_table):
        # Failing those, the likeliest. And a vocabulary of its own may name what the usual ones leave unnamed.
        rest = words.keys() - {*other, *(each for label in labels for each in label), _LITERAL_FORM}
        rest = {each for each in rest if not namings or NAMELIKE.search(words[each])}
        for each in by_likeness({each: [quad.object for quad in graph.find(each, most=_SAMPLE)] for each in rest}):
            if not namings or (NAMELIKE.search(words[each]) and _is_needed(graph, each, namings)):
                namings.append(_naming(graph.name, (each,)))
    return [*namings, *(_naming(graph.name, (each,)) for each in other)]


def _naming(graph: str, predicates: tuple[str, ...]) -> Naming:
    return Naming(graph, (*predicates, _LITERAL_FORM) if predicates[0].startswith(_SKOS_XL) else predicates)


def _is_needed(graph: Graph, predicate: str, namings: list[Naming]) -> bool:
    """Tell whether most of the resources that have a property have no name yet."""
    found = [
        graph.about(quad.subject) for quad in graph.find(predicate, most=50) if isinstance(quad.subject, ox.NamedNode)
    ]
    return 2 * sum(any(each.names(graph, quads) for each in namings) for quads in found) < len(found)


def _texts(quads: Iterable[ox.Quad], predicate: str) -> list[str]:
    literals = [q.object for q in quads if q.predicate.value == predicate and isinstance(q.object, ox.Literal)]
    return [each.value for each in sorted(literals, key=english_first)]
