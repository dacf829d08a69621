"""The end of a plan, which works a row at a time. It needs no store, so it can stream without the lock."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple, cast

import pyoxigraph as ox

from sparqlink.execute.expressions import evaluate, sort_rows
from sparqlink.execute.oxigraph import (
    BLANK,
    Oxigraph,
    as_solutions,
    as_values,
    parse_term,
    tsv_lines,
    unreadable,
)
from sparqlink.execute.plan import operators as op
from sparqlink.execute.plan.operators import FIRST_PARAMETER, Expression, Plan
from sparqlink.execution import Execution
from sparqlink.measures.arrays import Array
from sparqlink.storage.columns import AnyColumn, Table
from sparqlink.storage.interrupts import GuardedResults
from sparqlink.storage.store import empty_store

_STREAMED = 50_000
"""Rows that are finished at a time."""
_FEW_ROWS = 2_000


class Rows(NamedTuple):
    """The answer to a SELECT: a table, and what each batch of its rows has yet to pass through."""

    table: Table
    names: list[str]
    finish: Callable[[Table], Table]

    def whole(self) -> Table:
        return self.finish(self.table)

    def lines(self) -> Iterator[bytes] | None:
        """In SPARQL's TSV, without the header. None if Oxigraph's parser of results would stop at one of the terms."""
        return None if unreadable(self.table) else chain.from_iterable(map(tsv_lines, self.batches()))

    def solutions(self, execution: Execution) -> ox.QuerySolutions:
        if (lines := self.lines()) is not None:
            return as_solutions(self.names, lines, many=self.table.size > _FEW_ROWS)
        query = f"SELECT {' '.join(f'?{name}' for name in self.names)} {{ {as_values(self.whole(), execution)} }}"
        return cast(ox.QuerySolutions, GuardedResults(empty_store().query(query, custom_functions={BLANK: parse_term})))

    def batches(self) -> Iterator[Table]:
        """The first is finished at once, so that what Oxigraph has against an expression is raised here."""
        parts = (self.table.take(slice(at, at + _STREAMED)) for at in range(_STREAMED, self.table.size, _STREAMED))
        first = self.table if self.table.size <= _STREAMED else self.table.take(slice(_STREAMED))
        return chain([self.finish(first)], map(self.finish, parts))


class RowWise:
    """The operators that take a row at a time, and need nothing of the store. It may outlive the store's lock."""

    def __init__(self, plan: Plan, options: Mapping[str, Any], execution: Execution, arguments: Sequence[str]) -> None:
        self.oxigraph = Oxigraph(empty_store(), plan.prologue, without_dataset(options), execution)
        self._arguments = dict(enumerate(arguments, FIRST_PARAMETER))

    def bind(self, text: str) -> str:
        """With the plan's parameters filled in."""
        return text.translate(self._arguments) if self._arguments and not text.isascii() else text

    def evaluate(self, expression: Expression, table: Table, on: Oxigraph | None = None) -> AnyColumn:
        """`on` is the store, for an expression that reads it."""
        oxigraph = on if on and expression.reads_store else self.oxigraph
        return evaluate(expression, self.bind(expression.text), table, oxigraph)

    def sort(self, table: Table, keys: tuple[op.SortKey, ...]) -> Array:
        return sort_rows(table, keys, self.oxigraph)

    def apply(self, operator: op.Extend | op.Filter | op.Project, table: Table) -> Table:
        match operator:
            case op.Extend(_, name, expression):
                return table.with_columns({name: self.evaluate(expression, table)})
            case op.Filter(_, condition):
                return table.where(self.evaluate(condition, table).among(["true"]))
        return table.renamed(operator.columns)


def without_dataset(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: options[name] for name in ("prefixes", "base_iri", "custom_functions") if name in options}
