"""`sparqlink query`."""

import argparse
import sys

from sparqlink.cli.load import add_read_options, read_options
from sparqlink.cli.options import add_join_options, add_store, open_engine
from sparqlink.cli.request import add_request, reporting, text_of
from sparqlink.cli.results import FORMATS, write_results
from sparqlink.engine import Engine
from sparqlink.formats import load


def configure(parser: argparse.ArgumentParser) -> None:
    add_request(parser, "QUERY")
    add_store(parser)
    parser.add_argument(
        "--data", action="append", default=[], metavar="FILE", help="read a file into the default graph"
    )
    parser.add_argument(
        "--graph", action="append", nargs=2, default=[], metavar=("IRI", "FILE"), help="read a file into a named graph"
    )
    parser.add_argument(
        "--format",
        choices=FORMATS,
        type=str.lower,
        metavar="NAME",
        help=f"one of {', '.join(FORMATS)} (default: a table on a terminal; in a pipe tsv, or nt for triples)",
    )
    parser.add_argument("--explain", action="store_true", help="print the plan in place of the results")
    parser.add_argument("--stats", action="store_true", help="run the query, and print the plan with counts and times")
    add_join_options(parser)
    add_read_options(parser)


def run(arguments: argparse.Namespace) -> None:
    text = text_of(arguments)
    files = [(None, file) for file in arguments.data] + arguments.graph
    with open_engine(arguments, scratch=bool(files)) as engine, reporting(engine, arguments) as execution:
        for graph, file in files:
            _add(engine, file, graph, arguments)
        if arguments.explain or arguments.stats:
            print(engine.explain(text, execution, run=arguments.stats))
            execution.warnings.clear()
            execution.skipped.clear()
        else:
            write_results(engine.query(text, execution), arguments.format, sys.stdout)


def _add(engine: Engine, file: str, graph: str | None, arguments: argparse.Namespace) -> None:
    """Apart from `run`, so that no name there keeps the temporary copy open while it is removed."""
    with engine.writing() as store:
        load(store, file, graph, **read_options(arguments))
