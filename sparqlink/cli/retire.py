"""`sparqlink retire`."""

import argparse
import sys

from sparqlink.cli.options import add_store, graph_name, reach_store
from sparqlink.errors import counted


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("graph", type=graph_name, metavar="GRAPH", help="the job's link graph")
    add_store(parser, required=True)
    parser.add_argument("--drop-decisions", action="store_true", help="also remove what people have decided")


def run(arguments: argparse.Namespace) -> None:
    graph, keep = arguments.graph, not arguments.drop_decisions
    with reach_store(arguments) as store:
        decisions, returns = store.retire(graph, keep_decisions=keep)
    print(f"{graph}: retired; {counted(decisions, 'decision')} {'kept' if keep else 'dropped'}")
    if returns:
        print("note: take its file off the server's command line, or it comes back at the next start", file=sys.stderr)
