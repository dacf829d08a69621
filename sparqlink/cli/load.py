"""`sparqlink load`."""

import argparse
import sys
import warnings
from pathlib import Path

from sparqlink.cli.options import add_store, reach_store
from sparqlink.cli.read_options import add_read_options, read_options
from sparqlink.cli.request import print_warning
from sparqlink.errors import SparqlinkWarning
from sparqlink.formats.containers import missing_file
from sparqlink.formats.names import named_node
from sparqlink.formats.options import ReadOptions


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="RDF, CSV, TSV, xlsx, Parquet, JSON or GeoJSON, also compressed"
    )
    add_store(parser, required=True)
    parser.add_argument("--graph", metavar="IRI", help="the named graph to add to (default: the default graph)")
    about = "nt, nq, ttl, trig, n3, rdf, jsonld, csv, tsv, xlsx, parquet, json, jsonl or geojson (default: by the file)"
    parser.add_argument("--format", metavar="NAME", help=about)
    about = "put the files in place of what the graph holds, in one transaction"
    parser.add_argument("--replace", action="store_true", help=about)
    add_read_options(parser)


def run(arguments: argparse.Namespace) -> None:
    # A slip on the command line leaves neither a new, empty store nor only some of the files.
    options = read_options(arguments) | {"format": arguments.format}
    ReadOptions.from_keywords(options)
    graph = None if arguments.graph is None else named_node(arguments.graph).value
    if missing := [file for file in arguments.files if not Path(file).exists()]:
        raise missing_file(missing[0])
    warnings.simplefilter("ignore", SparqlinkWarning)  # each is among the notes
    with reach_store(arguments, create=True) as store:
        store.execution.on_warning = print_warning
        for files in [arguments.files] if arguments.replace else [[file] for file in arguments.files]:
            for report in store.load(files, graph, options, replace=arguments.replace):
                print(*(f"note: {note}" for note in report.notes), f"loaded {report}", sep="\n", file=sys.stderr)
