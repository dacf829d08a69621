"""`sparqlink learn`."""

import argparse
import sys
from pathlib import Path

from sparqlink.cli.options import open_engine
from sparqlink.cli.read_options import add_read_options, read_options
from sparqlink.errors import SparqlinkError
from sparqlink.jobs.selection.cardinality import LIMITED_ENDS
from sparqlink.learning import learn, learn_from_store

_SETTINGS = ("graph", "cardinality", "source_class", "target_class", "seed")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="SOURCE", help="a file, or with --store the IRI of a graph")
    parser.add_argument("target", metavar="TARGET", help="likewise; the same one again finds its duplicates")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="JOB.toml", help="the job file to write")
    parser.add_argument(
        "--truth",
        type=Path,
        metavar="FILE",
        help="some true links, and perhaps false ones; the list need not be complete",
    )
    parser.add_argument("--store", type=Path, metavar="DIR", help="learn from this store's graphs and decisions")
    parser.add_argument("--graph", metavar="IRI", help="the job's link graph, whose decisions serve as labels")
    parser.add_argument("--cardinality", choices=list(LIMITED_ENDS), help="(default: found from the data)")
    parser.add_argument("--source-class", metavar="IRI", help="the class to link (default: found from the data)")
    parser.add_argument("--target-class", metavar="IRI", help="likewise")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="for the samples (default: 0)")
    add_read_options(parser)


def run(arguments: argparse.Namespace) -> None:
    sides = arguments.source, arguments.target
    settings = {name: getattr(arguments, name) for name in _SETTINGS} | read_options(arguments)
    if any(Path(file).resolve() == arguments.output.resolve() for file in (*sides, arguments.truth) if file):
        raise SparqlinkError(f"the job would overwrite the input {arguments.output}: give -o another name")
    if arguments.store is None:
        learned = learn(arguments.source, arguments.target, arguments.truth, **settings)
    elif files := [side for side in sides if Path(side).is_file()]:
        raise SparqlinkError(f"with --store, name two of its graphs, not the file {files[0]}")
    else:
        with open_engine(arguments) as engine:
            learned = learn_from_store(engine, *sides, arguments.truth, **settings)
    verb = "replaced" if arguments.output.is_file() else "wrote"
    learned.save(arguments.output)
    print(learned, flush=True)
    print(f"{verb} {arguments.output}; `sparqlink run` will put its links in <{learned.graph}>", file=sys.stderr)
