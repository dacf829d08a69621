"""`sparqlink backup`."""

import argparse
import sys
from pathlib import Path

from sparqlink.cli.options import add_store, open_engine
from sparqlink.jobs.backup import backup, check_outside


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("directory", type=Path, metavar="DIR", help="a new directory, which will open as a store")
    add_store(parser, required=True)


def run(arguments: argparse.Namespace) -> None:
    check_outside(arguments.store, arguments.directory)  # the engine may be a server's snapshot, which lies deeper
    with open_engine(arguments) as engine:
        backup(engine, arguments.directory)
    print(f"copied {arguments.store} to {arguments.directory}, which opens as a store", file=sys.stderr)
