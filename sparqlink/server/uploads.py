"""Read the files that clients send. A small one can crash a parser or expand without bound, so a query process does."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sparqlink.errors import LimitError, SparqlinkError
from sparqlink.execution import Execution
from sparqlink.formats.containers import read_bytes
from sparqlink.formats.loading import Source, read_source
from sparqlink.formats.options import ReadOptions
from sparqlink.formats.tables.record import TableRecord
from sparqlink.server.confinement import check_options
from sparqlink.server.failures import RequestError
from sparqlink.sparql.engine import Engine
from sparqlink.storage.triples import ends

_MOST_EXPANSION = 60
"""Cells are short, so the N-Triples of a sound table may be so many times as large as its file."""


class Upload(NamedTuple):
    """A file on the server, its reading options, and the name by which its sender knows it."""

    path: Path
    options: Mapping[str, Any]
    name: str


def read_uploads(
    engine: Engine, _: Execution, uploads: Sequence[Upload], graph: str, replacing: bool, max_body: int | None
) -> list[Source]:
    """Read files for a graph. With `max_body`, refuse those that unpack or expand to more than that allows."""
    record, sources = TableRecord.of(engine, graph), []
    earlier = record.predecessors([upload.path.name for upload in uploads], replacing=replacing)
    for (path, options, name), before in zip(uploads, earlier, strict=True):
        check_options(path, options)
        if max_body:
            check_unpacked_size(path, max_body)
        with without_folder(path):
            sources.append(read_source(path, before, graph, ReadOptions.from_keywords(options), record, name=name))
        if max_body and _size_as_ntriples(sources[-1]) > 2**24 + _MOST_EXPANSION * max_body:
            raise RequestError(422, f"{name} expands to too much data (--max-body)")
    return sources


def check_unpacked_size(file: Path, max_body: int) -> None:
    try:
        with without_folder(file):
            read_bytes(file, max_body)
    except LimitError:
        raise RequestError(413, f"{file.name} unpacks to more than {max_body:,} bytes (--max-body)") from None


@contextmanager
def without_folder(file: Path) -> Iterator[None]:
    """Take the server's own folder out of the errors about a file."""
    try:
        yield
    except SparqlinkError as error:
        error.args = (str(error).replace(f"{file.parent}{os.sep}", ""),)
        raise


def _size_as_ntriples(source: Source) -> int:
    return sum(
        len(predicate) * table.size + sum(int(np.diff(end.terms.starts)[end.codes].sum()) for end in ends(table))
        for triples in source.graphs.values()
        for predicate, table in triples.items()
    )
