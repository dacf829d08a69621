"""Exports: a graph as it is (graphs.py), a table with its matches (onto.py), or one record an entity (merged.py)."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sparqlink.errors import SparqlinkError
from sparqlink.execute.frames import import_library, library_of
from sparqlink.formats.link_files import UNSPECIFIED_LICENSE
from sparqlink.formats.recognition import RDF_FORMATS
from sparqlink.jobs.export.files import Destination, choose_format, opened
from sparqlink.sparql.engine import Engine

FORMATS = (*RDF_FORMATS, "csv", "sssom", "alignment")
TABLE_FORMATS = ("csv", "tsv", "xlsx", "parquet")
"""Those of `onto`. `merged` has the formats of RDF too."""


def export(engine: Engine, graph: str, file: Destination, format: str | None = None, **options: Any) -> int:
    """Write to a path, which is replaced atomically, or to a binary file. Returns the number of triples or rows."""
    onto, merged = options.pop("onto", None), options.pop("merged", False)
    execution = options.pop("execution", None) or engine.execution()
    format = export_format(file, format, onto=onto is not None, merged=merged)
    if onto is None and not merged:
        from sparqlink.jobs.export.graphs import write_graph

        license = options.pop("license", UNSPECIFIED_LICENSE)
        _refuse(options, "of a graph as it is: the only one is license")
        return write_graph(engine, graph, file, format, license)
    if format in RDF_FORMATS:
        from sparqlink.jobs.export.merged import write_merged_graphs

        _refuse(options, "of merged RDF, which keeps all values")
        return write_merged_graphs(engine, graph, file, RDF_FORMATS[format], execution)
    from sparqlink.formats.table_files import write_table

    with _batches(engine, graph, onto, merged, format, options) as batches, opened(file) as output:
        return write_table(batches, output, format, execution.check)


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

        return frame_with_matches(engine, graph, onto, library, options)
    with _batches(engine, graph, onto, merged, "frame", options) as batches:
        return as_frame(batches, library)


@contextmanager
def _batches(
    engine: Engine, graph: str, onto: Any, merged: bool, format: str, options: dict[str, Any]
) -> Iterator[Iterator[Any]]:
    """The rows of a table, as Arrow tables. The store has been read, and all has been checked, on entering."""
    if (onto is not None) == bool(merged):
        raise SparqlinkError("choose one: onto gives a table's own rows with their matches, merged a row an entity")
    if merged:
        from sparqlink.jobs.export.merged import merged_records

        policy = options.pop("policy", None)
        _refuse(options, "of merged records: the only one is policy")
        yield merged_records(engine, graph, policy, typed=format not in ("csv", "tsv"))
        return
    from sparqlink.jobs.export.onto import rows_with_matches

    with rows_with_matches(engine, graph, onto, format, options) as batches:
        yield batches


def _refuse(options: dict[str, Any], which: str) -> None:
    if options:
        raise SparqlinkError(f"there is no export option {min(options)!r} {which}")
