"""Expressions and ORDER BY on columns. Oxigraph evaluates each distinct row once; cleaners run on dictionaries."""

from collections.abc import Sequence

import numpy as np

from sparqlink.execute.oxigraph import Oxigraph, as_values
from sparqlink.execute.plan.operators import Expression, SortKey
from sparqlink.measures import HELPERS
from sparqlink.measures.arrays import Array, Positions
from sparqlink.measures.literals import nfc
from sparqlink.prefixes import unused_name
from sparqlink.storage.columns import AnyColumn, Column, Numbers, Table
from sparqlink.storage.columns.spelling import literals, spell_number, spell_string
from sparqlink.storage.columns.table import recode

_BATCH, _BATCH_BYTES = 50_000, 20_000_000
_VALUE, _PLACE = "_link_result_", "_link_place_"


def evaluate(expression: Expression, text: str, table: Table, oxigraph: Oxigraph) -> AnyColumn:
    """The expression's value for each row. `text` is its own, with the parameters filled in."""
    if not expression.simple:
        column: AnyColumn = _by_oxigraph(expression, text, table, oxigraph)
    elif expression.variables:
        column = table.column(expression.variables[0])
    else:
        column = Column.repeated(text, table.size)
    return _cleaned(column.encoded(), expression.cleaners, oxigraph) if expression.cleaners else column


def _by_oxigraph(expression: Expression, text: str, table: Table, oxigraph: Oxigraph) -> Column:
    rows = table.select(name for name in expression.variables if table.column(name).bound.any())
    first, sets = rows.distinct() if expression.repeatable else (np.arange(rows.size),) * 2
    name, values = unused_name(_VALUE, text), []
    for part in np.split(first, _cuts(rows, first)):  # also with no rows, so that an unknown function is an error
        batch = as_values(rows.take(part), oxigraph.execution)
        values += (
            oxigraph.table(f"SELECT ?{name} {oxigraph.dataset}{{ {batch} BIND({text} AS ?{name}) }}")
            .column(name)
            .tolist()
        )
    return Column.of(values).take(sets)


def _cuts(table: Table, rows: Positions) -> Positions:
    """Where to part some rows into batches of about the same number of bytes. A geometry can take a megabyte."""
    sizes = np.full(len(rows), _BATCH_BYTES // _BATCH)
    for column in table.columns.values():
        if isinstance(column, Column):
            codes = column.codes[rows].clip(0)
            sizes += column.terms.starts[codes + 1] - column.terms.starts[codes]
    return np.flatnonzero(np.diff(np.cumsum(sizes) // _BATCH_BYTES)) + 1


def _cleaned(column: Column, cleaners: Sequence[str], oxigraph: Oxigraph) -> Column:
    for name in cleaners:
        used, codes = column.used()
        places, terms = np.arange(len(column.terms)) if used is None else used, []
        for start in range(0, len(places), _BATCH):
            oxigraph.execution.check()
            terms += _clean(name, column.terms.lines(places[start : start + _BATCH]))
        cleaned = Column.of(terms)
        column = Column(cleaned.terms, recode(codes, cleaned.codes))
        column.terms.readable = True
    return column


def _clean(name: str, lines: str) -> list[str]:
    """A cleaner's result for the term on each line."""
    texts = literals(lines).lexical
    if (name == "STR" or HELPERS[name].takes_iris) and None in texts:
        iris = (term[1:-1] if term[:1] == "<" != term[1:2] else None for term in lines.split("\n"))
        texts = [iri if text is None else text for text, iri in zip(texts, iris, strict=False)]
    if name == "STR":
        return ["" if text is None else spell_string(text) for text in texts]
    function = HELPERS[name].function
    results = (None if text is None else function(nfc(text)) for text in texts)
    return [spell_string(r) if isinstance(r, str) else "" if r is None else spell_number(r) for r in results]


def sort_rows(table: Table, keys: Sequence[SortKey], oxigraph: Oxigraph) -> Positions:
    """The rows in the order of ORDER BY. Scores and resources are sorted here, and any other terms by Oxigraph."""
    places = [_places(table.column(key.variable)) for key in keys]
    known = [-p if key.descending else p for key, p in zip(keys, places, strict=True) if p is not None]
    if len(known) == len(keys):
        return np.lexsort(known[::-1])
    columns = table.select(key.variable for key in keys)
    first, sets = columns.distinct()
    name = unused_name(_PLACE, " ".join(columns.columns))
    rows = columns.take(first).with_columns({name: Numbers(np.arange(len(first), dtype=np.float64), integer=True)})
    order = " ".join(f"{'DESC' if key.descending else 'ASC'}(?{key.variable})" for key in keys)
    found = oxigraph.table(f"SELECT ?{name} {{ {as_values(rows, oxigraph.execution)} }} ORDER BY {order}")
    return np.argsort(np.argsort(found.column(name).numbers())[sets], kind="stable")


def _places(column: AnyColumn) -> Array | None:
    """Numbers that sort as the terms do, with unbound first, then blank nodes and then IRIs."""
    if isinstance(column, Numbers):
        return np.where(column.bound, np.clip(column.values, -1e308, 1e308), -np.inf)
    used, codes = column.used()
    terms = column.terms.tolist(used)
    if not all(term[0] == "_" or term[0] == "<" != term[1] for term in terms):
        return None
    keys = [term[:-1] if term[0] == "<" else f"!{term}" for term in terms]
    return recode(codes, np.argsort(sorted(range(len(keys)), key=keys.__getitem__)))
