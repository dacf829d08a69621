"""The Data page: how an uploaded file would be read, and loading it into a graph that is its own.

A file's note holds the `graph` and `options` last tried. Once it is loaded, `loaded` holds those that were used, and
the `graphs` that it filled. A file that is to take another's place names it in `replaces`.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

import pyoxigraph as ox
from starlette.responses import JSONResponse, Response

from sparqlink.errors import SparqlinkError, StoppedError
from sparqlink.formats.loading import Source, read_source
from sparqlink.formats.recognition import TABLE_FORMATS, format_of_extension
from sparqlink.jobs.inputs.declaration import writable_graph
from sparqlink.prefixes import COLUMN
from sparqlink.server.calls import Call
from sparqlink.server.failures import RequestError
from sparqlink.server.uploads import without_folder
from sparqlink.server.workbench.editor import clip, describe_term
from sparqlink.server.workbench.notes import JsonFolder
from sparqlink.storage.changes import Change
from sparqlink.storage.graphs import is_empty

if TYPE_CHECKING:
    from sparqlink.formats.tables.table import TableTriples

SHOWN_ROWS = 6
NEW_VERSION = "new version of "
"""Stands before the name of a file until it has been checked and loaded, so that the old one stays till then."""
_TYPES = {
    **dict.fromkeys(("integer", "decimal", "double"), "number"),
    **dict.fromkeys(("date", "dateTime"), "date"),
    "boolean": "boolean",
    "wktLiteral": "geometry",
}


def list_notes(call: Call) -> Response:
    notes = JsonFolder(call, "files")
    return JSONResponse({name: notes.read(name) for name in call.service.files.names()})


def preview(call: Call) -> Response:
    name, graph, options, replaces = _request(call)
    notes = JsonFolder(call, "files")
    if name in call.service.files.names():
        notes.write(name, notes.read(name) | {"graph": graph, "options": options, "replaces": replaces})
    with checked_upload(call, name, graph, options) as (path, settings), read_source(path, graph, **settings) as source:
        shown = _triples(source) if source.table is None else _rows(call, source.table, graph)
        report = source.report
        remarks = [without_folder(note, path).removeprefix(f"{name}: ") for note in report.notes]
        about = {"format": report.format, "triples": report.triples, "graphs": _graphs(source), "notes": remarks}
        return JSONResponse(about | shown)


def load(call: Call) -> Response:
    """In one transaction, in place of what this file or the one that it replaces has loaded before."""
    name, graph, options, replaces = _request(call)
    notes = JsonFolder(call, "files")
    with checked_upload(call, name, graph, options) as (path, settings):
        with read_source(path, graph, **settings) as source:
            graphs, is_table = _graphs(source), source.table is not None
        call.check_graphs(graphs)
        own = [each for file in (name, replaces) for each in notes.read(file).get("loaded", {}).get("graphs", ())]
        call.execution.advance("writing to the store", 0, 0)
        with call.engine.writing([], call.execution) as store:
            _check_free(store, graphs, own)
            report = call.engine.load(path, graph, replace=len(graphs) == 1, **settings)
    loaded = {"graph": graph, "options": options, "graphs": graphs, "triples": report.triples, "table": is_table}
    if name == NEW_VERSION + replaces:
        path.replace(call.service.files.path(replaces))
        notes.remove(name)
        name = replaces
    notes.write(name, {"graph": graph, "options": options, "loaded": loaded})
    if replaces not in ("", name):
        _forget(call, replaces)
    return JSONResponse(loaded)


def remove(call: Call) -> Response:
    """The file, and the graphs that it filled."""
    call.authorize()
    name = call.field("name", str)
    graphs = JsonFolder(call, "files").read(name).get("loaded", {}).get("graphs", [])
    call.check_graphs(graphs)
    for job in call.service.jobs.values():
        if read := sorted(set(graphs) & (job.outline.graphs or set())):
            raise RequestError(409, f"the job <{job.graph}> reads <{read[0]}>: retire that job first")
    _forget(call, name)
    with call.engine.writing(map(Change, graphs), call.execution) as store:
        store.update("; ".join(f"DROP SILENT GRAPH {ox.NamedNode(graph)}" for graph in graphs))
    return Response(status_code=204)


def uploaded_tables(call: Call, job: str) -> dict[str, tuple[str, dict[str, Any]]]:
    """By name, the graph and the reading options of each table that the Data page has loaded, or a saved job reads."""
    tables = {}
    for name in call.service.files.names():
        if (loaded := JsonFolder(call, "files").read(name).get("loaded", {})).get("table"):
            tables[name] = loaded["graph"], loaded["options"]
        for source in call.service.jobs.readers(name).get(job, ()):
            if (source.options.get("format") or format_of_extension(name)) in TABLE_FORMATS:
                tables[name] = source.graph, dict(source.options)
    return tables


def _request(call: Call) -> tuple[str, str, dict[str, Any], str]:
    name, graph = call.field("name", str), writable_graph(call.field("graph", str))
    return name, graph, call.field("options", dict, {}), call.field("replaces", str, "")


@contextmanager
def checked_upload(call: Call, name: str, graph: str, options: dict[str, Any]) -> Iterator[tuple[Path, dict[str, Any]]]:
    """Errors name the file as its owner does. Relative IRIs fall under the graph, as a table's ids do."""
    call.execution.advance(f"reading {name}", 0, 0)
    upload = call.service.files.checked(name, {"base": f"{graph}/", **options}, call.execution, graph)
    try:
        yield upload.path, dict(upload.options)
    except (RequestError, StoppedError):
        raise
    except SparqlinkError as error:
        raise RequestError(400, without_folder(str(error), upload.path)) from None


def _forget(call: Call, name: str) -> None:
    call.service.jobs.remove_file(name)
    JsonFolder(call, "files").remove(name)


def _graphs(source: Source) -> list[str]:
    if source.has_blank_graphs:
        raise RequestError(400, "the file has graphs that are named by blank nodes: give them IRIs")
    return sorted(graph for graph in source.graphs if graph)


def _check_free(store: ox.Store, graphs: list[str], own: list[str]) -> None:
    for graph in graphs:
        if not is_empty(store, graph) and graph not in own:
            raise RequestError(409, f"the graph <{graph}> holds other data already: choose another graph")
    if own and (len(graphs) > 1 or set(own) != set(graphs)):
        raise RequestError(409, "only a file of one graph can be replaced, by one for that graph: remove it first")


def _triples(source: Source) -> dict[str, Any]:
    triples = ox.parse(next(filter(None, source.ntriples()), b""), ox.RdfFormat.N_TRIPLES, lenient=True)
    return {"statements": [list(map(describe_term, quad.triple)) for quad in islice(triples, SHOWN_ROWS)]}


def _rows(call: Call, table: "TableTriples", graph: str) -> dict[str, Any]:
    """The first rows as the store would hold them, and the type and the number of values of each column."""
    import pyarrow as pa
    import pyarrow.compute as pc

    iris = dict.fromkeys(iri for _, iri in table.row_iris())
    cells: dict[str, dict[str, list[str]]] = {iri: {} for iri in islice(iris, SHOWN_ROWS)}
    shown, filled, types = pa.array([f"<{iri}>" for iri in cells], pa.string()), Counter[str](), dict[str, str]()
    for predicate, subjects, objects in table.columns():
        call.execution.check()
        name, rows = predicate.removeprefix(COLUMN), pc.is_in(subjects, shown.cast(subjects.type))
        filled[name] += len(objects)
        types.setdefault(name, _type(_term(objects[0].as_py())))
        for subject, value in zip(subjects.filter(rows).to_pylist(), objects.filter(rows).to_pylist(), strict=True):
            cells[subject[1:-1]].setdefault(name, []).append(_term(value).value)
    return {
        "id": table.id_name,
        "resources": len(iris),
        "columns": [{"name": name, "type": types.get(name), "values": filled[name]} for name in table.names],
        "rows": [
            {"iri": iri, "id": _id(iri, graph), "cells": {name: clip("; ".join(each)) for name, each in row.items()}}
            for iri, row in cells.items()
        ],
        "lost": _lost_resources(call, graph, iris),
    }


def _lost_resources(call: Call, graph: str, iris: dict[str, None]) -> int:
    """How many resources of the graph a load would remove, and with them the use of their links and decisions."""
    with call.engine.reading(call.execution) as store:
        rows = store.query("SELECT DISTINCT ?s { ?s ?p ?o }", default_graph=ox.NamedNode(graph))
        assert isinstance(rows, ox.QuerySolutions)
        return sum(row[0].value not in iris for row in rows)


def _id(iri: str, graph: str) -> str:
    return unquote(iri.removeprefix(f"{graph}/")) if iri.startswith(f"{graph}/") else iri


def _term(text: str) -> Any:
    return next(ox.parse(f"<urn:s> <urn:p> {text} .", ox.RdfFormat.N_TRIPLES, lenient=True)).object


def _type(term: ox.NamedNode | ox.Literal) -> str:
    return "iri" if isinstance(term, ox.NamedNode) else _TYPES.get(term.datatype.value.rpartition("#")[2], "text")
