"""The job's [[input]] tables, and a look at the files for what would leave a side empty."""

from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError, suggest
from sparqlink.formats.loading import load
from sparqlink.formats.names import column_name
from sparqlink.formats.notes import Notes
from sparqlink.formats.options import ReadOptions
from sparqlink.formats.recognition import TABLE_FORMATS, format_of_extension
from sparqlink.formats.sources import open_source
from sparqlink.formats.tables.grid import Grid
from sparqlink.jobs.jobfile import path_from
from sparqlink.learning.limes.side import Side
from sparqlink.prefixes import PREFIXES
from sparqlink.sparql.engine import Engine

_LARGEST_CHECKED = 50_000_000
"""Bytes of an RDF file that is loaded, just to see that the patterns match."""


def input_of(side: Side, configuration: Path, folder: Path) -> dict[str, Any]:
    """The keys of a side's input, for a job file in `folder`."""
    findings = side.vocabulary.findings
    if side.kind == "endpoint":
        keys: dict[str, Any] = {"endpoint": side.location, "graph": side.graph, "query": side.remote_query()}
        size = side.section.get("PAGESIZE") or ""
        return keys | ({"page_size": int(size)} if size.isdecimal() and int(size) else {})
    if side.section.get("GRAPH"):
        findings.note(f"the GRAPH of {side.tag} is left out: all of a file is read")
    path = _find(side, configuration)
    keys = {"file": path_from(folder, path), "graph": side.graph}
    if not path.is_file():
        findings.note(f"there is no file {path}, which {side.tag} names: put it there, or mend the job's input")
    if side.kind == "table":
        return keys | _table_options(side, path)
    if path.is_file() and path.stat().st_size <= _LARGEST_CHECKED:
        _check_patterns(side, path)
    return keys


def _find(side: Side, configuration: Path) -> Path:
    """LIMES looks in the working directory. Failing that, the configuration's folder and the one above are likely."""
    location = side.location
    if location.startswith(("http://", "https://")):
        side.vocabulary.findings.note(f"a job does not download files: fetch {location} yourself")
        return Path(Path(urlsplit(location).path).name or side.role)
    path = Path(unquote(urlsplit(location).path) if location.startswith("file:") else location.replace("\\", "/"))
    home = configuration.absolute().parent
    return next((place for place in (path, home / path, home.parent / path) if place.is_file()), path)


def _table_options(side: Side, path: Path) -> dict[str, Any]:
    """LIMES takes the first column as the id, merges the rows that share one, and takes every cell as the text that
    it is."""
    options: dict[str, Any] = {} if format_of_extension(path) in TABLE_FORMATS else {"format": "csv"}
    if path.is_file():
        grid = open_source(path, ReadOptions(**options), Notes(str(path), quiet=True))
        if not isinstance(grid, Grid):
            raise SparqlinkError(f"{path} is not a table")
        first, *others = grid.names
        for name in map(column_name, side.properties):
            if name == first:
                raise SparqlinkError(f"the PROPERTY {name} is the id column of {path}, which cannot be compared")
            if name not in others:
                raise SparqlinkError(f"{path} has no column {name!r}: {suggest(name, others)}")
        options["id"] = first
    return options | {"types": dict.fromkeys(map(column_name, side.properties), "text")}


def _check_patterns(side: Side, path: Path) -> None:
    """Name the first pattern that leaves no resource."""
    store, patterns = ox.Store(), ""
    load(Engine(store), path)
    steps = [("RESTRICTION", " ".join(side.restrictions))]
    for name in (name for name, required in side.properties.items() if required):
        steps.append((f"PROPERTY {name}", f"FILTER EXISTS {{ ?{side.role} {side.predicate(name)} [] }}"))
    for what, pattern in steps:
        patterns += f" {pattern or f'?{side.role} ?any [] .'}"
        if "SERVICE" in patterns.upper():
            return
        try:
            found = store.query(f"ASK {{ {patterns} }}", prefixes=PREFIXES | side.vocabulary.prefixes)
        except (SyntaxError, RuntimeError) as error:
            raise SparqlinkError(f"its {what} cannot be run: {error}") from None
        if not found:
            side.vocabulary.findings.note(
                f"the {what} of {side.tag} leaves no resource of {path.name}, so the job finds no links: "
                "mend or remove that line"
            )
            return
