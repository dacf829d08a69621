"""`sparqlink review`."""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

from sparqlink.cli.options import add_store, count, graph_name, open_engine
from sparqlink.errors import SparqlinkError, counted
from sparqlink.jobs.listings import decisions, review_queue
from sparqlink.sparql.engine import Engine

_ENDS = "source", "target"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("graph", type=graph_name, metavar="GRAPH", help="the job's link graph")
    add_store(parser, required=True)
    parser.add_argument("--limit", type=count, metavar="N", help="only the first N")
    parser.add_argument("--decided", action="store_true", help="list the decisions made instead, newest first")
    parser.add_argument(
        "--suspended", action="store_true", help="list the decisions whose records are gone or replaced"
    )
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="write a table to fill in: xlsx, csv or tsv")
    parser.add_argument("--json", action="store_true", help="print one JSON object a pair")


def run(arguments: argparse.Namespace) -> None:
    if arguments.output:
        _write(arguments)
        return
    with open_engine(arguments) as engine:
        rows: list[dict[str, Any]]
        if arguments.decided or arguments.suspended:
            made = decisions(engine, arguments.graph, suspended=True)
            made += [] if arguments.suspended else decisions(engine, arguments.graph)
            rows = [
                each.to_json() for each in sorted(made, key=lambda each: each.time, reverse=True)[: arguments.limit]
            ]
        else:
            rows = [pair._asdict() for pair in review_queue(engine, arguments.graph, limit=arguments.limit)]
        if not rows:
            what = "pair has been decided" if arguments.decided else "pair waits for a decision"
            print("no", "decision is suspended" if arguments.suspended else what, file=sys.stderr)
        elif arguments.json:
            print(*map(json.dumps, rows), sep="\n")
        elif sys.stdout.isatty():
            _show(engine, rows)
        else:
            for cells in [rows[0], *(row.values() for row in rows)]:
                print(*("" if cell is None else cell for cell in cells), sep="\t")


def _write(arguments: argparse.Namespace) -> None:
    from sparqlink.jobs.review_files import write_review

    if arguments.decided or arguments.suspended or arguments.json:
        raise SparqlinkError(
            "-o writes the waiting pairs as a table, so it goes without --decided, --suspended, --json"
        )
    with open_engine(arguments) as engine:
        written = write_review(engine, arguments.graph, arguments.output, arguments.limit)
    then = "fill the column decision with accept or reject, and give the file to `sparqlink decide --file`"
    print(f"wrote {counted(written, 'pair')} to {arguments.output}: {then}", file=sys.stderr)


def _show(engine: Engine, rows: list[dict[str, Any]]) -> None:
    """With each resource's values, since nobody can decide from two IRIs."""
    from sparqlink.learning.descriptions import one_line, values_of

    with engine.reading() as store:
        for row in rows:
            about = [f"{name} {value}" for name, value in row.items() if name not in _ENDS and value is not None]
            print(*(row[end] for end in _ENDS), f"({', '.join(about)})" if about else "")
            print(*(f"    {one_line(values_of(store, row[end]))}" for end in _ENDS), sep="\n")
