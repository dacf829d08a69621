"""`sparqlink link`, and what `sparqlink dedupe` shares with it."""

import argparse
import sys
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sparqlink.cli.learn import add_steering
from sparqlink.cli.questions import Terminal
from sparqlink.cli.read_options import add_read_options, read_options
from sparqlink.cli.request import print_warning
from sparqlink.errors import SparqlinkError, counted
from sparqlink.formats.recognition import RDF_FORMATS
from sparqlink.formats.table_files import write_table
from sparqlink.jobs.export import FORMATS, TABLE_FORMATS, export
from sparqlink.jobs.export.files import choose_format, opened
from sparqlink.learning.learner import QUESTIONS
from sparqlink.linking.linkage import Linkage
from sparqlink.linking.rows import matched_rows
from sparqlink.linking.summary import summary

_ADVICE = (
    "To check and improve the rule, add --ask. To steer it, name columns with --on COLUMN[=OTHER][:KIND], or leave "
    "some out with --ignore. --save JOB.toml keeps it, for --rule or `sparqlink run`."
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("left", type=Path, metavar="A", help="the file whose rows are written")
    parser.add_argument("right", type=Path, metavar="B", help="the file in which their matches are sought")
    add_shared(parser)


def run(arguments: argparse.Namespace) -> None:
    linkage = Linkage([arguments.left, arguments.right], read_options(arguments), pooled=False, rule=arguments.rule)
    link_and_write(linkage, arguments, lambda format: matched_rows(linkage, format))


def add_shared(parser: argparse.ArgumentParser) -> None:
    about = "in the format of its extension (default: CSV, or for RDF N-Triples, on standard output)"
    parser.add_argument("-o", "--output", type=Path, metavar="OUT", help=about)
    add_steering(parser)
    parser.add_argument("--save", type=Path, metavar="JOB.toml", help="keep the learned rule as a job")
    parser.add_argument("--rule", type=Path, metavar="JOB.toml", help="use a saved rule in place of learning one")
    add_read_options(parser)


def link_and_write(
    linkage: Linkage, arguments: argparse.Namespace, rows: Callable[[str], Any], *, merged: bool = False
) -> None:
    """Run the linkage, write its `rows` in a table's format or else its links, and say what was found."""
    output, save = arguments.output, arguments.save
    known = (*TABLE_FORMATS, *(RDF_FORMATS if merged else FORMATS))
    format = choose_format(output, None, tuple(dict.fromkeys(known)))
    if output:
        linkage.protect_inputs(output)
        if output.resolve() in [each.resolve() for each in (save, arguments.rule) if each]:
            raise SparqlinkError(f"the result would overwrite the job {output}: give -o another name")
    steering = {"on": arguments.on, "ignore": arguments.ignore}
    if arguments.ask:
        answers = save and save.with_name(f"{save.stem}.answers.csv")
        steering |= {"ask": Terminal(linkage.engine, QUESTIONS).ask, "answers": answers}
    linkage.run(save, **steering)

    of_tables = all(source.table for source in linkage.sources[: None if linkage.pooled else 1])
    format = format if of_tables or (output and output.suffix) else "nt"
    if format in TABLE_FORMATS:
        table = rows(format)
        with opened(output or sys.stdout.buffer) as file:
            written = counted(write_table(table, file, format, linkage.execution.check), "row")
    else:
        linkage.record_tables()
        options = {"merged": True} if merged else {}
        size = export(linkage.engine, linkage.results.graph, output or sys.stdout.buffer, format, **options)
        written = counted(size, "triple" if merged else "link")
    sys.stdout.flush()

    for warning in linkage.execution.warnings:
        print_warning(warning)
    lines = [summary(linkage)]
    if linkage.learned:
        lines.append(textwrap.fill(_ADVICE, 110))
    lines += [f"Saved the rule in {save}."] * bool(save and linkage.learned)
    print(*lines, *[f"Wrote {written} to {output}."] * bool(output), sep="\n", file=sys.stderr)
