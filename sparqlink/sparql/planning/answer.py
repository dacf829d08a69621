"""Finish a planned query. Rows that need nothing more from the store stream out in batches."""

from collections.abc import Iterator
from itertools import chain
from typing import Any, cast

import numpy as np
import pyoxigraph as ox

from sparqlink.sparql.planning.context import Context
from sparqlink.sparql.planning.splice import only_table, spell_out, table_node
from sparqlink.sparql.planning.tables import Table
from sparqlink.sparql.request import empty_store
from sparqlink.sparql.syntax.scope import kinds, possible
from sparqlink.sparql.syntax.tree import Node, bare
from sparqlink.streams import stream_of

_BATCH = 50_000


def stream(context: Context, query: Node) -> ox.QuerySolutions | None:
    """The solutions of a SELECT over one table, if each row can be finished on its own."""
    where = query.first("group")
    if (
        query.value != "select"
        or where is None
        or query.first("group_clause", "having_clause", "order_clause", "values")
    ):
        return None
    head = query.children[0]
    sources = [bare(item.children[0]) if item.kind == "alias" else item for item in head.children]
    names = [name for item in head.children for name in possible(item)]
    table = only_table(where)
    aliased = {name for item in head.all("alias") for name in possible(item)}
    if table is not None and all(source.kind == "var" and source.value not in aliased for source in sources):
        chosen = Table(table.size, {name: table.column(s.value) for name, s in zip(names, sources, strict=True)})
        return _solutions(names, _as_it_is(chosen, query))
    first, *steps = where.children or (where,)
    by_row = all(step.kind in ("filter", "bind") for step in steps) and not kinds(query) & {"exists", "aggregate"}
    if first.kind == "table" and by_row and not (head.value or query.first("limit", "offset")):
        return _solutions(names, _finished(context, query, first)) if first.value.size > _BATCH else None
    return None


def _as_it_is(table: Table, query: Node) -> Iterator[bytes]:
    if query.children[0].value:  # DISTINCT or REDUCED
        table = table.take(np.sort(table.distinct()[0]))
    offset, limit = query.first("offset"), query.first("limit")
    first = offset.value if offset else 0
    last = min(table.size, first + limit.value) if limit else table.size
    for start in range(first, last, _BATCH):
        columns = [column.terms(slice(start, min(start + _BATCH, last))) for column in table.columns.values()]
        yield "\n".join([*map("\t".join, zip(*columns, strict=True)), ""]).encode()


def _finished(context: Context, query: Node, source: Node) -> Iterator[bytes]:
    """Oxigraph applies the remaining filters and expressions to one batch at a time."""
    table, prologue, options = source.value, context.request.prologue, context.options
    prefix, execution = context.prefix, context.execution  # not the context, which would keep the store open

    def finish(start: int) -> bytes:
        batch = table_node(table.take(np.arange(start, min(start + _BATCH, table.size))))
        text = prologue + spell_out(query.rewrite(lambda node: batch if node is source else None), prefix, execution)
        rows: Any = empty_store().query(text, **options)
        return rows.serialize(format=ox.QueryResultsFormat.TSV).partition(b"\n")[2]  # type: ignore[no-any-return]

    return map(finish, range(0, table.size, _BATCH))


def _solutions(names: list[str], batches: Iterator[bytes]) -> ox.QuerySolutions:
    header = "\t".join(f"?{name}" for name in names).encode() + b"\n"
    return cast(
        ox.QuerySolutions, ox.parse_query_results(stream_of(chain([header], batches)), ox.QueryResultsFormat.TSV)
    )
