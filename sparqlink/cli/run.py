"""`sparqlink run`."""

import argparse
import json
import signal
import sys
import warnings
from dataclasses import replace
from pathlib import Path

from sparqlink.cli.options import add_join_options, add_store, is_store, reach_store
from sparqlink.cli.request import print_warning
from sparqlink.cli.signals import ending_on_signals
from sparqlink.errors import SparqlinkError, SparqlinkWarning, StoppedError
from sparqlink.execution import SLOW_JOIN
from sparqlink.jobs.graphs.catalog import in_order
from sparqlink.jobs.graphs.provenance import RunReport
from sparqlink.jobs.graphs.records import now
from sparqlink.jobs.job import Job
from sparqlink.jobs.run import failure_report

_SHOWN = 20


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("jobs", nargs="+", type=Path, metavar="JOB.toml", help="the job files")
    add_store(parser)
    parser.add_argument("--dry-run", action="store_true", help="show the links that would change, and write nothing")
    parser.add_argument("--force", action="store_true", help="run even if it removes most links or overwrites edits")
    parser.add_argument("--json", action="store_true", help="print one JSON object a job")
    add_join_options(parser)


def run(arguments: argparse.Namespace) -> int:
    jobs = in_order(map(Job.from_file, arguments.jobs))
    kept = arguments.store is not None
    if kept and arguments.dry_run and not is_store(arguments.store):
        arguments.store = None  # a dry run makes no store
    failed = False
    with reach_store(arguments, create=True) as store, ending_on_signals() as stop:
        warnings.simplefilter("ignore", SparqlinkWarning)  # the report has them too
        for job in jobs:
            store.execution = replace(store.execution, stop=stop, on_warning=_warn_if_slow, warnings=[], skipped=[])
            started = now()
            try:
                _show(store.run(job, force=arguments.force, dry_run=arguments.dry_run), arguments)
            except (StoppedError, SystemExit):
                print(f"{job.graph}: stopped", file=sys.stderr)
                return 128 + signal.SIGTERM
            except SparqlinkError as error:
                failed = True
                print(f"error: {job.graph}: {error}", file=sys.stderr)
                if arguments.json:
                    with store.readable() as engine:
                        print(json.dumps(failure_report(engine, job.graph, started, error).to_json()), flush=True)
    if not (kept or failed or arguments.dry_run):
        print("note: the store was in memory; give --store DIR to keep the links", file=sys.stderr)
    return int(failed)


def _warn_if_slow(message: str) -> None:
    if message.startswith(SLOW_JOIN):
        print_warning(message)


def _show(report: RunReport, arguments: argparse.Namespace) -> None:
    for warning in report.warnings:
        if not warning.startswith(SLOW_JOIN):
            print_warning(warning)
    if arguments.json:
        print(json.dumps(report.to_json()), flush=True)
        return
    lines = report.difference.split("\n")[:-1]
    if sys.stdout.isatty() and len(lines) > _SHOWN:
        lines[_SHOWN:] = [f"... and {len(lines) - _SHOWN:,} more: send the output to a file to see them all"]
    print(*lines, report, sep="\n", flush=True)
