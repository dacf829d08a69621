"""Run, explain and download what is in the editor."""

import codecs
import time
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import pyarrow as pa
import pyoxigraph as ox
from starlette.responses import JSONResponse, Response

from sparqlink.formats.table_files import write_table
from sparqlink.server.calls import Call, Stream
from sparqlink.server.isolation.handlers import answer_query
from sparqlink.server.operations import ServedOperations
from sparqlink.server.protocol import permitted
from sparqlink.server.workbench.hints import naming_unknown_functions
from sparqlink.sparql.engine import Results
from sparqlink.sparql.outline import is_update
from sparqlink.storage.columns.conversion import texts_of

SHOWN_ROWS = 1000
SHOWN_CHARACTERS = 2000
_COUNTING_SECONDS = 0.5


def run(call: Call) -> Response | Stream:
    with naming_unknown_functions(text := call.field("text", str)):
        return _run(call) if is_update(text) else answer_query(_run, call, text)


def _run(call: Call) -> Response:
    text, started = call.field("text", str), time.perf_counter()
    if is_update(text):
        ServedOperations(call).update(text)
        answer: dict[str, Any] = {"kind": "update"}
    elif isinstance(results := _query(call, text), ox.QueryBoolean):
        answer = {"kind": "boolean", "value": bool(results)}
    elif isinstance(results, ox.QueryTriples):
        answer = {"kind": "triples", "columns": ["subject", "predicate", "object"], **_first_rows(call, results)}
    else:
        answer = {"kind": "rows", "columns": [name.value for name in results.variables], **_first_rows(call, results)}
    warnings = [*call.execution.warnings, *call.execution.skipped]
    return JSONResponse({**answer, "seconds": time.perf_counter() - started, "warnings": warnings})


def plan(call: Call) -> Response:
    text = call.field("text", str)
    permitted(call, text, update=is_update(text))  # planning reads the sides
    with naming_unknown_functions(text):
        return JSONResponse({"plan": str(call.engine.explain(text, call.execution))})


def spreadsheet(call: Call) -> Stream:
    """Unlike the protocol's CSV, which must be exact, no cell of this one can be taken for a formula."""
    permitted(call, text := call.field("text", str))
    columns = call.engine.table(text, call.execution).columns

    def write(file: Any) -> None:
        file.write(codecs.BOM_UTF8)  # by which Excel knows the encoding
        table = pa.table({name: texts_of(column.encoded()) for name, column in columns.items()})
        write_table(table, file, "csv", call.execution.check)

    return Stream("text/csv", write)


def _query(call: Call, text: str) -> Results:
    permitted(call, text)
    return call.engine.query(text, call.execution)


def _first_rows(call: Call, rows: Iterator[Iterable[Any]]) -> dict[str, Any]:
    """The rest are counted for as long as that is quick."""
    shown = []
    for row in islice(rows, SHOWN_ROWS):
        call.execution.check()
        shown.append([None if term is None else describe_term(term) for term in row])
    count, enough = len(shown), time.monotonic() + _COUNTING_SECONDS
    for _ in rows if count == SHOWN_ROWS else ():
        if time.monotonic() > enough:
            return {"rows": shown, "count": count, "more": True}
        count += 1
    return {"rows": shown, "count": count, "more": False}


def describe_term(term: Any) -> dict[str, Any]:
    if isinstance(term, ox.NamedNode):
        return {"type": "iri", "value": term.value}
    if isinstance(term, ox.Literal):
        return {
            "type": "literal",
            "value": clip(term.value),
            "datatype": term.datatype.value,
            "language": term.language,
        }
    return {"type": "other", "value": clip(f"<<( {term} )>>" if isinstance(term, ox.Triple) else str(term))}


def clip(text: str) -> str:
    return text if len(text) <= SHOWN_CHARACTERS else f"{text[:SHOWN_CHARACTERS]}…"
