"""The `sparqlink` command. Each subcommand is a module with `configure(parser)` and `run(arguments)`."""

import argparse
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from sparqlink.errors import SparqlinkError, SparqlinkWarning

COMMANDS = {
    "load": "add files to a store",
    "query": "answer a SPARQL query",
    "update": "run a SPARQL update",
    "run": "run jobs, and write their link graphs",
    "status": "show each job's last and next run",
    "review": "list the pairs that wait for a decision",
    "decide": "accept or reject a pair, or undo that",
    "serve": "start the SPARQL endpoint, the workbench and the scheduler",
    "export": "write a graph to a file",
    "evaluate": "measure a link graph against a truth",
    "learn": "write a job from two data sets",
    "import-limes": "turn a LIMES configuration into a job",
}


def main(argv: Sequence[str] | None = None) -> int:
    # A tenth of a small command's time would go to starting BLAS threads, which nothing here needs, and to
    # searching the modules being imported for garbage.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(50_000)
    words = list(sys.argv[1:] if argv is None else argv)
    arguments = _parser(words).parse_args(words)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", SparqlinkWarning)
            warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
            status: int | None = arguments.command_module.run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # as in `sparqlink query ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (SparqlinkError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    return status or 0


def _parser(words: list[str]) -> argparse.ArgumentParser:
    """Only the chosen command's module is imported, which keeps the start quick."""
    parser = argparse.ArgumentParser(prog="sparqlink", description="Exact, indexed link discovery in SPARQL.")
    if "--version" in words:
        from importlib.metadata import version

        parser.add_argument("--version", action="version", version=f"sparqlink {version('sparqlink')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        if words[:1] == [name]:
            module = import_module(f"sparqlink.cli.{name.replace('-', '_')}")
            module.configure(command)
            command.set_defaults(command_module=module)
    return parser
