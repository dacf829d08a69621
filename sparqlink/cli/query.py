"""`sparqlink query`."""

import argparse
import os
import sys
from typing import Any

from sparqlink.cli.options import add_join_options, add_store, open_engine
from sparqlink.cli.read_options import add_read_options, read_options
from sparqlink.cli.request import add_request, print_remarks, print_warning, text_of
from sparqlink.cli.results import FORMATS, write_results
from sparqlink.cli.signals import ending_on_signals
from sparqlink.formats.names import as_iri
from sparqlink.sparql.engine import Engine
from sparqlink.sparql.places import places_of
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
    with open_engine(arguments, scratch=bool(files), query=text) as engine, ending_on_signals():
        if files:
            _read_files(engine, files, read_options(arguments), text)
        execution = engine.execution(index=arguments.index, on_warning=None if explaining else print_warning)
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
    from concurrent.futures import ThreadPoolExecutor

    import pyarrow

    from sparqlink.formats.loading import Source, read_sources, write_sources

    def read(graph: str | None, file: str) -> Source:
        (source,) = read_sources(engine, [file], graph, options)
        for name, triples in source.graphs.items():  # the columns that the query names are built by this thread
            [triples[predicate] for predicate in triples if (name, predicate) in places]
        return source

    places = places_of(query, False, {})
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        sources = list(pool.map(read, *zip(*files, strict=True)))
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
