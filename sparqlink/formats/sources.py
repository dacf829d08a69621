"""The one way into a file, for `load`, job inputs and truth files."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from sparqlink.formats.containers import is_parquet, is_workbook, open_bytes
from sparqlink.formats.decoding import TextFile, decode
from sparqlink.formats.notes import Notes
from sparqlink.formats.options import ReadOptions
from sparqlink.formats.rdf import RdfFile
from sparqlink.formats.recognition import RDF_FORMATS, TABLE_FORMATS, format_name, recognise
from sparqlink.formats.tables.grid import Grid


@contextmanager
def open_source(path: str | os.PathLike[str], options: ReadOptions, notes: Notes) -> Iterator[RdfFile | Grid]:
    with open_bytes(path) as file:
        yield _content(file, Path(path), options, notes)


def _content(file: BinaryIO, path: Path, options: ReadOptions, notes: Notes) -> RdfFile | Grid:
    format = options.format and format_name(options.format, (*RDF_FORMATS, *TABLE_FORMATS))
    if format == "xlsx" or is_workbook(file):
        from sparqlink.formats.tables.workbook import read_workbook

        return read_workbook(file, options.sheet, notes)
    if format == "parquet" or is_parquet(file):
        return _parquet(file, notes)
    text = decode(file, notes, options.encoding)
    format = format or recognise(path, text.head(), notes)
    if format == "parquet":
        return _parquet(file, notes)
    if format in ("csv", "tsv"):
        from sparqlink.formats.tables.delimited import read_delimited

        return read_delimited(text, format, options, notes)
    if format in ("json", "jsonl", "geojson"):
        from sparqlink.formats.tables.json_records import json_grid, parse_json

        parsed = parse_json(text, notes)
        if format == "geojson" or not parsed.is_json_ld:
            return json_grid(parsed, notes)
        if len(parsed.values) > 1:  # a document on each line
            lines = text.open(newline=None).read().strip()
            text = TextFile.of("[" + re.sub(r"(?<=\})(?=[ \t]*\n\s*\{)", ",", lines) + "]")
        format = "jsonld"
    document = RdfFile(text, format, options.base or path.absolute().as_uri(), notes)
    if format == "jsonld":
        from sparqlink.formats.contexts import with_local_contexts

        document.check_depth()
        document.text = TextFile.of(with_local_contexts(text.open().read(), options.contexts, path.parent, notes))
    document.check(options.skip_bad_lines)
    return document


def _parquet(file: BinaryIO, notes: Notes) -> Grid:
    from sparqlink.formats.tables.parquet import read_parquet

    return read_parquet(file, notes)
