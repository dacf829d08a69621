"""The flags that say how to read a file, which `load`, `query` and `learn` share."""

import argparse
from dataclasses import fields
from pathlib import Path
from typing import Any

from sparqlink.formats.options import ReadOptions


def add_read_options(parser: argparse.ArgumentParser) -> None:
    """A flag for each field of ReadOptions but `format`, which on most commands is that of the output."""
    about = "Each applies to all files, and is found from a file unless given."
    add = parser.add_argument_group("reading files", about).add_argument
    add("--encoding", metavar="NAME", help="such as cp1250 or shift_jis")
    add("--base", metavar="IRI", help="what relative IRIs, and a table's ids, are put after")
    add("--skip-bad-lines", action="store_const", const=True, help="leave out and count RDF that is not valid")
    add("--id", metavar="COLUMN", help="the column that identifies a row")
    add("--no-id", dest="id", action="store_const", const=False, help="give each row an id made from its cells")
    add("--id-values", action=argparse.BooleanOptionalAction, help="whether the ids are values too, to be compared")
    add("--split", metavar="COLUMN=SEPARATOR", type=_split, action="append", help="several values in a cell")
    add(
        "--types",
        metavar="COLUMN=TYPE,...",
        type=_types,
        action="extend",
        help="text, number, date, boolean, iri or geometry",
    )
    add("--delimiter", metavar="CHARACTER", help="the character between cells, or tab")
    add("--quotes", action=argparse.BooleanOptionalAction, help="whether quotes enclose cells, or are part of the text")
    add("--totals", action=argparse.BooleanOptionalAction, help="whether a last row called Total holds totals")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--date-format", metavar="PATTERN", help="a strptime pattern, such as %%d/%%m/%%Y")
    add("--header-line", metavar="N", type=int, help="the line of the header, or 0 for none")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add(
        "--context",
        dest="contexts",
        metavar="URL=FILE",
        type=_context,
        action="append",
        help="a JSON-LD context's copy",
    )


def read_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The flags that were given, as keyword arguments of `load`."""
    values = {field.name: getattr(arguments, field.name) for field in fields(ReadOptions) if field.name != "format"}
    return {
        name: dict(value) if isinstance(value, list) else value for name, value in values.items() if value is not None
    }


def add_truth_columns(parser: argparse.ArgumentParser) -> None:
    about = "the truth's column that is its source, target, verdict, predicate, id, cluster or dataset"
    parser.add_argument("--truth-column", metavar="ROLE=COLUMN", type=_role, action="append", default=[], help=about)


def _role(text: str) -> tuple[str, str]:
    role, equals, column = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"write ROLE=COLUMN, such as cluster=group, not {text!r}")
    return role, column


def _split(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not (name and value):
        raise argparse.ArgumentTypeError(f"write COLUMN=SEPARATOR, such as 'tags=;', not {text!r}")
    return name, value


def _context(text: str) -> tuple[str, str]:
    address, _, file = text.rpartition("=")
    if not (address and file):
        raise argparse.ArgumentTypeError(f"write URL=FILE, not {text!r}")
    return address, str(Path(file).absolute())


def _types(text: str) -> list[tuple[str, str]]:
    parts = [part.rpartition("=") for part in text.split(",")]
    if not all(column for column, _, _ in parts):
        raise argparse.ArgumentTypeError(f"write COLUMN=TYPE, such as zip=text, not {text!r}")
    return [(column, kind.strip()) for column, _, kind in parts]
