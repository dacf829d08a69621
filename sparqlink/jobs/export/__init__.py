"""Exports: a graph as it is (graphs.py), a table with its matches (onto.py), or one record an entity (merged.py)."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparqlink.errors import SparqlinkError
from sparqlink.execute.frames import import_library, library_of
from sparqlink.formats.link_files import UNSPECIFIED_LICENSE
from sparqlink.formats.recognition import RDF_FORMATS
from sparqlink.jobs.export.files import Destination, choose_format, opened
from sparqlink.sparql.engine import Engine

if TYPE_CHECKING:
    from sparqlink.jobs.results import Results

FORMATS = (*RDF_FORMATS, "csv", "sssom", "alignment")
TABLE_FORMATS = ("csv", "tsv", "xlsx", "parquet", "json", "jsonl")
"""Those of `onto`. `merged` has the formats of RDF too."""


def export(engine: Engine, graph: str, file: Destination, format: str | None = None, **options: Any) -> int:
    """Write to a path, which is replaced atomically, or to a binary file. Count the triples or rows."""
    onto, merged = options.pop("onto", None), options.pop("merged", False)
    execution = options.pop("execution", None) or engine.execution()
    format = export_format(file, format, onto=onto is not None, merged=merged)
    if isinstance(file, str | os.PathLike) and Path(file).is_file():
        from sparqlink.jobs.export.own_rows import check_destination

        check_destination(engine, onto, file)
    if onto is None and not merged:
        from sparqlink.jobs.export.graphs import write_graph

        license = options.pop("license", UNSPECIFIED_LICENSE)
        _refuse(options, "of a graph as it is: the only one is license")
        return write_graph(engine, graph, file, format, license)
    if format in RDF_FORMATS:
        from sparqlink.jobs.export.merged import Merger
        from sparqlink.jobs.export.merged_graphs import write_merged_graphs

        _refuse(options, "of merged RDF, which keeps all values")
        with _results(engine, graph) as results:
            merger = Merger.read(results, with_objects=True)
        return write_merged_graphs(merger, file, RDF_FORMATS[format], execution)
    from sparqlink.formats.table_files import write_table

    table = export_table(engine, graph, format, onto, merged, options)
    with opened(file) as output:
        return write_table(table, output, format, execution.check)


def export_format(file: object, format: str | None, *, onto: bool, merged: bool) -> str:
    """The short name of the format that `export` writes."""
    return choose_format(file, format, TABLE_FORMATS if onto else (*TABLE_FORMATS, *RDF_FORMATS) if merged else FORMATS)


def export_frame(engine: Engine, graph: str, library: str | None = None, **options: Any) -> Any:
    """The table that `export` would write, as a data frame: by default of the kind of `onto`, or else of pandas."""
    from sparqlink.formats.table_files import as_frame

    onto, merged = options.pop("onto", None), options.pop("merged", False)
    import_library(library := library or library_of(onto) or "pandas")
    if library == library_of(onto) and not merged:
        from sparqlink.jobs.export.onto import frame_with_matches

        with _results(engine, graph) as results:
            return frame_with_matches(results, onto, options)
    return as_frame(export_table(engine, graph, "frame", onto, merged, options), library)


def export_table(engine: Engine, graph: str, format: str, onto: Any, merged: bool, options: dict[str, Any]) -> Any:
    """Give the rows for a file of some format as an Arrow table."""
    from sparqlink.jobs.export.merged import Merger, merged_records
    from sparqlink.jobs.export.onto import rows_with_matches

    if (onto is not None) == bool(merged):
        raise SparqlinkError("choose one: onto gives a table's own rows with their matches, merged a row an entity")
    with _results(engine, graph) as results:
        if not merged:
            return rows_with_matches(results, onto, format, options)
        policy, origins = options.pop("policy", None), options.pop("origins", False)
        _refuse(options, "of merged records: there are policy and origins")
        merger = Merger.read(results, with_objects=False)
        return merged_records(merger, format, policy, origins=origins)


@contextmanager
def _results(engine: Engine, graph: str) -> Iterator["Results"]:
    from sparqlink.jobs.export.graphs import existing_graph
    from sparqlink.jobs.results import Results

    with engine.reading() as store:
        results = Results(engine, getattr(existing_graph(engine, store, graph), "value", ""))
        results.check_links()
        yield results


def _refuse(options: dict[str, Any], which: str) -> None:
    if options:
        raise SparqlinkError(f"there is no export option {min(options)!r} {which}")
