"""What `query` and `update` share: where the text comes from, and what they say beside their results."""

import argparse
import os
import sys

from sparqlink.errors import SparqlinkError
from sparqlink.execution import Execution
from sparqlink.formats.containers import missing_file
from sparqlink.formats.decoding import decode_text, read_text


def add_request(parser: argparse.ArgumentParser, name: str) -> None:
    about = "the text itself, a file that holds it, or - for standard input"
    parser.add_argument("text", metavar=f"{name}|FILE", help=about)


def text_of(argument: str) -> str:
    if argument == "-":
        return decode_text(sys.stdin.buffer.read(), "standard input")
    if os.path.exists(argument):  # noqa: PTH110 (Path.exists raises on a query too long to be a name)
        return read_text(argument)
    if not argument.strip():
        raise SparqlinkError("the text is empty")
    if not any(mark in argument for mark in " \n{<") or argument.lower().endswith((".rq", ".ru", ".sparql")):
        raise missing_file(argument)
    return argument


def print_warning(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr, flush=True)


def print_remarks(execution: Execution) -> None:
    """What has not been said as it arose."""
    for message in () if execution.on_warning else execution.warnings:
        print_warning(message)
    for message in execution.skipped:
        print(f"skipped: {message}", file=sys.stderr)
