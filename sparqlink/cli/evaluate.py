"""`sparqlink evaluate`."""

import argparse
import json
from pathlib import Path

from sparqlink.cli.options import add_store, graph_name, open_engine
from sparqlink.cli.read_options import add_read_options, add_truth_columns, read_options
from sparqlink.learning import evaluate


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("graph", type=graph_name, metavar="GRAPH", help="the IRI of the link graph")
    add_store(parser, required=True)
    about = "the true links: a table of pairs or of clusters, RDF, an Alignment or SSSOM"
    parser.add_argument("--truth", type=Path, required=True, metavar="FILE", help=about)
    add_truth_columns(parser)
    parser.add_argument("--partial", action="store_true", help="judge only links of resources that the truth names")
    parser.add_argument("--worst", type=int, default=5, metavar="N", help="false and missed links to show (default: 5)")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw quality over the threshold: png, svg or pdf")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add_read_options(parser)


def run(arguments: argparse.Namespace) -> None:
    options = {"partial": arguments.partial, "worst": arguments.worst, **read_options(arguments)}
    options["truth_columns"] = dict(arguments.truth_column)
    with open_engine(arguments) as engine:
        result = evaluate(engine, arguments.graph, arguments.truth, **options)
    print(json.dumps(result.to_json()) if arguments.json else result)
    if arguments.plot:
        result.plot(arguments.plot)
