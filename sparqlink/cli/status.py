"""`sparqlink status`."""

import argparse
import json
import math
import sys
from datetime import UTC, datetime

from sparqlink.cli.options import add_store, graph_name, open_engine
from sparqlink.jobs.graphs.provenance import RunReport, what_changed
from sparqlink.jobs.listings import Status, history, status
from sparqlink.jobs.scheduling.schedule import is_on_change


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "graph", nargs="?", type=graph_name, metavar="GRAPH", help="list the runs of this job instead, newest first"
    )
    add_store(parser, required=True)
    parser.add_argument("--json", action="store_true", help="print one JSON object a job, or a run")


def run(arguments: argparse.Namespace) -> None:
    with open_engine(arguments) as engine:
        items: list[Status] | list[RunReport] = history(engine, arguments.graph) if arguments.graph else status(engine)
        kept = engine.kept.disk_bytes
    if not items:
        print("no job has run on this store: start with `sparqlink run`", file=sys.stderr)
    for item in items:
        if arguments.json:
            print(json.dumps(item.to_json()))
        else:
            print(_job(item) if isinstance(item, Status) else _run(item))
    if not (arguments.json or arguments.graph):
        print(f"kept columns: {math.ceil(kept / 1e5) / 10:,.1f} MB on disk")


def _job(job: Status) -> str:
    suspended = f", {job.suspended:,} suspended" if job.suspended else ""
    lines = [
        job.graph,
        f"  links     {job.links:,} ({job.review:,} to review, {job.decisions:,} decided{suspended})",
        f"  last run  {_run(job.last_run) if job.last_run else 'none has finished'}",
        f"  next run  {_next(job)}",
    ]
    return "\n".join(lines)


def _run(report: RunReport) -> str:
    if report.error is not None:
        result = f"failed: {report.error}"
    elif report.skipped:
        result = "skipped, as nothing had changed"
    else:
        result = what_changed(report)
    return f"{_time(report.started)}  {result}"


def _next(job: Status) -> str:
    if job.schedule is None:
        return "not scheduled"
    if is_on_change(job.schedule):
        return "on change, under `sparqlink serve`"
    schedule = " ".join(filter(None, [job.schedule, job.timezone]))
    if job.next_run is None or job.next_run < datetime.now(UTC):
        return f"due now, once `sparqlink serve` runs it ({schedule})"
    return f"{_time(job.next_run)}  under `sparqlink serve` ({schedule})"


def _time(moment: datetime) -> str:
    return f"{moment.astimezone():%Y-%m-%d %H:%M:%S %Z}"
