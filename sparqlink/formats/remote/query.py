"""A remote input's query, turned into requests for rows that can be counted and paged, and the rows into triples.

LIMIT counts a CONSTRUCT query's solutions, not its triples, so its pages would not show whether they are whole.
The endpoint is therefore asked for the template's variables, and the template is filled in here.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any
from urllib.parse import quote

import pyoxigraph as ox

from sparqlink.errors import QueryError
from sparqlink.formats.names import as_iri, column_name, row_iri
from sparqlink.formats.notes import Notes
from sparqlink.formats.remote.endpoint import Endpoint
from sparqlink.formats.remote.results import Row
from sparqlink.prefixes import COLUMN, LINK, PREFIXES
from sparqlink.sparql.syntax.parse import parse
from sparqlink.sparql.syntax.scope import possible
from sparqlink.sparql.syntax.tree import Node

_PLACEHOLDER = f"{LINK}variable:"
_WHOLE_TRIPLES = (["s", "p", "o"], ["subject", "predicate", "object"])


class RemoteQuery:
    def __init__(self, endpoint: Endpoint, notes: Notes) -> None:
        address = endpoint.url.partition("?")[0]
        self._base, self._notes = as_iri(address) or quote(address, safe=":/", errors="replace"), notes
        try:
            request = parse(endpoint.query)
        except QueryError as error:
            raise notes.error(f"its query is wrong at {error}") from None
        prologue, query = request.children
        if query.value not in ("construct", "select"):
            raise notes.error(f"its query must be CONSTRUCT or SELECT, not {query.value.upper()}")
        self._undeclared = _undeclared_prefixes(endpoint.query, str(prologue))
        self._prologue = "".join(f"PREFIX {each}: <{PREFIXES[each]}>\n" for each in self._undeclared) + f"{prologue}\n"
        self._dataset = " ".join(map(str, query.all("dataset")))
        head, (pattern, modifiers) = query.children[0], _pattern_and_modifiers(query)
        self._template: list[tuple[Any, ...]] | None
        if query.value == "select":
            self.variables = [_names(item)[-1] for item in head.children] or _in_order(possible(query), query)
            self._pattern = f"{{ {head} WHERE {pattern} {modifiers} }}"
            self._template = [(0, 1, 2)] if self.variables in _WHOLE_TRIPLES else None
        else:
            template = query.first("template") or query.all("group")[0]
            self.variables = list(dict.fromkeys(_names(template)))
            self._pattern = f"{{ SELECT {self._listed} WHERE {pattern} {modifiers} }}" if modifiers else pattern
            self._template = self._read_template(template)
        if not self.variables:
            raise notes.error("its query has no variables")
        self.id = "id" if "id" in self.variables else self.variables[0]

    def count(self) -> str:
        total = self._unused("count")
        return f"{self._prologue}SELECT (COUNT(*) AS ?{total}) {self._dataset} WHERE {{ {self._rows} }}"

    def count_blank_nodes(self) -> str:
        total, node = self._unused("count"), self._unused("node")
        branch = "{{ {{ {0} }} FILTER(isBlank(?{1})) BIND(?{1} AS ?{2}) }}"
        nodes = " UNION ".join(branch.format(self._rows, name, node) for name in self.variables)
        return f"{self._prologue}SELECT (COUNT(DISTINCT ?{node}) AS ?{total}) {self._dataset} WHERE {{ {nodes} }}"

    def page(self, size: int, offset: int, spelled: Sequence[int], *, nested: bool) -> tuple[str, list[str]]:
        """The query for some of the rows, and its variables, which end with the STR of those at `spelled`.

        `nested` sorts in a subquery, for servers that refuse to skip far into a sorted result.
        """
        texts = {self._unused(f"text{at}"): self.variables[at] for at in spelled}
        selected = self._listed + "".join(
            f' (IF(isNumeric(?{name}), STR(?{name}), "") AS ?{text})' for text, name in texts.items()
        )
        order = f"ORDER BY {self._listed}"
        if nested:
            rows = f"SELECT {selected} {self._dataset} WHERE {{ {self._rows} {order} }}"
        else:
            rows = f"SELECT DISTINCT {selected} {self._dataset} WHERE {self._pattern} {order}"
        return f"{self._prologue}{rows} LIMIT {size} OFFSET {offset}", [*self.variables, *texts]

    def undeclared_names(self, prefix: str) -> list[str]:
        """The local names that the pattern uses with a predeclared prefix, unless the query declares it."""
        found = re.findall(rf"(?<![\w<-]){prefix}:([A-Za-z]\w*)", self._pattern) if prefix in self._undeclared else []
        return list(dict.fromkeys(found))

    def any_use(self, iris: list[str]) -> str:
        """A query that has a row, with ?s, if the endpoint uses one of the IRIs as a property or a class."""
        uses = " UNION ".join(f"{{ ?s <{iri}> ?o }} UNION {{ ?s a <{iri}> }}" for iri in iris)
        return f"{self._prologue}SELECT ?s {self._dataset} WHERE {{ {uses} }} LIMIT 1"

    def triples(self, rows: list[Row]) -> Iterator[ox.Triple]:
        return self._table(rows) if self._template is None else self._filled(self._template, rows)

    @property
    def _listed(self) -> str:
        return " ".join(f"?{name}" for name in self.variables)

    @property
    def _rows(self) -> str:
        return f"SELECT DISTINCT {self._listed} WHERE {self._pattern}"

    def _unused(self, name: str) -> str:
        while name in self._pattern or name in self.variables:
            name += "_"
        return name

    def _read_template(self, template: Node) -> list[tuple[Any, ...]]:
        """Triples with a position in the row for each variable. Oxigraph spells out the abbreviations."""
        values = " ".join(f"VALUES ?{name} {{ <{_PLACEHOLDER}{at}> }}" for at, name in enumerate(self.variables))
        try:
            triples: Any = ox.Store().query(f"{self._prologue}CONSTRUCT {template} WHERE {{ {values} }}")
        except SyntaxError:
            raise self._notes.error(f"its query's template is not valid: {template}") from None
        places = {ox.NamedNode(f"{_PLACEHOLDER}{at}"): at for at in range(len(self.variables))}
        slots = [tuple(places.get(term, term) for term in triple) for triple in triples]
        if any(isinstance(term, ox.Triple) for triple in slots for term in triple):
            raise self._notes.error("its query's template holds a triple term: BIND it to a variable instead")
        return slots

    @staticmethod
    def _filled(template: list[tuple[Any, ...]], rows: list[Row]) -> Iterator[ox.Triple]:
        for row in rows:
            fresh: dict[ox.BlankNode, ox.BlankNode] = defaultdict(ox.BlankNode)
            for slots in template:
                subject, predicate, value = (
                    row[slot] if type(slot) is int else fresh[slot] if type(slot) is ox.BlankNode else slot
                    for slot in slots
                )
                if type(subject) in (ox.NamedNode, ox.BlankNode) and type(predicate) is ox.NamedNode and value:
                    yield ox.Triple(subject, predicate, value)

    def _table(self, rows: list[Row]) -> Iterator[ox.Triple]:
        id = self.variables.index(self.id)
        columns = [(at, ox.NamedNode(COLUMN + column_name(name))) for at, name in enumerate(self.variables) if at != id]
        for row in rows:
            subject = row[id]
            if isinstance(subject, ox.Literal):
                subject = ox.NamedNode(row_iri(subject.value, self._base))
            if isinstance(subject, ox.NamedNode | ox.BlankNode):
                yield from (ox.Triple(subject, column, row[at]) for at, column in columns if row[at] is not None)
            else:
                self._notes.skipped += 1


def _names(node: Node) -> list[str]:
    return [each.value for each in node.walk() if each.kind == "var"]


def _in_order(names: frozenset[str], query: Node) -> list[str]:
    return [name for name in dict.fromkeys(_names(query)) if name in names]


def _pattern_and_modifiers(query: Node) -> tuple[str, str]:
    """The WHERE clause and what follows it, with a trailing VALUES joined to the pattern instead.

    At the end of a subquery, Virtuoso fails on VALUES or silently finds nothing. The join commutes with grouping only
    where it is on the group's keys.
    """
    pattern, values = query.all("group")[0], query.first("values")
    clauses = query.children[query.children.index(pattern) + 1 :]
    text = str(pattern)
    for subquery in pattern.walk(stop=("query",)):
        if subquery.kind == "query":
            inner = " ".join(_pattern_and_modifiers(subquery))
            text = text.replace(str(subquery), f"{subquery.children[0]} WHERE {inner}")
    keys = [name for clause in query.all("group_clause") for name in _names(clause)]
    grouped = keys or any(node.kind == "aggregate" for node in query.walk(stop=("group",)))
    if values is None or (grouped and not set(keys).issuperset(_names(values))):
        return text, " ".join(map(str, clauses))
    rows = f"{{ SELECT DISTINCT {' '.join(map(str, values.children))} {{ {values} }} }}" if grouped else values
    return f"{{ {rows} {text} }}", " ".join(str(clause) for clause in clauses if clause is not values)


def _undeclared_prefixes(text: str, prologue: str) -> list[str]:
    """The predeclared prefixes that the query uses, which the endpoint does not know."""
    declared = re.findall(r"(?i)<[^<>]*>|#.*|prefix\s*([\w.-]*):", prologue)
    return [prefix for prefix in PREFIXES if prefix not in declared and re.search(rf"\b{prefix}:", text)]
