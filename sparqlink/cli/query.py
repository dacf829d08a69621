"""`sparqlink query`."""

import argparse
import sys
from contextlib import ExitStack
from functools import partial
from typing import Any

from sparqlink.cli.options import add_join_options, add_store, open_engine
from sparqlink.cli.read_options import add_read_options, read_options
from sparqlink.cli.request import add_request, print_remarks, print_warning, text_of
from sparqlink.cli.results import FORMATS, write_results
from sparqlink.cli.signals import ending_on_signals
from sparqlink.formats.names import as_iri, named_node
from sparqlink.formats.options import ReadOptions
from sparqlink.indexes.compiling import loading_numba
from sparqlink.sparql.engine import Engine
from sparqlink.sparql.request import read_request


def configure(parser: argparse.ArgumentParser) -> None:
    add_request(parser, "QUERY")
    add_store(parser)
    parser.add_argument(
        "--data", action="append", default=[], metavar="FILE", help="read a file into the default graph"
    )
    parser.add_argument(
        "--graph",
        action=_GraphFile,
        nargs=2,
        default=[],
        metavar=("IRI", "FILE"),
        help="read a file into a named graph",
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
    parser.add_argument("--index", metavar="NAME", help="force this index on the conditions that it can serve")
    add_join_options(parser)
    add_read_options(parser)


def run(arguments: argparse.Namespace) -> None:
    text = text_of(arguments.text)
    explaining = arguments.explain or arguments.stats
    request = None if explaining else read_request(text)  # a slip shows before a large file is read
    files = [(None, file) for file in arguments.data] + arguments.graph
    with open_engine(arguments) as engine, ExitStack() as stack, ending_on_signals():
        if files:
            engine = stack.enter_context(engine.temporary_copy()) if arguments.store else engine
            _read_files(engine, files, read_options(arguments), text)
        execution = engine.execution(index=arguments.index, on_warning=None if explaining else print_warning)
        execution.fixed_order = bool(arguments.store)
        if request is None:
            print(engine.explain(text, execution, run=arguments.stats))
            return
        engine.warn_of_absences(request, execution)
        if execution.warnings and not (files or arguments.store):
            execution.warn("no data was given: use --store, --data or --graph")
        write_results(engine.answer(text, execution), execution, arguments.format, sys.stdout)
    print_remarks(execution)


def _read_files(engine: Engine, files: list[tuple[str | None, str]], options: dict[str, Any], query: str) -> None:
    """Read the files side by side. The store ends with the command, so nothing records how they were read."""
    import pyarrow

    from sparqlink.formats.loading import read_for_query, read_source, write_sources

    settings = ReadOptions.from_keywords(options)
    reads = [
        partial(read_source, file, None, named_node(graph).value if graph else "", settings) for graph, file in files
    ]
    with loading_numba([file for _, file in files]):
        sources = read_for_query(reads, query)
    for target in dict.fromkeys(source.target for source in sources):
        write_sources(engine, [source for source in sources if source.target == target], replace=False, record=False)
    sources.clear()
    pyarrow.default_memory_pool().release_unused()


class _GraphFile(argparse.Action):
    """Checked at once: if the IRI is left out, the query is taken for the file, and would be reported as missing."""

    def __call__(self, _: argparse.ArgumentParser, arguments: argparse.Namespace, pair: Any, *__: object) -> None:
        if not as_iri(pair[0]):
            raise argparse.ArgumentError(
                self, f"give an IRI and then a file, as in --graph urn:a a.csv, not {pair[0]!r}"
            )
        arguments.graph = [*arguments.graph, pair]
