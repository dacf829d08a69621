"""The executor's way to Oxigraph: tables go in as VALUES, and rows come back as TSV."""

import io
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any, cast

import numpy as np
import pyoxigraph as ox

from sparqlink.errors import LimitError, SparqlinkError
from sparqlink.execution import MAX_PAIRS, Execution
from sparqlink.storage.columns import Column, Table
from sparqlink.storage.interrupts import Sink, interrupts_held
from sparqlink.storage.store import Store
from sparqlink.storage.streams import stream_of

TSV = ox.QueryResultsFormat.TSV
BLANK = ox.NamedNode("urn:sparqlink-internal:blank")
"""A function that gives the term that a string spells, since blank nodes cannot stand in VALUES."""
_LINES = 8_000
"""Rows whose terms stay in the processor's cache from being gathered to being joined."""
_MANY_LINES = 50_000
"""From so many rows, spelling them in Arrow repays importing it."""
_SAFE = re.compile(r'(?:<[a-z][a-z0-9]*+:(?://[a-zA-Z0-9.\-]++/|(?!/))[\w\-.~:/]*+>\n|"[^"\n]*+"\n)*+', re.ASCII)
"""Lines of ordinary IRIs and plain strings, which need no parser to vouch for them."""


class InvalidTermError(SparqlinkError):
    """A table holds a term that Oxigraph stores, but does not parse."""


class TooManyValuesError(LimitError):
    """A table is too large to be written into a query."""


@dataclass(frozen=True)
class Oxigraph:
    """Runs queries under one operation's prologue and options, in a way that can be stopped."""

    store: Store | ox.Store
    prologue: str
    options: Mapping[str, Any]
    execution: Execution
    dataset: str = ""
    """The FROM clauses for a query on the operation's behalf."""

    def table(self, query: str, on_rows: Callable[[int], None] = lambda _: None) -> Table:
        """The rows of a SELECT. `on_rows` is told from time to time how many have come."""
        text, rows = io.BytesIO(), -1

        def keep(chunk: bytes) -> None:
            nonlocal rows
            rows += chunk.count(b"\n")
            on_rows(rows)
            text.write(chunk)

        self._run(query, keep)
        return Table.from_tsv(str(text.getbuffer(), "utf-8"))

    def count(self, pattern: str, limit: int) -> int:
        """The rows of a pattern, or the limit if it has more. They are asked for without columns: Oxigraph then looks
        up no term, and unlike in a COUNT it can be stopped."""
        lines: list[int] = []
        self._run(f"SELECT ?_link_none {pattern} LIMIT {limit}", lambda chunk: lines.append(chunk.count(b"\n")))
        return sum(lines) - 1

    def _run(self, query: str, take: Callable[[bytes], object]) -> None:
        _serialize(lambda: self.store.query(self.prologue + query, **self.options), take, self.execution)


def read_solutions(solutions: ox.QuerySolutions, execution: Execution) -> Table:
    text = io.BytesIO()
    _serialize(lambda: solutions, text.write, execution)
    return Table.from_tsv(str(text.getbuffer(), "utf-8"))


def _serialize(ask: Callable[[], Any], take: Callable[[bytes], object], execution: Execution) -> None:
    """Hand the solutions that `ask` gives to `take`, in chunks of TSV."""
    with interrupts_held() as deliver:

        def write(chunk: bytes) -> None:
            deliver()
            execution.check()
            take(chunk)

        # No name holds the solutions, so that no traceback can carry them to another thread.
        ask().serialize(Sink(write), TSV)


def as_values(table: Table, execution: Execution) -> str:
    """A table as a group. It is a subquery, since Oxigraph may go through bare VALUES once for each row of what they
    are joined with. A blank node comes from a second column, beside a stand-in: so Oxigraph still sees that the
    variable is always bound, and joins on it by hash."""
    limit = max(MAX_PAIRS, execution.max_pairs)
    if table.size * max(1, len(table.columns)) > limit:
        raise TooManyValuesError(
            f"a join found {table.size:,} pairs, and what the query does with them needs them in memory at once: "
            f"over the limit of {limit:,} values. Use a plain SELECT, which streams; tighten the rule; or raise "
            "max_pairs (--max-pairs)"
        )
    if (term := unreadable(table, blanks=False)) is not None:
        raise InvalidTermError(
            f"a pair holds {term[:200]!r}, which is not valid RDF: the store was probably loaded with `lenient`. "
            "Mend the data, or leave such terms out with a FILTER"
        )
    prefix = "_link_"
    while any(name.startswith(prefix) for name in table.columns):
        prefix += "v"
    names, columns, binds = [], [], []
    for name, column in table.columns.items():
        terms = column.tolist()
        if "_:" in "".join(terms) and any(map(_holds_blank, terms)):
            held, label = f"{prefix}held_{name}", f"{prefix}blank_{name}"
            names += [held, label]
            columns.append([str(BLANK) if _holds_blank(term) else term or "UNDEF" for term in terms])
            columns.append([str(ox.Literal(term)) if _holds_blank(term) else "UNDEF" for term in terms])
            binds.append(f"BIND(COALESCE({BLANK}(?{label}), ?{held}) AS ?{name})")
        else:
            names.append(name)
            columns.append([term or "UNDEF" for term in terms] if "" in terms else terms)
    rows = "".join(f"({' '.join(row)})\n" for row in zip(*columns, strict=True)) if columns else "()" * table.size
    head = " ".join(f"?{name}" for name in table.columns or [f"{prefix}none"])
    return f"{{ SELECT {head} {{ VALUES ({' '.join(f'?{name}' for name in names)}) {{\n{rows}}} {' '.join(binds)} }} }}"


def _holds_blank(term: str) -> bool:
    return term.startswith("_") or (term.startswith("<<") and "_:" in term)


def parse_term(spelled: ox.Literal) -> Any:
    """The function behind BLANK."""
    if spelled.value.startswith("_:"):
        return ox.BlankNode(spelled.value[2:])
    rows: Any = ox.parse_query_results(f"?term\n{spelled.value}\n", TSV)
    return next(rows)[0]


def unreadable(table: Table, *, blanks: bool = True) -> str | None:
    """A term that Oxigraph wrote and does not read: what `lenient` let in, or a blank node with a rare label."""
    for column in table.columns.values():
        if isinstance(column, Column) and not column.terms.readable:
            used = column.codes if len(column) < 100 and column.complete else column.used()[0]
            lines = column.terms.lines(used)
            lines = lines if blanks else re.sub(r"(?m)^_.*\n", "", lines)
            try:
                if not _SAFE.fullmatch(lines):
                    cast(Any, ox.parse_query_results(f"?term\n{lines}", TSV)).serialize(format=TSV)
            except SyntaxError as error:
                return lines.split("\n")[(error.lineno or 2) - 2]
            column.terms.readable = blanks and used is None
    return None


def tsv_lines(table: Table) -> Iterator[bytes]:
    """The rows of a table in SPARQL's TSV, without the header."""
    if table.size >= _MANY_LINES and table.columns:
        from sparqlink.storage.columns.arrow import as_buffer, joined, text
        from sparqlink.storage.columns.conversion import terms_of

        parts = [
            part for each in table.columns.values() for part in (terms_of(each.encoded()).fill_null(text("")), "\t")
        ]
        yield bytes(as_buffer(joined(*parts[:-1], "\n")))
        return
    row = ["", "\t"] * (len(table.columns) - 1) + ["", "\n"]
    for start in range(0, table.size, _LINES):
        part = table if table.size <= _LINES else table.take(slice(start, start + _LINES))
        cells = row * part.size
        for place, column in enumerate(part.columns.values()):
            cells[2 * place :: len(row)] = column.tolist()
        yield "".join(cells).encode()


def as_solutions(names: list[str], lines: Iterator[bytes], *, many: bool) -> ox.QuerySolutions:
    """Only pyoxigraph's parser of results can make QuerySolutions. It reads as much at a time as its longest line took,
    and ignores a header's spaces."""
    header = "\t".join(f"?{name}" for name in names).ljust(32_000 if many else 0) + "\n"
    text = chain([header.encode()], lines)
    return cast(ox.QuerySolutions, ox.parse_query_results(stream_of(text) if many else b"".join(text), TSV))


def booleans(verdicts: np.ndarray[Any, Any]) -> Column:
    return Column.of(["false", "true"]).take(verdicts.astype(np.int32))
