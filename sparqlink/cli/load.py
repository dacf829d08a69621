"""`sparqlink load`, and the reading options that other commands share."""

import argparse
import sys
import warnings
from pathlib import Path
from typing import Any

from sparqlink.cli.options import add_store, open_engine
from sparqlink.errors import SparqlinkWarning
from sparqlink.formats import load

_PREFIX = "reader_"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="RDF, CSV, TSV or xlsx, also compressed")
    add_store(parser, required=True)
    parser.add_argument("--graph", metavar="IRI", help="the named graph to add to (default: the default graph)")
    add_read_options(parser, format_flag="--format")


def run(arguments: argparse.Namespace) -> None:
    with open_engine(arguments, create=True) as engine, engine.writing() as store, warnings.catch_warnings():
        warnings.simplefilter("ignore", SparqlinkWarning)  # each is among the notes
        for file in arguments.files:
            report = load(store, file, arguments.graph, **read_options(arguments))
            print(*(f"note: {note}" for note in report.notes), f"loaded {report}", sep="\n", file=sys.stderr)
        store.flush()


def add_read_options(parser: argparse.ArgumentParser, format_flag: str = "--input-format") -> None:
    """A flag for each field of ReadOptions. `--format` is left to the command's output."""
    group = parser.add_argument_group("reading files", "All of these are found from the file unless given.")

    def add(flag: str, about: str, **settings: Any) -> None:
        name = "format" if flag == format_flag else flag.removeprefix("--").replace("-", "_")
        group.add_argument(flag, dest=_PREFIX + name, help=about, default=None, **settings)

    add(format_flag, "nt, nq, ttl, trig, n3, rdf, jsonld, csv, tsv or xlsx", metavar="NAME")
    add("--encoding", "such as cp1250 or shift_jis", metavar="NAME")
    add("--base", "what relative IRIs, and a table's ids, are put after", metavar="IRI")
    add("--skip-bad-lines", "leave out and count the bad lines of N-Triples or N-Quads", action="store_true")
    add("--id", "the column that identifies a row", metavar="COLUMN")
    add("--types", "text, number, date, boolean or iri", metavar="COLUMN=TYPE,...", type=_types, action="extend")
    add("--delimiter", "the character between cells, or tab", metavar="CHARACTER")
    add("--decimal", "the decimal mark: . or ,", metavar="MARK")
    add("--date-format", "a strptime pattern, such as %%d/%%m/%%Y", metavar="PATTERN")
    add("--header-line", "the line of the header, or 0 for none", metavar="N", type=int)
    add("--sheet", "the sheet of a workbook", metavar="NAME")


def read_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The flags that were given, as keyword arguments of `load`."""
    given = {name: value for name, value in vars(arguments).items() if name.startswith(_PREFIX) and value is not None}
    options = {name.removeprefix(_PREFIX): value for name, value in given.items()}
    if "types" in options:
        options["types"] = dict(options["types"])
    return options


def _types(text: str) -> list[tuple[str, str]]:
    parts = [part.rpartition("=") for part in text.split(",")]
    if not all(column for column, _, _ in parts):
        raise argparse.ArgumentTypeError(f"write COLUMN=TYPE, such as zip=text, not {text!r}")
    return [(column, kind.strip()) for column, _, kind in parts]
