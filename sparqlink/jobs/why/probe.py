"""Small queries that put a piece of a job's query to the store, for given values of its variables."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import pyoxigraph as ox

from sparqlink.errors import brief
from sparqlink.execute.oxigraph import Oxigraph
from sparqlink.execute.relations import read_evidence
from sparqlink.execute.scans import ScanReader
from sparqlink.execution import Execution
from sparqlink.prefixes import LINK, XSD, unused_name
from sparqlink.sparql.engine import Engine
from sparqlink.sparql.request import Request
from sparqlink.sparql.syntax.scope import mentioned
from sparqlink.sparql.syntax.tree import Node, truth_of, variable

Bindings = Mapping[str, Any]
"""The term of each variable that is bound."""
MOST_ROWS = 20_000
_WIDTH = 200
_NUMBERS = ("integer", "decimal", "double", "float")
_TERM = ox.NamedNode(f"{LINK[:-1]}-why:term")


class TooManyRowsError(Exception):
    """A piece of the query has too many rows for one pair to follow each."""


@dataclass(frozen=True)
class Inquirer:
    """The queries have the prefixes and the dataset of the job's."""

    engine: Engine
    execution: Execution
    request: Request

    @property
    def own(self) -> str:
        """A name with which none of the query's variables begins."""
        return unused_name("_link", self.request.text)

    def rows(self, pattern: str, given: Bindings, most: int | None = MOST_ROWS) -> list[Bindings]:
        """The solutions of a pattern in which some variables have been bound."""
        found = self.after([given], f"LATERAL {{ {pattern} }}" if given else pattern, most)
        return [{name: term for name, term in row.items() if name != self.own} for row in found]

    def evaluate(self, expression: Node, rows: Sequence[Bindings], graph: Node | None) -> list[Any]:
        """The expression's term in each row, or None where it is an error."""
        expression = self._standing_alone(expression, graph)
        names = sorted(mentioned(expression))
        keys = [tuple(row.get(name) for name in names) for row in rows]
        distinct = list(dict.fromkeys(keys))
        given = [{name: term for name, term in zip(names, key, strict=True) if term is not None} for key in distinct]
        found = self.after(given, f"BIND({expression} AS ?{self.own}_value)", None) if rows else []
        results = {distinct[int(row[self.own].value)]: row.get(f"{self.own}_value") for row in found}
        return [results[key] for key in keys]

    def holds(self, condition: Node, rows: Sequence[Bindings], graph: Node | None) -> list[bool | None]:
        """A condition's truth in each row, or None where it is an error."""
        results = self.evaluate(truth_of(condition), rows, graph)
        return [None if term is None else term.value == "true" for term in results]

    def after(self, rows: Sequence[Bindings], elements: str, most: int | None) -> list[Bindings]:
        """The solutions of a group that begins with these rows, whose numbers the variable `own` has."""
        names = sorted({name for row in rows for name in row})
        # A query cannot spell a blank node, so a function hands those in.
        unspelled = [name for name in names if any(isinstance(row.get(name), ox.BlankNode | ox.Triple) for row in rows)]
        spelled = [name for name in names if name not in unspelled]
        table = (f"({at} {' '.join(str(row.get(name, 'UNDEF')) for name in spelled)})" for at, row in enumerate(rows))
        start = f"VALUES ({' '.join(f'?{name}' for name in [self.own, *spelled])}) {{ {' '.join(table)} }}"
        start += "".join(f' BIND({_TERM}(?{self.own}, "{name}") AS ?{name})' for name in unspelled)
        prologue, query = self.request.tree.children
        text = f"{prologue}\nSELECT * {' '.join(map(str, query.all('dataset')))} {{ {start} {elements} }}"
        functions = {_TERM: lambda at, name: rows[int(at.value)].get(name.value)}
        solutions = self.engine.query(text, self.execution, **({"custom_functions": functions} if unspelled else {}))
        assert isinstance(solutions, ox.QuerySolutions)
        variables = [each.value for each in solutions.variables]
        found: list[Bindings] = [
            {name: term for name, term in zip(variables, solution, strict=True) if term is not None}
            for solution in islice(solutions, most and most + 1)
        ]
        del solutions  # an error's traceback could carry it to another thread, which must not free it
        if most and len(found) > most:
            raise TooManyRowsError
        return found

    def linked_neighbours(self, corpus: str, first: str, second: str) -> list[tuple[str, str]]:
        """List what speaks for a pair in a call of `link:neighbours`."""
        with self.engine.reading(self.execution) as store:
            scanner = ScanReader(Oxigraph(store, "", {}, self.execution), self.engine.kept)
            return read_evidence(scanner, corpus.split(" ")).witnesses(first, second)

    def name_of(self, node: Node) -> str:
        """The variable that stands for a blank node or an aggregate."""
        return f"{self.own}_b{node.value.encode().hex()}" if node.kind == "blank" else f"{self.own}_{node.start}"

    def written(self, node: Node | str) -> str:
        """A piece on one line, as the job has it."""
        return brief(re.sub(rf"\?{self.own}_b(\w+)", lambda m: f"_:{bytes.fromhex(m[1]).decode()}", str(node)), _WIDTH)

    def _standing_alone(self, expression: Node, graph: Node | None) -> Node:
        def change(node: Node) -> Node | None:
            if node.kind == "aggregate":
                return variable(self.name_of(node))
            if node.kind != "exists":
                return None
            return node.map(lambda body: Node("group", ["{ GRAPH ", graph, " ", body, " }"])) if graph else node

        return expression.rewrite(change)


def in_graph(pattern: Node | str, graph: Node | None) -> str:
    return f"GRAPH {graph} {{ {pattern} }}" if graph else str(pattern)


def as_number(term: Any) -> float | None:
    """The value of a finite number."""
    numeric = isinstance(term, ox.Literal) and term.datatype.value.removeprefix(XSD) in _NUMBERS
    try:
        return value if numeric and (value := float(term.value)) - value == 0 else None
    except ValueError:
        return None
