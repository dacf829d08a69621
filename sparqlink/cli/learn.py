"""`sparqlink learn`."""

import argparse
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from sparqlink.cli.options import count, open_engine
from sparqlink.cli.questions import Terminal
from sparqlink.cli.read_options import add_read_options, add_truth_columns, read_options
from sparqlink.errors import SparqlinkError
from sparqlink.jobs.selection.cardinality import LIMITED_ENDS
from sparqlink.learning.kinds import KINDS
from sparqlink.learning.learner import QUESTIONS, learn_from_store, load_sides
from sparqlink.sparql.engine import Engine

_SETTINGS = ("on", "ignore", "graph", "cardinality", "source_class", "target_class", "seed")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="SOURCE", help="a file, or with --store the IRI of a graph")
    parser.add_argument(
        "target",
        metavar="TARGET",
        nargs="*",
        help="the one to link it to; none finds its duplicates, and several make one set of entities",
    )
    add_steering(parser)
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="JOB.toml", help="the job file to write")
    parser.add_argument(
        "--truth",
        type=Path,
        metavar="FILE",
        help="some true links, and perhaps false ones; the list need not be complete",
    )
    add_truth_columns(parser)
    parser.add_argument("--questions", type=count, metavar="N", help=f"ask at most so many (default: {QUESTIONS})")
    parser.add_argument(
        "--answers", type=Path, metavar="FILE", help="where answers are kept and found (default: JOB.answers.csv)"
    )
    parser.add_argument("--store", type=Path, metavar="DIR", help="learn from this store's graphs and decisions")
    parser.add_argument("--graph", metavar="IRI", help="the job's link graph, whose decisions serve as labels")
    parser.add_argument("--cardinality", choices=list(LIMITED_ENDS), help="(default: found from the data)")
    parser.add_argument("--source-class", metavar="IRI", help="the class to link (default: found from the data)")
    parser.add_argument("--target-class", metavar="IRI", help="the class to link it to (default: found from the data)")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="for the samples (default: 0)")
    add_read_options(parser)


def add_steering(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--on",
        action="append",
        metavar="COLUMN[=OTHER][:KIND]",
        help=f"compare only these; KIND is one of {', '.join(KINDS)}",
    )
    parser.add_argument("--ignore", action="append", metavar="COLUMN", help="never compare this column or property")
    parser.add_argument("--ask", action="store_true", help="ask about some pairs, to learn from and to check the rule")


def run(arguments: argparse.Namespace) -> None:
    sides = [arguments.source, *arguments.target]
    settings = {name: getattr(arguments, name) for name in _SETTINGS} | read_options(arguments)
    settings["truth_columns"] = dict(arguments.truth_column)
    answers = arguments.answers or arguments.output.with_name(f"{arguments.output.stem}.answers.csv")
    if any(Path(file).resolve() == arguments.output.resolve() for file in (*sides, arguments.truth, answers) if file):
        raise SparqlinkError(f"the job would overwrite the input {arguments.output}: give -o another name")
    asking = arguments.ask or arguments.questions is not None
    if arguments.answers and not (asking or answers.exists()):
        raise SparqlinkError(f"there is no file {answers}: add --ask to begin one")
    questions = QUESTIONS if arguments.questions is None else arguments.questions
    with ExitStack() as stack:
        if arguments.store is None:
            engine = Engine()
            sides, inputs = load_sides(engine, sides, read_options(arguments))
        elif files := [side for side in sides if Path(side).is_file()]:
            raise SparqlinkError(f"with --store, name its graphs, not the file {files[0]}")
        else:
            engine, inputs = stack.enter_context(open_engine(arguments)), ()
        settings |= {"ask": Terminal(engine, questions).ask if asking else None, "questions": questions}
        ends: Any = (sides, None) if len(sides) != 2 else sides
        learned = replace(
            learn_from_store(engine, ends[0], ends[1], arguments.truth, answers=answers, **settings), inputs=inputs
        )
    verb = "replaced" if arguments.output.is_file() else "wrote"
    learned.save(arguments.output)
    print(learned, flush=True)
    if learned.answers:
        print(f"the answers are in {answers}, and count again the next time", file=sys.stderr)
    print(f"{verb} {arguments.output}; `sparqlink run` will put its links in <{learned.graph}>", file=sys.stderr)
