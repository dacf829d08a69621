"""`sparqlink why`."""

import argparse
import json
from pathlib import Path

from sparqlink.cli.options import add_store, open_engine
from sparqlink.jobs.job import Job
from sparqlink.jobs.why import why


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("job", metavar="JOB", help="the link graph of a job that has run, or a job file")
    parser.add_argument("source", metavar="SOURCE", help="an IRI, or the id of a table's row")
    parser.add_argument("target", metavar="TARGET", help="the other resource, named in the same way")
    add_store(parser, required=True)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> None:
    is_file = ":" not in arguments.job or (arguments.job.lower().endswith(".toml") and Path(arguments.job).is_file())
    job = Job.from_file(arguments.job) if is_file else arguments.job
    with open_engine(arguments) as engine:
        answer = why(engine, job, arguments.source, arguments.target)
    print(json.dumps(answer.to_json(), ensure_ascii=False) if arguments.json else answer)
