"""Open a file or a frame, as RDF or as a grid of cells. This is the one way into users' files."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparqlink.execute.frames import is_frame
from sparqlink.formats.containers import is_parquet, is_workbook, read_bytes
from sparqlink.formats.decoding import decode
from sparqlink.formats.notes import Notes
from sparqlink.formats.options import ReadOptions
from sparqlink.formats.rdf import RdfFile
from sparqlink.formats.recognition import RDF_FORMATS, TABLE_FORMATS, format_name, recognise
from sparqlink.formats.tables.reading import Reading

if TYPE_CHECKING:
    from sparqlink.formats.tables.grid import Grid

_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["'](?!(?i:utf))([\w.-]+)""")


def name_of(source: Any) -> str:
    """Say what messages call a source."""
    return (
        str(source)
        if isinstance(source, str | os.PathLike)
        else "the frame"
        if is_frame(source)
        else "the rdflib graph"
    )


def open_source(source: Any, options: ReadOptions, notes: Notes, earlier: Reading | None = None) -> RdfFile | Grid:
    """Open a path or a frame. A table is sought where an `earlier` version of it stood."""
    if isinstance(content := _open(source, options, notes, earlier), RdfFile):
        return content
    from sparqlink.formats.tables.totals import without_totals

    has_totals = earlier.layout.totals if earlier and options.totals is None else options.totals
    return without_totals(content, has_totals, notes)


def _open(source: Any, options: ReadOptions, notes: Notes, earlier: Reading | None) -> RdfFile | Grid:
    if is_frame(source):
        from sparqlink.formats.tables.frames import frame_grid

        return frame_grid(source, notes)
    content, path = read_bytes(source), Path(source)
    format = options.format and format_name(options.format, (*RDF_FORMATS, *TABLE_FORMATS))
    if format == "xlsx" or is_workbook(content):
        from sparqlink.formats.tables.workbook import read_workbook

        return read_workbook(content, options, earlier, notes)
    if format == "parquet" or is_parquet(content):
        return _parquet(content, notes)
    declared, before = _XML_ENCODING.match(content), earlier.layout.encoding if earlier else None
    text = decode(content, notes, options.encoding or (declared[1].decode() if declared else before))
    format = format or recognise(path, text.head, notes)
    if format == "parquet":
        return _parquet(content, notes)
    if format in ("csv", "tsv"):
        from sparqlink.formats.tables.delimited import read_delimited

        return read_delimited(text, format, options, earlier, notes)
    content = text.utf8
    if format in ("json", "jsonl", "geojson"):
        from sparqlink.formats.tables.json_records import json_grid, parse_json

        parsed = parse_json(text, notes)
        if format == "geojson" or not parsed.is_json_ld:
            return json_grid(parsed, notes)
        if len(parsed.values) > 1:  # a document on each line
            content = b"[%b]" % re.sub(rb"(?<=\})(?=[ \t]*[\r\n]\s*\{)", b",", content.strip())
        format = "jsonld"
    document = RdfFile(content, format, options.base or path.absolute().as_uri(), notes)
    if format == "jsonld":
        from sparqlink.formats.contexts import with_local_contexts

        document.check_depth()
        document.content = with_local_contexts(content.decode(), options.contexts, path.parent, notes).encode()
    document.check(options.skip_bad_lines)
    return document


def _parquet(content: bytes, notes: Notes) -> Grid:
    from sparqlink.formats.tables.parquet import read_parquet

    return read_parquet(content, notes)
