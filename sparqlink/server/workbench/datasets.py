"""The Data page: how an uploaded file would be read, and loading it into a graph that is its own.

A file's note holds the `graph` and `options` last tried. Once it is loaded, `loaded` holds those that were used, and
the `graphs` that it filled. A file that is to take another's place names it in `replaces`.
"""

import io
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from itertools import islice
from typing import Any

import numpy as np
import pyoxigraph as ox
from starlette.responses import JSONResponse, Response

from sparqlink.errors import NothingToCompareError, counted
from sparqlink.formats.containers import read_bytes
from sparqlink.formats.loading import Source, write_sources
from sparqlink.formats.notes import Notes
from sparqlink.formats.recognition import TABLE_FORMATS, format_of_extension
from sparqlink.formats.tables.reading import DATES, NUMBERS
from sparqlink.formats.tables.table import TableRows
from sparqlink.jobs.inputs.declaration import writable_graph
from sparqlink.learning.kinds import with_kinds
from sparqlink.learning.profiles import Contents
from sparqlink.measures.cleaners import local_name
from sparqlink.prefixes import COLUMN
from sparqlink.server.calls import Call
from sparqlink.server.failures import RequestError
from sparqlink.server.files import names_read
from sparqlink.server.uploads import Upload, without_folder
from sparqlink.server.workbench.confirming import confirm, confirmable
from sparqlink.server.workbench.editor import clip, describe_term
from sparqlink.server.workbench.notes import JsonFolder
from sparqlink.server.workbench.search import index
from sparqlink.sparql.engine import Engine
from sparqlink.storage.changes import Change
from sparqlink.storage.columns.conversion import Numbering, texts_of
from sparqlink.storage.graphs import is_empty
from sparqlink.storage.store import Store
from sparqlink.storage.triples import Triples, ends

SHOWN_ROWS = 6
_SAMPLED_ROWS = 500
NEW_VERSION = "new version of "
"""Stands before the name of a file until it has been checked and loaded, so that the old one stays till then."""
_TYPES = dict.fromkeys(NUMBERS, "number") | dict.fromkeys(DATES, "date")


def list_notes(call: Call) -> Response:
    notes = JsonFolder(call, "files")
    return JSONResponse({name: notes.read(name) for name in call.service.files.names()})


def preview(call: Call) -> Response:
    name, graph, options, replaces = _request(call)
    notes = JsonFolder(call, "files")
    if name in call.service.files.names():
        notes.write(name, notes.read(name) | {"graph": graph, "options": options, "replaces": replaces})
    with checked_upload(call, name, graph, options) as ((path, _, _), source):
        shown = _triples(source) if source.table is None else _rows(call, source.table)
        report = source.report
        remarks = [(note.removeprefix(f"{name}: "), note in source.notes.warned) for note in report.notes]
        about = {"format": report.format, "triples": report.triples, "graphs": _graphs(source), "notes": remarks}
        if source.table and (sheet := source.table.reading.layout.sheet):
            from python_calamine import CalamineWorkbook

            book = CalamineWorkbook.from_filelike(io.BytesIO(read_bytes(path)))
            shown |= {"sheet": sheet, "sheets": book.sheet_names}
        return JSONResponse(about | shown | {"lost": _losses(call, graph, source) + _readers(call, replaces)})


def load(call: Call) -> Response:
    """In one transaction, in place of what this file or the one that it replaces has loaded before."""
    name, graph, options, replaces = _request(call)
    notes = JsonFolder(call, "files")
    with checked_upload(call, name, graph, options) as (_, source):
        graphs, is_table = _graphs(source), source.table is not None
        call.check_graphs(graphs)
        own = [each for file in (name, replaces) for each in notes.read(file).get("loaded", {}).get("graphs", ())]
        call.execution.advance("writing to the store", 0, 0)
        with call.engine.writing([], call.execution) as store:
            _check_free(store, graphs, own)
            (report,) = write_sources(call.engine, [source], replace=len(graphs) == 1)
    loaded = {"graph": graph, "options": options, "graphs": graphs, "triples": report.triples, "table": is_table}
    if name == NEW_VERSION + replaces:
        _put_in_place(call, replaces)
        name = replaces
    notes.write(name, {"graph": graph, "options": options, "loaded": loaded})
    if replaces != name and replaces in call.service.files.names():
        _forget(call, replaces)
    for each in graphs:  # so that the first search is as quick as the next
        index(call.engine, each, call.engine.execution())
    return JSONResponse(loaded)


@confirmable
def replace(call: Call) -> Response:
    """Put its new version in the place of a file that saved jobs read themselves, and that this page has not loaded."""
    name = call.field("name", str)
    changes = _readers(call, name)
    inputs = {each.graph: each for inputs in call.service.jobs.readers(name).values() for each in inputs}
    for graph, each in inputs.items():
        if names_read(each)[0] == name:  # and otherwise it is the JSON-LD context of the input
            with checked_upload(call, NEW_VERSION + name, graph, dict(each.options)) as (_, source):
                changes += _losses(call, graph, source)
    confirm(call, changes := [f"{name} replaced", *changes])
    _put_in_place(call, name)
    return JSONResponse({"changes": changes})


@confirmable
def remove(call: Call) -> Response:
    """Delete a file, and the graphs that it filled."""
    name = call.field("name", str)
    graphs = JsonFolder(call, "files").read(name).get("loaded", {}).get("graphs", [])
    call.check_graphs(graphs)
    for job in call.service.jobs.values():
        if read := sorted(set(graphs) & (job.outline.graphs or set())):
            raise RequestError(409, f"the job <{job.graph}> reads <{read[0]}>: retire that job first")
    sizes = {graph: sum(each.size for each in call.engine.graph(graph).triples().values()) for graph in graphs}
    changes = [f"{name} deleted", *(f"{counted(size, 'triple')} of {graph} deleted" for graph, size in sizes.items())]
    if graphs:
        confirm(call, changes)
    _forget(call, name)
    with call.engine.writing(map(Change, graphs), call.execution) as store:
        store.update("; ".join(f"DROP SILENT GRAPH {ox.NamedNode(graph)}" for graph in graphs))
    return JSONResponse({"changes": changes})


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
def checked_upload(call: Call, name: str, graph: str, options: dict[str, Any]) -> Iterator[tuple[Upload, Source]]:
    """Errors name the file as its owner does. Relative IRIs fall under the graph, as a table's ids do."""
    call.execution.advance(f"reading {name}", 0, 0)
    upload = call.service.files.upload(name, {"base": f"{graph}/", **options})
    with without_folder(upload.path):
        yield upload, call.service.files.read(upload, graph, call.execution, replacing=True)


def _put_in_place(call: Call, name: str) -> None:
    """Give the new version of a file its name, which runs the saved jobs that read it."""
    call.service.jobs.save_file(name, call.service.files.path(NEW_VERSION + name).read_bytes(), call.execution)
    _forget(call, NEW_VERSION + name)


def _readers(call: Call, name: str) -> list[str]:
    return [f"a new run of the job {job}, which reads {name}" for job in call.service.jobs.readers(name)]


def _forget(call: Call, name: str) -> None:
    call.service.jobs.remove_file(name)
    JsonFolder(call, "files").remove(name)


def _graphs(source: Source) -> list[str]:
    if any(graph.startswith("_:") for graph in source.graphs):
        raise RequestError(400, "the file has graphs that are named by blank nodes: give them IRIs")
    return sorted(graph for graph in source.graphs if graph)


def _check_free(store: Store, graphs: list[str], own: list[str]) -> None:
    for graph in graphs:
        if not is_empty(store, graph) and graph not in own:
            raise RequestError(409, f"the graph <{graph}> holds other data already: choose another graph")
    if own and (len(graphs) > 1 or set(own) != set(graphs)):
        raise RequestError(409, "only a file of one graph can be replaced, by one for that graph: remove it first")


def _triples(source: Source) -> dict[str, Any]:
    chunks = (
        next(iter(Triples({name: triples[name]}).lines(first=1)))
        for triples in source.graphs.values()
        for name in triples
    )
    quads = ox.parse(b"".join(islice(chunks, SHOWN_ROWS)), ox.RdfFormat.TURTLE, lenient=True)
    return {"statements": [list(map(describe_term, quad.triple)) for quad in quads]}


def _rows(call: Call, table: TableRows) -> dict[str, Any]:
    """Give the first rows as the store would hold them, and the type and the number of values of each column."""
    reading, terms = (
        table.reading,
        list(dict.fromkeys(table.subjects.take(slice(100 * SHOWN_ROWS)).tolist()))[:SHOWN_ROWS],
    )
    cells: dict[str, dict[str, list[str]]] = {term: {} for term in terms}
    for predicate, triples in table.triples.items():
        call.execution.check()
        subjects, objects = ends(triples.where(ends(triples)[0].among(terms)))
        for subject, value in zip(subjects.tolist(), texts_of(objects).to_pylist(), strict=True):
            cells[subject].setdefault(predicate.removeprefix(COLUMN), []).append(value)
    types = {name: _TYPES.get(column.reading.type, column.reading.type) for name, column in table.columns.items()}
    kinds = _kinds(call, table)
    sizes = {name: column.size for name, column in table.columns.items()}
    return {
        "id": reading.id,
        "idValues": reading.id_is_value,
        "resources": len(table.subjects.terms),
        "columns": [
            {"name": name, "type": types.get(name), "kind": kinds.get(COLUMN + name), "values": sizes.get(name, 0)}
            for name in reading.names
        ],
        "rows": [
            {
                "iri": iri,
                "id": reading.id_of(iri) or iri,
                "cells": {name: clip("; ".join(each)) for name, each in row.items()},
            }
            for iri, row in ((term[1:-1], row) for term, row in cells.items())
        ],
    }


def _kinds(call: Call, table: TableRows) -> dict[str, str]:
    """Tell what the learner takes each column for, going by the first rows."""
    first = table.subjects.take(slice(_SAMPLED_ROWS)).tolist()
    sample = Triples({name: each.where(ends(each)[0].among(first)) for name, each in table.triples.items()})
    with closing(Engine()) as engine, suppress(NothingToCompareError):
        write_sources(engine, [Source(Notes(""), "nt", "urn:sample", rdf={"urn:sample": (sample, 0)})], replace=True)
        contents = Contents(engine, "urn:sample", call.execution)
        found = with_kinds(contents.profile(None, contents.members(None)), {}).properties
        return {
            path[0]: each.kind.replace("coordinates", "place") for each in found for path in each.paths if not path[1:]
        }
    return {}


def _losses(call: Call, graph: str, source: Source) -> list[str]:
    """Tell how many resources and which properties a graph would lose to a source, and which jobs read that graph."""
    with call.engine.reading(call.execution):
        old, new = call.engine.graph(graph, call.execution).triples(), source.graphs.get(graph, Triples())
        if not (before := [ends(table)[0] for table in old.values()]):
            return []
    numbering, losses = Numbering([*before, *(after := [ends(table)[0] for table in new.values()])]), []
    gone = np.zeros(len(numbering), np.bool_)
    for column in (*before, *after):
        gone[numbering.of(column)] = column in before
    if gone.any():
        losses.append(
            f"{counted(int(gone.sum()), 'record')} of {graph} gone with their links, as the file lacks their ids"
        )
    if properties := ", ".join(map(local_name, sorted(set(old) - set(new)))):
        jobs = [job.graph for job in call.service.jobs.values() if graph in (job.outline.graphs or ())]
        rules = f": if the rule of {' or '.join(jobs)} compares any, it must change too" if jobs else ""
        losses.append(f"all values of {properties} gone from {graph}{rules}")
    return losses
