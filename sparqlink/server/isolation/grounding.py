"""Work out in a query process which triples an update deletes and inserts, so that the server only has to write them.

DELETE { ?s :old ?o } INSERT { ?s :new ?o } WHERE { ?s :old ?o ... }
DELETE DATA { <a> :old 1 } ; INSERT DATA { <a> :new 1 }
"""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any, NamedTuple

import pyoxigraph as ox

from sparqlink.errors import LimitError
from sparqlink.execute.oxigraph import BLANK, as_values, parse_term, read_solutions
from sparqlink.execute.rows import Rows
from sparqlink.execution import Execution
from sparqlink.sparql.engine import Engine, oxigraph_errors
from sparqlink.sparql.request import Request, check_syntax, read_request
from sparqlink.sparql.syntax import footprint
from sparqlink.sparql.syntax.scope import mentioned, union
from sparqlink.sparql.syntax.tree import Node
from sparqlink.sparql.updates import changes_of_quads
from sparqlink.storage.changes import ANYWHERE, Change, Place, overlap
from sparqlink.storage.columns import Column, Table

FUNCTIONS: Any = {BLANK: parse_term}
"""The custom functions that a ground update needs."""
_ROWS_AT_ONCE = 20_000
_BYTES_A_TRIPLE = 1_500
"""The memory that Oxigraph takes for each triple of an update."""


class GroundUpdate(NamedTuple):
    """An update without patterns, which has the effect of another for as long as nobody writes what that one reads."""

    text: str
    changes: list[Change]
    reads: set[Place]
    version: int
    """That of the store on which it was worked out."""


def ground_update(engine: Engine, execution: Execution, text: str, options: dict[str, Any]) -> GroundUpdate:
    request = read_request(text, update=True, **options)
    check_syntax(request, options)
    readers = [operation for operation in request.tree.all("operation") if _reads(operation)]
    texts, changes, reads, prologue = list[str](), list[Change](), set[Place](), ""
    with ExitStack() as stack, oxigraph_errors():
        grounder = _Grounder(engine, execution, request)
        for part in request.tree.children:
            if part.kind == "prologue":
                prologue += str(part)
                texts.append(f"{part}\n")
                continue
            later = {place for reader in readers if reader.start > part.start for place in _reads(reader)}
            is_read_later = overlap(footprint.writes(part), later)
            ground, its_changes = grounder.operation(prologue, part, is_read_later=is_read_later)
            texts.append(f"{ground};\n")
            changes += its_changes
            reads |= _reads(part)
            if is_read_later:
                if grounder.engine is engine:  # later operations must see what this one writes
                    grounder.engine = stack.enter_context(engine.temporary_copy())
                grounder.engine.update(f"{prologue} {ground}", custom_functions=FUNCTIONS, **options)
                reads |= {ANYWHERE} if part.value in ("add", "copy", "move") else set()
    return GroundUpdate("".join(texts), changes, reads, engine.changes.version)


def _reads(operation: Node) -> set[Place]:
    return footprint.writes(operation) if operation.value == "delete where" else footprint.reads(operation)


class _Grounder:
    """Has Oxigraph fill each template in an empty store, and reads back what that gave."""

    def __init__(self, engine: Engine, execution: Execution, request: Request) -> None:
        self.engine, self._execution, self._request = engine, execution, request
        self._options: dict[str, Any] = {"prefixes": request.prefixes, "base_iri": request.base_iri}
        self._triples = 0

    def operation(self, prologue: str, operation: Node, *, is_read_later: bool) -> tuple[str, list[Change]]:
        """Give the text of ground operations with the same effect, and their changes.

        Data stays as it is written, unless a later operation may find its blank nodes, which then need their labels.
        """
        if operation.value != "load" and not operation.first("template"):
            return str(operation), [Change(*place) for place in footprint.writes(operation)]
        texts, changes = list[str](), list[Change]()
        for verb, updates in self._fillings(prologue, operation):
            scratch = ox.Store()
            for update in updates:
                scratch.update(f"{prologue} {update}", custom_functions=FUNCTIONS, **self._options)
                self._check_size(len(scratch))
            self._triples += len(scratch)
            changes += changes_of_quads(scratch)
            texts += (
                [str(operation)] if operation.value == "data" and not is_read_later else self._spelled(verb, scratch)
            )
        return ";\n".join(texts) or "INSERT DATA {}", changes

    def _fillings(self, prologue: str, operation: Node) -> Iterator[tuple[str, Iterator[str]]]:
        """For the deletions and then the insertions, give updates that insert just those triples."""
        if operation.value == "load":
            yield "INSERT", iter([str(operation)])
        elif operation.value == "data":
            yield str(operation)[:6].upper(), iter([f"INSERT DATA {operation.children[-1]}"])
        elif templates := operation.all("template"):
            rows = self._solutions(prologue, operation)
            graph = footprint.dataset_of(operation).written
            for template in templates:
                start = f"{f'WITH <{graph}> ' if graph else ''}INSERT {template} WHERE "
                yield "INSERT" if template.value == "insert" else "DELETE", map(start.__add__, self._in_batches(rows))

    def _solutions(self, prologue: str, operation: Node) -> Table:
        """Answer the WHERE clause as a query. It stays on its line, to which warnings refer."""
        where, dataset = operation.children[-1], footprint.dataset_of(operation)
        names = " ".join(f"?{name}" for name in union(mentioned, operation.all("template"))) or "?_link_none"
        lines = "\n" * (self._request.text.count("\n", 0, where.start) - prologue.count("\n"))
        options: dict[str, Any] = {"base_iri": self._request.base_iri} if self._request.base_iri else {}
        if dataset.written and not dataset.clauses:
            options["default_graph"] = ox.NamedNode(dataset.written)
        text = f"{prologue} SELECT {names} {dataset.clauses}{lines}{where}"
        found: Any = self.engine.answer(text, self._execution, **options)
        return found.whole() if isinstance(found, Rows) else read_solutions(found, self._execution)

    def _spelled(self, verb: str, scratch: ox.Store) -> Iterator[str]:
        """Give operations on the triples of a store. DATA is the quickest, but cannot name a stored blank node."""
        for graph in (ox.DefaultGraph(), *scratch.named_graphs()):
            name = "" if isinstance(graph, ox.DefaultGraph) else str(graph)
            triples: Any = scratch.dump(format=ox.RdfFormat.N_TRIPLES, from_graph=graph)
            plain, blank = list[str](), list[list[str]]()
            for line in triples.decode().split("\n")[:-1]:
                blank.append([name, *line[:-2].split(" ", 2)]) if "_:" in name + line else plain.append(line)
            if data := "\n".join(plain):
                yield f"{verb} DATA {{ {f'GRAPH {name} {{ {data} }}' if name else data} }}"
            terms = zip("gspo", zip(*blank, strict=True), strict=False)
            rows = Table(len(blank), {variable: Column.of(list(column)) for variable, column in terms})
            template = "GRAPH ?g { ?s ?p ?o }" if name else "?s ?p ?o"
            yield from (f"{verb} {{ {template} }} WHERE {values}" for values in self._in_batches(rows))

    def _in_batches(self, table: Table) -> Iterator[str]:
        for start in range(0, table.size, _ROWS_AT_ONCE):
            yield as_values(table.take(slice(start, start + _ROWS_AT_ONCE)), self._execution)

    def _check_size(self, triples: int) -> None:
        """The write itself takes the server's memory, where nothing can stop it."""
        if (limit := self._execution.max_memory) and (self._triples + triples) * _BYTES_A_TRIPLE > limit:
            raise LimitError(
                f"the update changes over {limit // _BYTES_A_TRIPLE:,} triples, which needs more than "
                f"{limit / 1e6:,.0f} MB of memory. Make it in parts, or raise the server's --max-memory"
            )
