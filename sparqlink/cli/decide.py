"""`sparqlink decide`."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from sparqlink.cli.options import add_store, graph_name, reach_store
from sparqlink.cli.request import print_warning
from sparqlink.errors import SparqlinkError, counted


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("graph", type=graph_name, metavar="GRAPH", help="the job's link graph")
    add = parser.add_argument
    add("source", nargs="?", metavar="SOURCE", help="an IRI, as `sparqlink review` lists it, or a row's id")
    add("target", nargs="?", metavar="TARGET", help="the pair's other end")
    add("decision", nargs="?", choices=["accept", "reject", "undo"], help="undo leaves the pair to the rule again")
    add("--file", type=Path, metavar="FILE", help="apply the decisions in a file from `sparqlink review -o` instead")
    add_store(parser, required=True)


def run(arguments: argparse.Namespace) -> None:
    if not (arguments.source is None if arguments.file else arguments.decision):
        raise SparqlinkError("give either SOURCE, TARGET and accept, reject or undo, or else --file")
    graph, decision = arguments.graph, None if arguments.decision == "undo" else arguments.decision
    asked: Sequence[tuple[str, str, str | None]] = [(arguments.source, arguments.target, decision)]
    outcome = f"the pair is now {f'{decision}ed' if decision else 'undecided'}"
    with reach_store(arguments) as store:
        if arguments.file:
            from sparqlink.jobs.review_files import read_review

            with store.readable() as engine:
                asked = read_review(engine, graph, arguments.file)
            accepted = sum(each[2] == "accept" for each in asked)
            outcome = f"{counted(accepted, 'pair')} accepted, {len(asked) - accepted:,} rejected"
        effect = store.decide(graph, asked)
    if any(each[2] for each in asked) and not effect.found:
        which = "one of these pairs" if len(asked) > 1 else "this pair"
        print_warning(f"the job's query did not find {which}; if an IRI is mistyped, undo this")
    for sign, links in (("-", effect.removed), ("+", effect.added)):
        for source, target in links:
            print(f"{sign} <{source}> <{target}>")
    print(f"{graph}: {len(effect.added):,} added, {len(effect.removed):,} removed; {outcome}")
