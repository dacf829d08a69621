"""`sparqlink decide`."""

import argparse

from sparqlink.cli.options import add_store, graph_name, reach_store
from sparqlink.cli.request import print_warning
from sparqlink.jobs.deciding import decide
from sparqlink.sparql.engine import Engine


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("graph", type=graph_name, metavar="GRAPH", help="the job's link graph")
    parser.add_argument("source", metavar="SOURCE", help="an IRI, as `sparqlink review` lists it, or a row's id")
    parser.add_argument("target", metavar="TARGET", help="the pair's other end")
    parser.add_argument("decision", choices=["accept", "reject", "undo"], help="undo leaves the pair to the rule again")
    add_store(parser, required=True)


def run(arguments: argparse.Namespace) -> None:
    decision = None if arguments.decision == "undo" else arguments.decision
    asked = arguments.graph, arguments.source, arguments.target, decision
    with reach_store(arguments) as store:
        effect = decide(store, *asked) if isinstance(store, Engine) else store.decide(*asked)
    if decision and not effect.found:
        print_warning("the job's query did not find this pair; if an IRI is mistyped, undo this")
    for sign, links in (("-", effect.removed), ("+", effect.added)):
        for source, target in links:
            print(f"{sign} <{source}> <{target}>")
    counts = f"{len(effect.added):,} added, {len(effect.removed):,} removed"
    print(f"{arguments.graph}: {counts}; the pair is now {f'{decision}ed' if decision else 'undecided'}")
