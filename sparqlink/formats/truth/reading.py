"""Read a truth from a file, a data frame or a list."""

import io
import os
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyarrow.compute as pc
import pyoxigraph as ox

from sparqlink.errors import SparqlinkError
from sparqlink.execute.frames import is_frame
from sparqlink.formats.containers import read_bytes
from sparqlink.formats.decoding import decode
from sparqlink.formats.notes import Notes
from sparqlink.formats.options import ReadOptions
from sparqlink.formats.rdf import RdfFile
from sparqlink.formats.sources import open_source
from sparqlink.formats.tables.frames import frame_grid
from sparqlink.formats.tables.grid import Grid
from sparqlink.formats.tables.typed import cell_text
from sparqlink.formats.truth.alignment import ALIGNMENT, cell_statements, is_alignment, read_alignment
from sparqlink.formats.truth.layouts import LAYOUTS, TextTable, read_table
from sparqlink.formats.truth.pairs import Link, Subject, Truth
from sparqlink.formats.truth.relations import Statement, judge
from sparqlink.formats.truth.sssom import is_sssom, read_sssom
from sparqlink.storage.columns.arrow import as_numpy


def read_links(path: str | os.PathLike[str], **options: Any) -> list[Link]:
    """Give the distinct links of a file, in its order: IRIs without brackets, other ids as written."""
    return read_truth(path, Subject(), ReadOptions.from_keywords(options), {}, Notes(str(path))).links


def read_truth(source: Any, about: Subject, options: ReadOptions, roles: Mapping[str, str], notes: Notes) -> Truth:
    """Read a file, a data frame, or pairs that may have a verdict as their third item.

    `roles` names the columns of a table that are its source, target, verdict, id or cluster.
    """
    if getattr(getattr(source, "index", None), "nlevels", 1) == 2:  # pairs as pandas' index, as in recordlinkage
        labelled = source if is_frame(source) else source.to_frame(source.name or "label")
        source = labelled.rename_axis(["source", "target"]).reset_index(allow_duplicates=True)
    content: list[Statement] | TextTable
    if isinstance(source, str | os.PathLike):
        content = read_file(Path(source), options, notes)
    else:
        content = _text_table(frame_grid(source, notes), None) if is_frame(source) else _listed(source)
    if isinstance(content, list):
        truth = Truth.of(judge(content, about.predicates, notes), notes)
    else:
        truth = read_table(content, about, roles, options.id or "", notes)
    if not (truth.links or truth.non_links):
        raise notes.error(f"it holds no links: give a table, triples between IRIs, an Alignment or SSSOM. {LAYOUTS}")
    return truth


def read_file(path: Path, options: ReadOptions, notes: Notes) -> list[Statement] | TextTable:
    if path.is_fifo():  # a pipe can be read only once
        with TemporaryDirectory() as folder:
            (copy := Path(folder, path.name)).write_bytes(path.read_bytes())
            return read_file(copy, options, notes)
    if (mappings := _mappings(path, options, notes)) is not None:
        return mappings
    content = open_source(path, replace(options, header_line=options.header_line or 0), notes)
    if not isinstance(content, RdfFile):
        return _text_table(content, options.header_line)
    try:
        return _statements(content.quads(), notes)
    except (SyntaxError, MemoryError) as error:
        raise content.explain(error) from None


def _text_table(grid: Grid, header_line: int | None) -> TextTable:
    """Give a table as text, without its comments."""
    header = [each.strip() for each in grid.headers] if grid.layout.has_header else [] if header_line == 0 else None
    table = TextTable(header, [grid.texts(at).to_pylist() for at in range(len(grid.headers))], grid.line_of)
    comments = as_numpy(pc.starts_with(grid.texts(0), "# ")) if table.columns else np.zeros(0, np.bool_)
    return table.take(np.flatnonzero(~comments).tolist()) if comments.any() else table


def _listed(pairs: Any) -> TextTable:
    try:
        if hasattr(pairs, "columns"):
            pairs = zip(*(pairs[name] for name in list(pairs.columns)[:2]), strict=True)
        rows = [[cell_text(getattr(cell, "value", cell)) for cell in row] for row in pairs]
    except (TypeError, ValueError):
        rows = [[]]
    widths = set(map(len, rows))
    if not (widths <= {2} or widths == {3}):
        raise SparqlinkError("a truth is a file, a data frame, or pairs of a source and a target")
    columns = [[row[at] for row in rows] for at in range(max(widths, default=2))]
    return TextTable(["source", "target", "verdict"][: len(columns)], columns, lambda row: row + 1)


def _mappings(path: Path, options: ReadOptions, notes: Notes) -> list[Statement] | None:
    """Give the statements of an Alignment or an SSSOM file, whatever it is called, and None for any other file."""
    if is_alignment((content := read_bytes(path))[: 1 << 16]):
        return list(read_alignment(io.BytesIO(content), notes))
    lines = io.BytesIO(content.removeprefix(b"\xef\xbb\xbf"))
    header = next((line for line in lines if line.strip() and not line.startswith(b"#")), b"")
    if not is_sssom(header[: 1 << 16].decode(errors="replace").split("\t")):
        return None
    return list(read_sssom(list(io.StringIO(decode(content, notes, options.encoding).utf8.decode())), path, notes))


def _statements(quads: Iterable[ox.Quad], notes: Notes) -> list[Statement]:
    """Give the triples between IRIs, or the cells of an Alignment that was saved in another syntax than XML."""
    cells: dict[object, dict[str, str]] = defaultdict(dict)
    statements = []
    for subject, predicate, value, _ in quads:
        if predicate.value.startswith(ALIGNMENT):
            text = value.value.strip() if isinstance(value, ox.NamedNode | ox.Literal) else ""
            cells[subject][predicate.value.removeprefix(ALIGNMENT).lstrip("#")] = text
        elif isinstance(subject, ox.NamedNode) and isinstance(value, ox.NamedNode):
            statements.append(Statement((subject.value, value.value), predicate.value))
    return list(cell_statements(cells.values(), notes)) if cells else statements
