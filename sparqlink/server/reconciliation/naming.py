"""Which properties name the resources of a graph: by what they are called, or else by what their values look like."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice, product

import pyoxigraph as ox

from sparqlink.execution import Execution
from sparqlink.jobs.labels import FAMILY, GIVEN, HONORIFICS, MAIN, NAMELIKE, english_first, word_of
from sparqlink.measures.cleaners import local_name
from sparqlink.prefixes import COLUMN, XSD
from sparqlink.sparql.engine import Engine
from sparqlink.storage.columns import Table
from sparqlink.storage.graphs import graph_term, in_graph
from sparqlink.storage.store import Store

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

    def names(self, store: Store, resource: ox.NamedNode) -> list[str]:
        """Those of one resource, with the English ones and those of no language first."""
        if self._is_path:
            labels = _objects(store, self.graph, resource, self.predicates[0])
            nodes = [label for label in labels if isinstance(label, ox.NamedNode | ox.BlankNode)]
            return _texts([form for node in nodes for form in _objects(store, self.graph, node, _LITERAL_FORM)])
        *given, last = (_texts(_objects(store, self.graph, resource, each)) for each in self.predicates)
        return [" ".join(parts) for parts in product(*filter(None, given), last)]

    def __str__(self) -> str:
        return ("/" if self._is_path else " + ").join(map(local_name, self.predicates))


def find_namings(store: Store, graph: str, predicates: Collection[str]) -> list[Naming]:
    """The sources of a graph's names, with that of the name to show first."""
    words = {each: word_of(each) for each in sorted(predicates)}
    known = [each for name in MAIN for each, word in words.items() if re.fullmatch(name, word)]
    main: list[tuple[str, ...]] = [(each,) for each in known if each not in HONORIFICS]
    given, family = ([each for each, word in words.items() if part.fullmatch(word)] for part in (GIVEN, FAMILY))
    joined: list[tuple[str, ...]] = list(product(given[:1], family[:1]))
    other = [each for each, word in words.items() if _OTHER.fullmatch(word) or _TRANSLATED.fullmatch(local_name(each))]
    is_table = all(each.startswith(COLUMN) for each in words)
    if is_table:  # a row has one name, and a title beside a person's is no name
        found = ([each for each in main if words[each[0]] != "title"] or joined or [*main])[:1]
    else:
        found = [*main, *joined]
    namings = [_naming(graph, each) for each in found]
    if not (namings and is_table):
        # Failing those, the likeliest. And a vocabulary of its own may name what the usual ones leave unnamed.
        rest = [each for each in words if each not in (*other, *known, *given, _LITERAL_FORM)]
        rest = [each for each in rest if not namings or NAMELIKE.search(words[each])]
        likeness = {each: _name_likeness(store, graph, each, words[each]) for each in rest}
        for each in sorted(filter(likeness.get, rest), key=lambda each: -likeness[each]):
            if not namings or (NAMELIKE.search(words[each]) and _is_needed(store, graph, each, namings)):
                namings.append(_naming(graph, (each,)))
    return [*namings, *(_naming(graph, (each,)) for each in other)]


def _naming(graph: str, predicates: tuple[str, ...]) -> Naming:
    return Naming(graph, (*predicates, _LITERAL_FORM) if predicates[0].startswith(_SKOS_XL) else predicates)


def _is_needed(store: Store, graph: str, predicate: str, namings: list[Naming]) -> bool:
    """Whether most of the resources that have a property have no name yet."""
    quads = islice(store.quads_for_pattern(None, ox.NamedNode(predicate), None, graph_term(graph)), 50)
    subjects = [quad.subject for quad in quads if isinstance(quad.subject, ox.NamedNode)]
    return 2 * sum(any(each.names(store, subject) for each in namings) for subject in subjects) < len(subjects)


def _name_likeness(store: Store, graph: str, predicate: str, word: str) -> float:
    """Names are many, distinct, short, and made of letters: unlike categories, notes, codes and addresses."""
    quads = islice(store.quads_for_pattern(None, ox.NamedNode(predicate), None, graph_term(graph)), _SAMPLE)
    values = [quad.object for quad in quads]
    texts = {
        v.value for v in values if isinstance(v, ox.Literal) and (v.language or v.datatype.value == f"{XSD}string")
    }
    weight = 0.0
    for text in filter(None, texts):
        letters = sum(sign.isalpha() or sign in " .,'-" for sign in text) / len(text)
        is_code = (text.isupper() and len(text) <= 4) or "@" in text or "://" in text
        weight += letters**8 * min(1, 40 / len(text)) * (0.1 if is_code else 1)
    return weight * (3 if NAMELIKE.search(word) else 1)


def _objects(store: Store, graph: str, subject: ox.NamedNode | ox.BlankNode, predicate: str) -> Iterator[object]:
    return (quad.object for quad in store.quads_for_pattern(subject, ox.NamedNode(predicate), None, graph_term(graph)))


def _texts(terms: Collection[object] | Iterator[object]) -> list[str]:
    literals = [term for term in terms if isinstance(term, ox.Literal)]
    return [each.value for each in sorted(literals, key=english_first)]
