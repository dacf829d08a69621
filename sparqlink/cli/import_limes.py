"""`sparqlink import-limes`."""

import argparse
import sys
from pathlib import Path

from sparqlink.errors import SparqlinkError
from sparqlink.formats.atomic import replace_atomically
from sparqlink.learning.limes import translate


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("configuration", type=Path, metavar="CONFIG.xml", help="a LIMES configuration")
    parser.add_argument("-o", "--output", type=Path, metavar="JOB.toml", help="the job file (default: standard output)")


def run(arguments: argparse.Namespace) -> None:
    output = arguments.output
    if output and output.resolve() == arguments.configuration.resolve():
        raise SparqlinkError(f"the job would replace the configuration {output}: give it a file of its own")
    translation = translate(arguments.configuration, output.parent if output else Path())
    for note in translation.notes:
        print(f"note: {note}", file=sys.stderr)
    if output is None:
        sys.stdout.buffer.write(translation.toml.encode())
        return
    with replace_atomically(output) as file:
        file.write(translation.toml.encode())
    print(f"wrote {output}, whose links go to <{translation.job.graph}>", file=sys.stderr)
