"""`sparqlink export`."""

import argparse
import sys
from pathlib import Path

from sparqlink.cli.options import add_store, graph_name, open_engine
from sparqlink.cli.read_options import add_read_options, read_options
from sparqlink.errors import SparqlinkError, counted
from sparqlink.jobs.export import FORMATS, TABLE_FORMATS, export, export_format


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("graph", type=graph_name, metavar="GRAPH", help="the graph's IRI, or `default`")
    add_store(parser, required=True)
    formats = f"{', '.join(FORMATS)}; of a table: {', '.join(TABLE_FORMATS)}"
    parser.add_argument("--format", metavar="NAME", help=f"{formats} (default: by the extension, else nt or csv)")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="replaced atomically (default: standard output)"
    )
    parser.add_argument("--license", metavar="IRI", help="the licence that an SSSOM file states")
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--onto", type=Path, metavar="TABLE", help="write this table's own rows, with their matches")
    kind.add_argument("--merged", action="store_true", help="write one record for each entity, as a table or RDF")
    add_policies(parser)
    add_read_options(parser)


def run(arguments: argparse.Namespace) -> None:
    options, output = read_options(arguments), arguments.output
    if options and not arguments.onto:
        raise SparqlinkError("the flags for reading files apply to the table of --onto, and there is none")
    check_policies(arguments)
    given = {name: getattr(arguments, name) for name in ("license", "onto", "merged", "origins")}
    options |= {name: value for name, value in {**given, "policy": dict(arguments.policy or ())}.items() if value}
    format = export_format(output, arguments.format, onto=bool(arguments.onto), merged=arguments.merged)
    if format in ("xlsx", "parquet") and not output and sys.stdout.isatty():
        raise SparqlinkError(f"{format} is not for a terminal: name a file with -o")
    with open_engine(arguments) as engine:
        written = export(engine, arguments.graph, output or sys.stdout.buffer, format, **options)
    if output:
        of_rows = (arguments.onto or arguments.merged) and format in TABLE_FORMATS
        print(f"wrote {counted(written, 'row' if of_rows else 'triple')} to {output}", file=sys.stderr)


def add_policies(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--policy",
        type=_policy,
        action="append",
        metavar="[COLUMN=]POLICY",
        help="which values a merged table takes: commonest (default), all, longest, prefer:GRAPH or newest:COLUMN",
    )
    parser.add_argument("--origins", action="store_true", help="say which member each merged value came from")


def check_policies(arguments: argparse.Namespace) -> None:
    if (arguments.policy or arguments.origins) and not arguments.merged:
        flag = "--policy" if arguments.policy else "--origins"
        raise SparqlinkError(f"{flag} is about the values of an entity's members, so it needs --merged")


def _policy(text: str) -> tuple[str, str]:
    column, _, policy = text.partition("=")
    return (column, policy) if policy and not column.startswith("prefer:") else ("*", text)
