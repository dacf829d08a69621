"""Query results on standard output."""

import shutil
import unicodedata
from collections.abc import Iterator
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, TextIO

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError, counted
from sparqlink.execution import Execution
from sparqlink.prefixes import shortened
from sparqlink.sparql.engine import Results

if TYPE_CHECKING:
    from sparqlink.execute.rows import Rows

_ROW_FORMATS = ("tsv", "csv", "json", "xml")
_TRIPLE_FORMATS = ("nt", "ttl", "nq", "trig", "rdf", "jsonld")
FORMATS = ("table", *_ROW_FORMATS, *_TRIPLE_FORMATS)
_MEASURED_ROWS = 1000
"""A table takes its widths from this many rows, so that the rest can stream."""


def write_results(results: "Results | Rows", execution: Execution, format: str | None, output: TextIO) -> None:
    triples, terminal = isinstance(results, ox.QueryTriples), output.isatty()
    format = format or (("ttl" if terminal else "nt") if triples else ("table" if terminal else "tsv"))
    if not isinstance(results, Results):
        if format == "tsv" and (lines := results.lines()) is not None:  # which is how columns spell their terms
            output.buffer.writelines(chain([("\t".join(f"?{name}" for name in results.names) + "\n").encode()], lines))
            return
        results = results.solutions(execution)
    if triples != (format in _TRIPLE_FORMATS):
        given, formats = ("triples", _TRIPLE_FORMATS) if triples else ("rows", ("table", *_ROW_FORMATS))
        raise SparqlinkError(
            f"this query gives {given}, which {format} cannot hold: choose one of {', '.join(formats)}"
        )
    if isinstance(results, ox.QueryBoolean) and format in ("table", "tsv", "csv"):
        print(str(bool(results)).lower(), file=output)
    elif isinstance(results, ox.QuerySolutions) and format == "table":
        for line in _table(results, shutil.get_terminal_size().columns if terminal else None):
            print(line, file=output)
    else:
        _serialize(results, format, output)


def _serialize(results: Any, format: str, output: TextIO) -> None:
    if rdf := format in _TRIPLE_FORMATS and ox.RdfFormat.from_extension(format):
        from sparqlink.formats.rdf_output import write_triples

        write_triples(results, output.buffer, rdf)
    else:
        results.serialize(output.buffer, ox.QueryResultsFormat.from_extension(format))
    if format in ("json", "xml", "jsonld", "rdf"):
        output.buffer.write(b"\n")


def _table(solutions: ox.QuerySolutions, room: int | None) -> Iterator[str]:
    header = [variable.value for variable in solutions.variables]
    rows = ([_cell(term) for term in solution] for solution in solutions)
    first = list(islice(rows, _MEASURED_ROWS))
    widths = [max(map(_width, column)) for column in zip(header, *first, strict=True)]
    while room and widths and sum(widths) + 2 * len(widths) > room + 2 and max(widths) > 12:
        widths[widths.index(max(widths))] -= 1
    count = -2
    for part in ([header, ["-" * width for width in widths]], first, rows):
        for row in part:
            count += 1
            yield "  ".join(_fit(cell, width, cut=bool(room)) for cell, width in zip(row, widths, strict=True)).rstrip()
    yield f"({counted(count, 'row')})"


def _cell(term: object) -> str:
    if isinstance(term, ox.NamedNode):
        return shortened(term.value) or term.value
    text = term.value if isinstance(term, ox.Literal) else "" if term is None else str(term)
    if text.isprintable():
        return text
    # Control characters would be orders to the terminal.
    return "".join(repr(sign)[1:-1] if unicodedata.category(sign) == "Cc" else sign for sign in text)


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def _fit(text: str, width: int, cut: bool) -> str:
    """The middle is what goes, since IRIs differ at their ends."""
    keep = width
    shown = text
    while cut and _width(shown) > width:
        keep -= 1
        shown = f"{text[: keep // 2]}…{text[len(text) - (keep + 1) // 2 :]}"
    return shown + " " * (width - _width(shown))
